"""The magnetic energies, in J/m³."""

from ufl.classes import Expr

from lcfem.physics import electric
from lcfem.physics.order import Order


def imposed_field(order: Order, flux_density: Expr, magnetic_anisotropy: Expr) -> Expr:
    """−½(χₐ/μ₀)(d·B)², for a flux density B in T that the director does not distort, and the anisotropy χₐ/μ₀."""
    return -magnetic_anisotropy / 2 * order.along(flux_density)


def between_poles(order: Order, H: Expr, permeability: Expr, permeability_anisotropy: Expr) -> Expr:
    """−½B·H with B = μ₀(1 + χ⊥)H + μ₀χₐ(d·H)d, for H = −∇ψ in A/m. It is the dielectric energy with other names."""
    return electric.dielectric(order, H, permeability, permeability_anisotropy)


def isotropic(H: Expr, permeability: Expr) -> Expr:
    """−½μ|H|² outside the liquid crystal, for μ in H/m."""
    return electric.insulator(H, permeability)

"""The magnetic energies, in J/m³."""

from ufl.classes import Expr

from lcfem.physics.order import Order


def imposed_field(order: Order, flux_density: Expr, magnetic_anisotropy: Expr) -> Expr:
    """−½(χₐ/μ₀)(d·B)², for a flux density B in T that the director does not distort, and the anisotropy χₐ/μ₀."""
    return -magnetic_anisotropy / 2 * order.along(flux_density)

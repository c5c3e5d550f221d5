"""Ohmic conduction. Charge is conserved, div(∂D/∂t + J) = 0, with the current density

    J = σ⊥E + (σ∥ − σ⊥)(d·E)d

J follows from −½J·E as D follows from the energy −½D·E. So the densities are those of electric.py, with conductivities
in S/m in place of permittivities.
"""

import ufl
from ufl.classes import Expr

from lcfem.physics import electric
from lcfem.physics.order import Order


def isotropic(E: Expr, conductivity: Expr) -> Expr:
    """−½σ|E|² in a dielectric, in W/m³. It is minus half the Joule loss."""
    return electric.insulator(E, conductivity)


def anisotropic(order: Order, E: Expr, conductivity_perpendicular: Expr, conductivity_anisotropy: Expr) -> Expr:
    """−½σ⊥|E|² − ½(σ∥ − σ⊥)(d·E)² in the liquid crystal, in W/m³."""
    return electric.dielectric(order, E, conductivity_perpendicular, conductivity_anisotropy)


def sheet_form(space: ufl.FunctionSpace, conductance: Expr, ds: ufl.Measure) -> ufl.Form:
    """∫ ∇ₛv·∇ₛφ / R ds for a film with the surface current −∇ₛφ / R. The `conductance` 1/R is in S per square."""
    normal = ufl.FacetNormal(space.ufl_domain())

    def along_surface(scalar: Expr) -> Expr:
        return ufl.grad(scalar) - ufl.dot(ufl.grad(scalar), normal) * normal

    return conductance * ufl.dot(along_surface(ufl.TestFunction(space)), along_surface(ufl.TrialFunction(space))) * ds

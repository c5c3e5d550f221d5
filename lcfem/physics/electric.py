"""The energies of the electric field E at fixed voltages, in J/m³."""

import ufl
from ufl.classes import Expr

from lcfem.physics.order import Order


def insulator(E: Expr, permittivity: Expr) -> Expr:
    """−½ε|E|² in an isotropic dielectric, for ε in F/m."""
    return -permittivity / 2 * ufl.dot(E, E)


def dielectric(order: Order, E: Expr, permittivity: Expr, anisotropy: Expr) -> Expr:
    """−½ε₀ε⊥|E|² − ½ε₀(ε∥ − ε⊥)(d·E)² in the liquid crystal.

    The permittivity ε₀ε⊥ and the anisotropy ε₀(ε∥ − ε⊥) are in F/m. In the paper they are ε₁/ε₂ and ε₁.
    """
    return insulator(E, permittivity) - anisotropy / 2 * order.along(E)


def flexoelectric(order: Order, E: Expr, e1: Expr, e3: Expr) -> Expr:
    """The energy of the polarization e₁ d div d + e₃ (curl d) × d in the field, for e₁ and e₃ in C/m."""
    splay, bend = order.splay_and_bend()
    return -ufl.dot(e1 * splay + e3 * bend, E)

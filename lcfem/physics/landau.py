"""The bulk energy of the Landau–de Gennes tensor."""

import ufl
from ufl.classes import Expr

from lcfem.physics.order import Tensor, traceless


def bulk(order: Tensor, a: Expr, b: Expr, c: Expr, equilibrium_order: Expr) -> Expr:
    """The energy ½a tr Q² + ⅓b tr Q³ + ¼c (tr Q²)², less its value at the order S₀, in J/m³ like a, b and c."""
    u, scale = order.values, 1.5 * equilibrium_order
    n = ufl.as_matrix(traceless(u))
    square, cube = scale**2 * 2 * ufl.dot(u, u), scale**3 * ufl.inner(n * n, n)
    square_at_rest, cube_at_rest = 1.5 * equilibrium_order**2, 0.75 * equilibrium_order**3
    return (a / 2 + c / 4 * (square + square_at_rest)) * (square - square_at_rest) + b / 3 * (cube - cube_at_rest)

"""The elastic energies, in J/m³. The constants k are in N, and the wavenumber q = 2π/pitch in 1/m."""

import ufl
from ufl.classes import Expr

from lcfem.physics.order import Order, Tensor, UnitVector


def one_constant(order: Order, k22: Expr) -> Expr:
    """The paper's ½k|∇d|² with k = k₂₂. For the tensor it is ½L|∇Q|², with k = 9S₀²L/2."""
    return k22 / 2 * ufl.inner(ufl.grad(order.values), ufl.grad(order.values))


def frank(order: UnitVector, k11: Expr, k22: Expr, k33: Expr, wavenumber: Expr) -> Expr:
    """The Oseen–Frank energy with k₂₄ = k₂₂:

    ½k₂₂|∇d|² + ½(k₁₁ − k₂₂)(div d)² + ½(k₃₃ − k₂₂)|d × curl d|² + k₂₂ q d·curl d + ½k₂₂q²
    """
    d, (_, bend) = order.values, order.splay_and_bend()
    return (
        one_constant(order, k22)
        + (k11 - k22) / 2 * ufl.div(d) ** 2
        + (k33 - k22) / 2 * ufl.dot(bend, bend)
        + k22 * wavenumber * (ufl.dot(d, ufl.curl(d)) + wavenumber / 2)
    )


def saddle_splay(order: UnitVector, k22: Expr, k24: Expr) -> Expr:
    """What a k₂₄ other than k₂₂ adds to the Frank energy: −½(k₂₄ − k₂₂) div(d div d + d × curl d)."""
    d = order.values
    return (k22 - k24) / 2 * (ufl.div(d) ** 2 - ufl.inner(ufl.grad(d), ufl.grad(d).T))


def tensor_frank(
    order: Tensor, k11: Expr, k22: Expr, k33: Expr, k_least: Expr, k_planar: Expr, wavenumber: Expr
) -> Expr:
    """The Oseen–Frank energy if k₂₂ = k₂₄ is the least constant k; `tensor_saddle_splay` has what else there is:

        ½k|∇u|² + ½(m − k)|div P|² + ½(k₁₁ − m) splay² + ½(k₃₃ − m) bend² + k₂₂ q twist + ½k₂₂q²

    Here m is the lesser of k₁₁ and k₃₃. So each square has a factor that is not negative, whatever the tensor is. The
    usual cubic term for k₁₁ ≠ k₃₃ has no lower bound, and can run away inside a core.
    """
    (splay, bend), divergence = order.splay_and_bend(), ufl.div(order.projector)
    return (
        one_constant(order, k_least)
        + (k_planar - k_least) / 2 * ufl.dot(divergence, divergence)
        + (k11 - k_planar) / 2 * ufl.dot(splay, splay)
        + (k33 - k_planar) / 2 * ufl.dot(bend, bend)
        + k22 * wavenumber * (order.twist() + wavenumber / 2)
    )


def tensor_saddle_splay(order: Tensor, k22: Expr, k24: Expr, k_least: Expr) -> Expr:
    """What a k₂₄ or a k₂₂ other than the least constant k adds to `tensor_frank`:

        ½(k − k₂₄)(|div P|² − ∂_k P_ij ∂_j P_ik) + ½(k₂₂ − k) twist²

    The bracket is div(d div d + d × curl d), and is a divergence for any tensor.
    """
    divergence, gradient = ufl.div(order.projector), ufl.grad(order.projector)
    i, j, k = ufl.indices(3)
    saddle = ufl.dot(divergence, divergence) - gradient[i, j, k] * gradient[i, k, j]
    return (k_least - k24) / 2 * saddle + (k22 - k_least) / 2 * order.twist() ** 2

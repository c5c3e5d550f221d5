"""The physics, in UFL. Torques and second variations come from differentiating these."""

import ufl
from ufl.classes import Expr


def one_constant(d: Expr, k: Expr) -> Expr:
    """½ k |∇d|²"""
    return k / 2 * ufl.inner(ufl.grad(d), ufl.grad(d))


def frank(d: Expr, k11: Expr, k22: Expr, k33: Expr, q: Expr) -> Expr:
    """½k₂₂|∇d|² + ½(k₁₁ − k₂₂)(div d)² + ½(k₃₃ − k₂₂)|d × curl d|² + k₂₂ q d·curl d + ½k₂₂q², with q = 2π/pitch."""
    bend = ufl.cross(d, ufl.curl(d))
    return (
        one_constant(d, k22)
        + (k11 - k22) / 2 * ufl.div(d) ** 2
        + (k33 - k22) / 2 * ufl.dot(bend, bend)
        + k22 * q * (ufl.dot(d, ufl.curl(d)) + q / 2)
    )


def rapini_papoular(d: Expr, easy_axis: Expr, strength: Expr) -> Expr:
    """½ W |d × e|², per unit area."""
    return strength / 2 * ufl.dot(ufl.cross(d, easy_axis), ufl.cross(d, easy_axis))


def degenerate_planar(d: Expr, normal: Expr, strength: Expr) -> Expr:
    """½ W (d·n)², per unit area."""
    return strength / 2 * ufl.dot(d, normal) ** 2


def magnetic(d: Expr, field: Expr, anisotropy: Expr) -> Expr:
    """−½ (χₐ/μ₀) (d·B)²"""
    return -anisotropy / 2 * ufl.dot(d, field) ** 2


def dielectric(d: Expr, a: Expr, b: Expr, permittivity: Expr, eps2: Expr) -> Expr:
    """ε a·b + ε₂ (d·a)(d·b): the potential's bilinear form, for two gradients a and b.

    Its derivative by b is the displacement. Its derivative by d, times ε₁ / 2ε₂, is the field's pull S on the director.
    """
    return permittivity * ufl.dot(a, b) + eps2 * ufl.dot(d, a) * ufl.dot(d, b)

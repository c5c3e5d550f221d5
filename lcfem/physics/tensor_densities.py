"""The energy densities of the Landau–de Gennes tensor, in UFL. They have the names of the director's in densities.py.

An argument named `u` holds the five components of the tensor, scaled so that

    Q = (3/2) S₀ N,    N = traceless(u),    P = N + 1/3.

Where Q is uniaxial with the order S₀, P is d⊗d, and a small turn of d changes u by its angle in radians. Each density
is then exactly the director's, with the same constants.
"""

import math
from typing import Any

import ufl
from ufl.classes import Expr

from lcfem.physics.densities import insulator
from lcfem.physics.symbols import vector_symbol

TENSOR = vector_symbol(5)


def traceless(u: Any) -> list[list[Any]]:
    """The rows of the symmetric matrix N with the five components u, for which N:N = 2|u|²."""
    across = u[4] * (1 / math.sqrt(3))
    return [[u[2] - across, u[0], u[1]], [u[0], -u[2] - across, u[3]], [u[1], u[3], 2 * across]]


def _projector(u: Expr) -> Expr:
    """P, which stands for d⊗d."""
    return ufl.as_matrix(traceless(u)) + ufl.Identity(3) / 3


def _splay_and_bend(u: Expr) -> tuple[Expr, Expr]:
    """The vectors d div d and (curl d) × d, which are the parts of div P along the axis and across it."""
    divergence = ufl.div(_projector(u))
    splay = _projector(u) * divergence
    return splay, divergence - splay


def _twist(u: Expr) -> Expr:
    """d·curl d, as ε_ijk N_il ∂_j N_kl."""
    columns = [ufl.as_vector(row) for row in traceless(u)]
    return sum(ufl.dot(column, ufl.curl(column)) for column in columns)


def bulk(u: Expr, a: Expr, b: Expr, c: Expr, equilibrium_order: Expr) -> Expr:
    """The energy ½a tr Q² + ⅓b tr Q³ + ¼c (tr Q²)², less its value at the order S₀, in J/m³ like a, b and c."""
    n, scale = ufl.as_matrix(traceless(u)), 1.5 * equilibrium_order
    square, cube = scale**2 * 2 * ufl.dot(u, u), scale**3 * ufl.inner(n * n, n)
    square_at_rest, cube_at_rest = 1.5 * equilibrium_order**2, 0.75 * equilibrium_order**3
    return (a / 2 + c / 4 * (square + square_at_rest)) * (square - square_at_rest) + b / 3 * (cube - cube_at_rest)


def one_constant(u: Expr, k22: Expr) -> Expr:
    """The elastic energy ½k|∇u|² = ½L|∇Q|², in J/m³, for the constant k = k₂₂ = 9S₀²L/2 in N."""
    return k22 / 2 * ufl.inner(ufl.grad(u), ufl.grad(u))


def frank(u: Expr, k11: Expr, k22: Expr, k33: Expr, k_least: Expr, k_planar: Expr, wavenumber: Expr) -> Expr:
    """The Oseen–Frank energy in J/m³, if k₂₂ = k₂₄ is the least constant k; `saddle_splay` has what else there is:

        ½k|∇u|² + ½(m − k)|div P|² + ½(k₁₁ − m) splay² + ½(k₃₃ − m) bend² + k₂₂ q twist + ½k₂₂q²

    Here m is the lesser of k₁₁ and k₃₃. So each square has a factor that is not negative, whatever the tensor is. The
    usual cubic term for k₁₁ ≠ k₃₃ has no lower bound, and can run away inside a core.
    """
    splay, bend = _splay_and_bend(u)
    divergence = ufl.div(_projector(u))
    return (
        one_constant(u, k_least)
        + (k_planar - k_least) / 2 * ufl.dot(divergence, divergence)
        + (k11 - k_planar) / 2 * ufl.dot(splay, splay)
        + (k33 - k_planar) / 2 * ufl.dot(bend, bend)
        + k22 * wavenumber * (_twist(u) + wavenumber / 2)
    )


def saddle_splay(u: Expr, k22: Expr, k24: Expr, k_least: Expr) -> Expr:
    """What a k₂₄ or a k₂₂ other than the least constant k adds to `frank`, in J/m³:

        ½(k − k₂₄)(|div P|² − ∂_k P_ij ∂_j P_ik) + ½(k₂₂ − k) twist²

    The bracket is div(d div d + d × curl d), and is a divergence for any tensor.
    """
    divergence, gradient = ufl.div(_projector(u)), ufl.grad(_projector(u))
    i, j, k = ufl.indices(3)
    saddle = ufl.dot(divergence, divergence) - gradient[i, j, k] * gradient[i, k, j]
    return (k_least - k24) / 2 * saddle + (k22 - k_least) / 2 * _twist(u) ** 2


def anchoring(
    u: Expr, polar_direction: Expr, polar_strength: Expr, azimuthal_direction: Expr, azimuthal_strength: Expr
) -> Expr:
    """The energy of weak anchoring, in J/m²: ½W_p |P e_p|² + ½W_a |P e_a|², for the director's e_p and e_a.

    It is least at the easy axis with the order S₀. A term that is linear in P would also raise the order at the wall.
    """
    polar, azimuthal = _projector(u) * polar_direction, _projector(u) * azimuthal_direction
    return polar_strength / 2 * ufl.dot(polar, polar) + azimuthal_strength / 2 * ufl.dot(azimuthal, azimuthal)


def magnetic(u: Expr, flux_density: Expr, magnetic_anisotropy: Expr) -> Expr:
    """The magnetic energy −½(χₐ/μ₀) B·P B, in J/m³, for the flux density B in T and the anisotropy χₐ/μ₀."""
    return -magnetic_anisotropy / 2 * ufl.dot(flux_density, _projector(u) * flux_density)


def dielectric(u: Expr, E: Expr, permittivity: Expr, anisotropy: Expr) -> Expr:
    """The dielectric energy at fixed voltages, in J/m³: −½ε₀ε⊥|E|² − ½ε₀(ε∥ − ε⊥) E·P E."""
    return insulator(E, permittivity) - anisotropy / 2 * ufl.dot(E, _projector(u) * E)


def flexoelectric(u: Expr, E: Expr, e1: Expr, e3: Expr) -> Expr:
    """The energy, in J/m³, of the polarization e₁ splay + e₃ bend in the field, for e₁ and e₃ in C/m."""
    splay, bend = _splay_and_bend(u)
    return -ufl.dot(e1 * splay + e3 * bend, E)

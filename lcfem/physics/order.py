"""The two order parameters, as the energy densities see them: the director, and the Landau–de Gennes tensor.

Both give the projector P onto the optic axis. A density that needs only P is written once, for either of them.
"""

import math
from dataclasses import dataclass
from typing import Any

import ufl
from ufl.classes import Expr


@dataclass(frozen=True)
class UnitVector:
    """The director d, for which P = d⊗d."""

    values: Expr

    def along(self, vector: Expr) -> Expr:
        """v·P v, the square of a vector's component along the axis."""
        return ufl.dot(self.values, vector) ** 2

    #: |P v|², which for a director is the same.
    projected_square = along

    def splay_and_bend(self) -> tuple[Expr, Expr]:
        """The vectors d div d and (curl d) × d, in 1/m. On a grid, only the form (d·∇)d has no bend in a pure twist."""
        d = self.values
        return d * ufl.div(d), ufl.dot(ufl.grad(d), d)

    def turned_about_z(self) -> Expr:
        """The change of the values for each radian that the liquid crystal turns about z."""
        return ufl.as_vector([-self.values[1], self.values[0], 0])


def traceless(u: Any) -> list[list[Any]]:
    """The rows of the symmetric matrix N with the five components u, for which N:N = 2|u|²."""
    across = u[4] * (1 / math.sqrt(3))
    return [[u[2] - across, u[0], u[1]], [u[0], -u[2] - across, u[3]], [u[1], u[3], 2 * across]]


@dataclass(frozen=True)
class Tensor:
    """The order tensor Q = (3/2) S₀ N, for which P = N + 1/3. Its `values` are the five components u of N.

    Where Q is uniaxial with the order S₀, P is d⊗d, and a small turn of d changes u by its angle in radians. Each
    density is then exactly the director's, with the same constants.
    """

    values: Expr

    @property
    def projector(self) -> Expr:
        return ufl.as_matrix(traceless(self.values)) + ufl.Identity(3) / 3

    def along(self, vector: Expr) -> Expr:
        """v·P v"""
        return ufl.dot(vector, self.projector * vector)

    def projected_square(self, vector: Expr) -> Expr:
        """|P v|²"""
        return ufl.dot(self.projector * vector, self.projector * vector)

    def splay_and_bend(self) -> tuple[Expr, Expr]:
        """The parts of div P along the axis and across it, in 1/m."""
        divergence = ufl.div(self.projector)
        splay = self.projector * divergence
        return splay, divergence - splay

    def turned_about_z(self) -> Expr:
        """The change of the values for each radian that the liquid crystal turns about z."""
        u = self.values
        return ufl.as_vector([2 * u[2], -u[3], -2 * u[0], u[1], 0])

    def twist(self) -> Expr:
        """d·curl d, as ε_ijk N_il ∂_j N_kl."""
        columns = [ufl.as_vector(row) for row in traceless(self.values)]
        return sum(ufl.dot(column, ufl.curl(column)) for column in columns)


type Order = UnitVector | Tensor

"""The measure and the gradient of a mesh. Forms take both from here, so that they hold on any mesh."""

from dataclasses import dataclass
from typing import Any

import ufl
from ufl.algorithms import expand_derivatives
from ufl.classes import Expr

from lcfem.physics.order import Order


@dataclass(frozen=True)
class WeightedMeasure:
    """A measure times a weight, such as the 2πr of a round cell. It is used as a UFL measure is."""

    weight: Expr
    measure: ufl.Measure

    def __call__(self, *subdomain: int, **changes: Any) -> "WeightedMeasure":
        return WeightedMeasure(self.weight, self.measure(*subdomain, **changes))

    def __rmul__(self, integrand: Expr) -> ufl.Form:
        return self.weight * integrand * self.measure


type Measure = ufl.Measure | WeightedMeasure


@dataclass(frozen=True)
class Calculus:
    """Integrals and gradients on a mesh that has only some of the axes x, y and z, which are numbered 0, 1 and 2."""

    axes: tuple[int, ...]
    #: The measure, with the quadrature rule of the generated loops; and its two parts.
    dx: Measure
    dx_liquid: Measure
    dx_dielectrics: Measure
    #: What an integral over a surface is multiplied by: 2πr in a round cell, and else 1.
    girth: Expr | float = 1.0

    def grad(self, scalar: Expr) -> Expr:
        """The gradient with three components. Nothing varies along an absent axis."""
        return ufl.as_vector([scalar.dx(self.axes.index(axis)) if axis in self.axes else 0 for axis in range(3)])


def turning_with_azimuth(density: Expr, order: Order, curvature: Expr) -> Expr:
    """A density in a round cell with full symmetry, where the curvature is 1/r.

    The order has its components along r, φ and z, and so its gradient along φ is its rate of turning about z, over r.
    For a director that adds the terms d_r/r and −d_φ/r.
    """
    around = ufl.outer(curvature * order.turned_about_z(), ufl.as_vector([0, 1, 0]))
    return ufl.replace(expand_derivatives(density), {ufl.grad(order.values): ufl.grad(order.values) + around})

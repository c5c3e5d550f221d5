"""The measure and the gradient of a mesh. Forms take both from here, so that they hold on any mesh."""

from dataclasses import dataclass

import ufl
from ufl.classes import Expr


@dataclass(frozen=True)
class Calculus:
    """Integrals and gradients on a mesh that has only some of the axes x, y and z, which are numbered 0, 1 and 2."""

    axes: tuple[int, ...]
    #: The measure, with the quadrature rule of the generated loops; and its two parts.
    dx: ufl.Measure
    dx_liquid: ufl.Measure
    dx_dielectrics: ufl.Measure

    def grad(self, scalar: Expr) -> Expr:
        """The gradient with three components. Nothing varies along an absent axis."""
        return ufl.as_vector([scalar.dx(self.axes.index(axis)) if axis in self.axes else 0 for axis in range(3)])

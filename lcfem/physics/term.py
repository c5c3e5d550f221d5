"""One energy of the director: a density, compiled and bound to the elements that it is summed over."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import ufl
from ufl.classes import Expr

from lcfem.compiled import pointwise
from lcfem.compiled.library import Library
from lcfem.geometry.stencil import POINT, Stencil


class Elements(NamedTuple):
    stencil: Stencil
    sites: np.ndarray
    geometry: np.ndarray
    positions: np.ndarray

    @classmethod
    def points(cls, sites: np.ndarray, weights: np.ndarray, positions: np.ndarray) -> "Elements":
        return cls(POINT, sites.astype(np.int32), np.ascontiguousarray(weights), np.ascontiguousarray(positions))

    def gradient_bound(self, size: int) -> np.ndarray:
        """A weight for each site, such that this rank's part of ∫|∇u|² is at most Σ weight |u|², whatever u is."""
        weights, corners = np.zeros(size), self.stencil.differences
        uses = Counter(term for terms in corners for term in terms)
        for (axis, *ends, g), count in uses.items():
            # The square of a sum of n numbers is at most n times the sum of their squares.
            n = 2 * sum(term[0] == axis for term in corners[0])
            share = n * count / len(corners) * self.geometry[:, 0] * self.geometry[:, g] ** 2
            weights += sum(np.bincount(self.sites[:, end], share, size) for end in ends)
        return weights


class Term:
    """`column` names the energy in the diagnostics. `gauss` points along a step must integrate its slope exactly.

    The density's PARAMETERS are one row for all elements, or one for each; a function of time may supply them.
    """

    def __init__(
        self,
        column: str,
        density: Expr,
        elements: Elements,
        parameters: np.ndarray | Callable[[float], np.ndarray],
        gauss: int = 1,
    ) -> None:
        self.column, self.elements, self.gauss, self._density = column, elements, gauss, density
        self._supply = parameters if callable(parameters) else None
        self.unsteady = callable(parameters) or pointwise.uses(density, pointwise.TIME)
        self._time = np.zeros(1)
        self._parameters = np.array(parameters(0.0) if callable(parameters) else parameters, dtype=float, order="C")
        stride = pointwise.PARAMETER_COUNT * (self._parameters.ndim - 1)
        self._arguments = (len(elements.sites), *elements[1:], self._time, self._parameters, stride)
        library = self._compile("term.c", lambda value, state: {"density": value, "slope": ufl.diff(value, state)})
        self._energy, self._gradient, self.roughness, self.extremes = (
            library.bind(name, *self._arguments) for name in ("energy", "gradient", "roughness", "extremes")
        )

    def _compile(self, loops: str, derive: Callable[[Expr, Expr], dict[str, Expr]]) -> Library:
        tables = self.elements.stencil.tables()
        return pointwise.compile_loops(
            loops, tables, self._density, lambda: derive(*pointwise.of_inputs(self._density))
        )

    def compile_hessian(self) -> None:
        """The fixed point does without it."""
        library = self._compile(
            "hessian.c", lambda value, state: {"curvature": ufl.diff(ufl.diff(value, state), state)}
        )
        self._hessian = library.bind("hessian", *self._arguments)

    def _move_to(self, time: float) -> None:
        if self.unsteady and time != self._time[0]:
            if self._supply:
                self._parameters[:] = self._supply(time)
            self._time[0] = time

    def energy(self, d: np.ndarray, time: float) -> float:
        """This rank's part."""
        self._move_to(time)
        return self._energy(d)

    def add_gradient(self, d: np.ndarray, time: float, weight: float, out: np.ndarray) -> None:
        self._move_to(time)
        self._gradient(d, weight, out)

    def add_hessian(
        self, d: np.ndarray, time: float, frames: np.ndarray, whole: bool, columns: np.ndarray, values: np.ndarray
    ) -> None:
        """Unless `whole`, only the part that is of second order in ∇d, which is positive. See compiled/hessian.c."""
        self._move_to(time)
        self._hessian(d, frames, 0 if whole else 3, columns.shape[1], columns, values)

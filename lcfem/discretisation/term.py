"""One term of the free energy: a density, compiled and bound to the elements over which it is summed."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from ufl.classes import Expr

from lcfem.discretisation.elements import Elements
from lcfem.discretisation.state import NO_FIELD, Configuration
from lcfem.kernels.batches import batched, batched_volumes
from lcfem.kernels.generator import Kernels
from lcfem.kernels.library import Library
from lcfem.physics import symbols

#: One number for all elements; an array with a row for each element; or a function of time that gives either.
type Parameter = float | np.ndarray | Callable[[float], Any]

#: Four points close the ledger for polynomials up to degree 8, and for other densities to ninth order in the step.
MOST_GAUSS_POINTS = 4


def symbol_of(name: str, value: Parameter) -> Expr:
    """The symbol that stands for a parameter in a density."""
    return symbols.parameter(name, np.shape(value(0.0) if callable(value) else value)[1:])


class Term:
    """An integral over this rank's elements, and its derivatives. The methods that add to an array fill its ghosts too.

    Args:
        column: The diagnostics column that the energy counts toward.
        density: A scalar in `order`, its gradient, a potential's field, and the `symbol_of` each parameter.
        order: The symbol of the order parameter.
        potential: The name of the potential whose field the density holds, if it holds one.
        elements: Where it is summed.
        parameters: Their values, by name.
    """

    def __init__(
        self,
        column: str,
        density: Expr,
        order: Expr,
        potential: str | None,
        elements: Elements,
        parameters: Mapping[str, Parameter],
    ) -> None:
        self.column, self.density, self.elements = column, density, elements
        self.order, self.potential = order, potential
        self.has_gradient = symbols.uses_gradient(density)
        #: Whether it may bind charge where there is no field, as a part that is linear in the field does.
        self.may_polarize = bool(potential) and symbols.degree(density, symbols.FIELD, min) < 2
        degree = symbols.degree(density, order)
        #: How many Gauss points integrate its derivative along a straight step exactly.
        self.gauss_points = math.ceil(min(degree / 2, MOST_GAUSS_POINTS))

        self._parameters, self._time = parameters, 0.0
        self.varies_in_time = any(map(callable, parameters.values()))
        values = self.values_at(0.0)
        uniform = {name: symbol_of(name, value) for name, value in values.items() if not np.ndim(value)}
        varying = {name: symbol_of(name, value) for name, value in values.items() if np.ndim(value)}
        self._uniform, self._varying = self._packed(values)
        self._volumes = batched_volumes(elements.volumes)
        self._kernels = Kernels(density, order, uniform, varying, elements.stencils(symbols.gradient_degree(density)))
        library = self._kernels.first_variation()
        self._energy = self._bind(library, "energy")
        self._by_order = self._bind(library, "by_order")
        self._by_potential = self._bind(library, "by_potential")

    def assign(self, parameters: Mapping[str, Parameter]) -> None:
        """Give some parameters new values of the same shapes. Nothing is compiled again."""
        self._parameters, self._time = {**self._parameters, **parameters}, 0.0
        self.varies_in_time = any(map(callable, self._parameters.values()))
        self._uniform[:], self._varying[:] = self._packed(self.values_at(0.0))

    def energy(self, at: Configuration) -> float:
        """This rank's part of the energy."""
        return self._energy(*self._arguments(at))

    def add_by_order(self, at: Configuration, factor: float, out: np.ndarray) -> None:
        """Add `factor` times the derivative by the order to out[site, component]."""
        self._by_order(*self._arguments(at), factor, out)

    def add_by_potential(self, at: Configuration, factor: float, out: np.ndarray, by_field: np.ndarray) -> None:
        """Add `factor` times the derivative by the potential to out[node], and by the imposed field to `by_field`."""
        self._by_potential(*self._arguments(at), factor, out, by_field)

    def vary_order(
        self, at: Configuration, change: np.ndarray, by_order: np.ndarray, by_potential: np.ndarray | None
    ) -> None:
        """Add the changes of those two derivatives under a `change` of the order."""
        self.second_variation_kernels[0](*self._arguments(at), change, by_order, by_potential)

    def vary_potential(self, at: Configuration, change: np.ndarray, by_order: np.ndarray) -> None:
        """Add the change of the derivative by the order under a `change` of the potential."""
        self.second_variation_kernels[1](*self._arguments(at), change, by_order)

    def add_stiffness(self, at: Configuration, frames: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
        """Add the matrix of the second derivative by the order's gradient. kernels/stiffness.c has the shapes."""
        self.stiffness_kernel(*self._arguments(at), frames.shape[1], frames, columns.shape[1], columns, out)

    # Each of these is compiled when a solver first asks for it.

    @cached_property
    def second_variation_kernels(self) -> list[Callable[..., float]]:
        library = self._kernels.second_variation()
        return [self._bind(library, name) for name in ("vary_order", "vary_potential")]

    @cached_property
    def stiffness_kernel(self) -> Callable[..., float]:
        return self._bind(self._kernels.stiffness(), "stiffness")

    def _bind(self, library: Library, name: str) -> Callable[..., float]:
        """A loop, with the arguments that kernels/elements.h calls ELEMENTS."""
        volumes, _, order, potential = self.elements
        tables = [
            table for sampling in (order, potential) for table in (sampling.batches if sampling else (None, None))
        ]
        return library.bind(name, len(volumes), self._volumes, *tables, self._uniform, self._varying)

    def _arguments(self, at: Configuration) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """Those that kernels/elements.h calls CONFIGURATION. This also brings the parameters to its time."""
        if self.varies_in_time and at.time != self._time:
            self._uniform[:], self._varying[:] = self._packed(self.values_at(at.time))
            self._time = at.time
        if self.potential is None:
            return at.order, None, NO_FIELD
        return at.order, at.potentials[self.potential], at.imposed_fields.get(self.potential, NO_FIELD)

    def values_at(self, time: float) -> dict[str, Any]:
        """Each parameter's number or array at a time."""
        return {name: value(time) if callable(value) else value for name, value in self._parameters.items()}

    def _packed(self, values: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        """The uniform parameters as one row, and the others as a table of the elements, in batches."""
        uniform = np.array([value for value in values.values() if not np.ndim(value)], dtype=float)
        columns = [value for value in values.values() if np.ndim(value)]
        return uniform, batched(np.column_stack([np.empty((len(self.elements.volumes), 0)), *columns]))

"""Chooses the terms of a case's free energy, and gives each density its elements and its parameters."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from ufl.classes import Expr

from lcfem.case.problem import Problem
from lcfem.discretisation.elements import Elements
from lcfem.discretisation.fields import ELECTRIC_POTENTIAL, ORDER, POTENTIALS
from lcfem.discretisation.spaces import Space
from lcfem.discretisation.term import Parameter, Term, symbol_of
from lcfem.parallel import together
from lcfem.physics import elastic, electric, magnetic, symbols
from lcfem.physics.calculus import turning_with_azimuth
from lcfem.physics.order import Order, Tensor, UnitVector
from lcfem.physics.symbols import DIRECTOR, FIELD, TENSOR

ELASTIC = "elastic_energy"
ANCHORING = "anchoring_energy"
BULK = "bulk_energy"
MAGNETIC = "magnetic_energy"
#: The electric field's terms have no column of their own. They count toward free_energy alone.
ELECTRIC = ""

type Density = Callable[..., Expr]
#: Gives some of a density's parameters for a problem, at points [element, 3] in metres.
type Parameters = Callable[[Problem, np.ndarray], Mapping[str, Parameter]]


def order_of(problem: Problem) -> Order:
    """The case's order parameter, as the densities take it."""
    return Tensor(TENSOR) if problem.landau else UnitVector(DIRECTOR)


def material_densities(problem: Problem, own: Mapping[str, Expr]) -> Iterator[tuple[str, Density]]:
    """The column and the density of each energy whose parameters are all the material's. `own` are the user's."""
    medium, is_polar = problem.medium, problem.medium.has("e1", "e3")
    frank, saddle_splay, needs_saddle_splay = (
        (elastic.tensor_frank, elastic.tensor_saddle_splay, not medium.twist_is_softest)
        if problem.landau
        else (elastic.frank, elastic.saddle_splay, False)
    )
    yield ELASTIC, elastic.one_constant if medium.one_constant else frank
    if needs_saddle_splay or not medium.are_equal("k22", "k24"):
        yield ELASTIC, saddle_splay
    if problem.electrodes or problem.imposed_field or is_polar or any(symbols.uses(one, FIELD) for one in own.values()):
        yield ELECTRIC, electric.dielectric
    if is_polar:
        yield ELECTRIC, electric.flexoelectric
    if problem.poles:
        yield MAGNETIC, magnetic.between_poles


def expression_of(density: Density, order: Order, parameters: Mapping[str, Parameter]) -> Expr:
    """The density in UFL's symbols. A parameter that is not among these is a scalar."""
    fields = {ORDER: order} | dict.fromkeys(POTENTIALS, FIELD)
    names = inspect.signature(density).parameters
    return density(*(fields[name] if name in fields else symbol_of(name, parameters.get(name, 0.0)) for name in names))


def term_on(elements: Elements, column: str, density: Density, order: Order, parameters: Mapping[str, Any]) -> Term:
    """A density on these elements, with all of its parameters given."""
    return Term(
        column, expression_of(density, order, parameters), order.values, _potential_of(density), elements, parameters
    )


def _potential_of(density: Density) -> str | None:
    return next((POTENTIALS[name] for name in inspect.signature(density).parameters if name in POTENTIALS), None)


class BulkTerms:
    """Makes the terms that are summed over the cell's volume, and assigns their parameters.

    Args:
        space: Where the order lives.
        masses: Each owned site's share of the volume.
        problem: That in whose material a density's parameters are looked up.
    """

    def __init__(self, space: Space, masses: np.ndarray, problem: Problem) -> None:
        self._space, self._problem, self._order = space, problem, order_of(problem)
        self._at_sites = Elements.at_sites(np.arange(len(masses)), masses, space.points)
        self._made: list[tuple[Term, Density, Parameters]] = []

    def in_liquid(self, column: str, density: Density, given: Parameters = lambda *_: {}) -> Term:
        """A density in the liquid crystal. The parameters that are not `given` are the material's."""
        with together(self._space.layout.comm):
            shapes = given(self._problem, self._space.elements.positions[:0])
        return self._term(self._elements_for(expression_of(density, self._order, shapes)), column, density, given)

    def in_dielectrics(self, column: str, density: Density, values: Callable[[Problem], list[float]]) -> list[Term]:
        """The one term of all dielectrics, if there are any. Its one parameter has a value in each of them."""
        if not self._problem.dielectrics:
            return []
        domain, (_, name) = self._space.domain, inspect.signature(density).parameters

        def by_cell(problem: Problem, _: np.ndarray) -> dict[str, Parameter]:
            return {name: np.take(values(problem), domain.regions[domain.liquid :] - 1)}

        return [self._term(self._space.dielectric_elements(), column, density, by_cell)]

    def users(self, name: str, density: Expr) -> Term:
        """A density from physics/own_energy.py."""
        elements = self._elements_for(density)
        offered: dict[str, Any] = {"x": elements.positions, "t": lambda time: time}
        used = {key: value for key, value in offered.items() if symbols.uses(density, symbol_of(key, value))}
        return self._in_cell(
            f"{name}_energy", density, ELECTRIC_POTENTIAL if elements.potential else None, elements, used
        )

    def assign(self, problem: Problem) -> None:
        """Give all terms the parameters of a problem whose densities are the same."""
        self._problem = problem
        for term, density, given in self._made:
            term.assign(self._parameters(term.elements, density, given))

    def _term(self, elements: Elements, column: str, density: Density, given: Parameters) -> Term:
        parameters = self._parameters(elements, density, given)
        term = self._in_cell(
            column, expression_of(density, self._order, parameters), _potential_of(density), elements, parameters
        )
        self._made.append((term, density, given))
        return term

    def _in_cell(
        self, column: str, density: Expr, potential: str | None, elements: Elements, parameters: Mapping[str, Parameter]
    ) -> Term:
        if self._problem.symmetry == "full" and symbols.uses_gradient(density):
            parameters = {**parameters, "curvature": 1 / elements.positions[:, 0]}
            density = turning_with_azimuth(density, self._order, symbol_of("curvature", 0.0))
        return Term(column, density, self._order.values, potential, elements, parameters)

    def _parameters(self, elements: Elements, density: Density, given: Parameters) -> dict[str, Parameter]:
        with together(self._space.layout.comm):
            known = given(self._problem, elements.positions)
            names = [name for name in inspect.signature(density).parameters if name not in {ORDER, *POTENTIALS, *known}]
            return {**self._problem.medium.at(elements.positions, names), **known}

    def _elements_for(self, density: Expr) -> Elements:
        has_gradient = symbols.uses_gradient(density)
        if symbols.uses(density, FIELD):
            return self._space.field_elements(has_gradient)
        return self._space.elements if has_gradient else self._at_sites

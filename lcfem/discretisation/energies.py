"""Chooses the terms of a case's free energy, and gives each density its elements and its parameters."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from types import ModuleType
from typing import Any

import numpy as np
from ufl.classes import Expr

from lcfem.case.fields import VectorField
from lcfem.case.materials import Medium
from lcfem.case.order import Landau
from lcfem.case.problem import Problem
from lcfem.discretisation.elements import Elements
from lcfem.discretisation.spaces import Space
from lcfem.discretisation.term import Parameter, Term, symbol_of
from lcfem.parallel import together
from lcfem.physics import densities, symbols, tensor_densities
from lcfem.physics.symbols import DIRECTOR, ELECTRIC_FIELD
from lcfem.physics.tensor_densities import TENSOR

ELASTIC = "elastic_energy"
ANCHORING = "anchoring_energy"
BULK = "bulk_energy"
MAGNETIC = "magnetic_energy"
#: The field's terms have no column of their own. They count toward free_energy alone.
ELECTRIC = ""

type Density = Callable[..., Expr]

_FIELDS = {"d": DIRECTOR, "u": TENSOR, "E": ELECTRIC_FIELD}


def densities_of(problem: Problem) -> ModuleType:
    """The densities of the case's order parameter. The two modules use the same names."""
    return tensor_densities if problem.landau else densities


def material_densities(laws: ModuleType, medium: Medium, has_field: bool) -> Iterator[tuple[str, Density]]:
    """The column and the density of each energy whose parameters are all constants of the material."""
    yield ELASTIC, laws.one_constant if medium.one_constant else laws.frank
    if not medium.are_equal("k22", "k24") or (laws is tensor_densities and not medium.twist_is_softest):
        yield ELASTIC, laws.saddle_splay
    if has_field:
        yield ELECTRIC, laws.dielectric
    if medium.has("e1", "e3"):
        yield ELECTRIC, laws.flexoelectric


def parameters_of(density: Density) -> list[str]:
    return [name for name in inspect.signature(density).parameters if name not in _FIELDS]


def expression_of(density: Density, parameters: Mapping[str, Parameter] | None = None) -> Expr:
    """The density in UFL's symbols. A parameter that is not among these is a scalar."""
    arguments = {name: symbol_of(name, (parameters or {}).get(name, 0.0)) for name in parameters_of(density)}
    fields = {name: symbol for name, symbol in _FIELDS.items() if name in inspect.signature(density).parameters}
    return density(**fields, **arguments)


def term_on(elements: Elements, column: str, density: Density, **parameters: Parameter) -> Term:
    """A density on these elements, with all of its parameters given."""
    expression = expression_of(density, parameters)
    return Term(column, expression, TENSOR if symbols.uses(expression, TENSOR) else DIRECTOR, elements, parameters)


class BulkTerms:
    """Makes the terms that are summed over the cell's volume.

    Args:
        space: Where the order lives.
        masses: Each owned site's share of the volume.
        medium: The material, in which a density's parameters are looked up.
    """

    def __init__(self, space: Space, masses: np.ndarray, medium: Medium) -> None:
        self._space, self._medium = space, medium
        self._comm = space.layout.comm
        self._at_sites = Elements.at_sites(np.arange(len(masses)), masses, space.points)

    def of_material(self, column: str, density: Density, **given: Parameter) -> Term:
        """A density in the liquid crystal. The parameters that are not `given` are the material's."""
        elements = self._elements_for(expression_of(density, given))
        with together(self._comm):
            constants = self._medium.at(elements.positions, (p for p in parameters_of(density) if p not in given))
        return term_on(elements, column, density, **constants, **given)

    def landau(self, coefficients: Landau) -> Term:
        """The order tensor's bulk energy."""
        constants = {name: getattr(coefficients, name) for name in parameters_of(tensor_densities.bulk)}
        return term_on(self._at_sites, BULK, tensor_densities.bulk, **constants)

    def magnetic(self, density: Density, field: VectorField) -> Term:
        def flux_density(time: float) -> np.ndarray:
            with together(self._comm):
                return field(self._at_sites.positions, time)

        varies = any(component.varies_in_time for component in field.components)
        return self.of_material(MAGNETIC, density, flux_density=flux_density if varies else flux_density(0))

    def insulators(self, permittivities: list[float]) -> list[Term]:
        """The one term of all dielectrics, if there are any. Their permittivities are in F/m."""
        if not permittivities:
            return []
        domain = self._space.domain
        by_cell = np.take(permittivities, domain.regions[domain.liquid :] - 1)
        return [term_on(self._space.dielectric_elements(), ELECTRIC, densities.insulator, permittivity=by_cell)]

    def users(self, name: str, density: Expr) -> Term:
        """A density from own_energy.py."""
        elements = self._elements_for(density)
        offered: dict[str, Any] = {"x": elements.positions, "t": lambda time: time}
        used = {key: value for key, value in offered.items() if symbols.uses(density, symbol_of(key, value))}
        return Term(f"{name}_energy", density, DIRECTOR, elements, used)

    def _elements_for(self, density: Expr) -> Elements:
        has_gradient = symbols.uses_gradient(density)
        if symbols.uses(density, ELECTRIC_FIELD):
            return self._space.field_elements(has_gradient)
        return self._space.elements if has_gradient else self._at_sites


def has_field(problem: Problem, own: Mapping[str, Expr]) -> bool:
    """Whether anything in the case can make an electric field. `own` are the user's densities."""
    return (
        bool(problem.electrodes or problem.imposed_field)
        or problem.medium.has("e1", "e3")
        or any(symbols.uses(density, ELECTRIC_FIELD) for density in own.values())
    )

"""The equation of a scalar potential on a mesh: the UFL form of physics/potential.py, and its residual."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from ufl.classes import Expr

from lcfem.case.fields import Field
from lcfem.case.problem import Problem
from lcfem.discretisation.electrodes import Electrodes
from lcfem.discretisation.elements import Gradients
from lcfem.discretisation.energies import BulkTerms
from lcfem.discretisation.fields import ORDER, FieldSpace
from lcfem.discretisation.free_energy import FreeEnergy
from lcfem.discretisation.functions import on_cells
from lcfem.discretisation.state import Configuration
from lcfem.discretisation.term import Term, symbol_of
from lcfem.kernels.forms import add_to_matrix, compile_form
from lcfem.mesh.domain import Domain
from lcfem.parallel import together
from lcfem.physics import symbols
from lcfem.physics.potential import bilinear_form, permittivity_tensor, source_form
from lcfem.profile import timed


class Permittivities(NamedTuple):
    """Typical values of a potential's coefficient."""

    #: That of the liquid crystal across the director, in F/m. The equation is divided by it.
    reference: float
    #: Over the reference: the liquid crystal's anisotropy, and each dielectric's permittivity.
    anisotropy: float
    of_dielectrics: list[float]
    #: Whether the anisotropy may be far from this in places.
    is_uncertain: bool
    #: Whether the anisotropy is so small that rounding of the field's energy would hide its work on the director.
    is_weak: bool


class Parts(NamedTuple):
    """The parts of the model from which an equation is made."""

    domain: Domain
    spaces: Mapping[str, FieldSpace]
    bulk: BulkTerms
    energy: FreeEnergy


class PotentialProblem:
    """r = A(d) φ − F = 0, which is Gauss's law over a reference permittivity.

    DOLFINx assembles the matrix A from the UFL form. The generated loops of the same densities apply it, and give the
    residual r. F holds the source, and the charge that a polarization or an imposed field binds.

    Args:
        name: That of the potential among the named fields.
        terms: Those that hold its field.
        parts: Those of the model.
        electrodes: Where the potential is given.
        problem, read: The case, and what reads the typical permittivities from it.
    """

    #: The free charge density over the reference permittivity, in V/m².
    source: Field | None = None
    #: False if a sheet conducts in one plane, which the mean coefficients of a grid's layers cannot stand for.
    is_layered = True

    def __init__(
        self,
        name: str,
        terms: list[Term],
        parts: Parts,
        electrodes: Electrodes,
        problem: Problem,
        read: Callable[[Problem], Permittivities],
    ) -> None:
        self.name, self.energy, self.electrodes = name, parts.energy.part(terms), electrodes
        #: Whether the terms are the free energy's own.
        self.is_of_free_energy = terms == parts.energy.terms_of(name)
        self.domain, self.nodes, self._read, self.permittivities = parts.domain, parts.domain.nodes, read, read(problem)
        self._space, self._order_space = parts.spaces[name].space, parts.spaces[ORDER]
        #: Whether a term may polarize the material without a field.
        self.is_polar = any(term.may_polarize for term in terms)
        self._load = (np.nan, np.zeros(0))
        #: What brings each coefficient of the form to a configuration.
        self._updates: list[Callable[[Configuration], object]] = []

    def assign(self, problem: Problem) -> None:
        """Take the typical permittivities of another problem, whose constants the terms have."""
        self.permittivities = self._read(problem)

    @timed("potential: residual")
    def residual(self, at: Configuration) -> np.ndarray:
        """r at the owned nodes. For a solved potential, it is the charge on the electrodes and zero elsewhere."""
        residual, _ = self.energy.by_potential(at, -1 / self.permittivities.reference)
        return residual - self.load(at.time) if self.source else residual

    def operator(self, at: Configuration) -> Callable[[np.ndarray], np.ndarray]:
        """The product with A(d), from a potential at the owned nodes to a charge there."""

        def charge(potential: np.ndarray) -> np.ndarray:
            alone = Configuration(at.order, {self.name: potential}, {}, at.time)
            return self.energy.by_potential(alone, -1 / self.permittivities.reference)[0]

        bound = charge(np.zeros(self.nodes.size)) if self.is_polar else 0.0
        return lambda potential: charge(self.nodes.extended(potential)) - bound

    def assemble(self, matrix: PETSc.Mat, at: Configuration, factor: float) -> None:
        """Add `factor` times A(d) to a matrix."""
        form, scale = self.form
        scale.value = factor / self.permittivities.reference
        for update in self._updates:
            update(at)
        add_to_matrix(matrix, form)

    @cached_property
    def form(self) -> tuple[fem.Form, fem.Constant]:
        """The compiled bilinear form, and a constant that multiplies it."""
        calculus, scale = self.domain.calculus, fem.Constant(self.domain.mesh, 1.0)
        order, values = self._order_space.function("director")
        self._updates.append(lambda at: np.copyto(values, at.order))
        media = [
            (
                scale * self._permittivity(term, order),
                calculus.dx_liquid if term.elements.order else calculus.dx_dielectrics,
            )
            for term in self.energy.terms
            if symbols.degree(term.density, symbols.FIELD) == 2
        ]
        return compile_form(self.domain.comm, bilinear_form(self._space, calculus, media)), scale

    def _permittivity(self, term: Term, order: fem.Function) -> Expr:
        """A term's permittivity tensor, with the order parameter and its constants as coefficients."""
        tensor, replacements = _tensor_of(term), {term.order: order}
        first_cell = 0 if term.elements.order else self.domain.liquid
        if term.elements.order and symbols.uses_gradient(tensor):  # a DG0 function has none of its own
            means = Gradients(term.elements.order, order.ufl_shape[0]).means
            gradient = on_cells(self.domain, "gradient", (3, *order.ufl_shape), range(self.domain.liquid))
            self._updates.append(lambda at: gradient.assign(means(at.order)))
            replacements[ufl.grad(term.order)] = gradient.function.T
        for name, value in term.values_at(0.0).items():
            if symbols.uses(tensor, symbol := symbol_of(name, value)):
                replacements[symbol] = self._coefficient(term, name, np.shape(value), first_cell)
        return ufl.replace(tensor, replacements)

    def _coefficient(self, term: Term, name: str, shape: tuple[int, ...], first_cell: int) -> Expr:
        """One of a term's parameters, as a constant or as a function with a value in each cell."""
        if not shape:
            constant = fem.Constant(self.domain.mesh, 0.0)
            self._updates.append(lambda at: np.copyto(constant.value, term.values_at(at.time)[name]))
            return constant
        by_cell = on_cells(self.domain, name, shape[1:], range(first_cell, first_cell + shape[0]))
        self._updates.append(lambda at: by_cell.assign(term.values_at(at.time)[name]))
        return by_cell.function

    def load(self, time: float) -> np.ndarray:
        """The source's part of F, ∫f v, at the owned nodes, with f taken at the cells' centres."""
        assert self.source is not None
        time = time if self.source.varies_in_time else 0.0
        if time != self._load[0]:
            assign, centres, form = self._source_form
            with together(self.domain.comm):
                assign(self.source(centres, time))
            fem.assemble_vector(load := np.zeros(self.nodes.size), form)
            self.nodes.accumulate(load)
            self._load = (time, load[: self.nodes.owned])
        return self._load[1]

    @cached_property
    def _source_form(self) -> tuple[Callable[[np.ndarray], object], np.ndarray, fem.Form]:
        source, domain = on_cells(self.domain, "source"), self.domain
        form = source_form(self._space, domain.calculus, source.function)
        return source.assign, domain.centres(), compile_form(domain.comm, form)


#: To differentiate a density takes a fifth of a small cell's set-up, and a sweep of the gap sets up many.
_TENSORS: dict[tuple[str, ...], Expr] = {}


def _tensor_of(term: Term) -> Expr:
    """The permittivity tensor of a term, in its symbols."""
    values = term.values_at(0.0)
    used = [term.order, symbols.FIELD, *(symbol_of(name, value) for name, value in values.items())]
    if (key := (symbols.signature(term.density, used), *values)) not in _TENSORS:
        _TENSORS[key] = permittivity_tensor(term.density, symbols.FIELD)
    return _TENSORS[key]

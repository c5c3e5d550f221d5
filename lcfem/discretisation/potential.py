"""Gauss's law, −div D + ρ = 0, as the derivative of the free energy by the potential."""

from collections.abc import Callable
from functools import cached_property

import basix
import numpy as np
import ufl
from dolfinx import fem
from ufl.classes import Expr

from lcfem.case.fields import Field
from lcfem.discretisation import functions
from lcfem.discretisation.electrodes import Electrodes
from lcfem.discretisation.free_energy import FreeEnergy
from lcfem.discretisation.state import NO_FIELD, Configuration
from lcfem.kernels.forms import compile_form
from lcfem.mesh.domain import Domain
from lcfem.parallel import together
from lcfem.profile import timed


class Electrostatics:
    """The potential's equation r = A(d) φ − F = 0, which is Gauss's law over a reference permittivity.

    F holds the source, and the charge that a polarization or an imposed field binds.

    Args:
        energy: The terms that hold the field. With none, the equation is not `active` and the potential is zero.
        permittivity: The reference, in F/m.
        electrodes: Where the potential is given.
        domain: The mesh.
        source: The free charge density over the reference permittivity, in V/m².
    """

    def __init__(
        self, energy: FreeEnergy, permittivity: float, electrodes: Electrodes, domain: Domain, source: Field | None
    ) -> None:
        self.energy = energy
        self.permittivity = permittivity
        self.electrodes = electrodes
        self.domain = domain
        self.nodes = domain.nodes
        self.source = source
        self.active = bool(energy.field_terms)
        self._load = (np.nan, np.zeros(0))

    @timed("potential: residual")
    def residual(self, at: Configuration) -> np.ndarray:
        """r at the owned nodes. For a solved potential, it is the charge on the electrodes and zero elsewhere."""
        residual, _ = self.energy.by_potential(at, -1 / self.permittivity)
        return residual - self.load(at.time) if self.source else residual

    def operator(self, at: Configuration) -> Callable[[np.ndarray], np.ndarray]:
        """The product with A(d), from a potential at the owned nodes to a charge there."""

        def charge(potential: np.ndarray) -> np.ndarray:
            return self.energy.by_potential(
                Configuration(at.order, potential, NO_FIELD, at.time), -1 / self.permittivity
            )[0]

        bound = charge(np.zeros(self.nodes.size)) if self.is_polar else 0.0
        return lambda potential: charge(self.nodes.extended(potential)) - bound

    @property
    def is_polar(self) -> bool:
        """Whether a term may polarize the material without a field."""
        return any(term.may_polarize for term in self.energy.field_terms)

    def relative_permittivity(self, at: Configuration) -> np.ndarray:
        """The permittivity tensor of each cell over the reference, as [cell, 3, 3]."""
        tensors = np.zeros((len(self.domain.cells), 3, 3))
        for term in self.energy.field_terms:
            term.add_permittivity(at, tensors if term.elements.order else tensors[self.domain.liquid :])
        tensors /= self.permittivity
        return tensors

    @cached_property
    def potential_function(self) -> functions.LinkedFunction:
        return functions.on_nodes(self.domain, "potential")

    def bilinear_form(self) -> tuple[fem.Form, functions.LinkedFunction]:
        """The form ∫∇v·ε∇u of A, by the stencil's own quadrature rule; and its function ε, a tensor by cell."""
        domain = self.domain
        permittivity = functions.on_cells(domain, "permittivity", (domain.dim, domain.dim))
        cell = domain.mesh.basix_cell()
        points = basix.geometry(cell)[list(domain.stencil.at)]
        weights = np.full(len(points), basix.cell.volume(cell) / len(points))
        rule = {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}
        space = self.potential_function.function.function_space
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        integrand: Expr = ufl.dot(ufl.grad(v), permittivity.function * ufl.grad(u))
        return compile_form(domain.comm, integrand * ufl.dx(metadata=rule)), permittivity

    def load(self, time: float) -> np.ndarray:
        """The source's part of F, ∫f v, at the owned nodes, with f taken at the cells' centres."""
        assert self.source is not None
        time = time if self.source.varies_in_time else 0.0
        if time != self._load[0]:
            source, centres, form = self._source_form
            with together(self.domain.comm):
                source.assign(self.source(centres, time))
            potential = self.potential_function
            by_dof = np.zeros(len(potential.function.x.array))
            fem.assemble_vector(by_dof, form)
            self._load = (time, self.nodes.summed(potential.rows, by_dof[potential.dofs]))
        return self._load[1]

    @cached_property
    def _source_form(self) -> tuple[functions.LinkedFunction, np.ndarray, fem.Form]:
        source = functions.on_cells(self.domain, "source")
        v = ufl.TestFunction(self.potential_function.function.function_space)
        return source, self.domain.centres(), compile_form(self.domain.comm, source.function * v * ufl.dx)

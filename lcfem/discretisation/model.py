"""Puts together the discrete model of a case: its named fields, its free energy and its potentials' equations."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from ufl.classes import Expr

from lcfem.case.materials import ELASTIC
from lcfem.case.problem import Problem
from lcfem.discretisation import energies
from lcfem.discretisation.anchoring import Anchors, anchored_facets
from lcfem.discretisation.carrier import AveragedDrive, waves_in
from lcfem.discretisation.charge_balance import transport_of
from lcfem.discretisation.conduction import Conduction
from lcfem.discretisation.director import Director
from lcfem.discretisation.electrodes import Electrodes
from lcfem.discretisation.elements import Gradients
from lcfem.discretisation.energies import Density
from lcfem.discretisation.field_equations import electrostatics, magnetostatics, small_signal, terms_in_dielectrics
from lcfem.discretisation.fields import (
    ELECTRIC_POTENTIAL,
    FIELDS,
    MAGNETIC_POTENTIAL,
    FieldSpace,
    NamedField,
    phasor_fields,
    transport_fields,
)
from lcfem.discretisation.free_energy import FreeEnergy
from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.potential import Parts
from lcfem.discretisation.spaces import CellSpace, Space, VertexSpace
from lcfem.discretisation.tensor import OrderTensor
from lcfem.discretisation.term import Parameter, Term
from lcfem.errors import InputError
from lcfem.mesh.box import Box
from lcfem.mesh.domain import Domain, Facets
from lcfem.mesh.simplex import Simplices
from lcfem.parallel import largest, together, total, warn
from lcfem.physics import elastic, landau, magnetic, symbols
from lcfem.physics.own_energy import users_density


class Scales(NamedTuple):
    """The sizes in which a cell's tolerances are measured, in SI."""

    #: The cell gap, and the liquid crystal's volume.
    length: float
    volume: float
    #: k / gap², the energy density of a distortion on that scale. k is the largest constant, up to 10 times the least.
    energy_density: float
    #: The means of the material's inertia and damping.
    inertia: float
    damping: float


class Model:
    """This rank's part of a case's physics. The solvers are handed the parts that they use.

    Attributes:
        domain, space: The mesh, and the sites on it that carry the order.
        anchors: What holds the director at the walls.
        order: The order parameter.
        gradients: Measures of its gradient.
        fields, spaces: The case's named fields, and the function space of each.
        energy: The free energy.
        potentials: The equation of each potential that has a field, by its name.
        signal: The electric one for the second pair of permittivities, if there is such a pair.
        conduction: The conduction matrix, if the cell conducts and has an electric field.
        carrier: The phasors of an averaged AC drive, if the case has one. They take the electric potential's place.
        transport: What moves free charges in time, if anything does.
    """

    def __init__(self, problem: Problem, domain: Box | Simplices) -> None:
        self.domain, self._problem = domain, problem
        _check_imposed_field(problem, domain)
        self._own = {name: users_density(name, function) for name, function in problem.case.energies.items()}
        self._densities = list(energies.material_densities(problem, self._own))
        facets = anchored_facets(problem.anchoring, domain)
        self.space = _space(problem, domain, facets, [density for _, density in self._densities], self._own)
        self.anchors = Anchors(problem.anchoring, self.space, facets, energies.order_of(problem))
        self.order = self._order_parameter()
        self.scales = self._scales()
        self.gradients = Gradients(self.space.sampling, self.order.components)
        waves = waves_in(problem)
        self.fields = [field for field in FIELDS if field.is_in(problem)] + phasor_fields(len(waves))
        self.fields += transport_fields(problem)
        self.spaces = {field.name: self._function_space(field) for field in self.fields}

        self._bulk = energies.BulkTerms(self.space, self.order.mass, problem)
        self.energy = FreeEnergy(self._terms(), self.space.layout, domain.nodes)
        self.electrodes = Electrodes(problem.electrodes, domain, problem.material.charge_factor, problem.end)
        parts = Parts(domain, self.spaces, self._bulk, self.energy)
        equations = (electrostatics(problem, parts, self.electrodes), magnetostatics(problem, parts))
        self.potentials = {one.name: one for one in equations if one}
        self.signal = small_signal(problem, parts, self.electrodes)
        conducts = problem.conducts and (ELECTRIC_POTENTIAL in self.potentials or waves)
        self.conduction = Conduction(problem, parts, self.electrodes) if conducts else None
        self.carrier = AveragedDrive(problem, waves, parts, self.electrodes, self.conduction) if waves else None
        self.energy = self.carrier.energy if self.carrier else self.energy
        gauss = self.potentials.get(ELECTRIC_POTENTIAL) if problem.moves_charge else None
        self.transport = transport_of(problem, parts, gauss, self.conduction) if gauss else None

    def can_assign(self, problem: Problem) -> bool:
        """Whether `assign` can take a problem's material: it has the same densities, and uniform constants in SI."""
        is_plain = all(one.medium.is_uniform and one.material.charge_factor != 1 for one in (problem, self._problem))
        is_plain = is_plain and problem.landau == self._problem.landau and problem.conducts == self._problem.conducts
        is_plain = is_plain and not self.transport  # its free charges are measured in the old permittivity
        return is_plain and list(energies.material_densities(problem, self._own)) == self._densities

    def assign(self, problem: Problem) -> None:
        """Take the drive and the constants of a problem that is otherwise the same. Nothing is built again."""
        self._problem = problem
        self._bulk.assign(problem)
        self.scales = self._scales()
        for term in self._ties:
            term.assign({"k22": self.scales.energy_density * self.scales.length**2})
        for equation in filter(None, (*self.potentials.values(), self.signal, self.conduction, self.carrier)):
            equation.assign(problem)
        self.electrodes.connect(problem.electrodes, problem.material.charge_factor, problem.end)
        if magnetostatic := self.potentials.get(MAGNETIC_POTENTIAL):
            magnetostatic.electrodes.connect(problem.poles, magnetostatic.permittivities.reference, problem.end)

    @cached_property
    def stiffness(self) -> list[Term]:
        """Terms whose stiffness stands in for that of the free energy in a preconditioner.

        Beyond 1D one mean constant does better than three: its matrix has a third of the entries, and ages more slowly.
        """
        if self.domain.dim == 1:
            return [term for term in self.energy.terms if term.has_gradient and not term.potential]

        def mean_constant(problem: Problem, points: np.ndarray) -> dict[str, Parameter]:
            k11, k22, k33 = problem.medium.at(points, ELASTIC).values()
            return {"k22": (k11 * k22 * k33) ** (1 / 3)}

        return [self._bulk.in_liquid(energies.ELASTIC, elastic.one_constant, mean_constant), *self._ties]

    @cached_property
    def _ties(self) -> list[Term]:
        """The energy that steadies the sites on a box grid's free walls, if any need it."""
        if not isinstance(self.space, CellSpace) or not total(self.domain.comm, len(self.space.ties.volumes)):
            return []
        constant, order = {"k22": self.scales.energy_density * self.scales.length**2}, energies.order_of(self._problem)
        return [energies.term_on(self.space.ties, energies.ELASTIC, elastic.one_constant, order, constant)]

    def _function_space(self, field: NamedField) -> FieldSpace:
        domain, shape = self.domain, (self.order.components,) if field.shape is None else field.shape
        if field.on_sites:
            return FieldSpace(domain, self.space.layout, self.space.cell_sites, shape)
        return FieldSpace(domain, domain.nodes, domain.vertex_nodes[domain.cells], shape)

    def _at_sites(self, *names: str) -> list[np.ndarray]:
        """These constants of the material, at each owned site."""
        with together(self.domain.comm):
            found = self._problem.medium.at(self.space.points, names)
        return [np.broadcast_to(value, len(self.space.points)).astype(float) for value in found.values()]

    def _order_parameter(self) -> OrderParameter:
        layout, anchors, (inertia, damping) = self.space.layout, self.anchors, self._at_sites("inertia", "damping")
        masses = self.space.masses(movable=anchors.freedom > 0)
        if self._problem.timing and total(layout.comm, (inertia + damping == 0).sum()):
            raise InputError("material.damping: it and material.inertia are both zero somewhere in the cell")
        if tensor := self._problem.landau:
            return OrderTensor(layout, masses, damping, anchors.freedom, anchors.normals, tensor.equilibrium_order)
        return Director(layout, masses, inertia, damping, anchors.freedom, anchors.normals)

    def _scales(self) -> Scales:
        comm, order, problem, gap = self.domain.comm, self.order, self._problem, self.domain.gap()
        volume = float(total(comm, order.mass.sum()))
        inertia, damping = (
            float(total(comm, order.mass @ getattr(order, name))) / volume
            if problem.medium.varies(name)
            else getattr(problem.material, name)
            for name in ("inertia", "damping")
        )
        k11, k22, k33 = self._at_sites(*ELASTIC)
        if self.domain.dim > 1 and largest(comm, (k11 < k22 / 2).any()):
            warn(comm, "material.k11 is below k22 / 2: the energy may then have no lower bound at free or weak walls")
        extremes = largest(comm, [np.max([k11, k22, k33], initial=0), -np.min([k11, k22, k33], initial=np.inf)])
        return Scales(gap, volume, float(min(extremes[0], -10 * extremes[1])) / gap**2, inertia, damping)

    def _terms(self) -> list[Term]:
        problem, bulk = self._problem, self._bulk
        terms = [bulk.in_liquid(column, density) for column, density in self._densities]
        if tensor := problem.landau:
            coefficients = {name: getattr(tensor, name) for name in ("a", "b", "c", "equilibrium_order")}
            terms.append(bulk.in_liquid(energies.BULK, landau.bulk, lambda *_: coefficients))
        terms += self.anchors.terms + self._ties
        if problem.magnetic:
            terms.append(bulk.in_liquid(energies.MAGNETIC, magnetic.imposed_field, self._flux_density))
        terms += [bulk.users(name, density) for name, density in self._own.items()]
        return terms + terms_in_dielectrics(bulk, {term.potential for term in terms})

    def _flux_density(self, problem: Problem, points: np.ndarray) -> dict[str, Parameter]:
        field = problem.magnetic
        assert field is not None

        def at(time: float) -> np.ndarray:
            with together(self.domain.comm):
                return field(points, time)

        return {"flux_density": at if any(one.varies_in_time for one in field.components) else field(points, 0.0)}


def _check_imposed_field(problem: Problem, domain: Domain) -> None:
    """A uniform field along an axis with two ends would be screened by them, or fight their electrodes."""
    if problem.imposed_field is None:
        return
    for axis in sorted(set(domain.axes) - _periodic_axes(domain)):
        with together(domain.comm):
            if not problem.imposed_field.components[axis].is_always_zero():
                raise InputError(
                    f"potential.field: it has a component along {'xyz'[axis]}, and that axis of the mesh is not "
                    "periodic. Make the field there with electrodes"
                )


def _periodic_axes(domain: Domain) -> set[int]:
    """The axes along which some vertices are copies of others."""
    shifts = np.abs(domain.points - domain.node_points[domain.vertex_nodes]).max(axis=0, initial=0)
    return {axis for axis, shift in enumerate(largest(domain.comm, shifts)) if shift > 1e3 * domain.slack(axis)}


def _space(
    problem: Problem, domain: Domain, anchored: list[Facets], chosen: list[Density], own: Mapping[str, Expr]
) -> Space:
    """Where the director lives. On a box grid, the anchored walls have sites of their own.

    With the one-constant energy alone, a free wall has no normal gradient. Otherwise a site on it finds what that is.
    """
    if isinstance(domain, Simplices):
        return VertexSpace(domain)
    assert isinstance(domain, Box)
    order = energies.order_of(problem)
    others = [energies.expression_of(density, order, {}) for density in chosen if density is not elastic.one_constant]
    walls = domain.boundary_faces(liquid=True) & any(map(symbols.uses_gradient, (*others, *own.values())))
    free = walls.copy()
    for facets in anchored:
        walls[facets], free[facets] = True, False
    return CellSpace(domain, walls, free)

"""Puts together the discrete model of a case: its space, its order parameter, its free energy and Gauss's law."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from ufl.classes import Expr

from lcfem.case.materials import ELASTIC, SIGNAL_PAIR
from lcfem.case.problem import Problem
from lcfem.case.units import VACUUM_PERMITTIVITY
from lcfem.discretisation import energies
from lcfem.discretisation.anchoring import Anchors, anchored_facets
from lcfem.discretisation.director import Director
from lcfem.discretisation.electrodes import ORIGIN, Electrodes
from lcfem.discretisation.elements import Gradients
from lcfem.discretisation.free_energy import FreeEnergy
from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.potential import Electrostatics
from lcfem.discretisation.spaces import CellSpace, Space, VertexSpace
from lcfem.discretisation.tensor import OrderTensor
from lcfem.discretisation.term import Term
from lcfem.errors import InputError
from lcfem.mesh.box import Box
from lcfem.mesh.domain import Domain, Facets
from lcfem.mesh.simplex import Simplices
from lcfem.parallel import largest, together, total, warn
from lcfem.physics import densities, symbols, tensor_densities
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
        energy: The free energy.
        electrostatics: Gauss's law. `signal` is that for the second pair of permittivities, if there is one.
    """

    def __init__(self, problem: Problem, domain: Box | Simplices) -> None:
        self.domain = domain
        self._problem = problem
        self._laws = laws = energies.densities_of(problem)
        _check_imposed_field(problem, domain)
        own = {name: users_density(name, function) for name, function in problem.case.energies.items()}
        chosen = list(energies.material_densities(laws, problem.medium, energies.has_field(problem, own)))
        facets = anchored_facets(problem.anchoring, domain)
        self.space = _space(domain, facets, [density for _, density in chosen], own)
        self.anchors = Anchors(problem.anchoring, self.space, facets, laws.anchoring)
        self.order, self.scales = self._order_and_scales()
        self.gradients = Gradients(self.space.sampling, self.order.components)

        self.bulk = energies.BulkTerms(self.space, self.order.mass, problem.medium)
        terms = [self.bulk.of_material(column, density) for column, density in chosen]
        terms += [self.bulk.landau(problem.landau)] if problem.landau else []
        terms += self.anchors.terms + self._ties
        terms += [self.bulk.magnetic(laws.magnetic, problem.magnetic)] if problem.magnetic else []
        terms += [self.bulk.users(name, density) for name, density in own.items()]
        if any(term.has_field for term in terms):
            terms += self._insulators(problem.material.permittivity)
        self.energy = FreeEnergy(terms, self.space.layout, domain.nodes)

        end = problem.timing.end if problem.timing else 0.0
        self.electrodes = Electrodes(problem.electrodes, domain, problem.material.charge_factor, end)
        self.electrostatics = self._electrostatics([density for _, density in chosen], own)
        self.signal = self._signal() if problem.medium.has(*SIGNAL_PAIR) and problem.electrodes else None

    @cached_property
    def stiffness(self) -> list[Term]:
        """Terms whose stiffness stands in for that of the free energy in a preconditioner.

        Beyond 1D one mean constant does better than three: its matrix has a third of the entries, and ages more slowly.
        """
        if self.domain.dim == 1:
            return [term for term in self.energy.terms if term.has_gradient and not term.has_field]
        with together(self.domain.comm):
            k11, k22, k33 = self._problem.medium.at(self.space.elements.positions, ELASTIC).values()
        mean = (k11 * k22 * k33) ** (1 / 3)
        return [self.bulk.of_material(energies.ELASTIC, self._laws.one_constant, k22=mean), *self._ties]

    @cached_property
    def _ties(self) -> list[Term]:
        """The energy that steadies the sites on a box grid's free walls, if any need it."""
        if not isinstance(self.space, CellSpace) or not total(self.domain.comm, len(self.space.ties.volumes)):
            return []
        k = self.scales.energy_density * self.scales.length**2
        return [energies.term_on(self.space.ties, energies.ELASTIC, self._laws.one_constant, k22=k)]

    def _order_and_scales(self) -> tuple[OrderParameter, Scales]:
        space, comm, anchors = self.space, self.domain.comm, self.anchors
        masses = space.masses(movable=anchors.freedom > 0)
        with together(comm):
            found = self._problem.medium.at(space.points, ("inertia", "damping", *ELASTIC))
            constants = {name: np.broadcast_to(value, masses.shape).astype(float) for name, value in found.items()}
            if self._problem.timing and not (constants["inertia"] + constants["damping"]).all():
                raise InputError("material.damping: it and material.inertia are both zero somewhere in the cell")
        walls = (anchors.freedom, anchors.normals)
        order: OrderParameter
        if landau := self._problem.landau:
            order = OrderTensor(space.layout, masses, constants["damping"], *walls, landau.equilibrium_order)
        else:
            order = Director(space.layout, masses, constants["inertia"], constants["damping"], *walls)

        volume = float(total(comm, masses.sum()))
        inertia, damping = (
            float(total(comm, masses @ constants[name])) / volume if np.ndim(found[name]) else found[name]
            for name in ("inertia", "damping")
        )
        stiffest = float(largest(comm, max(constants[name].max(initial=0) for name in ELASTIC)))
        softest = -float(largest(comm, -min(constants[name].min(initial=np.inf) for name in ELASTIC)))
        if self.domain.dim > 1 and largest(comm, (constants["k11"] < constants["k22"] / 2).any()):
            warn(comm, "material.k11 is below k22 / 2: the energy may then have no lower bound at free or weak walls")
        gap = self.domain.gap()
        return order, Scales(gap, volume, min(stiffest, 10 * softest) / gap**2, inertia, damping)

    def _insulators(self, reference: float) -> list[Term]:
        return self.bulk.insulators([reference * one.permittivity for one in self._problem.dielectrics.values()])

    def _electrostatics(self, chosen: list[energies.Density], own: Mapping[str, Expr]) -> Electrostatics:
        problem, material = self._problem, self._problem.material
        terms, reference = self.energy.field_terms, material.permittivity
        if terms and (reference <= 0 or not problem.medium.has_permittivities):
            self._refuse_other_couplings(chosen, own)
        if terms and not reference:  # the paper's ε₁ or ε₂ is zero, and the potential's equation stands on its own
            own_law = self.bulk.of_material(
                energies.ELECTRIC, self._laws.dielectric, permittivity=1.0, anisotropy=material.eps2
            )
            terms = [own_law, *self._insulators(1.0)]
        return Electrostatics(self.energy.part(terms), reference or 1.0, self.electrodes, self.domain, problem.source)

    def _refuse_other_couplings(self, chosen: list[energies.Density], own: Mapping[str, Expr]) -> None:
        """A coupling besides the dielectric one needs a positive permittivity against which to weigh its charge."""
        keys = [f"energies.{name}" for name, density in own.items() if symbols.uses(density, symbols.ELECTRIC_FIELD)]
        keys += ["material.e1"] * (self._laws.flexoelectric in chosen)
        if keys:
            raise InputError(
                f"{keys[0]}: a coupling to the field needs eps_parallel and eps_perpendicular, "
                "or an eps1 and eps2 whose ratio is positive"
            )

    def _signal(self) -> Electrostatics:
        """Gauss's law for a signal that is too small and fast to move the director or to polarize it."""
        problem, reference = self._problem, self._problem.material.permittivity
        with together(self.domain.comm):
            along, across = problem.medium.at(self.space.elements.positions, SIGNAL_PAIR).values()
        crystal = self.bulk.of_material(
            energies.ELECTRIC,
            self._laws.dielectric,
            permittivity=VACUUM_PERMITTIVITY * across,
            anisotropy=VACUUM_PERMITTIVITY * (along - across),
        )
        insulators = self.bulk.insulators([reference * one.signal_permittivity for one in problem.dielectrics.values()])
        return Electrostatics(self.energy.part([crystal, *insulators]), reference, self.electrodes, self.domain, None)


def _check_imposed_field(problem: Problem, domain: Domain) -> None:
    """A uniform field along an axis with two ends would be screened by them, or fight their electrodes."""
    if problem.imposed_field is None:
        return
    for axis in sorted(set(domain.axes) - _periodic_axes(domain)):
        component = problem.imposed_field.components[axis]
        with together(domain.comm):
            if component.varies_in_time or component(ORIGIN).any():
                raise InputError(
                    f"potential.field: it has a component along {'xyz'[axis]}, and that axis of the mesh is not "
                    "periodic. Make the field there with electrodes"
                )


def _periodic_axes(domain: Domain) -> set[int]:
    """The axes along which some vertices are copies of others."""
    shifts = np.abs(domain.points - domain.node_points[domain.vertex_nodes]).max(axis=0, initial=0)
    return {axis for axis, shift in enumerate(largest(domain.comm, shifts)) if shift > 1e3 * domain.slack(axis)}


def _space(domain: Domain, anchored: list[Facets], chosen: list[energies.Density], own: Mapping[str, Expr]) -> Space:
    """Where the director lives. On a box grid, the anchored walls have sites of their own.

    With the one-constant energy alone, a free wall has no normal gradient. Otherwise a site on it finds what that is.
    """
    if isinstance(domain, Simplices):
        return VertexSpace(domain)
    assert isinstance(domain, Box)
    plain = (densities.one_constant, tensor_densities.one_constant)
    others = [energies.expression_of(density) for density in chosen if density not in plain]
    walls = domain.boundary_faces(liquid=True) & any(map(symbols.uses_gradient, (*others, *own.values())))
    free = walls.copy()
    for facets in anchored:
        walls[facets], free[facets] = True, False
    return CellSpace(domain, walls, free)

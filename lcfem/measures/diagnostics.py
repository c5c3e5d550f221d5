"""The measurements of a state: its probes, charges, transmission and health."""

import math
from itertools import combinations

import numpy as np
from mpi4py import MPI

from lcfem.case.problem import Problem
from lcfem.discretisation.electrodes import Electrodes
from lcfem.discretisation.elements import Gradients
from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.spaces import Space
from lcfem.discretisation.state import State
from lcfem.discretisation.tensor import OrderTensor
from lcfem.errors import InputError
from lcfem.kernels.arrays import dots, normalised
from lcfem.measures.defect_cores import CoreWatch
from lcfem.optics.biaxial import projectors
from lcfem.optics.transmission import Transmission
from lcfem.parallel import total, totals, warn

#: Neighbouring directors that are more degrees apart than this are not resolved.
RESOLVED = 60
#: A unit vector tells which way an axis points if the cosine between them is at least this.
TELLS_THE_SIDE = 0.5


class _Probe:
    """A point at which the director and the potential are read. On a face between cells, it takes their mean."""

    def __init__(self, space: Space, name: str, given: dict[int, float]) -> None:
        domain = space.domain
        if missing := [axis for axis in domain.axes if axis not in given]:
            raise InputError(f"probes.{name}.{'xyz'[missing[0]]}: it is missing, and the mesh has this axis")
        cells, weights = domain.locate(np.array([given[axis] if axis in domain.axes else 0 for axis in range(3)]))
        if not (count := total(domain.comm, len(cells))):
            place = ", ".join(f"{'xyz'[axis]} = {given[axis]:.6g}" for axis in domain.axes)
            raise InputError(f"probes.{name}: {place} is outside the mesh, which spans {domain.extent()}")
        self._nodes = domain.vertex_nodes[domain.cells[cells]].ravel()
        self._node_weights = weights.ravel() / count
        liquid = cells < domain.liquid
        self.liquid_cells = int(total(domain.comm, liquid.sum()))
        self._sites = space.sampling.items[cells[liquid]].ravel()
        self._site_weights = space.interpolation(cells[liquid], weights[liquid]).ravel()

    def part(self, director: np.ndarray, potential: np.ndarray) -> list[float]:
        """This rank's part of the director's three components, up to a factor, and of the potential."""
        return [*self.of_sites(director), float(self.of_nodes(potential))]

    def of_sites(self, values: np.ndarray) -> np.ndarray:
        """This rank's part of a field by site, times the number of liquid-crystal cells that hold the point."""
        return self._site_weights @ values[self._sites]

    def of_nodes(self, values: np.ndarray) -> np.ndarray:
        """This rank's part of a field by node."""
        return self._node_weights @ values[self._nodes]


def _axis_and_order(
    order: OrderTensor, probe: _Probe, state: State, near: tuple[float, float, float]
) -> tuple[list[float], float]:
    """The axis of the tensor at a probe, and its largest eigenvalue.

    The axis is on the side of the vector `near` it. Between sites whose axes point opposite ways, that vector tells
    nothing, and the axis's largest component is positive.
    """
    if not probe.liquid_cells:
        return [0.0, 0.0, 0.0], math.nan
    tensor = total(order.layout.comm, probe.of_sites(state.order))[None] / probe.liquid_cells
    side = normalised(np.array([near if any(near) else (1.0, 0.0, 0.0)]))
    axis = order.axes(tensor, side)
    if np.vdot(axis, side) < TELLS_THE_SIDE:
        axis *= np.sign(axis[0, np.abs(axis).argmax()])
    return axis[0].tolist(), float(order.scalar_order(tensor, axis)[0])


class Diagnostics:
    """The columns of diagnostics.csv that are read off one state."""

    def __init__(
        self, problem: Problem, space: Space, order: OrderParameter, gradients: Gradients, electrodes: Electrodes
    ) -> None:
        self._space, self._order, self._gradients, self._electrodes = space, order, gradients, electrodes
        self._comm = space.layout.comm
        self._charge_factor = problem.material.charge_factor
        self._has_imposed_field = problem.imposed_field is not None
        self._probes = {name: _Probe(space, name, point) for name, point in problem.probes.items()}
        self._transmission = problem.light and Transmission(space.domain, space.cell_sites, problem.light)
        self._warned = False
        self._cores = CoreWatch(space, problem.landau) if problem.landau else None

    def health(self, state: State, is_passing: bool = False) -> dict[str, float]:
        """The length defect and the steepest gradient. The first state that is not resolved gets a warning.

        A tensor that `is_passing`, on the way to an equilibrium, may overshoot, and is not judged.
        """
        local = [*self._gradients.extremes(state.order), self._order.constraint_defect(state.order)]
        steepest, widest, norm_defect = totals(self._comm, local, MPI.MAX)
        angle = math.degrees(2 * math.asin(min(math.sqrt(widest) / 2, 1)))
        when = f"at t = {state.time:.6g}, " if state.time else ""
        if self._cores and not is_passing:
            self._cores.look_at(state.order, math.sqrt(widest), when)
        if not self._cores and angle > RESOLVED and not self._warned:
            self._warned = True
            warn(
                self._comm,
                f"{when}neighbouring directors near {self._roughest_place(state.order)} differ by {angle:.0f} "
                "degrees: the grid does not resolve them. If a finer one does not help, there is a defect. A director "
                "model misses the core of any defect, and cannot represent half-integer ones at all. An [order] "
                "table selects the order tensor, which can: see docs/defects.md",
            )
        return {"norm_defect": norm_defect, "max_gradient": math.sqrt(steepest)}

    def _roughest_place(self, d: np.ndarray) -> str:
        space = self._space
        sites, positions = space.sampling.items, space.elements.positions
        values = range(sites.shape[1])
        pairs = [(0, k) for k in values[1:]] if space.on_cells else combinations(values, 2)
        cosines = np.min([dots(d[sites[:, a]], d[sites[:, b]]) for a, b in pairs], axis=0).round(9)
        own = [(cosines[k], *positions[k]) for k in np.flatnonzero(cosines == cosines.min(initial=1))[:1]]
        _, *place = min(self._comm.allreduce(own))
        return ", ".join(f"{'xyz'[axis]} = {place[axis]:.3g}" for axis in space.domain.axes)

    def readings(self, state: State) -> dict[str, float]:
        """The columns of the probes, the electrodes, the imposed field and the light."""
        electrodes, director = self._electrodes, self._order.optic_axis(state.order)
        parts = [value for probe in self._probes.values() for value in probe.part(director, state.potential)]
        for name in electrodes.terminals:
            parts += [electrodes.charge(name, state.charge), electrodes.voltage(name, state.potential)]
        sums = map(float, totals(self._comm, parts))

        row: dict[str, float] = {}
        for name, probe in self._probes.items():
            x, y, z, potential = (next(sums) for _ in range(4))
            is_liquid, scalar_order = x or y or z, {}
            if isinstance(self._order, OrderTensor):
                is_liquid = probe.liquid_cells
                (x, y, z), scalar_order[f"{name}_order"] = _axis_and_order(self._order, probe, state, (x, y, z))
            row[f"{name}_tilt"] = math.degrees(math.atan2(z, math.hypot(x, y))) if is_liquid else math.nan
            row[f"{name}_twist"] = math.degrees(math.atan2(y, x)) if is_liquid else math.nan
            row[f"{name}_potential"] = potential
            row |= scalar_order
        for name, (conductor, *_) in electrodes.terminals.items():
            row[f"{name}_charge"], voltage = self._charge_factor * next(sums), next(sums)
            if not (conductor.voltage and conductor.voltage.axes):
                row[f"{name}_voltage"] = voltage
            if conductor.may_float:
                row[f"{name}_connected"] = float(name not in state.forcing.held_charges)
        for name, probe in self._probes.items() if "velocity" in state.fields else ():
            velocity = total(self._comm, probe.of_nodes(state.fields["velocity"])).tolist()
            row |= {f"{name}_velocity_{axis}": value for axis, value in zip("xyz", velocity, strict=True)}
        if self._has_imposed_field:
            row |= dict(zip(("field_x", "field_y", "field_z"), state.forcing.imposed_field.tolist(), strict=True))
        return row | self._light(state, director)

    def _light(self, state: State, director: np.ndarray) -> dict[str, float]:
        order = self._order
        if not self._transmission:
            return {}
        if isinstance(order, OrderTensor):
            return self._transmission.columns(
                director, projectors(order.q_tensors(state.order), order.equilibrium_order)
            )
        return self._transmission.columns(director)

"""The measurements of a state: its probes, charges, transmission and health."""

import math
from collections.abc import Mapping

import numpy as np
from mpi4py import MPI

from lcfem.case.problem import Problem
from lcfem.case.wording import shown
from lcfem.discretisation.fields import ELECTRIC_POTENTIAL, MAGNETIC_POTENTIAL, POTENTIALS, ion_field
from lcfem.discretisation.ions import Ions
from lcfem.discretisation.model import Model
from lcfem.discretisation.spaces import Space
from lcfem.discretisation.state import State
from lcfem.errors import InputError
from lcfem.measures.averaged_drive import CarrierColumns
from lcfem.measures.defect_cores import CoreWatch
from lcfem.measures.smoothness import SmoothnessWatch
from lcfem.optics.transmission import Transmission
from lcfem.parallel import largest, total, totals, warn
from lcfem.solvers.potential.capacitance import ByElectrode

#: A layer of ions is not resolved if their density changes by this factor from one node to the next.
STEEP_LAYER = 5


class _Probe:
    """A point at which the director and the potential are read. On a face between cells, it takes their mean."""

    def __init__(self, space: Space, name: str, given: dict[int, float]) -> None:
        domain = space.domain
        if missing := [axis for axis in domain.axes if axis not in given]:
            raise InputError(
                f"probes.{name}.{domain.axis_names[missing[0]]}: it is missing, and the mesh has this axis"
            )
        cells, weights = domain.locate(np.array([given[axis] if axis in domain.axes else 0 for axis in range(3)]))
        if not (count := total(domain.comm, len(cells))):
            place = domain.place(given, digits=6)
            raise InputError(f"probes.{name}: {place} is outside the mesh, which spans {domain.extent()}")
        self._nodes = domain.vertex_nodes[domain.cells[cells]].ravel()
        self._node_weights = weights.ravel() / count
        liquid = cells < domain.liquid
        self.liquid_cells = int(total(domain.comm, liquid.sum()))
        self._sites = space.sampling.items[cells[liquid]].ravel()
        self._site_weights = space.interpolation(cells[liquid], weights[liquid]).ravel()

    def of_sites(self, values: np.ndarray) -> np.ndarray:
        """This rank's part of a field by site, times the number of liquid-crystal cells that hold the point."""
        return self._site_weights @ values[self._sites]

    def of_nodes(self, values: np.ndarray) -> np.ndarray:
        """This rank's part of a field by node."""
        return self._node_weights @ values[self._nodes]


class Diagnostics:
    """The columns of diagnostics.csv that are read off one state."""

    def __init__(self, problem: Problem, model: Model) -> None:
        self._problem, self._model, self._comm, space = problem, model, model.domain.comm, model.space
        self._probes = {name: _Probe(space, name, point) for name, point in problem.probes.items()}
        self._transmission = problem.light and Transmission(
            space.domain, space.cell_sites, problem.light, problem.symmetry
        )
        #: What judges whether the grid resolves the order parameter.
        self.watch = CoreWatch(space, problem.landau) if problem.landau else SmoothnessWatch(space)
        self._watched_ions = model.transport.ions if model.transport else None
        self.carrier = CarrierColumns(model) if model.carrier else None

    def health(self, state: State, is_passing: bool = False) -> dict[str, float]:
        """The length defect and the steepest gradient. The first state that is not resolved gets a warning.

        A state `is_passing` if it lies on the way to an equilibrium.
        """
        local = [*self._model.gradients.extremes(state.order), self._model.order.constraint_defect(state.order)]
        steepest, widest, norm_defect = totals(self._comm, local, MPI.MAX)
        if self.watch.judges_passing_states or not is_passing:
            when = f"at t = {shown(state.time, 's', self._model.domain.in_si)}, " if state.time else ""
            self.watch.look_at(state.order, math.sqrt(widest), when)
        if self._watched_ions and not is_passing:
            self._look_at_ions(self._watched_ions, state)
        return {"norm_defect": norm_defect, "max_gradient": math.sqrt(steepest)}

    def _look_at_ions(self, ions: Ions, state: State) -> None:
        if largest(self._comm, ions.steepest_layer(state.fields)) > STEEP_LAYER:
            self._watched_ions = None
            warn(
                self._comm,
                f"ions: the mesh does not resolve their layer at a wall, where a density changes by more than "
                f"{STEEP_LAYER} times within one cell. The potential there may be off by 0.1 V or more. "
                "Grade the cells toward the walls, or set mesh.accuracy",
            )

    def readings(self, state: State) -> dict[str, float]:
        """The columns of the probes, the electrodes, the imposed field and the light."""
        order, row = self._model.order, dict[str, float]()
        director = order.optic_axis(state.order)
        for name, probe in self._probes.items():
            row |= {f"{name}_{ending}": value for ending, value in self._probe(probe, state, director).items()}
            row |= self.carrier.potential(f"{name}_potential", probe.of_nodes, state) if self.carrier else {}
        row |= {} if self.carrier else self._electrodes(state)
        for name in self._problem.poles:
            poles = self._model.potentials[MAGNETIC_POTENTIAL].electrodes
            row[f"{name}_flux"] = (
                poles.charge_factor * totals(self._comm, [poles.charge(name, state.charges[MAGNETIC_POTENTIAL])])[0]
            )
        for name, probe in self._probes.items() if "velocity" in state.fields else ():
            velocity = total(self._comm, probe.of_nodes(state.fields["velocity"])).tolist()
            row |= {f"{name}_velocity_{axis}": value for axis, value in zip("xyz", velocity, strict=True)}
        if self._problem.imposed_field is not None:
            row |= dict(zip(("field_x", "field_y", "field_z"), state.forcing.imposed_field.tolist(), strict=True))
        return row | (self._transmission.columns(director, order.projectors(state.order)) if self._transmission else {})

    def _probe(self, probe: _Probe, state: State, director: np.ndarray) -> dict[str, float]:
        potentials = {name: state.fields[name] for name in POTENTIALS.values() if name in state.fields}
        at_nodes = [probe.of_nodes(values) for values in potentials.values()]
        sums = total(self._comm, np.concatenate([probe.of_sites(director), at_nodes, probe.of_sites(state.order)]))
        axis, others = self._model.order.at_point(sums[3 + len(potentials) :] / (probe.liquid_cells or 1), sums[:3])
        x, y, z = axis
        angles = {"tilt": math.degrees(math.atan2(z, math.hypot(x, y))), "twist": math.degrees(math.atan2(y, x))}
        if not (probe.liquid_cells and axis.any()):
            angles, others = dict.fromkeys(angles, math.nan), dict.fromkeys(others, math.nan)
        for name in map(ion_field, self._problem.ions):
            others[name] = float(total(self._comm, probe.of_nodes(state.fields[name]))) if probe.liquid_cells else 0.0
        return angles | dict(zip(potentials, sums[3:].tolist(), strict=False)) | others

    def _electrodes(self, state: State) -> dict[str, float]:
        electrodes, row = self._model.electrodes, {}
        for name, (conductor, *_) in electrodes.terminals.items():
            local = [
                electrodes.charge(name, state.charges[ELECTRIC_POTENTIAL]),
                electrodes.voltage(name, state.fields[ELECTRIC_POTENTIAL]),
            ]
            charge, voltage = totals(self._comm, local)
            row[f"{name}_charge"] = electrodes.charge_factor * charge
            if not (conductor.voltage and conductor.voltage.axes):
                row[f"{name}_voltage"] = voltage
            if conductor.may_float:
                row[f"{name}_connected"] = float(name not in state.forcing.held_charges)
        return row

    def capacitances(self, state: State | None, solvers: Mapping[str, ByElectrode]) -> dict[str, float]:
        """The electrodes' columns with each of these endings. With no state, they are not known."""
        electrodes = self._model.electrodes
        return {
            f"{name}_{ending}": electrodes.charge_factor * float(value)
            for ending, solver in solvers.items()
            for name, value in (solver.of(state) if state else dict.fromkeys(electrodes.terminals, math.nan)).items()
        }

"""The energy ledger, by which every run checks itself."""

import numpy as np

from lcfem.discretisation.energies import ELASTIC
from lcfem.discretisation.free_energy import FreeEnergy, field_levels
from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.potential import Electrostatics
from lcfem.discretisation.state import Configuration, State
from lcfem.discretisation.term import Term
from lcfem.errors import RunError
from lcfem.kernels.arrays import weighted_square
from lcfem.parallel import totals
from lcfem.profile import timed
from lcfem.solvers.stepping.step import Step


class Ledger:
    """Sums each step's  Δ(G + kinetic) + Δt α‖ω‖² + the scheme's own dissipation − the drive's work  as the defect.

    Args:
        energy: The free energy G.
        electrostatics: Gauss's law.
        order: The order parameter.
        field_responds: Whether the director changes the field enough for the field's energy to show its work. If not,
            as where the paper's ε₂ goes to 0, the work is that of the field's torque.
        state: Where the sums start.
    """

    def __init__(
        self,
        energy: FreeEnergy,
        electrostatics: Electrostatics,
        order: OrderParameter,
        field_responds: bool,
        state: State,
    ) -> None:
        self._energy, self._electrostatics = energy, electrostatics
        self._field_responds = field_responds
        self._comm = order.layout.comm
        self._half_inertia = order.mass * order.inertia / 2
        self._counted = [field_responds or not term.has_field for term in energy.terms]
        self.sums = {"dissipated": 0.0, "numerical_dissipation": 0.0, "energy_defect": 0.0}
        self._store(totals(self._comm, self._parts(state)))
        for term, value in zip(energy.terms, self._stored, strict=True):
            if not np.isfinite(value):
                raise RunError(
                    f"{term.column or 'the electric energy'} is not finite (NaN) at t = {state.time:.6g}; "
                    "check its formula and constants"
                )

    def energies(self) -> dict[str, float]:
        """The columns of the latest state's energies, but for the field's."""
        columns = {ELASTIC: 0.0, "kinetic_energy": self._kinetic}
        for term, value in zip(self._energy.terms, self._stored, strict=True):
            if term.column:
                columns[term.column] = columns.get(term.column, 0.0) + value
        return columns

    @property
    def free_energy(self) -> float:
        """What equilibria minimise: G, and the energy ∫ρφ of the source and of the floating electrodes' charges."""
        return sum(self._stored) + self._of_fixed_charges

    @timed("diagnostics")
    def record(self, step: Step, current: State) -> None:
        """Add a step. `current` is the state to go on from, which differs from the step's after a jump of the drive."""
        local = [self._work(step) + step.mechanical_work, step.dissipated, step.removed or 0.0, *self._parts(step.new)]
        work, dissipated, removed, *parts = totals(self._comm, local)
        before, kinetic_before = self._stored, self._kinetic
        self._store(parts)
        changes = zip(self._stored, before, self._counted, strict=True)
        gained = sum(new - old for new, old, counts in changes if counts)
        kinetic_gain = self._kinetic - kinetic_before
        numerical = 0.0 if step.removed is None else removed - dissipated - kinetic_gain
        self.sums["dissipated"] += float(dissipated)
        self.sums["numerical_dissipation"] += float(numerical)
        self.sums["energy_defect"] += float(gained + kinetic_gain + dissipated + numerical - work)
        if current is not step.new:
            self._store(totals(self._comm, self._parts(current)))

    def _store(self, parts: list[float]) -> None:
        *self._stored, self._kinetic, self._of_fixed_charges = parts

    def _parts(self, state: State) -> list[float]:
        """This rank's part of each term, of the kinetic energy, and of the energy of the fixed charges."""
        electrostatics, at = self._electrostatics, state.configuration
        held = state.forcing.held_charges.items()
        fixed = sum(charge * electrostatics.electrodes.voltage(name, state.potential) for name, charge in held)
        if electrostatics.source:
            fixed += electrostatics.load(at.time) @ state.potential[: len(state.charge)]
        return [
            *(term.energy(at) for term in self._energy.terms),
            weighted_square(self._half_inertia, state.angular_momentum),
            electrostatics.permittivity * float(fixed)
            if electrostatics.energy.terms == self._energy.field_terms
            else 0.0,
        ]

    def _work(self, step: Step) -> float:
        """This rank's part of what the drive adds to G during a step."""
        old, new = step.old.configuration, step.new.configuration
        varying = (term for term in self._energy.terms if term.varies_in_time)
        work = sum(_work_of_time(term, old, new, step.energy_time) for term in varying)
        if not self._energy.field_terms:
            return work
        if self._field_responds:
            return work + self._electric_work(step.old, step.new)
        gradient, _ = self._energy.part(self._energy.field_terms).discrete_gradient(old, new, step.energy_time)
        return work - float(np.vdot(gradient, (new.order - old.order)[: len(gradient)]))

    def _electric_work(self, old: State, new: State) -> float:
        """−Q̄ ΔV on the electrodes, −ρ̄ Δφ of the source, and −∫D̄·ΔE of the imposed field; bars are the levels' means."""
        electrostatics, nodes = self._electrostatics, self._electrostatics.electrodes.nodes
        work = (old.charge[nodes] + new.charge[nodes]).dot(new.potential[nodes] - old.potential[nodes])
        if electrostatics.source:
            loads = electrostatics.load(old.forcing.time) + electrostatics.load(new.forcing.time)
            work += loads @ (new.potential - old.potential)[: len(loads)]
        work *= -electrostatics.permittivity / 2
        before, after = old.forcing.imposed_field, new.forcing.imposed_field
        if before is not after and (after != before).any():
            work += sum(self._energy.by_potential(s.configuration, 0.5)[1] for s in (old, new)) @ (after - before)
        return float(work)


def _work_of_time(term: Term, old: Configuration, new: Configuration, time: float) -> float:
    """What a term gains through its own dependence on time: before the step's `time` and after it."""
    levels = field_levels(term, old, new)

    def energy(order: np.ndarray, at_time: float) -> float:
        return sum(weight * term.energy(Configuration(order, phi, field, at_time)) for weight, phi, field in levels)

    earlier = -energy(old.order, old.time) + energy(old.order, time)
    return earlier - energy(new.order, time) + energy(new.order, new.time)

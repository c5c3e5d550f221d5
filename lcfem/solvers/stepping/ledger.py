"""The energy ledger, by which every run checks itself."""

from collections.abc import Collection
from itertools import compress

import numpy as np

from lcfem.discretisation.energies import ELASTIC
from lcfem.discretisation.free_energy import FreeEnergy, field_levels
from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.potential import PotentialProblem
from lcfem.discretisation.state import NO_FIELD, Configuration, State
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
        potentials: Their equations. If one is weak, as where the paper's ε₂ goes to 0, its field's energy cannot show
            its work, which is then taken from its torque.
        order: The order parameter.
        state: Where the sums start.
        averaged: The part of G that belongs to a carrier, whose work is taken from its torque too.
    """

    def __init__(
        self,
        energy: FreeEnergy,
        potentials: Collection[PotentialProblem],
        order: OrderParameter,
        state: State,
        averaged: FreeEnergy | None = None,
    ) -> None:
        self._energy, self._potentials = energy, potentials
        weak = {one.name for one in potentials if one.permittivities.is_weak}
        self._averaged, of_carrier = averaged, averaged.terms if averaged else []
        self._comm = order.layout.comm
        self._half_inertia = order.mass * order.inertia / 2
        self._counted = [term.potential not in weak and term not in of_carrier for term in energy.terms]
        self.sums = {"dissipated": 0.0, "numerical_dissipation": 0.0, "energy_defect": 0.0}
        self._store(totals(self._comm, self._parts(state)))
        for term, value in zip(energy.terms, self._stored, strict=True):
            if not np.isfinite(value):
                raise RunError(
                    f"{term.column or 'the electric energy'} is not finite (NaN) at the start; "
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
        at, kinetic = state.configuration, weighted_square(self._half_inertia, state.angular_momentum)
        fixed = sum(_energy_of_fixed_charges(one, state) for one in self._potentials if one.is_of_free_energy)
        return [*(term.energy(at) for term in self._energy.terms), kinetic, fixed]

    def _work(self, step: Step) -> float:
        """This rank's part of what the drive adds to G during a step."""
        old, new = step.old.configuration, step.new.configuration
        varying = (term for term in compress(self._energy.terms, self._counted) if term.varies_in_time)
        work = sum(_work_of_time(term, old, new, step.energy_time) for term in varying)
        work += _work_of_torque(self._averaged, step) if self._averaged else 0.0
        for one in self._potentials:
            if one.permittivities.is_weak:
                work += _work_of_torque(self._energy.part(self._energy.terms_of(one.name)), step)
            else:
                work += _work_of_drive(one, step.old, step.new)
        return work


def _work_of_torque(energy: FreeEnergy, step: Step) -> float:
    """This rank's part of the work that some terms do on the director during a step."""
    gradient, _ = energy.discrete_gradient(step.old.configuration, step.new.configuration, step.energy_time)
    return -float(np.vdot(gradient, (step.new.order - step.old.order)[: len(gradient)]))


def _energy_of_fixed_charges(problem: PotentialProblem, state: State) -> float:
    """This rank's part of ∫ρφ, for the source and for the charges of the floating electrodes."""
    electrodes, potential = problem.electrodes, state.fields[problem.name]
    held = electrodes.own(state.forcing.held_charges).items()
    energy = sum(charge * electrodes.voltage(name, potential) for name, charge in held)
    if problem.source:
        energy += problem.load(state.forcing.time) @ potential[: problem.nodes.owned]
    return problem.permittivities.reference * float(energy)


def _work_of_drive(problem: PotentialProblem, old: State, new: State) -> float:
    """−Q̄ ΔV on the electrodes, −ρ̄ Δφ of the source, and −∫D̄·ΔE of the imposed field; bars are the levels' means."""
    name, nodes = problem.name, problem.electrodes.nodes
    work = (old.charges[name][nodes] + new.charges[name][nodes]).dot(new.fields[name][nodes] - old.fields[name][nodes])
    if problem.source:
        loads = problem.load(old.forcing.time) + problem.load(new.forcing.time)
        work += loads @ (new.fields[name] - old.fields[name])[: len(loads)]
    work *= -problem.permittivities.reference / 2
    before, after = (level.configuration.imposed_fields.get(name, NO_FIELD) for level in (old, new))
    if before is not after and (after != before).any():
        work += sum(problem.energy.by_potential(level.configuration, 0.5)[1] for level in (old, new)) @ (after - before)
    return float(work)


def _work_of_time(term: Term, old: Configuration, new: Configuration, time: float) -> float:
    """What a term gains through its own dependence on time: before the step's `time` and after it."""
    levels = field_levels(term, old, new)

    def energy(order: np.ndarray, at_time: float) -> float:
        return sum(weight * term.energy(Configuration(order, phi, field, at_time)) for weight, phi, field in levels)

    earlier = -energy(old.order, old.time) + energy(old.order, time)
    return earlier - energy(new.order, time) + energy(new.order, new.time)

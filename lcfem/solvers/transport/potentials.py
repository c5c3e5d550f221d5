"""The potentials of a cell in which charge moves, at one instant and during a time step."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np

from lcfem.discretisation.charge_balance import ChargeBalance, Transport
from lcfem.discretisation.elements import Gradients
from lcfem.discretisation.fields import CONDUCTED_CHARGE, ELECTRIC_POTENTIAL
from lcfem.discretisation.spaces import potential_sampling
from lcfem.discretisation.state import SUPPLIED, Arrays, Configuration, Forcing, State
from lcfem.mesh.layout import scrambled
from lcfem.solvers.potential.potentials import Potentials
from lcfem.solvers.potential.solver import PotentialSolver

#: A step's matrix serves while its duration is within this factor.
SAME_DURATION = 1.25


class BalanceSolver(PotentialSolver):
    """The solver of a ChargeBalance."""

    problem: ChargeBalance

    def expire(self) -> None:
        """Have the operator and the matrix made anew, although the director may be the same."""
        self._at = self._assembled_at = None


class StepSolver(Protocol):
    """Corrects the potential, and the ions if there are any, towards the end of a time step."""

    def begin(self, duration: float, starts: Arrays) -> None:
        """Take up the step in which each field y goes to starts[y] + duration · (its rate at the step's end)."""

    def reassemble_if_stale(self, at: Configuration, allowed: float) -> None: ...

    def corrections(self, at: Configuration, held_charges: Mapping[str, float]) -> Arrays:
        """One fixed linear pass from the residual to the change of each field, at the owned nodes."""

    def densities(self, fields: Arrays) -> Arrays:
        """The ions' final densities, from the fields of the solved step."""


class OhmicStep:
    """The StepSolver of a cell without ions, whose step is symmetric and needs only the potential's own KSP."""

    def __init__(self, solver: BalanceSolver) -> None:
        self._solver, self._assembled_for = solver, np.inf

    def begin(self, duration: float, starts: Arrays) -> None:
        self._solver.problem.duration, self._solver.problem.carried = duration, starts[CONDUCTED_CHARGE]
        if not 1 / SAME_DURATION < duration / self._assembled_for < SAME_DURATION:
            self._assembled_for = duration
            self._solver.expire()

    def reassemble_if_stale(self, at: Configuration, allowed: float) -> None:
        self._solver.reassemble_if_stale(at, allowed)

    def corrections(self, at: Configuration, held_charges: Mapping[str, float]) -> Arrays:
        change, _ = self._solver.correction(self._solver.problem.residual(at), held_charges, None)
        return {ELECTRIC_POTENTIAL: change}

    def densities(self, fields: Arrays) -> Arrays:
        return {}


class ChargedPotentials(Potentials):
    """Potentials whose electric one has free charges.

    Args:
        plain: The potentials without them.
        electric: What solves for the electric potential in their place.
        transport: What moves them.
    """

    def __init__(self, plain: Potentials, electric: BalanceSolver, transport: Transport) -> None:
        super().__init__({**plain.solvers, ELECTRIC_POTENTIAL: electric}, plain.scales, plain.nodes)
        self.electric, self.transport = electric, transport
        others = {name: solver for name, solver in plain.solvers.items() if name != ELECTRIC_POTENTIAL}
        self._others = Potentials(others, plain.scales, plain.nodes)
        self._conducting: np.ndarray | None = None

    def _conducting_nodes(self, at: Configuration) -> np.ndarray:
        """Whether a current can flow to each owned node off the electrodes, as one does in a rough potential."""
        if self._conducting is None:
            conduction, rough = self.transport.conduction, scrambled(self.nodes.keys[: self.nodes.owned])
            self._conducting = (conduction.operator(at)(rough) if conduction else 0 * rough) != 0
            self._conducting[self._electrode_nodes] = False
        return self._conducting

    def with_charges(self, state: State) -> State:
        """The electric residual is the cell's own charge on the electrodes, and SUPPLIED what their wires brought."""
        transport, fields = self.transport, state.fields
        charge = transport.gauss.residual(state.configuration) - transport.in_volume(fields)
        supplied, on_electrodes = charge + transport.on_capacitors(fields[ELECTRIC_POTENTIAL]), self._electrode_nodes
        supplied[on_electrodes] -= transport.conducted(fields)[on_electrodes]
        others = self._others.with_charges(state).charges
        return replace(state, charges={**others, ELECTRIC_POTENTIAL: charge, SUPPLIED: supplied})

    def with_conducted(self, state: State, by_currents: np.ndarray) -> State:
        """The state with the conducted charge that its potential implies. On a driven electrode it is `by_currents`.

        Where the currents are strong they would magnify the solver's error, so Gauss's law gives the charge.
        """
        transport, electrodes = self.transport, self.transport.gauss.electrodes
        implied = transport.gauss.residual(state.configuration) - transport.of_ions(state.fields)
        conducted = np.where(self._conducting_nodes(state.configuration), implied, by_currents)
        held = state.forcing.held_charges
        implied += transport.on_capacitors(state.fields[ELECTRIC_POTENTIAL]) if held else 0.0
        for name, charge in held.items():
            terminal = electrodes.terminals[name]
            conducted[terminal.nodes] = implied[terminal.nodes]
            conducted[terminal.first_node] -= charge
        return self.with_charges(state.with_fields(**{CONDUCTED_CHARGE: conducted}))

    @property
    def _electrode_nodes(self) -> np.ndarray:
        return self.transport.gauss.electrodes.nodes


class SteppedPotentials(ChargedPotentials):
    """`solved` keeps the free charges where they are, as across a jump of the drive. `correct` solves a time step.

    The ions' densities are further blocks of a step's unknowns. Each is measured as the change of potential that
    would cause it at rest. `step` solves for them and for the electric potential; ChargedPotentials has the rest.
    """

    def __init__(self, plain: Potentials, electric: BalanceSolver, transport: Transport, step: StepSolver) -> None:
        super().__init__(plain, electric, transport)
        self.step, self._gradients = step, Gradients(potential_sampling(transport.gauss.domain), 1)
        self._kinds = transport.ions.kinds if transport.ions else {}
        voltage, self._gap = self.scales[ELECTRIC_POTENTIAL], transport.gauss.domain.gap()
        of_ions = {name: kind.density * voltage / kind.thermal_voltage for name, kind in self._kinds.items()}
        self.scales = {**self.scales, **of_ions}
        self.shapes |= dict.fromkeys(self._kinds, (self.nodes.owned,))

    def guesses(self, values: Arrays, forcing: Forcing) -> dict[str, np.ndarray]:
        of_ions = {name: self.nodes.extended(values[name][: self.nodes.owned]) for name in self._kinds}
        return super().guesses(values, forcing) | of_ions

    def solved(self, state: State, accuracy: float | None = None) -> State:
        self.electric.problem.carried = self.transport.conducted(state.fields) + self.transport.of_ions(state.fields)
        return super().solved(state, accuracy)

    def reassemble_if_stale(
        self, at: Configuration, allowed: float, velocity: Callable[[], np.ndarray] | None = None
    ) -> None:
        self._others.reassemble_if_stale(at, allowed, velocity)
        self.step.reassemble_if_stale(at, allowed)

    def correct(self, at: Configuration, forcing: Forcing, accuracy: float | None) -> tuple[Arrays, float]:
        of_others, square = self._others.correct(at, forcing, accuracy)
        self.nodes.share(potential := at.potentials[ELECTRIC_POTENTIAL])
        changes = self.step.corrections(at, forcing.held_charges)
        for name, change in changes.items():
            at.potentials[name][: self.nodes.owned] += change
        self.nodes.share(potential)
        relative = self.nodes.extended(changes[ELECTRIC_POTENTIAL] / self.scales[ELECTRIC_POTENTIAL])
        square += self._gradients.integral_of_square(relative)
        if ions := self.transport.ions:
            relatives = (changes[name] / self.scales[name] / self._gap for name in self._kinds)
            square += sum(float(ions.graph.volumes @ relative**2) for relative in relatives)
        return {**of_others, **changes}, square

"""The current into each electrode, at one instant."""

from collections.abc import Callable

import numpy as np

from lcfem.discretisation.charge_balance import Transport
from lcfem.discretisation.fields import ELECTRIC_POTENTIAL
from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.state import Forcing, State, configuration
from lcfem.parallel import largest_length, total
from lcfem.profile import timed
from lcfem.solvers.potential.capacitance import Capacitances
from lcfem.solvers.potential.solver import PotentialSolver
from lcfem.solvers.stepping.drive import Drive

#: The finite differences: a turn of the director in radians, and a share of the run.
TURN, MOMENT = 1e-6, 1e-8


class UnitResponses(Capacitances):
    """Capacitances that also hand out their ψ, which are found once for each state."""

    _latest: tuple[State, np.ndarray] | None = None

    def __init__(self, solver: PotentialSolver) -> None:
        super().__init__(solver, is_states_own=False)

    def _from_responses(self, state: State) -> np.ndarray:
        if self._latest is None or self._latest[0] is not state:
            self._latest = (state, super()._from_responses(state))
        return self._latest[1]

    def with_matrix(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Each electrode's ψ as [electrode, owned node], and the matrix of capacitances."""
        if len(self._names) < 2:
            return np.ones((1, self._problem.nodes.owned)), np.zeros((1, 1))
        matrix = self._from_responses(state)
        assert self._responses is not None
        return np.vstack([self._responses, 1 - self._responses.sum(axis=0)]), matrix


class Currents:
    """dQ/dt of each electrode, plus what flows from it into the cell. The circuit's own currents are left out.

    By Shockley and Ramo's theorem, a charge that moves in the cell induces a current of ψ times its rate on each
    electrode. So the currents follow from the state alone, also at t = 0 and just after a jump of the drive.

    Args:
        transport: What moves the charges.
        responses: Those of the cell without free charges.
        order: The order parameter.
        velocity: Gives its rate of change in a state, at the owned sites.
        drive: What is imposed on the cell.
        end: The end of the run.
    """

    def __init__(
        self,
        transport: Transport,
        responses: UnitResponses,
        order: OrderParameter,
        velocity: Callable[[State], np.ndarray],
        drive: Drive,
        end: float,
    ) -> None:
        self._transport, self._responses, self._order = transport, responses, order
        self._velocity, self.drive, self._end = velocity, drive, end
        self._gauss, self._comm = transport.gauss, order.layout.comm
        #: Whether the states are steady ones, in which only conduction counts.
        self.is_steady = False

    @timed("currents")
    def of(self, state: State) -> dict[str, float]:
        """By the electrode's name, in the unit of the potential's residual per second."""
        transport, circuit, at = self._transport, self._transport.circuit, state.configuration
        responses, matrix = self._responses.with_matrix(state)
        outflow = transport.conduction.residual(at) if transport.conduction else np.zeros(self._gauss.nodes.owned)
        if self.is_steady:
            return dict(zip(circuit.names, total(self._comm, responses @ outflow).tolist(), strict=True))

        outflow += transport.ions.current(state.fields) if transport.ions else 0.0
        charge = self._gauss.residual(at)
        velocity = self._velocity(state)
        if speed := largest_length(self._comm, velocity):
            turned = at._replace(order=self._order.advanced(at.order, TURN / speed * velocity))
            outflow += (self._gauss.residual(turned) - charge) * speed / TURN
        held = state.forcing.held_charges
        rates, supplied = np.zeros((2, len(circuit.names)))
        if later := self._nearby_forcing(state):
            moment = later.time - state.forcing.time
            potential = self._with_voltages(state.fields[ELECTRIC_POTENTIAL], later)
            rates = circuit.voltages(potential - state.fields[ELECTRIC_POTENTIAL]) / moment
            supplied[[name in held for name in circuit.names]] = [
                (later.held_charges[name] - held[name]) / moment for name in circuit.names if name in held
            ]
            # With the change spread along ψ, no error of ψ is magnified by the thin cells at an electrode.
            potential[: len(charge)] += moment * rates @ responses
            potential = self._with_voltages(potential, later)
            driven = configuration(at.order, {ELECTRIC_POTENTIAL: potential}, later)
            outflow += (self._gauss.residual(driven) - charge) / moment

        currents = total(self._comm, responses @ outflow)
        if floating := [k for k, name in enumerate(circuit.names) if name in held]:
            leak = circuit.conductance @ circuit.voltages(state.fields[ELECTRIC_POTENTIAL])
            lacking = (supplied - currents - circuit.capacitance @ rates - leak)[floating]
            currents += matrix[:, floating] @ np.linalg.solve(
                (matrix + circuit.capacitance)[np.ix_(floating, floating)], lacking
            )
        return dict(zip(circuit.names, currents.tolist(), strict=True))

    def _nearby_forcing(self, state: State) -> Forcing | None:
        """That of a moment later; or of a moment earlier, at the end of the run and before a jump."""
        drive, time = self.drive, state.forcing.time
        for other in (time + MOMENT * self._end, time - MOMENT * self._end) if drive.varies else ():
            if 0 <= other <= self._end and not drive.jumps_between(*sorted((time, other))):
                forcing = drive.forcing(other, state)
                return forcing if forcing.held_charges.keys() == state.forcing.held_charges.keys() else None
        return None

    def _with_voltages(self, potential: np.ndarray, forcing: Forcing) -> np.ndarray:
        """A copy of a potential, with the voltages of another forcing on the driven electrodes."""
        potential = potential.copy()
        self._gauss.electrodes.impose(potential, forcing.time, forcing.held_charges)
        self._gauss.nodes.share(potential)
        return potential

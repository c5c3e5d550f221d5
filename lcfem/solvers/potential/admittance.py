"""The admittance of each electrode and the current into it, at the fundamental and with the director frozen."""

import numpy as np

from lcfem.discretisation.phasor import operator_of
from lcfem.discretisation.state import State
from lcfem.profile import timed
from lcfem.solvers.potential.capacitance import MATRIX_AGE
from lcfem.solvers.potential.phasor import PhasorSolver, complex_total

#: The relative accuracy of each ψ. That of an admittance is about its square.
ACCURACY = 1e-6
#: Below this voltage between two electrodes, the error of a time step would show in a ψ that is taken from the state.
LEAST_VOLTAGE = 1e-2


class Admittances:
    """The matrix of admittances is iω ψᵢᵀYψⱼ, where ψᵢ is the phasor with 1 V on electrode i and none on the others.

    It is that of the cell alone, without the circuit.

    Args:
        solver: That of the fundamental.
    """

    def __init__(self, solver: PhasorSolver) -> None:
        self._solver, self._problem = solver, solver.problem
        self._electrodes, self._comm = solver.problem.electrodes, solver.problem.nodes.comm

    @timed("capacitances")
    def of(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """For each electrode, G + iωC in S with the floating ones left to float; and the complex RMS current in A."""
        problem, at, terminals = self._problem, state.configuration, self._electrodes.terminals.values()
        if len(terminals) < 2:
            return np.zeros(1, dtype=complex), np.zeros(1, dtype=complex)
        residual = problem.residual(at)
        responses, charges = self._from_state(state, residual) or self._solved(state)
        unit = 1j * problem.angular_frequency(at.time) * problem.permittivities.reference
        products = unit * complex_total(self._comm, responses @ np.array([*charges, residual]).T)
        with_last = np.vstack([np.eye(len(responses)), -np.ones(len(responses))])  # all the ψ add up to 1
        matrix = with_last @ products[:, :-1] @ with_last.T
        own = matrix.diagonal().copy()
        for k in range(len(own)):
            if floating := [j for j, other in enumerate(terminals) if other.conductor.may_float and j != k]:
                own[k] -= matrix[k, floating] @ np.linalg.solve(matrix[np.ix_(floating, floating)], matrix[floating, k])
        return own, with_last @ products[:, -1]

    def _from_state(self, state: State, residual: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]] | None:
        """ψ and Yψ from the state's own phasor, if that is the field of one voltage between two electrodes."""
        terminals, phasor = self._electrodes.terminals, self._problem.values(state.fields)
        if len(terminals) > 2 or any(
            one.conductor.voltage and one.conductor.voltage.axes for one in terminals.values()
        ):
            return None
        first, second = complex_total(
            self._comm, np.array([self._electrodes.voltage(name, phasor) for name in terminals])
        )
        if abs(first - second) < LEAST_VOLTAGE:
            return None
        return (phasor[None] - second) / (first - second), [residual / (first - second)]

    def _solved(self, state: State) -> tuple[np.ndarray, list[np.ndarray]]:
        """ψ and Yψ for all electrodes but the last."""
        at, terminals = state.configuration, list(self._electrodes.terminals.values())[:-1]
        self._solver.reassemble_if_stale(at, MATRIX_AGE)
        operator = operator_of(self._problem.terms(at.time), at)
        responses = np.zeros((len(terminals), self._problem.nodes.owned), dtype=complex)
        for terminal, response in zip(terminals, responses, strict=True):
            response[terminal.nodes] = terminal.shares
            response += self._solver.off_electrodes(operator(response), ACCURACY, operator)
        return responses, list(map(operator, responses))

"""The capacitance of each electrode, with the director frozen."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from lcfem.discretisation.state import State
from lcfem.parallel import total, totals
from lcfem.profile import timed
from lcfem.solvers.linear import NotConverged
from lcfem.solvers.potential.solver import PotentialSolver

#: The relative error of a capacitance, which is about the square of that of the potentials from which it comes.
TOLERANCE = 1e-8
MOST_CORRECTIONS = 50
#: A state's potential serves as a ψ above this voltage, if less than this share of its charge is off the electrodes.
SMALLEST_VOLTAGE, STRAY_CHARGE = 1e-12, 1e-3
#: The potential's matrix serves as a preconditioner while its permittivity is within this fraction.
MATRIX_AGE = 1.0


class ByElectrode(Protocol):
    """What measures one quantity of each electrode, in the unit of the potential's residual per volt or per second."""

    def of(self, state: State) -> dict[str, float]: ...


class Capacitances:
    """∂(charge)/∂(voltage) of each electrode, with the other driven ones held and the floating ones left to float.

    The matrix of capacitances is ψᵢᵀAψⱼ, where ψᵢ is the potential with 1 V on electrode i and none on the others.
    Capacitances are in the unit of the potential's residual, per volt.

    Args:
        solver: That of the potential whose permittivities count.
        is_states_own: Whether a state's potential solves that equation, and so may stand in for a ψ.
    """

    def __init__(self, solver: PotentialSolver, is_states_own: bool) -> None:
        self._solver = solver
        self._problem = problem = solver.problem
        self._electrodes, self._comm = problem.electrodes, problem.nodes.comm
        terminals = self._electrodes.terminals
        self._names = list(terminals)
        #: ψ at the owned nodes for all electrodes but the last, since all of them add up to 1.
        self._responses: np.ndarray | None = None
        linear = not (problem.source or problem.is_polar)
        self._is_plain_capacitor = is_states_own and len(terminals) == 2 and linear

    @timed("capacitances")
    def of(self, state: State) -> dict[str, float]:
        """By the electrode's name."""
        if len(self._names) < 2:
            return dict.fromkeys(self._names, 0.0)
        matrix = self._from_charge(state) if self._is_plain_capacitor else None
        if matrix is None:
            matrix = self._from_responses(state)
        found = {}
        for k, name in enumerate(self._names):
            floating = [self._names.index(other) for other in state.forcing.held_charges if other != name]
            found[name] = float(matrix[k, k])
            if floating:
                found[name] -= matrix[k, floating] @ np.linalg.solve(
                    matrix[np.ix_(floating, floating)], matrix[floating, k]
                )
        return found

    def _from_charge(self, state: State) -> np.ndarray | None:
        """Between two electrodes with nothing else to make a field, the state's own potential gives ψ.

        It does not where the voltage is so small that the solver's error shows, as charge off the electrodes.
        """
        voltages = [terminal.conductor.voltage for terminal in self._electrodes.terminals.values()]
        if state.forcing.imposed_field.any() or any(voltage and voltage.axes for voltage in voltages):
            return None
        potential, charge = state.fields[self._problem.name], state.charges[self._problem.name]
        sizes = np.abs(charge)
        local = [self._electrodes.voltage(name, potential) for name in self._names]
        first, second, everywhere, on_electrodes = totals(
            self._comm, [*local, sizes.sum(), sizes[self._electrodes.nodes].sum()]
        )
        if abs(first - second) < SMALLEST_VOLTAGE or everywhere - on_electrodes > STRAY_CHARGE * on_electrodes:
            return None
        response = (potential[: len(charge)] - second) / (first - second)
        self._responses = response[None]
        (capacitance,) = totals(self._comm, [float(response @ charge) / (first - second)])
        return capacitance * np.array([[1.0, -1.0], [-1.0, 1.0]])

    def _from_responses(self, state: State) -> np.ndarray:
        if self._responses is None:
            self._responses = np.zeros((len(self._names) - 1, self._problem.nodes.owned))
        at = state.configuration
        self._solver.reassemble_if_stale(at, 0 if self._solver.ksp.is_users else MATRIX_AGE)
        charge_of = self._problem.operator(at)
        charges = []
        for name, response in zip(self._names, self._responses, strict=False):
            terminal = self._electrodes.terminals[name]
            response[self._electrodes.nodes] = 0
            response[terminal.nodes] = terminal.shares
            charges.append(self._improve(response, charge_of))
        inner = total(self._comm, self._responses @ np.array(charges).T)
        with_last = np.vstack([np.eye(len(inner)), -np.ones(len(inner))])
        return with_last @ inner @ with_last.T

    def _improve(self, response: np.ndarray, charge_of: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Bring a ψ up to date, in place, and return its charge."""
        for _ in range(MOST_CORRECTIONS):
            charge = charge_of(response)
            allowed = TOLERANCE * abs(total(self._comm, response @ charge))
            change = self._solver.ksp.solve(charge_of, charge, 0.0, energy=allowed)
            if total(self._comm, -change @ charge) <= allowed:
                return charge
            response += change
        raise NotConverged(f"the capacitances did not converge in {MOST_CORRECTIONS} solves")

"""The potentials of a case with a carrier: its phasors, and any static potential such as the magnetic one."""

from collections.abc import Callable, Sequence

import numpy as np

from lcfem.discretisation.fields import ELECTRIC_POTENTIAL
from lcfem.discretisation.state import Arrays, Configuration, Forcing, State, configuration
from lcfem.solvers.potential.phasor import PhasorSolver
from lcfem.solvers.potential.potentials import Potentials

#: The accuracy of a phasor's response to the order, where one pass would do for a real potential.
ROUGH_RESPONSE = 0.03


class AveragedPotentials(Potentials):
    """Each part of a phasor is one more potential. The field `potential` holds the RMS value of them all.

    Args:
        static: The other potentials.
        phasors: The solver of each wave.
        voltage: The size in which a change of a phasor is measured, in V.
        is_lossless: Whether neither the cell nor its circuit takes any power.
    """

    def __init__(self, static: Potentials, phasors: Sequence[PhasorSolver], voltage: float, is_lossless: bool) -> None:
        self._phasors, self._voltage, self.is_lossless = phasors, voltage, is_lossless
        self._parts = [name for one in phasors for name in one.problem.parts]
        super().__init__(static.solvers, {**static.scales, **dict.fromkeys(self._parts, voltage)}, static.nodes)
        self.shapes |= dict.fromkeys(self._parts, (self.nodes.owned,))
        self.is_diagonalised |= phasors[0].ksp.is_diagonalised

    def guesses(self, values: Arrays, forcing: Forcing) -> dict[str, np.ndarray]:
        potentials = {name: np.empty(self.nodes.size) for name in self._parts}
        for name, part in potentials.items():
            part[: len(values[name])] = values[name]
        for solver in self._phasors:
            solver.problem.impose(potentials, forcing.time)
        for part in potentials.values():
            self.nodes.share(part)
        return super().guesses(values, forcing) | potentials

    def reassemble_if_stale(
        self, at: Configuration, allowed: float, velocity: Callable[[], np.ndarray] | None = None
    ) -> None:
        super().reassemble_if_stale(at, allowed, velocity)
        for solver in self._phasors:
            solver.reassemble_if_stale(at, allowed)

    def correct(self, at: Configuration, forcing: Forcing, accuracy: float | None) -> tuple[Arrays, float]:
        changes, square = super().correct(at, forcing, accuracy)
        for name in self._parts:
            self.nodes.share(at.potentials[name])
        for solver in self._phasors:
            change, energy = solver.correct(at, accuracy)
            changes = {**changes, **dict(zip(solver.problem.parts, (change.real, change.imag), strict=True))}
            square += energy / (solver.least_permittivity * self._voltage**2)
        return changes, square

    def solved(self, state: State, accuracy: float | None = None) -> State:
        at = configuration(state.order, self.guesses(state.fields, state.forcing), state.forcing)
        for solver in self._phasors:
            solver.solve(at, accuracy)
        state = state.with_fields(**at.potentials)
        return super().solved(state, accuracy) if self.solvers else self.with_charges(state)

    def with_charges(self, state: State) -> State:
        rms = np.sqrt(sum(state.fields[name] ** 2 for name in self._parts))
        return super().with_charges(state.with_fields(**{ELECTRIC_POTENTIAL: rms}))

    def responses(
        self, at: Configuration, of_order: np.ndarray, by_potential: Arrays, forcing: Forcing, accuracy: float | None
    ) -> Arrays:
        static = {name: change for name, change in by_potential.items() if name in self.solvers}
        changes = dict(super().responses(at, of_order, static, forcing, accuracy))
        for solver in self._phasors:
            rough = None if solver.problem.is_lossless else ROUGH_RESPONSE
            change = solver.correction(solver.problem.change_of_residual(at, of_order), None, accuracy or rough)
            changes |= zip(solver.problem.parts, map(self.nodes.extended, (change.real, change.imag)), strict=True)
        return changes

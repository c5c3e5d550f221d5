"""Finds equilibria at fixed voltages, and checks their stability."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lcfem.parallel import largest_length, total
from lcfem.solver.linear import NotConverged
from lcfem.solver.solvers import Solvers
from lcfem.solver.state import Iterations, State, Step
from lcfem.solver.variation import SecondVariation

#: A mode whose eigenvalue, in k / gap², is no further below zero than this is neutral.
NEUTRAL = 1e-5
#: No step turns a director by more radians than this, so that the search stays in the valley that it starts in.
REACH = 0.4
MAX_STEPS = 3000


class Equilibrium:
    """Torques and eigenvalues are in units of k / gap²."""

    def __init__(self, solvers: Solvers, state: State) -> None:
        self._model, self._potential = model, _ = solvers.model, solvers.potential
        self._variation = SecondVariation(solvers)
        rounding = 2e-14 * model.stiffness(state.d, state.phi, state.drive_time) / model.density
        self.tolerance = max(model.problem.tolerance, rounding)
        #: Of the latest state that was looked at.
        self.torque, self.eigenvalue = np.nan, np.nan

    def _force(self, state: State) -> np.ndarray:
        model, sites = self._model, self._model.sites
        sites.carry_frames(state.d)
        force = sites.to_frames(model.gradient(state.d, state.phi, state.drive_time))
        self.torque = largest_length(model.comm, sites.per_mass(force)) / model.density
        if not np.isfinite(self.torque):
            raise NotConverged("the torque is not finite (NaN). Check the case's formulas and energies")
        return force

    def _step(self, old: State, p: np.ndarray, linear: int = 0) -> tuple[Step, float]:
        """Also the change in energy, which the discrete gradient gives without cancellation."""
        model = self._model
        d = model.sites.displaced(old.d, p)
        phi, charge = self._potential.solve(d, old.phi, old.drive_time)
        gain = float(np.vdot(model.mean_gradient(old.d, d, old.phi, phi, old.drive_time)[0], (d - old.d)[: len(p)]))
        new = replace(old, d=d, w=np.zeros_like(old.w), phi=phi, charge=charge)
        return Step(old, new, new.w, Iterations(1, linear), old.drive_time, -gain), total(model.comm, gain)

    def lowest_mode(self, state: State) -> np.ndarray:
        """In frame coordinates. Sets `eigenvalue`."""
        self._force(state)
        self._variation.linearise(state)
        self.eigenvalue, mode = self._variation.lowest_mode()
        return mode

    def descend(self, state: State, escape: bool = True) -> Iterator[Step]:
        """Steps downhill to an equilibrium; with `escape`, on to a stable one.

        Each is Newton's step with a shift, which is a backward Euler step of the damped motion.
        """
        shift = 1.0
        for _ in range(MAX_STEPS):
            force = self._force(state)
            if self.torque >= self.tolerance:
                step, shift = self._downhill(state, force, shift)
            else:
                mode = self.lowest_mode(state)
                if self.eigenvalue > -NEUTRAL or not escape:
                    return
                step, shift = self._along(state, mode), -2 * self.eigenvalue
            yield step
            state = step.new
        raise self._failure(f"in {MAX_STEPS} steps")

    def _downhill(self, state: State, force: np.ndarray, shift: float) -> tuple[Step, float]:
        comm = self._model.comm
        self._variation.linearise(state)
        for _ in range(40):
            found = self._variation.newton_step(force, shift, self._accuracy(), definite=True)
            if found and (size := largest_length(comm, found[0])) <= REACH:
                step, gain = self._step(state, *found)
                # Below that size, the change in energy is lost in rounding and the quadratic model is exact.
                if gain < 0.1 * total(comm, np.vdot(force, found[0])) or size < 1e-5:
                    return step, max(shift / (1.5 if size > REACH / 2 else 5), NEUTRAL / 10)
            shift = max(4 * shift, 1e-3)
        raise self._failure("as no step lowers the energy")

    def _accuracy(self) -> float:
        return min(1e-2, max(self.torque / 10, 1e-2 * self.tolerance / self.torque, 1e-6))

    def _along(self, state: State, mode: np.ndarray) -> Step:
        """Leave along an unstable mode, for as long as the energy falls."""
        best, lowest = self._step(state, 1e-3 * mode)
        for size in (0.003, 0.01, 0.03, 0.1, 0.2, REACH):
            step, gain = self._step(state, size * mode)
            if gain >= lowest:
                break
            best, lowest = step, gain
        return best

    def follow(self, state: State) -> State | None:
        """The equilibrium next to a state, stable or not, by Newton's method. None if there is none close by."""
        allowed = REACH
        for _ in range(25):
            force = self._force(state)
            if self.torque < self.tolerance:
                return state
            self._variation.linearise(state)
            found = self._variation.newton_step(force, NEUTRAL / 10, self._accuracy(), definite=False)
            if not found or (size := largest_length(self._model.comm, found[0])) > allowed:
                break
            state, allowed = self._step(state, *found)[0].new, max(0.8 * size, 1e-3)
        return None

    def _failure(self, cause: str) -> NotConverged:
        return NotConverged(
            f"no equilibrium was reached {cause}: the residual torque is {self.torque:.3g}, and the tolerance "
            f"{self.tolerance:.3g}. Try a larger solver.tolerance, a finer grid, or a start nearer to the answer"
        )

"""Finds equilibria at fixed voltages, and checks their stability."""

from collections.abc import Iterator

import numpy as np

from lcfem.discretisation.free_energy import FreeEnergy
from lcfem.discretisation.model import Scales
from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.state import State
from lcfem.parallel import largest_length, total
from lcfem.solvers.equilibrium.hessian import Hessian
from lcfem.solvers.linear import NotConverged
from lcfem.solvers.potential.potentials import Potentials
from lcfem.solvers.stepping.step import Iterations, Step

#: A mode whose eigenvalue, in k / gap², is no further below zero than this is neutral.
NEUTRAL = 1e-5
#: No step turns a director by more radians than this, so that the search stays in the valley that it starts in.
LARGEST_TURN = 0.4
#: A step that would turn by up to this many times as much is shortened.
OVERSHOOT = 1.5
#: A step that fails is tried again with this many times the shift, and at least with the second number.
SHIFT_RISE, LEAST_RAISED_SHIFT = 4, 1e-3
#: The first shift is this many times less than what would bound the turn if there were no elasticity.
FIRST_SHIFT = 8
#: In a step that turns by less than this, the change in energy is lost in rounding, and the quadratic model is exact.
SMALL_TURN = 1e-5
#: A step must lower the energy by at least this share of what its slope promises.
SUFFICIENT_DECREASE = 0.1
#: The turns that are tried, in this order, along an unstable mode.
ESCAPES = (1e-3, 0.003, 0.01, 0.03, 0.1, 0.2, LARGEST_TURN)
#: A Newton correction below this many radians that no longer shrinks is rounding error.
ROUNDING = 1e-7
#: The bounds of a Newton step's accuracy. In a large cell two rough steps cost less than an accurate one, and the
#: potential is solved only to a share of its change.
LOOSEST, TIGHTEST, TIGHTEST_IF_LARGE, POTENTIAL_ACCURACY = 1e-2, 1e-6, 3e-4, 1e-5
MOST_STEPS, MOST_RETRIES, MOST_NEWTON_STEPS = 3000, 40, 25


class Equilibrium:
    """The search for a minimum of the free energy. Torques, shifts and eigenvalues are in units of k / gap².

    In a lossy cell, the work against the torque along each step stands for the gain in energy.

    Args:
        order, energy: The order parameter and the free energy.
        hessian: Its second variation.
        potentials: Their solvers.
        scales: The cell's.
        tolerance: The largest torque that counts as none.
    """

    def __init__(
        self,
        order: OrderParameter,
        energy: FreeEnergy,
        hessian: Hessian,
        potentials: Potentials,
        scales: Scales,
        tolerance: float,
    ) -> None:
        self._order, self._energy, self._hessian, self._potentials = order, energy, hessian, potentials
        self._comm, self._energy_density = order.layout.comm, scales.energy_density
        self.tolerance = tolerance
        self.is_large = is_large = hessian.is_large
        self._potential_accuracy = POTENTIAL_ACCURACY if is_large else None
        self._tightest = TIGHTEST_IF_LARGE if is_large else TIGHTEST
        #: The largest torque and the lowest eigenvalue of the latest state that was looked at.
        self.torque, self.eigenvalue = np.nan, np.nan
        #: The largest torque and the size of Newton's correction at the step before.
        self._previous = (np.inf, np.inf)

    def descend(self, state: State, escape: bool = True) -> Iterator[Step]:
        """Steps downhill to an equilibrium; with `escape`, on to a stable one.

        Each is Newton's step with a shift, which is a backward Euler step of the damped motion.
        """
        shift, self._previous = None, (np.inf, np.inf)
        for _ in range(MOST_STEPS):
            force = self._linearise(state)
            if shift is None:
                shift = self.torque / LARGEST_TURN / FIRST_SHIFT if self.torque > 1 else max(self.torque, NEUTRAL)
            if self.torque >= self.tolerance and (downhill := self._downhill(state, force, shift)):
                step, shift = downhill
            else:
                self.eigenvalue, mode = self._hessian.lowest_mode()
                if self.eigenvalue > -NEUTRAL or not escape:
                    return
                step = self._along(state, mode)
                shift = -2 * self.eigenvalue
            yield step
            state = step.new
        raise self._failure(f"in {MOST_STEPS} steps")

    def nearest(self, state: State) -> State | None:
        """The equilibrium next to a state, stable or not, by Newton's method. None if there is none close by."""
        allowed, self._previous = LARGEST_TURN, (np.inf, np.inf)
        for _ in range(MOST_NEWTON_STEPS):
            force = self._linearise(state)
            if self.torque < self.tolerance:
                return state
            found = self._hessian.newton_step(force, NEUTRAL / 10, self._accuracy(), definite=False)
            if not found or (turn := largest_length(self._comm, found[0])) > allowed:
                break
            if self._has_converged(force, found[0], turn, 0):
                return state
            state = self._step(state, *found)[0].new
            allowed = max(0.8 * turn, 1e-3)  # Newton's steps must shrink
        return None

    def lowest_mode(self, state: State) -> np.ndarray:
        """The displacement of a state's softest mode. This also sets `eigenvalue`."""
        self._linearise(state)
        self.eigenvalue, mode = self._hessian.lowest_mode()
        return mode

    def residual(self, state: State) -> np.ndarray:
        """The force that is left in a state, as [owned site, component]."""
        return self._order.from_frames(self._linearise(state))

    def response(self, state: State, residual: np.ndarray) -> tuple[State, float]:
        """The state after one Newton step, and its largest turn in radians.

        The state was an equilibrium with this `residual` before a small change of the cell. The step is the linear
        response to that change.
        """
        force = self._linearise(state) - self._order.to_frames(residual)
        if not largest_length(self._comm, force):
            return state, 0.0
        for definite in (True, False):
            if found := self._hessian.newton_step(force, NEUTRAL / 10, self._tightest, definite):
                moved = state.with_fields(order=self._order.displaced(state.order, found[0]))
                return self._potentials.solved(moved, self._potential_accuracy), largest_length(self._comm, found[0])
        raise NotConverged("the linearised equilibrium could not be solved. Try a larger relax_ksp_max_it")

    def _linearise(self, state: State) -> np.ndarray:
        """Take the second variation about a state, and return the first in frame coordinates. Sets `torque`."""
        order = self._order
        order.carry_frames(state.order)
        gradient = self._energy.gradient(state.configuration)
        force = order.to_frames(gradient)
        self.torque = largest_length(self._comm, order.per_mass(force)) / self._energy_density
        if not np.isfinite(self.torque):
            raise NotConverged("the torque is not finite (NaN). Check the case's formulas and energies")
        self._hessian.linearise(state, gradient)
        return force

    def _downhill(self, state: State, force: np.ndarray, shift: float) -> tuple[Step, float] | None:
        """A step that lowers the energy, and the shift to try in the next one. None if the state needs no step."""
        for retries in range(MOST_RETRIES):
            found = self._hessian.newton_step(force, shift, self._accuracy(), definite=True)
            turn = largest_length(self._comm, found[0]) if found else np.inf
            if found and turn <= OVERSHOOT * LARGEST_TURN:
                displacement, iterations = found
                if self._has_converged(force, displacement, turn, shift):
                    return None
                if turn > LARGEST_TURN:  # shortening it is cheaper than solving again, and much the same
                    displacement *= LARGEST_TURN / turn
                # Where the curvature is negative throughout, conjugate gradients do not notice, and lead uphill.
                promised = total(self._comm, np.vdot(force, displacement))
                if promised < 0:
                    step, gain = self._step(state, displacement, iterations)
                    if gain < SUFFICIENT_DECREASE * promised or turn < SMALL_TURN:
                        return step, max(_next_shift(shift, turn), shift / 2 if retries else 0)
            shift = max(SHIFT_RISE * shift, LEAST_RAISED_SHIFT)
        raise self._failure("as no step lowers the energy")

    def _has_converged(self, force: np.ndarray, correction: np.ndarray, turn: float, shift: float) -> bool:
        """Whether the torque has stopped falling, and Newton's correction, of up to `turn` radians, is negligible.

        At a stiff site rounding alone keeps the torque above the tolerance, but it hardly shows in the correction.
        A nearly neutral mode magnifies any torque, so along it the angle is multiplied by the energy's curvature.
        """
        work, square = total(self._comm, [np.vdot(force, correction), self._order.square(correction)])
        size = turn * min(abs(work) / square / self._energy_density, 1 + shift) if turn else 0.0
        (last_torque, last_size), self._previous = self._previous, (self.torque, size)
        return self.torque > last_torque / 2 and (size < self.tolerance or last_size <= size < ROUNDING)

    def _along(self, state: State, mode: np.ndarray) -> Step:
        """A step along an unstable mode, for as long as the energy falls."""
        best, lowest = self._step(state, ESCAPES[0] * mode)
        for turn in ESCAPES[1:]:
            step, gain = self._step(state, turn * mode)
            if gain >= lowest:
                break
            best, lowest = step, gain
        return best

    def _step(self, old: State, displacement: np.ndarray, linear: int = 0) -> tuple[Step, float]:
        """The step by a displacement, and its gain in energy, from the discrete gradient, without cancellation."""
        moved = self._order.displaced(old.order, displacement)
        new = self._potentials.solved(old.with_fields(order=moved, angular_momentum=None), self._potential_accuracy)
        gradient, _ = self._energy.discrete_gradient(old.configuration, new.configuration, old.forcing.time)
        gain = float(np.vdot(gradient, (moved - old.order)[: len(gradient)]))
        return Step(old, new, Iterations(1, linear), old.forcing.time, removed=-gain), total(self._comm, gain)

    def _accuracy(self) -> float:
        """That of a Newton step's linear solve: no more than the nonlinearity or the tolerance warrants."""
        return min(LOOSEST, max(self.torque / 10, LOOSEST * self.tolerance / self.torque, self._tightest))

    def _failure(self, cause: str) -> NotConverged:
        motion = "" if self._hessian.is_symmetric else ". A lossy cell may also keep moving, which a run shows"
        return NotConverged(
            f"no equilibrium was reached {cause}: the residual torque is {self.torque:.3g}, and the tolerance "
            f"{self.tolerance:.3g}. Try a larger solver.tolerance, a finer grid, or a start nearer to the answer"
            + motion
        )


def _next_shift(shift: float, turn: float) -> float:
    """The shift after a step that would have turned by so many radians: the one that aims at just under the limit."""
    return max(shift * min(max(turn / (0.9 * LARGEST_TURN), 0.01), OVERSHOOT) ** 1.5, NEUTRAL / 10)

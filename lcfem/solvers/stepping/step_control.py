"""Chooses the length of adaptive steps."""

import math
from collections.abc import Callable

import numpy as np

from lcfem.discretisation.free_energy import FreeEnergy
from lcfem.discretisation.model import Scales
from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.state import State
from lcfem.parallel import largest_length, total
from lcfem.solvers.stepping.history import History
from lcfem.solvers.stepping.step import Step

#: A step's error may be this fraction of the tolerance for the whole run, and this multiple of it relative to how
#: far the director moves. The second keeps the delay right when a switch grows from a tiny tilt.
ABSOLUTE, RELATIVE = 0.25, 0.6
#: The relative bound is looser by these factors while the motion dies down, and while the scheme builds up its order.
SLOWING, STARTING = 4, 30
#: The motion is judged by its speed in this many steps.
REMEMBERED_SPEEDS = 6
#: The first step is at most this share of the cell's own time, and turns the director by this share of the tolerance.
FIRST_TIME, FIRST_TURN = 1e-3, 0.3
#: The next step is this share of the longest that the estimate allows, and at least this share of the last.
SAFETY, SHARPEST_CUT = 0.85, 0.1
#: How fast steps may grow. Third-order backward differences are stable while they grow by less than a half.
GROWTH, THIRD_ORDER_GROWTH = 2.01, 1.42
#: An error below this share of the allowed one cannot matter, even if an unstable growth amplifies it.
NEGLIGIBLE = 1e-3
#: A smooth error peaks at up to this many times its root mean square. No site may err by more than ANY_SITE times
#: what is allowed. With fewer sites than FEW_SITES, each counts in full.
PEAK_OVER_MEAN, ANY_SITE, FEW_SITES = 2, 30, 1000


class StepControl:
    """Estimates a step's error from the distance of the new order from the polynomial through its past values.

    Args:
        order: The order parameter.
        energy: The free energy.
        scales: The cell's.
        levels: The past values of the order.
        accuracy: The scheme's order in time.
        tolerance: The error to aim at over the run, in radians.
        noise: The solver's own error, below which an estimate means nothing.
        probed: The owned sites that probes read.
    """

    def __init__(
        self,
        order: OrderParameter,
        energy: FreeEnergy,
        scales: Scales,
        levels: History,
        accuracy: int,
        tolerance: float,
        noise: float,
        probed: np.ndarray,
    ) -> None:
        self._probed = probed
        self._order, self._energy, self._scales = order, energy, scales
        self._levels, self._accuracy = levels, accuracy
        self._tolerance, self._noise = tolerance, noise
        #: The next step's length, and the speed in each of the last few, the newest first.
        self.step = 0.0
        self.speeds: list[float] = []
        #: Each gives another field's error over the allowed one, from a step and its order of accuracy.
        self.other_errors: list[Callable[[Step, int], float]] = []

    def restart(self, state: State) -> None:
        """Choose the first step from a state with no past."""
        scales = self._scales
        own_time = scales.damping / scales.energy_density + math.sqrt(scales.inertia / scales.energy_density)
        speed = largest_length(self._order.layout.comm, self._velocity(state))
        self.step = _on_ladder(min(FIRST_TIME * own_time, FIRST_TURN * self._tolerance / speed if speed else np.inf))
        self.speeds = []

    def accepts(self, step: Step) -> bool:
        """Whether a step's error is small enough. This also sets the next step's length."""
        dt = step.new.time - step.old.time
        accuracy = min(len(self._levels.times) - 1, self._accuracy)
        speeds = [self._order.distance(step.new.order, step.old.order) / dt, *self.speeds[: REMEMBERED_SPEEDS - 1]]
        looser = STARTING if accuracy < self._accuracy else 1 if speeds[0] >= max(speeds) else SLOWING
        allowed = self._tolerance * min(ABSOLUTE, looser * RELATIVE * max(speeds) * dt)
        ratio = self._error(step, accuracy) / max(allowed, self._noise)
        ratio = max([ratio, *(error(step, accuracy) for error in self.other_errors)])
        factor = max(SAFETY * (ratio + 1e-12) ** (-1 / (max(accuracy, 1) + 1)), SHARPEST_CUT)
        if ratio > 1:
            self.step = _on_ladder(dt * factor)
            return False
        growth = THIRD_ORDER_GROWTH if accuracy == 3 and ratio > NEGLIGIBLE else GROWTH
        # A step that was cut short, to land on an output time, may return to its former length sooner.
        longest = max(growth * dt, min(self.step, 4 * dt))
        self.step = _on_ladder(min(dt * factor, longest))
        self.speeds = speeds
        return True

    def _error(self, step: Step, accuracy: int) -> float:
        """The local error in radians, of a step that had this order of accuracy; 0 stands for the first step."""
        levels, new = self._levels, step.new
        dt = new.time - step.old.time
        if not accuracy:
            return self._weighed(new.order, levels[0] + dt * self._velocity(step.old)) / 2
        miss = self._weighed(new.order, levels.extrapolate(new.time, accuracy + 1))
        return miss * dt / (new.time - levels.times[accuracy])

    def _weighed(self, values: np.ndarray, predicted: np.ndarray) -> float:
        """The distance of the order from its prediction, with each site weighed by its share of the answer.

        The light and the charges are integrals, and so feel the root mean square. A probe feels its own sites. The few
        cells at an electrode's edge, which turn the fastest and are the first to settle, then do not set the step.
        """
        order = self._order
        worst = order.distance(values, predicted)
        if order.layout.count < FEW_SITES:
            return worst
        miss = values[: order.count] - predicted
        mean = math.sqrt(total(order.layout.comm, order.square(miss)) / self._scales.volume)
        probed = largest_length(order.layout.comm, miss[self._probed])
        return min(worst, max(PEAK_OVER_MEAN * mean, probed, worst / ANY_SITE))

    def _velocity(self, state: State) -> np.ndarray:
        return velocity_of(self._order, self._energy, self._scales, state)


def velocity_of(order: OrderParameter, energy: FreeEnergy, scales: Scales, state: State) -> np.ndarray:
    """∂d/∂t at the owned sites. Without inertia or flow, it follows from the torque."""
    if scales.inertia or "velocity" in state.fields or not scales.damping:
        return order.velocity(state.order, state.angular_momentum)
    order.carry_frames(state.order)
    force = order.from_frames(order.to_frames(energy.gradient(state.configuration)))
    return order.per_mass(force) / -order.damping[:, None]


def _on_ladder(step: float) -> float:
    """Rounded down to a power of 2^¼, so that rounding errors, which vary with the ranks, do not change the steps."""
    return 2 ** (math.floor(4 * math.log2(step) + 1e-6) / 4)

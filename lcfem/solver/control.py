"""Chooses the length of adaptive steps."""

import math

import numpy as np

from lcfem.parallel import largest_length
from lcfem.physics.model import Model
from lcfem.solver.history import History
from lcfem.solver.state import State, Step

#: A step's error may be this fraction of the tolerance for the whole run, and this multiple of it relative to how
#: far the director moves. The second keeps the delay right when a switch grows from a tiny tilt.
ABSOLUTE, RELATIVE = 0.25, 0.6
#: The relative bound is this much looser while the motion dies down.
SLOWING = 4


class StepControl:
    """The error estimate is the largest distance of any director from the polynomial through its past values."""

    def __init__(self, model: Model, directors: History, order: int, tolerance: float, noise: float) -> None:
        self._model, self._directors, self._order = model, directors, order
        self._tolerance, self._noise = tolerance, noise
        #: The next step's length, and the largest speed in each of the last few.
        self.step, self.speeds = 0.0, list[float]()

    def _velocity(self, state: State) -> np.ndarray:
        model, sites = self._model, self._model.sites
        if model.material.inertia:
            return np.cross(state.d[: sites.count], state.w)
        sites.carry_frames(state.d)
        torque = sites.from_frames(sites.to_frames(model.gradient(state.d, state.phi, state.drive_time)))
        return sites.per_mass(torque) / -model.material.damping

    def restart(self, state: State) -> None:
        model, speed = self._model, largest_length(self._model.comm, self._velocity(state))
        natural = model.material.damping / model.density + math.sqrt(model.material.inertia / model.density)
        self.step, self.speeds = _on_ladder(min(1e-3 * natural, 0.3 * self._tolerance / speed if speed else np.inf)), []

    def accepts(self, step: Step) -> bool:
        """Also sets the next step's length."""
        distance, old, past = self._model.sites.distance, step.old, self._directors.times
        dt, new, order = step.new.time - old.time, step.new.d, min(len(past) - 1, self._order)
        speeds = [distance(new, old.d) / dt, *self.speeds[:5]]
        if order:
            miss = distance(new, self._directors.extrapolate(step.new.time, order + 1))
            error = miss * dt / (step.new.time - past[order])
        else:
            error = distance(new, self._directors[0] + dt * self._velocity(old)) / 2
        relative = (
            RELATIVE * max(speeds) * dt * (30 if order < self._order else 1 if speeds[0] >= max(speeds) else SLOWING)
        )
        ratio = error / max(self._tolerance * min(ABSOLUTE, relative), self._noise)
        factor = max(0.85 * (ratio + 1e-12) ** (-1 / (max(order, 1) + 1)), 0.1)
        if ratio > 1:
            self.step = _on_ladder(dt * factor)
            return False
        # Third-order backward differences are stable while steps grow by less than a half.
        growth = 1.42 if order == 3 and ratio > 1e-3 else 2.01
        self.step, self.speeds = _on_ladder(min(dt * factor, max(growth * dt, min(self.step, 4 * dt)))), speeds
        return True


def _on_ladder(step: float) -> float:
    """Rounded down to a power of 2^¼, so that rounding errors, which vary with the ranks, do not change the steps."""
    return 2 ** (math.floor(4 * math.log2(step) + 1e-6) / 4)

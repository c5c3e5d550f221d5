"""How long a job has left, once that can be told to within a factor of about 3."""

import numpy as np

#: A job of equal steps is forecast after this many. Its progress is a fair measure of its work.
EQUAL_STEPS = 8
#: Adaptive steps are short at first and after each edge, and then grow by orders of magnitude. Such a job is forecast
#: only after this share of it.
ADAPTIVE_SHARE = 0.5
#: The progress so far is cut into this many equal parts, whose wall times must agree to within this factor.
PARTS, EVEN = 4, 2.0
#: The notes are thinned when there are this many.
MOST_NOTES = 4096


class Forecast:
    """Extrapolates the wall time of a job, but only while its pace has been even."""

    def __init__(self) -> None:
        self._times: list[float] = []
        self._fractions: list[float] = []
        self._count, self._step, self._equal = 0, 0.0, True

    def note(self, now: float, fraction: float | None) -> None:
        """At the wall time `now` (s), this share of the job is done. None, if that is not known, is ignored."""
        if fraction is None or (self._fractions and fraction <= self._fractions[-1]):
            return
        if self._fractions:
            step = fraction - self._fractions[-1]
            self._step, self._count = self._step or step, self._count + 1
            self._equal = self._equal and abs(step - self._step) < 1e-3 * step
        if len(self._times) == MOST_NOTES:
            self._times, self._fractions = self._times[::2], self._fractions[::2]
        self._times.append(now)
        self._fractions.append(fraction)

    def seconds_left(self) -> float | None:
        """The wall time still needed; None if it cannot be told yet."""
        if not self._fractions:
            return None
        first, done = self._fractions[0], self._fractions[-1]
        if done > 1 - 1e-9:
            return 0.0
        if self._count < EQUAL_STEPS or not (self._equal or done - first >= ADAPTIVE_SHARE * (1 - first)):
            return None
        costs = np.diff(np.interp(np.linspace(first, done, PARTS + 1), self._fractions, self._times)).tolist()
        if max(costs) > EVEN * min(costs):
            return None
        return costs[-1] * PARTS * (1 - done) / (done - first)

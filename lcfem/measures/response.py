"""The 10-90 % time of one signal after one transition of the drive, or the reason why there is none.

`times` (s) and `values` (the signal's own unit) have one entry for each row of the diagnostics.
"""

from collections.abc import Sequence
from enum import Enum
from itertools import pairwise
from typing import NamedTuple

import numpy as np

LOW, HIGH = 0.1, 0.9
#: A signal has settled if less than this share of its change is still to come. That shortens a time by 4 % at most.
SETTLED = 0.01
#: A signal that turns back by more than this share of its change has no 10-90 % time.
TURN = 0.1
#: The shares of a transition's duration over which the approach to the settled level is looked at.
TAILS = (1 / 6, 1 / 24)
#: A time must span this many steps, and this many of the cycles over which the signal was averaged.
FEWEST_STEPS, FEWEST_CYCLES = 3, 1.5


class Absence(Enum):
    """Why there is no time. Each value completes a sentence that starts with the signal's name."""

    STILL = "does not change"
    TURNS = (
        "turns back before it settles. This happens if it passes several fringes, bounces, or follows a slow AC drive"
    )
    UNSETTLED = "has not settled by the next transition or the end of the run"
    COARSE = "switches within too few time steps, or cycles of the drive, to be timed"
    NO_LEVEL = "has no level to settle at, since the drive keeps changing"
    UNRECORDED = "follows a drive that varies in time and has no column in the diagnostics"


class Response(NamedTuple):
    """`first` and `last` are the levels that count as 0 and 100 %; `overshoot` is a share of their difference."""

    first: float
    last: float
    time: float | None = None
    absence: Absence | None = None
    overshoot: float = 0.0


def response(
    times: np.ndarray, values: np.ndarray, least: float, cycle: float = 0.0, corners: Sequence[float] = ()
) -> Response:
    """Time a signal from its first value to its last.

    A change of `least` or less is none. `cycle` (s) is the time over which the values have been averaged, and
    `corners` (s) are the ends of overdrive, at which the signal may turn.
    """
    first, last = float(values[0]), float(values[-1])
    if not np.ptp(values) > least:  # also if the values are NaN, as in a dielectric
        return Response(first, last, absence=Absence.STILL)
    if not abs(last - first) > least:
        return Response(first, last, absence=Absence.TURNS)
    done = (values - first) / (last - first)
    if _turns(times, done, corners):
        return Response(first, last, absence=Absence.TURNS)
    held = times >= max(corners, default=times[0])
    if remainder(times[held], done[held]) > SETTLED:
        return Response(first, last, absence=Absence.UNSETTLED)
    low, high = (int((done >= share).argmax()) for share in (LOW, HIGH))
    time = _crossing(times, done, high, HIGH) - _crossing(times, done, low, LOW)
    if high - low < FEWEST_STEPS or time < FEWEST_CYCLES * cycle:
        return Response(first, last, absence=Absence.COARSE)
    return Response(first, last, time, overshoot=float(done.max() - 1))


def first_arrival(
    times: np.ndarray, values: np.ndarray, averaged: Response, cycle: float, corners: Sequence[float]
) -> Response:
    """Time a rippling signal itself, between the levels of its `averaged` response, unless its ripple is too large."""
    done = (values - averaged.first) / (averaged.last - averaged.first)
    if np.ptp(done[times >= times[-1] - cycle]) > 2 * TURN:
        return averaged
    found = response(times, np.where(np.maximum.accumulate(done) < 1, done, 1.0), 0.0, 0.0, corners)
    return averaged._replace(time=found.time, absence=None, overshoot=float(done.max() - 1)) if found.time else averaged


def _crossing(times: np.ndarray, done: np.ndarray, row: int, share: float) -> float:
    return float(np.interp(share, done[row - 1 : row + 1], times[row - 1 : row + 1]))


def _turns(times: np.ndarray, done: np.ndarray, corners: Sequence[float]) -> bool:
    """Whether the signal strays beyond its two levels, or reverses between them. Only overdrive may overshoot."""
    if not corners:
        return bool(done.min() < -TURN or done.max() > 1 + TURN or reversal(done.clip(0, 1)) > TURN)
    parts = [done[(times >= start) & (times <= stop)] for start, stop in pairwise([times[0], *corners, times[-1]])]
    arrived = done[(done >= HIGH).argmax() :]
    return any(reversal(part) > TURN for part in parts if len(part)) or bool(arrived.min() < HIGH - TURN)


def reversal(values: np.ndarray) -> float:
    """The smaller of the largest rise and the largest drop. It is 0 if the values are monotonic."""
    rise = (values - np.minimum.accumulate(values)).max()
    drop = (np.maximum.accumulate(values) - values).max()
    return float(min(rise, drop))


def remainder(times: np.ndarray, values: np.ndarray) -> float:
    """An estimate of how much the values would still change if the drive were held."""
    if len(times) < 3:
        return np.inf
    duration = times[-1] - times[0]
    ripple = reversal(values[times >= times[-1] - max(TAILS) * duration])
    return max(ripple, *(_extrapolated(times, values, share * duration) for share in TAILS))


def _extrapolated(times: np.ndarray, values: np.ndarray, window: float) -> float:
    """The rest of an exponential through the last two windows; without a decay, the drift in as long again."""
    middle = int(np.clip(np.searchsorted(times, times[-1] - window), 1, len(times) - 2))
    early = int(np.clip(np.searchsorted(times, times[middle] - window), 0, middle - 1))
    rows = [early, middle, -1]
    spans = np.diff(times[rows])
    earlier, later = np.diff(values[rows]) / spans
    drift = abs(later) * (times[-1] - times[0])
    if not 0 < later * np.sign(earlier) < abs(earlier):
        return float(drift)
    rate = np.log(earlier / later) / spans.mean()
    return float(min(drift, abs(later) * np.exp(-rate * spans[1] / 2) / rate))


def levelled(times: np.ndarray, values: np.ndarray, band: float) -> np.ndarray:
    """The values with their last third replaced by its mean, if it only wanders about that mean.

    It may do so within `band`, a share of the signal's change. Otherwise the values come back as they are.
    """
    start = times[-1] - (times[-1] - times[0]) / 3
    tail = np.interp(np.linspace(start, times[-1], 2000), times, values)
    earlier, later = np.split(tail, 2)
    change, drift = abs(tail.mean() - values[0]), abs(later.mean() - earlier.mean())
    if np.ptp(tail) > band * change or drift > max(SETTLED / 4 * change, 1.5 * later.std()):
        return values
    return np.where(times >= start, tail.mean(), values)


def cycle_means(times: np.ndarray, values: np.ndarray, cycle: float) -> tuple[np.ndarray, np.ndarray]:
    """The times around which a whole `cycle` (s) fits, and the mean of the values over each such cycle."""
    centres = times[(times >= times[0] + cycle / 2) & (times <= times[-1] - cycle / 2)]
    summed = np.concatenate([[0], np.cumsum(np.diff(times) * ((values[1:] + values[:-1]) / 2 - values[-1]))])

    def up_to(ends: np.ndarray) -> np.ndarray:
        row = (np.searchsorted(times, ends, side="right") - 1).clip(0)
        mean = (values[row] + np.interp(ends, times, values)) / 2 - values[-1]
        return summed[row] + (ends - times[row]) * mean

    return centres, values[-1] + (up_to(centres + cycle / 2) - up_to(centres - cycle / 2)) / cycle

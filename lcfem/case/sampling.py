"""Finds what even samples of a function of one variable would miss: its jumps, its peaks and their widths."""

from collections.abc import Callable, Iterable

import numpy as np

#: Gives one value for each of some times, or of some positions along a line.
type Curve = Callable[[np.ndarray], np.ndarray]

#: A peak or dip counts if it stands out by this fraction of the function's size.
PROMINENT = 0.3


def placed(points: np.ndarray, axis: int, positions: np.ndarray | float) -> np.ndarray:
    """A copy of points[point, 3] with these positions along one axis."""
    moved = points.copy()
    moved[:, axis] = positions
    return moved


def find_jumps(function: Curve, samples: np.ndarray) -> np.ndarray:
    """Bisect the sample intervals whose change stands out, and keep those in which it does not shrink."""
    values = function(samples)
    change = np.abs(np.diff(values, prepend=values[0], append=values[-1]))
    found = np.flatnonzero(change[1:-1] > 2 * np.minimum(change[:-2], change[2:]))
    low, high, before, after = samples[found], samples[found + 1], values[found], values[found + 1]
    for _ in range(60 if len(found) else 0):
        middle = (low + high) / 2
        value = function(middle)
        early = np.abs(value - before) > np.abs(after - value)
        low, before = np.where(early, (low, before), (middle, value))
        high, after = np.where(early, (middle, value), (high, after))
    return high[np.abs(after - before) > change[found + 1] / 2]


@np.errstate(all="ignore")
def turning_points(parts: Iterable[Curve], samples: np.ndarray) -> np.ndarray:
    """Where any of a formula's `parts` has a maximum or a minimum. Each part also samples the earlier parts' points.

    However narrow a pulse or a strip is, it lies around such a point, as |x − a| < r lies around x = a.
    """
    found = np.empty(0)
    for part in parts:
        places = np.union1d(samples, found)
        values = part(places)
        slopes = np.sign(np.diff(values)) * (np.abs(np.diff(values)) > 1e-12 * np.abs(values[1:]))
        moving = np.flatnonzero(slopes)
        turns = np.flatnonzero(slopes[moving[1:]] * slopes[moving[:-1]] < 0)
        turns = turns[np.diff(moving)[turns] <= 2]  # the samples have found a longer plateau already
        low, high, signs = places[moving[turns]], places[moving[turns + 1] + 1], slopes[moving[turns]]
        best, rows = places[moving[turns] + 1], np.arange(len(turns))
        for _ in range(12 if len(turns) else 0):
            trials = np.column_stack([np.linspace(low, best, 5, axis=1), np.linspace(best, high, 5, axis=1)[:, 1:]])
            k = 1 + (signs[:, None] * part(trials[:, 1:-1])).argmax(axis=1)
            low, best, high = (trials[rows, k + shift] for shift in (-1, 0, 1))
        found = np.union1d(found, best)
    return found


def peak_widths(beside: Curve, tops: np.ndarray, size: float, limits: np.ndarray) -> np.ndarray:
    """For each of some points, the width of a prominent peak or dip there, to a factor of 2.

    Args:
        beside: The function's values at these offsets from the points.
        tops: Its values in the immediate neighbourhood of the points, as [neighbour, point].
        size: Its largest magnitude.
        limits: For each point, the largest width of interest. The width is infinite if there is no narrower peak.
    """
    widths = np.full(len(limits), np.inf)
    for halvings in range(30):
        trial = 0.98 * limits / 2**halvings
        sides = np.array([beside(-trial / 2), beside(trial / 2)])
        excess = np.maximum(tops.min(axis=0) - sides.max(axis=0), sides.min(axis=0) - tops.max(axis=0))
        widths = np.where(excess > PROMINENT * size, trial, widths)
    return widths

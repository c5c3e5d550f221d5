"""The envelope of a drive that alternates, or is pulsed, faster than the director can follow.

The director feels the square of the field, so a cycle here is one of the drive's magnitude: half a period of a sine.
A burst is a run of cycles of one length. All arrays have one entry for each row of the diagnostics.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from lcfem.measures.response import reversal

#: The shares of its last peak by which the magnitude must dip in a cycle: as a sine does, and then as a square wave
#: with an offset does. With each, the fewest cycles of a burst: noise also makes a few shallow ones by chance.
DEPTHS = {0.25: 3, 0.01: 9}
#: Below this share of the largest drive, a peak is taken for noise.
NOISE = 0.05
#: Cycles belong to one burst if their lengths differ by less than this share.
REGULAR = 0.1
#: Cycles are a carrier if the signal's ripple is less than this share of its range,
RIPPLE = 0.5
#: and if at their ends it still moves at this share of its mean speed.
MOVING = 0.25


def envelope(times: np.ndarray, magnitude: np.ndarray, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The magnitude with each cycle of a carrier replaced by its RMS, and the cycle's length (s), or 0, at each row.

    `magnitude` is a share of the largest drive. `signal` is any measure of the director, and shows whether the cell
    follows each cycle, in which case there is no carrier.
    """
    level, cycles = magnitude.copy(), np.zeros(len(times))
    for depth, fewest in DEPTHS.items():
        source = level.copy()
        onsets, crossings = _onsets(times, source, depth)
        for burst in _bursts(crossings):
            rows = onsets[burst]
            if len(rows) <= fewest or cycles[rows].any() or not _too_fast(times, signal, rows):
                continue
            rows, cycle, rms = _whole_cycles(times, source, rows, crossings[burst])
            stop = _end_of_burst(times, source, rows[-1], cycle)
            level[rows[0] : stop] = np.repeat([*rms, rms[-1]], np.diff([*rows, stop]))
            cycles[rows[0] : stop] = cycle
    return level, cycles


def _onsets(times: np.ndarray, magnitude: np.ndarray, depth: float) -> tuple[np.ndarray, np.ndarray]:
    """For each rise from a trough to a peak, the row at which it starts and the time at which it is halfway."""
    values = magnitude.tolist()
    rises, trough, peak, rising = [], 0, 0, False
    for row, value in enumerate(values):
        if rising and value > values[peak]:
            peak = row
        elif rising and value < (1 - depth) * values[peak]:
            rises.append((trough, peak))
            trough, rising = row, False
        elif not rising and value <= values[trough]:
            trough = row
        elif not rising and (1 - depth) * value > values[trough] and value > NOISE:
            peak, rising = row, True
    onsets, crossings = [], []
    for trough, peak in rises:
        half = (values[trough] + values[peak]) / 2
        above = trough + int((magnitude[trough : peak + 1] >= half).argmax())
        jumps = peak == trough + 1  # the row at a jump has the new value already
        onsets.append(peak if jumps else trough)
        around = slice(above - 1, above + 1)
        crossings.append(times[peak] if jumps else np.interp(half, magnitude[around], times[around]))
    return np.array(onsets, dtype=int), np.array(crossings)


def _bursts(crossings: np.ndarray) -> Iterator[slice]:
    """The runs of cycles in which each is as long as the next but one; an offset makes neighbours differ."""
    lengths = np.diff(crossings)
    regular = np.abs(lengths[2:] - lengths[:-2]) < REGULAR * np.minimum(lengths[2:], lengths[:-2])
    ends = np.flatnonzero(np.diff(regular, prepend=False, append=False))
    for first, stop in zip(ends[::2], ends[1::2], strict=True):
        yield slice(first, stop + 3)  # each comparison spans three cycles


def _too_fast(times: np.ndarray, signal: np.ndarray, onsets: np.ndarray) -> bool:
    """Whether the signal only ripples with the cycles, and does not come to rest in them."""
    speeds = np.abs(np.diff(signal) / np.diff(times))
    mean_speed = np.abs(np.diff(signal[onsets[0] : onsets[-1] + 1])).sum() / (times[onsets[-1]] - times[onsets[0]])
    ripple = np.median([reversal(signal[start : stop + 1]) for start, stop in pairwise(onsets)])
    return bool(speeds[onsets[1:] - 1].mean() >= MOVING * mean_speed and ripple <= RIPPLE * np.ptp(signal))


def _whole_cycles(
    times: np.ndarray, magnitude: np.ndarray, onsets: np.ndarray, crossings: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray]:
    """The first rows of a burst's cycles, their length and their RMS. Neighbours that differ in turn are paired."""
    knots, values = _with_jumps(times, magnitude)
    squares = (values[1:] ** 2 + values[1:] * values[:-1] + values[:-1] ** 2) / 3
    summed = np.concatenate([[0], np.cumsum(np.diff(knots) * squares)])[2 * onsets]
    each = np.diff(summed)
    in_turn = np.median(np.abs(np.diff(each))) > 0.01 * each.mean() + 4 * np.median(np.abs(each[2:] - each[:-2]))
    stride = 2 if in_turn else 1
    cycle = stride * float(np.median(crossings[2:] - crossings[:-2])) / 2
    # The rows miss the troughs, so the cycle's length is known better than the time between them. What is missed
    # or counted twice there is made up at the trough's own level.
    rows = onsets[::stride]
    trough = np.minimum(magnitude[rows[1:]], magnitude[rows[1:] - 1])
    whole = np.diff(summed[::stride]) + (cycle - np.diff(times[rows])) * trough**2
    return rows, cycle, np.sqrt(whole.clip(0) / cycle)


def _with_jumps(times: np.ndarray, magnitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two points for each row, of which row k is point 2k. A value that was steady holds until the next row."""
    steady = np.diff(magnitude[:-1], prepend=np.nan) == 0
    values = np.repeat(magnitude, 2)[:-1]
    values[1::2] = np.where(steady, magnitude[:-1], magnitude[1:])
    return np.repeat(times, 2)[1:], values


def _end_of_burst(times: np.ndarray, magnitude: np.ndarray, onset: int, cycle: float) -> int:
    """The first row from `onset` on at which the drive no longer repeats its last cycle."""
    near = slice(max(int(np.searchsorted(times, times[onset] - 1.1 * cycle)) - 2, 0), None)
    rows = np.arange(onset, np.searchsorted(times, times[onset] + 3 * cycle))
    knots, values = _with_jumps(times[near], magnitude[near])
    earlier = [np.interp(times[rows] - share * cycle, knots, values) for share in (0.98, 1, 1.02)]
    allowed = 0.1 * np.ptp(magnitude[near.start : onset + 1])
    differs = np.abs(magnitude[rows] - earlier).min(axis=0) > allowed
    stop = int(rows[differs.argmax()] if differs.any() else rows[-1] + 1)
    if stop == len(times):
        return stop
    if stop + 1 < len(times) and magnitude[stop + 1] == magnitude[stop]:  # it is steady now, and may have been before
        while stop > onset and abs(magnitude[stop - 1] - magnitude[stop]) < 1e-9:
            stop -= 1
    return stop

"""Divides a run into phases, in each of which the drive goes to a level and holds it.

The drive is read from the diagnostics: the voltages between electrodes, an imposed field, and the charges that are
given to floating electrodes. Its sign does not count, and a carrier counts by its RMS. The frequency of an averaged
carrier is a drive too, if it changes.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lcfem.measures.carrier import envelope

type Columns = Mapping[str, np.ndarray]

FIELD = ("field_x", "field_y", "field_z")
#: Levels that differ by less than this share of the largest drive are the same: without a carrier, and with one.
SAME, SAME_RMS = 0.002, 0.015
#: Swings of the drive are noise if there are this many, each smaller and briefer than these shares of drive and run.
NOISY, NOISE_SIZE, NOISE_TIME = 10, 0.1, 0.01
#: A level that is not exactly constant counts as held if it lasts this share of the run.
HELD = 0.02
#: A gap in a level is a glitch, or a change of sign, if it is briefer than this share of the level's time.
GLITCH = 0.05


@dataclass(frozen=True)
class Phase:
    """The drive changes at `time` (s), and the phase spans the rows from `first` to `last`, both included."""

    time: float
    first: int
    last: int
    #: The RMS "voltage" (V), "field" (V/m) and "charge" that are held; None if the drive keeps changing.
    level: dict[str, float] | None
    #: The sum of these, each as a share of its largest.
    strength: float
    #: The times (s) over which a signal may have to be averaged to remove the drive's ripple, shortest first.
    cycles: tuple[float, ...]
    #: Strengths that differ by less than this are the same.
    tolerance: float
    #: Whether the level wanders, as a measured one does.
    noisy: bool = False


class _Hold(NamedTuple):
    start: int
    stop: int


def has_drive(columns: Columns) -> bool:
    """Whether the diagnostics have any column of a drive."""
    return any(name.endswith("_voltage") or name in FIELD for name in columns)


def connections(columns: Columns) -> dict[str, np.ndarray]:
    """For each electrode that has a column of its voltage, whether it is connected in each row."""
    names = [name.removesuffix("_voltage") for name in columns if name.endswith("_voltage")]
    return {name: columns.get(f"{name}_connected", np.ones(len(columns["time"]))) > 0.5 for name in names}


def phases_of(columns: Columns, signal: np.ndarray) -> list[Phase]:
    """The phases of a run, of which the first starts with it. `signal` is a smooth measure of the director."""
    times, drives = columns["time"], _drives(columns)
    sizes = {name: np.abs(values).max() for name, values in drives.items()}
    signed = np.vstack([*(drives[name] / sizes[name] for name in drives)] or [np.zeros(len(times))])
    envelopes = [envelope(times, np.abs(channel), signal) for channel in signed]
    levels, cycles = np.array([level for level, _ in envelopes]), np.max([cycle for _, cycle in envelopes], axis=0)
    noise = max(_noise(times, level) for level in levels)
    tolerance = max(SAME_RMS if cycles.any() else SAME, noise)
    holds = _joined(times, levels, list(_holds(times, levels, cycles, tolerance)), tolerance)
    cuts = np.cumsum([len(values) for values in drives.values()])[:-1]

    found, time, first = [], float(times[0]), 0
    for k, (start, stop) in enumerate(holds):
        shares = dict(zip(drives, np.split(np.median(levels[:, start:stop], axis=1), cuts), strict=False))
        held = {name: np.linalg.norm(share[:3]) if name == "field" else share.max() for name, share in shares.items()}
        level = {name: float(held[name] * sizes[name]) for name in held}
        carrier = float(np.median(cycles[start:stop]))
        cycle = carrier or _between_reversals(times[start:stop], signed[:, start:stop])
        last = _last_row(times, signal, stop, bool(carrier))
        averaging = (cycle, 2 * cycle) if cycle else ()
        strength = float(sum(share for name, share in held.items() if name != "frequency"))
        found.append(Phase(time, first, last, level, strength, averaging, tolerance, noise > SAME))
        jumps = k + 1 < len(holds) and holds[k + 1].start == stop
        time, first = float(times[stop if jumps else stop - 1]), last
    if not holds or holds[-1].stop < len(times) - 1:  # a jump at the last row has had no effect
        strength = float(levels[:, first:].max(axis=0).mean())
        found.append(Phase(time, first, len(times) - 1, None, strength, (), tolerance))
    return found


def _drives(columns: Columns) -> dict[str, np.ndarray]:
    """For each kind of drive that is not zero throughout, its signed channels as [channel, row]."""
    connected = connections(columns)
    # The voltage of an electrode that is not connected drifts with the director; its last driven value stands for it.
    voltages = [
        _last_where(both, _between(columns, one, other))
        for one, other in combinations(connected, 2)
        if (both := connected[one] & connected[other]).any()
    ]
    # The differences between components tell apart fields that are mirror images.
    field = [columns[name] for name in FIELD if name in columns]
    field += [one - other for one, other in combinations(field, 2)]
    charges = {name: columns[f"{name}_charge"] for name in connected if f"{name}_charge" in columns}
    rounding = 1e-6 * max((np.abs(values).max() for values in charges.values()), default=0)
    given = [values for name, values in charges.items() if not connected[name].any() and abs(values).max() > rounding]
    given = [] if "frequency" in columns else given  # under a carrier, that charge is a result
    drives = {"voltage": np.array(voltages), "field": np.array(field), "charge": np.array(given)}
    if np.ptp(columns.get("frequency", 0)):
        drives["frequency"] = columns["frequency"][None]
    return {name: _distinct(values) if name == "voltage" else values for name, values in drives.items() if values.any()}


def _between(columns: Columns, *names: str) -> np.ndarray:
    """The voltage between two electrodes; with an averaged carrier, its RMS value for a sine."""
    one, other = (columns[f"{name}_voltage"] for name in names)
    if "frequency" not in columns:
        return one - other
    return np.abs(
        one - other * np.exp(1j * np.radians(np.subtract(*(columns[f"{name}_voltage_phase"] for name in names))))
    )


def _distinct(channels: np.ndarray) -> np.ndarray:
    return np.array(list({channel.tobytes(): channel for channel in channels}.values()))


def _last_where(valid: np.ndarray, values: np.ndarray) -> np.ndarray:
    return values[np.maximum.accumulate(np.where(valid, np.arange(len(values)), 0))]


def _noise(times: np.ndarray, level: np.ndarray) -> float:
    """The width of the band in which a measured level wanders; 0 for a clean one."""
    changes = np.flatnonzero(np.diff(level)) + 1
    directions = np.sign(level[changes] - level[changes - 1])
    extremes = changes[:-1][directions[1:] != directions[:-1]]
    swings = np.abs(np.diff(level[extremes]))
    swings = swings[(swings < NOISE_SIZE) & (np.diff(times[extremes]) < NOISE_TIME * np.ptp(times))]
    return 2.5 * float(np.quantile(swings, 0.9)) if len(swings) >= NOISY else 0.0


def _pieces(levels: np.ndarray, tolerance: float) -> list[_Hold]:
    """Runs of rows, each as long as all channels stay within a band as wide as `tolerance`."""
    pieces: list[_Hold] = []
    start, previous = 0, np.full(len(levels), np.inf)
    while start < levels.shape[1]:
        reach = 16
        while True:
            ahead = levels[:, start : start + reach]
            widths = np.maximum.accumulate(ahead, axis=1) - np.minimum.accumulate(ahead, axis=1)
            inside = int((widths.max(axis=0) <= tolerance).sum())
            if inside < reach:
                break
            reach *= 4
        middle = np.median(ahead[:, :inside], axis=1)
        if np.abs(middle - previous).max() < tolerance / 3:  # only an outlier of the noise left the band
            pieces[-1] = _Hold(pieces[-1].start, start + inside)
        else:
            pieces.append(_Hold(start, start + inside))
            previous = middle
        start += inside
    return pieces


def _holds(times: np.ndarray, levels: np.ndarray, cycles: np.ndarray, tolerance: float) -> Iterator[_Hold]:
    """The pieces in which the drive holds a level. The others are parts of edges and ramps."""
    pieces = _pieces(levels, tolerance)
    longest = cycles.max()
    durations = [times[min(stop, len(times) - 1)] - times[start] for start, stop in pieces]

    def outlasted(k: int, neighbour: int) -> bool:
        if not 0 <= neighbour < len(pieces):
            return False
        seam = pieces[max(k, neighbour)].start
        smooth = np.abs(levels[:, seam] - levels[:, seam - 1]).max() <= tolerance
        return bool(smooth and durations[neighbour] > 0.9 * durations[k])

    for k, (start, stop) in enumerate(pieces):
        if stop - start < 2:
            continue
        # The incomplete cycles at the ends of a burst, and a cycle in which its amplitude changes, hold no level.
        near = slice(*np.searchsorted(times, [times[start] - longest, times[stop - 1] + longest], side="right"))
        if durations[k] < 1.5 * cycles[near].max(initial=0):
            continue
        changes = np.abs(np.diff(levels[:, start:stop])).max(axis=0)
        constant = np.median(changes) < 1e-9 and not np.median(cycles[start:stop])
        lasting = durations[k] >= HELD * np.ptp(times) and stop - start > 2
        if constant or (lasting and not outlasted(k, k - 1) and not outlasted(k, k + 1)):
            yield _Hold(start, stop)


def _joined(times: np.ndarray, levels: np.ndarray, holds: list[_Hold], tolerance: float) -> list[_Hold]:
    """Holds of one level are one, if only a glitch parts them."""
    joined = holds[:1]
    for hold in holds[1:]:
        before = joined[-1]
        step = np.median(levels[:, slice(*hold)], axis=1) - np.median(levels[:, slice(*before)], axis=1)
        gap = times[hold.start] - times[before.stop]
        if np.abs(step).max() <= tolerance and gap <= GLITCH * (times[hold.stop - 1] - times[before.start]):
            joined[-1] = _Hold(before.start, hold.stop)
        else:
            joined.append(hold)
    return joined


def _between_reversals(times: np.ndarray, signed: np.ndarray) -> float:
    """The usual time between the changes of sign of a square wave; 0 if there are too few."""
    channel = signed[np.abs(signed).mean(axis=1).argmax()]
    driven = np.abs(channel) > NOISE_SIZE
    reversals = times[driven][1:][np.diff(np.sign(channel[driven])) != 0]
    return float(np.median(reversals[2:] - reversals[:-2]) / 2) if len(reversals) > 2 else 0.0


def _last_row(times: np.ndarray, signal: np.ndarray, stop: int, rippling: bool) -> int:
    """The last row at which the director has not felt the next phase, given the first at which the drive differs.

    If a step ended on a jump of the drive, that row has the new drive and yet the old director.
    """
    if stop == len(times):
        return stop - 1
    earlier, later = np.diff(signal[stop - 2 : stop + 1]) / np.diff(times[stop - 2 : stop + 1])
    return stop if rippling or abs(later - earlier) <= abs(earlier) else stop - 1

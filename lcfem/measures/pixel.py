"""What a display engineer reads off a run: a pixel's holding ratio, and the flicker of its light."""

from itertools import combinations
from typing import Any

import numpy as np

from lcfem.measures.phases import Columns, connections

#: The periods of a drive count as equal if they differ by less than this share.
REGULAR = 0.02
#: A hold that starts below this share of the run's largest voltage has no ratio.
NO_VOLTAGE = 1e-6


def pixel_measures(columns: Columns) -> dict[str, Any]:
    """Those of `holding_ratio`, `holding_ratios` and the keys of `_flicker` that a run's diagnostics give."""
    connected = connections(columns)
    ratios = {name: ratio for name in connected if (ratio := _holding_ratio(columns, name, connected)) is not None}
    found: dict[str, Any] = {"holding_ratio": next(iter(ratios.values())), "holding_ratios": ratios} if ratios else {}
    if "transmission" in columns and (period := _period(columns, connected)):
        found |= _flicker(columns["time"], columns["transmission"], period)
    return found


def _holding_ratio(columns: Columns, name: str, connected: dict[str, np.ndarray]) -> float | None:
    """The voltage at the end of the last whole hold over that at its start; if none is whole, of the last hold.

    It is taken against the driven electrode that has the most opposite charge.
    """
    times, changes = columns["time"], np.diff(connected[name].astype(int))
    starts, stops = np.flatnonzero(changes < 0) + 1, np.flatnonzero(changes > 0) + 1
    driven = [other for other in connected if connected[other].all()]
    if not (len(starts) and driven):
        return None
    is_whole = len(stops) and stops[-1] > starts[0]
    stop = int(stops[-1]) if is_whole else len(times)
    start = int(starts[starts < stop][-1])
    sign = np.sign(columns[f"{name}_charge"][start])
    common = min(driven, key=lambda other: sign * columns[f"{other}_charge"][start])
    voltage = columns[f"{name}_voltage"] - columns[f"{common}_voltage"]
    if abs(voltage[start]) <= NO_VOLTAGE * np.abs(voltage).max():
        return None
    if not is_whole:
        return float(voltage[-1] / voltage[start])
    # The row at which the electrode is connected again has its new voltage already.
    rows = slice(max(start, stop - 4), stop)
    past = (times[rows] - times[stop]) / (times[stop] - times[stop - 1])
    return float(np.polynomial.polynomial.polyfit(past, voltage[rows], len(past) - 1)[0] / voltage[start])


def _period(columns: Columns, connected: dict[str, np.ndarray]) -> float | None:
    """The longest period with which a voltage alternates or a pixel is refreshed, up to the end of the run."""
    times, rows, periods = columns["time"], np.arange(len(columns["time"])), []
    signals = [flags.astype(float) for flags in connected.values()]
    for one, other in combinations(connected, 2):
        if (both := connected[one] & connected[other]).any():  # between refreshes, the last written voltage counts
            written = np.maximum.accumulate(np.where(both, rows, both.argmax()))
            signals.append((columns[f"{one}_voltage"] - columns[f"{other}_voltage"])[written])
    for signal in signals:
        late = signal[times >= times[-1] / 2]
        if np.ptp(late) > NO_VOLTAGE * np.abs(signal).max():
            periods.append(_period_of(times, signal - (late.max() + late.min()) / 2))
    return max(filter(None, periods), default=None)


def _period_of(times: np.ndarray, signal: np.ndarray) -> float | None:
    """From a signal's last changes of sign, if there are three or more and they go on until the end."""
    after = np.flatnonzero(np.diff(signal > 0)) + 1
    if len(after) < 3:
        return None
    before, rise = after - 1, signal[after] - signal[after - 1]
    is_jump = np.abs(rise) > 0.5 * np.ptp(signal[before[-1] - 1 :])  # the row at a jump has the new value
    crossings = np.where(is_jump, times[after], times[after] - signal[after] / rise * np.diff(times)[before])
    periods = (crossings[2:] - crossings[:-2])[-3:] if len(after) > 3 else 2 * np.diff(crossings)
    period = float(crossings[-1] - crossings[-3])
    goes_on = times[-1] - crossings[-2] <= (1 + REGULAR) * period
    return period if np.ptp(periods) <= REGULAR * period and goes_on else None


def _flicker(times: np.ndarray, light: np.ndarray, period: float) -> dict[str, float | None]:
    """The light's mean in the last period, and its range over that mean."""
    window = np.union1d([times[-1] - period], times[times > times[-1] - period])
    values = np.interp(window, times, light)
    mean = float(np.trapezoid(values, window) / period)
    flicker = float(np.ptp(values) / mean) if mean > 0 else None
    return {"flicker": flicker, "flicker_period": period, "mean_transmission": mean}

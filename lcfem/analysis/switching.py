"""Rise and fall times."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def switching_times(columns: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """The 10-90 % times of the transmission and of each probe's tilt, in the first on-phase and the first off-phase.

    The drive is on while the largest voltage between electrodes is in the upper half of its range. 0 and 100 % are
    the values at the ends of a phase. `rise_time` and `fall_time` are those of the first signal.
    """
    voltages = np.array([values for name, values in columns.items() if name.endswith("_voltage")])
    signals = [
        name for name in ("transmission", *columns) if name in columns and name.endswith(("transmission", "_tilt"))
    ]
    if not len(voltages) or not signals:
        return {}
    level = np.ptp(voltages, axis=0)
    on = level > ((level.min() + level.max()) / 2 if np.ptp(level) > 1e-6 * level.max() else 0)
    _bridge_zero_crossings(on, columns["time"], voltages - voltages.mean(axis=0), level < 0.1 * level.max())
    cuts = [0, *(1 + np.flatnonzero(np.diff(on))), len(on) - 1]
    found: dict[str, dict[str, float | None]] = {name: {"rise_time": None, "fall_time": None} for name in signals}
    for key, state in (("rise_time", True), ("fall_time", False)):
        phases = [k for k in range(len(cuts) - 1) if on[cuts[k]] == state and (state or k or not on.any())]
        for name in found if phases else ():
            rows = slice(cuts[phases[0]], cuts[phases[0] + 1] + 1)
            found[name][key] = _ten_to_ninety(
                columns["time"][rows], columns[name][rows], 1e-6 if name == "transmission" else 1e-3
            )
    return {**found[signals[0]], "switching_signal": signals[0], "switching": found}


def _bridge_zero_crossings(on: np.ndarray, times: np.ndarray, voltages: np.ndarray, low: np.ndarray) -> None:
    """An alternating drive stays on while it changes its sign, unless it dwells near zero."""
    dwelt = np.concatenate([[0], np.cumsum(np.diff(times) * (low[1:] & low[:-1]))])
    rows = np.flatnonzero(on)
    for last, first in zip(rows[:-1][np.diff(rows) > 1], rows[1:][np.diff(rows) > 1], strict=True):
        brief = dwelt[first] - dwelt[last] < 0.3 * (times[first] - times[last])
        on[last:first] |= brief and voltages[:, last] @ voltages[:, first] < 0


def _ten_to_ninety(times: np.ndarray, values: np.ndarray, least: float) -> float | None:
    if not abs(values[-1] - values[0]) > least:
        return None
    done = (values - values[0]) / (values[-1] - values[0])

    def first_at(share: float) -> float:
        k = int((done >= share).argmax())
        return float(np.interp(share, done[k - 1 : k + 1], times[k - 1 : k + 1]))

    return first_at(0.9) - first_at(0.1)

"""Switching times: how long each signal takes from 10 to 90 % of its change, after each transition of the drive.

A time is given only where it means that. Elsewhere it is None, and the reason stands beside it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from lcfem.measures.phases import FIELD, Columns, Phase, connections, has_drive, phases_of
from lcfem.measures.response import (
    SETTLED,
    Absence,
    Response,
    cycle_means,
    first_arrival,
    levelled,
    remainder,
    response,
)

#: The endings of the names of the columns that `switching_times` reads.
COLUMNS: tuple[str, ...] = (
    "time",
    "transmission",
    "retardation",
    "_tilt",
    "_voltage",
    "_connected",
    "_charge",
    "_energy",
    *FIELD,
)
COLUMNS += ("_voltage_phase", "_capacitance", "frequency")
#: After overdrive, the signal keeps at least this share of the change that the overdrive gave it. Else it was a pulse.
KEPT = 0.25
#: The start of a run is no transition if the signal then changes by less than this share of its range.
AT_REST = 0.01
#: A signal is timed without averaging if a carrier's ripple, or the drive's noise, is less than this share of it.
FAINT_RIPPLE, FAINT_NOISE = 0.015, 0.06


@dataclass(frozen=True)
class _Transition:
    """One phase, or phases of overdrive and then the one that is held. `kind` is "rise", "fall" or "change"."""

    kind: str
    before: Phase | None
    phases: Sequence[Phase]


def switching_times(columns: Columns, unrecorded: Sequence[str] = ()) -> dict[str, Any]:
    """The switching times of a run, under the keys that they have in its summary (see docs/switching.md).

    `columns` are the diagnostics by name. `unrecorded` lists the keys of drives that vary in time and have no
    column; their transitions cannot be seen, so with any there are no times. Without a drive, or without optics and
    probes, the result is empty.
    """
    signals = [name for name in ("transmission", "retardation") if name in columns]
    signals += [name for name in columns if name.endswith("_tilt")]
    if not has_drive(columns) or not signals or len(columns["time"]) < 2:
        return {}
    guide = _guide(columns, signals)
    transitions = _transitions(columns, phases_of(columns, guide), guide)
    responses = [
        {name: _response(columns, name, transition, bool(unrecorded)) for name in signals} for transition in transitions
    ]
    first = {kind: responses[k] for kind, k in _first_of_each_kind(transitions).items()}
    # Light that passes through fringes has no switching time, so another signal stands in for it.
    unfit = (Absence.TURNS, Absence.STILL)
    faults = {name: sum(found[name].absence in unfit for found in first.values()) for name in signals}
    chosen = min(signals, key=lambda name: faults[name])
    by_signal = {
        name: {f"{kind}_time": first[kind][name].time if kind in first else None for kind in ("rise", "fall")}
        for name in signals
    }
    return {
        **by_signal[chosen],
        "switching_signal": chosen,
        "switching": by_signal,
        "transitions": [_described(*pair) for pair in zip(transitions, responses, strict=True)],
    }


def _scale(name: str, values: np.ndarray) -> float:
    """A large change of a signal."""
    return {"transmission": 1.0, "retardation": float(np.abs(values).max())}.get(name, 90.0)


def _least(name: str, values: np.ndarray) -> float:
    """The smallest change of a signal that is not put down to the solver's tolerances."""
    return 1e-3 if name.endswith("_tilt") else 1e-6 * _scale(name, values)


def _guide(columns: Columns, signals: list[str]) -> np.ndarray:
    """The signal that follows the director most simply: of those that change much, the one that turns least."""
    changes = {name: np.nan_to_num(np.ptp(columns[name]) / (_scale(name, columns[name]) or 1)) for name in signals}
    large = [columns[name] for name in signals if changes[name] > 0.1 * max(changes.values())]
    nothing = np.zeros(len(columns["time"]))
    return min(large, key=lambda values: np.abs(np.diff(values)).sum() / np.ptp(values), default=nothing)


def _transitions(columns: Columns, phases: list[Phase], guide: np.ndarray) -> list[_Transition]:
    kinds = [_kind_at_start(columns, phases[0]), *(_kind(columns, *pair) for pair in pairwise(phases))]
    at_rest = np.ptp(guide[: phases[0].last + 1]) <= AT_REST * np.ptp(guide)
    undriven = phases[0].strength <= phases[0].tolerance
    waits = at_rest and (undriven or _settles(columns["time"], guide, phases[0], np.ptp(guide)))
    found, k = [], int(waits and len(phases) > 1)
    while k < len(phases):
        count = 1 + _overdriven(columns, guide, phases, kinds, k)
        found.append(_Transition(kinds[k], phases[k - 1] if k else None, phases[k : k + count]))
        k += count
    return found


def _kind(columns: Columns, before: Phase, after: Phase) -> str:
    """A stronger drive makes a rise. Another frequency may act either way, and makes one if it distorts the cell."""
    frequencies = [phase.level.get("frequency", 0) for phase in (before, after) if phase.level and phase.strength]
    if len(frequencies) == 2 and np.ptp(frequencies) > after.tolerance * max(frequencies):
        at_start, at_end = (_distortion(columns, row) for row in (after.first, after.last))
        return "change" if abs(at_end - at_start) <= AT_REST * at_start else "rise" if at_end > at_start else "fall"
    if abs(after.strength - before.strength) <= after.tolerance or after.level is None:
        return "change"
    return "rise" if after.strength > before.strength else "fall"


def _kind_at_start(columns: Columns, phase: Phase) -> str:
    """The drive before the run is not known. It was stronger if the cell loses elastic energy and capacitance."""
    if phase.level is None:
        return "change"
    at_start, at_end = (_distortion(columns, row) for row in (0, phase.last))
    if phase.strength <= phase.tolerance:  # a magnetic field, say, may still drive it
        return "rise" if at_end - at_start > 1e-6 * abs(at_start) else "fall"
    return "fall" if at_end < at_start and _capacitance_gained(columns, phase) <= 0 else "rise"


def _distortion(columns: Columns, row: int) -> float:
    """The energy that the director stores."""
    return sum(columns[name][row] for name in ("elastic_energy", "anchoring_energy") if name in columns)


def _capacitance_gained(columns: Columns, phase: Phase) -> float:
    """The change over a phase of Σ charge × voltage / (largest voltage between electrodes)²; 0 if it is not known."""
    names = list(connections(columns))
    if len(names) < 2 or any(f"{name}_charge" not in columns for name in names):
        return 0.0
    if "frequency" in columns:  # RMS values have no sign
        return float(sum(np.diff(columns[f"{name}_capacitance"][[0, phase.last]])[0] for name in names))
    voltages = np.array([columns[f"{name}_voltage"][: phase.last] for name in names])
    charges = np.array([columns[f"{name}_charge"][: phase.last] for name in names])
    across = np.ptp(voltages, axis=0)
    driven = across > 0.1 * across.max(initial=0)
    capacitance = (charges * voltages).sum(axis=0)[driven] / across[driven] ** 2
    return float(capacitance[-1] - capacitance[0]) if driven.any() else 0.0


def _calmed(times: np.ndarray, values: np.ndarray, held: Phase) -> np.ndarray:
    """A signal without the faint ripple or noise that the drive leaves on its settled level."""
    if not (held.noisy or held.cycles):
        return values
    return levelled(times, values, FAINT_RIPPLE if held.cycles else FAINT_NOISE)


def _settles(times: np.ndarray, guide: np.ndarray, phase: Phase, change: float) -> bool:
    """Whether little of `change` is still to come at the end of a phase."""
    rows = slice(phase.first, phase.last + 1)
    times, guide = times[rows], guide[rows]
    traces = [(times, _calmed(times, guide, phase)), *(cycle_means(times, guide, cycle) for cycle in phase.cycles)]
    return any(remainder(*trace) <= SETTLED * change for trace in traces)


def _overdriven(columns: Columns, guide: np.ndarray, phases: list[Phase], kinds: list[str], k: int) -> int:
    """How many phases from the k-th on are overdrive.

    They go beyond the level that is then held, are briefer than it, and end before the cell has settled.
    """
    back = {"rise": "fall", "fall": "rise"}.get(kinds[k])
    times, start, count = columns["time"], guide[phases[k].first], 0
    for following in range(k + 1, len(phases)):
        brief, held = phases[following - 1], phases[following]
        returns = _kind(columns, phases[k - 1], held) != kinds[k] if k else held.strength <= held.tolerance
        reached, kept = guide[brief.last] - start, guide[held.last] - start
        if kinds[following] != back or returns or _settles(times, guide, brief, abs(reached)):
            break
        briefer = held.time - brief.time < 0.999 * (times[held.last] - held.time)
        if briefer and kept * np.sign(reached) >= KEPT * abs(reached):
            count = following - k
    return count


def _response(columns: Columns, name: str, transition: _Transition, unrecorded: bool) -> Response:
    """The signal is timed as it is, and if it ripples, then averaged over the drive's cycles."""
    phases, before = transition.phases, transition.before
    rows = slice(phases[0].first, phases[-1].last + 1)
    times, values = columns["time"][rows], columns[name][rows]
    if unrecorded or phases[-1].level is None:
        absence = Absence.UNRECORDED if unrecorded else Absence.NO_LEVEL
        return Response(float(values[0]), float(values[-1]), absence=absence)
    least, corners = _least(name, columns[name]), [phase.time for phase in phases[1:]]
    attempts = [response(times, _calmed(times, values, phases[-1]), least, 0.0, corners)]
    for cycle in phases[-1].cycles:
        centres, means = cycle_means(times, values, cycle)
        if attempts[-1].time is not None or len(centres) < 3:
            break
        start = values[0]
        if before and before.cycles:
            earlier = slice(before.first, before.last + 1)
            start = [start, *cycle_means(columns["time"][earlier], columns[name][earlier], before.cycles[0])[1]][-1]
        attempts.append(response(np.append(times[0], centres), np.append(start, means), least, cycle, corners))
        if attempts[-1].absence is Absence.COARSE:  # the cell switches within a cycle or so, which averaging would blur
            attempts.append(first_arrival(times, np.append(start, values[1:]), attempts[-1], cycle, corners))
    telling = [attempt for attempt in attempts if attempt.absence in (None, Absence.COARSE)]
    return (telling or attempts)[-1]


def _first_of_each_kind(transitions: list[_Transition]) -> dict[str, int]:
    """Which transitions give `rise_time` and `fall_time`: the first, unless it only prepares the cell."""
    kinds = [transition.kind for transition in transitions]
    prepares = "fall" in kinds[1:] if kinds[0] == "fall" else kinds[:2] == ["rise", "rise"]
    skipped = int(prepares and transitions[0].before is None)
    return {kind: kinds.index(kind, skipped) for kind in ("rise", "fall") if kind in kinds[skipped:]}


def _described(transition: _Transition, responses: dict[str, Response]) -> dict[str, Any]:
    *overdrive, held = transition.phases
    return {
        "at": transition.phases[0].time,
        "kind": transition.kind,
        "drive_before": transition.before and transition.before.level,
        "drive_after": held.level,
        "alternating": bool(held.cycles),
        "overdrive_until": held.time if overdrive else None,
        "signals": {
            name: {
                "time": found.time,
                "reason": found.absence and f"{name} {found.absence.value}",
                "start": found.first if np.isfinite(found.first) else None,
                "end": found.last if np.isfinite(found.last) else None,
                "overshoot": None if found.time is None else found.overshoot,
            }
            for name, found in responses.items()
        },
    }


def unsettled(times: dict[str, Any]) -> list[float]:
    """The times (s) of the transitions after which the switching signal did not settle, from `switching_times`."""
    name = times.get("switching_signal")
    reason = f"{name} {Absence.UNSETTLED.value}"
    return [one["at"] for one in times.get("transitions", ()) if one["signals"][name]["reason"] == reason]

"""Warnings about pulses and cycles of the drive that the time steps miss."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from lcfem.case.fields import INTERVALS, SIDE, CallableField, Field
from lcfem.case.problem import Problem, Timing
from lcfem.case.sampling import peak_widths
from lcfem.case.wording import shown
from lcfem.errors import InputError


def pulse_warnings(problem: Problem, bounds: np.ndarray, taken: np.ndarray | None = None) -> Iterator[str]:
    """The warnings for a mesh with these `bounds`. After adaptive steps, `taken` has the times that they reached."""
    point = bounds[0] + (0.382, 0.437, 0.618) * np.ptp(bounds, axis=0)
    for field in problem.fields:
        if problem.timing and field.varies_in_time and not field.key.startswith("initial."):
            with suppress(InputError):  # the solver reports it
                yield from _missed(field, point, problem.timing, taken)


def _missed(field: Field, point: np.ndarray, timing: Timing, taken: np.ndarray | None) -> Iterator[str]:
    end, is_gate, is_electrode = timing.end, field.key.endswith(".connected"), field.key.startswith("electrodes.")
    is_search = not timing.step and taken is None  # adaptive steps land on each jump that the samples find
    if is_search and not isinstance(field, CallableField):
        return

    def drive(times: np.ndarray) -> np.ndarray:
        """A gate that is open at the start has done its work. Any other drive starts from 0."""
        values = field.history(point, times.clip(0, end * (1 - SIDE)))
        return 1.0 * (values != 0) if is_gate else values * (times >= 0)

    jumps = field.jumps(point, end)
    times = np.union1d(field.sample_times(point, end), [jumps - SIDE * end, jumps + SIDE * end])
    values = drive(times)
    # The start, and each maximum and minimum. Of a plateau, its middle is taken.
    changes = np.flatnonzero(np.diff(values))
    turns = np.flatnonzero(np.diff(np.sign(np.diff(values)[changes])))
    peaks = np.append(0.0, (times[changes[turns] + 1] + times[changes[turns + 1]]) / 2)
    steps = np.full(len(peaks), timing.step or 2 * end / INTERVALS)
    if taken is not None:
        steps = np.diff(taken)[np.searchsorted(taken, peaks).clip(1, len(taken) - 1) - 1]
    widths = peak_widths(lambda offsets: drive(peaks + offsets), drive(peaks)[None], np.abs(values).max(), steps)
    if np.isfinite(widths).any():
        k = int((widths <= 1.5 * widths.min()).argmax())
        limit = "what can be resolved in a Python callable," if is_search else "the time step of"
        other = "remove it for adaptive steps" if timing.step else "give the drive as a formula with jumps, or a table"
        at, step, needed = (
            shown(time, "s", field.in_si) for time in (peaks[k], steps[k], float(f"{widths[k] / 4:.1g}"))
        )
        yield (
            f"{field.key}: its pulse or half cycle at t = {at} is shorter than {limit} {step}, "
            f"so the run may miss or distort such pulses. Set time.step to {needed} or less, or {other}"
        )
    elif isinstance(field, CallableField) and taken is None and is_electrode and not (values.any() or field.axes):
        apart = shown(end / INTERVALS, "s", field.in_si, 3)
        yield (
            f"{field.key}: its callable gives 0 at all the times that were tried, {apart} apart. "
            "If it has shorter pulses, give it as a formula, or set time.step to half their length"
        )

"""A voltage given by a table of times and values."""

from collections.abc import Iterator, Sequence
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np

from lcfem.case.fields import SIDE, Field
from lcfem.case.table import File, Quantities, Quantity, Table, any_case, checked_by, given, one_of
from lcfem.case.tables.waveforms import read_waveform
from lcfem.case.values import Values, about
from lcfem.case.wording import shown, shown_range
from lcfem.errors import InputError

MAX_EDGES = 10_000_000
#: Samples before t = 0 that vary by less than this share of the trace's range are its baseline.
BASELINE = 0.1
#: A trace that starts later than this many times its length probably has the time of day in it.
LATE = 100


def _columns(value: Any) -> Any:
    items = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    if len(items) not in (1, 2) or any(
        isinstance(item, bool) or not isinstance(item, Integral | str | float) for item in items
    ):
        raise ValueError("expected the columns of the time and the voltage, as [1, 3], or the voltage's alone")
    if any(isinstance(item, float) and not item.is_integer() for item in items):
        raise ValueError("expected whole numbers")
    return tuple(item if isinstance(item, str) and not item.isdecimal() else int(item) for item in items)


class Waveform(Table):
    """A voltage against time, from the lists `times` and `values` or from a text `file`.

    `interpolation` is "linear" or "step". The table repeats after `period`, and `shift` is added to its times.
    The others settle what a file leaves open: its `columns` of time and voltage (numbers from 1, or titles; or the
    voltage's alone), their `units`, the `decimal` mark, and the `interval` between samples that have no times.
    """

    times: Quantities | None = None
    values: Quantities | None = None
    interpolation: Annotated[Literal["step", "linear"], any_case] = "linear"
    period: Quantity | None = None
    shift: Quantity | None = None
    file: File | None = None
    columns: Annotated[Sequence[int | str] | int | str, checked_by(_columns)] | None = None
    units: tuple[str, str] | None = None
    decimal: Literal[".", ","] | None = None
    interval: Quantity | None = None


class TableField(Field):
    """The first and last values hold outside the table. At a jump, the new value holds."""

    def __init__(self, key: str, times: np.ndarray, values: np.ndarray, stepped: bool, period: float | None) -> None:
        super().__init__(key, {"t"})
        if len(times) != len(values) or not len(times):
            raise InputError(f"{key}: there are {len(times)} times and {len(values)} values")
        if (np.diff(times) < 0).any():
            raise InputError(
                f"{key}.times: they must increase, but {times[1 + (np.diff(times) < 0).argmax()]:g} does not"
            )
        self.first_interval = float(np.ptp(times[:2]))
        self._extent = len(times), (times[0], times[-1]), (values.min(), values.max())
        if period is not None:
            if times[-1] - times[0] > period * (1 + SIDE):
                span = shown(times[-1] - times[0], "s", digits=6)
                raise InputError(f"{key}.period: it is shorter than the table, which spans {span}")
            times, values = np.append(times, max(times[-1], times[0] + period)), np.append(values, values[0])
        if stepped:
            times, values = np.repeat(times, 2)[1:], np.repeat(values, 2)[:-1]
        self._times, self._levels, self._period = times, values, period

    def description(self) -> str:
        """As in "2 points, t = 0 to 3 ms, 0 to 2 V"."""
        count, times, values = self._extent
        spans = shown_range(*times, "s", self.in_si, 6), shown_range(*values, "V", self.in_si, 6)
        return f"{count:,} points, t = {spans[0]}, {spans[1]}"

    def _values(self, coordinates: dict[str, Any]) -> Any:
        t = coordinates["t"] * (1 + SIDE / 10)  # a time that rounding left just short of an edge has reached it
        if self._period is not None:
            t = self._times[0] + np.mod(t - self._times[0], self._period)
        return np.interp(t, self._times, self._levels, right=self._levels[-1])

    def sample_times(self, point: np.ndarray, end: float) -> np.ndarray:
        return np.union1d([0, end], self.knots(end))

    def jumps(self, point: np.ndarray, end: float) -> np.ndarray:
        sudden = np.diff(self._times) <= SIDE * np.abs(self._times[1:])
        return self._repeated(self._times[1:][sudden & (np.diff(self._levels) != 0)], end)

    def knots(self, end: float) -> np.ndarray:
        return self._repeated(self._times, end)

    def _repeated(self, times: np.ndarray, end: float) -> np.ndarray:
        if self._period is not None:
            first, last = np.floor(-self._times[-1] / self._period), np.ceil((end - self._times[0]) / self._period)
            if (last - first) * len(times) > MAX_EDGES:
                raise InputError(f"{self.key}.period: the run would cross more than {MAX_EDGES:,} of the table's rows")
            times = (self._period * np.arange(first, last + 1)[:, None] + times).ravel() if len(times) else times
        return times[(times > 0) & (times <= end * (1 + SIDE))]


def waveform_field(key: str, table: Waveform, values: Values) -> Field:
    """The voltage of the waveform at `key`. Doubts about it go to `values.warnings`."""
    one_of(key, table, ("times", "values"), ("file",))
    if table.file is not None:
        interval = values.positive(f"{key}.interval", table.interval, "s")
        columns = None if table.columns is None else _columns(table.columns)
        with about(f"{key}.file"):
            times, volts, doubts = read_waveform(Path(table.file), columns, table.units, table.decimal, interval)
        values.warnings += [f"{key}.file: {doubt}" for doubt in doubts]
    elif stray := given(table).keys() & {"columns", "units", "decimal", "interval"}:
        raise InputError(f"{key}.{min(stray)}: it applies to a waveform file only")
    else:
        times = values.numbers(f"{key}.times", table.times or (), "s")
        volts = values.numbers(f"{key}.values", table.values or (), "V")
    if table.shift is not None:
        times = times + values.number(f"{key}.shift", table.shift, "s")
    period = values.positive(f"{key}.period", table.period, "s")
    values.fields.append(TableField(key, times, volts, table.interpolation == "step", period))
    if period is None:
        values.warnings += [f"{key}: {doubt}" for doubt in _doubts_about_start(table, times, volts)]
    return values.fields[-1]


def _doubts_about_start(table: Waveform, times: np.ndarray, volts: np.ndarray) -> Iterator[str]:
    """A run starts at t = 0, while an oscilloscope counts from its trigger and a data logger from any time."""
    span = times[-1] - times[0]
    early = int(np.searchsorted(times, -1e-9 * span))
    advice = f"To start with the first sample, set shift = {-times[0]:.12g}"
    if table.shift is not None:
        advice = f"To start with the first sample, add {-times[0]:.12g} s to shift"
    if early:
        lost = volts[: early + 1]
        if np.ptp(lost) > BASELINE * np.ptp(volts) or (table.file is not None and table.shift is None):
            yield (
                f"a run starts at t = 0, so the {early:,} of {len(times):,} samples before it, from "
                f"{shown_range(volts[:early].min(), volts[:early].max(), 'V')}, are not applied. {advice}"
            )
    elif table.file is not None and table.shift is None and times[0] > LATE * span > 0:
        first = shown(times[0], "s", digits=6)
        yield f"its first sample is at t = {first}, and it spans only {shown(span, 's')}. {advice}"

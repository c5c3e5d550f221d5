"""A voltage against time, as oscilloscopes, circuit simulators and spreadsheets write it."""

import hashlib
import re
from collections.abc import Sequence
from itertools import islice, takewhile
from pathlib import Path

import numpy as np

from lcfem.case.tables.cells import SEPARATORS, Row, separator_of
from lcfem.case.tables.reader import SURVEY, DataTable, doubts_about, lines_of
from lcfem.case.tables.titles import COUNTER, known_unit, names_time, size_of, unit_in, without_unit
from lcfem.case.text import read_bytes
from lcfem.case.values import about
from lcfem.errors import InputError

#: The largest file; and the number of traces that stay in memory, so that a sweep does not parse them for each value.
MAX_BYTES, KEPT = 400_000_000, 16
_UNITS_HINT = 'give the units of both columns, as in units = ["ms", "V"]'
_VOLTAGE = re.compile(r"([uv]|v_?(in|out|[0-9]+|[dgb]s|dd|cc|rms|bias|sweep)|volt\w*|bias|spannung|tension)\b")
#: Titles and units of what is neither a time nor a voltage.
_OTHER = re.compile(
    r"(i[a-z]?\(.*\)|i|[mμun]a|amp(ere)?s?|[kmg]?hz|hertz|db\w{0,2}|watts?)$"
    r"|(current|strom|freq|wavelength|temperature|capacitance|transmi|intensity|counts)\w*\b"
)
_START = re.compile(r"start( time)?|t0|x ?org|x ?origin|xzero")
_INTERVAL = re.compile(r"(x ?)?inc(rement|r)?|tinc|sampl(e|ing) (interval|period)|dt|delta t")
_VALUE = re.compile(r"(?:CH\d:)?([-+]?[0-9]*[.,]?[0-9]+(?:[eE][-+]?[0-9]+)?) ?([mμunp]?s)?(?: CH\d:.*)?")

type _Trace = tuple[np.ndarray, np.ndarray, list[str]]
_traces: dict[tuple[object, ...], _Trace] = {}


def read_waveform(
    path: Path,
    columns: Sequence[int | str] | None = None,
    units: Sequence[str] | None = None,
    decimal: str | None = None,
    interval: float | None = None,
) -> _Trace:
    """The times (s) and voltages (V) in a file, read-only, and any warnings. The options are those of `Waveform`."""
    content, options = read_bytes(path, MAX_BYTES), (tuple(columns or ()), tuple(units or ()), decimal, interval)
    key = (hashlib.sha256(content).digest(), *options)
    with about(str(path)):
        trace = _traces.pop(key) if key in _traces else _parse(lines_of(content), *options)
    times, volts, warnings = _traces[key] = trace
    if len(_traces) > KEPT:
        del _traces[next(iter(_traces))]
    return times, volts, [f"{path}: {warning}" for warning in warnings]


def _parse(
    lines: list[str], names: Sequence[int | str], units: Sequence[str], decimal: str | None, interval: float | None
) -> _Trace:
    table = _table(lines, decimal, interval)
    step = interval or _stated(table.above, _INTERVAL)
    columns, warnings = [table.column(name) for name in names], list[str]()
    if interval or (step is not None and _lacks_time(table)):
        if len(columns) == 2:
            warnings += [f"the times come from the interval, so column {columns[0] + 1} is not read; leave it out"]
        columns = columns[-1:] or _channel(table)
    else:
        columns = columns if len(columns) == 2 else _time_and_voltage(table, columns)
        if units or not _counts_samples(table, columns[0]):
            step = None
        elif step is None:
            raise InputError(
                f"line {table.header[-1].line}: the time column seems to count samples. Give the time between them, as "
                f'in interval = "1 us". If it holds times, {_UNITS_HINT}; if another column does, name it in columns'
            )
    if len(set(columns)) < len(columns):
        raise InputError(f"column {columns[0] + 1} cannot be both the time and the voltage")
    if step is not None and not step > 0:
        raise InputError(f"the time between samples is stated as {step:g}, and must be positive")

    time_unit = "" if step else _unit(table, columns[0], "s", units[:1], warnings)
    voltage_unit = _unit(table, columns[-1], "V", units[1:], warnings)
    read = table.read(columns, [time_unit, voltage_unit][-len(columns) :], decimal)
    if any(row.cell(0).startswith("Step Information") for row in read.damaged):
        raise InputError("the file holds several runs of a stepped simulation; export only one")
    if any(row.cell(0) == "x-axis" for row in table.above):  # Keysight writes times alone before and after the record
        read.damaged[:] = [r for r in read.damaged if r.cell(columns[-1]) or read.lines[0] < r.line < read.lines[-1]]
    warnings += doubts_about(read, columns, "a time and a voltage" if len(columns) == 2 else "a voltage")
    times, volts = read.values[0], read.values[-1]
    if step:
        times = (_stated(table.above, _START) or 0.0) + step * (times if len(columns) == 2 else np.arange(len(volts)))
    if not np.isfinite(times).all():
        raise InputError("its times are too large")
    if len(back := read.lines[1:][np.diff(times) < 0]):
        raise InputError(f"line {back[0]}: the time goes backwards. If the file holds several segments, keep one")
    times.flags.writeable = volts.flags.writeable = False
    return times, volts, warnings


def _table(lines: list[str], decimal: str | None, interval: float | None) -> DataTable:
    """With a time between samples, one column is enough. Its decimal commas must not pass for separators."""
    head, stating = lines[:SURVEY], []
    for mark in SEPARATORS:
        rows = takewhile(lambda row: 0 not in row.numeric, (Row(0, line, mark) for line in head if line.strip()))
        stating += [mark] if _stated(list(rows), _INTERVAL) is not None else []
    shown = [mark for mark in stating if mark != " " and any(mark in line for line in head if line[:1].isalpha())]
    fewest, separator = 1 if stating or interval else 2, ""
    if fewest == 1 and (shown or decimal == ",") and separator_of(head + lines[-SURVEY:], 2) in (",", None):
        separator = shown[0] if shown else separator_of(head, 1) or ""
    try:
        table = DataTable(lines, fewest=fewest, separator=separator)
    except InputError as error:
        raise InputError(f'{error}. For voltages alone, give the time between them, as in interval = "1 us"') from None
    if table.above and "Increment" in table.above[-1].cells and 0 not in table.numeric:
        raise InputError("no row holds a sample")
    table.advice = 'say which with decimal = "." or ","'
    return table


def _stated(rows: Sequence[Row], key: re.Pattern[str]) -> float | None:
    """A time in s that a header states: as in "tInc = 1e-6", beside "Sample Interval", or under "Increment"."""
    for row, below in zip(rows, [*rows[1:], Row(0, "", ",")], strict=False):
        for column, cell in enumerate(row.cells):
            name, _, within = re.sub(r"\s*[:=]\s*", "=", cell, count=1).partition("=")
            for text in (within, row.cell(column + 1), below.cell(column)):
                if key.fullmatch(without_unit(name).lower()) and (found := _VALUE.fullmatch(text)):
                    return float(found[1].replace(",", ".")) * size_of(found[2] or unit_in(name, "s") or "s")
    return None


def _counts_samples(table: DataTable, column: int) -> bool:
    return any(map(COUNTER.fullmatch, table.titles(column)[-1:]))


def _lacks_time(table: DataTable) -> bool:
    """Whether a table has only channels, and no column of times or of counted samples."""
    first = table.titles(table.numeric[0])[-2:]
    channel = any(unit_in(title, "V") or re.match(r"ch(an(nel)?)? ?[0-9a-d]", title.lower()) for title in first)
    return len(table.numeric) == 1 or (channel and not any(names_time(t) or COUNTER.fullmatch(t) for t in first))


def _channel(table: DataTable) -> list[int]:
    channels = [column for column in table.numeric if not _counts_samples(table, column)]
    if len(channels) != 1:
        example = f"columns = [{table.numeric[-1] + 1}]"
        raise InputError(f"there is no time column, and there are {len(channels)} channels. Name one, as in {example}")
    return channels


def _time_and_voltage(table: DataTable, picked: list[int]) -> list[int]:
    """The two columns. `picked` holds the voltage's, or nothing."""
    numeric = list(table.numeric)
    time, voltage = ([k for k in numeric if any(unit_in(title, like) for title in table.titles(k))] for like in "sV")
    time = time or [k for k in numeric if any(map(names_time, table.titles(k)[-2:]))]
    if picked:
        return [(time or numeric)[0], *picked]
    if len(time) == len(voltage) == 1 and time != voltage:
        return time + voltage
    if len(numeric) != 2:
        raise InputError(
            f"there are {len(numeric)} columns of numbers. Name the time and the voltage, as in columns = [1, 2]. "
            "If commas are both the decimal mark and the separator, save the file with semicolons"
        )
    return numeric[::-1] if time == numeric[1:] or (voltage == numeric[:1] and not time) else numeric


def _unit(table: DataTable, column: int, like: str, given: Sequence[str], warnings: list[str]) -> str:
    """The unit of the time ("s") or the voltage ("V"). A column whose titles show something else is refused."""
    quantity, titles = "time" if like == "s" else "voltage", table.titles(column)
    if given:
        if not (unit := known_unit(given[0], like)):
            raise InputError(f"{given[0]!r} is no unit of {quantity}")
        return unit
    is_named = any(names_time(title) if like == "s" else unit_in(title, like) for title in titles)
    if not is_named and titles and titles[-1] and not any(cell[:1].isdigit() for cell in table.header[-1].cells[:2]):
        title, subject = titles[-1].lower(), f"line {table.header[-1].line}: the column {titles[-1]!r}"
        if _OTHER.match(title) or (_VOLTAGE.match(title) or unit_in(title, "V") if like == "s" else names_time(title)):
            raise InputError(f"{subject} seems to hold no {quantity}. Name the right columns, or else {_UNITS_HINT}")
        if like == "s":
            warnings.append(f"{subject} is read as seconds, but its title does not say so; {_UNITS_HINT}")
    setting = _unit_setting(table, column, "horizontal unit" if like == "s" else "vertical unit")
    try:
        if setting == "A" or _OTHER.match(setting.lower()):
            raise InputError(f"the unit is {setting!r}, so column {column + 1} seems to hold no {quantity}")
        return table.unit(column, like) or known_unit(setting, like) or like
    except InputError as error:
        raise InputError(f"{error}; {_UNITS_HINT}") from None


def _unit_setting(table: DataTable, column: int, key: str) -> str:
    """The value of a setting such as "Vertical Units". With several channels it is repeated, or has several values."""
    for row in islice(table.rows(), len(table.above) + SURVEY):
        if places := [k for k, cell in enumerate(row.cells) if cell.lower().startswith(key)]:
            place = max((k for k in places if k <= column), default=places[0])
            values = takewhile(lambda cell: cell and not cell.lower().startswith(key), row.cells[place + 1 :])
            words = [word.rpartition(":")[2] for value in values for word in value.split()] or [""]
            return words[column - place - 1] if 0 < column - place <= len(words) else words[0]
    return ""

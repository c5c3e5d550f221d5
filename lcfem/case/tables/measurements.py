"""Reads a measured curve from its file."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lcfem.case.inverse import MeasuredColumn, Measurement, UncertaintyColumn, VariedColumn
from lcfem.case.numeric_keys import Unit
from lcfem.case.tables import titles
from lcfem.case.tables.reader import DataTable, lines_of
from lcfem.case.text import read_bytes
from lcfem.case.values import Values, about
from lcfem.errors import InputError

#: What a title has in brackets when its numbers have no unit.
_NO_UNIT = re.compile(r"a\.? ?u\.?|arb.*|norm.*|rel.*|counts?|-*|.*[0-9].*", re.IGNORECASE)
_MOST_LISTED = 10


@dataclass(frozen=True)
class Curve:
    """The rows of a measurement in the file's order. The values are in SI or degrees."""

    x: np.ndarray
    y: np.ndarray
    #: The standard deviation of each y, if it is given.
    uncertainty: np.ndarray | None
    #: The line of each row in the file, counted from 1.
    lines: np.ndarray
    x_unit: Unit
    y_unit: Unit
    warnings: list[str]


def listed_lines(lines: list[int]) -> str:
    """As in "line 3" or "lines 3, 7"."""
    more = f" and {len(lines) - _MOST_LISTED} more" if len(lines) > _MOST_LISTED else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:_MOST_LISTED]))}{more}"


def read_curve(key: str, measurement: Measurement, x_like: str, values: Values) -> Curve:
    """The curve of the measurement at `key`. Its x must have the dimension of the unit `x_like`, if there is one."""
    path, warnings = Path(measurement.file), list[str]()
    with about(f"{key}.file"):
        lines = lines_of(read_bytes(path))
    if beyond := [line for line in measurement.skip if not 1 <= line <= len(lines)]:
        raise InputError(f"{key}.skip: {path.name} has no line {beyond[0]}; lines count from 1")
    with about(f"{key}.file: {path.name}"):
        table = DataTable(lines, measurement.skip)

    def find(name: str, entry: VariedColumn | MeasuredColumn | UncertaintyColumn, like: str) -> tuple[int, Unit]:
        with about(f"{key}.{name}.column"):
            column = table.column(entry.column)
        with about(f"{key}.{name}"):
            if entry.unit is not None:
                return column, Unit.named(titles.known_unit(entry.unit) or entry.unit, like)
            unit, doubts = _unit_in_titles(table, column, like)
        warnings.extend(f"{key}.{name}: {doubt}" for doubt in doubts)
        return column, unit

    (x, x_unit), (y, y_unit) = find("x", measurement.x, x_like), find("y", measurement.y, "")
    if re.search(r"(?<!potential_)\bphase\b", measurement.y.model) and _is_angle(y_unit):
        y_unit = y_unit._replace(size=math.radians(y_unit.size))  # the light's phase is the one angle in radians
    units, spread = {x: x_unit, y: y_unit}, _uncertainty(key, measurement, table, (x, y), values)
    if x == y:
        raise InputError(f"{key}: x and y are the same column")
    if isinstance(spread, UncertaintyColumn):
        column, unit = find("uncertainty", spread, "")
        if column in units:
            raise InputError(f"{key}.uncertainty: its column is that of x or y")
        units = {x: x_unit, column: (unit if unit.name else y_unit)._replace(zero=0.0), y: y_unit}

    simple = [unit.name if titles.known_unit(unit.name) == unit.name else "" for unit in units.values()]
    with about(f"{key}.file: {path.name}"):
        read = table.read(list(units), simple)
    numbers = [
        unit.zero + column * unit.size / titles.size_of(name)
        for column, unit, name in zip(read.values, units.values(), simple, strict=True)
    ]
    if lost := sorted(row.line for row in (*read.damaged, *read.doubtful)):
        warnings.append(f"{key}: {path.name} lacks a number in {listed_lines(lost)}, so that is left out")
    uncertainty = numbers[1] if len(numbers) > 2 else None if spread is None else np.full(len(read.lines), spread)
    if uncertainty is not None and (wrong := read.lines[uncertainty <= 0].tolist()):
        raise InputError(f"{key}.uncertainty: it must be positive, and is not in {listed_lines(wrong)}")
    if uncertainty is not None and uncertainty.min() > 1000 * abs(numbers[-1]).max() > 0:
        raise InputError(f"{key}.uncertainty: it is far larger than the data. Plain numbers are in SI; give its unit")
    return Curve(numbers[0], numbers[-1], uncertainty, read.lines, x_unit, y_unit, warnings)


def _is_angle(unit: Unit) -> bool:
    return bool(re.match(r"deg|m?rad|°", unit.name))


def _unit_in_titles(table: DataTable, column: int, like: str) -> tuple[Unit, list[str]]:
    """A column's unit, and a warning if its title seems to name one that is not known."""
    heads = table.titles(column)
    words = [word for title in reversed(heads) for word in titles.bracketed(title)]
    if like and like != "deg":
        for word in words:
            with suppress(InputError):
                return Unit.named(titles.known_unit(word, like) or word, like), []
        return Unit.named(table.unit(column, like) or ""), []
    if len(heads) == 1 and len(heads[0]) == 1 and heads[0].isalpha():  # a symbol, such as G for a conductance
        return Unit(), []
    words += [re.split(r" / |[_ ]", title)[-1] for title in heads if "%" in title or re.search("[_ ]..", title)]
    for word in filter(None, [*words, table.unit(column)]):
        if (word[0].isalpha() or word[0] in "%°") and word.lower() != "min":  # as in T_min
            with suppress(InputError):
                return Unit.named(titles.known_unit(word) or word, like), []
    unknown = [word for title in heads[-1:] for word in titles.bracketed(title) if not _NO_UNIT.fullmatch(word)]
    return Unit(), [f"{word!r} in its title is no known unit, so SI is assumed. Give its unit" for word in unknown[:1]]


def _uncertainty(
    key: str, measurement: Measurement, table: DataTable, taken: tuple[int, int], values: Values
) -> float | UncertaintyColumn | None:
    """It is a column if the table has one of that title or number besides the `taken` ones, and else a value."""
    given = measurement.uncertainty
    if given is None or isinstance(given, UncertaintyColumn):
        return given
    if isinstance(given, int) and given - 1 in set(table.numeric) - set(taken):
        return UncertaintyColumn(column=given)
    if isinstance(given, str):
        with suppress(InputError):
            return UncertaintyColumn(column=table.column(given) + 1)
    return values.number(f"{key}.uncertainty", given, None, "positive")

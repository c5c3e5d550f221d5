"""Reads time and voltage columns as oscilloscopes and spreadsheets write them."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lcfem.case.text import read_text
from lcfem.case.units import dimension_of, find_unit
from lcfem.errors import InputError

_NUMBER = re.compile(r"([-+]?(?:[0-9](?:[0-9.,']| (?=[0-9]{3}))*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?) ?([mμunk]?[sV])?")
#: A spreadsheet's error, such as #DIV/0!, is no remark.
_REMARK = re.compile(r"\s*(%|#(?!N/A|NV\b|[A-Z/0]+[!?]))")
_FAILED = re.compile(r"|nan|[-+]?inf(inity)?|n/?a|#.*", re.IGNORECASE)
_COUNTER = re.compile(r"sequence|index|samples?|points?|n[or]\.?", re.IGNORECASE)
_SPELLINGS = {
    "s": "с сек 秒 초 sek sekunde sekunden seconde secondes segundos secondi",
    "ms": "мс 毫秒 ミリ秒 msek millisekunden millisecondes milisegundos",
    "us": "мкс 微秒 マイクロ秒 mikrosekunden microsecondes microsegundos",
    "ns": "нс 纳秒 ナノ秒",
    "minute": "min",
    "V": "v в 伏 伏特 ボルト voltios",
    "mV": "mv мв 毫伏",
    "kV": "kv кв",
}


class _Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def numeric(self) -> tuple[int, ...]:
        return tuple(column for column, cell in enumerate(self.cells) if _NUMBER.fullmatch(cell))


def read_waveform(
    path: Path, columns: Sequence[int] | None = None, units: Sequence[str] | None = None, decimal: str | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Seconds and volts. `columns` (counted from 1), `units` and `decimal` settle what the file leaves open."""
    text = unicodedata.normalize("NFKC", read_text(path)).replace("−", "-")
    try:
        rows, separator = _split(text)
        numeric = Counter(found for row in rows if len(found := row.numeric()) > 1).most_common(1)[0][0]
        picked = [column - 1 for column in columns] if columns else list(numeric)
        start = next((k for k, row in enumerate(rows) if set(picked) <= set(row.numeric())), None)
        if start is None:
            raise InputError(f"the columns of numbers are {[column + 1 for column in numeric]}, not {columns}")
        header = [row for row in rows[:start] if sum(map(bool, row.cells)) > 1][-3:]
        picked = picked if columns else _choose(picked, header)
        data = _data(rows, start, picked)
        decimal = decimal or _decimal_mark([row.cell(column) for row in data for column in picked], separator)
        times, volts = (
            _column(data, column, decimal, base, _size(units[k], base) if units else _header_unit(header, column, base))
            for k, (column, base) in enumerate(zip(picked, "sV", strict=True))
        )
        if not units and header and _COUNTER.fullmatch(header[-1].cell(picked[0])):
            times = _times_of_samples(times, header)
        if (np.diff(times) < 0).any():
            raise InputError(f"line {data[1 + (np.diff(times) < 0).argmax()].line}: the time goes backwards")
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    return times, volts


def _times_of_samples(numbers: np.ndarray, header: list[_Row]) -> np.ndarray:
    """Some oscilloscopes count the samples, and give the first time and the interval under two titles."""
    titles, last = [cell.lower() for row in header[-2:-1] for cell in row.cells], header[-1]
    try:
        start, increment = (float(last.cell(titles.index(name))) for name in ("start", "increment"))
    except ValueError:
        raise InputError(
            f"line {last.line}: the time column seems to count samples. If it holds times, give the units of both "
            'columns, as in units = ["ms", "V"]; if another column does, name it, as in columns = [2, 3]'
        ) from None
    return start + increment * numbers


def _split(text: str) -> tuple[list[_Row], str]:
    """The rows that are not blank, split at the separator that gives the most rows of numbers."""
    written = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    remarks = {number for number, line in written if _REMARK.match(line)}
    lines = [(number, line.lstrip("#% ") if number in remarks else line.lstrip(" ")) for number, line in written]

    def rows(separator: str, lines: list[tuple[int, str]]) -> list[_Row]:
        found = []
        for number, line in lines:
            if separator == " ":  # a unit in brackets stays with the word before it
                cells = re.findall(r"\S+(?: +[(\[][^)\]]*[)\]])?", line)
            else:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            found.append(_Row(number, [cell.strip().strip("'") for cell in cells]))
        return [row for row in found if any(row.cells) and not (row.line in remarks and row.numeric())]

    scores = {mark: sum(len(row.numeric()) > 1 for row in rows(mark, lines[-200:])) for mark in ";\t|, "}
    separator = max(scores, key=lambda mark: scores[mark])
    if not scores[separator]:
        raise InputError("no row holds two numbers, a time and a voltage")
    found = rows(separator, lines)
    first = next(row.line for row in found if len(row.numeric()) > 1)
    return [row for row in found if row.line < first or row.line not in remarks], separator


def _choose(numeric: list[int], header: list[_Row]) -> list[int]:
    """The time column and the voltage column."""
    time, voltage = (
        [column for column in numeric if any(_unit_in(row.cell(column), base) for row in header)] for base in "sV"
    )
    if len(time) == len(voltage) == 1 and time != voltage:
        return time + voltage
    if len(numeric) > 2:
        raise InputError(
            f"there are {len(numeric)} columns of numbers. Name the time and the voltage, as in columns = [1, 2]. "
            "If commas are both the decimal mark and the separator, save the file with semicolons"
        )
    named_time = any(re.match(r"(time|t)\b", row.cell(numeric[1]).lower()) for row in header)
    return numeric[::-1] if time == numeric[1:] or voltage == numeric[:1] or named_time else numeric


def _data(rows: list[_Row], start: int, columns: list[int]) -> list[_Row]:
    """The rows of numbers. A row that looks like one and is not must never be skipped in silence."""
    whole = [set(columns) <= set(row.numeric()) for row in rows]
    last = len(rows) - 1 - whole[::-1].index(True)
    titles = [row.cells for row in rows[:start]]
    for k in range(max(0, start - 1), len(rows)):
        time, has_voltage = rows[k].cell(columns[0]), columns[1] in rows[k].numeric()
        begins = re.match(r"[-+.,]?[0-9]", time) and (k > start or rows[k].numeric())
        under_header = k == start - 1 > 0 and _unit_in(rows[k - 1].cell(columns[0]), "s") and not rows[k - 1].numeric()
        lost_its_time = has_voltage and (_FAILED.fullmatch(time) or under_header)
        if not whole[k] and (begins or lost_its_time or (start < k < last and rows[k].cells not in titles)):
            found = " and ".join(repr(rows[k].cell(column)) for column in columns)
            raise InputError(f"line {rows[k].line}: expected a time and a voltage, and found {found}")
    return [row for row, keep in zip(rows, whole, strict=True) if keep]


def _decimal_mark(cells: list[str], separator: str) -> str:
    cells = [re.sub(r" ?[^0-9]*$", "", cell) for cell in cells]
    marked = {mark: [cell for cell in cells if mark in cell] for mark in ".,"}
    for mark in ".,":
        grouping = rf"[-+]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+([^0-9{mark}].*)?"
        if not all(re.fullmatch(grouping, cell) for cell in marked[mark]):
            return mark
    usual, other = (",", ".") if separator == ";" else (".", ",")
    if marked[other] and not marked[usual] and len(marked[other]) < len(cells):
        raise InputError(
            f'"{marked[other][0]}" may hold a decimal mark or a thousands separator; '
            'say which with decimal = "." or ","'
        )
    return other if len(marked[other]) == len(cells) else usual


def _column(rows: list[_Row], column: int, decimal: str, base: str, size: float) -> np.ndarray:
    grouping = re.compile(rf"(?<=[0-9])[ '{',' if decimal == '.' else '.'}](?=[0-9]{{3}}(?![0-9]))")
    values = np.empty(len(rows))
    for k, row in enumerate(rows):
        number, unit = _NUMBER.findall(row.cell(column))[0]
        try:
            if decimal == "," and "." in grouping.sub("", number):
                raise ValueError
            values[k] = float(grouping.sub("", number).replace(decimal, ".")) * (_size(unit, base) if unit else size)
            if not np.isfinite(values[k]):
                raise ValueError
        except ValueError:
            raise InputError(
                f"line {row.line}: cannot read {row.cell(column)!r} as a number in {base} "
                f"with the decimal mark {decimal!r}"
            ) from None
    return values


def _header_unit(header: list[_Row], column: int, base: str) -> float:
    for row in reversed(header):
        if size := _unit_in(row.cell(column), base):
            return size
    for row in header[-1:]:
        if any(not re.search(r"[0-9]", word) for word in _bracketed(row.cell(column))):
            raise InputError(
                f"line {row.line}: {row.cell(column)!r} names no unit of {'time' if base == 's' else 'voltage'} that "
                'is known here. Give the units of both columns, as in units = ["ms", "V"]'
            )
    return 1.0


def _bracketed(title: str) -> list[str]:
    return re.findall(r"[(\[{<【]\s*(?:in )?([^)\]}>】]*?)\s*[)\]}>】]", title)


def _unit_in(title: str, base: str) -> float | None:
    """The unit in "Time (ms)", "t / ms", "time_ms", "Zeit in ms" or "ms"."""
    words = [*_bracketed(title), re.split(r"[\s/_,.-]+", title)[-1]]
    return next(filter(None, (_known_size(word, base) for word in words)), None)


def _known_size(word: str, base: str) -> float | None:
    spelled = next((name for name, others in _SPELLINGS.items() if word.lower() in others.split()), word.lower())
    unit = find_unit(spelled) or find_unit(word)
    return unit.size if unit and unit.dimension == dimension_of(base) else None


def _size(word: str, base: str) -> float:
    if (size := _known_size(unicodedata.normalize("NFKC", word), base)) is None:
        raise InputError(f"{word!r} is no unit of {'time' if base == 's' else 'voltage'}")
    return size

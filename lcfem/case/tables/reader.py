"""Reads a table of numbers as instruments and spreadsheets save it, and accounts for each of its rows."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from lcfem.case.tables import cells, titles
from lcfem.case.tables.cells import Row
from lcfem.case.text import decode
from lcfem.case.values import about
from lcfem.errors import InputError

MAX_LINES, MAX_LINE_LENGTH = 5_000_000, 100_000
#: The layout is told from SURVEY lines at each end and as many between them. NumPy reads BLOCK lines at once.
SURVEY, BLOCK = 200, 5000
#: What a file has in place of a reading that failed.
_FAILED = re.compile(r"|nan|[-+]?inf(inity)?|n/?a|#.*|-+|\?+", re.IGNORECASE)
_LIKE_NUMBER = re.compile(r"[-+.,]?[0-9]")


def lines_of(content: bytes) -> list[str]:
    """The lines of a text file in any usual encoding."""
    text = decode(content)
    if "\0" in text and re.search(r"[\x01-\x08]", text):
        raise InputError("it is not a text file. From a spreadsheet or an instrument, save it as CSV")
    if (count := text.count("\n")) > MAX_LINES:
        raise InputError(f"it has {count:,} lines, and the limit is {MAX_LINES:,}. Smooth it and keep fewer rows")
    lines = unicodedata.normalize("NFKC", text).replace("−", "-").replace("\0", " ").split("\n")
    if (longest := max(map(len, lines))) > MAX_LINE_LENGTH:
        raise InputError(f"a line has {longest:,} characters, and the limit is {MAX_LINE_LENGTH:,}")
    return lines


class Columns(NamedTuple):
    """Some columns of a table, from the rows that have a number in each."""

    #: In SI, as [column, row].
    values: np.ndarray
    #: The line of each row in the file, counted from 1.
    lines: np.ndarray
    #: The rows of the table that lack a number. The caller refuses them, or warns.
    damaged: list[Row]
    #: The rows just above and below it that were taken as header or footer, but might be damaged rows.
    doubtful: list[Row]


class DataTable:
    """The rows of numbers among `lines`, and their titles. The lines in `skip`, counted from 1, are left out.

    A row of the table has at least `fewest` numbers. The separator and the decimal mark are found if not given.
    """

    #: What the user can do about a number such as 1,500.
    advice = "save the file without thousands separators, and with more than three decimals"

    def __init__(self, lines: Sequence[str], skip: Collection[int] = (), fewest: int = 2, separator: str = "") -> None:
        left_out = set(skip)
        kept = [k for k, line in enumerate(lines, 1) if line.strip(cells.SEPARATORS + '"') and k not in left_out]
        self._texts, self._lines = [lines[k - 1] for k in kept], np.array(kept)
        every = range(len(kept))
        self._survey = sorted({*every[:SURVEY], *every[:: 1 + len(kept) // SURVEY], *every[-SURVEY:]})
        texts = [self._texts[k] for k in self._survey]
        self.separator = separator or cells.separator_of(texts, 2) or cells.separator_of(texts, fewest) or ","
        rows = [row for row in map(self._row, self._survey) if len(row.numeric) >= fewest]
        if not rows:
            raise InputError(f"no row holds {'two numbers' if fewest > 1 else 'a number'}")
        patterns = Counter(row.numeric for row in list(filter(_starts_with_number, rows)) or rows)
        #: The columns that hold numbers in most rows, counted from 0.
        self.numeric: tuple[int, ...] = patterns.most_common(1)[0][0]
        #: The rows before the first one of the table, and those of them that may hold titles and units.
        self.above = list(takewhile(lambda row: not self._opens_table(row), self.rows()))
        self.header = [row for row in self.above if self._may_be_titles(row)][-3:]

    def _row(self, index: int) -> Row:
        return Row(self._lines[index], self._texts[index], self.separator)

    def rows(self) -> Iterator[Row]:
        """All rows that are not blank, with the header and the footer."""
        return map(self._row, range(len(self._texts)))

    def _opens_table(self, row: Row) -> bool:
        shared = len(set(self.numeric) & set(row.numeric))
        return shared == len(self.numeric) or (shared > 1 and _starts_with_number(row))

    def _may_be_titles(self, row: Row) -> bool:
        is_wide = sum(bool(cell.strip("-=")) for cell in row.cells) >= min(2, len(self.numeric))
        is_commented_out = row.is_remark and any(map(cells.NUMBER.fullmatch, row.cells))
        return is_wide and not (0 in row.numeric or is_commented_out or titles.SETTING.match(row.cell(0)))

    def titles(self, column: int) -> list[str]:
        """What the header says of a column, from the top down."""
        return [row.cell(column) for row in self.header]

    def column(self, name: int | str) -> int:
        """The column, counted from 0, that has this number from 1, or this title with or without its unit."""
        if isinstance(name, int):
            if name < 1:
                raise InputError("columns count from 1")
            return name - 1
        known = {cell: k for row in self.header for k, cell in reversed(list(enumerate(row.cells))) if cell}
        for title, column in sorted(known.items(), key=lambda item: item[1]):
            if name.strip().lower() in (title.lower(), titles.without_unit(title).lower()):
                return column
        lowest = {k: next(filter(None, reversed(self.titles(k))), "") for k in sorted(set(known.values()))}
        listing = ", ".join(f"{k + 1} = {titles.without_unit(title)!r}" for k, title in lowest.items())
        raise InputError(
            f"no column has the title {name!r}. Give a title or a number; the file has {listing or 'no titles'}"
        )

    def unit(self, column: int, like: str | None = None) -> str | None:
        """The unit in a column's titles. If it must have the dimension of `like`, another in brackets is refused."""
        unit = next(filter(None, (titles.unit_in(title, like) for title in reversed(self.titles(column)))), None)
        for row in self.header[-1:] if like and not unit else ():
            if any(not re.search("[0-9]", word) for word in titles.bracketed(row.cell(column))):
                raise InputError(f"line {row.line}: {row.cell(column)!r} names no unit like {like} that is known here")
        return unit

    def read(self, columns: Sequence[int], units: Sequence[str], decimal: str | None = None) -> Columns:
        """These columns in SI. Their `units`, which may be "", hold for the cells that have none of their own."""
        first = len(self.above)
        while first and len(columns) > 1 and set(columns) <= set(self.above[first - 1].numeric):
            first -= 1
        decimal = decimal or self._decimal_mark(first, columns)
        starts = range(first, len(self._texts), BLOCK)
        values = np.concatenate([self._block(start, columns, units, decimal) for start in starts])
        is_read = np.isfinite(values).all(axis=1)
        read = first + np.flatnonzero(is_read)
        if not len(read):
            raise InputError(f"line {self._lines[first]}: cannot read {self._texts[first]!r:.60}")
        repeated = [row.cells for row in self.above]
        gaps = map(self._row, (first + np.flatnonzero(~is_read[: read[-1] - first])).tolist())
        damaged, doubtful = [row for row in gaps if not row.is_remark and row.cells not in repeated], list[Row]()
        for outward in (range(first - 1, -1, -1), range(read[-1] + 1, len(self._texts))):
            lost, unsure = _margin(map(self._row, outward), columns, is_below=outward.step > 0)
            damaged, doubtful = damaged + lost, doubtful + unsure
        return Columns(values[is_read].T, self._lines[read], sorted(damaged, key=lambda row: row.line), doubtful)

    def _decimal_mark(self, first: int, columns: Sequence[int]) -> str:
        mark = re.compile(r'\.|"[^"]*,[0-9]' if self.separator == "," else "[.,]")
        marked = islice((k for k in range(first, len(self._texts)) if mark.search(self._texts[k])), 10 * SURVEY)
        rows = [self._row(k) for k in sorted({*self._survey, *marked}) if k >= first]
        written = [row.cell(k) for row in rows if set(columns) <= set(row.numeric) for k in columns]
        if not written:
            raise InputError(
                f"the columns of numbers are {[k + 1 for k in self.numeric]}, not {[k + 1 for k in columns]}"
            )
        return cells.decimal_mark(written, self.separator, self.advice)

    def _block(self, start: int, columns: Sequence[int], units: Sequence[str], decimal: str) -> np.ndarray:
        """The values of a block of lines as [row, column], with NaN where there is no number."""
        texts, sizes = self._texts[start : start + BLOCK], [titles.size_of(unit) for unit in units]
        if (table := cells.plain_numbers(texts, self.separator, columns, decimal)) is not None:
            return table * sizes
        table = np.full((len(texts), len(columns)), np.nan)
        for values, row in zip(table, map(self._row, range(start, start + len(texts))), strict=True):
            found = [cells.number_in(row.cell(column), decimal) for column in columns]
            if not row.is_remark and not any(np.isnan(number) for number, _ in found):
                with about(f"line {row.line}"):
                    for k, (number, own) in enumerate(found):
                        values[k] = number * (titles.size_of(own, units[k]) if own else sizes[k])
        return table


def _starts_with_number(row: Row) -> bool:
    """An instrument's settings start with their name instead."""
    return not any(row.cells[: row.numeric[0]])


def _margin(rows: Iterator[Row], columns: Sequence[int], is_below: bool) -> tuple[list[Row], list[Row]]:
    """The damaged rows and the doubtful one among the rows above or below a table, which come nearest first."""
    x, y = columns[0], columns[-1]
    outward = [row for row in rows if not row.is_remark]

    def is_damaged(row: Row) -> bool:
        has_failed = _FAILED.fullmatch(row.cell(x)) and (y in row.numeric or (x == y and row.cell(x).strip("-")))
        return bool(has_failed or ({x, y} & {*row.numeric} and _LIKE_NUMBER.match(row.cell(x))))

    damaged = list(takewhile(is_damaged, takewhile(lambda row: not titles.SETTING.match(row.cell(0)), outward)))
    row, beyond, *_ = rest = [*outward[len(damaged) :], Row(0, "", ","), Row(0, "", ",")]
    is_lone = y in row.numeric and y not in beyond.numeric and not titles.SETTING.match(row.cell(0))
    if is_below:  # a line of text must not hide the rest of the table
        damaged += [later for later in rest if x in later.numeric and len(later.cells) > max(x, y, 1)]
    elif is_lone and not beyond.numeric and _names_axis(beyond.cell(x)):  # it stands under the titles
        return [*damaged, row], []
    is_empty = all(row.cell(k) and _FAILED.fullmatch(row.cell(k)) for k in columns)
    is_cut_short = is_below and _LIKE_NUMBER.match(row.cell(x))
    return damaged, [row] if is_empty or is_cut_short or (is_lone and not _names_axis(row.cell(x))) else []


def _names_axis(title: str) -> bool:
    return bool(titles.names_time(title) or titles.WAVELENGTH.match(title) or titles.unit_in(title))


def doubts_about(read: Columns, columns: Sequence[int], expected: str) -> list[str]:
    """Refuse the first damaged row, and return a warning for each doubtful one. A row should hold `expected`."""
    texts = [
        f"line {row.line}: expected {expected}, and found {' and '.join(repr(row.cell(k)) for k in columns):.80}"
        for row in read.damaged[:1] or read.doubtful
    ]
    if read.damaged:
        raise InputError(texts[0])
    return [f"{text}, so the line is left out" for text in texts]

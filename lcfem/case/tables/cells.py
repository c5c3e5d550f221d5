"""Splits the lines of a text file into cells, and reads the cells as numbers."""

import csv
import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from lcfem.errors import InputError

#: A number, perhaps with thousands separators, and a unit of its own.
NUMBER = re.compile(
    r"([-+]?(?:[0-9](?:[0-9.,']| (?=[0-9]{3}))*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?) ?([pnμumk]?[sVF]|[nμum]m)?"
)
#: A spreadsheet's error, such as #DIV/0!, is no remark.
_REMARK = re.compile(r"\s*(%|#(?!N/A|NV\b|[A-Z/0]+[!?]))")
_GROUPING = {mark: re.compile(rf"(?<=[0-9])[ '{other}](?=[0-9]{{3}}(?![0-9]))") for mark, other in (".,", ",.")}
SEPARATORS = ";\t|, "


class Row:
    """The cells of a line. Lines count from 1, and columns from 0."""

    def __init__(self, line: int, text: str, separator: str) -> None:
        self.line, self.is_remark = int(line), bool(_REMARK.match(text))
        text = text.lstrip("#% " if self.is_remark else " ")
        if separator == " ":  # a unit in brackets stays with the word before it
            cells = re.findall(r'"[^"]*"|\S+(?: +[(\[][^)\]]*[)\]])?', text)
        else:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
        self.cells = [cell.strip().strip("'\"") for cell in cells]
        #: The columns that hold a number. A remark has none.
        self.numeric = () if self.is_remark else tuple(k for k, cell in enumerate(self.cells) if NUMBER.fullmatch(cell))

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def separator_of(lines: Sequence[str], fewest: int) -> str | None:
    """The separator that gives the most rows of at least `fewest` numbers; None if none gives any."""

    def score(row: Row) -> float:
        split_at_decimal_commas = len(row.cells) > 2 and re.search(r"[0-9][\s;]+[-+]?[0-9]", "/".join(row.cells))
        return (len(row.numeric) >= fewest) * (0.5 if split_at_decimal_commas else 1)

    scores = {mark: sum(score(Row(0, line, mark)) for line in lines) for mark in SEPARATORS}
    return max(scores, key=lambda mark: scores[mark]) if any(scores.values()) else None


def decimal_mark(cells: list[str], separator: str, advice: str) -> str:
    """The decimal mark of these numbers, "." or ",". If it could as well separate thousands, they are refused."""
    marked = {mark: [cell for cell in cells if mark in cell] for mark in ".,"}
    for mark in ".,":
        grouping = rf"[-+]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+([^0-9{mark}].*)?"
        if not all(re.fullmatch(grouping, cell) for cell in marked[mark]):
            return mark
    usual, other = (",", ".") if separator == ";" else (".", ",")
    if marked[other] and not marked[usual] and len(marked[other]) < len(cells):
        raise InputError(f'"{marked[other][0]}" may hold a decimal mark or a thousands separator; {advice}')
    return other if len(marked[other]) == len(cells) else usual


def number_in(cell: str, decimal: str) -> tuple[float, str]:
    """The number in a cell, or NaN; and the unit after it, or ""."""
    if found := NUMBER.fullmatch(cell):
        digits = _GROUPING[decimal].sub("", found[1])
        with suppress(ValueError):
            if not (decimal == "," and "." in digits):
                return float(digits.replace(decimal, ".")), found[2] or ""
    return math.nan, ""


def plain_numbers(lines: Sequence[str], separator: str, columns: Sequence[int], decimal: str) -> np.ndarray | None:
    """The columns as [row, column], read at NumPy's speed; None unless each line has a plain number in each."""
    text = "\n".join(lines)
    if decimal == "," == separator:  # only quotes tell the two apart
        text, separator = text.replace('","', '";"'), ";"
    if decimal == ",":
        text = text.replace(".", "?").replace(",", ".")
    with suppress(ValueError):
        delimiter = separator.strip(" ") or None
        table = np.loadtxt(
            text.split("\n"), comments=None, delimiter=delimiter, usecols=columns, ndmin=2, quotechar='"'
        )
        if len(table) == len(lines) and "#" not in text and "%" not in text:
            return table
    return None

"""The tables `measurements`, `fit` and `design` of a case. Only the commands `fit` and `optimize` read them."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, StrictInt

from lcfem.case.table import File, Name, Quantity, Table, checked_by

#: The names of these tables in a case.
TABLES = ("measurements", "fit", "design")


def _column(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise ValueError("expected a column's title, or its number from 1")
    return value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, int | str | dict) else value


ColumnName = Annotated[int | str, checked_by(_column)]


class Free(Table):
    """A key that a fit or a design may change.

    Args:
        key: Any numeric key or definition. It starts from the case's value.
        low, high: Its bounds.
    """

    key: Name
    low: Quantity | None = None
    high: Quantity | None = None


FreeKeys = Annotated[
    list[Annotated[Free, BeforeValidator(lambda value: {"key": value} if isinstance(value, str) else value)]],
    BeforeValidator(_as_list),
]


class VariedColumn(Table):
    """The column of a file that holds what was varied.

    Args:
        column: Its title, or its number from 1.
        key: The key or definition that it varies, or "time".
        unit: By default that in the title, and else SI.
    """

    column: ColumnName
    key: Name
    unit: str | None = None


class MeasuredColumn(Table):
    """The column of a file that holds what was measured.

    Args:
        column: Its title, or its number from 1.
        model: A formula in the result's columns and the definitions, which should give the same values.
        unit: By default that in the title, and else SI.
    """

    column: ColumnName
    model: Name
    unit: str | None = None


class UncertaintyColumn(Table):
    """The column of a file that holds each row's standard deviation.

    Args:
        column: Its title, or its number from 1.
        unit: By default that in the title, and else that of the measured column.
    """

    column: ColumnName
    unit: str | None = None


def _uncertainty(value: Any) -> Any:
    if isinstance(value, dict):
        return UncertaintyColumn(**value)
    if isinstance(value, bool) or not isinstance(value, int | float | str | UncertaintyColumn):
        raise ValueError('expected a value such as "0.5 pF", or a column')
    return value


class Measurement(Table):
    """A measured curve.

    Args:
        file: A table, as an instrument or a spreadsheet saves it.
        x: The varied column, as {"column": ..., "key": ..., "unit": ...}.
        y: The measured column, as {"column": ..., "model": ..., "unit": ...}.
        uncertainty: The standard deviation of y: a value, a column's title, or {"column": ..., "unit": ...}.
            Without it, it is estimated from the residuals.
        skip: Lines of the file to leave out, counted from 1.
        set: Keys that differ for this measurement.
    """

    file: File
    x: VariedColumn
    y: MeasuredColumn
    uncertainty: Annotated[float | str | UncertaintyColumn, checked_by(_uncertainty)] | None = None
    skip: Annotated[list[StrictInt], BeforeValidator(_as_list)] = []
    set: dict[Name, Any] = {}


class Fit(Table):
    """What `fit` finds from the measurements.

    Args:
        free: The keys to find. Each is a name, or {"key": ..., "low": ..., "high": ...}.
        starts: The most starting points to try while the model stays far from the data.
    """

    free: FreeKeys
    starts: Quantity = 8


class Design(Table):
    """What `optimize` seeks.

    Args:
        free: The keys to choose. Each is a name, or {"key": ..., "low": ..., "high": ...}.
        maximize, minimize: The objective, as a formula in the result's columns and the definitions. Give one of them.
        states: For each state's name, the keys that differ in it. Its columns are NAME_COLUMN in the formulas.
        require: Inequalities in the same names.
        starts: The number of starting points. The first is the case's own.
    """

    free: FreeKeys
    maximize: Name | None = None
    minimize: Name | None = None
    states: dict[Name, dict[Name, Any]] = {}
    require: Annotated[list[Name], BeforeValidator(_as_list)] = []
    starts: Quantity = 1


def files_in(tables: Mapping[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    """The table and key of each path in these tables of a valid case."""

    def walk(table: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
        for key, value in table.items():
            if isinstance(value, dict):
                yield from walk(value)
            elif isinstance(value, str) and key.rpartition(".")[2] in ("file", "result"):
                yield table, key

    for table in (*tables.get("measurements", {}).values(), *tables.get("design", {}).get("states", {}).values()):
        yield from walk(table)

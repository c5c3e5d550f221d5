"""The form of a constant that is tabulated against the temperature."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any

import numpy as np

from lcfem.case.table import Quantities, Table, as_function, as_quantity, checked_by, given


class TemperatureTable(Table):
    """A constant's `values` at rising `temperatures`. It is linear between them, and not known beyond."""

    temperatures: Quantities
    values: Quantities


def _or_table(check: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: given(TemperatureTable(**value)) if isinstance(value, dict) else check(value)


def _list(value: Any) -> Any:
    if not isinstance(value, list | tuple | np.ndarray):
        raise ValueError("expected a list")
    return list(map(_or_table(as_quantity), value))


#: As `Quantity`, `Quantities` and `Function`, with such a table in the place of any number.
ThermalQuantity = Annotated[float | str | dict[str, Any], checked_by(_or_table(as_quantity))]
ThermalQuantities = Annotated[Sequence[float | str | dict[str, Any]], checked_by(_list)]
ThermalFunction = Annotated[float | str | Callable[..., Any] | dict[str, Any], checked_by(_or_table(as_function))]

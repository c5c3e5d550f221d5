"""The form of a constant that is tabulated against the temperature."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, Any

from lcfem.case.table import Quantities, Table, as_function, as_list, as_quantity, checked_by, given


class TemperatureTable(Table):
    """A constant's `values` at rising `temperatures`. It is linear between them, and not known beyond."""

    temperatures: Quantities
    values: Quantities


def _or_table(check: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: given(TemperatureTable(**value)) if isinstance(value, dict) else check(value)


_quantity = _or_table(as_quantity)
#: As `Quantity`, `Quantities` and `Function`, with such a table in the place of any number.
ThermalQuantity = Annotated[float | str | dict[str, Any], checked_by(_quantity)]
ThermalQuantities = Annotated[Sequence[float | str | dict[str, Any]], checked_by(partial(as_list, check=_quantity))]
ThermalFunction = Annotated[float | str | Callable[..., Any] | dict[str, Any], checked_by(_or_table(as_function))]

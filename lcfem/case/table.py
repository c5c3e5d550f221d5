"""What all tables of a case share: the base class, the kinds of value that a key takes, and their messages."""

from collections.abc import Callable, Sequence
from numbers import Integral, Real
from os import PathLike, fspath
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, GetPydanticSchema, ValidationError
from pydantic_core import core_schema

from lcfem.errors import InputError, suggest

#: The most items in a list, and the most names in a table such as `definitions` or `probes`.
MAX_ITEMS, MAX_NAMES = 250_000, 10_000


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    #: For each second name of a key, the name under which its value is kept.
    other_names: ClassVar[dict[str, str]] = {}

    @classmethod
    def with_own_names(cls, values: dict[str, Any]) -> dict[str, Any]:
        """The `values`, with each second name of a key replaced by the first. Giving both is refused."""
        for other, own in cls.other_names.items():
            if other in values and own in values:
                raise InputError(f"{other}: it is another name for {own}, and both are given. Remove one of them")
        return {cls.other_names.get(key, key): value for key, value in values.items()}

    def __init__(self, /, **values: Any) -> None:
        values = self.with_own_names(values)
        for key, value in values.items():
            if key not in type(self).model_fields:
                raise InputError(f"{key}: unknown key; {suggest(key, [*type(self).model_fields, *self.other_names])}")
            _check_size(key, value)
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(_message(error.errors()[0])) from None


def _check_size(key: str, value: Any) -> None:
    if isinstance(value, dict) and len(value) > MAX_NAMES:
        raise InputError(f"{key}: it has {len(value):,} names, and the limit is {MAX_NAMES:,}")
    items = value.size if isinstance(value, np.ndarray) else len(value) if isinstance(value, list | tuple) else 1
    if items > MAX_ITEMS:
        advice = "; put a long waveform in a file" if key in ("times", "values") else ""
        raise InputError(f"{key}: it has {items:,} items, and the limit is {MAX_ITEMS:,}{advice}")


def _message(error: Any) -> str:
    path = ".".join(str(part) for part in error["loc"] if part != "[key]")
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, InputError):  # from an inner table, which has put its own key first
        return f"{path}.{cause}"
    if error["type"] == "literal_error":
        options = error["ctx"]["expected"].split("'")[1::2]
        hint = ". For a rubbed surface, give tilt and twist in its place" if "degenerate" in options else ""
        return f"{path}: {error['input']!r} is not known; {suggest(str(error['input']), options)}{hint}"
    if error["type"] == "missing":
        return f"{path}: it is missing"
    if error["type"] in ("model_type", "dict_type"):
        return f"{path}: expected a table of keys, not {error['input']!r:.60}"
    return f"{path}: {cause or error['msg'].replace('Input', 'it')}, not {error['input']!r:.60}"


def as_quantity(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise ValueError('expected a number, or a string such as "4 um"')
    return value if isinstance(value, str) else int(value) if isinstance(value, Integral) else float(value)


def as_function(value: Any) -> Any:
    return value if callable(value) else as_quantity(value)


def _vector(value: Any) -> Any:
    if callable(value):
        return value
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 3:
        raise ValueError("expected a list of three values")
    return [as_function(component) for component in value]


def as_list(value: Any, check: Callable[[Any], Any] = as_quantity) -> Any:
    if not isinstance(value, list | tuple | np.ndarray):
        raise ValueError("expected a list")
    return [check(item) for item in value]


def _one_or_more(value: Any) -> Any:
    return as_list(value) if isinstance(value, list | tuple | np.ndarray) else as_quantity(value)


def _name(value: Any) -> Any:
    if not isinstance(value, str) or not value.strip() or any(ord(letter) < 32 for letter in value):
        raise ValueError("a name must be text on one line")
    return value


def _path(value: Any) -> Any:
    if not isinstance(value, str | PathLike) or "\0" in fspath(value):
        raise ValueError("expected a path")
    return fspath(value)


def checked_by(check: Callable[[Any], Any]) -> GetPydanticSchema:
    """Marks a type whose values this function alone checks. PlainValidator would also study the type, which is slow."""
    return GetPydanticSchema(lambda *_: core_schema.no_info_plain_validator_function(check))


any_case = BeforeValidator(lambda value: value.strip().lower().replace("_", "-") if isinstance(value, str) else value)

Quantity = Annotated[float | str, checked_by(as_quantity)]
Quantities = Annotated[Sequence[float | str], checked_by(as_list)]
Function = Annotated[float | str | Callable[..., Any], checked_by(as_function)]
Vector = Annotated[Sequence[float | str | Callable[..., Any]] | Callable[..., Any], checked_by(_vector)]
OneOrMore = Annotated[int | str | Sequence[int | str], checked_by(_one_or_more)]
Name = Annotated[str, checked_by(_name)]
File = Annotated[str | PathLike[str], checked_by(_path)]


def given(value: Any) -> Any:
    """A table as nested dictionaries of the keys that were given."""
    if isinstance(value, Table):
        return {key: given(item) for key, item in value if key in value.model_fields_set and item is not None}
    if isinstance(value, dict):
        return {key: given(item) for key, item in value.items()}
    return [given(item) for item in value] if isinstance(value, list | tuple) else value


def one_of(key: str, table: Table, *groups: tuple[str, ...]) -> str:
    """The first key of the one group of keys that the table uses."""
    used = [group for group in groups if given(table).keys() & set(group)]
    if len(used) != 1:
        options = ", or ".join(" and ".join(group) for group in groups)
        found = " and ".join(name for group in used for name in group if name in given(table))
        raise InputError(f"{key}: give {options}" + (f"; it has {found}" if used else ""))
    return used[0][0]


def listed(value: Any) -> list[Any]:
    """A key that takes one value or several, as a list."""
    return value if isinstance(value, list) else [] if value is None else [value]

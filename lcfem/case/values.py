"""Turns the value of a key into an SI number or a field. Errors name the key."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from lcfem.case.angles import degrees_in, radians_in
from lcfem.case.fields import CallableField, Field, FormulaField, VectorField, uniform
from lcfem.case.formula import COORDINATES, Definitions, Formula
from lcfem.case.quotients import bind_units
from lcfem.case.units import ROOM_TEMPERATURE, ZERO_CELSIUS, find_unit
from lcfem.errors import InputError

#: A temperature below so many kelvin was more likely meant in °C.
COLDEST = 173.0
_CELSIUS_HINT = 'Plain numbers are in kelvin; write "25 degC"'


def is_room(temperature: float) -> bool:
    return abs(temperature - ROOM_TEMPERATURE) < 1e-6


def in_celsius(temperature: float) -> str:
    return f"{round(temperature - ZERO_CELSIUS, 9):g} °C"


@contextmanager
def about(key: str, separator: str = ": ") -> Iterator[None]:
    """Put the key before the message of an InputError. The separator "." suits one that starts with an inner key."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}{separator}{error}") from None


def _hidden_unit(formula: Formula) -> str | None:
    """A warning about "3 V/m" or "65 mPa*s" in a case that has a definition of the name m or s."""
    for part in formula.with_definitions():
        for unit, name in re.findall(r"[\d.]\s*([^\W\d]+)(?:/|(?<=Pa) ?[*·⋅] ?)([cmuµμn]?[ms])[23²³]?\b", part.text):
            if name in formula.definitions and unit not in formula.definitions and find_unit(unit):
                return f"in {part.text!r}, the definition {name} hides the unit {name}; give it another name"
    return None


@lru_cache(maxsize=256)
def _self_contained(text: str, unit: str | None) -> tuple[Formula, float, list[str]]:
    """A formula that uses no definition, with what `bind_units` gives. Sweeps and fits read the same ones often."""
    formula = Formula(text, Definitions({}))
    return formula, *bind_units(unit, formula)


class Values:
    """Reads the values of a case's keys, in which the formulas may use `definitions`, at `material.temperature`."""

    #: Whether the cell is round, so that its surfaces are named by r.
    is_round = False

    def __init__(self, definitions: Mapping[str, float | str], temperature: float | str | None = None) -> None:
        self._definitions = Definitions(definitions)
        #: The unit of each key that has been read, and the names that their formulas use.
        self.units: dict[str, str] = {}
        self.names: set[str] = set()
        self.names_by_key: dict[str, set[str]] = {}
        self.fields: list[Field] = []
        #: What was read, and is more likely a slip than meant. Each message starts with its key.
        self.warnings: list[str] = []
        #: In kelvin.
        self.temperature = ROOM_TEMPERATURE
        self._has_only_a_definition = temperature is None and "temperature" in definitions
        if temperature is not None:
            self.temperature = self.number("material.temperature", temperature, "K", "positive")
            if "temperature" in self.names.difference(definitions):
                raise InputError("material.temperature: its formula cannot use the temperature")
            if self.temperature < COLDEST:
                self.warnings.append(f"material.temperature: it is {in_celsius(self.temperature)}. {_CELSIUS_HINT}")
            self._definitions = Definitions(definitions, self.temperature)
        for name in self._definitions:
            with about(f"definitions.{name}"):
                self._definitions[name]

    def rows_at_temperature(self, key: str, table: Mapping[str, Any]) -> dict[int, float]:
        """The rows of a table of `temperatures` and `values` that count at our temperature, and their weights."""
        known = self.numbers(f"{key}.temperatures", table["temperatures"], "K")
        if not len(known) or len(known) != len(table["values"]) or (np.diff(known) <= 0).any():
            raise InputError(f"{key}.temperatures: give one for each of the values, each above the last")
        if not known[0] - 1e-9 <= self.temperature <= known[-1] + 1e-9:
            advice = _CELSIUS_HINT if min(known[0], self.temperature) < COLDEST else "A table is not extrapolated"
            raise InputError(
                f"{key}: its table spans {in_celsius(known[0])} to {in_celsius(known[-1])}, and "
                f"material.temperature is {in_celsius(self.temperature)}. {advice}"
            )
        if self._has_only_a_definition:
            self.warnings.append(
                f"{key}: its table is read at 25 °C, and not at the definition temperature. "
                'To use that, set material.temperature = "temperature"'
            )
        row, fraction = divmod(float(np.interp(self.temperature, known, np.arange(len(known)))), 1)
        self.names_by_key[f"{key}.temperatures"] = {"temperature"}
        return {int(row): 1 - fraction} | ({int(row) + 1: fraction} if fraction else {})

    def _parsed(self, text: str, unit: str | None) -> tuple[Formula, float, list[str]]:
        """A formula, the factor that takes its value to `unit`, and the doubts about it."""
        if text.isascii() and not any(word in self._definitions for word in re.findall(r"[A-Za-z_]\w*", text)):
            with suppress(InputError):  # the message below knows the definitions
                found = _self_contained(text, unit)
                if not any(name in self._definitions for name in found[0].names):
                    return found
        formula = Formula(text, self._definitions)
        try:
            return formula, *bind_units(unit, formula)
        except InputError as error:
            raise InputError(". ".join(filter(None, [str(error), _hidden_unit(formula)]))) from None

    def _formula(self, key: str, value: Any, unit: str | None) -> tuple[Formula, float]:
        self.units[key] = unit or ""
        if isinstance(value, dict):
            column = self.numbers(f"{key}.values", value["values"], unit or "")
            value = float(sum(weight * column[row] for row, weight in self.rows_at_temperature(key, value).items()))
        if isinstance(value, float) and not np.isfinite(value):
            raise InputError(f"{key}: it must be finite, not {value}")
        with about(key):
            formula, factor, doubts = self._parsed(str(value), unit)
        self.names |= formula.names
        self.names_by_key[key] = formula.names
        if formula.names:
            remarks = [*doubts, _hidden_unit(formula), degrees_in(formula)]
            remarks += [radians_in(formula)] if unit == "deg" else []
            self.warnings += [f"{key}: {remark}" for remark in remarks if remark]
        return formula, factor

    def number(
        self, key: str, value: Any, unit: str | None, sign: Literal["", "positive", "not negative"] = ""
    ) -> float:
        formula, factor = self._formula(key, value, unit)
        if varying := sorted(formula.names.intersection(COORDINATES)):
            raise InputError(f"{key}: it must be a constant, and {value!r} depends on {', '.join(varying)}")
        number = factor * float(formula({}))
        if isinstance(value, str):
            number = float(f"{number:.15g}")  # so that "3 ms" is 0.003 and not its neighbour
        if not np.isfinite(number):
            raise InputError(f"{key}: it must be finite, and {value!r} is {number}")
        if (sign and number < 0) or (sign == "positive" and number == 0):
            raise InputError(
                f"{key}: it must {'be positive' if sign == 'positive' else 'not be negative'}, not {value!r}"
            )
        return number

    def positive(self, key: str, value: Any, unit: str) -> float | None:
        return None if value is None else self.number(key, value, unit, "positive")

    def numbers(self, key: str, values: Any, unit: str) -> np.ndarray:
        numbers = np.empty(len(values))
        for k, value in enumerate(values):
            if isinstance(value, int | float) and abs(value) < 1e300:  # a long list has no time for formulas
                self.units[f"{key}.{k}"] = unit
                numbers[k] = value
            else:
                numbers[k] = self.number(f"{key}.{k}", value, unit)
        return numbers

    def count(self, key: str, value: float | str) -> int:
        number = self.number(key, value, "", "positive")
        if abs(number - round(number)) > 1e-9 * number:
            raise InputError(f"{key}: it must be a whole number, not {value!r}")
        return round(number)

    def field(self, key: str, value: Any, unit: str, steady: bool = False, component: int | None = None) -> Field:
        field = (
            CallableField(key, value, component)
            if callable(value)
            else FormulaField(key, *self._formula(key, value, unit))
        )
        if steady and field.varies_in_time:
            raise InputError(f"{key}: it cannot depend on t")
        self.fields.append(field)
        return field

    def vector(self, key: str, value: Any, unit: str, steady: bool = False) -> VectorField:
        if callable(value):
            return VectorField(key, [self.field(key, value, "", steady, k) for k in range(3)])
        return VectorField(key, [self.field(f"{key}.{k}", item, unit, steady) for k, item in enumerate(value)])

    def uniform_vector(self, key: str, value: Any, unit: str) -> VectorField | None:
        """One that may vary in time alone, if it is given."""
        if value is None:
            return None
        return VectorField(key, [uniform(component) for component in self.vector(key, value, unit).components])


def values_of(tables: Mapping[str, Any]) -> Values:
    """For a case whose tables are dictionaries."""
    return Values(tables.get("definitions", {}), tables.get("material", {}).get("temperature"))

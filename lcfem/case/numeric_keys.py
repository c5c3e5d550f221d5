"""A key or a definition of a case as one number, which can be read, changed, and shown in the user's unit."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from lcfem.case.formula import Definitions
from lcfem.case.inverse import Free
from lcfem.case.overrides import key_path
from lcfem.case.problem import Problem
from lcfem.case.quotients import unit_of
from lcfem.case.table import Table, given
from lcfem.case.values import Values
from lcfem.errors import InputError, suggest

#: The usual size of a value in each unit, for a key that is zero. No angle or voltage has a smaller scale than this.
_USUAL = {"deg": 10.0, "V": 1.0, "m": 1e-6, "s": 1e-3, "N": 1e-11, "Pa s": 0.1, "kg/m": 1e-13, "J/m^2": 1e-4}
_USUAL |= {"V/m": 1e6, "V/m^2": 1e11, "C/m": 1e-11, "C/m^2": 1e-5, "C": 1e-15, "S/m": 1e-9, "Hz": 1e3}
_WITH_UNIT = re.compile(r"\s*[-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?(?![eE][-+]?[0-9])\s*\*?\s*((?:[^\W\d]|°)[^+()]*)")


class Unit(NamedTuple):
    """A unit as a user writes it. A value of n in it is `zero + n * size` in SI, or in degrees."""

    name: str = ""
    size: float = 1.0
    zero: float = 0.0

    @classmethod
    def named(cls, name: str, like: str | None = None) -> "Unit":
        """Any product of units. It must have the dimension of `like`, if that is given."""
        if name.strip() in ("", "%"):
            return cls(name.strip(), 0.01 if name.strip() else 1.0)
        zero, one = (Values({}).number("unit", f"{number} {name}", like or None) for number in (0, 1))
        return cls(name.strip(), one - zero, zero)

    def number(self, value: Any) -> Any:
        """A value in SI or degrees, as a number in this unit."""
        return (value - self.zero) / self.size

    def shown(self, value: float, digits: int = 6) -> str:
        return f"{self.number(value):.{digits}g} {self.name}".strip()

    def shown_change(self, change: float, digits: int = 2) -> str:
        """A difference of two values."""
        return self._replace(zero=0.0).shown(change, digits)


@dataclass(frozen=True)
class NumericKey:
    """Its values are in SI, or in degrees."""

    #: As the user spelled it, and in parts.
    name: str
    path: tuple[str, ...]
    value: float
    #: The unit in which the case gives it, or else its SI unit; and that SI unit, or "" if it is not known.
    unit: Unit
    si_unit: str
    #: The size of a large change of it.
    scale: float
    low: float = -math.inf
    high: float = math.inf

    @property
    def definition(self) -> str | None:
        """Its name in formulas, if it is a definition."""
        return self.path[1] if self.path[0] == "definitions" else None

    def written(self, value: float) -> float | str:
        """A value as the case would give it."""
        return f"{self.unit.number(value):.15g} {self.unit.name}" if self.unit.name else float(value)

    def in_formulas(self, value: Any) -> Any:
        """A definition's value as formulas read it. There, an angle with a unit is in radians."""
        return value * math.pi / 180 if self.si_unit == "deg" and self.unit.name else value


def numeric_key(problem: Problem, name: str) -> NumericKey:
    """The key or definition of this `name`. Raises InputError unless it exists and is one number."""
    case = problem.case
    path = tuple(key_path(name, {"definitions": case.definitions}))
    text = _given_value(problem, name, path)
    if isinstance(text, bool) or not isinstance(text, int | float | str):
        raise InputError(f"{name}: it is not a single number. Name one of its parts, or a definition that it uses")
    if path[0] == "definitions":
        si_unit = unit_of(Definitions(case.definitions)[path[1]])
        users = [problem.units[key] for key, names in problem.names_by_key.items() if path[1] in names]
    else:
        si_unit, users = problem.units.get(".".join(path), ""), []
    try:
        value = Values(case.definitions, case.material.temperature).number(name, text, None)
    except InputError:
        raise InputError(f"{name}: {text!r} is not a single number. Name a definition that it uses") from None
    unit = Unit(si_unit if problem.material.in_si or path[0] == "definitions" else "")
    match = _WITH_UNIT.fullmatch(text) if isinstance(text, str) else None
    if match and not set(re.findall(r"\w+", match[1])) & {*case.definitions, "pi", "e"}:
        with suppress(InputError):
            unit = Unit.named(match[1])
    like = si_unit or next(iter(users), "")
    usual = _USUAL.get(like, 1.0) if problem.material.in_si or like == "deg" else 1.0
    scale = max(abs(value), usual) if (si_unit or (len(set(users)) == 1 and like)) in ("deg", "V") else abs(value)
    return NumericKey(name, path, value, unit, si_unit, scale or usual)


def _given_value(problem: Problem, name: str, path: tuple[str, ...]) -> Any:
    """What the case has at a path, or the default that holds there."""
    holder: Any = problem.case
    found: Any = holder
    for depth, part in enumerate(path):
        holder = found
        if isinstance(holder, list):
            parts: dict[str, Any] = {str(k): holder[k] for k in range(-len(holder), len(holder))}
        else:
            parts = dict(holder) if isinstance(holder, Table | dict) else {}
        if part not in parts:
            known = [*parts, *problem.case.definitions] if not depth else list(parts)
            raise InputError(f"{name}: the case has no such key or definition; {suggest(part, known)}")
        found = parts[part]
    if found is not None:
        return found
    if path[0] == "material" and path[-1] in ("ne", "no") and problem.light:
        return getattr(problem.light, path[-1])
    if path[0] == "material" and math.isfinite(problem.medium.typical.get(path[-1], math.inf)):
        return problem.medium.typical[path[-1]]
    if path[-1] in ("tilt", "twist") and given(holder).keys() & {"tilt", "twist"}:
        return 0
    raise InputError(f"{name}: the case gives it no value. Give it one")


def free_keys(problem: Problem, table: str, entries: list[Free]) -> list[NumericKey]:
    """The keys in the list `free` of a `table`, with their bounds."""
    if not entries:
        raise InputError(f"{table}.free: the list is empty")
    keys, values = list[NumericKey](), Values(problem.case.definitions)
    for entry in entries:
        try:
            key = numeric_key(problem, entry.key)
            low, high = (
                default if bound in (None, default) else values.number(entry.key, bound, key.si_unit or None)
                for bound, default in ((entry.low, -math.inf), (entry.high, math.inf))
            )
        except InputError as error:
            raise InputError(f"{table}.free: {error}") from None
        if any(key.path == other.path for other in keys):
            raise InputError(f"{table}.free: {key.name} is listed twice")
        if not (low <= key.value <= high and low < high):
            bounds = " and ".join(key.unit.shown(bound) for bound in (low, high))
            raise InputError(
                f"{table}.free: {key.name} starts at {key.unit.shown(key.value)}, and must lie between its bounds, "
                f"{bounds}, with low below high. Plain numbers are in SI"
            )
        width = high - low
        scale = width if math.isfinite(width) and not key.value else min(key.scale, width)
        keys.append(replace(key, low=low, high=high, scale=scale))
    return keys

"""Changes single keys of a case, as --set and --vary do."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from lcfem.case.materials import ELASTIC
from lcfem.case.schema import Case, Material
from lcfem.case.table import given
from lcfem.case.values import about
from lcfem.errors import InputError, suggest

#: Keys of a table that exclude one another. Setting one removes those of the other groups.
_RIVALS: list[tuple[str, list[tuple[str, ...]]]] = [
    ("time", [("steps",), ("step",)]),
    ("initial", [("director",), ("tilt", "twist"), ("result",), ("file", "array", "scale")]),
    ("electrodes", [("voltage", "connected", "phase"), ("charge",)]),
    ("anchoring", [("direction",), ("tilt", "twist"), ("type",)]),
    ("anchoring", [("strength",), ("polar_strength", "azimuthal_strength")]),
    ("material", [("k",), ELASTIC]),
    ("material", [("conductivity",), ("conductivity_parallel", "conductivity_perpendicular")]),
]
#: The tables that hold one table for each of the user's names.
_NAMED = ("electrodes", "anchoring", "dielectrics")


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that 4um needs no quotes. `none` removes a key."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return None if text.strip().lower() == "none" else text.strip()


def split_assignment(flag: str, text: str) -> tuple[str, str]:
    if not (match := re.fullmatch(r"""((?:"[^"]*"|'[^']*'|[^=])+)=(.+)""", text, re.DOTALL)):
        raise InputError(f"{flag} {text}: expected KEY=VALUE")
    return match[1].strip(), match[2]


def key_path(key: str, tables: Mapping[str, Any]) -> list[str]:
    """The parts of `electrodes."a.b".voltage` or `mesh.z.edges[1]`. A definition's name may stand alone."""
    parts = ["".join(found) for found in re.findall(r""""([^"]*)"|'([^']*)'|([^.\[\]]+)""", key)]
    if not parts:
        raise InputError(f"{key!r} is no key")
    if parts[0] == "material" and parts[1:]:
        parts[1] = Material.other_names.get(parts[1], parts[1])
    definitions = tables.get("definitions")
    return ["definitions", key] if isinstance(definitions, dict) and key in definitions else parts


def quoted(part: str) -> str:
    """One part of a key, in the form that `key_path` reads as one."""
    return f"'{part}'" if '"' in part else f'"{part}"'


def _rivals(path: list[str]) -> list[str]:
    """The keys beside the one at `path` that it excludes."""
    if len(path) != (3 if path[0] in _NAMED else 2):
        return []
    for table, groups in _RIVALS:
        if table == path[0] and any(path[-1] in group for group in groups):
            return [name for group in groups if path[-1] not in group for name in group]
    return []


def undoes(later: list[str], earlier: list[str]) -> bool:
    """Whether setting the key at the path `later` discards what was set at the path `earlier`."""
    if earlier == ["material", "k"] and later != earlier and len(later) > 1:
        return False  # it lives on in the other two constants
    replaced = [later, *([*later[:-1], rival] for rival in _rivals(later))]
    return any(earlier[: len(path)] == path for path in replaced)


def override(tables: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = path = key_path(key, tables)
    holder: Any = tables
    for depth, part in enumerate(parents):
        holder = holder[_index(key, holder, part)] if isinstance(holder, list) else holder.setdefault(part, {})
        if not isinstance(holder, dict | list):
            raise InputError(f"{key}: {'.'.join(path[: depth + 1])} is a single value, and has no parts")
    if isinstance(holder, list):
        holder[_index(key, holder, last)] = value
    elif value is None:
        if holder.pop(last, None) is None:
            raise InputError(f"{key}: there is no such key to remove; {suggest(last, holder)}")
    else:
        if path[0] == "material" and last in ELASTIC and "k" in holder:
            holder |= dict.fromkeys(ELASTIC, holder["k"])
        for rival in _rivals(path):
            holder.pop(rival, None)
        holder[last] = given(value)


def _material_with_own_names(material: dict[str, Any]) -> dict[str, Any]:
    with about("material", "."):
        return Material.with_own_names(material)


def _index(key: str, items: list[Any], part: str) -> int:
    if not re.fullmatch(r"-?[0-9]+", part) or not -len(items) <= int(part) < len(items):
        raise InputError(f"{key}: this list has the items 0 to {len(items) - 1}, and no {part!r}")
    return int(part)


def build_case(tables: dict[str, Any], overrides: Mapping[str, Any]) -> Case:
    """A mistyped name in an override would make a new table: the error then offers the names that were there."""
    before = {key: list(table) for key, table in tables.items() if isinstance(table, dict)}
    spelled = [key for key, value in overrides.items() if key.startswith("material.") and value is not None]
    _material_with_own_names({key.removeprefix("material."): None for key in spelled})  # refuses both names of a key
    for key, value in overrides.items():
        if isinstance(tables.get("material"), dict):  # the file, or an earlier override, may use a key's second name
            tables["material"] = _material_with_own_names(tables["material"])
        override(tables, key, value)
    try:
        return Case(**tables)
    except InputError as error:
        for table in before.keys() & _NAMED:
            for name in tables.get(table, {}):
                if name not in before[table] and str(error).startswith(f"{table}.{name}."):
                    raise InputError(f"{error}. {name!r} is a new name; {suggest(name, before[table])}") from None
        raise


def with_overrides(case: Case, overrides: Mapping[str, Any]) -> Case:
    """A copy of a case with some keys changed.

    Args:
        case: The case, which stays as it is.
        overrides: The new values by key, as in {"mesh.x.cells": 128}; they are applied in order. A definition's name
            may stand alone. None removes a key, and a new key drops those that it excludes, as `time.step` does
            `time.steps`.
    """
    return build_case(given(case), overrides)

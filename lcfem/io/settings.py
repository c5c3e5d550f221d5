"""The tables of a stored case as they were for one snapshot, and the light that they describe."""

import ast
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

from lcfem.case.indices import NOMINAL_WAVELENGTH
from lcfem.case.light import IN_PYTHON, PARTS, Light, checked_light
from lcfem.case.optics import Optics, as_index
from lcfem.case.overrides import key_path, override
from lcfem.case.schema import Material
from lcfem.case.storage import file_keys, read_tables
from lcfem.case.values import about, values_of
from lcfem.errors import InputError, suggest

#: The tables that light and pictures read. A sweep of any other leaves them as they are.
_READ = ("optics", "material", "dielectrics", "electrodes", "definitions")


def stored_tables(folder: Path, summary: Mapping[str, Any], swept: Mapping[str, Any]) -> dict[str, Any]:
    """The tables of case.toml, with the values that a sweep gave its keys.

    `optics` is that of the summary, in SI, or else crossed polarizers at 589 nm.
    """
    tables = read_tables(folder / "case.toml") if (folder / "case.toml").exists() else {}
    optics = deepcopy(summary["optics"]) or {"wavelength": NOMINAL_WAVELENGTH}
    optics = {key: value for key, value in optics.items() if key in Optics.model_fields and value is not None}
    paths = {key: key_path(key, tables) for key in swept}
    # The summary has only the outcome of the first value.
    if any(path[0] == "definitions" or path == ["material", "temperature"] for path in paths.values()):
        optics |= tables.get("optics", {})
    # The summary has neither the copies of files nor a data sheet's keys.
    optics |= {key: value for key, value in tables.get("optics", {}).items() if key in ("below", "above", *PARTS)}
    tables["optics"] = optics
    for table, key in file_keys(tables):
        table[key] = str((folder / table[key]).absolute())
    for key in summary.get("given_in_python", ()):
        if key.startswith("optics."):
            override(tables, key, IN_PYTHON)
    for key, value in swept.items():
        if paths[key][0] in _READ:
            if isinstance(value, str):  # sweep.csv holds a list or a truth value as Python prints it
                with suppress(ValueError, SyntaxError):
                    value = ast.literal_eval(value)
            override(tables, key, value)
    return tables


def stored_light(summary: Mapping[str, Any], tables: dict[str, Any], changes: Mapping[str, Any]) -> Light:
    """The light of `stored_tables`, which this alters, with `changes` as `Result.light` takes them."""
    material = tables.setdefault("material", {})
    if not material.keys() & {"name", "file", "ne", "no"}:
        material |= {key: summary["material"][key] for key in ("ne", "no")}
    # Format 1 drew white light with a lamp of equal energy and no dispersion, and its results keep their colours.
    if is_format_1 := summary["format"] == 1:
        tables["optics"].setdefault("source", "equal")
    for name, value in changes.items():
        key = _full_key(name, tables)
        if value is not None or key.removeprefix("optics.") in tables["optics"]:
            override(tables, key, value)
    for name, part in tables["optics"].items():
        if isinstance(part, dict) and part.get("where") == IN_PYTHON:
            raise InputError(f"optics.{name}.where: it was given in Python, and is not stored. Give it again")

    with about("optics", "."):
        optics = Optics(**tables["optics"])
    with about("material", "."):
        liquid = Material(**{key: material[key] for key in ("name", "file", "ne", "no") if key in material})
    solids = {name: _index(name, table.get("index")) for name, table in tables.get("dielectrics", {}).items()}
    light = checked_light(optics, liquid, solids, values_of(tables))
    return replace(light, dispersed=light.liquid) if is_format_1 else light


def _index(name: str, value: Any) -> Any:
    try:
        return None if value is None else as_index(value)
    except ValueError as error:
        raise InputError(f"dielectrics.{name}.index: {error}") from None


def _full_key(name: str, tables: Mapping[str, Any]) -> str:
    """The key of the case that a keyword stands for. Only those that leave the director as it is may change."""
    path = key_path(name, {})
    if path[0] in ("ne", "no"):
        return f"material.{name}"
    if path[0] in Optics.model_fields:
        return f"optics.{name}"
    if path[0] == "dielectrics" and path[2:3] == ["index"]:
        if path[1] not in tables.get("dielectrics", {}):
            raise InputError(f"{name}: there is no such dielectric; {suggest(path[1], tables.get('dielectrics', {}))}")
        return name
    if (path[0] == "optics" and path[1:]) or path[:2] in (["material", "ne"], ["material", "no"]):
        return name
    if len(path) == 1:
        raise InputError(f"optics.{name}: unknown key; {suggest(name, [*Optics.model_fields, 'ne', 'no'])}")
    raise InputError(f"{name}: a change of it needs a new solve. Only optics keys and indices apply to a stored result")

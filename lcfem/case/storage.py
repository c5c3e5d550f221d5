"""Reads and writes case files."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from functools import reduce
from operator import getitem
from os import PathLike
from pathlib import Path
from typing import Any

import tomli_w

from lcfem.case import inverse
from lcfem.case.overrides import build_case, key_path, undoes
from lcfem.case.resolve import resolve
from lcfem.case.schema import Case
from lcfem.case.table import MAX_ITEMS, given
from lcfem.case.text import read_text
from lcfem.errors import InputError, suggest

#: The limits of a case file: its size in bytes, and its commas, which bound the time that its lists take to parse.
MAX_BYTES, MAX_COMMAS = 16_000_000, 4 * MAX_ITEMS
#: In a stored case, a line that starts so names a key whose Python object could not be stored.
LEFT_OUT = "# Given in Python: "


def load_case(path: str | PathLike[str], overrides: Mapping[str, Any] | None = None) -> Case:
    """Read and check a case file. A mistake in it raises InputError.

    Args:
        path: The TOML file. The paths in it are relative to its folder.
        overrides: Keys to change before the check, as in {"mesh.x.cells": 128}; see `with_overrides`.
    """
    path, overrides = Path(path), overrides or {}
    tables = read_tables(path)
    present = {".".join(parts) for parts, _ in _leaves(tables)} | {".".join(key_path(key, tables)) for key in overrides}
    for key in re.findall(f"(?m)^{LEFT_OUT}(.+)", read_text(path)):
        if key not in present and not any(undoes(key_path(new, tables), key.split(".")) for new in overrides):
            raise InputError(
                f"{key}: it was given in Python, and is not stored, so {path} describes another device. Use the script "
                "that made it, with lcfem.resume(folder, case=case) to go on; or give this key a value"
            )
    defined = list(tables["definitions"]) if isinstance(tables.get("definitions"), dict) else []
    tables = given(build_case(tables, overrides))
    for table, key in file_keys(tables):
        beside, here = path.parent / Path(table[key].replace("\\", "/")).expanduser(), Path(table[key])
        typed_here = table[key] in overrides.values() and here.exists() and not beside.exists()
        table[key] = str((here if typed_here else beside).absolute())
    case = Case(**tables)
    used = resolve(case).names
    for key in overrides:
        if (parts := key_path(key, tables))[0] == "definitions" and parts[1:] and parts[1] not in (*defined, *used):
            raise InputError(f"{key}: no formula uses it; {suggest(parts[1], defined)}")
    return case


def read_tables(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_BYTES)
    if text.count(",") > MAX_COMMAS:
        raise InputError(
            f"{path}: its lists have more items in all than the limit of {MAX_COMMAS:,}; put long waveforms in files"
        )
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: its lists or tables nest too deep") from None
    except ValueError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.rstrip().split("\n")[: int(number[1]) if number else None][-1]
        raise InputError(f"{path} is not valid TOML: {error}\n    {line[:200]}{_hint(line)}") from None


def _hint(line: str) -> str:
    for pattern, hint in (
        ("[“”„‘’]", "Use straight quotes, not typographic ones"),
        ("[\xa0\u200b\u202f\u3000]", "The line holds a special blank, such as a no-break space; type it again"),
        (r"\\", "Write paths with /, or in 'single quotes'"),
        (r"=\s*[-+]?\d+,\d", "Decimals are written with a point"),
        (r"[=,\[]\s*[-+]?[\d.]+(e[-+]?\d+)? ?[^\W\d]", 'A value with a unit goes in quotes, as in "4 um"'),
        (r"=\s*(True|False)", "Write true and false in lower case"),
        (r"=\s*[^\W\d]", "Names and formulas go in quotes"),
    ):
        if re.search(pattern, line):
            return f"\n{hint}"
    return ""


def file_keys(tables: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    """The table and key of each path in the tables of a valid case."""
    if "result" in tables.get("initial", {}):
        yield tables["initial"], "result"
    others = ("definitions", "solver", *inverse.TABLES)
    for table in _with_files([table for name, table in tables.items() if name not in others]):
        yield table, "file"
    yield from inverse.files_in(tables)


def _with_files(value: Any) -> Iterator[dict[str, Any]]:
    """Each table that names a file, at any depth."""
    if isinstance(value, dict) and isinstance(value.get("file"), str):
        yield value
    for item in value.values() if isinstance(value, dict) else value:
        if isinstance(item, dict | list):
            yield from _with_files(item)


def _leaves(table: dict[str, Any], path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each value that is no table, with the parts of its key."""
    for key, value in table.items():
        yield from _leaves(value, (*path, key)) if isinstance(value, dict) else [((*path, key), value)]


def _is_storable(value: Any) -> bool:
    if isinstance(value, dict | list):
        return all(map(_is_storable, value.values() if isinstance(value, dict) else value))
    return isinstance(value, int | float | str)


def python_objects(tables: dict[str, Any]) -> dict[tuple[str, ...], Any]:
    """The values that a case file cannot hold, such as callables, by the parts of their keys."""
    return {path: value for path, value in _leaves(tables) if not _is_storable(value)}


def to_toml(tables: dict[str, Any]) -> tuple[str, list[str]]:
    """The text of a case file, and the keys left out of it because they hold Python objects."""
    kept, objects = given(tables), python_objects(tables)
    for *parents, last in objects:
        del reduce(getitem, parents, kept)[last]
    left_out = [".".join(path) for path in objects]
    return "".join(f"{LEFT_OUT}{key}\n" for key in left_out) + tomli_w.dumps(kept), left_out

"""Reads diagnostics.csv and sweep.csv."""

import csv
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from lcfem.errors import InputError
from lcfem.io.files import unguarded


def read_table(path: Path, endings: tuple[str, ...] = ("",)) -> dict[str, np.ndarray]:
    """The columns whose names end in one of these ways. A swept key whose values are not numbers comes as text."""
    if not path.exists():
        return {}
    with path.open(encoding="utf-8", newline="") as file:
        names = [unguarded(name) for name in next(csv.reader(file))]
    wanted = [k for k, name in enumerate(names) if name.endswith(endings)]

    def read(columns: list[int], kind: type) -> np.ndarray:
        return np.loadtxt(
            path, kind, None, ",", skiprows=1, usecols=columns, ndmin=2, encoding="utf-8", quotechar='"'
        ).T

    try:
        return dict(zip((names[k] for k in wanted), read(wanted, float), strict=True))
    except ValueError as error:
        if path.name != "sweep.csv" or endings != ("",):
            raise InputError(f"{path} is damaged: {error}") from None
    columns = {}
    for k, name in enumerate(names):
        try:
            columns[name] = read([k], float)[0]
        except ValueError as error:
            if name not in varied_columns(names):
                raise InputError(f"{path} is damaged: {error}") from None
            columns[name] = np.array([unguarded(cell) for cell in read([k], str)[0]])
    return columns


def varied_columns(names: Iterable[str]) -> list[str]:
    """Of the `names` of sweep.csv's columns, those of the varied keys: the first, and any others before `step`."""
    listed = list(names)
    return listed[: max(1, listed.index("step"))] if "step" in listed else listed[:1]

"""The files of an output folder, read."""

import json
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self
from xml.etree.ElementTree import Element

import numpy as np

from lcfem.case.light import Light
from lcfem.case.overrides import quoted
from lcfem.case.schema import Case
from lcfem.case.storage import load_case, python_objects
from lcfem.case.table import given
from lcfem.case.text import read_text
from lcfem.errors import InputError
from lcfem.io.columns import read_table, varied_columns
from lcfem.io.settings import stored_light, stored_tables
from lcfem.io.snapshot import Snapshot, read_index, read_snapshot, time_of

#: Of the folder as a whole. Format 2 added the stack, the method and the lamp to the summary's `optics`.
FORMAT = 2


class StoredResult:
    """Each file is read when it is first needed. An `index` counts snapshots, and -1 is the last."""

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = Path(folder)
        self._objects: dict[tuple[str, ...], Any] = {}
        if not (self.folder / "summary.json").is_file():
            raise InputError(f"{self.folder} holds no result: it has no summary.json")
        try:
            self.summary: dict[str, Any] = json.loads(read_text(self.folder / "summary.json"))
            found = self.summary["format"]
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{self.folder / 'summary.json'} is damaged, or not lcfem's ({error})") from None
        if found > FORMAT:
            raise InputError(
                f"{self.folder} has result format {found}, from a later lcfem; this one reads up to {FORMAT}"
            )

    def _with_objects_of(self, case: Case) -> Self:
        """Keep those Python objects of the job's `case` that the stored case lacks."""
        objects = python_objects(given(case)).items()
        self._objects = {path: value for path, value in objects if ".".join(path) in self.summary["given_in_python"]}
        return self

    def __getstate__(self) -> dict[str, Any]:
        """A callable may not survive pickling, so a pickled result is as if it was loaded."""
        return {"folder": self.folder, "summary": self.summary, "_objects": {}}

    @cached_property
    def case(self) -> Case:
        """The case as it was run. Only the result that a job returned has the case's Python objects."""
        if (keys := self.summary["given_in_python"]) and not self._objects:
            raise InputError(
                f"{keys[0]}: it was given in Python, and is not stored. Use lcfem.resume(folder, case=case)"
            )
        objects = {".".join(map(quoted, path)): value for path, value in self._objects.items()}
        return load_case(self.folder / "case.toml", objects)

    @cached_property
    def diagnostics(self) -> dict[str, np.ndarray]:
        """The columns of diagnostics.csv by name, with a row for each step."""
        return read_table(self.folder / "diagnostics.csv")

    @cached_property
    def sweep(self) -> dict[str, np.ndarray]:
        """The columns of sweep.csv by name, with a row for each value; empty unless the job was a sweep."""
        return read_table(self.folder / "sweep.csv")

    @cached_property
    def _grids(self) -> list[Element]:
        return read_index(self.folder / "fields.xdmf")

    @property
    def times(self) -> np.ndarray:
        """Of the snapshots. After a sweep they are the numbers of its rows."""
        return np.array([time_of(grid) for grid in self._grids])

    def snapshot(self, index: int = -1) -> Snapshot:
        """The fields at one time, on the whole mesh.

        Args:
            index: Counted from 0; -1 is the last.
        """
        self._check_index(index)
        return read_snapshot(self.folder, self._grids[index], tuple("xyz".index(axis) for axis in self.summary["axes"]))

    def _check_index(self, index: int) -> None:
        if not -len(self._grids) <= index < len(self._grids):
            raise InputError(f"{self.folder} has {len(self._grids)} snapshots, and none with the index {index}")

    def _swept(self, index: int) -> dict[str, Any]:
        """The values that a sweep, a design's state or a fit's measurement gave its keys for this snapshot."""
        if settings := self.summary.get("settings"):
            return settings[index % len(settings)]
        if self.summary["command"] != "sweep" or not (count := len(self._grids)):
            return {}
        self._check_index(index)
        return {key: self.sweep[key][index % count].item() for key in varied_columns(self.sweep)}

    def _tables(self, index: int) -> dict[str, Any]:
        """The case's tables, with the values that a sweep gave its keys for this snapshot."""
        tables = stored_tables(self.folder, self.summary, self._swept(index))
        for name in list(tables.get("electrodes", {})):
            if f"electrodes.{name}.where" in self.summary["given_in_python"]:  # a picture would show it as solid
                del tables["electrodes"][name]
        return tables

    def light(self, index: int = -1, **optics: Any) -> Light:
        """The case's optics in SI and degrees, or without any, crossed polarizers at 589 nm.

        Args:
            index: The snapshot; -1 is the last. It matters after a sweep of a key that bears on the light.
            **optics: New values of any keys of the `optics` table, and of the liquid crystal's `ne` and `no`. A full
                key may stand for a part, as in `**{"optics.above.0.twist": 30, "dielectrics.glass.index": 1.52}`.
        """
        objects = {".".join(path): value for path, value in self._objects.items() if path[0] == "optics"}
        return stored_light(self.summary, self._tables(index), objects | optics)

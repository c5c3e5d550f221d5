"""An output folder, loaded."""

import csv
import json
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from lcfem.analysis.snapshot import Snapshot, read_index, read_snapshot, time_of
from lcfem.analysis.switching import switching_times
from lcfem.case.overrides import with_overrides
from lcfem.case.problem import Light
from lcfem.case.schema import Case
from lcfem.case.storage import load_case
from lcfem.case.text import read_text
from lcfem.case.values import Values
from lcfem.errors import InputError, suggest
from lcfem.output.files import unguarded

#: Of the folder as a whole.
FORMAT = 1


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
    return dict(
        zip(names, [np.array([unguarded(cell) for cell in read([0], str)[0]]), *read(wanted[1:], float)], strict=True)
    )


class Result:
    """Each file is read when it is first needed. An `index` counts snapshots, and -1 is the last."""

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = Path(folder)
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

    @cached_property
    def case(self) -> Case:
        if keys := self.summary["given_in_python"]:
            raise InputError(
                f"{keys[0]}: it was given in Python, and is not stored. Use lcfem.resume(folder, case=case)"
            )
        return load_case(self.folder / "case.toml")

    @cached_property
    def diagnostics(self) -> dict[str, np.ndarray]:
        return read_table(self.folder / "diagnostics.csv")

    @cached_property
    def sweep(self) -> dict[str, np.ndarray]:
        return read_table(self.folder / "sweep.csv")

    @cached_property
    def _grids(self) -> list[Element]:
        return read_index(self.folder / "fields.xdmf")

    @property
    def times(self) -> np.ndarray:
        """Of the snapshots. After a sweep they are the numbers of its rows."""
        return np.array([time_of(grid) for grid in self._grids])

    def snapshot(self, index: int = -1) -> Snapshot:
        if not -len(self._grids) <= index < len(self._grids):
            raise InputError(f"{self.folder} has {len(self._grids)} snapshots, and none with the index {index}")
        return read_snapshot(self.folder, self._grids[index], tuple("xyz".index(axis) for axis in self.summary["axes"]))

    def continued(self) -> Case:
        """The same case, starting from this result's last director."""
        return with_overrides(self.case, {"initial": {"result": str(self.folder.absolute())}})

    def switching_times(self) -> dict[str, Any]:
        return switching_times(self.diagnostics)

    def light(self, **optics: float | str) -> Light:
        """The case's optics, or crossed polarizers at 589 nm, with any of its keys and ne and no changed."""
        keys = {"wavelength": 589e-9, "polarizer": 0.0, "analyzer": 90.0, "thickness": None}
        keys |= {name: self.summary["material"][name] for name in ("ne", "no")} | (self.summary["optics"] or {})
        units = {"wavelength": "m", "thickness": "m", "polarizer": "deg", "analyzer": "deg", "ne": "", "no": ""}
        for name, value in optics.items():
            if name not in units:
                raise InputError(f"optics.{name}: unknown key; {suggest(name, units)}")
            keys[name] = Values({}).number(
                f"optics.{name}", value, units[name], "" if units[name] == "deg" else "positive"
            )
        if keys["ne"] is None or keys["no"] is None:
            raise InputError("material.ne: optics needs ne and no, and the case has not both")
        return Light(**keys)  # type: ignore[arg-type]

    def image(self, index: int = -1, *, white: bool = False, **optics: float | str) -> np.ndarray:
        """The transmission between polarizers as [y, x]; or with `white`, the sRGB colour as [y, x, 3]."""
        from lcfem.analysis.microscope import Microscope

        microscope = Microscope(self.snapshot(index), self.light(**optics))
        return microscope.colours() if white else microscope.intensities()

    def export_vti(self, path: str | PathLike[str], index: int = -1, shape: tuple[int, int, int] | None = None) -> None:
        """Write the director on a regular grid of `shape` points, as wave-optics tools read it."""
        from lcfem.analysis.regular import export_vti

        export_vti(self.snapshot(index), Path(path), shape, 1e-6 if self.summary["in_si"] else 1.0)

    def plot(self, folder: str | PathLike[str] | None = None, *, animate: bool = False) -> list[Path]:
        """Draw the pictures that suit this result, by default into its folder `plots`."""
        from lcfem.analysis.gallery import draw_all

        return draw_all(self, self.folder / "plots" if folder is None else Path(folder), animate)


def load(folder: str | PathLike[str]) -> Result:
    """Open an output folder."""
    return Result(folder)

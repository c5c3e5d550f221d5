"""One stored snapshot, as NumPy arrays."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree

import h5py
import numpy as np

from lcfem.errors import InputError

if TYPE_CHECKING:
    import pyvista

_VTK_TYPES = {(1, 2): 3, (2, 3): 5, (2, 4): 9, (3, 4): 10, (3, 8): 12}


@dataclass(frozen=True)
class Snapshot:
    """`snapshot["director"]` is a field, by cell or by point. `axes` are the mesh's, such as (0, 2) for x and z."""

    time: float
    axes: tuple[int, ...]
    points: np.ndarray
    cells: np.ndarray
    point_data: dict[str, np.ndarray]
    cell_data: dict[str, np.ndarray]

    def __getitem__(self, name: str) -> np.ndarray:
        return (self.point_data | self.cell_data)[name]

    @property
    def centres(self) -> np.ndarray:
        return self.points[self.cells].mean(axis=1)

    @property
    def bounds(self) -> np.ndarray:
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    @property
    def is_box(self) -> bool:
        return "director" in self.cell_data

    @cached_property
    def lines(self) -> list[np.ndarray]:
        """The planes of a box grid along each of its axes."""
        return [np.unique(self.points[:, axis]) for axis in self.axes]

    def to_pyvista(self) -> "pyvista.UnstructuredGrid":
        import pyvista

        grid = pyvista.UnstructuredGrid(
            {_VTK_TYPES[len(self.axes), self.cells.shape[1]]: self.cells}, self.points.copy()
        )
        for data, arrays in ((grid.point_data, self.point_data), (grid.cell_data, self.cell_data)):
            for name, values in arrays.items():
                data[name] = values
        return grid


def read_index(path: Path) -> list[ElementTree.Element]:
    try:
        return ElementTree.parse(path).findall("Domain/Grid/Grid") if path.exists() else []
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is damaged: {error}") from None


def time_of(grid: ElementTree.Element) -> float:
    return float(grid.findall("Time")[0].attrib["Value"])


def read_snapshot(folder: Path, grid: ElementTree.Element, axes: tuple[int, ...]) -> Snapshot:
    def read(holder: ElementTree.Element) -> np.ndarray:
        name, _, dataset = holder.findtext("DataItem", "").rpartition(":")
        try:
            with h5py.File(folder / name, "r", locking=False) as file:
                return file[dataset][()]
        except (OSError, KeyError) as error:
            raise InputError(f"{folder / name} is missing or damaged ({error})") from None

    points, cells = (read(grid.findall(tag)[0]) for tag in ("Geometry", "Topology"))
    by_point, by_cell = (
        {field.attrib["Name"]: read(field) for field in grid.findall(f"Attribute[@Center='{centre}']")}
        for centre in ("Node", "Cell")
    )
    return Snapshot(time_of(grid), axes, points, cells, by_point, by_cell)

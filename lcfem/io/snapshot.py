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
#: Pictures show layers up to this thickness in full, and of thicker ones this much; both in units of the gap.
THIN_LAYER, THICK_LAYER_SHOWN = 0.7, 0.25


@dataclass(frozen=True)
class Snapshot:
    """The mesh and the fields at one time. `snapshot["director"]` is a field, by cell or by point.

    Attributes:
        time: In seconds; after a sweep, the number of the row.
        axes: The mesh's, such as (0, 2) for x and z.
        points: The vertices as [point, 3], in metres, and zero along an absent axis.
        cells: The vertices of each cell, in VTK's order.
        point_data: The fields with a row for each point, by name.
        cell_data: Those with a row for each cell.
    """

    time: float
    axes: tuple[int, ...]
    points: np.ndarray
    cells: np.ndarray
    point_data: dict[str, np.ndarray]
    cell_data: dict[str, np.ndarray]

    def __getitem__(self, name: str) -> np.ndarray:
        """A field.

        Args:
            name: Its key in `point_data` or `cell_data`, such as "director" or "potential".
        """
        return (self.point_data | self.cell_data)[name]

    @property
    def centres(self) -> np.ndarray:
        """Of the cells, as [cell, 3]."""
        return self.points[self.cells].mean(axis=1)

    @property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest x, y and z, as [2, 3]."""
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    @property
    def is_box(self) -> bool:
        """Whether the mesh is a box grid, which has its director by cell."""
        return "director" in self.cell_data

    @cached_property
    def lines(self) -> list[np.ndarray]:
        """The planes of a box grid along each of its axes."""
        return [np.unique(self.points[:, axis]) for axis in self.axes]

    def to_pyvista(self) -> "pyvista.UnstructuredGrid":
        """The mesh with all its fields."""
        import pyvista

        grid = pyvista.UnstructuredGrid(
            {_VTK_TYPES[len(self.axes), self.cells.shape[1]]: self.cells}, self.points.copy()
        )
        for data, arrays in ((grid.point_data, self.point_data), (grid.cell_data, self.cell_data)):
            for name, values in arrays.items():
                data[name] = values
        return grid


def liquid_bounds(snapshot: Snapshot) -> np.ndarray:
    """The lowest and the highest x, y and z of the liquid crystal, as [2, 3]."""
    wet = np.zeros(len(snapshot.points), dtype=bool)
    wet[snapshot.cells[snapshot["region"] == 0]] = True
    return np.array([snapshot.points[wet].min(axis=0), snapshot.points[wet].max(axis=0)])


def framed_bounds(snapshot: Snapshot) -> np.ndarray:
    """The same of what a picture shows: the liquid crystal, thin layers on it, and the near part of thick ones."""
    liquid, whole = liquid_bounds(snapshot), snapshot.bounds
    extent = liquid[1] - liquid[0]
    is_thin = abs(whole - liquid) <= THIN_LAYER * extent
    return np.where(is_thin, whole, liquid + np.array([-extent, extent]) * THICK_LAYER_SHOWN)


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

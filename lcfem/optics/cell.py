"""The cell as the light sees it: a box of voxels, each with a director and a medium."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lcfem.optics.layers import Layers
from lcfem.optics.rays import Raster, Segments, aligned_sum

#: The medium of a voxel outside the mesh. It is the last row of `Light.media`, the surroundings.
VOID = -1
#: A mesh file's liquid crystal is cut into this many slices per cell along z, within these bounds in all.
SLICES_PER_CELL, LEAST_SLICES, MOST_SLICES = 4, 16, 256


class Voxels:
    """The contents of the voxels, all in this process. A subclass spreads them over ranks, which then call together.

    A voxel's key counts along x first, then y, then z. Its row is the director and then the medium's number.
    """

    def __init__(self, count: int, keys: np.ndarray, rows: np.ndarray) -> None:
        self._rows = np.tile([0.0, 0.0, 0.0, VOID], (count, 1))
        self._rows[keys] = rows

    def at(self, keys: np.ndarray) -> np.ndarray:
        """The rows of some voxels, along a new last axis."""
        return self._rows.take(keys, axis=0)

    def share(self, items: range) -> range:
        """This process's part of some work."""
        return items

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum over the processes."""
        return values

    def largest(self, values: np.ndarray) -> np.ndarray:
        """The maximum over the processes."""
        return values


@dataclass(frozen=True)
class Frame:
    """Where the voxels are."""

    pixels: Raster
    #: The edges of the layers along z.
    z: np.ndarray
    #: The lowest and highest z of the liquid crystal.
    liquid: tuple[float, float]
    #: Along x and along y: whether the mesh has that axis, and whether it is periodic.
    present: tuple[bool, bool]
    periodic: tuple[bool, bool]
    #: [y, x]: whether a pixel's column meets the mesh.
    lit: np.ndarray

    @property
    def count(self) -> int:
        return self.lit.size * (len(self.z) - 1)

    @property
    def gap(self) -> float:
        return self.liquid[1] - self.liquid[0]

    @cached_property
    def heights(self) -> np.ndarray:
        """Of the layers' middles."""
        return (self.z[1:] + self.z[:-1]) / 2

    @cached_property
    def nearest_lit(self) -> np.ndarray:
        """For each column, the nearest one that meets the mesh: beyond its sides the cell goes on as it is there."""
        if self.lit.all():
            return np.arange(self.lit.size)
        # This is SciPy's distance transform, whose import alone would take a tenth of a small sweep.
        rows, columns = map(np.arange, self.lit.shape)
        sideways, nearest = (columns[:, None] - columns) ** 2, np.empty(self.lit.shape, dtype=np.int64)
        for row in rows:
            squares = np.where(self.lit, (rows[:, None] - row) ** 2, self.lit.size**2)
            column = (sideways + squares.min(axis=0)).argmin(axis=1)
            nearest[row] = squares.argmin(axis=0)[column] * len(columns) + column
        return nearest.ravel()

    def neighbours(self, axis: int, places: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The index and weight of the pixels between which places along x or y lie, first the one that holds them."""
        edges, count = self.pixels[axis], len(self.pixels[axis]) - 1
        if count == 1:
            return [(np.zeros(places.shape, dtype=np.int64), np.ones(places.shape))]
        if self.periodic[axis]:
            places = edges[0] + (places - edges[0]) % (edges[-1] - edges[0])
        own, widths = np.searchsorted(edges[1:-1], places), np.diff(edges)
        offset = places - self.pixels.centres(axis)[own]
        other = own + np.where(offset > 0, 1, -1)
        other = other % count if self.periodic[axis] else other.clip(0, count - 1)
        weight = np.where(other == own, 0, 2 * abs(offset) / (widths[own] + widths[other]))
        return [(own, 1 - weight), (other, weight)]


class Cell(NamedTuple):
    frame: Frame
    voxels: Voxels

    def plane(self, layer: int) -> tuple[np.ndarray, np.ndarray]:
        """The directors [y, x, 3] and the media [y, x] of one layer."""
        frame = self.frame
        rows = self.voxels.at(layer * frame.lit.size + frame.nearest_lit).reshape(*frame.lit.shape, 4)
        return rows[..., :3], rows[..., 3].astype(np.int32)

    def sample(self, x: np.ndarray, y: np.ndarray, layers: np.ndarray) -> Layers:
        """What lies at x and y, each [ray, layer] or [ray, 1], in these layers. The director is bilinear."""
        frame, width = self.frame, self.frame.lit.shape[1]
        # A ray through the middle of its pixel needs no neighbour.
        in_x, in_y = (
            [own, *(one for one in others if one[1].any())] for own, *others in map(frame.neighbours, (0, 1), (x, y))
        )
        corners = [
            (frame.nearest_lit[row * width + column] + layers * frame.lit.size, along_x * along_y)
            for row, along_y in in_y
            for column, along_x in in_x
        ]
        rows = self.voxels.at(np.array([keys for keys, _ in corners]))
        weights = np.array([weight for _, weight in corners])
        media = rows[0, ..., 3].astype(np.int32)
        directors = aligned_sum(rows, weights * (media == 0))
        return Layers(directors, np.where(media < 0, VOID, media), np.diff(frame.z)[layers])

    def along_rays(self, places: np.ndarray, slopes: np.ndarray, height: float) -> Layers:
        """What straight rays meet. They pass `places` [ray, 2] at this height, with dx/dz and dy/dz of `slopes`."""
        rise = self.frame.heights - height
        x, y = (places[:, axis, None] + slopes[..., axis, None] * (rise if slopes.any() else 0) for axis in (0, 1))
        return self.sample(x, y, np.arange(len(rise)))


def slices_of_mesh(
    corners: np.ndarray, regions: np.ndarray, count: int, total: Callable, largest: Callable
) -> np.ndarray:
    """The edges of the layers for simplices. Each of `count` regions starts and ends on one.

    `corners` is the z of each cell's vertices. `total` and `largest` reduce an array over the ranks.
    """
    lower, upper = corners.min(axis=1), corners.max(axis=1)
    ends = [[side[regions == region].max(initial=-np.inf) for side in (-lower, upper)] for region in range(count)]
    ends = largest(np.array(ends)) * (-1, 1)
    heights, cells = total(np.array([(upper - lower)[regions == 0].sum(), (regions == 0).sum()]))
    gap = ends[0][1] - ends[0][0]
    step = np.clip(heights / cells / SLICES_PER_CELL, gap / MOST_SLICES, gap / LEAST_SLICES)
    levels = np.unique(np.asarray(ends)[np.isfinite(ends)])
    levels = levels[np.append(True, np.diff(levels) > 1e-9 * gap)]
    edges = [levels[:1]]
    for low, high in zip(levels[:-1], levels[1:], strict=True):  # noqa: RUF007
        wet = ends[0][0] < (low + high) / 2 < ends[0][1]
        slices = int(np.clip(np.ceil((high - low) / step - 1e-6), 1, MOST_SLICES if wet else LEAST_SLICES))
        edges.append(np.linspace(low, high, slices + 1)[1:])
    return np.concatenate(edges)


def voxels_in(pieces: Segments, frame: Frame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The voxels whose middles lie on these segments: their keys, their cells, and the weights of the cells' sites."""
    heights = frame.heights + 1.7e-6 * np.diff(frame.z)  # so that none lies in a face of a regular mesh
    low, high = np.searchsorted(heights, pieces.starts), np.searchsorted(heights, pieces.stops)
    counts = high - low
    layers = np.arange(counts.sum()) + np.repeat(high - counts.cumsum(), counts)
    own = np.repeat(np.arange(len(counts)), counts)
    rise = heights[layers] - (pieces.starts + pieces.stops)[own] / 2
    weights = pieces.weights[own] + pieces.slopes[own] * rise[:, None]
    return layers * frame.lit.size + pieces.rays[own], pieces.cells[own], weights

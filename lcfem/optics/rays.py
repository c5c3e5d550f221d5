"""Cuts a raster of rays into the pieces that lie in each cell."""

from collections.abc import Callable
from functools import cache
from math import factorial, prod
from typing import NamedTuple

import numpy as np

from lcfem.errors import InputError
from lcfem.kernels.library import build, source_of


class Raster(NamedTuple):
    """The edges of the pixels along x and y. A ray passes through each pixel, and x runs fastest."""

    x: np.ndarray
    y: np.ndarray

    def areas(self) -> np.ndarray:
        return np.outer(np.diff(self.y), np.diff(self.x)).ravel()

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y) - 1, len(self.x) - 1

    def centres(self, axis: int) -> np.ndarray:
        return (self[axis][1:] + self[axis][:-1]) / 2

    def places(self) -> np.ndarray:
        """The pixels' centres, as [pixel, 2]."""
        return np.stack(np.meshgrid(self.centres(0), self.centres(1)), axis=-1).reshape(-1, 2)

    def rays(self, axis: int) -> np.ndarray:
        """Slightly off the pixels' centres, so that none runs within a face of a regular mesh."""
        return self[axis][:-1] + (0.5 + (1.3e-6, 2.9e-6)[axis]) * np.diff(self[axis])


class Segments(NamedTuple):
    """Ray by ray, each from below. `weights` are those of a simplex's vertices at a segment's middle.

    `slopes` are the weights' derivatives along z.
    """

    rays: np.ndarray
    cells: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    weights: np.ndarray
    slopes: np.ndarray


def aligned_sum(directors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted sum of `directors` [term, ..., 3] as a unit vector, or zero. Each takes the sign of the first.

    Any numbers after the first three along the last axis are left out.
    """
    terms, *shape, width = directors.shape
    weights = np.ascontiguousarray(np.broadcast_to(weights, (terms, *shape)), float)
    sums = np.empty((*shape, 3))
    _aligned_sums()(terms, prod(shape), width, np.ascontiguousarray(directors, float), weights, sums)
    return sums


@cache
def _aligned_sums() -> Callable[..., float]:
    return build(source_of("aligned.c")).bind("aligned_sums")


def raster(axes: tuple[int, ...], lines: list[np.ndarray]) -> Raster:
    """From the pixels' edges along each axis of the mesh."""
    return Raster(*(lines[axes.index(axis)] if axis in axes else np.array([0.0, 1.0]) for axis in (0, 1)))


def cell_size(axes: tuple[int, ...], bounds: np.ndarray, simplices: int) -> float:
    """A typical edge of simplices that fill a box."""
    return float((np.ptp(bounds, axis=0)[list(axes)].prod() * factorial(len(axes)) / simplices) ** (1 / len(axes)))


def even_raster(axes: tuple[int, ...], bounds: np.ndarray, simplices: int, least: int) -> Raster:
    """Two rays across a typical simplex."""
    extents = np.ptp(bounds, axis=0)[list(axes)]
    counts = np.ceil(2 * extents / cell_size(axes, bounds, simplices) - 1e-6).clip(least, 512).astype(int)
    return raster(
        axes, [np.linspace(bounds[0, k], bounds[1, k], count + 1) for k, count in zip(axes, counts, strict=True)]
    )


def cast(
    pixels: Raster, points: np.ndarray, cells: np.ndarray, axes: tuple[int, ...], thickness: float | None
) -> Segments:
    if 2 not in axes and thickness is None:
        raise InputError("optics.thickness: it is missing. Light travels along z, and the mesh has no z axis")
    if 2 in axes and thickness is not None:
        raise InputError("optics.thickness: it is for a mesh with no z axis, and this one has its own")
    chunks = [
        _cast(pixels, points[cells[start : start + 20_000]], axes, thickness, start)
        for start in range(0, max(len(cells), 1), 20_000)
    ]
    joined = Segments(*(np.concatenate(arrays) for arrays in zip(*chunks, strict=True)))
    order = np.lexsort((joined.starts, joined.rays))
    return Segments(*(array[order] for array in joined))


def _cast(pixels: Raster, corners: np.ndarray, axes: tuple[int, ...], thickness: float | None, first: int) -> Segments:
    lower, upper = corners.min(axis=1), corners.max(axis=1)
    cells, rays, places = np.arange(len(corners)), np.zeros(len(corners), dtype=np.int64), lower.copy()
    for axis in {0, 1} & set(axes):
        low, high = (np.searchsorted(pixels.rays(axis), side[cells, axis]) for side in (lower, upper))
        counts = high - low
        index = np.arange(counts.sum()) + np.repeat(high - counts.cumsum(), counts)
        cells, rays, places = (np.repeat(array, counts, axis=0) for array in (cells, rays, places))
        rays += index * (len(pixels.x) - 1) ** axis
        places[:, axis] = pixels.rays(axis)[index]
    starts, stops = lower[cells, 2], upper[cells, 2] + (thickness or 0)
    if corners.shape[1] == 2 ** len(axes):
        return Segments(rays, first + cells, starts, stops, np.ones((len(cells), 1)), np.zeros((len(cells), 1)))

    inverse = np.linalg.inv((corners[:, 1:] - corners[:, :1])[:, :, axes])
    gradients = np.concatenate([-inverse.sum(axis=2, keepdims=True), inverse], axis=2)[cells]
    weights = np.einsum("ca,cav->cv", (places - corners[cells, 0])[:, axes], gradients)
    weights[:, 0] += 1
    slopes = gradients[:, -1] * (2 in axes)
    with np.errstate(divide="ignore", invalid="ignore"):
        crossings = -weights / slopes  # how far above `starts` each weight passes zero
    enter = np.where(slopes > 0, crossings, 0).max(axis=1).clip(min=0)
    leave = np.minimum(np.where(slopes < 0, crossings, np.inf).min(axis=1), stops - starts)
    hit = (leave > enter) & ((slopes != 0) | (weights >= 0)).all(axis=1)
    weights += slopes * ((enter + leave) / 2)[:, None]
    return Segments(
        rays[hit], first + cells[hit], (starts + enter)[hit], (starts + leave)[hit], weights[hit], slopes[hit]
    )

"""Carries a stored order parameter onto the sites of a space, which may be those of another grid."""

from collections.abc import Iterable
from math import prod

import numpy as np
from mpi4py import MPI

from lcfem.discretisation.spaces import Space
from lcfem.io.checkpoint import Checkpoint
from lcfem.kernels.arrays import normalised
from lcfem.mesh.box import Box
from lcfem.parallel import bounds, largest, total

#: Points form a box grid if the planes through them cross at most so many times for each.
MOST_CROSSINGS = 8


def same_sites(space: Space, source: Checkpoint, points: np.ndarray) -> bool:
    stored = source.arrays["points"]
    if stored.count != space.layout.count:
        return False
    gap = np.abs(space.layout.directory.look_up(stored.values) - points).max(initial=0)
    return bool(largest(space.layout.comm, gap) <= 1e-9 * np.ptp(space.domain.bounds, axis=0).max())


def transferred(space: Space, source: Checkpoint, stretch: bool, name: str = "director") -> np.ndarray:
    """The array `name` of a checkpoint at the owned sites, as [site, component]. Only the director is normalised.

    With `stretch`, the source's extent is first mapped onto the space's.
    """
    comm, points = space.layout.comm, space.points
    stored, values = source.arrays["points"].values, source.arrays[name].values
    theirs = bounds(comm, stored)
    if stretch:
        ours = bounds(comm, points)
        spans = np.ptp(ours, axis=0)
        points = theirs[0] + (points - ours[0]) * np.ptp(theirs, axis=0) / np.where(spans > 0, spans, 1)
    if same_sites(space, source, points):
        return space.layout.directory.look_up(values)
    axes = np.flatnonzero(np.ptp(theirs, axis=0)) if np.ptp(theirs, axis=0).any() else [0]
    if isinstance(space.domain, Box) and space.domain.is_graded:
        stored, points = _counted_in_planes(comm, stored, points, axes)
    offsets, near = _nearest(comm, stored[:, axes], values, points[:, axes])
    fit = _fitted(offsets, near)
    if name != "director":
        return fit
    return normalised(np.where(np.linalg.norm(fit, axis=1, keepdims=True) > 0.1, fit, near[:, 0]))


def _counted_in_planes(
    comm: MPI.Comm, stored: np.ndarray, targets: np.ndarray, axes: Iterable[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Both sets of points in coordinates that count the planes of the `stored` ones, if those form a box grid.

    On a graded grid, a point's nearest neighbours would otherwise all lie on one line.
    """
    counted, count = (stored.copy(), targets.copy()), total(comm, len(stored))
    planes = {axis: np.unique(np.concatenate(comm.allgather(np.unique(stored[:, axis])))) for axis in axes}
    if prod(map(len, planes.values())) > MOST_CROSSINGS * count:
        return stored, targets
    for axis, positions in planes.items():
        for points in counted:
            points[:, axis] = np.interp(points[:, axis], positions, np.arange(len(positions)))
    return counted


def _nearest(
    comm: MPI.Comm, points: np.ndarray, values: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and values of each target's neighbours, nearest first. The ranks show their points in turn."""
    from scipy.spatial import KDTree

    dim = points.shape[1]
    count, found = 2**dim + 2 * dim, np.empty((len(targets), 0, dim + values.shape[1]))
    for rank in range(comm.size):
        rows = comm.bcast(np.hstack([points, values]), rank)
        if len(rows):
            near = rows[KDTree(rows[:, :dim]).query(targets, list(range(1, 1 + min(count, len(rows)))))[1]]
            near[:, :, :dim] -= targets[:, None]
            found = np.concatenate([found, near], axis=1)
            order = np.linalg.norm(found[:, :, :dim], axis=2).argsort(axis=1)[:, :count]
            found = np.take_along_axis(found, order[:, :, None], axis=1)
    return found[:, :, :dim], found[:, :, dim:]


def _fitted(offsets: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A linear fit, whose weights vanish at the furthest neighbour so that ties for that place do not matter."""
    offsets = offsets / np.maximum(np.linalg.norm(offsets[:, -1:], axis=2, keepdims=True), np.finfo(float).tiny)
    distances = np.linalg.norm(offsets, axis=2, keepdims=True)
    weights = ((1 - distances) ** 2 + 1e-14) / (distances**2 + 1e-4)
    weights /= weights.sum(axis=1, keepdims=True)
    centre, mean = ((weights * array).sum(axis=1, keepdims=True) for array in (offsets, values))
    spread = (weights * (offsets - centre)).transpose(0, 2, 1)
    slopes = np.linalg.solve(spread @ (offsets - centre) + 1e-6 * np.eye(offsets.shape[2]), spread @ values)
    return (mean - centre.clip(-0.5, 0.5) @ slopes)[:, 0]

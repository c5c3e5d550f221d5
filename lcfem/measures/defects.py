"""Finds the half-integer defects of an order tensor: points in 2D, and lines in 3D.

A defect pierces each small loop of sites around which the tensor's axis comes back reversed.
"""

from collections import defaultdict
from collections.abc import Collection
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lcfem.io.snapshot import Snapshot

#: A charge has a sign only if the plane in which the axis turns has at least this cosine with that of the mesh.
IN_PLANE = 0.5


class Defects(NamedTuple):
    """The defects of one snapshot.

    Attributes:
        points: [point, 3], in m. In 3D they follow one another along each line, and a closed one ends where it began.
        numbers: [point]: the defect that each belongs to, counted from 0.
        charges: [point]: +½ or −½. It is NaN in 3D, and where the axis turns out of the mesh's plane.
    """

    points: np.ndarray
    numbers: np.ndarray
    charges: np.ndarray

    @property
    def lines(self) -> list[np.ndarray]:
        """The points of each defect."""
        return np.split(self.points, np.flatnonzero(np.diff(self.numbers)) + 1) if len(self.points) else []


class _Loops(NamedTuple):
    """Loops of three or four sites."""

    #: [loop, corner]: rows of the snapshot's arrays; and [loop, corner, 3]: their positions.
    sites: np.ndarray
    corners: np.ndarray
    #: In 3D, [loop, 2]: numbers for the cells on its two sides.
    sides: np.ndarray


def find_defects(snapshot: Snapshot, periodic: Collection[int] = ()) -> Defects:
    """The defects of a snapshot with an order tensor. `periodic` are the periodic axes of a box grid, with 0 for x."""
    dim = len(snapshot.axes)
    loops = None if dim == 1 else _squares(snapshot, periodic) if snapshot.is_box else _triangles(snapshot)
    if loops is None or not len(loops.sites):
        return Defects(np.empty((0, 3)), np.empty(0, dtype=int), np.empty(0))
    points, windings, normals = _cores(snapshot["order_tensor"][loops.sites], loops.corners)
    if dim == 3:
        chains = _chains(loops.sides)
        order = np.concatenate(chains)
        numbers = np.repeat(np.arange(len(chains)), [len(chain) for chain in chains])
        return Defects(points[order], numbers, np.full(len(order), np.nan))
    low, high = snapshot.bounds
    for axis in periodic:
        points[:, axis] = low[axis] + (points[:, axis] - low[axis]) % (high[axis] - low[axis])
    facing = np.cross(loops.corners[:, 1] - loops.corners[:, 0], loops.corners[:, 2] - loops.corners[:, 0])
    cosines = np.einsum("li,li->l", facing, normals) / np.linalg.norm(facing, axis=1)
    charges = np.where((np.abs(cosines) >= IN_PLANE) & (windings != 0), windings * np.sign(cosines), np.nan)
    order = np.lexsort(points.T[::-1])
    return Defects(points[order], np.arange(len(order)), charges[order])


def _is_pierced(snapshot: Snapshot, sites: np.ndarray) -> np.ndarray:
    """Whether the axis comes back reversed around each loop of sites[loop, corner]."""
    axes, is_reversed = snapshot["director"], np.zeros(len(sites), dtype=bool)
    for a, b in zip(sites.T, np.roll(sites, 1, axis=1).T, strict=True):
        is_reversed ^= np.einsum("li,li->l", axes[a], axes[b]) < 0
    return is_reversed & axes.any(axis=1)[sites].all(axis=1)


def _triangles(snapshot: Snapshot) -> _Loops:
    """The pierced triangles of a mesh file, or the pierced faces of its tetrahedra."""
    cells = snapshot.cells[snapshot["region"].ravel() == 0]
    found, owners = [], []
    for corners in combinations(range(cells.shape[1]), 3):
        pierced = np.flatnonzero(_is_pierced(snapshot, cells[:, corners]))
        found.append(np.sort(cells[pierced][:, corners], axis=1))
        owners.append(pierced)
    sites, which = np.unique(np.concatenate(found), axis=0, return_inverse=True)
    sides = -1 - np.arange(2 * len(sites)).reshape(-1, 2)  # no other face shares the outside of a boundary face
    for face, cell in zip(which.ravel(), np.concatenate(owners), strict=True):
        sides[face, int(sides[face, 0] >= 0)] = cell
    return _Loops(sites, snapshot.points[sites], sides)


def _squares(snapshot: Snapshot, periodic: Collection[int]) -> _Loops:
    """The pierced squares of four neighbouring cells of a box grid."""
    axes, lines, centres = snapshot.axes, snapshot.lines, snapshot.centres
    lattice = np.empty([len(line) - 1 for line in lines], dtype=int)
    places = [np.searchsorted(line, centres[:, axis]) - 1 for axis, line in zip(axes, lines, strict=True)]
    lattice[*places] = np.arange(len(centres))
    middles = [np.append(line[1:] + line[:-1], 2 * line[-1] + line[1] - line[0]) / 2 for line in lines]
    lattice = np.pad(lattice, [(0, int(axis in periodic)) for axis in axes], mode="wrap")

    parts, steps = [], np.eye(len(axes), dtype=int)
    for a, b in combinations(steps, 2):
        first = np.indices(lattice.shape - a - b).reshape(len(axes), -1).T
        around = first[:, None] + np.array([0 * a, a, a + b, b])
        around = around[_is_pierced(snapshot, lattice[*around.T].T)]
        corners = np.zeros((len(around), 4, 3))
        for k, axis in enumerate(axes):
            corners[:, :, axis] = middles[k][around[:, :, k]]
        cubes = around[:, :1] + np.array([1 + 0 * a, a + b])  # by their first corner, counted from 1
        parts.append((lattice[*around.T].T, corners, np.ravel_multi_index(cubes.T, np.add(lattice.shape, 1)).T))
    return _Loops(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def _cores(tensors: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For Q as [loop, corner, 9]: where the core lies, the axis's turns around it, and the normal that it turns about.

    At the core the two largest eigenvalues meet. So the part of Q that tells them apart, a complex number, is zero.
    """
    tensors = tensors.reshape(*corners.shape, 3)
    vectors = np.linalg.eigh(tensors.mean(axis=1))[1]
    circular = vectors[:, :, 2] + 1j * vectors[:, :, 1]
    splitting = np.einsum("li,lcij,lj->lc", circular, tensors, circular)
    windings = np.round(np.angle(np.roll(splitting, -1, axis=1) * splitting.conj()).sum(axis=1) / (2 * np.pi)) / 2

    # The weights nearest to equal ones with which the corners' values add up to zero.
    equations = np.stack([np.ones(splitting.shape), splitting.real, splitting.imag], axis=1)
    weights = np.linalg.pinv(equations)[:, :, 0].clip(min=-0.25)
    points = np.einsum("lc,lci->li", weights / weights.sum(axis=1, keepdims=True), corners)
    points = points.clip(corners.min(axis=1), corners.max(axis=1))
    return points, windings, np.cross(vectors[:, :, 2], vectors[:, :, 1])


def _chains(sides: np.ndarray) -> list[list[int]]:
    """The loops in the order in which each line pierces them, given the cells on their two sides."""
    in_cell = defaultdict(list)
    for loop, cells in enumerate(sides.tolist()):
        for cell in cells:
            in_cell[cell].append(loop)
    links = defaultdict(list)
    for loops in in_cell.values():
        for a, b in zip(loops[::2], loops[1::2], strict=False):
            links[a].append(b)
            links[b].append(a)

    chains, seen = [], set()
    for start in sorted(range(len(sides)), key=lambda loop: len(links[loop])):  # the ends of open lines come first
        if start in seen:
            continue
        chain = [start]
        seen.add(start)
        while onward := [loop for loop in links[chain[-1]] if loop not in seen]:
            chain.append(onward[0])
            seen.add(onward[0])
        chains.append([*chain, start] if len(links[start]) == 2 else chain)
    return chains

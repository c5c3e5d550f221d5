"""A mesh of simplices as plain arrays, and the checks that a Gmsh file must pass to become one."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from itertools import combinations
from math import factorial, sqrt
from typing import NamedTuple

import numpy as np

from lcfem.errors import InputError
from lcfem.geometry.gmsh import GmshFile


class Group(NamedTuple):
    """A physical group. Its members are cell numbers, or rows of a facet's vertex numbers; other groups list none."""

    name: str
    number: int
    dim: int
    size: int
    members: np.ndarray


@dataclass(frozen=True)
class MeshPart:
    """One rank's block of the rows of points and cells, and all that is of the size of a surface or less."""

    points: np.ndarray
    cells: np.ndarray
    point_count: int
    cell_count: int
    groups: list[Group]
    #: Pairs of vertex numbers, for each periodic entity.
    periodic: list[np.ndarray]
    notes: list[str]

    @property
    def dim(self) -> int:
        return self.cells.shape[1] - 1

    def cut(self, points: range, cells: range) -> "MeshPart":
        """Some rows of a whole mesh, whose arrays may still be on disk."""
        groups = [
            group._replace(
                members=group.members[bisect_left(group.members, cells.start) : bisect_left(group.members, cells.stop)]
            )
            if group.dim == self.dim
            else group._replace(members=group.members[:])
            for group in self.groups
        ]
        own_points, own_cells = self.points[points.start : points.stop], self.cells[cells.start : cells.stop]
        return replace(self, points=own_points, cells=own_cells, groups=groups, periodic=[p[:] for p in self.periodic])


def shape_quality(corners: np.ndarray) -> np.ndarray:
    """Each cell's volume over that of the regular simplex with the same mean-square edge: 1 at best, 0 if flat."""
    dim = corners.shape[1] - 1
    edges = corners[:, 1:] - corners[:, :1]
    spanned = np.cross(edges[:, 0], edges[:, 1])
    volume = np.linalg.norm(spanned, axis=1) if dim == 2 else np.abs(np.einsum("ij,ij->i", spanned, edges[:, 2]))
    pairs = list(combinations(range(dim + 1), 2))
    square = sum(((corners[:, a] - corners[:, b]) ** 2).sum(axis=1) for a, b in pairs) / len(pairs)
    regular = sqrt((dim + 1) / 2**dim) / factorial(dim) * square ** (dim / 2)
    return volume / factorial(dim) / np.maximum(regular, np.finfo(float).tiny)


def from_gmsh(file: GmshFile) -> MeshPart:
    """The whole mesh, with its used corner nodes numbered from 0."""
    blocks = [block for block in file.blocks if len(block.corners)]
    dim = max((block.kind.dim for block in blocks), default=0)
    if dim < 2:
        raise InputError(
            "it holds no triangles or tetrahedra. Mesh it with gmsh -2 or -3; "
            "if it has physical groups, put the surface or volume in one too, or save all elements"
        )
    shapes = sorted({block.kind.shape for block in blocks if block.kind.dim == dim})
    if shapes not in (["triangles"], ["tetrahedra"]):
        mixed = "mixed cells: " if len(shapes) > 1 else ""
        raise InputError(
            f"it holds {mixed}{' and '.join(shapes)}; mesh it with triangles or tetrahedra alone, without Recombine"
        )
    solid = [block for block in blocks if block.kind.dim == dim]
    listed = np.concatenate([block.corners for block in solid])
    # Format 2.2 lists a cell once for each group that it is in.
    _, first, copy_of = np.unique(np.sort(listed, axis=1), axis=0, return_index=True, return_inverse=True)
    used, cells = np.unique(listed[np.sort(first)], return_inverse=True)
    cell_of = np.argsort(np.argsort(first))[copy_of.ravel()]
    points = _coordinates(file, used)

    members: dict[tuple[int, int], list[np.ndarray]] = {key: [] for key in file.names}
    start = 0
    for block in blocks:
        rows = _numbered(used, block.corners) if block.kind.dim == dim - 1 else block.corners[:, :0]
        if block.kind.dim == dim:
            rows, start = cell_of[start : start + len(block.corners)], start + len(block.corners)
        for number in block.groups if block.kind.corners == block.kind.dim + 1 else ():
            members.setdefault((block.kind.dim, number), []).append(rows)
    groups = []
    for (group_dim, number), parts in sorted(members.items()):
        rows = np.concatenate(parts) if parts else np.empty((0,) if group_dim == dim else (0, dim), dtype=np.int64)
        rows = np.unique(rows) if group_dim == dim else rows
        groups.append(Group(file.names.get((group_dim, number), str(number)), number, group_dim, len(rows), rows))

    notes = []
    if any(block.kind.nodes > block.kind.corners for block in solid):
        notes.append("its cells are of second or higher order; only their corners are used")
    if doubled := len(points) - len(np.unique(points, axis=0)):
        notes.append(
            f"{doubled} vertices lie on others, so its parts are not joined; use BooleanFragments or Coherence"
        )
    periodic = [pairs for link in file.periodic if len(pairs := _numbered(used, link))]
    mesh = MeshPart(points, cells.reshape(-1, dim + 1), len(points), len(first), groups, periodic, notes)
    _check_shape(mesh)
    return mesh


def _coordinates(file: GmshFile, tags: np.ndarray) -> np.ndarray:
    if len(missing := np.setdiff1d(tags, file.tags)):
        raise InputError(f"it is damaged: a cell uses node {missing[0]}, which is not there")
    order = np.argsort(file.tags)
    points = file.points[order[np.searchsorted(file.tags[order], tags)]]
    if not np.isfinite(points).all():
        raise InputError("it is damaged: a node has a coordinate that is not finite")
    return points


def _numbered(used: np.ndarray, tags: np.ndarray) -> np.ndarray:
    """Rows of node tags as rows of vertex numbers, without those that have a node on no cell."""
    numbers = np.searchsorted(used, tags).clip(max=len(used) - 1)
    return numbers[(used[numbers] == tags).all(axis=1)]


def _check_shape(mesh: MeshPart) -> None:
    spans = np.ptp(mesh.points, axis=0)
    if mesh.dim == 2 and spans.min() > 1e-9 * spans.max():
        raise InputError(
            "its triangles lie in no coordinate plane, and it has no tetrahedra. For a 3D mesh, run gmsh -3 and add a "
            "Physical Volume or save all elements: where there are groups, Gmsh saves only their elements"
        )
    flat = np.flatnonzero(shape_quality(mesh.points[mesh.cells]) < 1e-12)
    if len(flat):
        centre = ", ".join(f"{value:.6g}" for value in mesh.points[mesh.cells[flat[0]]].mean(axis=0))
        raise InputError(
            f"{len(flat)} of its cells are degenerate, with no {('area', 'volume')[mesh.dim - 2]}; one is at ({centre})"
        )
    for pairs in mesh.periodic:
        if np.ptp(mesh.points[pairs[:, 0]] - mesh.points[pairs[:, 1]], axis=0).max() > 1e-6 * spans.max():
            raise InputError("it is periodic under a rotation or a reflection; only translations can be used")

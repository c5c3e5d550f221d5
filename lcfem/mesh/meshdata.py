"""A mesh of simplices as plain arrays, and the checks that a Gmsh file must pass to become one."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from itertools import combinations
from math import factorial, sqrt
from typing import NamedTuple

import numpy as np

from lcfem.errors import InputError
from lcfem.mesh.cutting import cut_mesh
from lcfem.mesh.gmsh import Block, GmshFile
from lcfem.mesh.seams import link_by_translation

#: A simplex whose `shape_quality` is less than this has no volume.
DEGENERATE = 1e-12
HIGHER_ORDER = "its cells are of second or higher order; only their corners are used"
_NOT_TRANSLATED = "it is periodic under a rotation or a reflection; only translations can be used"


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


def oriented(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The simplices with their corners in VTK's order: a tetrahedron's volume and a triangle's normal are positive."""
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    signs = (np.cross(edges[:, 0], edges[:, 1]) * (edges[:, 2] if cells.shape[1] == 4 else 1)).sum(axis=1)
    return np.where(signs[:, None] < 0, cells[:, [1, 0, *range(2, cells.shape[1])]], cells)


def rows_in(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The place of each of `rows` in a `table` of integers, or -1."""
    labels = np.unique(np.concatenate([table, rows]), axis=0, return_inverse=True)[1].ravel()
    places = np.full(len(labels), -1)
    places[labels[: len(table)]] = np.arange(len(table))
    return places[labels[len(table) :]]


def from_gmsh(file: GmshFile) -> MeshPart:
    """The whole mesh, cut into simplices, with its used corner nodes numbered from 0."""
    blocks = [block for block in file.blocks if len(block.corners)]
    dim = max((block.kind.dim for block in blocks), default=0)
    if dim < 2:
        raise InputError(
            "it holds no triangles or tetrahedra, nor other 2D or 3D cells. Mesh it with gmsh -2 or -3; "
            "if it has physical groups, put the surface or volume in one too, or save all elements"
        )
    solid = [block for block in blocks if block.kind.dim == dim]
    used = np.unique(np.concatenate([block.corners.ravel() for block in solid]))
    by_shape, cells_of_blocks = _distinct_cells(solid, used)
    cutter, (simplices, parents) = cut_mesh(_coordinates(file, used), by_shape)
    points = cutter.points

    members: dict[tuple[int, int], list[np.ndarray]] = {key: [] for key in file.names}
    for block, rows in zip(solid, cells_of_blocks, strict=True):
        for number in block.groups:
            members.setdefault((dim, number), []).append(rows)
    for block in (block for block in blocks if block.kind.dim < dim and block.groups):
        rows = _numbered(used, block.corners) if block.kind.dim == dim - 1 else block.corners[:, :0]
        if block.kind.shape == "quadrilaterals":
            rows = cutter.halves(rows).reshape(-1, 3)
        for number in block.groups:
            members.setdefault((block.kind.dim, number), []).append(rows)
    groups = []
    for (group_dim, number), parts in sorted(members.items()):
        rows = np.concatenate(parts) if parts else np.empty((0, dim), dtype=np.int64)
        rows = np.flatnonzero(np.isin(parents, rows)) if group_dim == dim else rows
        groups.append(Group(file.names.get((group_dim, number), str(number)), number, group_dim, len(rows), rows))

    notes = [HIGHER_ORDER] if any(block.kind.nodes > block.kind.corners for block in solid) else []
    if doubled := len(points) - len(np.unique(points, axis=0)):
        notes.append(
            f"{doubled} vertices lie on others, so its parts are not joined; use BooleanFragments or Coherence"
        )
    periodic = [pairs for link in file.periodic if len(pairs := _numbered(used, link.pairs))]
    for shift in _unlisted_translations(file, dim):
        pairs = link_by_translation(points, shift)
        # If a whole cell has an image, the mesh is longer than the translation, and the pairs are not its sides.
        if len(pairs) and not np.isin(simplices, pairs[:, 0]).all(axis=1).any():
            periodic.append(pairs)
        else:
            by = ", ".join(f"{value:.6g}" for value in shift)
            notes.append(f"its periodic translation by ({by}) lists no pairs and fits no opposite sides; it is ignored")
    mesh = MeshPart(points, simplices, len(points), len(simplices), groups, periodic, notes)
    _check_shape(mesh)
    return mesh


def _unlisted_translations(file: GmshFile, dim: int) -> np.ndarray:
    """The distinct translations, as [translation, 3], of the sides that are periodic but list no pairs."""
    matrices = np.array(
        [
            link.affine
            for link in file.periodic
            if link.dim == dim - 1 and len(link.affine) == 16 and not link.pairs.size
        ]
    ).reshape(-1, 4, 4)
    if not np.isfinite(matrices).all():
        raise InputError("it is damaged: a periodic transformation is not finite")
    if not np.allclose(matrices[:, :3, :3], np.eye(3), atol=1e-6):
        raise InputError(_NOT_TRANSLATED)
    return np.unique(matrices[:, :3, 3], axis=0)


def _distinct_cells(blocks: list[Block], used: np.ndarray) -> tuple[dict[str, np.ndarray], list[np.ndarray]]:
    """The cells of each shape as rows of vertex numbers; and each block's cells, numbered through all the shapes.

    Format 2.2 lists a cell once for each group that it is in. Only the first is kept.
    """
    by_shape: dict[str, np.ndarray] = {}
    numbers: dict[int, np.ndarray] = {}
    for shape in sorted({block.kind.shape for block in blocks}):
        alike = {k: block.corners for k, block in enumerate(blocks) if block.kind.shape == shape}
        listed = np.concatenate(list(alike.values()))
        _, first, copy_of = np.unique(np.sort(listed, axis=1), axis=0, return_index=True, return_inverse=True)
        cell_of = sum(map(len, by_shape.values())) + np.argsort(np.argsort(first))[copy_of.ravel()]
        ends = np.cumsum([len(corners) for corners in alike.values()])
        numbers.update(zip(alike, np.split(cell_of, ends[:-1]), strict=True))
        by_shape[shape] = np.searchsorted(used, listed[np.sort(first)])
    return by_shape, [numbers[k] for k in range(len(blocks))]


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
            "its 2D cells lie in no coordinate plane, and it has no 3D cells. For a 3D mesh, run gmsh -3 and add a "
            "Physical Volume or save all elements: where there are groups, Gmsh saves only their elements"
        )
    flat = np.flatnonzero(shape_quality(mesh.points[mesh.cells]) < DEGENERATE)
    if len(flat):
        centre = ", ".join(f"{value:.6g}" for value in mesh.points[mesh.cells[flat[0]]].mean(axis=0))
        raise InputError(
            f"{len(flat)} of its cells are degenerate, with no {('area', 'volume')[mesh.dim - 2]}; one is at ({centre})"
        )
    for pairs in mesh.periodic:
        if np.ptp(mesh.points[pairs[:, 0]] - mesh.points[pairs[:, 1]], axis=0).max() > 1e-6 * spans.max():
            raise InputError(_NOT_TRANSLATED)

"""Cuts quadrilaterals, hexahedra, prisms and pyramids into triangles or tetrahedra that meet face to face.

The diagonal of a quadrilateral depends only on the positions of its corners relative to each other. So the two cells
on a face agree on it, as do a face and its periodic image, whether or not the periodicity is known yet. A solid is
then the cone from one of its corners, or from its centre, over the triangles of its faces.

Corners are in Gmsh's order, which goes round a quadrilateral.
"""

from collections.abc import Iterable
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lcfem.errors import InputError

#: The corners of each face, anticlockwise as seen from outside.
_FACES: dict[str, list[tuple[int, ...]]] = {
    "hexahedra": [(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
    "prisms": [(0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "pyramids": [(0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
}
#: The two triangles of a quadrilateral, for the diagonal through its corner 0, and for that through its corner 1.
_HALVES = np.array([[(0, 1, 2), (0, 2, 3)], [(1, 2, 3), (1, 3, 0)]])
#: A diagonal starts at the corner that is lowest along this direction, to which no usual edge is normal.
_SLOPE = (1.0, 0.7548776662466927, 0.5698402909980532)
#: The other diagonal is taken if that one would leave a wider angle than this whole, in radians, ...
_WIDEST_ANGLE = 2.6
#: ... and the other does better by more than this, which rounding cannot.
_ANGLE_MARGIN = 1e-3
#: A tetrahedron with less than this share of its solid's volume is a sliver, and another apex is tried.
_SLIVER = 0.02
#: A mesh is cut again at most this often, each time with other diagonals for the solids that could not be cut.
_RETRIES = 5


class _UncutError(InputError):
    """Some `cells` of one `shape` could not be cut."""

    shape: str
    cells: np.ndarray


class Pieces(NamedTuple):
    """The simplices of some cells, in the order of those cells."""

    #: Vertex numbers, as [simplex, corner]. The centres are numbered after the given points.
    simplices: np.ndarray
    #: The row of the cell that each simplex came from.
    parents: np.ndarray


class Cutter:
    """Cuts the cells and facets of one mesh.

    Args:
        points: The vertices, as [vertex, 3].
        edges: Pairs of vertices, as [edge, 2]. One that crosses a quadrilateral is taken as its diagonal.
    """

    def __init__(self, points: np.ndarray, edges: np.ndarray | None = None) -> None:
        #: The given points, followed by the centres that cutting has added.
        self.points = points
        height = sum(slope * column for slope, column in zip(_SLOPE, points.T, strict=True))
        self._height_rank = np.argsort(np.lexsort((*points.T, height)))
        self._edges = np.empty(0, dtype=np.int64) if edges is None else np.unique(self._edge_keys(edges))

    def cut(self, shape: str, cells: np.ndarray) -> Pieces:
        """Cut `cells`, given as [cell, corner]. `shape` is their name in the plural, such as "prisms"."""
        if shape in ("triangles", "tetrahedra"):
            return Pieces(cells, np.arange(len(cells)))
        if shape in _FACES:
            return self._cut_solids(shape, cells)
        triangles = self.halves(cells)
        corners = self.points[triangles]
        normals = np.cross(corners[:, :, 1] - corners[:, :, 0], corners[:, :, 2] - corners[:, :, 0])
        self._refuse(shape, cells[(normals[:, 0] * normals[:, 1]).sum(axis=1) <= 0])
        return Pieces(triangles.reshape(-1, 3), np.arange(len(cells)).repeat(2))

    def halves(self, quadrilaterals: np.ndarray) -> np.ndarray:
        """The triangles of `quadrilaterals`, as [quadrilateral, 2, corner]. Both start on the diagonal."""
        rows = np.arange(len(quadrilaterals))
        return quadrilaterals[rows[:, None, None], _HALVES[self._diagonals(quadrilaterals)]]

    def other_diagonal(self, shape: str, cell: np.ndarray) -> np.ndarray | None:
        """The ends of a face's unused diagonal, with which the solid `cell` could be cut; None if there is none.

        A twisted solid can fold over at an edge, where the triangles of two warped faces cross.
        """
        faces = np.array([face for face in _FACES[shape] if len(face) == 4])
        diagonals = self._diagonals(cell[faces])
        used = np.array([face[k::2] for face, k in zip(faces, diagonals, strict=True)])
        for row in np.flatnonzero(~np.isin(self._edge_keys(cell[used]), self._edges)):
            trial = used.copy()
            trial[row] = faces[row, 1 - diagonals[row] :: 2]
            with suppress(_UncutError):
                Cutter(self.points[cell], trial).cut(shape, np.arange(len(cell))[None])
                return cell[trial[row]]
        return None

    def _diagonals(self, quadrilaterals: np.ndarray) -> np.ndarray:
        """For each, 0 if it is cut through its corners 0 and 2, or 1 if through 1 and 3."""
        rows = np.arange(len(quadrilaterals))
        usual = self._height_rank[quadrilaterals].argmin(axis=1) % 2
        angles = _angles(self.points[quadrilaterals])
        widest = np.maximum(angles[:, :2], angles[:, 2:])
        halved, left_whole = widest[rows, usual], widest[rows, 1 - usual]
        diagonals = np.where(left_whole > np.maximum(_WIDEST_ANGLE, halved + _ANGLE_MARGIN), 1 - usual, usual)
        if len(self._edges):
            for diagonal in (0, 1):
                keys = self._edge_keys(quadrilaterals[:, diagonal::2])
                nearest = np.searchsorted(self._edges, keys).clip(max=len(self._edges) - 1)
                diagonals[self._edges[nearest] == keys] = diagonal
        return diagonals

    def _edge_keys(self, ends: np.ndarray) -> np.ndarray:
        return ends.min(axis=1) * len(self._height_rank) + ends.max(axis=1)

    def _cut_solids(self, shape: str, cells: np.ndarray) -> Pieces:
        faces = {
            face: self.halves(cells[:, face]) if len(face) == 4 else cells[:, None, face] for face in _FACES[shape]
        }
        best_share, best_apex = np.zeros(len(cells)), np.full(len(cells), -1)

        def bases(apex: int, rows: np.ndarray) -> np.ndarray:
            return np.concatenate([triangles[rows] for face, triangles in faces.items() if apex not in face], axis=1)

        def consider(apex: int, rows: np.ndarray, tips: np.ndarray) -> None:
            share = _least_share(self.points[bases(apex, rows)], tips)
            better = share > best_share[rows]
            best_share[rows[better]], best_apex[rows[better]] = share[better], apex

        centre = cells.shape[1]  # as an apex, it is numbered after the corners
        for corner in range(centre):
            fits = best_share < _SLIVER
            for face, triangles in faces.items():
                if corner in face:  # a corner can be the apex only if the diagonals of its faces meet in it
                    fits &= (triangles == cells[:, corner, None, None]).any(axis=2).all(axis=1)
            consider(corner, np.flatnonzero(fits), self.points[cells[fits, corner]])
        poor = np.flatnonzero(best_share < _SLIVER)
        centres = np.empty((len(cells), 3))
        centres[poor] = _centres(self.points[bases(centre, poor)], self.points[cells[poor]].mean(axis=1))
        consider(centre, poor, centres[poor])
        self._refuse(shape, cells[best_apex < 0])

        pieces = []
        for apex in range(centre + 1):
            rows = np.flatnonzero(best_apex == apex)
            tips = cells[rows, apex] if apex < centre else self._add(centres[rows])
            triangles = bases(apex, rows)
            count = triangles.shape[1]
            pieces.append(Pieces(np.column_stack([tips.repeat(count), triangles.reshape(-1, 3)]), rows.repeat(count)))
        return _joined(pieces)

    def _add(self, points: np.ndarray) -> np.ndarray:
        """Append points, and return their numbers."""
        self.points = np.concatenate([self.points, points])
        return np.arange(len(self.points) - len(points), len(self.points))

    def _refuse(self, shape: str, cells: np.ndarray) -> None:
        if len(cells):
            centre = ", ".join(f"{value:.6g}" for value in self.points[cells[0]].mean(axis=0))
            error = _UncutError(
                f"{len(cells)} of its {shape} are degenerate, tangled or far from convex, and cannot be cut into "
                f"simplices; one is at ({centre})"
            )
            error.shape, error.cells = shape, cells
            raise error


def cut_mesh(points: np.ndarray, by_shape: dict[str, np.ndarray]) -> tuple[Cutter, Pieces]:
    """Cut a whole mesh, given as its `points` and its cells `by_shape`. The parents are numbered through all shapes.

    The cutter has the points with the added centres, and cuts facets to match.
    """
    edges = [np.empty((0, 2), dtype=np.int64)]
    if len(by_shape) > 1 and "tetrahedra" in by_shape:  # two of them may stand on a quadrilateral
        edges += [by_shape["tetrahedra"][:, ends] for ends in combinations(range(4), 2)]
    retries = _RETRIES
    while True:
        cutter, pieces, first = Cutter(points, np.concatenate(edges)), [], 0
        try:
            for shape, cells in by_shape.items():
                simplices, parents = cutter.cut(shape, cells)
                pieces.append(Pieces(simplices, first + parents))
                first += len(cells)
            return cutter, _joined(pieces)
        except _UncutError as error:
            if not retries or error.shape not in _FACES:
                raise
            retries -= 1
            for cell in error.cells:
                if (ends := cutter.other_diagonal(error.shape, cell)) is None:
                    raise
                edges.append(ends[None])


def _joined(pieces: Iterable[Pieces]) -> Pieces:
    """All of `pieces` as one, in the order of their parents."""
    simplices, parents = (np.concatenate(arrays) for arrays in zip(*pieces, strict=True))
    order = np.argsort(parents, kind="stable")
    return Pieces(simplices[order], parents[order])


def _angles(corners: np.ndarray) -> np.ndarray:
    """The inner angles, from 0 to 2π, of quadrilaterals given as [quadrilateral, corner, 3]."""
    normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
    ahead, behind = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
    spanned = np.cross(ahead, behind)
    angles = np.arctan2(np.linalg.norm(spanned, axis=2), (ahead * behind).sum(axis=2))
    return np.where((spanned * normals[:, None]).sum(axis=2) < 0, 2 * np.pi - angles, angles)


def _centres(triangles: np.ndarray, means: np.ndarray) -> np.ndarray:
    """For each solid, a point that sees all its `triangles`, as [solid, triangle, corner, 3], if there is one.

    It is the mean of the corners, given in `means`, unless the solid is so warped that this makes a flat tetrahedron.
    Then it is the point that makes the smallest one largest: each volume is linear in it, so that is a linear program.
    """
    centres = means.copy()
    for solid in np.flatnonzero(_least_share(triangles, means) < _SLIVER / 10):
        from scipy.optimize import linprog  # slow to import, and seldom needed

        size = np.abs(triangles[solid] - means[solid]).max() or 1
        a, b, c = (triangles[solid] - means[solid]).transpose(1, 0, 2) / size
        normals = np.cross(b - a, c - a)
        volumes = (normals * a).sum(axis=1)
        if whole := volumes.sum():
            # The unknowns are the step from the mean, and the least share.
            constraints = np.column_stack([normals / whole, np.ones(len(normals))])
            best = linprog([0, 0, 0, -1], constraints, volumes / whole, bounds=(-1, 1))
            if best.success:
                centres[solid] += size * best.x[:3]
    return centres


def _least_share(triangles: np.ndarray, tips: np.ndarray) -> np.ndarray:
    """The smallest tetrahedron's share of each cone's volume, which is negative if one is inside out.

    The cones have the bases `triangles`, as [cone, triangle, corner, 3], and the `tips`, as [cone, 3].
    """
    edges = triangles - tips[:, None, None]
    volumes = (np.cross(edges[:, :, 0], edges[:, :, 1]) * edges[:, :, 2]).sum(axis=2)
    whole = volumes.sum(axis=1, keepdims=True)
    return (volumes / np.where(whole == 0, np.inf, whole)).min(axis=1)

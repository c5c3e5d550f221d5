"""A box whose masks have slanted or curved edges: the triangles of its plane, extruded through its layers."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from lcfem.case.masks import MaskedRegion
from lcfem.case.problem import Problem, Selection
from lcfem.errors import InputError
from lcfem.mesh.domain import Facets
from lcfem.mesh.layout import block
from lcfem.mesh.meshdata import MeshPart, oriented
from lcfem.mesh.simplex import Simplices

#: The three tetrahedra of a prism, as the corners of its triangle; and whether each is on its top.
_CORNERS = np.array([[0, 1, 2, 2], [0, 1, 1, 2], [0, 0, 1, 2]])
_ON_TOP = np.array([[0, 0, 0, 1], [0, 0, 1, 1], [0, 1, 1, 1]])


class Prisms(Simplices):
    """Tetrahedra; or without a z axis, the triangles. Every rank has the plane, and makes only its own cells."""

    has_thin_simplices = True

    def __init__(self, comm: MPI.Comm, problem: Problem) -> None:
        assert problem.triangulation
        self._plane = problem.triangulation
        for name, dielectric in problem.dielectrics.items():
            if dielectric.region.on:
                raise InputError(f"dielectrics.{name}.on: a box grid has no groups; choose the cells with `where`")
        dielectrics = {name: replace(one, region=self._meshed(one.region)) for name, one in problem.dielectrics.items()}
        super().__init__(comm, replace(problem, dielectrics=dielectrics))

    def _source(self, comm: MPI.Comm, problem: Problem) -> tuple[MeshPart, np.ndarray, tuple[int, ...]]:
        plane, triangles, count = self._plane.points, self._plane.cells, len(self._plane.points)
        levels = problem.grid[2].nodes() if 2 in problem.grid else np.zeros(1)
        layers = len(levels) - 1

        def points_of(vertices: np.ndarray) -> np.ndarray:
            return np.column_stack([plane[vertices % count], levels[vertices // count]])

        cell_count = len(triangles) * (3 * layers or 1)
        rows = np.array(block(comm, cell_count), dtype=np.int64)
        if layers:
            layer, triangle, piece = np.unravel_index(rows, (layers, len(triangles), 3))
            cells = triangles[triangle[:, None], _CORNERS[piece]] + count * (layer[:, None] + _ON_TOP[piece])
        else:
            cells = triangles[rows]
        used, local = np.unique(cells, return_inverse=True)
        cells = used[oriented(points_of(used), local.reshape(cells.shape))]

        links = []
        for axis in (axis for axis, line in problem.grid.items() if line.periodic):
            if axis == 2:
                links.append(np.arange(count)[:, None] + (count * layers, 0))
            else:  # the points are in lexical order, so both sides list theirs alike
                sides = [np.flatnonzero(plane[:, axis] == end(plane[:, axis])) for end in (np.max, np.min)]
                links.append((np.column_stack(sides) + count * np.arange(len(levels))[:, None, None]).reshape(-1, 2))
        points = points_of(np.array(block(comm, count * len(levels)), dtype=np.int64))
        return MeshPart(points, cells, count * len(levels), cell_count, [], links, []), points, tuple(problem.grid)

    def _meshed(self, selection: Selection) -> Selection:
        """The selection with its mask as the triangles have it, in which curves are chords."""
        if not isinstance(mask := selection.where, MaskedRegion) or mask.key not in self._plane.shapes:
            return selection
        return replace(selection, where=MaskedRegion(mask.key, self._plane.shapes[mask.key], mask.invert, mask.where))

    def select(self, surface: Selection, liquid: bool) -> Facets:
        return super().select(self._meshed(surface), liquid)

    def side_faces(self, axis: int, side: int, liquid: bool) -> np.ndarray:
        """As on a box grid, they are all faces of the boundary that look that way, such as the top of a dielectric."""
        inward = self.barycentric_gradients(slice(None))
        looks = (np.abs(inward).argmax(axis=2) == axis) & ((inward[:, :, axis] < 0) == side)
        return self.boundary_faces(liquid) & looks

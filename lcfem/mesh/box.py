"""Box grids. Cells and vertices are numbered with the first axis running fastest."""

from functools import cached_property
from itertools import product
from math import prod
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import graph
from dolfinx.mesh import Mesh, create_mesh
from mpi4py import MPI

from lcfem.case.problem import Problem, Selection
from lcfem.errors import InputError
from lcfem.mesh import stencil
from lcfem.mesh.domain import NOT_REFINED, Domain, Facets, Patch, check_regions, regions_where
from lcfem.mesh.edges import edges_of_selection
from lcfem.mesh.fitting import fitted
from lcfem.mesh.layout import block
from lcfem.parallel import together, total, warn

#: A vertex of a facet is tested this share of the way to its midpoint, so that one on an edge counts as inside.
INSIDE = 1e-3


class Box(Domain):
    """Face 2k of a cell is its lower face on the k-th axis, and face 2k + 1 its upper face."""

    def __init__(self, comm: MPI.Comm, problem: Problem) -> None:
        if any(line.provisional for line in problem.grid.values()):  # no job has chosen the grid
            with together(comm):
                problem = fitted(problem)
            if problem.case.mesh.accuracy is not None:
                warn(comm, NOT_REFINED)
        self.axes = tuple(problem.grid)
        self.is_graded = any(max(axis.grading) > 1 for axis in problem.grid.values())
        self.lines = [axis.nodes() for axis in problem.grid.values()]
        self.periodic = [axis.periodic for axis in problem.grid.values()]
        self.shape = tuple(len(lines) - 1 for lines in self.lines)
        self._corners = tuple(n + 1 for n in self.shape)
        self._middles = [(lines[1:] + lines[:-1]) / 2 for lines in self.lines]
        for name, dielectric in problem.dielectrics.items():
            if dielectric.region.on:
                raise InputError(f"dielectrics.{name}.on: a box grid has no groups; choose the cells with `where`")

        super().__init__(comm, self.axes, self._patch(comm, problem), prod(self.shape), prod(self._corners), problem)

        self.node_points = self._points(self.lines, _unravel(self.nodes.keys, self._corners))
        #: Each cell's position along each axis.
        self.indices = _unravel(self.cell_keys, self.shape)
        widths = np.column_stack([np.diff(lines)[i] for lines, i in zip(self.lines, self.indices, strict=True)])
        self.stencil = stencil.along_edges(self.axes)
        self.geometry = np.column_stack([widths.prod(axis=1) * self.girth(self.centres()), 1 / widths])
        faces = [(k, side) for k in range(self.dim) for side in (0, 1)]
        self.face_vertices = np.array([[v for v in range(2**self.dim) if v >> k & 1 == side] for k, side in faces])
        #: The key of the liquid-crystal cell across each face of each liquid-crystal cell, or -1.
        self.neighbours = np.column_stack([self._neighbours(problem, k, side) for k, side in faces])

    def _points(self, lines: list[np.ndarray], indices: list[np.ndarray]) -> np.ndarray:
        points = np.zeros((len(indices[0]), 3))
        for axis, positions, index in zip(self.axes, lines, indices, strict=True):
            points[:, axis] = positions[index]
        return points

    def _patch(self, comm: MPI.Comm, problem: Problem) -> Patch:
        """This rank's cells, which form one brick."""
        brick = _brick(self.shape, comm.rank, comm.size)
        indices = _all_of(brick)
        with together(comm):
            regions = regions_where(problem, self._points(self._middles, indices))
        check_regions(comm, problem, regions)

        is_empty, dim = not len(regions), len(self.shape)
        vertices = _all_of([along[:0] if is_empty else np.append(along, along[-1] + 1) for along in brick])
        vertex_keys = _ravel(vertices, self._corners)
        lowest = _ravel(indices, self._corners)
        steps = _ravel(_unravel(np.arange(2**dim), (2,) * dim), self._corners)
        cells = np.column_stack([np.searchsorted(vertex_keys, lowest + step).astype(np.int32) for step in steps])
        wrapped = [i % n if ring else i for i, n, ring in zip(vertices, self.shape, self.periodic, strict=True)]
        points = self._points(self.lines, vertices)
        return Patch(cells, _ravel(indices, self.shape), regions, points, vertex_keys, _ravel(wrapped, self._corners))

    @cached_property
    def mesh(self) -> Mesh:
        """The DOLFINx mesh, in which each rank has the cells that it has here."""
        comm, cells = self.comm, self.vertex_keys[self.cells]
        rows = block(comm, self.vertex_count)
        points = self._points(self.lines, _unravel(np.arange(rows.start, rows.stop), self._corners))[:, self.axes]
        shape = ("interval", "quadrilateral", "hexahedron")[self.dim - 1]
        element = basix.ufl.element("Lagrange", shape, 1, shape=(self.dim,))

        def stay(*_: Any) -> Any:
            return graph.adjacencylist(np.full((len(cells), 1), comm.rank, dtype=np.int32))._cpp_object

        return create_mesh(comm, cells, ufl.Mesh(element), points, stay if comm.size > 1 else None)

    def _cell_keys_in_mesh(self) -> np.ndarray:
        geometry = self.mesh.geometry
        lowest = np.asarray(geometry.input_global_indices)[geometry.dofmaps[0][:, 0]]
        return _ravel(_unravel(lowest, self._corners), self.shape)

    def _neighbours(self, problem: Problem, k: int, side: int) -> np.ndarray:
        indices = [index[: self.liquid] for index in self.indices]
        beyond = indices[k] + 2 * side - 1
        indices[k] = beyond % self.shape[k]
        exists = (indices[k] == beyond) | self.periodic[k]
        if problem.dielectrics:
            with together(self.comm):
                exists &= regions_where(problem, self._points(self._middles, indices)) == 0
        return np.where(exists, _ravel(indices, self.shape), -1)

    def select(self, surface: Selection, liquid: bool) -> Facets:
        """On a graded grid, an electrode with a slanted edge takes only the facets that lie wholly inside it.

        It holds the potential at all their vertices, and acts as if it reached a little beyond the last. By their
        midpoints, the staircase would be too wide, and the error of the charge five times as large.
        """
        facets = super().select(surface, liquid)
        if liquid or not self.is_graded or surface.where is None:
            return facets
        corners = self.points[self.facet_vertices(facets)]
        corners += INSIDE * (corners.mean(axis=1, keepdims=True) - corners)
        with together(self.comm):
            is_slanted = any(edges.slanted for edges in edges_of_selection(surface, self.bounds).values())
            inside = (surface.where(corners.reshape(-1, 3)) != 0).reshape(corners.shape[:2]).all(axis=1)
        if is_slanted and total(self.comm, inside.sum()):
            return Facets(facets.cells[inside], facets.faces[inside])
        return facets

    def gap(self) -> float:
        """An axis that is periodic or has only a few cells is an extrusion, and does not count."""
        extents = np.ptp(self.liquid_bounds, axis=0)[list(self.axes)]
        return float(extents[(np.array(self.shape) > 4) & ~np.array(self.periodic)].min(initial=extents.max()))

    def boundary_faces(self, liquid: bool) -> np.ndarray:
        if liquid:
            return self.off_axis(self.neighbours < 0)
        ends = zip(self.indices, self.shape, self.periodic, strict=True)
        return np.column_stack([(index == end) & (not ring) for index, n, ring in ends for end in (0, n - 1)])

    def side_faces(self, axis: int, side: int, liquid: bool) -> np.ndarray:
        return self.boundary_faces(liquid) & (np.arange(2 * self.dim) == 2 * self.axes.index(axis) + side)

    def locate(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        images = [[value] for value in point]
        for axis, lines, periodic in zip(self.axes, self.lines, self.periodic, strict=True):
            if periodic and np.abs(lines[[0, -1]] - point[axis]).min() <= self.slack(axis):
                images[axis] = [lines[0], lines[-1]]
        cells, weights = zip(*(self._holding(np.array(image)) for image in product(*images)), strict=True)
        return np.concatenate(cells), np.concatenate(weights)

    def _holding(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `locate`, for one image."""
        holds = np.ones(len(self.cells), dtype=bool)
        for axis, lines, index in zip(self.axes, self.lines, self.indices, strict=True):
            slack = self.slack(axis)
            inside = (lines[:-1] - slack <= point[axis]) & (point[axis] <= lines[1:] + slack)
            holds &= inside[index]
        cells = np.flatnonzero(holds)
        fractions = (point - self.points[self.cells[cells, 0]])[:, self.axes] * self.geometry[cells, 1:]
        upper = np.arange(2**self.dim)[:, None] >> np.arange(self.dim) & 1
        return cells, np.where(upper, fractions[:, None], 1 - fractions[:, None]).prod(axis=2)


def _ravel(indices: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    return np.ravel_multi_index(indices, shape, order="F")


def _unravel(keys: np.ndarray, shape: tuple[int, ...]) -> list[np.ndarray]:
    return [np.ascontiguousarray(index) for index in np.unravel_index(keys, shape, order="F")]


def _all_of(along_axes: list[np.ndarray]) -> list[np.ndarray]:
    """Every combination of these indices along each axis, in the order of their keys."""
    return [index.ravel(order="F") for index in np.meshgrid(*along_axes, indexing="ij")]


def _brick(shape: tuple[int, ...], rank: int, ranks: int) -> list[np.ndarray]:
    """The cell indices of a rank along each axis, from halving the ranks and the longest side again and again."""
    brick = [np.arange(n) for n in shape]
    while ranks > 1:
        longest = max(reversed(range(len(shape))), key=lambda k: len(brick[k]))
        half = ranks // 2
        lower, upper = np.split(brick[longest], [round(len(brick[longest]) * half / ranks)])
        brick[longest], rank, ranks = (lower, rank, half) if rank < half else (upper, rank - half, ranks - half)
    return brick

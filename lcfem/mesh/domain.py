"""What box grids and mesh files have in common."""

import gc
import itertools
from abc import ABC, abstractmethod
from collections.abc import Collection
from functools import cached_property
from typing import Any, NamedTuple

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from mpi4py import MPI
from petsc4py import PETSc

from lcfem.case.problem import Problem, Selection
from lcfem.case.wording import shown, shown_place, shown_range
from lcfem.errors import InputError, suggest
from lcfem.mesh.layout import Layout
from lcfem.mesh.stencil import Stencil
from lcfem.parallel import bounds, private, together, total
from lcfem.physics.calculus import Calculus, WeightedMeasure

SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")
NOT_REFINED = (
    "mesh.accuracy: only run, relax, sweep and threshold refine the grid. This is a first grid, whose error is not "
    "known. For the final one, load the case.toml that such a job has stored"
)
#: A simulation holds about a dozen MPI communicators until Python collects it, and MPI has only 2,048 of them.
#: So a collection is forced before every so many new meshes.
COLLECT_EVERY = 25
_numbers = itertools.count(1)


class Facets(NamedTuple):
    """Facets as seen from this rank's cells, so an interior one may be there twice."""

    cells: np.ndarray
    faces: np.ndarray


class Patch(NamedTuple):
    """One rank's cells, in any order, and their vertices."""

    #: [cell, corner]: the rows of its vertices in the arrays below.
    cells: np.ndarray
    cell_keys: np.ndarray
    #: Each cell's is 0, or k in the k-th dielectric.
    regions: np.ndarray
    #: [vertex, 3], in m.
    points: np.ndarray
    vertex_keys: np.ndarray
    #: The key of each vertex's node.
    node_keys: np.ndarray


class Domain(ABC):
    """This rank's cells, those of the liquid crystal first, and the nodes that carry the potential.

    Points have three coordinates in metres, zero along an absent axis. A node is a vertex, or the vertices that
    periodicity makes one.

    Args:
        comm: The ranks.
        axes: Those that the mesh has, of 0, 1 and 2.
        patch: This rank's part of it.
        cell_count, vertex_count: Those of the whole mesh.
        problem: If its cell is round, this is the section. The axis x is then the radius, and each volume or area is
            that of the whole ring.
    """

    #: The potential's stencil, and each cell's numbers for it.
    stencil: Stencil
    geometry: np.ndarray
    #: The vertices of each face of a cell.
    face_vertices: np.ndarray
    node_points: np.ndarray
    #: The same cells as a DOLFINx mesh. It may be made on first use, so all ranks must ask for it together.
    mesh: Mesh
    #: Whether its cells are simplices that are far longer than they are wide.
    has_thin_simplices = False

    def __init__(
        self, comm: MPI.Comm, axes: tuple[int, ...], patch: Patch, cell_count: int, vertex_count: int, problem: Problem
    ) -> None:
        self.comm, self.axes, self.dim = private(comm), axes, len(axes)
        if next(_numbers) % COLLECT_EVERY == 0:
            gc.collect()
        PETSc.garbage_cleanup(self.comm)  # in parallel, the solvers of earlier simulations hold communicators till then
        self.cell_count, self.vertex_count, self.is_round = cell_count, vertex_count, bool(problem.symmetry)
        #: What messages call the three axes, and whether they give units.
        self.axis_names, self.in_si = "ryz" if self.is_round else "xyz", problem.material.in_si
        by_region = np.lexsort((patch.cell_keys, patch.regions))
        self.cells = patch.cells[by_region]
        self.cell_keys, self.regions = patch.cell_keys[by_region], patch.regions[by_region]
        self.liquid = int((self.regions == 0).sum())
        self.points, self.vertex_keys = patch.points, patch.vertex_keys
        self.nodes = Layout(self.comm, patch.node_keys, patch.node_keys[:0], vertex_count)
        self.vertex_nodes = self.nodes.index(patch.node_keys)
        if not total(self.comm, self.liquid):
            raise InputError("dielectrics: they fill the whole mesh and leave no liquid crystal")
        wet = np.zeros(len(self.points), dtype=bool)
        wet[self.cells[: self.liquid]] = True
        self.bounds, self.liquid_bounds = bounds(self.comm, self.points), bounds(self.comm, self.points[wet])

    @abstractmethod
    def _cell_keys_in_mesh(self) -> np.ndarray:
        """The key of each cell of `mesh`, in DOLFINx's order."""

    @cached_property
    def order(self) -> np.ndarray:
        """DOLFINx's number for each of our cells."""
        keys = self._cell_keys_in_mesh()
        by_key = np.argsort(keys)
        return by_key[np.searchsorted(keys, self.cell_keys, sorter=by_key)]

    @cached_property
    def calculus(self) -> Calculus:
        """The measure of `mesh`, whose quadrature points are the corners of the potential's stencil."""
        cell, corners = self.mesh.basix_cell(), list(self.stencil.at)
        weights = np.full(len(corners), basix.cell.volume(cell) / len(corners))
        rule = {
            "quadrature_rule": "custom",
            "quadrature_points": basix.geometry(cell)[corners],
            "quadrature_weights": weights,
        }
        parts = [(k, np.sort(cells).astype(np.int32)) for k, cells in enumerate(np.split(self.order, [self.liquid]))]
        dx = ufl.Measure("dx", self.mesh, subdomain_data=parts, metadata=rule)
        if not self.is_round:
            return Calculus(self.axes, dx, dx(0), dx(1))
        at_centres = fem.Function(fem.functionspace(self.mesh, ("DG", 0)), name="girth")  # as the loops have it
        at_centres.x.array[at_centres.function_space.dofmap.list[self.order, 0]] = self.girth(self.centres())
        ring = WeightedMeasure(at_centres, dx)
        return Calculus(self.axes, ring, ring(0), ring(1), 2 * np.pi * ufl.SpatialCoordinate(self.mesh)[0])

    def girth(self, points: np.ndarray) -> np.ndarray:
        """What turns a size in the section into that of the whole cell: 2πr at these points if it is round, else 1."""
        return 2 * np.pi * points[..., 0] if self.is_round else np.ones(points.shape[:-1])

    def unit_volume(self, length: float) -> float:
        """The volume of a piece of the section with this length along each axis, halfway out."""
        return length**self.dim * float(self.girth(self.bounds.mean(axis=0)))

    def off_axis(self, faces: np.ndarray) -> np.ndarray:
        """These faces of the first cells, without those on the axis of a round cell, which is no surface."""
        return faces & ~self.plane_faces(0, 0.0)[: len(faces)] if self.is_round else faces

    def centres(self) -> np.ndarray:
        return sum(self.points[corner] for corner in self.cells.T) / self.cells.shape[1]

    def facet_vertices(self, facets: Facets) -> np.ndarray:
        return self.cells[facets.cells[:, None], self.face_vertices[facets.faces]]

    def facet_nodes(self, facets: Facets) -> np.ndarray:
        return self.vertex_nodes[self.facet_vertices(facets)]

    def select(self, surface: Selection, liquid: bool) -> Facets:
        """The facets that `on` and `where` choose: of the whole mesh, or with `liquid` of the liquid crystal."""
        key, on, where = surface.key, surface.on, surface.where
        chosen = np.zeros((self.liquid if liquid else len(self.cells), len(self.face_vertices)), dtype=bool)
        for name in on:
            found = self.off_axis(self._named(surface, name, liquid)[: len(chosen)])
            if not total(self.comm, found.sum()):
                medium = "liquid crystal" if liquid else "mesh"
                cause = "the axis" if self.is_round and name == "xmin" else "a periodic seam"
                raise InputError(f"{key}.on: {self._spelled(name)!r} is no surface of the {medium}, or it is {cause}")
            chosen |= found
        facets = Facets(*np.nonzero(chosen))
        if where is not None:
            with together(self.comm):
                keep = where(self.points[self.facet_vertices(facets)].mean(axis=1)) != 0
            facets = Facets(facets.cells[keep], facets.faces[keep])
            if not total(self.comm, keep.sum()):
                raise InputError(
                    f"{where.key}: it holds at the midpoint of no facet of {', '.join(on)}. "
                    f"The mesh spans {self.extent()}; plain numbers are in metres"
                )
        return facets

    def _spelled(self, side: str) -> str:
        return self.axis_names[0] + side[1:] if side in SIDES[:2] else side

    def _named(self, surface: Selection, name: str, liquid: bool) -> np.ndarray:
        key = surface.key
        if (group := self.group_faces(key, name)) is not None:
            return group
        if name == "boundary":
            return self.boundary_faces(liquid)
        sides = [side for k, side in enumerate(SIDES) if k // 2 in self.axes]
        if name in sides:
            return self.side_faces(*divmod(SIDES.index(name), 2), liquid)
        if name not in surface.planes:
            known = [*self.group_names(), *map(self._spelled, sides), "boundary"]
            raise InputError(f"{key}.on: there is no surface {name!r}; {suggest(name, known)}")
        axis, position = surface.planes[name]
        if axis not in self.axes:
            raise InputError(f"{key}.on: the mesh has no {'xyz'[axis]} axis")
        gap = np.abs(self.points[:, axis] - position).min(initial=np.inf)
        if (gap := total(self.comm, gap, MPI.MIN)) > self.slack(axis):
            raise InputError(
                f"{key}.on: {name!r} is no plane of the grid; the nearest one is {shown(gap, 'm', self.in_si, 3)} away"
            )
        faces = self.plane_faces(axis, position)
        return faces[: self.liquid] & self.boundary_faces(True)[: self.liquid] if liquid else faces

    def slack(self, axis: int) -> float:
        """Positions along an axis that differ by less than this are the same."""
        return 1e-9 * float(self.bounds[1, axis] - self.bounds[0, axis])

    def plane_faces(self, axis: int, position: float) -> np.ndarray:
        in_plane = np.abs(self.points[:, axis] - position) <= self.slack(axis)
        return in_plane[self.cells][:, self.face_vertices].all(axis=2)

    def gap(self) -> float:
        """The liquid crystal's least extent."""
        return float(np.ptp(self.liquid_bounds, axis=0)[list(self.axes)].min())

    def extent(self) -> str:
        spans = {
            axis: shown_range(self.bounds[0, axis], self.bounds[1, axis], "m", self.in_si, 6) for axis in self.axes
        }
        return ", ".join(f"{self.axis_names[axis]} = {span}" for axis, span in spans.items())

    def place(self, point: Any, axes: Collection[int] = (0, 1, 2), digits: int = 4) -> str:
        """For a message, as in "x = 2.25 µm, z = 1 µm": a point's coordinates along those `axes` that the mesh has."""
        return shown_place({self.axis_names[a]: point[a] for a in self.axes if a in axes}, self.in_si, digits)

    def group_faces(self, key: str, name: str) -> np.ndarray | None:
        """The faces in a physical group; None if there is no such group."""
        return None

    def group_names(self) -> list[str]:
        return []

    @abstractmethod
    def boundary_faces(self, liquid: bool) -> np.ndarray:
        """For each face of each cell, whether it bounds the mesh or the liquid crystal. Periodic seams do not."""

    @abstractmethod
    def side_faces(self, axis: int, side: int, liquid: bool) -> np.ndarray:
        """For each face of each cell, whether it belongs to xmin, ..., zmax."""

    @abstractmethod
    def locate(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """This rank's cells that hold `point`, and the weights of their vertices there, as [cell, vertex].

        On a periodic seam they are the cells at all the point's images, so a cell may be listed more than once.
        All ranks call this together, with the same three coordinates in metres.
        """


def regions_where(problem: Problem, centres: np.ndarray) -> np.ndarray:
    """The region of the cells with these centres, as far as the dielectrics' conditions decide; the later one holds."""
    regions = np.zeros(len(centres), dtype=np.int64)
    for number, dielectric in enumerate(problem.dielectrics.values(), 1):
        if dielectric.region.where is not None and not dielectric.region.on:
            regions[dielectric.region.where(centres) != 0] = number
    return regions


def check_regions(comm: MPI.Comm, problem: Problem, regions: np.ndarray) -> None:
    counts = total(comm, np.bincount(regions, minlength=1 + len(problem.dielectrics)))
    for (name, dielectric), count in zip(problem.dielectrics.items(), counts[1:], strict=True):
        if not count:
            key = dielectric.region.where.key if dielectric.region.where else f"dielectrics.{name}.on"
            raise InputError(
                f"{key}: it selects no cell, or only cells of a later dielectric. "
                "A condition is tested at the cells' centres, and plain numbers are in metres"
            )

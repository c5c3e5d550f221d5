"""Meshes of triangles or tetrahedra, from a file or from DOLFINx."""

from dataclasses import replace
from functools import cached_property
from math import factorial

import basix.ufl
import numpy as np
import ufl
from dolfinx import la
from dolfinx.mesh import create_mesh
from mpi4py import MPI

from lcfem.case.extent import mesh_warnings
from lcfem.case.masks import check_masks
from lcfem.case.problem import Problem
from lcfem.errors import InputError, suggest
from lcfem.mesh import seams, stencil
from lcfem.mesh.domain import NOT_REFINED, Domain, Facets, Patch, check_regions, regions_where
from lcfem.mesh.layout import Directory, offset
from lcfem.mesh.meshdata import Group, MeshPart, rows_in
from lcfem.mesh.sources import mesh_part, placed_points
from lcfem.parallel import bounds, together, warn

#: A barycentric weight that is smaller than this is zero: the point is on the opposite face.
_ON_FACE = 1e-7


class Simplices(Domain):
    """Face k of a cell is the one opposite its vertex k."""

    def __init__(self, comm: MPI.Comm, problem: Problem) -> None:
        part, placed, axes = self._source(comm, problem)
        for note in part.notes:
            warn(comm, f"mesh: {note}")
        if problem.case.mesh.accuracy is not None:
            warn(comm, NOT_REFINED)
        self.dim = dim = part.dim
        check_masks(problem.fields, axes, bounds(comm, placed), bool(problem.symmetry))
        joined: dict[str, np.ndarray] = {}
        for name in sorted(set(problem.case.mesh.periodic or ())):
            if "xyz".index(name) not in axes:
                plane = "-".join("xyz"[axis] for axis in axes)
                raise InputError(f"mesh.periodic: the mesh has no {name} axis; it lies in the {plane} plane")
            joined[name] = seams.link_sides(comm, placed, "xyz".index(name))
        #: This rank's rows of the file, with the periodic pairs of the file and of `mesh.periodic`.
        self.part = part = replace(part, periodic=[*part.periodic, *joined.values()])
        element = basix.ufl.element("Lagrange", "triangle" if dim == 2 else "tetrahedron", 1, shape=(dim,))
        self.mesh = create_mesh(comm, part.cells, ufl.Mesh(element), placed[:, axes])

        geometry, keys = self.mesh.geometry, self._cell_keys_in_mesh()
        cells, vertex_keys = geometry.dofmaps[0], np.asarray(geometry.input_global_indices, dtype=np.int64)
        points = np.zeros((len(vertex_keys), 3))
        points[:, axes] = geometry.x[:, :dim]
        regions = self._regions(comm, problem, Directory(comm, keys, part.cell_count), points[cells].mean(axis=1))
        patch = Patch(cells, keys, regions, points, vertex_keys, seams.masters(part.periodic, vertex_keys))
        super().__init__(comm, axes, patch, part.cell_count, geometry.index_map().size_global, problem)
        if self.is_round and (self.bounds[0, 0] < -self.slack(0) or "x" in joined):
            raise InputError("mesh.axes: the first coordinate is a radius, so it is neither negative nor periodic")

        first_pairs = np.array([link[0] for link in part.periodic], dtype=np.int64).ravel()
        ends = Directory(comm, first_pairs, part.point_count).look_up(placed)
        #: The translation of each periodic link, as [link, 3] in metres.
        self._shifts = ends[0::2] - ends[1::2]
        for message in mesh_warnings(problem, axes, self.bounds, seams.shortest_independent(self._shifts)):
            warn(comm, message)

        self.node_points = Directory(comm, self.nodes.keys, part.point_count).look_up(placed)
        corners = self.points[:, axes][self.cells]
        edges = corners[:, 1:] - corners[:, :1]
        gradients = np.linalg.inv(edges).transpose(0, 2, 1).reshape(-1, dim * dim)
        self.stencil = stencil.simplex(axes)
        self.geometry = np.column_stack(
            [np.abs(np.linalg.det(edges)) / factorial(dim) * self.girth(self.centres()), gradients]
        )
        self.face_vertices = np.array([np.delete(np.arange(dim + 1), k) for k in range(dim + 1)])
        self._check_seams(joined)

    def _source(self, comm: MPI.Comm, problem: Problem) -> tuple[MeshPart, np.ndarray, tuple[int, ...]]:
        """This rank's rows of the mesh, their points in metres, and the mesh's axes."""
        part = mesh_part(comm, problem.case.mesh)
        return part, *placed_points(comm, problem, part)

    def _cell_keys_in_mesh(self) -> np.ndarray:
        return np.asarray(self.mesh.topology.original_cell_index, dtype=np.int64)

    def _check_seams(self, joined: dict[str, np.ndarray]) -> None:
        """Seams must join whole facets that are cut alike. `joined` has the links of `mesh.periodic`, by axis."""
        for name, link in joined.items():
            if not all(len(self._facets_within(side)) for side in link.T):
                raise InputError(
                    f"mesh.periodic: the mesh has no flat sides at {name}min and {name}max. "
                    "For slanted or curved sides, give the pairs in the file, with Periodic Curve or Periodic Surface"
                )
        of_facets, unmatched = [], 0
        for link in self.part.periodic:
            first, second = map(self._facets_within, link.T)
            if len(first) and len(second):
                of_facets.append(link)
                unmatched += seams.unmatched_facets(link, first, second)
        if self.part.periodic and np.diff(seams.masters(of_facets, np.concatenate(self.part.periodic))).any():
            warn(
                self.comm,
                "mesh: the file's periodic pairs join edges or points, but not the sides that those bound, as when a "
                'Periodic Curve is extruded. To join the sides, give their axes, as mesh.periodic = ["x"]',
            )
        if unmatched:
            warn(
                self.comm,
                "mesh: the periodic sides have the same vertices but different facets, so the fields agree across the "
                "seam only at the vertices, and are less accurate near it. In Gmsh, use Periodic Surface, or "
                "extrude with Recombine",
            )

    def _facets_within(self, vertex_keys: np.ndarray) -> np.ndarray:
        """The facets of all ranks that have only these vertices, as [facet, corner] of vertex keys."""
        facets = Facets(*np.nonzero(self._faces_within(vertex_keys)))
        return np.concatenate(self.comm.allgather(self.vertex_keys[self.facet_vertices(facets)]))

    def _regions(self, comm: MPI.Comm, problem: Problem, cells: Directory, centres: np.ndarray) -> np.ndarray:
        with together(comm):
            regions = regions_where(problem, centres)
        first = offset(comm, len(self.part.cells))
        for number, (name, dielectric) in enumerate(problem.dielectrics.items(), 1):
            for on in dielectric.region.on:
                key = f"dielectrics.{name}"
                if (group := self._group(key, on, self.dim)) is None:
                    raise InputError(f"{key}.on: there is no group {on!r}; {suggest(on, self.group_names(self.dim))}")
                inside = np.zeros(len(self.part.cells), dtype=np.int64)
                inside[group.members - first] = number
                mask = dielectric.region.where
                regions = np.maximum(regions, cells.look_up(inside) * (mask(centres) != 0 if mask else 1))
        check_regions(comm, problem, regions)
        return regions

    def _group(self, key: str, name: str, dim: int) -> Group | None:
        named = [group for group in self.part.groups if group.name == name]
        found = named or [group for group in self.part.groups if str(group.number) == name]
        if found and all(group.dim != dim for group in found):
            raise InputError(
                f"{key}.on: the group {name!r} has dimension {found[0].dim}, and this needs {dim}; "
                + suggest(name, self.group_names(dim))
            )
        group = next((group for group in found if group.dim == dim), None)
        if group and not group.size:
            raise InputError(
                f"{key}.on: the group {name!r} is empty. Gmsh empties all groups when it saves format 2.2 with all "
                "elements, so use 4.1 for that; and a surface inside a volume must be embedded in it"
            )
        return group

    def group_names(self, dim: int | None = None) -> list[str]:
        return [group.name for group in self.part.groups if group.dim == (dim or self.dim - 1)]

    def group_faces(self, key: str, name: str) -> np.ndarray | None:
        if (group := self._group(key, name, self.dim - 1)) is None:
            return None
        faces = self._faces_within(group.members)
        candidates = self.vertex_keys[self.facet_vertices(Facets(*np.nonzero(faces)))]
        faces[faces] = rows_in(np.sort(group.members, axis=1), np.sort(candidates, axis=1)) >= 0
        return faces

    def _faces_within(self, vertex_keys: np.ndarray) -> np.ndarray:
        return np.isin(self.vertex_keys, vertex_keys)[self.cells][:, self.face_vertices].all(axis=2)

    @cached_property
    def _seams(self) -> np.ndarray:
        faces = np.zeros(self.cells.shape, dtype=bool)
        for pairs in self.part.periodic:
            faces |= self._faces_within(pairs[:, 0]) | self._faces_within(pairs[:, 1])
        return faces

    def boundary_faces(self, liquid: bool) -> np.ndarray:
        topology = self.mesh.topology
        topology.create_connectivity(self.dim, self.dim - 1)
        facets = topology.connectivity(self.dim, self.dim - 1).array.reshape(-1, self.dim + 1)[self.order]
        sharing = la.vector(topology.index_map(self.dim - 1))
        np.add.at(sharing.array, facets[: self.liquid if liquid else None], 1)
        sharing.scatter_reverse(la.InsertMode.add)
        sharing.scatter_forward()
        return (sharing.array[facets] == 1) & ~self._seams

    def side_faces(self, axis: int, side: int, liquid: bool) -> np.ndarray:
        return self.plane_faces(axis, (self.liquid_bounds if liquid else self.bounds)[side, axis]) & ~self._seams

    def barycentric_gradients(self, cells: np.ndarray | slice) -> np.ndarray:
        """As [cell, vertex, axis of the mesh]."""
        gradients = self.geometry[cells, 1:].reshape(-1, self.dim, self.dim)
        return np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)

    def locate(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cells, weights = self._holding(point)
        if not self.part.periodic:
            return cells, weights
        own = [self.vertex_keys[self.cells[cells[0], weights[0] > _ON_FACE]]] if len(cells) else []
        if not (supports := self.comm.allreduce(own)):
            return cells, weights
        images = seams.images(self.part.periodic, self._shifts, point, min(supports, key=len))
        found = [(cells, weights), *map(self._holding, images[1:])]
        return np.concatenate([cells for cells, _ in found]), np.concatenate([weights for _, weights in found])

    def _holding(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `locate`, for one image."""
        shifts = (point - self.points[self.cells[:, 0]])[:, self.axes]
        weights = np.einsum("cva,ca->cv", self.barycentric_gradients(slice(None)), shifts)
        weights[:, 0] += 1
        cells = np.flatnonzero(weights.min(axis=1) > -_ON_FACE)
        return cells, weights[cells]

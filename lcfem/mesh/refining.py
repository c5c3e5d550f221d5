"""Refines a whole mesh of simplices locally with DOLFINx, and keeps its groups and its periodic seams.

Like the conversion of a mesh file, it works on one rank, so the new mesh does not depend on the number of ranks.
"""

from dataclasses import replace
from itertools import combinations

import basix.ufl
import numpy as np
import ufl
from dolfinx import mesh as dolfinx_mesh
from mpi4py import MPI

from lcfem.case.problem import Problem
from lcfem.mesh import seams
from lcfem.mesh.meshdata import Group, MeshPart, rows_in
from lcfem.mesh.sources import mesh_part, placed_points

#: The cells to be split hold at least this share of the error, and are at least this share of all cells.
MARKED_ERROR, MARKED_CELLS = 0.9, 0.25
#: Splitting a cell leaves each piece about this share of its error where a field is singular, and less elsewhere.
#: Pieces that would then be this far above the threshold are split again, up to so many times in all.
LEFT_IN_PIECE, FAR_ABOVE, MOST_PASSES = 0.25, 8.0, 3


def whole_mesh(comm: MPI.Comm, problem: Problem) -> MeshPart:
    """On the first rank, all of the problem's mesh in its own unit, with the seams of `mesh.periodic`."""
    part = mesh_part(comm, problem.case.mesh)
    placed, axes = placed_points(comm, problem, part)
    wanted = sorted({"xyz".index(name) for name in problem.case.mesh.periodic or ()} & set(axes))
    periodic = [*part.periodic, *(seams.link_sides(comm, placed, axis) for axis in wanted)]

    def gathered(rows: np.ndarray) -> np.ndarray:
        return np.concatenate(comm.gather(rows) or [rows[:0]])

    groups = [one._replace(members=gathered(one.members)) if one.dim == part.dim else one for one in part.groups]
    return replace(part, points=gathered(part.points), cells=gathered(part.cells), groups=groups, periodic=periodic)


def refined(mesh: MeshPart, errors: np.ndarray) -> MeshPart:
    """The whole `mesh` with those cells split that have the largest `errors`, which are shares of a sum of squares."""
    # Rounded, so that cells which are alike by symmetry are treated alike.
    errors = 1.2 ** np.round(np.log(np.maximum(errors, 1e-30)) / np.log(1.2))
    ranked = np.sort(errors)[::-1]
    count = max(np.searchsorted(np.cumsum(ranked), MARKED_ERROR * ranked.sum()), int(MARKED_CELLS * len(ranked)))
    threshold = ranked[min(count, len(ranked) - 1)]
    marked = errors >= threshold
    for _ in range(MOST_PASSES):
        mesh, parents = _split(mesh, marked)
        errors = LEFT_IN_PIECE * errors[parents] / FAR_ABOVE
        if not (marked := errors > threshold).any():
            break
    return mesh


def _split(mesh: MeshPart, marked: np.ndarray) -> tuple[MeshPart, np.ndarray]:
    """The mesh with all edges of the `marked` cells halved, and the old number of each new cell."""
    from scipy.spatial import KDTree

    columns = np.sort(np.argsort(np.ptp(mesh.points, axis=0))[-mesh.dim :])
    element = basix.ufl.element("Lagrange", "triangle" if mesh.dim == 2 else "tetrahedron", 1, shape=(mesh.dim,))
    coarse = dolfinx_mesh.create_mesh(MPI.COMM_SELF, mesh.cells, ufl.Mesh(element), mesh.points[:, columns])
    coarse.topology.create_connectivity(1, mesh.dim)
    every_edge = np.arange(coarse.topology.index_map(1).size_local, dtype=np.int32)
    numbers = np.asarray(coarse.geometry.input_global_indices)
    edges = np.sort(numbers[dolfinx_mesh.entities_to_geometry(coarse, 1, every_edge)], axis=1)
    #: The two old vertices between which each possible vertex lies. An old one lies between itself and itself.
    ends = np.concatenate([np.repeat(np.arange(mesh.point_count)[:, None], 2, axis=1), edges])
    places = mesh.points[ends].mean(axis=1)
    finder = KDTree(places[:, columns])

    partners = [_edge_partners(link, edges) for link in mesh.periodic]
    halved = np.zeros(len(edges), dtype=bool)
    for pair in combinations(range(mesh.dim + 1), 2):
        halved[rows_in(edges, np.sort(mesh.cells[marked][:, pair], axis=1))] = True
    while True:  # DOLFINx halves more edges to keep the cells' shape, and each needs its partner across a seam
        fine, parents, _ = dolfinx_mesh.refine(coarse, np.flatnonzero(halved).astype(np.int32))
        found = finder.query(fine.geometry.x[:, : mesh.dim])[1]
        halved[found[found >= mesh.point_count] - mesh.point_count] = True
        lonely = [pairs[halved[pairs].sum(axis=1) == 1] for pairs in partners]
        if not any(map(len, lonely)):
            break
        halved[np.concatenate(lonely)] = True

    used = np.sort(found)
    cells = np.searchsorted(used, found)[fine.geometry.dofmaps[0]].astype(np.int64)
    # DOLFINx lists the parents in the order in which it made the cells, and then sorts the cells.
    parents = np.asarray(coarse.topology.original_cell_index)[parents[fine.topology.original_cell_index]]
    periodic = [
        np.concatenate([link, np.searchsorted(used, mesh.point_count + pairs[halved[pairs[:, 0]]])])
        for link, pairs in zip(mesh.periodic, partners, strict=True)
    ]
    groups = [_inherited(group, cells, parents, ends[used]) for group in mesh.groups]
    return MeshPart(places[used], cells, len(used), len(cells), groups, periodic, mesh.notes), parents


def _edge_partners(link: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The pairs of edges that a periodic link joins, in its order."""
    own = np.flatnonzero(np.isin(edges, link[:, 0]).all(axis=1))
    images = rows_in(edges, np.sort(seams.across(link, 0, edges[own]), axis=1))
    return np.column_stack([own, images])[images >= 0]


def _inherited(group: Group, cells: np.ndarray, parents: np.ndarray, ends: np.ndarray) -> Group:
    """A group on the new `cells`, whose vertices lie between the old vertices `ends`."""
    dim = cells.shape[1] - 1
    if group.dim == dim:
        members = np.flatnonzero(np.isin(parents, group.members))
    elif group.dim == dim - 1 and group.size:
        near = np.isin(ends, group.members).all(axis=1)
        faces = np.concatenate([np.delete(cells, k, axis=1) for k in range(dim + 1)])
        faces = np.unique(np.sort(faces[near[faces].all(axis=1)], axis=1), axis=0)
        # A new facet lies in an old one if its vertices' ends are just the old one's vertices.
        spanned = np.sort(ends[faces].reshape(len(faces), 2 * dim), axis=1)
        is_new = np.diff(spanned, axis=1, prepend=-1) > 0
        flat = is_new.sum(axis=1) == dim
        olds = spanned[flat][is_new[flat]].reshape(-1, dim)
        members = faces[flat][rows_in(np.sort(group.members, axis=1), olds) >= 0]
    else:
        return group
    return group._replace(size=len(members), members=members)

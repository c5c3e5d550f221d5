"""Gets each rank its part of a mesh that the user made with DOLFINx."""

import numpy as np
from dolfinx import mesh as dolfinx_mesh
from mpi4py import MPI

from lcfem.case.schema import Mesh
from lcfem.case.values import about
from lcfem.errors import InputError
from lcfem.mesh.cutting import Cutter
from lcfem.mesh.layout import Layout
from lcfem.mesh.meshdata import DEGENERATE, HIGHER_ORDER, Group, MeshPart, shape_quality
from lcfem.parallel import largest, together, total

#: For each of DOLFINx's cell types, our name and its corners in Gmsh's order.
_SHAPES = {
    "triangle": ("triangles", [0, 1, 2]),
    "tetrahedron": ("tetrahedra", [0, 1, 2, 3]),
    "quadrilateral": ("quadrilaterals", [0, 1, 3, 2]),
    "hexahedron": ("hexahedra", [0, 1, 3, 2, 4, 5, 7, 6]),
    "prism": ("prisms", [0, 1, 2, 3, 4, 5]),
    "pyramid": ("pyramids", [0, 1, 3, 2, 4]),
}
#: No cell is cut into more simplices than this.
_MOST_PIECES = 12


def from_dolfinx(comm: MPI.Comm, mesh: Mesh) -> MeshPart:
    """Numbered as the mesh was when it was made, so that the result does not depend on its partition."""
    grid = mesh.dolfinx
    if not isinstance(grid, dolfinx_mesh.Mesh) or len(grid.geometry.dofmaps) > 1 or grid.topology.dim < 2:
        raise InputError(
            "mesh.dolfinx: it must be a 2D or 3D DOLFINx mesh of one cell type; for a line, give x, y or z"
        )
    if MPI.Comm.Compare(grid.comm, comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError("mesh.dolfinx: its communicator is not the simulation's")
    dim, (shape, corners) = grid.topology.dim, _SHAPES[grid.topology.cell_name()]
    cutter = Cutter(grid.geometry.x)
    with about("mesh.dolfinx"), together(comm):
        simplices, parents = cutter.cut(shape, grid.geometry.dofmaps[0][:, corners])
        if (shape_quality(cutter.points[simplices]) < DEGENERATE).any():
            raise InputError("some of its cells are degenerate")

    # A centre that cutting added takes its key from its cell, and so does each simplex.
    cell_map = grid.topology.index_map(dim)
    parent_keys = np.asarray(grid.topology.original_cell_index, dtype=np.int64)[parents]
    keys = np.asarray(grid.geometry.input_global_indices, dtype=np.int64)
    first_centre, centred = int(largest(comm, keys.max(initial=0))) + 1, simplices[:, 0] >= len(keys)
    keys = np.concatenate([keys, np.zeros(len(cutter.points) - len(keys), dtype=np.int64)])
    keys[simplices[centred, 0]] = first_centre + parent_keys[centred]
    vertices = Layout(comm, keys[simplices], keys[:0], int(largest(comm, keys.max(initial=0))) + 1)
    numbers, points = vertices.extended(vertices.ordinals), np.zeros((vertices.size, 3))
    points[vertices.index(keys[simplices])] = cutter.points[simplices]

    owned = parents < cell_map.size_local
    piece_keys = (_MOST_PIECES * parent_keys + np.arange(len(parents)) - np.searchsorted(parents, parents))[owned]
    order = np.argsort(piece_keys)
    simplices, parents = simplices[owned][order], parents[owned][order]
    cells = Layout(comm, piece_keys, piece_keys[:0], _MOST_PIECES * cell_map.size_global).directory

    groups, names = [], {number: name for name, number in mesh.groups.items()}
    for key, tags, tag_dim in (("cell_tags", mesh.cell_tags, dim), ("facet_tags", mesh.facet_tags, dim - 1)):
        if tags is None:
            continue
        if getattr(tags, "dim", None) != tag_dim:
            raise InputError(f"mesh.{key}: it must be MeshTags of dimension {tag_dim}")
        if tag_dim < dim and shape in ("prisms", "pyramids"):
            raise InputError(f"mesh.{key}: {shape} have two kinds of facet; use `where`, or give a .msh file")
        grid.topology.create_connectivity(tag_dim, dim)
        for number in np.unique(np.concatenate(comm.allgather(np.unique(tags.values)))).tolist():
            found = tags.find(number)
            if tag_dim == dim:
                members = cells.rows.start + np.flatnonzero(cells.collect(np.isin(parents, found).astype(np.int64)))
                size = int(total(comm, len(members)))
            else:
                nodes = dolfinx_mesh.entities_to_geometry(grid, tag_dim, found)
                if shape == "hexahedra":
                    nodes = cutter.halves(nodes[:, _SHAPES["quadrilateral"][1]]).reshape(-1, 3)
                rows = np.concatenate(comm.allgather(numbers[vertices.index(keys[nodes[:, :dim]])]))
                members = np.unique(np.sort(rows, axis=1), axis=0)
                size = len(members)
            groups.append(Group(names.get(number, str(number)), number, tag_dim, size, members))
    return MeshPart(
        points=vertices.directory.collect(points[: vertices.owned]),
        cells=cells.collect(numbers[vertices.index(keys[simplices])]),
        point_count=vertices.count,
        cell_count=cells.count,
        groups=groups,
        periodic=[],
        notes=[HIGHER_ORDER] if grid.geometry.dofmaps[0].shape[1] > len(corners) else [],
    )

"""Gets each rank its part of a user's mesh, and places the mesh in space."""

import hashlib
from pathlib import Path

import numpy as np
from dolfinx import mesh as dolfinx_mesh
from mpi4py import MPI

from lcfem.case.problem import Problem
from lcfem.case.schema import Mesh
from lcfem.case.values import about
from lcfem.compiled.cache import cache_folder
from lcfem.errors import InputError
from lcfem.geometry import converted
from lcfem.geometry.layout import Directory, Layout, block
from lcfem.geometry.meshdata import Group, MeshPart, shape_quality
from lcfem.parallel import bounds, largest, on_root, together, total

#: A Gmsh file of more bytes than this is converted once, and kept in the cache. Every rank parses a smaller one.
LARGE = 2_000_000


def mesh_part(comm: MPI.Comm, mesh: Mesh) -> MeshPart:
    if mesh.file is None:
        return _from_dolfinx(comm, mesh)

    def cut(whole: MeshPart) -> MeshPart:
        return whole.cut(block(comm, whole.point_count), block(comm, whole.cell_count))

    source = Path(mesh.file)
    with about("mesh.file"):
        path = on_root(comm, lambda: _converted_if_large(source))
        with together(comm):
            # Where the nodes of a cluster do not share the cache, their ranks parse the file.
            if path.suffix.lower() != ".xdmf" or (path != source and not path.exists()):
                return cut(converted.read_gmsh(source))
            with converted.opened(path) as whole:
                return cut(whole)


def _converted_if_large(source: Path) -> Path:
    if source.suffix.lower() == ".xdmf" or not source.is_file() or source.stat().st_size <= LARGE:
        return source
    with source.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()[:32]
    target = cache_folder("meshes") / f"{digest}-{converted.FORMAT}.xdmf"
    if not (target.exists() and target.with_suffix(".h5").exists()):
        converted.convert(source, target)
    return target


def _from_dolfinx(comm: MPI.Comm, mesh: Mesh) -> MeshPart:
    """Numbered as the mesh was when it was made, so that the result does not depend on its partition."""
    grid = mesh.dolfinx
    if not isinstance(grid, dolfinx_mesh.Mesh) or grid.topology.cell_name() not in ("triangle", "tetrahedron"):
        raise InputError("mesh.dolfinx: it must be a DOLFINx mesh of triangles or tetrahedra; for bricks, give x, y, z")
    if MPI.Comm.Compare(grid.comm, comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError("mesh.dolfinx: its communicator is not the simulation's")
    dim = grid.topology.dim
    owned = grid.topology.index_map(dim)
    corners = grid.geometry.dofmaps[0][:, : dim + 1]
    if total(comm, (shape_quality(grid.geometry.x[corners]) < 1e-12).sum()):
        raise InputError("mesh.dolfinx: some of its cells are degenerate")
    keys = np.asarray(grid.geometry.input_global_indices, dtype=np.int64)
    vertices = Layout(comm, keys[corners], keys[:0], int(largest(comm, keys.max(initial=0))) + 1)
    numbers, points = vertices.extended(vertices.ordinals), np.zeros((vertices.size, 3))
    points[vertices.index(keys[corners])] = grid.geometry.x[corners]
    cells = Directory(comm, np.asarray(grid.topology.original_cell_index)[: owned.size_local], owned.size_global)

    groups, names = [], {number: name for name, number in mesh.groups.items()}
    for key, tags, tag_dim in (("cell_tags", mesh.cell_tags, dim), ("facet_tags", mesh.facet_tags, dim - 1)):
        if tags is None:
            continue
        if getattr(tags, "dim", None) != tag_dim:
            raise InputError(f"mesh.{key}: it must be MeshTags of dimension {tag_dim}")
        grid.topology.create_connectivity(tag_dim, dim)
        for number in np.unique(np.concatenate(comm.allgather(np.unique(tags.values)))).tolist():
            found = tags.find(number)
            if tag_dim == dim:
                inside = np.isin(np.arange(owned.size_local), found).astype(np.int64)
                members = cells.rows.start + np.flatnonzero(cells.collect(inside))
                size = int(total(comm, len(members)))
            else:
                nodes = dolfinx_mesh.entities_to_geometry(grid, tag_dim, found)[:, :dim]
                rows = np.concatenate(comm.allgather(numbers[vertices.index(keys[nodes])]))
                members = np.unique(np.sort(rows, axis=1), axis=0)
                size = len(members)
            groups.append(Group(names.get(number, str(number)), number, tag_dim, size, members))
    return MeshPart(
        vertices.directory.collect(points[: vertices.owned]),
        cells.collect(numbers[vertices.index(keys[corners[: owned.size_local]])]),
        vertices.count,
        owned.size_global,
        groups,
        [],
        ["its cells are of second or higher order; only their corners are used"]
        * (grid.geometry.dofmaps[0].shape[1] > dim + 1),
    )


def placed_points(comm: MPI.Comm, problem: Problem, part: MeshPart) -> tuple[np.ndarray, tuple[int, ...]]:
    """This rank's points in metres, and the axes along which the mesh extends."""
    spans = np.ptp(bounds(comm, part.points), axis=0)
    axes = columns = tuple(k for k in range(3) if part.dim == 3 or k != 2 - spans[::-1].argmin())
    if part.dim == 2 and spans.min() > 1e-9 * spans.max():
        raise InputError("mesh: its triangles lie in no coordinate plane")
    if (named := problem.case.mesh.axes) is not None:
        if part.dim == 3:
            raise InputError("mesh.axes: it applies to a 2D mesh, and this one is 3D")
        axes = tuple("xyz".index(name) for name in named)
    size, real_material = spans.max() * (problem.scale or 1), problem.material.in_si
    if real_material and problem.scale is None and size > 0.05:
        raise InputError(
            f"mesh.scale: it is missing, so the mesh would be {size:.3g} m across. "
            'If it is drawn in micrometres, give scale = "1 um"; '
            "if it really is in metres, give scale = 1"
        )
    if real_material and size < 1e-9:
        raise InputError(
            f"mesh.scale: it makes the mesh {size:.3g} m across, less than a molecule; is it in metres already?"
        )
    points = np.zeros((len(part.points), 3))
    points[:, axes] = (problem.scale or 1) * part.points[:, columns]
    return points, axes

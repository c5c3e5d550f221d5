"""Gets each rank its part of a user's mesh, and places the mesh in space."""

import hashlib
from pathlib import Path

import numpy as np
from mpi4py import MPI

from lcfem.case.problem import Problem
from lcfem.case.schema import Mesh
from lcfem.case.values import about
from lcfem.errors import InputError
from lcfem.kernels.cache import cache_folder
from lcfem.mesh import converted
from lcfem.mesh.formats import check_gmsh_file
from lcfem.mesh.from_dolfinx import from_dolfinx
from lcfem.mesh.layout import block
from lcfem.mesh.meshdata import MeshPart
from lcfem.parallel import bounds, on_root, together

#: A Gmsh file of more bytes than this is converted once, and kept in the cache. Every rank parses a smaller one.
LARGE = 2_000_000
#: The source files on which the result of a conversion depends.
_CONVERTER = [
    Path(__file__).with_name(f"{name}.py")
    for name in ("gmsh", "gmsh_types", "cutting", "seams", "meshdata", "converted")
]


def mesh_part(comm: MPI.Comm, mesh: Mesh) -> MeshPart:
    """This rank's rows of the file or the DOLFINx mesh that `mesh` names."""
    if mesh.file is None:
        return from_dolfinx(comm, mesh)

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
    """The file to read: `source`, or its conversion in the cache."""
    if source.suffix.lower() == ".xdmf":
        return source
    check_gmsh_file(source)
    if source.stat().st_size <= LARGE:
        return source
    name = _cache_name(source)
    target = cache_folder("meshes") / name
    try:
        with converted.opened(target):
            return target
    except InputError:  # it is absent or damaged
        mesh = converted.read_gmsh(source)
    if _cache_name(source) != name:
        raise InputError(f"{source} changed while it was read; try again when it is complete")
    converted.write(mesh, target)
    return target


def _cache_name(source: Path) -> str:
    """From the file's content and from the code that converts it, so that a change in either is a new entry."""
    with source.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256")
    for module in _CONVERTER:
        digest.update(module.read_bytes())
    return f"{digest.hexdigest()[:32]}-{converted.FORMAT}.xdmf"


def placed_points(comm: MPI.Comm, problem: Problem, part: MeshPart) -> tuple[np.ndarray, tuple[int, ...]]:
    """This rank's points in metres, and the axes along which the mesh extends."""
    spans = np.ptp(bounds(comm, part.points), axis=0)
    axes = columns = tuple(k for k in range(3) if part.dim == 3 or k != 2 - spans[::-1].argmin())
    if part.dim == 2 and spans.min() > 1e-9 * spans.max():
        raise InputError("mesh: its 2D cells lie in no coordinate plane")
    if (named := problem.case.mesh.axes) is not None:
        if part.dim == 3:
            raise InputError("mesh.axes: it applies to a 2D mesh, and this one is 3D")
        axes = tuple("xyzr".index(name) % 3 for name in named)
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

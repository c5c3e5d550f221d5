"""A mesh converted to XDMF, of which each rank can read its own rows. docs/formats.md describes the file."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from html import unescape
from pathlib import Path
from uuid import uuid4

import h5py

from lcfem.case.text import decode, read_bytes
from lcfem.case.values import about
from lcfem.errors import InputError
from lcfem.mesh import xdmf
from lcfem.mesh.formats import check_gmsh_file, first_bytes
from lcfem.mesh.gmsh import parse
from lcfem.mesh.meshdata import Group, MeshPart, from_gmsh, oriented

FORMAT = 1
#: All that the HDF5 file holds.
_CONTENTS = {"points", "cells", "groups", "members", "periodic"}
#: No more of an XDMF file is read. Those that lcfem writes have under a thousand bytes.
_XDMF_BYTES = 100_000
#: An array that takes this many times its bytes on disk is not there, even if someone has compressed the file.
_MOST_COMPRESSION = 1000


def read_gmsh(path: Path) -> MeshPart:
    """The whole mesh in the Gmsh file `path`, cut into simplices."""
    check_gmsh_file(path)
    data = read_bytes(path)
    with about(str(path)):
        return from_gmsh(parse(data))


def convert(source: Path, target: Path) -> None:
    """Convert the Gmsh file `source` to the XDMF file `target` and the .h5 file beside it.

    Either may be there already only if its content shows that an earlier conversion wrote it.
    """
    for path, is_ours in ((target, _is_our_xdmf), (target.with_suffix(".h5"), _is_our_hdf5)):
        if path.is_symlink() or (path.exists() and not (path.is_file() and is_ours(path))):
            raise InputError(
                f"{path} is not as `lcfem convert` wrote it, so it is not replaced. Move it, or choose a name with -o"
            )
    write(read_gmsh(source), target)


def _is_our_xdmf(path: Path) -> bool:
    text = decode(first_bytes(path, _XDMF_BYTES))
    cells = re.search(r'Dimensions="(\d{1,18}) ([34])"[^<>]*>([^<>]+):/cells<', text)
    points = re.search(r'Dimensions="(\d{1,18}) 3"[^<>]*>[^<>]+:/points<', text)
    if not (cells and points):
        return False
    corners = int(cells[2])
    return text == _xdmf_text(unescape(cells[3]), xdmf.Shape(int(points[1]), int(cells[1]), corners - 1, corners))


def _is_our_hdf5(path: Path) -> bool:
    try:
        with h5py.File(path, "r", locking=False) as file:
            return "lcfem_mesh_format" in file.attrs and set(file) <= _CONTENTS
    except OSError:
        return False


def _xdmf_text(heavy_name: str, shape: xdmf.Shape) -> str:
    return xdmf.document(f'<Grid Name="mesh" GridType="Uniform">{xdmf.mesh(heavy_name, shape)}</Grid>')


def write(mesh: MeshPart, target: Path) -> None:
    """Write the whole `mesh` to `target` and the .h5 file beside it. The first appears only once both are whole."""
    heavy = target.with_suffix(".h5")
    partial = heavy.with_suffix(f".{uuid4().hex}.partial")
    try:
        with h5py.File(partial, "w") as file:
            file.attrs["lcfem_mesh_format"], file.attrs["notes"] = FORMAT, json.dumps(mesh.notes)
            file["groups"] = json.dumps([group[:4] for group in mesh.groups])
            file["points"], file["cells"] = mesh.points, oriented(mesh.points, mesh.cells)
            for name, arrays in (("members", [group.members for group in mesh.groups]), ("periodic", mesh.periodic)):
                holder = file.create_group(name)
                for k, array in enumerate(arrays):
                    holder[str(k)] = array
        partial.replace(heavy)
        shape = xdmf.Shape(mesh.point_count, mesh.cell_count, mesh.dim, mesh.dim + 1)
        partial.write_text(_xdmf_text(heavy.name, shape), encoding="utf-8")
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def heavy_file(path: Path) -> Path:
    """The .h5 file that an XDMF file names."""
    if not (match := re.search(r">([^<>]+):/points<", decode(first_bytes(path, _XDMF_BYTES)))):
        raise InputError(
            f"{path} was not written by `lcfem convert`. Give the .msh file, "
            "or read the mesh with DOLFINx and pass it as Mesh(dolfinx=...)"
        )
    return path.parent / unescape(match[1])


@contextmanager
def opened(path: Path) -> Iterator[MeshPart]:
    """The whole mesh, with its arrays left on disk."""
    heavy = heavy_file(path)
    try:
        if not heavy.is_file():
            raise OSError("there is no regular file of that name")
        with h5py.File(heavy, "r", locking=False) as file:
            if (found := file.attrs["lcfem_mesh_format"]) > FORMAT:
                raise InputError(f"{heavy} has mesh format {found}, from a later lcfem; this one reads up to {FORMAT}")
            groups = [Group._make([*row, file[f"members/{k}"]]) for k, row in enumerate(json.loads(file["groups"][()]))]
            points, cells, notes = file["points"], file["cells"], json.loads(file.attrs["notes"])
            periodic = list(file["periodic"].values())
            announced = sum(array.nbytes for array in (points, cells, *periodic, *(group.members for group in groups)))
            if announced > _MOST_COMPRESSION * heavy.stat().st_size:
                raise OSError(f"it announces arrays of {announced:,} bytes, which it cannot hold")
            yield MeshPart(points, cells, len(points), len(cells), groups, periodic, notes)
    except (OSError, KeyError, json.JSONDecodeError) as error:
        raise InputError(f"{heavy} is missing or damaged; convert the mesh again ({error})") from None

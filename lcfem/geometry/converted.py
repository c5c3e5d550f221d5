"""A mesh converted to XDMF, of which each rank can read its own rows. docs/formats.md describes the file."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from html import unescape
from pathlib import Path

import h5py

from lcfem import xdmf
from lcfem.case.text import read_bytes, read_text
from lcfem.errors import InputError
from lcfem.geometry.gmsh import parse
from lcfem.geometry.meshdata import Group, MeshPart, from_gmsh

FORMAT = 1


def read_gmsh(path: Path) -> MeshPart:
    data = read_bytes(path)
    try:
        return from_gmsh(parse(data))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def convert(source: Path, target: Path) -> None:
    """Write `target` and the .h5 file beside it. The first appears only once both are whole."""
    mesh, heavy = read_gmsh(source), target.with_suffix(".h5")
    partial = heavy.with_suffix(f".{os.getpid()}.partial")
    try:
        with h5py.File(partial, "w") as file:
            file.attrs["lcfem_mesh_format"], file.attrs["notes"] = FORMAT, json.dumps(mesh.notes)
            file["groups"] = json.dumps([group[:4] for group in mesh.groups])
            file["points"], file["cells"] = mesh.points, mesh.cells
            for name, arrays in (("members", [group.members for group in mesh.groups]), ("periodic", mesh.periodic)):
                holder = file.create_group(name)
                for k, array in enumerate(arrays):
                    holder[str(k)] = array
        partial.replace(heavy)
        grid = xdmf.mesh(heavy.name, xdmf.Shape(mesh.point_count, mesh.cell_count, mesh.dim, mesh.dim + 1))
        partial.write_text(xdmf.document(f'<Grid Name="mesh" GridType="Uniform">{grid}</Grid>'), encoding="utf-8")
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def heavy_file(path: Path) -> Path:
    """The .h5 file that an XDMF file names."""
    if not (match := re.search(r">([^<>]+):/points<", read_text(path))):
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
        with h5py.File(heavy, "r", locking=False) as file:
            if (found := file.attrs["lcfem_mesh_format"]) > FORMAT:
                raise InputError(f"{heavy} has mesh format {found}, from a later lcfem; this one reads up to {FORMAT}")
            groups = [Group._make([*row, file[f"members/{k}"]]) for k, row in enumerate(json.loads(file["groups"][()]))]
            points, cells, notes = file["points"], file["cells"], json.loads(file.attrs["notes"])
            yield MeshPart(points, cells, len(points), len(cells), groups, list(file["periodic"].values()), notes)
    except (OSError, KeyError) as error:
        raise InputError(f"{heavy} is missing or damaged; convert the mesh again ({error})") from None

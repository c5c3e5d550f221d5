"""What can be told of a mesh file before it is read: whether it is a file, its size, and which program wrote it."""

import re
import stat
from pathlib import Path

from lcfem.case.text import decode
from lcfem.errors import InputError

#: The most bytes that a Gmsh file may have.
LARGEST_FILE = 4 * 10**9
#: A format shows within this many bytes of the start.
HEAD = 4096

_EXPORT = "lcfem reads Gmsh's .msh files; export or convert it to Gmsh's format 4.1 or 2.2"
_OPEN = "Open it in Gmsh, and save it as a .msh file of format 4.1"
_MESH = "Mesh it in Gmsh, and save it as a .msh file of format 4.1"

#: Files that are not Gmsh meshes, as: a pattern for their first bytes, what they are, and what to do.
_BY_BYTES = [
    (rb"\x1f\x8b|PK\x03\x04|BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd", "a compressed file", "Unpack it first"),
    (rb"\x89HDF", "an HDF5 file (MED, CGNS, Fluent, or the arrays of an XDMF file)", _EXPORT),
    (rb"CDF[\x01\x02\x05]", "an Exodus (NetCDF) mesh", _EXPORT),
]
#: The same, with a pattern that is searched in the first lines.
_BY_TEXT = [
    (r"\A\s*\Z", "blank", "Save the mesh again"),
    (r"\Aversion https://git-lfs", "a Git LFS pointer", "Fetch the mesh with git lfs pull"),
    (r"\A\s*\$(NOD|NOE)\b", "in Gmsh's format 1", _OPEN),
    (r'(?i)^[ \t]*MESH[ \t]+("[^"\n]*"[ \t]*|\S+[ \t]+)?dimension\b', "a GiD mesh", _EXPORT),
    (r'\A\s*\(\d+\s*["(\w]', "an ANSYS Fluent mesh", _EXPORT),
    (r"^[ \t]*MeshVersionFormatted", "a Medit mesh", _OPEN),
    (r"\A# vtk DataFile", "a VTK file", _OPEN),
    (r"<VTKFile", "a VTK XML file", _EXPORT),
    (r"<Xdmf", "an XDMF file", "If `lcfem convert` wrote it, its name must end in .xdmf"),
    (r"<dolfin", "a DOLFIN XML mesh", _EXPORT),
    (r"GAMBIT NEUTRAL FILE", "a Gambit mesh", _EXPORT),
    (r"Created by COMSOL|^# Major & minor version", "a COMSOL mesh", "Export it as Nastran, which Gmsh can open"),
    (r"\A\s*mesh3d\b", "a Netgen mesh", _EXPORT),
    (r"\AMFEM ", "an MFEM mesh", _EXPORT),
    (r"^FoamFile", "an OpenFOAM file", _EXPORT),
    (r"^NDIME[ \t]*=", "an SU2 mesh", _EXPORT),
    (r"(?i)^\*(heading|node)\b", "an Abaqus or LS-DYNA mesh", _EXPORT),
    (r"^(BEGIN BULK|GRID[*, ])", "a Nastran mesh", _OPEN),
    (r"\A\s*-1[ \t]*\n[ \t]*\d+[ \t]*\n", "an I-DEAS universal (UNV) mesh", _OPEN),
    (r"\A(solid\b|ply\n|OFF\n)", "a surface in the STL, PLY or OFF format", _MESH),
    (r"\AISO-10303|CASCADE Topology", "a STEP or BREP geometry", _MESH),
    (r"\A\s*\d+[ \t]+\d+[ \t]+\d+[ \t]*\n[ \t]*[-+.\d]", "a table of numbers, such as a FreeFEM mesh", _EXPORT),
    (
        r"\b(Point|Rectangle|Box|Disk|Cylinder|Sphere|SetFactory)[ \t]*\(|^(Merge|Include)\b",
        "a Gmsh script",
        "Make the mesh with: gmsh -3 NAME.geo (or -2)",
    ),
]


def first_bytes(path: Path, count: int = HEAD) -> bytes:
    """Up to `count` bytes from the start of `path`. A pipe or a device is refused unopened, as it might never end."""
    try:
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "a pipe, a socket or a device"
            raise InputError(f"cannot read {path}: it is {kind}, and a mesh must be a regular file")
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def check_gmsh_file(path: Path) -> None:
    """Refuse `path` unless it starts as a Gmsh mesh does and is within the size limit. Only its start is read."""
    head = first_bytes(path)
    if b"$MeshFormat" not in head and "$MeshFormat" not in decode(head):
        raise InputError(f"{path}: {_what_else(head)}")
    if (size := path.stat().st_size) > LARGEST_FILE:
        raise InputError(
            f"{path}: it has {size / 1e9:.3g} GB, and the limit for a Gmsh file is {LARGEST_FILE / 1e9:g} GB. "
            "A binary file of first order is the smallest"
        )


def _what_else(head: bytes) -> str:
    text = decode(head)
    found = [(name, advice) for start, name, advice in _BY_BYTES if re.match(start, head)]
    found += [(name, advice) for pattern, name, advice in _BY_TEXT if re.search(pattern, text, re.MULTILINE)]
    if not found:
        return f"it is not a Gmsh mesh, which starts with $MeshFormat. {_EXPORT}"
    name, advice = found[0]
    return f"it is not a Gmsh mesh that lcfem can read: it is {name}. {advice}"

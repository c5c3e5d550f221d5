"""Mesh files that are refused, and the files that a conversion may replace or reuse."""

import gzip
import os
import struct

import h5py
import pytest

import lcfem
from lcfem.mesh import converted, formats, sources

HEADER = "$MeshFormat\n{} 8\n$EndMeshFormat\n"
NODES = "$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes\n"
ELEMENTS = "$Elements\n2\n1 2 0 1 2 3\n2 2 0 1 3 4\n$EndElements\n"
SQUARE = HEADER.format("2.2 0") + NODES + ELEMENTS


def check(path):
    return lcfem.check(lcfem.Case(mesh={"file": str(path)}, material={"k": 1}, initial={"tilt": 0}))


FOREIGN = [
    ("GiD", "MESH dimension 3 ElemType Tetrahedra Nnode 4\nCoordinates\n1 0 0 0\n"),
    ("GiD", '# encoding utf-8\r\nmesh "the cell" Dimension 2 ElemType Triangle Nnode 3\r\n'.encode("utf-16")),
    ("Fluent", '(0 "GAMBIT to Fluent File")\n(2 3)\n'),
    ("Fluent", "(2 2)\n(10 (0 1 4 0 2))\n"),
    ("FreeFEM", "4 2 4\n0 0 1\n1 0 1\n"),
    ("Medit", "MeshVersionFormatted 2\nDimension 3\n"),
    ("Abaqus", "*Heading\n cell\n*NODE\n1, 0, 0, 0\n"),
    ("Nastran", "$ a cell\nGRID    1       0       0.0     0.0     0.0\n"),
    ("VTK", "# vtk DataFile Version 2.0\n"),
    ("UNV", "    -1\n  2411\n"),
    ("STL", "solid cell\nfacet normal 0 0 1\n"),
    ("format 1", "$NOD\n4\n"),
    ("Git LFS", "version https://git-lfs.example/spec/v1\n"),
    ("compressed", gzip.compress(SQUARE.encode())),
    ("script.*gmsh -3", 'SetFactory("OpenCASCADE");\n'),
    ("blank", ""),
]


@pytest.mark.parametrize(("name", "content"), FOREIGN, ids=[name for name, _ in FOREIGN])
def test_foreign_files_are_named(name, content, tmp_path):
    (tmp_path / "cell.msh").write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(lcfem.InputError, match=f"cell.msh: .*: it is .*{name}") as refusal:
        check(tmp_path / "cell.msh")
    assert (".geo" in str(refusal.value)) == ("script" in name)


def binary_run(count):
    """Format 2.2 with one triangle, in a run that announces `count`."""
    nodes = b"".join(struct.pack("<i3d", k + 1, k % 2, k // 2, 0) for k in range(3))
    elements = struct.pack("<7i", 2, count, 0, 1, 1, 2, 3)
    header = b"$MeshFormat\n2.2 1 8\n\1\0\0\0\n$EndMeshFormat\n"
    return header + b"$Nodes\n3\n" + nodes + b"\n$EndNodes\n$Elements\n1\n" + elements + b"\n$EndElements\n"


COUNTS = [
    (SQUARE.replace("$Nodes\n4", f"$Nodes\n{10**12}"), "announces 1,000,000,000,000 nodes"),
    (SQUARE.replace("$Nodes\n4", f"$Nodes\n{10**12}").replace("Nodes", "ParametricNodes"), "announces 1,000,"),
    (SQUARE.replace("$Elements\n2", f"$Elements\n{10**12}"), "announces 1,000,000,000,000 elements"),
    (SQUARE.replace("$Elements\n2", "$Elements\n1"), "more elements than it announces"),
    (SQUARE.replace("1 2 0 1", "1 2 -6 1"), "damaged"),
    (SQUARE + ELEMENTS, r"more than one section \$Elements"),
    (HEADER.format("4.1 0") + f"$Nodes\n1 {10**12} 1 1\n0 1 0 1\n1\n0 0 0\n$EndNodes\n", "announces 1,000,"),
    (HEADER.format("4.1 0") + f"$Nodes\n1 1 1 1\n0 1 0 {10**12}\n1\n0 0 0\n$EndNodes\n", "announces 1,000,"),
    (binary_run(2**31 - 1), "fewer elements than it announces"),
]


@pytest.mark.parametrize(("content", "message"), COUNTS, ids=range(len(COUNTS)))
def test_counts_that_the_file_does_not_hold(content, message, tmp_path):
    (tmp_path / "cell.msh").write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(lcfem.InputError, match=message):
        check(tmp_path / "cell.msh")


def test_file_over_the_limit(tmp_path):
    (tmp_path / "cell.msh").write_text(SQUARE)
    os.truncate(tmp_path / "cell.msh", formats.LARGEST_FILE + 1)  # a hole, which takes no space
    with pytest.raises(lcfem.InputError, match="limit for a Gmsh file is 4 GB"):
        check(tmp_path / "cell.msh")


@pytest.mark.parametrize("name", ["pipe.msh", "pipe.xdmf"])
def test_pipe_is_not_opened(name, tmp_path, cli):
    os.mkfifo(tmp_path / name)
    with pytest.raises(lcfem.InputError, match="a pipe"):
        check(tmp_path / name)
    status, said = cli("convert", name, "-o", "out.xdmf")
    assert status
    assert "a pipe" in said


@pytest.fixture
def square(tmp_path, cli):
    """square.msh, converted in the working folder."""
    (tmp_path / "square.msh").write_text(SQUARE)
    assert cli("convert", "square.msh")[0] == 0
    return tmp_path / "square.msh"


def test_converted_file_with_arrays_that_it_cannot_hold(square):
    with h5py.File(square.with_suffix(".h5"), "r+") as file:
        del file["cells"]
        file.create_dataset("cells", (10**12, 3), "i8", chunks=(10, 3))
    with pytest.raises(lcfem.InputError, match="cannot hold"):
        check(square.with_suffix(".xdmf"))


def test_conversion_replaces_its_own_files(square, cli):
    square.write_text(SQUARE.replace("2 1 0 0", "2 3 0 0"))
    assert cli("convert", square, "--overwrite")[0] == 0
    assert "x = 0 to 3," in check(square.with_suffix(".xdmf"))


def add_array(path, mode):
    with h5py.File(path, mode) as file:
        file["measured"] = [1, 2]


def link_elsewhere(path):
    path.unlink()
    path.symlink_to("elsewhere")


@pytest.mark.parametrize(
    ("suffix", "change"),
    [
        (".xdmf", lambda path: path.write_text("<Xdmf><DataItem>square.h5:/points</DataItem></Xdmf>")),
        (".xdmf", lambda path: path.write_text(path.read_text() + "<!-- my notes -->")),
        (".xdmf", link_elsewhere),
        (".h5", lambda path: path.write_text("my notes")),
        (".h5", lambda path: add_array(path, "w")),
        (".h5", lambda path: add_array(path, "r+")),
    ],
)
def test_conversion_keeps_files_that_it_did_not_write(suffix, change, square, cli):
    def contents():
        return {path: path.is_symlink() or path.read_bytes() for path in square.parent.iterdir()}

    change(square.with_suffix(suffix))
    square.write_text(SQUARE.replace("2 1 0 0", "2 3 0 0"))
    before = contents()
    status, said = cli("convert", square, "--overwrite")
    assert status
    assert f"square{suffix} is not as `lcfem convert` wrote it" in said
    assert contents() == before


def test_cache_follows_the_file_and_the_converter_and_mends_itself(tmp_path, monkeypatch):
    file, cache = tmp_path / "square.msh", tmp_path / "cache"
    cache.mkdir()
    monkeypatch.setattr(sources, "LARGE", 0)
    monkeypatch.setattr(sources, "cache_folder", lambda _: cache)
    file.write_text(SQUARE)
    before = file.stat()
    assert "x = 0 to 1," in check(file)

    file.write_text(SQUARE.replace("2 1 0 0", "2 3 0 0"))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "x = 0 to 3," in check(file)

    for path in cache.glob("*.h5"):
        os.truncate(path, 100)
    assert "x = 0 to 3," in check(file)

    (tmp_path / "later.py").write_text("# a later version")
    monkeypatch.setattr(sources, "_CONVERTER", [*sources._CONVERTER[1:], tmp_path / "later.py"])
    check(file)
    assert len(list(cache.glob(f"*-{converted.FORMAT}.xdmf"))) == 3

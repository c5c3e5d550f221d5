"""Mesh files: how they are read, and that they give the box grid's answers."""

import re

import meshes
import numpy as np
import pytest
from cells import EPS0, approx, assert_same, demo, finished, paper, relative_defect
from dolfinx import mesh as dolfinx_mesh
from mpi4py import MPI

import lcfem
from lcfem.mesh import sources


def twisted(mesh, keys=None):
    named = {"anchoring.bottom.on": "lower plate", "electrodes.common.on": 11, "electrodes.pixel.on": "upper plate"}
    short = {"mesh": mesh, "probes.mid.x": "0.1 um", "time.end": "0.5 ms", "optics.wavelength": "400 nm"}
    return demo("twisted-nematic-switching", named | short | (keys or {}))


def strip(folder, size=0.1, script="", plane="xy", surface=True, **options):
    text = meshes.rectangle(0, 0.3, 0, 1, size, True, plane, surface) + script
    return {"file": meshes.write(folder / "strip.msh", text, **options), "scale": "1 um"} | (
        {"axes": "xz"} if plane == "xy" else {}
    )


def test_papers_experiment_converges_to_the_box_grid(tmp_path):
    keys = {"time.end": 0.06, "time.steps": 40, "solver.tolerance": 1e-8}
    coarse, fine = (finished(paper(keys, cells))[1]["kinetic_energy"][-1] for cells in (48, 96))
    errors = []
    for size in (1 / 12, 1 / 24, 1 / 48):
        file = meshes.write(tmp_path / "square.msh", meshes.rectangle(-0.5, 0.5, -0.5, 0.5, size))
        rows = finished(paper(keys | {"mesh": {"file": file}}))[1]
        assert rows["norm_defect"].max() < 1e-12
        assert relative_defect(rows) < 1e-8
        errors.append(abs(rows["kinetic_energy"][-1] / (fine + (fine - coarse) / 3) - 1))
    assert errors[2] < 2e-3
    assert 8 < errors[0] / errors[2] < 40


def test_switching_cell_converges_to_the_box_grid(tmp_path):
    exact = finished(demo("twisted-nematic-switching", {"time.end": "0.5 ms", "optics.wavelength": "400 nm"}))[1]
    coarse, fine = (finished(twisted(strip(tmp_path, size)))[1] for size in (0.08, 0.02))
    assert relative_defect(fine) < 1e-7
    for name, allowed in (("mid_tilt", 0.05), ("transmission", 1e-3)):
        errors = [abs(rows[name][-1] - exact[name][-1]) for rows in (coarse, fine)]
        assert errors[1] < allowed
        assert errors[0] > 8 * errors[1]


def renumbered(mesh):
    """Gaps in the node numbers of a 2.2 file, and a node that nothing uses."""
    with open(mesh["file"]) as file:  # noqa: PTH123
        head, nodes, elements, periodic = re.split(r"(?=\$Nodes|\$Elements|\$Periodic)", file.read())
    nodes = re.sub(r"(?m)^(\d+) ", r"\g<1>0 ", nodes)
    nodes = re.sub(r"Nodes\n(\d+)\n", lambda count: f"Nodes\n{int(count[1]) + 1}\n7 9 9 9\n", nodes)
    rows = [line.split() for line in elements.splitlines()]
    elements = "".join(" ".join(row[:5] + [f"{node}0" for node in row[5:]]) + "\n" for row in rows)
    with open(mesh["file"], "w", newline="\r\n") as file:  # noqa: PTH123
        file.write(head + nodes + elements + re.sub(r"(?m)^(\d+) (\d+)$", r"\g<1>0 \g<2>0", periodic))
    return mesh


SAVED = {
    "4.1 binary": {"Binary": 1},
    "2.2 text": {"MshFileVersion": 2.2},
    "2.2 binary": {"MshFileVersion": 2.2, "Binary": 1},
    "2.2 with a surface in two groups": {"MshFileVersion": 2.2, "script": 'Physical Surface("again") = {1};'},
    "all elements": {"SaveAll": 1, "script": "Point(99) = {5, 5, 0};"},
    "no physical surface": {"SaveAll": 1, "surface": False},
    "parametric": {"SaveParametric": 1},
    "parametric 2.2 text": {"SaveParametric": 1, "MshFileVersion": 2.2},
    "parametric 2.2 binary": {"SaveParametric": 1, "MshFileVersion": 2.2, "Binary": 1},
    "second order": {"ElementOrder": 2},
    "second order 2.2 binary": {"ElementOrder": 2, "MshFileVersion": 2.2, "Binary": 1},
    "renumbered": {"MshFileVersion": 2.2},
}


@pytest.mark.parametrize("way", SAVED)
def test_files_as_people_save_them(way, tmp_path, caplog):
    one_step = {"time": {"end": "0.1 ms", "steps": 1}}
    plain = finished(twisted(strip(tmp_path), one_step))[1]
    mesh = strip(tmp_path, **SAVED[way])
    rows = finished(twisted(renumbered(mesh) if way == "renumbered" else mesh, one_step))[1]
    for name in ("mid_tilt", "elastic_energy", "pixel_charge", "transmission"):
        np.testing.assert_allclose(rows[name], plain[name], rtol=1e-7)
    assert ("only their corners" in caplog.text) == ("second order" in way)


def test_file_lying_in_the_xz_plane(tmp_path):
    drawn, lying = (finished(twisted(strip(tmp_path, 0.05, plane=plane)))[1] for plane in ("xy", "xz"))
    assert lying["mid_tilt"][-1] == approx(drawn["mid_tilt"][-1], abs=0.05)


def sandwich(folder, keys=None, **options):
    volumes = options.pop("volumes", True)
    file = meshes.write(folder / "sandwich.msh", meshes.sandwich(0.3, volumes), 3, **options)
    glass = {"permittivity": 4} | ({"on": "glass"} if volumes else {"where": "z < 0"})
    electrodes = {
        "base": {"on": "base", "voltage": 0},
        "buried": {"on": "buried", "voltage": 1},
        "top": {"on": "top", "voltage": 3},
    }
    case = lcfem.Case(
        mesh={"file": file, "scale": 1e-6},
        material={"name": "5CB"},
        initial={"tilt": 30, "twist": 40},
        dielectrics={"glass": glass},
        electrodes=electrodes,
        anchoring={"plates": {"on": ["buried", "top"], "tilt": 30, "twist": 40}},
        optics={"wavelength": "500 nm"},
    )
    return lcfem.with_overrides(case, keys or {})


@pytest.mark.parametrize(
    "options", [{}, {"MshFileVersion": 2.2, "Binary": 1}, {"volumes": False, "SaveAll": 1}], ids=str
)
def test_periodic_tetrahedra_with_an_interior_electrode(options, tmp_path):
    """Only a periodic mesh gives the infinite cell's charge: insulating sides would bend the field."""
    row = lcfem.Simulation(sandwich(tmp_path, **options)).diagnostics()
    assert row["top_charge"] == approx(1e-6 * EPS0 * (7 + 11.5 / 4) * 2, rel=1e-9)
    assert row["base_charge"] == approx(-1e-6 * EPS0 * 4 / 0.5, rel=1e-9)
    index = 1 / np.sqrt(0.75 / 1.7141**2 + 0.25 / 1.5355**2)
    assert row["transmission"] == approx((np.sin(np.radians(80)) * np.sin(2 * np.pi * (index - 1.5355))) ** 2, rel=1e-9)


def test_degenerate_anchoring_follows_a_curved_wall(tmp_path):
    case = lcfem.Case(
        mesh={"file": meshes.write(tmp_path / "ring.msh", meshes.annulus(1, 2, 0.15))},
        material={"k": 1},
        initial={"director": ["-y + 0.3*x", "x + 0.3*y", 0]},
        anchoring={
            "inner": {"on": "inner", "type": "degenerate"},
            "outer": {"on": "outer", "direction": ["-y", "x", 0]},
        },
        probes={"wall": {"x": 0.708, "y": 0.708}},
    )
    row = lcfem.Simulation(case).relax()
    assert (row["wall_tilt"], row["wall_twist"]) == approx((0, 135), abs=0.1)
    assert row["elastic_energy"] == approx(np.pi * np.log(2), rel=5e-3)


def test_threshold_and_sweep_on_a_mesh(tmp_path):
    flat = {"initial": {"twist": 0}, "anchoring": {"plates": {"on": "rubbed", "twist": 0}}}
    case = twisted(strip(tmp_path, 0.03), flat | {"electrodes.pixel.voltage": 0})
    found = lcfem.threshold(case, "electrodes.pixel.voltage", 0.6, 1, tmp_path / "a").summary["threshold"]
    assert found == approx(0.77522, rel=3e-3)
    rows = lcfem.sweep(case, "electrodes.pixel.voltage", [0.7, 1], tmp_path / "b").sweep
    assert np.abs(rows["mid_tilt"]) == approx([0, 37.943], abs=0.2)


def test_large_mesh_is_converted_once(tmp_path, monkeypatch, cli):
    mesh, short = strip(tmp_path), {"time": {"end": "0.1 ms", "steps": 2}}
    plain = lcfem.run(twisted(mesh, short), tmp_path / "plain")
    assert cli("convert", mesh["file"])[0] == 0
    assert_same(plain, lcfem.run(twisted(mesh | {"file": str(tmp_path / "strip.xdmf")}, short), tmp_path / "converted"))
    monkeypatch.setattr(sources, "LARGE", 0)
    monkeypatch.setattr(sources, "cache_folder", lambda _: tmp_path)
    lcfem.check(twisted(mesh))
    monkeypatch.delattr(sources.converted, "read_gmsh")
    assert_same(plain, lcfem.run(twisted(mesh, short), tmp_path / "cached"))


def test_dolfinx_mesh_with_its_tags():
    grid = dolfinx_mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
    facets = [dolfinx_mesh.locate_entities(grid, 1, lambda x, side=side: np.isclose(x[0], side)) for side in (0, 1)]
    order = np.argsort(np.concatenate(facets))
    facet_tags = dolfinx_mesh.meshtags(grid, 1, np.concatenate(facets)[order], np.repeat([1, 2], 4)[order])
    cell_tags = dolfinx_mesh.meshtags(grid, 2, dolfinx_mesh.locate_entities(grid, 2, lambda x: x[0] < 0.26), 7)
    case = lcfem.Case(
        mesh=lcfem.Mesh(dolfinx=grid, facet_tags=facet_tags, cell_tags=cell_tags, groups={"left": 1}),
        material=lcfem.Material(k=1, eps1=1, eps2=1),
        initial=lcfem.Initial(director=[1, 0, 0]),
        dielectrics={"layer": lcfem.Dielectric(on=7, permittivity=5)},
        electrodes={"a": lcfem.Electrode(on="left", voltage=0), "b": lcfem.Electrode(on=2, voltage=lambda x: x)},
    )
    assert lcfem.Simulation(case).diagnostics()["b_charge"] == approx(1 / (0.25 / 5 + 0.75 / 2))


def test_check_lists_groups_extent_and_quality(tmp_path):
    report = lcfem.check(twisted(strip(tmp_path)))
    assert "'lower plate' (number 11): curve, 3 elements" in report
    assert "x = 0 to 300 nm, z = 0 to 1 µm" in report
    assert 0.5 < float(re.search(r"worst ([\d.]+)", report)[1]) <= 1


@pytest.mark.parametrize(
    ("options", "keys", "message"),
    [
        (
            {},
            {"anchoring.top.on": "uper plate"},
            "anchoring.top.on: .*did you mean 'upper plate'.*lower plate, upper plate, rubbed",
        ),
        ({}, {"anchoring.top.on": "liquid"}, "has dimension 2"),
        ({}, {"mesh.scale": None}, "mesh.scale: it is missing"),
        ({}, {"mesh.scale": "1e-6 um"}, "mesh.scale: .*less than a molecule"),
        ({"surface": False}, {}, "no triangles or tetrahedra"),
        ({"SaveAll": 1, "MshFileVersion": 2.2}, {}, "is empty.*2.2"),
        ({"MshFileVersion": 4.0}, {}, "format 4"),
    ],
)
def test_what_cannot_work_names_its_cause(options, keys, message, tmp_path):
    with pytest.raises(lcfem.InputError, match=message):
        lcfem.check(twisted(strip(tmp_path, **options), keys))


NODES = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n5\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n5 2 0 0\n$EndNodes\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            NODES + "$Elements\n2\n1 3 0 1 2 4 3\n2 2 0 2 5 3\n$EndElements\n",
            r"1 of its quadrilaterals are .*tangled.*\(0.5, 0.5, 0\)",
        ),
        (
            NODES + "$Elements\n2\n1 2 0 1 2 3\n2 2 0 1 2 5\n$EndElements\n",
            r"1 of its cells are degenerate.*\(1, 0, 0\)",
        ),
        (NODES + "$Elements\n1\n1 2 0 1 2 9\n$EndElements\n", "node 9"),
        (NODES + "$Elements\n2\n1 2 0 1 2 3\n$EndElements\n", "damaged"),
        (NODES[:-15], "cut short"),
        ("Point(1) = {0, 0, 0};", "not a Gmsh mesh"),
    ],
)
def test_faulty_files(text, message, tmp_path):
    (tmp_path / "bad.msh").write_text(text)
    with pytest.raises(lcfem.InputError, match=f"mesh.file: .*bad.msh: .*{message}"):
        lcfem.check(twisted({"file": str(tmp_path / "bad.msh")}))


def test_volume_left_out_of_the_groups(tmp_path):
    with pytest.raises(lcfem.InputError, match="Physical Volume or save all"):
        lcfem.check(sandwich(tmp_path, volumes=False))

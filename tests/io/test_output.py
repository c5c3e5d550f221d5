"""The output folder, and the analysis of a loaded result."""

import csv

import numpy as np
import pytest
import pyvista
from cells import GAMMA, GAP, K11, VOLTAGE, approx, demo, paper, slab
from PIL import Image

import lcfem
from lcfem.measures.switching import switching_times

FIELDS = {"director", "angular_momentum", "potential", "electric_field", "region"}


@pytest.mark.parametrize("axes", ["z", "xz", "xyz", "triangles"])
def test_pyvista_reads_one_dataset_with_every_field_at_every_time(axes, tmp_path):
    if axes == "triangles":
        case = demo(
            "protrusion",
            {
                "mesh.accuracy": None,
                "time": {"end": "0.1 s", "steps": 2, "scheme": "bdf"},
                "output.every": 0.05,
                VOLTAGE: 1,
            },
        )
        size = 56e-12
    else:
        case, size = paper({"electrodes.frame.voltage": "3*z", "material.eps2": 0}, 4, axes), 1
    result = lcfem.run(case, tmp_path)
    reader = pyvista.get_reader(tmp_path / "fields.xdmf")
    assert reader.time_values == approx([0, 0.05, 0.1])
    for index, time in enumerate(reader.time_values):
        reader.set_active_time_value(time)
        grid, ours = reader.read(), result.snapshot(index)
        assert isinstance(grid, pyvista.UnstructuredGrid)
        assert set(grid.array_names) == FIELDS
        for name in FIELDS:
            np.testing.assert_array_equal(grid[name], ours.to_pyvista()[name])
    sizes = grid.compute_cell_sizes()
    assert (sizes["Length"] + sizes["Area"] + sizes["Volume"]).sum() == approx(size)
    if axes != "triangles":
        np.testing.assert_allclose(grid["potential"], 3 * grid.points[:, 2], atol=1e-10)
        np.testing.assert_allclose(grid["electric_field"] - (0, 0, -3), 0, atol=1e-9)


def test_rows_have_full_precision_and_the_summary_its_keys(tmp_path):
    result, simulation = lcfem.run(paper(), tmp_path), lcfem.Simulation(paper())
    assert {name: column[1] for name, column in result.diagnostics.items()} == simulation.step()
    assert result.diagnostics["step"].tolist() == list(range(21))
    assert (result.summary["status"], result.summary["ranks"]) == ("completed", 1)
    assert result.summary["versions"]["lcfem"] == lcfem.__version__


def test_names_stay_text(tmp_path):
    names = ['a,"b" <&> ../ü $x$', "=1+1"]
    case = slab({"probes": {name: {"z": 1e-6} for name in names}, "time": {"end": 1e-3, "steps": 2}})
    result = lcfem.run(case, tmp_path / "a & <b>")
    with (result.folder / "diagnostics.csv").open(encoding="utf-8", newline="") as file:
        assert {f"{names[0]}_tilt", "'=1+1_tilt"} <= set(next(csv.reader(file)))
    resumed = lcfem.resume(result.folder, {"time.end": 2e-3})
    assert all(np.isfinite(resumed.diagnostics[f"{name}_potential"]).all() for name in names)
    assert list(resumed.case.probes) == names
    assert {path.parent for path in resumed.plot()} == {result.folder / "plots"}


def test_rise_and_fall_times(tmp_path):
    """A small tilt below threshold decays as an exponential, whose 10-90 % time is ln 9 time constants."""
    drive = {"times": [0, 0.6], "values": [0.5, 0], "interpolation": "step"}
    keys = {"initial.tilt": 0.5, "anchoring.plates.tilt": 0.5, VOLTAGE: drive, "time.end": 1}
    summary, free = lcfem.run(slab(keys), tmp_path).summary, np.log(9) * GAMMA * GAP**2 / np.pi**2 / K11
    assert summary["fall_time"] == approx(free, rel=0.02)
    assert summary["rise_time"] == approx(free / (1 - (0.5 / 0.77522) ** 2), rel=0.02)


@pytest.mark.parametrize(
    "drive",
    [lambda t: np.sin(2e2 * np.pi * t) * (t < 0.5), lambda t: 1.0 * (t < 0.5) - 1.0 * (t > 1.5)],
    ids=["sine burst", "opposite pulses"],
)
def test_phases_of_an_alternating_drive(drive):
    time = np.linspace(0, 2, 20001)
    tilt = np.where(time < 0.5, 1 - np.exp(-time / 0.02), np.exp(-(time - 0.5).clip(0) / 0.05))
    found = switching_times({"time": time, "a_voltage": drive(time), "b_voltage": 0 * time, "mid_tilt": tilt})
    assert [found["rise_time"], found["fall_time"]] == approx(np.log(9) * np.array([0.02, 0.05]), rel=1e-3)


@pytest.fixture(scope="module")
def wedge(tmp_path_factory):
    """A wave plate on glass, on a graded grid, whose axis turns along x and tips along y."""
    case = lcfem.Case(
        mesh={
            "x": {"edges": [0, "2 um", "9 um"], "cells": [4, 5]},
            "y": {"edges": [0, "4 um"], "cells": 4},
            "z": {"edges": ["-1 um", 0, "2 um"], "cells": [1, 3]},
        },
        material={"name": "E7"},
        dielectrics={"glass": {"where": "z < 0", "permittivity": 4}},
        initial={"twist": "10 * x / um", "tilt": "10 * y / um"},
        optics={"wavelength": "600 nm"},
        time={"end": 1e-9, "steps": 1},
    )
    return lcfem.run(case, tmp_path_factory.mktemp("wedge"))


def test_image_and_its_mean_over_the_aperture(wedge):
    x, y, _ = ((lines[1:] + lines[:-1]) / 2e-6 for lines in wedge.snapshot().lines)
    index = 1 / np.hypot(np.cos(np.radians(10 * y)) / 1.7390, np.sin(np.radians(10 * y)) / 1.5222)
    expected = np.outer(np.sin(np.pi * (index - 1.5222) * 2 / 0.6), np.sin(np.radians(20 * x))) ** 2
    np.testing.assert_allclose(wedge.image(0), expected, atol=1e-12)
    np.testing.assert_allclose(wedge.image(0, analyzer="0 deg"), 1 - expected, atol=1e-12)
    assert wedge.diagnostics["transmission"][0] == approx(
        np.average(expected.mean(axis=0), weights=[0.5] * 4 + [1.4] * 5)
    )


def test_white_light_gives_the_interference_colours(tmp_path):
    keys = {"mesh.z.edges": [0, "1 um"], "probes": None, "electrodes": None, "anchoring": None, "initial.twist": 45}
    result = lcfem.relax(slab(keys), tmp_path)

    def colour(retardation, **optics):
        return result.image(white=True, no=1.5, ne=1.5 + retardation / 1000, **optics)[0, 0]

    assert colour(0) == approx([0, 0, 0], abs=1e-9)
    assert colour(0, analyzer=0) == approx([1, 1, 1])
    # The Michel-Lévy chart: yellow at 400 nm, the purple sensitive tint at 550 nm, and blue at 650 nm.
    assert [colour(400).argmin(), colour(550).argmin(), colour(650).argmax()] == [2, 1, 2]


def test_vti_holds_the_director_of_the_liquid_crystal(wedge, cli):
    assert cli("export", wedge.folder, "-o", "n.vti", "--snapshot", 0, "--shape", 10, 5, 3)[0] == 0
    image = pyvista.read("n.vti")
    assert image.bounds == approx((0, 9, 0, 4, 0, 2))
    twist, tilt, _ = np.radians(10 * image.points.T)
    expected = np.column_stack([np.cos(tilt) * np.cos(twist), np.cos(tilt) * np.sin(twist), np.sin(tilt)])
    np.testing.assert_allclose(image["n"], expected, atol=0.015)  # linear across cells that turn by 14 degrees
    assert (image["domain_mask"] > 0).all()


def test_image_and_vti_of_a_mesh(tmp_path):
    result = lcfem.relax(demo("protrusion", {VOLTAGE: 2.5, "mesh.accuracy": None}), tmp_path)
    assert result.image().mean() == approx(result.diagnostics["transmission"][-1], rel=1e-2)
    result.export_vti(tmp_path / "n.vti")
    image = pyvista.read(tmp_path / "n.vti")
    radius = np.hypot(image.points[:, 0], image.points[:, 2] + 2.625)
    assert (image["domain_mask"][radius < 3.6] < 0).all()
    assert (image["domain_mask"][radius > 3.65] > 0).all()
    np.testing.assert_allclose(np.linalg.norm(image["n"], axis=1), 1)


@pytest.mark.long
@pytest.mark.parametrize("axes", ["y", "xy"])
def test_animation_has_a_frame_for_each_snapshot(axes, tmp_path):
    *_, path = lcfem.run(paper(cells=6, axes=axes), tmp_path).plot(animate=True)
    with Image.open(path) as animation:
        assert animation.n_frames == 3


def test_cell_in_the_xy_plane_needs_a_thickness():
    keys = {"material.ne": 1.7, "material.no": 1.5, "optics.wavelength": 0.5}
    with pytest.raises(lcfem.InputError, match=r"optics\.thickness"):
        lcfem.check(paper(keys))
    row = lcfem.Simulation(paper(keys | {"optics.thickness": 1})).diagnostics()
    assert row["transmission"] == approx(np.sin(0.4 * np.pi) ** 2)

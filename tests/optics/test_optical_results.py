"""Light through stored results: the answers, the command, the pictures, and the files that they may replace."""

import csv
import inspect
import re
import shutil
import tomllib

import numpy as np
import pytest
import pyvista
from cells import DEMOS, ROOT, approx
from matplotlib.figure import Figure
from optics_cases import NE, NO, case, row, stored, strip, tilt_for
from PIL import Image
from scipy.special import jv

import lcfem
from lcfem.case.named_materials import CAUCHY, named_material
from lcfem.io.destination import Destination
from lcfem.io.snapshot import Snapshot
from lcfem.measures.resampling import sample
from lcfem.plotting.sections import sections

ALONG_Y = {"polarizer": 90, "analyzer": 90}
PERIOD, DEPTH = 40e-6, 2 * np.pi * 0.02e-6 / 550e-9


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    return stored(tmp_path_factory.mktemp("plate"), {})


@pytest.fixture(scope="module")
def grating(tmp_path_factory):
    """Its phase is DEPTH · cos(2πx / PERIOD)."""
    initial = {"twist": 90, "tilt": tilt_for("1.6 + 0.01 * cos(2*pi*x/(40*um))")}
    return stored(tmp_path_factory.mktemp("grating"), ALONG_Y, initial, strip(PERIOD, 64, "2 um", 1))


def test_jones_and_stokes_of_a_quarter_wave_plate(plate):
    quarter = {"ne": NO + 550e-9 / 8e-6}
    expected = np.exp(2j * np.pi * NO * 2 / 0.55) * np.array([[1j + 1, 1j - 1], [1j - 1, 1j + 1]]) / 2
    np.testing.assert_allclose(plate.jones(**quarter)[0, 0], expected, atol=1e-9)
    assert plate.stokes(**quarter)[0, 0] == approx([1, 0, 0, -1], abs=1e-9)
    assert plate.image(analyzer="left", **quarter)[0, 0] == approx(1)
    assert plate.stokes(polarizer="open")[0, 0] == approx([1, 0, 0, 0], abs=1e-9)
    assert plate.stokes(polarizer="right", mirror=True, ne=NO)[0, 0] == approx([1, 0, 0, -1], abs=1e-9)


def test_maps_orders_and_far_field(grating):
    x, y = grating.pixels()
    ripple = np.cos(2 * np.pi * x / PERIOD)
    assert y == [0]
    assert grating.retardation()[0] == approx((0.1 + 0.01 * ripple) * 2e-6)
    assert grating.phase()[0] - grating.phase().mean() == approx(DEPTH * ripple, abs=1e-7)
    orders = grating.orders()
    assert orders["efficiency"] == approx(jv(orders["order"], DEPTH) ** 2, abs=1e-9)
    assert np.sin(np.radians(orders["angle"])) == approx(orders["order"] * 550e-9 / PERIOD)
    assert grating.far_field()["share"][0] == approx(orders["efficiency"], abs=1e-12)


@pytest.mark.parametrize("method", ["jones", "wave"])
def test_micrograph_shows_a_phase_grating_only_out_of_focus(grating, method):
    """A quarter of the Talbot distance away, the intensity is 1 + sin(2 · phase)."""
    away = {"focus": PERIOD**2 / (2 * 550e-9), "method": method}
    x, _ = grating.pixels(**away)
    assert grating.image(**away)[0] == approx(1 + np.sin(2 * DEPTH * np.cos(2 * np.pi * x / PERIOD)), abs=3e-3)
    assert np.ptp(grating.image(focus=0, method=method)) < 1e-4
    assert grating.image(aperture=0.01, method=method) == approx(np.full((1, len(x)), jv(0, DEPTH) ** 2), abs=1e-3)


def test_round_lens_has_an_airy_spot_and_a_square_aperture_a_sinc(tmp_path):
    side = {"edges": ["-20 um", "20 um"], "cells": 40}
    mesh = {"x": side, "y": side, "z": {"edges": [0, "5 um"], "cells": 1}}
    initial = {"twist": 30, "tilt": tilt_for("1.69 - (x**2 + y**2) / (2 * 500*um * 5*um)")}
    result = stored(tmp_path, {"pupil": "18 um"}, initial, mesh)
    lens = result.lens()
    assert [lens["focal_length"], result.diagnostics["focal_length"][-1]] == approx([500e-6] * 2)
    assert [lens["strehl_ratio"], lens["spot_width"]] == approx([1, 1.029 * 550e-9 * 500 / 36], rel=3e-3)
    assert lens["wavefront_error"] < 1e-13
    assert result.lens(mirror=True)["focal_length"] == approx(250e-6)
    assert result.lens(method="wave")["focal_length"] == approx(500e-6, rel=0.02)
    far = result.far_field(ne=NO, analyzer=0)
    slit = np.sinc(far["sine_x"] * 40e-6 / 550e-9) ** 2 / 4
    near = abs(far["sine_x"]) < 0.03
    assert far["share"][np.ix_(near, near)] == approx(np.outer(slit[near], slit[near]), abs=1e-4)


def test_lens_of_geometric_phase_has_a_focus_for_each_hand(tmp_path):
    initial = {"twist": "90 * x**2 / (550*nm * 1*mm)"}
    result = stored(tmp_path, {"analyzer": "open"}, initial, strip("60 um", 60, "1.375 um", 1, periodic=False))
    assert [result.lens(polarizer=hand)["focal_length"] for hand in ("right", "left")] == approx([1e-3, -1e-3])


def test_spectrum_and_colour(plate, tmp_path):
    spectrum = plate.spectrum(wavelengths=["450 nm", 6e-7])
    assert spectrum["transmission"] == approx(np.sin(np.pi * (NE - NO) * 2 / np.array([0.45, 0.6])) ** 2)
    clear = {"analyzer": "open"}
    assert [plate.colour(**clear)[name] for name in ("luminance", "x", "y")] == approx([1, 0.3127, 0.3290], abs=1e-3)
    assert plate.colour(source="equal", **clear)["x"] == approx(1 / 3, abs=1e-3)
    line = plate.colour(source={"wavelengths": ["549 nm", "550 nm", "551 nm"], "values": [0, 1, 0]})
    assert [line["luminance"], line["x"], line["y"]] == approx([plate.image()[0, 0], 0.3016, 0.6923], abs=4e-3)

    named = lcfem.run(lcfem.with_overrides(case({}), {"material": {"name": "E7"}}), tmp_path)
    birefringence = 0.1943 + 0.0006 / 0.45**2 + 0.0025 / 0.45**4
    blue = named.spectrum(wavelengths=[450e-9])["transmission"]
    assert blue == approx([np.sin(np.pi * birefringence * 2 / 0.45) ** 2])
    assert abs(named.image(white=True) - named.image(white=True, ne=1.7390, no=1.5222)).max() > 0.05


def test_viewing_angle_is_the_colour_from_each_direction(tmp_path):
    keys = {"mesh.z.cells": 12}
    display = lcfem.load_case(DEMOS / "compensated-display.toml", keys)
    result = lcfem.sweep(display, "electrodes.pixel.voltage", [0, 9], tmp_path)
    seen = result.viewing_angle(polars=[0, 60], azimuths=[135, 225])
    bright, dark = (result.colour(index, polar=60, azimuth=225) for index in (1, 0))
    head_on = result.colour(1)
    assert seen["contrast"][1, 1] == approx(bright["luminance"] / dark["luminance"])
    assert seen["colour_shift"][1, 1] == approx(np.hypot(bright["u"] - head_on["u"], bright["v"] - head_on["v"]))
    assert result.colour(0, polar=60, azimuth=225, above=[])["luminance"] > 50 * dark["luminance"]
    with pytest.raises(lcfem.InputError, match="traced by rays"):
        result.viewing_angle(method="wave")


def test_lattice_of_rays_stands_for_all_pixels(tmp_path):
    mesh = strip("8 um", 24, "2 um", 2) | {"y": {"edges": [0, "8 um"], "cells": 24, "periodic": True}}
    result = stored(tmp_path, {}, {"twist": "20 + 25 * sin(pi*x/(4*um)) * cos(pi*y/(4*um))"}, mesh)
    sampled = result.viewing_angle(-1, polars=[40], azimuths=[30])["luminance"][0, 0]
    assert sampled == approx(result.colour(polar=40, azimuth=30)["luminance"], rel=5e-3)


def test_mesh_file_agrees_with_a_box_grid_off_axis(tmp_path):
    from dolfinx.mesh import create_rectangle
    from mpi4py import MPI

    optics, initial = {"polar": 50, "azimuth": 20}, {"twist": "30 + 4*x/um", "tilt": "20*z/um"}
    triangles = {"dolfinx": create_rectangle(MPI.COMM_WORLD, [[0, 0], [8e-6, 2e-6]], [16, 8]), "axes": "xz"}
    expected = row(optics, initial, strip("8 um", 64, "2 um", 32, periodic=False))
    result = stored(tmp_path, optics, initial, triangles)
    for name, image in (("transmission", result.image()), ("retardation", result.retardation())):
        assert [result.diagnostics[name][-1], image.mean()] == approx([expected[name]] * 2, rel=5e-3)


def test_each_snapshot_of_a_sweep_has_its_own_light(tmp_path):
    held = case({"azimuth": 20}, anchoring={"plates": {"on": ["zmin", "zmax"], "twist": 45}})
    result = lcfem.sweep(held, "optics.polar", [0, 50], tmp_path)
    assert [result.image(index)[0, 0] for index in (0, 1)] == approx(list(result.sweep["transmission"]))
    assert np.ptp(result.sweep["transmission"]) > 0.1


def test_films_and_a_material_file_are_stored_with_the_result(tmp_path):
    (tmp_path / "ours.toml").write_text('[mix]\nk = "9 pN"\nne = { cauchy = [1.6, 0.01] }\nno = 1.5\n')
    film = {"thickness": "1 um", "ne": 1.6, "no": 1.5, "twist": 135}
    held = case({"above": [film]}, anchoring={"plates": {"on": ["zmin", "zmax"], "twist": 45}})
    held = lcfem.with_overrides(held, {"material": {"file": tmp_path / "ours.toml", "name": "mix"}, "time": None})
    result = lcfem.sweep(held, "optics.above.0.thickness", ["1 um", "2 um"], tmp_path / "out")
    (tmp_path / "ours.toml").unlink()
    expected = np.sin(np.pi * (2 * (0.1 + 0.01 / 0.55**2) - np.array([0.1, 0.2])) / 0.55) ** 2
    assert result.sweep["transmission"] == approx(expected)
    assert [result.image(index)[0, 0] for index in (0, 1)] == approx(expected)
    assert result.case.optics.above[0].thickness == "1 um"


def test_image_of_a_thick_grating_comes_with_a_warning(tmp_path, caplog):
    stored(tmp_path, {}, {"twist": "40 * sin(2*pi*x/um)"}, strip("1 um", 16, "3 um", 1)).image()
    assert "diffracts inside the cell" in caplog.text


def test_format_1_keeps_its_light():
    """The colour is what the release that wrote the folder made of it, with a fit of the CIE's observer."""
    result = lcfem.load(ROOT / "tests/fixtures/format-1")
    assert result.image(white=True).mean(axis=(0, 1)) == approx([0.0251, 0.0341, 0.0513], abs=3e-4)
    assert result.image(0).mean() == approx(result.diagnostics["transmission"][0], abs=1e-12)


@pytest.mark.long
def test_command_writes_tables_and_pictures(grating, cli, tmp_path):
    (tmp_path / "led.csv").write_text("nm,power\n500,0\n550,1\n600,0\n")
    requests = {
        "orders --format pdf": "orders.pdf",
        "maps --format svg --set polar=10": "maps.svg",
        "spectrum --wavelengths 450nm:650nm:3 --source led.csv --set method=berreman": "spectrum.png",
        "far-field": "far-field.png",
        "lens --set optics.pupil=5um": "lens.png",
        "micrograph --focus 1mm --aperture 0.2 --white": "micrograph.png",
        "viewing-angle --snapshot 0 --dark 1 --polars 0,30 --azimuths 0:270:4": "viewing-angle.png",
    }
    for request, picture in requests.items():
        status, text = cli("optics", grating.folder, *request.split(), "-o", "light")
        assert (status, text.split()[-1]) == (0, f"light/{picture}"), text
    with (tmp_path / "light/orders.csv").open() as file:
        first = next(line for line in csv.DictReader(file) if line["order"] == "1")
    assert float(first["efficiency"]) == approx(jv(1, DEPTH) ** 2)
    assert (tmp_path / "light/orders.pdf").read_bytes().startswith(b"%PDF")
    assert b"<svg" in (tmp_path / "light/maps.svg").read_bytes()
    for request, message in {
        "spektrum": "did you mean 'spectrum'",
        "orders --focus 1um": "for micrograph",
        "maps --set material.k=1": "new solve",
        "maps --set polr=1": "did you mean 'polar'",
        "maps --format jpg": "svg",
        "micrograph --aperture 1.3": "at most 1",
        "spectrum --wavelengths 400:700:4": "Plain numbers",
        "lens --set pupil=1mm": "half the cell's width",
    }.items():
        status, text = cli("optics", grating.folder, *request.split(), "-o", "refused")
        assert (status, message in text) == (2, True), text
    assert not (tmp_path / "refused").exists()


def test_section_frames_the_liquid_crystal_and_shows_the_electrodes(tmp_path):
    mesh = strip("10 um", 10, 0, 0) | {"z": {"edges": ["-500 um", 0, "4 um"], "cells": [4, 4]}}
    electrodes = {"strip": {"on": "z = 0", "where": "x < 3*um", "voltage": 1}, "top": {"on": "zmax", "voltage": 0}}
    tables = {"electrodes": electrodes, "dielectrics": {"glass": {"where": "z < 0", "permittivity": 5}}}
    result = stored(tmp_path, {}, mesh=mesh, material={"name": "5CB"}, **tables)
    figure = sections(result, [-1], (0, 2), "director", with_light=True)
    axes = figure.axes[0]
    lines, glyphs = (np.array(part.get_segments()) for part in axes.collections if hasattr(part, "get_segments"))
    assert axes.get_ylim() == approx((-1, 4))
    assert len(np.unique(glyphs[..., 1].round(6))) >= 10
    assert [lines[lines[:, 0, 1] == z, :, 0].max() for z in np.unique(lines[..., 1])] == approx([3, 10])
    assert [text.get_text() for text in figure.legends[0].get_texts()][:2] == ["glass", "electrode"]
    assert axes.child_axes[0].lines[0].get_ydata() == approx(result.image()[0])


def test_sampling_does_not_see_the_sign_of_the_director():
    points = np.array([[0, 0, z] for z in (0.0, 1, 2)])
    director = np.array([[1, 0.1, 0], [-1, 0.1, 0]]) / np.hypot(1, 0.1)
    cell_data = {"director": director, "region": np.zeros(2, dtype=int)}
    snapshot = Snapshot(0, (2,), points, np.array([[0, 1], [1, 2]]), {}, cell_data)
    assert abs(sample(snapshot, [[0], [0], [1]])["director"].ravel()) == approx([1, 0, 0], abs=1e-12)


def test_only_our_own_unchanged_files_are_replaced(tmp_path, caplog):
    def write(content):
        destination = Destination(tmp_path)
        for name in ("mine.csv", "edited.csv", "link.csv", "ours.csv"):
            destination.write(name, content)
        return [path.name for path in destination.paths]

    (tmp_path / "mine.csv").write_bytes(b"mine")
    (tmp_path / "link.csv").symlink_to("nowhere")
    assert write(b"first") == ["mine-2.csv", "edited.csv", "link-2.csv", "ours.csv"]
    (tmp_path / "edited.csv").write_bytes(b"first, edited")
    assert write(b"second") == ["mine-2.csv", "edited-2.csv", "link-2.csv", "ours.csv"]
    contents = [(tmp_path / f"{name}.csv").read_bytes() for name in ("mine", "edited", "ours")]
    assert contents == [b"mine", b"first, edited", b"second"]
    assert "mine.csv is not as lcfem wrote it" in caplog.text


def test_plot_replaces_a_first_release_picture_but_not_a_users(plate, tmp_path):
    Figure((9.6, 3.4)).savefig(tmp_path / "profiles.png", dpi=130)
    Figure().savefig(tmp_path / "energy.png", dpi=130)
    before = (tmp_path / "energy.png").read_bytes()
    assert {"profiles.png", "energy-2.png"} <= {path.name for path in plate.plot(tmp_path)}
    assert (tmp_path / "energy.png").read_bytes() == before
    with Image.open(tmp_path / "profiles.png") as picture:
        assert picture.info["Software"] == "lcfem"


def test_export_replaces_only_an_export(plate, cli, tmp_path):
    assert [cli("export", plate.folder, "-o", "n.vti")[0] for _ in range(2)] == [0, 0]
    image = pyvista.read("n.vti")
    image.save("released.vti")
    assert cli("export", plate.folder, "-o", "released.vti")[0] == 0
    image["mine"] = image["domain_mask"]
    image.save("mine.vti")
    shutil.copy("mine.vti", "copy.vti")
    status, text = cli("export", plate.folder, "-o", "mine.vti")
    assert (status, "--overwrite" in text) == (2, True)
    assert (tmp_path / "mine.vti").read_bytes() == (tmp_path / "copy.vti").read_bytes()
    assert cli("export", plate.folder, "-o", "mine.vti", "--overwrite")[0] == 0
    assert pyvista.read("mine.vti").array_names == ["n", "domain_mask"]


def test_every_argument_is_documented():
    members = [
        member for kind in (lcfem.Result, lcfem.Snapshot) for member in inspect.getmembers(kind, inspect.isfunction)
    ]
    for name, function in [("load", lcfem.load), *(member for member in members if member[0][0] != "_")]:
        arguments = inspect.signature(function).parameters.keys() - {"self"}
        assert [argument for argument in arguments if f"{argument}:" not in function.__doc__] == [], name


def test_manual_page(cli, tmp_path):
    text = (ROOT / "docs/optics.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL)
    (commands,), (script,), (indices, parts, materials) = (
        [code for kind, code in blocks if kind == name] for name in ("sh", "python", "toml")
    )
    assert [cli(*line.split()[1:])[0] for line in commands.splitlines()] == [0] * 4
    exec(script)
    assert (tmp_path / "display/optics/maps.svg").exists()
    tables = tomllib.loads(indices)
    assert 0 < row(tables["optics"], material=tables["material"])["transmission"] < 1
    found = row(tomllib.loads(parts)["optics"], mesh=strip("8 um", 4, "2 um", 2))
    assert found["reflectance"] == approx(0.95 * 0.91 * 0.96**2, rel=0.03)
    (tmp_path / "ours.toml").write_text(materials)
    assert named_material(None, "ours.toml")["k33"] == approx(18e-12)
    for name, series in CAUCHY.items():
        listed = re.search(rf"\| {name} \|(.*)\|(.*)\|", text).groups()
        assert tuple(tuple(map(float, part.split(","))) for part in listed) == series

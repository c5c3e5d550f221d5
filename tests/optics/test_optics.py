"""The three methods and the stack, against closed forms and an independent solver."""

import json

import numpy as np
import pytest
from cells import DEMOS, approx
from optics_cases import NE, NO, case, maxwell, row, stored, strip, tilt_for
from scipy.ndimage import distance_transform_edt
from scipy.special import jv
from validation_optics import COMPARISONS

import lcfem
from lcfem.case.named_materials import CAUCHY, MATERIALS, named_dispersion, named_material
from lcfem.optics.cell import Frame
from lcfem.optics.layers import Layers, Waves, berreman, extended_jones

METHODS = ("jones", "berreman", "wave")
OPEN = {"polarizer": "open", "analyzer": "open"}
ISOTROPIC = {"ne": 1.5, "no": 1.5}


@pytest.mark.parametrize("comparison", COMPARISONS, ids=lambda comparison: comparison.__name__)
def test_validation(comparison):
    for name, _, expected, found, tolerance in comparison():
        assert found == approx(expected, rel=tolerance), name


@pytest.mark.parametrize("seed", range(12))
def test_random_stacks_agree_with_maxwell(seed):
    """With and without loss; and with axes along z and along the ray, where the closed forms degenerate."""
    random = np.random.default_rng(seed)
    sine, azimuth = random.uniform(0, 0.99) * (seed % 4 > 0), random.uniform(0, 7) * (seed % 4 > 0)
    sines = sine * np.array([np.cos(azimuth), np.sin(azimuth)])
    directors = np.array([*random.normal(size=(4, 3)), (0, 0, 1), (*sines, np.sqrt(1.5**2 - sine**2))])
    directors /= np.linalg.norm(directors, axis=1, keepdims=True)
    indices = np.column_stack([random.uniform(1.45, 1.6, 6), np.full(6, 1.5)]) + 0.02j * (seed % 2) * random.random(
        (6, 2)
    )
    indices[5, 1] = 1.5
    thicknesses = random.uniform(0, 1, 6)
    layers = Layers(directors[None], np.arange(6)[None], thicknesses)
    waves = Waves(sines, np.array([0.55]), indices[:, None])
    expected = maxwell(list(zip(directors, *indices.T, thicknesses, strict=True)), 0.55, sines, 1.5)
    turn = np.array([[np.cos(azimuth), -np.sin(azimuth)], [np.sin(azimuth), np.cos(azimuth)]])

    def powers(matrices):
        return abs(turn.T @ matrices[0, 0] @ turn) ** 2

    np.testing.assert_allclose([powers(matrices) for matrices in berreman(layers, waves, 1.5)], expected, atol=1e-5)
    np.testing.assert_allclose(powers(extended_jones(layers, waves)), expected[0], atol=0.015)


def test_thick_metal_reflects_as_fresnel_says():
    metal = {"thickness": "100 um", "ne": {"n": 1, "k": 6}, "no": "1+6j"}
    found = row(OPEN | {"method": "berreman", "above": [metal]}, material=ISOTROPIC)
    assert found["reflectance"] == approx(abs((1 + 6j - 1.5) / (1 + 6j + 1.5)) ** 2)
    assert found["transmission"] == approx(0, abs=1e-30)


def test_quarter_wave_dielectric():
    mesh = {"z": {"edges": [-550e-9 / 8, 0, "1 um"], "cells": [1, 2]}}
    coat = {"coat": {"where": "z < 0", "permittivity": 4, "index": 2}}
    found = row(OPEN | {"method": "berreman"}, mesh=mesh, material=ISOTROPIC, dielectrics=coat)
    assert found["reflectance"] == approx(((1.5**2 - 4) / (1.5**2 + 4)) ** 2)


@pytest.mark.parametrize("method", METHODS)
def test_stack(method):
    """The weak birefringence of these cells leaves Berreman's method next to no reflection."""

    def passed(optics, retardation=0.0, twist=45, loss=0):
        material = {"ne": {"n": 1.5 + retardation / 200e-6, "k": loss}, "no": 1.5}
        mesh = {"z": {"edges": [0, "200 um"], "cells": 1}}
        return row(optics | {"method": method}, {"twist": twist}, mesh, material)["transmission"]

    quarter, close = 550e-9 / 4, {"abs": 2e-3}
    film = {"thickness": "100 um", "ne": 1.5 + quarter / 100e-6, "no": 1.5, "twist": 45}
    assert passed({"above": [film]}, quarter) == approx(1, **close)
    assert passed({"below": [film | {"twist": 135}]}, quarter) == approx(0, **close)
    assert passed({"polarizer": "right", "analyzer": "left"}, 2 * quarter, twist=17) == approx(1, **close)
    assert passed({"polarizer": "open"}, quarter) == approx(0.5, **close)
    assert passed({"mirror": True}, quarter) == approx(1, **close)
    assert passed({"mirror": True, "polarizer": 30, "analyzer": 30}) == approx(1, **close)
    assert passed({"mirror": True, "polarizer": "right", "analyzer": "right"}) == approx(0, **close)
    assert passed(OPEN, loss=2e-4) == approx((1 + np.exp(-4 * np.pi * 2e-4 * 200 / 0.55)) / 2, **close)
    # Seen along their diagonal, crossed polarizers are no longer at right angles.
    squared = (np.sin(np.radians(60)) / 1.5) ** 2
    assert passed({"polar": 60, "azimuth": 45}) == approx((squared / (2 - squared)) ** 2)


def test_methods_agree_on_an_oblique_mirror():
    film = {"thickness": "3 um", "ne": 1.52, "no": 1.5, "tilt": 25, "twist": 100}
    optics = {"mirror": True, "polar": 40, "azimuth": 70, "polarizer": 10, "analyzer": "left"}
    optics |= {"below": [film], "above": [film | {"twist": 20}]}
    initial, mesh = {"tilt": "10 + 4 * z/um", "twist": "6 * z/um"}, {"z": {"edges": [0, "10 um"], "cells": 60}}
    found = [row(optics | {"method": m}, initial, mesh, {"ne": 1.53})["transmission"] for m in METHODS]
    assert 0.1 < found[0] < 0.9
    assert found == approx([found[1]] * 3, abs=0.01)


@pytest.mark.parametrize(("sign", "hand", "other"), [(1, "right", "left"), (-1, "left", "right")])
def test_helix_reflects_its_own_hand(sign, hand, other):
    initial, mesh = {"twist": f"{sign} * 360 * z / (350*nm)"}, {"z": {"edges": [0, "3.5 um"], "cells": 100}}
    optics = {"method": "berreman", "wavelength": "560 nm", "surroundings": 1.6, "analyzer": "open"}
    own, opposite = (row(optics | {"polarizer": name}, initial, mesh)["reflectance"] for name in (hand, other))
    assert own > 0.99 > 0.01 > opposite


def test_coarse_twist_does_not_reflect_as_a_staircase():
    """Cells of half a wavelength would make a Bragg mirror of their steps."""
    mesh = {"z": {"edges": [0, 24 * 550e-9 / 3.2], "cells": 24}}
    optics = OPEN | {"method": "berreman", "surroundings": 1.6}
    assert row(optics, {"twist": "22 * z/um"}, mesh)["reflectance"] < 4e-3


@pytest.mark.parametrize("method", METHODS)
def test_polarization_grating_sends_each_hand_one_way(method):
    optics = {"method": method, "polarizer": "right", "analyzer": "left", "orders": [-2, 0, 2], "surroundings": 1.6}
    found = row(optics, {"twist": "18 * x/um"}, strip("20 um", 32, "1.375 um", 1))
    assert [found[name] for name in ("order_minus_2", "order_0", "order_2")] == approx([1, 0, 0], abs=0.01)


@pytest.mark.parametrize("axis", "xy")
def test_oblique_rays_cross_the_columns(axis):
    """Two black gratings, one on each plate, pass the light that their open halves share along the rays."""
    mesh = {axis: {"edges": [0, "8 um"], "cells": 64, "periodic": True}}
    mesh |= {"z": {"edges": [0, "10 um"], "cells": 40}}
    optics = {"polar": 40, "azimuth": 90 * (axis == "y"), "polarizer": 90 * (axis == "x"), "analyzer": "open"}
    initial = {"twist": 90 * (axis == "x")}
    dye = {"screen": {"where": f"z > 9.75*um and {axis} < 4*um", "permittivity": 4, "index": {"n": 1.5, "k": 9}}}
    dye |= {"mask": {"where": f"z < 0.25*um and {axis} < 4*um", "permittivity": 4, "index": {"n": 1.5, "k": 9}}}
    shift = 9.75 * np.tan(np.arcsin(np.sin(np.radians(40)) / 1.6))  # between the two black half planes
    found = row(optics, initial, mesh, dielectrics=dye)["transmission"]
    assert found == approx(abs(4 - shift) / 8, abs=1 / 64)


def test_tilted_axis_tells_one_side_from_the_other():
    along = np.degrees(np.arccos(np.sin(np.radians(45)) / NO))
    towards, away = (row({"polar": polar}, {"tilt": along})["retardation"] for polar in (45, -45))
    assert towards == approx(0, abs=1e-15)
    assert away > 2e-7
    assert row({})["retardation"] == approx((NE - NO) * 2e-6)


def test_wave_walks_off_as_the_extraordinary_ray(tmp_path):
    slit = {"mask": {"where": "z < 0 and abs(x - 30*um) > 6*um", "permittivity": 4, "index": {"n": 1.6, "k": 9}}}
    mesh = strip("60 um", 120, 0, 0) | {"z": {"edges": ["-100 nm", 0, "20 um"], "cells": [1, 1]}}
    result = stored(tmp_path, {"method": "wave", "analyzer": "open"}, {"tilt": 45}, mesh, dielectrics=slit)
    (image,), (x, _) = result.image(), result.pixels()
    assert np.average(x, weights=image) - 30e-6 == approx(20e-6 * (NE**2 - NO**2) / (NE**2 + NO**2), rel=0.03)


def test_orders_that_cannot_travel_or_be_resolved(caplog):
    initial = {"twist": 90, "tilt": tilt_for("1.6 + 0.08 * cos(2*pi*x/(20*um))")}
    found = row({"polarizer": 90, "analyzer": 90, "orders": [2, 20, 60]}, initial, strip("20 um", 32, "2 um", 1))
    assert found["order_2"] == approx(jv(2, 2 * np.pi * 0.16 / 0.55) ** 2)
    assert np.isnan(found["order_20"])
    assert found["order_60"] == 0
    assert "two cells" in caplog.text


def test_indices():
    def birefringence(optics, **material):
        keys = {"material": {"k": 1e-11} | material, "optics": {"wavelength": "500 nm"} | optics}
        return (
            lcfem.Simulation(lcfem.with_overrides(case({}), keys | {"time": None})).diagnostics()["retardation"] / 2e-6
        )

    assert birefringence({}, ne={"cauchy": [1.6, 0.01, 0.001]}, no=1.5) == approx(0.1 + 0.04 + 0.016)
    assert birefringence({}, ne={"wavelengths": ["400 nm", "0.8 um"], "values": [1.8, 1.6]}, no=1.5) == approx(0.25)
    assert birefringence({}, name="E7") == approx(1.7390 - 1.5222)
    assert birefringence({"dispersion": True}, name="E7") == approx(0.1943 + 0.0006 * 4 + 0.0025 * 16)
    assert birefringence({}, name="mlc-6608") == approx(0.075 + 0.002 * 4)
    for name in MATERIALS.keys() & CAUCHY.keys():
        nominal = [np.polyval(series[::-1], 0.589**-2) for series in CAUCHY[name]]
        assert nominal == approx([MATERIALS[name]["ne"], MATERIALS[name]["no"]], abs=6e-5)


def test_material_file(tmp_path):
    file = tmp_path / "ours.toml"
    file.write_text('[E7]\nk = "9 pN"\nne = { cauchy = [1.6, 0.01] }\n[mix]\ndamping = "80 mPa s"\n')
    assert named_material("e7", file) == dict.fromkeys(("k11", "k22", "k33"), 9e-12) | {
        "ne": {"cauchy": [1.6, 0.01], "k": 0}
    }
    assert named_dispersion("e7", file) == {}
    assert named_material("MIX", file) == {"damping": 0.08}
    assert named_material("5CB", file) == named_material("5CB")
    with pytest.raises(lcfem.InputError, match="several: E7, mix"):
        named_material(None, file)
    for text, message in (
        ("[a]\nk1 = 1", r"a\.k1: unknown"),
        ('[a]\nk = "3 V"', r"a\.k:"),
        ("k = 1", "a table"),
        ("[", "ours"),
    ):
        file.write_text(text)
        with pytest.raises(lcfem.InputError, match=rf"material\.file: .*{message}"):
            named_material("a", file)


@pytest.mark.parametrize(
    ("optics", "material", "message"),
    [
        ({"polar": 90}, {}, r"optics\.polar"),
        ({"surroundings": 0.5}, {}, r"optics\.surroundings"),
        ({"polarizer": "rihgt"}, {}, '"right"'),
        ({"orders": [1]}, {}, "periodic"),
        ({"orders": [0.5]}, {}, "whole"),
        ({"pupil": "1 um"}, {}, r"optics\.pupil"),
        ({"above": [{"thickness": 1e-6, "ne": 1.5}]}, {}, r"above\.0\.no: it is missing"),
        ({"source": "sun"}, {}, "D65"),
        ({}, {"ne": {"n": 1.5, "k": -1}}, r"material\.ne\.k"),
        ({}, {"ne": {"cauchy": [1.5, 5000]}}, "for nm"),
        ({}, {"ne": {"wavelengths": [400, 700], "values": [1.5, 1.6]}}, "Plain numbers"),
        ({}, {"ne": {"wavelengths": [4e-7, 7e-7], "values": [1.5]}}, "2 wavelengths"),
        ({}, {"ne": {"couchy": [1.5]}}, "did you mean 'cauchy'"),
    ],
)
def test_mistakes_are_named(optics, material, message):
    with pytest.raises(lcfem.InputError, match=message):
        row(optics, material=material)


@pytest.mark.parametrize(
    ("optics", "twist", "mesh", "material", "message"),
    [
        ({}, 0, None, {"pitch": "400 nm"}, "reflects light"),
        ({"polar": 1}, "z/nm", {"z": {"edges": [0, 1e-6], "cells": 40}}, {}, "reflects light"),
        ({"orders": [2]}, "180*x/um", strip("2 um", 16, "3 um", 1), {}, "diffracts"),
        ({"polar": 60}, 0, strip("2 um", 4, "3 um", 1, periodic=False), {}, "not periodic"),
        ({"surroundings": 1}, 0, None, {}, "would reflect"),
        ({"method": "berreman", "above": [{"thickness": "1 mm"} | ISOTROPIC]}, 0, None, {}, "interfere"),
        ({"method": "wave"}, "300*x/um", strip("1.2 um", 16, "0.4 um", 1), {}, "30 degrees"),
        ({}, 0, None, {"ne": {"wavelengths": [6e-7, 7e-7], "values": [1.6, 1.6]}}, "end values"),
        ({"polar": 30, "orders": [0]}, "60*sin(2*pi*x/(40*um))", strip("40 um", 16, "2 um", 1), {}, None),
    ],
)
def test_doubts(optics, twist, mesh, material, message, caplog):
    row(optics, {"twist": twist}, mesh, material)
    assert message in caplog.text if message else not caplog.text


PARALLEL = """
import json, sys
sys.path += [sys.argv[1], f"{sys.argv[1]}/optics"]
from mpi4py import MPI
from scipy.ndimage import distance_transform_edt
import lcfem
from lcfem.optics.cell import Frame
from test_optics import parallel_cases
rows = [lcfem.Simulation(case).diagnostics() for case in parallel_cases()]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(rows))
"""


def parallel_cases():
    mesh = strip("6 um", 8, "2 um", 5) | {"y": {"edges": [0, "5 um"], "cells": 5}}
    initial = {"twist": "30 * sin(2*pi*x/(6*um)) + 20*z/um", "tilt": "2 * (y/um - 2.5)**2"}
    optics = {"polar": 25, "azimuth": 30, "orders": [0, 1], "pupil": "2.5 um"}
    glass, film = {"thickness": "1 mm", "index": 1.6, "coherent": False}, {"thickness": "3 um", "r0": "90 nm"}
    parts = {"below": [glass, film], "mirror": {"where": "x < 5*um", "reflectance": 0.9}, "phase": True}
    parts |= {"opaque": {"mask": {"circle": {"radius": "2 um"}}}, "extinction": 0.01, "outside": 1}
    protrusion = {"mesh.accuracy": None, "optics.polar": 30, "initial.tilt": "60 + z/um"}
    return [
        *(case(optics | {"method": method, "mirror": method != "berreman"}, initial, mesh) for method in METHODS),
        case(optics | parts | {"method": "berreman"}, initial, mesh),
        case(optics | parts | {"method": "wave"}, initial, mesh),
        case({"extinction": 0.01, "phase": True}, initial, mesh),
        case({"method": "berreman"}, {"twist": "60 * z/um"}),  # one ray for all ranks
        lcfem.load_case(DEMOS / "protrusion.toml", protrusion),
    ]


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.long)])
def test_same_on_several_ranks(launch, ranks):
    done = launch(ranks, "-c", PARALLEL, DEMOS.parent / "tests")
    assert done.returncode == 0, done.stderr
    optical = ("transmission", "retardation", "reflectance", "order_0", "order_1", "focal_length", "wavefront_error")
    optical += ("phase",)
    for found, alone in zip(json.loads(done.stdout), parallel_cases(), strict=True):
        expected = {name: value for name, value in lcfem.Simulation(alone).diagnostics().items() if name in optical}
        assert {name: found[name] for name in expected} == approx(expected, rel=1e-9)


def test_each_dark_column_takes_the_nearest_lit_one():
    lit = np.random.default_rng(0).random((9, 14)) < 0.1
    frame = Frame(None, None, (0, 1), (True, True), (False, False), lit)
    rows, columns = np.unravel_index(frame.nearest_lit.reshape(lit.shape), lit.shape)
    assert lit[rows, columns].all()
    found = np.hypot(*(np.indices(lit.shape) - (rows, columns)))
    np.testing.assert_allclose(found, distance_transform_edt(~lit))

"""Optical parts as they are sold, against closed forms and an independent solver."""

import numpy as np
import pytest
import pyvista
from cells import approx
from optics_cases import NE, NO, case, maxwell, row, stored, strip

import lcfem
from lcfem.optics.incoherent import with_reflections
from lcfem.optics.layers import Layers, Waves, berreman, extended_jones
from lcfem.plotting.optical_reports import viewing_angle

METHODS = ("jones", "berreman", "wave")
OPEN = {"polarizer": "open", "analyzer": "open"}
ISOTROPIC = {"ne": 1.5, "no": 1.5}
GLASS = {"thickness": "0.7 mm", "index": 1.5, "coherent": False}


def fresnel(one, other, polar):
    """The reflectances of p and s light, for a direction in air."""
    first, second = (np.arcsin(np.sin(np.radians(polar)) / index) for index in (one, other))
    return (
        np.array([np.tan(first - second) / np.tan(first + second), np.sin(first - second) / np.sin(first + second)])
        ** 2
    )


@pytest.mark.parametrize("seed", range(8))
def test_biaxial_stacks_agree_with_maxwell(seed):
    """With and without loss. The last film is isotropic in its plane, where head-on its two waves are one."""
    random = np.random.default_rng(seed)
    sines, twists = np.array([random.uniform(0, 0.99) * (seed % 4 > 0), 0]), random.uniform(0, 7, 4)
    axes = np.column_stack([np.cos(twists), np.sin(twists), 0 * twists])
    indices = random.uniform(1.47, 1.55, (4, 3)) + 0.01j * (seed % 2) * random.random((4, 3))
    indices[3, 0], thicknesses = indices[3, 1], random.uniform(0, 3, 4)
    layers, waves = (
        Layers(axes[None], np.arange(4)[None], thicknesses),
        Waves(sines, np.array([0.55]), indices[:, None]),
    )
    expected = maxwell(list(zip(axes, *indices.T[:2], thicknesses, indices[:, 2], strict=True)), 0.55, sines, 1.5)
    np.testing.assert_allclose(abs(np.array(berreman(layers, waves, 1.5))[:, 0, 0]) ** 2, expected, atol=1e-10)
    np.testing.assert_allclose(abs(extended_jones(layers, waves)[0, 0]) ** 2, expected[0], atol=5e-3)


@pytest.mark.parametrize("method", METHODS)
def test_half_wave_film_of_nz_one_half_cures_crossed_polarizers(method):
    def leak(**film):
        optics = {"method": method, "polar": 60, "azimuth": 45, "above": [{"thickness": "100 um"} | film]}
        return row(optics, material=ISOTROPIC)["transmission"]

    assert leak(index=1.5) == approx(0.04)
    assert leak(r0="275 nm", nz_factor=0.5) < 4e-4
    assert leak(r0="300 nm", rth="150 nm", twist=10) == approx(leak(nx=1.502, ny=1.499, nz=1.499, twist=10))
    assert leak(r0="300 nm", nz_factor=1, twist=10) == approx(leak(ne=1.502, no=1.499, twist=10))
    assert leak(rth="300 nm") == approx(leak(ne=1.498, no=1.501, tilt=90), rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_leaky_polarizers_and_outer_faces(method):
    def passed(**optics):
        return row({"method": method} | optics, material=ISOTROPIC)["transmission"]

    table = {"wavelengths": ["500 nm", "600 nm"], "values": [0.01, 0.03]}
    assert passed(extinction=table) == approx(2 * 0.02 / 1.02)
    assert passed(extinction=0.1, analyzer=0) == approx(1.01 / 1.1)
    assert passed(extinction=0.1, polarizer="left", analyzer="right") == approx(0.2 / 1.1)
    assert passed(outside=1, analyzer=0) == approx(0.96**2)
    p, s = 1 - fresnel(1, 1.5, 70)
    assert passed(outside=1, polar=70, azimuth=30, polarizer=30, analyzer=30) == approx(p**2)
    assert passed(outside=1, polar=70, **OPEN) == approx((p**2 + s**2) / 2)


@pytest.mark.parametrize("loss", [0, 2e-5])
def test_thick_glass_gives_airys_incoherent_sum(loss, caplog):
    optics = OPEN | {"method": "berreman", "polar": 50, "azimuth": 20, "surroundings": [1, 1.33]}
    optics |= {"below": [GLASS | {"index": {"n": 1.5, "k": loss}}], "by_polarization": True}
    found = row(optics, material={"ne": 1.33, "no": 1.33})
    first, second = fresnel(1, 1.5, 50), fresnel(1.5, 1.33, 50)
    once = np.exp(-4 * np.pi * loss * 700 / 0.55 / np.sqrt(1 - np.sin(np.radians(50)) ** 2 / 1.5**2))
    echoes = 1 / (1 - first * second * once**2)
    assert found["transmission"] == approx(np.mean((1 - first) * (1 - second) * once * echoes))
    reflected = first + (1 - first) ** 2 * second * once**2 * echoes
    assert [found[f"reflectance{end}"] for end in ("_p", "_s", "")] == approx([*reflected, reflected.mean()])
    assert not caplog.text


@pytest.mark.parametrize("mirror", [None, np.array([0.9])])
def test_thick_film_is_the_mean_over_its_fringes(mirror):
    """Anisotropic layers lie on both sides of it, and the whole coherency matrix is compared."""
    axes = np.random.default_rng(1).normal(size=(1, 5, 3))
    axes /= np.linalg.norm(axes, axis=2, keepdims=True)
    indices = np.array([[1.9, 1.5], [1.6, 1.8], [1.52, 1.52], [1.7, 1.5], [1.4, 1.7]])[:, None]
    waves, period = Waves(np.array([0.5, 0.4]), np.array([0.55]), indices), 0.55 / 2 / np.sqrt(1.52**2 - 0.41)

    def traced(more, thick):
        stack = Layers(axes, np.arange(5)[None], np.array([0.3, 0.5, 10 + more, 0.7, 0.2]))
        return np.array(with_reflections(stack, waves, [1.0, 1.2], mirror, thick)[:2])[:, 0, 0]

    fringes = [[np.kron(jones, jones.conj()) for jones in traced(period * k / 32, {})] for k in range(32)]
    np.testing.assert_allclose(traced(0, {2: 2}), np.mean(fringes, axis=0), atol=1e-9)


def test_cell_between_two_glasses(tmp_path, caplog):
    optics = OPEN | {"method": "berreman", "surroundings": 1, "below": [GLASS], "above": [GLASS]}
    result = stored(tmp_path, optics, material=ISOTROPIC)
    colour = result.colour()
    assert [colour["luminance"], colour["reflected_luminance"]] == approx([12 / 13, 1 / 13], rel=1e-4)
    assert result.stokes()[0, 0] == approx([12 / 13, 0, 0, 0], abs=1e-9)
    assert result.viewing_angle(0, 0, polars=[0], azimuths=[0])["luminance"] == approx(12 / 13, rel=1e-4)
    half_wave = {"thickness": "0.2 mm", "r0": "275 nm", "twist": 45, "coherent": False}
    assert result.image(polarizer=0, analyzer=90, above=[half_wave]) == approx(12 / 13, rel=1e-4)
    assert not caplog.text
    assert result.image(aperture=0.5) == approx(0.96**2)
    assert "direct beam" in caplog.text


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("part", ["mirror", "opaque"])
def test_fill_factor_and_its_orders(method, part):
    """The metal's edges lie within pixels."""
    fill, reflectance = 0.8, 0.9 if part == "mirror" else 1
    metal = {"where": "abs(x - 20*um) < 16*um", "reflectance": 0.9}
    outside = {"polygons": [[["4 um", -1], ["36 um", -1], ["36 um", 1], ["4 um", 1]]], "invert": True}
    optics = {
        "method": method,
        "analyzer": 0,
        "orders": [0, 1, 2],
        part: metal if part == "mirror" else {"mask": outside},
    }
    found = row(optics, mesh=strip("40 um", 128, "1 um", 1), material=ISOTROPIC)
    assert found["transmission"] == approx(reflectance * fill, rel=5e-3 if method == "wave" else 1e-5)
    expected = reflectance * (fill * np.sinc(fill * np.arange(3))) ** 2
    assert [found[f"order_{k}"] for k in range(3)] == approx(expected, rel=2e-3)


def test_stored_result_keeps_its_metal(tmp_path):
    mesh, optics = strip("8 um", 8, "1 um", 1), OPEN | {"opaque": {"where": lambda x: x < 2.5e-6}}
    result = stored(tmp_path, optics, mesh=mesh)
    assert result.image()[0] == approx([0, 0, 0.5, 1, 1, 1, 1, 1], abs=1e-12)
    assert result.viewing_angle(0, 0, polars=[0], azimuths=[0])["luminance"] == approx(5.5 / 8, rel=1e-4)
    with pytest.raises(lcfem.InputError, match=r"optics\.opaque\.where: it was given in Python"):
        lcfem.load(tmp_path).image()
    assert lcfem.load(tmp_path).image(opaque=None) == approx(1)


def test_contrast_is_that_of_the_polarizers(tmp_path):
    bright, dark = (stored(tmp_path / str(turn), {"analyzer": turn}, material=ISOTROPIC) for turn in (0, 90))
    assert "contrast above 10¹² at 0°" in viewing_angle(bright, 0, dark, [0], [0]).headlines[-1]
    assert "contrast 5,000 at 0°" in viewing_angle(bright, 0, dark, [0], [0], extinction=1e-4).headlines[-1]


def test_phase_is_unwrapped_along_a_sweep_that_is_resumed(tmp_path, caplog):
    cell = case({"analyzer": 0, "phase": True}, {"twist": 0}, anchoring={"all": {"on": "boundary", "twist": 0}})
    gaps = np.linspace(2e-6, 3e-6, 9)

    def stop(fraction, _):
        if fraction > 0.5:
            raise KeyError

    with pytest.raises(KeyError):
        lcfem.sweep(cell, "mesh.z.edges.1", gaps, tmp_path, progress=stop)
    result = lcfem.resume(tmp_path)
    assert result.sweep["phase"] == approx(result.phase(0).item() + 2 * np.pi * NE * (gaps - 2e-6) / 550e-9)
    assert not caplog.text
    lcfem.sweep(cell, "material.ne", [NO, NE], tmp_path, overwrite=True)
    assert "whole turns" in caplog.text


def test_sweep_of_a_data_sheet_is_lit_as_its_rows(tmp_path):
    optics = {"above": [{"thickness": "50 um", "r0": "100 nm", "twist": 45}]}
    result = lcfem.sweep(case(optics, material=ISOTROPIC), "optics.above.0.r0", ["100 nm", "200 nm"], tmp_path)
    expected = np.sin(np.pi * np.array([100, 200]) / 550) ** 2
    assert result.sweep["transmission"] == approx(expected)
    assert [result.image(k).item() for k in (0, 1)] == approx(expected)


@pytest.mark.parametrize(
    ("optics", "message"),
    [
        ({"extinction": 5000}, r"optics\.extinction: .*1e-4"),
        ({"mirror": {"reflectance": 90}}, r"optics\.mirror\.reflectance"),
        ({"mirror": {"where": "z > 0"}}, "cannot depend on z"),
        ({"mirror": True, "surroundings": [1, 1.5]}, "give one index"),
        ({"surroundings": [1, 1.5, 1]}, "below, above"),
        ({"opaque": {}}, "where, or mask"),
        ({"outside": 0.5}, r"optics\.outside"),
        ({"by_polarization": True}, "berreman"),
        ({"above": [{"thickness": 1e-4, "nx": 1.5, "ny": 1.6}]}, r"above\.0\.nz: it is missing"),
        ({"above": [{"thickness": 1e-4, "ne": 1.5, "r0": 1e-7}]}, "it has ne and r0"),
        ({"above": [{"thickness": 1e-4, "r0": 140}]}, "140 nm"),
        ({"above": [{"thickness": 1e-4, "nz_factor": 0.5}]}, "needs r0"),
        ({"above": [{"thickness": 1e-4, "r0": 1e-7, "tilt": 5}]}, "cannot be tilted"),
    ],
)
def test_mistakes_are_named(optics, message):
    with pytest.raises(lcfem.InputError, match=message):
        row(optics)


def test_command_lights_a_director_without_a_run(cli, tmp_path):
    grid = pyvista.ImageData(dimensions=(2, 1, 5), spacing=(1000, 1, 250))
    grid["n"] = np.tile([1.0, 1.0, 0.0], (grid.n_points, 1))
    grid.save(tmp_path / "given.vti")
    expected = f"transmission {np.sin(np.pi * 0.2 / 0.55) ** 2:.5g}"
    keys = ["initial.scale=1nm", "ne=1.7", "no=1.5", "wavelength=550nm"]
    status, text = cli("optics", "given.vti", *(f"--set={key}" for key in keys))
    assert (status, text.splitlines()[0]) == (0, expected), text
    assert (tmp_path / "given-optics/maps.csv").exists()
    status, text = cli("optics", "given.vti", "--set", keys[0])
    assert status == 2
    assert "material.ne: it is missing" in text


def test_round_cell_refuses_patterned_metal():
    mesh = {"r": {"edges": [0, "9 um"], "cells": 3}, "z": {"edges": [0, "2 um"], "cells": 2}}
    with pytest.raises(lcfem.InputError, match=r"optics\.opaque: it does not combine with a round cell"):
        row({"opaque": {"where": "r > 5*um"}}, mesh=mesh)

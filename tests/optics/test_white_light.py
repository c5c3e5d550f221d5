"""Colour and spectra: the observer, the sampling in wavelength, the dispersion, and the viewing angle's edge cases."""

import csv

import numpy as np
import pytest
from cells import DEMOS, ROOT, approx
from optics_cases import NE, NO, case, stored, strip

import lcfem
from lcfem.optics.colour import srgb

CIE = np.loadtxt(ROOT / "lcfem/optics/cie.csv", delimiter=",").T
FINE = np.arange(380, 780, 0.002)


def summed(transmission, lamp=None):
    """X, Y and Z by a plain sum over FINE."""
    power = np.interp(FINE, CIE[0], CIE[4]) if lamp is None else np.interp(FINE, *lamp, left=0, right=0)
    seen = np.array([np.interp(FINE, CIE[0], curve) * power for curve in CIE[1:4]])
    return seen @ transmission / seen[1].sum()


def tristimulus(colour):
    return colour["luminance"] / colour["y"] * np.array([colour["x"], colour["y"], 1 - colour["x"] - colour["y"]])


def source(lamp):
    return "D65" if lamp is None else {"wavelengths": [nm * 1e-9 for nm in lamp[0]], "values": lamp[1]}


def line(nm):
    return [nm - 0.05, nm, nm + 0.05], [0, 1, 0]


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    """100 µm thick. Its `ne` chooses the retardation."""
    return stored(tmp_path_factory.mktemp("plate"), {}, mesh={"z": {"edges": [0, "100 um"], "cells": 2}})


@pytest.fixture(scope="module")
def dark(tmp_path_factory):
    return stored(tmp_path_factory.mktemp("dark"), {}, {"tilt": 90})


@pytest.mark.parametrize(
    ("lamp", "x", "y"),
    [(None, 0.3127, 0.3290), (line(400), 0.1733, 0.0048), (line(520), 0.0743, 0.8338), (line(700), 0.7347, 0.2653)],
)
def test_chromaticities_are_the_published_ones(plate, lamp, x, y):
    colour = plate.colour(analyzer="open", source=source(lamp))
    assert [colour["luminance"], colour["x"], colour["y"]] == approx([1, x, y], abs=1e-4)


@pytest.mark.parametrize("lamp", [None, line(532.3), ([435, 436, 437, 545, 546, 547], [0, 1, 0, 0, 2, 0])])
@pytest.mark.parametrize("retardation", [300, 3000, 15_000, 30_250, 60_500])
def test_every_answer_has_the_colour_of_a_thick_plate(plate, retardation, lamp, caplog):
    optics = {"ne": NO + retardation / 1e5, "surroundings": 1.8, "source": source(lamp)}
    expected = summed(np.sin(np.pi * retardation / FINE) ** 2, lamp)
    seen = plate.viewing_angle(0, polars=[0], azimuths=[0], **optics)
    for colour in (plate.colour(**optics), {name: values[0, 0] for name, values in seen.items()}):
        assert tristimulus(colour) == approx(expected, abs=1e-3 * expected.max())
    assert plate.image(white=True, **optics)[0, 0] == approx(srgb(expected, optics["source"]), abs=3e-3)
    assert not caplog.text


def test_films_and_a_mirror_count_towards_the_step(dark):
    film = {"thickness": "1 mm", "ne": 1.515125, "no": 1.5, "twist": 45}
    expected = summed(np.sin(np.pi * 30_250 / FINE) ** 2)
    assert tristimulus(dark.colour(above=[film], mirror=True)) == approx(expected, abs=1e-3)


def test_narrow_resonances_of_an_etalon_are_resolved(dark, caplog):
    """Airy's formula, for 2 µm of a medium whose faces reflect 82 %."""
    optics = {"method": "berreman", "ne": 20, "no": 20, "surroundings": 1, "analyzer": 0}
    airy = 1 / (1 + ((20**2 - 1) / 40 * np.sin(2 * np.pi * 20 * 2000 / FINE)) ** 2)
    assert tristimulus(dark.colour(**optics)) == approx(summed(airy), rel=2e-3)
    assert not caplog.text


def test_cholesteric_mirror_agrees_with_a_fine_spectrum(tmp_path):
    result = lcfem.relax(lcfem.load_case(DEMOS / "cholesteric-mirror.toml", {"mesh.z.cells": 120}), tmp_path)
    fine = result.spectrum(wavelengths=np.linspace(380e-9, 780e-9, 2001))
    expected = summed(np.interp(FINE, 1e9 * fine["wavelength"], fine["transmission"]))
    assert tristimulus(result.colour()) == approx(expected, abs=1e-3)
    assert expected[1] == approx(0.306, abs=2e-3)


def test_a_spectrum_resolves_its_fringes_or_warns(plate, caplog):
    found = plate.spectrum()
    curve = np.interp(FINE, 1e9 * found["wavelength"], found["transmission"], left=np.nan, right=np.nan)
    assert np.nanmax(abs(curve - np.sin(np.pi * (NE - NO) * 1e5 / FINE) ** 2)) < 0.04
    plate.spectrum(wavelengths=[450e-9, 550e-9, 650e-9])
    assert not caplog.text
    plate.spectrum(wavelengths=np.linspace(400e-9, 700e-9, 31))
    assert "a step of 1 nm or less" in caplog.text


def test_a_colour_that_needs_too_many_wavelengths_comes_with_a_warning(dark, caplog):
    film = {"thickness": "9 mm", "ne": 2.5, "no": 1.5, "twist": 45}
    dark.viewing_angle(0, polars=[0], azimuths=[0], above=[film])
    assert "the colour is unreliable. It needs over 72,9" in caplog.text  # 6 for each of 12,146 fringes


def test_glass_like_its_surroundings_needs_no_more_wavelengths(dark):
    glass = {"thickness": "1 mm", "ne": 1.5, "no": 1.5}
    assert len(dark.spectrum(method="berreman", below=[glass], above=[glass])["wavelength"]) == 161


@pytest.mark.parametrize(
    ("optics", "expected"),
    [
        ({"wavelength": "589 nm"}, None),
        ({"wavelength": "575 nm"}, None),
        ({"wavelength": "550 nm"}, "over 2 %"),
        ({"wavelength": "500 nm"}, "over 2 %"),
        ({"wavelength": "500 nm", "dispersion": True}, None),
        ({"wavelength": "405 nm", "dispersion": True}, "450 to 656 nm"),
        ({"wavelength": "1550 nm", "dispersion": True}, "450 to 656 nm"),
    ],
)
def test_doubtful_indices_come_with_a_warning(optics, expected, caplog):
    lcfem.Simulation(lcfem.with_overrides(case(optics), {"material": {"name": "E7"}}))
    assert expected in caplog.text if expected else not caplog.text


def test_white_light_follows_the_dispersion_without_a_warning(tmp_path, caplog):
    lcfem.run(lcfem.with_overrides(case({}), {"material": {"name": "E7"}}), tmp_path)
    caplog.clear()
    result = lcfem.load(tmp_path)
    result.spectrum(), result.colour(), result.image(white=True), result.viewing_angle(polars=[10], azimuths=[0])
    assert not caplog.text
    result.colour(source=source(line(700)))
    assert "450 to 656 nm" in caplog.text


@pytest.mark.parametrize(
    ("angles", "count"),
    [("--polars 0:80:5 --azimuths 45", 5), ("--polars 40 --azimuths 0:320:9", 9), ("--polars 40,0 --azimuths 0,45", 4)],
)
def test_viewing_angle_of_a_dark_state_at_any_angles(dark, cli, tmp_path, angles, count):
    status, text = cli("optics", dark.folder, "viewing-angle", "-o", "seen", *angles.split())
    assert (status, "colour shift none" in text, "nan" in text.replace("luminance", "")) == (0, True, False)
    with (tmp_path / "seen/viewing-angle.csv").open() as file:
        assert len(list(csv.DictReader(file))) == count


def test_viewing_angle_does_not_advise_the_wave_method(tmp_path, caplog):
    grating = stored(tmp_path, {}, {"twist": "40 * sin(2*pi*x/um)"}, strip("1 um", 16, "3 um", 1))
    grating.viewing_angle(0, polars=[10], azimuths=[0])
    assert ("diffracts inside the cell" in caplog.text, '"wave"' in caplog.text) == (True, False)


def test_absurd_requests_are_refused(dark):
    with pytest.raises(lcfem.InputError, match="100,000,000 values"):
        dark.viewing_angle(polars=np.linspace(0, 80, 10_000), azimuths=np.linspace(0, 359, 10_000))
    with pytest.raises(lcfem.InputError, match="10,000,000 values"):
        dark.spectrum(wavelengths=np.linspace(4e-7, 7e-7, 10**7))

"""Derivatives, fits and designs together with AC drives, mesh files and mesh.accuracy, and from poor first guesses."""

import json

import meshes
import numpy as np
import pytest
from cells import EPS0, EPS_PAR, EPS_PERP, GAP, K11, K33, VOLTAGE, approx, slab
from scipy.optimize import brentq
from scipy.special import ellipk

import lcfem
from lcfem.case.storage import to_toml
from lcfem.case.table import given

FREQUENCY, SIGMA, LAYER, EPS_LAYER = "potential.frequency", 1e-7, 1e-7, 3.4
#: A conducting liquid crystal on an insulating alignment layer.
LAYERED = {
    "mesh.z": {"edges": [-LAYER, 0, GAP], "cells": [1, 12]},
    "dielectrics.layer": {"where": "z < 0", "permittivity": EPS_LAYER},
    "material.conductivity": SIGMA,
    FREQUENCY: 30,
}
#: With equal elastic constants, and so little dielectric anisotropy that the field stays uniform.
SIMPLE = {"material.k": K11, "material.eps_perpendicular": 1e5, "material.eps_parallel": 1e5 + EPS_PAR - EPS_PERP}


def measured(path, x, y, key, model):
    np.savetxt(path, np.column_stack([x, y]))
    return {"file": str(path), "x": {"column": 1, "key": key}, "y": {"column": 2, "model": model}}


def tilts(volts):
    """The tilt at the middle of the SIMPLE cell, in radians, and the m of its elliptic functions."""
    ratio = volts / (np.pi * np.sqrt(K11 / EPS0 / (EPS_PAR - EPS_PERP)))
    m = brentq(lambda m: 2 / np.pi * ellipk(m) - ratio, 0, 1 - 1e-15) if ratio > 1 else 0.0
    return np.arcsin(np.sqrt(m)), m


def on_triangles(tmp_path, keys):
    """The planar cell as a mesh file."""
    file = meshes.write(tmp_path / "cell.msh", meshes.rectangle(0, 0.5, 0, 4, 0.25))
    return slab({"mesh": {"file": str(file), "scale": "1 um", "axes": "xz"}, "probes.mid.x": "0.25 um"} | keys)


def test_derivatives_under_an_ac_drive_agree_with_new_equilibria(tmp_path):
    case = slab(LAYERED | {"material.relaxation": {"frequency": 300, "eps_parallel": 4}, VOLTAGE: 2})
    keys = {FREQUENCY: 30, "material.conductivity": SIGMA, VOLTAGE: 2, "material.relaxation.frequency": 300}
    found = lcfem.relax(case, tmp_path, by=list(keys)).summary["derivatives"]
    for key, value in keys.items():
        low, high = (lcfem.Simulation(lcfem.with_overrides(case, {key: value * k})).relax() for k in (0.999, 1.001))
        for column in ("mid_tilt", "pixel_capacitance", "pixel_conductance"):
            assert found[key][column] == approx((high[column] - low[column]) / (0.002 * value), rel=2e-3), (key, column)


@pytest.mark.long
def test_an_impedance_spectrum_gives_the_conductivity_and_the_layer(tmp_path):
    hertz = np.geomspace(1, 1000, 7)
    omega = 2 * np.pi * hertz
    admittance = 1 / (GAP / (SIGMA + 1j * omega * EPS0 * EPS_PERP) + LAYER / (1j * omega * EPS0 * EPS_LAYER))
    keys = {
        "measurements.c": measured(tmp_path / "c.csv", hertz, admittance.imag / omega, FREQUENCY, "pixel_capacitance"),
        "fit.free": ["material.conductivity", "dielectrics.layer.permittivity"],
        "material.conductivity": SIGMA / 2,
        "dielectrics.layer.permittivity": 5,
        VOLTAGE: 0.1,
    }
    fitted = lcfem.fit(slab(LAYERED | keys), tmp_path / "out").summary["fitted"]
    assert list(fitted.values()) == approx([SIGMA, EPS_LAYER], rel=1e-4)


def test_a_design_finds_the_frequency_of_the_largest_loss(tmp_path):
    """That of two layers in series is at ω = G / (C₁ + C₂)."""
    design = {"free": [{"key": FREQUENCY, "low": 2, "high": 100}], "maximize": "pixel_conductance / frequency"}
    summary = lcfem.optimize(slab(LAYERED | {VOLTAGE: 0.1, "design": design}), tmp_path).summary
    corner = SIGMA / GAP / (EPS0 * EPS_PERP / GAP + EPS0 * EPS_LAYER / LAYER) / (2 * np.pi)
    assert summary["optimum"][FREQUENCY] == approx(corner, rel=5e-3)


def test_a_fit_starts_from_a_model_that_is_flat_below_its_threshold(tmp_path):
    """The guess puts the threshold at 1.06 V, above all of the data."""
    volts = np.linspace(0.6, 1.0, 6)
    data = measured(
        tmp_path / "t.csv", volts, [np.sin(tilts(v)[0]) ** 2 for v in volts], VOLTAGE, "sin(mid_tilt * deg)^2"
    )
    keys = {"material.k": 2 * K11, "measurements.t": data, "fit.free": ["material.k"], "mesh.z.cells": 15}
    assert lcfem.fit(slab(SIMPLE | keys), tmp_path / "out").summary["fitted"]["material.k"] == approx(K11, rel=0.01)


@pytest.mark.long
@pytest.mark.parametrize(("gap", "k11", "k33"), [(1.5, 0.5, 1.5), (0.5, 1.5, 0.5)])
def test_a_fit_finds_its_way_through_the_fringes_of_a_voltage_curve(tmp_path, gap, k11, k33):
    """The cell passes three fringes, and each guess is off by half."""
    cell = {
        "definitions": {"gap": "10 um"},
        "mesh.z": {"edges": [0, "gap"], "cells": 24, "grading": 1.3},
        "anchoring": {"plates": {"on": ["zmin", "zmax"], "tilt": 2}},
        "initial": {"tilt": 2},
        "probes": {},
        "optics": {"wavelength": "550 nm", "polarizer": 45, "analyzer": 135},
    }
    volts, true = np.linspace(0.4, 3, 70), {"gap": 10e-6, "material.k11": K11, "material.k33": K33}
    light = lcfem.sweep(slab(cell), VOLTAGE, volts, tmp_path / "exact").sweep["transmission"]
    light = light + np.random.default_rng(0).normal(0, 0.005, len(volts))
    fit = {
        "measurements.t": measured(tmp_path / "t.csv", volts, light, VOLTAGE, "transmission"),
        "fit.free": list(true),
    }
    guesses = {"gap": f"{10 * gap} um", "material.k11": k11 * K11, "material.k33": k33 * K33}
    assert lcfem.fit(slab(cell | fit | guesses), tmp_path / "out").summary["fitted"] == approx(true, rel=0.02)


@pytest.mark.long
def test_a_fit_and_a_design_refine_their_grid_to_the_accuracy(tmp_path):
    keys = SIMPLE | {"mesh": {"z": {"edges": [0, GAP]}, "accuracy": 1e-4, "refinement": 16}}
    volts = np.array([0.9, 1.0, 1.1])
    data = measured(tmp_path / "t.csv", volts, [np.degrees(tilts(v)[0]) for v in volts], VOLTAGE, "mid_tilt")
    fit = {"measurements.t": data, "fit.free": ["material.k"], "material.k": 0.8 * K11}
    summary = lcfem.fit(slab(keys | fit), tmp_path / "fit").summary
    assert summary["fitted"]["material.k"] == approx(K11, rel=3e-4)
    assert summary["cells"] > 16
    design = {
        "free": [{"key": VOLTAGE, "low": 0.8, "high": 2}],
        "minimize": "pixel_voltage",
        "require": ["mid_tilt > 60"],
    }
    summary = lcfem.optimize(slab(keys | {"design": design}), tmp_path / "design").summary
    assert summary["objective"] == approx(brentq(lambda v: tilts(v)[0] - np.pi / 3, 0.8, 2), rel=2e-4)


@pytest.mark.long
def test_a_fit_and_a_design_on_a_mesh_file_and_two_ranks(tmp_path, launch):
    volts = np.array([0.9, 1.0, 1.1])
    data = measured(tmp_path / "t.csv", volts, [np.degrees(tilts(v)[0]) for v in volts], VOLTAGE, "mid_tilt")
    design = {
        "free": [{"key": VOLTAGE, "low": 0.8, "high": 2}],
        "minimize": "pixel_voltage",
        "require": ["mid_tilt > 60"],
    }
    fit = {"measurements.t": data, "fit.free": ["material.k"], "material.k": 0.9 * K11}
    case = on_triangles(tmp_path, SIMPLE | fit | {"design": design})
    (tmp_path / "case.toml").write_text(to_toml(given(case))[0])
    found = {}
    for command in ("fit", "optimize"):
        done = launch(2, "-m", "lcfem", command, tmp_path / "case.toml", "-o", tmp_path / command)
        assert done.returncode == 0, done.stderr
        found |= json.loads((tmp_path / command / "summary.json").read_text())
    assert found["fitted"]["material.k"] == approx(K11, rel=0.02)
    assert found["objective"] == approx(0.9**0.5 * brentq(lambda v: tilts(v)[0] - np.pi / 3, 0.8, 2), rel=0.01)

"""Fits to data from closed forms."""

from types import SimpleNamespace

import numpy as np
import pytest
from cells import EPS0, EPS_PERP, GAMMA, GAP, K11, VOLTAGE, approx, slab

import lcfem
from lcfem.case.storage import to_toml
from lcfem.case.table import given
from lcfem.jobs.inverse import statistics
from lcfem.jobs.inverse.least_squares import LeastSquares, Misfit

CELL = {
    "definitions": {"gap": "4 um", "area": "1 cm^2", "gain": 1},
    "mesh.z": {"edges": [0, "gap"], "cells": 4},
    "probes": {},
    VOLTAGE: 0,
    "material.ne": 1.7,
    "material.no": 1.5,
    "optics": {"wavelength": "550 nm", "polarizer": 45, "analyzer": 135},
}


def measured(path, titles, x, y, key, model, **more):
    path.write_text("\n".join([titles, *(f"{a:.9g};{b:.9g}".replace(".", ",") for a, b in zip(x, y, strict=True))]))
    return {"file": str(path), "x": {"column": 1, "key": key}, "y": {"column": 2, "model": model}} | more


def spectrum(folder, gap, **more):
    """Of a wave plate between crossed polarizers."""
    nanometres = np.linspace(400, 700, 24)
    light = 100 * np.sin(np.pi * 0.2 * gap / (nanometres * 1e-9)) ** 2 + np.random.default_rng(1).normal(0, 0.5, 24)
    titles = "Wavelength [nm];T (%)"
    return measured(folder / "light.csv", titles, nanometres, light, "optics.wavelength", "gain * transmission", **more)


def bridge(folder, spoil=0.0, **more):
    """A cell of 2 cm² and 4 µm below its threshold."""
    volts = np.linspace(0.05, 0.6, 12)
    picofarads = 1e12 * EPS0 * EPS_PERP * 2e-4 / GAP + np.random.default_rng(2).normal(0, 1, 12) + spoil
    return measured(
        folder / "c.csv", "U (mV);C (pF)", 1e3 * volts, picofarads, VOLTAGE, "area * pixel_capacitance", **more
    )


def fitted(folder, measurements, free, **keys):
    case = slab(CELL | {"measurements": measurements, "fit": {"free": free, "starts": keys.pop("starts", 8)}} | keys)
    return lcfem.fit(case, folder / "out")


@pytest.mark.long
def test_two_cells_are_fitted_jointly_through_fringes(tmp_path):
    measurements = {"light": spectrum(tmp_path, 8e-6), "bridge": bridge(tmp_path, set={"gap": "4 um"})}
    result = fitted(tmp_path, measurements, ["gap", "area"])
    summary = result.summary
    assert summary["warnings"] == []
    for key, true in (("gap", 8e-6), ("area", 2e-4)):
        assert abs(summary["fitted"][key] - true) < 3 * summary["standard_error"][key] < 1e-3 * true
    assert summary["rms_residual"] == approx({"light": 0.005, "bridge": 1e-12}, rel=0.4)
    assert float(result.case.definitions["area"].removesuffix(" cm^2")) == approx(2, rel=1e-3)
    assert len((result.folder / "fit.csv").read_text().splitlines()) == 1 + 24 + 12
    assert (result.folder / "fit.png").exists()


def test_it_names_what_the_data_cannot_determine_and_the_outliers(tmp_path):
    data = {"bridge": bridge(tmp_path, spoil=30 * (np.arange(12) == 4))}
    summary = fitted(tmp_path, data, ["area", "material.eps_perpendicular", "material.k22"], starts=1).summary
    assert set(summary["standard_error"].values()) == {None}
    idle, confounded, outlier = summary["warnings"]
    assert "cannot determine material.k22" in idle
    assert "cannot tell area and material.eps_perpendicular apart" in confounded
    assert "line 6 of c.csv is an outlier" in outlier


def test_it_names_a_bound_and_a_model_that_does_not_fit(tmp_path):
    data = {"bridge": bridge(tmp_path, uncertainty="1 pF", skip=[2])}
    summary = fitted(tmp_path, data, [{"key": "area", "high": "1.9 cm^2"}], starts=1).summary
    assert summary["measurements"]["bridge"]["rows"] == 11
    assert "area sits at its upper bound, 1.9 cm^2" in summary["warnings"][0]
    assert "does not fit within the given uncertainty" in summary["warnings"][1]


def test_a_decay_gives_the_viscosity_and_a_coarse_grid_is_named(tmp_path):
    times = np.linspace(0, 0.03, 11)
    tilts = np.exp(-times * np.pi**2 * K11 / GAMMA / GAP**2)
    data = {"decay": measured(tmp_path / "t.csv", "t (ms);tilt (deg)", 1e3 * times, tilts, "time", "mid_tilt")}
    keys = {
        "initial": {"tilt": "sin(pi * z / gap)"},
        "probes.mid.z": "2 um",
        "mesh.z": {"edges": [0, "gap"], "cells": 15},
    }
    result = fitted(tmp_path, data, ["material.rotational_viscosity"], **keys, **{"material.damping": "40 mPa s"})
    assert result.summary["fitted"]["material.rotational_viscosity"] == approx(GAMMA, rel=0.01)
    assert any("the grid's error" in warning for warning in result.summary["warnings"])


def test_a_stopped_fit_goes_on_with_two_ranks(tmp_path, launch):
    case = slab(CELL | {"gap": "4.1 um", "measurements.light": spectrum(tmp_path, GAP), "fit.free": ["gap", "gain"]})

    def stop(_, where):
        if where.startswith("all rows"):
            raise lcfem.RunError("stop")

    with pytest.raises(lcfem.RunError, match="stop"):
        lcfem.fit(case, tmp_path / "out", progress=stop)
    (tmp_path / "light.csv").unlink()
    done = launch(2, "-m", "lcfem", "resume", tmp_path / "out")
    assert "± " in done.stdout, done.stderr
    assert lcfem.load(tmp_path / "out").summary["fitted"] == approx({"gap": GAP, "gain": 1}, rel=4e-3)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("fit.free", ["aera"], "did you mean 'area'"),
        ("fit.free", ["area", "gain"], "gain has no effect"),
        ("fit.free", [{"key": "area", "low": 2, "high": 3}], "must lie between its bounds"),
        ("measurements.bridge.y.model", "pixel_capacitanse", "did you mean 'pixel_capacitance'"),
        ("measurements.bridge.y.column", "Cp", "no column has the title"),
        ("measurements.bridge.y.unit", "puffs", r"bridge\.y.*puffs"),
        ("measurements.bridge.x.unit", "ms", "wrong dimension"),
        ("measurements.bridge.x.key", "electrodes.pixl.voltage", "did you mean 'pixel'"),
        ("measurements.bridge.file", "absent.csv", "cannot read"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(tmp_path, key, value, message):
    case = slab(CELL | {"measurements.bridge": bridge(tmp_path), "fit.free": ["area"]})
    with pytest.raises(lcfem.InputError, match=message):
        lcfem.fit(lcfem.with_overrides(case, {key: value}), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_other_commands_ignore_the_tables(tmp_path, cli):
    case = slab(CELL | {"measurements.bridge": bridge(tmp_path) | {"file": "absent.csv"}, "fit.free": ["nothing"]})
    (tmp_path / "case.toml").write_text(to_toml(given(case))[0])
    assert cli("relax", "case.toml", "-o", "out")[0] == 0


class Decay:
    """Stands in for a measurement and its cell: a exp(−b x), with noise whose size the fit is not told."""

    def __init__(self, x, noise, random):
        self.curve = SimpleNamespace(x=x, y=2 * np.exp(-x) + random.normal(0, noise, len(x)), uncertainty=None)

    def model(self, values, rows):
        return values[0] * np.exp(-values[1] * self.curve.x[rows]), None

    def slopes(self, values, rows, _):
        return self.model(values, rows)[0][:, None] * np.column_stack([1 / values[0] + 0 * rows, -self.curve.x[rows]])


def test_two_thirds_of_the_fits_lie_within_one_standard_error():
    """tests/fit_validation.py does the same with a cell."""
    random, within, false_alarms = np.random.default_rng(0), [], 0
    for _ in range(150):
        trials = SimpleNamespace(state={"best": [1.5, 1.5]}, scales=np.ones(2), low=np.zeros(2), high=np.full(2, 9.0))
        vars(trials).update(attempt=lambda trial: trial(), pause=lambda due: None, shown=str)
        curves = [Decay(np.linspace(0, 1, 30), 0.05, random), Decay(np.linspace(0.5, 3, 20), 0.002, random)]
        solver = LeastSquares(trials, curves, 1)
        values, _ = solver.polish()
        misfit = Misfit(solver.models, solver.sigmas)
        within += list(abs(values - [2, 1]) < statistics.uncertainty(misfit.jacobian(values), np.ones(2, bool)).errors)
        residuals = misfit.residuals(values)[:30]
        false_alarms += statistics.outliers(residuals, 0).any() or not statistics.looks_random(residuals)
    assert np.mean(within) == approx(0.68, abs=0.07)
    assert false_alarms <= 2

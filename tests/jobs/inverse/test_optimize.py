"""Designs of a wave plate, whose optima have closed forms."""

import numpy as np
import pytest
from cells import EPS0, EPS_PERP, VOLTAGE, approx, slab

import lcfem

#: The gap of a half-wave plate.
HALF_WAVE = 550e-9 / 0.2 / 2


def plate(design, keys=None):
    cell = {"definitions": {"gap": "2 um"}, "mesh.z": {"edges": [0, "gap"], "cells": 4}, "probes": {}, VOLTAGE: 0}
    light = {
        "material.ne": 1.7,
        "material.no": 1.5,
        "optics": {"wavelength": "550 nm", "polarizer": 45, "analyzer": 135},
    }
    free = [{"key": "gap", "low": "1 um", "high": "2.5 um"}]
    return slab(cell | light | {"design": {"free": free} | design} | (keys or {}))


def test_states_and_an_inequality(tmp_path):
    states = {"green": {}, "red": {"optics": {"wavelength": "650 nm"}}}
    design = {"states": states, "maximize": "green_transmission", "require": ["red_pixel_capacitance < 40 uF/m^2"]}
    result = lcfem.optimize(plate(design), tmp_path)
    gap = EPS0 * EPS_PERP / 40e-6
    assert gap <= result.summary["optimum"]["gap"] == approx(gap, rel=1e-4)
    light = np.sin(np.pi * 0.2 * gap / np.array([550e-9, 650e-9])) ** 2
    assert result.diagnostics["transmission"] == approx(light, rel=1e-4)
    assert result.image(1).item() == approx(light[1], rel=1e-4)
    assert result.case.definitions["gap"].endswith(" um")
    assert (tmp_path / "history.csv").read_text().startswith("trial,start,objective,violation,gap\n")
    (tmp_path / "history.png").write_text("the user's own")
    lcfem.relax(result.case, tmp_path, overwrite=True)
    assert [path.name for path in tmp_path.glob("history.*")] == ["history.png"]


def test_a_failed_trial_is_a_rejected_step(tmp_path):
    """Below a gap of 1.372 µm the case is not valid."""
    case = plate({"maximize": "transmission"}, {"material.damping": "(gap - 1.372 um) / um", "gap": "1.45 um"})
    summary = lcfem.optimize(case, tmp_path).summary
    assert summary["rejected_trials"] > 0
    assert summary["optimum"]["gap"] == approx(HALF_WAVE, rel=1e-3)


@pytest.mark.long
def test_several_starts_find_the_better_optimum_after_a_stop_and_on_two_ranks(tmp_path, launch):
    free = [{"key": "gap", "low": "1 um", "high": "4.5 um"}]
    case = plate({"free": free, "minimize": "gap / (100 um) - transmission", "starts": 3}, {"gap": "4 um"})

    def stop(_, where):
        if where.startswith("trial 2"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        lcfem.optimize(case, tmp_path, progress=stop)
    done = launch(2, "-m", "lcfem", "resume", tmp_path)
    assert "A local optimum" in done.stdout, done.stderr
    summary = lcfem.load(tmp_path).summary
    assert summary["optimum"]["gap"] == approx(HALF_WAVE, rel=5e-3)
    assert summary["starts"][0]["objective"] == approx(3 * HALF_WAVE / 100e-6 - 1, abs=1e-4)


def test_inequalities_that_cannot_be_met_are_an_error(tmp_path):
    with pytest.raises(lcfem.RunError, match="no design was found that meets 'gap > 3 um'"):
        lcfem.optimize(plate({"maximize": "transmission", "require": "gap > 3 um"}), tmp_path)
    assert "optimum" not in lcfem.load(tmp_path).summary


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({}, "give maximize, or minimize"),
        ({"maximize": "transmision"}, "did you mean 'transmission'"),
        ({"maximize": "transmission", "require": ["transmission"]}, "not an inequality"),
        ({"maximize": "a_transmission", "states": {"a": {"optics.wavelenght": 1}}}, "design.states.a: .*wavelength"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(tmp_path, design, message):
    with pytest.raises(lcfem.InputError, match=message):
        lcfem.optimize(plate(design), tmp_path / "out")
    assert not (tmp_path / "out").exists()

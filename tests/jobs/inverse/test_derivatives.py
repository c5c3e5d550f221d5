"""Derivatives by keys, against closed forms and against differences of new equilibria."""

import json

import numpy as np
import pytest
from cells import DEMOS, EPS0, EPS_PAR, EPS_PERP, GAP, K11, VOLTAGE, approx, slab

import lcfem

LIT = {
    "definitions": {"gap": "4 um", "pretilt": "3 deg"},
    "mesh.z": {"edges": [0, "gap"], "cells": 16, "grading": 1.5},
    "anchoring": {"plates": {"on": ["zmin", "zmax"], "tilt": "pretilt"}},
    "initial": {"tilt": "pretilt"},
    "optics": {"wavelength": "550 nm", "polarizer": 45, "analyzer": 135},
    "optics.above": [{"thickness": "5 um", "ne": 1.51, "no": 1.5}],
}


def by_new_equilibria(case, key, low, high, step):
    rows = [lcfem.Simulation(lcfem.with_overrides(case, {key: value})).relax() for value in (low, high)]
    return {name: (rows[1][name] - rows[0][name]) / step for name in rows[0]}


def test_each_kind_of_key_agrees_with_new_equilibria(tmp_path):
    case = slab(LIT)
    keys = {
        VOLTAGE: (1.499, 1.501, 0.002),
        "material.k33": (8.19e-12, 8.21e-12, 0.02e-12),
        "gap": ("3.999 um", "4.001 um", 2e-9),
        "pretilt": ("2.99 deg", "3.01 deg", 0.02),
        "optics.above[0].thickness": (4.99e-6, 5.01e-6, 2e-8),
    }
    result = lcfem.relax(case, tmp_path, by=list(keys))
    for key, values in keys.items():
        expected, found = by_new_equilibria(case, key, *values), result.summary["derivatives"][key]
        for column in ("transmission", "pixel_capacitance", "elastic_energy", "mid_tilt"):
            unchanged = 1e-6 * abs(result.diagnostics[column][-1]) / values[2]
            assert found[column] == approx(expected[column], rel=1e-3, abs=1e-3 * unchanged), (key, column)
    # At fixed voltages, the free energy changes with the voltage by minus the charge.
    assert result.summary["derivatives"][VOLTAGE]["free_energy"] == approx(-result.diagnostics["pixel_charge"][-1])


def test_a_threshold_has_no_derivative_and_a_sweep_goes_past_it(tmp_path):
    case = slab({"mesh.z.cells": 16})
    onset = lcfem.threshold(case, VOLTAGE, 0.7, 0.8, tmp_path / "onset").summary["threshold"]
    assert onset == approx(np.pi * np.sqrt(K11 / EPS0 / (EPS_PAR - EPS_PERP)), rel=0.01)
    with pytest.raises(lcfem.InputError, match="at a threshold"):
        lcfem.relax(lcfem.with_overrides(case, {VOLTAGE: onset}), tmp_path / "at", by=VOLTAGE)
    result = lcfem.sweep(case, VOLTAGE, [0, onset, 1.499, 1.5, 1.501], tmp_path / "past", by=[VOLTAGE])
    slopes, tilts = result.summary["derivatives"][VOLTAGE], result.sweep["mid_tilt"]
    assert slopes["pixel_charge"][0] == approx(EPS0 * EPS_PERP / GAP)
    assert slopes["mid_tilt"][1] is None
    assert result.sweep[f"d(mid_tilt)/d({VOLTAGE})"][3] == approx((tilts[4] - tilts[2]) / 0.002, rel=1e-4)
    assert "Row 2 of sweep.csv" in result.summary["warnings"][0]


def strip(edges, cells):
    mesh = {"x": {"edges": edges, "cells": cells}, "z": {"edges": [0, "4 um"], "cells": 4}}
    keys = {"definitions": {"w": "2 um"}, "mesh": mesh, "probes": {}, "electrodes.pixel.where": "x < w"}
    return slab(keys | {VOLTAGE: 0.3})


def test_the_grid_follows_the_width_of_an_electrode(tmp_path):
    following = strip([0, "w", "6 um"], [3, 6])
    expected = by_new_equilibria(following, "w", "1.999 um", "2.001 um", 2e-9)["pixel_capacitance"]
    for name, case in (("following", following), ("fixed", strip([0, "6 um"], 9))):
        found = lcfem.relax(case, tmp_path / name, by="w").summary["derivatives"]["w"]["pixel_capacitance"]
        assert found == approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("material.k34", "did you mean 'k33'|did you mean 'k24'"),
        ("electrodes.pixl.voltage", "did you mean 'pixel'"),
        ("mesh.z.cells", "whole number"),
        ("material.name", "not a single number"),
        ("material.pitch", "gives it no value"),
    ],
)
def test_a_bad_key_is_refused_before_anything_is_written(tmp_path, key, message):
    with pytest.raises(lcfem.InputError, match=message):
        lcfem.relax(slab(), tmp_path / "out", by=key)
    assert not (tmp_path / "out").exists()


def test_two_ranks_give_the_same(tmp_path, launch):
    keys = [VOLTAGE, "mesh.z.edges[1]"]
    flags = ["--set=mesh.z.cells=40", *(f"--by={key}" for key in keys)]
    done = launch(2, "-m", "lcfem", "relax", DEMOS / "freedericksz.toml", "-o", tmp_path / "two", *flags)
    assert f"by {VOLTAGE} (per V)" in done.stdout, done.stderr
    found = json.loads((tmp_path / "two/summary.json").read_text())["derivatives"]
    for key, columns in lcfem.relax(slab(), tmp_path / "one", by=keys).summary["derivatives"].items():
        assert found[key]["pixel_charge"] == approx(columns["pixel_charge"], rel=1e-5)

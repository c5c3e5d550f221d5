"""Tests the standard errors of fits over seeded noise, or fits two real measurements, for docs/validation.md.

python tests/fit_validation.py [--measured FOLDER]

The folder must hold 8cb-36C.csv and retarders.csv, from the sources that the page names.
"""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np
from cells import EPS_PAR, K11, K33, VOLTAGE, slab

import lcfem

TRUE = {"material.k11": K11, "material.k33": K33, "material.eps_parallel": EPS_PAR}
FITS = 30


def planar(gap, cells, pretilt, **keys):
    anchoring = {"plates": {"on": ["zmin", "zmax"], "tilt": pretilt}}
    mesh = {"edges": [0, gap], "cells": cells, "grading": 1.8}
    return slab(keys | {"mesh.z": mesh, "anchoring": anchoring, "initial": {"tilt": pretilt}, "probes": {}})


def measurement(file, x, y, model, **more):
    return {"file": str(file), "x": {"column": x, "key": VOLTAGE}, "y": {"column": y, "model": model} | more}


def error_bars(folder):
    """Fits of three constants to 14 capacitances with a noise of 0.2 %, whose size the fit is not told."""
    case, volts = planar("4 um", 16, 2), np.geomspace(0.6, 6, 14)
    exact, deviations = lcfem.sweep(case, VOLTAGE, volts, folder / "exact").sweep["pixel_capacitance"], []
    keys = {"measurements.c": measurement(folder / "c.csv", 1, 2, "pixel_capacitance"), "fit.free": list(TRUE)}
    logging.disable(logging.WARNING)  # that the grid is coarse, which does not matter for data from the same grid
    for seed in range(FITS):
        noisy = exact + np.random.default_rng(seed).normal(0, 0.002 * exact.mean(), len(volts))
        np.savetxt(folder / "c.csv", np.column_stack([volts, noisy]))
        summary = lcfem.fit(lcfem.with_overrides(case, keys), folder / "fit", overwrite=True).summary
        deviations += [
            abs(summary["fitted"][key] - true) / summary["standard_error"][key] for key, true in TRUE.items()
        ]
    one, two = (np.mean(np.less(deviations, limit)) for limit in (1, 2))
    print(f"Of {len(deviations)} fitted values, {one:.0%} lie within one standard error and {two:.0%} within two.")
    assert 0.55 < one < 0.78


def real_cells(data, folder):
    constants = {"k11": "6 pN", "k22": "3 pN", "k33": "8 pN", "eps_parallel": 14, "eps_perpendicular": 5}
    elastic = ["material.k11", "material.k33", "material.eps_parallel"]
    capacitor = {
        "material": constants,
        "definitions": {"area": "1.5 cm^2"},
        "measurements.cell": measurement(data / "8cb-36C.csv", "volt", "cap", "pixel_capacitance * area", unit="pF"),
        "fit.free": [*elastic, "area"],
    }
    retarder = {
        "material": constants | {"k11": "12 pN", "k33": "16 pN", "eps_parallel": 10, "ne": 1.7, "no": 1.5},
        "definitions": {"gap": "5 um", "pretilt": "3 deg", "offset": "0 nm"},
        "optics": {"wavelength": "546 nm"},
        "measurements.cell": measurement(data / "retarders.csv", 4, "546-A", "retardation + offset", unit="nm"),
        "measurements.cell.skip": [3],
        "fit.free": [*elastic, "gap", "offset", {"key": "pretilt", "low": 0.1, "high": 10}],
    }
    cases = {"8CB": planar("9 um", 200, 1, **capacitor), "retarder": planar("gap", 100, "pretilt", **retarder)}
    for name, case in cases.items():
        summary = lcfem.fit(case, folder / name).summary
        print(name, *(summary[key] for key in ("fitted", "standard_error", "measurements")), sep="\n  ", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--measured", type=Path, metavar="FOLDER")
    measured = parser.parse_args().measured
    with tempfile.TemporaryDirectory() as scratch:
        real_cells(measured.resolve(), Path(scratch)) if measured else error_bars(Path(scratch))

"""Sends light through an exported tensor in Meep, with the manual's own lines, and compares it with `berreman`.

    python benchmarks/meep_check.py PYTHON

PYTHON is an interpreter that has Meep, as from conda-forge's package pymeep. It need not have lcfem.
"""

import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

#: In µm; the index around the cell; and Meep's points in 1 µm.
WAVELENGTH, OUTSIDE, RESOLUTION = 1.0, 1.5, 100
PAGE = Path(__file__).parents[1] / "docs/field-solvers.md"


def with_lcfem(python):
    """A tilted, twisted cell on a layer of a high index, so that all six components and the reflections count."""
    import lcfem

    case = lcfem.Case(
        mesh={"z": {"edges": ["-0.3 um", 0, "3 um"], "cells": [3, 150]}},
        material={"name": "5CB", "ne": 1.75, "no": 1.5},
        initial={"tilt": 30, "twist": "20 + 20*z/um"},
        anchoring={"low": {"on": "zmin", "tilt": 20, "twist": 20}, "high": {"on": "zmax", "tilt": 40, "twist": 80}},
        dielectrics={"coating": {"where": "z < 0", "permittivity": 4, "index": 2.0}},
        optics={"wavelength": 1e-6 * WAVELENGTH, "method": "berreman", "surroundings": OUTSIDE, "polarizer": 0},
    )
    with TemporaryDirectory() as folder:
        results = [
            lcfem.relax(lcfem.with_overrides(case, {"optics.analyzer": angle}), f"{folder}/{angle}")
            for angle in (0, 90)
        ]
        results[0].export_permittivity(f"{folder}/cell.npz", shape=(2, 2, 3301))
        print("berreman:", *(f"{result.diagnostics['transmission'][-1]:.4f}" for result in results), flush=True)
        subprocess.run([python, Path(__file__).absolute()], cwd=folder, check=True)


def with_meep():
    import meep as mp

    mp.verbosity(0)
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)[1], names)

    def leaving(geometry):
        """The amplitudes along x and y behind the cell, of light that enters along x."""
        pulse = mp.GaussianSource(1 / WAVELENGTH, fwidth=0.4)
        simulation = mp.Simulation(
            mp.Vector3(0, 0, 10),
            RESOLUTION,
            geometry=geometry,
            sources=[mp.Source(pulse, mp.Ex, mp.Vector3(0, 0, -2))],
            boundary_layers=[mp.PML(1, direction=mp.Z)],
            default_material=mp.Medium(index=OUTSIDE),
            k_point=mp.Vector3(),
            dimensions=3,
        )
        probe = simulation.add_dft_fields(
            [mp.Ex, mp.Ey], [1 / WAVELENGTH], center=mp.Vector3(0, 0, 3.5), size=mp.Vector3()
        )
        simulation.run(until_after_sources=60)
        return np.array([simulation.get_dft_array(probe, part, 0).mean() for part in (mp.Ex, mp.Ey)])

    shares = np.abs(leaving([names["cell"]]) / leaving([])[0]) ** 2
    print("Meep:", *(f"{share:.4f}" for share in shares), flush=True)


if __name__ == "__main__":
    with_lcfem(sys.argv[1]) if sys.argv[1:] else with_meep()

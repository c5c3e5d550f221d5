"""Magnetic poles: against closed forms, against the same cell with electrodes, and together with those."""

import meshes
import numpy as np
import pytest
from cells import EPS0, GAP, K11, MU0, approx, demo, finished, relative_defect, slab

import lcfem

ACROSS = {"south": {"on": "zmin", "potential": 0}, "north": {"on": "zmax", "potential": "14 mA"}}
FERRONEMATIC = {"material.chi_a": 0.6, "material.chi_perpendicular": 0.2, "magnetic.poles": ACROSS}
POLE = "magnetic.poles.north.potential"


def test_flux_and_energy_of_two_layers_in_series():
    film = {"mesh.z": {"edges": ["-1 um", 0, "4 um"], "cells": [2, 8]}}
    film |= {"dielectrics.film": {"where": "z < 0", "permittivity": 3, "permeability": 5}}
    upright = {"initial": {"tilt": 90}, "anchoring": None, "electrodes": None}
    row = lcfem.Simulation(slab(FERRONEMATIC | film | upright)).diagnostics()
    flux = MU0 * 0.014 / (1e-6 / 5 + GAP / 1.8)
    assert (row["north_flux"], row["south_flux"]) == (approx(flux), approx(-flux))
    assert row["magnetic_energy"] == approx(-flux * 0.014 / 2)
    assert row["mid_magnetic_potential"] == approx(0.014 - flux / MU0 / 1.8 * GAP / 2)


@pytest.mark.parametrize("chi_a", [0.6, 1e-6])
def test_threshold_adds_to_that_of_a_voltage(chi_a, tmp_path):
    """μ₀χₐψ² + ε₀Δε V² = π²k₁₁"""
    keys = {"material.chi_a": chi_a, "electrodes.pixel.voltage": 0.5, "mesh.z.cells": 100}
    case = slab(FERRONEMATIC | keys | {"initial": {"tilt": 0}, "anchoring.plates.tilt": 0})
    expected = np.sqrt((np.pi**2 * K11 - EPS0 * 11.5 * 0.25) / (MU0 * chi_a))
    assert lcfem.threshold(case, POLE, 0, 2 * expected, tmp_path).summary["threshold"] == approx(expected, rel=2e-4)


@pytest.mark.parametrize("kind", ["box", "triangles", "tensor"])
def test_it_is_the_electric_problem_with_other_names(kind, tmp_path):
    """With ψ = V √(ε₀/μ₀) and 1 + χ = ε, the energies are equal."""
    keys = {"mesh.x.cells": 8, "mesh.z.cells": 5, "time": {"end": "2 ms", "steps": 4, "scheme": "bdf"}}
    if kind == "triangles":
        file = meshes.write(tmp_path / "cell.msh", meshes.rectangle(0, 5e-6, 0, 2e-6, 0.5e-6))
        keys = {"mesh": {"file": file, "axes": "xz"}, "time": keys["time"]}
    keys |= {"order": {"core": "0.1 um"}} if kind == "tensor" else {}
    strip, ratio = {"on": "zmax", "where": "x < 2.5*um"}, np.sqrt(EPS0 / MU0)
    keys |= {"material": {"name": "5CB", "chi_a": 11.5, "chi_perpendicular": 6}}
    keys |= {
        "probes": {"mid": {"x": "1.2 um", "z": "1 um"}},
        "initial": {"tilt": 5},
        "anchoring": {"plates": {"on": ["zmin", "zmax"], "tilt": 5}},
    }
    electrodes = {"low": {"on": "zmin", "voltage": 0}, "high": strip | {"voltage": 2}}
    poles = {"low": {"on": "zmin", "potential": 0}, "high": strip | {"potential": 2 * ratio}}
    drives = ({"electrodes": electrodes}, {"electrodes": None, "magnetic.poles": poles})
    (one, electric), (other, magnetic) = (finished(demo("strip-electrode", keys | drive)) for drive in drives)
    assert electric["mid_tilt"][-1] > 6
    assert magnetic["mid_tilt"] == approx(electric["mid_tilt"], rel=1e-6)
    assert magnetic["high_flux"] * ratio == approx(electric["high_charge"], rel=1e-6)
    assert other.relax()["free_energy"] == approx(one.relax()["free_energy"], rel=1e-7)
    assert other.lowest_eigenvalue() == approx(one.lowest_eigenvalue(), rel=1e-4)


@pytest.mark.parametrize("chi_a", [0.6, 1e-6])
@pytest.mark.parametrize("time", [{}, {"steps": 8, "scheme": "midpoint"}], ids=str)
def test_ledger_closes_with_both_fields_and_a_floating_electrode(time, chi_a):
    keys = {POLE: f"{0.014 * (0.6 / chi_a) ** 0.5} A * sin(t / ms)", "material.chi_a": chi_a, "initial.tilt": 10}
    keys |= {"electrodes.pixel.connected": "t < 1*ms", "time": {"end": "2 ms"} | time, "mesh.z.cells": 12}
    rows = finished(slab(FERRONEMATIC | keys))[1]
    assert np.ptp(rows["mid_tilt"]) > 1
    assert np.ptp(rows["pixel_charge"][rows["time"] > 1.1e-3]) < 1e-8 * rows["pixel_charge"][-1]
    assert abs(rows["energy_defect"]).max() < 1e-5 * rows["dissipated"][-1]
    assert relative_defect(rows) < 1e-7


def test_resume_goes_on_as_one_run(tmp_path):
    keys = FERRONEMATIC | {"time": {"end": "1 ms", "step": "0.25 ms"}, "initial.tilt": 10, "mesh.z.cells": 12}
    lcfem.run(slab(keys), tmp_path / "parts")
    parts = lcfem.resume(tmp_path / "parts", {"time.end": "2 ms"})
    whole = lcfem.run(slab(keys | {"time.end": "2 ms"}), tmp_path / "whole")
    assert parts.diagnostics["north_flux"] == approx(whole.diagnostics["north_flux"], rel=1e-8)
    assert parts.snapshot(-1)["magnetic_field"][:, 2].mean() == approx(-0.014 / GAP)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"magnetic.field": [0, 0, 1]}, "either an imposed field or poles"),
        ({"material.chi_a": -1.5}, "must be above -1"),
        ({POLE: "1 V"}, "magnetic.poles.north.potential"),
        ({"magnetic.poles.north.on": "zmin"}, "magnetic.poles.north: it overlaps or touches magnetic.poles.south"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(lcfem.InputError, match=message):
        lcfem.Simulation(slab(FERRONEMATIC | keys))

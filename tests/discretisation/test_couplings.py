"""Flexoelectricity, floating electrodes, capacitances, the imposed field and the starts, against closed forms."""

from math import log, pi, radians, sin, sqrt

import meshes
import numpy as np
import pytest
import ufl
from cells import EPS0, EPS_PAR, EPS_PERP, GAP, K11, K22, VOLTAGE, approx, demo, finished, relative_defect, slab, values
from dolfinx import fem, mesh
from mpi4py import MPI
from scipy.optimize import brentq

import lcfem

EPS1 = EPS0 * (EPS_PAR - EPS_PERP)
FLEXO = {"material.e1": "20 pC/m", "material.e3": "10 pC/m"}
HYBRID = {
    "initial.tilt": "2 + 86 * z / (4*um)",
    "anchoring": {"bottom": {"on": "zmin", "tilt": 2}, "top": {"on": "zmax", "tilt": 88}},
}
PRETILT = {"initial.tilt": 2, "anchoring.plates.tilt": 2}


def row(case):
    return lcfem.Simulation(case).diagnostics()


def eps_zz(tilt):
    return EPS_PERP + (EPS_PAR - EPS_PERP) * sin(radians(tilt)) ** 2


@pytest.fixture(params=["1D", "2D", "3D", "triangles"])
def any_slab(request, tmp_path):
    """The keys that make the slab periodic along more axes, and its area or width."""
    ring = {"edges": [0, "1 um"], "cells": 3, "periodic": True}
    probe = {"probes.mid": dict.fromkeys("xy", "0.4 um") | {"z": "2 um"}}
    if request.param == "triangles":
        file = meshes.write(tmp_path / "slab.msh", meshes.rectangle(0, 1, 0, 4, 0.1, periodic=True))
        return probe | {"mesh": {"file": file, "scale": "1 um", "axes": "xz"}}, 1e-6
    lateral = "xy"[: int(request.param[0]) - 1]
    return probe | {f"mesh.{axis}": ring for axis in lateral}, 1e-6 ** len(lateral)


def test_open_circuit_voltage_of_a_hybrid_cell(any_slab):
    keys, area = any_slab
    found = lcfem.Simulation(slab(FLEXO | HYBRID | keys | {"electrodes.pixel.charge": 0})).relax()
    assert found["pixel_voltage"] == approx(30e-12 / (2 * EPS1) * log(eps_zz(88) / eps_zz(2)), rel=2e-3)
    assert abs(found["pixel_charge"]) < 1e-9 * found["pixel_capacitance"]
    assert EPS_PERP < found["pixel_capacitance"] / area * GAP / EPS0 < EPS_PAR


def test_polarization_makes_a_field_without_electrodes():
    probes = {"probes": {"low": {"z": 0}, "high": {"z": "4 um"}}, "electrodes": None}
    found = row(slab(FLEXO | HYBRID | probes))
    expected = 30e-12 / (2 * EPS1) * log(eps_zz(88) / eps_zz(2))
    assert found["high_potential"] - found["low_potential"] == approx(expected, rel=2e-3)


def test_own_energy_of_the_field_equals_the_built_in_one():
    def polarization(d, x, t, E):
        return -ufl.dot(20e-12 * d * ufl.div(d) + 10e-12 * ufl.grad(d) * d, E)

    built_in, own = (lcfem.Simulation(slab(HYBRID | keys)) for keys in (FLEXO, {"energies.polar": polarization}))
    for name in ("mid_tilt", "pixel_charge", "free_energy", "pixel_capacitance"):
        assert own.relax()[name] == approx(built_in.relax()[name], rel=1e-3)
    assert own.lowest_eigenvalue() == approx(built_in.lowest_eigenvalue(), rel=1e-3)


def test_free_energy_and_capacitances_of_layers():
    keys = {"mesh.z": {"edges": ["-1 um", 0, "4 um"], "cells": [2, 6]}, "initial.tilt": 30, "anchoring": None}
    keys |= {"dielectrics.glass": {"where": "z < 0", "permittivity": 4, "signal_permittivity": 3}}
    keys |= {"material.signal_eps_parallel": 3.2, "material.signal_eps_perpendicular": 2.4}
    for volts in (0, 1.5):
        found = row(slab(keys | {VOLTAGE: volts}))
        capacitance = EPS0 / (1e-6 / 4 + GAP / eps_zz(30))
        assert [found["pixel_capacitance"], found["common_capacitance"]] == approx([capacitance] * 2)
        assert found["pixel_signal_capacitance"] == approx(EPS0 / (1e-6 / 3 + GAP / 2.6))
        assert found["free_energy"] == approx(-capacitance * volts**2 / 2, rel=1e-9)


@pytest.mark.parametrize("third", [{"voltage": 1}, {"charge": "2e-5 C/m^2"}], ids=str)
def test_capacitance_holds_driven_electrodes_and_lets_others_float(third):
    keys = {"mesh.z": {"edges": ["-1 um", 0, "4 um"], "cells": [2, 6]}, "electrodes.middle": {"on": "z = 0"} | third}
    found = row(slab(keys | {"dielectrics.glass": {"where": "z < 0", "permittivity": 4}}))
    lower, upper = EPS0 * 4 / 1e-6, EPS0 * EPS_PERP / GAP
    assert found["middle_capacitance"] == approx(lower + upper)
    assert found["pixel_capacitance"] == approx(upper if "voltage" in third else 1 / (1 / lower + 1 / upper))
    assert found["middle_voltage"] == approx(third.get("voltage", (2e-5 + 1.5 * upper) / (lower + upper)))


def test_fixed_charge_and_fixed_voltage_share_an_equilibrium_and_differ_by_a_legendre_transform():
    driven = lcfem.Simulation(slab(PRETILT))
    at_voltage = driven.relax()
    floating = lcfem.Simulation(slab(PRETILT | {"electrodes.pixel.charge": at_voltage["pixel_charge"]}))
    at_charge = floating.relax()
    assert [at_charge["pixel_voltage"], at_charge["mid_tilt"]] == approx([1.5, at_voltage["mid_tilt"]])
    assert at_charge["free_energy"] == approx(at_voltage["free_energy"] + 1.5 * at_voltage["pixel_charge"])


@pytest.mark.parametrize("time", [{"tolerance": 0.5}, {"steps": 40, "scheme": "midpoint"}], ids=str)
def test_disconnected_pixel_keeps_its_charge_also_across_a_resume(time, tmp_path):
    keys = {VOLTAGE: 3, "electrodes.pixel.connected": "t < 1*ms or t > 15*ms", "mesh.z.cells": 12}
    lcfem.run(slab(PRETILT | keys | {"time": {"end": "10 ms"} | time}), tmp_path)
    rows = lcfem.resume(tmp_path, {"time.end": "20 ms"}).diagnostics
    held = rows["pixel_connected"] == 0
    assert rows["time"][held].min() == approx(1e-3)
    assert rows["pixel_charge"][held] == approx([3 * rows["pixel_capacitance"][held][0]] * held.sum())
    np.testing.assert_allclose(rows["pixel_voltage"] * rows["pixel_capacitance"], rows["pixel_charge"], rtol=1e-6)
    assert rows["pixel_voltage"][held][-1] < 2.5 < rows["pixel_voltage"][-1] == 3
    assert relative_defect(rows) < 1e-6


def test_electrode_that_was_never_connected_has_no_charge():
    assert row(slab({"electrodes.pixel.connected": "t > 1*ms", "time.end": "2 ms"}))["pixel_voltage"] == 0
    assert row(slab({"electrodes.pixel.connected": "t <= 0", "time.end": "2 ms"}))["pixel_voltage"] == approx(1.5)


def test_twist_threshold_in_an_imposed_field(tmp_path):
    case = slab({"electrodes": None, "potential.field": [0, 0, 0]})
    found = lcfem.threshold(case, "potential.field.1", 0, "0.3 V/um", tmp_path)
    assert found.summary["threshold"] == approx(pi / GAP * sqrt(K22 / EPS1), rel=1e-3)
    np.testing.assert_allclose(
        found.snapshot()["electric_field"] / found.summary["threshold"] - (0, 1, 0), 0, atol=1e-6
    )


def test_imposed_field_along_a_periodic_axis_acts_as_along_an_absent_one(any_slab):
    keys = {"potential.field": ["0.4 V/um * t / ms", 0, 0], "initial": {"tilt": 20, "twist": 70}, VOLTAGE: 0}
    keys |= {"anchoring.plates.tilt": 20, "anchoring.plates.twist": 70, "time": {"end": "3 ms", "steps": 6}}
    plain, rows = (finished(slab(keys | more))[1] for more in ({}, any_slab[0]))
    assert rows["mid_twist"][-1] == approx(plain["mid_twist"][-1], abs=0.05)
    assert rows["mid_twist"][-1] < 55
    assert relative_defect(rows) < 1e-7


@pytest.mark.parametrize(("name", "constant"), [("polar", K11), ("azimuthal", K22)])
def test_each_strength_sets_its_own_mode(name, constant):
    """The slowest mode of a weakly anchored cell has the wavenumber q with cot(q gap / 2) = k q / W."""
    q = brentq(lambda q: 1 / np.tan(q * GAP / 2) - constant * q / 2e-6, 1, pi / GAP)
    simulation = lcfem.Simulation(slab({VOLTAGE: 0, f"anchoring.plates.{name}_strength": 2e-6}))
    assert simulation.lowest_eigenvalue() == approx(constant * q**2, rel=1e-3)


def test_equal_strengths_are_one_strength():
    twisted = {"anchoring.top": {"on": "zmax", "tilt": 10, "twist": 40}, "anchoring.plates.on": "zmin"}
    both = {"anchoring.top.polar_strength": 3e-6, "anchoring.top.azimuthal_strength": "3 uJ/m^2"}
    one, other = (lcfem.Simulation(slab(twisted | keys)).relax() for keys in (both, {"anchoring.top.strength": 3e-6}))
    assert [one["mid_twist"], one["anchoring_energy"]] == approx([other["mid_twist"], other["anchoring_energy"]])


def test_constants_that_vary_in_space():
    """A twist is shared out as 1/k₂₂, and a voltage as 1/ε."""
    keys = {
        "material.k22": "3 pN * (1 + z / (4*um))",
        "material.eps_perpendicular": lambda z: 5 + 5 * z / GAP,
        VOLTAGE: 0.1,
    }
    keys |= {"anchoring.top": {"on": "zmax", "twist": 40}, "anchoring.plates.on": "zmin"}
    found = lcfem.Simulation(slab(keys)).relax()
    assert found["mid_twist"] == approx(40 * log(1.5) / log(2), rel=1e-3)
    assert found["pixel_capacitance"] == approx(EPS0 * 5 / GAP / log(2), rel=1e-4)


def test_damping_that_varies_in_space():
    keys = {"material.damping": "where(z < 2*um, 0.1, 0.2)", "material.k": "1e-6 pN", "anchoring": None, VOLTAGE: 0}
    keys |= {"material.chi_a": 1e-6, "magnetic.field": [0, 0, 3], "initial.tilt": 45, "time.end": "10 ms"}
    points, d = values(finished(slab(keys))[0].director)
    rate = 9e-6 / (4e-7 * pi) / np.where(points[:, 0] < 2e-6, 0.1, 0.2)
    np.testing.assert_allclose(d[:, 2] / d[:, 0], np.exp(0.01 * rate), rtol=3e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"material.k11": "6 pN * (z / um - 1)"}, "material.k11: it must be positive, and is .* at x = 0"),
        ({"material.k11": "6 pN * (1 + t)"}, "material.k11: it cannot depend on t"),
        ({"potential.field": [0, 0, 1e5]}, "potential.field: .* along z"),
        ({"potential.field": ["x", 0, 0]}, "potential.field.0: it may vary in time, but not with x"),
        ({"electrodes.pixel.charge": 0, "electrodes.common.connected": "t < 1"}, "nothing fixes the potential"),
        ({"electrodes.pixel.charge": "1 pC"}, "wrong dimension"),
        ({"electrodes.more": {"on": "zmax", "charge": 0}}, "touches electrodes.pixel .* floats"),
        ({"anchoring.plates.type": "degenerate", "anchoring.plates.azimuthal_strength": 1}, "no easy twist"),
        ({"material": {"k": 1, "eps1": 1, "eps2": -0.5, "e1": 1}}, "material.e1: .* ratio is positive"),
        ({"material.signal_eps_parallel": 3}, "give both"),
        ({"initial.seed": 1}, "initial.noise is missing"),
        ({"initial.file": "nothing.vti"}, "initial.file: .* not there"),
    ],
)
def test_what_cannot_be_is_named(keys, message):
    with pytest.raises(lcfem.InputError, match=message):
        lcfem.Simulation(slab(keys))


def test_noise_is_seeded_and_bounded():
    def start(**initial):
        return values(lcfem.Simulation(slab({"mesh.z.cells": 400, "anchoring": None, "initial": initial})).director)[1]

    one, again, other = (start(tilt=0, noise=5, seed=seed) for seed in (1, 1, 2))
    assert (one == again).all()
    assert (one != other).all()
    assert 4.9 < np.degrees(np.arccos(one[:, 0])).max() < 5
    np.testing.assert_allclose((start(noise=1) ** 2).mean(axis=0), 1 / 3, atol=0.05)


def test_start_from_an_exported_director(tmp_path):
    coarse = {"mesh.x.cells": 12, "mesh.z.cells": 10, "initial": {"tilt": "20 * sin(z/um)", "twist": "10*x/um"}}
    case = demo("strip-electrode", coarse | {"anchoring": None, "time": {"end": "1 ns", "steps": 1}})
    lcfem.run(case, tmp_path / "out").export_vti(tmp_path / "n.vti", 0, (60, 2, 50))
    read, original = (
        lcfem.Simulation(lcfem.with_overrides(case, keys)) for keys in ({"initial.file": tmp_path / "n.vti"}, {})
    )
    np.testing.assert_allclose(read.director.x.array, original.director.x.array, atol=5e-3)
    with pytest.raises(lcfem.InputError, match=r"initial\.file: .* spans"):
        lcfem.Simulation(lcfem.with_overrides(case, {"initial.file": tmp_path / "n.vti", "mesh.z.edges": [0, "50 um"]}))


def test_director_from_a_callable_and_from_functions():
    def bump(z):
        return [1 + 0 * z, 0 * z, np.sin(pi * z / GAP)]

    expected = row(slab({"initial.director": bump}))
    simulation = lcfem.Simulation(slab({"time.end": "1 ms"}))
    simulation.step()
    for grid in (None, simulation.mesh, mesh.create_interval(MPI.COMM_WORLD, 150, (0, GAP))):
        simulation.set_director([1, 0, 0])
        director = bump
        if grid:
            director = fem.Function(fem.functionspace(grid, ("Lagrange", 2, (3,))))
            director.interpolate(lambda x: np.array(bump(x[0])))
        simulation.set_director(director)
        for name in ("mid_tilt", "free_energy", "pixel_charge"):
            assert simulation.diagnostics()[name] == approx(expected[name], rel=1e-5)
    assert abs(simulation.step()["energy_defect"]) < 1e-9 * expected["elastic_energy"]
    with pytest.raises(lcfem.InputError, match="zero or not finite"):
        simulation.set_director(fem.Function(simulation.director.function_space))


@pytest.mark.parametrize("edges", [[0, "4 um"], [0, "0.5 um", "4 um"]])
def test_pure_twist_has_no_splay_or_bend(edges):
    keys = {
        "mesh.z": {"edges": edges, "cells": [5] * (len(edges) - 1)},
        "initial.twist": "90 * z / um",
        "anchoring": None,
    }
    equal, unequal = (row(slab(keys | {"material.k11": k, "material.k33": 2 * k})) for k in (2 * K22, 9 * K22))
    assert unequal["elastic_energy"] == approx(equal["elastic_energy"], rel=1e-12)


def test_krylov_options_of_the_director_act_or_are_called_idle(caplog, tmp_path):
    lcfem.relax(slab({"solver.petsc": {"director_ksp_rtol": 1e-3}}), tmp_path / "idle")
    assert "no solver used director_ksp_rtol (without a director_ksp_type" in caplog.text
    options = {"director_ksp_type": "cg", "director_pc_type": "none", "director_ksp_max_it": 2}
    with pytest.raises(lcfem.RunError, match="linear solve for the director"):
        finished(slab(PRETILT | {"solver.petsc": options, "time": {"end": "1 ms", "steps": 1}}))

"""Real cells: anchoring, electrodes, periodicity, waveforms and adaptive steps."""

import numpy as np
import pytest
from cells import (
    EPS0,
    EPS_PERP,
    GAMMA,
    GAP,
    K11,
    VOLTAGE,
    approx,
    at_times,
    demo,
    finished,
    relative_defect,
    slab,
    values,
)

import lcfem
from lcfem.solvers import linear

PRETILT = {"initial.tilt": 3, "anchoring.plates.tilt": 3}


def twisted(keys):
    return demo("twisted-nematic-switching", {"mesh.z.cells": 16, "time.end": "0.5 ms"} | keys)


@pytest.mark.parametrize("cells", [{"x": 1}, {"y": 3}, {"x": 2, "y": 3}], ids=str)
def test_slab_equals_its_periodic_extrusions(cells):
    keys = {f"mesh.{axis}": {"edges": [0, "0.7 um"], "cells": count, "periodic": True} for axis, count in cells.items()}
    keys |= {f"probes.mid.{axis}": "0.1 um" for axis in cells}
    flat, extruded = (finished(twisted(more | {"optics.wavelength": "500 nm"}))[1] for more in ({}, keys))
    for name in ("time", "mid_tilt", "mid_twist", "mid_potential", "transmission"):
        np.testing.assert_allclose(extruded[name], flat[name], rtol=1e-6, atol=1e-9)
    for name in ("elastic_energy", "pixel_charge"):
        np.testing.assert_allclose(extruded[name], flat[name] * 0.7e-6 ** len(cells), rtol=1e-6)


def test_pattern_shifted_across_the_seam(tmp_path):
    def fields(where):
        keys = {
            "mesh.x.cells": 20,
            "mesh.z.cells": 6,
            "time": {"end": "2 ms", "steps": 10},
            "electrodes.strip.where": where,
        }
        return lcfem.run(demo("strip-electrode", keys), tmp_path, overwrite=True).snapshot()

    centred, split = fields("abs(x - 2.5*um) < 0.5*um"), fields("x < 0.75*um or x > 4.75*um")
    assert np.ptp(centred["director"][:, 2]) > 0.1
    for name in ("director", "electric_field"):
        moved = np.roll(centred[name].reshape(6, 20, 3), -9, axis=1)
        np.testing.assert_allclose(split[name].reshape(6, 20, 3), moved, atol=1e-7 * np.abs(moved).max())


@pytest.mark.parametrize("axis", [[-1, 0, 0], ["where(x < 1*um, 1, -1)", 0, 0]], ids=["reversed", "mixed"])
def test_sign_of_an_easy_axis_makes_no_wall(axis, caplog):
    keys = {"mesh.x": {"edges": [0, "2 um"], "cells": 4}, "probes": None, "anchoring.plates.direction": axis}
    assert lcfem.Simulation(slab(keys)).diagnostics()["elastic_energy"] == 0
    assert not caplog.text


def test_start_across_the_easy_axis_is_remarked_on_and_leaves_no_wall(caplog):
    row = lcfem.Simulation(slab({VOLTAGE: 0, "anchoring.plates.type": "homeotropic"})).relax()
    assert "anchoring.plates: the initial director is up to 90 degrees" in caplog.text
    assert abs(row["mid_tilt"]) == approx(90, abs=1e-4)


def test_hybrid_cell_with_a_degenerate_wall():
    """With one constant the tilt is linear. A weak wall gives way by δ, where k (π/2 − δ) / gap = W sin 2δ / 2."""
    walls = {"low": {"on": "zmin", "type": "degenerate"}, "high": {"on": "zmax", "type": "homeotropic"}}
    keys = {VOLTAGE: 0, "material.k": K11, "anchoring": walls, "initial": {"tilt": "20 * z / um", "twist": 30}}
    row = lcfem.Simulation(slab(keys)).relax()
    assert (row["mid_tilt"], row["mid_twist"]) == approx((45, 30), abs=0.02)
    give = 2 * np.radians(lcfem.Simulation(slab(keys | {"anchoring.low.strength": 2e-5})).relax()["mid_tilt"] - 45)
    assert K11 * (np.pi / 2 - give) / GAP == approx(1e-5 * np.sin(2 * give), rel=5e-3)


def test_easy_axis_that_varies_along_a_wall():
    """A small twist a sin(qx) on one wall falls off as sinh(q (gap − z))."""
    walls = {"low": {"on": "zmin", "twist": "2 * sin(2*pi*x / (16*um))"}, "high": {"on": "zmax", "twist": 0}}
    keys = {
        "mesh.x": {"edges": [0, "16 um"], "cells": 64, "periodic": True},
        "probes.mid.x": "4 um",
        "electrodes": None,
    }
    row = lcfem.Simulation(slab(keys | {"material.k": K11, "anchoring": walls})).relax()
    assert row["mid_twist"] == approx(2 * np.sinh(np.pi / 4) / np.sinh(np.pi / 2), rel=3e-3)


def test_buried_electrode_shields_and_carries_the_charge_of_both_sides():
    keys = {
        "mesh.z": {"edges": ["-1 um", 0, "4 um"], "cells": [2, 8]},
        "dielectrics.glass": {"where": "z < 0", "permittivity": 4},
    }
    keys |= {"electrodes.buried": {"on": "z = 0 um", "voltage": 1}, VOLTAGE: 0, "probes.deep": {"z": "-0.25 um"}}
    row = lcfem.Simulation(slab(keys)).diagnostics()
    assert row["buried_charge"] == approx(EPS0 * (4 / 1e-6 + EPS_PERP / GAP), rel=1e-10)
    assert row["common_charge"] + row["pixel_charge"] == approx(-row["buried_charge"], rel=1e-10)
    assert (row["deep_potential"], row["mid_potential"]) == approx((0.75, 0.5))
    assert np.isnan(row["deep_tilt"])


def test_probes_are_second_order_on_a_graded_grid():
    def error(n):
        grid = {"edges": [0, 0.4, 1], "cells": [n, 2 * n]}
        case = lcfem.Case(
            mesh={"x": grid, "z": grid},
            material={"k11": 2, "k22": 1, "k33": 1},
            initial={"tilt": "40 * sin(2*x + z)"},
            probes={f"p{k}": {"x": k / 20, "z": (k * 0.37) % 1} for k in range(21)},
        )
        row = lcfem.Simulation(case).diagnostics()
        return max(abs(row[f"p{k}_tilt"] - 40 * np.sin(k / 10 + (k * 0.37) % 1)) for k in range(21))

    assert 12 < error(4) / error(16) < 22


PULSES = {
    "table": {"times": [0, "1.3 ms", "1.31 ms"], "values": [0, 6, 0], "interpolation": "step"},
    "formula": "where(1.3*ms <= t < 1.31*ms, 6, 0)",
    "callable": lambda t: 6.0 * (1.3e-3 <= t < 1.31e-3),
}


@pytest.mark.parametrize("kind", PULSES)
def test_steps_land_on_the_edges_of_a_short_pulse(kind):
    rows = finished(slab(PRETILT | {VOLTAGE: PULSES[kind], "time.end": "5 ms", "output.every": "2 ms"}))[1]
    assert at_times(rows, "pixel_voltage", [1.3e-3, 1.31e-3, 2e-3, 4e-3, 5e-3]).tolist() == [6, 0, 0, 0, 0]
    # So short a pulse meets no elastic torque in the bulk, where tan(tilt) grows at the rate ε₁E²/γ₁.
    rate = EPS0 * 11.5 * (6 / GAP) ** 2 / GAMMA
    expected = np.degrees(np.arctan(np.tan(np.radians(3)) * np.exp(rate * 1e-5)))
    assert at_times(rows, "mid_tilt", [1.31e-3])[0] == approx(expected, abs=1e-3)


def test_a_director_at_rest_does_not_step_over_a_smooth_pulse():
    rows = finished(slab(PRETILT | {VOLTAGE: "8 * exp(-((t - 700*ms) / ms)^2)", "time.end": "1 s"}))[1]
    assert rows["mid_tilt"].max() > 60


def test_square_wave_and_file_act_like_their_constant(tmp_path):
    (tmp_path / "square.csv").write_text("t (ms),U (V)\n0,2\n1,2\n1,-2\n2,-2\n")
    square = {"times": [0, "1 ms"], "values": [2, -2], "interpolation": "step", "period": "2 ms"}
    drives = (2, square, {"file": str(tmp_path / "square.csv"), "period": "2 ms"})
    steady, *others = (finished(slab(PRETILT | {VOLTAGE: drive, "time.end": "20 ms"}))[1] for drive in drives)
    for rows in others:
        assert at_times(rows, "pixel_voltage", np.arange(1, 5) * 1e-3).tolist() == [-2, 2, -2, 2]
        assert rows["mid_tilt"][-1] == approx(steady["mid_tilt"][-1], abs=0.05)
        assert relative_defect(rows) < 1e-7


def test_default_tolerance_holds_through_a_long_delay():
    keys = {
        "initial.tilt": 0.001,
        "anchoring.plates.tilt": 0.001,
        VOLTAGE: 2,
        "time.end": "60 ms",
        "output.every": "5 ms",
    }
    usual, tight = (finished(slab(keys | more))[1] for more in ({}, {"time.tolerance": 1e-3}))
    times = np.arange(13) * 5e-3
    assert np.abs(at_times(usual, "mid_tilt", times) - at_times(tight, "mid_tilt", times)).max() < 0.05
    assert usual["mid_tilt"][-1] > 70


def test_long_steps_do_not_ring():
    rows = finished(twisted({"mesh.z.cells": 200, "time.end": "1 s", "output": None, "probes.wall": {"z": "10 nm"}}))[1]
    off = rows["time"] >= 3e-3
    assert np.diff(rows["time"]).max() > 1e6 * GAMMA * 5e-9**2 / K11 / 4
    assert np.diff(rows["wall_tilt"][off]).max() < 1e-4
    assert np.diff(rows["elastic_energy"][off]).max() < 1e-9 * rows["elastic_energy"][-1]


def test_failed_solves_are_retried_and_endless_failure_is_not():
    tight = {"solver.tolerance": 1e-10}
    usual, hampered = (finished(twisted(tight | keys))[1] for keys in ({}, {"solver.petsc.snes_max_it": 1}))
    assert usual["iterations"].max() > 2 >= hampered["iterations"].max()
    assert hampered["mid_tilt"][-1] == approx(usual["mid_tilt"][-1], abs=0.05)
    with pytest.raises(lcfem.RunError, match=r"t = .*shortened.*residual.*Try"):
        finished(twisted({"solver.tolerance": 1e-30}))


def test_newtons_multigrid_gives_the_direct_answer_in_few_iterations(monkeypatch):
    def run(n):
        keys = {"mesh.x.cells": 5 * n, "mesh.z.cells": 2 * n, "time": {"end": "1 ms", "steps": 4, "scheme": "bdf"}}
        return finished(demo("strip-electrode", keys | {"material": {"name": "5CB"}}))

    direct = values(run(10)[0].director)[1]
    monkeypatch.setitem(linear.DIRECT_UP_TO, 2, 0)
    (simulation, coarse), (_, fine) = run(10), run(30)
    np.testing.assert_allclose(values(simulation.director)[1], direct, atol=1e-7)
    per_solve = [rows["linear_iterations"].sum() / (rows["iterations"][1:] - 1).sum() for rows in (coarse, fine)]
    assert per_solve[1] < 1.5 * per_solve[0] < 15


def test_unresolved_director_is_reported_with_its_place(caplog):
    square = {"edges": [-1, 1], "cells": 8}
    lcfem.Simulation(
        lcfem.Case(mesh={"x": square, "y": square}, material={"k": 1}, initial={"twist": "atan2(y, x) / 2 / deg"})
    ).diagnostics()
    assert "half-integer" in caplog.text
    assert "x = -0.875" in caplog.text

"""mesh.accuracy: the estimate, the refinement's files, and how it gives up."""

import json
import os
import shutil
import signal
from pathlib import Path

import grid_validation as known
import numpy as np
import pytest
from cells import VOLTAGE, approx
from grid_validation import UM, comb, slab
from hypothesis import given
from hypothesis import strategies as st

import lcfem
from lcfem.accuracy.richardson import SAFETY, estimate
from lcfem.jobs import refinement
from lcfem.plotting import curves


@pytest.mark.long
@pytest.mark.parametrize("name", ["tilt_curve", "splay_threshold", "dark_state", "twist_decay", "rubbed_waves"])
def test_the_estimate_is_near_the_true_error(name, tmp_path):
    for row in known.CASES[name](tmp_path):
        assert row.holds(), known.line_of(row, 0)
        assert row.result.summary["warnings"] == []


@given(st.floats(0.6, 2), st.floats(1.25, 4), st.floats(1.25, 4))
def test_a_pure_power_is_estimated_exactly(order, first, second):
    sizes = np.array([first * second, second, 1])
    changes = -np.diff(sizes**order)[:, None]
    assert estimate(sizes, list(changes), 2.0).largest == approx(SAFETY, rel=2e-3)


def test_two_grids_that_agree_by_chance_prove_nothing():
    assert estimate([4, 2, 1], [np.array([12.0]), np.array([0.0])], 2.0).largest == approx(SAFETY)


def test_the_command_prints_errors_and_stores_a_case_that_reruns(cli):
    assert cli("init", "vertical-alignment")[0] == 0
    status, text = cli("relax", "vertical-alignment.toml", "-o", "out")
    result = lcfem.load("out")
    assert status == 0
    assert f"± {result.summary['grid_error']['transmission']:.2g}" in text
    assert result.summary["cells"] == result.summary["grids"][-1]["cells"] > result.summary["grids"][0]["cells"]
    again = lcfem.relax("out/case.toml", "again")
    assert "grid_error" not in again.summary
    np.testing.assert_array_equal(again.snapshot().points, result.snapshot().points)
    assert again.diagnostics["transmission"][-1] == approx(result.diagnostics["transmission"][-1])


@pytest.mark.long
def test_a_grid_of_widths_and_voltages_follows_the_edges_and_draws_its_errors(tmp_path):
    widths = np.array([2.3, 2.35]) * UM
    case = comb(0.1, {"probes.p": {"x": "1 um", "z": "1 um"}})
    result = lcfem.sweep(case, ["width", VOLTAGE], [widths, [0.01, 0.02]], tmp_path)
    charges, errors = result.sweep["pixel_charge"], curves.row_errors(result)["pixel_charge"]
    exact = np.outer([1, 2], known.comb_charge(widths)).ravel()
    assert charges[1] / charges[0] - 1 == approx(exact[1] / exact[0] - 1, rel=0.15)
    assert (np.abs(charges - exact) < 2 * errors).all()
    assert errors[2] == approx(2 * errors[0], rel=1e-3)
    assert result.case.mesh.refinement
    assert all(len(axes.containers) == 2 for axes in curves.energy(result).axes[:1])


def stopping_on(words):
    return lambda fraction, where: os.kill(os.getpid(), signal.SIGTERM) if where.startswith(words) else None


def test_a_stopped_refinement_keeps_its_finished_grids_and_goes_on(tmp_path):
    case = known.twist_decay_case(0.005, "5 ms")
    whole = lcfem.run(case, tmp_path / "whole")
    with pytest.raises(lcfem.RunError, match=f"resume {tmp_path / 'cut'}$"):
        lcfem.run(case, tmp_path / "cut", progress=stopping_on("grid 3"))
    cut = lcfem.load(tmp_path / "cut")
    assert (cut.summary["status"], cut.summary["cells"], cut.times[-1]) == ("interrupted", 160, 0.005)
    seen = set()
    resumed = lcfem.resume(tmp_path / "cut", progress=lambda _, where: seen.add(where[:6]))
    assert seen == {"grid 3"}
    assert resumed.summary["status"] == "completed"
    assert "error" not in resumed.summary
    assert resumed.summary["grid_error"] == approx(whole.summary["grid_error"], rel=1e-3)
    assert len(curves.probes(resumed).axes[-1].collections) == 1


@pytest.mark.parametrize("moment", ["write_errors", "write_plan"])
def test_a_signal_between_two_grids_stops_the_job_as_on_a_grid(moment, tmp_path, monkeypatch):
    write, handler = getattr(refinement.levels, moment), signal.getsignal(signal.SIGTERM)

    def signalled(*arguments):
        if (tmp_path / "levels/0/summary.json").exists():
            os.kill(os.getpid(), signal.SIGTERM)
        write(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(refinement.levels, moment, signalled)
        with pytest.raises(lcfem.RunError, match="stopped by SIGTERM before grid 2"):
            lcfem.relax(slab(0.01), tmp_path)
    assert lcfem.load(tmp_path).summary["status"] == "interrupted"
    assert signal.getsignal(signal.SIGTERM) == handler
    assert lcfem.resume(tmp_path).summary["grid_converged"]


@pytest.mark.long
def test_a_velocity_that_is_zero_by_symmetry_needs_no_finer_grid(tmp_path):
    drive = {"times": [0, "5 ms"], "values": [6, 0], "interpolation": "step"}
    tilts = {
        f"{table}.{key}": angle
        for table in ("initial", "anchoring.plates")
        for key, angle in (("tilt", 5), ("twist", 30))
    }
    summary = lcfem.run(slab(0.03, tilts | {"flow": {}, VOLTAGE: drive, "time.end": "6 ms"}), tmp_path).summary
    assert (summary["grid_converged"], len(summary["grids"])) == (True, 3)


def test_a_finished_run_is_extended_and_refined_further(tmp_path):
    first = lcfem.run(known.twist_decay_case(0.01, "2 ms"), tmp_path).summary
    longer = lcfem.resume(tmp_path, {"time.end": "20 ms"})
    assert longer.times[-1] == lcfem.load(tmp_path / "levels/0").times[-1] == 0.02
    assert longer.summary["grid_error"]["dissipated"] > 2 * first["grid_error"]["dissipated"]
    finer = lcfem.resume(tmp_path, {"mesh.accuracy": 3e-5})
    assert finer.summary["cells"] > first["cells"]
    assert (finer.summary["grid_converged"], finer.times[-1]) == (True, 0.02)
    with pytest.raises(lcfem.InputError, match="only keys of time"):
        lcfem.resume(tmp_path, {"material.k11": 1e-12})
    shutil.rmtree(tmp_path / "levels")
    assert lcfem.resume(tmp_path, {"time.end": "21 ms"}).summary["cells"] == finer.summary["cells"]


@pytest.mark.long
def test_a_kill_between_two_grids_loses_neither(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(refinement.levels, "write_errors", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        with pytest.raises(KeyboardInterrupt):
            lcfem.threshold(slab(0.01), VOLTAGE, 0.7, 0.9, tmp_path)
    before = (tmp_path / "levels/0/summary.json").read_bytes()
    assert lcfem.resume(tmp_path).summary["threshold"] == approx(0.7752, rel=1e-3)
    assert (tmp_path / "levels/0/summary.json").read_bytes() == before


def files_in(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_only_lcfems_own_levels_are_replaced(tmp_path):
    lcfem.relax(slab(0.01), tmp_path)
    (tmp_path / "levels/1/notes.txt").write_text("mine")
    before = files_in(tmp_path)
    for case, overwrite in ((slab(0.01), False), (slab(0.01, {"probes.mid.z": "9 um"}), True)):
        with pytest.raises(lcfem.InputError):
            lcfem.relax(case, tmp_path, overwrite=overwrite)
        assert files_in(tmp_path) == before
    assert lcfem.relax(slab(0.02), tmp_path, overwrite=True).summary["accuracy"] == 0.02
    assert "grid_error" not in lcfem.relax(tmp_path / "case.toml", tmp_path, overwrite=True).summary
    assert list(files_in(tmp_path / "levels")) == ["1/notes.txt"]
    for name in ("levels/plan.json", "levels/1/summary.json"):
        (tmp_path / name).write_text("{}")
        before = files_in(tmp_path)
        with pytest.raises(lcfem.InputError, match=Path(name).name):
            lcfem.relax(slab(0.01), tmp_path, overwrite=True)
        assert files_in(tmp_path) == before
        (tmp_path / name).unlink()


def shortfall(result):
    assert (result.summary["status"], result.summary["grid_converged"]) == ("completed", False)
    assert result.summary["warnings"][-1].startswith("mesh.accuracy is not reached")
    return result.summary["warnings"][-1]


def test_it_says_when_the_cells_or_the_memory_do_not_suffice(tmp_path):
    capped = lcfem.relax(known.dark_cell(0.001, {"mesh.max_cells": 150}), tmp_path / "capped")
    assert "mesh.max_cells is 150" in shortfall(capped)
    assert "transmission is uncertain by" in shortfall(capped)
    assert 100 < capped.summary["cells"] <= 150
    hopeless = lcfem.relax(comb(1e-9), tmp_path / "hopeless")
    assert "the memory does not suffice" in shortfall(hopeless)
    assert len(hopeless.summary["grids"]) == 3


def test_it_says_where_a_defect_is(tmp_path):
    """The anchoring jumps by 70° at x = 1.3 µm, so the energy grows as the logarithm of the cell size."""
    walls = {"split": {"on": "zmin", "twist": "70 * (x > 1.3*um)"}, "even": {"on": "zmax", "twist": 35}}
    grid = {"x": {"edges": [0, "2 um"]}, "z": {"edges": [0, "2 um"]}, "accuracy": 0.01}
    case = lcfem.Case(mesh=grid, material={"k": 1e-11}, initial={"twist": 35}, anchoring=walls)
    message = shortfall(lcfem.relax(case, tmp_path))
    assert "at a defect" in message
    assert "elastic_energy is uncertain" in message
    assert "x = 1.3 µm" in message


@pytest.mark.long
def test_a_run_that_starts_with_a_jump_says_so_and_refines_the_rest(tmp_path):
    result = lcfem.run(slab(0.01, {VOLTAGE: 0, "initial": {"twist": 30}, "time": {"end": "5 ms"}}), tmp_path)
    assert "does not meet the anchoring" in shortfall(result)
    assert result.summary["grid_error"]["mid_twist"] < 0.57
    assert result.summary["cells"] < 1000


def test_a_simulation_takes_a_fitted_grid_and_says_so(caplog):
    charge = lcfem.Simulation(comb(0.001)).diagnostics()["pixel_charge"]
    assert charge == approx(known.comb_charge(2.3 * UM), rel=0.04)
    assert "only run, relax, sweep and threshold refine" in caplog.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mesh.accuracy": 5}, "must be below 1"),
        ({"mesh.accuracy": 0}, "must be positive"),
        ({"mesh.accuracy": None}, "mesh.z.cells: it is missing"),
        ({"mesh.max_cells": 10}, "even the first grid needs 16 cells"),
        ({"mesh.refinement": 7}, "must be an even number"),
        ({"mesh.z.grading": [1, 2, 3]}, "2 edges need one exponent"),
        ({"mesh.z.grading": 0.5}, "at least 1"),
        ({"mesh.accuracy": None, "mesh.z.cells": 100, "mesh.z.grading": 6}, "thinner than"),
    ],
)
def test_bad_keys_are_named(keys, message, tmp_path):
    with pytest.raises(lcfem.InputError, match=message):
        lcfem.relax(lcfem.with_overrides(slab(0.01), keys), tmp_path / "out")
    assert not (tmp_path / "out").exists()


ON_RANKS = """
import sys
from pathlib import Path
sys.path.insert(0, sys.argv[1])
import grid_validation as known, lcfem
folder = Path(sys.argv[2])
lcfem.sweep(known.comb(0.2), "width", [2e-6, 3e-6], folder / "comb")
lcfem.threshold(known.slab(0.05), "electrodes.pixel.voltage", 0.7, 0.9, folder / "onset")
lcfem.relax(known.dark_cell(0.05), folder / "dark")
list(known.rubbed_waves_on_triangles(folder / "triangles"))
lcfem.run(known.twist_decay_case(0.01, "1 ms"), folder / "run")
lcfem.resume(folder / "run", {"time.end": "2 ms"})
"""


def test_the_grids_and_errors_do_not_depend_on_the_ranks(launch, tmp_path):
    for ranks in (1, 2):
        done = launch(ranks, "-c", ON_RANKS, Path(__file__).parents[1], tmp_path / str(ranks))
        assert done.returncode == 0, done.stderr
    for name in ("comb", "onset", "dark", "triangles", "run"):
        one, two = (json.loads((tmp_path / ranks / name / "summary.json").read_text()) for ranks in "12")
        assert [grid["cells"] for grid in one["grids"]] == [grid["cells"] for grid in two["grids"]]
        assert two["grid_error"] == approx(one["grid_error"], rel=1e-2)


def test_the_order_tensor_is_refined_until_its_cores_are_resolved_or_says_why_not(tmp_path):
    """A +1/2 defect is held at the middle of a square."""
    twist, side = "degrees(atan2(y - 1*nm, x - 2*nm)) / 2", {"edges": ["-0.5 um", "0.5 um"]}
    case = lcfem.Case(
        mesh={"x": side, "y": side, "accuracy": 0.03},
        material={"k": 1e-11},
        order={"core": "100 nm"},
        initial={"twist": twist},
        anchoring={"frame": {"on": "boundary", "twist": twist}},
    )
    wide = lcfem.relax(case, tmp_path / "wide")
    assert (wide.summary["grid_converged"], wide.summary["warnings"]) == (True, [])
    even = {"mesh.accuracy": None, "mesh.x.cells": 72, "mesh.y.cells": 72}
    finer = lcfem.Simulation(lcfem.with_overrides(case, even)).relax()["free_energy"]
    assert wide.diagnostics["free_energy"][-1] == approx(finer, abs=2 * wide.summary["grid_error"]["free_energy"])
    narrow = lcfem.with_overrides(case, {"order.core": "2 nm", "mesh.max_cells": 400})
    assert "order.core" in shortfall(lcfem.relax(narrow, tmp_path / "narrow"))

"""Ericksen–Leslie flow against closed forms, on tiny grids. flow_validation.py has the finer ones."""

import json
import re
from pathlib import Path

import flow_cells as known
import numpy as np
import pytest
from flow_cells import GAP, LESLIE, axis, cell, rows, sliding, switched

import lcfem
from lcfem.case.flow import Flow, fluid_of
from lcfem.case.values import Values
from lcfem.plotting.flow import velocity_profiles, velocity_sections
from lcfem.solvers.stokes.fourier import even_axes

READINGS = ("p_tilt", "p_twist", "p_velocity_x", "p_velocity_y")
ITERATIVE = {"petsc": {"flow_pc_type": "fieldsplit"}}


def last(columns, names=READINGS):
    return [columns[name][-1] for name in names]


@pytest.mark.parametrize(
    ("check", "arguments", "error"),
    [
        (known.bend_decay, (20,), 0.005),
        (known.bulk_decay, (16, False), 0.025),
        (known.bulk_decay, (16, True), 0.025),
        (known.leslie_angle, (40,), 1e-3),
        *((known.miesowicz, (director,), 1e-6) for director in known.MIESOWICZ),
        (known.duct, (12,), 0.005),
        (known.carried_pattern, (24,), 0.03),
        (known.elastic_flow, (32,), 0.03),
    ],
)
def test_closed_forms(check, arguments, error):
    found, expected = check(*arguments)
    assert found == pytest.approx(expected, rel=error, abs=0)


@pytest.mark.long
def test_the_light_bounces():
    """The values are those of an independent finite-difference slab, 2, 4, 6, 8, 10 and 14 ms after switching off."""
    case = lcfem.load_case(Path(__file__).parents[2] / "demos" / "optical-bounce.toml")
    found = rows(lcfem.with_overrides(case, {"time.end": "34 ms", "output.every": "2 ms"}))
    light = np.interp(1e-3 * np.array([22, 24, 26, 28, 30, 34]), found["time"], found["transmission"])
    assert light == pytest.approx([0.107, 0.131, 0.050, 0.015, 0.112, 0.535], abs=0.01)


def test_a_slab_is_the_same_on_any_mesh(tmp_path):
    line = last(rows(switched({"z": axis(16)})))
    for cells in (1, 2):  # so few that different edges have the same nodes
        section = rows(switched({"x": axis(cells, periodic=True), "z": axis(16)}))
        assert last(section) == pytest.approx(line, rel=1e-4)
        assert np.abs(section["p_velocity_z"]).max() < 1e-4 * np.abs(section["p_velocity_y"]).max()
    tetrahedra = last(rows(switched(known.write_slab(tmp_path / "slab.msh", 16))))
    assert tetrahedra[:2] == pytest.approx(line[:2], abs=0.15)
    assert tetrahedra[2:] == pytest.approx(line[2:], abs=0.04 * np.hypot(*line[2:]))


def test_a_slab_is_the_same_beside_tiny_cells():
    graded = {"edges": [0, 1e-3 * GAP, GAP], "cells": [4, 16]}
    line = last(rows(switched({"z": graded})))
    assert last(rows(switched({"x": graded | {"periodic": True}, "z": graded}))) == pytest.approx(line, rel=1e-3)


def test_the_ledger_closes_with_everything_at_once():
    found = rows(known.pixel())
    assert np.abs(found["energy_defect"]).max() < 1e-7 * found["dissipated"][-1]
    assert found["norm_defect"].max() < 1e-14


def test_the_schemes_own_loss_vanishes_with_the_step():
    """So `dissipated` is all the loss, and the walls' work is right."""
    coarse, fine = (rows(known.pixel(time={"end": 2e-3, "steps": steps})) for steps in (32, 128))
    assert abs(fine["numerical_dissipation"][-1]) < abs(coarse["numerical_dissipation"][-1]) / 3
    assert abs(fine["numerical_dissipation"][-1]) < 0.01 * fine["dissipated"][-1]


def test_a_wall_that_starts_suddenly():
    flow = sliding(["(t > 1*ms) * 1e-4", 0, 0])
    probes = {"p": {"z": GAP / 4}}
    found = rows(cell({"z": axis(8)}, (0, 1, 0), flow=flow, time={"end": 2e-3}, probes=probes))
    assert np.abs(found["time"] - 1e-3).min() < 1e-12
    assert found["p_velocity_x"] == pytest.approx(np.where(found["time"] > 1e-3 - 1e-12, 0.25e-4, 0), abs=1e-10)


def test_multigrid_gives_the_factors_answer_in_iterations_that_do_not_grow():
    assert last(rows(known.pixel(solver=ITERATIVE))) == pytest.approx(last(rows(known.pixel())), rel=1e-4)
    coarse, fine = (known.stokes_iterations(cells) for cells in (16, 48))
    assert fine < 1.3 * coarse


GRADED = {"edges": [0, GAP / 5, GAP], "cells": [2, 2]}
ON_GLASS = {"edges": [-1e-6, 0, GAP / 5, GAP], "cells": [1, 2, 2]}


@pytest.mark.parametrize(
    ("grid", "glass", "even"),
    [
        ({"x": axis(4, periodic=True), "y": axis(3, 2 * GAP, periodic=True), "z": ON_GLASS}, "z < 0", [0, 1]),
        ({"x": GRADED | {"periodic": True}, "y": axis(5, periodic=True), "z": GRADED}, None, [1]),
        ({"x": axis(4, periodic=True), "y": axis(4, periodic=True), "z": GRADED}, f"x + z < {GAP / 2}", [1]),
        ({"x": GRADED, "z": axis(6, periodic=True)}, None, [1]),
        ({"y": axis(3, periodic=True), "z": ON_GLASS}, "z < 0", [0]),
        ({"x": axis(2, periodic=True), "y": axis(4), "z": GRADED}, None, []),
    ],
)
def test_fouriers_method_gives_the_factors_answer(grid, glass, even):
    tables = {"anchoring": {}, "dielectrics": {"glass": {"where": glass, "permittivity": 4}} if glass else {}}
    solutions = []
    for petsc in ({}, {"flow_pc_type": "cholesky"}):
        balance = lcfem.Simulation(cell(grid, (1, 0, 0), solver={"petsc": petsc}, **tables))._engine.solvers.balance
        stokes = balance.stokes
        assert even_axes(stokes.domain) == even
        load = np.random.default_rng(0).normal(size=stokes.layout.owned)
        load[stokes.pressures] = 0
        solutions.append(np.delete(balance._inverse(load), stokes.pressures))
    np.testing.assert_allclose(*solutions, rtol=0, atol=1e-6 * np.abs(solutions[1]).max())


@pytest.mark.long
def test_a_spike_of_the_velocity_is_reported_and_not_chased(tmp_path):
    """When a strip is switched off, the flow above its edge differs on each grid for some microseconds."""
    demo = Path(__file__).parents[2] / "demos" / "fringe-field.toml"
    keys = {"material.name": "5CB", "flow": {}, "mesh.accuracy": 0.1, "mesh.max_cells": 4000, "time.end": "35 ms"}
    keys["electrodes.pixel.voltage"] = {"times": [0, "30 ms"], "values": [4, 0], "interpolation": "step"}
    summary = lcfem.run(lcfem.load_case(demo, keys), tmp_path).summary
    assert len(summary["grids"]) == 3
    assert not summary["grid_converged"]
    assert any("spike after a jump" in warning for warning in summary["warnings"])


def test_a_run_resumes_and_is_drawn(tmp_path):
    whole = lcfem.run(known.pixel(time={"end": 2e-3, "step": 2.5e-4}), tmp_path / "whole")
    lcfem.run(known.pixel(time={"end": 1e-3, "step": 2.5e-4}), tmp_path / "parts")
    resumed = lcfem.resume(tmp_path / "parts", overrides={"time.end": 2e-3})
    assert last(resumed.diagnostics) == pytest.approx(last(whole.diagnostics), rel=1e-4)
    snapshot = whole.snapshot()
    heights, velocity = snapshot.points[:, 2], snapshot["velocity"]
    assert not velocity[heights <= 0].any()
    assert np.allclose(velocity[heights == heights.max()], [1e-4 * np.sin(2), 5e-5, 0], rtol=1e-9, atol=0)
    assert np.ptp(snapshot["pressure"]) > 0
    assert velocity_sections(whole, [0, -1], (0, 2)).axes[0].collections
    line = lcfem.run(switched({"z": axis(8)}), tmp_path / "line")
    drawn = velocity_profiles(line, [-1]).axes[0].lines[0].get_ydata()
    assert drawn / drawn.max() == pytest.approx(
        line.snapshot()["velocity"][:, 0] / line.snapshot()["velocity"][:, 0].max()
    )


def test_an_equilibrium_is_at_rest():
    flowing, still = (lcfem.Simulation(switched({"z": axis(16)}, flow=flow)) for flow in ({}, None))
    start, end = flowing.diagnostics(), flowing.relax()
    assert end["p_tilt"] == pytest.approx(still.relax()["p_tilt"], abs=1e-6)
    assert abs(end["p_velocity_x"]) < 1e-7 * abs(start["p_velocity_x"])
    with pytest.raises(lcfem.InputError, match="has no equilibrium"):
        lcfem.Simulation(switched({"z": axis(4)}, flow=sliding([1e-4, 0, 0]))).relax()


def test_a_steady_shear_is_not_taken_for_rest(tmp_path):
    case = switched({"z": axis(16)}, flow=sliding([1e-8, 0, 0]), time={"end": 0.2})
    assert not any("rest" in warning for warning in lcfem.run(case, tmp_path).summary["warnings"])


def changed(**values):
    return {"flow": {"viscosities": [values.get(f"a{k}", value) for k, value in enumerate(LESLIE, 1)]}}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (changed(a6=-0.03), "Parodi"),
        (changed(a4=0.02), "could create energy"),
        (changed(a1=-0.2), "could create energy"),
        (changed(a2=-0.0036, a3=-0.0812), "could create energy"),
        ({"flow": {"viscosities": LESLIE[:5]}}, "there are 5"),
        ({"material": {"name": "E7"}}, "flow.viscosities: they are missing"),
        ({"material": {"name": "5CB", "damping": 0.08}}, "material.damping: .* contradicts"),
        ({"material": {"name": "5CB", "damping": "0.0776 + z"}}, "material.damping"),
        ({"material": {"name": "5CB", "inertia": 1e-13}}, "material.inertia"),
        ({"time": {"end": 1e-3, "scheme": "midpoint"}}, "time.scheme"),
        ({"solver": {"method": "fixed-point"}}, "solver.method"),
        ({"order": {}}, "order tensor"),
        ({"flow": sliding([0, 0, 1e-4])}, "only slide in its own plane"),
        ({"flow": {"pressure_gradient": [0, 0, 1]}}, "not periodic"),
    ],
)
def test_refusals(tables, message):
    with pytest.raises(lcfem.InputError, match=message):
        lcfem.Simulation(switched({"z": axis(4)}, **tables))


def test_viscosities_near_parodis_relation_are_adjusted_with_a_warning():
    """MBBA's textbook values. α₂ + α₃ is −78.7 mPa s, and α₆ − α₅ is −81 mPa s."""

    def read(a5, a6):
        values = Values({})
        flow = Flow(viscosities=[0.0065, -0.0775, -0.0012, 0.083, a5, a6])
        return fluid_of(flow, {}, values).viscosities, values.warnings

    found, (warning,) = read(0.046, -0.035)
    assert "α₅ is adjusted from 0.046 to 0.04485 Pa s, and α₆ from -0.035 to -0.03385 Pa s" in warning
    assert read(0.04485, -0.03385) == (pytest.approx(found), [])


@pytest.mark.long
def test_two_ranks_give_the_answer_of_one(launch, tmp_path):
    mesh = known.write_slab(tmp_path / "slab.msh", 4)
    done = launch(2, known.__file__, json.dumps(mesh))
    assert done.returncode == 0, done.stderr
    for parallel, serial in zip(json.loads(done.stdout), known.for_any_ranks(mesh), strict=True):
        assert parallel == pytest.approx(serial, rel=1e-4, abs=0)


@pytest.mark.long
def test_check_predicts_the_memory_of_flow(launch):
    code = f"""
import resource, sys
sys.path.insert(0, {str(Path(__file__).parents[1])!r})
import lcfem
from lcfem.case.flow import Flow, fluid_of
from lcfem.case.values import Values
from flow_cells import axis, switched
case = switched({{"z": axis(50_000)}})
print(lcfem.check(case))
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
    report = launch(1, "-c", code).stdout
    predicted, used = float(re.search(r"memory +about (\S+) MB", report)[1]), 1024e-6 * int(report.split()[-1])
    assert used < predicted < 2 * used

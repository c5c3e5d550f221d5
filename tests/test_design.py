"""The design: UFL forms and a KSP for the potential, DOLFINx functions as the state, and a SNES for every step."""

import numpy as np
import pytest
from cells import DEMOS, approx, demo, engine, finished, paper, slab
from dolfinx import cpp
from petsc4py import PETSc

import lcfem
from lcfem.discretisation.model import Model
from lcfem.solvers.potential.ksp import FAST_OPTIONS, PotentialKSP

#: A cell for each default way to solve: the fixed point and Newton's method, a factor and fast diagonalisation.
CELLS = {
    "paper": lambda keys=None: paper({"solver.tolerance": 1e-3} | (keys or {})),
    "twisted nematic": lambda keys=None: demo("twisted-nematic-switching", {"time.end": "0.1 ms"} | (keys or {})),
    "3D box": lambda keys=None: paper({"time.end": 0.01, "time.steps": 3} | (keys or {}), cells=8, axes="xyz"),
}


def calls(event):
    """How often PETSc itself has counted an event."""
    return PETSc.Log.Event(event).getPerfInfo()["count"]


@pytest.mark.parametrize("name", CELLS)
def test_each_step_is_a_snes_solve_and_each_correction_of_the_potential_a_ksp_solve(name, monkeypatch):
    PETSc.Log.begin()
    solves, assembled = [], []
    solve, assemble = PotentialKSP.solve, cpp.fem.petsc.assemble_matrix

    def counted(*arguments, **keywords):
        before = calls("KSPSolve"), calls("PCApply")
        change = solve(*arguments, **keywords)
        solves.append((calls("KSPSolve") - before[0], calls("PCApply") - before[1]))
        return change

    monkeypatch.setattr(cpp.fem.petsc, "assemble_matrix", lambda *given: assembled.append(assemble(*given)))
    monkeypatch.setattr(PotentialKSP, "solve", counted)
    running = engine(CELLS[name]())
    solves.clear()
    evaluations = calls("SNESFunctionEval")
    while not running.done:
        before = calls("SNESSolve")
        running.step()
        assert calls("SNESSolve") > before
    assert len(solves) >= calls("SNESFunctionEval") - evaluations >= running.steps
    assert all(applications for _, applications in solves)
    if name != "twisted nematic":  # PETSc does not count a KSPSolve inside that of Newton's method
        assert {count for count, _ in solves} == {1}
    assert assembled
    assert running.solvers.potentials.solvers["potential"].ksp.is_diagonalised == (name == "3D box")


@pytest.mark.parametrize("name", CELLS)
def test_the_state_is_dolfinx_functions_and_the_form_has_the_director_as_its_coefficient(name):
    running = engine(CELLS[name]())
    running.step()
    state = running.state
    for field, degree, shape in (("order", 0, (3,)), ("angular_momentum", 0, (3,)), ("potential", 1, ())):
        function = state.functions[field]
        assert (function.ufl_element().degree, function.ufl_shape) == (degree, shape)
        assert np.shares_memory(function.x.array, state.fields[field])
    assert state.configuration.order is state.fields["order"]

    domain = running.model.domain
    cells = domain.order.astype(np.int32)
    in_cells = state.functions["order"].eval(
        domain.mesh.geometry.x[domain.mesh.geometry.dofmaps[0][cells]].mean(axis=1), cells
    )
    np.testing.assert_array_equal(in_cells, state.order[running.model.space.cell_sites[:, 0]])
    (coefficient,) = running.model.potentials["potential"].form[0]._cpp_object.coefficients
    assert coefficient.function_space is state.functions["order"].function_space._cpp_object


@pytest.mark.parametrize("name", CELLS)
def test_monitors_show_the_real_solvers_and_change_no_digit(name, capfd):
    shown = ["snes_monitor", "ksp_monitor", "ksp_converged_reason", "ksp_view", "director_ksp_converged_reason"]
    plain, watched = (finished(CELLS[name]({"solver.petsc": dict.fromkeys(names, True)}))[1] for names in ([], shown))
    for column, values in plain.items():
        np.testing.assert_array_equal(watched[column], values, err_msg=column)
    printed = capfd.readouterr().out
    assert printed.count(" 0 SNES Function norm") >= len(plain["step"]) - 1
    assert printed.count("converged due to") >= plain["iterations"].sum()
    assert ("FastDiagonalisation" in printed) == (name == "3D box")


@pytest.mark.parametrize("options", [{"pc_type": "fast_diagonalisation"}, FAST_OPTIONS, {"ksp_rtol": 1e-12}], ids=str)
def test_options_merge_into_the_defaults(options):
    """A small cell takes fast diagonalisation by its name, and a large one keeps it under another tolerance."""
    axes = "xyz" if "ksp_rtol" in options else "xy"
    keys = {"time.end": 0.01, "time.steps": 3}
    ours, factored = (paper(keys | {"solver.petsc": one}, 8, axes) for one in (options, {"pc_type": "cholesky"}))
    assert engine(ours).solvers.potentials.solvers["potential"].ksp.is_diagonalised
    assert finished(ours)[1]["elastic_energy"] == approx(finished(factored)[1]["elastic_energy"], rel=1e-9)
    with pytest.raises(lcfem.InputError, match="fast_diagonalisation does not suit this mesh"):
        engine(slab({"solver.petsc.pc_type": "fast_diagonalisation"}))


def test_log_view_counts_a_snes_solve_for_each_step(launch, tmp_path, monkeypatch):
    import conftest

    monkeypatch.setitem(conftest.ENVIRONMENT, "PETSC_OPTIONS", "-log_view")
    short = ["--set", "time.end=0.01", "--set", "time.steps=9", "--set", "mesh.x.cells=12", "--set", "mesh.y.cells=12"]
    done = launch(2, "-m", "lcfem", "run", DEMOS / "alignment-parallel.toml", "-o", tmp_path, *short)
    counts = {line.split()[0]: int(line.split()[1]) for line in done.stdout.splitlines() if "Solve " in line[:12]}
    assert counts["SNESSolve"] == 9
    assert counts["KSPSolve"] >= lcfem.load(tmp_path).diagnostics["iterations"].sum()


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("material.k33", [8e-12, 2e-11]),
        ("material.eps_perpendicular", [7, 4]),
        ("dielectrics.film.permittivity", [3, 9]),
    ],
)
def test_a_constant_is_assigned_without_a_new_model(key, values, tmp_path, monkeypatch):
    film = {
        "mesh.z": {"edges": ["-0.5 um", 0, "4 um"], "cells": [2, 30]},
        "dielectrics.film": {"where": "z < 0", "permittivity": 3},
    }
    case = slab(film | {"material.signal_eps_parallel": 9, "material.signal_eps_perpendicular": 6})
    models, build = [], Model.__init__
    monkeypatch.setattr(Model, "__init__", lambda *arguments: models.append(build(*arguments)))
    swept = lcfem.sweep(case, key, values, tmp_path).sweep
    assert len(models) == 1
    alone = lcfem.Simulation(lcfem.with_overrides(case, {key: values[-1]})).relax()
    for column in ("mid_tilt", "pixel_charge", "pixel_capacitance", "pixel_signal_capacitance", "free_energy"):
        assert swept[column][-1] == approx(alone[column], rel=1e-7)
    assert swept["mid_tilt"][0] != approx(swept["mid_tilt"][1], rel=0.01)


def test_a_function_is_used_again_only_when_no_view_of_its_array_is_left():
    running = engine(paper())
    kept = running.state.order[::2]
    before, functions = kept.copy(), set()
    for _ in range(6):
        running.step()
        functions.add(running.state.functions["order"].count())
    np.testing.assert_array_equal(kept, before)
    assert np.abs(running.state.order[::2] - before).max() > 1e-4
    assert len(functions) <= 3

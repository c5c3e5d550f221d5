"""The paper's scheme: its invariants, its ledger, and its two solvers."""

import numpy as np
import paper_scheme
import pytest
from cells import approx, finished, paper, relative_defect, values
from hypothesis import given, settings
from hypothesis import strategies as st
from petsc4py import PETSc

import lcfem
from lcfem.physics import symbols
from lcfem.physics.elastic import frank
from lcfem.physics.order import UnitVector

SWIRL = {"initial.director": ["1 + x", "sin(3*y) + 0.3", "x*y - 0.2 + z"], "initial.velocity": ["y", 1, "-2*x"]}


@pytest.mark.long
@pytest.mark.parametrize("axes", ["y", "xy", "xyz"])
@pytest.mark.parametrize(
    "material",
    [{}, {"eps1": -5, "eps2": -0.5}, {"eps1": -3, "eps2": 0.8}, {"eps2": 0}, {"damping": 0}, {"inertia": 0}],
    ids=str,
)
def test_ledger_closes_with_unsteady_voltage_and_source(axes, material):
    keys = SWIRL | {f"material.{key}": value for key, value in material.items()}
    rows = finished(paper(keys | {"potential.source": "20 * cos(9*t) * (1 + x*y)"}, 6, axes))[1]
    assert rows["norm_defect"].max() < 1e-12
    assert relative_defect(rows) < 1e-9
    assert np.ptp(rows["elastic_energy"]) > 1e-2


def test_ledger_shows_a_loose_solve():
    assert relative_defect(finished(paper({"solver.tolerance": 1.0}))[1]) > 1e-6


def test_energy_is_conserved_without_damping_or_field():
    rows = finished(paper(SWIRL | {"material.damping": 0, "electrodes": None, "time.end": 1, "time.steps": 200}))[1]
    energy = rows["elastic_energy"] + rows["kinetic_energy"]
    assert np.ptp(energy) < 1e-10 * energy[0]
    assert np.ptp(rows["kinetic_energy"]) > 0.1 * energy[0]


def largest_d_dot_w(keys):
    simulation = finished(paper(keys))[0]
    return np.abs((values(simulation.director)[1] * values(simulation.angular_momentum)[1]).sum(axis=1)).max()


@pytest.mark.parametrize("keys", [{}, SWIRL | {"material.damping": 0}], ids=["in a plane", "undamped"])
def test_momentum_stays_normal_to_the_director(keys):
    assert largest_d_dot_w(keys) < 1e-11


def test_damped_motion_out_of_a_plane_keeps_d_dot_w_small():
    """The scheme gives σ Δ(d·w) = −αΔt d̄·ω, and d̄·ω differs from the mean of d·w by Δd·Δw / 4."""
    coarse, fine = (largest_d_dot_w(SWIRL | {"time.steps": steps}) for steps in (40, 80))
    assert coarse < 1e-2
    assert coarse / fine == approx(4, rel=0.1)


@settings(max_examples=20)
@given(
    inertia=st.sampled_from([0, 0.02, 1]),
    damping=st.floats(0.1, 5),
    eps1=st.floats(-4, 4),
    eps2=st.floats(-0.8, 2),
    ratios=st.tuples(st.floats(1, 2), st.floats(1, 2)),
    step=st.floats(1e-3, 2e-2),
    scheme=st.sampled_from(["midpoint", "bdf"]),
    waves=st.tuples(*[st.floats(-3, 3)] * 3),
)
def test_invariants_of_any_step(inertia, damping, eps1, eps2, ratios, step, scheme, waves):
    material = {"inertia": inertia, "damping": damping, "eps1": eps1, "eps2": eps2, "k22": 1}
    keys = {"material": material | {"k11": ratios[0], "k33": ratios[1]}, "time.scheme": scheme}
    keys |= {"initial": {"tilt": "20 * ({} * x + {} * y)".format(*waves), "twist": f"30 * {waves[2]} * x*y + 40"}}
    rows = finished(paper(keys | {"time.end": 3 * step, "time.steps": 3, "solver.tolerance": 1e-10}, cells=5))[1]
    assert rows["norm_defect"].max() < 1e-14
    assert np.abs(rows["energy_defect"]).max() < 1e-8
    assert (np.diff(rows["dissipated"]) >= 0).all()


def test_fields_equal_those_of_the_plain_implementation_of_the_paper(tmp_path):
    plain = paper_scheme.Case(n=(7, 5), end=0.1, steps=20, eps1=-5, eps2=-0.5)
    plain.d0 = lambda x, y: np.stack([1 + x, np.sin(3 * y) + 0.3, x * y - 0.2], -1)
    plain.d1 = lambda x, y: np.stack([y, 1 + 0 * x, -2 * x], -1)
    keys = SWIRL | {"mesh.x.cells": 7, "mesh.y.cells": 5, "material.eps1": -5, "material.eps2": -0.5}
    ours, theirs = lcfem.run(paper(keys), tmp_path).snapshot(), paper_scheme.run(plain)[1][20]
    for name, field in zip(("director", "angular_momentum", "potential"), theirs, strict=True):
        np.testing.assert_allclose(ours[name].ravel(), field.swapaxes(0, 1).ravel(), rtol=0, atol=1e-9)


def test_fixed_point_and_newton_agree():
    one, other = (finished(paper(SWIRL | {"solver.method": method})) for method in ("fixed-point", "newton"))
    assert not one[1]["linear_iterations"].any()
    assert other[1]["linear_iterations"].any()
    for name in ("director", "angular_momentum", "potential"):
        np.testing.assert_allclose(getattr(one[0], name).x.array, getattr(other[0], name).x.array, atol=1e-9)


@pytest.mark.parametrize("inertia", [0.5, 0])
def test_newton_takes_twenty_of_the_papers_steps_at_once(inertia):
    step = 20 * np.sqrt(2 / 32**2 + 0.5) / 32 / 10
    keys = {"time.end": 12 * step, "time.steps": 12, "material.inertia": inertia, "solver.tolerance": 1e-9}
    rows = finished(paper(keys | {"solver.method": "newton"}, cells=32))[1]
    assert relative_defect(rows) < 1e-8
    with pytest.raises(lcfem.RunError, match=r"t = 0.*fixed point did not converge.*residual.*newton"):
        finished(paper(keys | {"solver.method": "fixed-point"}, cells=32))


@pytest.mark.parametrize(("sign", "along"), [(1, 1), (-1, 0)])
def test_director_ends_along_or_across_the_field(sign, along):
    keys = {"material.eps1": 5 * sign, "material.eps2": 0.5 * sign, "electrodes.frame.voltage": "2*x"}
    simulation = finished(paper(keys | {"time": {"end": 10, "steps": 200}, "solver.tolerance": 1e-7}, cells=4))[0]
    np.testing.assert_allclose(np.abs(values(simulation.director)[1][:, 0]), along, atol=1e-5)


@pytest.mark.long
def test_adaptive_steps_with_inertia_meet_their_tolerance():
    adaptive, fine = (finished(paper(SWIRL | {"time": {"end": 0.3} | time}, 6))[0] for time in ({}, {"steps": 1500}))
    assert np.degrees(np.abs(adaptive.director.x.array - fine.director.x.array).max()) < 0.1


def test_backward_differences_with_inertia_are_second_order():
    def director(scheme, steps):
        return finished(paper(SWIRL | {"time.scheme": scheme, "time.steps": steps}, 6))[0].director.x.array

    exact = director("midpoint", 1000)
    coarse, fine = (np.abs(director("bdf", steps) - exact).max() for steps in (40, 80))
    assert coarse / fine == approx(4, rel=0.15)


def test_multigrid_gives_the_direct_answer():
    direct, iterative = (finished(paper({"solver.petsc": options}))[0] for options in ({}, {"pc_type": "gamg"}))
    np.testing.assert_allclose(iterative.director.x.array, direct.director.x.array, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snes_max_it": 1}, "DIVERGED_MAX_IT"),
        ({"ksp_type": "cg", "pc_type": "jacobi", "ksp_max_it": 2}, "linear solve for the potential"),
    ],
)
def test_options_reach_the_solvers_and_failure_is_loud(options, message):
    with pytest.raises(lcfem.RunError, match=message):
        finished(paper({"solver.petsc": options, "solver.method": "fixed-point"}))
    assert finished(paper())[0].done  # and they do not leak into the next simulation


def test_a_second_simulation_compiles_nothing(monkeypatch):
    case = paper({"solver.method": "newton", "potential.source": "x"}, cells=4)
    lcfem.Simulation(case).step()
    monkeypatch.setenv("CC", "false")
    assert lcfem.Simulation(case).step()["step"] == 1


@pytest.mark.parametrize("method", ["fixed-point", "newton"])
def test_steps_make_no_petsc_objects(method):
    simulation = lcfem.Simulation(paper({"solver.method": method}))
    simulation.step()
    before = PETSc.Vec().create().id
    while not simulation.done:
        simulation.step()
    assert PETSc.Vec().create().id == before + 1


def test_a_kernels_key_does_not_depend_on_which_parameter_was_made_first():
    names = ["k11", "k22", "k33", "wavenumber"]

    def key(order):
        made = {name: symbols.parameter.__wrapped__(name, ()) for name in order}
        return symbols.signature(frank(UnitVector(symbols.DIRECTOR), **made), [symbols.DIRECTOR, *map(made.get, names)])

    assert key(names) == key(names[::-1])

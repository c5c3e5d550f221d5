"""What makes a step cheap must save work, and change no answer."""

import numpy as np
import pytest
from cells import DEMOS, engine, finished, paper
from mpi4py import MPI

from lcfem import profile
from lcfem.solvers.potential.solver import PotentialSolver
from lcfem.solvers.stepping.history import Predictor

RENEWALS = "potential: matrix and preconditioner"
#: The paper's step and tolerance on a grid of 24 x 24.
COARSE = {"time.end": 1, "time.steps": 340, "solver.tolerance": 1 / 24**2 / 20}


def test_bound_on_the_stopping_sum_changes_no_iterate():
    quick, plain = engine(paper(COARSE, 24)), engine(paper(COARSE, 24))
    plain.solvers.fixed_point._gradient_bound = np.inf
    while not quick.done:
        quick.step()
        plain.step()
        assert quick.row() == plain.row()


def test_matrix_of_a_director_to_come_lasts_longer(monkeypatch):
    def run():
        before = profile.sections().get(RENEWALS, (0, 0))[1]
        rows = finished(paper(COARSE, 24))[1]
        return profile.sections()[RENEWALS][1] - before, rows

    ahead, rows = run()
    reassemble = PotentialSolver.reassemble_if_stale
    monkeypatch.setattr(
        PotentialSolver, "reassemble_if_stale", lambda self, at, allowed, *_: reassemble(self, at, allowed)
    )
    behind, plain = run()
    assert ahead < 0.8 * behind
    assert rows["iterations"].sum() < 1.05 * plain["iterations"].sum()
    np.testing.assert_allclose(rows["elastic_energy"], plain["elastic_energy"], atol=COARSE["solver.tolerance"])


def test_predictor_does_not_feed_on_its_own_errors():
    """As with one correction from an old factor, each value keeps a part of its guess's error."""
    random = np.random.default_rng(0)
    phases, kept = random.uniform(0, 6, 500), random.uniform(-0.2, 0.2, 500)

    def mean_miss(noisy):
        predictor, misses = Predictor(MPI.COMM_SELF, 10, phases.shape, refit=12, noisy=noisy), []
        for step in range(600):
            exact = np.sin(0.01 * step + phases)
            misses.append(predictor.predict(step) - exact if step else 0 * exact)
            predictor.push(step, exact + np.clip(kept * misses[-1], -1e-5, 1e-5))
        return np.linalg.norm(misses[300:], axis=1).mean()

    assert mean_miss(True) < 0.7 * mean_miss(False)


def test_profile_charges_nested_time_once(monkeypatch):
    clock = iter([0.0, 1.0, 4.0, 9.0])
    monkeypatch.setattr(profile, "perf_counter", lambda: next(clock))
    profile.timed("outer")(profile.timed("inner")(lambda: None))()
    assert profile.sections()["inner"] == (pytest.approx(3), 1)
    assert profile.sections()["outer"] == (pytest.approx(6), 1)


def test_run_without_units_imports_nothing_heavy(launch, tmp_path):
    script = """
import sys, lcfem.cli
assert lcfem.cli.main(sys.argv[1:]) == 0
print(*sorted({"scipy", "matplotlib", "pyvista", "dolfinx.fem.petsc", "h5py"} & sys.modules.keys()))
"""
    short = ("--set", "time.end=0.001", "--set", "time.steps=1")
    done = launch(1, "-c", script, "run", DEMOS / "alignment-parallel.toml", "-o", tmp_path, *short)
    assert done.stdout.splitlines()[-1] == "h5py"

"""The band factor, against dense solves and against PETSc's sparse factor."""

import numpy as np
import pytest
from cells import approx, engine, finished
from petsc4py import PETSc

import lcfem
from lcfem.kernels.library import source_of
from lcfem.solvers import band
from lcfem.solvers.linear import LinearSolver, NotConverged


def network(count, reach, grounding, seed=1):
    """The matrix of random conductances between points up to `reach` apart, which are then numbered at random."""
    random = np.random.default_rng(seed)
    apart = np.subtract.outer(np.arange(count), np.arange(count))
    links = random.random((count, count)) * (apart > 0) * (apart <= random.integers(1, reach + 1, count))
    links += links.T
    order = random.permutation(count)
    return (np.diag(links.sum(axis=1) + grounding) - links)[order][:, order]


def solver_of(dense):
    rows, columns = np.nonzero(dense)
    csr = (np.searchsorted(rows, range(len(dense) + 1)), columns)
    csr = (*(indices.astype(PETSc.IntType) for indices in csr), dense[rows, columns])
    solver = LinearSolver("the network", PETSc.Mat().createAIJ(dense.shape, csr=csr, comm=PETSc.COMM_SELF))
    solver.ksp.setType("preonly")
    band.use_if_narrow(solver.ksp)
    solver.set_up()
    return solver


@pytest.mark.parametrize("lanes", [2, 4, 8])
@pytest.mark.parametrize(("count", "reach"), [(1, 1), (7, 2), (64, 1), (203, 25)])
def test_solution_is_that_of_the_dense_matrix_also_after_it_changes(monkeypatch, lanes, count, reach):
    monkeypatch.setattr(band, "LANES", lanes)
    monkeypatch.setattr(band, "VECTOR_ARITHMETIC", f"#define LANES {lanes}\n{source_of('lanes.h')}")
    dense, right = network(count, reach, 0.01), np.cos(np.arange(count))
    solver = solver_of(dense)
    assert solver.ksp.getPC().getType() == "python"
    assert solver.solve(right) == approx(np.linalg.solve(dense, right), rel=1e-9)
    solver.ksp.getOperators()[0].shift(2)
    solver.set_up()
    assert solver.solve(right) == approx(np.linalg.solve(dense + 2 * np.eye(count), right), rel=1e-9)


def test_a_network_without_ground_fails_aloud():
    with pytest.raises(NotConverged, match="the network failed with DIVERGED_PCSETUP_FAILED"):
        solver_of(network(50, 5, 0)).solve(np.ones(50))


def test_a_wide_band_is_left_to_petsc():
    assert solver_of(network(400, 400, 1)).ksp.getPC().getType() != "python"


def test_a_run_gives_the_same_with_petscs_factor_and_with_every_sweep_in_the_snes():
    ours = lcfem.Case(
        mesh={"x": {"edges": [0, 1], "cells": 13, "periodic": True}, "z": {"edges": [0, 1], "cells": 9}},
        material={"k": 1, "inertia": 0.5, "damping": 2, "eps1": 5, "eps2": 0.5},
        initial={"tilt": 30},
        electrodes={"a": {"on": "zmin", "voltage": "3*sin(2*pi*x)*cos(9*t)"}, "b": {"on": "zmax", "voltage": 0}},
        time={"end": 0.1, "steps": 40},
        solver={"tolerance": 1e-9},
    )
    petscs = lcfem.with_overrides(ours, {"solver.petsc": {"pc_factor_mat_ordering_type": "nd", "snes_max_it": 50}})
    kinds = [engine(case).solvers.potential._matrix._solver.ksp.getPC().getType() for case in (ours, petscs)]
    assert kinds == ["python", "cholesky"]
    one, other = (finished(case)[1] for case in (ours, petscs))
    assert one["elastic_energy"] == approx(other["elastic_energy"], rel=1e-8)
    assert one["iterations"].mean() == approx(other["iterations"].mean(), rel=0.05)

"""The estimate of the lowest eigenvalue, against LAPACK's and SLEPc's."""

import numpy as np
import pytest
from cells import EPS0, EPS_PAR, EPS_PERP, GAP, K11, K22, VOLTAGE, approx, demo, engine, slab
from mpi4py import MPI

from lcfem.solvers.equilibrium import lobpcg as lowest


def estimate(matrix, preconditioner, vector):
    products = (lambda x, out, one=one: np.matmul(one, x, out=out) for one in (matrix, preconditioner))
    return lowest.estimate_lowest(MPI.COMM_SELF, *products, vector, 1e-8)


@pytest.mark.parametrize("well", [0, -30, -3000])
def test_it_finds_the_ground_state_of_a_stiff_chain(well):
    chain = 200**2 * (2 * np.eye(200) - np.eye(200, k=1) - np.eye(200, k=-1))
    matrix, vector = chain + np.diag(well * (np.arange(200) < 30)), np.random.default_rng(0).normal(size=200)
    values, vectors = np.linalg.eigh(matrix)
    assert estimate(matrix, np.linalg.inv(chain + 100 * np.eye(200)), vector) == approx(values[0], abs=1e-6)
    assert abs(vector @ vectors[:, 0]) == approx(1)


def test_a_failure_is_no_number(monkeypatch):
    monkeypatch.setattr(lowest, "MOST_ITERATIONS", 3)
    assert np.isnan(estimate(np.diag(np.arange(50.0) ** 2), np.eye(50), np.ones(50)))
    assert np.isnan(estimate(np.full((2, 2), np.nan), np.eye(2), np.ones(2)))


def test_a_large_cell_has_slepcs_eigenvalue():
    keys = {"mesh.x.cells": 10, "mesh.y.cells": 10, VOLTAGE: 0.5}
    ours, slepcs = (
        engine(demo("patterned-electrode", keys | more)).lowest_eigenvalue()
        for more in ({}, {"solver.petsc.eps_tol": 1e-6})
    )
    assert ours == approx(slepcs, rel=1e-3)
    assert ours != slepcs


@pytest.mark.parametrize("share", [0.5, 0.99, 1.01])
def test_a_large_cell_turns_unstable_at_the_threshold(share):
    threshold = np.pi * np.sqrt(K11 / EPS0 / (EPS_PAR - EPS_PERP))
    found = engine(slab({"mesh.z.cells": 1200, VOLTAGE: share * threshold})).lowest_eigenvalue()
    assert found == approx((np.pi / GAP) ** 2 * min(K11 * (1 - share**2), K22), rel=1e-3)  # splay, or twist

"""The derivative of the torque in a lossy cell, which minimises no energy; its solves and its least stable mode."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from lcfem.solvers.equilibrium.hessian import RESPONSE_ACCURACY, ROUGH_ERROR, Hessian
from lcfem.solvers.linear import NotConverged

#: It has no restarts within a step downhill, whose Ritz values must cover the whole search space.
GMRES = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_gmres_restart": 100, "ksp_max_it": 100}
#: In a large cell, the first estimate of the eigenvalue has this residual, and this accuracy of the field's response.
ROUGH_RESIDUAL, ROUGH_RESPONSE = 0.03, 1e-4


class Jacobian(Hessian):
    """As the Hessian, and with its arguments, for a field whose response to the order is not symmetric.

    A state is stable if all eigenvalues have positive real parts, so `lowest_mode` gives the least of those parts.
    The search for an equilibrium needs no energy: it judges a step by the work that the torque does along it.
    """

    is_symmetric = False
    _KRYLOV = (GMRES, GMRES | {"ksp_max_it": 500})

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if (downhill := self._krylov[True]).getType() == "gmres":
            downhill.setComputeEigenvalues(True)
            downhill.addConvergenceTest(_stop_at_growing_mode, prepend=True)

    def _accuracy_of_response(self, accuracy: float, definite: bool) -> float | None:
        return accuracy if definite else RESPONSE_ACCURACY

    def _estimate(self, error: float, response_accuracy: float) -> float:
        """LOBPCG needs symmetry. So SLEPc makes a rough estimate too, and any other is left to it."""
        if error < ROUGH_ERROR or self._prefers_slepc:
            return np.nan
        tolerance, _ = self._eigen.getTolerances()
        self._eigen.setTolerances(ROUGH_RESIDUAL)
        try:
            return self._by_slepc(ROUGH_RESPONSE)
        except NotConverged:
            return np.nan
        finally:
            self._eigen.setTolerances(tolerance)


def _stop_at_growing_mode(ksp: PETSc.KSP, iteration: int, norm: float) -> int:
    """As conjugate gradients stop at a negative curvature. Newton's step would run against such a mode's motion."""
    if iteration and ksp.computeEigenvalues().real.min() <= 0:
        return PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT
    return PETSc.KSP.ConvergedReason.ITERATING

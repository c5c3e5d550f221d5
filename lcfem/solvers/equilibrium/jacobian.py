"""The derivative of the torque in a lossy cell, which minimises no energy; its solves and its least stable mode."""

import numpy as np

from lcfem.solvers.equilibrium.hessian import RESPONSE_ACCURACY, Hessian

#: Without restarts, since its Ritz values must cover the whole search space.
GMRES = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_gmres_restart": 100, "ksp_max_it": 100}


class Jacobian(Hessian):
    """As the Hessian, for a field whose response to the order is not symmetric.

    A state is stable if all eigenvalues have positive real parts, so `lowest_mode` gives the least of those parts.
    The search for an equilibrium needs no energy: it judges a step by the work that the torque does along it.
    """

    is_symmetric = False
    _KRYLOV = (GMRES, GMRES | {"ksp_max_it": 500})

    def newton_step(
        self, force: np.ndarray, shift: float, accuracy: float, definite: bool
    ) -> tuple[np.ndarray, int] | None:
        """As the Hessian's. The operator is `definite` if no mode that the solve has met grows, with the shift."""
        ksp = self._krylov[definite]
        is_checked = definite and ksp.getType() == "gmres"
        if is_checked and not ksp.getComputeEigenvalues():
            ksp.setComputeEigenvalues(True)
        found = super().newton_step(force, shift, accuracy, definite)
        if found and found[1] and is_checked and ksp.computeEigenvalues().real.min() <= 0:
            return None
        return found

    def _accuracy_of_response(self, accuracy: float, definite: bool) -> float | None:
        return accuracy if definite else RESPONSE_ACCURACY

    def _by_lobpcg(self, error: float, response_accuracy: float) -> float:
        """That method needs symmetry, so the mode is left to SLEPc."""
        return np.nan

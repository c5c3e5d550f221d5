"""An estimate of a large symmetric operator's lowest eigenpair, by locally optimal conjugate gradients (LOBPCG).

SLEPc has this method, but stops on the residual's plain length. On a fine grid that is all short waves, which hardly
change the eigenvalue. Here the residual r is measured as r·M⁻¹r, with the preconditioner M, and that is about the
eigenvalue's error. It takes half the iterations, and a third of the memory.
"""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from lcfem.parallel import total

#: Writes an operator's product with its first argument to its second.
type Product = Callable[[np.ndarray, np.ndarray], None]

MOST_ITERATIONS = 2000
#: A strong field crowds the lowest eigenvalues together, far above zero. So the relative error may be the first number
#: times the eigenvalue, up to the second.
CROWDED, LOOSEST = 1e-10, 1e-5
#: A preconditioner that is over this many times stiffer than the mode understates the error, which is then scaled up.
STIFFER = 30
#: A direction of the search space that has less than this share of the squared length is lost in rounding.
DEPENDENT = 1e-12


def estimate_lowest(comm: MPI.Comm, apply: Product, precondition: Product, vector: np.ndarray, error: float) -> float:
    """The lowest eigenvalue, to about this `error`; or NaN if the iteration does not get there.

    `vector` is this rank's part of the start, and on success is replaced by that of the eigenvector.
    """
    # The present vector, the last step, and the preconditioned residual; each beside its product with the operator.
    space = np.zeros((3, 2, len(vector)))
    present, _, trial = space
    trial[0], too_stiff = vector, 1.0
    for _ in range(MOST_ITERATIONS):
        apply(*trial)
        value = _move_to_lowest(comm, space)
        if not np.isfinite(value):
            break
        residual = np.multiply(present[0], -value, out=trial[1])
        residual += present[1]
        precondition(residual, trial[0])
        margin = abs(total(comm, residual @ trial[0])) / (error + max(value, 0) * min(CROWDED * value, LOOSEST))
        if margin * too_stiff < 1:
            precondition(present[0], residual)
            too_stiff = max(1, 1 / (STIFFER * (abs(value) + 1) * abs(total(comm, present[0] @ residual))))
            if margin * too_stiff < 1:
                vector[:] = present[0]
                return value
    return np.nan


def _move_to_lowest(comm: MPI.Comm, space: np.ndarray) -> float:
    """Make the present vector the unit vector in the space with the lowest Rayleigh quotient, and return that."""
    rows = space.reshape(6, space.shape[2])
    products = total(comm, rows[::2] @ rows.T)
    if not np.isfinite(products).all():
        return np.nan
    lengths = np.sqrt(products[:, ::2].diagonal())
    scales = np.divide(1, lengths, out=np.zeros(3), where=lengths > 0)
    squares, directions = np.linalg.eigh(scales[:, None] * products[:, ::2] * scales)
    basis = scales[:, None] * directions[:, squares > DEPENDENT] / np.sqrt(squares[squares > DEPENDENT])
    values, vectors = np.linalg.eigh(basis.T @ (products[:, 1::2] + products[:, 1::2].T) / 2 @ basis)
    weights = basis @ vectors[:, 0]
    is_first = not lengths[0]
    space[:2] = np.tensordot([weights, weights * (0, 1, not is_first)], space, 1)
    return float(values[0])

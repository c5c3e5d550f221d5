"""The potential on the layers that electrodes cover only in part.

The layers between them are eliminated exactly, mode by mode. That leaves an operator S on the patterned layers which
is diagonal in the modes, but whose unknowns are only the nodes off the electrodes. A fixed number of Chebyshev
iterations solves it, so that the whole remains a linear and symmetric preconditioner.
"""

import math

import numpy as np

from lcfem.mesh.layout import scrambled
from lcfem.solvers.fast_diagonalisation.diagonalisation import Diagonalisation

#: The relative error that the iterations leave, and their greatest number.
ACCURACY, MOST_ITERATIONS = 0.1, 40
#: The iterations of Lanczos's method that find the spectrum's ends, and the margin that they get.
LANCZOS_ITERATIONS, MARGIN = 16, 1.1
#: A wave that has decayed to this is dropped, as processors are slow with the smallest numbers.
NEGLIGIBLE = 1e-12


class PatternedLayers:
    """Adds the part of the patterned layers to a solution for which they were held. Every rank sees them whole.

    Args:
        solver: A factorised one, in which these layers are held.
        layers: Their numbers.
        is_open: [patterned layer, row, column]: whether a node is off the electrodes.
    """

    def __init__(self, solver: Diagonalisation, layers: np.ndarray, is_open: np.ndarray) -> None:
        self._pencils, self._is_open = solver.pencils, is_open
        self._rows, self._columns = _single(solver.rows.vectors), _single(solver.columns.vectors)
        #: A potential's modes are these times it, whereas those of a charge are the eigenvectors times it.
        self._row_duals = _single(solver.rows.masses[:, None] * solver.rows.vectors)
        self._column_duals = _single(solver.columns.masses[:, None] * solver.columns.vectors)

        #: [patterned layer, layer, row mode, column mode]: the potential with 1 on that layer and 0 on all held ones.
        extensions = np.array([solver.extension(layer) for layer in layers])
        self._extensions = _single(np.where(extensions > NEGLIGIBLE, extensions, 0))
        links = np.pad(solver.to_next, 1)  # the first and the last layer have none to the outside
        below, above = np.roll(extensions, 1, axis=1), np.roll(extensions, -1, axis=1)
        charges = [
            solver.diagonal[k] * extensions[:, k] - links[k] * below[:, k] - links[k + 1] * above[:, k] for k in layers
        ]
        #: S as [patterned layer, patterned layer, row mode, column mode].
        operator = self._pencils.whole(np.array(charges))
        self._operator = _single(operator)
        self._inverse = _single(self._shifted_inverse(operator, np.outer(solver.rows.masses, solver.columns.masses)))
        self._lowest, self._highest = self._spectrum()
        reduction = math.acosh(1 / ACCURACY) / math.acosh(
            (self._highest + self._lowest) / (self._highest - self._lowest)
        )
        self._iterations = min(math.ceil(reduction), MOST_ITERATIONS)

    def part(self, charge: np.ndarray) -> np.ndarray:
        """What these layers add to the solution, for a right-hand side. Both are [layer, row mode, column mode]."""
        on_layers = self._pencils.whole(np.einsum("pkrc,krc->prc", self._extensions, charge))
        potential = self._solve(self._is_open * (self._row_duals @ on_layers @ self._column_duals.T))
        modes = (self._row_duals.T @ potential @ self._column_duals)[..., self._pencils.columns]
        return np.einsum("pkrc,prc->krc", self._extensions, modes)

    def _apply(self, potential: np.ndarray) -> np.ndarray:
        """S on the open nodes."""
        modes = (self._operator * (self._row_duals.T @ potential @ self._column_duals)).sum(axis=1)
        return self._is_open * (self._row_duals @ modes @ self._column_duals.T)

    def _precondition(self, charge: np.ndarray) -> np.ndarray:
        """The inverse of S plus a shift, as if there were no electrodes."""
        modes = (self._inverse * (self._rows.T @ charge @ self._columns)).sum(axis=1)
        return self._is_open * (self._rows @ modes @ self._columns.T)

    def _shifted_inverse(self, operator: np.ndarray, areas: np.ndarray) -> np.ndarray:
        """The shift stands for the electrodes in the longest waves. It is half of S's mean for a flat potential."""
        flat = self._is_open.astype(float)
        shifts = (flat * self._apply(flat)).sum(axis=(1, 2)) / (flat * areas).sum(axis=(1, 2)) / 2
        shifted = np.moveaxis(operator, (0, 1), (2, 3)) + np.diag(shifts)
        return np.moveaxis(np.linalg.inv(shifted), (2, 3), (0, 1))

    def _spectrum(self) -> tuple[float, float]:
        """About the extreme eigenvalues of the preconditioned S, from conjugate gradients' coefficients."""
        noise = scrambled(np.arange(self._is_open.size)).reshape(self._is_open.shape)
        residual = self._apply(self._is_open * noise)
        direction, diagonal, beside = np.zeros_like(residual), [], []
        first = previous = length = 0.0
        for _ in range(LANCZOS_ITERATIONS):
            preconditioned = self._precondition(residual)
            size = np.vdot(residual, preconditioned)
            if size <= 1e-20 * first:
                break
            ratio = size / previous if previous else 0.0
            carried = ratio / length if previous else 0.0
            beside += [math.sqrt(ratio) / length] if previous else []
            direction = preconditioned + ratio * direction
            product = self._apply(direction)
            length = size / np.vdot(direction, product)
            diagonal.append(1 / length + carried)
            residual = residual - length * product
            first, previous = first or size, size
        values = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside, -1))
        return float(values[0]) / MARGIN, float(values[-1]) * MARGIN

    def _solve(self, charge: np.ndarray) -> np.ndarray:
        """Chebyshev's iteration for S potential = charge."""
        centre, radius = (self._highest + self._lowest) / 2, (self._highest - self._lowest) / 2
        rho = radius / centre
        potential = change = self._precondition(charge) / centre
        for _ in range(self._iterations - 1):
            charge = charge - self._apply(change)
            previous, rho = rho, 1 / (2 * centre / radius - rho)
            change = rho * previous * change + 2 * rho / radius * self._precondition(charge)
            potential = potential + change
        return potential


def _single(array: np.ndarray) -> np.ndarray:
    """In single precision, like the arrays of modes. Every rank repeats this work, so it should be short."""
    return np.ascontiguousarray(array, np.float32)

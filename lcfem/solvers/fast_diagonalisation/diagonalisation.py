"""The solver of a diffusion operator on a box grid whose coefficients vary only from layer to layer."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lcfem.kernels.library import build, source_of
from lcfem.mesh.box import Box
from lcfem.solvers.fast_diagonalisation.modes import Modes
from lcfem.solvers.fast_diagonalisation.pencils import Pencils

#: The most points along an axis that is diagonalised. The work for each unknown grows with them.
MOST_POINTS = 1200


def layer_axes(box: Box) -> tuple[int, int | None, int] | None:
    """Which of a grid's axes run across the layers, over the rows and over the columns. A 2D grid has a single row.

    The layers are stacked along the last axis that is not periodic. None if the grid does not suit this solver.
    """
    ends = [k for k in range(box.dim) if not box.periodic[k]]
    if box.dim == 1 or box.is_round or not ends:
        return None
    others = [k for k in reversed(range(box.dim)) if k != ends[-1]]
    if max(box.shape[k] for k in others) > MOST_POINTS:
        return None
    return ends[-1], others[0] if box.dim == 3 else None, others[-1]


class Layers(NamedTuple):
    """The operator's coefficients. Each array has one entry for each layer, per unit area of it."""

    #: The factors of the operators along the rows' axis and along the columns' axis.
    along_rows: np.ndarray
    along_columns: np.ndarray
    #: What ties each layer to ground, and to the next layer. The second has one entry less.
    to_ground: np.ndarray
    to_next: np.ndarray
    #: Whether a layer is held at zero.
    held: np.ndarray


class Diagonalisation:
    """Transforms arrays to the modes along the layers, solves across the layers, and transforms back.

    Arrays of modes are [component, layer, row mode, this rank's column modes]. They are in single precision, which
    suffices for a preconditioner and takes half the time. So the operator must be in units that make it about 1.

    Args:
        pencils: How the arrays are spread over the ranks.
        rows, columns: The modes of the two axes along the layers.
    """

    def __init__(self, pencils: Pencils, rows: Modes, columns: Modes) -> None:
        self.pencils, self.rows, self.columns = pencils, rows, columns
        self._of_rows, self._of_columns = rows.vectors.astype(np.float32), columns.vectors.astype(np.float32)
        self._substitute = build(source_of("diagonalisation.c")).bind("substitute")

    def factorise(self, layers: Layers) -> None:
        """Take new coefficients, and eliminate each mode's tridiagonal system."""
        self.to_next = layers.to_next
        own_values = self.columns.values[self.pencils.columns]
        to_neighbours = np.append(layers.to_next, 0) + np.append(0, layers.to_next)
        of_rows = (layers.to_ground + to_neighbours)[:, None] + np.outer(layers.along_rows, self.rows.values)
        self.diagonal = of_rows[:, :, None] + np.outer(layers.along_columns, own_values)[:, None]
        self._held = layers.held
        self._inverse_pivots = np.array([inverse.astype(np.float32) for inverse in self._eliminated()])

    def _eliminated(self) -> Iterator[np.ndarray]:
        """The inverse pivots of each layer in turn. They need double precision, as the longest waves nearly cancel."""
        inverse = np.zeros(self.diagonal.shape[1:])
        for diagonal, to_last, is_held in zip(self.diagonal, np.append(0, self.to_next), self._held, strict=True):
            inverse = 0 * inverse if is_held else 1 / (diagonal - to_last**2 * inverse)
            yield inverse

    def extension(self, layer: int) -> np.ndarray:
        """The solution with 1 on a held layer and 0 on the others, as [layer, row mode, column mode] in doubles."""
        inverses, values = list(self._eliminated()), np.zeros(self.diagonal.shape)
        values[layer] = 1
        for k in range(layer + 1, len(values)):
            values[k] = self.to_next[k - 1] * values[k - 1] * inverses[k]
        for k in reversed(range(len(values) - 1)):
            values[k] += self.to_next[k] * inverses[k] * values[k + 1]
        return values

    def to_modes(self, values: np.ndarray, components: int, factor: float) -> np.ndarray:
        """From a right-hand side: `factor` times the last so many columns of values[item, column]."""
        parts = np.multiply(factor, values[:, -components:].T, out=np.empty((components, len(values)), np.float32))
        array = self.pencils.rows_to_columns(_along_columns(self.pencils.items_to_rows(parts), self._of_columns))
        return _along_rows(array, self._of_rows.T)

    def solve_across(self, modes: np.ndarray) -> None:
        """Replace the right-hand side in an array of modes by the solution, which is zero on the held layers."""
        components, layers, *plane = modes.shape
        self._substitute(components, layers, plane[0] * plane[1], self.to_next, self._inverse_pivots, modes)

    def from_modes(self, modes: np.ndarray, out: np.ndarray) -> None:
        """Write a solution to the last columns of out[item, column]."""
        array = self.pencils.columns_to_rows(_along_rows(modes, self._of_rows))
        parts = self.pencils.rows_to_items(_along_columns(array, self._of_columns.T))
        for column, part in enumerate(parts, -len(parts)):
            out[:, column] = part


def _along_columns(array: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`array @ matrix` as one product, since BLAS is slow with one row at a time."""
    return (array.reshape(-1, len(matrix)) @ matrix).reshape(array.shape)


def _along_rows(array: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`matrix @ array`, without BLAS if there is a single row."""
    return matrix @ array if len(matrix) > 1 else matrix.item() * array

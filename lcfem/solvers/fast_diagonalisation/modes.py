"""The eigenvectors of the diffusion operator along one axis of a grid, and the transforms to them and back."""

from typing import NamedTuple

import numpy as np

from lcfem.kernels.library import build, source_of

#: An axis counts as its own mirror image if its coefficients differ from that by less than this share.
MIRRORED = 1e-9


class Modes(NamedTuple):
    """The eigenpairs of K u = λ M u along one axis, with uᵀMu = 1."""

    values: np.ndarray
    #: [point, mode]
    vectors: np.ndarray
    masses: np.ndarray
    #: Whether the axis is its own mirror image. Its even modes then come first, and its odd ones after them.
    is_mirrored: bool = False


SINGLE_POINT = Modes(np.zeros(1), np.ones((1, 1)), np.ones(1))


def modes_of(masses: np.ndarray, conductances: np.ndarray, ends: tuple[float, float] = (0, 0)) -> Modes:
    """The modes of a chain of points.

    Args:
        masses: Each point's share of the axis, in m.
        conductances: 1 / the distance from each point to the next. A ring has one more, from the last to the first.
        ends: The conductances from the first and from the last point to ground.
    """
    count = len(masses)
    stiffness = np.zeros((count, count))
    here = np.arange(len(conductances))
    there = (here + 1) % count
    for rows, columns, sign in ((here, here, 1), (there, there, 1), (here, there, -1), (there, here, -1)):
        np.add.at(stiffness, (rows, columns), sign * conductances)
    stiffness[0, 0] += ends[0]
    stiffness[-1, -1] += ends[1]
    is_mirrored = count > 1 and all(np.allclose(one, np.flip(one), MIRRORED, 0) for one in (masses, stiffness))
    scales = masses**-0.5
    matrix = scales[:, None] * stiffness * scales
    values, vectors = _even_and_odd_eigenpairs(matrix) if is_mirrored else np.linalg.eigh(matrix)
    return Modes(values.clip(min=0), scales[:, None] * vectors, masses, is_mirrored)


def _halves(count: int) -> tuple[slice, slice]:
    """The places of the even modes and of the odd ones. A middle point belongs to the first."""
    return slice((count + 1) // 2), slice((count + 1) // 2, count)


def _even_and_odd_eigenpairs(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    identity = np.eye(len(matrix))
    values, vectors = [], []
    for half, sign in zip(_halves(len(matrix)), (1, -1), strict=True):
        basis = (identity + sign * identity[::-1])[:, half]
        basis /= np.linalg.norm(basis, axis=0)
        eigenvalues, in_basis = np.linalg.eigh(basis.T @ matrix @ basis)
        values.append(eigenvalues)
        vectors.append(basis @ in_basis)
    return np.concatenate(values), np.hstack(vectors)


class Transform:
    """Products of arrays [component, layer, row, column] with an axis's eigenvectors, in single precision.

    On a mirrored axis, the even modes see only the sums of opposite points, and the odd ones their differences. Folding
    the array into those leaves two matrices of half the size, and so half the work.

    Args:
        modes: Those of the axis.
        along_rows: Whether that is the axis which counts the rows, or else the one which counts the columns.
    """

    def __init__(self, modes: Modes, along_rows: bool) -> None:
        self._modes, self._along_rows = modes, along_rows
        self._fold = build(source_of("diagonalisation.c")).bind("fold")
        count = len(modes.values)
        self._parts = _halves(count) if modes.is_mirrored else (slice(count),)
        blocks = [sign * modes.vectors[part, part] for part, sign in zip(self._parts, (1, -1), strict=False)]
        #: For each part, its eigenvectors as [point, mode]; and their transposes.
        self._blocks = [np.ascontiguousarray(block, np.float32) for block in blocks]
        self._transposes = [block.T.copy() for block in self._blocks]

    def to_modes(self, array: np.ndarray) -> np.ndarray:
        """Each mode's sum over the points of its eigenvector times the array. This may write over the array."""
        if self._modes is SINGLE_POINT:
            return array
        return self._product(self._folded(np.ascontiguousarray(array)), self._blocks, self._transposes)

    def to_points(self, array: np.ndarray) -> np.ndarray:
        """The sum of the eigenvectors with the weights in the array."""
        if self._modes is SINGLE_POINT:
            return array
        return self._folded(self._product(array, self._transposes, self._blocks))

    def _folded(self, array: np.ndarray) -> np.ndarray:
        if self._modes.is_mirrored:
            self._fold(array.size, len(self._modes.values), array.shape[3] if self._along_rows else 1, array)
        return array

    def _product(self, array: np.ndarray, matrices: list[np.ndarray], transposes: list[np.ndarray]) -> np.ndarray:
        """With one matrix [old index, new index] for each part."""
        out = np.empty(array.shape, np.float32)
        # With a single row, the layers take the place of the rows: BLAS is slow with one row at a time.
        planes, products = (one[:, :, 0] if array.shape[2] == 1 else one for one in (array, out))
        for part, matrix, transpose in zip(self._parts, matrices, transposes, strict=True):
            if self._along_rows:
                np.matmul(transpose, array[:, :, part], out=out[:, :, part])
            else:
                np.matmul(planes[..., part], matrix, out=products[..., part])
        return out

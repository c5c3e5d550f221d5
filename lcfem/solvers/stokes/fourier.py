"""Solves Stokes' problem exactly on a box grid that has equal cells along one or two periodic axes.

The operator is then the same at each step along such an axis, and in its mirror image. So it does not mix waves of
different wavenumbers k, and leaves one small system across the cell for each. Real waves suffice: cos kx + sin kx, and
for the velocity along the axis, which changes its sign in a mirror, cos kx − sin kx.

A "kind" of unknown is one field at one place of the cross-section. Positions are counted in half cells.
"""

from itertools import product

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from lcfem.mesh.box import Box
from lcfem.parallel import total
from lcfem.solvers.fast_diagonalisation.diagonalisation import MOST_POINTS
from lcfem.solvers.fast_diagonalisation.pencils import Pencils
from lcfem.solvers.linear import LinearSolver
from lcfem.solvers.stokes.operator import Stokes

#: With fewer cells along a periodic axis, the neighbours on its two sides are the same.
FEWEST_CELLS = 3
#: Cells count as equal if their widths differ by less than this share.
EQUAL = 1e-10


def even_axes(box: Box) -> list[int]:
    """Up to two periodic axes of the grid along which neither the cells' widths nor the liquid crystal vary."""
    found = []
    for k, (lines, count) in enumerate(zip(box.lines, box.shape, strict=True)):
        widths = np.diff(lines)
        is_even = box.periodic[k] and FEWEST_CELLS <= count <= MOST_POINTS and np.ptp(widths) < EQUAL * widths.max()
        if is_even and not total(box.comm, box.boundary_faces(liquid=True)[:, 2 * k].sum()):
            found.append(k)
    return found[: min(2, box.dim - 1)]


class _Waves:
    """The waves along one axis.

    Args:
        count: The number of its cells.
        signs: For each kind, −1 if it is the velocity along this axis, and else 1.
        shifts: For each kind, 1 if it lies midway between two planes of the grid, and else 0.
    """

    def __init__(self, count: int, signs: np.ndarray, shifts: np.ndarray) -> None:
        self.count, self._signs = count, signs
        self._wavenumbers = np.pi * np.fft.fftfreq(count)
        #: A mask of some kinds, and their orthonormal waves as [point, wave].
        self._groups = []
        for sign, shift in product((1, -1), (0, 1)):
            phases = sign * np.outer(2 * np.arange(count) + shift, self._wavenumbers)
            kinds = (signs == sign) & (shifts == shift)
            self._groups.append((kinds, (np.cos(phases) + np.sin(phases)) / np.sqrt(count)))

    def transform(self, array: np.ndarray, held: slice = slice(None), backward: bool = False) -> np.ndarray:
        """From the points to the waves along the last axis of array[kind, any, point], or `backward`.

        The array has the kinds that are `held` by this rank.
        """
        out = np.empty(array.shape)
        for kinds, waves in self._groups:
            out[kinds[held]] = array[kinds[held]] @ (waves.T if backward else waves)
        return out

    def factors(self, kinds: np.ndarray, others: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """[wave, entry]: what each wave makes of the matrix's entries from some kinds to others, so far ahead."""
        phases, signs = np.outer(self._wavenumbers, distances), self._signs[others]
        return np.where(self._signs[kinds] == signs, np.cos(phases), signs * np.sin(phases))


class FourierInverse:
    """The inverse of a Stokes matrix that does not vary along some axes. Each rank takes a share of the waves.

    Args:
        stokes: The problem.
        matrix: Its operator, with ones on the rows of the walls.
        axes: The grid's `even_axes`.

    Attributes:
        solver: That of this rank's waves, which the caller sets up.
    """

    def __init__(self, stokes: Stokes, matrix: PETSc.Mat, axes: list[int]) -> None:
        box = stokes.domain
        assert isinstance(box, Box)
        self._comm = box.comm
        components, positions = stokes.places_on_grid()
        section = positions.copy()
        section[axes] %= 2
        sizes = (4, *(2 * count + 1 for count in box.shape))
        codes = np.ravel_multi_index((components, *section), sizes)
        known = np.unique(np.concatenate(box.comm.allgather(np.unique(codes))))
        kinds, (fields, *places) = np.searchsorted(known, codes), np.unravel_index(known, sizes)

        # As the pencils do, call the first even axis the columns' and the second, if there is one, the rows'.
        waves = [_Waves(box.shape[k], np.where(fields == box.axes[k], -1, 1), places[k]) for k in axes]
        self._columns = waves[0]
        self._rows = waves[1] if axes[1:] else _Waves(1, np.ones(len(known)), np.zeros(len(known)))
        lateral = np.array([positions[axes[1]] if axes[1:] else 0 * kinds, positions[axes[0]]])
        shape = (len(known), self._rows.count, self._columns.count)
        self._pencils = Pencils(box.comm, shape, np.array([kinds, *(lateral // 2)]))
        self.solver = LinearSolver("the flow", self._matrix_of_waves(*self._entries(matrix, kinds, lateral)))

    def _entries(self, matrix: PETSc.Mat, kinds: np.ndarray, lateral: np.ndarray) -> list[np.ndarray]:
        """The matrix's entries in the rows of one cross-section, on all ranks.

        Returns the kinds of their rows and columns, their distances along the rows' and the columns' axis, and values.
        """
        first, middle = matrix.getOwnershipRange()[0], np.array([[self._rows.count > 1], [1]])
        near = np.flatnonzero((lateral // 2 <= 2 * middle).all(axis=0))
        described = np.concatenate(self._comm.allgather(np.array([first + near, kinds[near], *lateral[:, near]])), 1)
        chosen = np.flatnonzero((lateral // 2 == middle).all(axis=0))
        starts, columns, values = matrix.getValuesCSR()
        section = sparse.csr_array((values, columns, starts), shape=(len(kinds), matrix.getSize()[1]))[chosen].tocoo()
        own, other = chosen[section.row], described[1:, np.searchsorted(described[0], section.col)]
        parts = (kinds[own], other[0], *(other[1:] - lateral[:, own]), section.data)
        return [np.concatenate(self._comm.allgather(part)) for part in parts]

    def _matrix_of_waves(
        self, kinds: np.ndarray, others: np.ndarray, by_row: np.ndarray, by_column: np.ndarray, values: np.ndarray
    ) -> PETSc.Mat:
        """The systems of this rank's waves, one after another."""
        count = self._pencils.shape[0]
        pairs, pair = np.unique(count * kinds + others, return_inverse=True)
        summing = sparse.csr_array((values, (np.arange(len(pair)), pair)), shape=(len(pair), len(pairs)))
        of_columns = self._columns.factors(kinds, others, by_column)[self._pencils.columns]
        entries = np.array([(row * of_columns) @ summing for row in self._rows.factors(kinds, others, by_row)])
        systems = np.arange(self._rows.count * len(of_columns))[:, None]
        starts = np.append(len(pairs) * systems + np.searchsorted(pairs, count * np.arange(count)), entries.size)
        columns = (count * systems + pairs % count).ravel()
        csr = (starts.astype(PETSc.IntType), columns.astype(PETSc.IntType), entries.ravel())
        matrix = PETSc.Mat().createAIJ((count * len(systems),) * 2, csr=csr, comm=MPI.COMM_SELF)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return matrix

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The solution for a right-hand side, both at this rank's unknowns."""
        pencils = self._pencils
        array = self._columns.transform(pencils.items_to_rows(right[None])[0], pencils.layers)
        array = pencils.rows_to_columns(array[None])[0]
        by_wave = self._rows.transform(array.transpose(0, 2, 1)).T
        if by_wave.size:
            by_wave = self.solver.solve(by_wave.ravel()).reshape(by_wave.shape)
        array = self._rows.transform(by_wave.T, backward=True).transpose(0, 2, 1)
        array = self._columns.transform(pencils.columns_to_rows(array[None])[0], pencils.layers, backward=True)
        return pencils.rows_to_items(array[None])[0]

"""A Cholesky factor for a matrix whose entries lie in a narrow band, as those of a small 2D mesh do.

Its loops run in vector registers, which makes it several times faster than PETSc's sparse factor or LAPACK's band.
"""

import math

import numpy as np
from petsc4py import PETSc

from lcfem.kernels.batches import LANES, VECTOR_ARITHMETIC, aligned
from lcfem.kernels.library import ALGEBRAIC, build, source_of

#: A band with more than this many entries in a column, on average, holds too many to beat the sparse factor.
WIDEST = 64
#: A pivot that is this much smaller than its entry of the matrix has been lost in rounding.
LOST_PIVOT = 1e13


class BandFactor:
    """A PETSc preconditioner that solves exactly, for a symmetric matrix on one rank whose pattern does not change.

    kernels/band.c describes how the band is stored.
    """

    def __init__(self, matrix: PETSc.Mat) -> None:
        first_entries, columns, _ = matrix.getValuesCSR()
        #: Each unknown's place in the reverse Cuthill–McKee order, which makes the band narrow.
        self._places = np.argsort(matrix.getOrdering("rcm")[0].indices)
        rows, columns = self._places.repeat(np.diff(first_entries)), self._places[columns]
        self._lower = np.flatnonzero(rows >= columns)
        rows, columns = rows[self._lower], columns[self._lower]

        groups = np.arange(math.ceil(len(self._places) / LANES))
        last = groups.copy()
        np.maximum.at(last, columns // LANES, rows // LANES)
        lengths = (np.maximum.accumulate(last) + 1 - groups).repeat(LANES)
        self.mean_width = LANES * lengths.mean()
        self._starts = np.append(0, lengths.cumsum())
        #: Where the entries of the lower triangle go in the band, and where its diagonal is.
        self._entries = LANES * (self._starts[columns] - columns // LANES) + rows
        self._diagonal = LANES * self._starts[:-1] + np.arange(len(lengths)) % LANES

    def create(self, _: PETSc.PC) -> None:
        size = len(self._diagonal)
        self._band, self._inverse_pivots = aligned((LANES * self._starts[-1],)), aligned((size,))
        library = build(VECTOR_ARITHMETIC + source_of("band.c"), flags=ALGEBRAIC)
        band = (size, self._starts, self._band, self._inverse_pivots)
        self._factorise = library.bind("factorise", *band)
        self._solve = library.bind("solve", *band, len(self._places), self._places, aligned((size,)))

    def setUp(self, preconditioner: PETSc.PC) -> None:
        self._band[:] = 0
        self._band[self._diagonal] = 1  # for the spare columns of the last group
        self._band[self._entries] = preconditioner.getOperators()[1].getValuesCSR()[2][self._lower]
        diagonal = self._band[self._diagonal]
        self._factorise()
        is_sound = (np.abs(diagonal * self._inverse_pivots) < LOST_PIVOT).all()
        reasons = PETSc.PC.FailedReason
        preconditioner.setFailedReason(reasons.NOERROR if is_sound else reasons.FACTOR_NUMERIC_ZEROPIVOT)

    def apply(self, _: PETSc.PC, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        self._solve(right.array_r, solution.array_w)


def use_if_narrow(ksp: PETSc.KSP) -> None:
    """Make a band factor the preconditioner of a solver, if its matrix suits one."""
    if ksp.comm.size == 1 and (factor := BandFactor(ksp.getOperators()[1])).mean_width <= WIDEST:
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(factor)

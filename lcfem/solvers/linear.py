"""Sparse matrices on a layout, and the choice between a direct solver and multigrid."""

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from lcfem.errors import InputError, RunError
from lcfem.kernels.library import build, source_of
from lcfem.mesh.domain import Domain
from lcfem.mesh.layout import Layout
from lcfem.parallel import total
from lcfem.solvers.options import last_line, reason_name

#: By dimension, the number of nodes or sites up to which a Cholesky factor beats multigrid.
DIRECT_UP_TO = {1: np.inf, 2: 20_000, 3: 500}

MULTIGRID = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,
    "pc_gamg_threshold_scale": 0.5,
    "pc_gamg_reuse_interpolation": True,
    "pc_gamg_coarse_eq_limit": 500,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}


class NotConverged(RunError):
    """A solve that failed. A shorter step may still succeed."""


def is_direct(dim: int, count: int) -> bool:
    """Whether a matrix with this many nodes or sites is factored."""
    return count <= DIRECT_UP_TO[dim]


def multigrid(domain: Domain) -> dict[str, Any]:
    """The options of algebraic multigrid.

    On long, thin simplices a smoothed interpolation makes the coarse matrices nearly dense. Without smoothing, a solve
    takes half as many iterations again, but the set-up is 30 times faster.
    """
    return MULTIGRID | ({"pc_gamg_agg_nsmooths": 0} if domain.has_thin_simplices else {})


def cholesky(comm: MPI.Comm) -> dict[str, Any]:
    """The options of a Cholesky factor. On several ranks it is MUMPS's; without that, each rank makes a whole one."""
    if comm.size == 1:
        ordering = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"  # the first solves a third faster
        return {"pc_type": "cholesky", "pc_factor_mat_ordering_type": ordering}
    if has_mumps():
        return {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    return {"pc_type": "redundant", "redundant_pc_type": "cholesky", "redundant_pc_factor_mat_ordering_type": "nd"}


def has_mumps() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("mumps"))


def neighbours(size: int, elements: np.ndarray, groups: list[list[int]]) -> np.ndarray:
    """For each item itself, then the items that share one of an element's `groups` with it, then -1s."""
    pattern = build(source_of("pattern.c")).bind("pattern", *elements.shape, elements)
    members, width = np.array(groups, dtype=np.int32), 8
    while True:
        columns = np.full((size, width), -1, dtype=np.int32)
        columns[:, 0] = np.arange(size)
        if pattern(*members.shape, members, width, columns):
            return columns[:, : max(1, (columns >= 0).any(axis=0).sum())].copy()
        width = width * 3 // 2 + 8


def sparse_matrix(layout: Layout, columns: np.ndarray, block: int) -> PETSc.Mat:
    """A matrix of zeros with these columns in each local row. It ignores entries in other places."""
    size = (block * layout.owned, block * layout.count)
    matrix = PETSc.Mat().create(layout.comm)
    matrix.setSizes((size, size), block)
    matrix.setType("aij")
    # A row also gets entries from the ranks that hold it as a ghost; allow for them in and off the diagonal block.
    counts = np.column_stack(
        [((columns >= 0) & (columns < layout.owned)).sum(axis=1), (columns >= layout.owned).sum(axis=1)]
    )
    counts[layout.owned :] = counts[layout.owned :].sum(axis=1, keepdims=True)
    layout.accumulate(counts)
    counts = np.minimum(counts[: layout.owned], [layout.owned, layout.count - layout.owned])
    matrix.setPreallocationNNZ(tuple(np.repeat(block * count, block).astype(PETSc.IntType) for count in counts.T))
    # PETSc sets this only on the ranks that have rows, and then hangs in the assembly.
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
    matrix.setLGMap(*[PETSc.LGMap().create(layout.rows, block, layout.comm)] * 2)
    for start in range(0, layout.size, 50_000):
        rows = columns[start : start + 50_000]
        matrix.setValuesBlockedLocalRCV(rows[:, :1], rows, np.zeros((len(rows), rows.shape[1] * block**2)), addv=True)
    matrix.assemble()
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATIONS, False)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
    return matrix


class Shell:
    """A PETSc matrix or preconditioner that calls a function of two arrays: the vector, and room for the result."""

    _function: Callable[[np.ndarray, np.ndarray], None]

    def matrix(self, comm: MPI.Comm, rows: int) -> PETSc.Mat:
        """This as a symmetric matrix, of which this rank has so many rows."""
        size = (rows, int(total(comm, rows)))
        matrix = PETSc.Mat().createPython((size, size), self, comm=comm)
        matrix.setUp()
        return matrix

    def precondition(self, ksp: PETSc.KSP) -> None:
        """Make this the preconditioner of a solver."""
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(self)

    def calling(self, function: Callable[[np.ndarray, np.ndarray], None]) -> "Shell":
        """Give it its function for one `with` block, since PETSc's references would keep its owner alive."""
        self._function = function
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        del self._function

    def mult(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with x.getBuffer(readonly=True) as vector, y.getBuffer() as out:
            self._function(vector, out)

    apply = multTranspose = mult


class LinearSolver:
    """A KSP on NumPy arrays of this rank's rows. Its `name` says in messages what it solves for."""

    def __init__(self, name: str, matrix: PETSc.Mat, for_preconditioner: PETSc.Mat | None = None) -> None:
        self._name, self.ksp = name, PETSc.KSP().create(matrix.comm)
        self.ksp.setOperators(matrix, for_preconditioner)
        self._x, self._b = matrix.createVecs()

    def set_up(self) -> None:
        """Make the preconditioner of the matrix as it now is."""
        try:
            self.ksp.setUp()
        except PETSc.Error as error:
            raise InputError(
                f"solver.petsc: PETSc cannot set up the solver for {self._name}: {last_line(error)}"
            ) from None

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The solution for this right-hand side. Raises NotConverged."""
        self._b.setArray(right)
        self.ksp.solve(self._b, self._x)
        if (reason := self.ksp.getConvergedReason()) < 0:
            raise NotConverged(
                f"the linear solve for {self._name} failed with {reason_name(PETSc.KSP.ConvergedReason, reason)} after "
                f"{self.ksp.getIterationNumber()} iterations, at residual {self.ksp.getResidualNorm():.3g}"
            )
        return self._x.array_r.copy()

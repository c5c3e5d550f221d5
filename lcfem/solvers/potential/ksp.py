"""The PETSc KSP of a potential. Every linear solve for a potential is a call of `PotentialKSP.solve`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from lcfem.discretisation.potential import PotentialProblem
from lcfem.discretisation.state import Configuration
from lcfem.errors import InputError
from lcfem.parallel import largest
from lcfem.profile import timed
from lcfem.solvers import linear
from lcfem.solvers.fast_diagonalisation.potential import FastDiagonalisation, layered_grid
from lcfem.solvers.linear import LinearSolver, Shell
from lcfem.solvers.options import Options

#: The user's options that reach this solver.
OPTIONS = "ksp_ pc_ mg_ mat_"
#: The `pc_type` that stands for our own preconditioner, and that as PETSc names it.
FAST = "fast_diagonalisation"
FAST_OPTIONS = {"pc_type": "python", "pc_python_type": f"{FastDiagonalisation.__module__}.FastDiagonalisation"}
MOST_ITERATIONS = 500

#: The product of the bilinear form with a potential at the owned nodes.
type Operator = Callable[[np.ndarray], np.ndarray]


class PotentialKSP:
    """Solves A δφ = charge off the electrodes.

    The operator is the form's action by the generated loops. The preconditioner is made of the matrix that DOLFINx
    assembles from the form, which may be that of an earlier director: a Cholesky factor, fast diagonalisation, or
    algebraic multigrid. Conjugate gradients and a KSP of the type preonly share it.

    Args:
        problem: The equation.
        length: The cell gap, in m.
        options: The user's PETSc options.
    """

    def __init__(self, problem: PotentialProblem, length: float, options: Options) -> None:
        self._problem, nodes = problem, problem.nodes
        self._scale = length**2 / problem.domain.unit_volume(length)  # so that the matrix has entries near 1
        kind = FAST if FAST_OPTIONS.items() <= options.users.items() else options.users.get("pc_type")
        is_small = linear.is_direct(problem.domain.dim, nodes.count)
        grid = None
        if kind == FAST or not (is_small or options.has("pc_", "mg_", "mat_")):
            grid = layered_grid(problem)
        if kind == FAST and not grid:
            raise InputError(
                f"solver.petsc: pc_type = {FAST} does not suit this mesh; docs/model.md says which it does"
            )
        kind = kind or (FAST if grid else "cholesky" if is_small else "gamg")
        self.is_diagonalised, self.is_direct = kind == FAST, kind in ("lu", "cholesky")
        #: Whether the user's options set the iteration. It then always runs, and to its own tolerance.
        self.is_users = options.has("ksp_") or not (self.is_diagonalised or self.is_direct or kind == "gamg")

        self._matrix, self._identity = self._create_matrix()
        self._matrix.setAttr("grid", grid)
        self._action = Shell()
        action = self._action.matrix(nodes.comm, nodes.owned)
        self._krylov, self._once = (LinearSolver(f"the {problem.name}", action, self._matrix) for _ in range(2))
        options.configure(self._once.ksp, {"ksp_type": "preonly"}, users="ksp_", observers_only=True)
        self._configure(kind, options)
        self._once.ksp.setPC(self._krylov.ksp.getPC())
        _ = problem.form  # compiled now, so that a failure comes before any output

    def _configure(self, kind: str, options: Options) -> None:
        domain = self._problem.domain
        by_kind: dict[str, dict[str, Any]] = {FAST: FAST_OPTIONS, "gamg": linear.multigrid(domain)}
        defaults = linear.cholesky(domain.comm) if self.is_direct else by_kind.get(kind, {})
        needs_mumps = "pc_type" in options.users and "pc_factor_mat_solver_type" not in options.users
        if needs_mumps and defaults.get("pc_type") == "redundant":
            raise InputError(f"solver.petsc: on several ranks pc_type = {kind} needs MUMPS, which this PETSc lacks")
        krylov = {"ksp_type": "cg", "ksp_rtol": 1e-10, "pc_use_amat": "false"}
        krylov |= (
            {"ksp_max_it": 10_000} if self.is_users else {"ksp_max_it": MOST_ITERATIONS, "ksp_norm_type": "natural"}
        )
        options.configure(self._krylov.ksp, defaults | krylov, users=OPTIONS, aliases={FAST: "python"})

    def _create_matrix(self) -> tuple[PETSc.Mat, PETSc.Vec]:
        """The matrix, and the diagonal that puts ones on the electrodes' rows.

        DOLFINx adds to it through a map that drops the electrodes' rows and columns. Fast diagonalisation reads the
        permittivities from all of them, and holds the electrodes itself.
        """
        nodes, domain = self._problem.nodes, self._problem.domain
        marks = np.zeros(nodes.owned)
        marks[self._problem.electrodes.nodes] = not self.is_diagonalised
        held = nodes.extended(marks) > 0
        columns = linear.neighbours(nodes.size, domain.vertex_nodes[domain.cells], domain.stencil.spanned())
        columns[:, 1:][held[:, None] | held[columns[:, 1:]]] = -1
        matrix = linear.sparse_matrix(nodes, columns, 1)
        matrix.setLGMap(*[PETSc.LGMap().create(np.where(held, -1, nodes.rows), comm=nodes.comm)] * 2)
        identity = matrix.createVecLeft()
        identity.setArray(marks)
        return matrix, identity

    @timed("potential: matrix and preconditioner")
    def assemble(self, at: Configuration) -> None:
        """Assemble the matrix of this director, and make the preconditioner of it."""
        self._matrix.zeroEntries()
        self._problem.assemble(self._matrix, at, self._scale)
        self._matrix.assemble()
        self._matrix.setDiagonal(self._identity, PETSc.InsertMode.ADD)
        self._krylov.set_up()

    @timed("potential: linear solves")
    def solve(
        self, operator: Operator, residual: np.ndarray, accuracy: float | None, energy: float = 0.0
    ) -> np.ndarray:
        """The δφ that removes a residual off the electrodes, and is zero on them.

        It is found to a relative `accuracy`, or until its error e has less than the `energy` eᵀAe. With no accuracy
        the preconditioner is applied once, which is linear in the residual.
        """
        held, charge = self._problem.electrodes.nodes, -self._scale * residual
        charge[held] = 0

        def apply(potential: np.ndarray, out: np.ndarray) -> None:
            np.multiply(operator(potential), self._scale, out=out)
            out[held] = 0

        with self._action.calling(apply):
            is_one_pass = accuracy is None and not self.is_users
            change = self._once.solve(charge) if is_one_pass else self._iterated(charge, accuracy, energy)
        change[held] = 0
        return change

    def _iterated(self, charge: np.ndarray, accuracy: float | None, energy: float) -> np.ndarray:
        """The charge is scaled to 1, since its residuals must stay within single precision however small it is."""
        size = largest(self._problem.nodes.comm, np.abs(charge).max(initial=0)) or 1.0
        if not self.is_users:
            self._krylov.ksp.setTolerances(rtol=accuracy, atol=max(math.sqrt(self._scale * energy) / size, 1e-300))
        return size * self._krylov.solve(charge / size)

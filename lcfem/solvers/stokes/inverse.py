"""Solves the isotropic Stokes problem, by Fourier's method, by a factor of its matrix, or by GMRES with multigrid."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from lcfem.mesh.box import Box
from lcfem.profile import timed
from lcfem.solvers import linear
from lcfem.solvers.options import Options
from lcfem.solvers.stokes.fourier import FourierInverse, even_axes
from lcfem.solvers.stokes.operator import Stokes

#: By dimension, the number of unknowns up to which the matrix is factored.
DIRECT_UP_TO = {1: np.inf, 2: 500_000, 3: 70_000}
#: Without walls, a uniform flow feels this share of the diagonal as a friction, so that the matrix is regular.
FRICTION = 1e-12

#: The pivot of a small cell's pressure is tiny, and must not be taken for zero.
ANY_PIVOT = {"pc_factor_zeropivot": 0.0}
#: PETSc's own LDLᵀ factor does not pivot. It needs this ordering, as that of METIS meets a zero pivot of the pressure.
OWN_FACTOR = {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
#: MUMPS's number for nested dissection by METIS. Without that library, it chooses another ordering.
METIS = 5

#: Block Gauss–Seidel: the pressure's mass for its Schur complement, then the bubbles, then multigrid at the nodes.
ITERATIVE = {
    "ksp_type": "gmres",
    "ksp_gmres_restart": 100,
    "ksp_gmres_cgs_refinement_type": "refine_ifneeded",
    "ksp_rtol": 1e-7,
    "ksp_max_it": 3000,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "multiplicative",
    "fieldsplit_pressure_pc_type": "jacobi",
    "fieldsplit_bubbles_pc_type": "sor",
    "fieldsplit_nodes_pc_type": "gamg",
    "fieldsplit_nodes_pc_gamg_threshold": 0.02,
    "fieldsplit_nodes_mg_levels_ksp_type": "richardson",
    "fieldsplit_nodes_mg_levels_ksp_max_it": 1,
    "fieldsplit_nodes_mg_levels_pc_type": "sor",
}


class StokesInverse:
    """Gives the velocity and the pressure that balance a load, with all walls at rest.

    The user's PETSc options with the prefix `flow_` reach it. `flow_pc_type = "fieldsplit"` or `"cholesky"` chooses the
    method at any size.
    """

    @timed("flow: preconditioner")
    def __init__(self, stokes: Stokes, options: Options) -> None:
        self._stokes = stokes
        layout, dim = stokes.layout, stokes.domain.dim
        first_row = stokes.matrix.getOwnershipRange()[0]
        # Rounding leaves the pattern of nonzeros unsymmetric, on which PETSc's nested dissection never ends.
        matrix = stokes.matrix.transpose(PETSc.Mat())
        matrix.axpy(1.0, stokes.matrix, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        matrix.scale(0.5)
        matrix.zeroRowsColumns((first_row + stokes.on_walls).astype(PETSc.IntType))
        if not stokes.has_walls:
            _add_to_diagonal(matrix, stokes.linear, FRICTION * matrix.getDiagonal().array_r[stokes.linear])
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        is_users = options.has("flow_")
        if isinstance(stokes.domain, Box) and not is_users and (axes := even_axes(stokes.domain)):
            fourier = FourierInverse(stokes, matrix, axes)
            self.solver, self._solve = fourier.solver, fourier.solve
            options.configure(self.solver.ksp, ANY_PIVOT | {"ksp_type": "preonly"} | OWN_FACTOR, prefix="flow_")
            self.solver.set_up()
            return

        self.solver = linear.LinearSolver("the flow", matrix)
        self._solve = self.solver.solve
        kind = options.users.get("flow_pc_type", "cholesky" if layout.count <= DIRECT_UP_TO[dim] else "fieldsplit")
        defaults = ITERATIVE if kind == "fieldsplit" else {"ksp_type": "preonly"} | _factor(stokes)
        options.configure(self.solver.ksp, defaults, prefix="flow_")
        if kind == "fieldsplit":  # only now, for the parts take the options' prefix when they are made
            self._split(matrix, first_row)
        self.solver.set_up()

    def _split(self, matrix: PETSc.Mat, first_row: int) -> None:
        stokes, ksp = self._stokes, self.solver.ksp
        stand_in = matrix.copy()
        _add_to_diagonal(stand_in, stokes.pressures, -stokes.pressure_mass)
        ksp.setOperators(matrix, stand_in)
        bubbles = np.setdiff1d(np.arange(stokes.layout.owned), np.append(stokes.pressures, stokes.linear))
        fields = {"pressure": stokes.pressures, "bubbles": bubbles, "nodes": stokes.linear.ravel()}
        if stokes.domain.dim == 1:
            del fields["bubbles"]
        for name, unknowns in fields.items():
            rows = PETSc.IS().createGeneral((first_row + unknowns).astype(PETSc.IntType), stokes.layout.comm)
            rows.setBlockSize(3 if name == "nodes" else 1)
            ksp.getPC().setFieldSplitIS((name, rows))

    @timed("flow: linear solves")
    def __call__(self, load: np.ndarray) -> np.ndarray:
        right = load / self._stokes.unit
        right[self._stokes.on_walls] = 0
        solution = self._solve(right)
        solution[self._stokes.on_walls] = 0
        return solution


def _factor(stokes: Stokes) -> dict[str, Any]:
    """The options of an LDLᵀ factor. The matrix is quasi-definite, and so has one without pivoting."""
    options = OWN_FACTOR if stokes.layout.comm.size == 1 else linear.cholesky(stokes.layout.comm)
    if stokes.domain.dim == 3 and linear.has_mumps():
        options = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_7": METIS}
    return options | ANY_PIVOT | {"mat_mumps_cntl_1": 0.0}


def _add_to_diagonal(matrix: PETSc.Mat, unknowns: np.ndarray, values: np.ndarray) -> None:
    diagonal = matrix.createVecLeft()
    diagonal.array[unknowns] = values
    matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD)

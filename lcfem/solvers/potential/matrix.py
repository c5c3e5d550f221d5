"""The potential's matrix A off the electrodes, and its inverse: assembled by DOLFINx, or applied by a kernel."""

from typing import Protocol

import numpy as np
from petsc4py import PETSc

from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.potential import Electrostatics
from lcfem.discretisation.state import Configuration
from lcfem.errors import InputError
from lcfem.kernels.forms import add_to_matrix
from lcfem.parallel import largest, total
from lcfem.solvers import band, linear
from lcfem.solvers.fast_diagonalisation.potential import SeparablePotential
from lcfem.solvers.linear import LinearSolver, Shell
from lcfem.solvers.options import Options

#: The user's options that reach the potential's solver.
OPTIONS = ("ksp_", "pc_", "mg_", "mat_")
MOST_ITERATIONS = 500
#: The layers' mean permittivities are taken anew once the director has turned by this many radians, in the mean square.
LAYERS_AGE = 0.15


class PotentialMatrix(Protocol):
    def renew(self, at: Configuration) -> None:
        """Make the matrix that of this order, whose array must not change afterwards."""

    def solve(self, charge: np.ndarray, accuracy: float | None) -> np.ndarray:
        """A⁻¹ charge, to a relative accuracy; with None, by one fixed linear pass. It is zero on the electrodes."""


class AssembledMatrix:
    """A sparse matrix from the UFL form, with a Cholesky factor, algebraic multigrid, or the user's own solver.

    Args:
        electrostatics: The equation.
        length: The cell gap, in m.
        options: The user's PETSc options.
    """

    def __init__(self, electrostatics: Electrostatics, length: float, options: Options) -> None:
        self._electrostatics = electrostatics
        self._scale = length ** (2 - electrostatics.domain.dim)  # so that the matrix has entries near 1
        self._form, self._permittivity = electrostatics.bilinear_form()
        self._matrix, self._identity = self._create_matrix()
        self._solver = LinearSolver("the potential", self._matrix)
        self._configure(options)

    def _configure(self, options: Options) -> None:
        nodes = self._electrostatics.nodes
        is_small = linear.is_direct(self._electrostatics.domain.dim, nodes.count)
        kind = options.users.get("pc_type", "cholesky" if is_small else "gamg")
        self._is_direct = kind in ("lu", "cholesky")
        defaults = linear.cholesky(nodes.comm) if self._is_direct else linear.MULTIGRID if kind == "gamg" else {}
        needs_mumps = "pc_type" in options.users and "pc_factor_mat_solver_type" not in options.users
        if needs_mumps and defaults.get("pc_type") == "redundant":
            raise InputError(f"solver.petsc: on several ranks pc_type = {kind} needs MUMPS, which this PETSc lacks")
        #: The user's own solver is called as it stands, and to a tight tolerance.
        self._is_users = options.has("ksp_", "pc_type")
        krylov = {
            "ksp_type": "preonly" if self._is_direct else "cg",
            "ksp_rtol": 1e-10,
            "ksp_max_it": 10_000 if self._is_users else MOST_ITERATIONS,
        }
        options.configure(self._solver.ksp, defaults | krylov, users=" ".join(OPTIONS))
        if is_small and self._electrostatics.domain.dim > 1 and not options.has(*OPTIONS):
            band.use_if_narrow(self._solver.ksp)

    def _create_matrix(self) -> tuple[PETSc.Mat, PETSc.Vec]:
        """The matrix, and the diagonal that puts ones on the electrodes' rows.

        DOLFINx adds to it through a map that joins periodic vertices, and drops the electrodes' rows and columns.
        """
        nodes, domain = self._electrostatics.nodes, self._electrostatics.domain
        marks = np.zeros(nodes.owned)
        marks[self._electrostatics.electrodes.nodes] = 1
        held = nodes.extended(marks) > 0
        columns = linear.neighbours(nodes.size, domain.vertex_nodes[domain.cells], domain.stencil.spanned())
        columns[:, 1:][held[:, None] | held[columns[:, 1:]]] = -1
        matrix = linear.sparse_matrix(nodes, columns, 1)

        linked = self._electrostatics.potential_function
        rows = np.full(len(linked.function.x.array), -1, dtype=PETSc.IntType)
        rows[linked.dofs] = np.where(held, -1, nodes.rows)[linked.rows]
        matrix.setLGMap(*[PETSc.LGMap().create(rows, comm=nodes.comm)] * 2)
        identity = matrix.createVecLeft()
        identity.setArray(marks)
        return matrix, identity

    def renew(self, at: Configuration) -> None:
        axes = list(self._electrostatics.domain.axes)
        tensors = self._electrostatics.relative_permittivity(at)
        tensors *= self._scale
        self._permittivity.assign(tensors if len(axes) == 3 else tensors[:, axes][:, :, axes])
        del tensors
        self._matrix.zeroEntries()
        add_to_matrix(self._matrix, self._form)
        self._matrix.assemble()
        self._matrix.setDiagonal(self._identity, PETSc.InsertMode.ADD)
        self._solver.set_up()

    def solve(self, charge: np.ndarray, accuracy: float | None) -> np.ndarray:
        if not (self._is_users or self._is_direct or accuracy is None):
            self._solver.ksp.setTolerances(rtol=accuracy)
        one_pass = not self._is_users and (accuracy is None or (self._is_direct and self._solver.has_solved))
        return (self._solver.precondition if one_pass else self._solver.solve)(self._scale * charge)


class UnassembledMatrix:
    """Conjugate gradients on the energy's own kernel, preconditioned by fast diagonalisation.

    Args:
        electrostatics: The equation.
        order: The order parameter.
        separable: The preconditioner.
    """

    def __init__(self, electrostatics: Electrostatics, order: OrderParameter, separable: SeparablePotential) -> None:
        self._electrostatics, self._order, self._separable = electrostatics, order, separable
        nodes = electrostatics.nodes
        self._product, self._inverse = Shell(), Shell()
        self._solver = LinearSolver("the potential", self._product.matrix(nodes.comm, nodes.owned))
        self._solver.ksp.setType("cg")
        self._solver.ksp.setTolerances(max_it=MOST_ITERATIONS, atol=1e-300)
        self._inverse.precondition(self._solver.ksp)
        self._volume = total(nodes.comm, order.mass.sum())
        self._averaged: np.ndarray | None = None

    def renew(self, at: Configuration) -> None:
        self._charge_of = self._electrostatics.operator(at)
        if self._averaged is not None:
            turned = total(self._electrostatics.nodes.comm, self._order.square(at.order - self._averaged))
            if turned < LAYERS_AGE**2 * self._volume:
                return
        self._separable.renew(self._electrostatics.relative_permittivity(at))
        self._averaged = at.order

    def solve(self, charge: np.ndarray, accuracy: float | None) -> np.ndarray:
        if accuracy is None:
            self._precondition(charge, potential := np.empty_like(charge))
            return potential
        self._solver.ksp.setTolerances(rtol=accuracy)
        # However small the charge is, its residuals must stay within the range of single precision.
        size = largest(self._electrostatics.nodes.comm, np.abs(charge).max(initial=0)) or 1.0
        with self._product.calling(self._apply), self._inverse.calling(self._precondition):
            return size * self._solver.solve(charge / size)

    def _apply(self, potential: np.ndarray, charge: np.ndarray) -> None:
        charge[:] = self._charge_of(potential)
        charge[self._electrostatics.electrodes.nodes] = 0

    def _precondition(self, charge: np.ndarray, potential: np.ndarray) -> None:
        self._separable.apply(charge, potential)
        potential[self._electrostatics.electrodes.nodes] = 0

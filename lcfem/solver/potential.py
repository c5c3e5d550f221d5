"""Solves for the potential."""

import numpy as np
from petsc4py import PETSc

from lcfem.compiled.forms import add_to_matrix
from lcfem.parallel import largest_length, total
from lcfem.physics.model import Model
from lcfem.profile import timed
from lcfem.solver import linear
from lcfem.solver.linear import LinearSolver, NotConverged
from lcfem.solver.options import Options


class PotentialSolver:
    """Corrects a potential from its true residual, with a matrix that may belong to an earlier director."""

    def __init__(self, model: Model, options: Options) -> None:
        self._model, self._electric = model, model.electric
        electric, nodes, eps2 = model.electric, model.electric.nodes, model.material.eps2
        #: The least eigenvalue of the permittivity.
        self.softest = min(*electric.permittivities, 1 + eps2)
        self._coupling = abs(eps2) / min(1, 1 + eps2)
        self._assembled_at: np.ndarray | None = None
        self._fixed, self.direct = electric.electrodes.fixed, linear.is_direct(model.domain.dim, nodes.count)
        if not electric.active:
            return
        self._scale = model.length ** (2 - model.domain.dim)
        self._form = electric.bilinear_form(self._scale)
        self._matrix, self._identity = self._create_matrix()
        self.solver = LinearSolver("the potential", self._matrix)
        defaults = linear.cholesky(model.comm) if self.direct else linear.MULTIGRID
        kind = options.users.get("pc_type", defaults["pc_type"])
        if kind != defaults["pc_type"]:
            self.direct = kind in ("lu", "cholesky")
            defaults = linear.cholesky(model.comm) if self.direct else linear.MULTIGRID if kind == "gamg" else {}
        #: The user's own solver is called as it stands, and to a tight tolerance.
        self._users = any(name.startswith(("ksp_", "pc_type")) for name in options.users)
        own = {
            "ksp_type": "preonly" if self.direct else "cg",
            "ksp_rtol": 1e-10,
            "ksp_max_it": 10_000 if self._users else 500,
        }
        options.configure(self.solver.ksp, defaults | own, users="ksp_ pc_ mg_ mat_")

    def _create_matrix(self) -> tuple[PETSc.Mat, PETSc.Vec]:
        """DOLFINx adds to it through a map that joins periodic vertices and drops the electrodes' rows and columns."""
        nodes, mirror = self._electric.nodes, self._electric.potential
        marks = np.zeros(nodes.owned)
        marks[self._fixed] = 1
        held = nodes.extended(marks) > 0
        columns = linear.neighbours(nodes.size, self._electric.cell_nodes, self._model.domain.stencil.spanned())
        columns[:, 1:][held[:, None] | held[columns[:, 1:]]] = -1
        matrix = linear.sparse_matrix(nodes, columns, 1)
        rows = np.full(len(mirror.function.x.array), -1, dtype=PETSc.IntType)
        rows[mirror.dofs] = np.where(held, -1, nodes.rows)[mirror.rows]
        matrix.setLGMap(*[PETSc.LGMap().create(rows, comm=nodes.comm)] * 2)
        identity = matrix.createVecLeft()
        identity.setArray(marks)
        return matrix, identity

    def follow(self, d: np.ndarray, slack: float, omega: np.ndarray | None = None) -> None:
        """Renew the matrix if its permittivity may be off by more than the fraction `slack`.

        Given the rate `omega` at which d turns, the new matrix is that of a director to come, and so lasts longer.
        """
        sites = self._model.sites
        if not self._electric.active:
            return
        if self._assembled_at is None:
            self._renew(d)
        elif self._coupling * sites.distance(d, self._assembled_at) > slack:
            if omega is not None and (fastest := largest_length(sites.layout.comm, omega)):
                d = sites.rotated(d, omega, 0.9 * slack / self._coupling / fastest)
            self._renew(d)

    @timed("potential: matrix and preconditioner")
    def _renew(self, d: np.ndarray) -> None:
        self._electric.director.show(d)
        self._matrix.zeroEntries()
        add_to_matrix(self._matrix, self._form)
        self._matrix.assemble()
        self._matrix.setDiagonal(self._identity, PETSc.InsertMode.ADD)
        self.solver.set_up()
        self._assembled_at = d.copy()

    @timed("potential: linear solves")
    def correction(self, residual: np.ndarray, accuracy: float | None) -> np.ndarray:
        """−A⁻¹ residual off the electrodes, to a relative accuracy. With None, by one fixed linear pass."""
        if not self._electric.active:
            return np.zeros_like(residual)
        right = -self._scale * residual
        right[self._fixed] = 0
        if not (self._users or self.direct or accuracy is None):
            self.solver.ksp.setTolerances(rtol=accuracy)
        one_pass = not self._users and (accuracy is None or (self.direct and self.solver.proven))
        change = self.solver.precondition(right) if one_pass else self.solver.solve(right)
        change[self._fixed] = 0
        return change

    def solve(self, d: np.ndarray, guess: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The potential to rounding error, and its residual."""
        electric, nodes, phi = self._electric, self._electric.nodes, guess.copy()
        electric.electrodes.impose(phi, time)
        if not total(nodes.comm, np.abs(phi[self._fixed]).sum()):  # or it would only shrink towards zero
            phi[:] = 0
        nodes.share(phi)
        self.follow(d, 0)
        for _ in range(30):
            change = self.correction(electric.residual(d, phi, time), 1e-7)
            phi[: nodes.owned] += change
            nodes.share(phi)
            moved, size = np.sqrt(total(nodes.comm, [change @ change, phi[: nodes.owned] @ phi[: nodes.owned]]))
            if not np.isfinite(size):
                break
            if moved <= 1e-7 * size:
                return phi, electric.residual(d, phi, time)
        raise NotConverged(
            f"the potential at t = {time:.6g} did not converge: "
            f"the last residual changed it by {moved:.3g} in {size:.3g}. "
            "Check that every part of the mesh is joined to an electrode, and the options in solver.petsc"
        )

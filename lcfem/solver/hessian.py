"""The energy's second variation at a fixed potential, in frame coordinates, and the preconditioner made from it."""

import numpy as np
from petsc4py import PETSc

from lcfem.geometry.stencil import POINT
from lcfem.physics import energies
from lcfem.physics.model import Model
from lcfem.physics.sites import dots
from lcfem.physics.term import Term
from lcfem.profile import timed
from lcfem.solver import linear
from lcfem.solver.options import Options


class Hessian:
    """The matrix is divided by `unit`, and has ones on the diagonal where a coordinate is held.

    Unless it is `exact`, it is a positive definite stand-in, with `coupled` for the terms that join sites.
    """

    def __init__(self, model: Model, exact: bool, coupled: list[Term] | None = None) -> None:
        self._model, self._exact = model, exact
        self._coupled = coupled or [term for term in model.terms if term.elements.stencil is not POINT]
        self._local = [term for term in model.terms if term.elements.stencil is POINT]
        for term in (*self._coupled, *self._local):
            term.compile_hessian()
        stencil, sites = model.space.elements[:2]
        groups = stencil.spanned()
        if model.space.on_cells and (coupled or (model.material.one_constant and len(self._coupled) == 1)):
            groups = [[0, face] for face in range(1, stencil.local)]  # one constant joins cells across facets alone
        self._columns = linear.neighbours(model.layout.size, sites, groups)
        self.matrix = linear.sparse_matrix(model.layout, self._columns, 2)
        self.matrix.setOption(PETSc.Mat.Option.SPD, not exact)
        self.unit = model.density * model.length**model.domain.dim

    def assemble(self, d: np.ndarray, phi: np.ndarray, time: float, shift: float = 0.0) -> None:
        """At the current frames, plus `shift` times the mass."""
        sites, columns = self._model.sites, self._columns
        frames = sites.layout.extended(sites.frames * sites.free[:, :, None])
        values = np.zeros((len(columns), 2, columns.shape[1], 2))
        for term in self._coupled:
            term.add_hessian(d, time, frames, self._exact, columns, values)
        own = self._own_blocks(d, phi, time, frames)
        if not self._exact:
            own = _raised_to(own, -shift / 2 * sites.mass)
        own *= sites.free[:, :, None] & sites.free[:, None]
        diagonal = np.where(sites.free, shift * sites.mass[:, None], self.unit)
        values[: sites.count, :, 0] += own + diagonal[:, None] * np.eye(2)
        values /= self.unit
        self.matrix.zeroEntries()
        if len(columns):
            self.matrix.setValuesBlockedLocalRCV(columns[:, :1], columns, values.reshape(len(columns), -1), addv=True)
        self.matrix.assemble()

    def _own_blocks(self, d: np.ndarray, phi: np.ndarray, time: float, frames: np.ndarray) -> np.ndarray:
        """What joins a site to itself alone: the terms without a gradient, the field, and the constraint |d| = 1."""
        model, count = self._model, self._model.sites.count
        blocks = np.zeros((count, 2, 2))
        for term in self._local:
            term.add_hessian(d, time, frames, True, np.arange(count, dtype=np.int32)[:, None], blocks)
        for k in range(2):
            pull = np.zeros_like(d)
            model.electric.add_pull(frames[:, k].copy(), phi, phi, -1.0, pull)
            model.layout.accumulate(pull)
            blocks[:, k] += model.sites.to_frames(pull)
        return blocks - dots(model.gradient(d, phi, time), d[:count])[:, None, None] * np.eye(2)


def _raised_to(blocks: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Symmetric 2 x 2 blocks with their eigenvalues raised to `floor`."""
    mean = (blocks[:, 0, 0] + blocks[:, 1, 1]) / 2
    rest = blocks - mean[:, None, None] * np.eye(2)
    radius = np.hypot(rest[:, 0, 0], rest[:, 0, 1])
    low, high = np.maximum(mean - radius, floor), np.maximum(mean + radius, floor)
    stretch = (high - low) / (2 * np.where(radius > 0, radius, 1))
    return ((low + high) / 2)[:, None, None] * np.eye(2) + stretch[:, None, None] * rest


class DirectorPreconditioner:
    """An approximate inverse of the second variation plus `shift` times the mass."""

    def __init__(self, model: Model, options: Options) -> None:
        material, self._model = model.material, model
        self.direct = linear.is_direct(model.domain.dim, model.layout.count)
        # Beyond 1D one mean constant does better than three: it has a third of the entries, and ages more slowly.
        mean = (material.k11 * material.k22 * material.k33) ** (1 / 3)
        coupled = [energies.one_constant(model.space, mean)] if model.domain.dim > 1 else None
        self._hessian = Hessian(model, False, coupled)
        self._solver = linear.LinearSolver("the director", self._hessian.matrix)
        defaults = linear.cholesky(model.comm) if self.direct else linear.MULTIGRID
        options.configure(self._solver.ksp, {"ksp_type": "preonly"} | defaults, prefix="director_")
        self._free = model.sites.free.ravel() / self._hessian.unit
        self.shift: float | None = None

    def suits(self, shift: float) -> bool:
        if self.shift is None:
            return False
        return 1 / 3 < (shift + 3 * self._model.density) / (self.shift + 3 * self._model.density) < 3

    @timed("director: matrix and preconditioner")
    def renew(self, d: np.ndarray, phi: np.ndarray, time: float, shift: float) -> None:
        # Multigrid keeps its first interpolation, which must not be that of a nearly diagonal matrix.
        shifts = [shift] if self.direct or self.shift is not None else [0.0, shift]
        for each in shifts:
            self._hessian.assemble(d, phi, time, max(each, 0.1 * self._model.density))
            self._solver.set_up()
        self.shift = shift

    @timed("director: linear solves")
    def apply(self, right: np.ndarray) -> np.ndarray:
        return (self._solver.precondition(right.ravel()) * self._free).reshape(-1, 2)

"""An approximate inverse of the free energy's second variation in the order, at a fixed potential."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lcfem.discretisation.free_energy import FreeEnergy
from lcfem.discretisation.model import Scales
from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.state import Configuration, Forcing
from lcfem.discretisation.term import Term
from lcfem.mesh.domain import Domain
from lcfem.profile import timed
from lcfem.solvers import linear
from lcfem.solvers.fast_diagonalisation.order import SeparableOrder
from lcfem.solvers.options import Options

#: A preconditioner serves for shifts within this factor of its own, each counted from SOFTEST_MODE.
SHIFT_RANGE = 3
#: In a search for an equilibrium, it serves until some director has turned by this many radians.
LARGEST_DRIFT = 0.3
#: In k / gap²: the least shift, which keeps the matrix definite; and about the elastic energy's lowest eigenvalue.
LEAST_SHIFT, SOFTEST_MODE = 0.1, 3


class Shift(NamedTuple):
    """What an implicit step adds to the second variation per unit volume, in J/m³, as a sum of three parts."""

    #: The factors of the inertia, in 1/s², and of the damping, in 1/s.
    of_inertia: float = 0.0
    of_damping: float = 0.0
    uniform: float = 0.0

    def given[T: (float, np.ndarray)](self, inertia: T, damping: T) -> T:
        return self.of_inertia * inertia + self.of_damping * damping + self.uniform


class OrderPreconditioner:
    """The inverse of a positive definite stand-in for second variation + shift · mass.

    The stand-in has a simple elastic energy, and for each site the terms without a gradient as they are.

    Args:
        order: The order parameter.
        energy: The free energy.
        inverse: What inverts the stand-in.
        scales: The cell's.
    """

    def __init__(
        self, order: OrderParameter, energy: FreeEnergy, inverse: "AssembledOrder | SeparableOrder", scales: Scales
    ) -> None:
        self._order, self._energy, self._inverse, self._scales = order, energy, inverse, scales
        self._local = energy.part([term for term in energy.order_terms if not term.has_gradient])
        self._local.compile_second_variation()
        self._at: Configuration
        self._forcing: Forcing | None = None
        self._mean_shift: float | None = None
        #: The displacement that a force in frame coordinates causes.
        self.apply = inverse.apply
        #: Whether a new one costs no more than an iteration or two.
        self.is_cheap = isinstance(inverse, SeparableOrder)

    def suits(self, shift: Shift) -> bool:
        """Whether it was made for about this shift."""
        if self._mean_shift is None:
            return False
        floor = SOFTEST_MODE * self._scales.energy_density
        ratio = (shift.given(self._scales.inertia, self._scales.damping) + floor) / (self._mean_shift + floor)
        return 1 / SHIFT_RANGE < ratio < SHIFT_RANGE

    def renew_if_stale(self, at: Configuration, forcing: Forcing, shift: Shift) -> None:
        """Make it suit a configuration and a shift, with as little work as that takes. The frames must be there."""
        is_near = self._mean_shift is not None and self._order.distance(at.order, self._at.order) < LARGEST_DRIFT
        is_near = is_near and forcing is self._forcing
        self._forcing = forcing
        if is_near and self.is_cheap:
            self.shift_by(shift)
        elif not (is_near and self.suits(shift)):
            self.renew(at, shift)

    @timed("director: matrix and preconditioner")
    def renew(self, at: Configuration, shift: Shift) -> None:
        """Make it anew, at the present frames."""
        self._at = at
        if isinstance(self._inverse, SeparableOrder):
            self._blocks = np.stack([column[:, k].copy() for k, column in enumerate(self._local_columns(at))], axis=1)
        else:
            self._blocks = np.stack(list(self._local_columns(at)), axis=1)
            if self._mean_shift is None and not self._inverse.is_direct:
                self.shift_by(Shift())  # multigrid keeps its first interpolation, which must not be a diagonal matrix's
        self.shift_by(shift)

    @timed("director: matrix and preconditioner")
    def shift_by(self, shift: Shift) -> None:
        """Change the shift alone. Unless it `is_cheap`, the frames must still be those for which it was made."""
        order, scales = self._order, self._scales
        diagonal = order.mass * np.maximum(
            shift.given(order.inertia, order.damping), LEAST_SHIFT * scales.energy_density
        )
        if isinstance(self._inverse, SeparableOrder):
            self._inverse.renew(np.maximum(self._blocks + diagonal[:, None], diagonal[:, None] / 2))
        else:
            self._inverse.renew(self._at, raised_to(self._blocks, -diagonal / 2), diagonal)
        self._mean_shift = shift.given(scales.inertia, scales.damping)

    def _local_columns(self, at: Configuration) -> Iterator[np.ndarray]:
        """The columns of the block that joins each site to itself: the terms without a gradient, and the constraint."""
        order = self._order
        multiplier = order.multiplier(at.order, self._energy.gradient(at))
        for k in range(order.free.shape[1]):
            unit = np.zeros(order.free.shape)
            unit[:, k] = 1
            column = order.to_frames(self._local.vary_order(at, order.from_frames(unit))[0])
            column[:, k] -= multiplier
            yield column


class AssembledOrder:
    """A Cholesky factor or a cycle of algebraic multigrid, for any mesh.

    Its matrix is in frame coordinates, is divided by a unit of energy, and has ones where a coordinate is held.

    Args:
        order: The order parameter.
        stiffness: The terms whose second derivative by the gradient is the elastic part.
        scales: The cell's.
        domain: The mesh.
        options: The user's PETSc options.
    """

    def __init__(
        self, order: OrderParameter, stiffness: Sequence[Term], scales: Scales, domain: Domain, options: Options
    ) -> None:
        self._order, self._stiffness = order, stiffness
        for term in stiffness:
            _ = term.stiffness_kernel
        sampling = stiffness[0].elements.order
        assert sampling is not None
        # The stand-in joins only the two sites of each difference, unless the cells are simplices.
        is_box = len(set(sampling.stencil.at)) == 1
        groups = [[0, face] for face in range(1, sampling.stencil.values)] if is_box else sampling.stencil.spanned()
        self._columns = linear.neighbours(order.layout.size, sampling.items, groups)
        self._matrix = linear.sparse_matrix(order.layout, self._columns, order.free.shape[1])
        self._unit = scales.energy_density * domain.unit_volume(scales.length)
        self._mask = order.free.ravel() / self._unit

        self.is_direct = linear.is_direct(domain.dim, order.layout.count)
        self._solver = linear.LinearSolver("the director", self._matrix)
        defaults = linear.cholesky(order.layout.comm) if self.is_direct else linear.multigrid(domain)
        options.configure(self._solver.ksp, {"ksp_type": "preonly", "ksp_rtol": 1e-10} | defaults, prefix="director_")
        if options.users.get("director_ksp_type", "preonly") == "preonly":
            options.declare_unused("director_ksp_", "without a director_ksp_type, the preconditioner is applied once")

    def renew(self, at: Configuration, blocks: np.ndarray, diagonal: np.ndarray) -> None:
        """Assemble the elastic part, plus each owned site's block and its diagonal, in J; and set the solver up."""
        order, columns = self._order, self._columns
        tangents = order.free.shape[1]
        frames = order.layout.extended(order.frames * order.free[:, :, None])
        values = np.zeros((len(columns), tangents, columns.shape[1], tangents))
        for term in self._stiffness:
            term.add_stiffness(at, frames, columns, values)
        values[: order.count, :, 0] += blocks * (order.free[:, :, None] & order.free[:, None])
        values[: order.count, :, 0] += np.where(order.free, diagonal[:, None], self._unit)[:, None] * np.eye(tangents)
        values /= self._unit
        self._matrix.zeroEntries()
        if len(columns):
            self._matrix.setValuesBlockedLocalRCV(columns[:, :1], columns, values.reshape(len(columns), -1), addv=True)
        self._matrix.assemble()
        self._solver.set_up()

    @timed("director: linear solves")
    def apply(self, force: np.ndarray) -> np.ndarray:
        return (self._solver.solve(force.ravel()) * self._mask).reshape(force.shape)


def raised_to(blocks: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Symmetric blocks [site, tangent, tangent], with their eigenvalues raised to each site's `floor`."""
    if blocks.shape[1] > 2:
        values, vectors = np.linalg.eigh(blocks)
        return (vectors * np.maximum(values, floor[:, None])[:, None]) @ vectors.transpose(0, 2, 1)
    mean = (blocks[:, 0, 0] + blocks[:, 1, 1]) / 2
    rest = blocks - mean[:, None, None] * np.eye(2)
    radius = np.hypot(rest[:, 0, 0], rest[:, 0, 1])
    low, high = np.maximum(mean - radius, floor), np.maximum(mean + radius, floor)
    stretch = (high - low) / (2 * np.where(radius > 0, radius, 1))
    return ((low + high) / 2)[:, None, None] * np.eye(2) + stretch[:, None, None] * rest

"""The second variation of the free energy, with the field's response to the order; its solves and its lowest mode."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from lcfem.discretisation.free_energy import FreeEnergy
from lcfem.discretisation.model import Scales
from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.state import Configuration, State
from lcfem.parallel import largest_length, total
from lcfem.profile import timed
from lcfem.solvers.equilibrium.lobpcg import estimate_lowest
from lcfem.solvers.linear import NotConverged, Shell
from lcfem.solvers.options import Options, reason_name
from lcfem.solvers.order_preconditioner import OrderPreconditioner, Shift
from lcfem.solvers.potential.potentials import Potentials

EIGENSOLVER = {
    "eps_smallest_real": True,
    "eps_conv_abs": True,
    "eps_tol": 1e-5,
    "eps_max_it": 5000,
}
DAVIDSON = {
    "eps_type": "gd",
    "eps_ncv": 10,
    "eps_gd_initial_size": 1,
    "eps_gd_minv": 5,
    "eps_gd_plusk": 1,
}
#: Davidson's method needs more unknowns than this for its search space.
FEW_UNKNOWNS = 20
#: The accuracy of the field's response inside each product; and in a large cell's step downhill, over that step's.
RESPONSE_ACCURACY, RESPONSE_SHARE = 1e-8, 5
#: From this accuracy of such a step on, one pass of the potential's preconditioner gives the response.
ONE_PASS_FROM = 1e-2
#: With this many unknowns the lowest eigenvalue is first estimated to the second number, with the third as the accuracy
#: of the field's response. That is enough if it is clearly above zero.
MANY_UNKNOWNS, ROUGH_ERROR, ROUGH_RESPONSE, CLEARLY_STABLE = 2000, 1e-4, 1e-3, 0.5
#: Any other eigenvalue is found to about this error.
EIGENVALUE_ERROR = 1e-11
#: The power method's number of iterations, and the size of its finite difference.
POWER_ITERATIONS, POWER_STEP = 8, 1e-7


class Hessian:
    """H + C A⁻¹ Cᵀ, where H holds the potential fixed, C couples it to the order, and A is the potential's matrix.

    Its vectors hold the free frame coordinates times the root of their share of the mass, and its unit is k / gap².
    So it is symmetric, and its lowest eigenvalues are of order π².
    """

    is_symmetric = True
    #: The options of the solver for a definite operator, and of that for any other.
    _KRYLOV: tuple[dict[str, object], ...] = ({"ksp_type": "cg"}, {"ksp_type": "minres"})

    def __init__(
        self,
        order: OrderParameter,
        energy: FreeEnergy,
        preconditioner: OrderPreconditioner,
        potentials: Potentials,
        scales: Scales,
        options: Options,
    ) -> None:
        from slepc4py import SLEPc

        self._order, self._energy, self._preconditioner, self._potentials = order, energy, preconditioner, potentials
        self._comm = comm = order.layout.comm
        energy.compile_second_variation()
        self._free = order.free
        self._root = np.sqrt(np.broadcast_to(order.mass[:, None], self._free.shape)[self._free] / scales.volume)
        #: Where the free coordinates lie in a flat displacement.
        self._places = np.flatnonzero(self._free)
        self._energy_density = scales.energy_density
        self._unit = scales.energy_density * scales.volume
        self._inverse_root, self._force_unit = 1 / self._root, self._unit * self._root
        #: Room for a displacement or a force, whose held coordinates stay zero.
        self._coordinates = np.zeros(self._free.shape)

        self._operator, self._inverse = Shell(), Shell()
        matrix = self._operator.matrix(comm, len(self._root))
        self._x, self._b = matrix.createVecs()
        self._krylov = {definite: PETSc.KSP().create(comm) for definite in (True, False)}
        self._eigen = SLEPc.EPS().create(comm)
        self._eigen.setOperators(matrix)
        self._eigen.setProblemType(SLEPc.EPS.ProblemType.HEP if self.is_symmetric else SLEPc.EPS.ProblemType.NHEP)
        has_room = self._x.getSize() > FEW_UNKNOWNS
        self._eigen.getST().setType("precond" if has_room else "shift")
        self._eigen.getST().setPreconditionerMat(matrix)
        for ksp in (*self._krylov.values(), self._eigen.getST().getKSP()):
            self._inverse.precondition(ksp)
        for ksp, defaults in zip(self._krylov.values(), self._KRYLOV, strict=True):
            ksp.setOperators(matrix)
            options.configure(ksp, {"ksp_max_it": 300} | defaults, prefix="relax_")
        options.configure(self._eigen, EIGENSOLVER | (DAVIDSON if has_room else {"eps_type": "lapack"}), users="eps_")
        self.is_large = self._x.getSize() > MANY_UNKNOWNS
        self._prefers_slepc = options.has("eps_")
        self._eigen_reasons = SLEPc.EPS.ConvergedReason

    def linearise(self, state: State, gradient: np.ndarray) -> None:
        """Take the variation about a state, where the free energy has this gradient and the frames are."""
        self._at, self._forcing = state.configuration, state.forcing
        multiplier = np.repeat(self._order.multiplier(state.order, gradient), self._free.shape[1])
        #: What the order's constraint adds to the diagonal.
        self._of_constraint = -multiplier[self._places] * self._inverse_root / self._force_unit
        self._potentials.reassemble_if_stale(self._at, 0)

    def newton_step(
        self, force: np.ndarray, shift: float, accuracy: float, definite: bool
    ) -> tuple[np.ndarray, int] | None:
        """The displacement p of (this + shift) p = −force, and the Krylov iterations.

        None if the solve fails, as it does if the operator is said to be `definite` and is not.
        """
        ksp = self._krylov[definite]
        ksp.setTolerances(rtol=accuracy)
        self._response_accuracy = self._accuracy_of_response(accuracy, definite)
        self._b.setArray(-force.ravel()[self._places] / self._force_unit)
        with self._shifted_by(shift):
            ksp.solve(self._b, self._x)
        if ksp.getConvergedReason() <= 0:
            return None
        return self._displacement(self._x.array_r), ksp.getIterationNumber()

    def _accuracy_of_response(self, accuracy: float, definite: bool) -> float | None:
        """That of the field's response in a Newton step of this accuracy."""
        if definite and self.is_large:
            return RESPONSE_SHARE * accuracy if accuracy < ONE_PASS_FROM else None
        return RESPONSE_ACCURACY

    @timed("equilibrium: eigenvalue")
    def lowest_mode(self) -> tuple[float, np.ndarray]:
        """The lowest eigenvalue, and its displacement with a largest length of 1."""
        order = self._order
        if not self._x.getSize():
            return np.inf, np.zeros(self._free.shape)

        with self._shifted_by(0.0):
            start = self._root * order.to_frames(order.noise()).ravel()[self._places]
            for _ in range(2):
                self._precondition(start, start)
            self._x.setArray(start)
            value = self._estimate(ROUGH_ERROR, ROUGH_RESPONSE) if self.is_large else np.nan
            if not value > CLEARLY_STABLE:
                value = self._estimate(EIGENVALUE_ERROR, RESPONSE_ACCURACY)
            if np.isnan(value):
                value = self._by_slepc()
        mode = self._displacement(self._x.array_r)
        # The noise chooses a sign where no mode tilts up, and chooses the same one on any number of ranks.
        preferred = order.to_frames(order.upward(self._at.order) + 1e-3 * order.noise())
        sign = total(self._comm, np.vdot(order.mass[:, None] * preferred, mode))
        return value, mode / np.copysign(largest_length(self._comm, mode), sign)

    def _estimate(self, error: float, response_accuracy: float) -> float:
        """By LOBPCG; NaN if that fails, or SLEPc is asked for. Both start from `_x` and leave the mode there."""
        if self._prefers_slepc:
            return np.nan
        self._response_accuracy = response_accuracy
        with self._x.getBuffer() as vector:
            return estimate_lowest(self._comm, self._apply, self._precondition, vector, error)

    def _by_slepc(self, response_accuracy: float = RESPONSE_ACCURACY) -> float:
        self._response_accuracy = response_accuracy
        self._eigen.setInitialSpace([self._x])
        self._eigen.solve()
        if self._eigen.getConverged() < 1:
            reason = reason_name(self._eigen_reasons, self._eigen.getConvergedReason())
            raise NotConverged(
                f"the stability check failed with {reason} after "
                f"{self._eigen.getIterationNumber()} iterations. Try a larger eps_max_it or eps_tol in solver.petsc"
            )
        return self._eigen.getEigenpair(0, self._x).real

    def _displacement(self, vector: np.ndarray) -> np.ndarray:
        return self._placed(vector, self._inverse_root).copy()

    def _placed(self, vector: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """A vector times some factors, as [owned site, tangent]. The next call writes over it."""
        self._coordinates.ravel()[self._places] = vector * factors
        return self._coordinates

    def _apply(self, vector: np.ndarray, out: np.ndarray) -> None:
        order = self._order
        change = order.from_frames(self._placed(vector, self._inverse_root))
        by_order, by_potential = self._energy.vary_order(self._at, change)
        responses = self._potentials.responses(self._at, change, by_potential, self._forcing, self._response_accuracy)
        if responses:
            by_order += self._energy.vary_potentials(self._at, responses)
        force = order.to_frames(by_order).ravel()[self._places]
        np.add(force / self._force_unit, self._diagonal * vector, out=out)

    def _precondition(self, vector: np.ndarray, out: np.ndarray) -> None:
        displacement = self._preconditioner.apply(self._placed(vector, self._force_unit))
        np.multiply(displacement.ravel()[self._places], self._root, out=out)

    @contextmanager
    def _shifted_by(self, shift: float) -> Iterator[None]:
        """Within the block, the solvers see this operator plus a shift."""
        lifted = Shift(uniform=(shift + 1) * self._energy_density)
        self._preconditioner.renew_if_stale(self._at, self._forcing, lifted)
        self._diagonal = self._of_constraint + shift
        with self._operator.calling(self._apply), self._inverse.calling(self._precondition):
            yield


def largest_eigenvalue(order: OrderParameter, energy: FreeEnergy, at: Configuration, volume: float) -> float:
    """About the largest eigenvalue of the second derivative at a fixed potential, in J/m³, by the power method."""
    base = energy.gradient(at)
    vector, size = order.noise() * order.free[:, :1], 0.0
    for _ in range(POWER_ITERATIONS):
        size = np.sqrt(total(order.layout.comm, order.square(vector)) / volume)
        if not size:
            break
        nearby = at._replace(order=at.order + order.layout.extended(POWER_STEP / size * vector))
        vector = order.per_mass(energy.gradient(nearby) - base) / POWER_STEP
    return float(size)

"""Newton's method, which solves one step of either scheme."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.state import Arrays, Configuration, Forcing, State, configuration
from lcfem.profile import timed
from lcfem.solvers.linear import NotConverged
from lcfem.solvers.options import Options
from lcfem.solvers.order_preconditioner import OrderPreconditioner, Shift
from lcfem.solvers.potential.potentials import Potentials
from lcfem.solvers.stepping.snes import Blocks, Iteration, StoppingSum
from lcfem.solvers.stepping.step import Iterations

DEFAULTS = {
    "snes_type": "newtonls",
    "snes_mf": True,
    "snes_max_funcs": 100_000,
    "mat_mffd_err": 1e-7,
    "ksp_type": "gmres",
    "pc_type": "none",
}
#: A step that can be shortened gives up early. A fixed one must try hard.
ADAPTIVE = {"snes_linesearch_type": "basic", "snes_max_it": 8, "snes_max_linear_solve_fail": 2, "ksp_max_it": 60}
FIXED = {"snes_linesearch_type": "bt", "snes_max_it": 40, "snes_max_linear_solve_fail": 40, "ksp_max_it": 120}
#: Fast diagonalisation computes in single precision. The differences must stand clear of its rounding.
SINGLE_PRECISION = {"mat_mffd_err": 1e-5}

#: The fraction by which the permittivity in the potential's matrix may be off.
MATRIX_AGE = 0.2
#: A new preconditioner costs about as much as this many Krylov iterations.
RENEWAL_COST = 25
#: A cheap one follows each step's shift, and is made anew after this many steps.
CHEAP_LIFE = 6
#: The bounds of a Krylov solve's relative tolerance, and about the relative size of Newton's quadratic term.
TIGHTEST, LOOSEST, NONLINEARITY = 1e-6, 0.3, 0.02


class Equation(NamedTuple):
    """A step's equation of motion, residual(displacement, new configuration) = 0, in frame coordinates."""

    residual: Callable[[np.ndarray, Configuration], np.ndarray]
    #: The residual's derivative by the displacement is near weight · (second variation + shift · mass).
    weight: float
    shift: Shift
    dt: float
    #: At the end of the step.
    forcing: Forcing


class NewtonSolution(NamedTuple):
    """The displacement from the old order, and the new order and potentials with their ghosts."""

    displacement: np.ndarray
    order: np.ndarray
    potentials: Arrays
    iterations: Iterations


class Newton:
    """An iteration on the order's displacement and each potential.

    SNES sees the residual after preconditioning, and differentiates it without a matrix. So the Jacobian is exact, with
    the field's response in it, however old the preconditioners are. And the function's value estimates the error,
    which the stopping sum needs.

    A step is solved once that sum is below its own tolerance, or below `relative_tolerance` times the sum of the
    whole change that the step is expected to make.
    """

    def __init__(
        self,
        order: OrderParameter,
        preconditioner: OrderPreconditioner,
        potentials: Potentials,
        stopping: StoppingSum,
        options: Options,
        adaptive: bool,
        relative_tolerance: float,
    ) -> None:
        self._order, self._preconditioner, self._potentials = order, preconditioner, potentials
        self._stopping, self._relative_tolerance = stopping, relative_tolerance
        shapes = {"displacement": order.free.shape, **potentials.shapes}
        defaults = DEFAULTS | (ADAPTIVE if adaptive else FIXED)
        if preconditioner.is_cheap or potentials.is_diagonalised:
            defaults |= SINGLE_PRECISION
        self._iteration = Iteration("Newton's method", order.layout.comm, shapes, options, defaults)
        self._krylov = None if "newton_ksp_rtol" in options.users else self._iteration.snes.getKSP()
        #: Since the preconditioner was made: the fewest Krylov iterations of a step, and the sum of those beyond that.
        self._fewest_iterations, self._excess_iterations = np.inf, 0.0
        self._solves = 0

    @timed("step: Newton and SNES")
    def solve(self, old: State, equation: Equation, displacement: np.ndarray, potentials: Arrays) -> NewtonSolution:
        """Solve a step from guesses. The potentials must have the new voltages, and the frames be at the old order."""
        order, stopping, forcing, scales = self._order, self._stopping, equation.forcing, self._potentials.scales
        potentials = {name: values.copy() for name, values in potentials.items()}
        owned = {name: values[: self._potentials.nodes.owned] for name, values in potentials.items()}
        self._renew_if_aged(old, configuration(old.order, potentials, forcing), equation.shift)
        excess, field_square = displacement, 0.0

        def size_of(change: np.ndarray, field_square: float) -> float:
            return stopping(equation.dt, order.square(change) / equation.dt**2, order.from_frames(change), field_square)

        tolerance = stopping.tolerance
        if self._relative_tolerance:
            tolerance = max(tolerance, self._relative_tolerance * size_of(displacement, 0.0))

        def correct(unknowns: Blocks, out: Blocks) -> None:
            nonlocal displacement, excess, field_square
            displacement = unknowns["displacement"].copy()
            for name, values in owned.items():
                np.multiply(unknowns[name], scales[name], out=values)
            new = configuration(order.displaced(old.order, displacement), potentials, forcing)
            changes, field_square = self._potentials.correct(new, forcing, None)
            for name, change in changes.items():
                np.multiply(change, -1 / scales[name], out=out[name])

            excess = self._preconditioner.apply(equation.residual(displacement, new))
            excess *= 1 / equation.weight
            out["displacement"][:] = excess

        def stopping_sum() -> float:
            size = size_of(excess, field_square)
            if self._krylov and size > 0:  # solve no further than the tolerance or the nonlinearity warrants
                warranted = max(LOOSEST * tolerance / size, NONLINEARITY * min(size, 1), TIGHTEST)
                self._krylov.setTolerances(rtol=min(warranted, LOOSEST))
            return size

        try:
            start = {"displacement": displacement} | {name: values / scales[name] for name, values in owned.items()}
            iterations = self._iteration.solve(start, correct, stopping_sum, tolerance)
        except NotConverged:
            self._excess_iterations = np.inf
            raise
        if iterations.linear:
            self._fewest_iterations = min(self._fewest_iterations, iterations.linear)
            self._excess_iterations += iterations.linear - self._fewest_iterations
        displacement = displacement - excess
        return NewtonSolution(displacement, order.displaced(old.order, displacement), potentials, iterations)

    def _renew_if_aged(self, old: State, at: Configuration, shift: Shift) -> None:
        """Renew the order's preconditioner once the iterations that its age has cost add up to the price of that."""
        self._potentials.reassemble_if_stale(
            at, MATRIX_AGE, lambda: self._order.velocity(old.order, old.angular_momentum)
        )
        preconditioner = self._preconditioner
        if preconditioner.is_cheap and self._solves % CHEAP_LIFE and self._excess_iterations < np.inf:
            preconditioner.shift_by(shift)
        elif preconditioner.is_cheap or self._excess_iterations > RENEWAL_COST or not preconditioner.suits(shift):
            preconditioner.renew(at, shift)
            self._fewest_iterations, self._excess_iterations = np.inf, 0.0
        self._solves += 1

"""A SNES for equations of the form "correction(unknowns) = 0", which stops on the paper's stopping sum."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from lcfem.discretisation.elements import Gradients
from lcfem.discretisation.model import Scales
from lcfem.errors import InputError, RunError
from lcfem.parallel import totals
from lcfem.solvers.linear import NotConverged
from lcfem.solvers.options import Options, reason_name
from lcfem.solvers.stepping.step import Iterations

#: Arrays by name, which together make up the SNES's vector.
type Blocks = Mapping[str, np.ndarray]

#: A scale within this factor of 1 counts as 1, so that the paper's cases have the paper's stopping sum.
NEAR_ONE = 30
#: An iteration has diverged once its stopping sum is this many times the least so far.
DIVERGENCE = 1e3


def rounded_to_one(scale: float) -> float:
    """The unit in which a quantity of this size is measured."""
    return 1.0 if 1 / NEAR_ONE < scale < NEAR_ONE else scale


class StoppingSum:
    """The paper's ‖δw‖ + ‖∇δd‖ + ‖∇δφ‖ of a correction, measured in the cell's own time, gap and voltage.

    Args:
        comm: The ranks.
        gradients: Measures of the order's gradient.
        scales: The cell's.
        tolerance: A step is solved when the sum is below this.
    """

    def __init__(self, comm: MPI.Comm, gradients: Gradients, scales: Scales, tolerance: float) -> None:
        self._comm, self._gradients, self.tolerance = comm, gradients, tolerance
        self._length = rounded_to_one(scales.length)
        self._volume = 1.0 if self._length == 1 else scales.volume
        self._time = rounded_to_one(math.sqrt(scales.inertia / scales.energy_density))

    def __call__(self, dt: float, rate_square: float, order_change: np.ndarray, field_square: float) -> float:
        """From this rank's ‖δω‖² and ‖∇δφ‖², and δd with its ghosts."""
        return self.of_squares(dt, [rate_square, self._gradients.integral_of_square(order_change), field_square])

    def of_squares(self, dt: float, local: list[float]) -> float:
        """From this rank's ‖δω‖², ‖∇δd‖² and ‖∇δφ‖². Without inertia w is no unknown, and ‖δd‖ stands in for ‖δw‖."""
        rate, gradient, field = [math.sqrt(abs(part) / self._volume) for part in totals(self._comm, local)]
        return max(2 * self._time, dt) * rate + self._length * (gradient + field)


class Iteration:
    """A SNES on named blocks of unknowns.

    Args:
        name: What messages call it.
        comm: The ranks.
        shapes: Those of this rank's blocks.
        options, defaults: The user's PETSc options, and ours.
    """

    def __init__(
        self,
        name: str,
        comm: MPI.Comm,
        shapes: Mapping[str, tuple[int, ...]],
        options: Options,
        defaults: Mapping[str, Any],
    ) -> None:
        self._name = name
        self._calls = _Callbacks(shapes)
        self._x = PETSc.Vec().createMPI((sum(map(math.prod, shapes.values())), None), comm=comm)
        self.snes = PETSc.SNES().create(comm)
        self.snes.setFunction(self._calls.function, self._x.duplicate())
        options.configure(self.snes, defaults, prefix="newton_", users="snes_")
        self.snes.setConvergenceTest(self._calls.test)

    def solve(
        self, guess: Blocks, correct: Callable[[Blocks, Blocks], None], measure: Callable[[], float], tolerance: float
    ) -> Iterations:
        """Iterate from a guess until the stopping sum is below the tolerance, or raise NotConverged.

        `correct(unknowns, out)` writes what is to be taken from the unknowns, and `measure()` gives the stopping sum
        of its latest call. The caller takes the solution from that call.
        """
        calls = self._calls
        for name, block in calls.blocks(self._x.array).items():
            block[:] = guess[name]
        calls.correct, calls.measure, calls.tolerance = correct, measure, tolerance
        calls.sums, calls.error = [], None
        try:
            self.snes.solve(None, self._x)
        finally:
            del calls.correct, calls.measure
        if calls.error:
            raise calls.error
        if not (calls.sums and calls.sums[-1] < tolerance):
            reason = reason_name(PETSc.SNES.ConvergedReason, self.snes.getConvergedReason())
            raise NotConverged(
                f"{self._name} did not converge ({reason}): after {self.snes.getIterationNumber()} iterations the "
                f"residual is {calls.sums[-1] if calls.sums else np.nan:.3g}, and the tolerance {tolerance:.3g}"
            )
        return Iterations(len(calls.sums), self.snes.getLinearSolveIterations())


class _Callbacks:
    """What the SNES calls. It stands apart from the SNES, so that no cycle of references keeps that alive."""

    correct: Callable[[Blocks, Blocks], None]
    measure: Callable[[], float]
    tolerance: float
    sums: list[float]
    error: Exception | None

    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self._places, start = [], 0
        for name, shape in shapes.items():
            self._places.append((name, slice(start, start + math.prod(shape)), shape))
            start += math.prod(shape)

    def blocks(self, vector: np.ndarray) -> Blocks:
        """Views of a vector's blocks."""
        return {name: vector[place].reshape(shape) for name, place, shape in self._places}

    def function(self, snes: PETSc.SNES, x: PETSc.Vec, out: PETSc.Vec) -> None:
        try:
            if self.error is None:
                self.correct(self.blocks(x.array_r), self.blocks(out.array_w))
        except (InputError, RunError) as error:  # raised on every rank; PETSc would wrap it and print a trace
            self.error = error
        if self.error:
            out.set(np.nan)

    def test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        reasons = PETSc.SNES.ConvergedReason
        self.sums.append(self.measure())
        if self.sums[-1] < self.tolerance:
            return reasons.CONVERGED_FNORM_ABS
        return reasons.ITERATING if self.sums[-1] < DIVERGENCE * min(self.sums) else reasons.DIVERGED_DTOL

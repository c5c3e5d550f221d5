"""A SNES for equations of the form "correction(x) = 0", which stops on the paper's stopping sum."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from lcfem.errors import InputError, RunError
from lcfem.parallel import totals
from lcfem.physics.model import Model
from lcfem.solver.linear import NotConverged
from lcfem.solver.options import Options, reason_name
from lcfem.solver.state import Iterations


def _rounded_to_one(scale: float) -> float:
    return 1.0 if 1 / 30 < scale < 30 else scale


class StoppingSum:
    """‖δw‖ + ‖∇δd‖ + ‖∇δφ‖ of a correction, in the case's own scales. Scales near 1 are 1, as in the paper."""

    def __init__(self, model: Model, voltage: float, softest: float, tolerance: float) -> None:
        self._model, self._softest, self.tolerance = model, softest, tolerance
        self.voltage = _rounded_to_one(voltage or 1.0)
        self._length = _rounded_to_one(model.length)
        self._volume = 1.0 if self._length == 1 else model.volume
        self._time = _rounded_to_one(math.sqrt(model.material.inertia / model.density))

    def __call__(self, dt: float, omega_square: float, change: np.ndarray, potential_work: float) -> float:
        """From this rank's ‖δω‖² and δφᵀAδφ, and δd. Without inertia w is no unknown, and ‖δd‖ stands in for ‖δw‖."""
        return self.of_squares(dt, [omega_square, self._model.elastic.roughness(change), potential_work])

    def of_squares(self, dt: float, local: list[float]) -> float:
        """From this rank's ‖δω‖², ‖∇δd‖² and δφᵀAδφ."""
        omega, director, potential = [math.sqrt(abs(part) / self._volume) for part in totals(self._model.comm, local)]
        return max(2 * self._time, dt) * omega + self._length * (
            director + potential / self._softest**0.5 / self.voltage
        )


class Iteration:
    """`correct(x, out)` writes what is to be taken from x. `measure()` is the stopping sum of its latest call."""

    def __init__(self, name: str, model: Model, size: int, options: Options, defaults: Mapping[str, Any]) -> None:
        self._name = name
        self._x = PETSc.Vec().createMPI((size, None), comm=model.comm)
        self.snes = PETSc.SNES().create(model.comm)
        self._calls = _Callbacks()
        self.snes.setFunction(self._calls.function, self._x.duplicate())
        options.configure(self.snes, defaults, prefix="newton_", users="snes_")
        self.snes.setConvergenceTest(self._calls.test)

    def solve(
        self,
        parts: list[np.ndarray],
        correct: Callable[[np.ndarray, np.ndarray], None],
        measure: Callable[[], float],
        tolerance: float,
    ) -> Iterations:
        """Start from the joined `parts`. The caller takes the solution from the latest call of `correct`."""
        np.concatenate([part.ravel() for part in parts], out=self._x.array)
        calls = self._calls
        calls.correct, calls.measure, calls.tolerance, calls.sums, calls.error = correct, measure, tolerance, [], None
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
    """Apart from the SNES, so that no cycle of references keeps it alive."""

    correct: Callable[[np.ndarray, np.ndarray], None]
    measure: Callable[[], float]
    tolerance: float
    sums: list[float]
    error: Exception | None

    def function(self, snes: PETSc.SNES, x: PETSc.Vec, out: PETSc.Vec) -> None:
        try:
            if self.error is None:
                self.correct(x.array_r, out.array_w)
        except (InputError, RunError) as error:  # raised on every rank; PETSc would wrap it and print a trace
            self.error = error
        if self.error:
            out.set(np.nan)

    def test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        reasons = PETSc.SNES.ConvergedReason
        self.sums.append(self.measure())
        if self.sums[-1] < self.tolerance:
            return reasons.CONVERGED_FNORM_ABS
        return reasons.ITERATING if self.sums[-1] < 1e3 * min(self.sums) else reasons.DIVERGED_DTOL

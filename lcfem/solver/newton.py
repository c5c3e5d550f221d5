"""Newton's method for one step."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lcfem.physics.model import Model
from lcfem.profile import timed
from lcfem.solver.hessian import DirectorPreconditioner
from lcfem.solver.linear import NotConverged
from lcfem.solver.nonlinear import Iteration, StoppingSum
from lcfem.solver.options import Options
from lcfem.solver.potential import PotentialSolver
from lcfem.solver.state import Iterations, State


class Equation(NamedTuple):
    """residual(p, d, phi) = 0, where the displacement p takes the old director to d.

    Its derivative by p is near weight · (second variation + shift · mass).
    """

    residual: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    weight: float
    shift: float
    dt: float
    #: That of the new voltages.
    time: float


class Newton:
    """The unknowns are p and φ. SNES sees the residual after preconditioning, and differentiates it without a matrix.

    So the Jacobian is exact, with the field's response in it, however old the preconditioners are; and the function's
    value estimates the error, which the stopping sum needs.
    """

    def __init__(
        self, model: Model, potential: PotentialSolver, stopping: StoppingSum, options: Options, persistent: bool
    ) -> None:
        """Unless `persistent`, it gives up early, since the caller can shorten the step."""
        self._model, self._potential, self._stopping = model, potential, stopping
        self._preconditioner = DirectorPreconditioner(model, options)
        defaults = {
            "snes_type": "newtonls",
            "snes_mf": True,
            "snes_linesearch_type": "bt" if persistent else "basic",
            "snes_max_it": 40 if persistent else 8,
            "snes_max_linear_solve_fail": 40 if persistent else 2,
            "snes_max_funcs": 100_000,
            "mat_mffd_err": 1e-7,
            "ksp_type": "gmres",
            "ksp_max_it": 120 if persistent else 60,
            "pc_type": "none",
        }
        size = 2 * model.sites.count + model.electric.nodes.owned
        self.iteration = Iteration("Newton's method", model, size, options, defaults)
        self._krylov = None if "newton_ksp_rtol" in options.users else self.iteration.snes.getKSP()
        self._fewest, self._wasted = np.inf, 0.0

    @timed("step: Newton and SNES")
    def solve(
        self, old: State, equation: Equation, p: np.ndarray, phi: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, Iterations]:
        """p, d and φ from a guess of p and φ. The frames must be those of the old director."""
        model, sites, nodes = self._model, self._model.sites, self._model.electric.nodes
        split, volts, tolerance = 2 * sites.count, self._stopping.voltage, self._stopping.tolerance
        phi, change, work = phi.copy(), p, 0.0
        nodes.share(phi)
        self._potential.follow(old.d, 0.2, old.w)
        # Renew once the iterations that age has cost add up to the price of renewing.
        if self._wasted > 25 or not self._preconditioner.suits(equation.shift):
            self._preconditioner.renew(old.d, phi, equation.time, equation.shift)
            self._fewest, self._wasted = np.inf, 0.0

        def correct(x: np.ndarray, out: np.ndarray) -> None:
            nonlocal p, change, work
            p = x[:split].reshape(-1, 2).copy()
            d = sites.displaced(old.d, p)
            phi[: nodes.owned] = volts * x[split:]
            nodes.share(phi)
            residual = model.electric.residual(d, phi, equation.time)
            shift = self._potential.correction(residual, None)
            work = shift @ residual
            phi[: nodes.owned] += shift
            nodes.share(phi)
            change = self._preconditioner.apply(equation.residual(p, d, phi)) / equation.weight
            out[:split], out[split:] = change.ravel(), shift / -volts

        def measure() -> float:
            size = self._stopping(equation.dt, sites.square(change) / equation.dt**2, sites.from_frames(change), work)
            if self._krylov and size > 0:  # solve no further than the tolerance or the nonlinearity warrants
                self._krylov.setTolerances(rtol=min(max(0.3 * tolerance / size, min(0.02 * size, 0.02), 1e-6), 0.3))
            return size

        try:
            iterations = self.iteration.solve([p, phi[: nodes.owned] / volts], correct, measure, tolerance)
        except NotConverged:
            self._wasted = np.inf
            raise
        if iterations.linear:
            self._fewest = min(self._fewest, iterations.linear)
            self._wasted += iterations.linear - self._fewest
        p = p - change
        return p, sites.displaced(old.d, p), phi, iterations

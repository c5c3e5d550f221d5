"""The paper's fixed point for one midpoint step."""

import numpy as np

from lcfem.parallel import largest
from lcfem.physics.model import Model
from lcfem.profile import timed
from lcfem.solver.nonlinear import Iteration, StoppingSum
from lcfem.solver.options import Options
from lcfem.solver.potential import PotentialSolver
from lcfem.solver.state import Iterations, State


class FixedPoint:
    """The unknowns are ω and φ. A sweep rotates d, corrects φ once, and takes the new ω from the torque."""

    def __init__(self, model: Model, potential: PotentialSolver, stopping: StoppingSum, options: Options) -> None:
        self._model, self._potential, self._stopping = model, potential, stopping
        size = 3 * model.sites.count + model.electric.nodes.owned
        defaults = {"snes_type": "nrichardson", "snes_linesearch_type": "basic", "snes_max_it": 200}
        self.iteration = Iteration("the fixed point", model, size, options, defaults)
        weights = model.space.elements.gradient_bound(model.layout.size)
        model.layout.accumulate(weights)
        #: ‖∇u‖² is at most this times ‖u‖², if u is zero where the director is held.
        self._steepest = float(largest(model.comm, model.sites.per_mass(weights[:, None]).max(initial=0)))

    @timed("step: fixed point and SNES")
    def solve(
        self, old: State, dt: float, time: float, omega: np.ndarray, phi: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, Iterations]:
        """ω, d and φ from a guess of ω and φ. `time` is that of the new voltages, which `phi` already has."""
        model, sites, nodes = self._model, self._model.sites, self._model.electric.nodes
        split, spin = 3 * sites.count, 2 * model.material.inertia / dt
        self._potential.follow(old.d, 0.3, omega)
        d, phi, omega_square, work = old.d, phi.copy(), 0.0, 0.0

        def correct(x: np.ndarray, out: np.ndarray) -> None:
            nonlocal omega, d, omega_square, work
            omega, change = x[:split].reshape(-1, 3).copy(), out[:split].reshape(-1, 3)
            d = sites.rotated(old.d, omega, dt)
            phi[: nodes.owned] = x[split:]
            nodes.share(phi)
            residual = model.electric.residual(d, phi, time)
            shift = self._potential.correction(residual, 0.03)
            np.negative(shift, out=out[split:])
            work = shift.dot(residual)
            phi[: nodes.owned] += shift
            nodes.share(phi)
            gradient, middle = model.mean_gradient(old.d, d, old.phi, phi, old.time + dt / 2)
            omega_square = sites.fixed_point(middle, old.w, gradient, spin, model.material.damping, omega, change)

        def measure() -> float:
            nonlocal d
            before, d = d, sites.rotated(old.d, omega, dt)
            # As |δd| ≤ Δt |δω|, the last sweep can mostly pass the test without the work of finding ‖∇δd‖.
            bound = self._stopping.of_squares(dt, [omega_square, self._steepest * dt**2 * omega_square, work])
            if bound < self._stopping.tolerance:
                return bound
            before -= d
            return self._stopping(dt, omega_square, before, work)

        iterations = self.iteration.solve([omega, phi[: nodes.owned]], correct, measure, self._stopping.tolerance)
        return omega, d, phi, iterations

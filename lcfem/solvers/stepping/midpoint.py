"""Weber's midpoint scheme, which keeps |d| = 1 and balances the energy exactly.

With bars for the means of the levels 0 and 1, and ω = w̄, a step solves

    d¹ − d⁰ = Δt d̄ × ω
    σ (w¹ − w⁰)/Δt + α ω = d̄ × (the discrete gradient of the free energy, per unit volume)

together with Gauss's law at level 1.
"""

from collections.abc import Callable

import numpy as np

from lcfem.discretisation.director import Director
from lcfem.discretisation.free_energy import FreeEnergy
from lcfem.discretisation.model import Scales
from lcfem.discretisation.state import Arrays, Configuration, Forcing, State
from lcfem.kernels.arrays import blended, weighted_square
from lcfem.parallel import total
from lcfem.solvers.linear import NotConverged
from lcfem.solvers.order_preconditioner import Shift
from lcfem.solvers.potential.potentials import Potentials
from lcfem.solvers.stepping.fixed_point import FixedPoint, MidpointSolution
from lcfem.solvers.stepping.history import History, Predictor
from lcfem.solvers.stepping.newton import Equation, Newton
from lcfem.solvers.stepping.scheme import Scheme
from lcfem.solvers.stepping.step import Step

#: The fixed point is used for steps at which a sweep shrinks the error by at least this factor.
CONTRACTION = 0.3
#: The predictor of ω is fitted anew after this many steps.
RATE_REFIT = 24


class Midpoint(Scheme):
    """The midpoint scheme, solved by the paper's fixed point where a step is short enough, or by Newton's method.

    Args, besides those of Scheme:
        fixed_point: Gives the fixed point, which is made only if it is needed.
        method: "fixed-point", "newton" or "auto".
        step: The length of a fixed step, or None for adaptive ones.
        contracting_step: Gives the longest step that suits the fixed point.
    """

    accuracy = 2
    _order: Director

    def __init__(
        self,
        director: Director,
        energy: FreeEnergy,
        potentials: Potentials,
        newton: Callable[[], Newton],
        fixed_point: Callable[[], FixedPoint],
        method: str,
        step: float | None,
        contracting_step: Callable[[], float],
    ) -> None:
        super().__init__(director, energy, potentials, newton, adaptive=step is None)
        self._falls_back = method == "auto"
        self._has_inertia = bool(total(director.layout.comm, director.inertia.sum()))
        self._massless = np.flatnonzero(director.inertia == 0)
        self._rates = Predictor(director.layout.comm, self._depth, self._shape, RATE_REFIT)
        if self._adaptive:
            self.histories["directors"] = History(self.accuracy + 1, self._shape)
        #: Shorter steps use the fixed point.
        self._newton_from = 0.0 if method == "newton" else np.inf
        if method == "auto":
            self._newton_from = contracting_step()
        elif method == "fixed-point" and self._adaptive:
            self.longest_step = contracting_step()

        # The solvers are made now, and not inside the time loop.
        self._fixed_point = fixed_point() if (step or 0.0) < self._newton_from else None
        self.uses_newton = (step or np.inf) > self._newton_from
        if self.uses_newton:
            newton()
        methods = ["the fixed point"] * bool(self._fixed_point) + ["Newton's method"] * int(self.uses_newton)
        self.description = f"the midpoint scheme, solved by {' or '.join(methods)}"

    def attempt(self, old: State, time: float, forcing: Forcing) -> Step:
        dt = time - old.time
        middle = old.time + dt / 2
        omega = self._rates.predict(middle) if self._rates.times else old.angular_momentum
        omega, d, potentials, iterations = self._solve(
            old, dt, forcing, omega, self._predicted_potentials(time, forcing)
        )
        self._omega = w = omega
        if self._has_inertia:
            w = blended(2.0, omega, -1.0, old.angular_momentum)
            w[self._massless] = omega[self._massless]
        new = self._state(old, time, forcing, order=d, angular_momentum=w, **potentials)
        return Step(old, new, iterations, middle, dissipated=dt * weighted_square(self._damping_mass, omega))

    def _solve(
        self, old: State, dt: float, forcing: Forcing, omega: np.ndarray, potentials: Arrays
    ) -> MidpointSolution:
        if self._fixed_point and dt < self._newton_from:
            try:
                return self._fixed_point.solve(old, dt, forcing, omega, potentials)
            except NotConverged:
                if not self._falls_back:
                    raise
                self._newton_from = dt / 2
        found = self._solve_by_newton(old, dt, forcing, self._order.rotated(old.order, omega, dt), potentials)
        omega = self._order.midpoint_rate(old.order, old.angular_momentum, found.displacement, dt)
        return MidpointSolution(omega, found.order, found.potentials, found.iterations)

    def _equation(self, old: State, dt: float, forcing: Forcing) -> Equation:
        def residual(displacement: np.ndarray, new: Configuration) -> np.ndarray:
            gradient, _ = self._energy.discrete_gradient(old.configuration, new, old.time + dt / 2)
            return self._order.midpoint_residual(old.order, old.angular_momentum, displacement, gradient, dt)

        return Equation(residual, 0.5, Shift(of_inertia=4 / dt**2, of_damping=2 / dt), dt, forcing)

    def accept(self, step: Step) -> None:
        super().accept(step)
        self._rates.push(step.energy_time, self._omega)

    def forget(self) -> None:
        super().forget()
        self._rates.clear()


def contracting_step(stiffness: float, scales: Scales) -> float:
    """The step at which a sweep shrinks the error by CONTRACTION. That factor is stiffness Δt² / (4σ + 2αΔt).

    `stiffness` is the largest eigenvalue of the second variation, in J/m³.
    """
    stiffness += scales.energy_density
    half = CONTRACTION * scales.damping / stiffness
    return half + np.sqrt(half**2 + 4 * CONTRACTION * scales.inertia / stiffness)

"""Backward differences, which damp the stiff modes of an overdamped cell.

A step balances the drag σ ∂²d/∂t² + α ∂d/∂t against the torque at the new level, and moves d by a rotation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lcfem.discretisation.free_energy import FreeEnergy
from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.state import Configuration, Forcing, State
from lcfem.kernels.arrays import add_drag, blended, weighted_square
from lcfem.parallel import total
from lcfem.solvers.order_preconditioner import Shift
from lcfem.solvers.potential.potentials import Potentials
from lcfem.solvers.stepping.history import History, derivative_weights
from lcfem.solvers.stepping.newton import Equation, Newton
from lcfem.solvers.stepping.scheme import Scheme
from lcfem.solvers.stepping.step import Step


class _Differences(NamedTuple):
    """For a change δ of the order, the new velocity is rate · δ − lag, and a site's drag stiffness · δ − offset."""

    rate: float
    lag: np.ndarray
    stiffness: np.ndarray  # one number for each owned site
    offset: np.ndarray

    def velocity(self, change: np.ndarray) -> np.ndarray:
        return blended(self.rate, change, -1.0, self.lag)


class Backward(Scheme):
    """Backward differences with the order of `accuracy`, solved by Newton's method. Scheme has the other arguments."""

    def __init__(
        self,
        order: OrderParameter,
        energy: FreeEnergy,
        potentials: Potentials,
        newton: Callable[[], Newton],
        adaptive: bool,
        accuracy: int,
    ) -> None:
        super().__init__(order, energy, potentials, newton, adaptive)
        self.accuracy = accuracy
        self._latest: tuple[State, float, _Differences] | None = None
        self.histories["directors"] = History(accuracy + 1, self._shape)
        if total(order.layout.comm, order.inertia.sum()):
            self.histories["velocities"] = History(accuracy, self._shape)
        newton()  # now, and not inside the time loop
        self.description = f"backward differences of order {accuracy}, solved by Newton's method"

    def remember(self, state: State) -> None:
        super().remember(state)
        if "velocities" in self.histories:
            self.histories["velocities"].push(state.time, self._order.velocity(state.order, state.angular_momentum))

    def attempt(self, old: State, time: float, forcing: Forcing) -> Step:
        order, dt = self._order, time - old.time
        target = self.histories["directors"].extrapolate(time, self.accuracy + 1)
        solution = self._solve_by_newton(old, dt, forcing, target, self._predicted_potentials(time, forcing))
        differences = self._differences(old, dt)
        change = (solution.order - old.order)[: order.count]
        w = order.angular_momentum(solution.order, differences.velocity(change))
        new = self._state(old, time, forcing, order=solution.order, angular_momentum=w, **solution.potentials)
        dissipated = weighted_square(self._damping_mass, solution.displacement) / dt
        removed = self._removed(old, new, change, differences)
        return Step(old, new, solution.iterations, forcing.time, dissipated, removed)

    def _force(self, old: State, new: Configuration, differences: _Differences) -> np.ndarray:
        """The energy's gradient plus the drag, as [owned site, component]. A step brings its tangent part to zero."""
        force = self._energy.gradient(new)
        add_drag(differences.stiffness, differences.offset, old.order, new.order, force)
        return force

    def _removed(self, old: State, new: State, change: np.ndarray, differences: _Differences) -> float:
        """This rank's part of what the step takes from the free energy, if it is solved exactly.

        That is the drag's work along the tangent part of the change, and the amount by which the new gradient there
        overstates the change in energy. A solve that is not exact leaves these out of balance.
        """
        force, normal_part = self._force(old, new.configuration, differences), self._order.multiplier
        along_tangent = np.vdot(force, change) - normal_part(new.order, force) @ normal_part(new.order, change)
        mean_gradient, _ = self._energy.discrete_gradient(old.configuration, new.configuration, new.forcing.time)
        return float(along_tangent - np.vdot(mean_gradient, change))

    def _differences(self, old: State, dt: float) -> _Differences:
        if self._latest is None or self._latest[0] is not old or self._latest[1] != dt:
            self._latest = (old, dt, self._new_differences(old, dt))
        return self._latest[2]

    def forget(self) -> None:
        super().forget()
        self._latest = None

    def _new_differences(self, old: State, dt: float) -> _Differences:
        order, levels = self._order, self.histories["directors"]
        # An adaptive step keeps one level in hand, for its error estimate.
        count = min(self.accuracy, max(1, len(levels.times) - self._adaptive))
        weights = derivative_weights([dt, *(time - old.time for time in levels.times[:count])])
        rate = -sum(weights)
        lag = np.zeros(self._shape)
        for age in range(1, count):
            lag += weights[age] * (levels[0] - levels[age])
        friction = order.mass * (order.damping + rate * order.inertia)
        offset = np.einsum("s,sc->sc", friction, lag)
        if "velocities" in self.histories:
            offset -= (order.mass * order.inertia)[:, None] * self.histories["velocities"].combine(weights)
        return _Differences(rate, lag, rate * friction, offset)

    def _equation(self, old: State, dt: float, forcing: Forcing) -> Equation:
        order, differences = self._order, self._differences(old, dt)

        def residual(displacement: np.ndarray, new: Configuration) -> np.ndarray:
            return order.pulled_back(old.order, new.order, displacement, self._force(old, new, differences))

        shift = Shift(of_inertia=differences.rate**2, of_damping=differences.rate)
        return Equation(residual, 1.0, shift, dt, forcing)

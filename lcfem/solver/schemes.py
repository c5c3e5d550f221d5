"""The two ways to take a step. Both move the director by a rotation."""

from abc import ABC, abstractmethod

import numpy as np

from lcfem.physics.sites import dots
from lcfem.solver.history import History, Predictor, derivative_weights
from lcfem.solver.linear import NotConverged
from lcfem.solver.newton import Equation
from lcfem.solver.solvers import Solvers
from lcfem.solver.state import Iterations, State, Step


class Scheme(ABC):
    description: str

    def __init__(self, solvers: Solvers, order: int) -> None:
        self._solvers, self._model, self.order = solvers, solvers.model, order
        self._shape = (self._model.sites.count, 3)
        #: What a checkpoint must keep for the next steps to be the same.
        self.kept: dict[str, History] = {}
        self._depth = 5 if solvers.adaptive else 10
        nodes = self._model.electric.nodes
        self.potentials = Predictor(nodes.comm, self._depth, (nodes.owned,), refit=12, noisy=not solvers.adaptive)
        self.longest_step = np.inf

    @abstractmethod
    def attempt(self, old: State, time: float, drive_time: float) -> Step:
        """Raises NotConverged."""

    @abstractmethod
    def _equation(self, old: State, dt: float, drive_time: float) -> Equation: ...

    def remember(self, state: State) -> None:
        self.potentials.push(state.time, state.phi)
        if "directors" in self.kept:
            self.kept["directors"].push(state.time, state.d)

    def accept(self, step: Step) -> None:
        self.remember(step.new)

    def forget(self) -> None:
        """The torque has jumped, so the past says nothing of the future."""
        for history in (self.potentials, *self.kept.values()):
            history.clear()

    def _potential_guess(self, old: State, time: float, drive_time: float) -> np.ndarray:
        phi = old.phi.copy()
        if time > old.time:
            phi[: len(old.charge)] = self.potentials.predict(time)
        self._model.electric.electrodes.impose(phi, drive_time)
        return phi

    def _state(self, time: float, drive_time: float, d: np.ndarray, w: np.ndarray, phi: np.ndarray) -> State:
        return State(time, d, w, phi, self._model.electric.residual(d, phi, drive_time), drive_time)

    def _solve_by_newton(
        self, old: State, dt: float, drive_time: float, target: np.ndarray, phi: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, Iterations]:
        """A step that cannot be shortened is reached through the solutions of shorter ones, if Newton needs that."""
        sites, newton = self._model.sites, self._solvers.newton
        sites.carry_frames(old.d)
        try:
            return newton.solve(old, self._equation(old, dt, drive_time), sites.aim(old.d, target), phi)
        except NotConverged:
            if self._solvers.adaptive:
                raise
        p, phi = np.zeros((sites.count, 2)), self._potential_guess(old, old.time, drive_time)
        reached, stride, spent = 0.0, 0.5, np.zeros(2, dtype=int)
        while reached < 1:
            fraction = min(reached + stride, 1.0)
            try:
                p, d, phi, iterations = newton.solve(old, self._equation(old, fraction * dt, drive_time), p, phi)
                reached, stride, spent = fraction, 1.5 * stride, spent + iterations
            except NotConverged:
                if (stride := stride / 4) < 1e-3:
                    raise
        return p, d, phi, Iterations(*spent.tolist())


class Midpoint(Scheme):
    """Weber's scheme, with the discrete gradient in place of the midpoint value where the energy is not quadratic."""

    def __init__(self, solvers: Solvers, state: State, method: str, step: float | None) -> None:
        super().__init__(solvers, order=2)
        model, self._falls_back = self._model, method == "auto"
        self._rates = Predictor(model.comm, self._depth, self._shape, refit=24)
        if solvers.adaptive:
            self.kept["directors"] = History(3, self._shape)
        #: Shorter steps use the fixed point.
        self._limit = 0.0 if method == "newton" else np.inf
        if method == "auto":
            self._limit = self._contracting_step(state)
        elif method == "fixed-point" and solvers.adaptive:
            self.longest_step = self._contracting_step(state)
        # The solvers are made now, and not inside the time loop.
        self._fixed_point = solvers.fixed_point if (step or 0.0) < self._limit else None
        methods = ["the fixed point"] if self._fixed_point else []
        if (step or np.inf) > self._limit and solvers.newton:
            methods.append("Newton's method")
        self.description = f"the midpoint scheme, solved by {' or '.join(methods)}"

    def _contracting_step(self, state: State) -> float:
        """The step at which a sweep shrinks the error by 0.3. That factor is stiffness Δt² / (4σ + 2αΔt)."""
        model = self._model
        stiffness = model.stiffness(state.d, state.phi, state.drive_time) + model.density
        half = 0.3 * model.material.damping / stiffness
        return half + np.sqrt(half**2 + 1.2 * model.material.inertia / stiffness)

    def attempt(self, old: State, time: float, drive_time: float) -> Step:
        material, sites, dt = self._model.material, self._model.sites, time - old.time
        guess = self._rates.predict(old.time + dt / 2) if self._rates.times else old.w
        phi, solution = self._potential_guess(old, time, drive_time), None
        if self._fixed_point and dt < self._limit:
            try:
                solution = self._fixed_point.solve(old, dt, drive_time, guess, phi)
            except NotConverged:
                if not self._falls_back:
                    raise
                self._limit = dt / 2
        if solution:
            omega, d, phi, iterations = solution
        else:
            p, d, phi, iterations = self._solve_by_newton(old, dt, drive_time, sites.rotated(old.d, guess, dt), phi)
            omega, spin = np.empty_like(old.w), 2 * material.inertia / dt
            sites.midpoint_rate(old.d, old.w, p, spin / (spin + material.damping), dt, omega)
        w = sites.blended(2.0, omega, -1.0, old.w) if material.inertia else omega
        new = self._state(time, drive_time, d, w, phi)
        return Step(old, new, omega, iterations, old.time + dt / 2)

    def _equation(self, old: State, dt: float, drive_time: float) -> Equation:
        model, spin, damping = self._model, 2 * self._model.material.inertia / dt, self._model.material.damping

        def residual(p: np.ndarray, d: np.ndarray, phi: np.ndarray) -> np.ndarray:
            out, (gradient, _) = np.empty_like(p), model.mean_gradient(old.d, d, old.phi, phi, old.time + dt / 2)
            model.sites.midpoint_residual(old.d, old.w, p, gradient, spin, damping, dt, out)
            return out

        return Equation(residual, 0.5, 2 * (spin + damping) / dt, dt, drive_time)

    def accept(self, step: Step) -> None:
        super().accept(step)
        self._rates.push(step.energy_time, step.omega)

    def forget(self) -> None:
        super().forget()
        self._rates.clear()


class Backward(Scheme):
    """Backward differences: the drag σ d_tt + α d_t balances the torque at the new level. They damp stiff modes."""

    def __init__(self, solvers: Solvers, order: int) -> None:
        super().__init__(solvers, order)
        self.kept["directors"] = History(order + 1, self._shape)
        if self._model.material.inertia:
            self.kept["velocities"] = History(order, self._shape)
        _ = solvers.newton
        self.description = f"backward differences of order {order}, solved by Newton's method"

    def remember(self, state: State) -> None:
        super().remember(state)
        if "velocities" in self.kept:
            self.kept["velocities"].push(state.time, np.cross(state.d[: len(state.w)], state.w))

    def _differences(self, old: State, dt: float) -> tuple[float, np.ndarray, float, np.ndarray]:
        """With δ = d − old.d, the velocity is rate δ − lag, and the drag is stiffness δ − drive."""
        material, directors = self._model.material, self.kept["directors"]
        # An adaptive step keeps one level in hand, for its error estimate.
        past = directors.times[: min(self.order, max(1, len(directors.times) - self._solvers.adaptive))]
        weights = derivative_weights([dt, *(time - old.time for time in past)])
        rate, lag = -sum(weights), np.zeros(self._shape)
        for age in range(1, len(past)):
            lag += weights[age] * (directors[0] - directors[age])
        friction = material.damping + material.inertia * rate
        drive = friction * lag
        if material.inertia:
            drive -= material.inertia * self.kept["velocities"].combine(weights)
        return rate, lag, friction * rate, drive

    def _equation(self, old: State, dt: float, drive_time: float) -> Equation:
        model, (_, _, stiffness, drive) = self._model, self._differences(old, dt)

        def residual(p: np.ndarray, d: np.ndarray, phi: np.ndarray) -> np.ndarray:
            out = np.empty_like(p)
            model.sites.backward_residual(old.d, d, p, model.gradient(d, phi, drive_time), stiffness, drive, out)
            return out

        return Equation(residual, 1.0, stiffness, dt, drive_time)

    def attempt(self, old: State, time: float, drive_time: float) -> Step:
        model, sites, dt = self._model, self._model.sites, time - old.time
        target = self.kept["directors"].extrapolate(time, self.order + 1)
        phi = self._potential_guess(old, time, drive_time)
        p, d, phi, iterations = self._solve_by_newton(old, dt, drive_time, target, phi)
        omega, (rate, lag, stiffness, drive) = np.empty_like(old.w), self._differences(old, dt)
        sites.midpoint_rate(old.d, old.w, p, 0.0, dt, omega)
        owned, change = d[: sites.count], (d - old.d)[: sites.count]
        new = self._state(time, drive_time, d, np.cross(rate * change - lag, owned), phi)

        # The step removes the drag's work along the tangent part of the change, and the amount by which the new
        # gradient there overstates the change in energy. A solve that is not exact leaves these out of balance.
        tangent = change - dots(change, owned)[:, None] * owned
        work = np.vdot(sites.mass[:, None] * (stiffness * change - drive), tangent)
        mean, _ = model.mean_gradient(old.d, d, old.phi, phi, drive_time)
        overstated = np.vdot(model.gradient(d, phi, drive_time), tangent) - np.vdot(mean, change)
        return Step(old, new, omega, iterations, drive_time, float(work + overstated))

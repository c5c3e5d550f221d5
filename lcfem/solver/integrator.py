"""Advances a state in time, by fixed or adaptive steps."""

import math
from dataclasses import replace
from typing import Any

from lcfem.case.problem import Timing
from lcfem.errors import InputError, RunError
from lcfem.parallel import largest_length
from lcfem.profile import timed
from lcfem.solver.control import StepControl
from lcfem.solver.linear import NotConverged
from lcfem.solver.schemes import Backward, Midpoint, Scheme
from lcfem.solver.solvers import Solvers
from lcfem.solver.state import State, Step


def intervals(time: float, interval: float | None) -> int:
    """How many whole intervals have passed."""
    return math.floor(time / interval * (1 + 1e-13) + 1e-9) if interval else 0


class Integrator:
    def __init__(self, solvers: Solvers, timing: Timing, state: State) -> None:
        self._solvers, self._timing, self._drive, model = solvers, timing, solvers.drive, solvers.model
        method, material = model.problem.case.solver.method, model.material
        if timing.scheme == "bdf" and method == "fixed-point":
            raise InputError('solver.method: the fixed point solves the midpoint scheme only, and time.scheme is "bdf"')
        overdamped = material.damping**2 > 400 * material.inertia * model.density
        self.scheme: Scheme
        if timing.scheme == "bdf" or (
            timing.scheme == "auto" and solvers.adaptive and overdamped and method != "fixed-point"
        ):
            self.scheme = Backward(solvers, order=3 if solvers.adaptive and overdamped else 2)
        else:
            self.scheme = Midpoint(solvers, state, method, timing.step)
        self.control = None
        if solvers.adaptive:
            directors = self.scheme.kept["directors"]
            self.control = StepControl(
                model, directors, self.scheme.order, timing.tolerance, solvers.stopping.tolerance
            )
        self._trouble = 0.0
        self.restart(state)

    def restart(self, state: State) -> None:
        self.scheme.forget()
        self.scheme.remember(state)
        if self.control:
            self.control.restart(state)

    @timed("step: predictor and control")
    def advance(self, old: State) -> tuple[Step, State]:
        """The step, and the state to go on from. That differs from the step's where the drive jumps at its end."""
        step = self._adaptive_step(old, self.control) if self.control else self._fixed_step(old)
        self.scheme.accept(step)
        state, slack = step.new, self._drive.slack
        if self._drive.jumps_between(old.time + slack / 2, state.time - slack / 2):
            self.restart(state)
        return step, self._across_jump(state) if self._drive.jumps_at(state.time) else state

    def _attempt(self, old: State, time: float) -> Step:
        time = self._timing.end if time > self._timing.end - self._drive.slack / 2 else time
        return self.scheme.attempt(old, time, self._drive.before(time))

    def _fixed_step(self, old: State) -> Step:
        assert self._timing.step is not None
        try:
            return self._attempt(old, (intervals(old.time, self._timing.step) + 1) * self._timing.step)
        except NotConverged as failure:
            case = self._solvers.model.problem.case
            newton = ', solver.method = "newton"' if case.solver.method == "fixed-point" else ""
            raise RunError(
                f"the step from time t = {old.time:.6g} failed: {failure}. Try shorter steps, adaptive ones "
                f"(remove time.steps or time.step){newton}, or a larger solver.tolerance"
            ) from None

    def _adaptive_step(self, old: State, control: StepControl) -> Step:
        timing, cause = self._timing, "its error estimate stays above time.tolerance"
        regular = [
            (intervals(old.time, every) + 1) * every for every in (timing.every, timing.checkpoint_every) if every
        ]
        stop, edge = min(timing.end, *regular, math.inf), self._drive.next_edge(old.time)
        stop = edge if edge < stop - self._drive.slack / 2 else stop
        limit = min(self.scheme.longest_step, max(self._drive.reach(old.time) - old.time, 100 * self._drive.slack))
        # Trouble rises with each failed solve and fades with each step, so that a run cannot crawl for ever.
        while self._trouble < 12 and control.step > 1e-14 * old.time + 1e-12 * self._drive.slack:
            dt = min(control.step, limit)
            count = math.ceil((stop - old.time) / dt - 1e-6)
            try:
                step = self._attempt(
                    old, stop if count <= 1 else old.time + ((stop - old.time) / count if count < 5 else dt)
                )
            except NotConverged as failure:
                cause, control.step, self._trouble = str(failure), min(dt, stop - old.time) / 4, self._trouble + 1
                continue
            if control.accepts(step):
                self._trouble *= 0.98
                return step
        self._trouble = 0.0
        raise RunError(
            f"the step from time t = {old.time:.6g} failed, also when shortened to {control.step:.3g}: {cause}. "
            "Try a larger solver.tolerance, a finer grid where the director turns sharply, or other solver.petsc"
        )

    def _across_jump(self, left: State) -> State:
        model, time = self._solvers.model, self._drive.after(left.time)
        phi, charge = self._solvers.potential.solve(left.d, left.phi, time)
        right = replace(left, phi=phi, charge=charge, drive_time=time)
        before, after = (model.sites.per_mass(model.gradient(s.d, s.phi, s.drive_time)) for s in (left, right))
        if largest_length(model.comm, after - before) > 1e-6 * (model.density + largest_length(model.comm, before)):
            self.restart(right)
        else:  # as when a square wave changes its sign
            self.scheme.potentials.clear()
            self.scheme.potentials.push(right.time, phi)
        return right

    def saved(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Numbers, and arrays by site, from which `restore` makes the next steps the same."""
        kept = self.scheme.kept
        numbers = {"times": {name: history.times for name, history in kept.items()}}
        control = {"step": self.control.step, "speeds": self.control.speeds} if self.control else {}
        return numbers | control, {
            f"{name}_{age}": kept[name][age] for name in kept for age in range(len(kept[name].times))
        }

    def restore(self, numbers: dict[str, Any], arrays: dict[str, Any]) -> None:
        """If the scheme has been changed since, it starts afresh."""
        kept = self.scheme.kept
        if numbers["times"].keys() != kept.keys() or ("step" in numbers) != bool(self.control):
            return
        for name, history in kept.items():
            history.clear()
            for age, time in reversed(list(enumerate(numbers["times"][name]))):
                history.push(time, arrays[f"{name}_{age}"])
        if self.control:
            self.control.step, self.control.speeds = numbers["step"], numbers["speeds"]

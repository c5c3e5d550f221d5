"""Advances a state in time, by fixed or adaptive steps."""

import math
from dataclasses import replace
from typing import Any

from lcfem.case.problem import Timing
from lcfem.case.wording import shown
from lcfem.discretisation.free_energy import FreeEnergy
from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.state import State
from lcfem.errors import RunError
from lcfem.parallel import largest_length
from lcfem.profile import timed
from lcfem.solvers.linear import NotConverged
from lcfem.solvers.potential.potentials import Potentials
from lcfem.solvers.stepping.drive import Drive
from lcfem.solvers.stepping.scheme import Scheme
from lcfem.solvers.stepping.step import Step
from lcfem.solvers.stepping.step_control import StepControl

#: A run ends after this many recent failed solves, so that it cannot crawl for ever. Each step fades their count.
MOST_FAILURES, FADING = 12, 0.98
#: Within this many steps of an output time or an edge of the drive, the steps are made equal.
EVENED_STEPS = 5
#: A jump of the drive that changes the torque by less than this share leaves the past levels valid.
SAME_TORQUE = 1e-6


def intervals(time: float, interval: float | None) -> int:
    """How many whole intervals have passed."""
    return math.floor(time / interval * (1 + 1e-13) + 1e-9) if interval else 0


class Integrator:
    """Chooses the time of each step, has the scheme take it, and carries the state across the drive's jumps.

    Args:
        scheme: What takes a step.
        control: What chooses the length of adaptive steps; None for fixed ones.
        timing: The run's.
        drive: What is imposed on the cell.
        potentials: Their solvers.
        order, energy: The order parameter and the free energy.
        energy_density: k / gap², the scale of a torque.
    """

    def __init__(
        self,
        scheme: Scheme,
        control: StepControl | None,
        timing: Timing,
        drive: Drive,
        potentials: Potentials,
        order: OrderParameter,
        energy: FreeEnergy,
        energy_density: float,
    ) -> None:
        self.scheme, self.control = scheme, control
        self._timing, self._drive, self._potentials = timing, drive, potentials
        self._order, self._energy, self._energy_density = order, energy, energy_density
        self._recent_failures = 0.0

    def restart(self, state: State) -> None:
        """Go on from a state as from the first one."""
        self.scheme.forget()
        self.scheme.remember(state)
        if self.control:
            self.control.restart(state)

    @timed("step: predictor and control")
    def advance(self, old: State, until: float = math.inf, exactly: bool = False) -> tuple[Step, State]:
        """The next step, and the state to go on from. That differs from the step's where the drive jumps at its end.

        An adaptive step ends no later than `until`. With `exactly`, any step ends there, as in the replay of a run.
        """
        if exactly:
            step = self._attempt(old, until)
        else:
            step = self._adaptive_step(old, self.control, until) if self.control else self._fixed_step(old)
        self.scheme.accept(step)
        state, slack = step.new, self._drive.slack
        if self._drive.jumps_between(old.time + slack / 2, state.time - slack / 2):
            self.restart(state)
        return step, self._across_jump(state) if self._drive.jumps_at(state.time) else state

    def _attempt(self, old: State, time: float) -> Step:
        if time > self._timing.end - self._drive.slack / 2:
            time = self._timing.end
        return self.scheme.attempt(old, time, self._drive.forcing(self._drive.before(time), old))

    def _fixed_step(self, old: State) -> Step:
        assert self._timing.step is not None
        try:
            return self._attempt(old, (intervals(old.time, self._timing.step) + 1) * self._timing.step)
        except NotConverged as failure:
            newton = ', solver.method = "newton"' if "the fixed point" in str(failure) else ""
            time = shown(old.time, "s", self._timing.in_si, 6)
            raise RunError(
                f"the step from time t = {time} failed: {failure}. Try shorter steps, adaptive ones "
                f"(remove time.steps or time.step){newton}, or a larger solver.tolerance"
            ) from None

    def _adaptive_step(self, old: State, control: StepControl, until: float) -> Step:
        slack, cause = self._drive.slack, "its error estimate stays above time.tolerance"
        stop = self._next_stop(old.time)
        stop = until if until < stop - slack / 2 else stop
        longest = min(self.scheme.longest_step, max(self._drive.furthest(old.time) - old.time, 100 * slack))
        shortest = 1e-14 * old.time + 1e-12 * slack  # what the time's digits can hold
        while self._recent_failures < MOST_FAILURES and control.step > shortest:
            dt = min(control.step, longest)
            count = math.ceil((stop - old.time) / dt - 1e-6)
            time = old.time + ((stop - old.time) / max(count, 1) if count < EVENED_STEPS else dt)
            try:
                step = self._attempt(old, stop if count <= 1 else time)
            except NotConverged as failure:
                cause = str(failure)
                control.step = min(dt, stop - old.time) / 4
                self._recent_failures += 1
                continue
            if control.accepts(step):
                self._recent_failures *= FADING
                return step
        self._recent_failures = 0.0
        start, tried = (shown(value, "s", self._timing.in_si, 6) for value in (old.time, control.step))
        raise RunError(
            f"the step from time t = {start} failed, also when shortened to {tried}: {cause}. "
            "Try a larger solver.tolerance, a finer grid where the director turns sharply, or other solver.petsc"
        )

    def _next_stop(self, time: float) -> float:
        """The next time on which a step must land: an output time, an edge of the drive, or the end."""
        timing = self._timing
        outputs = [(intervals(time, every) + 1) * every for every in (timing.every, timing.checkpoint_every) if every]
        stop, edge = min([timing.end, *outputs]), self._drive.next_edge(time)
        return edge if edge < stop - self._drive.slack / 2 else stop

    def _across_jump(self, left: State) -> State:
        forcing = self._drive.forcing(self._drive.after(left.time), left)
        right, rate_jumps = self.scheme.after_jump(self._potentials.solved(replace(left, forcing=forcing)))
        comm = self._order.layout.comm
        before, after = (self._order.per_mass(self._energy.gradient(state.configuration)) for state in (left, right))
        torque = self._energy_density + largest_length(comm, before)
        if rate_jumps or largest_length(comm, after - before) > SAME_TORQUE * torque:
            self.restart(right)
        else:  # as when a square wave changes its sign
            self.scheme.restart_potentials(right)
        return right

    def saved(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Numbers, and arrays by site, from which `restore` makes the next steps the same."""
        histories = self.scheme.histories
        numbers: dict[str, Any] = {"times": {name: history.times for name, history in histories.items()}}
        if self.control:
            numbers |= {"step": self.control.step, "speeds": self.control.speeds}
        arrays = {f"{name}_{age}": past[age] for name, past in histories.items() for age in range(len(past.times))}
        return numbers, arrays

    def restore(self, numbers: dict[str, Any], arrays: dict[str, Any]) -> None:
        """Take up what `saved` gave. If the scheme has been changed since, it starts afresh instead."""
        histories = self.scheme.histories
        if numbers["times"].keys() != histories.keys() or ("step" in numbers) != bool(self.control):
            return
        for name, history in histories.items():
            history.clear()
            for age, time in reversed(list(enumerate(numbers["times"][name]))):
                history.push(time, arrays[f"{name}_{age}"])
        if self.control:
            self.control.step, self.control.speeds = numbers["step"], numbers["speeds"]

"""Backward differences for the free charges and the ions, around the director's own scheme."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lcfem.discretisation.fields import CONDUCTED_CHARGE, ELECTRIC_POTENTIAL
from lcfem.discretisation.state import Arrays, Forcing, State
from lcfem.parallel import largest, total
from lcfem.solvers.stepping.history import History, derivative_weights
from lcfem.solvers.stepping.newton import Equation
from lcfem.solvers.stepping.scheme import Scheme
from lcfem.solvers.stepping.step import Step
from lcfem.solvers.stepping.step_control import ABSOLUTE, RELATIVE, STARTING
from lcfem.solvers.transport.potentials import SteppedPotentials

#: Any step may err by this share of the tolerance, however little it changes.
LEAST = 0.01
#: A density's error counts this many times less than the potential's, since diffusion soon removes it.
DIFFUSING = 5
#: The matrix that turns an error of the charge into one of the potential may be off by this fraction.
MATRIX_AGE = 1.0


@dataclass(frozen=True, kw_only=True)
class ConductingStep(Step):
    #: The charge that the step's currents have brought to each owned node.
    conducted: np.ndarray


class Transporting(Scheme):
    """Gives each step of another scheme the equations of the moving charges, which are solved with the director.

    Args:
        inner: Backward differences for the director, made with the same `potentials`.
        potentials: They solve for the charges.
        adaptive: Whether the steps are.
        on_step: Called at each attempt.
    """

    def __init__(
        self, inner: Scheme, potentials: SteppedPotentials, adaptive: bool, on_step: Callable[[], None]
    ) -> None:
        self._inner, self._stepped, self._adaptive, self._on_step = inner, potentials, adaptive, on_step
        self._transport, self._nodes = potentials.transport, potentials.nodes
        self._kinds = self._transport.ions.kinds if self._transport.ions else {}
        self.accuracy = inner.accuracy
        self.description = f"{inner.description}, with {'ions' if self._kinds else 'conduction'}"
        self._levels = {
            name: History(self.accuracy + 1, (self._nodes.owned,)) for name in (CONDUCTED_CHARGE, *self._kinds)
        }
        self.histories = inner.histories | self._levels

    def attempt(self, old: State, time: float, forcing: Forcing) -> Step:
        self._on_step()
        times, potentials = self._levels[CONDUCTED_CHARGE].times, self._stepped
        count = min(self.accuracy, max(1, len(times) - self._adaptive))  # as for the director
        weights = derivative_weights([time - old.time, *(past - old.time for past in times[:count])])
        duration = -1 / weights.sum()
        starts = {name: levels.combine(-duration * weights) for name, levels in self._levels.items()}
        potentials.step.begin(duration, starts)
        step = self._inner.attempt(old, time, forcing)
        by_currents = starts[CONDUCTED_CHARGE] - duration * self._transport.outflow(step.new.configuration)
        new = potentials.with_conducted(step.new.with_fields(**potentials.step.densities(step.new.fields)), by_currents)
        conducted = by_currents - self._transport.conducted(old.fields)
        return ConductingStep(**vars(replace(step, new=new)), conducted=conducted)

    def _equation(self, old: State, dt: float, forcing: Forcing) -> Equation:
        return self._inner._equation(old, dt, forcing)

    def remember(self, state: State) -> None:
        self._inner.remember(state)
        for name, levels in self._levels.items():
            levels.push(state.time, state.fields[name])

    def forget(self) -> None:
        self._inner.forget()
        for levels in self._levels.values():
            levels.clear()

    def after_jump(self, state: State) -> tuple[State, bool]:
        """The currents jump with the drive, so the past levels never serve."""
        return self._inner.after_jump(state)[0], True

    def error_share(self, step: Step, accuracy: int, tolerance: float, voltage: float, noise: float) -> float:
        """A step's local error over the allowed one. StepControl does the same for the director.

        The error of the charges counts by the potential that it causes, on floating electrodes too. That is measured
        against the drive's `voltage`, and each density against its own size. The `tolerance` and the solver's `noise`
        are shares of those.
        """
        old, new, comm = step.old, step.new, self._nodes.comm
        now = {name: new.fields[name][: self._nodes.owned] for name in self._levels}
        changes = {name: now[name] - levels[0] for name, levels in self._levels.items()}
        errors = self._errors(step, accuracy, now)
        electric, floating = self._stepped.electric, dict.fromkeys(new.forcing.held_charges, 0.0)
        electric.reassemble_if_stale(new.configuration, MATRIX_AGE)
        voltage = max(
            voltage, *(largest(comm, np.abs(one.fields[ELECTRIC_POTENTIAL]).max(initial=0)) for one in (old, new))
        )
        voltage = max(voltage, 1e-6 * self._stepped.scales[ELECTRIC_POTENTIAL])

        def sizes(fields: Arrays) -> np.ndarray:
            charge = self._transport.conducted(fields) + self._transport.of_ions(fields)
            potential, _ = electric.correction(charge, floating, None)
            found = [largest(comm, np.abs(potential).max(initial=0)) / voltage]
            if ions := self._transport.ions:
                for name, kind in self._kinds.items():
                    squares = ions.graph.volumes @ (fields[name] ** 2 / (now[name] + kind.density))
                    squares, number = total(comm, [squares, kind.density * ions.graph.volumes.sum()])
                    found.append(np.sqrt(squares / number))
            return np.array(found)

        looser = STARTING if accuracy < self.accuracy else 1
        allowed = tolerance * np.minimum(ABSOLUTE, looser * (RELATIVE * sizes(changes) + LEAST))
        allowed[1:] *= DIFFUSING
        return float((sizes(errors) / np.maximum(allowed, noise)).max())

    def _errors(self, step: Step, accuracy: int, now: Arrays) -> Arrays:
        """From the polynomial through the past levels; or in the first step, from the rates at its start."""
        dt, time = step.new.time - step.old.time, step.new.time
        if accuracy:
            share = dt / (time - self._levels[CONDUCTED_CHARGE].times[accuracy])
            return {
                name: share * (now[name] - one.extrapolate(time, accuracy + 1)) for name, one in self._levels.items()
            }
        rates = {CONDUCTED_CHARGE: -self._transport.outflow(step.old.configuration)}
        if ions := self._transport.ions:
            volumes = np.where(ions.graph.volumes > 0, ions.graph.volumes, 1.0)
            rates |= {name: -outflow / volumes for name, outflow in ions.outflows(step.old.fields).items()}
        return {name: (now[name] - levels[0] - dt * rates[name]) / 2 for name, levels in self._levels.items()}

"""What the two schemes for a time step share: their memory of past levels, and their use of Newton's method."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lcfem.discretisation.free_energy import FreeEnergy
from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.state import Arrays, Forcing, State
from lcfem.solvers.linear import NotConverged
from lcfem.solvers.potential.potentials import Potentials
from lcfem.solvers.stepping.history import History, Predictor
from lcfem.solvers.stepping.newton import Equation, Newton, NewtonSolution
from lcfem.solvers.stepping.step import Iterations, Step

#: How many past levels a predictor keeps, for adaptive and for fixed steps.
ADAPTIVE_DEPTH, FIXED_DEPTH = 5, 10
#: The potential's predictor is fitted anew after this many steps.
POTENTIAL_REFIT = 12
#: The shortest stride, as a fraction of a fixed step, by which Newton's method works its way to that step.
SHORTEST_STRIDE = 1e-3


class Scheme(ABC):
    """A way to take one step in time.

    Args:
        order: The order parameter.
        energy: The free energy.
        potentials: Their solvers.
        newton: Gives Newton's method, which is made only if it is needed.
        adaptive: Whether a step that fails can be shortened.
    """

    description: str
    #: The order of accuracy in time.
    accuracy: int
    #: Whether some steps may be solved by Newton's method.
    uses_newton = True
    longest_step = np.inf

    def __init__(
        self,
        order: OrderParameter,
        energy: FreeEnergy,
        potentials: Potentials,
        newton: Callable[[], Newton],
        adaptive: bool,
    ) -> None:
        self._order, self._energy, self._potentials = order, energy, potentials
        self._newton, self._adaptive = newton, adaptive
        self._shape = (order.count, order.components)
        self._damping_mass = order.mass * order.damping
        self._depth = ADAPTIVE_DEPTH if adaptive else FIXED_DEPTH
        self._predictors = {
            name: Predictor(order.layout.comm, self._depth, shape, POTENTIAL_REFIT, noisy=not adaptive)
            for name, shape in potentials.shapes.items()
        }
        #: The past levels that a checkpoint must keep for the next steps to be the same, by their name there.
        self.histories: dict[str, History] = {}

    @abstractmethod
    def attempt(self, old: State, time: float, forcing: Forcing) -> Step:
        """The step to `time`, at which the drive is `forcing`. Raises NotConverged."""

    @abstractmethod
    def _equation(self, old: State, dt: float, forcing: Forcing) -> Equation:
        """The step's equation of motion, for Newton's method."""

    def remember(self, state: State) -> None:
        """Add a level to the past ones."""
        for name, predictor in self._predictors.items():
            predictor.push(state.time, state.fields[name])
        if "directors" in self.histories:
            self.histories["directors"].push(state.time, state.order)

    def accept(self, step: Step) -> None:
        """Take the latest attempt as the step that counts."""
        self.remember(step.new)

    def forget(self) -> None:
        """Drop the past levels, as after a jump of the torque, when they say nothing of the future."""
        for history in (*self._predictors.values(), *self.histories.values()):
            history.clear()

    def restart_potentials(self, state: State) -> None:
        """Drop the past levels of the potentials alone, and take this state's."""
        for name, predictor in self._predictors.items():
            predictor.clear()
            predictor.push(state.time, state.fields[name])

    def after_jump(self, state: State) -> tuple[State, bool]:
        """The state with what else follows from the drive after a jump, and whether the order's rate jumps by that."""
        return state, False

    def _predicted_potentials(self, time: float, forcing: Forcing) -> Arrays:
        """The potentials that the past levels predict for `time`, with the new voltages."""
        return self._potentials.guesses({name: one.predict(time) for name, one in self._predictors.items()}, forcing)

    def _state(self, old: State, time: float, forcing: Forcing, **fields: np.ndarray) -> State:
        return self._potentials.with_charges(replace(old, time=time, forcing=forcing).with_fields(**fields))

    def _solve_by_newton(
        self, old: State, dt: float, forcing: Forcing, target: np.ndarray, potentials: Arrays
    ) -> NewtonSolution:
        """Solve the step from a guess of the new order, `target`, and of the potentials."""
        self._order.carry_frames(old.order)
        try:
            displacement = self._order.displacement_to(old.order, target)
            return self._newton().solve(old, self._equation(old, dt, forcing), displacement, potentials)
        except NotConverged:
            if self._adaptive:
                raise
        return self._solve_by_continuation(old, dt, forcing)

    def _solve_by_continuation(self, old: State, dt: float, forcing: Forcing) -> NewtonSolution:
        """Reach a step that cannot be shortened through the solutions of shorter ones."""
        potentials = self._potentials.guesses(old.fields, forcing)
        solution = NewtonSolution(np.zeros(self._order.free.shape), old.order, potentials, Iterations())
        reached, stride, spent = 0.0, 0.5, np.zeros(2, dtype=int)
        while reached < 1:
            fraction = min(reached + stride, 1.0)
            try:
                equation = self._equation(old, fraction * dt, forcing)
                solution = self._newton().solve(old, equation, solution.displacement, solution.potentials)
            except NotConverged:
                stride /= 4
                if stride < SHORTEST_STRIDE:
                    raise
            else:
                reached = fraction
                stride *= 1.5
                spent += solution.iterations
        return solution._replace(iterations=Iterations(*spent.tolist()))

"""A cell whose keys change, and the linear response of its equilibria to a small change."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from lcfem.case.numeric_keys import NumericKey
from lcfem.case.problem import Problem
from lcfem.case.schema import Case
from lcfem.discretisation.fields import ORDER
from lcfem.discretisation.state import State
from lcfem.engine import Engine
from lcfem.io.initial_order import Beginning
from lcfem.io.initial_state import anchored
from lcfem.jobs.inverse.moving_grid import grid_like
from lcfem.jobs.sweep_points import Point
from lcfem.jobs.varied import Varied
from lcfem.parallel import largest, together

#: The columns that are known only up to a whole turn: their endings, and that turn.
_TURNS = {"_twist": 360.0, "_potential_phase": 360.0, "phase": 2 * np.pi}


class Rest(NamedTuple):
    """An equilibrium, and the force that the solver's tolerance has left in it, as [owned site, component]."""

    problem: Problem
    state: State
    residual: np.ndarray


def rest_of(engine: Engine) -> Rest:
    return Rest(engine.problem, engine.state, engine.equilibrium.residual(engine.state))


def turn_of(column: str) -> float | None:
    """The period of a column that is an angle."""
    return next((turn for ending, turn in _TURNS.items() if column.endswith(ending)), None)


def near_to(column: str, value: Any, reference: Any) -> Any:
    """A column's values, or for an angle the equivalent ones that are nearest to `reference`."""
    turn = turn_of(column)
    return value - turn * np.round((value - reference) / turn) if turn else value


class Cell:
    """One engine, which is moved between values of some `keys` of a `case`. It is built anew only if it must be.

    All values are in SI or degrees. If an `engine` is given, it is at the keys' own values.
    """

    def __init__(self, comm: MPI.Comm, case: Case, keys: Sequence[NumericKey], engine: Engine | None = None) -> None:
        self._comm, self.keys = comm, list(keys)
        self.varied = Varied(comm, case, [key.name for key in keys])
        self._engine, self._point = engine, self._written([key.value for key in keys])

    def _written(self, values: Sequence[float]) -> Point:
        pairs = zip(self.keys, values, strict=True)
        return tuple(key.written(value) if key.definition else float(value) for key, value in pairs)

    def problem(self, values: Sequence[float]) -> Problem:
        return self.varied.problem(self._written(values))

    def nudged_problem(self, before: Problem, values: Sequence[float], index: int, may_bend: bool = False) -> Problem:
        """The problem on the cells of the one `before`, from which it differs a little in the key at `index`."""
        problem = self.varied.described(self._written(values))
        affected = self.varied.affected(problem, [k == index for k in range(len(self.keys))])
        with together(self._comm):
            return grid_like(before, problem, self.keys[index], affected, may_bend)

    def move(self, values: Sequence[float], problem: Problem, start: State | None) -> Engine:
        """The engine at these values, with the order of the state `start`, or else with the case's initial one."""
        before, point = self._engine, self._written(values)
        self._engine = None  # a failure may leave it between two points
        if before and start and start is not before.state and self._fits(before, start):
            before.state = _carried(before, start)
            carried: State | None = before.state
        else:
            carried = None
        if before and self.varied.move(before, self._point, point, problem):
            engine = before
            if start is None:
                engine.start()
            elif engine.state is carried:
                engine.adopt(engine.solvers.solved(engine.state))
        else:
            PETSc.garbage_cleanup(self._comm)
            engine = Engine(self._comm, problem)
            if start and self._fits(engine, start):
                engine.adopt(engine.solvers.solved(_carried(engine, start)))
            else:
                engine.start(before.saved() if before and start else None)
        self._engine, self._point = engine, point
        return engine

    def respond(self, rest: Rest, values: Sequence[float], index: int, problem: Problem) -> tuple[Engine, float]:
        """The engine at the equilibrium that follows from `rest`, to first order, when the key at `index` has changed.

        It also returns the largest turn of the order, in radians. That is NaN if the change gave the order other
        sites, as a new term in the energy may. The engine then holds a new equilibrium.
        """
        engine = self.move(values, problem, rest.state)
        if not self._fits(engine, rest.state):
            relaxed(engine, lambda: None)
            return engine, np.nan
        if self.varied.changes_light_only(problem, [k == index for k in range(len(self.keys))]):
            return engine, 0.0
        state, turn = engine.equilibrium.response(engine.state, rest.residual)
        engine.adopt(engine.solvers.with_derived_fields(state))
        return engine, turn

    def _fits(self, engine: Engine, state: State) -> bool:
        """Whether a state has the sites, the nodes and the cells of an engine."""
        ours, theirs = engine.model.spaces, state.spaces
        if ours is theirs:
            return True
        same = all(name in ours and ours[name].is_numbered_like(theirs[name]) for name in theirs)
        return not largest(self._comm, not same)


def relaxed(engine: Engine, pause: Callable[[], None]) -> Engine:
    """Move to a stable equilibrium, with a call of `pause` after each step."""
    for _ in engine.relax():
        pause()
    return engine


def _carried(engine: Engine, state: State) -> State:
    """A state of an engine with the same sites, for this engine's anchoring and drive. Its potentials are guesses."""
    model, drive = engine.model, engine.solvers.drive
    forcing = drive.forcing(drive.after(0.0), None)
    if state.spaces is model.spaces:
        model.order.reset_frames(state.order)
        return replace(state, forcing=forcing)
    axes = model.order.optic_axis(state.order)[: model.order.count].copy()
    beginning = Beginning(axes, None if model.order.has_sign else state.order[: model.order.count].copy())
    fields = {name: state.fields.get(name) for name in model.spaces} | {ORDER: anchored(model, beginning, False)}
    return State(0.0, forcing, model.spaces).with_fields(**fields)

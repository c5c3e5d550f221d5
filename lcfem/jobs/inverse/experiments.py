"""What a fit or a design computes for trial values of its free keys: equilibria in series, or a run in time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from lcfem.case import inverse
from lcfem.case.mesh import goal_of
from lcfem.case.numeric_keys import NumericKey
from lcfem.case.overrides import key_path, quoted, undoes, with_overrides
from lcfem.case.problem import Problem
from lcfem.case.schema import Case
from lcfem.case.table import given
from lcfem.case.values import Values
from lcfem.discretisation.state import State
from lcfem.engine import Engine
from lcfem.errors import InputError
from lcfem.jobs.inverse.cell import Cell, Rest, near_to, relaxed, rest_of
from lcfem.jobs.job import described
from lcfem.mesh.fitting import FIRST_REFINEMENTS

#: The change of a key from which a derivative is taken, as a share of its scale.
STEP = 1e-5
#: A run lands on at most so many of the measured times. The others are interpolated between its steps.
MOST_STOPS = 500

type Columns = dict[str, np.ndarray]


class Outcome(NamedTuple):
    """The columns of an experiment, with a row for each x, and what their derivatives need."""

    columns: Columns
    #: The equilibrium of each row; or of a run, its problem, the times of its steps, and the edges of its drive.
    rests: Sequence[Rest] = ()
    run: tuple[Problem, list[float], list[float]] | None = None


def flat_settings(case: Case, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The `settings` by full keys. TOML reads a dotted key without quotes as tables, which must not replace any."""

    def leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
        holder = tables
        for part in key_path(key, tables):
            holder = holder.get(part) if isinstance(holder, dict) else None
        if isinstance(value, dict) and isinstance(holder, dict):
            for part, item in value.items():
                yield from leaves(f"{key}.{part if part.isidentifier() else quoted(part)}", item)
        else:
            yield key, value

    tables: Any = given(case)
    return dict(leaf for key, value in settings.items() for leaf in leaves(key, value))


def plain_case(comm: MPI.Comm, case: Case, settings: Mapping[str, Any], fineness: int) -> Case:
    """The case with these `settings`, on one fixed grid that has `fineness` times the cells along each axis."""
    case = Case(**{name: table for name, table in given(case).items() if name not in inverse.TABLES})
    problem = described(comm, with_overrides(case, settings))
    mesh, grid = problem.case.mesh, problem.grid
    if not grid and (mesh.accuracy is not None or fineness > 1):
        raise InputError("mesh.accuracy: a fit or a design cannot refine a mesh file. Add --set mesh.accuracy=none")
    if any(line.provisional for line in grid.values()):
        refinement = goal_of(mesh, Values(problem.case.definitions)).refinement or FIRST_REFINEMENTS[len(grid)][-1]
        axes = {name: table for name, table in given(mesh).items() if name not in ("accuracy", "max_cells")}
        return with_overrides(problem.case, {"mesh": axes | {"refinement": fineness * refinement}})
    cells = {f"mesh.{'xyz'[axis]}.cells": [fineness * count for count in line.cells] for axis, line in grid.items()}
    return with_overrides(problem.case, cells) if fineness > 1 else problem.case


class Equilibria:
    """The equilibria of a case along one key, each from the one before; or without such a key, a single one.

    Args:
        comm: The ranks.
        case: The case, with the settings of this experiment.
        keys: All free keys. Each list of `values` has one value for each of them.
        fixed: The keys of those settings. A free key among them keeps its setting here.
        along: The key that the rows vary.
        pause: Called after each step of a solver.

    Attributes:
        engine: The one that computed the latest row.
        wanted: The names of the columns to read.
    """

    engine: Engine

    def __init__(
        self,
        comm: MPI.Comm,
        case: Case,
        keys: Sequence[NumericKey],
        fixed: Sequence[str],
        along: NumericKey | None,
        pause: Callable[[], None],
    ) -> None:
        self.comm, self.case, self._keys, self._along, self._pause = comm, case, keys, along, pause
        self.names = described(comm, case).names
        paths = [key_path(name, {"definitions": case.definitions}) for name in fixed]
        #: The positions of the keys that are free here, and of those among them on which the cell depends.
        self.free = [k for k, key in enumerate(keys) if not any(undoes(path, list(key.path)) for path in paths)]
        self.used = [k for k in self.free if self._is_used(keys[k])]
        self._varies_cell = along is not None and self._is_used(along)
        self._cell = Cell(comm, case, [keys[k] for k in self.used] + ([along] if along and self._varies_cell else []))
        self.wanted: list[str] = []

    def _is_used(self, key: NumericKey) -> bool:
        return key.definition is None or key.definition in self.names

    def _point(self, values: np.ndarray, x: float) -> list[float]:
        return [*values[self.used], *[x] * self._varies_cell]

    def available_columns(self, values: np.ndarray, xs: Sequence[float]) -> list[str]:
        """The names of the result's columns. This also finds the mistakes of the case and of the keys."""
        for x in (min(xs), max(xs), xs[0]):
            problem = self._cell.problem(self._point(values, x))
        for k in self.used:
            self._nudged(problem, values, k, xs[0])
        self.engine = self._cell.move(self._point(values, xs[0]), problem, None)
        return list(self.engine.row())

    def definitions(self, values: np.ndarray, xs: Any) -> dict[str, Any]:
        """The varied definitions, as a formula in the columns reads them."""
        varied = [(self._keys[k], values[k]) for k in self.free] + ([(self._along, xs)] if self._along else [])
        return {key.definition: key.in_formulas(value) for key, value in varied if key.definition}

    def solve(self, values: np.ndarray, xs: Sequence[float], near: Outcome | None = None) -> Outcome:
        """It starts from the case's initial state, or from the first equilibrium of an outcome that is `near`."""
        rests, rows, start = list[Rest](), [], near.rests[0].state if near else None
        for x in xs:
            point = self._point(values, x)
            self.engine = relaxed(self._cell.move(point, self._cell.problem(point), start), self._pause)
            rows.append(self.engine.columns(self.wanted))
            rests.append(rest_of(self.engine))
            start = self.engine.state
            self._pause()
        return Outcome(self._stacked(rows), rests)

    def nudge(self, values: np.ndarray, k: int, xs: Sequence[float], outcome: Outcome) -> tuple[np.ndarray, Columns]:
        """The values after a small change of the key at position `k`, and the columns there, to first order."""
        nudged, rows = nudged_values(self._keys, values, k), []
        if k not in self.used:
            return nudged, outcome.columns
        solved: tuple[State, State] | None = None
        for x, rest in zip(xs, outcome.rests, strict=True):
            point, problem = self._point(nudged, x), self._nudged(rest.problem, values, k, x)
            if solved and solved[0] is rest.state:  # only the light differs from the row before
                engine = self._cell.move(point, problem, solved[1])
            else:
                engine, _ = self._cell.respond(rest, point, self.used.index(k), problem)
            solved = rest.state, engine.state
            rows.append(engine.columns(self.wanted))
            self._pause()
        return nudged, {name: near_to(name, got, outcome.columns[name]) for name, got in self._stacked(rows).items()}

    def _nudged(self, before: Problem, values: np.ndarray, k: int, x: float) -> Problem:
        point = self._point(nudged_values(self._keys, values, k), x)
        return self._cell.nudged_problem(before, point, self.used.index(k))

    def _stacked(self, rows: list[dict[str, float]]) -> Columns:
        columns = {name: np.array([row[name] for row in rows], dtype=float) for name in self.wanted}
        if "phase" in columns:
            columns["phase"] = np.unwrap(columns["phase"])
        return self.comm.bcast(columns)  # each rank runs the optimiser, so all need the same digits


class Trace(Equilibria):
    """A run from the case's initial state, read at the times x. Before t = 0 it has its first values."""

    def solve(self, values: np.ndarray, xs: Sequence[float], near: Outcome | None = None) -> Outcome:
        problem = self._cell.problem(self._point(values, 0.0))
        engine, stops = self._started(problem), np.unique(xs)
        stops = np.append(stops[:: -(-len(stops) // MOST_STOPS)], np.inf)
        times, rows = [0.0], [engine.columns(self.wanted)]
        while not engine.done:
            engine.step(until=stops[np.searchsorted(stops, times[-1] + 1e-6 * problem.end)])
            times.append(engine.state.time)
            rows.append(engine.columns(self.wanted))
            self._pause()
        self.engine = engine
        return Outcome(self._at(xs, times, rows), run=(problem, times, _edges(engine)))

    def nudge(self, values: np.ndarray, k: int, xs: Sequence[float], outcome: Outcome) -> tuple[np.ndarray, Columns]:
        """It takes the same steps again, so that their errors cancel. They move with the edges of the drive."""
        nudged = nudged_values(self._keys, values, k)
        if k not in self.used:
            return nudged, outcome.columns
        assert outcome.run is not None
        before, times, edges = outcome.run
        engine = self._started(self._nudged(before, values, k, 0.0))
        if len(moved := _edges(engine)) == len(edges):
            times = np.interp(times, edges, moved).tolist() if moved != edges else times
        rows = [engine.columns(self.wanted)]
        for time in times[1:]:
            engine.step(time, exactly=True)
            rows.append(engine.columns(self.wanted))
            self._pause()
        return nudged, self._at(xs, times, rows)

    def _started(self, problem: Problem) -> Engine:
        PETSc.garbage_cleanup(self.comm)
        return Engine(self.comm, problem).start()

    def _at(self, xs: Sequence[float], times: list[float], rows: list[dict[str, float]]) -> Columns:
        from scipy.interpolate import PchipInterpolator

        return {
            name: PchipInterpolator(times, column)(np.clip(xs, 0, times[-1]))
            if np.isfinite(column).all()
            else np.full(len(xs), np.nan)
            for name, column in self._stacked(rows).items()
        }


def nudged_values(keys: Sequence[NumericKey], values: np.ndarray, k: int) -> np.ndarray:
    """The values with a small change of the one at position `k`, which stays within its bounds."""
    nudged, step = values.copy(), STEP * max(keys[k].scale, min(abs(values[k]), keys[k].high - keys[k].low))
    nudged[k] += step if values[k] + step <= keys[k].high else -step
    return nudged


def _edges(engine: Engine) -> list[float]:
    """The start of a run, the times at which its drive jumps or bends, and its end."""
    edges, drive, end = [0.0], engine.solvers.drive, engine.timing.end
    while (edge := drive.next_edge(edges[-1])) < end - drive.slack:
        edges.append(edge)
    return [*edges, end]

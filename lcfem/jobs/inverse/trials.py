"""What a fit and a design share: trials that may fail, checkpoints of the search, and the folder's final content."""

from collections.abc import Callable, Mapping, Sequence
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from lcfem.case.mesh import goal_of
from lcfem.case.numeric_keys import NumericKey
from lcfem.case.overrides import with_overrides
from lcfem.case.problem import Problem
from lcfem.case.values import Values
from lcfem.engine import Engine
from lcfem.errors import InputError, RunError
from lcfem.io.checkpoint import Checkpoint
from lcfem.jobs.dynamics import summarise_rows
from lcfem.jobs.inverse.experiments import Equilibria
from lcfem.jobs.job import Job
from lcfem.parallel import muted, on_root

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A search starts this share of each key's scale away from the case's values. Equal constants or a zero would
#: otherwise select a simpler energy than the trials after it have.
OFFSET = 1e-9
#: Further starts for a key without bounds lie within this factor of its value.
SPREAD = 2.5
#: With `mesh.accuracy`, the search is repeated on grids of up to this many times the cells along each axis.
FINEST = 16


class Trials:
    """The trials of one job.

    Attributes:
        state: What the search needs in order to go on after a kill. Each checkpoint holds it.
        where: A few words on where the search is.
        failure: Why the latest failed trial failed.
    """

    def __init__(self, job: Job, problem: Problem, keys: Sequence[NumericKey]) -> None:
        self.job, self.comm, self.keys, self._problem = job, job.comm, keys, problem
        self.goal = goal_of(problem.case.mesh, Values(problem.case.definitions))
        self.low, self.high, self.scales = (np.array([getattr(key, name) for key in keys]) for name in _RANGE)
        self.state: dict[str, Any] = {"fineness": 1, "rejected": 0}
        self.where, self.failure, self._is_pausing = "the first trial", "", False

    def first_values(self) -> np.ndarray:
        values = np.array([key.value for key in self.keys])
        offsets = OFFSET * self.scales * np.sqrt(np.arange(2, len(values) + 2))
        return np.where(values + offsets < self.high, values + offsets, values - offsets)

    def scattered(self, count: int) -> np.ndarray:
        """So many further starts as [start, key], spread evenly and the same in each job."""
        from scipy.stats import qmc

        shares, first = qmc.Halton(len(self.keys), scramble=False).random(count + 1)[1:], self.first_values()
        is_zero = abs(first) < 1e3 * OFFSET * self.scales
        low, high = np.sort([first / SPREAD, first * SPREAD], axis=0) + np.outer([-1, 1], is_zero * self.scales)
        has_bounds = np.isfinite(self.high - self.low)
        low = np.where(has_bounds, self.low, np.maximum(low, self.low))
        high = np.where(has_bounds, self.high, np.minimum(high, self.high))
        shares = np.where(has_bounds | is_zero, shares, (SPREAD ** (2 * shares) - 1) / (SPREAD**2 - 1))
        return low + shares * (high - low)

    def open(self, command: str, engine: Engine, checkpoint: Checkpoint | None) -> None:
        """Begin the job's folder, or go on in it from a `checkpoint`."""
        from lcfem.io.destination import Destination

        job, self._saved = self.job, engine.saved()
        on_root(self.comm, lambda: Destination(job.path) and None)
        if checkpoint:
            job.reopen(engine, self._problem.case, checkpoint)
            self.state = job.plan["search"]
        else:
            job.begin(engine, self._problem.case, {"command": command, "search": self.state})
            job.checkpoint(self._saved)

    def pause(self, due: bool = False) -> None:
        """Show progress, write a checkpoint if one is `due`, and stop if asked to."""
        self._is_pausing = True
        self.job.pause(None, self.where, lambda: self._saved, due)
        self._is_pausing = False

    def attempt[R](self, trial: Callable[[], R]) -> R | None:
        """What a trial gives, or None if its values are not valid or it does not converge. Its warnings are dropped."""
        try:
            with muted():
                return trial()
        except (RunError, InputError) as error:
            if self._is_pausing:
                raise
            self.failure = str(error)
            self.state["rejected"] += 1
            return None

    def may_refine(self, engine: Engine) -> bool:
        """Whether `mesh.max_cells` allows a grid with twice the cells of this engine's along each axis."""
        cells = engine.model.domain.cell_count * prod(2 for _ in engine.model.domain.axes)
        return self.state["fineness"] < FINEST and cells <= (self.goal.max_cells or cells)

    def shown(self, values: np.ndarray) -> str:
        pairs = zip(self.keys, values, strict=True)
        return ", ".join(f"{key.name.rpartition('material.')[2]} = {key.unit.shown(value, 4)}" for key, value in pairs)

    def by_key(self, values: Any) -> dict[str, Any]:
        return {key.name: value for key, value in zip(self.keys, np.asarray(values).tolist(), strict=True)}

    def bounds_reached(self, values: np.ndarray, margins: np.ndarray) -> dict[str, str]:
        """For each key that is within its margin of a bound, "low" or "high"."""
        sides = np.where(values - self.low <= margins, "low", np.where(self.high - values <= margins, "high", ""))
        return {name: side for name, side in self.by_key(sides).items() if side}

    def conclude(
        self, values: np.ndarray, results: Sequence[tuple[Equilibria, Mapping[str, Any]]], **findings: Any
    ) -> None:
        """Store the case with these values, and the last state of each experiment, which has these settings."""
        job, engine = self.job, results[0][0].engine
        found = {key.name: key.written(float(f"{value:.12g}")) for key, value in zip(self.keys, values, strict=True)}
        job.replace_case(with_overrides(self._problem.case, found), engine)
        for number, (experiment, _) in enumerate(results):
            job.resolution.inspect(experiment.engine, at_rest=not experiment.engine.state.time)
            if number >= job.snapshots.count:
                job.append(experiment.engine.row())
                job.snapshot(experiment.engine, number)
        job.checkpoint(results[-1][0].engine.saved())
        job.report(
            engine,
            **findings,
            key_units=self.by_key(np.array([key.unit._asdict() for key in self.keys])),
            settings=[dict(settings) for _, settings in results],
            rejected_trials=self.state["rejected"],
        )
        summarise_rows(job)

    def publish(self, name: str, table: Mapping[str, np.ndarray], draw: Callable[[], "Figure"]) -> None:
        """Write a table and a picture of this `name` into the output folder."""
        from lcfem.io.destination import Destination, drawing

        def write() -> list[str]:
            destination = Destination(self.job.path)
            destination.table(name, table)
            with drawing():
                destination.picture(name, draw())
            return [path.name for path in destination.paths]

        self.job.summary["files"] = on_root(self.comm, write)


_RANGE = ("low", "high", "scale")

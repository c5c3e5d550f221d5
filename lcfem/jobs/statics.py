"""One equilibrium, or a series of them."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from mpi4py import MPI

from lcfem.case.schema import Case
from lcfem.engine import Engine
from lcfem.errors import InputError, RunError
from lcfem.io.checkpoint import Checkpoint
from lcfem.io.columns import read_table
from lcfem.jobs.dynamics import summarise_rows
from lcfem.jobs.inverse import derivatives
from lcfem.jobs.job import Job, PathName, Progress, problem_of
from lcfem.jobs.refinement import perform
from lcfem.jobs.sweep_points import Grid, grid_of
from lcfem.jobs.task import Task
from lcfem.jobs.varied import Varied, planned
from lcfem.parallel import arising_at, on_root, warn
from lcfem.result import Result
from lcfem.solvers.linear import NotConverged


def relax(
    case: Case | PathName,
    folder: PathName,
    *,
    by: str | Sequence[str] = (),
    overwrite: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    progress: Progress | None = None,
) -> Result:
    """Find a stable equilibrium, downhill from the initial state at the voltages of t = 0.

    Args:
        case: A case, or the path of its file.
        folder: The output folder.
        by: Keys or definitions. The summary's `derivatives[KEY][COLUMN]` then has each column's derivative by each.
        overwrite: Whether to replace an earlier result in that folder.
        comm: The ranks that share the work. All of them must make this call.
        progress: Called after each step with None, as the fraction done is not known, and a few words on the step.

    Returns:
        The result. Its snapshot and the last row of its `diagnostics` are the equilibrium.
    """
    task = Task("relax", begin_relax, by=derivatives.names_of(by))
    return perform(task, case, folder, overwrite, comm, progress)


def begin_relax(job: Job, case: Case, task: Task, overwrite: bool) -> None:
    """Do a relaxation on the grid that the case gives."""
    comm = job.comm
    problem = problem_of(comm, case)
    derivatives.check_keys(comm, problem, task.by)
    job.claim(overwrite)
    engine = ready(Engine(comm, problem).start(job.level.start if job.level else None))
    job.begin(engine, problem.case, {"command": "relax", "by": task.by})
    job.append(engine.row())
    job.checkpoint(engine.saved())
    settle(job, engine)


def ready(engine: Engine) -> Engine:
    """Make the solvers now, so that a mistake in their options comes before any output."""
    _ = engine.equilibrium
    if varying := [field.key for field in engine.problem.fields if field.varies_in_time]:
        warn(engine.comm, f"{varying[0]} varies in time; the equilibrium is that for its value at t = 0")
    return engine


def settle(job: Job, engine: Engine) -> None:
    try:
        for _ in engine.relax():
            job.append(engine.row())
            job.pause(None, f"step {engine.steps}, relative torque {engine.equilibrium.torque:.1e}", engine.saved)
    except NotConverged:
        with suppress(RunError):
            job.checkpoint(engine.saved())
            job.snapshot(engine, 0.0)
        raise
    job.resolution.inspect(engine, at_rest=True)
    if not job.snapshots.count:
        job.snapshot(engine, 0.0)
    job.checkpoint(engine.saved())
    equilibrium, unit = engine.equilibrium, engine.model.scales.energy_density
    job.report(
        engine, steps=engine.steps, max_torque=equilibrium.torque * unit, eigenvalue=equilibrium.eigenvalue * unit
    )
    summarise_rows(job)
    found = {}
    for key in job.plan.get("by", ()):
        job.pause(None, f"the derivatives by {key}", engine.saved)
        found[key] = derivatives.derivatives(engine, key)
    job.summary |= derivatives.for_summary(engine.problem, found)


def sweep(
    case: Case | PathName,
    key: str | Sequence[str],
    values: Iterable[Any],
    folder: PathName,
    *,
    by: str | Sequence[str] = (),
    overwrite: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    progress: Progress | None = None,
) -> Result:
    """Find a stable equilibrium for each value of a key, each from the one before.

    With several keys it sweeps their grid, as in `sweep(case, ["drive", "gap"], [[0, 1, 2], ["3 um", "4 um"]], "out")`.
    The first key runs fastest, and each pass through its values starts anew from the case's initial state.

    Args:
        case: A case, or the path of its file.
        key: The key or definition to vary, as in "electrodes.pixel.voltage"; or a list of them.
        values: Its values, as a case would give them; for a list of keys, one list of values for each. A sweep has at
            most 100,000 points.
        folder: The output folder.
        by: Keys or definitions. The summary's `derivatives[KEY][COLUMN]` then has each column's derivative by each.
        overwrite: Whether to replace an earlier result in that folder.
        comm: The ranks that share the work. All of them must make this call.
        progress: Called after each step with the fraction done and a few words on where the job is.

    Returns:
        The result, whose `sweep` has one row for each point.
    """
    keys = [key] if isinstance(key, str) else list(key)
    if not keys:
        raise InputError("a sweep needs a key to vary")
    grid = grid_of(keys, [values] if isinstance(key, str) else list(islice(values, len(keys) + 1)))
    task = Task("sweep", begin_sweep, keys, grid, derivatives.names_of(by))
    return perform(task, case, folder, overwrite, comm, progress)


def begin_sweep(job: Job, case: Case, task: Task, overwrite: bool) -> None:
    """Do a sweep on the grid that the case gives."""
    varied, grid = Varied(job.comm, case, task.keys), task.grid
    plan = varied.plan("sweep", grid) | {"by": task.by}
    if task.by:
        derivatives.check_keys(job.comm, varied.problem(grid[0]), task.by)
    job.claim(overwrite)
    with arising_at(varied.where(grid[0])):
        engine = varied.engine(grid[0], None)
    job.begin(ready(engine), varied.case, plan)
    job.checkpoint(last := engine.saved())
    follow(job, varied, engine, last)


def engine_at(varied: Varied, grid: Grid, index: int, last: Checkpoint) -> Engine:
    """The engine for a point of a sweep, started from the `last` equilibrium unless the point begins a new curve."""
    return varied.engine(grid[index], None if grid.starts_anew(index) else last)


def follow(job: Job, varied: Varied, engine: Engine, last: Checkpoint) -> None:
    """Sweep the points that are left. `engine` has started on the next one, and `last` is the equilibrium before it."""
    _, grid = planned(job.plan)
    first, count = job.snapshots.count, len(grid)
    _name_columns(job, varied.keys)
    for index in range(first, count):
        where, magnitudes = varied.where(grid[index]), varied.magnitudes(grid[index])
        with arising_at(where):
            try:
                if index > first and (grid.starts_anew(index) or not varied.move(engine, grid[index - 1], grid[index])):
                    del engine
                    engine = engine_at(varied, grid, index, last)
                for _ in engine.relax():
                    job.pause(index / count, where, lambda last=last: last)  # type: ignore[misc]
            except NotConverged as failure:
                job.checkpoint(last)
                raise RunError(f"at {where}, {failure}") from None
            except InputError:  # not every point was checked beforehand
                job.checkpoint(last)
                raise
            row, last = engine.row(), engine.saved()
            columns = varied.columns(taken=row)
            _name_columns(job, columns)
            job.append(dict(zip(columns, magnitudes, strict=True)) | row | _slopes(job, engine, row), "sweep.csv")
            job.append(row)
            job.resolution.inspect(engine, at_rest=True)
        job.snapshot(engine, index)
        job.pause((index + 1) / count, where, lambda last=last: last, due=index + 1 == count)  # type: ignore[misc]
    job.report(engine, values=count)
    summarise_rows(job)
    if keys := job.plan.get("by"):
        table, names = (
            on_root(job.comm, lambda: read_table(job.path / "sweep.csv")),
            derivatives.columns_of(engine.row()),
        )
        found = {key: {name: table[derivatives.column_name(name, key)].tolist() for name in names} for key in keys}
        job.summary |= derivatives.for_summary(engine.problem, found)


def _slopes(job: Job, engine: Engine, row: dict[str, float]) -> dict[str, float]:
    """The columns of sweep.csv that hold the derivatives at a point. At a threshold they are NaN."""
    slopes: dict[str, float] = {}
    for key in job.plan.get("by", ()):
        try:
            found = derivatives.derivatives(engine, key)
        except derivatives.AtThreshold as refusal:
            warn(job.comm, f"{refusal}. Row {job.snapshots.count + 1} of sweep.csv has NaN for it")
            found = dict.fromkeys(derivatives.columns_of(row), math.nan)
        slopes |= {derivatives.column_name(name, key): slope for name, slope in found.items()}
    return slopes


def _name_columns(job: Job, columns: list[str]) -> None:
    """Record the keys, in the plan and in the summary, by the names of their columns in sweep.csv."""
    names: dict[str, Any] = {"key": columns[0]}
    if len(columns) > 1:
        names |= {"keys": columns, "units": job.plan["units"]}
    job.plan |= names
    job.summary |= names

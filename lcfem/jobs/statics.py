"""One equilibrium, or a series of them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from mpi4py import MPI

from lcfem.analysis.result import Result
from lcfem.case.schema import Case
from lcfem.engine import Engine
from lcfem.errors import RunError
from lcfem.jobs.dynamics import summarise_rows
from lcfem.jobs.job import Job, PathName, Progress, problem_of
from lcfem.jobs.varied import Varied
from lcfem.output.checkpoint import Checkpoint
from lcfem.parallel import warn
from lcfem.solver.linear import NotConverged


def relax(
    case: Case | PathName,
    folder: PathName,
    *,
    overwrite: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    progress: Progress | None = None,
) -> Result:
    """Find a stable equilibrium."""
    with Job(comm, folder, progress).running() as job:
        problem = problem_of(comm, case)
        job.claim(overwrite)
        engine = ready(Engine(comm, problem).start())
        job.begin(engine, problem.case, {"command": "relax"})
        job.append(engine.row())
        job.checkpoint(engine.saved())
        settle(job, engine)
    return Result(folder)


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
            job.pause(None, f"step {engine.steps}, torque {engine.equilibrium.torque:.1e}", engine.saved)
    except NotConverged:
        with suppress(RunError):
            job.checkpoint(engine.saved())
            job.snapshot(engine, 0.0)
        raise
    if not job.snapshots.count:
        job.snapshot(engine, 0.0)
    job.checkpoint(engine.saved())
    equilibrium, unit = engine.equilibrium, engine.model.density
    job.report(
        engine, steps=engine.steps, max_torque=equilibrium.torque * unit, eigenvalue=equilibrium.eigenvalue * unit
    )
    summarise_rows(job)


def sweep(
    case: Case | PathName,
    key: str,
    values: Sequence[Any],
    folder: PathName,
    *,
    overwrite: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    progress: Progress | None = None,
) -> Result:
    """Find a stable equilibrium for each value of a key, each from the one before."""
    with Job(comm, folder, progress).running() as job:
        varied = Varied(comm, problem_of(comm, case).case, key)
        plan = varied.plan("sweep", values)
        job.claim(overwrite)
        engine = ready(varied.engine(plan["values"][0], None))
        job.begin(engine, varied.case, plan)
        job.checkpoint(last := engine.saved())
        follow(job, varied, engine, last)
    return Result(folder)


def follow(job: Job, varied: Varied, engine: Engine, last: Checkpoint) -> None:
    """`engine` has started on the next value, from `last`. A checkpoint holds the last equilibrium."""
    values, first = job.plan["values"], job.snapshots.count
    for index in range(first, len(values)):
        value = varied.magnitude(values[index])
        where = f"{varied.key} = {value}"
        try:
            if index > first:
                del engine
                engine = varied.engine(values[index], last)
            for _ in engine.relax():
                job.pause(index / len(values), where, lambda last=last: last)  # type: ignore[misc]
        except NotConverged as failure:
            job.checkpoint(last)
            raise RunError(f"at {where}, {failure}") from None
        row, last = engine.row(), engine.saved()
        job.append({varied.key: value} | row, "sweep.csv")
        job.append(row)
        job.snapshot(engine, index)
        job.pause((index + 1) / len(values), where, lambda last=last: last, due=index + 1 == len(values))  # type: ignore[misc]
    job.report(engine, values=len(values))
    summarise_rows(job)

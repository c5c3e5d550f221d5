"""Goes on with a job from its last whole checkpoint."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

from lcfem.case.overrides import key_path, with_overrides
from lcfem.case.problem import Problem
from lcfem.case.schema import Case
from lcfem.case.wording import shown
from lcfem.engine import Engine
from lcfem.errors import InputError
from lcfem.io.checkpoint import LATEST, read_checkpoint
from lcfem.io.levels import read_plan
from lcfem.io.names import LEVELS
from lcfem.io.ownership import CHECKPOINTS
from lcfem.jobs import dynamics, stability, statics
from lcfem.jobs.inverse import fit, optimize
from lcfem.jobs.job import Job, PathName, Progress, described, problem_of
from lcfem.jobs.refinement import Refinement, perform
from lcfem.jobs.sweep_points import Grid
from lcfem.jobs.task import RESUMABLE, SEARCHES, Task, as_beginning
from lcfem.jobs.varied import Varied, planned
from lcfem.parallel import on_root, private, together
from lcfem.result import Result

_BEGINNINGS = {
    "run": dynamics.begin_run,
    "relax": statics.begin_relax,
    "sweep": statics.begin_sweep,
    "threshold": stability.begin_threshold,
    "fit": as_beginning(fit.search),
    "optimize": as_beginning(optimize.search),
}


def resume(
    folder: PathName,
    overrides: Mapping[str, Any] | None = None,
    *,
    case: Case | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
    progress: Progress | None = None,
) -> Result:
    """Go on with a run, relaxation, sweep, threshold search, fit or optimisation from its last whole checkpoint.

    A job that was stopped before its first checkpoint starts from its stored case.

    Args:
        folder: The job's output folder. Rows and snapshots that are newer than the checkpoint are computed again.
        overrides: New values for keys of time, output and solver, as in {"time.end": "20 ms"}. A job with
            `mesh.accuracy` also takes a new value of that and of `mesh.max_cells`, and refines on from its last grid.
        case: The job's case. It is needed only if it holds Python objects, which the folder cannot store.
        comm: The ranks that share the work, which need not be as many as before. All of them must make this call.
        progress: Called after each step with the fraction done, or None, and a few words on where the job is.

    Returns:
        The result of the whole job.
    """
    comm, folder, overrides = private(comm), Path(folder), overrides or {}
    if not on_root(comm, folder.is_dir):
        raise InputError(f"{folder} is not a folder")
    if on_root(comm, lambda: read_plan(folder)):
        with Refinement(comm, folder, progress) as refinement:
            _go_on_refining(refinement, comm, folder, case, overrides)
    elif on_root(comm, lambda: any((folder / name).exists() for name in CHECKPOINTS)):
        with Job(comm, folder, progress).running() as job:
            _go_on(job, case, overrides)
    else:
        task = on_root(comm, lambda: _unstarted_task(folder))
        with together(comm):
            case = case or Result(folder).case
        perform(task, _changed(described(comm, case), overrides, comm).case, folder, True, comm, progress)
    return Result(folder)._with_objects_of(case) if case else Result(folder)


def _unstarted_task(folder: Path) -> Task:
    """The task of a job that has no checkpoint, if to start it again loses no results."""
    with suppress(InputError, KeyError):  # there may be no summary, and an earlier release did not put the plan into it
        result = Result(folder)
        command, rows = result.summary["command"], len(result.diagnostics.get("step", ()))
        if result.summary["status"] != "completed" and rows <= 1:
            plan = json.loads(result.summary.get("plan", "{}"))
            varied = planned(plan) if command in ("sweep", "threshold") else ()
            return Task(command, _BEGINNINGS[command], *varied)._replace(by=plan.get("by", []))
    raise InputError(f"{folder} holds no checkpoint ({LATEST}). Give the job's first command again, with --overwrite")


def _go_on_refining(
    refinement: Refinement, comm: MPI.Comm, folder: Path, case: Case | None, overrides: Mapping[str, Any]
) -> None:
    refinement.lock()
    plan = on_root(comm, lambda: read_plan(folder)) or {}
    before = described(comm, case or folder / LEVELS / "case.toml")
    goal = {key: value for key, value in overrides.items() if key in ("mesh.accuracy", "mesh.max_cells")}
    others = {key: value for key, value in overrides.items() if key not in goal}
    problem = described(comm, with_overrides(_changed(before, others, comm).case, goal))
    if problem.case.mesh.accuracy is None:
        raise InputError(
            f"mesh.accuracy: this job needs it. To go on with its last grid alone, move {folder / LEVELS} away"
        )
    task = Task(plan["command"], _BEGINNINGS[plan["command"]], plan["keys"], Grid(plan["values"]), plan.get("by", []))
    refinement.go_on(task, problem, plan, bool(others), _go_on)


def _go_on(job: Job, case: Case | None, overrides: Mapping[str, Any]) -> None:
    """Go on with a job on one grid."""
    comm, folder = job.comm, job.path
    job.lock()
    checkpoint, latest = read_checkpoint(comm, job.path)
    with together(comm):
        case = case or Result(folder).case
    problem, plan = _changed(problem_of(comm, case), overrides, comm), checkpoint.numbers["plan"]
    finished, command = checkpoint.numbers["written"]["snapshots"], plan["command"]
    if command in SEARCHES:
        if not latest:
            on_root(comm, Path(job.path / LATEST).unlink)
        return (fit.search if command == "fit" else optimize.search)(job, problem.case, checkpoint)
    if command in ("run", "relax"):
        engine = Engine(comm, problem).restore(checkpoint)
        if command == "run" and engine.state.time > engine.timing.end + engine.solvers.drive.slack:
            now = shown(engine.state.time, "s", problem.material.in_si, 6)
            raise InputError(f"time.end: the run has passed it, and is at t = {now}")
    else:
        keys, grid = planned(plan)
        varied = Varied(comm, problem.case, keys)
        if command == "threshold" and finished:
            raise InputError(f"{folder} holds a finished threshold search; there is nothing to resume")
        engine = statics.engine_at(varied, grid, min(finished, len(grid) - 1), checkpoint)
    job.reopen(engine, problem.case, checkpoint)
    if not latest:  # or the next checkpoint would keep the damaged one in place of the whole one
        on_root(comm, Path(job.path / LATEST).unlink)
    if command == "run":
        dynamics.integrate(job, engine)
    elif command == "relax":
        statics.settle(job, engine)
    elif command == "sweep":
        statics.follow(job, varied, engine, checkpoint)
    else:
        stability.search(job, varied, engine)


def _changed(problem: Problem, overrides: Mapping[str, Any], comm: MPI.Comm) -> Problem:
    paths = [key_path(key, {}) for key in overrides]
    for key, path in zip(overrides, paths, strict=True):
        if path[0] not in RESUMABLE:
            raise InputError(
                f"{key}: a resumed job can change only keys of time, output and solver. "
                "To go on under other conditions, start a new case with initial.result"
            )
    # More time means more steps of the same length, and not longer ones.
    if problem.timing and problem.timing.step and ["time", "end"] in paths and ["time", "steps"] not in paths:
        overrides = {"time.step": problem.timing.step, **overrides}
    return problem_of(comm, with_overrides(problem.case, overrides)) if overrides else problem

"""A run in time."""

from contextlib import suppress

import numpy as np
from mpi4py import MPI

from lcfem.case.problem import Problem
from lcfem.case.pulses import pulse_warnings
from lcfem.case.schema import Case
from lcfem.case.wording import shown
from lcfem.engine import Engine
from lcfem.errors import RunError
from lcfem.io.columns import read_table
from lcfem.jobs.job import Job, PathName, Progress, problem_of
from lcfem.jobs.refinement import perform
from lcfem.jobs.rest import is_flowing, is_stirred, speed_at_rest, warn_if_unstable, warn_if_unturned
from lcfem.jobs.task import Task
from lcfem.measures.pixel import pixel_measures
from lcfem.measures.switching import COLUMNS, switching_times, unsettled
from lcfem.parallel import on_root, together, warn
from lcfem.result import Result
from lcfem.solvers.stepping.integrator import intervals

#: The endings of the names of the columns that hold energies and defects.
_LEDGER = ("_defect", "_energy", "dissipated")
#: Besides those at the snapshots, the state after every so many steps is checked for signs of too coarse a grid.
INSPECTED_EVERY = 32


def run(
    case: Case | PathName,
    folder: PathName,
    *,
    overwrite: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    progress: Progress | None = None,
) -> Result:
    """Integrate a case in time, from t = 0 to its `time.end`, and return the result.

    Args:
        case: A `Case`, or the path of a case file.
        folder: Where the diagnostics, snapshots, checkpoints and summary go. It is made if it does not exist.
        overwrite: Whether to replace a result that is in the folder already. If not, such a folder is refused.
        comm: The MPI ranks that share the work. All of them must make this call.
        progress: Called after each step with the share of the simulated time that is done, and a few words on
            where the run is.

    The result's summary holds the switching times. A run warns if it ends before its signal has settled, or at rest
    on an unstable state. It raises `InputError` for a mistake in the case, and `RunError` if it cannot go on.
    """
    return perform(Task("run", begin_run), case, folder, overwrite, comm, progress)


def begin_run(job: Job, case: Case, task: Task, overwrite: bool) -> None:
    """Do a run on the grid that the case gives."""
    comm = job.comm
    problem = problem_of(comm, case)
    job.claim(overwrite)
    engine = Engine(comm, problem).start()
    _ = engine.integrator
    if not (problem.material.inertia or engine.solvers.drive.varies or is_stirred(problem)) and engine.is_balanced():
        warn(
            comm,
            "the initial state feels no torque, so it will stay, even if it is unstable. "
            "Give it a small pretilt, or use relax",
        )
    job.begin(engine, problem.case, {"command": "run"})
    job.append(engine.row())
    job.resolution.inspect(engine, at_rest=False)
    job.snapshot(engine, 0.0)
    job.checkpoint(engine.saved())
    integrate(job, engine)


def integrate(job: Job, engine: Engine) -> None:
    """Step to the end of the run, writing rows, snapshots and checkpoints; then summarise it."""
    timing, pictured = engine.timing, True
    awaits_flow = is_stirred(engine.problem) and not (engine.steps and is_flowing(engine))
    while not engine.done:
        before = engine.state.time
        try:
            engine.step()
        except RunError:
            with suppress(RunError):
                job.checkpoint(engine.saved())
                if not pictured:  # after the checkpoint, so that a resumed run drops it
                    job.snapshot(engine, before)
            raise
        time = engine.state.time
        job.append(engine.row())
        if awaits_flow and is_flowing(engine):
            awaits_flow = False
            warn_if_unturned(engine)
        if pictured := engine.done or intervals(time, timing.every) > intervals(before, timing.every):
            job.snapshot(engine, time)
        if pictured or engine.steps % INSPECTED_EVERY == 0:
            job.resolution.inspect(engine, at_rest=False)
        due = engine.done or intervals(time, timing.checkpoint_every) > intervals(before, timing.checkpoint_every)
        where = f"t = {shown(time, 's', engine.problem.material.in_si)}, step {engine.steps}"
        job.pause(time / timing.end, where, engine.saved, due)
    job.report(engine, time=engine.state.time, steps=engine.steps, method=engine.integrator.scheme.description)
    if (speed := on_root(job.comm, lambda: _summarise_run(job, engine))) is not None:
        warn_if_unstable(engine, speed)


def summarise_rows(job: Job) -> None:
    """Put the largest defects and energy of the job's diagnostics into its summary."""
    with together(job.comm):
        if job.comm.rank == 0:
            job.summary |= _extremes(read_table(job.path / "diagnostics.csv", _LEDGER))


def _extremes(columns: dict[str, np.ndarray]) -> dict[str, float]:
    largest = {name: float(abs(values).max()) for name, values in columns.items()}
    energies = [name for name in columns if name.endswith(("_energy", "dissipated")) and name != "free_energy"]
    defects = {name: largest[name] for name in ("norm_defect", "energy_defect")}
    return defects | {"largest_energy": max(largest[name] for name in energies)}


def _summarise_run(job: Job, engine: Engine) -> float | None:
    """On rank 0, add the extremes and the switching times to the summary. Returns what `speed_at_rest` does."""
    columns = read_table(job.path / "diagnostics.csv", (*_LEDGER, *COLUMNS))
    unrecorded = _unrecorded_drives(engine.problem)
    times = switching_times(columns, unrecorded)
    job.summary |= _extremes(columns) | times | ({"unrecorded_drives": unrecorded} if unrecorded else {})
    job.summary |= pixel_measures(columns)
    starts = unsettled(times)
    is_still_switching = bool(starts) and starts[-1] == times["transitions"][-1]["at"]
    if starts:
        first = shown(starts[0], "s", engine.problem.material.in_si)
        others = f" and {len(starts) - 1} more" if starts[1:] else ""
        cure = "Go on with lcfem resume and a later time.end" if is_still_switching else "Hold each level for longer"
        warn(
            job.comm,
            f"{times['switching_signal']} has not settled after the transition at t = {first}{others}, "
            f"so there is no switching time for {'them' if others else 'it'}. {cure}",
        )
    if not engine.timing.step:
        for message in pulse_warnings(engine.problem, engine.model.domain.bounds, columns["time"]):
            warn(job.comm, message)
    return None if is_still_switching or is_stirred(engine.problem) else speed_at_rest(columns, engine)


def _unrecorded_drives(problem: Problem) -> list[str]:
    """The keys of what varies in time and has no column in the diagnostics, such as a magnetic field."""
    return [
        field.key
        for field in problem.fields
        if field.varies_in_time
        and (field.axes or not field.key.startswith(("electrodes.", "potential.field", "potential.frequency")))
    ]

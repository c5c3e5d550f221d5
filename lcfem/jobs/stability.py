"""The value of a key at which a state turns unstable."""

from collections.abc import Callable

from mpi4py import MPI

from lcfem.case.schema import Case
from lcfem.case.wording import shown
from lcfem.engine import Engine
from lcfem.errors import InputError
from lcfem.jobs.dynamics import summarise_rows
from lcfem.jobs.job import Job, PathName, Progress
from lcfem.jobs.refinement import perform
from lcfem.jobs.statics import ready
from lcfem.jobs.sweep_points import grid_of
from lcfem.jobs.task import Task
from lcfem.jobs.varied import Varied, between
from lcfem.result import Result
from lcfem.solvers.equilibrium.search import NEUTRAL

#: The longest stride and the final uncertainty, as fractions of the range.
STRIDE, PRECISION = 1 / 12, 1e-7


def threshold(
    case: Case | PathName,
    key: str,
    low: float | str,
    high: float | str,
    folder: PathName,
    *,
    overwrite: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    progress: Progress | None = None,
) -> Result:
    """Follow the initial state from `low` towards `high`, to where it loses its stability.

    Args:
        case: A case, or the path of its file.
        key: The one key or definition to vary, as in "electrodes.pixel.voltage".
        low: The value to start from, as a case would give it.
        high: The value at which to give up. It may be below `low`.
        folder: The output folder.
        overwrite: Whether to replace an earlier result in that folder.
        comm: The ranks that share the work. All of them must make this call.
        progress: Called now and then with the fraction of the range that is stable, and the value there.

    Returns:
        The result. Its `summary["threshold"]` is in SI or degrees, or None if the range holds none.
    """
    if not isinstance(key, str):
        raise InputError(f"threshold varies one key, not {key!r}; only sweep takes several")
    task = Task("threshold", begin_threshold, [key], grid_of([key], [[low, high]]))
    return perform(task, case, folder, overwrite, comm, progress)


def begin_threshold(job: Job, case: Case, task: Task, overwrite: bool) -> None:
    """Do the search on the grid that the case gives."""
    varied, grid = Varied(job.comm, case, task.keys), task.grid
    (key,), ((low, high),) = task.keys, grid.values
    plan = varied.plan("threshold", grid)
    ends = {varied.magnitudes(point)[0] for point in (grid[0], grid[1])}
    if len(ends) < 2 or any(isinstance(end, str) for end in ends):
        raise InputError(f"{key}: the range must run between two different numbers, not from {low} to {high}")
    varied.problem((between(low, high, 0.38197),))
    job.claim(overwrite)
    engine = ready(varied.engine(grid[0], None))
    job.begin(engine, varied.case, plan)
    search(job, varied, engine)


class _Lost(Exception):
    """There is no equilibrium near the last stable one."""


class _Branch:
    """The equilibria at fractions of the range, each found from the furthest stable one so far."""

    def __init__(self, varied: Varied, ends: list[float | str], engine: Engine, pause: Callable[[float], None]) -> None:
        self._varied, self._ends, self._pause = varied, ends, pause
        self.reached, self.stable = 0.0, engine

    def margin(self, fraction: float) -> float:
        """Positive where the state is stable."""
        if fraction == self.reached:
            return self.stable.equilibrium.eigenvalue + NEUTRAL
        self._pause(self.reached)
        engine = self._varied.engine((between(self._ends[0], self._ends[1], fraction),), self.stable.saved())
        if (state := engine.equilibrium.nearest(engine.state)) is None:
            raise _Lost
        if engine.model.order.distance(state.order, engine.state.order) > 0.5:
            raise _Lost
        engine.adopt(state)
        engine.equilibrium.lowest_mode(state)
        if (margin := engine.equilibrium.eigenvalue + NEUTRAL) > 0 and fraction > self.reached:
            self.reached, self.stable = fraction, engine
        return margin

    def find_end(self) -> str | None:
        """Advance to where stability ends, and say how it does."""
        from scipy.optimize import brentq

        stride = STRIDE
        while self.reached < 1:
            ahead = min(self.reached + stride, 1.0)
            try:
                if self.margin(ahead) > 0:
                    stride = min(1.5 * stride, STRIDE)
                    continue
                root = brentq(self.margin, self.reached, ahead, xtol=PRECISION)
                # A stride can land on another branch, as it does with pretilt. Only a short one is proof.
                if self.margin(max(root - 2 * PRECISION, self.reached)) > 0 > self.margin(root + 4 * PRECISION):
                    return "a mode turns unstable"
            except ValueError:  # the far end was stable when it was tried again
                pass
            except _Lost:
                if stride < PRECISION:
                    return "the equilibrium ceases to exist, and the director jumps"
            stride /= 2
        return None


def search(job: Job, varied: Varied, engine: Engine) -> None:
    start, (key,), in_si = engine.saved(), varied.keys, engine.problem.material.in_si
    low, high = (varied.magnitudes((value,))[0] for value in job.plan["values"])

    def with_unit(value: float) -> str:
        return shown(value, job.plan["unit"], in_si, 6)

    def pause(fraction: float) -> None:
        job.pause(fraction, f"{key} = {with_unit(low + fraction * (high - low))}", lambda: start)

    job.checkpoint(start)
    for _ in engine.relax(escape=False):
        pause(0)
    branch, found = _Branch(varied, job.plan["values"], engine, pause), None
    if unstable := branch.margin(0) <= 0:
        message = f"No threshold in the range: the state is already unstable at its start, {key} = {with_unit(low)}"
    elif (how := branch.find_end()) is None:
        message = (
            f"No threshold in the range: the state is stable from {key} = {with_unit(low)} to {with_unit(high)}. "
            "With pretilt a cell has none, and tilts smoothly; a sweep shows that"
        )
    else:
        found = float(f"{low + branch.reached * (high - low):.7g}")
        message = f"Threshold: {key} = {with_unit(found)}, where {how}"

    engine = branch.stable
    mode = engine.model.order.from_frames(engine.equilibrium.lowest_mode(engine.state))
    extra = engine.fields.critical_mode(engine.state, mode) if found is not None or unstable else {}
    job.resolution.inspect(engine, at_rest=True)
    if extra:
        job.resolution.inspect_mode(engine, mode)
    job.append(engine.row())
    job.snapshots.add(engine.fields, engine.fields.of(engine.state) | extra, 0.0)
    job.checkpoint(engine.saved())
    job.report(
        engine,
        threshold=found,
        message=message,
        eigenvalue=engine.equilibrium.eigenvalue * engine.model.scales.energy_density,
    )
    summarise_rows(job)

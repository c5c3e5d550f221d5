"""Does a job once; or, with `mesh.accuracy`, on ever finer grids until its results are known well enough."""

from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from time import monotonic
from typing import Any

from mpi4py import MPI

from lcfem.accuracy.convergence import Verdict, verdict
from lcfem.accuracy.mesh_sequence import GOAL_KEYS, FittedBoxes, Grids, RefinedFiles, Rung
from lcfem.accuracy.quantities import IN_SUMMARY, GridResults
from lcfem.case.mesh import goal_of
from lcfem.case.problem import Problem
from lcfem.case.schema import Case
from lcfem.case.storage import file_keys
from lcfem.case.table import given
from lcfem.case.values import Values
from lcfem.errors import InputError
from lcfem.io import levels
from lcfem.io.checkpoint import Checkpoint, read_checkpoint
from lcfem.io.folder import Folder, check_free
from lcfem.io.names import LEVELS
from lcfem.io.ownership import CHECKPOINTS
from lcfem.jobs.job import Interrupted, Job, Level, PathName, Progress, described, ending_of
from lcfem.jobs.signals import Requests
from lcfem.jobs.task import RESUMABLE, SEARCHES, GoOn, Task
from lcfem.jobs.varied import Varied
from lcfem.parallel import on_root, private, together, warn
from lcfem.result import Result

#: A relaxation starts from the last grid's result if no neighbours there were more degrees apart than this. A coarser
#: grid may have let the director slip into another state.
TRUSTED_TURN = 45.0


def perform(
    task: Task, case: Case | PathName, folder: PathName, overwrite: bool, comm: MPI.Comm, progress: Progress | None
) -> Result:
    """Do a new job; the arguments are those of `run`."""
    comm = private(comm)
    problem = described(comm, case)
    if problem.case.mesh.accuracy is None or task.command in SEARCHES:
        with Job(comm, folder, progress).running() as job:
            task.begin(job, problem.case, task, overwrite)
    else:
        with Refinement(comm, Path(folder), progress) as refinement:
            refinement.begin(task, problem, overwrite)
    return Result(folder)._with_objects_of(problem.case)


class Refinement(ExitStack):
    """A job with `mesh.accuracy`. Nothing on disk changes before its first grid has been set up without a mistake."""

    def __init__(self, comm: MPI.Comm, path: Path, progress: Progress | None) -> None:
        super().__init__()
        self._comm, self._path, self._progress, self._started = comm, path, progress, monotonic()
        self._is_open = False
        self._requests = Requests(comm)
        #: What levels/plan.json holds: the task, and for each grid its mesh and whether its job is done.
        self._plan: dict[str, Any] = {}
        self._go_on: GoOn | None = None
        #: These three are kept on the first rank only.
        self._top: Folder | None = None
        self._solutions: list[GridResults] = []
        self._summary: dict[str, Any] = {}

    def begin(self, task: Task, problem: Problem, overwrite: bool) -> None:
        """Do the task from its first grid."""
        source, own = problem.start.result and problem.start.result.resolve(), self._path.resolve()
        if source and (source == own or source.is_relative_to(own / LEVELS)):
            raise InputError("initial.result: with mesh.accuracy every grid starts from it, so choose another output")
        self._take(task, problem)
        first = self._grids.first()
        if obstacle := self._grids.obstacle(first.fineness):
            raise InputError(f"mesh.accuracy: even the first grid needs {obstacle}")
        self._plan = {"command": task.command, "keys": task.keys, "values": task.grid.values, "by": task.by}
        self._plan |= {"warnings": [], "wall_time": 0.0, "levels": [first._asdict() | {"done": False}]}
        self._overwrite = overwrite
        if on_root(self._comm, self._path.exists):
            self._claim()
        self._refine()

    def go_on(self, task: Task, problem: Problem, plan: dict[str, Any], changed: bool, go_on: GoOn) -> None:
        """Take up a stored `plan`. If the case's time, output or solver have `changed`, every grid goes on."""
        self._take(task, problem)
        self._plan, self._go_on = plan, go_on
        self._started -= plan["wall_time"]
        for level in plan["levels"]:
            level["done"] &= not changed
        if plan["levels"][0]["done"]:
            self._open({})
        self._refine()

    def lock(self) -> None:
        with together(self._comm):
            if self._comm.rank == 0 and self._top is None:
                self._top = Folder(self._path)
                self.callback(self._top.close)

    def _claim(self) -> None:
        self.lock()
        on_root(self._comm, lambda: check_free(self._path, self._overwrite))
        on_root(self._comm, lambda: levels.check_levels_free(self._path))

    def _take(self, task: Task, problem: Problem) -> None:
        self._task, self._case = task, problem.case
        self._goal = goal = goal_of(problem.case.mesh, Values(problem.case.definitions, problem.temperature))
        varied = Varied(self._comm, problem.case, task.keys)
        of_mesh = {key for key in varied.affected(problem) if key.partition(".")[0] == "mesh"}
        refused = {key for key in of_mesh if key.partition(".")[2] in ("", "file", "periodic", *GOAL_KEYS)}
        if refused:
            raise InputError(f"{min(refused)}: it cannot be varied in a case with mesh.accuracy; run a job for each")
        self._grids: Grids
        if problem.grid:
            problems = [varied.described(point) for point in task.grid.sample()] if task.keys else [problem]
            self._grids = FittedBoxes(self._comm, problems, goal, fixed=not (of_mesh or task.by))
        else:
            self._grids = RefinedFiles(self._comm, problem, goal)

    def _refine(self) -> None:
        try:
            while True:
                for number, level in enumerate(self._plan["levels"]):
                    if not level["done"]:
                        self._solve(number)
                        level["done"] = True
                        self._on_top(self._write_plan)
                found = self._comm.bcast(self._on_top(self._publish))
                if isinstance(following := self._following(found), str):
                    break
                self._plan["levels"].append(following._asdict() | {"done": False})
                self._on_top(self._write_plan)
        except Exception as error:
            if self._is_open and self._top:
                with suppress(OSError):  # a full disk must not hide the first error
                    self._write_summary(**ending_of(error))
            raise
        self._on_top(lambda top: self._conclude(following))

    def _following(self, found: Verdict) -> Rung | str:
        """The next grid; or why there is none, which is nothing if none is needed."""
        if found.ratio is None:
            return found.account
        rungs = [Rung(level["fineness"], level["mesh"]) for level in self._plan["levels"]]
        obstacle = None if self._goal.max_cells else self._grids.obstacle(found.least_ratio * rungs[-1].fineness)
        folders = self._folder(len(rungs) - 1), self._folder(len(rungs))
        following = obstacle or self._grids.after(rungs, found.ratio, *folders)
        return f"a finer grid would need {following}. {found.account}" if isinstance(following, str) else following

    def _folder(self, number: int) -> Path:
        return self._path / LEVELS / str(number)

    def _case_of(self, number: int) -> Case:
        mesh = self._plan["levels"][number]["mesh"]
        return self._grids.case_on(self._case, number, mesh, self._folder(number))

    def _solve(self, number: int) -> None:
        """Do the job on one grid, or what is left of it."""
        folder, case, progress = self._folder(number), self._case_of(number), self._progress
        go_on = self._go_on if self._task.command != "threshold" else None  # a search starts anew in any case
        go_on = go_on if on_root(self._comm, lambda: any((folder / name).exists() for name in CHECKPOINTS)) else None
        if self._is_open and (stop := self._requests.poll(False)[1]):
            raise Interrupted(f"stopped by {stop} before grid {number + 1}. Go on with: lcfem resume {self._path}")
        start = None if go_on else self._start_of(number)
        level = Level(self._path, start, None if self._is_open else self._open, self._requests)

        def show(fraction: float | None, where: str) -> None:
            if progress:
                progress(fraction, f"grid {number + 1}: {where}")

        with Job(self._comm, folder, show, level).running() as job:
            if go_on:
                go_on(job, case, {name: table for name, table in given(case).items() if name in RESUMABLE})
            else:
                self._task.begin(job, case, self._task, True)

    def _start_of(self, number: int) -> Checkpoint | None:
        if self._task.command != "relax" or not number:
            return None
        before = on_root(self._comm, lambda: Result(self._folder(number - 1)).summary["level"])
        if before["steepest"] > TRUSTED_TURN or before["spurious"]:
            return None
        return read_checkpoint(self._comm, self._folder(number - 1))[0]

    def _open(self, summary: dict[str, Any]) -> None:
        """Make the folder this job's. `summary` is what is known once the first grid is set up."""
        self.enter_context(self._requests.listening())
        is_new = self._go_on is None
        if is_new:
            self._claim()
            self._plan["warnings"] = summary["warnings"]

        def store(top: Folder) -> list[str]:
            top.remove_unfinished()
            with closing(Folder(self._path / LEVELS)) as request:
                request.remove_unfinished()
                tables, self._plan["given_in_python"] = request.store_case(self._case)
                if is_new:
                    own_tables, _ = top.store_case(self._case)
                    top.clear(levels_in_use=True)
                    self._summary = summary | {"given_in_python": self._plan["given_in_python"]}
                    top.write_case(own_tables)
                    self._write_summary()
                else:
                    self._summary = {key: value for key, value in Result(self._path).summary.items() if key != "error"}
                    self._write_summary(status="running")
                request.write_case(tables)
            self._write_plan(top)
            return [str((request.path / table[key]).absolute()) for table, key in file_keys(tables)]

        paths = self._comm.bcast(self._on_top(store))
        self._is_open = True
        # The later grids read the copies, since the user may move or edit a file while the job runs.
        tables = given(self._case)
        for (table, key), path in zip(file_keys(tables), paths, strict=True):
            table[key] = path
        self._case = Case(**tables)

    def _publish(self, top: Folder) -> Verdict:
        """Estimate the errors on the last grid, and make its results those of the output folder."""
        rungs, accuracy, grids = self._plan["levels"], self._goal.accuracy or 0.0, self._grids
        self._solutions += [GridResults(self._folder(number)) for number in range(len(self._solutions), len(rungs))]
        found = verdict(self._solutions, [rung["fineness"] for rung in rungs], accuracy, grids.dim, grids.best_order)
        errors = {name: quantity.whole_errors for name, quantity in found.quantities.items()}
        self._summary = {key: value for key, value in self._solutions[-1].summary.items() if key != "level"} | {
            "status": "running",
            "accuracy": accuracy,
            "grid_converged": found.converged,
            "grid_error": {name: float(rows.max()) for name, rows in errors.items()},
            "grids": [{key: one.summary[key] for key in ("cells", "wall_time")} for one in self._solutions],
        }
        tables, _ = top.store_case(self._case_of(len(rungs) - 1))
        levels.publish(self._folder(len(rungs) - 1), top)
        top.write_case(tables)
        levels.write_errors(self._path, {name: rows for name, rows in errors.items() if name not in IN_SUMMARY})
        self._write_summary()
        return found

    def _conclude(self, shortfall: str) -> None:
        warnings = list(self._plan["warnings"])
        later = [*self._summary["warnings"], *[f"mesh.accuracy is not reached, as {shortfall}"] * bool(shortfall)]
        for message in later:
            if message not in warnings:
                warnings.append(message)
                warn(self._comm, message)
        self._write_summary(status="completed", warnings=warnings)

    def _write_plan(self, top: Folder) -> None:
        levels.write_plan(top.path, self._plan | {"wall_time": monotonic() - self._started})

    def _write_summary(self, **more: Any) -> None:
        assert self._top is not None
        self._top.write_summary(self._summary | {"wall_time": monotonic() - self._started} | more)

    def _on_top[R](self, action: Callable[[Folder], R]) -> R | None:
        """Act on the output folder, on the first rank. If that fails, all ranks raise."""
        with together(self._comm):
            return action(self._top) if self._top else None

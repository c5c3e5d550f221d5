"""What all jobs share: the folder's files, checkpoints, signals and the summary."""

import json
import platform
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

import dolfinx
from mpi4py import MPI
from petsc4py import PETSc

from lcfem.accuracy.quantities import for_comparison
from lcfem.accuracy.resolution import Resolution
from lcfem.case.problem import Problem
from lcfem.case.resolve import resolve
from lcfem.case.schema import Case
from lcfem.case.storage import load_case
from lcfem.engine import Engine
from lcfem.errors import InputError, RunError
from lcfem.io import folder as folders
from lcfem.io.checkpoint import Checkpoint
from lcfem.io.files import Table
from lcfem.io.index import INDEX, listed
from lcfem.io.ownership import make_room
from lcfem.io.snapshots import Snapshots
from lcfem.io.stored import FORMAT
from lcfem.jobs.signals import Requests
from lcfem.mesh.fitting import fitted
from lcfem.parallel import log, on_root, raise_on_all, together, warn, warning_once
from lcfem.profile import timed
from lcfem.version import __version__

type PathName = str | PathLike[str]
#: Called after each step with the fraction done, or None if that is not known, and a few words on where the job is.
type Progress = Callable[[float | None, str], None]

TABLES = ("diagnostics.csv", "sweep.csv")


class Interrupted(RunError):
    pass


def ending_of(error: Exception) -> dict[str, str]:
    """What the summary says of a job that has ended with this error."""
    cause = str(error) if isinstance(error, RunError | InputError) else repr(error)
    return {"status": "interrupted" if isinstance(error, Interrupted) else "failed", "error": cause}


class Level(NamedTuple):
    """What a job is told when it is one grid of a refinement. Its warnings then go only into its summary."""

    #: The refinement's output folder.
    folder: Path
    #: The equilibrium on a coarser grid, from which a relaxation starts.
    start: Checkpoint | None
    #: For the first grid: it is called with the summary before anything is written. Until then warnings are shown.
    opening: Callable[[dict[str, Any]], None] | None
    #: The signals that the refinement receives, also between its grids.
    requests: Requests


def described(comm: MPI.Comm, case: Case | PathName) -> Problem:
    """The problem of a case or a case file, before any grid is fitted to it."""
    with together(comm):
        return resolve(case if isinstance(case, Case) else load_case(case))


def problem_of(comm: MPI.Comm, case: Case | PathName) -> Problem:
    problem = described(comm, case)
    with together(comm):
        return fitted(problem)


class Job:
    """Nothing on disk changes before `begin` or `reopen`, so bad input harms nothing."""

    def __init__(self, comm: MPI.Comm, path: PathName, progress: Progress | None, level: Level | None = None) -> None:
        self.comm, self.path, self._progress = comm, Path(path), progress
        self._stack, self._started = ExitStack(), monotonic()
        self._requests = level.requests if level else Requests(comm)
        self._folder: folders.Folder | None = None
        self._tables: dict[str, Table] = {}
        self.level, self.resolution = level, Resolution(silent=level is not None)
        self.summary: dict[str, Any] = {}
        #: The command, and whatever it needs in order to go on; kept in each checkpoint.
        self.plan: dict[str, Any] = {}

    @contextmanager
    def running(self) -> Iterator["Job"]:
        with self._stack, warning_once() as warnings:
            self._warnings = warnings
            if self.level and not self.level.opening:
                self._fall_silent()
            try:
                yield self
            except Exception as error:
                if self.summary:
                    with suppress(OSError):  # a full disk must not hide the first error
                        self._conclude(**ending_of(error))
                with suppress(OSError):
                    self._stack.close()
                raise
            with together(self.comm):
                self._conclude("completed")
                self._stack.close()  # a network file system may report a failed write only now

    def _fall_silent(self) -> None:
        log.addFilter(drop := lambda _: False)
        self._stack.callback(log.removeFilter, drop)

    def lock(self) -> None:
        with together(self.comm):
            if self.comm.rank == 0 and self._folder is None:
                self._folder = folders.Folder(self.path)
                self._stack.callback(self._folder.close)

    def claim(self, overwrite: bool) -> None:
        """Refuse a folder that is taken before any time is spent on the set-up."""
        self._overwrite = overwrite
        if on_root(self.comm, self.path.exists):
            self.lock()
            on_root(self.comm, lambda: folders.check_free(self.path, overwrite))

    def _open_refinement(self, engine: Engine, plan: dict[str, Any]) -> None:
        if self.level and self.level.opening:
            self.level.opening(_first_summary(engine, plan) | {"warnings": list(self._warnings)})
            self._fall_silent()

    def begin(self, engine: Engine, case: Case, plan: dict[str, Any]) -> None:
        self._open_refinement(engine, plan)
        self.lock()
        self.claim(self._overwrite)
        self._open(engine, case, plan, {"snapshots": 0, "wall_time": 0.0} | dict.fromkeys(TABLES, 0), clear=True)

    def reopen(self, engine: Engine, case: Case, checkpoint: Checkpoint) -> None:
        """Cut the folder back to what it held at the checkpoint."""
        written = checkpoint.numbers["written"]

        def check() -> None:
            idle = [] if checkpoint.numbers["plan"]["command"] == "sweep" else ["sweep.csv"]
            folders.check_resumable(self.path, written["snapshots"], idle)
            listed(self.path / INDEX, written["snapshots"])
            for name in TABLES:
                Table.check(self.path / name, written[name])

        on_root(self.comm, check)
        self._open_refinement(engine, checkpoint.numbers["plan"])
        vars(self.resolution).update(checkpoint.numbers.get("resolution", {}))
        self._open(engine, case, checkpoint.numbers["plan"], written, clear=False)

    def _open(self, engine: Engine, case: Case, plan: dict[str, Any], written: dict[str, Any], clear: bool) -> None:
        self._stack.enter_context(self._requests.listening())
        self.plan, self._started = plan, self._started - written["wall_time"]
        with together(self.comm):
            if self._folder:
                self._folder.remove_unfinished()
                tables, in_python = self._folder.store_case(case)
                if clear:
                    self._folder.clear()
                else:
                    self._folder.keep_foreign_checkpoint()
                self._folder.write_case(tables)  # first, so that no summary stands beside an earlier job's case
                self.summary = _first_summary(engine, plan) | {"given_in_python": in_python}
                self._write_summary()
                for name in TABLES:
                    self._tables[name] = Table(self.path / name, written[name])
                    self._stack.callback(self._tables[name].close)
        self.snapshots = Snapshots(self.comm, self.path, count=written["snapshots"])

    def replace_case(self, case: Case, engine: Engine) -> None:
        """Store the case with the values that a search has found, and describe the `engine` that has them."""
        with together(self.comm):
            if self._folder:
                self._folder.write_case(self._folder.store_case(case)[0])
                self.summary |= _first_summary(engine, self.plan)

    @timed("rows")
    def append(self, row: Mapping[str, object], table: str = TABLES[0]) -> None:
        with together(self.comm):
            if self._folder:
                if not self._tables[table].size:
                    make_room(self.path / table)
                self._tables[table].append(row)
                self.snapshots.flush(when_due=True)

    def snapshot(self, engine: Engine, time: float) -> None:
        self.snapshots.add(engine.fields, engine.fields.of(engine.state), time)

    def checkpoint(self, state: Checkpoint) -> None:
        """Call it only when the rows and snapshots up to this state are written."""
        with together(self.comm):
            self.snapshots.flush()
            for table in self._tables.values():
                table.sync()
        written = {"snapshots": self.snapshots.count, "wall_time": monotonic() - self._started}
        written |= {name: table.size for name, table in self._tables.items()}
        numbers = {"plan": self.plan, "written": written}
        numbers |= {"resolution": self.resolution.findings()} if self.level else {}
        Checkpoint(state.numbers | numbers, state.arrays).write(self.comm, self.path)

    def pause(self, fraction: float | None, where: str, save: Callable[[], Checkpoint], due: bool = False) -> None:
        """Between steps: report progress, write a checkpoint if one is due, and stop if asked to.

        If `progress` raises on any rank, a checkpoint is written and all ranks raise.
        """
        failure: BaseException | None = None
        try:
            if self._progress:
                self._progress(fraction, where)
        except BaseException as error:
            failure = error
        asked, stop, failed = self._requests.poll(failure is not None)
        if asked or due:
            self.checkpoint(save())
        if failed:
            raise_on_all(self.comm, failure)
        if stop:
            folder = self.level.folder if self.level else self.path
            raise Interrupted(f"stopped by {stop} at {where}, with a checkpoint. Go on with: lcfem resume {folder}")

    def report(self, engine: Engine, **findings: Any) -> None:
        with together(self.comm):
            if unused := engine.solvers.options.unused():
                warn(self.comm, f"solver.petsc: no solver used {', '.join(unused)}")
        self.summary |= findings
        self.summary.pop("plan", None)
        if self.level:
            self.summary["level"] = self.resolution.findings() | for_comparison(engine)

    def _conclude(self, status: str, **more: Any) -> None:
        self.summary |= {"status": status, **more}
        self._write_summary()
        if hasattr(self, "snapshots"):
            self.snapshots.flush()

    def _write_summary(self) -> None:
        if self._folder:
            self._folder.write_summary(
                self.summary | {"wall_time": monotonic() - self._started, "warnings": self._warnings}
            )


def _first_summary(engine: Engine, plan: dict[str, Any]) -> dict[str, Any]:
    petsc, light = ".".join(map(str, PETSc.Sys.getVersion())), engine.problem.light
    return {
        "status": "running",
        "command": plan["command"],
        "plan": json.dumps(plan),  # as text, which keeps an infinite value
        "format": FORMAT,
        "versions": {
            "lcfem": __version__,
            "dolfinx": dolfinx.__version__,
            "petsc": petsc,
            "python": platform.python_version(),
        },
        "ranks": engine.comm.size,
        "cells": engine.model.domain.cell_count,
        "axes": "".join("xyz"[axis] for axis in engine.model.domain.axes),
        **({"symmetry": engine.problem.symmetry} if engine.problem.symmetry else {}),
        "in_si": engine.problem.material.in_si,
        "material": asdict(engine.problem.material),
        "optics": light and light.summary(),
    } | {name: plan[name] for name in ("key", "unit", "keys", "units") if name in plan}

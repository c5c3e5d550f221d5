"""The ever finer grids of a case with `mesh.accuracy`: fitted boxes, or a mesh file and its local refinements."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import ceil, inf
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from mpi4py import MPI

from lcfem.accuracy.error_indicator import indicator
from lcfem.case.mesh import Goal
from lcfem.case.overrides import with_overrides
from lcfem.case.problem import Problem
from lcfem.case.schema import Case
from lcfem.case.table import given
from lcfem.errors import InputError
from lcfem.io.inputs import copy_input
from lcfem.io.stored import StoredResult
from lcfem.mesh import converted
from lcfem.mesh.fitting import FIRST_REFINEMENTS, pattern_of
from lcfem.mesh.refining import refined, whole_mesh
from lcfem.parallel import on_root, together
from lcfem.solvers import memory

#: By dimension, the least and the most by which a grid is finer than the one before. The least keeps the sum of the
#: cells of all grids below 2.5 times those of the last.
RATIOS = {1: (2.0, 4.0), 2: (1.33, 2.5), 3: (1.25, 2.0)}
#: In 1D, a job's time hardly grows with its cells, so a fourth grid costs more than three fine ones. The first grid
#: has this many cells over the root of the accuracy, up to the second number.
CELLS_ON_LINE, MOST_ON_LINE = 5.6, 200
#: Unless the case gives `time.tolerance`, it is at most so many degrees times the accuracy. The first two grids take
#: longer steps, in proportion to their own error. That saves time, and lets the estimate see the steps' error too.
TIME_TOLERANCE = 5.0
#: Refinement leaves this share of the memory free.
RESERVE = 0.3
#: The keys that choose a grid, and that the case of a single grid is without.
GOAL_KEYS = ("accuracy", "max_cells", "refinement")


class Rung(NamedTuple):
    """One grid of the series."""

    #: Its cells are about this many times finer than those of some fixed grid.
    fineness: float
    #: The case's `mesh` table for it. A file's path starts in the grid's own folder. None stands for the user's mesh.
    mesh: dict[str, Any] | None


class Grids(ABC):
    """Makes each grid from the ones before. All ranks call its methods together.

    Attributes:
        best_order: The order of convergence that the grids can have.
    """

    dim: int
    best_order = 2.0

    def __init__(self, comm: MPI.Comm, problem: Problem, goal: Goal) -> None:
        self._comm, self._is_box, self._first_problem = comm, bool(problem.grid), problem
        self._accuracy, self._max_cells = goal.accuracy or 0.0, goal.max_cells

    @abstractmethod
    def first(self) -> Rung: ...

    @abstractmethod
    def cell_count(self, fineness: float) -> float: ...

    @abstractmethod
    def after(self, rungs: Sequence[Rung], ratio: float, last: Path, folder: Path) -> Rung | str:
        """The next grid, for a job in `folder`; or why there can be none.

        It is about `ratio` times finer than the last of `rungs`, whose result is in the folder `last`.
        """

    def case_on(self, case: Case, number: int, own: dict[str, Any] | None, folder: Path) -> Case:
        """The case on the grid of this `number`, which has its `own` mesh table as a `Rung` does, and this `folder`."""
        if own and "file" in own:
            mesh = own | {"file": str((folder / own["file"]).absolute())}
        else:
            mesh = {key: value for key, value in given(case.mesh).items() if key not in GOAL_KEYS} | (own or {})
        changes: dict[str, Any] = {"mesh": mesh}
        if case.time and not given(case.time).keys() & {"tolerance", "step", "steps"}:
            looser = RATIOS[self.dim][0] ** (2 * max(2 - number, 0))
            changes["time.tolerance"] = looser * min(float(case.time.tolerance), TIME_TOLERANCE * self._accuracy)
        return with_overrides(case, changes)

    def obstacle(self, fineness: float) -> str | None:
        """Why a grid cannot be afforded, if so."""
        cells = self.cell_count(fineness)
        if self._max_cells and cells > self._max_cells:
            return f"{cells:,.0f} cells, and mesh.max_cells is {self._max_cells:,}"
        needed = memory.estimate(self._first_problem, cells, self.dim, not self._is_box, "newton", self._comm.size)
        try:
            memory.require(self._comm, cells, needed / (1 - RESERVE))
        except InputError:
            return f"{cells:.3g} cells and about {memory.size_text(needed)}, for which the memory does not suffice"
        return None


class FittedBoxes(Grids):
    """`problems` are those at the points of the job. With `fixed`, one grid may serve all of them if they agree."""

    def __init__(self, comm: MPI.Comm, problems: Sequence[Problem], goal: Goal, fixed: bool) -> None:
        super().__init__(comm, problems[0], goal)
        self.dim, self._axis_names = len(problems[0].grid), "ryz" if problems[0].symmetry else "xyz"
        with together(comm):
            self._patterns = [pattern_of(problem) for problem in problems]
        tables = [[line.table() for line in pattern.lines.values()] for pattern in self._patterns]
        self._is_box = not any(pattern.drawing for pattern in self._patterns)
        self._is_fixed = fixed and self._is_box and all(table == tables[0] for table in tables)
        self._first = goal.refinement or FIRST_REFINEMENTS[self.dim][0]
        if self.dim == 1 and goal.accuracy and not goal.refinement:
            cells = min(CELLS_ON_LINE / goal.accuracy**0.5, MOST_ON_LINE, (goal.max_cells or inf) / 5)
            self._first = max(self._first, _even(self._first * cells / self.cell_count(self._first)))
        self.best_order = 1.0 if any(pattern.slanted for pattern in self._patterns) else 2.0

    def cell_count(self, fineness: float) -> float:
        return max(pattern.cell_count(_even(fineness)) for pattern in self._patterns)

    def first(self) -> Rung:
        return self._rung(self._first)

    def after(self, rungs: Sequence[Rung], ratio: float, last: Path, folder: Path) -> Rung | str:
        (least, most), now, usual = RATIOS[self.dim], rungs[-1].fineness, FIRST_REFINEMENTS[self.dim]
        if len(rungs) < len(usual):
            ratio = usual[len(rungs)] / usual[len(rungs) - 1]
        coarsest, wanted = _even(least * now), _even(min(max(ratio, least), most) * now)
        while (obstacle := self.obstacle(wanted)) and wanted > coarsest:
            wanted = max(coarsest, _even(0.9 * wanted) - 2)
        return obstacle or self._rung(wanted)

    def _rung(self, refinement: int) -> Rung:
        if not self._is_fixed:
            return Rung(refinement, {"refinement": refinement})
        return Rung(
            refinement, {self._axis_names[k]: line.table() for k, line in self._patterns[0].grid(refinement).items()}
        )


class RefinedFiles(Grids):
    """A mesh of simplices, whose fineness is the root of its cell count. The first rank does the refining."""

    def __init__(self, comm: MPI.Comm, problem: Problem, goal: Goal) -> None:
        super().__init__(comm, problem, goal)
        self._mesh = problem.case.mesh
        self._whole = whole_mesh(comm, problem)
        self.dim, self._count = on_root(comm, lambda: (self._whole.dim, self._whole.cell_count))
        selections = [one.region for one in problem.dielectrics.values()]
        selections += [one.surface for one in problem.conductors]
        selections += [one.surface for one in problem.anchoring.values()]
        self.best_order = 1.0 if any(selection.where for selection in selections) else 2.0

    def cell_count(self, fineness: float) -> float:
        return float(fineness**self.dim)

    def first(self) -> Rung:
        return Rung(self._count ** (1 / self.dim), None)

    def after(self, rungs: Sequence[Rung], ratio: float, last: Path, folder: Path) -> Rung | str:
        if obstacle := self.obstacle(RATIOS[self.dim][0] * rungs[-1].fineness):
            return obstacle

        def finer() -> converted.MeshPart:
            result = StoredResult(last)
            weights = indicator(result.snapshot(k) for k in _some(len(result.times)))
            if rungs[-1].mesh is None:
                return refined(self._whole, weights)
            with converted.opened(last / rungs[-1].mesh["file"]) as mesh:
                return refined(mesh.cut(range(mesh.point_count), range(mesh.cell_count)), weights)

        with together(self._comm):
            mesh = finer() if self._comm.rank == 0 else None
        fineness = self._comm.bcast(mesh and mesh.cell_count) ** (1 / self.dim)
        if obstacle := self.obstacle(fineness):
            return obstacle
        kept = {key: value for key, value in given(self._mesh).items() if key in ("scale", "axes", "symmetry")}
        return Rung(fineness, kept | {"file": on_root(self._comm, lambda: _stored(mesh, folder))})


def _stored(mesh: converted.MeshPart | None, folder: Path) -> str:
    """Write a mesh among the inputs of the job in `folder`, and return its path from there."""
    assert mesh is not None
    with TemporaryDirectory() as scratch:
        converted.write(mesh, Path(scratch) / "refined.xdmf")
        return copy_input(Path(scratch) / "refined.xdmf", folder)


def _some(count: int, most: int = 24) -> range:
    """The last of `count` snapshots, and an even choice of the others."""
    return range(count - 1, -1, -ceil(count / most))


def _even(number: float) -> int:
    return 2 * ceil(number / 2 - 1e-2)

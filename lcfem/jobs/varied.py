"""A case with one or more keys that vary."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import compress, permutations
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from lcfem.case.formula import Definitions
from lcfem.case.overrides import key_path, undoes, with_overrides
from lcfem.case.problem import Problem
from lcfem.case.quotients import unit_of
from lcfem.case.resolve import resolve
from lcfem.case.schema import Case
from lcfem.case.table import given
from lcfem.case.values import Values
from lcfem.case.wording import shown_settings
from lcfem.engine import Engine
from lcfem.errors import InputError, suggest
from lcfem.io.checkpoint import Checkpoint
from lcfem.jobs.sweep_points import Grid, Point
from lcfem.mesh.fitting import fitted
from lcfem.parallel import arising_at, together

#: The keys that an engine can change without a new model.
_DRIVE_KEYS = re.compile(r"electrodes\..+\.(voltage|charge)|magnetic\.poles\..+\.potential|potential\.frequency")
_CONSTANT_KEYS = re.compile(
    r"material\.(k|k11|k22|k33|k24|pitch|(signal_)?eps_p\w+|e1|e3|chi_\w+)|dielectrics\..+\.\w*perm\w+"
)
_LIGHT_KEYS = re.compile(r"(optics|material\.n[eo]|dielectrics\..+\.index)(\..+)?")


class Varied:
    """Makes the problem and the engine of `case` at a point, which holds one value for each of `keys`."""

    def __init__(self, comm: MPI.Comm, case: Case, keys: Sequence[str]) -> None:
        self._comm, self.case, self.keys = comm, case, list(keys)
        tables = given(case)
        #: For messages, as the latest problem had them: the unit of each key, and whether the case is in SI.
        self._known_units, self._in_si = dict[str, str](), False
        self._paths = [key_path(key, tables) for key in keys]
        for (one, path), (other, other_path) in permutations(zip(keys, self._paths, strict=True), 2):
            if path == other_path:
                raise InputError(f"{one}: it is varied twice. Give all its values in one list, as in 0:3:4,5,6")
            if undoes(path, other_path):
                raise InputError(f"{one}: it replaces {other}, so the two cannot be varied together")

    def problem(self, point: Point) -> Problem:
        """With `mesh.refinement`, the grid is fitted to each point."""
        problem = self.described(point)
        with together(self._comm):
            return fitted(problem)

    def described(self, point: Point) -> Problem:
        with together(self._comm):
            problem = resolve(with_overrides(self.case, dict(zip(self.keys, point, strict=True))))
        for key, path in zip(self.keys, self._paths, strict=True):
            if path[0] == "definitions" and path[-1] not in problem.names:
                raise InputError(f"{key}: no formula uses it; {suggest(path[-1], self.case.definitions)}")
        self._known_units, self._in_si = dict(zip(self.keys, self._units(problem), strict=True)), problem.material.in_si
        return problem

    def where(self, point: Point) -> str:
        """A point for a message, as in "drive = 3.5 V". A value that the user wrote as text stays as it is."""
        values = {
            key: number if type(value) in (int, float) or str(value).startswith("(") else str(value)  # see `between`
            for key, value, number in zip(self.keys, point, self.magnitudes(point), strict=True)
        }
        return shown_settings(values, self._known_units, self._in_si)

    def plan(self, command: str, grid: Grid) -> dict[str, Any]:
        """Check a sample of the grid's points, and return what checkpoints keep of the job; `planned` reads it."""
        found = []
        for point in grid.sample():
            with arising_at(self.where(point)):
                found.append(self._units(self.described(point)))
        units = [max(of_one_key) for of_one_key in zip(*found, strict=True)]
        plan = {"command": command, "key": self.keys[0], "unit": units[0]}
        if len(self.keys) == 1:
            return plan | {"values": grid.values[0]}
        return plan | {"keys": self.keys, "units": units, "grid": grid.values}

    def _units(self, problem: Problem) -> list[str]:
        """A definition that is varied by plain numbers keeps the unit that it has in the case."""
        tables = [Definitions(case.definitions) for case in (problem.case, self.case)]

        def of_definition(name: str) -> str:
            return max(unit_of(table[name]) for table in tables if name in table)

        return [
            of_definition(path[-1]) if path[0] == "definitions" else problem.units.get(".".join(path), "")
            for path in self._paths
        ]

    def engine(self, point: Point, after: Checkpoint | None) -> Engine:
        """Started from the director in `after`, or without one from the case's initial state."""
        PETSc.garbage_cleanup(self._comm)  # in parallel, PETSc puts off freeing the objects of earlier engines
        return Engine(self._comm, self.problem(point)).start(after)

    def move(self, engine: Engine, before: Point, point: Point, problem: Problem | None = None) -> bool:
        """Take an engine from one point to the next, if that needs no new model; and say if it did."""
        problem = problem or self.problem(point)
        changed = self.affected(problem, [old != new for old, new in zip(before, point, strict=True)])
        constants, drive, light = (
            set(filter(keys.fullmatch, changed)) for keys in (_CONSTANT_KEYS, _DRIVE_KEYS, _LIGHT_KEYS)
        )
        grids = [[line.table() for line in one.grid.values()] for one in (problem, engine.problem)]
        if (
            changed - constants - drive - light
            or grids[0] != grids[1]
            or (constants and not engine.model.can_assign(problem))
        ):
            return False
        engine.assign(problem, bool(constants), bool(drive), bool(light))
        return True

    def changes_light_only(self, problem: Problem, changes: Sequence[bool]) -> bool:
        """Whether the varied keys that are marked in `changes` leave the director and the field as they are."""
        return all(map(_LIGHT_KEYS.fullmatch, self.affected(problem, changes)))

    def affected(self, problem: Problem, changes: Sequence[bool] | None = None) -> set[str]:
        """The keys whose values follow the varied keys, or with `changes` only those of them that change."""
        keys = set[str]()
        for path in self._paths if changes is None else compress(self._paths, changes):
            if path[0] == "definitions":
                keys |= {key for key, names in problem.names_by_key.items() if path[-1] in names}
            else:
                keys.add(".".join(path))
        if "material.temperature" in keys:
            keys |= {key for key, names in problem.names_by_key.items() if "temperature" in names}
        return keys

    def magnitudes(self, point: Point) -> list[Any]:
        """The values in SI or degrees where they are constants, and else as text."""
        varied = {path[-1]: value for path, value in zip(self._paths, point, strict=True) if path[0] == "definitions"}
        return [_magnitude(value, self.case.definitions | varied) for value in point]

    def columns(self, taken: Collection[str]) -> list[str]:
        """The keys as names of columns. A definition whose name is `taken` goes by its full key."""
        return [f"definitions.{key}" if key in taken else key for key in self.keys]


def planned(plan: dict[str, Any]) -> tuple[list[str], Grid]:
    """The keys and the grid in the `plan` of a sweep or a threshold search."""
    if "grid" in plan:
        return plan["keys"], Grid(plan["grid"])
    return [plan["key"]], Grid([plan["values"]])


def _magnitude(value: Any, definitions: dict[str, Any]) -> Any:
    if isinstance(value, str):
        with suppress(InputError):
            return Values(definitions).number("", value, None)
    return value if isinstance(value, int | float) else str(value)


def between(start: float | str, stop: float | str, fraction: float) -> float | str:
    """A value part of the way from one to another, which keeps their units."""
    if fraction in (0, 1):
        return stop if fraction else start
    if isinstance(start, str) or isinstance(stop, str):
        return f"({start}) + {fraction!r} * (({stop}) - ({start}))"
    return float(f"{start + fraction * (stop - start):.15g}")

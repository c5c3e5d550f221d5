"""The derivatives of an equilibrium's columns by keys of the case, from the linearised equilibrium.

A key is changed by a small step. One solve with the Hessian gives the order's response to the force that this causes,
and the columns are read there. No new equilibrium is searched for, and any numeric key will do.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from lcfem.case.numeric_keys import NumericKey, numeric_key
from lcfem.case.problem import Problem
from lcfem.engine import Engine
from lcfem.errors import InputError
from lcfem.jobs.inverse.cell import Cell, Rest, near_to, rest_of
from lcfem.parallel import muted, together
from lcfem.profile import timed

#: The step, as a share of the key's scale. A small cell takes it to both sides.
STEP = 1e-4
#: A state may be at a threshold if its lowest eigenvalue is below this many k / gap².
SOFT = 0.05
#: It is at one if the key's change by this share of its scale would bring that eigenvalue to zero; or if the order
#: turns by more than the second number of radians for a change by the whole scale.
NEAR, STEEP = 1e-3, 100.0
#: The columns that describe the solver's work, and not the equilibrium.
_OF_SOLVER = ("step", "time", "dissipated", "numerical_dissipation", "iterations", "linear_iterations")


class AtThreshold(InputError):
    """The derivative does not exist."""


def names_of(by: str | Sequence[str]) -> list[str]:
    """The argument `by` of a job, as a list without repeats."""
    names = [by] if isinstance(by, str) else list(by)
    if wrong := [name for name in names if not isinstance(name, str)]:
        raise InputError(f"by: expected the names of keys, not {wrong[0]!r:.60}")
    return list(dict.fromkeys(names))


def check_keys(comm: MPI.Comm, problem: Problem, names: Sequence[str]) -> None:
    """Refuse a key that has no derivative, before anything is solved."""
    for name in names:
        key = _key(comm, problem, name)
        _nearby(Cell(comm, problem.case, [key]), problem, [1])


@timed("derivatives")
def derivatives(engine: Engine, name: str) -> dict[str, float]:
    """The derivative of each column of an engine's equilibrium by the key of this `name`. The engine ends as it was."""
    key, row = _key(engine.comm, engine.problem, name), engine.row()
    before, ledger, steps, eigenvalue = engine.state, engine.ledger, engine.steps, engine.equilibrium.eigenvalue
    rest, cell = rest_of(engine), Cell(engine.comm, engine.problem.case, [key], engine)
    with muted():
        try:
            (first, at_first), (second, at_second) = _two_rows(cell, rest, row, eigenvalue, engine.equilibrium.is_large)
        finally:
            if engine.problem is not rest.problem:
                cell.move([key.value], rest.problem, before)
            engine.state, engine.ledger, engine.steps = before, ledger, steps
            engine.equilibrium.eigenvalue = eigenvalue
    return {
        column: float(near_to(column, at_second[column], at_first[column]) - at_first[column]) / (second - first) + 0.0
        for column in columns_of(row)
    }


def columns_of(row: dict[str, float]) -> list[str]:
    """Those that have a derivative."""
    return [column for column in row if column not in _OF_SOLVER and not column.endswith("_defect")]


def column_name(column: str, key: str) -> str:
    """That of a derivative in sweep.csv."""
    return f"d({column})/d({key})"


def for_summary(problem: Problem, found: dict[str, Any]) -> dict[str, Any]:
    """The summary's entries for the derivatives that were `found`, by key and column."""
    units = {name: numeric_key(problem, name).unit for name in found}
    return {"derivatives": found, "key_units": {name: unit._asdict() for name, unit in units.items()}} if found else {}


def _key(comm: MPI.Comm, problem: Problem, name: str) -> NumericKey:
    with together(comm):
        return numeric_key(problem, name)


def _nearby(cell: Cell, problem: Problem, steps: list[int]) -> list[tuple[float, Problem]]:
    """The key's value and the problem after each of so many steps. At the end of its range they go the other way."""
    (key,) = cell.keys

    def after(counts: list[int]) -> list[tuple[float, Problem]]:
        values = [key.value + count * STEP * key.scale for count in counts]
        return [(value, cell.nudged_problem(problem, [value], 0, may_bend=True)) for value in values]

    one_sided = list(range(1, len(steps) + 1))
    errors = []
    for counts in (steps, one_sided, [-count for count in one_sided]):
        try:
            return after(counts)
        except InputError as error:
            errors.append(error)
    if "whole number" in str(errors[0]):
        raise InputError(f"{key.name}: it is or sets a whole number, so there is no derivative by it")
    raise errors[0]


def _two_rows(
    cell: Cell, rest: Rest, row: dict[str, float], eigenvalue: float, is_large: bool
) -> list[tuple[float, dict[str, float]]]:
    """Two values of the key that lie close together, each with its columns."""
    (key,) = cell.keys
    rows, turn = [], 0.0
    for value, problem in _nearby(cell, rest.problem, [1] if is_large else [1, -1]):
        engine, turn = cell.respond(rest, [value], 0, problem)
        rows.append((value, engine.row()))
        if eigenvalue < SOFT:
            engine.lowest_eigenvalue()
            slope = abs(engine.equilibrium.eigenvalue - eigenvalue) / STEP
            if turn > STEEP * STEP or (slope > SOFT and eigenvalue < NEAR * slope):
                raise AtThreshold(
                    f"{key.name}: at {key.unit.shown(key.value)} the state is at a threshold, where the derivative "
                    "does not exist. Move away from the threshold, or give the cell a pretilt"
                )
    if len(rows) == 1 and np.isnan(turn):  # the first row belongs to other sites, and cannot be compared
        return _two_rows(cell, rest, row, eigenvalue, is_large=False)
    return [(key.value, row), *rows][-2:]

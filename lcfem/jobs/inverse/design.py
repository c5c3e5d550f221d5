"""The objective and the inequalities of a design, as functions of its free keys."""

from typing import Any, NamedTuple

import numpy as np

from lcfem.case.result_formula import Inequality, ResultFormula
from lcfem.case.schema import Case
from lcfem.case.table import one_of
from lcfem.case.values import about
from lcfem.errors import InputError, RunError
from lcfem.jobs.inverse.comparison import check_use
from lcfem.jobs.inverse.experiments import Columns, Equilibria, Outcome, flat_settings, nudged_values, plain_case
from lcfem.jobs.inverse.trials import Trials

#: An inequality holds if it fails by less than this share of its larger side.
SLACK = 1e-6
#: A design's states have no varied key, so each has one row.
ONE_ROW = [0.0]


class Evaluation(NamedTuple):
    """A design at some values of its free keys."""

    #: The objective, and then by how much each comparison of the inequalities holds.
    numbers: np.ndarray
    #: The larger side of each comparison.
    sizes: np.ndarray
    #: The largest share of its size by which a comparison fails; 0 if all hold.
    violation: float
    outcomes: list[Outcome]
    #: The value of each name in the formulas that the trials change.
    known: dict[str, Any]


class Objective:
    """The `design` of a case, on a grid with `fineness` times the cells along each axis.

    Making it refuses a key or a column that does not exist.
    """

    def __init__(self, trials: Trials, case: Case, fineness: int) -> None:
        design, self._keys = case.design, trials.keys
        assert design is not None
        self.sense = one_of("design", design, ("maximize",), ("minimize",))
        self.settings, self.states = {}, dict[str, Equilibria]()
        available: dict[str, tuple[Equilibria, str]] = {}
        for name, settings in (design.states or {"": {}}).items():
            if name and not name.isidentifier():
                raise InputError(f"design.states.{name}: formulas use this name, so make it of letters, digits and _")
            with about(f"design.states.{name}" if name else "design"):
                self.settings[name] = fixed = flat_settings(case, settings)
                own = plain_case(trials.comm, case, fixed, fineness)
                self.states[name] = state = Equilibria(trials.comm, own, self._keys, list(fixed), None, trials.pause)
                columns = state.available_columns(trials.first_values(), ONE_ROW)
            available |= {_prefixed(name, column): (state, column) for column in columns}
        self.formula = ResultFormula(f"design.{self.sense}", getattr(design, self.sense), case.definitions, available)
        self.inequalities = [Inequality("design.require", text, case.definitions, available) for text in design.require]
        names = self.formula.names.union(*(one.names for one in self.inequalities))
        for name in sorted(self.formula.columns.union(*(one.columns for one in self.inequalities))):
            available[name][0].wanted.append(available[name][1])
        in_formulas = {k for k, key in enumerate(self._keys) if key.definition in names}
        check_use(self._keys, in_formulas.union(*(state.used for state in self.states.values())), "design")

    def evaluate(self, values: np.ndarray, near: Evaluation | None) -> Evaluation:
        """Each state starts from its equilibrium in the evaluation that is `near`, or else from the initial state."""
        states = enumerate(self.states.values())
        outcomes = [state.solve(values, ONE_ROW, near.outcomes[k] if near else None) for k, state in states]
        known = self._known(values, [outcome.columns for outcome in outcomes])
        numbers, sides = self._numbers(known)
        sizes = np.maximum(abs(sides).max(axis=1), np.finfo(float).tiny)
        violation = float((-numbers[1:] / sizes).max(initial=0))
        return Evaluation(numbers, sizes, violation if violation > SLACK else 0.0, outcomes, known)

    def slopes(self, values: np.ndarray, at: Evaluation) -> np.ndarray:
        """The derivatives of an evaluation's numbers, as [number, key]."""
        slopes = []
        for k in range(len(values)):
            nudged, pairs = nudged_values(self._keys, values, k), zip(self.states.values(), at.outcomes, strict=True)
            columns = [state.nudge(values, k, ONE_ROW, outcome)[1] for state, outcome in pairs]
            slopes.append((self._numbers(self._known(nudged, columns))[0] - at.numbers) / (nudged[k] - values[k]))
        return np.column_stack(slopes)

    def _known(self, values: np.ndarray, columns: list[Columns]) -> dict[str, Any]:
        known = {key.definition: key.in_formulas(values[k]) for k, key in enumerate(self._keys) if key.definition}
        for state, own in zip(self.states, columns, strict=True):
            known |= {_prefixed(state, name): float(column[0]) for name, column in own.items()}
        return known

    def _numbers(self, known: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        sides = np.reshape([pair for one in self.inequalities for pair in one.sides(known)], (-1, 2))
        numbers = np.append(self.formula(known), sides[:, 1] - sides[:, 0])
        if not np.isfinite(numbers).all():
            raise RunError("design: the objective or an inequality is not a finite number")
        return numbers, sides


def _prefixed(state: str, column: str) -> str:
    return f"{state}_{column}" if state else column

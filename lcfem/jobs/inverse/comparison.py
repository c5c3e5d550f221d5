"""A measured curve, and the model that should give it."""

from collections.abc import Sequence

import numpy as np

from lcfem.case.numeric_keys import NumericKey, numeric_key
from lcfem.case.overrides import with_overrides
from lcfem.case.result_formula import ResultFormula
from lcfem.case.schema import Case
from lcfem.case.tables.measurements import listed_lines, read_curve
from lcfem.case.values import Values, about
from lcfem.errors import InputError, RunError
from lcfem.jobs.inverse.experiments import Equilibria, Outcome, Trace, flat_settings, plain_case
from lcfem.jobs.inverse.trials import Trials
from lcfem.jobs.job import described
from lcfem.parallel import on_root


class Comparison:
    """The measurement of this `name` in a `case`. The model's grid has `fineness` times the cells along each axis.

    Making it refuses a key, column or unit that does not exist.
    """

    def __init__(self, trials: Trials, case: Case, name: str, fineness: int) -> None:
        comm, table, self.name, self.key = trials.comm, case.measurements[name], name, f"measurements.{name}"
        self.table, self.is_trace = table, table.x.key == "time"
        with about(f"{self.key}.set") if table.set else about(self.key):
            self.settings = flat_settings(case, table.set)
            case = plain_case(comm, case, self.settings, fineness)
        with about(f"{self.key}.x.key"):
            along = None if self.is_trace else _varied_key(trials, case, table.x.key)
        like, values = along.si_unit if along else "s", Values(case.definitions)
        self.curve = curve = on_root(comm, lambda: read_curve(self.key, table, like, values))
        if self.is_trace:
            if curve.x.max() <= 0:
                raise InputError(f"{self.key}.x: no time is above 0, where the run starts")
            case = with_overrides(case, {"time.end": float(curve.x.max())})
        else:
            self.settings |= {table.x.key: along.written(curve.x[-1])} if along else {}
        kind = Trace if self.is_trace else Equilibria
        self.experiment = experiment = kind(comm, case, trials.keys, list(self.settings), along, trials.pause)
        with about(self.key):
            columns = experiment.available_columns(trials.first_values(), curve.x.tolist())
        self._formula = ResultFormula(f"{self.key}.y.model", table.y.model, case.definitions, columns)
        experiment.wanted = sorted(self._formula.columns)
        #: The positions of the free keys that can change this model.
        self.keys = [
            k for k in experiment.free if k in experiment.used or trials.keys[k].path[-1] in self._formula.names
        ]
        if along and along.definition and along.definition not in experiment.names | self._formula.names:
            raise InputError(f"{self.key}.x.key: no formula uses {along.name}")

    def spread_rows(self, count: int) -> np.ndarray:
        """About `count` rows, spread evenly over the file. A run gives all of its rows at the same cost."""
        size = len(self.curve.x)
        is_whole = self.is_trace or size < 1.5 * count
        return np.arange(size) if is_whole else np.linspace(0, size - 1, count).round().astype(int)

    def model(self, values: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, Outcome]:
        """The model at these rows, and what `slopes` needs."""
        outcome = self.experiment.solve(values, self.curve.x[rows].tolist())
        return self._evaluated(values, rows, outcome.columns), outcome

    def slopes(self, values: np.ndarray, rows: np.ndarray, outcome: Outcome) -> np.ndarray:
        """The model's derivatives, as [row, key]."""
        slopes, model = np.zeros((len(rows), len(values))), self._evaluated(values, rows, outcome.columns)
        for k in self.keys:
            nudged, columns = self.experiment.nudge(values, k, self.curve.x[rows].tolist(), outcome)
            slopes[:, k] = (self._evaluated(nudged, rows, columns) - model) / (nudged[k] - values[k])
        return slopes

    def _evaluated(self, values: np.ndarray, rows: np.ndarray, columns: dict[str, np.ndarray]) -> np.ndarray:
        model = self._formula(columns | self.experiment.definitions(values, self.curve.x[rows])) + np.zeros(len(rows))
        if lines := self.curve.lines[rows][~np.isfinite(model)].tolist():
            raise RunError(f"{self.key}.y.model: it is not a finite number for {listed_lines(lines)}")
        return model


def _varied_key(trials: Trials, case: Case, name: str) -> NumericKey:
    """The key that a measurement varies. The case itself need not give it a single number."""
    try:
        key = numeric_key(described(trials.comm, case), name)
    except InputError as error:
        try:
            key = numeric_key(described(trials.comm, with_overrides(case, {name: 1})), name)
        except InputError:
            raise error from None
    if any(key.path == free.path for free in trials.keys):
        raise InputError(f"{name} is also in fit.free; a key is either varied or found")
    return key


def check_use(keys: Sequence[NumericKey], used: set[int], table: str) -> None:
    """Refuse a free key whose position is not among the `used` ones."""
    for k, key in enumerate(keys):
        if k not in used:
            cause = "no formula uses it" if key.definition else "it is set to another value everywhere"
            raise InputError(f"{table}.free: {key.name} has no effect, since {cause}")

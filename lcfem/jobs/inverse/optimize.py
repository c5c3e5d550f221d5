"""Chooses keys of a case so that a formula of its results is as large or as small as it can be."""

from contextlib import suppress
from typing import Any

import numpy as np
from mpi4py import MPI

from lcfem.case.numeric_keys import free_keys
from lcfem.case.schema import Case
from lcfem.case.values import Values
from lcfem.errors import InputError, RunError
from lcfem.io.checkpoint import Checkpoint
from lcfem.jobs.inverse.design import Evaluation, Objective
from lcfem.jobs.inverse.trials import Trials
from lcfem.jobs.job import Job, PathName, Progress, described
from lcfem.jobs.refinement import perform
from lcfem.jobs.task import Task, as_beginning
from lcfem.parallel import together, warn
from lcfem.result import Result

#: The first step changes the keys by this share of their ranges.
FIRST_STEP = 0.1
#: A descent ends when a step changes the objective by less than this share of its size.
TOLERANCE = 1e-6
#: The most steps of a descent, and the most descents from one start. Each begins where the last one was stuck.
MOST_STEPS, MOST_DESCENTS = 100, 4
#: If the objective does not change at the case's own values, at least so many starts are tried.
STARTS_IF_FLAT = 5
#: Two equilibria for the same keys are the same one if the objectives agree to this share.
SAME = 1e-4
#: A key sits at a bound if it is within this share of its range.
AT_BOUND = 1e-5


def optimize(
    case: Case | PathName,
    folder: PathName,
    *,
    overwrite: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    progress: Progress | None = None,
) -> Result:
    """Find a local optimum of the case's `design`: the values of its free keys at which the objective is best.

    Args:
        case: A case, or the path of its file.
        folder: The output folder. It gets the best case, a row and a snapshot of each state, history.csv and
            history.png.
        overwrite: Whether to replace an earlier result in that folder.
        comm: The ranks that share the work. All of them must make this call.
        progress: Called after each step with None, as the fraction done is not known, and the best objective so far.

    Returns:
        The result. Its summary has the `optimum` by key, and the `objective` there. Its `case` has those values.
    """
    return perform(Task("optimize", as_beginning(search)), case, folder, overwrite, comm, progress)


def search(job: Job, case: Case, checkpoint: Checkpoint | None) -> None:
    """Do an optimisation, or what is left of it after a `checkpoint`."""
    if case.design is None:
        raise InputError("design: it is missing. Give design.free, and design.maximize or design.minimize")
    problem = described(job.comm, case)
    with together(job.comm):
        trials = Trials(job, problem, free_keys(problem, "design", case.design.free))
        starts = Values(case.definitions).count("design.starts", case.design.starts)
    objective = Objective(trials, case, checkpoint.numbers["plan"]["search"]["fineness"] if checkpoint else 1)
    trials.state |= {"history": [], "first_valid": 0, "start": 0, "starts": starts, "is_warm": True, "latest": None}
    trials.open("optimize", next(iter(objective.states.values())).engine, checkpoint)
    state, climber = trials.state, Climber(trials, objective)
    while True:
        climber.try_starts()
        if (best := climber.best()) is None:
            raise RunError(f"no trial of the design could be computed. The last failure was: {trials.failure}")
        values = np.array(best["values"])
        trials.where = "the best design, from the initial state"
        final = trials.attempt(lambda: climber.objective.evaluate(values, None))  # noqa: B023
        if state["is_warm"] and not _agree(final, best["objective"], SAME, climber.size):
            # The trials have followed a state that the cell does not reach from its initial one.
            state |= {"is_warm": False, "start": 0}
        elif final and (finer := _finer(trials, climber, case, values, final)):
            state |= {"fineness": 2 * state["fineness"], "start": state["starts"] - 1, "latest": best["values"]}
            climber = Climber(trials, finer)
        else:
            break
        state["first_valid"] = len(state["history"])
    _report(trials, climber, values)


def _agree(evaluation: Evaluation | None, objective: float, share: float, size: float) -> bool:
    return evaluation is not None and abs(evaluation.numbers[0] - objective) <= share * size


def _finer(trials: Trials, climber: "Climber", case: Case, values: np.ndarray, best: Evaluation) -> Objective | None:
    """The objective on a finer grid, if `mesh.accuracy` asks for one. An inequality counts if it limits the design."""
    if not trials.goal.accuracy:
        return None
    trials.where = "the grid's error"
    if trials.may_refine(next(iter(climber.objective.states.values())).engine):
        finer = trials.attempt(lambda: Objective(trials, case, 2 * trials.state["fineness"]))
        if finer and (found := trials.attempt(lambda: finer.evaluate(values, None))):
            share, margins = 0.75 * trials.goal.accuracy, best.numbers[1:]  # the error is of second order
            holds = abs(found.numbers[1:] - margins) <= np.maximum(share * best.sizes, margins / 2)
            return None if holds.all() and _agree(found, best.numbers[0], share, climber.size) else finer
    warn(trials.comm, "mesh.accuracy is not reached, as a finer grid cannot be afforded")
    return None


class _Stuck(Exception):
    """The optimiser has asked for derivatives where the trial failed."""


class Climber:
    """Runs SciPy's SLSQP on an `objective`, and records each trial in the history."""

    def __init__(self, trials: Trials, objective: Objective) -> None:
        self._trials, self.objective, self._state = trials, objective, trials.state
        self._sign = -1.0 if objective.sense == "maximize" else 1.0
        self.ranges = np.where(np.isfinite(trials.high - trials.low), trials.high - trials.low, 2 * trials.scales)
        #: The latest trial, and the latest one at which derivatives were taken. The next trials start from that.
        self._latest: tuple[bytes, Evaluation | None] = (b"", None)
        self._accepted: tuple[bytes, Evaluation | None, np.ndarray] = (b"", None, np.empty(0))

    def _valid(self, start: int | None = None) -> list[dict[str, Any]]:
        rows = self._state["history"][self._state["first_valid"] :]
        return [row for row in rows if row["objective"] is not None and start in (None, row["start"])]

    def best(self, start: int | None = None) -> dict[str, Any] | None:
        """The best row of the history, or of one start. One that meets the inequalities beats any that does not."""
        return min(self._valid(start), key=lambda row: (row["violation"], self._sign * row["objective"]), default=None)

    @property
    def size(self) -> float:
        """That of the objective: the larger of its first and its best value."""
        return max(abs(row["objective"]) for row in (self._valid()[0], self.best()) if row)

    def try_starts(self) -> None:
        trials, state = self._trials, self._state
        while (start := state["start"]) < state["starts"]:
            values = np.array(state["latest"] or (trials.scattered(start)[-1] if start else trials.first_values()))
            self._accepted, has_converged = (b"", None, np.empty(0)), False
            for descent in range(MOST_DESCENTS):
                has_converged = self._descend(values, FIRST_STEP / 4**descent)
                best = self.best(start)
                if has_converged or best is None:
                    break
                if has_converged := descent > 0 and best["values"] == values.tolist():
                    break
                values = np.array(best["values"])
            state.setdefault("converged", {})[str(start)] = has_converged
            state |= {"start": start + 1, "latest": None}

    def _evaluate(self, values: np.ndarray) -> Evaluation | None:
        if values.tobytes() == self._accepted[0]:
            return self._accepted[1]
        if values.tobytes() != self._latest[0]:
            trials, state, near = self._trials, self._state, self._accepted[1] if self._state["is_warm"] else None
            found = trials.attempt(lambda: self.objective.evaluate(values, near))
            self._latest = (values.tobytes(), found)
            outcome = {"objective": found and float(found.numbers[0]), "violation": found and found.violation}
            state["history"].append({"start": state["start"], "values": values.tolist()} | outcome)
            if best := self.best():
                unmet = ", which does not meet the inequalities yet" * bool(best["violation"])
                trials.where = f"trial {len(state['history'])}: the best objective is {best['objective']:.6g}{unmet}"
        return self._latest[1]

    def _slopes(self, values: np.ndarray) -> np.ndarray:
        if values.tobytes() != self._accepted[0]:
            found = self._evaluate(values)
            if found is None or (slopes := self._trials.attempt(lambda: self.objective.slopes(values, found))) is None:
                raise _Stuck
            self._accepted, self._state["latest"] = (values.tobytes(), found, slopes), values.tolist()
            self._trials.pause(due=True)
        return self._accepted[2]

    def _descend(self, start: np.ndarray, first_step: float) -> bool:
        """Go to a local optimum, and say if that converged. The optimiser sees gradients of length 1 at the start."""
        from scipy.optimize import Bounds, minimize

        trials, sizes = self._trials, first_step * self.ranges
        with suppress(_Stuck):
            lengths = np.linalg.norm(self._slopes(start) * sizes, axis=1)
            first = self._accepted[1]
            assert first is not None
            is_flat = lengths <= 10 * TOLERANCE * first_step * abs(first.numbers)
            if is_flat[0] and not self._state["start"]:
                self._state |= {"starts": max(self._state["starts"], STARTS_IF_FLAT), "is_flat": True}
            factors = 1 / np.where(is_flat, np.where(first.numbers, abs(first.numbers), 1), lengths)
            tolerance = TOLERANCE * min(max(abs(first.numbers[0]) * factors[0], 1), 100)
            factors[0] *= self._sign

            def values_at(point: np.ndarray) -> np.ndarray:
                values, rounding = start + sizes * point, 1e-12 * self.ranges
                values = np.where(values < trials.low + rounding, trials.low, values)
                return np.where(values > trials.high - rounding, trials.high, values)

            def numbers(point: np.ndarray) -> np.ndarray:
                """A failed trial counts as much worse than the last accepted one, so that the step is shortened."""
                found, accepted = self._evaluate(values_at(point)), self._accepted[1]
                assert accepted is not None
                worse = np.eye(len(factors))[0] * (1 + abs(accepted.numbers[0] * factors[0]))
                return found.numbers * factors if found else accepted.numbers * factors + worse

            def slopes(point: np.ndarray) -> np.ndarray:
                return self._slopes(values_at(point)) * sizes * factors[:, None]

            # The optimiser may miss an inequality by its tolerance, so it aims a little inside.
            inside = {"type": "ineq", "fun": lambda at: numbers(at)[1:] - tolerance, "jac": lambda at: slopes(at)[1:]}
            return minimize(
                lambda point: numbers(point)[0],
                np.zeros(len(start)),
                method="SLSQP",
                jac=lambda point: slopes(point)[0],
                bounds=Bounds((trials.low - start) / sizes, (trials.high - start) / sizes),
                constraints=[inside] * (len(factors) > 1),
                options={"ftol": tolerance, "maxiter": MOST_STEPS},
            ).success
        return False


def _report(trials: Trials, climber: Climber, values: np.ndarray) -> None:
    from lcfem.plotting.inverse import history_picture

    objective, state, keys = climber.objective, trials.state, trials.keys
    final, rows = objective.evaluate(values, None), state["history"]  # once more, for its warnings
    table = {"trial": np.arange(1, len(rows) + 1), "start": np.array([row["start"] + 1 for row in rows])}
    table |= {name: np.array([row[name] for row in rows], dtype=float) for name in ("objective", "violation")}
    by_key = np.array([row["values"] for row in rows]).T
    names = [f"definitions.{key.name}" if key.name in table else key.name for key in keys]
    trials.publish(
        "history",
        table | dict(zip(names, by_key, strict=True)),
        lambda: history_picture(table, objective.sense, objective.formula.text, keys, by_key),
    )
    best = climber.best()
    assert best is not None
    if state.get("is_flat") and not best["start"]:
        warn(
            trials.comm,
            "the objective does not change with the free keys at the case's values, and other starts did no better. "
            "If the cell is below its threshold there, start above it",
        )
    elif not state["converged"][str(best["start"])] and not final.violation:
        cause = f" The last failed trial said: {trials.failure}" if trials.failure else ""
        warn(trials.comm, f"the search stopped before it converged, so this may not be an optimum.{cause}")
    ends = filter(None, map(climber.best, range(state["starts"])))
    findings = {
        "closest" if final.violation else "optimum": trials.by_key(values),
        "objective": float(final.numbers[0]),
        "columns": {name: value for name, value in final.known.items() if name not in trials.by_key(values)},
        "at_bound": trials.bounds_reached(values, AT_BOUND * climber.ranges),
        "trials": len(rows),
        "starts": [{"objective": end["objective"], "is_feasible": not end["violation"]} for end in ends],
        "states": list(objective.states),
    }
    trials.conclude(
        values, [(objective.states[name], objective.settings[name]) for name in objective.states], **findings
    )
    if final.violation:
        unmet = [one.text for one in objective.inequalities if any(low > high for low, high in one.sides(final.known))]
        raise RunError(
            f"design.require: no design was found that meets {' and '.join(map(repr, unmet))}. The folder holds the "
            f"closest one, {trials.shown(values)}. Loosen the inequalities or the bounds, or raise design.starts"
        )

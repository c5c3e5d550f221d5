"""Finds keys of a case from measured curves."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from lcfem.case.numeric_keys import free_keys
from lcfem.case.schema import Case
from lcfem.case.values import Values
from lcfem.errors import InputError, RunError
from lcfem.io.checkpoint import Checkpoint
from lcfem.jobs.inverse import doubts, statistics
from lcfem.jobs.inverse.comparison import Comparison, check_use
from lcfem.jobs.inverse.least_squares import LeastSquares, Misfit, Models
from lcfem.jobs.inverse.trials import Trials
from lcfem.jobs.job import Job, PathName, Progress, described
from lcfem.jobs.refinement import perform
from lcfem.jobs.task import Task, as_beginning
from lcfem.parallel import muted, together, warn
from lcfem.result import Result

#: The grid's error is estimated at so many rows of each measurement.
GRID_ROWS = 8
#: A key changes nothing if a change by its scale moves the models by less than this share of the data.
IDLE = 1e-6
#: A key sits at a bound if it is within this share of its scale.
AT_BOUND = 1e-3


def fit(
    case: Case | PathName,
    folder: PathName,
    *,
    overwrite: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    progress: Progress | None = None,
) -> Result:
    """Find the keys in the case's `fit.free` from its `measurements`, by least squares.

    Args:
        case: A case, or the path of its file.
        folder: The output folder. It gets the fitted case, fit.csv and fit.png.
        overwrite: Whether to replace an earlier result in that folder.
        comm: The ranks that share the work. All of them must make this call.
        progress: Called after each step with None, as the fraction done is not known, and the latest values.

    Returns:
        The result. Its summary has `fitted`, `standard_error` and `correlation` by key, each of the `measurements`
        with its `rms_residual`, and the `warnings`. Its `case` has the fitted values.
    """
    return perform(Task("fit", as_beginning(search)), case, folder, overwrite, comm, progress)


def search(job: Job, case: Case, checkpoint: Checkpoint | None) -> None:
    """Do a fit, or what is left of it after a `checkpoint`."""
    if case.fit is None or not case.measurements:
        missing = "fit.free" if case.fit is None else "measurements"
        raise InputError(f"{missing}: it is missing. A fit needs the keys to find, and one or more measurements")
    problem = described(job.comm, case)
    with together(job.comm):
        keys = free_keys(problem, "fit", case.fit.free)
        starts = Values(case.definitions).count("fit.starts", case.fit.starts)
    trials = Trials(job, problem, keys)

    def compared(fineness: int) -> list[Comparison]:
        return [Comparison(trials, case, name, fineness) for name in case.measurements]

    comparisons = compared(checkpoint.numbers["plan"]["search"]["fineness"] if checkpoint else 1)
    _check(trials, comparisons)
    trials.open("fit", comparisons[0].experiment.engine, checkpoint)
    state = trials.state
    while True:
        solver = LeastSquares(trials, comparisons, starts)
        solver.explore()
        values, has_converged = solver.polish()
        trials.where = "the grid's error"
        finer, errors = _grid_errors(trials, solver.models, values, lambda: compared(2 * state["fineness"]))
        allowed = [(trials.goal.accuracy or np.inf) * abs(one.curve.y).max() for one in comparisons]
        if finer and all((error or 0) <= most for error, most in zip(errors, allowed, strict=True)):
            break
        if not finer or not trials.may_refine(comparisons[0].experiment.engine):
            if trials.goal.accuracy:
                warn(job.comm, "mesh.accuracy is not reached, as a finer grid cannot be afforded")
            break
        comparisons, state["fineness"] = finer, 2 * state["fineness"]
    if not has_converged:
        warn(job.comm, "the fit stopped before it converged. Go on with lcfem resume, or free fewer keys")
    _report(trials, solver, values, errors)


def _check(trials: Trials, comparisons: list[Comparison]) -> None:
    check_use(trials.keys, {k for one in comparisons for k in one.keys}, "fit")
    rows, count = sum(len(one.curve.y) for one in comparisons), len(trials.keys)
    if rows < count + any(one.curve.uncertainty is None for one in comparisons):
        raise InputError(f"fit.free: {rows} measured rows are too few to find {count} keys and their errors")
    for message in (message for one in comparisons for message in one.curve.warnings):
        warn(trials.comm, message)


def _grid_errors(
    trials: Trials, models: Models, values: np.ndarray, make_finer: Callable[[], list[Comparison]]
) -> tuple[list[Comparison], list[float | None]]:
    """The comparisons on a grid with twice the cells, if there can be one, and each model's RMS error."""
    rejected, found = trials.state["rejected"], models.at(values)
    finer = trials.attempt(make_finer)
    rows = [one.spread_rows(GRID_ROWS) for one in models.comparisons]
    better = finer and Models(trials, finer, rows).at(values)
    trials.state["rejected"] = rejected
    if not (finer and better and found):
        return [], [None] * len(rows)
    differences = [model[own] - other for model, own, other in zip(found, rows, better, strict=True)]
    return finer, [4 / 3 * float(np.sqrt(np.mean(one**2))) for one in differences]  # as the error is of second order


def _report(trials: Trials, solver: LeastSquares, values: np.ndarray, grid_errors: list[float | None]) -> None:
    from lcfem.plotting.inverse import FittedCurve, fit_picture

    comparisons, keys = solver.models.comparisons, trials.keys
    misfit = Misfit(solver.models, solver.sigmas)
    with muted():
        jacobian, models = misfit.jacobian(values), solver.models.at(values)
    if jacobian is None or models is None:
        raise RunError(f"the fit failed at {trials.shown(values)}: {trials.failure}")
    for one in comparisons:  # once more, for the last state and for the warnings that the trials have dropped
        one.model(values, one.spread_rows(GRID_ROWS))
    is_idle = np.linalg.norm(jacobian, axis=0) * trials.scales < IDLE * np.linalg.norm(misfit.data)
    at_bound = trials.bounds_reached(values, AT_BOUND * trials.scales)
    found = statistics.uncertainty(jacobian, ~is_idle & [key.name not in at_bound for key in keys])
    messages = list(doubts.of_keys(keys, values, found, is_idle, at_bound))

    curves, measurements = [], {}
    for one, model, sigma, grid_error in zip(comparisons, models, solver.sigmas, grid_errors, strict=True):
        residuals = one.curve.y - model
        least = 1.0 if one.curve.uncertainty is not None else doubts.EXACT * abs(one.curve.y).max() / sigma[0]
        is_outlier = statistics.outliers(residuals / sigma, least)
        messages += doubts.of_curve(one, residuals, sigma, is_outlier, grid_error)
        curves.append(FittedCurve(one.name, one.table, one.curve, model, sigma, is_outlier))
        measurements[one.name] = {
            "rows": len(model),
            "rms_residual": float(np.sqrt(np.mean(residuals**2))),
            "uncertainty": float(np.median(sigma)),
            "grid_error": grid_error,
            "outliers": one.curve.lines[is_outlier].tolist(),
            "unit": one.curve.y_unit._asdict(),
        }
    for message in messages:
        warn(trials.comm, message)
    tables = [curve.columns() for curve in curves]
    table = {name: np.concatenate([one[name] for one in tables]) for name in tables[0]}
    trials.publish("fit", table, lambda: fit_picture(curves))
    trials.conclude(
        values,
        [(comparisons[0].experiment, comparisons[0].settings)],
        fitted=trials.by_key(values),
        standard_error=trials.by_key(found.errors),
        correlation={key.name: trials.by_key(row) for key, row in zip(keys, found.correlation, strict=True)},
        rms_residual={name: entry["rms_residual"] for name, entry in measurements.items()},
        measurements=measurements,
        at_bound=at_bound,
    )

"""What a fit doubts, in plain words."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np

from lcfem.case.numeric_keys import NumericKey
from lcfem.case.tables.measurements import listed_lines
from lcfem.jobs.inverse.comparison import Comparison
from lcfem.jobs.inverse.statistics import Uncertainty, exceeds_noise, looks_random

#: Two keys are hard to tell apart if their correlation is above this.
CORRELATED = 0.995
#: A key is not determined if its standard error is above this share of its value or scale.
UNCERTAIN = 0.5
#: Residuals below this share of the data's size are the solver's own error, and show nothing about the model.
EXACT = 1e-5
#: The grid's error rivals the noise from this share of it on.
RIVALS = 0.5


def of_keys(
    keys: Sequence[NumericKey], values: np.ndarray, found: Uncertainty, is_idle: np.ndarray, at_bound: dict[str, str]
) -> Iterator[str]:
    """Which keys sit at a bound, and which the data cannot determine or tell apart."""
    for key, value, error, idle in zip(keys, values, found.errors, is_idle, strict=True):
        if side := at_bound.get(key.name):
            yield (
                f"{key.name} sits at its {'lower' if side == 'low' else 'upper'} bound, "
                f"{key.unit.shown(getattr(key, side))}, so it has no standard error, and those of the other keys "
                "assume that value. Widen the bound, or fix the key"
            )
        elif idle:
            yield (
                f"the data cannot determine {key.name}: the model does not change with it, so it has no standard "
                "error. Take it out of fit.free, or add a measurement that depends on it"
            )
        elif error > UNCERTAIN * max(abs(value), key.scale):
            yield (
                f"the data cannot determine {key.name}: it is {key.unit.shown(value, 3)} with a standard error of "
                f"{key.unit.shown_change(error)}. Take it out of fit.free, or add a measurement that depends on it"
            )
    if found.confounded:
        yield (
            f"the data cannot tell {_listed([keys[k].name for k in found.confounded])} apart: a change of one can be "
            "cancelled by the others, so they have no standard errors. Fix one of them, or add another measurement"
        )
    for one, other in combinations(range(len(keys)), 2):
        if abs(correlation := found.correlation[one, other]) > CORRELATED:
            yield (
                f"the data can hardly tell {keys[one].name} and {keys[other].name} apart: their correlation is "
                f"{correlation:.4f}. Fixing one would make the other much more certain"
            )


def of_curve(
    one: Comparison, residuals: np.ndarray, sigma: np.ndarray, is_outlier: np.ndarray, grid_error: float | None
) -> Iterator[str]:
    """Which rows are outliers, whether the model fits the others, and whether the grid is fine enough."""
    curve, shown = one.curve, one.curve.y_unit.shown_change
    if lines := curve.lines[is_outlier].tolist():
        yield (
            f"{one.key}: {listed_lines(lines)} of {Path(one.table.file).name} "
            f"{'are outliers' if lines[1:] else 'is an outlier'}, up to {shown(abs(residuals[is_outlier]).max())} from "
            f"the model. Outliers stay in the fit until they are listed in {one.key}.skip"
        )
    rms = float(np.sqrt(np.mean(residuals[~is_outlier] ** 2)))
    scaled, is_given = (residuals / sigma)[~is_outlier], curve.uncertainty is not None
    size = float(np.sqrt(np.mean(scaled**2)))
    advice = "The standard errors are then too small. Check the fixed keys and the units, or free more keys"
    if is_given and exceeds_noise(scaled):
        yield (
            f"{one.key}: the model does not fit within the given uncertainty: the residuals are {size:.2g} times as "
            f"large, at {shown(rms)} RMS. {advice}"
        )
    elif rms > EXACT * abs(curve.y).max() and (size > 0.5 or not is_given) and not looks_random(scaled):
        yield (
            f"{one.key}: the model does not fit within the noise: the residuals, of {shown(rms)} RMS, are systematic, "
            f"since neighbouring rows deviate alike. {advice}"
        )
    noise = float(np.median(sigma))
    if grid_error is not None and grid_error > max(RIVALS * noise, EXACT * abs(curve.y).max()):
        yield (
            f"{one.key}: the grid's error, about {shown(grid_error)}, rivals the noise of {shown(noise)}, and the "
            "standard errors do not include it. Use more cells"
        )


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))

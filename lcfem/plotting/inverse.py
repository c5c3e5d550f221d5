"""Pictures of a fit and of an optimisation."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lcfem.case.inverse import Measurement
from lcfem.case.numeric_keys import NumericKey, Unit
from lcfem.case.tables.measurements import Curve
from lcfem.plotting.axes import legend_beside

#: A fit's picture has at most so many measurements side by side.
_ACROSS = 3


class FittedCurve(NamedTuple):
    """A measurement, with the model, the standard deviation and the verdict of each row."""

    name: str
    table: Measurement
    curve: Curve
    model: np.ndarray
    sigma: np.ndarray
    is_outlier: np.ndarray

    def columns(self) -> dict[str, np.ndarray]:
        """Those of fit.csv, in SI and degrees."""
        curve = self.curve
        return {
            "measurement": np.full(len(curve.x), self.name),
            "line": curve.lines,
            "x": curve.x,
            "data": curve.y,
            "model": self.model,
            "residual": curve.y - self.model,
            "uncertainty": self.sigma,
            "outlier": self.is_outlier.astype(int),
        }


def _label(quantity: str, unit: Unit) -> str:
    return f"{quantity} ({unit.name})" if unit.name else quantity


def fit_picture(curves: Sequence[FittedCurve]) -> Figure:
    """Each measurement with its model, above its residuals. The units are those of the files."""
    across, down = min(len(curves), _ACROSS), -(-len(curves) // _ACROSS)
    figure = Figure((6.4 * across, 4.8 * down), layout="constrained")
    panels = figure.subfigures(down, across, squeeze=False).ravel()
    for panel, (name, table, curve, model, sigma, is_outlier) in zip(panels, curves, strict=False):
        above, below = panel.subplots(2, sharex=True, height_ratios=(2.5, 1))
        x, unit = curve.x_unit.number(curve.x), curve.y_unit
        residuals = (curve.y - model) / unit.size
        above.plot(x, unit.number(curve.y), "o", markersize=3.5, label="data")
        above.plot(x, unit.number(model), label="model")
        below.fill_between(x, -sigma / unit.size, sigma / unit.size, color="0.9", label="± 1 σ of the noise")
        below.axhline(0, color="C1")
        below.plot(x, residuals, "o", markersize=3.5)
        if is_outlier.any():
            for axes, y in ((above, unit.number(curve.y)), (below, residuals)):
                axes.plot(
                    x[is_outlier], y[is_outlier], "o", color="C3", fillstyle="none", markersize=9, label="outlier"
                )
        if x.min() > 0 and x.max() > 1000 * x.min():
            above.set_xscale("log")
        above.set(title=name, ylabel=_label(table.y.model, unit))
        below.set(xlabel=_label(table.x.key, curve.x_unit), ylabel=_label("residual", unit))
        legend_beside(above)
        legend_beside(below)
    return figure


def history_picture(
    history: Mapping[str, np.ndarray], sense: str, formula: str, keys: Sequence[NumericKey], values: np.ndarray
) -> Figure:
    """The objective in each trial, above the `values` of the keys as [key, trial]. Keys of one unit share a panel."""
    units = list(dict.fromkeys(key.unit for key in keys))
    figure = Figure((7.6, 3.2 + 1.8 * len(units)), layout="constrained")
    top, *rows = figure.subplots(1 + len(units), sharex=True, height_ratios=[1.6] + [1] * len(units))
    trial, objective, is_met = history["trial"], history["objective"], history["violation"] == 0
    running = np.fmax if sense == "maximize" else np.fmin
    top.step(trial, running.accumulate(np.where(is_met, objective, np.nan)), where="post", color="C1", label="best")
    top.plot(trial[is_met], objective[is_met], "o", markersize=3.5, label="trial")
    if (history["violation"] > 0).any():
        top.plot(trial[~is_met], objective[~is_met], "x", color="C3", label="inequality not met")
    top.set(title=f"{sense} {formula}", ylabel="objective")
    legend_beside(top)
    for axes, unit in zip(rows, units, strict=True):
        for key, own in zip(keys, values, strict=True):
            if key.unit == unit:
                axes.plot(trial, unit.number(own), ".-", label=key.name)
        axes.set_ylabel(_label("value", unit))
        legend_beside(axes)
    rows[-1].set_xlabel("trial")
    rows[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure

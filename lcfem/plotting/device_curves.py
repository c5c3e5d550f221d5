"""What a device is for, against the keys of a sweep: its capacitance, retardation and optical power."""

import re

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lcfem.io.stored import StoredResult
from lcfem.plotting.axes import FLAT, NOISE
from lcfem.plotting.curves import Panel, draw_panels, ending_in, measured_columns, row_errors
from lcfem.plotting.labels import Labels, Unit

#: An axis of a map names at most so many of its values.
MOST_TICKS = 7
#: The best value of these is the lowest. That of any other quantity is the one of the largest magnitude.
_BEST_IS_LOWEST = ("rms wavefront error",)


def _capacitances(result: StoredResult) -> list[Panel]:
    rows, errors, panels = measured_columns(result), row_errors(result), []
    electrodes = ending_in(rows, "_charge")
    if len(electrodes) == 2 and all(f"{name}_capacitance" in rows for name in electrodes):
        first, second = (rows[f"{name}_capacitance"] for name in electrodes)
        if np.allclose(first, second, rtol=1e-4, atol=0):  # then the driven electrode stands for both
            del electrodes[min(electrodes, key=lambda name: abs(rows.get(f"{name}_voltage", np.ones(1))).max())]
    for kind in ("capacitance", "signal_capacitance"):
        curves = {name: rows[f"{name}_{kind}"] for name in electrodes if f"{name}_{kind}" in rows}
        unit = Labels(result).unit("F" + Labels(result).per, list(curves.values()))
        panels.append(Panel(kind.replace("_", " "), unit, curves, ending_in(errors, f"_{kind}")))
    return panels


def _single(result: StoredResult, column: str, title: str, base: str) -> Panel:
    """The panel of one column, which has no curve if the result lacks that column."""
    rows, errors = measured_columns(result), row_errors(result)
    curves = {title: rows[column]} if column in rows else {}
    unit = Labels(result).unit(base, np.append(list(curves.values()), 1e-9)) if base == "m" else Unit(1, base)
    return Panel(title, unit, curves, {title: errors[column]} if column in errors else {})


def _retardation(result: StoredResult) -> list[Panel]:
    return [_single(result, "retardation", "retardation", "m"), _single(result, "phase", "phase", "rad")]


def _lens(result: StoredResult) -> list[Panel]:
    if (focal_length := measured_columns(result).get("focal_length")) is None:
        return []
    title, error = "optical power 1/f", row_errors(result).get("focal_length")
    with np.errstate(invalid="ignore"):  # an infinite focal length may have an infinite error
        errors = {} if error is None else {title: error / focal_length**2}
    unit = Unit(1, "dioptres" if result.summary["in_si"] else "dimensionless")
    power = Panel(title, unit, {title: 1 / focal_length}, errors)
    return [power, _single(result, "wavefront_error", "rms wavefront error", "m")]


def capacitance(result: StoredResult) -> Figure | None:
    """That of each electrode: per area in 1D, per length in 2D, and of the whole cell if it is round or 3D."""
    return draw_panels(result, _capacitances(result))


def retardation(result: StoredResult) -> Figure | None:
    """The retardation, and the phase of the light behind the analyzer if the case asks for it."""
    return draw_panels(result, _retardation(result))


def optical_power(result: StoredResult) -> Figure | None:
    """The inverse of the focal length, and the wavefront error."""
    return draw_panels(result, _lens(result))


def sweep_map(result: StoredResult) -> Figure | None:
    """For a sweep of two keys, a map of each quantity that changes, with its best point marked."""
    if len(Labels(result).varied()) != 2:
        return None
    shares = [name for name in measured_columns(result) if re.fullmatch(r"transmission|order_(minus_)?\d+", name)]
    panels = [_single(result, name, name.replace("_minus_", " −").replace("_", " "), "") for name in shares]
    panels += _lens(result) + _retardation(result)
    panels += [panel for panel in _capacitances(result) if len(panel.curves) == 1]
    if not any(panel.curves for panel in panels):
        tilts = Panel("tilt", Unit(1, "degrees"), ending_in(measured_columns(result), "_tilt"))
        panels = [*_capacitances(result), tilts]
    maps = [
        (title if name == title else f"{name} {title}", unit, values / unit.size)
        for title, unit, curves, _ in panels
        for name, values in curves.items()
        if _changes(values / unit.size)
    ]
    if not maps:
        return None
    columns = min(len(maps), 2 if len(maps) <= 4 else 3)
    rows = -(-len(maps) // columns)
    figure = Figure((5.4 * columns, 4 * rows), layout="constrained")
    for place, (title, unit, values) in enumerate(maps, 1):
        _draw_map(figure.add_subplot(rows, columns, place), result, title, unit, values)
    return figure


def _changes(values: np.ndarray) -> bool:
    known = values[np.isfinite(values)]
    return bool(len(known) and np.ptp(known) > max(NOISE, FLAT * abs(known).max()))


def _draw_map(axes: Axes, result: StoredResult, title: str, unit: Unit, values: np.ndarray) -> None:
    """Each point of the sweep is one tile. Of a point that is passed twice, the first pass is shown."""
    labels, places = Labels(result), []
    for axis, (key, base) in zip((axes.xaxis, axes.yaxis), labels.varied().items(), strict=True):
        levels, place = np.unique(result.sweep[key], return_inverse=True)
        along = labels.unit(base, levels) if levels.dtype == float else Unit(1, "")
        texts = [f"{along.number(level):.4g}" if levels.dtype == float else str(level) for level in levels]
        stride = -(-len(levels) // MOST_TICKS) if levels.dtype == float else 1
        axis.set_ticks(range(0, len(levels), stride), texts[::stride])
        axis.set_label_text(along.label(key))
        places.append(place)
    (x, y), shown = np.unique(places, axis=1, return_index=True)
    tiles = np.full((y.max() + 1, x.max() + 1), np.nan)
    tiles[y, x] = values[shown]
    image = axes.imshow(tiles, origin="lower", aspect="auto", interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, label=unit.label(title)).formatter.set_useOffset(False)  # type: ignore[attr-defined]
    is_lowest = title in _BEST_IS_LOWEST
    best = np.nanargmin(values[shown]) if is_lowest else np.nanargmax(abs(values[shown]))
    axes.plot(x[best], y[best], "*", color="red", markeredgecolor="white", markersize=15)
    found = f"{'lowest' if is_lowest else 'largest'} {title}: {values[shown[best]]:.4g} {unit.name}".strip()
    axes.set_title(f"★ {found}\nat {labels.settings(list(labels.varied()), shown[best])}", fontsize="medium")

"""Pictures of the columns of a result."""

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lcfem.io.columns import read_table
from lcfem.io.names import ERRORS, LEVELS
from lcfem.io.stored import StoredResult
from lcfem.plotting.labels import Labels, Unit


class Panel(NamedTuple):
    """Curves that share an axis."""

    title: str
    unit: Unit
    curves: Mapping[str, np.ndarray]
    #: The grid's error of those curves that have an estimate, by row.
    errors: Mapping[str, np.ndarray] = {}


_MINOR = ("voltage", "frequency", "energy defect")
#: A family of more curves than this is coloured along a scale, and its legend names only so many.
_MOST_NAMED = 10
#: A voltage has jumped in a step if it changes this many times faster than in the steps on both sides.
_JUMP = 4


def draw_panels(result: StoredResult, panels: list[Panel]) -> Figure | None:
    """Those that have curves, above one another, against the time or the first swept key."""
    if not (panels := [panel for panel in panels if panel.curves]):
        return None
    labels, family = Labels(result), _family(result)
    if sweep := result.summary["command"] == "sweep":
        name, base = next(iter(labels.varied().items()))
        across = result.sweep[name]
    else:
        name, across, base = "time", result.diagnostics["time"], "s"
    along = labels.unit(base, across) if across.dtype == float else Unit(1.0, "")
    across = across / along.size if across.dtype == float else across
    if family:  # colour tells its members apart, so each quantity needs a panel of its own
        panels = [
            Panel(title if curve == title else f"{curve} {title}", unit, {curve: values}, errors)
            for title, unit, curves, errors in panels
            for curve, values in curves.items()
        ]
    heights = [1 if panel.title in _MINOR else 2.2 for panel in panels]
    figure = Figure((6.4, 0.9 + 1.15 * sum(heights)), layout="constrained")
    rows = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, (title, unit, curves, errors) in zip(rows, panels, strict=True):
        if family:
            (values,) = curves.values()
            lines = _draw_family(axes, across, values / unit.size, family, with_legend=axes is rows[0])
        else:
            lines = [_draw(axes, across, values / unit.size, title, sweep) for values in curves.values()]
            if list(curves) != [title]:
                axes.legend(lines, list(curves), fontsize="small")
        drawn = [(name, part) for name in curves for _, part in family or [("", slice(None))]]
        for line, (curve, part) in zip(lines, drawn, strict=True):
            if curve in errors:
                values, error = curves[curve][part] / unit.size, errors[curve][part] / unit.size
                _draw_error(axes, line, across[part], values, error, sweep)
        axes.set_ylabel(unit.label(title).replace(" (", "\n(") if title in _MINOR else unit.label(title))
        axes.grid(alpha=0.3)
    rows[-1].set_xlabel(along.label(name))
    if (
        sweep
        and across.dtype == float
        and across.max() > 50 * across.min() > 0
        and 4 * np.median(across) < across.max()
    ):
        rows[-1].set_xscale("log")
        rows[-1].xaxis.set_major_formatter("{x:g}")
        rows[-1].xaxis.set_minor_formatter("")
    return figure


def _family(result: StoredResult) -> list[tuple[str, slice]]:
    """For a sweep of several keys, the label and the rows of each pass through the first. Otherwise it is empty."""
    labels = Labels(result)
    if result.summary["command"] != "sweep" or not (held := list(labels.varied())[1:]):
        return []
    changes = np.any([result.sweep[key][1:] != result.sweep[key][:-1] for key in held], axis=0)
    edges = [0, *(np.flatnonzero(changes) + 1).tolist(), len(changes) + 1]
    return [(labels.settings(held, start), slice(start, stop)) for start, stop in pairwise(edges)]


def _draw_family(
    axes: Axes, across: np.ndarray, values: np.ndarray, family: list[tuple[str, slice]], with_legend: bool
) -> list[Line2D]:
    if len(family) > _MOST_NAMED:
        axes.set_prop_cycle(color=colormaps["viridis"](np.linspace(0, 0.9, len(family))))
    lines = [_draw_sweep(axes, across[rows], values[rows]) for _, rows in family]
    if with_legend:
        named = np.linspace(0, len(family) - 1, min(len(family), _MOST_NAMED)).round().astype(int)
        axes.legend([lines[k] for k in named], [family[k][0] for k in named], fontsize="small")
    return lines


def _draw_error(
    axes: Axes, line: Line2D, across: np.ndarray, values: np.ndarray, error: np.ndarray, bars: bool
) -> None:
    """The grid's error of a `line`: as bars, or as a band."""
    if bars:
        axes.errorbar(across, values, error, fmt="none", ecolor=line.get_color(), elinewidth=0.8, capsize=2)
    else:
        axes.fill_between(across, values - error, values + error, color=line.get_color(), alpha=0.25, linewidth=0)


def _draw(axes: Axes, across: np.ndarray, values: np.ndarray, title: str, sweep: bool) -> Line2D:
    """One curve."""
    if sweep:
        return _draw_sweep(axes, across, values)
    return axes.plot(*(_with_upright_jumps(across, values) if title in ("voltage", "frequency") else (across, values)))[
        0
    ]


def _with_upright_jumps(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A voltage holds until the row at which it has jumped. One that sags or swings runs straight from row to row."""
    rates = np.pad(abs(np.diff(values) / np.diff(times)), 1)
    jumped = np.flatnonzero(rates[1:-1] > _JUMP * np.maximum(rates[:-2], rates[2:])) + 1
    return np.insert(times, jumped, times[jumped]), np.insert(values, jumped, values[jumped - 1])


def _draw_sweep(axes: Axes, across: np.ndarray, values: np.ndarray) -> Line2D:
    """One curve of a sweep, whose way back is dashed."""
    steps = np.sign(np.diff(across)) if across.dtype == float else np.zeros(0)
    back = np.flatnonzero(steps * steps[:1] < 0)
    turn = back[0] if len(back) else len(across)
    (line,) = axes.plot(across[: turn + 1], values[: turn + 1], ".-")
    axes.plot(across[turn:], values[turn:], "o--", color=line.get_color(), fillstyle="none", markersize=5)
    return line


def _ending(columns: Mapping[str, np.ndarray], ending: str) -> dict[str, np.ndarray]:
    return {name.removesuffix(ending): values for name, values in columns.items() if name.endswith(ending)}


def _drive(result: StoredResult) -> list[Panel]:
    """The voltages of a run, and the frequency of its carrier if that changes."""
    shown = result.summary["command"] == "run"
    curves = {
        name: values for name, values in _ending(result.diagnostics, "_voltage").items() if shown and values.any()
    }
    panels = [Panel("voltage", Labels(result).unit("V", list(curves.values())), curves)]
    if shown and np.ptp(frequency := result.diagnostics.get("frequency", 0)):
        panels.append(Panel("frequency", Labels(result).unit("Hz", frequency), {"frequency": np.asarray(frequency)}))
    return panels


def _rows(result: StoredResult) -> dict[str, np.ndarray]:
    """The measured columns. A varied key is none of them, even if it is named like one, as `pre_tilt` is."""
    if result.summary["command"] != "sweep":
        return result.diagnostics
    varied = Labels(result).varied()
    return {name: values for name, values in result.sweep.items() if name not in varied}


def row_errors(result: StoredResult) -> dict[str, np.ndarray]:
    """The grid's error of each column in each row of a run or a sweep; none without `mesh.accuracy`.

    If levels/ has been removed, every row gets the largest error.
    """
    if result.summary["command"] not in ("run", "sweep") or not (largest := result.summary.get("grid_error")):
        return {}
    stored, count = read_table(result.folder / LEVELS / ERRORS), len(result.diagnostics["time"])
    return {
        name: stored[name] if len(stored.get(name, ())) == count else np.full(count, error)
        for name, error in largest.items()
    }


def _free_energy(rows: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The parts of the free energy. If the result has the total, also the electric field's part and that total."""
    parts = _ending(rows, "_energy")
    del parts["kinetic"]
    if (total := parts.pop("free", None)) is None:
        return parts
    return parts | {"electric field": total - sum(parts.values()), "total free": total}


def energy(result: StoredResult) -> Figure | None:
    """The free energy and its parts. For a run, also the paper's reduced energy and damping term, and the defect."""
    rows, labels = _rows(result), Labels(result)
    parts = _free_energy(rows)
    unit = labels.energy(list(parts.values()))
    errors = row_errors(result)
    of_parts = _ending(errors, "_energy")
    of_parts |= {"total free": of_parts["free"]} if "free" in of_parts else {}
    if result.summary["command"] == "sweep":
        return draw_panels(result, [Panel("energy", unit, parts, of_parts)])
    curves = {
        "reduced energy (elastic + kinetic)": rows["elastic_energy"] + rows["kinetic_energy"],
        "damping": rows["dissipated"],
    }
    of_curves = [errors["elastic_energy"] + errors["kinetic_energy"], errors["dissipated"]] if errors else []
    panels = [
        Panel("energy", labels.energy(list(curves.values())), curves, dict(zip(curves, of_curves, strict=False))),
        Panel("free energy", unit, parts if "free_energy" in rows else {}, of_parts),
        Panel("energy defect", labels.energy(rows["energy_defect"]), {"energy defect": rows["energy_defect"]}),
    ]
    return draw_panels(result, panels)


def probes(result: StoredResult) -> Figure | None:
    if not (tilts := _ending(_rows(result), "_tilt")):
        return None
    twists, turns = {}, False
    passes = [rows for _, rows in _family(result)] or [slice(None)]
    for name, values in _ending(_rows(result), "_twist").items():
        defined = np.abs(tilts[name]) < 89.99
        twists[name] = np.full(len(values), np.nan)
        for rows in passes:
            twists[name][rows][defined[rows]] = np.unwrap(values[rows][defined[rows]], period=360)
        turns |= bool(defined.any() and np.ptp(twists[name][defined]) > 0.01)
    twists = twists if turns else {}
    errors, degrees = row_errors(result), Unit(1, "degrees")
    angles = [
        Panel("tilt", degrees, tilts, _ending(errors, "_tilt")),
        Panel("twist", degrees, twists, _ending(errors, "_twist")),
    ]
    return draw_panels(result, [*angles, *_drive(result)])


def transmission(result: StoredResult) -> Figure | None:
    """The shares of the light: that which is transmitted, and any that is reflected or diffracted."""
    if "transmission" not in (rows := _rows(result)):
        return None
    shares = {
        name: rows[name] for name in rows if re.fullmatch(r"transmission|reflectance(_[ps])?|order_(minus_)?\d+", name)
    }
    title = "transmission" if len(shares) == 1 else "share of the light"
    light = Panel(title, Unit(1, ""), shares, row_errors(result))
    phase = Panel("phase", Unit(1, "rad"), {name: rows[name] for name in rows if name == "phase"}, row_errors(result))
    return draw_panels(result, [light, phase, *_drive(result)])

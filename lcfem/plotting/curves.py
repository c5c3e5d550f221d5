"""Pictures of the columns of a result."""

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import TABLEAU_COLORS, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.rcsetup import cycler

from lcfem.io.columns import read_table
from lcfem.io.names import ERRORS, LEVELS
from lcfem.io.stored import StoredResult
from lcfem.plotting.axes import ANGLE_NOISE, NOISE, hide_noise, legend_beside
from lcfem.plotting.labels import Labels, Unit


class Panel(NamedTuple):
    """Curves that share an axis."""

    title: str
    unit: Unit
    curves: Mapping[str, np.ndarray]
    #: The grid's error of those curves that have an estimate, by row.
    errors: Mapping[str, np.ndarray] = {}


_MINOR = ("voltage", "frequency", "balance error")
#: A family of more curves than this is coloured along a scale, and has a colour bar in place of a legend.
_MOST_NAMED = 10
_STYLES = cycler(linestyle=["-", "-.", ":"]) * cycler(color=list(TABLEAU_COLORS))
#: The error of the energy balance is drawn if it exceeds this fraction of the largest energy.
_LEAST_BALANCE_ERROR = 1e-6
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
    across = along.number(across) if across.dtype == float else across
    if family:  # colour tells its members apart, so each quantity needs a panel of its own
        panels = [
            Panel(title if curve == title else f"{curve} {title}", unit, {curve: values}, errors)
            for title, unit, curves, errors in panels
            for curve, values in curves.items()
        ]
    heights = [1 if panel.title in _MINOR else 2.2 for panel in panels]
    figure = Figure((6.4, 0.9 + 1.15 * sum(heights)), layout="constrained")
    rows = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    beside = 0.0
    for axes, (title, unit, curves, errors) in zip(rows, panels, strict=True):
        if family:
            (values,) = curves.values()
            lines = _draw_family(axes, across, values / unit.size, family)
        else:
            axes.set_prop_cycle(_STYLES)
            lines = [_draw(axes, across, values / unit.size, title, sweep) for values in curves.values()]
            if list(curves) != [title]:
                beside = max(beside, legend_beside(axes, lines, list(curves), rows=5 if title in _MINOR else 12))
        drawn = [(name, part) for name in curves for _, part in family or [("", slice(None))]]
        for line, (curve, part) in zip(lines, drawn, strict=True):
            if curve in errors:
                values, error = curves[curve][part] / unit.size, errors[curve][part] / unit.size
                _draw_error(axes, line, across[part], values, error, sweep)
        axes.set_ylabel(unit.label(title).replace(" (", "\n(") if title in _MINOR else unit.label(title))
        axes.grid(alpha=0.3)
        hide_noise(axes, ANGLE_NOISE if unit.name == "degrees" else NOISE)
    if family:
        beside = _name_family(rows, lines, [label for label, _ in family])
    figure.set_figwidth(figure.get_figwidth() + beside)
    returns = any(line.get_linestyle() == "--" and np.size(line.get_xdata()) for line in rows[-1].lines)
    rows[-1].set_xlabel(along.label(name) + "; the way back is dashed" * returns)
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


def _draw_family(axes: Axes, across: np.ndarray, values: np.ndarray, family: list[tuple[str, slice]]) -> list[Line2D]:
    if len(family) > _MOST_NAMED:
        axes.set_prop_cycle(color=colormaps["viridis"](np.linspace(0, 0.9, len(family))))
    return [_draw_sweep(axes, across[rows], values[rows]) for _, rows in family]


def _name_family(rows: np.ndarray, lines: list[Line2D], names: list[str]) -> float:
    """Add a legend or a colour bar beside the `rows` of axes, and return about its width in inches."""
    if len(names) <= _MOST_NAMED:
        return legend_beside(rows[0], lines, names)
    scale = ScalarMappable(Normalize(-0.5, len(names) - 0.5), ListedColormap([line.get_color() for line in lines]))
    named = range(0, len(names), -(-len(names) // _MOST_NAMED))
    rows[0].figure.colorbar(scale, ax=rows).set_ticks(named, labels=[names[k] for k in named], fontsize="small")
    return 0.55 + 0.06 * max(map(len, names))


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
    (line,) = axes.plot(across[: turn + 1], values[: turn + 1], marker=".")
    axes.plot(across[turn:], values[turn:], "o--", color=line.get_color(), fillstyle="none", markersize=5)
    return line


def ending_in(columns: Mapping[str, np.ndarray], ending: str) -> dict[str, np.ndarray]:
    return {name.removesuffix(ending): values for name, values in columns.items() if name.endswith(ending)}


def _drive(result: StoredResult) -> list[Panel]:
    """The voltages of a run, and the frequency of its carrier if that changes."""
    shown = result.summary["command"] == "run"
    curves = {
        name: values for name, values in ending_in(result.diagnostics, "_voltage").items() if shown and values.any()
    }
    panels = [Panel("voltage", Labels(result).unit("V", list(curves.values())), curves)]
    if shown and np.ptp(frequency := result.diagnostics.get("frequency", 0)):
        panels.append(Panel("frequency", Labels(result).unit("Hz", frequency), {"frequency": np.asarray(frequency)}))
    return panels


def measured_columns(result: StoredResult) -> dict[str, np.ndarray]:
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
    parts = ending_in(rows, "_energy")
    del parts["kinetic"]
    if (total := parts.pop("free", None)) is None:
        return parts
    return parts | {"electric field": total - sum(parts.values()), "total free": total}


def energy(result: StoredResult) -> Figure | None:
    """The free energy and its parts. For a run, also the paper's reduced energy and damping term.

    The error of the energy balance has a panel only if it is more than noise.
    """
    rows, labels = measured_columns(result), Labels(result)
    parts = _free_energy(rows)
    unit = labels.energy(list(parts.values()))
    errors = row_errors(result)
    of_parts = ending_in(errors, "_energy")
    of_parts |= {"total free": of_parts["free"]} if "free" in of_parts else {}
    if result.summary["command"] == "sweep":
        return draw_panels(result, [Panel("energy", unit, parts, of_parts)])
    curves = {
        "elastic + kinetic": rows["elastic_energy"] + rows["kinetic_energy"],
        "dissipated" if result.summary["in_si"] else "damping": rows["dissipated"],
    }
    of_curves = [errors["elastic_energy"] + errors["kinetic_energy"], errors["dissipated"]] if errors else []
    panels = [
        Panel("energy", labels.energy(list(curves.values())), curves, dict(zip(curves, of_curves, strict=False))),
        Panel("free energy", unit, parts if "free_energy" in rows else {}, of_parts),
    ]
    error, largest = rows["energy_defect"], np.abs([*curves.values(), *parts.values()]).max()
    if abs(error).max() > _LEAST_BALANCE_ERROR * largest:
        panels.append(Panel("balance error", labels.energy(error), {"balance error": error}))
    figure = draw_panels(result, panels)
    if figure and not result.summary["in_si"]:
        figure.suptitle(f"The error of the energy balance is at most {abs(error).max():.1e}", fontsize="medium")
    return figure


def _through_the_vertical(tilts: np.ndarray, twists: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same directors, with a tilt that passes 90 degrees in place of a twist that jumps by 180 degrees."""
    known = np.isfinite(twists)
    smooth = twists.copy()
    smooth[known] = np.unwrap(twists[known], period=180)
    is_flipped = np.round((smooth - twists) / 180) % 2 == 1
    return np.unwrap(np.where(is_flipped, -tilts, tilts), period=180), smooth


def probes(result: StoredResult) -> Figure | None:
    if not (tilts := ending_in(measured_columns(result), "_tilt")):
        return None
    twists, turns = {}, False
    passes = [rows for _, rows in _family(result)] or [slice(None)]
    for name, values in ending_in(measured_columns(result), "_twist").items():
        defined = np.abs(tilts[name]) < 89.99
        twists[name] = np.full(len(values), np.nan)
        for rows in passes:
            twists[name][rows][defined[rows]] = np.unwrap(values[rows][defined[rows]], period=360)
        if result.summary["command"] == "run" and defined.any():
            tilts[name], twists[name] = _through_the_vertical(tilts[name], twists[name])
        turns |= bool(defined.any() and np.ptp(twists[name][defined]) > 0.01)
    twists = twists if turns else {}
    errors, degrees = row_errors(result), Unit(1, "degrees")
    angles = [
        Panel("tilt", degrees, tilts, ending_in(errors, "_tilt")),
        Panel("twist", degrees, twists, ending_in(errors, "_twist")),
    ]
    return draw_panels(result, [*angles, *_drive(result)])


def transmission(result: StoredResult) -> Figure | None:
    """The shares of the light: that which is transmitted, and any that is reflected or diffracted."""
    if "transmission" not in (rows := measured_columns(result)):
        return None
    shares = {
        name: rows[name] for name in rows if re.fullmatch(r"transmission|reflectance(_[ps])?|order_(minus_)?\d+", name)
    }
    title = "transmission" if len(shares) == 1 else "share of the light"
    light = Panel(title, Unit(1, ""), shares, row_errors(result))
    phase = Panel("phase", Unit(1, "rad"), {name: rows[name] for name in rows if name == "phase"}, row_errors(result))
    return draw_panels(result, [light, phase, *_drive(result)])

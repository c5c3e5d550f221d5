"""Pictures of the optical answers, from the dictionaries that `Result` returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lcfem.plotting.axes import hide_noise, legend_beside
from lcfem.plotting.labels import Labels, Unit

type Columns = Mapping[str, Any]

#: The far field is drawn over this range of shares.
FAR_FIELD_RANGE = 1e-5
_CONTRASTS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10000)


def _show(axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, length: Unit, label: str, **style: Any) -> None:
    """Values [y, x] as a map, or as a curve if they vary along one axis alone."""
    if min(values.shape) > 1:
        shown = axes.pcolormesh(x / length.size, y / length.size, values, shading="nearest", rasterized=True, **style)
        axes.set(xlabel=length.label("x"), ylabel=length.label("y"), box_aspect=np.clip(np.ptp(y) / np.ptp(x), 0.25, 4))
        axes.get_figure().colorbar(shown, ax=axes, label=label, shrink=0.85)  # type: ignore[union-attr]
        return
    name, places = ("y", y) if len(y) > 1 else ("x", x)
    axes.plot(places / length.size, values.ravel(), "o" if values.size == 1 else "-")
    axes.set(xlabel=length.label(name), ylabel=label)
    hide_noise(axes)
    if values.size == 1:
        axes.set(xlabel="the whole cell", xticks=[])
    if "vmax" in style and style.get("vmin") is not None:
        span = style["vmax"] - style["vmin"]
        axes.set_ylim(style["vmin"] - 0.05 * span, style["vmax"] + 0.05 * span)
    axes.grid(alpha=0.3)


def maps(columns: Columns, labels: Labels, title: str) -> Figure:
    """The transmission, retardation and phase, and the state of polarization."""
    x, y = columns["x"].ravel(), columns["y"].ravel()
    figure = Figure((11.5, 6.2 if min(len(x), len(y)) > 1 else 5), layout="constrained")
    length, path = labels.unit("m", np.append(x, y)), labels.unit("m", np.append(columns["retardation"], 1e-9))
    brightest = max(1.0, np.nanmax(columns["s0"]))  # a wave can be focused to more than 1
    signed = {"cmap": "RdBu_r", "vmin": -brightest, "vmax": brightest}
    phase = ("phase (rad)", columns["phase"], dict[str, Any]())
    if min(len(x), len(y)) > 1:  # wrapped, a map has no seams at dark fringes
        phase = ("phase (rad)", columns["phase"] % (2 * np.pi), {"cmap": "twilight", "vmin": 0, "vmax": 2 * np.pi})
    panels: list[tuple[str, np.ndarray, dict[str, Any]]] = [
        ("transmission", columns["transmission"], {"cmap": "gray", "vmin": 0, "vmax": brightest}),
        (path.label("retardation"), columns["retardation"] / path.size, {}),
        phase,
        *((f"Stokes S{'₁₂₃'[k - 1]}", columns[f"s{k}"], signed) for k in (1, 2, 3)),
    ]
    for axes, (label, values, style) in zip(figure.subplots(2, 3).ravel(), panels, strict=True):
        _show(axes, x, y, values, length, label, **style)
    figure.suptitle(title, fontsize="medium")
    return figure


def spectrum(columns: Columns, labels: Labels, title: str) -> Figure:
    figure = Figure((6.4, 3.8), layout="constrained")
    axes, unit = figure.subplots(), labels.unit("m", np.min(columns["wavelength"]) / 2)
    for name in list(columns)[1:]:
        style = "-" if len(columns["wavelength"]) > 12 else "o-"
        axes.plot(
            columns["wavelength"] / unit.size,
            columns[name],
            style,
            label=name.replace("_minus_", " −").replace("_", " "),
        )
    axes.set(xlabel=unit.label("wavelength"), ylabel="share of the light", ylim=(0, None))
    axes.set_title(title, fontsize="small")
    axes.grid(alpha=0.3)
    figure.set_figwidth(figure.get_figwidth() + legend_beside(axes))
    return figure


def orders(columns: Columns, title: str) -> Figure:
    figure = Figure((6.4, 3.6), layout="constrained")
    axes, shares = figure.subplots(), np.nan_to_num(columns["efficiency"])
    reach = max(3, abs(columns["order"][shares >= 1e-3 * shares.max()]).max())
    shown = abs(columns["order"]) <= reach
    bars = axes.bar(columns["order"][shown], shares[shown], 0.7)
    texts = [f"{share:.3f}" if share >= 0.02 * shares.max() or shown.sum() < 10 else "" for share in shares[shown]]
    axes.bar_label(bars, texts, fontsize="small", rotation=0 if shown.sum() < 14 else 90, padding=2)
    axes.set(xlabel="diffraction order", ylabel="efficiency", ylim=(0, 1.18 * shares.max() or 1))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_title(title, fontsize="small")
    return figure


def far_field(columns: Columns, title: str) -> Figure:
    figure, shares = (
        Figure((6.4, 4.8 if min(columns["share"].shape) > 1 else 3.8), layout="constrained"),
        columns["share"],
    )
    axes, most = figure.subplots(), max(shares.max(), 1e-30)
    least, label = FAR_FIELD_RANGE * most, "share of the light"
    if min(shares.shape) > 1:
        shown = axes.pcolormesh(
            columns["sine_x"],
            columns["sine_y"],
            shares.clip(least),
            norm=LogNorm(least, most),
            cmap="inferno",
            rasterized=True,
        )
        figure.colorbar(shown, label=label, format="{x:.0e}", shrink=0.8)
        axes.set(xlabel="direction sine along x", ylabel="direction sine along y", aspect=1)
    else:
        name = "y" if len(columns["sine_y"]) > 1 else "x"
        axes.vlines(columns[f"sine_{name}"], least, shares.ravel().clip(least))
        axes.set(xlabel=f"direction sine along {name}", ylabel=label, yscale="log", ylim=(least, 2 * most))
        axes.yaxis.set_major_formatter("{x:.0e}")
        axes.grid(alpha=0.3)
    axes.set_title(title, fontsize="small")
    return figure


def lens(answers: Columns, wavelength: float, labels: Labels, title: str) -> Figure:
    """The wavefront's error over the pupil, and the focal spot."""
    figure = Figure((9.6, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    length, waves = labels.unit("m", answers["pupil"]), answers["wavefront"] / wavelength
    rows, columns = (np.isfinite(waves).any(axis=axis) for axis in (1, 0))
    reach = max(np.nanmax(abs(waves)), 1e-3)
    pupil = answers["x"][columns], answers["y"][rows], waves[np.ix_(rows, columns)]
    _show(left, *pupil, length, "wavefront error (waves)", cmap="RdBu_r", vmin=-reach, vmax=reach)
    left.set_title(f"{answers['wavefront_error'] / wavelength:.3f} waves rms", fontsize="medium")
    if np.isfinite(focus := answers["focal_length"]):
        spot, far = labels.unit("m", np.append(answers["spot_x"], answers["spot_y"])), labels.unit("m", focus / 2)
        _show(
            right,
            answers["spot_x"],
            answers["spot_y"],
            answers["spot"],
            spot,
            "intensity (1 if perfect)",
            cmap="inferno",
        )
        right.set_title(f"focal spot at f = {focus / far.size:.4g} {far.name}", fontsize="medium")
    else:
        right.set_axis_off()
        right.text(0.5, 0.5, "no focus: the wavefront is not curved", ha="center")
    figure.suptitle(title, fontsize="small")
    return figure


def viewing_angle(columns: Columns, title: str) -> Figure:
    """Polar plots, in which the distance from the centre is the polar angle in air; or curves, for a single cut."""
    names = [
        name for name in ("luminance", "contrast", "colour_shift") if not np.isnan(columns.get(name, np.nan)).all()
    ]
    figure = Figure((max(3.9 * len(names), 5), 4.6), layout="constrained")
    figure.suptitle(title, fontsize="small")
    polar, rows = np.unique(columns["polar"][:, 0], return_index=True)
    azimuth, places = np.unique(columns["azimuth"][0], return_index=True)
    columns = {name: columns[name][np.ix_(rows, places)] for name in names}
    if min(len(polar), len(azimuth)) == 1:
        label, angles = ("azimuth", azimuth) if len(azimuth) > 1 else ("polar angle", polar)
        for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
            axes.plot(angles, columns[name].ravel().clip(max=_CONTRASTS[-1]), ".-")
            axes.set(xlabel=f"{label} (degrees)", ylabel=name.replace("_", " "))
            axes.set_yscale("symlog" if name == "contrast" else "linear")
            axes.yaxis.set_major_formatter("{x:g}")
        return figure
    is_full_circle = len(azimuth) > 2 and 0 < azimuth[0] + 360 - azimuth[-1] <= 1.5 * np.diff(azimuth).max()
    closed = np.append(azimuth, azimuth[0] + 360) if is_full_circle else azimuth
    for k, name in enumerate(names):
        axes = figure.add_subplot(1, len(names), k + 1, projection="polar")
        values = np.column_stack([columns[name], columns[name][:, 0]])[:, : len(closed)]
        if name == "contrast":
            values = np.log10(np.nan_to_num(values, nan=1).clip(0.51, 1.9 * _CONTRASTS[-1]))
        angles, radii, values = _smoothed(closed, polar, np.nan_to_num(values), is_full_circle)
        if name == "contrast":
            levels = np.log10(_CONTRASTS)
            shown = axes.contourf(np.radians(angles), radii, values, levels, cmap="viridis", extend="both")
            bar = figure.colorbar(shown, ax=axes, location="bottom", label="contrast ratio", shrink=0.9)
            bar.set_ticks(levels[::3].tolist(), labels=[str(level) for level in _CONTRASTS[::3]])
        else:
            levels = np.array(MaxNLocator(12).tick_values(0, max(values.max(), 1e-6)))
            label, colours = ("luminance", "cividis") if name == "luminance" else ("colour shift Δu′v′", "magma_r")
            shown = axes.contourf(np.radians(angles), radii, values.clip(0), levels, cmap=colours)
            figure.colorbar(shown, ax=axes, location="bottom", label=label, shrink=0.9, ticks=MaxNLocator(4))
        rings = [ring for ring in (20, 40, 60, 80) if ring < polar.max()]
        axes.set_yticks(rings, [f"{ring}°" for ring in rings], fontsize="x-small")
        for text in axes.get_yticklabels():
            text.set_bbox({"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1})
        axes.set_ylim(0, polar.max())
        axes.tick_params(axis="x", labelsize="small", pad=1)
        axes.grid(color="0.5", alpha=0.5, linewidth=0.5)
    return figure


def _smoothed(azimuth: np.ndarray, polar: np.ndarray, values: np.ndarray, closed: bool) -> tuple[np.ndarray, ...]:
    """On a fine grid, for round contours. The interpolation makes no new extremes."""
    from scipy.interpolate import PchipInterpolator

    angles, radii = np.linspace(azimuth[0], azimuth[-1], 361), np.linspace(polar[0], polar[-1], 81)
    values = PchipInterpolator(polar, values)(radii)
    if closed:
        azimuth = np.concatenate([[azimuth[-2] - 360], azimuth, [azimuth[1] + 360]])
        values = np.column_stack([values[:, -2], values, values[:, 1]])
    return angles, radii, PchipInterpolator(azimuth, values, axis=1)(angles)

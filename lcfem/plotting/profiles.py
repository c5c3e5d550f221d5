"""Pictures through a 1D cell."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from lcfem.io.snapshot import Snapshot
from lcfem.io.stored import StoredResult
from lcfem.plotting.axes import ANGLE_NOISE, hide_noise, legend_beside
from lcfem.plotting.labels import Labels

#: The densities of ions are drawn down to the largest one divided by this.
DENSITY_RANGE = 1e6


def _angles(snapshot: Snapshot) -> tuple[np.ndarray, np.ndarray]:
    """Tilt and twist in degrees, continued smoothly along the cell; the tilt may pass 90 degrees."""
    x, y, z = snapshot["director"].T
    twist = np.unwrap(np.arctan2(y, x), period=np.pi)
    tilt = np.unwrap(np.arctan2(z, x * np.cos(twist) + y * np.sin(twist)))
    liquid = snapshot["region"] == 0
    if np.ptp(twist[liquid]) > 0 and (turns := np.round((twist - np.arctan2(y, x))[liquid][0] / np.pi)):
        twist, tilt = twist - turns * np.pi, np.pi - tilt if turns % 2 else tilt
    has_twist = liquid & (np.hypot(x, y) > 1e-6)  # a director along z has none
    return np.where(liquid, np.degrees(tilt), np.nan), np.where(has_twist, np.degrees(twist), np.nan)


def profiles(result: StoredResult, indices: Sequence[int], highlight: int | None = None) -> Figure:
    """With `highlight`, that snapshot is drawn over the others in grey."""
    figure, labels = Figure((9.6, 3.4), layout="constrained"), Labels(result)
    snapshots = {index: result.snapshot(index) for index in (*indices, *([] if highlight is None else [highlight]))}
    (axis,) = snapshots[indices[0]].axes
    length = labels.unit("m", snapshots[indices[0]].bounds)
    volts = labels.unit("V", [np.abs(snapshot["potential"]).max() for snapshot in snapshots.values()])
    panels = figure.subplots(1, 3)
    for shade, (index, snapshot) in zip(np.linspace(0, 0.9, len(snapshots)), snapshots.items(), strict=True):
        colour = colormaps["viridis"](shade) if highlight is None else "C0" if index == highlight else "0.88"
        style = {"color": colour, "zorder": 2 + (index == highlight)}
        for axes, values in zip(panels, _angles(snapshot), strict=False):
            axes.plot(snapshot.centres[:, axis] / length.size, values, **style)
        panels[2].plot(
            snapshot.points[:, axis] / length.size,
            snapshot["potential"] / volts.size,
            label=labels.caption(index),
            **style,
        )
    for axes, title in zip(panels, ("tilt (degrees)", "twist (degrees)", volts.label("potential")), strict=True):
        axes.set(xlabel=length.label(labels.axis(axis)), ylabel=title)
        hide_noise(axes, ANGLE_NOISE)
        axes.grid(alpha=0.3)
    if not any(np.isfinite(line.get_ydata()).any() for line in panels[1].lines):
        panels[1].set(xlim=panels[0].get_xlim(), yticks=[])
        panels[1].text(0.5, 0.5, "no twist: the\ndirector is along z", ha="center", transform=panels[1].transAxes)
    if highlight is None:
        figure.legend(loc="outside right center", fontsize="small")
    else:
        figure.suptitle(labels.caption(highlight))
    return figure


def ions(result: StoredResult, indices: Sequence[int]) -> Figure | None:
    """The density of each kind of ion across the liquid crystal, at these snapshots."""
    snapshots, labels = [result.snapshot(index) for index in indices], Labels(result)
    if not (names := [name for name in snapshots[0].point_data if name.endswith("_density")]):
        return None
    figure = Figure((3.2 * len(names) + 1.6, 3.4), layout="constrained")
    (axis,), length = snapshots[0].axes, labels.unit("m", snapshots[0].bounds)
    for axes, name in zip(figure.subplots(1, len(names), sharey=True, squeeze=False)[0], names, strict=True):
        for shade, index, snapshot in zip(np.linspace(0, 0.9, len(indices)), indices, snapshots, strict=True):
            places, densities = snapshot.points[:, axis] / length.size, np.ma.masked_less_equal(snapshot[name], 0)
            axes.semilogy(places, densities, color=colormaps["viridis"](shade), label=labels.caption(index))
        axes.set(xlabel=length.label(labels.axis(axis)), ylabel=labels.unit("1/m^3", 0).label(name.replace("_", " ")))
        axes.yaxis.set_major_formatter("{x:.0e}")
        axes.yaxis.set_minor_formatter("")
        axes.grid(alpha=0.3)
    densest = max(np.nanmax(snapshot[name]) for snapshot in snapshots for name in names) or 1
    axes.set_ylim(densest / DENSITY_RANGE, 3 * densest)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", fontsize="small")
    return figure


def mode(result: StoredResult) -> Figure:
    figure, snapshot = Figure((6.8, 3.6), layout="constrained"), result.snapshot()
    axes, length = figure.subplots(), Labels(result).unit("m", snapshot.bounds)
    names = [f"{axis} component" for axis in "xyz"]
    axes.plot(snapshot.centres[:, snapshot.axes[0]] / length.size, snapshot["critical_mode"], label=names)
    axes.set(xlabel=length.label(Labels(result).axis(snapshot.axes[0])), ylabel="critical mode (largest length 1)")
    legend_beside(axes)
    axes.grid(alpha=0.3)
    return figure

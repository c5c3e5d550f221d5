"""Pictures of the flow."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from lcfem.io.snapshot import Snapshot, liquid_bounds
from lcfem.io.stored import StoredResult
from lcfem.measures.resampling import sample
from lcfem.plotting.axes import FLAT
from lcfem.plotting.labels import Labels
from lcfem.plotting.sections import MAX_ASPECT

#: About how many points of colour, and how many arrows, lie along a side of a square section.
PIXELS, ARROWS = 100, 10


def velocity_profiles(result: StoredResult, indices: Sequence[int]) -> Figure:
    """The two components of the velocity across a 1D cell, at these snapshots."""
    figure, labels = Figure((8.0, 3.4), layout="constrained"), Labels(result)
    snapshots = {index: result.snapshot(index) for index in indices}
    (axis,) = snapshots[indices[0]].axes
    length = labels.unit("m", snapshots[indices[0]].bounds)
    speed = labels.unit("m/s", [np.abs(snapshot["velocity"]).max() for snapshot in snapshots.values()])
    for axes, component in zip(figure.subplots(1, 2, sharey=True), sorted({0, 1, 2} - {axis}), strict=True):
        for shade, (index, snapshot) in zip(np.linspace(0, 0.9, len(snapshots)), snapshots.items(), strict=True):
            positions, velocities = snapshot.points[:, axis], snapshot["velocity"][:, component]
            colour = colormaps["viridis"](shade)
            axes.plot(positions / length.size, velocities / speed.size, color=colour, label=labels.caption(index))
        axes.set(xlabel=length.label(labels.axis(axis)), ylabel=speed.label(f"velocity along {'xyz'[component]}"))
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", fontsize="small")
    return figure


def velocity_sections(result: StoredResult, indices: Sequence[int], plane: tuple[int, int]) -> Figure:
    """The speed in a plane through the middle of the liquid crystal, under arrows of the velocity in that plane.

    Each snapshot has its own scale, as a backflow dies down by orders of magnitude.
    """
    labels, bounds = Labels(result), liquid_bounds(result.snapshot(indices[0]))
    length = labels.unit("m", bounds)
    width, height = np.ptp(bounds, axis=0)[list(plane)]
    aspect = min(max(width / height, 1 / MAX_ASPECT), MAX_ASPECT)
    stretch = aspect ** np.array([0.5, -0.5])
    columns = min(len(indices), 2 if aspect > 1.6 else 3)
    rows, inches = math.ceil(len(indices) / columns), 2.8 * min(aspect, 2.5) ** 0.5
    figure = Figure((columns * (inches + 1.5), rows * (max(inches / aspect, 1.2) + 0.9)), layout="constrained")
    noise = FLAT * max(abs(result.snapshot(index)["velocity"]).max() for index in indices)
    for place, index in enumerate(indices, 1):
        axes, snapshot = figure.add_subplot(rows, columns, place), result.snapshot(index)
        u, v, velocity = _section(snapshot, plane, PIXELS * stretch)
        speeds = np.linalg.norm(velocity, axis=2)
        speeds[speeds < noise] = 0
        fastest = float(np.nan_to_num(speeds).max())
        speed = labels.unit("m/s", [fastest])
        colours = axes.pcolormesh(u / length.size, v / length.size, speeds / speed.size, cmap="Blues", rasterized=True)
        colours.set_clim(0, 1.3 * fastest / speed.size or 1)
        figure.colorbar(colours, label=speed.label("speed"))
        if fastest:
            u, v, velocity = _section(snapshot, plane, ARROWS * stretch)
            arrows = np.moveaxis(velocity[..., plane] / fastest, 2, 0)
            u, v, count = u / length.size, v / length.size, len(u)
            axes.quiver(u, v, *arrows, pivot="middle", scale=count, scale_units="width", width=0.08 / count)
        title = labels.caption(index) + labels.cut(plane, bounds, length)
        along, up = (length.label(labels.axis(axis)) for axis in plane)
        axes.set(xlabel=along, ylabel=up, title=title, box_aspect=1 / aspect)
    return figure


def _section(snapshot: Snapshot, plane: tuple[int, int], counts: np.ndarray) -> tuple[np.ndarray, ...]:
    """The two coordinates of about so many even points along each side, and the velocity there as [u, v, 3]."""
    low, high = liquid_bounds(snapshot)
    positions = list((low + high)[:, None] / 2)
    for axis, count in zip(plane, np.round(counts), strict=True):
        positions[axis] = low[axis] + (np.arange(count) + 0.5) / count * (high - low)[axis]
    u, v = np.meshgrid(*(positions[axis] for axis in plane), indexing="ij")
    return u, v, sample(snapshot, positions)["velocity"].reshape(*u.shape, 3)

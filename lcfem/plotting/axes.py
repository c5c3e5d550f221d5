"""What all pictures of curves do to their axes, so that they can be read."""

from collections.abc import Mapping, Sequence
from math import ceil

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

#: A curve is flat if it varies by less than this fraction of its value.
FLAT = 1e-6
#: Changes below these are rounding errors, or within the solver's tolerance: of an angle in degrees, and of any other
#: value in the unit of its axis.
ANGLE_NOISE, NOISE = 1e-3, 1e-9


def hide_noise(axes: Axes, noise: float = NOISE) -> None:
    """Widen the vertical axis if its curves are flat, as it would magnify their rounding errors."""
    low, high = axes.dataLim.intervaly
    if 0 <= high - low <= max(noise, FLAT * abs(high)):
        margin = 0.05 * abs(high) if abs(high) > noise else 1
        axes.set_ylim(high - margin, high + margin)
    axes.ticklabel_format(axis="y", useOffset=False)


def legend_beside(axes: Axes, lines: Sequence[Artist] = (), names: Sequence[str] = (), rows: int = 12) -> float:
    """Put a legend right of the axes, where it hides nothing, and return about its width in inches.

    By default it names the labelled curves. A column has at most so many `rows`.
    """
    if not lines:
        lines, names = axes.get_legend_handles_labels()
    columns = ceil(len(names) / rows)
    axes.legend(lines, names, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns, fontsize="small", frameon=False)
    return columns * (0.55 + 0.06 * max(map(len, names)))


def legend_below(figure: Figure, entries: Mapping[str, Artist]) -> None:
    """Put a legend under all axes, in as few rows as fit. The figure grows by each row after the first."""
    widths = [0.65 + 0.06 * len(name) for name in entries]
    rows = 1
    while rows < len(widths) and sum(sorted(widths)[::-rows]) > 0.85 * figure.get_figwidth():
        rows += 1
    columns = ceil(len(widths) / rows)
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, fontsize="small", frameon=False)
    figure.set_figheight(figure.get_figheight() + 0.2 * (rows - 1))

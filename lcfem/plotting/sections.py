"""Pictures of a 2D cell, or of a plane through the middle of a 3D one's liquid crystal."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from lcfem.io.snapshot import framed_bounds, liquid_bounds
from lcfem.measures.resampling import sample
from lcfem.optics.optical_results import LitResult
from lcfem.plotting.axes import FLAT, legend_below
from lcfem.plotting.electrodes import electrode_lines
from lcfem.plotting.labels import Labels, Unit

#: A cell that is more times wider than tall, or taller than wide, is drawn stretched to this.
MAX_ASPECT = 5
#: A component of the critical mode, whose largest length is 1, is drawn if it exceeds this somewhere.
LEAST_COMPONENT = 0.01
#: The height of the curves above a section, in inches.
STRIP = 0.75
_HATCHES = ("////", "\\\\\\\\", "xxxx", "....")
_RETARDATION = "#1f5fa8"
#: For each table of conductors, their name in the legend and their colour.
_CONDUCTORS = {"electrodes": ("electrode", "#e08a00"), "sheets": ("resistive sheet", "#1a9850")}


class _Plane:
    """A section through one snapshot. It frames the liquid crystal, and what lies close around that."""

    def __init__(self, result: LitResult, index: int, plane: tuple[int, int], length: Unit) -> None:
        self._result, self._index, self._plane, self._length = result, index, list(plane), length
        self._snapshot = snapshot = result.snapshot(index)
        self._middle, self._liquid = liquid_bounds(snapshot).mean(axis=0), liquid_bounds(snapshot)[:, plane].T
        self.limits = framed_bounds(snapshot)[:, plane].T / length.size
        width, height = np.ptp(self.limits, axis=1)
        self.aspect = min(max(width / height, 1 / MAX_ASPECT), MAX_ASPECT)
        self.u, self.v, self.fields = self._sample(
            [np.linspace(1e-6, 1 - 1e-6, n) for n in self._counts(200)], self.limits
        )

    def _counts(self, count: int) -> np.ndarray:
        """How many of about count² evenly drawn points lie along each side of the frame."""
        return np.round(count * self.aspect ** np.array([0.5, -0.5])).astype(int)

    def _sample(self, fractions: list[np.ndarray], box: np.ndarray) -> tuple[np.ndarray, np.ndarray, dict]:
        """The points at these fractions of a box's sides, and the fields there."""
        positions = list(self._middle[:, None])
        for axis, along, (low, high) in zip(self._plane, fractions, box, strict=True):
            positions[axis] = (low + along * (high - low)) * self._length.size
        u, v = np.meshgrid(*(positions[axis] / self._length.size for axis in self._plane), indexing="ij")
        return u, v, {name: values.reshape(*u.shape, -1) for name, values in sample(self._snapshot, positions).items()}

    def _glyph_points(self, count: int, box: np.ndarray) -> tuple[np.ndarray, np.ndarray, dict]:
        counts = np.round(self._counts(count) * np.ptp(box, axis=1) / np.ptp(self.limits, axis=1)).clip(min=1)
        return self._sample([(np.arange(n) + 0.5) / n for n in counts], box)

    def draw_directors(self, axes: Axes, count: int) -> dict[str, Artist]:
        """Rods without heads, as d and −d are the same. Returns the legend's entries.

        A rod shrinks to a dot as it points out of the plane.
        """
        u, v, fields = self._glyph_points(count, self._liquid / self._length.size)
        centres, halves = np.stack([u, v], axis=-1), 0.42 * fields["director"][..., self._plane]
        halves *= np.ptp(self.limits, axis=1) / self._counts(count)
        lines = np.stack([centres - halves, centres + halves], axis=2)[np.isfinite(halves).all(axis=2)]
        axes.add_collection(LineCollection(list(lines), colors="black", linewidths=1.3, capstyle="round"))
        across = fields["director"][..., 3 - sum(self._plane)] ** 2
        axes.scatter(u, v, 7 * across, "black", linewidths=0)
        dot = Line2D([], [], color="black", marker=".", linestyle="none")
        return {"director out of the plane": dot} if (across > 0.7).any() else {}

    def draw_field(self, axes: Axes, count: int) -> None:
        """Arrows stop growing at the field that a tenth of the liquid crystal exceeds, so that edges hide no rest."""
        u, v, fields = self._glyph_points(count, self.limits)
        field = np.nan_to_num(fields["electric_field"][..., self._plane])
        sizes = np.linalg.norm(field, axis=2, keepdims=True)
        wet = sizes[fields["region"] == 0]
        noise = FLAT * abs(self._snapshot["potential"]).max() / np.ptp(self._snapshot.bounds, axis=0).max()
        if len(wet) and (longest := np.quantile(wet, 0.9)) > noise:
            arrows = field / np.maximum(sizes, longest)
            axes.quiver(
                u,
                v,
                arrows[..., 0],
                arrows[..., 1],
                pivot="middle",
                scale=len(u),
                scale_units="width",
                width=0.1 / len(u),
            )
        elif len(wet):
            axes.text(0.5, 0.5, "no field in this plane", transform=axes.transAxes, ha="center", va="center")

    def draw_solids(self, axes: Axes) -> dict[str, Artist]:
        """The dielectrics, the resistive sheets and the electrodes. Returns the legend's entries."""
        legend: dict[str, Artist] = {}
        for number, name in enumerate(self._result._tables(self._index).get("dielectrics", {}), 1):
            if (inside := self.fields["region"][..., 0] == number).any():
                hatch = _HATCHES[(number - 1) % len(_HATCHES)]
                axes.contourf(self.u, self.v, inside, [0.5, 1.5], colors="none", hatches=[hatch]).set_edgecolor("0.5")
                axes.contour(self.u, self.v, inside, [0.5], colors="0.25", linewidths=0.7)
                legend[name] = Patch(facecolor="white", edgecolor="0.5", hatch=hatch)
        return legend | self._draw_conductors(axes, "sheets") | self._draw_conductors(axes, "electrodes")

    def _draw_conductors(self, axes: Axes, table: str) -> dict[str, Artist]:
        """The parts in one `table` of the case. Those beyond the frame are thin lines on it."""
        plane, legend = (self._plane[0], self._plane[1]), dict[str, Artist]()
        lines = electrode_lines(self._result, self._index, self._snapshot, plane, self._middle[3 - sum(plane)], table)
        lines = lines / self._length.size
        shown = lines.clip(*self.limits.T)
        beyond = (abs(shown - lines) > 1e-6 * np.ptp(self.limits, axis=1)).any(axis=2).all(axis=1)
        kind, colour = _CONDUCTORS[table]
        for name, chosen, width in ((kind, ~beyond, 3.0), (f"{kind}, beyond the frame", beyond, 1.2)):
            if chosen.any():
                pieces = LineCollection(list(np.unique(shown[chosen], axis=0)), colors=colour, linewidths=width)
                pieces.set(clip_on=False, zorder=4, capstyle="butt")
                axes.add_collection(pieces, autolim=False)
                legend[name] = Line2D([], [], color=colour, linewidth=width)
        return legend

    def stretch_note(self, labels: Labels) -> str:
        """Which axis is stretched, if one is."""
        width, height = np.ptp(self.limits, axis=1)
        stretch = width / height / self.aspect
        axis, times = labels.axis(self._plane[int(stretch > 1)]), max(stretch, 1 / stretch)
        return f"{axis} is stretched {float(f'{times:.2g}'):g} times; the angles are true" if times > 1.2 else ""

    def light_along(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Places along the section, the transmission there, and the retardation in wavelengths."""
        microscope, along = self._result._microscope(self._index, {}), self._plane[0]
        pixels = microscope.pixels()
        row = abs(pixels.centres(1 - along) - self._middle[1 - along]).argmin()
        maps = microscope.intensities(), microscope.retardations() / microscope.light.wavelength
        return pixels.centres(along) / self._length.size, maps[0].take(row, along), maps[1].take(row, along)


def sections(
    result: LitResult,
    indices: Sequence[int],
    plane: tuple[int, int],
    show: str,
    extremes: Sequence[float] = (),
    with_light: bool = False,
) -> Figure:
    """`show` is the director or the electric_field, over equipotentials; or the critical_mode, under the director.

    The colours also span the potentials in `extremes`. `with_light` draws the light above each upright section.
    The mode is that of the first of `indices`, and has a panel for each component that does not vanish.
    """
    labels = Labels(result)
    reach = abs(framed_bounds(result.snapshot(indices[0]))[:, plane]).max(axis=0)
    length = labels.unit("m", np.sqrt(reach.prod()))  # which suits both sides of a wide, thin cell
    planes = [_Plane(result, index, plane, length) for index in indices]
    cut = labels.cut(plane, liquid_bounds(result.snapshot(indices[0])), length)
    titles = [labels.caption(index) + cut for index in indices]
    if show == "critical_mode":
        components = np.flatnonzero(abs(result.snapshot(indices[0])[show]).max(axis=0) > LEAST_COMPONENT)
        planes, titles = planes[:1] * len(components), [f"{'xyz'[k]} component{cut}" for k in components]
        shades = [planes[0].fields[show][..., k] for k in components]
        unit, title, colours, levels = Unit(1, ""), "critical mode", "PuOr_r", np.linspace(-1, 1, 22)
        ticks = [-1, -0.5, 0, 0.5, 1]
    else:
        values = np.concatenate([extremes, *(section.fields["potential"].ravel() for section in planes)])
        unit, title, colours, ticks = labels.unit("V", values), "potential", "coolwarm", None
        shades = [section.fields["potential"][..., 0] / unit.size for section in planes]
        low, high = np.round([np.nanmin(values) / unit.size, np.nanmax(values) / unit.size], 3)
        levels = np.array(
            MaxNLocator(25, steps=[1, 2, 5, 10]).tick_values(low, high) if high > low else [low - 1, low + 1]
        )
    has_bar = len(levels) > 2

    aspect = planes[0].aspect
    columns = min(len(planes), 2 if aspect > 1.6 or len(planes) == 4 else 3)
    rows, width = math.ceil(len(planes) / columns), (6.0 if len(planes) == 1 else 3.3) * min(aspect, 2.5) ** 0.5
    height = (width - 0.5) / aspect
    beside = 1.2 if has_bar else 0.2  # in spare width the panels would grow, and push their labels out
    size = (columns * (width + 0.5 * with_light) + beside, rows * (height + 0.6 + (STRIP + 0.2) * with_light) + 0.6)
    # The layout falls short of the room that the strips' titles need.
    figure = Figure(size, layout=ConstrainedLayoutEngine(rect=(0, 0, 1, 1 - 0.15 * with_light / size[1])))
    panels = figure.subplots(rows, columns, squeeze=False).ravel()

    legend, glyphs = dict[str, Artist](), 24 if len(planes) == 1 else 18
    for axes, caption, section, under in zip(panels, titles, planes, shades, strict=False):
        u, v = section.u, section.v
        filled = axes.contourf(u, v, under.clip(levels[0], levels[-1]), levels, cmap=colours, alpha=0.7)
        axes.contour(u, v, under, levels[1:-1], colors="white", linewidths=0.4, linestyles="solid")
        legend |= section.draw_solids(axes)
        if show == "electric_field":
            section.draw_field(axes, glyphs)
        else:
            legend |= section.draw_directors(axes, glyphs)
        axes.set(xlim=section.limits[0], ylim=section.limits[1], box_aspect=1 / section.aspect)
        axes.set(xlabel=length.label(labels.axis(plane[0])), ylabel=length.label(labels.axis(plane[1])))
        if not with_light:
            axes.set_title(caption, fontsize="medium")
        if len(planes) == len(panels) and result.summary["command"] == "run":
            axes.label_outer()
    if with_light:
        legend |= _draw_light(panels, planes, titles, height)
    if note := planes[0].stretch_note(labels):
        legend[note] = Line2D([], [], linestyle="none")
    for axes in panels[len(planes) :]:
        axes.remove()
    if has_bar:
        drawn = panels[: len(planes)]
        figure.colorbar(filled, ax=drawn, label=unit.label(title), ticks=ticks, shrink=0.85, format="{x:.3g}")
    if legend:
        legend_below(figure, legend)
    return figure


def _draw_light(panels: np.ndarray, planes: list[_Plane], titles: list[str], height: float) -> dict[str, Artist]:
    """A strip above each section of this `height` in inches, all on the same scales. Returns the legend's entries."""
    curves = [section.light_along() for section in planes]
    brightest = max(1.0, *(np.nanmax(transmission) for _, transmission, _ in curves))
    waves = np.concatenate([[0], *(retardation for _, _, retardation in curves)])
    margins = np.array([-0.06, 1.06])
    for axes, section, title, (places, transmission, retardation) in zip(panels, planes, titles, curves, strict=False):
        left, right = (axes.inset_axes((0, 1 + 0.1 / height, 1, STRIP / height)) for _ in range(2))
        (passed,) = left.plot(places, transmission, color="black", linewidth=1.2)
        (delayed,) = right.plot(places, retardation, color=_RETARDATION, linewidth=1.2, linestyle="--")
        left.set(xlim=section.limits[0], ylim=brightest * margins, xticks=[], ylabel="T")
        left.set_title(title, fontsize="medium")
        right.set(xlim=section.limits[0], xticks=[], facecolor="none")
        right.set_ylim(*(np.nanmin(waves) + max(np.nanmax(waves) - np.nanmin(waves), 0.01) * margins))
        right.yaxis.tick_right()
        right.yaxis.set_label_position("right")
        right.set_ylabel("waves", color=_RETARDATION)
        right.tick_params(axis="y", colors=_RETARDATION)
    return {"transmission T": passed, "retardation in wavelengths": delayed}

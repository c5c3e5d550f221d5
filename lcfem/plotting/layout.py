"""The picture of `check --plot`: the layers, the electrodes and the patches, as the mesh has them."""

from collections.abc import Sequence
from itertools import combinations
from math import ceil
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from lcfem.case.masks import MaskedRegion
from lcfem.case.problem import Selection
from lcfem.io.destination import Destination, drawing
from lcfem.mesh.domain import Domain
from lcfem.parallel import bounds, on_root

#: A section that is more times wider than tall, or taller than wide, is drawn stretched to this.
MAX_ASPECT = 4
#: At most so many heights are drawn from above.
MOST_HEIGHTS = 5
#: Beyond so many cells in a section their lines get thinner, so that they do not hide the colours.
FINE_GRID = 1000
_LIQUID = "liquid crystal"

#: An electrode, a patch or a dielectric; and the corners of this rank's facets or cells of it, as [item, corner, 3].
type Part = tuple[Selection, np.ndarray]


class Section(NamedTuple):
    """A plane through the mesh."""

    #: The two axes that it shows; and its position along the third, if the mesh has that.
    axes: list[int]
    depth: float | None


def draw_layout(domain: Domain, parts: Sequence[Part], in_si: bool, folder: Path) -> Path:
    """Write layout.png, and return its path. All ranks call this, and the first is sent only what the sections cut."""
    sections = _sections(domain, parts)
    volumes_first = sorted(parts, key=lambda part: not part[0].key.startswith("dielectrics."))
    shapes = {_LIQUID: domain.points[domain.cells[: domain.liquid]]} | {one.key: own for one, own in volumes_first}
    cuts = [
        {name: domain.comm.gather(_cut(corners, section, domain)) for name, corners in shapes.items()}
        for section in sections
    ]
    masks = {one.key: one.where for one, _ in parts if isinstance(one.where, MaskedRegion)}

    def draw() -> Path:
        columns, destination = min(len(sections), 3), Destination(folder)
        figure = Figure((5 * columns + 1, 4.6 * ceil(len(sections) / columns) + 0.8), layout="constrained")
        colours = {name: colormaps["tab10"](k % 10) for k, name in enumerate(list(shapes)[1:])} | {_LIQUID: "#fdf6dc"}
        for number, (section, cut) in enumerate(zip(sections, cuts, strict=True), 1):
            axes = figure.add_subplot(ceil(len(sections) / columns), columns, number)
            for name, of_ranks in cut.items():
                pieces = [piece for own in of_ranks or () for piece in own]
                _draw_pieces(axes, pieces, colours[name], name == _LIQUID or name.startswith("dielectrics."))
                if name in masks and pieces and section.axes == [0, 1]:
                    _draw_outline(axes, masks[name])
            _label(axes, section, domain, in_si)
        legend = [Patch(color=colours[name], label=name) for name in shapes]
        outline = [Line2D([], [], color="black", linestyle="--", label="edge of a mask")]
        outline *= bool(masks) and any(section.axes == [0, 1] for section in sections)
        figure.legend(handles=[*legend, *outline], loc="outside lower center", ncols=2 * columns, frameon=False)
        destination.picture("layout", figure)
        return destination.paths[0]

    with drawing():
        return on_root(domain.comm, draw)


def _sections(domain: Domain, parts: Sequence[Part]) -> list[Section]:
    """In 3D, one from the side through the first patterned part, and one from above at the height of each."""
    if domain.dim < 3:
        return [Section([(domain.axes[0] + 1) % 3, domain.axes[0]] if domain.dim == 1 else list(domain.axes), None)]
    patterned = [corners for one, corners in parts if one.where and one.where.axes & {0, 1}]
    middles = [bounds(domain.comm, corners.reshape(-1, 3)).mean(axis=0) for corners in patterned]
    heights = sorted({float(middle[2]) for middle in middles})[:MOST_HEIGHTS]
    depth = (middles[0] if middles else domain.bounds.mean(axis=0))[1]
    return [Section([0, 2], depth + 1e3 * domain.slack(1)), *(Section([0, 1], height) for height in heights)]


def _cut(corners: np.ndarray, section: Section, domain: Domain) -> list[np.ndarray]:
    """The polygons and lines, each as [corner, 2], in which a section meets cells or facets."""
    if domain.dim == 1:  # the cell is drawn as wide as it is thick
        corners = np.concatenate([corners, corners + domain.gap() * np.eye(3)[section.axes[0]]], axis=1)
    if section.depth is None:
        return list(_in_order(corners[..., section.axes]))
    normal = 3 - sum(section.axes)
    heights, slack = corners[..., normal] - section.depth, domain.slack(normal)
    lying = list(_in_order(corners[(np.abs(heights) <= slack).all(axis=1)][..., section.axes]))
    # A plane of the mesh shows the cells above it, unless it is the top.
    heights = heights + (slack if section.depth > domain.bounds[1, normal] - slack else -slack)
    is_cut = (heights.min(axis=1) < 0) & (heights.max(axis=1) > 0)
    corners, heights, count = corners[is_cut][..., section.axes], heights[is_cut], corners.shape[1]
    is_brick = domain.cells.shape[1] == 8  # its edges join the corners whose numbers differ in one bit
    a, b = np.transpose([(i, j) for i, j in combinations(range(count), 2) if not is_brick or (i ^ j).bit_count() == 1])
    crosses = heights[:, a] * heights[:, b] < 0
    share = heights[:, a] / np.where(crosses, heights[:, a] - heights[:, b], 1)
    points, sizes = corners[:, a] + share[..., None] * (corners[:, b] - corners[:, a]), crosses.sum(axis=1)
    groups = (points[sizes == size][crosses[sizes == size]].reshape(-1, size, 2) for size in set(sizes.tolist()) - {0})
    return [*lying, *(piece for group in groups for piece in _in_order(group))]


def _in_order(polygons: np.ndarray) -> np.ndarray:
    """Convex polygons [polygon, corner, 2], with their corners in order around them."""
    angles = np.angle((polygons - polygons.mean(axis=1, keepdims=True)) @ (1, 1j))
    return np.take_along_axis(polygons, angles.argsort(axis=1)[..., None], axis=1)


def _draw_pieces(axes: Axes, pieces: list[np.ndarray], colour: str | tuple[float, ...], is_volume: bool) -> None:
    polygons, lines = [one for one in pieces if len(one) > 2], [one for one in pieces if len(one) == 2]
    alpha = 0.45 if is_volume else 0.8
    width = 0.2 * min(1, (FINE_GRID / max(len(polygons), 1)) ** 0.5)
    axes.add_collection(PolyCollection(polygons, facecolors=colour, edgecolors="0.3", linewidths=width, alpha=alpha))
    axes.add_collection(LineCollection(lines, colors=colour, linewidths=4, clip_on=False, zorder=3))


def _draw_outline(axes: Axes, mask: MaskedRegion) -> None:
    from lcfem.mesh.outlines import segments_of

    axes.add_collection(LineCollection(list(segments_of(mask.shape.boundary)), colors="black", linestyles="--", lw=0.8))


def _label(axes: Axes, section: Section, domain: Domain, in_si: bool) -> None:
    size, unit = (1e-6, " µm") if in_si else (1.0, "")
    limits = domain.bounds.T[section.axes]
    if domain.dim == 1:
        limits[0] = 0, domain.gap()
        axes.xaxis.set_visible(False)
    for axis, number in zip((axes.xaxis, axes.yaxis), section.axes, strict=True):
        axis.set_label_text(domain.axis_names[number] + (f" ({unit.strip()})" if unit else ""))
        axis.set_major_formatter(lambda value, _: f"{round(value / size, 9):g}")
    width, height = np.ptp(limits, axis=1)
    axes.set(xlim=limits[0], ylim=limits[1], box_aspect=np.clip(height / width, 1 / MAX_ASPECT, MAX_ASPECT))
    if section.depth is not None:
        axes.set_title(f"{'xyz'[3 - sum(section.axes)]} = {round(section.depth / size, 3):.4g}{unit}")

"""The edges of masks within the cell, exactly as their polygons have them."""

from collections.abc import Sequence

import numpy as np
import shapely

from lcfem.case.layouts.shapes import cut_to_cell

#: Positions that differ by less than this share of the cell's width are one.
SAME = 1e-8
#: A pattern continues across a periodic seam if it is off by less than this share of the cell, as a file's rounding is.
SEAM_MISFIT = 2e-4


def segments_of(lines: shapely.Geometry | Sequence[shapely.Geometry]) -> np.ndarray:
    """The straight pieces of lines, as [segment, end, 2]."""
    points, line = shapely.get_coordinates(shapely.get_parts(lines), return_index=True)
    return np.stack([points[:-1], points[1:]], axis=1)[line[:-1] == line[1:]]


def inner_edges(shape: shapely.Geometry, bounds: np.ndarray) -> np.ndarray:
    """The segments [segment, end, 2] of a shape's outline within the cell, without those that run along its sides."""
    parts = shapely.get_parts(cut_to_cell(shape.boundary, bounds))
    segments = segments_of(parts[shapely.get_dimensions(parts) == 1])
    on_side = np.abs(segments[:, :, None] - bounds[:, :2]) <= SAME * np.ptp(bounds[:, :2], axis=0)
    return segments[~on_side.all(axis=1).any(axis=(1, 2))]


def extents(shape: shapely.Geometry, axis: int) -> np.ndarray:
    """The stretch of an axis that each part of a shape covers, as [part, 2]."""
    parts = shapely.get_parts(shape)
    spans = shapely.bounds(parts[~shapely.is_empty(parts)])[:, axis::2]
    return spans[spans[:, 1] > spans[:, 0]]


def mask_edges(
    shape: shapely.Geometry, invert: bool, bounds: np.ndarray, axis: int
) -> tuple[np.ndarray, bool, np.ndarray, np.ndarray]:
    """A mask along one axis of the mesh.

    Returns:
        The positions of its edges at right angles to the axis; whether it has slanted ones; the stretches [span, 2]
        that its parts cover; and the stretches [span, 2] of the other axis in which it differs between the two ends.
    """
    (low, high), other = bounds[:, axis], 1 - axis
    slack = SAME * np.ptp(bounds[:, :2], axis=0)
    if invert:
        shape = shapely.box(*(bounds[0, :2] - slack.max() / SAME), *(bounds[1, :2] + slack.max() / SAME)) - shape
    spans = extents(cut_to_cell(shape, bounds), axis)
    ends = np.repeat(bounds[None], 2, axis=0)
    ends[:, :, axis] = [[low + 10 * slack[axis]], [high - 10 * slack[axis]]]
    first, last = (cut_to_cell(shape, end) for end in ends)
    if not slack[other]:
        straight = spans[(spans > low + slack[axis]) & (spans < high - slack[axis])]
        return straight, False, spans, np.zeros((int(first.is_empty != last.is_empty), 2))
    segments = inner_edges(shape, bounds)
    is_constant = np.ptp(segments, axis=1) <= slack
    straight = segments[is_constant[:, axis] & ~is_constant[:, other], 0, axis]
    return straight, not is_constant.any(axis=1).all(), spans, _unlike(first, last, other, slack[other] / SAME)


def _unlike(first: shapely.Geometry, last: shapely.Geometry, axis: int, width: float) -> np.ndarray:
    """The stretches [span, 2] of an axis of this `width` that just one of two sets of lines covers."""
    ends = np.sort(np.concatenate([extents(first, axis), extents(last, axis)]), axis=None).reshape(-1, 2)
    return ends[ends[:, 1] - ends[:, 0] > SEAM_MISFIT * width]

"""Moves the points of a triangulation with the edges of its masks, so that a small change keeps its triangles."""

from itertools import product

import numpy as np
import shapely

from lcfem.case.problem import Triangulation
from lcfem.mesh.outlines import segments_of
from lcfem.mesh.triangulation import ROUNDING, Drawing

#: A corner of an edge may move by at most this share of the cell. Beyond that it is another corner.
FURTHEST = 1e-3


def morphed(plane: Triangulation, after: Drawing) -> Triangulation | None:
    """The same triangles on a drawing that differs a little from their own; or None if that has other edges.

    Each point moves as the nearest point of an edge does, and stays on the side of the cell that it lies on. Positions
    are counted in shares of the cell along x and y, so the cell may change its size too.
    """
    before: Drawing = plane.drawing
    old, new = (segments_of([shapely.LineString(edge) for edge in one.edges]) / one.size for one in (before, after))
    corners = new.reshape(-1, 2)
    followers = shapely.STRtree(shapely.points(corners)).nearest(shapely.points(old.reshape(-1, 2)))
    moves = corners[followers].reshape(old.shape) - old
    if len(old) != len(new) or abs(moves).max() > FURTHEST:
        return None
    images = list(product(*((-1, 0, 1) if is_periodic else (0,) for is_periodic in before.periodic)))
    segments = shapely.STRtree(shapely.linestrings(np.concatenate([old + shift for shift in images]) * before.size))

    def moved(points: np.ndarray) -> np.ndarray:
        shares = (points - before.bounds[0, :2]) / np.ptp(before.bounds[:, :2], axis=0)
        on_side = (shares < 16 * ROUNDING) | (shares > 1 - 16 * ROUNDING)
        places = shapely.points(np.where(on_side & before.periodic, 0, shares) * before.size)  # a seam moves as one
        nearest = segments.nearest(places)
        along = shapely.line_locate_point(segments.geometries[nearest], places, normalized=True)[:, None]
        first, last = moves[nearest % len(old)].transpose(1, 0, 2)
        shares = np.where(on_side, shares.round(), shares + (1 - along) * first + along * last)
        return after.bounds[0, :2] + shares * np.ptp(after.bounds[:, :2], axis=0)

    shapes = {key: shapely.transform(shape, moved) for key, shape in plane.shapes.items()}
    return Triangulation(moved(plane.points), plane.cells, shapes, after)

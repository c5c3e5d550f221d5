"""Triangulates the plane of a box so that the triangles follow the edges of its masks.

Beside each edge lie rows of cells that are thin across the edge and long along it. The k-th row is the contour at a
distance that grows as k^p, like the lines of a graded box grid. Its vertices lie opposite those of the edge, so the
triangles between two rows have right angles. GEOS, through shapely, draws the contours and triangulates between them.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain, count, pairwise, product
from math import ceil

import numpy as np
import shapely

from lcfem.case.problem import Triangulation
from lcfem.mesh.outlines import SEAM_MISFIT, inner_edges, mask_edges, segments_of

#: The exponents of the grading: away from an edge, and along it toward a corner.
ACROSS, ALONG = 2.25, 1.5
#: Along an edge, cells are so many times longer than those of a box grid would be: between corners, and with none.
STRETCH_BETWEEN_CORNERS, STRETCH_WITHOUT_CORNERS = 2.5, 12.0
#: A vertex is a corner if the edge turns there by more than the first angle; or by more than the second, if a side that
#: ends there is longer than the third number times the gap. All other vertices only approximate a curve.
CORNER_TURN, SLIGHT_TURN, LONG_SIDE = np.radians(25), np.radians(1), 0.5
#: Within one share, a curve turns by at most the first number of radians, and its chord strays from it by at most the
#: second number times the distance to the next edge. So the chords of two close curves never cross.
TURN_PER_SHARE, CHORD_ERROR = np.pi / 2, 0.5
#: Two rows that come from opposite sides stay apart by twice this share of their spacing.
CLEARANCE = 0.2
#: Positions are rounded to this share of the cell's width, where lines are cut at their crossings.
ROUNDING = 2.0**-30
#: A prism is cut into tetrahedra by the order of its corners along this direction, which no usual edge is across.
#: The two ends of a thin triangle's short side then follow each other in that order, and no tetrahedron is a sliver.
SWEEP = (0.8191725134, 0.5735646383)


@dataclass(frozen=True, eq=False)
class Drawing:
    """What all triangulations of a case have in common. Lengths are in metres."""

    #: The lowest and the highest x, y and z, as [2, 3]; and whether x and y are periodic.
    bounds: np.ndarray
    periodic: tuple[bool, bool]
    #: The shape of each mask, by its key.
    shapes: Mapping[str, shapely.Geometry]
    #: The axis and the position of each further edge, which runs through the whole cell.
    lines: list[tuple[int, float]]
    gap: float
    #: No share is longer than this.
    longest: float

    @cached_property
    def unit(self) -> float:
        """The cell's width. Inside this module, positions are counted in it from the cell's lowest corner."""
        return float(np.ptp(self.bounds[:, :2], axis=0).max())

    @cached_property
    def size(self) -> np.ndarray:
        return np.round(np.ptp(self.bounds[:, :2], axis=0) / self.unit / ROUNDING) * ROUNDING

    @cached_property
    def edges(self) -> list[np.ndarray]:
        """The edges from corner to corner, each as [point, 2]. None crosses another."""
        segments = [inner_edges(shape, self.bounds) for shape in self.shapes.values()]
        across = [(axis, place, self.bounds[:, 1 - axis]) for axis, place in self.lines]
        for shape, axis in product(self.shapes.values(), np.flatnonzero(self.periodic)):
            unlike = mask_edges(shape, False, self.bounds, axis)[3]
            across += [(axis, place, span) for place in self.bounds[:, axis] for span in unlike]
        segments += [np.insert(span[None, :, None], axis, place, axis=2) for axis, place, span in across]
        points = (np.concatenate(segments).reshape(-1, 2) - self.bounds[0, :2]) / self.unit
        lines = shapely.linestrings(self.matched(points, SEAM_MISFIT * self.size).reshape(-1, 2, 2))
        merged = shapely.line_merge(shapely.union_all(lines, grid_size=ROUNDING))
        return [
            piece
            for line in shapely.get_parts(merged)
            for piece in _between_corners(shapely.get_coordinates(line.simplify(16 * ROUNDING)), self.gap / self.unit)
        ]

    def triangulated(self, cells_per_share: int) -> Triangulation:
        """The triangulation that goes with the box grid of so many cells in a share."""
        return _triangulated(self, cells_per_share)

    def sides_of(self, points: np.ndarray) -> np.ndarray:
        """Whether each point lies on a side at which x, or y, is constant; as [point, 2]."""
        return (np.abs(points) <= 16 * ROUNDING) | (np.abs(points - self.size) <= 16 * ROUNDING)

    def matched(self, points: np.ndarray, slack: np.ndarray) -> np.ndarray:
        """The points, with those on a side or a seam moved together where they are within `slack` of each other."""
        on_side = self.sides_of(points)
        points = np.where(on_side, np.round(points / self.size) * self.size, np.round(points / ROUNDING) * ROUNDING)
        for axis in (0, 1):
            places = np.append(points[on_side[:, 1 - axis], axis], [0, self.size[axis]])
            known, index = np.unique(places, return_inverse=True)
            group = np.cumsum(np.diff(known, prepend=known[0]) > slack[axis])
            firsts = np.append(known[np.unique(group, return_index=True)[1]][:-1], self.size[axis])
            points[on_side[:, 1 - axis], axis] = firsts[group[index[:-2]]]
        return points


@lru_cache(maxsize=4)
def _triangulated(drawing: Drawing, cells_per_share: int) -> Triangulation:
    size, gap = drawing.size, drawing.gap / drawing.unit
    longest = min(drawing.longest / drawing.unit / cells_per_share, size.min() / 2)
    edges = [_divided(edge, drawing, cells_per_share, longest) for edge in drawing.edges]
    # Elsewhere, cells are as long as the longest on an edge, or as those of a box grid.
    lengths = [np.linalg.norm(np.diff(edge, axis=0), axis=1).max() for edge in edges]
    spacing = min(max(*lengths, (gap * size.max()) ** 0.5 / cells_per_share), longest)
    rows = list(_rows(drawing, edges, cells_per_share, spacing))
    slack = np.full(2, 0.2 * next(_distances(drawing, cells_per_share)))

    lines = [*edges, *rows]
    points = drawing.matched(np.concatenate(lines), slack)
    lines = np.split(points, np.cumsum([len(line) for line in lines])[:-1])
    sides = _sides(drawing, points, spacing)
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(_faces([*lines, *sides])))
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
    points, cells = np.unique(corners.reshape(-1, 2), axis=0, return_inverse=True)

    def in_metres(points: np.ndarray) -> np.ndarray:
        return drawing.bounds[0, :2] + points / size * np.ptp(drawing.bounds[:, :2], axis=0)

    # A curve has become chords, so a face between the edges belongs to the masks that cover most of it.
    faces = shapely.transform(_faces([*lines[: len(edges)], *sides]), in_metres)
    shapes = {
        key: shapely.union_all(faces[shapely.area(shapely.intersection(faces, shape)) > shapely.area(faces) / 2])
        for key, shape in drawing.shapes.items()
    }
    points, cells = in_metres(points), cells.reshape(-1, 3)
    cells = np.take_along_axis(cells, (points @ SWEEP)[cells].argsort(axis=1), axis=1)
    return Triangulation(points, cells, shapes, drawing)


def _turns(points: np.ndarray) -> np.ndarray:
    """The angle through which a line turns at each of its inner vertices."""
    steps = np.diff(points, axis=0) @ (1, 1j)
    return np.abs(np.angle(steps[1:] / steps[:-1]))


def _between_corners(points: np.ndarray, gap: float) -> list[np.ndarray]:
    lengths, turns = np.linalg.norm(np.diff(points, axis=0), axis=1), _turns(points)
    is_long = np.maximum(lengths[1:], lengths[:-1]) > LONG_SIDE * gap
    corners = 1 + np.flatnonzero(turns > np.where(is_long, SLIGHT_TURN, CORNER_TURN))
    return [points[start : stop + 1] for start, stop in pairwise([0, *corners, len(points) - 1])]


def _divided(edge: np.ndarray, drawing: Drawing, cells_per_share: int, longest: float) -> np.ndarray:
    """The mesh's vertices on an edge. They are closer toward a corner, and where the edge is curved."""
    lengths, turns = np.linalg.norm(np.diff(edge, axis=0), axis=1), np.pad(_turns(edge), 1, mode="constant")
    is_ring = (edge[0] == edge[-1]).all()
    is_corner = [not is_ring and not _runs_on(end, drawing) for end in (edge[:2], edge[:-3:-1])]
    stretch = STRETCH_BETWEEN_CORNERS if any(is_corner) else STRETCH_WITHOUT_CORNERS
    shares = 2 * (lengths.sum() * drawing.unit / drawing.gap) ** 0.5 / stretch
    cells = max(shares * cells_per_share, lengths.sum() / longest) * lengths / lengths.sum()
    if (bends := (turns[1:] + turns[:-1]) / 2).any():
        # A chord strays from its curve by an eighth of its length times the curve's turn along it.
        by_chords = np.sqrt(bends * lengths / (8 * CHORD_ERROR * _clearance(edge, drawing)))
        cells = np.maximum(cells, np.maximum(bends / TURN_PER_SHARE, by_chords) * cells_per_share)
    reached = np.append(0, np.cumsum(cells)) / cells.sum()
    s, (p, q) = np.linspace(0, 1, ceil(cells.sum() - 1e-6) + 1), np.where(is_corner, ALONG, 1)
    return np.column_stack([np.interp(s**p / (s**p + (1 - s) ** q), reached, along) for along in edge.T])


def _clearance(edge: np.ndarray, drawing: Drawing) -> float:
    """The distance to the nearest edge that this one does not touch, between a hundredth of the gap and the gap."""
    distances = shapely.distance(shapely.LineString(edge), [shapely.LineString(other) for other in drawing.edges])
    gap = drawing.gap / drawing.unit
    return max(distances[distances > 0].min(initial=gap), gap / 100)


def _runs_on(end: np.ndarray, drawing: Drawing) -> bool:
    """Whether an edge goes straight on across a periodic seam. `end` is its last vertex and the one before."""
    if not (drawing.sides_of(end[:1])[0] & drawing.periodic).any():
        return False
    others = np.array([ends for edge in drawing.edges for ends in (edge[:2], edge[:-3:-1])])
    shifts = (others[:, 0] - end[0]) / drawing.size
    images = others[(shifts == np.round(shifts) * drawing.periodic).all(axis=1) & shifts.any(axis=1)]
    steps = np.diff(images, axis=1)[:, 0] @ (1, 1j) / ((end[0] - end[1]) @ (1, 1j))
    return bool((np.abs(np.angle(steps)) < CORNER_TURN / 5).any())


def _distances(drawing: Drawing, cells_per_share: int) -> Iterator[float]:
    """Those of the rows from an edge. The first share reaches over half the gap, or over a narrower strip."""
    strip = drawing.size.prod() / sum(shapely.LineString(edge).length for edge in drawing.edges)
    distance, reach, longest = 0.0, min(drawing.gap / drawing.unit / 2, strip), drawing.longest / drawing.unit
    for k in count(1):
        distance = min(reach * (k / cells_per_share) ** ACROSS, distance + longest / cells_per_share)
        yield distance


def _rows(drawing: Drawing, edges: list[np.ndarray], cells_per_share: int, spacing: float) -> Iterator[np.ndarray]:
    """The contours around the edges and their periodic images, as lines [point, 2]."""
    shifts = product(*((-1, 0, 1) if is_periodic else (0,) for is_periodic in drawing.periodic))
    images = [edge + shift * drawing.size for shift in shifts for edge in edges]
    lines = shapely.line_merge(shapely.union_all([shapely.LineString(one) for one in images], grid_size=ROUNDING))
    segments, cell = segments_of(lines), shapely.box(0, 0, *drawing.size)
    normals = np.diff(segments, axis=1)[..., ::-1] * (1, -1)
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)

    def beyond(distance: float, step: float) -> shapely.Geometry:
        """All that is further from the edges than this, in and around the cell, without its narrow parts."""
        near = shapely.clip_by_rect(lines, -5 * distance, -5 * distance, *(drawing.size + 5 * distance))
        band = near.buffer(distance + CLEARANCE * step, quad_segs=ceil(cells_per_share / 3))
        around = cell.buffer(3 * step, join_style="mitre")
        return (around - band).buffer(CLEARANCE * step, join_style="mitre", mitre_limit=2)

    def contour(area: shapely.Geometry, distance: float, step: float) -> Iterator[np.ndarray]:
        opposite = np.concatenate([segments + distance * normals, segments - distance * normals]).reshape(-1, 2)
        tree = shapely.STRtree(shapely.points(opposite))
        for line in shapely.get_parts(shapely.line_merge(shapely.intersection(area.boundary or area, cell))):
            line = line.simplify(0.01 * step)
            yield _row(line, tree.geometries[tree.query(line, "dwithin", 0.1 * step)], step, spacing)

    for before, distance in pairwise(chain([0.0], _distances(drawing, cells_per_share))):
        area = beyond(distance, step := distance - before)
        yield from contour(area, distance, step)
        # Between two rows that meet, the space may be over two steps wide. It gets a row at half a step.
        middle = beyond(distance - step / 2, step / 2) - area.buffer(2 * step)
        middle = middle.buffer(-CLEARANCE * step / 4).buffer(CLEARANCE * step / 4, join_style="mitre", mitre_limit=2)
        yield from contour(middle, distance - step / 2, step / 2) if before else ()
        if not area.intersects(cell):
            return


def _row(line: shapely.LineString, opposite: np.ndarray, step: float, spacing: float) -> np.ndarray:
    """The vertices of a contour: its own, those `opposite` the edge's, and more wherever these are too far apart."""
    own = np.append(0, np.cumsum(np.linalg.norm(np.diff(points := shapely.get_coordinates(line), axis=0), axis=1)))
    places = np.sort(np.append(own, shapely.line_locate_point(line, opposite)))
    kept = [0.0]
    for place in places[places < own[-1] - 0.3 * step]:
        kept += [place] * bool(place > kept[-1] + 0.3 * step)
    places = _filled(np.append(kept, own[-1]), 1.5 * max(spacing, step))
    return np.column_stack([np.interp(places, own, along) for along in points.T])


def _filled(places: np.ndarray, longest: float) -> np.ndarray:
    """The places in order, with more between those that are further apart than `longest`."""
    counts = np.append(0, np.cumsum(np.ceil(np.diff(places) / longest).clip(min=1)))
    return np.interp(np.arange(counts[-1] + 1), counts, places)


def _sides(drawing: Drawing, points: np.ndarray, spacing: float) -> list[np.ndarray]:
    """The four sides of the cell, as lines through those of the `points` that lie on them or across a seam."""
    sides = []
    for axis, end in product((0, 1), (0, 1)):
        place = end * drawing.size[axis]
        on_side = drawing.sides_of(points)[:, axis] if drawing.periodic[axis] else points[:, axis] == place
        places = _filled(np.union1d(points[on_side, 1 - axis], [0, drawing.size[1 - axis]]), 1.5 * spacing)
        sides.append(np.insert(places[:, None], axis, place, axis=1))
    return sides


def _faces(lines: list[np.ndarray]) -> np.ndarray:
    """The polygons into which the lines cut the cell."""
    cut = shapely.union_all([shapely.LineString(line) for line in lines], grid_size=ROUNDING)
    return shapely.get_parts(shapely.polygonize([cut]))

"""Fits a box grid to the device: lines on its edges, and cells that shrink toward those and toward the plates.

Near an electrode's edge the potential goes as √r, and equal cells converge only at first order. Cells graded with an
exponent above 2 restore the second. The grids of one case are all alike: a stretch between two edges has a fixed
number of shares, and the grid of refinement n has n / 2 cells for each share. The gap has two shares or more.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil, inf, log, prod, tau
from typing import TYPE_CHECKING

import numpy as np

from lcfem.case.fields import VectorField
from lcfem.case.masks import MaskedRegion
from lcfem.case.mesh import THINNEST, Line, bounds_of, goal_of
from lcfem.case.problem import Problem, Selection
from lcfem.case.values import Values
from lcfem.mesh.domain import regions_where
from lcfem.mesh.edges import SAME, Edges, edges_of_selection, find_edges, narrow_width, planes_of

if TYPE_CHECKING:
    from lcfem.mesh.triangulation import Drawing

#: The exponents of the grading: at an edge of an electrode or a patch, at a dielectric's corner, and at a plate.
AT_EDGE, AT_CORNER, AT_PLATE = 2.25, 2.0, 1.7
#: The exponent at the walls where ions gather. Their layers are a few nanometres thick.
AT_IONS = 3.0
#: The first refinements by dimension. It takes three grids to estimate an error.
FIRST_REFINEMENTS = {1: (16, 32, 64), 2: (8, 12, 18), 3: (4, 6, 8)}
#: Grading stops at cells of this share of the gap. On thinner ones, rounding would hide the torque.
FINEST = 2e-5
#: The director turns by at most this many radians in one share, at the start or at the natural pitch.
TURN_PER_SHARE = tau / 4
#: With the order tensor, the third grid has cells of this share of a core, unless those are more than so many.
CELL_PER_CORE, MOST_CELLS_FOR_CORES = 0.5, {2: 40_000, 3: 150_000}
_TURN_SAMPLES = 512
#: The triangles of a grid are counted only if it may have fewer cells than this. Otherwise they are estimated.
_MOST_COUNTED = 1e8


@dataclass(frozen=True)
class Pattern:
    """What all fitted grids of a case have in common."""

    #: By axis, with each stretch's shares in place of its cells.
    lines: dict[int, Line]
    #: The liquid crystal's least extent between two walls, in metres.
    gap: float
    #: Whether an edge runs at an angle to the grid. It is then a staircase, and the error is of first order.
    slanted: bool
    #: If masks have slanted or curved edges, triangles that follow this take the place of the lines along x and y.
    drawing: "Drawing | None" = None

    def cell_count(self, refinement: int) -> int:
        counts = {axis: sum(line.cells) * refinement // 2 for axis, line in self.lines.items()}
        if not self.drawing:
            return prod(counts.values())
        per_triangle = 3 * counts[2] if 2 in counts else 1
        roughly = per_triangle * len(self.drawing.triangulated(2).cells) * (refinement // 4) ** 2
        if roughly > _MOST_COUNTED:
            return roughly
        return per_triangle * len(self.drawing.triangulated(refinement // 2).cells)

    def grid(self, refinement: int) -> dict[int, Line]:
        """The lines of the grid of an even `refinement`."""
        return {axis: self._refined(line, refinement // 2) for axis, line in self.lines.items()}

    def _refined(self, line: Line, cells_per_share: int) -> Line:
        cells, grading = [shares * cells_per_share for shares in line.cells], list(line.grading)
        finest = max(FINEST * self.gap, 10 * THINNEST * np.ptp(line.edges))
        for k, (count, length) in enumerate(zip(cells, np.diff(line.edges), strict=True)):
            steepest = max(1.0, round(log(length / finest) / log(max(count, 2)), 2))
            grading[k : k + 2] = [min(exponent, steepest) for exponent in grading[k : k + 2]]
        return replace(line, cells=cells, grading=grading)


def fitted(problem: Problem) -> Problem:
    """The problem on the grid of its `mesh.refinement`, or else on the first grid that would give an estimate.

    A problem whose grid is fixed already, or is no box, stays as it is.
    """
    if not any(line.provisional for line in problem.grid.values()):
        return problem
    refinement = goal_of(problem.case.mesh, Values(problem.case.definitions, problem.temperature)).refinement
    pattern, refinement = pattern_of(problem), refinement or FIRST_REFINEMENTS[len(problem.grid)][-1]
    triangulation = pattern.drawing.triangulated(refinement // 2) if pattern.drawing else None
    return replace(problem, grid=pattern.grid(refinement), triangulation=triangulation)


def pattern_of(problem: Problem) -> Pattern:
    """The pattern for a problem with a box grid. It does not depend on the voltages."""
    bounds = bounds_of(problem.grid)
    marks = _marks_of(problem, bounds, with_masks=True)
    lines = {axis: marks.line(axis) for axis in problem.grid}
    wet = _wet_stretches(problem, lines)
    extents = {axis: float(np.diff(line.edges)[wet[axis]].sum()) for axis, line in lines.items()}
    gap = min((extents[axis] for axis, line in lines.items() if not line.periodic), default=min(extents.values()))
    for_cores = _share_for_cores(problem, extents)
    strips = [one.surface.where for one in problem.conductors if one.surface.where]
    for axis, line in lines.items():
        # A staircase must have several steps across the gap, and must keep two electrodes apart on the first grid.
        longest = min(gap / 3, narrow_width(strips, bounds, axis) / 1.5) if axis in marks.slanted else np.inf
        if for_cores:  # a defect may be anywhere, so the cells in the middle must not be the longest
            line = replace(line, grading=[1.0 if exponent == AT_PLATE else exponent for exponent in line.grading])
        if problem.ions and not line.periodic and extents[axis] <= gap:
            is_wall = np.diff(wet[axis], prepend=False, append=False)
            line = replace(line, grading=np.where(is_wall, np.maximum(line.grading, AT_IONS), line.grading).tolist())
        shares = [
            _shares(problem, bounds, axis, span, gap, is_wet, min(longest, (is_wet and for_cores) or np.inf))
            for span, is_wet in zip(pairwise(line.edges), wet[axis], strict=True)
        ]
        lines[axis] = replace(line, cells=shares)
    drawing = _drawing(problem, bounds, gap, for_cores) if marks.slanted else None
    return Pattern(lines, gap, bool(marks.slanted) and not drawing, drawing)


def _marks_of(problem: Problem, bounds: np.ndarray, with_masks: bool) -> "_Marks":
    marks = _Marks(problem.grid, bounds, with_masks)
    for dielectric in problem.dielectrics.values():
        found = marks.edges_of(dielectric.region)
        has_corners = len(found) > 1 or isinstance(dielectric.region.where, MaskedRegion)
        marks.add_edges(found, AT_CORNER if has_corners else AT_PLATE)
    for wall in problem.anchoring.values():
        marks.add_surface(wall.surface)
    for sheet in problem.sheets.values():
        marks.add_surface(sheet.surface)
    for electrode in problem.conductors:
        marks.add_surface(electrode.surface, AT_PLATE if len(problem.grid) > 1 else 1.0)
    for field in problem.fields:
        if field.axes and not field.key.startswith("initial.") and not field.is_region:
            for switch in field.switches():
                marks.add_edges(find_edges(switch, field, bounds, {}), AT_CORNER)
    return marks


def _drawing(problem: Problem, bounds: np.ndarray, gap: float, for_cores: float | None) -> "Drawing | None":
    """What triangles must follow, in a problem with slanted edges; or None, unless those are all of masks."""
    masks = [field for field in problem.fields if isinstance(field, MaskedRegion)]
    shapes = {mask.key: mask.shape for mask in masks if not mask.key.startswith("optics.")}
    if not shapes or (marks := _marks_of(problem, bounds, with_masks=False)).slanted:
        return None
    from lcfem.mesh.triangulation import Drawing

    lines, longest = [], inf
    for axis in (0, 1):
        line = marks.line(axis)
        lines += [(axis, place) for place, exponent in zip(line.edges, line.grading, strict=True) if exponent > 1]
        for span in pairwise(problem.grid[axis].edges):
            if (shares := _shares(problem, bounds, axis, span, inf, True, for_cores or inf)) > 1:
                longest = min(longest, (span[1] - span[0]) / shares)
    return Drawing(bounds, (problem.grid[0].periodic, problem.grid[1].periodic), shapes, lines, gap, longest)


def _share_for_cores(problem: Problem, extents: dict[int, float]) -> float | None:
    """The length of a share with which the third grid resolves the order tensor's cores, if that is affordable."""
    if not problem.landau or (dim := len(extents)) == 1:
        return None
    cell = CELL_PER_CORE * problem.landau.core_width
    is_affordable = prod(extent / cell for extent in extents.values()) <= MOST_CELLS_FOR_CORES[dim]
    return cell * FIRST_REFINEMENTS[dim][-1] / 2 if is_affordable else None


class _Marks:
    """The positions along each axis that need a grid line, with the grading at each."""

    def __init__(self, grid: dict[int, Line], bounds: np.ndarray, with_masks: bool) -> None:
        self._grid, self._bounds, self._with_masks = grid, bounds, with_masks
        self._exponents = {axis: dict(zip(line.edges, line.grading, strict=True)) for axis, line in grid.items()}
        #: The axes along which a slanted edge varies.
        self.slanted: set[int] = set()

    def add(self, axis: int, position: float, exponent: float) -> None:
        low, high = self._bounds[:, axis]
        known = self._exponents[axis]
        nearest = min(known, key=lambda other: abs(other - position))
        if abs(nearest - position) <= 20 * SAME * (high - low):
            known[nearest] = max(known[nearest], exponent)
        elif low < position < high:
            known[position] = exponent

    def edges_of(self, selection: Selection) -> dict[int, Edges]:
        if isinstance(selection.where, MaskedRegion) and not self._with_masks:
            selection = replace(selection, where=selection.where.where)
        return edges_of_selection(selection, self._bounds)

    def add_edges(self, found: dict[int, Edges], exponent: float) -> None:
        for axis, edges in found.items():
            seam = self._bounds[:, axis] if edges.at_seam and self._grid[axis].periodic else ()
            for position in (*edges.straight, *seam):
                self.add(axis, position, exponent)
            if edges.slanted:
                self.slanted.add(axis)

    def add_surface(self, surface: Selection, exponent: float = AT_PLATE) -> None:
        """Its edges, and its planes, which have the grading `exponent` unless they hold a straight edge."""
        found = self.edges_of(surface)
        self.add_edges(found, AT_EDGE)
        is_drawn = isinstance(surface.where, MaskedRegion) and bool(found)
        if is_drawn or any(len(edges.straight) for edges in found.values()):
            exponent = AT_EDGE
        for axis, position in planes_of(surface, self._bounds):
            if not (self._grid[axis].periodic and position in self._bounds[:, axis]):
                self.add(axis, position, exponent)

    def line(self, axis: int) -> Line:
        edges, grading = zip(*sorted(self._exponents[axis].items()), strict=True)
        return Line(np.array(edges), [], self._grid[axis].periodic, list(grading))


def _wet_stretches(problem: Problem, lines: dict[int, Line]) -> dict[int, np.ndarray]:
    """For each stretch of each axis, whether it holds any liquid crystal."""
    shares = np.array([0.1, 0.5, 0.9])
    samples = [np.zeros(1)] * 3
    for axis, line in lines.items():
        samples[axis] = (line.edges[:-1, None] + np.diff(line.edges)[:, None] * shares).ravel()
    points = np.stack(np.meshgrid(*samples, indexing="ij"), axis=-1)
    wet = regions_where(problem, points.reshape(-1, 3)).reshape(points.shape[:3]) == 0
    wet |= not wet.any()  # the grid itself will refuse such a case
    return {
        axis: np.moveaxis(wet, axis, 0).reshape(len(line.edges) - 1, -1).any(axis=1) for axis, line in lines.items()
    }


def _shares(
    problem: Problem, bounds: np.ndarray, axis: int, span: tuple[float, float], gap: float, wet: bool, longest: float
) -> int:
    """Those of one stretch. A long one gets longer cells in its middle, but no share is above the length `longest`."""
    length = span[1] - span[0]
    wanted = [1.0, 2 * (length / gap) ** 0.5 if wet else 1.4 * (length / gap) ** 0.4, length / longest]
    if wet:
        turns = [_turn(field, bounds, axis, span) for field in _directions(problem) if _varies(field, axis)]
        wanted += [turn / TURN_PER_SHARE for turn in (*turns, abs(problem.material.wavenumber) * length)]
    given = problem.grid[axis]
    k = int(np.searchsorted(given.edges, sum(span) / 2)) - 1
    least = given.cells[k] * length / (given.edges[k + 1] - given.edges[k])
    return max(round(max(wanted) + 1e-6), ceil(2 * least / FIRST_REFINEMENTS[len(problem.grid)][-1] - 1e-6))


def _directions(problem: Problem) -> Iterator[VectorField]:
    """The initial director and the easy axes, where formulas give them."""
    return filter(None, (problem.start.formula, *(wall.axis for wall in problem.anchoring.values())))


def _varies(field: VectorField, axis: int) -> bool:
    return any(axis in component.axes for component in field.components)


def _turn(field: VectorField, bounds: np.ndarray, axis: int, span: tuple[float, float]) -> float:
    """The angle in radians through which a direction turns along a stretch, on a line near the middle of the mesh."""
    points = np.tile(bounds[0] + 0.47 * np.ptp(bounds, axis=0), (_TURN_SAMPLES, 1))
    points[:, axis] = span[0] + (span[1] - span[0]) * (np.arange(_TURN_SAMPLES) + 0.5) / _TURN_SAMPLES
    vectors = field(points)
    sines = np.linalg.norm(np.cross(vectors[1:], vectors[:-1]), axis=1)
    return float(np.arctan2(sines, np.abs((vectors[1:] * vectors[:-1]).sum(axis=1))).sum())

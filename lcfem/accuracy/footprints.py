"""The sizes of electrodes, dielectrics and anchoring patches as the mesh has them, and where those fall short."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from lcfem.case.extent import surface_of
from lcfem.case.fields import Field
from lcfem.case.masks import MaskedRegion
from lcfem.case.problem import Problem, Selection
from lcfem.case.sampling import peak_widths
from lcfem.case.wording import shown, shown_range
from lcfem.errors import InputError
from lcfem.mesh.box import Box
from lcfem.mesh.domain import Domain
from lcfem.mesh.edges import SAME, edges_of_selection, held_axis, joined, landmarks
from lcfem.parallel import largest, together

#: An edge has snapped if the mesh moves it by more than this share of the strip or the space beside it.
SNAPPED = 0.012
#: At an electrode's edge, a cell of this share of its width or of the gap costs about 3 % of its charge.
COARSE_EDGE = 0.06
#: A report lists at most so many spans along one axis.
_MOST_SPANS = 4
#: At most so many landmarks along each axis of a field are compared with the cells.
_MOST_LANDMARKS = 12


class Footprint(NamedTuple):
    """The facets or cells that a selection has."""

    selection: Selection
    #: This rank's cells that hold them, and their corners as [facet or cell, corner, 3] in metres.
    cells: np.ndarray
    corners: np.ndarray
    #: For each axis of the mesh, the stretches that they cover on all ranks, as [span, 2] in metres.
    spans: dict[int, np.ndarray]

    def description(self, domain: Domain) -> str:
        """As in "x = 1 to 3 µm (2 µm across), z = 0 m"."""
        parts = []
        for axis, spans in self.spans.items():
            listed = " and ".join(_span_text(domain, *span) for span in spans[:_MOST_SPANS])
            more = f" and {len(spans) - _MOST_SPANS} more" if len(spans) > _MOST_SPANS else ""
            parts.append(f"{domain.axis_names[axis]} = {listed}{more}")
        return ", ".join(parts)


def footprints(problem: Problem, domain: Domain, whole_planes: bool) -> Iterator[Footprint]:
    """Those of the electrodes, dielectrics and patches. Without `whole_planes`, not those of a box's bare sides."""
    surfaces = [(electrode.surface, False) for electrode in problem.conductors]
    surfaces += [(wall.surface, True) for wall in problem.anchoring.values() if wall.surface.where]
    for surface, liquid in surfaces:
        if whole_planes or surface.where or not isinstance(domain, Box):
            facets = domain.select(surface, liquid)
            yield _footprint(domain, surface, facets.cells, domain.points[domain.facet_vertices(facets)])
    for number, dielectric in enumerate(problem.dielectrics.values(), 1):
        cells = np.flatnonzero(domain.regions == number)
        yield _footprint(domain, dielectric.region, cells, domain.points[domain.cells[cells]])


def _footprint(domain: Domain, selection: Selection, cells: np.ndarray, corners: np.ndarray) -> Footprint:
    spans = {}
    for axis in domain.axes:
        own = np.column_stack([corners[:, :, axis].min(axis=1), corners[:, :, axis].max(axis=1)])
        spans[axis] = joined(np.concatenate(domain.comm.allgather(joined(own, domain.slack(axis)))), domain.slack(axis))
    return Footprint(selection, cells, corners, spans)


def snapped(footprint: Footprint, domain: Domain) -> str | None:
    """A warning if the mesh has moved an edge that `where` describes."""
    with together(domain.comm):
        described = edges_of_selection(footprint.selection, domain.bounds)
    for axis, edges in described.items():
        if edges.slanted:
            continue
        used = footprint.spans[axis]
        # An edge that is further off than a cell is hidden by a later dielectric, or lies beyond the surface.
        reach = largest(domain.comm, np.ptp(domain.points[domain.cells, axis], axis=1).max(initial=0))
        ends = np.unique(np.append(edges.spans, domain.bounds[:, axis]))
        for span in edges.spans:
            nearest = used[np.abs(used - span).sum(axis=1).argmin()]
            for edge, shift in zip(span, np.abs(nearest - span), strict=True):
                room = np.abs(ends - edge)[ends != edge].min()
                is_lost = np.ptp(span) < reach
                if shift > SNAPPED * room and (shift <= reach or is_lost):
                    return (
                        f"{footprint.selection.key}: its edges have snapped to the grid. It is described as "
                        f"{domain.axis_names[axis]} = {_span_text(domain, *span)}, "
                        f"and the grid uses {_span_text(domain, *nearest)}"
                    )
    return None


def coarse_edge(footprint: Footprint, domain: Domain) -> str | None:
    """A warning if the cells at an edge of this electrode are large."""
    gap = domain.gap()
    flat = [axis for axis, spans in footprint.spans.items() if np.ptp(spans, axis=1).max() <= domain.slack(axis)]
    for axis in sorted(footprint.spans.keys() - flat):
        spans, slack = footprint.spans[axis], domain.slack(axis)
        inner = spans[(spans > domain.bounds[0, axis] + slack) & (spans < domain.bounds[1, axis] - slack)]
        if not len(inner):
            continue
        touches = (np.abs(footprint.corners[:, :, axis, None] - inner) <= slack).any(axis=(1, 2))
        widths = np.ptp(domain.points[domain.cells[footprint.cells[touches]]], axis=1)[:, [axis, *flat]]
        size, feature = largest(domain.comm, widths.max(initial=0)), min(gap, np.ptp(spans, axis=1).max())
        if size > COARSE_EDGE * feature * (1 if isinstance(domain, Box) else 2):  # a simplex is a part of its box
            return (
                f"{footprint.selection.key}: the cells at its edge, near {domain.place({axis: inner[0]}, [axis])}, "
                f"are {shown(size, 'm', domain.in_si, 3)} across and do not resolve the field there. "
                "Charges and light may be 3 % off, or far more"
            )
    return None


def too_narrow(problem: Problem, domain: Domain) -> Iterator[str]:
    """A warning for each field with a strip, spot or gap that is narrower than the cell that holds it."""
    slack = SAME * np.ptp(domain.bounds, axis=0)
    for field in problem.fields:
        if not field.axes or field.key.startswith("initial."):
            continue
        if isinstance(field, MaskedRegion) and problem.triangulation:  # the triangles follow all its edges
            continue
        surface, peaks, vertices = surface_of(field, problem), [], domain.cells
        with together(domain.comm), suppress(InputError):  # the solver reports that, if it needs the value there
            peaks = _narrowest_peaks(field, surface, domain.bounds)
        if not peaks:
            continue
        if surface:
            whole = replace(surface, where=None) if field is surface.where else surface
            vertices = domain.facet_vertices(domain.select(whole, liquid=field.key.startswith("anchoring.")))
        lows, highs = (reduce(bound, (domain.points[k] for k in vertices.T)) for bound in (np.minimum, np.maximum))
        for width, axis, point in peaks:
            holds = (np.abs(np.clip(point, lows, highs) - point) <= slack)[
                :, [k for k in field.axes if k in domain.axes]
            ].all(axis=1)
            size = -largest(domain.comm, -(highs - lows)[holds, axis].min(initial=np.inf))
            if width < size < np.inf:
                place = domain.place(point, field.axes, 6)
                yield (
                    f"{field.key}: the mesh misses or distorts a part near {place}, which is narrower along "
                    f"{domain.axis_names[axis]} than its cell of {shown(size, 'm', domain.in_si, 3)}. "
                    f"It needs cells of {shown(float(f'{width / 4:.1g}'), 'm', domain.in_si)} or less there"
                )
                break


def _narrowest_peaks(
    field: Field, surface: Selection | None, bounds: np.ndarray
) -> list[tuple[float, int, list[float]]]:
    """The width, the axis and the point of a field's narrowest peaks and dips."""
    held, spans = held_axis(surface, bounds), np.ptp(bounds, axis=0)
    axes = [axis for axis in sorted(field.axes) if spans[axis] and axis not in held]
    places = {axis: [middle] for axis, middle in enumerate(bounds.mean(axis=0))} | held
    for axis in axes:
        marks = np.sort(landmarks(field, bounds, axis, held))
        room = np.diff(marks, prepend=-np.inf).clip(max=np.diff(marks, append=np.inf))
        places[axis] += marks[room.argsort(kind="stable")[:_MOST_LANDMARKS]].tolist()
    points = np.array(list(product(*places.values())))

    def beside(axis: int, offsets: np.ndarray) -> np.ndarray:
        values = field((points + offsets[:, None] * np.eye(3)[axis]).clip(*bounds))
        return 1.0 * (values != 0) if field.is_region else values

    # A peak must hold all around its point, which the tip of a wedge does not.
    tops = np.array([beside(k, np.full(len(points), side * spans[k])) for k in axes for side in (-1e-6, 1e-6)])
    peaks = []
    for axis in axes:
        widths = peak_widths(partial(beside, axis), tops, np.abs(tops).max(), np.full(len(points), spans[axis]))
        peaks += [(width, axis, point) for width, point in zip(widths, points.tolist(), strict=True) if width < np.inf]
    return sorted(peaks)[:_MOST_LANDMARKS]


def _span_text(domain: Domain, start: float, stop: float) -> str:
    across = f" ({shown(stop - start, 'm', domain.in_si, 6)} across)" if stop > start else ""
    return shown_range(start, stop, "m", domain.in_si, 6) + across

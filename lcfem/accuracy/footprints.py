"""The sizes of electrodes, dielectrics and anchoring patches as the mesh has them, and where those fall short."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lcfem.case.problem import Problem, Selection
from lcfem.mesh.box import Box
from lcfem.mesh.domain import Domain
from lcfem.mesh.edges import edges_of_selection, joined
from lcfem.parallel import largest, together

#: An edge has snapped if the mesh moves it by more than this share of the strip or the space beside it.
SNAPPED = 0.012
#: At an electrode's edge, a cell of this share of its width or of the gap costs about 3 % of its charge.
COARSE_EDGE = 0.06
#: A report lists at most so many spans along one axis.
_MOST_SPANS = 4


class Footprint(NamedTuple):
    """The facets or cells that a selection has."""

    selection: Selection
    #: This rank's cells that hold them, and their corners as [facet or cell, corner, 3] in metres.
    cells: np.ndarray
    corners: np.ndarray
    #: For each axis of the mesh, the stretches that they cover on all ranks, as [span, 2] in metres.
    spans: dict[int, np.ndarray]

    def description(self) -> str:
        """As in "x = 1e-06 to 3e-06 (2e-06 across), z = 0"."""
        parts = []
        for axis, spans in self.spans.items():
            shown = " and ".join(_span_text(*span) for span in spans[:_MOST_SPANS])
            more = f" and {len(spans) - _MOST_SPANS} more" if len(spans) > _MOST_SPANS else ""
            parts.append(f"{'xyz'[axis]} = {shown}{more}")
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
                        f"{'xyz'[axis]} = {_span_text(*span)}, and the grid uses {_span_text(*nearest)}"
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
                f"{footprint.selection.key}: the cells at its edge, near {'xyz'[axis]} = {inner[0]:.4g}, are "
                f"{size:.3g} across and do not resolve the field there. Charges and light may be 3 % off, or far more"
            )
    return None


def _span_text(start: float, stop: float) -> str:
    return f"{start:.6g} to {stop:.6g} ({stop - start:.6g} across)" if stop > start else f"{start:.6g}"

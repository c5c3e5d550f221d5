"""Finds the edges that a condition such as `where` draws, by scanning it along each axis and bisecting."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from lcfem.case.fields import CallableField, Field, PointFunction
from lcfem.case.masks import MaskedRegion
from lcfem.case.problem import Selection
from lcfem.case.sampling import find_jumps, placed
from lcfem.mesh.domain import SIDES

#: A scan has this many even samples, and each other axis carries this many scans, besides those at the `landmarks`.
#: A Python callable has no formula to show those, so it is searched for them at the last number of samples.
SAMPLES, SCANS, CALLABLE_SAMPLES = 1024, 12, 2**17
#: Shares of an axis: positions that are closer than the first are one, and a straight edge stays where it is when
#: its scan moves sideways by the second.
SAME, SIDESTEP = 1e-9, 1e-4
BISECTIONS = 44
#: An offset that keeps the even samples off round positions.
_GOLDEN_SECTION = 0.618034


class Edges(NamedTuple):
    """Where a condition changes along one axis, in metres."""

    #: The edges that are at right angles to the axis, in order. They lie inside the mesh.
    straight: np.ndarray
    #: Whether it has other edges too.
    slanted: bool
    #: Whether it differs between the two ends of the axis. If those are joined, their seam is an edge.
    at_seam: bool
    #: [span, 2]: the stretches between straight edges in which it holds anywhere.
    spans: np.ndarray


def planes_of(selection: Selection, bounds: np.ndarray) -> list[tuple[int, float]]:
    """The axis and the position of each plane that `on` names, in a box whose `bounds` are [2, 3]."""
    planes = []
    for name in selection.on:
        if name in selection.planes:
            planes.append(selection.planes[name])
        for number, side in enumerate(SIDES):
            if name in (side, "boundary"):
                planes.append((number // 2, float(bounds[number % 2, number // 2])))
    return [(axis, position) for axis, position in planes if bounds[1, axis] > bounds[0, axis]]


def edges_of_selection(selection: Selection, bounds: np.ndarray) -> dict[int, Edges]:
    """The edges of its `where` by axis. A surface that lies in planes of one axis is scanned only in those."""
    if (where := selection.where) is None:
        return {}
    if isinstance(where, MaskedRegion):
        return _with_mask(edges_of_selection(replace(selection, where=where.where), bounds), where, selection, bounds)
    return find_edges(lambda points: where(points) != 0, where, bounds, held_axis(selection, bounds))


def _with_mask(
    found: dict[int, Edges], mask: MaskedRegion, selection: Selection, bounds: np.ndarray
) -> dict[int, Edges]:
    """The edges that were `found` of a condition, and those of its mask, which are known without a search."""
    from lcfem.mesh.outlines import mask_edges

    for axis in (0, 1):
        if not (slack := SAME * np.ptp(bounds[:, axis])) or axis in held_axis(selection, bounds):
            continue
        straight, slanted, spans, unlike = mask_edges(mask.shape, mask.invert, bounds, axis)
        if len(straight) or slanted:
            own = found.get(axis, Edges(np.empty(0), False, False, bounds[None, :, axis]))
            both = np.concatenate([np.empty((0, 2)), *(spans.clip(*span) for span in own.spans)])
            found[axis] = Edges(
                distinct(np.append(own.straight, straight), slack),
                own.slanted or slanted,
                own.at_seam or len(unlike) > 0,
                joined(both[both[:, 1] > both[:, 0]], slack),
            )
    return found


def held_axis(selection: Selection | None, bounds: np.ndarray) -> dict[int, list[float]]:
    """For a surface that lies in planes of one axis, that axis and the planes' positions."""
    planes = planes_of(selection, bounds) if selection else []
    return {planes[0][0]: [position for _, position in planes]} if len({axis for axis, _ in planes}) == 1 else {}


def find_edges(
    state: PointFunction, field: Field, bounds: np.ndarray, held: Mapping[int, Sequence[float]]
) -> dict[int, Edges]:
    """The edges of a piecewise constant function, for each axis along which it has any.

    Args:
        state: The function.
        field: The field that it comes from, which tells what it may depend on.
        bounds: The lowest and the highest x, y and z of the mesh, as [2, 3].
        held: For an axis that is not to be scanned, the positions on it that matter.
    """
    axes = [axis for axis in sorted(field.axes) if bounds[1, axis] > bounds[0, axis] and axis not in held]
    marks = {axis: landmarks(field, bounds, axis, held) for axis in axes}
    across = {axis: [middle] for axis, middle in enumerate(bounds.mean(axis=0))} | dict(held)
    across |= {axis: _samples(bounds, axis, SCANS, marks[axis]).tolist() for axis in axes}
    sidestep = SIDESTEP * np.ptp(bounds, axis=0) * np.where(np.isin(range(3), axes), (1, 0.7, 0.3), 0)
    found = {}
    for axis in axes:
        scans = np.array(list(product(*([0.0] if k == axis else across[k] for k in range(3)))))
        samples = _samples(bounds, axis, SAMPLES, marks[axis])
        values, crossings = _scan(state, scans, axis, samples)
        if not len(crossings):
            continue
        slack = SAME * np.ptp(bounds[:, axis])
        stays = np.zeros(len(crossings), dtype=bool)
        for moved in (crossings + sidestep, crossings - sidestep):  # one of them may leave the edge at its corner
            below, above = (state(placed(moved, axis, crossings[:, axis] + shift)) for shift in (-slack, slack))
            stays |= below != above
        straight = distinct(crossings[stays, axis], slack)
        ends = np.concatenate([bounds[:1, axis], straight, bounds[1:, axis]])
        middles = (ends[1:] + ends[:-1]) / 2
        holds = _scan_values(state, scans, axis, middles).any(axis=0)
        spans = joined(np.column_stack([ends[:-1], ends[1:]])[holds], slack)
        found[axis] = Edges(straight, not stays.all(), bool((values[:, 0] != values[:, -1]).any()), spans)
    return found


def narrow_width(conditions: Sequence[Field], bounds: np.ndarray, axis: int) -> float:
    """The width along an axis of the narrower strips and spaces that the `conditions` draw together; or infinity."""
    across = [[0.0] if k == axis else _samples(bounds, k, SCANS, np.empty(0))[1:-1] for k in range(3)]
    scans = np.array(list(product(*(positions if len(positions) else [0.0] for positions in across))))
    samples = _samples(bounds, axis, SAMPLES // 2, np.empty(0))
    changes = np.zeros((len(scans), len(samples) - 1), dtype=bool)
    for condition in conditions:
        changes |= np.diff(_scan_values(condition, scans, axis, samples) != 0)
    scan, sample = np.nonzero(changes)
    widths = np.diff(samples[sample])[np.diff(scan) == 0]
    return float(np.quantile(widths, 0.25)) if len(widths) else np.inf


def distinct(positions: np.ndarray, slack: float) -> np.ndarray:
    """The positions in order, rounded to a thousandth of `slack`, without those within `slack` of the one before."""
    positions = np.sort(positions)
    positions = positions[np.diff(positions, prepend=-np.inf) > slack]
    return np.array([round(position, 3 - int(np.log10(slack))) + 0.0 for position in positions.tolist()])


def joined(spans: np.ndarray, slack: float) -> np.ndarray:
    """The union of intervals, given and returned as [interval, 2]."""
    if not len(spans):
        return spans
    spans = spans[np.argsort(spans[:, 0])]
    reached = np.maximum.accumulate(spans[:, 1])
    opens = np.append(True, spans[1:, 0] > reached[:-1] + slack)
    return np.column_stack([spans[opens, 0], reached[np.roll(opens, -1)]])


def landmarks(field: Field, bounds: np.ndarray, axis: int, held: Mapping[int, Sequence[float]]) -> np.ndarray:
    """Positions at which a thin strip or layer of a field may lie: where its formula turns, and between its jumps."""
    middle = np.array([held.get(k, [centre])[0] for k, centre in enumerate(bounds.mean(axis=0))])
    count, parts = (CALLABLE_SAMPLES, [field]) if isinstance(field, CallableField) else (SAMPLES, field.switches())
    found = field.turns(middle, axis, _samples(bounds, axis, count, np.empty(0)))
    samples = _samples(bounds, axis, count, found)

    def on_line(part: PointFunction, places: np.ndarray) -> np.ndarray:
        return _scan_values(part, middle[None], axis, places)[0]

    ends = np.unique(np.concatenate([bounds[:, axis], *(find_jumps(partial(on_line, p), samples) for p in parts)]))
    return np.append(found, (ends[1:] + ends[:-1]) / 2)


def _samples(bounds: np.ndarray, axis: int, count: int, landmarks: np.ndarray) -> np.ndarray:
    """Even samples, the `landmarks`, and one just inside each end."""
    low, high = bounds[:, axis]
    shares = np.append((np.arange(count) + _GOLDEN_SECTION) / count, [0, 1])
    inset = 10 * SAME * (high - low)
    return np.unique(np.append(low + shares * (high - low), landmarks).clip(low + inset, high - inset))


def _scan_values(state: PointFunction, scans: np.ndarray, axis: int, samples: np.ndarray) -> np.ndarray:
    points = placed(np.repeat(scans, len(samples), axis=0), axis, np.tile(samples, len(scans)))
    return state(points).reshape(len(scans), len(samples))


def _scan(state: PointFunction, scans: np.ndarray, axis: int, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values as [scan, sample] along lines through the points `scans`, and the points at which they change."""
    values = _scan_values(state, scans, axis, samples)
    scan, sample = np.nonzero(values[:, 1:] != values[:, :-1])
    points, before = scans[scan], values[scan, sample]
    low, high = samples[sample], samples[sample + 1]
    for _ in range(BISECTIONS if len(points) else 0):
        points[:, axis] = middle = (low + high) / 2
        unchanged = state(points) == before
        low, high = np.where(unchanged, middle, low), np.where(unchanged, high, middle)
    return values, points

"""Warnings about values that do not suit the mesh: they use an axis that it lacks, or jump at a periodic seam."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from lcfem.case.fields import CallableField, Field, VectorField
from lcfem.case.masks import MaskedRegion
from lcfem.case.problem import Problem, Selection
from lcfem.case.pulses import pulse_warnings
from lcfem.case.sampling import placed
from lcfem.errors import InputError

#: A value is sampled along this many lines from one side of a seam to the other, at this many points on each.
LINES, POINTS = 16, 513
#: The lines end this share of the period inside the mesh, where `mod` and conditions are not in doubt.
INSET = 1e-9
#: A smaller jump passes: as a share of the value's variation along the line, and for a direction in degrees.
SMALL_JUMP, SMALL_TURN = 0.01, 1.0
#: A direction that turns by more degrees than this across a seam has come back reversed.
REVERSED = 170.0
#: Values that vary in time are sampled at these shares of the run, which no usual period divides.
MOMENTS = (0.0, 0.0131, 0.1459, 0.382, 0.618, 0.8541, 0.9869)

#: Multiples of these, modulo 1, spread evenly over the unit cube.
_STRIDES = np.array([0.8191725134, 0.6710436067, 0.5497004779])


def mesh_warnings(
    problem: Problem, axes: Sequence[int], bounds: np.ndarray, translations: Sequence[np.ndarray]
) -> Iterator[str]:
    """Warnings about the values of `problem` on its mesh. No ranks communicate, and each finds the same.

    Args:
        problem: The case.
        axes: The axes that the mesh has, with 0 for x.
        bounds: The mesh's lowest and highest coordinates in m, of shape (2, 3), and zero along an absent axis.
        translations: For each periodic seam, the vector of shape (3,) in m that takes one side to the other.
    """
    times = [share * problem.timing.end for share in MOMENTS] if problem.timing else [0.0]
    for field in problem.fields:
        if problem.symmetry and isinstance(field, MaskedRegion):  # it is round, so its cut at y = 0 is all of it
            continue
        for axis in sorted(field.axes.difference(axes)):
            name = "xyz"[axis]
            if isinstance(field, MaskedRegion) and not (field.where and axis in field.where.axes):
                yield f"{field.key}: the mesh has no {name} axis, so lcfem uses the mask's cut at {name} = 0"
            elif _depends_on(field, axis, bounds, times):
                yield (
                    f"{field.key}: it depends on {name}, but the mesh has no {name} axis, so {name} is taken as 0. "
                    f"The mesh's axes are: {', '.join('xyz'[k] for k in axes)}"
                )
    if problem.timing:
        yield from pulse_warnings(problem, bounds)
    for translation in translations:
        yield from _seam_warnings(problem, bounds, translation, times)


def _spread(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Points of shape (LINES, 3), spread over a box."""
    shares = (0.5 + np.arange(LINES)[:, None] * _STRIDES) % 1
    return low + shares * (high - low)


def _depends_on(field: Field, axis: int, bounds: np.ndarray, times: list[float]) -> bool:
    """A formula depends on the axes that it names. A callable often takes all three, so it is tried."""
    if not isinstance(field, CallableField):
        return True
    points = _spread(*bounds)
    moved = placed(points, axis, _STRIDES[axis] * np.ptp(bounds, axis=0).max())
    with suppress(InputError):  # it need not be defined off the mesh
        return any((field(points, t) != field(moved, t)).any() for t in times)
    return False


def _seam_warnings(problem: Problem, bounds: np.ndarray, translation: np.ndarray, times: list[float]) -> Iterator[str]:
    crossed = set(np.flatnonzero(np.abs(translation) > 1e-6 * np.abs(translation).max()).tolist())
    seam = " and ".join("xyz"[axis] for axis in sorted(crossed))
    candidates = [problem.start.formula, *(wall.axis for wall in problem.anchoring.values())]
    directions = [candidate for candidate in candidates if isinstance(candidate, VectorField)]
    components = [component for direction in directions for component in direction.components]

    # A value that cannot be evaluated here is reported by the solver, if the solver needs it here.
    for direction in directions:
        if any(component.axes & crossed for component in direction.components):
            with suppress(InputError):
                lines = _lines(surface_of(direction.components[0], problem), bounds, translation)
                yield from _turn(direction, lines, seam, has_sign=problem.landau is None)
    for field in problem.fields:
        # A region may well end at the seam.
        if field.axes & crossed and field not in components and not field.is_region:
            with suppress(InputError):
                lines = _lines(surface_of(field, problem), bounds, translation)
                yield from _jump(field, lines, seam, times if field.varies_in_time else [0.0])


def surface_of(field: Field, problem: Problem) -> Selection | None:
    """The electrode or wall to which a value belongs; None for a value in the volume."""
    surfaces = [electrode.surface for electrode in problem.conductors]
    surfaces += [wall.surface for wall in problem.anchoring.values()]
    surfaces += [sheet.surface for sheet in problem.sheets.values()]
    owners = [surface for surface in surfaces if field.key.startswith(f"{surface.key}.")]
    return max(owners, key=lambda surface: len(surface.key), default=None)


def _lines(surface: Selection | None, bounds: np.ndarray, translation: np.ndarray) -> np.ndarray:
    """Lines over one period, as [line, point, coordinate]. On a surface, only those with both ends in it."""
    starts = _spread(bounds[0] + np.maximum(-translation, 0), bounds[1] - np.maximum(translation, 0))
    if surface:
        starts = np.concatenate([_moved_onto(surface, name, starts, bounds, translation) for name in surface.on])
    lines = starts[:, None] + np.linspace(INSET, 1 - INSET, POINTS)[:, None] * translation
    if surface and surface.where and len(lines):
        lines = lines[(surface.where(lines[:, 0]) != 0) & (surface.where(lines[:, -1]) != 0)]
    return lines


def _moved_onto(
    surface: Selection, name: str, points: np.ndarray, bounds: np.ndarray, translation: np.ndarray
) -> np.ndarray:
    """The points, moved onto a side or plane. A physical group may lie anywhere, so for one they stay."""
    sides = {f"{'xyz'[k]}{end}": (k, bounds[j, k]) for k in range(3) for j, end in enumerate(("min", "max"))}
    if (plane := (sides | surface.planes).get(name)) is None:
        return points
    axis, position = plane
    if abs(translation[axis]) > 1e-6 * np.abs(translation).max():  # the plane does not cross the seam
        return points[:0]
    return placed(points, axis, position)


def _seam_jumps(values: np.ndarray) -> np.ndarray:
    """For values as [line, point, component], each line's jump at the seam.

    It is zero where the value jumps by half as much inside the mesh too: that is a pattern, with an edge on the seam.
    """
    at_seam = np.linalg.norm(values[:, -1] - values[:, 0], axis=1)
    inside = np.linalg.norm(np.diff(values, axis=1), axis=2).max(axis=1)
    return np.where(at_seam > 2 * inside, at_seam, 0.0)


def _jump(field: Field, lines: np.ndarray, seam: str, times: list[float]) -> Iterator[str]:
    for t in times if len(lines) else ():
        values = field(lines.reshape(-1, 3), t).reshape(len(lines), POINTS, 1)
        least = max(SMALL_JUMP * np.ptp(values, axis=1).max(), 1e-6 * np.abs(values).max())
        if _seam_jumps(values).max() > least:
            yield (
                f"{field.key}: it jumps at the periodic seam in {seam}, where the two ends of the mesh are one place. "
                "Give it the period of the mesh, or do not make the mesh periodic"
            )
            return


def _turn(direction: VectorField, lines: np.ndarray, seam: str, has_sign: bool) -> Iterator[str]:
    """The warning for a direction that jumps at a seam. Unless it `has_sign`, d and −d are the same."""
    if not len(lines):
        return
    vectors = direction.unit(lines.reshape(-1, 3)).reshape(lines.shape)
    turns = np.degrees(np.arccos(np.clip((vectors[:, 0] * vectors[:, -1]).sum(axis=1), -1, 1)))
    if not has_sign:
        turns = np.minimum(turns, 180 - turns)
        vectors = (vectors[..., None] * vectors[..., None, :]).reshape(*vectors.shape[:2], 9)
    if turns.max() > REVERSED:
        yield (
            f"{direction.key}: it turns by 180 degrees over the periodic axis {seam}. The director is a vector here, "
            "so d meets -d at the seam in a false wall, which no finer grid removes. "
            f"Let the mesh span a whole period of 360 degrees: double its length in {seam}. "
            "Or add an [order] table, for the order tensor"
        )
    elif (jump := turns[_seam_jumps(vectors) > 0].max(initial=0)) > SMALL_TURN:
        yield (
            f"{direction.key}: it jumps by {jump:.0f} degrees at the periodic seam in {seam}. "
            f"Let the mesh span a whole period of it: a turn of {360 if has_sign else 180} degrees, or none"
        )

"""Where the electrodes and the resistive sheets are in a snapshot, and where they cut a section through it."""

from contextlib import suppress
from itertools import combinations

import numpy as np

from lcfem.case.values import values_of
from lcfem.errors import InputError
from lcfem.io.snapshot import Snapshot
from lcfem.io.stored import StoredResult
from lcfem.measures.electrodes import at_voltage, faces_of, pattern_of, plane_named


def electrode_faces(
    result: StoredResult, index: int, snapshot: Snapshot, faces: np.ndarray, table: str = "electrodes"
) -> dict[str, np.ndarray]:
    """Those of the `faces` [face, vertex] that each electrode covers, by its name. The `table` may also be "sheets".

    Sides and planes are read from the case. A mesh file's groups are not stored, so their faces are found as those
    that are at exactly the electrode's voltage; they show only if that is uniform and there is a field. A sheet
    on such a group is left out.
    """
    tables = result._tables(index)
    values, found = values_of(tables), {}
    for name, electrode in tables.get(table, {}).items():
        if f"{table}.{name}.where" in result.summary["given_in_python"]:
            continue
        with suppress(InputError, KeyError):  # a case that was given in Python is stored only in part
            chosen = np.zeros(len(faces), dtype=bool)
            for surface in map(str, np.ravel(electrode["on"])):
                if named := plane_named(surface, snapshot.bounds, values):
                    axis, place = named
                    is_on = abs(snapshot.points[:, axis] - place) <= 1e-9 * np.ptp(snapshot.bounds[:, axis])
                elif table == "electrodes":
                    is_on = at_voltage(result, index, snapshot, name)
                else:
                    continue
                chosen |= is_on[faces].all(axis=1)
            if chosen.any() and (pattern := pattern_of(electrode, values)):
                chosen[chosen] = pattern(snapshot.points[faces[chosen]].mean(axis=1)) != 0
            found[name] = faces[chosen]
    return found


def electrode_lines(
    result: StoredResult,
    index: int,
    snapshot: Snapshot,
    plane: tuple[int, int],
    depth: float,
    table: str = "electrodes",
) -> np.ndarray:
    """The parts in a `table` as lines [line, end, 2] in a plane, which lies at `depth` along the third axis."""
    normal, lines = 3 - sum(plane), [np.zeros((0, 2, 2))]
    for faces in electrode_faces(result, index, snapshot, _cut_faces(snapshot, normal, depth), table).values():
        corners = snapshot.points[faces]
        outline = _crossings(corners, normal, depth) if normal in snapshot.axes else corners
        lines += [outline[:, list(ends)][..., plane] for ends in combinations(range(outline.shape[1]), 2)]
    return np.concatenate(lines)


def _crossings(corners: np.ndarray, normal: int, depth: float) -> np.ndarray:
    """The two points [face, 2, 3] at which the plane crosses the outline of each face that it cuts."""
    following = np.roll(corners, 1, axis=1)
    crosses = (corners[..., normal] <= depth) != (following[..., normal] <= depth)
    start, step = corners[crosses], (following - corners)[crosses]
    return (start + step * ((depth - start[:, normal]) / step[:, normal])[:, None]).reshape(-1, 2, 3)


def _cut_faces(snapshot: Snapshot, normal: int, depth: float) -> np.ndarray:
    """The vertices of each face that the plane cuts."""

    def cut(vertices: np.ndarray) -> np.ndarray:
        if normal not in snapshot.axes:
            return vertices
        depths = snapshot.points[vertices, normal]
        return vertices[(depths.min(axis=1) <= depth) & (depth < depths.max(axis=1))]

    return cut(faces_of(snapshot, cut(snapshot.cells)))

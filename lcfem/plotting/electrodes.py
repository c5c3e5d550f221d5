"""Where the electrodes cut a section through a snapshot."""

import re
from contextlib import suppress
from itertools import combinations
from typing import Any

import numpy as np

from lcfem.case.mesh import radius_as_x
from lcfem.case.values import Values
from lcfem.errors import InputError
from lcfem.io.snapshot import Snapshot
from lcfem.io.stored import StoredResult

#: The faces of a quadrilateral and of a hexahedron, in VTK's order of vertices.
_BOX_FACES = {
    4: [(0, 1), (1, 2), (2, 3), (3, 0)],
    8: [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (3, 2, 6, 7), (0, 3, 7, 4), (1, 2, 6, 5)],
}


def electrode_lines(
    result: StoredResult, index: int, snapshot: Snapshot, plane: tuple[int, int], depth: float
) -> np.ndarray:
    """The electrodes as lines [line, end, 2] in a plane, which lies at `depth` along the third axis.

    Sides and planes are read from the case. A mesh file's groups are not stored, so their faces are found as those
    that are at exactly the electrode's voltage; they show only if that is uniform and there is a field.
    """
    tables, normal = result._tables(index), 3 - sum(plane)
    values, lines = Values(tables.get("definitions", {})), [np.zeros((0, 2, 2))]
    faces = _cut_faces(snapshot, normal, depth)
    corners = snapshot.points[faces]
    for name, electrode in tables.get("electrodes", {}).items():
        with suppress(InputError, KeyError):  # a case that was given in Python is stored only in part
            chosen = np.zeros(len(faces), dtype=bool)
            for surface in map(str, np.ravel(electrode["on"])):
                on_plane = _on_planes(snapshot, corners, radius_as_x(surface), values)
                chosen |= (
                    _at_voltage(result, index, snapshot, name)[faces].all(axis=1) if on_plane is None else on_plane
                )
            if "where" in electrode and chosen.any():
                chosen[chosen] = values.field("where", electrode["where"], "")(corners[chosen].mean(axis=1)) != 0
            outline = corners[chosen][..., plane]
            lines += [outline[:, list(ends)] for ends in combinations(range(faces.shape[1]), 2)]
    return np.concatenate(lines)


def _cut_faces(snapshot: Snapshot, normal: int, depth: float) -> np.ndarray:
    """The vertices of each face that the plane cuts."""

    def cut(vertices: np.ndarray) -> np.ndarray:
        if normal not in snapshot.axes:
            return vertices
        depths = snapshot.points[vertices, normal]
        return vertices[(depths.min(axis=1) <= depth) & (depth < depths.max(axis=1))]

    corners = snapshot.cells.shape[1]
    faces: Any = _BOX_FACES[corners] if snapshot.is_box else list(combinations(range(corners), corners - 1))
    return cut(cut(snapshot.cells)[:, faces].reshape(-1, len(faces[0])))


def _on_planes(snapshot: Snapshot, corners: np.ndarray, surface: str, values: Values) -> np.ndarray | None:
    """Whether each face lies on a side or a plane of that name; None for any other surface."""
    bounds = snapshot.bounds
    if side := re.fullmatch(r"([xyz])(min|max)", surface):
        planes = [("xyz".index(side[1]), bounds[int(side[2] == "max"), "xyz".index(side[1])])]
    elif level := re.fullmatch(r"\s*([xyz])\s*==?(.+)", surface):
        planes = [("xyz".index(level[1]), values.number("on", level[2], "m"))]
    else:
        return None
    slack = 1e-9 * np.ptp(bounds, axis=0)
    return np.any([(abs(corners[..., axis] - place) <= slack[axis]).all(axis=1) for axis, place in planes], axis=0)


def _at_voltage(result: StoredResult, index: int, snapshot: Snapshot, name: str) -> np.ndarray:
    """Whether each vertex is at the electrode's voltage."""
    potential, rows = snapshot["potential"], result.sweep or result.diagnostics
    if result.sweep or result.summary["command"] != "run":
        voltage = rows[f"{name}_voltage"][index % len(result.times) if result.sweep else -1]
    else:
        voltage = rows[f"{name}_voltage"][abs(rows["time"] - snapshot.time).argmin()]
    return (abs(potential - voltage) <= 1e-13 * abs(voltage)) & (np.ptp(potential) > 1e-6 * abs(potential).max())

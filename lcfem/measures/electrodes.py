"""Where the electrodes of a stored result are."""

import re
from itertools import combinations
from typing import Any

import numpy as np

from lcfem.case.fields import Field
from lcfem.case.masks import Mask, region_of
from lcfem.case.mesh import radius_as_x
from lcfem.case.values import Values
from lcfem.io.snapshot import Snapshot
from lcfem.io.stored import StoredResult

#: The faces of an interval, of a quadrilateral and of a hexahedron, in VTK's order of vertices.
_BOX_FACES = {
    2: [(0,), (1,)],
    4: [(0, 1), (1, 2), (2, 3), (3, 0)],
    8: [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (3, 2, 6, 7), (0, 3, 7, 4), (1, 2, 6, 5)],
}


def faces_of(snapshot: Snapshot, cells: np.ndarray) -> np.ndarray:
    """The vertices of each face of some cells, which are given by their vertices."""
    corners = snapshot.cells.shape[1]
    faces: Any = _BOX_FACES[corners] if snapshot.is_box else list(combinations(range(corners), corners - 1))
    return cells[:, faces].reshape(-1, len(faces[0]))


def plane_named(surface: str, bounds: np.ndarray, values: Values) -> tuple[int, float] | None:
    """The axis and the position of a side or a plane; None for any other surface."""
    surface = radius_as_x(surface)
    if side := re.fullmatch(r"([xyz])(min|max)", surface):
        return "xyz".index(side[1]), bounds[int(side[2] == "max"), "xyz".index(side[1])]
    if level := re.fullmatch(r"\s*([xyz])\s*==?(.+)", surface):
        return "xyz".index(level[1]), values.number("on", level[2], "m")
    return None


def pattern_of(electrode: dict[str, Any], values: Values) -> Field | None:
    """The `where` and the `mask` in the stored table of an electrode, as one field."""
    mask = Mask(**electrode["mask"]) if "mask" in electrode else None
    return region_of("electrode", electrode.get("where"), mask, values)


def at_voltage(result: StoredResult, index: int, snapshot: Snapshot, name: str) -> np.ndarray:
    """Whether each vertex is at the electrode's voltage."""
    potential, rows = snapshot["potential"], result.sweep or result.diagnostics
    if result.sweep or result.summary["command"] != "run":
        voltage = rows[f"{name}_voltage"][index % len(result.times) if result.sweep else -1]
    else:
        voltage = rows[f"{name}_voltage"][abs(rows["time"] - snapshot.time).argmin()]
    return (abs(potential - voltage) <= 1e-13 * abs(voltage)) & (np.ptp(potential) > 1e-6 * abs(potential).max())

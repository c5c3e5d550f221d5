"""Whether a grid resolves the director."""

import math

import numpy as np

from lcfem.discretisation.spaces import Space
from lcfem.kernels.arrays import dots
from lcfem.parallel import warn

#: Neighbouring directors that are more degrees apart than this are not resolved.
RESOLVED = 60


class SmoothnessWatch:
    """Warns once of neighbouring directors that are too far apart. The tensor has a CoreWatch in its place."""

    #: Whether it also judges the states on the way to an equilibrium.
    judges_passing_states = True

    def __init__(self, space: Space) -> None:
        self._space, self._warned = space, False

    def notes(self) -> list[tuple[str, str]]:
        """What `check` says of the order parameter, as labels and texts."""
        return []

    def look_at(self, values: np.ndarray, widest: float, when: str) -> None:
        """Judge the directors `values`, whose neighbours differ by at most `widest`. A warning starts with `when`."""
        angle = math.degrees(2 * math.asin(min(widest / 2, 1)))
        if angle > RESOLVED and not self._warned:
            self._warned, sites = True, self._space.sampling.items.T
            cosines = np.min([dots(values[sites[a]], values[sites[b]]) for a, b in self._space.pairs], axis=0)
            _, place = worst(self._space, np.degrees(np.arccos(cosines.clip(-1, 1))))
            warn(
                self._space.layout.comm,
                f"{when}neighbouring directors near {place} differ by {angle:.0f} "
                "degrees: the grid does not resolve them. If a finer one does not help, there is a defect. A director "
                "model misses the core of any defect, and cannot represent half-integer ones at all. An [order] "
                "table selects the order tensor, which can: see docs/defects.md",
            )


def worst(space: Space, angles: np.ndarray) -> tuple[float, str]:
    """The largest of one angle for each cell on any rank, and the place of the first cell that has it."""
    angles, positions = angles.round(3), space.elements.positions
    own = [(-angles[k], space.domain.cell_keys[k], *positions[k]) for k in ([angles.argmax()] if len(angles) else [])]
    angle, _, *place = min(space.layout.comm.allreduce(own))
    names = space.domain.axis_names
    return float(-angle), ", ".join(f"{names[axis]} = {place[axis]:.3g}" for axis in space.domain.axes)

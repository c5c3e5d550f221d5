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
            message = f"{when}the director turns by {angle:.0f}° in one cell near {place}. Refine the grid"
            # Around a half-integer defect, the director reverses between two neighbours.
            warn(self._space.layout.comm, message + "; a half-integer defect needs [order]" * (angle > 90))


def worst(space: Space, angles: np.ndarray) -> tuple[float, str]:
    """The largest of one angle for each cell on any rank, and the place of the first cell that has it."""
    angles, positions = angles.round(3), space.elements.positions
    own = [(-angles[k], space.domain.cell_keys[k], *positions[k]) for k in ([angles.argmax()] if len(angles) else [])]
    angle, _, *place = min(space.layout.comm.allreduce(own))
    return float(-angle), space.domain.place(place, digits=3)

"""The eigenvectors of the diffusion operator along one axis of a grid."""

from typing import NamedTuple

import numpy as np


class Modes(NamedTuple):
    """The eigenpairs of K u = λ M u along one axis, with uᵀMu = 1."""

    values: np.ndarray
    #: [point, mode]
    vectors: np.ndarray
    masses: np.ndarray


SINGLE_POINT = Modes(np.zeros(1), np.ones((1, 1)), np.ones(1))


def modes_of(masses: np.ndarray, conductances: np.ndarray, ends: tuple[float, float] = (0, 0)) -> Modes:
    """The modes of a chain of points.

    Args:
        masses: Each point's share of the axis, in m.
        conductances: 1 / the distance from each point to the next. A ring has one more, from the last to the first.
        ends: The conductances from the first and from the last point to ground.
    """
    count = len(masses)
    stiffness = np.zeros((count, count))
    here = np.arange(len(conductances))
    there = (here + 1) % count
    for rows, columns, sign in ((here, here, 1), (there, there, 1), (here, there, -1), (there, here, -1)):
        np.add.at(stiffness, (rows, columns), sign * conductances)
    stiffness[0, 0] += ends[0]
    stiffness[-1, -1] += ends[1]
    scales = masses**-0.5
    values, vectors = np.linalg.eigh(scales[:, None] * stiffness * scales)
    return Modes(values.clip(min=0), scales[:, None] * vectors, masses)

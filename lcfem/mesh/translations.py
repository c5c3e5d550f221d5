"""The vectors that take one side of a mesh file's periodic seams to the other."""

import numpy as np
from mpi4py import MPI

from lcfem.mesh.layout import offset
from lcfem.parallel import total


def translations(comm: MPI.Comm, periodic: list[np.ndarray], points: np.ndarray) -> list[np.ndarray]:
    """The shortest independent translations, each of shape (3,), and the same on every rank.

    Args:
        comm: The ranks that share the mesh.
        periodic: For each periodic entity, its pairs of vertex numbers, of shape (pairs, 2).
        points: This rank's block of the vertices in m, of shape (vertices, 3).
    """
    if not periodic:
        return []
    rows = np.array([pairs[0] for pairs in periodic]) - offset(comm, len(points))
    here = (rows >= 0) & (rows < len(points))
    ends = np.zeros((len(periodic), 2, 3))
    ends[here] = points[rows[here]]
    ends = total(comm, ends)
    independent: list[np.ndarray] = []
    for vector in sorted(ends[:, 0] - ends[:, 1], key=lambda vector: vector @ vector):
        if np.linalg.matrix_rank([*independent, vector], tol=1e-6 * np.linalg.norm(vector)) > len(independent):
            independent.append(vector)
    return independent

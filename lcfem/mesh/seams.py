"""The periodic seams of a mesh of simplices: which vertices they join, and the images of a point on them.

A link is an array [pair, 2] of vertex numbers, whose first column is its second moved by one translation. Links are
of the size of a surface, and every rank holds all of them.
"""

import numpy as np
from mpi4py import MPI

from lcfem.errors import InputError
from lcfem.mesh.layout import offset
from lcfem.parallel import bounds

#: Positions are the same if they differ by less than this share of the mesh's extent along each axis.
MATCH = 1e-6
_CURE = "In Gmsh, make one side a copy of the other with Periodic Curve or Periodic Surface, or extrude along the axis"


def link_sides(comm: MPI.Comm, points: np.ndarray, axis: int) -> np.ndarray:
    """The link from the vertices of the upper side along `axis` to those of the lower side.

    `points` is this rank's block of the vertices, as [vertex, 3] in metres. Sides that differ are refused.
    """
    from scipy.spatial import KDTree  # slow to import, and seldom needed

    name, (low, high) = "xyz"[axis], bounds(comm, points)
    spans, first = np.where(high > low, high - low, 1), offset(comm, len(points))
    numbers, places = [], []
    for end in (high, low):
        rows = np.flatnonzero(np.abs(points[:, axis] - end[axis]) <= MATCH * spans[axis])
        numbers.append(np.concatenate(comm.allgather(first + rows)))
        places.append(np.concatenate(comm.allgather(points[rows])))
    upper, lower = (np.delete((side - low) / spans, axis, axis=1) for side in places)
    (upper_gaps, partners), (lower_gaps, _) = KDTree(lower).query(upper), KDTree(upper).query(lower)

    mismatch = (
        f"mesh.periodic: the sides {name}min and {name}max, with {len(lower):,} and {len(upper):,} vertices, "
        "do not match"
    )
    gaps = np.concatenate([upper_gaps, lower_gaps])
    if gaps.max() > MATCH:
        place = ", ".join(f"{value:.6g}" for value in np.concatenate(places)[gaps.argmax()])
        raise InputError(f"{mismatch}: the vertex at ({place}) has none opposite it. {_CURE}")
    if not len(upper) == len(lower) == len(np.unique(partners)):
        raise InputError(f"{mismatch}: some lie on others. Join the mesh's parts with BooleanFragments or Coherence")
    return np.column_stack([numbers[0], numbers[1][partners]])


def link_by_translation(points: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The link of all vertices that lie `shift` beyond another. `points` are all the vertices, as [vertex, 3]."""
    from scipy.spatial import KDTree

    spans = np.ptp(points, axis=0)
    spans[spans <= 1e-9 * spans.max()] = spans.max()  # the normal of a 2D mesh
    places, step = (points - points.min(axis=0)) / spans, shift / spans
    copies, originals = (
        np.flatnonzero((np.abs(places + move - 0.5) <= 0.5 + MATCH).all(axis=1)) for move in (-step, step)
    )
    gaps, partners = KDTree(places[originals]).query(places[copies] - step, distance_upper_bound=MATCH)
    found = np.isfinite(gaps)
    return np.column_stack([copies[found], originals[partners[found]]])


def shortest_independent(shifts: np.ndarray) -> list[np.ndarray]:
    """Of the links' translations, as [link, 3], the shortest ones that are independent."""
    independent: list[np.ndarray] = []
    for vector in sorted(shifts, key=lambda vector: vector @ vector):
        if np.linalg.matrix_rank([*independent, vector], tol=1e-6 * np.linalg.norm(vector)) > len(independent):
            independent.append(vector)
    return independent


def masters(links: list[np.ndarray], keys: np.ndarray) -> np.ndarray:
    """For each vertex number in `keys`, the lowest that `links` join it to."""
    if not links:
        return keys
    linked, pairs = np.unique(np.concatenate(links), return_inverse=True)
    pairs, lowest = pairs.reshape(-1, 2), linked.copy()
    while (lowest[pairs[:, 0]] != lowest[pairs[:, 1]]).any():
        np.minimum.at(lowest, pairs, lowest[pairs].min(axis=1, keepdims=True))
    position = np.searchsorted(linked, keys).clip(max=len(linked) - 1)
    return np.where(linked[position] == keys, lowest[position], keys)


def across(link: np.ndarray, side: int, vertices: np.ndarray) -> np.ndarray:
    """The partners of `vertices`, which are all in the column `side` of `link`."""
    order = np.argsort(link[:, side])
    return link[order[np.searchsorted(link[order, side], vertices)], 1 - side]


def unmatched_facets(link: np.ndarray, first: np.ndarray, second: np.ndarray) -> int:
    """How many facets lack an image. `first` and `second`, as [facet, corner], lie in the two columns of `link`."""
    sides = [np.unique(np.sort(facets, axis=1), axis=0) for facets in (across(link, 0, first), second)]
    return int((np.unique(np.concatenate(sides), axis=0, return_counts=True)[1] == 1).sum())


def images(links: list[np.ndarray], shifts: np.ndarray, point: np.ndarray, support: np.ndarray) -> list[np.ndarray]:
    """A point, and all others that periodicity makes one with it.

    Args:
        links: The mesh's links.
        shifts: The translation from each link's second column to its first, as [link, 3] in metres.
        point: Three coordinates in metres.
        support: The vertices of the smallest facet, edge or vertex that holds the point.
    """
    found, waiting = {frozenset(support.tolist()): point}, [(support, point)]
    while waiting:
        vertices, place = waiting.pop()
        for link, shift in zip(links, shifts, strict=True):
            for side, moved in ((0, place - shift), (1, place + shift)):
                if np.isin(vertices, link[:, side]).all():
                    partners = across(link, side, vertices)
                    if (key := frozenset(partners.tolist())) not in found:
                        found[key] = moved
                        waiting.append((partners, moved))
    return list(found.values())

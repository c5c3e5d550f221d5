"""What happens at each site on its own; compiled/sites.c describes the functions."""

from collections.abc import Callable
from itertools import product

import numpy as np
from mpi4py import MPI

from lcfem.compiled.library import build, source_of
from lcfem.geometry.layout import Layout
from lcfem.parallel import largest, totals


class Sites:
    def __init__(self, layout: Layout, mass: np.ndarray, freedom: np.ndarray, normals: np.ndarray) -> None:
        """`normals` has a row for each site whose freedom is 1."""
        self.layout, self.count, self.mass, self.freedom = layout, layout.owned, mass, freedom
        #: Whether each frame coordinate of each site may change.
        self.free = np.arange(2) < freedom[:, None]
        self.frames = np.zeros((self.count, 2, 3))
        self.frames[freedom == 1, 1] = normals
        library = build(source_of("sites.c"))

        def bind(name: str) -> Callable[..., float]:
            return library.bind(name, self.count, mass, freedom, self.frames)

        self._rotate, self._displace, self._aim = bind("rotate"), bind("displace"), bind("aim")
        self._to_frames, self._from_frames, self._square = bind("to_frames"), bind("from_frames"), bind("square")
        self.carry_frames, self.norm_defect = bind("carry_frames"), bind("norm_defect")
        self._farthest, self._blend = bind("farthest"), library.bind("blend")
        self.fixed_point, self.midpoint_rate = bind("fixed_point"), bind("midpoint_rate")
        self.midpoint_residual, self.backward_residual = bind("midpoint_residual"), bind("backward_residual")

    def reset_frames(self, d: np.ndarray) -> None:
        """Frames that vary smoothly, as multigrid needs: the first vector leans to the direction furthest from d."""
        d, sphere = d[: self.count], self.freedom != 1
        directions = np.array([v for v in product((1.0, 0.0, -1.0), repeat=3) if v > (0, 0, 0)])
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        nearness = largest(self.layout.comm, [np.abs(d @ direction).max(initial=0) for direction in directions])
        best = directions[nearness.round(6).argmin()]
        self.frames[sphere, 0] = np.where(np.abs(d[sphere] @ best)[:, None] < 0.999, best, perpendicular(best[None]))
        self.frames[sphere, 1] = 0
        self.carry_frames(d)

    def rotated(self, d: np.ndarray, omega: np.ndarray, dt: float) -> np.ndarray:
        """With ghosts."""
        out = np.empty(d.shape)
        self._rotate(d, omega, dt, out)
        self.layout.share(out)
        return out

    def displaced(self, d: np.ndarray, p: np.ndarray) -> np.ndarray:
        """With ghosts."""
        out = np.empty_like(d)
        self._displace(d, p, out)
        self.layout.share(out)
        return out

    def aim(self, d: np.ndarray, target: np.ndarray) -> np.ndarray:
        p = np.empty((self.count, 2))
        self._aim(d, target, p)
        return p

    def to_frames(self, vectors: np.ndarray) -> np.ndarray:
        p = np.empty((self.count, 2))
        self._to_frames(vectors, p)
        return p

    def from_frames(self, p: np.ndarray) -> np.ndarray:
        """With ghosts."""
        vectors = np.empty((self.layout.size, 3))
        self._from_frames(p, vectors)
        self.layout.share(vectors)
        return vectors

    def blended(self, a: float, u: np.ndarray, b: float, v: np.ndarray) -> np.ndarray:
        """a u + b v"""
        out = np.empty(u.shape)
        self._blend(u.size, a, u, b, v, out)
        return out

    def square(self, values: np.ndarray) -> float:
        """This rank's part of the integral of |values|²."""
        return self._square(values.shape[1], values)

    def distance(self, a: np.ndarray, b: np.ndarray) -> float:
        """The largest between two directors at any site of any rank."""
        return totals(self.layout.comm, [self._farthest(a, b)], MPI.MAX)[0] ** 0.5

    def per_mass(self, values: np.ndarray) -> np.ndarray:
        """Zero at the sites that are held."""
        return values[: self.count] / np.where(self.freedom > 0, self.mass, np.inf)[:, None]


def perpendicular(vectors: np.ndarray) -> np.ndarray:
    """A unit vector normal to each unit vector, the same for v and −v."""
    axes = np.eye(3)[np.abs(vectors).round(6).argmin(axis=1)]
    return normalised(axes - dots(axes, vectors)[:, None] * vectors)


def normalised(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", a, b)

"""Small operations on arrays that hold one vector in each row."""

from collections.abc import Callable
from functools import cache

import numpy as np

from lcfem.kernels.library import ALGEBRAIC, build, source_of


@cache
def _kernel(name: str) -> Callable[..., float]:
    return build(source_of("arrays.c"), flags=ALGEBRAIC).bind(name)


def blended(a: float, u: np.ndarray, b: float, v: np.ndarray) -> np.ndarray:
    """a u + b v, in one pass."""
    out = np.empty(u.shape)
    _kernel("blend")(u.size, a, u, b, v, out)
    return out


def add_drag(stiffness: np.ndarray, offset: np.ndarray, old: np.ndarray, new: np.ndarray, force: np.ndarray) -> None:
    """force += stiffness (new − old) − offset, over as many rows as `force` has. Each row has one stiffness."""
    _kernel("add_drag")(*force.shape, stiffness, offset, old, new, force)


def weighted_square(weights: np.ndarray, rows: np.ndarray) -> float:
    """Σ weight |row|², over as many rows of two or more numbers as there are weights."""
    return _kernel("weighted_square")(len(weights), rows.shape[1], weights, rows)


def largest_square(count: int, a: np.ndarray, b: np.ndarray) -> float:
    """The largest |a − b|² among the first `count` rows."""
    return _kernel("largest_square")(count, a.shape[1], a, b)


def dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The scalar product of each pair of rows."""
    return np.einsum("ij,ij->i", a, b)


def normalised(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def perpendicular(vectors: np.ndarray) -> np.ndarray:
    """A unit vector normal to each unit vector, the same for v and −v."""
    axes = np.eye(3)[np.abs(vectors).round(6).argmin(axis=1)]
    return normalised(axes - dots(axes, vectors)[:, None] * vectors)

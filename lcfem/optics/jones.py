"""The shortcut for light that goes head-on through a lossless cell between linear polarizers.

Each piece of a ray within a cell of the mesh is a wave plate; kernels/jones.c gives the form of its matrix.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from lcfem.case.light import Light
from lcfem.kernels.library import build, source_of


def suffices(light: Light) -> bool:
    """Whether the shortcut gives this light's transmission and retardation, at any wavelength."""
    extras = light.polar or light.below or light.above or light.mirror
    linear = not isinstance(light.polarizer, str) and not isinstance(light.analyzer, str)
    absorbs = any(any(index.k) for medium in light.media for index in medium)
    return light.method == "jones" and linear and not extras and not absorbs


@cache
def _kernel(name: str) -> Callable[..., float]:
    return build(source_of("aligned.c", "jones.c")).bind(name)


def plates(
    rows: np.ndarray, weights: np.ndarray, thickness: np.ndarray, d: np.ndarray, ne: float, no: float, wavelength: float
) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and the retardation of each plate.

    A plate's director is the weighted sum of its rows of d. Where that is zero, the plate is isotropic.
    """
    out, retardation = np.empty((len(rows), 2), dtype=complex), np.empty(len(rows))
    _kernel("plates")(*rows.shape, rows, weights, thickness, d, ne, no, wavelength, out, retardation)
    return out, retardation


def stacks(starts: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """The product of the matrices from each start to the next."""
    out = np.empty((len(starts) - 1, 2), dtype=complex)
    _kernel("stacks")(len(out), starts, matrices, out)
    return out


def transmitted(matrices: np.ndarray, light: Light) -> np.ndarray:
    """The share of the light leaving the polarizer that passes the analyzer."""
    polarizer, analyzer = math.radians(float(light.polarizer)), math.radians(float(light.analyzer))
    # The amplitude is linear in the four real numbers of a matrix, which makes it one product.
    turn, mean = analyzer - polarizer, analyzer + polarizer
    factors = np.array([math.cos(turn), 1j * math.cos(mean), -math.sin(turn), 1j * math.sin(mean)])
    return np.abs(matrices.view(float) @ factors) ** 2

"""Light that goes head-on through a bare, lossless cell. It needs no voxels: each piece of a ray is a layer.

This is several times cheaper, follows a mesh file's simplices exactly, and sees the whole of an order tensor.
"""

import numpy as np

from lcfem.case.light import Light
from lcfem.optics.layers import Layers, Waves, jones_and_paths
from lcfem.optics.rays import aligned_sum
from lcfem.optics.tracing import VOXELS_AT_ONCE


def suffices(light: Light) -> bool:
    """Whether this light's transmission and retardation can be found so, at any wavelength."""
    extras = light.polar or light.below or light.above or light.mirror or light.opaque
    linear = not isinstance(light.polarizer, str) and not isinstance(light.analyzer, str)
    absorbs = any(any(source.k) for medium in light.media for index in medium for source in index.sources())
    return light.method == "jones" and linear and not extras and not absorbs


def projectors_of(tensors: np.ndarray, equilibrium_order: float) -> np.ndarray:
    """P = 2Q/3S₀ + 1/3 as [site, 9]. It is d⊗d where the order is that of the bulk."""
    return tensors.reshape(-1, 9) / (1.5 * equilibrium_order) + np.eye(3).ravel() / 3


def padded(starts: np.ndarray) -> np.ndarray:
    """The numbers from each start up to the next, as rows that are filled up with −1."""
    numbers = starts[:-1, None] + np.arange(np.diff(starts).max(initial=1))
    return np.where(numbers < starts[1:, None], numbers, -1)


class Stacks:
    """The pieces from each of `starts` to the next. A piece has `weights` for its `sites`, both as [piece, site]."""

    def __init__(self, starts: np.ndarray, sites: np.ndarray, weights: np.ndarray, thicknesses: np.ndarray) -> None:
        groups = np.array_split(padded(starts), 1 + len(sites) // VOXELS_AT_ONCE) if len(starts) > 1 else []
        self._groups = [(sites.T.take(k, 1), weights.T.take(k, 1), thicknesses[k] * (k >= 0)) for k in groups]

    def passed(self, director: np.ndarray, projectors: np.ndarray | None, light: Light) -> tuple[np.ndarray, ...]:
        """Each stack's Jones matrix and retardation, from the director [site, 3] or an order tensor's P [site, 9]."""
        found, indices = [(np.empty((0, 2, 2), complex), np.empty(0))], np.array([light.ne, light.no])
        for sites, weights, thicknesses in self._groups:
            if projectors is None:
                axes, media = aligned_sum(director.take(sites, axis=0), weights), np.zeros(sites.shape[1:], np.int32)
            else:
                axes, indices = _plates(np.einsum("srl,srli->rli", weights, projectors[sites]), light.ne, light.no)
                media = np.arange(thicknesses.size).reshape(thicknesses.shape)
            layers = Layers(axes, media, thicknesses)
            waves = Waves(np.zeros(2), np.array([light.wavelength]), indices.reshape(-1, 1, 2))
            matrices, paths = jones_and_paths(layers, waves)
            found.append((matrices[:, 0], paths[:, 0, 1]))
        return tuple(map(np.concatenate, zip(*found, strict=True)))


def _plates(p: np.ndarray, ne: float, no: float) -> tuple[np.ndarray, np.ndarray]:
    """The axis [..., 3] and the two indices [..., 2] that head-on light sees in nₒ² + (nₑ² − nₒ²) P."""
    eps = no**2 * np.eye(3) + (ne**2 - no**2) * p.reshape(*p.shape[:-1], 3, 3)
    # D has no z component, which leaves this permittivity to the transverse field.
    flat = eps[..., :2, :2] - eps[..., :2, 2:] * eps[..., 2:, :2] / eps[..., 2:, 2:]
    xx, xy, yy, sign = flat[..., 0, 0], flat[..., 0, 1], flat[..., 1, 1], np.sign(ne - no)
    angle, split = np.arctan2(2 * sign * xy, sign * (xx - yy)) / 2, sign * np.hypot(xx - yy, 2 * xy)
    axes = np.stack([np.cos(angle), np.sin(angle), 0 * angle], axis=-1)
    return axes, np.sqrt(np.stack([xx + yy + split, xx + yy - split], axis=-1) / 2)

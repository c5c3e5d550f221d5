"""A cell seen from many directions, in white light."""

import numpy as np

from lcfem.case.light import Light
from lcfem.optics.cell import Cell
from lcfem.optics.metal import open_shares
from lcfem.optics.methods import Warn
from lcfem.optics.polarization import transmitted
from lcfem.optics.sampling import WAVELENGTH_COUNTS, refuse_too_many, tristimulus
from lcfem.optics.tracing import trace

#: A cell with more pixels than the first number is sampled by a Fibonacci lattice of that many rays, in which the
#: second number is the stride along y. Such a lattice averages a smooth periodic picture with a very small error.
LATTICE = (377, 233)
#: Directions are traced in parts of about this many rays times wavelengths, which stay in the cache.
JOBS_AT_ONCE = 25_000


def _is_uniform(cell: Cell) -> bool:
    """Whether nothing varies along the plates, as in many dark states."""
    planes = (cell.plane(layer) for layer in range(len(cell.frame.heights)))
    return all(np.ptp(directors, axis=(0, 1)).max() < 1e-9 and not np.ptp(media) for directors, media in planes)


def _rays(cell: Cell, light: Light) -> tuple[np.ndarray, np.ndarray]:
    """The places [ray, 2] that stand for the aperture, and their shares of it, less what metal stops."""
    frame, (count, stride) = cell.frame, LATTICE
    areas, past_metal = frame.pixels.areas().reshape(frame.lit.shape), open_shares(frame, light, frame.pixels)
    is_open = frame.lit * (1.0 if past_metal is None else past_metal)
    shares = (areas * is_open).ravel() / areas[frame.lit].sum()
    if _is_uniform(cell) or not shares.any():
        return frame.pixels.places()[:1], shares.sum(keepdims=True)
    if np.count_nonzero(shares) <= count:
        return frame.pixels.places()[shares > 0], shares[shares > 0]
    fractions = (np.arange(count) * np.array([[1], [stride]]) % count + 0.5) / count
    x, y = (edges[0] + np.ptp(edges) * along for edges, along in zip(frame.pixels, fractions, strict=True))
    weights = is_open[np.searchsorted(frame.pixels.y, y) - 1, np.searchsorted(frame.pixels.x, x) - 1]
    return np.column_stack([x, y])[weights > 0], weights[weights > 0] * shares.sum() / weights.sum()


def seen_from(cell: Cell, light: Light, polars: np.ndarray, azimuths: np.ndarray, warn: Warn) -> np.ndarray:
    """X, Y and Z as [direction, 3]: for each polar angle and azimuth, and last head-on. Angles are in degrees."""
    places, shares = _rays(cell, light)
    share = len(places) / cell.frame.lit.size
    refuse_too_many("polars and azimuths", len(polars) * len(azimuths), cell, light, share * WAVELENGTH_COUNTS[0])
    polar, azimuth = (np.radians(np.append(angles, 0)) for angles in np.meshgrid(polars, azimuths, indexing="ij"))
    directions = np.sin(polar)[:, None] * np.column_stack([np.cos(azimuth), np.sin(azimuth)])
    directions, repeats = np.unique(directions + 0.0, axis=0, return_inverse=True)

    def spectra(wavelengths: np.ndarray) -> np.ndarray:
        at_once, found = max(1, JOBS_AT_ONCE // (len(places) * len(wavelengths))), []
        for part in np.split(directions, range(at_once, len(directions), at_once)):
            rays = np.tile(places, (len(part), 1)), part.repeat(len(places), axis=0)
            leaving = trace(cell, light, *rays, wavelengths).leaving
            leaving = leaving.reshape(len(part), len(places), *leaving.shape[1:])
            found.append(shares @ transmitted(light, part[:, None, None], leaving, wavelengths))
        return np.concatenate(found)

    return tristimulus(cell, light, spectra, warn, share * len(directions))[repeats.ravel()]

"""The whole disc of a round cell as the light sees it, from the voxels of its section in r and z."""

from dataclasses import replace

import numpy as np

from lcfem.optics.cell import Cell, Frame, Voxels
from lcfem.optics.rays import Raster, aligned_sum


def disc_of(section: Frame, least: int, most: int) -> Frame:
    """Square pixels over the disc: across it, two for each pixel of the section, but from `least` to `most`."""
    radii = section.pixels.x
    edges = np.linspace(-radii[-1], radii[-1], int(np.clip(2 * (len(radii) - 1), least, most)) + 1)
    pixels = Raster(edges, edges)
    distances = np.hypot(*pixels.places().T)
    lit = (distances >= radii[0]) & (distances < radii[-1]) & section.lit[0, section.neighbours(0, distances)[0][0]]
    return replace(section, pixels=pixels, present=(True, True), periodic=(False, False), lit=lit.reshape(pixels.shape))


class RevolvedVoxels(Voxels):
    """Each voxel of a disc is interpolated from the section at its radius, when it is asked for.

    Args:
        section: The cell in r and z.
        disc: The frame from `disc_of`.
        symmetry: With "full", the director turns with the azimuth. With "field" it does not.
    """

    def __init__(self, section: Cell, disc: Frame, symmetry: str) -> None:
        self._section, self._width = section.voxels, section.frame.lit.size
        places = disc.pixels.places() @ (1, 1j)
        self._columns, self._weights = map(np.array, zip(*section.frame.neighbours(0, abs(places)), strict=True))
        self._turns = np.exp(1j * np.angle(places) * (symmetry == "full"))

    def at(self, keys: np.ndarray) -> np.ndarray:
        layers, pixels = np.divmod(keys, len(self._turns))
        rows = self._section.at(layers * self._width + self._columns[:, pixels])
        media = rows[0, ..., 3]
        radial, azimuthal, axial = np.moveaxis(aligned_sum(rows, self._weights[:, pixels] * (media == 0)), -1, 0)
        in_plane = (radial + 1j * azimuthal) * self._turns[pixels]
        return np.stack([in_plane.real, in_plane.imag, axial, media], axis=-1)

    def share(self, items: range) -> range:
        return self._section.share(items)

    def total(self, values: np.ndarray) -> np.ndarray:
        return self._section.total(values)

    def largest(self, values: np.ndarray) -> np.ndarray:
        return self._section.largest(values)

"""Which share of each pixel a mirror's gaps and opaque regions leave to the light."""

from functools import lru_cache

import numpy as np

from lcfem.case.fields import Field
from lcfem.case.light import Light
from lcfem.optics.cell import Frame
from lcfem.optics.rays import Raster

#: The regions are tested at about this many points in all, and at a count between these two in each pixel.
POINTS, POINTS_PER_PIXEL = 2**19, (16, 4096)


def open_shares(frame: Frame, light: Light, pixels: Raster) -> np.ndarray | None:
    """As [y, x]; or None if the light has neither. Beyond its sides the cell goes on as it is there."""
    if not (light.mirror_region or light.opaque):
        return None
    # An axis that the mesh lacks is read at 0, as for any other condition.
    bounds = tuple((edges[0], edges[-1] * has) for edges, has in zip(frame.pixels, frame.present, strict=True))
    return _open_shares(light.mirror_region, light.opaque, tuple(map(tuple, pixels)), bounds)


@lru_cache(maxsize=4)
def _open_shares(mirror: Field | None, opaque: Field | None, edges: tuple, bounds: tuple) -> np.ndarray:
    """The points in a pixel form a lattice in which no two share an x or a y, which measures straight edges best."""
    pixels = Raster(*map(np.array, edges))
    count = 2 ** int(np.log2(np.clip(POINTS / np.prod(pixels.shape), *POINTS_PER_PIXEL)))
    lattice = (np.arange(count) * np.array([[1], [int(0.618 * count) | 1]]) % count + 0.5) / count
    x, y = (
        (line[:-1, None] + np.diff(line)[:, None] * fractions).clip(*ends)
        for line, fractions, ends in zip(pixels, lattice, bounds, strict=True)
    )
    shares = np.empty(pixels.shape)
    for row, heights in zip(shares, y, strict=True):
        points = np.stack(np.broadcast_arrays(x, heights, 0.0), axis=-1).reshape(-1, 3)
        is_open = (mirror(points) != 0 if mirror else True) & (opaque(points) == 0 if opaque else True)
        row[:] = np.reshape(is_open, (-1, count)).mean(axis=1)
    return shares

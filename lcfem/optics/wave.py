"""Beam propagation: the wave crosses the cell in steps, each of diffraction and of a thin screen.

Each layer has a uniform uniaxial reference, the mean of its indices. A step is H C H. H carries each plane wave through
half the step's thickness of the reference, by the extended Jones matrix for that wave's direction. C is the local
plate for the incident direction, less what the two H do to that direction. So a uniform layer acts on every plane wave
as in extended Jones calculus, with its walk-off, and a thin cell acts as a Jones screen. Nothing is reflected.
"""

from collections.abc import Iterator

import numpy as np

from lcfem.case.light import Light
from lcfem.optics.cell import Cell, Frame
from lcfem.optics.layers import Layers, Waves, extended_jones, joined
from lcfem.optics.rays import Raster
from lcfem.optics.screen import Screen
from lcfem.optics.tracing import films, numbered, slopes_of

#: The most points along an axis, if the cell varies along one axis, and along both.
MOST_POINTS = (16384, 512)
#: A side that is not periodic is continued by this many Fresnel lengths √(λ · path), so that its seam stays away.
MARGIN = 6


def even_pixels(frame: Frame, light: Light, defocus: float = 0.0) -> tuple[Raster, np.ndarray]:
    """Even pixels that resolve the cell and half a wavelength, with margins; and which of them are lit, as [y, x].

    The margins allow for a further `defocus` of free travel.
    """
    from scipy.fft import next_fast_len

    varying = [size > 1 for size in frame.lit.shape[::-1]]
    most = MOST_POINTS[all(varying)]
    path = (frame.z[-1] - frame.z[0] + sum(plate.thickness for plate in light.above)) * 2 if light.mirror else frame.gap
    lines, owners = [], []
    for axis, edges in enumerate(frame.pixels):
        width, margin = edges[-1] - edges[0], 0.0
        if varying[axis]:
            if not frame.periodic[axis]:
                drift = abs(slopes_of(light, light.sines)[axis]) * path + abs(light.sines[axis] * defocus)
                margin = min(MARGIN * np.sqrt(light.wavelength * (path + abs(defocus))) + drift, width)
            step = max(min(np.median(np.diff(edges)), light.wavelength / 2), (width + 2 * margin) / most)
            inside = int(np.ceil(width / step - 1e-6))
            inside = next_fast_len(inside) if frame.periodic[axis] and inside != len(edges) - 1 else inside
            count = next_fast_len(inside + 2 * int(np.ceil(margin * inside / width))) if margin else inside
            edges = edges[0] + (np.arange(count + 1) - (count - inside) // 2) * width / inside
        centres = (edges[1:] + edges[:-1]) / 2
        lines.append(edges)
        owners.append(np.searchsorted(frame.pixels[axis], centres))
    return Raster(*lines), np.pad(frame.lit, 1)[np.ix_(owners[1], owners[0])]


def plane_waves(pixels: Raster, light: Light) -> np.ndarray:
    """The direction in air of each term of the Fourier transform over even pixels, as [y, x, 2]."""
    along = [np.fft.fftfreq(len(edges) - 1, edges[1] - edges[0]) * light.wavelength for edges in pixels]
    return np.stack(np.meshgrid(*along), axis=-1) + light.sines


def propagate(cell: Cell, light: Light, pixels: Raster, lit: np.ndarray, open_shares: np.ndarray | None) -> Screen:
    """The light just past the last layer that holds liquid crystal or a pattern.

    The uniform layers and films outside that do not blur it: they act on all of it as on the incident wave.
    Metal leaves the `open_shares` of the pixels to the light: at the mirror, or without one where the light ends.
    """
    from scipy.fft import fft2, ifft2

    wavelengths = np.array([light.wavelength])
    incident = Waves(light.sines, wavelengths, light.indices(wavelengths))
    directions = plane_waves(pixels, light).reshape(-1, 2)
    spacing = min((edges[1] - edges[0] for edges in pixels if len(edges) > 2), default=np.inf)
    # Over this step, even the finest ripple that the pixels hold lags the incident wave by under a quarter period.
    longest = max(light.wavelength / 2, light.mean_index * spacing**2 / light.wavelength)

    def by_pixel(matrices: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(matrices[:, 0].transpose(1, 2, 0)).reshape(2, 2, *lit.shape)

    spectrum = np.zeros((2, 2, *lit.shape), dtype=complex)  # [out, in, y, x]
    spectrum[:, :, 0, 0] = np.eye(2)
    if light.mirror:
        spectrum *= -np.sqrt(light.mirror_reflectance(light.wavelength))  # a conductor reverses E
    for layer, role in _passage(cell, light, pixels):
        layer = numbered(layer, incident)
        if role == "outside":
            spectrum = _product(extended_jones(layer, incident)[0, 0, :, :, None, None], spectrum)
        elif role in ("uniform", "to the mirror"):
            spread = _repeated(layer, len(directions))
            spectrum = _product(by_pixel(extended_jones(spread, incident._replace(sines=directions))), spectrum)
            if role == "to the mirror" and open_shares is not None:
                spectrum = fft2(open_shares * ifft2(spectrum))
        else:
            steps = max(1, int(np.ceil(layer.thicknesses[0] / longest - 1e-6)))
            layer = layer._replace(thicknesses=layer.thicknesses / steps)
            axis, indices = _reference(layer, incident.indices[:, 0, :2].real)
            half = _repeated(Layers(axis[None, None], np.zeros((1, 1), int), layer.thicknesses / 2), len(directions))
            diffraction = by_pixel(extended_jones(half, Waves(directions, wavelengths, indices)))
            undo = np.linalg.inv(diffraction[:, :, 0, 0])[:, :, None, None]
            screen = _product(undo, _product(by_pixel(extended_jones(layer, incident)), undo))
            for _ in range(steps):
                field = _product(screen, ifft2(_product(diffraction, spectrum), norm="forward"))
                spectrum = _product(diffraction, fft2(field, norm="forward"))
    matrices = ifft2(spectrum, norm="forward").transpose(2, 3, 0, 1)
    return Screen(light, pixels, lit, matrices, open_shares=None if light.mirror else open_shares)


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Of 2 × 2 matrices whose indices come first."""
    return left[:, :1] * right[:1] + left[:, 1:] * right[1:]


def _repeated(layer: Layers, rays: int) -> Layers:
    return Layers(layer.directors.repeat(rays, axis=0), layer.media.repeat(rays, axis=0), layer.thicknesses)


def _reference(layer: Layers, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The optic axis and the table of indices of the uniaxial medium that is nearest to a layer's mean.

    `indices` are the real ones of the media, as [medium, 2].
    """
    directors, (ne, no) = layer.directors[:, 0], indices[layer.media[:, 0]].T
    tensor = no.mean() * np.eye(3) + (directors.T * (ne - no)) @ directors / len(directors)
    principal, axes = np.linalg.eigh(tensor)
    distinct = 2 if principal[2] - principal[1] > principal[1] - principal[0] - 1e-9 else 0
    pair = [principal[distinct], np.delete(principal, distinct).mean()]
    return axes[:, distinct], np.maximum(pair, 1).astype(complex)[None, None]


def _passage(cell: Cell, light: Light, pixels: Raster) -> Iterator[tuple[Layers, str]]:
    """What the wave meets, in order. Each is "patterned", with a ray for each pixel; "outside"; or else uniform."""
    frame, places = cell.frame, pixels.places()
    count, (below, above) = len(frame.heights), films(light)
    patterned = [
        frame.liquid[0] < frame.heights[layer] < frame.liquid[1] or np.ptp(cell.plane(layer)[1]) > 0
        for layer in range(count)
    ]
    first, last = np.flatnonzero(patterned)[[0, -1]]

    def uniform(layers: np.ndarray) -> Layers:
        return cell.sample(places[:1, :1], places[:1, 1:], layers)

    def inner(layer: int) -> tuple[Layers, str]:
        if patterned[layer]:
            return cell.sample(places[:, :1], places[:, 1:], np.array([layer])), "patterned"
        return uniform(np.array([layer])), "uniform"

    under, over = joined(below, uniform(np.arange(first))), joined(uniform(np.arange(last + 1, count)), above)
    yield under, "outside"
    yield from map(inner, range(first, last + 1))
    if not light.mirror:
        yield over, "outside"
        return
    yield over, "to the mirror"
    yield over.mirrored(), "uniform"
    for layer, role in map(inner, range(last, first - 1, -1)):
        yield layer.mirrored(), role
    yield under.mirrored(), "outside"

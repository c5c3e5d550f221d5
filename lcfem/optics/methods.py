"""Sends light through a cell by the method that it names, and reads the optical columns from the outcome."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from lcfem.case.light import Light
from lcfem.errors import InputError
from lcfem.optics import diffraction, tracing, wave
from lcfem.optics.cell import Cell, Frame
from lcfem.optics.lens import Lens, focused_light, pupil_radius
from lcfem.optics.metal import open_shares
from lcfem.optics.rays import Raster
from lcfem.optics.screen import Screen
from lcfem.optics.warnings import echo_doubts, phase_doubts, wave_doubts

#: Takes any number of warnings.
type Warn = Callable[[*tuple[str, ...]], None]

#: A spectrum is traced in parts of at most this many rays times wavelengths, which bounds the memory.
JOBS_AT_ONCE = 2_000_000


def check(frame: Frame, light: Light) -> None:
    """Refuse the keys that this cell's shape rules out."""
    if light.orders:
        diffraction.grating_axis(frame)
    if light.pupil:
        pupil_radius(frame, light)


def shine_on(
    cell: Cell, light: Light, pixels: Raster, lit: np.ndarray, wavelengths: np.ndarray, warn: Warn
) -> Iterator[Screen]:
    """The light that leaves at these pixels, at each wavelength. The wave method needs `wave.even_pixels`."""
    shares = open_shares(cell.frame, light, pixels)
    for axis in (axis for metal in (light.mirror_region, light.opaque) if metal for axis in metal.axes):
        if light.method == "wave" and cell.frame.present[axis] and lit.shape[1 - axis] == 1:
            raise InputError(f'optics.method: "wave" needs several cells along {"xy"[axis]}, where the metal varies')
    for part in _parts(wavelengths, lit.size):
        lights = [replace(light, wavelength=wavelength) for wavelength in part.tolist()]
        if light.method == "wave":
            for screen in (wave.propagate(cell, own, pixels, lit, shares) for own in lights):
                warn(*wave_doubts(screen))
                yield screen
        else:
            traced = tracing.trace(cell, light, pixels.places(), light.sines, part)
            for k, own in enumerate(lights):
                leaving, back, direct = (m if m is None else m[:, k].reshape(*lit.shape, *m.shape[2:]) for m in traced)
                assert direct is not None
                yield Screen(own, pixels, lit, direct, back, leaving if light.has_echoes else None, shares)


def _parts(wavelengths: np.ndarray, rays: int) -> list[np.ndarray]:
    return np.array_split(wavelengths, min(len(wavelengths), 1 + rays * len(wavelengths) // JOBS_AT_ONCE))


def shine(cell: Cell, light: Light, warn: Warn) -> Screen:
    """The light that leaves: by rays at the cell's own pixels, and by the wave method at finer, even ones."""
    pixels, lit = wave.even_pixels(cell.frame, light) if light.method == "wave" else (cell.frame.pixels, cell.frame.lit)
    (screen,) = shine_on(cell, light, pixels, lit, np.array([light.wavelength]), warn)
    return screen.cropped() if light.method == "wave" else screen


def path_maps(cell: Cell, light: Light, pixels: Raster) -> tuple[np.ndarray, np.ndarray]:
    """The extraordinary wave's optical path and the retardation, each [y, x] in metres, for one pass."""
    path, retardation = tracing.paths(cell, light, pixels.places()).T.reshape(2, *pixels.shape)
    return path, retardation


def lens_of(cell: Cell, light: Light, warn: Warn) -> Lens:
    """Along rays the path is summed. For the wave method, and for circular light, it comes from the phase."""
    radius = pupil_radius(cell.frame, light)
    screen = shine(cell, focused_light(cell, light), warn)
    if light.method == "wave" or isinstance(screen.light.polarizer, str):
        lens = Lens(screen, screen.phase() * light.wavelength / (2 * np.pi), radius)
        warn(*phase_doubts(screen.phase(), lens.shares > 0))
        return lens
    return Lens(screen, path_maps(cell, light, screen.pixels)[0] * (2 if light.mirror else 1), radius)


def order_name(order: int) -> str:
    return f"order_{order}".replace("-", "minus_")


def _shares(cell: Cell, screen: Screen, warn: Warn) -> dict[str, float]:
    """The columns that are shares of the light."""
    found = {"transmission": screen.mean(screen.transmission())}
    found |= {name: screen.mean(values) for name, values in screen.reflectances().items()}
    if orders := screen.light.orders:
        warn(*echo_doubts(screen.light))
        shares = diffraction.order_shares(screen, diffraction.grating_axis(cell.frame), np.array(orders))
        found |= dict(zip(map(order_name, orders), shares.tolist(), strict=True))
        if np.isnan(shares).any():
            warn("optics.orders: an order needs more than two cells to each of its periods; the others are nan")
    return found


def columns(cell: Cell, light: Light, warn: Warn) -> dict[str, float]:
    """The optical columns of the diagnostics."""
    frame, screen = cell.frame, shine(cell, light, warn)
    shares = _shares(cell, screen, warn)
    areas = frame.pixels.areas() * frame.lit.ravel()
    retardation = float(path_maps(cell, light, frame.pixels)[1].ravel() @ areas / areas.sum())
    found = {"transmission": shares["transmission"], "retardation": retardation} | shares
    if light.phase:
        found["phase"] = screen.mean_phase()
    if light.pupil:
        lens = lens_of(cell, light, warn)
        found |= {"focal_length": lens.focal_length, "wavefront_error": lens.wavefront_error}
    return found


def spectrum(cell: Cell, light: Light, wavelengths: np.ndarray, warn: Warn) -> dict[str, np.ndarray]:
    """The columns that are shares of the light, at each wavelength."""
    if light.method == "wave":  # its pixels depend on the wavelength
        screens: Iterator[Screen] = (shine(cell, replace(light, wavelength=w), warn) for w in wavelengths.tolist())
    else:
        screens = shine_on(cell, light, cell.frame.pixels, cell.frame.lit, wavelengths, warn)
    rows = [_shares(cell, screen, warn) for screen in screens]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}

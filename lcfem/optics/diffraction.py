"""The far field of a screen: a grating's orders, and the pattern of a finite aperture."""

import numpy as np

from lcfem.errors import InputError
from lcfem.optics.cell import Frame
from lcfem.optics.screen import Screen

#: Along an axis that is not periodic, the far field has this many directions within λ / width.
OVERSAMPLING = 4
#: It spans at most this many times λ / width to either side, if the cell varies along one axis, and along both.
WIDEST = (1024, 48)


def grating_axis(frame: Frame) -> int:
    """The first periodic axis among x and y."""
    if not any(frame.periodic):
        raise InputError("optics.orders: diffraction orders need a mesh that is periodic along x or y")
    return frame.periodic.index(True)


def _transform(edges: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """The matrix [order, pixel] that takes the mean of a field times exp(−2πi · order · x / width).

    It is exact for a uniform field on any pixels, and on even ones it is the discrete Fourier transform.
    """
    places = (edges - edges[0]) / (edges[-1] - edges[0])
    widths, centres, orders = np.diff(places), (places[1:] + places[:-1]) / 2, orders[:, None]
    return widths * np.sinc(orders * widths) / np.sinc(orders / len(widths)) * np.exp(-2j * np.pi * orders * centres)


def _sines(screen: Screen, axis: int, orders: np.ndarray) -> np.ndarray:
    """The component along an axis of each order's direction in air."""
    return screen.light.sines[axis] + orders * screen.light.wavelength / np.ptp(screen.pixels[axis])


def _aperture_field(screen: Screen) -> np.ndarray:
    """The amplitudes [y, x, part], dark outside the aperture, and scaled so that unit power falls on it."""
    areas = screen.pixels.areas()
    filled = areas[screen.lit.ravel()].sum() / areas.sum()
    return screen.amplitudes().reshape(*screen.lit.shape, -1) * screen.lit[..., None] / np.sqrt(filled)


def resolved_order(screen: Screen, axis: int) -> int:
    """The highest order that the pixels tell from the others."""
    return (len(screen.pixels[axis]) - 2) // 2


def order_shares(screen: Screen, axis: int, orders: np.ndarray) -> np.ndarray:
    """The share of the light leaving the polarizer that passes the analyzer into each order along an axis.

    An order that cannot travel in the surroundings has none. One that could, but is finer than the pixels, has NaN.
    """
    field = np.moveaxis(_aperture_field(screen), 1 - axis, 0)  # [along the axis, across it, part]
    resolved = abs(orders) <= resolved_order(screen, axis)
    amplitudes = np.tensordot(_transform(screen.pixels[axis], orders * resolved), field, 1)
    across = np.diff(screen.pixels[1 - axis])
    shares = (abs(amplitudes) ** 2).sum(axis=2) @ across / across.sum()
    travels = np.hypot(_sines(screen, axis, orders), screen.light.sines[1 - axis]) < screen.light.surroundings_above
    return np.where(travels, np.where(resolved, shares, np.nan), 0.0)


def order_table(screen: Screen, axis: int) -> dict[str, np.ndarray]:
    """The light's `orders`, or else all that travel and are resolved: their angles in air, and their shares."""
    orders = np.array(screen.light.orders)
    if not len(orders):
        orders = np.arange(-resolved_order(screen, axis), resolved_order(screen, axis) + 1)
        orders = orders[abs(_sines(screen, axis, orders)) < screen.light.surroundings_above]
    sines = _sines(screen, axis, orders)
    escapes = np.hypot(sines, screen.light.sines[1 - axis]) < 1
    angles = np.degrees(np.arcsin(np.where(escapes, sines, np.nan)))
    return {"order": orders, "angle": angles, "efficiency": order_shares(screen, axis, orders)}


def far_field(screen: Screen, frame: Frame) -> dict[str, np.ndarray]:
    """The share of the light in each of a grid of directions in air: `sine_x` [x], `sine_y` [y] and `share` [y, x]."""
    widest = WIDEST[min(screen.lit.shape) > 1]
    transforms, sines = [], []
    for axis, edges in enumerate(screen.pixels):
        fineness = 1 if frame.periodic[axis] or not frame.present[axis] else OVERSAMPLING
        reach = fineness * min(resolved_order(screen, axis), widest)
        orders = np.arange(-reach, reach + 1) / fineness
        orders = orders[abs(_sines(screen, axis, orders)) < 1]
        transforms.append(_transform(edges, orders) / np.sqrt(fineness))
        sines.append(_sines(screen, axis, orders))
    amplitudes = transforms[1] @ np.moveaxis(_aperture_field(screen), 2, 0) @ transforms[0].T
    shares = (abs(amplitudes) ** 2).sum(axis=0) * (np.hypot(sines[0], sines[1][:, None]) < 1)
    return {"sine_x": sines[0], "sine_y": sines[1], "share": shares}

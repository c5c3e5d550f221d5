"""A cell as a lens in air: its wavefront, focal length and focal spot."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import comb

import numpy as np

from lcfem.case.light import Light
from lcfem.case.wording import shown
from lcfem.errors import InputError
from lcfem.optics.cell import Cell, Frame
from lcfem.optics.screen import Screen

#: The focal spot is computed at this many points along each axis, out to this many times λ f / diameter.
SPOT_POINTS, SPOT_REACH = 161, 4
#: Zernike's polynomials up to the fourth degree, and the second spherical one. Each has its degree n and its order m,
#: which is negative for a sine. The first is the constant.
ZERNIKE = {
    "": (0, 0), "tilt_x": (1, 1), "tilt_y": (1, -1), "defocus": (2, 0), "astigmatism_0": (2, 2),
    "astigmatism_45": (2, -2), "coma_x": (3, 1), "coma_y": (3, -1), "trefoil_x": (3, 3), "trefoil_y": (3, -3),
    "spherical": (4, 0), "secondary_astigmatism_0": (4, 2), "secondary_astigmatism_45": (4, -2),
    "quadrafoil_x": (4, 4), "quadrafoil_y": (4, -4), "secondary_spherical": (6, 0),
}  # fmt: skip


def _zernike(n: int, m: int, places: np.ndarray) -> np.ndarray:
    """The polynomial whose root mean square over the unit disc is 1, at the places x + iy."""
    half, powers = (n - abs(m)) // 2, places ** abs(m)
    radial = sum(
        (-1) ** k * comb(n - k, k) * comb(n - 2 * k, half - k) * abs(places) ** (2 * (half - k))
        for k in range(half + 1)
    )
    return np.sqrt((n + 1) * (2 if m else 1)) * radial * (powers.imag if m < 0 else powers.real)


def pupil_radius(frame: Frame, light: Light) -> float:
    """The light's `pupil`, or else the largest that the cell's width allows."""
    widths = [np.ptp(edges) for edges in frame.pixels if len(edges) > 2]
    if not widths:
        raise InputError("optics.pupil: a lens needs a mesh that has several cells along x or y")
    if light.pupil and light.pupil > min(widths) / 2 * (1 + 1e-3):
        raise InputError(
            f"optics.pupil: it is a radius, and {shown(light.pupil, 'm')} is more than half the cell's width, "
            f"{shown(min(widths) / 2, 'm')}"
        )
    return light.pupil or min(widths) / 2


def focused_light(cell: Cell, light: Light) -> Light:
    """The light that a lens is meant for: the case's own if that is circular, as a lens of geometric phase needs.

    Otherwise it is the extraordinary wave alone, polarized along the director where it enters, with no analyzer.
    """
    if light.polarizer in ("left", "right"):
        return light
    directors, _ = cell.plane(int(np.searchsorted(cell.frame.heights, cell.frame.liquid[0])))
    doubled = ((directors[..., 0] + 1j * directors[..., 1]) ** 2).sum()
    return replace(light, polarizer=float(np.degrees(np.angle(doubled)) / 2), analyzer="open", below=(), above=())


@dataclass(frozen=True)
class Lens:
    """The optical path over a pupil about the middle of a screen. A cell with one lateral axis is a cylinder lens."""

    screen: Screen
    #: [y, x], in metres.
    path: np.ndarray
    radius: float

    @cached_property
    def offsets(self) -> list[np.ndarray]:
        """Of the pixels from the middle, along x and along y."""
        pixels = self.screen.pixels
        return [pixels.centres(axis) - (pixels[axis][0] + pixels[axis][-1]) / 2 for axis in (0, 1)]

    @cached_property
    def shares(self) -> np.ndarray:
        """Each pixel's share of the pupil. One on the rim counts in part."""
        x, y = np.meshgrid(*self.offsets)
        width, height = np.meshgrid(*(np.diff(edges) for edges in self.screen.pixels))
        distance = np.hypot(x, y) + 1e-9 * self.radius
        radial_size = np.hypot(width * x, height * y) / distance + 1e-12 * self.radius
        shares = self.screen.shares * (0.5 + (self.radius - distance) / radial_size).clip(0, 1)
        if np.count_nonzero(shares) < 3 ** sum(len(offsets) > 1 for offsets in self.offsets):
            raise InputError(f"optics.pupil: {shown(self.radius, 'm')} spans too few cells to show a curved wavefront")
        return shares / shares.sum()

    @cached_property
    def _fit(self) -> tuple[np.ndarray, np.ndarray]:
        """The least-squares factors of r², x, y and 1, with lengths in pupil radii; and the path that they leave."""
        x, y = np.meshgrid(*(offsets / self.radius for offsets in self.offsets))
        terms, roots = np.stack([x**2 + y**2, x, y, np.ones_like(x)], axis=-1), np.sqrt(self.shares)
        path = self.path - (self.shares * self.path).sum()
        factors = np.linalg.lstsq((terms * roots[..., None]).reshape(-1, 4), (path * roots).ravel())[0]
        return factors, path - terms @ factors

    @property
    def focal_length(self) -> float:
        """f of the nearest path −r²/2f. It is negative if the lens diverges, and infinite if the path is flat."""
        sag = self._fit[0][0]
        return -(self.radius**2) / (2 * float(sag)) if abs(sag) > 1e-9 * self.screen.light.wavelength else np.inf

    @property
    def wavefront(self) -> np.ndarray:
        """The path less that of the nearest perfect lens and prism, with NaN outside the pupil."""
        return np.where(self.shares > 0, self._fit[1], np.nan)

    @property
    def wavefront_error(self) -> float:
        """The root mean square of `wavefront`."""
        return float(np.sqrt((self.shares * self._fit[1] ** 2).sum()))

    def zernike_terms(self) -> dict[str, float]:
        """The root mean square of each of ZERNIKE's terms in the path, with its sign. A cylinder lens has none."""
        if min(map(len, self.offsets)) < 2 or np.count_nonzero(self.shares) < 4 * len(ZERNIKE):
            return {}
        x, y = np.meshgrid(*(offsets / self.radius for offsets in self.offsets))
        terms, roots = np.stack([_zernike(*orders, x + 1j * y) for orders in ZERNIKE.values()]), np.sqrt(self.shares)
        path = self.path - (self.shares * self.path).sum()
        factors = np.linalg.lstsq((terms * roots).reshape(len(terms), -1).T, (path * roots).ravel())[0]
        return {f"zernike_{name}": float(factor) for name, factor in zip(ZERNIKE, factors, strict=True) if name}

    def spot(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """x and y from the chief ray, and the intensity [y, x] in the focal plane, by Fresnel's integral.

        The intensity is 1 at the focus of a perfect, lossless lens. A diverging lens has a virtual spot.
        """
        wavelength = self.screen.light.wavelength
        pupil = (
            self.shares
            * self.screen.past_metal(abs(self.screen.wave()))
            * np.exp(2j * np.pi * self._fit[1] / wavelength)
        )
        reach = np.linspace(-SPOT_REACH, SPOT_REACH, SPOT_POINTS) * wavelength / (2 * self.radius)
        angles = [reach if len(offsets) > 1 else np.zeros(1) for offsets in self.offsets]
        along_x, along_y = (
            np.exp(-2j * np.pi * np.outer(angle, offsets) / wavelength * np.sign(self.focal_length))
            for angle, offsets in zip(angles, self.offsets, strict=True)
        )
        x, y = (angle * (abs(self.focal_length) if np.isfinite(self.focal_length) else np.nan) for angle in angles)
        return x, y, abs(along_y @ pupil @ along_x.T) ** 2

    def answers(self) -> dict[str, float | np.ndarray]:
        """As `Result.lens` describes them."""
        x, y, spot = self.spot()
        row, column = np.unravel_index(spot.argmax(), spot.shape)
        width = _width(x, spot[row]) if len(x) > 1 else _width(y, spot[:, column])
        numbers = {"focal_length": self.focal_length, "wavefront_error": self.wavefront_error, "pupil": self.radius}
        maps = {"x": self.offsets[0], "y": self.offsets[1], "wavefront": self.wavefront}
        peak = {"strehl_ratio": float(spot.max()), "spot_width": width}
        return {**numbers, **peak, **self.zernike_terms(), **maps, "spot_x": x, "spot_y": y, "spot": spot}


def _width(places: np.ndarray, values: np.ndarray) -> float:
    """The full width of the highest peak at half its height; NaN if it does not fall that far."""
    peak, half = int(values.argmax()), values.max() / 2
    ends = []
    for side in (np.s_[peak::-1], np.s_[peak:]):
        if not len(below := np.flatnonzero(values[side] < half)):
            return np.nan
        crossing = [below[0], below[0] - 1]
        ends.append(np.interp(half, values[side][crossing], places[side][crossing]))
    return float(ends[1] - ends[0])

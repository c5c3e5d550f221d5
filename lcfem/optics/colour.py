"""The colour of a spectrum under a lamp: sRGB for pictures, and the CIE's luminance and chromaticity."""

from pathlib import Path

import numpy as np

from lcfem.errors import InputError

#: Its columns are the wavelength in nm, the CIE 1931 observer's x̄, ȳ and z̄, and the illuminant D65.
_CIE = np.loadtxt(Path(__file__).with_name("cie.csv"), delimiter=",").T
_VISIBLE = _CIE[0] / 1e9
_XYZ_TO_RGB = np.array([[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]])
#: Below this luminance, light is rounding error and has no colour.
DARK = 1e-20

#: Between two samples, a spectrum is taken as the polynomial through this many of the nearest samples.
STENCIL = 6

type Source = str | dict[str, list[float]]


def _lamp(source: Source) -> tuple[np.ndarray, np.ndarray]:
    """Its wavelengths and its powers, which are linear between them."""
    if isinstance(source, str):
        return _VISIBLE, _CIE[4] if source == "D65" else np.ones(len(_VISIBLE))
    return np.array(source["wavelengths"]), np.array(source["values"])


def visible_range(source: Source) -> tuple[float, float]:
    """The shortest and the longest wavelength at which the lamp gives visible light."""
    wavelengths, powers = _lamp(source)
    ends = wavelengths.clip(_VISIBLE[0], _VISIBLE[-1])
    shining = np.flatnonzero((powers[:-1] + powers[1:] > 0) & (np.diff(ends) > 1e-18))
    if not len(shining):
        raise InputError("optics.source: it has no light between 380 and 780 nm")
    return ends[shining[0]], ends[shining[-1] + 1]


def weights(samples: np.ndarray, source: Source) -> np.ndarray:
    """The matrix [sample, 3] from a transmission at these rising wavelengths to X, Y and Z. The bare lamp has Y = 1.

    The lamp and the observer are integrated on their own points, by Gauss's rule, so no narrow line is missed.
    """
    lamp, (places, shares) = _lamp(source), np.polynomial.legendre.leggauss(3)
    edges = np.unique(np.concatenate([samples, _VISIBLE, lamp[0]]).clip(samples[0], samples[-1]))
    widths = np.diff(edges)[:, None]
    at = (edges[:-1, None] + widths * (places + 1) / 2).ravel()
    seen = [np.interp(at, _VISIBLE, curve) * np.interp(at, *lamp) * (widths * shares).ravel() for curve in _CIE[1:4]]
    stencils = (np.searchsorted(samples, at) - STENCIL // 2).clip(0, len(samples) - STENCIL) + np.c_[:STENCIL]
    found = np.zeros((len(samples), 3))
    for k, own in enumerate(stencils):
        others = samples[np.delete(stencils, k, axis=0)]
        np.add.at(found, own, (seen * ((at - others) / (samples[own] - others)).prod(axis=0)).T)
    return found / found[:, 1].sum()


def srgb(tristimulus: np.ndarray, source: Source) -> np.ndarray:
    """From X, Y and Z along the last axis.

    The eye adapts to "D65" and "equal", which so count as white. A tabulated lamp keeps its colour.
    """
    lamp = _XYZ_TO_RGB @ weights(np.linspace(*visible_range(source), STENCIL), source).sum(axis=0)
    linear = (tristimulus @ _XYZ_TO_RGB.T / (lamp if isinstance(source, str) else lamp.max())).clip(0, 1)
    return np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


def colorimetry(tristimulus: np.ndarray) -> dict[str, np.ndarray]:
    """The `luminance` as a share of the lamp's, and the chromaticities `x`, `y` (1931) and `u`, `v` (u′v′ of 1976)."""
    x, y, z = np.moveaxis(tristimulus, -1, 0)
    seen = np.where(y > DARK, 1, np.nan)
    total, uniform = seen * (x + y + z), seen * (x + 15 * y + 3 * z)
    return {"luminance": y, "x": x / total, "y": y / total, "u": 4 * x / uniform, "v": 9 * y / uniform}

"""The colour of a spectrum."""

import numpy as np

WAVELENGTHS = np.arange(400, 721, 10) * 1e-9

#: The CIE 1931 observer as sums of lopsided Gaussians (Wyman, Sloan and Shirley, JCGT 2(2), 2013):
#: height, centre in nm, and inverse widths below and above it.
_LOBES = (
    ((0.362, 442.0, 0.0624, 0.0374), (1.056, 599.8, 0.0264, 0.0323), (-0.065, 501.1, 0.0490, 0.0382)),
    ((0.821, 568.8, 0.0213, 0.0247), (0.286, 530.9, 0.0613, 0.0322)),
    ((1.217, 437.0, 0.0845, 0.0278), (0.681, 459.0, 0.0385, 0.0725)),
)
_XYZ_TO_RGB = np.array([[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]])


def srgb(spectra: np.ndarray) -> np.ndarray:
    """From the transmission at WAVELENGTHS along the last axis. The lamp has equal energy, and counts as white."""
    nm = 1e9 * WAVELENGTHS
    observer = [
        sum(
            height * np.exp(-(((nm - centre) * np.where(nm < centre, below, above)) ** 2) / 2)
            for height, centre, below, above in lobes
        )
        for lobes in _LOBES
    ]
    response = _XYZ_TO_RGB @ np.array(observer)
    linear = (spectra @ response.T / response.sum(axis=1)).clip(0, 1)
    return np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)

"""The sine waves whose torques add up to the mean torque of a carrier.

The odd harmonic n of a square wave holds the share 8 / (πn)² of its mean square. The cell answers neighbouring high
harmonics almost alike, so each band of them is solved for once, at its mean frequency.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

#: The first harmonic of each band, and the end of the last. Without losses, the frequency does not matter.
BANDS = (1, 3, 5, 7, 11, 19, 39, 101, 401, 200_001)
LOSSLESS_BANDS = (1, 3, BANDS[-1])
#: A wave with less than this share of its band's mean square is rounding error.
NEGLIGIBLE = 1e-9


class Wave(NamedTuple):
    #: Its frequency over that of the carrier.
    harmonic: float
    #: Its complex RMS amplitude on an electrode with 1 V, by that electrode's phase in degrees.
    amplitudes: dict[float, complex]


def waves_of(phases: Collection[float], is_square: bool, is_lossless: bool) -> list[Wave]:
    """The waves for electrodes with these phases in degrees. The first is the fundamental."""
    phases = [0.0, *sorted(set(phases) - {0.0})]
    if not is_square:
        return [Wave(1.0, dict(zip(phases, np.exp(1j * np.radians(phases)), strict=True)))]
    harmonics = np.arange(1, BANDS[-1], 2)
    shares = 8 / (np.pi * harmonics) ** 2
    shares[-1] += 1 - shares.sum()
    starts = np.searchsorted(harmonics, (LOSSLESS_BANDS if is_lossless else BANDS)[1:-1])
    waves = []
    for numbers, weights in zip(np.split(harmonics, starts), np.split(shares, starts), strict=True):
        mean = float(np.exp(np.average(np.log(numbers), weights=weights)))
        factors = np.exp(1j * np.radians(np.outer(phases, numbers) % 360))
        columns = _cholesky_columns((factors * weights) @ factors.conj().T, NEGLIGIBLE * weights.sum())
        waves += [Wave(mean, dict(zip(phases, column, strict=True))) for column in columns]
    return waves


def _cholesky_columns(products: np.ndarray, negligible: float) -> list[np.ndarray]:
    """Few vectors v for which Σ v v* is this matrix of the mean products of the electrodes' voltages.

    A phase delays each harmonic by another angle, so a band needs up to one wave for each phase. The matrix is singular
    if it needs fewer, which NumPy's factorisation refuses.
    """
    columns = []
    for k in range(len(products)):
        if products[k, k].real > negligible:
            columns.append(products[:, k] / np.sqrt(products[k, k].real))
            products = products - np.outer(columns[-1], columns[-1].conj())
    return columns

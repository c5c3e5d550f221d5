"""What the residuals and the Jacobian of a fit say: standard errors, outliers, and whether the model fits."""

from typing import NamedTuple

import numpy as np

#: A combination of keys is lost in the error of the derivatives if its singular value is below this. Each key's
#: column of the Jacobian has length 1 then.
SINGULAR = 1e-4
#: A key takes part in such a combination if it has more than this share in it.
INVOLVED = 0.01
#: An outlier is at least so many standard deviations off; with few rows, more.
OUTLYING = 4.5


class Uncertainty(NamedTuple):
    """The uncertainty of the keys of a fit."""

    #: The standard errors, and the correlations as [key, key]. They are NaN for a key that is not determined.
    errors: np.ndarray
    correlation: np.ndarray
    #: The positions of the keys whose effects can cancel.
    confounded: list[int]


def _decomposed(jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    lengths = np.linalg.norm(jacobian, axis=0)
    return np.linalg.svd(jacobian / np.where(lengths > 0, lengths, 1), full_matrices=False)


def leverages(jacobian: np.ndarray) -> np.ndarray:
    """Each row's share in determining the keys. The shares add up to the number of keys that are determined."""
    left, singular, _ = _decomposed(jacobian)
    return np.sum(left[:, singular > SINGULAR] ** 2, axis=1)


def uncertainty(jacobian: np.ndarray, is_free: np.ndarray) -> Uncertainty:
    """From the Jacobian of residuals that each have a standard deviation of 1. Keys that are not free are held."""
    count, free = len(is_free), np.flatnonzero(is_free)
    covariance, confounded = np.full((count, count), np.nan), free[:0]
    if len(free):
        _, singular, right = _decomposed(jacobian[:, free])
        kept = singular > SINGULAR
        factor = right[kept] / singular[kept, None] / np.linalg.norm(jacobian[:, free], axis=0)
        covariance[np.ix_(free, free)] = factor.T @ factor
        confounded = free[np.linalg.norm(right[~kept], axis=0) > INVOLVED]
        covariance[confounded] = covariance[:, confounded] = np.nan
    errors = np.sqrt(np.diag(covariance))
    return Uncertainty(errors, covariance / np.outer(errors, errors), confounded.tolist())


def outliers(residuals: np.ndarray, least_deviation: float) -> np.ndarray:
    """Which residuals stand out both from all others and from their neighbours.

    The standard deviation is estimated without the largest tenth, and is at least `least_deviation`.
    """
    count = len(residuals)
    if count < 6:
        return np.zeros(count, dtype=bool)
    kept = np.sort(abs(residuals))[: count - max(count // 10, 1)]
    deviation = max(np.sqrt(np.mean(kept**2)) / 0.79, least_deviation)  # 0.79 is that mean's value for normal noise
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(residuals, 2, mode="reflect"), 5)
    limit = (OUTLYING + 25 / count) * deviation
    return (abs(residuals) > limit) & (abs(residuals - np.median(windows, axis=1)) > 0.7 * limit)


def looks_random(residuals: np.ndarray, deviations: float = 3.1) -> bool:
    """Whether neighbouring residuals are no more alike than chance allows, within so many standard `deviations`.

    This is the test of Durbin and Watson. By default, noise fails it once in a thousand times.
    """
    count, square = len(residuals), residuals @ residuals
    return bool(np.sum(np.diff(residuals) ** 2) >= 2 * square * (1 - deviations / np.sqrt(count)))


def exceeds_noise(residuals: np.ndarray) -> bool:
    """Whether residuals are too large for a standard deviation of 1, by the χ² test at one in a thousand."""
    from scipy.special import chdtri

    return bool(residuals @ residuals > chdtri(len(residuals), 1e-3))

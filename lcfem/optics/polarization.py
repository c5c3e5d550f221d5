"""Ideal polarizers, and the Stokes parameters. Jones vectors have the axes that `layers` describes."""

import numpy as np

from lcfem.case.light import Light

#: Going along +z, the right-handed wave's E winds as the director does in a helix of positive pitch.
_CIRCULAR = {"right": np.array([1, -1j]) / np.sqrt(2), "left": np.array([1, 1j]) / np.sqrt(2)}


def _passed(setting: float | str, sines: np.ndarray, surroundings: float, returning: bool) -> np.ndarray:
    """The Jones vectors that a polarizer passes, as [..., 2, vector], for directions `sines` [..., 2]."""
    if setting == "open":
        return np.eye(2)
    if isinstance(setting, str):
        return (_CIRCULAR[setting].conj() if returning else _CIRCULAR[setting])[:, None]
    if not sines.any():
        return np.array([[np.cos(np.radians(setting))], [np.sin(np.radians(setting))]])
    # E lies along k × c, where c is the absorbing axis. That shortens the part across the plane of incidence by cos θ.
    azimuth = np.arctan2(sines[..., 1], sines[..., 0])
    cosine = np.sqrt(1 - (sines**2).sum(axis=-1) / surroundings**2)
    relative = np.radians(setting) - azimuth
    angle = azimuth + np.arctan2(cosine * np.sin(relative), np.cos(relative))
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)[..., None]


def entering(light: Light, sines: np.ndarray) -> np.ndarray:
    """The light that leaves the polarizer, as [..., 2, part]. Its parts are incoherent, and their powers sum to 1."""
    vectors = _passed(light.polarizer, sines, light.surroundings, returning=False)
    return vectors / np.sqrt(vectors.shape[-1])


def analysing(light: Light, sines: np.ndarray) -> np.ndarray:
    """The analyzer as a matrix [..., part, 2], from a Jones vector to the amplitudes that pass."""
    return _passed(light.analyzer, sines, light.surroundings, light.mirror).conj().swapaxes(-1, -2)


def between(after: np.ndarray, matrices: np.ndarray, before: np.ndarray) -> np.ndarray:
    """`after @ matrices @ before`, which for many small matrices is several times faster written out."""
    inner = matrices[..., :, :1] * before[..., :1, :] + matrices[..., :, 1:] * before[..., 1:, :]
    return after[..., :, :1] * inner[..., :1, :] + after[..., :, 1:] * inner[..., 1:, :]


def power(amplitudes: np.ndarray) -> np.ndarray:
    """The summed power of the amplitudes in the last two axes."""
    return np.einsum("...ij,...ij", amplitudes, amplitudes.conj()).real


def transmitted(light: Light, sines: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """The share of the light that passes the analyzer, for the stack's Jones matrices [..., out, in]."""
    return power(between(analysing(light, sines), matrices, entering(light, sines)))


def stokes(fields: np.ndarray, returning: bool) -> np.ndarray:
    """S₀ to S₃ along the last axis, of incoherent Jones vectors [..., 2, part].

    S₁ is x less y, S₂ is 45° less −45°, and S₃ is right-handed less left-handed.
    """
    x, y = fields[..., 0, :], fields[..., 1, :]
    cross, hand = 2 * x * y.conj(), -1 if returning else 1
    parameters = [abs(x) ** 2 + abs(y) ** 2, abs(x) ** 2 - abs(y) ** 2, cross.real, hand * cross.imag]
    return np.stack(parameters, axis=-1).sum(axis=-2)

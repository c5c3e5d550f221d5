"""Polarizers, the outer faces, and the Stokes parameters. Jones vectors have the axes that `layers` describes."""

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


def _sheet(vectors: np.ndarray, leak: np.ndarray) -> np.ndarray:
    """The Jones matrix of a polarizer that passes these vectors, and the share `leak` of any other light's power."""
    root = np.sqrt(leak)[..., None, None]
    return (1 - root) * (vectors @ vectors.conj().swapaxes(-1, -2)) + root * np.eye(2)


def outer_face(light: Light, sines: np.ndarray, inside: float) -> np.ndarray:
    """The Jones matrix of the face between the index `inside` and the light's `outside`, by Fresnel, in either way."""
    if light.outside is None:
        return np.eye(2)
    square = (sines**2).sum(axis=-1)[..., None, None]
    inner, outer = np.sqrt(inside**2 - square), np.sqrt(light.outside**2 - square)
    s, p = (2 * np.sqrt(a * b) / (a + b) for a, b in ((inner, outer), (inner / inside**2, outer / light.outside**2)))
    return s * np.eye(2) + (p - s) * sines[..., :, None] * sines[..., None, :] / np.maximum(square, 1e-100)


def _leak(light: Light, wavelengths: np.ndarray | None) -> np.ndarray:
    at = light.wavelength if wavelengths is None else wavelengths
    return light.extinction(at) if light.extinction else np.zeros(())


def entering(light: Light, sines: np.ndarray, wavelengths: np.ndarray | None = None) -> np.ndarray:
    """The light that leaves the polarizer, as [..., 2, part]. Its parts are incoherent.

    Their powers sum to 1, less the loss at the outer face. `wavelengths` are by default the light's own.
    """
    vectors = _passed(light.polarizer, sines, light.surroundings, returning=False)
    if light.extinction or light.outside:
        sheet = _sheet(vectors, _leak(light, wavelengths))
        return sheet @ outer_face(light, sines, light.surroundings) / np.sqrt(power(sheet))[..., None, None]
    return vectors / np.sqrt(vectors.shape[-1])


def analysing(light: Light, sines: np.ndarray, wavelengths: np.ndarray | None = None) -> np.ndarray:
    """The analyzer and the outer face as a matrix [..., part, 2], from a Jones vector to the amplitudes that pass."""
    vectors = _passed(light.analyzer, sines, light.surroundings_above, light.mirror)
    if light.extinction or light.outside:
        return outer_face(light, sines, light.surroundings_above) @ _sheet(vectors, _leak(light, wavelengths))
    return vectors.conj().swapaxes(-1, -2)


def between(after: np.ndarray, matrices: np.ndarray, before: np.ndarray) -> np.ndarray:
    """`after @ matrices @ before`, which for many small matrices is several times faster written out."""
    inner = matrices[..., :, :1] * before[..., :1, :] + matrices[..., :, 1:] * before[..., 1:, :]
    return after[..., :, :1] * inner[..., :1, :] + after[..., :, 1:] * inner[..., 1:, :]


def power(amplitudes: np.ndarray) -> np.ndarray:
    """The summed power of the amplitudes in the last two axes."""
    return np.einsum("...ij,...ij", amplitudes, amplitudes.conj()).real


def coherency(matrices: np.ndarray, before: np.ndarray) -> np.ndarray:
    """E E† of the light `before` [..., 2, part], after Jones matrices or the 4 × 4 ones of `incoherent`."""
    entered = before @ before.conj().swapaxes(-1, -2)
    if matrices.shape[-1] == 2:
        return between(matrices, entered, matrices.conj().swapaxes(-1, -2))
    return np.einsum("...abcd,...cd->...ab", matrices.reshape(*matrices.shape[:-2], 2, 2, 2, 2), entered)


def power_between(after: np.ndarray, matrices: np.ndarray, before: np.ndarray) -> np.ndarray:
    """The power of the light `before`, when it has passed either kind of matrices and then `after`."""
    if matrices.shape[-1] == 2:
        return power(between(after, matrices, before))
    return np.einsum("...ia,...ab,...ib", after, coherency(matrices, before), after.conj()).real.clip(0)


def transmitted(
    light: Light, sines: np.ndarray, matrices: np.ndarray, wavelengths: np.ndarray | None = None
) -> np.ndarray:
    """The share of the light that passes the analyzer, for the stack's matrices [..., out, in]."""
    return power_between(analysing(light, sines, wavelengths), matrices, entering(light, sines, wavelengths))


def stokes(coherencies: np.ndarray, returning: bool) -> np.ndarray:
    """S₀ to S₃ along the last axis. S₁ is x less y, S₂ is 45° less −45°, and S₃ is right-handed less left-handed."""
    xx, yy, cross = coherencies[..., 0, 0].real, coherencies[..., 1, 1].real, 2 * coherencies[..., 0, 1]
    return np.stack([xx + yy, xx - yy, cross.real, -cross.imag if returning else cross.imag], axis=-1)

"""Chooses the wavelengths at which a spectrum is sampled, from the stack's fringes and from the lamp."""

from collections.abc import Callable

import numpy as np

from lcfem.case.light import Light, stack_doubts
from lcfem.errors import InputError
from lcfem.optics import colour
from lcfem.optics.cell import Cell
from lcfem.optics.methods import Warn
from lcfem.optics.tracing import films

#: White light starts with one sample in this many metres, and this many more for each fringe.
WIDEST_STEP, SAMPLES_PER_FRINGE = 15e-9, 6
#: The samples are doubled until the error of interpolation, averaged over the light, is below this share of the largest
#: of X, Y and Z. Through six samples that error is this share of their sixth difference.
TOLERANCE, ERROR_PER_DIFFERENCE = 4e-3, 5 / 1024
#: Work is counted in voxels that light passes. lcfem chooses as many wavelengths as the first amount allows, within
#: the two counts, and it refuses a request for more than the second amount, which would take hours.
USUAL_WORK, MOST_WORK, WAVELENGTH_COUNTS = 1e9, 5e11, (400, 20_000)
#: The most wavelengths or directions in a request.
MOST_VALUES = 200_000

#: From wavelengths to shares of the light, as [..., wavelength].
type Spectra = Callable[[np.ndarray], np.ndarray]


def affordable_wavelengths(cell: Cell, light: Light, share: float = 1) -> int:
    """How many wavelengths lcfem may choose, if each passes this share of the cell's voxels."""
    return int(np.clip(USUAL_WORK / _work(cell, light) / share, *WAVELENGTH_COUNTS))


def refuse_too_many(key: str, count: int, cell: Cell, light: Light, share: float = 1) -> None:
    """Refuse `count` wavelengths or directions, each of which passes this share of the cell's voxels."""
    if count > (most := int(min(MOST_VALUES, MOST_WORK / _work(cell, light) / share))):
        raise InputError(f"{key}: they make {count:,} values, and the limit for this cell is {most:,}. Give fewer")


def _work(cell: Cell, light: Light) -> int:
    return cell.frame.count * {"jones": 1, "berreman": 3, "wave": 30}[light.method]


def fringe_counts(cell: Cell, light: Light, wavelengths: np.ndarray) -> np.ndarray:
    """The most fringes that the stack can have between each of these rising wavelengths and the next.

    They follow from the largest difference of optical path: between the slowest and the fastest wave, or with
    Berreman's method, there and back between the outermost layers that reflect, but for thick films.
    """
    indices, (below, above) = light.indices(wavelengths), films(light)
    along_z = np.sqrt(indices**2 - light.sines @ light.sines).real
    media = [*below.media.T, *(np.unique(cell.plane(k)[1]) for k in range(len(cell.frame.heights))), *above.media.T]
    thicknesses = np.concatenate([below.thicknesses, np.diff(cell.frame.z), above.thicknesses])
    paths = [(1 + light.mirror) * np.ptp(along_z[own], axis=(0, 2)) for own in media]
    if light.method == "berreman":
        after_first = np.cumsum([(indices[own] != light.surroundings).any() for own in media]) > 0
        before_last = np.cumsum([(indices[own] != light.surroundings_above).any() for own in media[::-1]])[::-1] > 0
        coherent = [
            *(p.coherent for p in light.below),
            *[True] * len(cell.frame.heights),
            *(p.coherent for p in light.above),
        ]
        for k in np.flatnonzero(after_first & (light.mirror | before_last) & coherent):
            paths[k] = 2 * along_z[media[k]].max(axis=(0, 2))
    return thicknesses @ abs(np.diff(np.array(paths) / wavelengths))


def tristimulus(cell: Cell, light: Light, spectra: Spectra, warn: Warn, share: float = 1) -> np.ndarray:
    """X, Y and Z under the lamp as [..., 3]. At one wavelength, `spectra` passes this `share` of the voxels."""
    grid, most = np.linspace(*colour.visible_range(light.source), 401), affordable_wavelengths(cell, light, share)
    seen = colour.weights(grid, light.source).sum(axis=1).cumsum()
    warn(*stack_doubts(light, np.interp([0.005, 0.995], seen / seen[-1], grid), is_white=True))
    wanted = np.append(
        0, (np.diff(grid) / WIDEST_STEP + SAMPLES_PER_FRINGE * fringe_counts(cell, light, grid)).cumsum()
    )
    # The errors of interpolation cancel over a broad spectrum. A tabulated lamp may be a few lines, and gets more.
    count = max(2 * colour.STENCIL, (int(wanted[-1]) + 2) * (1 if isinstance(light.source, str) else 2))
    while True:
        samples = np.interp(np.linspace(0, wanted[-1], min(count, most)), wanted, grid)
        found, error = _integrated(spectra, samples, colour.weights(samples, light.source))
        if error <= TOLERANCE * found.max() + colour.DARK and wanted[-1] <= most:
            return found
        if count >= most:
            warn(
                f"optics: the colour is unreliable. It needs over {max(most, wanted[-1]):,.0f} wavelengths, and lcfem "
                f"takes at most {most:,} here. Give a lamp with a narrower spectrum, or a thinner stack"
            )
            return found
        count *= 2


def _integrated(spectra: Spectra, samples: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """X, Y and Z, and their largest error. The samples are taken in parts, which bounds the memory."""
    found, errors, values = np.zeros(3), np.zeros(3), None
    sizes, half = abs(weights), colour.STENCIL // 2
    sizes[[half, -half - 1]] += [sizes[:half].sum(axis=0), sizes[-half:].sum(axis=0)]  # the ends have no difference
    for part in np.array_split(np.arange(len(samples)), 1 + len(samples) // 64):
        new = spectra(samples[part])
        values = new if values is None else np.concatenate([values[..., -colour.STENCIL :], new], axis=-1)
        differences = abs(np.diff(values, colour.STENCIL))
        found, errors = found + new @ weights[part], errors + differences @ sizes[part[-differences.shape[-1] :] - half]
    return found.clip(0), ERROR_PER_DIFFERENCE * errors.max()

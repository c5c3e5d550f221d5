"""The two methods that follow straight rays: extended Jones, and Berreman's with each ray as a stack of its own."""

from collections.abc import Iterator

import numpy as np

from lcfem.case.light import Light
from lcfem.case.optical_parts import Plate
from lcfem.optics.cell import Cell
from lcfem.optics.incoherent import Traced, with_reflections
from lcfem.optics.layers import Layers, Waves, extended_jones, joined, jones_and_paths

#: Berreman's method cuts a layer until the director turns by at most this angle from slice to slice. The steps of a
#: staircase reflect in phase if they are half a wavelength apart, so slices are also at most this part of a wavelength
#: in the medium, unless the director turns by a negligible angle.
MOST_TURN, THICKEST_SLICE, NEGLIGIBLE_TURN = np.radians(1.0), 0.2, 1e-4
#: No layer is cut into more slices than this.
MOST_SLICES = 2000
#: Rays are traced in groups that meet about this many voxels, which bounds the memory.
VOXELS_AT_ONCE = 50_000


def films(light: Light) -> tuple[Layers, Layers]:
    """The films below and above the cell, for any ray."""

    def stack(plates: tuple[Plate, ...], first_medium: int) -> Layers:
        axes = np.array([plate.axis for plate in plates]).reshape(1, -1, 3)
        media = first_medium + np.arange(len(plates))[None]
        return Layers(axes, media, np.array([plate.thickness for plate in plates]))

    first = 1 + len(light.dielectrics)
    return stack(light.below, first), stack(light.above, first + len(light.below))


def numbered(layers: Layers, waves: Waves) -> Layers:
    """With the voxels outside the mesh given the last row of the indices, which C cannot count from the end."""
    return layers._replace(media=layers.media % len(waves.indices))


def slopes_of(light: Light, sines: np.ndarray) -> np.ndarray:
    """dx/dz and dy/dz of the rays within the cell."""
    return sines / np.sqrt(light.mean_index**2 - (sines**2).sum(axis=-1, keepdims=True))


def _groups(cell: Cell, count: int) -> Iterator[slice]:
    """This rank's rays in each group. The groups themselves do not depend on the ranks."""
    size = max(1, VOXELS_AT_ONCE // len(cell.frame.heights))
    for start in range(0, count, size):
        own = cell.voxels.share(range(start, min(start + size, count)))
        yield slice(own.start, own.stop)


def trace(cell: Cell, light: Light, places: np.ndarray, sines: np.ndarray, wavelengths: np.ndarray) -> Traced:
    """Follow rays through the whole stack.

    They cross the middle of the liquid crystal at `places` [ray, 2], or with a mirror the top of the cell. `sines` is
    their direction in air, as [2] or [ray, 2].
    """
    below, above = films(light)
    indices, frame = light.indices(wavelengths), cell.frame
    height = frame.z[-1] + above.thicknesses.sum() if light.mirror else sum(frame.liquid) / 2
    mirror = np.sqrt(light.mirror_reflectance(wavelengths)) if light.mirror else None
    shape = (len(places), len(wavelengths), *[4 if light.has_echoes else 2] * 2)
    leaving = np.zeros(shape, dtype=complex)
    reflected = np.zeros_like(leaving) if light.method == "berreman" else None
    direct = np.zeros((*shape[:2], 2, 2), dtype=complex) if light.has_echoes else leaving
    for own in _groups(cell, len(places)):
        waves = Waves(sines if sines.ndim == 1 else sines[own], wavelengths, indices)
        slopes = slopes_of(light, waves.sines)
        met = numbered(cell.along_rays(places[own], slopes, height), waves)
        if reflected is not None:
            met = finer(cell, met, wavelengths.min() / light.mean_index)
            stack, thick = joined(below, met, above), _thick_films(light, len(met.thicknesses))
            ends = [light.surroundings, light.surroundings_above]
            leaving[own], reflected[own], direct[own] = with_reflections(stack, waves, ends, mirror, thick)
        elif mirror is not None:
            returning = numbered(cell.along_rays(places[own], -slopes, height), waves) if sines.any() else met
            stack = joined(below, met, above, joined(below, returning, above).mirrored())
            leaving[own] = -mirror[:, None, None] * extended_jones(stack, waves)  # a conductor reverses E
        else:
            leaving[own] = extended_jones(joined(below, met, above), waves)
    total = cell.voxels.total
    leaving = total(leaving)
    return Traced(
        leaving, None if reflected is None else total(reflected), total(direct) if light.has_echoes else leaving
    )


def _thick_films(light: Light, slices: int) -> dict[int, int]:
    """The medium of each film that is not coherent, by its place in a stack in which the cell has so many slices."""
    plates, first = light.below + light.above, 1 + len(light.dielectrics)
    return {k + slices * (k >= len(light.below)): first + k for k, plate in enumerate(plates) if not plate.coherent}


def paths(cell: Cell, light: Light, places: np.ndarray) -> np.ndarray:
    """As [ray, 2], in metres for one pass of the cell: the extraordinary wave's optical path, and the retardation."""
    wavelengths = np.array([light.wavelength])
    waves, found = Waves(light.sines, wavelengths, light.indices(wavelengths)), np.zeros((len(places), 2))
    for own in _groups(cell, len(places)):
        met = cell.along_rays(places[own], slopes_of(light, light.sines), sum(cell.frame.liquid) / 2)
        found[own] = jones_and_paths(numbered(met, waves), waves)[1][:, 0]
    return cell.voxels.total(found)


def finer(cell: Cell, layers: Layers, wavelength: float) -> Layers:
    """The layers cut into slices, through which the director turns evenly from the middle of one to that of the next.

    `wavelength` is the shortest in the medium. Next to a wall the director goes on turning as it does further in.
    """
    directors, media, thicknesses = layers
    if len(thicknesses) < 2:
        return layers
    # The rate of turning across each face between layers, as a vector tangent at the director below and above it.
    lower, upper = directors[:, :-1], directors[:, 1:]
    cosines = np.einsum("rli,rli->rl", lower, upper)[..., None]
    wet = ((media[:, :-1] == 0) & (media[:, 1:] == 0))[..., None]
    sign, distance = np.where(cosines < 0, -1, 1), (thicknesses[:-1] + thicknesses[1:])[:, None] / 2
    scale = wet * sign / (np.sinc(np.arccos(abs(cosines).clip(max=1)) / np.pi) * distance)
    after, before = ((0, 0), (0, 1), (0, 0)), ((0, 0), (1, 0), (0, 0))
    to_next = np.pad(scale * (upper - cosines * lower), after)
    from_last = np.pad(scale * (cosines * upper - lower), before)
    upwards = np.where(np.pad(wet, after), to_next, from_last)
    downwards = np.where(np.pad(wet, before), from_last, to_next)
    rates = np.maximum(np.linalg.norm(upwards, axis=2), np.linalg.norm(downwards, axis=2))
    turns = cell.voxels.largest(rates.max(axis=0, initial=0)) * thicknesses
    by_thickness = np.where(turns > NEGLIGIBLE_TURN, thicknesses / (THICKEST_SLICE * wavelength), 1)
    counts = np.ceil(np.maximum(turns / MOST_TURN, by_thickness) - 1e-3).clip(1, MOST_SLICES).astype(int)
    own = np.repeat(np.arange(len(counts)), counts)
    number = np.arange(len(own)) - (counts.cumsum() - counts)[own]
    rise = (((number + 0.5) / counts[own] - 0.5) * thicknesses[own])[:, None]
    step = rise * np.where(rise > 0, upwards[:, own], downwards[:, own])
    angle = np.linalg.norm(step, axis=2, keepdims=True)
    turned = np.cos(angle) * directors[:, own] + np.sinc(angle / np.pi) * step
    return Layers(turned, media[:, own], (thicknesses / counts)[own])

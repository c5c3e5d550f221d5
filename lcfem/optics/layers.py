"""Stacks of uniform layers, and their Jones matrices by the extended Jones and the Berreman method.

Fields vary as exp(i(k·r − ωt)), so loss is a positive imaginary index. A Jones vector's axes are p and s, turned back
by the azimuth: head-on they are x and y. Those of returning light are their mirror images, so head-on again x and y.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lcfem.kernels.library import build, source_of


class Layers(NamedTuple):
    """What each of several rays meets, in order."""

    #: [ray, layer, 3]: unit optic axes, or zero in an isotropic layer.
    directors: np.ndarray
    #: [ray, layer]: rows of the table of indices.
    media: np.ndarray
    #: [layer] or [ray, layer], along z in metres.
    thicknesses: np.ndarray

    def mirrored(self) -> "Layers":
        """The mirror image, which returning light passes as if it went on along +z."""
        return Layers(self.directors[:, ::-1] * (1, 1, -1), self.media[:, ::-1], self.thicknesses[::-1])


class Waves(NamedTuple):
    """The plane waves that meet the layers: one direction for each ray, at each of several wavelengths."""

    #: [ray, 2], or [2] for all: the x and y components of the direction in air.
    sines: np.ndarray
    #: [wavelength], in metres.
    wavelengths: np.ndarray
    #: [medium, wavelength, 2]: the complex extraordinary and ordinary index. A third that differs from the second
    #: makes a biaxial film: the three are then nx, ny and nz, with x along the director.
    indices: np.ndarray


def joined(*stacks: Layers) -> Layers:
    """These stacks on one another. One that has a single ray serves all rays."""
    filled = [stack for stack in stacks if len(stack.thicknesses)] or stacks[:1]
    if len(filled) == 1 and len({len(stack.media) for stack in stacks} - {1, len(filled[0].media)}) == 0:
        return filled[0]
    (rays,) = np.broadcast_shapes(*(stack.media.shape[:1] for stack in stacks))
    directors = [np.broadcast_to(stack.directors, (rays, *stack.directors.shape[1:])) for stack in filled]
    media = [np.broadcast_to(stack.media, (rays, stack.media.shape[1])) for stack in filled]
    thicknesses = [stack.thicknesses for stack in filled]
    return Layers(np.concatenate(directors, axis=1), np.concatenate(media, axis=1), np.concatenate(thicknesses))


def extended_jones(layers: Layers, waves: Waves) -> np.ndarray:
    """The Jones matrices without reflections, as [ray, wavelength, out, in]."""
    return jones_and_paths(layers, waves)[0]


def jones_and_paths(layers: Layers, waves: Waves) -> tuple[np.ndarray, np.ndarray]:
    """Those matrices; and as [ray, wavelength, 2] in metres, the extraordinary wave's path and the retardation."""
    shape = (len(layers.media), len(waves.wavelengths), 2)
    matrices, paths = np.empty((*shape, 2), dtype=complex), np.empty(shape)
    _kernel("extended_jones.c", "extended_jones")(*_arguments(layers, waves), matrices, paths)
    return _turned_back(matrices, waves.sines), paths


def berreman(layers: Layers, waves: Waves, ends: ArrayLike, mirror: ArrayLike = 0) -> tuple[np.ndarray, np.ndarray]:
    """The Jones matrices of transmission and of reflection, each as [ray, wavelength, out, in].

    `ends` are the indices around the stack, as [below or above, wavelength]. `mirror` is the amplitude that a mirror
    on the stack reflects, as [wavelength]. One number serves for all.
    """
    transmitted, reflected = np.empty((2, len(layers.media), len(waves.wavelengths), 2, 2), dtype=complex)
    kernel = _kernel("berreman.c", "berreman")
    around = np.full((2, len(waves.wavelengths)), ends, complex)
    amplitudes = np.full(len(waves.wavelengths), mirror, float)
    kernel(*_arguments(layers, waves), around, amplitudes, transmitted, reflected)
    return _turned_back(transmitted, waves.sines), _turned_back(reflected, waves.sines)


@cache
def _kernel(file: str, name: str) -> Callable[..., float]:
    # Without these flags each complex product checks for infinities, and the loops stay scalar.
    return build(source_of("waves.h", file), flags=("-ffinite-math-only", "-fno-trapping-math")).bind(name)


def _azimuth(sines: np.ndarray) -> np.ndarray:
    return np.arctan2(sines[..., 1], sines[..., 0])


def _arguments(layers: Layers, waves: Waves) -> tuple[int | np.ndarray, ...]:
    rays, count = layers.media.shape
    directions, azimuth = np.empty((rays, 3)), _azimuth(waves.sines)
    directions[:, 0] = np.hypot(waves.sines[..., 0], waves.sines[..., 1])
    directions[:, 1], directions[:, 2] = np.cos(azimuth), np.sin(azimuth)
    return (
        rays,
        count,
        len(waves.wavelengths),
        directions,
        np.ascontiguousarray(layers.directors, float),
        np.ascontiguousarray(layers.media, np.int32),
        np.full((rays, count), layers.thicknesses, float),
        np.ascontiguousarray(waves.indices.take([0, 1, -1], axis=2) ** 2, complex),
        (waves.indices[..., 1] != waves.indices[..., -1]).any(axis=1).view(np.int8),
        np.ascontiguousarray(waves.wavelengths, float),
    )


def _turned_back(matrices: np.ndarray, sines: np.ndarray) -> np.ndarray:
    """R M Rᵀ for the rotation R by the azimuth, as one product with the four entries of each matrix."""
    if not sines[..., 1].any():  # the azimuth is 0 or 180 degrees
        return matrices
    cosine, sine = np.cos(_azimuth(sines)), np.sin(_azimuth(sines))
    rotation = np.array([[cosine, -sine], [sine, cosine]], dtype=complex)
    both = np.einsum("ac...,bd...->...cdab", rotation, rotation).reshape(*cosine.shape, 4, 4)
    return (matrices.reshape(*matrices.shape[:2], 4) @ both).reshape(matrices.shape)

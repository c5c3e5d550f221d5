"""What a microscope shows, with the cell lit by one plane wave."""

from typing import NamedTuple

import numpy as np

from lcfem.optics.cell import Frame
from lcfem.optics.screen import Screen
from lcfem.optics.wave import plane_waves


class Objective(NamedTuple):
    """A perfect dry objective."""

    #: How far it is moved back, in air, from where the middle of the liquid crystal (or a mirror) is sharp.
    focus: float
    #: Its numerical aperture.
    aperture: float


def micrograph(screen: Screen, frame: Frame, objective: Objective) -> Screen:
    """The light in the image plane, from a screen whose pixels are those of `wave.even_pixels`."""
    light = screen.light
    squares = (plane_waves(screen.pixels, light) ** 2).sum(axis=2)
    passes = squares <= objective.aperture**2
    path = objective.focus * np.sqrt(passes * (1 - squares))
    if light.method == "wave":  # it ends at the liquid crystal's face, and rays at the plane that is sharp
        to_mirror = frame.z[-1] - frame.liquid[0] + sum(plate.thickness for plate in light.above)
        path -= (to_mirror if light.mirror else frame.gap / 2) * np.sqrt(passes * (light.mean_index**2 - squares))
    transfer = passes * np.exp(2j * np.pi * path / light.wavelength)
    spectrum = np.fft.fft2(screen.past_metal(screen.matrices), axes=(0, 1)) * transfer[..., None, None]
    return Screen(light, screen.pixels, screen.lit, np.fft.ifft2(spectrum, axes=(0, 1)))

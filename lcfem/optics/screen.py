"""The light that leaves the stack at one wavelength, pixel by pixel."""

from dataclasses import dataclass, replace

import numpy as np

from lcfem.case.light import Light
from lcfem.optics.polarization import (
    analysing,
    between,
    coherency,
    entering,
    outer_face,
    power_between,
    stokes,
    transmitted,
)
from lcfem.optics.rays import Raster


@dataclass(frozen=True)
class Screen:
    """Arrays are indexed [y, x]. The phase of the incident wave along the screen is left out."""

    light: Light
    pixels: Raster
    #: Whether a pixel belongs to the cell's aperture. The others hold the light of the cell continued.
    lit: np.ndarray
    #: The Jones matrices [y, x, out, in] of the stack between the polarizers.
    matrices: np.ndarray
    #: Those of reflection; None without Berreman's method.
    reflected: np.ndarray | None = None
    #: With echoes in thick films, the 4 × 4 matrices of all the light that leaves. `reflected` is then 4 × 4 too, and
    #: `matrices` holds the direct beam alone.
    with_echoes: np.ndarray | None = None
    #: The share of each pixel that metal leaves to the light, unless that is all of it. No matrix includes it.
    open_shares: np.ndarray | None = None

    @property
    def shares(self) -> np.ndarray:
        """Each pixel's share of the aperture."""
        areas = self.pixels.areas().reshape(self.lit.shape) * self.lit
        return areas / areas.sum()

    def mean(self, values: np.ndarray) -> float:
        return float((self.shares * values).sum())

    def past_metal(self, values: np.ndarray) -> np.ndarray:
        """The means over the pixels of powers or amplitudes [y, x, ...] that are zero where metal stops the light."""
        return values if self.open_shares is None else (values.T * self.open_shares.T).T

    @property
    def _leaving(self) -> np.ndarray:
        return self.matrices if self.with_echoes is None else self.with_echoes

    def amplitudes(self) -> np.ndarray:
        """Behind the analyzer, as [y, x, out, in]: one out and one in for ideal polarizers, and else two."""
        sines = self.light.sines
        return self.past_metal(between(analysing(self.light, sines), self.matrices, entering(self.light, sines)))

    def transmission(self) -> np.ndarray:
        return self.past_metal(transmitted(self.light, self.light.sines, self._leaving))

    def reflectances(self) -> dict[str, np.ndarray]:
        """By the names of their columns: that of the polarizer's light, and if asked for, those of p and s light."""
        if self.reflected is None:
            return {}
        light, sines, turn = self.light, self.light.sines, np.radians(self.light.azimuth)
        face, incident = outer_face(light, sines, light.surroundings), {"reflectance": entering(light, sines)}
        if light.by_polarization:
            p, s = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])[:, :, None]
            incident |= {"reflectance_p": face @ p, "reflectance_s": face @ s}
        return {name: self.past_metal(power_between(face, self.reflected, own)) for name, own in incident.items()}

    def stokes(self) -> np.ndarray:
        """Before the analyzer, as [y, x, 4]."""
        light = self.light
        return self.past_metal(stokes(coherency(self._leaving, entering(light, light.sines)), light.mirror))

    def wave(self) -> np.ndarray:
        """The complex amplitude behind the analyzer, for ideal polarizers and where no metal stops the light.

        An open polarizer counts as one along x, and an open analyzer as the one that would pass the most light.
        """
        ideal = replace(self, light=replace(self.light, extinction=None, outside=None), open_shares=None)
        fields = ideal.amplitudes()[..., 0] * (np.sqrt(2) if self.light.polarizer == "open" else 1)
        state = np.linalg.eigh(np.einsum("yx,yxi,yxj->ij", self.shares, fields, fields.conj()))[1][:, -1]
        largest = state[abs(state).argmax()]
        return fields @ (state.conj() * largest / abs(largest))

    def phase(self) -> np.ndarray:
        """That of `wave` in radians, unwrapped from the middle along x and then along y. More is a longer path."""
        wrapped = np.angle(self.wave())
        row, column = (size // 2 for size in wrapped.shape)
        along_x, along_y = np.unwrap(wrapped[row]), np.unwrap(wrapped, axis=0)
        return along_y - along_y[row] + along_x - along_x[column] + wrapped[row, column]

    def mean_phase(self) -> float:
        """That of the mean of `wave`, from −π to π; or NaN if that is dark."""
        mean = (self.shares * self.past_metal(self.wave())).sum()
        return float(np.angle(mean)) if abs(mean) > 1e-9 else np.nan

    def cropped(self) -> "Screen":
        """Without the rows and columns that are wholly outside the aperture."""
        rows, columns = (np.flatnonzero(self.lit.any(axis=axis)) for axis in (1, 0))
        window = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        pixels = Raster(self.pixels.x[columns[0] : columns[-1] + 2], self.pixels.y[rows[0] : rows[-1] + 2])
        arrays = {name: value[window] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return Screen(self.light, pixels, **arrays)

    def masked(self, values: np.ndarray) -> np.ndarray:
        """A map [y, x, ...] with NaN outside the aperture."""
        return np.where(self.lit.reshape(self.lit.shape + (1,) * (values.ndim - 2)), values, np.nan)

"""Light through one stored snapshot."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from lcfem.case.light import Light, stack_doubts
from lcfem.case.order import equilibrium_order_of
from lcfem.errors import InputError
from lcfem.io.snapshot import Snapshot, liquid_bounds
from lcfem.io.stored import StoredResult
from lcfem.optics import biaxial, jones, methods, rays, wave
from lcfem.optics.cell import Cell, Frame, Voxels, slices_of_mesh, voxels_in
from lcfem.optics.colour import WAVELENGTHS, srgb
from lcfem.optics.imaging import Objective, micrograph
from lcfem.optics.screen import Screen
from lcfem.optics.warnings import cell_doubts, phase_doubts

#: A mesh file is crossed by at least this many rays along each axis.
LEAST_RAYS = 128


class Microscope:
    """Maps are indexed [y, x], and are NaN where a ray misses the mesh. Each doubt is logged once."""

    #: Set this for a mere illustration, about which there is nothing to warn.
    is_silent = False

    def __init__(self, result: StoredResult, index: int, light: Light, warned: set[str] | None = None) -> None:
        """`warned` holds the warnings that need no repeating, and gains the new ones."""
        self._result, self._snapshot, self.light = result, result.snapshot(index), light
        self._warned, snapshot = set() if warned is None else warned, self._snapshot
        #: The order tensor's P as [site, 9], if the result has one.
        self._projectors = None
        if (tensors := (snapshot.point_data | snapshot.cell_data).get("order_tensor")) is not None:
            self._projectors = biaxial.projectors(tensors, equilibrium_order_of(result._tables(index)))
        rays.check_thickness(snapshot.axes, light.thickness)
        if snapshot.is_box:
            self._raster = rays.raster(snapshot.axes, snapshot.lines)
        else:
            self._raster = rays.even_raster(snapshot.axes, snapshot.bounds, len(snapshot.cells), LEAST_RAYS)
        self._pieces = rays.cast(self._raster, snapshot.points, snapshot.cells, snapshot.axes, light.thickness)
        self._starts = np.searchsorted(self._pieces.rays, np.arange(np.prod(self._raster.shape) + 1))
        self._lit = (np.diff(self._starts) > 0).reshape(self._raster.shape)

    def warn(self, message: str) -> None:
        if message not in self._warned and not self.is_silent:
            self._warned.add(message)
            logging.getLogger("lcfem").warning(message)

    def heed(self, doubts: Iterable[str]) -> None:
        for doubt in doubts:
            self.warn(doubt)

    def _sites(self, cells: np.ndarray) -> np.ndarray:
        """The rows of the director that belong to each of these cells."""
        return cells[:, None] if self._snapshot.is_box else self._snapshot.cells[cells]

    @cached_property
    def cell(self) -> Cell:
        snapshot, light = self._snapshot, self.light
        liquid, regions = liquid_bounds(snapshot)[:, 2], snapshot["region"].ravel()
        if regions.max() > len(light.dielectrics):
            raise InputError(f"{self._result.folder / 'case.toml'} is missing, or lacks a dielectric of the snapshots")
        if light.thickness:
            z = liquid = np.array([0.0, light.thickness])
        elif snapshot.is_box:
            z = snapshot.lines[-1]
        else:
            z = slices_of_mesh(snapshot.points[snapshot.cells, 2], regions, regions.max() + 1, np.asarray, np.asarray)
        present = (0 in snapshot.axes, 1 in snapshot.axes)
        periodic = (present[0] and self._is_periodic(0), present[1] and self._is_periodic(1))
        frame = Frame(self._raster, z, (liquid[0], liquid[1]), present, periodic, self._lit)
        keys, cells, weights = voxels_in(self._pieces, frame)
        directors = rays.aligned_sum(snapshot["director"][self._sites(cells).T], weights.T * (regions[cells] == 0))
        cell = Cell(frame, Voxels(frame.count, keys, np.column_stack([directors, regions[cells]])))
        self.heed([*stack_doubts(light), *cell_doubts(cell, light)])
        return cell

    def _is_periodic(self, axis: int) -> bool:
        if self._snapshot.is_box:
            return bool(self._result._tables(-1).get("mesh", {}).get("xyz"[axis], {}).get("periodic"))
        return _sides_are_one(self._snapshot, axis)

    @cached_property
    def white(self) -> Light:
        """The light with the liquid crystal's dispersion."""
        return replace(self.light, liquid=self.light.dispersed)

    @cached_property
    def screen(self) -> Screen:
        self._heed_order()
        return methods.shine(self.cell, self.light, self.warn)

    def pixels(self, objective: Objective | None = None) -> rays.Raster:
        """Those of the maps, or of the images that this objective makes."""
        if objective is None and self.light.method != "wave":
            return self._raster
        pixels, lit = self._even_pixels(objective)
        return Screen(self.light, pixels, lit, np.zeros(lit.shape)).cropped().pixels

    def _even_pixels(self, objective: Objective | None) -> tuple[rays.Raster, np.ndarray]:
        return wave.even_pixels(self.cell.frame, self.light, objective.focus if objective else 0.0)

    def intensities(self, objective: Objective | None = None) -> np.ndarray:
        """The transmission."""
        with suppress(InputError):  # the shortcut does without the voxels, but making them raises the doubts
            _ = self.cell
        if objective is None and not jones.suffices(self.light):
            return self.screen.masked(self.screen.transmission())
        return self._images(self.light, np.array([self.light.wavelength]), objective)[0]

    def colours(self, objective: Objective | None = None, exposure: float = 1.0) -> np.ndarray:
        """sRGB in white light, as [y, x, 3]. The intensity is multiplied by `exposure` first."""
        self.heed(stack_doubts(self.white, WAVELENGTHS))
        spectra = np.stack(self._images(self.white, WAVELENGTHS, objective), axis=-1)
        return srgb(exposure * np.nan_to_num(spectra), self.light.source)

    def _images(self, light: Light, wavelengths: np.ndarray, objective: Objective | None) -> list[np.ndarray]:
        """The transmission at each wavelength, for our own light or its `white`."""
        if objective is None and jones.suffices(light):
            return [self._head_on(replace(light, wavelength=wavelength)) for wavelength in wavelengths.tolist()]
        self._heed_order()
        is_even = objective is not None or light.method == "wave"
        pixels, lit = self._even_pixels(objective) if is_even else (self._raster, self._lit)
        images = []
        for screen in methods.shine_on(self.cell, light, pixels, lit, wavelengths, self.warn):
            screen = micrograph(screen, self.cell.frame, objective) if objective else screen
            screen = screen.cropped() if is_even else screen
            images.append(screen.masked(screen.transmission()))
        return images

    def _head_on(self, light: Light) -> np.ndarray:
        matrices, _ = self._wave_plates(light)
        passed = jones.transmitted(jones.stacks(self._starts, matrices), light)
        return np.where(self._lit, passed.reshape(self._lit.shape), np.nan)

    def phases(self) -> np.ndarray:
        phase = self.screen.phase()
        self.heed(phase_doubts(phase, self.screen.lit))
        return self.screen.masked(phase)

    def _wave_plates(self, light: Light) -> tuple[np.ndarray, np.ndarray]:
        """The matrix and the retardation of each piece of a ray that goes head-on."""
        if self._projectors is None:
            return jones.plates(*self._plates, light.ne, light.no, light.wavelength)
        return biaxial.plates(*self._plates[:3], self._projectors, light.ne, light.no, light.wavelength)

    def _heed_order(self) -> None:
        """Warn if the voxels, which hold an axis alone, miss much of an order tensor."""
        if self._projectors is not None:
            axes = self._snapshot["director"]
            self.heed(biaxial.axis_doubts(biaxial.departures(self._projectors, axes)[axes.any(axis=1)].mean()))

    @cached_property
    def _plates(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        pieces, snapshot = self._pieces, self._snapshot
        weights = pieces.weights * (snapshot["region"][pieces.cells, None] == 0)
        return self._sites(pieces.cells).astype(np.int32), weights, pieces.stops - pieces.starts, snapshot["director"]

    def retardations(self) -> np.ndarray:
        """For one pass, in metres."""
        light = self.light
        if jones.suffices(light):
            _, pieces = self._wave_plates(light)
            sums = np.bincount(self._pieces.rays, pieces, self._lit.size).reshape(self._lit.shape)
            return np.where(self._lit, sums, np.nan)
        return self.screen.masked(methods.path_maps(self.cell, light, self.screen.pixels)[1])

    def spectrum(self, wavelengths: np.ndarray) -> dict[str, np.ndarray]:
        cell, ends = (
            self.cell,
            (replace(self.white, wavelength=float(w)) for w in (wavelengths.min(), wavelengths.max())),
        )
        self.heed(
            [*stack_doubts(self.white, wavelengths), *(doubt for end in ends for doubt in cell_doubts(cell, end))]
        )
        return {"wavelength": wavelengths} | methods.spectrum(cell, self.white, wavelengths, self.warn)


def _sides_are_one(snapshot: Snapshot, axis: int) -> bool:
    """Whether a mesh file's opposite sides were joined: their vertices then pair up, and hold the very same values."""
    lower, upper = snapshot.bounds
    places = (snapshot.points - lower) / np.where(upper > lower, upper - lower, 1)
    sides = [np.flatnonzero(abs(places[:, axis] - end) < 1e-7) for end in (0, 1)]
    values = np.column_stack([snapshot["director"], snapshot["potential"]])
    rows = [values[side][np.lexsort(values[side].T)] for side in sides]
    across = [np.sort(np.delete(places[side], axis, axis=1), axis=0) for side in sides]
    spans_cell = np.ptp(across[0], axis=0)[np.delete(upper > lower, axis)].min() > 0
    return bool(spans_cell and np.array_equal(rows[0], rows[1]) and np.allclose(across[0], across[1], atol=1e-6))

"""Light through one stored snapshot."""

import logging
from dataclasses import replace
from functools import cached_property

import numpy as np

from lcfem.case.light import Light, stack_doubts
from lcfem.case.order import equilibrium_order_of
from lcfem.errors import InputError
from lcfem.io.snapshot import Snapshot, liquid_bounds
from lcfem.io.stored import StoredResult
from lcfem.optics import head_on, methods, rays, sampling, wave
from lcfem.optics.cell import VOID, Cell, Frame, Voxels, slices_of_mesh, voxels_in
from lcfem.optics.colour import colorimetry, srgb, visible_range
from lcfem.optics.imaging import Objective, micrograph
from lcfem.optics.polarization import transmitted
from lcfem.optics.revolved import RevolvedVoxels, disc_of
from lcfem.optics.screen import Screen
from lcfem.optics.warnings import cell_doubts, echo_doubts, order_doubts, phase_doubts

#: A mesh file is crossed by at least this many rays along each axis.
LEAST_RAYS = 128
#: The disc of a round cell has between these numbers of pixels across it.
DISC_PIXELS = (128, 512)
#: The ends of a spectrum for which no wavelengths are given, in metres.
USUAL_RANGE = np.array([400e-9, 720e-9])
#: A spectrum is smooth if no second difference exceeds this share of its peak. A sine needs 8 samples a period for it.
MOST_BEND = 0.3
#: Up to this many wavelengths are separate lines. More are read as a curve, and so must resolve the fringes.
MOST_LINES = 12


class Microscope:
    """Maps are indexed [y, x], and are NaN where a ray misses the mesh. Each doubt is logged once."""

    #: Set this for a mere illustration, about which there is nothing to warn.
    is_silent = False
    #: Set this for an answer that the wave method cannot give, so that no warning advises it.
    rays_only = False

    def __init__(self, result: StoredResult, index: int, light: Light, warned: set[str]) -> None:
        """`warned` holds the warnings that need no repeating, and gains the new ones."""
        self._result, self._snapshot, self.light = result, result.snapshot(index), light
        self._warned, snapshot = warned, self._snapshot
        #: The order tensor's P = 2Q/3S₀ + 1/3 as [site, 9], if the result has one.
        self._projectors = None
        if (tensors := (snapshot.point_data | snapshot.cell_data).get("order_tensor")) is not None:
            self._projectors = head_on.projectors_of(tensors, equilibrium_order_of(result._tables(index)))
        if snapshot.is_box:
            self._raster = rays.raster(snapshot.axes, snapshot.lines)
        else:
            self._raster = rays.even_raster(snapshot.axes, snapshot.bounds, len(snapshot.cells), LEAST_RAYS)
        self._pieces = rays.cast(self._raster, snapshot.points, snapshot.cells, snapshot.axes, light.thickness)
        self._starts = np.searchsorted(self._pieces.rays, np.arange(np.prod(self._raster.shape) + 1))
        self._lit = (np.diff(self._starts) > 0).reshape(self._raster.shape)
        self._symmetry = result.summary.get("symmetry")

    def _has_shortcut(self, light: Light) -> bool:
        """Whether the light can be sent through the mesh's own cells, without voxels."""
        return head_on.suffices(light) and not self._symmetry

    def warn(self, *messages: str) -> None:
        for message in messages:
            if message not in self._warned and not self.is_silent:
                self._warned.add(message)
                logging.getLogger("lcfem").warning(message)

    def _sites(self, cells: np.ndarray) -> np.ndarray:
        """The rows of the director that belong to each of these cells."""
        return cells[:, None] if self._snapshot.is_box else self._snapshot.cells[cells]

    @cached_property
    def cell(self) -> Cell:
        if self._snapshot["region"].max() > len(self.light.dielectrics):
            raise InputError(f"{self._result.folder / 'case.toml'} is missing, or lacks a dielectric of the snapshots")
        return self._cell

    @cached_property
    def _cell(self) -> Cell:
        """With any unknown dielectric left empty, which is all the same to the shortcut of head-on light."""
        snapshot, light = self._snapshot, self.light
        liquid, regions = liquid_bounds(snapshot)[:, 2], snapshot["region"].ravel()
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
        media = np.where(regions[cells] > len(light.dielectrics), VOID, regions[cells])
        cell = Cell(frame, Voxels(frame.count, keys, np.column_stack([directors, media])))
        if self._symmetry:
            disc = disc_of(frame, *DISC_PIXELS)
            cell = Cell(disc, RevolvedVoxels(cell, disc, self._symmetry))
        self.warn(*stack_doubts(light), *cell_doubts(cell, light, self.rays_only))
        return cell

    def _is_periodic(self, axis: int) -> bool:
        if (line := self._result._tables(-1).get("mesh", {}).get("xyz"[axis])) or self._snapshot.is_box:
            return bool(line and line.get("periodic"))
        return _sides_are_one(self._snapshot, axis)

    @cached_property
    def white(self) -> Light:
        """The light with the liquid crystal's dispersion."""
        return replace(self.light, liquid=self.light.dispersed)

    @cached_property
    def screen(self) -> Screen:
        self._heed_order()
        return methods.shine(self.cell, self.light, self.warn)

    def direct_beam(self) -> Screen:
        """The screen, for an answer that leaves out the echoes in thick films."""
        self.warn(*echo_doubts(self.light))
        return self.screen

    def pixels(self, objective: Objective | None = None) -> rays.Raster:
        """Those of the maps, or of the images that this objective makes."""
        if objective is None and self.light.method != "wave":
            return self._cell.frame.pixels
        pixels, lit = self._even_pixels(objective)
        return Screen(self.light, pixels, lit, np.zeros(lit.shape)).cropped().pixels

    def _even_pixels(self, objective: Objective | None) -> tuple[rays.Raster, np.ndarray]:
        return wave.even_pixels(self.cell.frame, self.light, objective.focus if objective else 0.0)

    def intensities(self, objective: Objective | None = None) -> np.ndarray:
        """The transmission."""
        _ = self._cell  # the shortcut does without the voxels, but making them raises the doubts
        if objective is None and not self._has_shortcut(self.light):
            return self.screen.masked(self.screen.transmission())
        return self._images(self.light, np.array([self.light.wavelength]), objective)[0]

    def colours(self, objective: Objective | None = None, exposure: float = 1.0) -> np.ndarray:
        """sRGB in white light, as [y, x, 3]. The intensity is multiplied by `exposure` first."""

        def spectra(wavelengths: np.ndarray) -> np.ndarray:
            return np.nan_to_num(np.stack(self._images(self.white, wavelengths, objective), axis=-1))

        return srgb(exposure * sampling.tristimulus(self._cell, self.white, spectra, self.warn), self.light.source)

    def _images(self, light: Light, wavelengths: np.ndarray, objective: Objective | None) -> list[np.ndarray]:
        """The transmission at each wavelength, for our own light or its `white`."""
        if objective is None and self._has_shortcut(light):
            return [self._head_on(replace(light, wavelength=wavelength))[0] for wavelength in wavelengths.tolist()]
        self._heed_order()
        self.warn(*(echo_doubts(light) if objective else ()))
        is_even = objective is not None or light.method == "wave"
        pixels, lit = self._even_pixels(objective) if is_even else (self.cell.frame.pixels, self.cell.frame.lit)
        images = []
        for screen in methods.shine_on(self.cell, light, pixels, lit, wavelengths, self.warn):
            screen = micrograph(screen, self.cell.frame, objective) if objective else screen
            screen = screen.cropped() if is_even else screen
            images.append(screen.masked(screen.transmission()))
        return images

    def _head_on(self, light: Light) -> np.ndarray:
        """The transmission and the retardation, as [2, y, x]."""
        matrices, retardations = self._stacks.passed(self._snapshot["director"], self._projectors, light)
        maps = np.reshape([transmitted(light, np.zeros(2), matrices), retardations], (2, *self._lit.shape))
        return np.where(self._lit, maps, np.nan)

    def phases(self) -> np.ndarray:
        phase = self.screen.phase()
        self.warn(*phase_doubts(phase, self.screen.lit))
        return self.screen.masked(phase)

    def _heed_order(self) -> None:
        """Warn if the voxels, which hold an axis alone, miss much of an order tensor."""
        if self._projectors is not None:
            self.warn(*order_doubts(self._projectors, self._snapshot["director"]))

    @cached_property
    def _stacks(self) -> head_on.Stacks:
        pieces = self._pieces
        thicknesses = (pieces.stops - pieces.starts) * (self._snapshot["region"][pieces.cells] == 0)
        return head_on.Stacks(self._starts, self._sites(pieces.cells), pieces.weights, thicknesses)

    def retardations(self) -> np.ndarray:
        """For one pass, in metres."""
        if self._has_shortcut(self.light):
            return self._head_on(self.light)[1]
        return self.screen.masked(methods.path_maps(self.cell, self.light, self.screen.pixels)[1])

    def colour(self) -> dict[str, float]:
        """The colorimetry of the light that passes, and with Berreman's method also of that which is reflected."""
        self._heed_ends(USUAL_RANGE.clip(*visible_range(self.light.source)))
        found = sampling.tristimulus(
            self.cell, self.light, lambda at: np.array([*self._shares(at).values()]), self.warn
        )
        return {
            prefix + name: float(value)
            for prefix, own in zip(("", "reflected_"), found, strict=False)
            for name, value in colorimetry(own).items()
        }

    def visible_spectrum(self) -> dict[str, np.ndarray]:
        """Over USUAL_RANGE. The step is halved until it resolves the stack's fringes and resonances."""
        most, count = sampling.affordable_wavelengths(self.cell, self.light), 32 if self.light.method == "wave" else 160
        self.warn(*stack_doubts(self.light, USUAL_RANGE, is_white=True))
        self._heed_ends(USUAL_RANGE)
        while True:
            wavelengths = np.linspace(USUAL_RANGE[0], USUAL_RANGE[1], count + 1).round(15)
            is_last, count = 2 * count > most, 2 * count
            if is_last or sampling.fringe_counts(self.cell, self.light, wavelengths).max() < 1 / 4:
                shares = self._shares(wavelengths)
                curves = (shares[name] for name in shares.keys() & {"transmission", "reflectance"})
                is_smooth = all((abs(np.diff(s, 2)) <= MOST_BEND * s.max() + 1e-9).all() for s in curves)
                if is_smooth or is_last:
                    self._heed_step(wavelengths, shares, is_rough=not is_smooth)
                    return {"wavelength": wavelengths} | shares

    def spectrum(self, wavelengths: np.ndarray) -> dict[str, np.ndarray]:
        self.warn(*stack_doubts(self.light, wavelengths))
        self._heed_ends(wavelengths)
        shares = self._shares(wavelengths)
        if len(rising := np.unique(wavelengths)) > MOST_LINES:
            self._heed_step(rising, shares)
        return {"wavelength": wavelengths} | shares

    def _heed_ends(self, wavelengths: np.ndarray) -> None:
        for end in (wavelengths.min(), wavelengths.max()):
            self.warn(*cell_doubts(self.cell, replace(self.light, wavelength=float(end))))

    def _heed_step(self, rising: np.ndarray, shares: dict[str, np.ndarray], is_rough: bool = False) -> None:
        """Warn if a spectrum is known to be rough, or varies and has under two samples to each fringe."""
        fringes, varies = sampling.fringe_counts(self.cell, self.light, rising), np.ptp(shares["transmission"]) > 1e-3
        if is_rough or (varies and fringes.max() > 1 / 2):
            step = (np.diff(rising) / np.maximum(8 * fringes, 2)).min()
            self.warn(
                "wavelengths: they are too far apart for this stack's fringes, so the curve through them misleads. "
                f"Give wavelengths with a step of {1e9 * step:.2g} nm or less, over a narrower range if need be"
            )

    def _shares(self, wavelengths: np.ndarray) -> dict[str, np.ndarray]:
        return methods.spectrum(self.cell, self.light, wavelengths, self.warn)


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

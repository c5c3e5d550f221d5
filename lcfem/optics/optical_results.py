"""The optical answers of a stored result. None needs a new solve."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lcfem.case.values import Values
from lcfem.errors import InputError
from lcfem.io.stored import StoredResult

if TYPE_CHECKING:
    from lcfem.optics.imaging import Objective
    from lcfem.optics.microscope import Microscope

type Quantity = float | str


def objective_of(focus: Quantity | None, aperture: Quantity | None) -> "Objective | None":
    """The checked `focus` and `aperture` of `Result.image`; None if neither is given."""
    from lcfem.optics.imaging import Objective

    if focus is None and aperture is None:
        return None
    values = Values({})
    opening = values.number("aperture", 1 if aperture is None else aperture, "", "positive")
    if opening > 1:
        raise InputError(f"aperture: it is the numerical aperture of a dry objective, at most 1, not {opening:g}")
    return Objective(values.number("focus", focus or 0, "m"), opening)


class LitResult(StoredResult):
    """A stored result with its optical answers. docs/optics.md has the conventions."""

    @cached_property
    def _warned(self) -> set[str]:
        return set()

    def _microscope(self, index: int, optics: dict[str, Any]) -> "Microscope":
        from lcfem.optics.microscope import Microscope

        return Microscope(self, index, self.light(index, **optics), self._warned)

    def _white_microscope(self, index: int, optics: dict[str, Any]) -> "Microscope":
        """For answers at many wavelengths, which always follow the liquid crystal's dispersion."""
        microscope = self._microscope(index, optics)
        microscope.light = microscope.white
        return microscope

    def image(
        self,
        index: int = -1,
        *,
        white: bool = False,
        focus: Quantity | None = None,
        aperture: Quantity | None = None,
        **optics: Any,
    ) -> np.ndarray:
        """The transmission as [y, x]. With `focus` or `aperture` it is a micrograph, on finer pixels.

        Args:
            index: The snapshot; -1 is the last.
            white: Give the sRGB colour in white light instead, as [y, x, 3].
            focus: How far the objective is moved back from where the middle of the liquid crystal is sharp, in air.
            aperture: The objective's numerical aperture, at most 1.
            **optics: Changes to the light, as `light` takes them.
        """
        if white:
            return self._white_microscope(index, optics).colours(objective_of(focus, aperture))
        return self._microscope(index, optics).intensities(objective_of(focus, aperture))

    def pixels(
        self, index: int = -1, *, focus: Quantity | None = None, aperture: Quantity | None = None, **optics: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """The x and the y of the pixels' centres, in metres.

        Args:
            index: The snapshot; -1 is the last.
            focus: As given to `image`.
            aperture: As given to `image`.
            **optics: Changes to the light, as `light` takes them.
        """
        pixels = self._microscope(index, optics).pixels(objective_of(focus, aperture))
        x, y = (pixels.centres(axis) * (name in self._lit_axes) for axis, name in enumerate("xy"))
        return x, y

    @property
    def _lit_axes(self) -> str:
        """Those along which the light sees the cell vary. It sees the whole disc of a round cell."""
        axes = self.summary["axes"]
        return axes.replace("x", "xy") if self.summary.get("symmetry") else axes

    def retardation(self, index: int = -1, **optics: Any) -> np.ndarray:
        """The extraordinary wave's optical path less the ordinary wave's, for one pass, as [y, x] in metres.

        Args:
            index: The snapshot; -1 is the last.
            **optics: Changes to the light, as `light` takes them.
        """
        return self._microscope(index, optics).retardations()

    def phase(self, index: int = -1, **optics: Any) -> np.ndarray:
        """The unwrapped phase behind the analyzer, as [y, x] in radians. A longer path has more.

        Args:
            index: The snapshot; -1 is the last.
            **optics: Changes to the light, as `light` takes them.
        """
        return self._microscope(index, optics).phases()

    def jones(self, index: int = -1, **optics: Any) -> np.ndarray:
        """The Jones matrices of the stack between the polarizers, as [y, x, out, in]. Head-on, their axes are x and y.

        Args:
            index: The snapshot; -1 is the last.
            **optics: Changes to the light, as `light` takes them.
        """
        screen = self._microscope(index, optics).screen
        return screen.masked(screen.past_metal(screen.matrices))

    def stokes(self, index: int = -1, **optics: Any) -> np.ndarray:
        """The Stokes parameters before the analyzer, as [y, x, 4]. The last is positive for right-handed light.

        Args:
            index: The snapshot; -1 is the last.
            **optics: Changes to the light, as `light` takes them.
        """
        screen = self._microscope(index, optics).screen
        return screen.masked(screen.stokes())

    def spectrum(
        self, index: int = -1, wavelengths: Sequence[Quantity] | np.ndarray | None = None, **optics: Any
    ) -> dict[str, np.ndarray]:
        """The columns `wavelength` and `transmission`, and `reflectance` and the orders where the light has them.

        Args:
            index: The snapshot; -1 is the last.
            wavelengths: In metres, or with units. By default 400 to 720 nm, in steps that resolve the fringes.
            **optics: Changes to the light, as `light` takes them.
        """
        from lcfem.optics.sampling import refuse_too_many

        microscope = self._white_microscope(index, optics)
        if wavelengths is None:
            return microscope.visible_spectrum()
        refuse_too_many("wavelengths", np.size(wavelengths), microscope.cell, microscope.light)
        found = Values({}).numbers("wavelengths", np.ravel(np.array(wavelengths, dtype=object)), "m")
        if not len(found) or found.min() <= 0:
            raise InputError("wavelengths: give one or more, all positive")
        if self.summary["in_si"] and found.max() > 0.1:
            raise InputError(f'wavelengths: one is {found.max():g} m. Plain numbers are in SI; write "550 nm"')
        return microscope.spectrum(found)

    def colour(self, index: int = -1, **optics: Any) -> dict[str, float]:
        """In white light: the `luminance` as a share, and the chromaticities `x`, `y` (CIE 1931) and `u`, `v` (u′v′).

        With Berreman's method there is also `reflected_luminance`, and so on.

        Args:
            index: The snapshot; -1 is the last.
            **optics: Changes to the light, as `light` takes them; `source` is the lamp.
        """
        return self._white_microscope(index, optics | {"orders": []}).colour()

    def orders(self, index: int = -1, **optics: Any) -> dict[str, np.ndarray]:
        """The columns `order`, `angle` (in air, in degrees) and `efficiency`, along the first periodic axis.

        The orders are the light's `orders`, or without any, all that can travel and that the pixels resolve.

        Args:
            index: The snapshot; -1 is the last.
            **optics: Changes to the light, as `light` takes them.
        """
        from lcfem.optics.diffraction import grating_axis, order_table

        microscope = self._microscope(index, optics)
        axis = grating_axis(microscope.cell.frame)
        return order_table(microscope.direct_beam(), axis)

    def far_field(self, index: int = -1, **optics: Any) -> dict[str, np.ndarray]:
        """The `share` [y, x] of the light in each of a grid of directions in air, with their `sine_x` and `sine_y`.

        Along a periodic axis the directions are the orders. Along any other, the cell is an aperture in a dark screen.

        Args:
            index: The snapshot; -1 is the last.
            **optics: Changes to the light, as `light` takes them.
        """
        from lcfem.optics.diffraction import far_field

        microscope = self._microscope(index, optics)
        return far_field(microscope.direct_beam(), microscope.cell.frame)

    def lens(self, index: int = -1, **optics: Any) -> dict[str, Any]:
        """The cell as a lens in air, for the extraordinary wave or for circular light. Lengths are in metres.

        The numbers are `focal_length`, `wavefront_error` (rms), `pupil` (its radius), `strehl_ratio` and `spot_width`
        (at half height). `wavefront` is a map at `x` and `y`, and the intensity `spot` one at `spot_x` and `spot_y`.
        A round pupil also has terms such as `zernike_defocus` and `zernike_spherical`, each as its rms.

        Args:
            index: The snapshot; -1 is the last.
            **optics: Changes to the light, as `light` takes them; `pupil` is the radius of the fit.
        """
        from lcfem.optics.methods import lens_of

        microscope = self._microscope(index, optics)
        return lens_of(microscope.cell, microscope.light, microscope.warn).answers()

    def viewing_angle(
        self,
        bright: int | None = None,
        dark: "int | LitResult | None" = None,
        *,
        polars: Sequence[float] | np.ndarray | None = None,
        azimuths: Sequence[float] | np.ndarray | None = None,
        **optics: Any,
    ) -> dict[str, np.ndarray]:
        """A display in white light from many directions. Each entry is indexed [polar, azimuth].

        They are `polar` and `azimuth`; the bright state's `luminance`, `x`, `y`, `u` and `v`, as `colour` has them, and
        `colour_shift`, its distance in u′v′ from head-on; and with two states, `dark_luminance` and `contrast`.

        Args:
            bright: A snapshot. By default it is the one with the most transmission.
            dark: Another snapshot, or another result's last. By default it is the one with the least transmission.
            polars: Angles from z in air, in degrees. By default up to 80, every 2.5 in 1D and otherwise every 10.
            azimuths: Angles from x, in degrees. By default all round, every 5 in 1D and otherwise every 15.
            **optics: Changes to the light of both states, as `light` takes them.
        """
        from lcfem.optics.colour import DARK, colorimetry
        from lcfem.optics.viewing import seen_from

        is_slab = self.summary["axes"] == "z"
        polars = np.arange(0, 80.1, 2.5 if is_slab else 10) if polars is None else np.ravel(polars).astype(float)
        azimuths = np.arange(0.0, 360, 5 if is_slab else 15) if azimuths is None else np.ravel(azimuths).astype(float)
        if not (len(polars) and len(azimuths) and abs(polars).max() < 90 and np.isfinite(azimuths).all()):
            raise InputError("polars: give one or more angles below 90 degrees, and one or more azimuths")

        def seen(result: LitResult, index: int) -> dict[str, np.ndarray]:
            """From each direction, and last head-on."""
            microscope = result._white_microscope(index, optics | {"polar": abs(polars).max()})
            if microscope.light.method == "wave":
                raise InputError('optics.method: the viewing angle is traced by rays, so choose "jones" or "berreman"')
            microscope.rays_only = True
            return colorimetry(seen_from(microscope.cell, microscope.light, polars, azimuths, microscope.warn))

        bright, dark = self._states(bright, dark)
        columns = seen(self, bright)
        columns["colour_shift"] = np.hypot(columns["u"] - columns["u"][-1], columns["v"] - columns["v"][-1])
        if dark is not None:
            low = (seen(dark, -1) if isinstance(dark, LitResult) else seen(self, dark))["luminance"]
            high = np.where(np.maximum(columns["luminance"], low) > DARK, columns["luminance"], np.nan)
            with np.errstate(divide="ignore"):
                columns |= {"dark_luminance": low, "contrast": high / low}
        polar, azimuth = np.meshgrid(polars, azimuths, indexing="ij")
        return {"polar": polar, "azimuth": azimuth} | {k: v[:-1].reshape(polar.shape) for k, v in columns.items()}

    def _states(self, bright: int | None, dark: "int | LitResult | None") -> "tuple[int, int | LitResult | None]":
        """The two states of a contrast, with the defaults filled in. A lone snapshot has no dark state."""
        times, rows = self.times, self.sweep or self.diagnostics
        if len(times) < 2:
            return -1 if bright is None else bright, dark
        if bright is not None and dark is not None:
            return bright, dark
        if "transmission" not in rows:
            levels = np.array([np.nanmean(self.image(index)) for index in range(len(times))])
        elif self.sweep:
            levels = rows["transmission"][: len(times)]
        else:
            levels = np.interp(times, rows["time"], rows["transmission"])
        ranking = np.argsort(levels, kind="stable").tolist()
        if bright is None:
            bright = next(k for k in reversed(ranking) if not isinstance(dark, int) or k != dark % len(times))
        return bright, next(k for k in ranking if k != bright % len(times)) if dark is None else dark

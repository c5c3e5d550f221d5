"""The `optics` table of a case, and the forms that a refractive index takes. docs/optics.md describes each key."""

from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import StrictBool

from lcfem.case.table import OneOrMore, Quantities, Quantity, Table, any_case, as_quantity, checked_by, given


class IndexTable(Table):
    """An index that absorbs, or depends on the wavelength. Give one of `n`, `cauchy`, or `wavelengths` and `values`.

    Attributes:
        n: A constant real part.
        cauchy: A, B and C of n = A + B/λ² + C/λ⁴, with λ in µm.
        wavelengths: Rising wavelengths, between which the lists `values` and `k` are interpolated linearly. With
            `cauchy`, they give the range of the fit.
        values: The real part at each of them.
        k: The extinction coefficient, which is the imaginary part: one number, or one for each wavelength.
    """

    n: OneOrMore | None = None
    cauchy: Quantities | None = None
    wavelengths: Quantities | None = None
    values: Quantities | None = None
    k: OneOrMore | None = None


class SourceTable(Table):
    """A lamp's relative spectral power `values` at rising `wavelengths`. It is linear between them and zero beyond."""

    wavelengths: Quantities
    values: Quantities


def as_index(value: Any) -> Any:
    """A number or formula, or the checked keys of an `IndexTable`. 1.5+0.01j stands for {n = 1.5, k = 0.01}."""
    if isinstance(value, str) and value.strip().endswith("j"):
        with suppress(ValueError):
            value = complex(value.replace(" ", ""))
    if isinstance(value, complex):
        value = {"n": value.real, "k": value.imag}
    if isinstance(value, dict):
        return given(IndexTable(**value))
    if isinstance(value, list | tuple):
        raise ValueError("expected a number, { cauchy = [A, B, C] } or { wavelengths = [...], values = [...] }")
    return as_quantity(value)


def _source(value: Any) -> Any:
    if isinstance(value, dict):
        return given(SourceTable(**value))
    if isinstance(value, str) and value.strip().lower() in ("d65", "equal"):
        return "D65" if value.strip().lower() == "d65" else "equal"
    raise ValueError('expected "D65", "equal" or { wavelengths = [...], values = [...] }')


Index = Annotated[float | complex | str | dict[str, Any], checked_by(as_index)]


class Film(Table):
    """A uniform uniaxial film, such as a retarder.

    Attributes:
        thickness: Along z.
        ne: The index for E along the optic axis.
        no: The index for E across it.
        tilt: The axis's angle out of the xy plane; 0 makes an A plate, and 90 a C plate.
        twist: The axis's angle from x.
    """

    thickness: Quantity
    ne: Index
    no: Index
    tilt: Quantity = 0
    twist: Quantity = 0


class Optics(Table):
    """The light, and the stack that it passes from below: polarizer, films, cell, films, and analyzer or mirror.

    Attributes:
        wavelength: In vacuum.
        polarizer: Its angle from x; or "left", "right", or "open" for unpolarized light.
        analyzer: The same; "open" passes all light.
        thickness: The light's path through a mesh that has no z axis.
        method: "jones", "berreman" or "wave".
        polar: The angle from z at which the light travels, in air.
        azimuth: The angle from x towards which it leans.
        surroundings: The index around the stack, in which the polarizers lie.
        below: Films under the cell, from the bottom up.
        above: Films on the cell, from the bottom up.
        mirror: Whether a perfect mirror lies on top, so that the analyzer is below.
        orders: Diffraction orders to report, along the first periodic axis.
        pupil: The radius of a lens's pupil, about the middle of the cell. With it the focal length is reported.
        source: The lamp of white light: "D65", "equal", or a table of `wavelengths` and `values`.
        dispersion: Whether 5CB and E7 follow their dispersion at `wavelength` too, as they do in white light.
    """

    wavelength: Quantity
    polarizer: Quantity = 0
    analyzer: Quantity = 90
    thickness: Quantity | None = None
    method: Annotated[Literal["jones", "berreman", "wave"], any_case] = "jones"
    polar: Quantity = 0
    azimuth: Quantity = 0
    surroundings: Quantity = 1.5
    below: list[Film] = []
    above: list[Film] = []
    mirror: StrictBool = False
    orders: Quantities = []
    pupil: Quantity | None = None
    source: Annotated[str | dict[str, Any], checked_by(_source)] = "D65"
    dispersion: StrictBool = False

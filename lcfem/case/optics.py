"""The `optics` table of a case, and the forms that a refractive index takes. docs/optics.md describes each key."""

from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import StrictBool

from lcfem.case.masks import Mask
from lcfem.case.table import (
    File,
    Function,
    OneOrMore,
    Quantities,
    Quantity,
    Table,
    any_case,
    as_quantity,
    checked_by,
    given,
)


class IndexTable(Table):
    """An index that absorbs, or depends on the wavelength. Give `n`, `cauchy`, `wavelengths` and `values`, or `file`.

    Attributes:
        n: A constant real part.
        cauchy: A, B and C of n = A + B/λ² + C/λ⁴, with λ in µm.
        wavelengths: Rising wavelengths, between which the lists `values` and `k` are interpolated linearly. With
            `cauchy`, they give the range of the fit.
        values: The real part at each of them.
        k: The extinction coefficient, which is the imaginary part: one number, or one for each wavelength.
        file: A YAML file of refractiveindex.info, or a table of the wavelength, n and perhaps k.
        column: The number or the title of that table's n, if it has several.
    """

    n: OneOrMore | None = None
    cauchy: Quantities | None = None
    wavelengths: Quantities | None = None
    values: Quantities | None = None
    k: OneOrMore | None = None
    file: File | None = None
    column: Quantity | None = None


class SpectralTable(Table):
    """`values` at rising `wavelengths`, and linear between them: a lamp's relative power, or a share of the light."""

    wavelengths: Quantities
    values: Quantities


def as_index(value: Any) -> Any:
    """A number or formula, or the checked keys of an `IndexTable`. 1.5+0.01j stands for {n = 1.5, k = 0.01}."""
    if isinstance(value, str) and value.strip().endswith("j"):
        with suppress(ValueError):
            value = complex(value.replace(" ", ""))
    if isinstance(value, complex):
        value = {"n": value.real, "k": value.imag}
    if isinstance(value, dict) and "temperatures" in value:
        return given(ThermalIndexTable(**value))
    if isinstance(value, dict):
        return given(IndexTable(**value))
    if isinstance(value, list | tuple):
        raise ValueError("expected a number, { cauchy = [A, B, C] } or { wavelengths = [...], values = [...] }")
    return as_quantity(value)


class ThermalIndexTable(Table):
    """An index at rising `temperatures`, and linear between them. Each of the `values` is an index of any form."""

    temperatures: Quantities
    values: list[Annotated[Any, checked_by(as_index)]]


def _source(value: Any) -> Any:
    if isinstance(value, dict):
        return given(SpectralTable(**value))
    if isinstance(value, str) and value.strip().lower() in ("d65", "equal"):
        return "D65" if value.strip().lower() == "d65" else "equal"
    raise ValueError('expected "D65", "equal" or { wavelengths = [...], values = [...] }')


def _surroundings(value: Any) -> Any:
    if isinstance(value, list | tuple) and len(value) != 2:
        raise ValueError("expected one index, or two as [below, above]")
    return [as_quantity(index) for index in value] if isinstance(value, list | tuple) else as_quantity(value)


def _share(value: Any) -> Any:
    return given(SpectralTable(**value)) if isinstance(value, dict) else as_quantity(value)


Index = Annotated[float | complex | str | dict[str, Any], checked_by(as_index)]
Fraction = Annotated[float | str | dict[str, Any], checked_by(_share)]


class Film(Table):
    """A uniform retarder or glass. Give `ne` and `no`, or `nx`, `ny` and `nz`, or a data sheet's keys.

    Attributes:
        thickness: Along z.
        ne, no: The indices of a uniaxial film, for E along its optic axis and across it.
        nx, ny, nz: Those of a biaxial film, whose x is at its `twist`.
        index: A data sheet's mean index; by default 1.5. Alone, it makes an isotropic film.
        r0: Its retardation in the plane, (nx − ny) × thickness.
        rth: Its retardation through the thickness, ((nx + ny)/2 − nz) × thickness.
        nz_factor: In the place of `rth`, (nx − nz)/(nx − ny).
        tilt: The angle of a uniaxial film's axis out of the xy plane; 0 makes an A plate, and 90 a C plate.
        twist: The axis's angle from x.
        coherent: If false, its reflections add as powers, as in thick glass.
    """

    thickness: Quantity
    ne: Index | None = None
    no: Index | None = None
    nx: Index | None = None
    ny: Index | None = None
    nz: Index | None = None
    index: Index | None = None
    r0: Quantity | None = None
    rth: Quantity | None = None
    nz_factor: Quantity | None = None
    tilt: Quantity = 0
    twist: Quantity = 0
    coherent: StrictBool = True


class Opaque(Table):
    """Metal or a black matrix, which stops all light.

    Attributes:
        where, mask: Its place, as a condition in x and y, or as a Mask.
    """

    where: Function | None = None
    mask: Mask | None = None


class Mirror(Table):
    """A mirror on top of the stack. Light that misses it is lost.

    Attributes:
        where, mask: Its place, as a condition in x and y, or as a Mask; by default everywhere.
        reflectance: The share of the power that it reflects: a number, or a table of `wavelengths` and `values`.
    """

    where: Function | None = None
    mask: Mask | None = None
    reflectance: Fraction = 1


def _mirror(value: Any) -> Any:
    if not isinstance(value, bool | dict | Mirror):
        raise ValueError("expected true, false, or a table such as { reflectance = 0.9 }")
    return Mirror(**value) if isinstance(value, dict) else value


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
        surroundings: The index around the stack, in which the polarizers lie; or two, as [below, above].
        below: Films under the cell, from the bottom up.
        above: Films on the cell, from the bottom up.
        mirror: Whether a perfect mirror lies on top, so that the analyzer is below; or a Mirror.
        orders: Diffraction orders to report, along the first periodic axis.
        pupil: The radius of a lens's pupil, about the middle of the cell. With it the focal length is reported.
        source: The lamp of white light: "D65", "equal", or a table of `wavelengths` and `values`.
        dispersion: Whether 5CB and E7 follow their dispersion at `wavelength` too, as they do in white light.
        extinction: The power that a polarizer passes along its absorbing axis, over that along the other; by default
            0. It is a number, or a table of `wavelengths` and `values`.
        outside: The index beyond the polarizers. With it, the two outer faces have Fresnel's losses.
        opaque: The Opaque part of the cell.
        phase: Whether to report the phase of the mean field behind the analyzer.
        by_polarization: Whether "berreman" also reports the reflectance for p and for s light.
    """

    wavelength: Quantity
    polarizer: Quantity = 0
    analyzer: Quantity = 90
    thickness: Quantity | None = None
    method: Annotated[Literal["jones", "berreman", "wave"], any_case] = "jones"
    polar: Quantity = 0
    azimuth: Quantity = 0
    surroundings: Annotated[Any, checked_by(_surroundings)] = 1.5
    below: list[Film] = []
    above: list[Film] = []
    mirror: Annotated[bool | Mirror, checked_by(_mirror)] = False
    orders: Quantities = []
    pupil: Quantity | None = None
    source: Annotated[str | dict[str, Any], checked_by(_source)] = "D65"
    dispersion: StrictBool = False
    extinction: Fraction | None = None
    outside: Quantity | None = None
    opaque: Opaque | None = None
    phase: StrictBool = False
    by_polarization: StrictBool = False

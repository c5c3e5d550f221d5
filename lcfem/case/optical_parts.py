"""The parts around a cell, checked and in SI: films, metal, and shares of light that depend on the wavelength."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lcfem.case.fields import Field
from lcfem.case.indices import NOMINAL_WAVELENGTH, Medium, RefractiveIndex, index_of, wavelengths_of
from lcfem.case.masks import region_of
from lcfem.case.optics import Film, Mirror, Opaque
from lcfem.case.table import given, one_of
from lcfem.case.values import Values
from lcfem.case.wording import shown
from lcfem.errors import InputError

#: The mean index of a film for which only retardations are given.
USUAL_FILM_INDEX = 1.5


class Plate(NamedTuple):
    """A film. Its angles are in degrees. If it is biaxial, it has `nz`, and its `medium` holds nx and ny."""

    thickness: float
    medium: Medium
    tilt: float
    twist: float
    nz: RefractiveIndex | None = None
    coherent: bool = True

    @property
    def axis(self) -> np.ndarray:
        tilt, twist = np.radians([self.tilt, self.twist])
        return np.array([np.cos(tilt) * np.cos(twist), np.cos(tilt) * np.sin(twist), np.sin(tilt)])

    def table(self) -> dict[str, Any]:
        names = ("nx", "ny", "nz") if self.nz else ("ne", "no")
        indices = {name: index.table() for name, index in zip(names, (*self.medium, self.nz), strict=False) if index}
        table = {"thickness": self.thickness, **indices, "tilt": self.tilt, "twist": self.twist}
        return table if self.coherent else table | {"coherent": False}


def plate_of(key: str, film: Film, values: Values) -> Plate:
    groups = ("ne", "no"), ("nx", "ny", "nz"), ("index", "r0", "rth", "nz_factor")
    names = {group[0]: group for group in groups}[one_of(key, film, *groups)]
    thickness = values.number(f"{key}.thickness", film.thickness, "m", "not negative")
    if "index" in names:
        indices = _from_data_sheet(key, film, thickness, values)
    elif missing := [name for name in names if getattr(film, name) is None]:
        raise InputError(f"{key}.{missing[0]}: it is missing")
    else:
        indices = [index_of(f"{key}.{name}", getattr(film, name), values) for name in names]
    tilt, twist = (values.number(f"{key}.{name}", getattr(film, name), "deg") for name in ("tilt", "twist"))
    if tilt and len(indices) == 3:
        raise InputError(f"{key}.tilt: a biaxial film cannot be tilted. Only a film with ne and no can")
    return Plate(thickness, Medium(*indices[:2]), tilt, twist, indices[2] if indices[2:] else None, film.coherent)


def _from_data_sheet(key: str, film: Film, thickness: float, values: Values) -> list[RefractiveIndex]:
    """nx, ny and nz from R₀ = (nx − ny) d, R_th = ((nx + ny)/2 − nz) d or N_z = (nx − nz)/(nx − ny), and their mean."""
    mean = index_of(f"{key}.index", USUAL_FILM_INDEX if film.index is None else film.index, values)
    if not given(film).keys() & {"r0", "rth", "nz_factor"}:
        return [mean, mean]
    r0, rth = (values.number(f"{key}.{name}", getattr(film, name) or 0, "m") for name in ("r0", "rth"))
    if film.nz_factor is not None:
        if film.rth is not None or film.r0 is None:
            raise InputError(f"{key}.nz_factor: it needs r0, and takes the place of rth")
        rth = (values.number(f"{key}.nz_factor", film.nz_factor, "") - 0.5) * r0
    if max(abs(r0), abs(rth)) >= thickness * mean(NOMINAL_WAVELENGTH).real / 2:
        raise InputError(
            f"{key}: no film that is {shown(thickness, 'm')} thick "
            f"has a retardation of {shown(max(r0, rth, key=abs), 'm')}. "
            'Plain numbers are in SI; write "140 nm"'
        )
    paths = (rth / 3 + r0 / 2, rth / 3 - r0 / 2, -2 * rth / 3)
    return [RefractiveIndex(mean.key, (path / thickness,), parts=((1.0, mean),)) for path in paths]


class Share(NamedTuple):
    """A share of the power. It is constant, or linear between `wavelengths` and constant beyond them."""

    key: str
    values: tuple[float, ...]
    wavelengths: tuple[float, ...] = ()

    def __call__(self, wavelengths: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(wavelengths, float), self.wavelengths or (0,), self.values)


def share_of(key: str, value: Any, values: Values, example: str) -> Share:
    """`example` shows how a data sheet's figure is written as a share."""
    if isinstance(value, dict):
        wavelengths = wavelengths_of(f"{key}.wavelengths", value["wavelengths"], values)
        share = Share(key, tuple(values.numbers(f"{key}.values", value["values"], "").tolist()), wavelengths)
        if len(share.values) != len(wavelengths):
            raise InputError(f"{key}.values: give {len(wavelengths)} of them, one for each wavelength")
    else:
        share = Share(key, (values.number(key, value, ""),))
    if wrong := [number for number in share.values if not 0 <= number <= 1]:
        raise InputError(f"{key}: it must lie between 0 and 1, not {wrong[0]:g}; {example}")
    return share


def metal_of(key: str, table: Mirror | Opaque | None, values: Values) -> Field | None:
    """Where a mirror or an opaque sheet is, if the table says so."""
    region = None if table is None else region_of(key, table.where, table.mask, values)
    if region is None and isinstance(table, Opaque):
        raise InputError(f"{key}: give where, or mask")
    if region and 2 in region.axes:
        raise InputError(f"{key}.where: it is a condition in x and y, and cannot depend on z")
    return region

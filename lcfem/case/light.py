"""The light that passes a cell, and the stack around the cell, checked and in SI."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lcfem.case.indices import NOMINAL_WAVELENGTH, Medium, RefractiveIndex, index_of, wavelengths_of
from lcfem.case.named_materials import named_dispersion, named_material
from lcfem.case.optics import Film, Optics
from lcfem.case.schema import Case, Material
from lcfem.case.values import Values
from lcfem.errors import InputError

#: Polarizers that are no angle.
POLARIZERS = ("left", "right", "open")
#: Jones calculus and the wave method warn of an interface that reflects more than this share of the light.
MOST_REFLECTED = 0.02
#: And of a helix whose Bragg wavelength, the mean index times the pitch, is below this many wavelengths.
LEAST_BRAGG_WAVELENGTH = 2.0
#: A warning says when a fixed birefringence is off the material's dispersion by more than this share.
MOST_DISPERSION_IGNORED = 0.02


class Plate(NamedTuple):
    """A film. Its angles are in degrees."""

    thickness: float
    medium: Medium
    tilt: float
    twist: float

    @property
    def axis(self) -> np.ndarray:
        tilt, twist = np.radians([self.tilt, self.twist])
        return np.array([np.cos(tilt) * np.cos(twist), np.cos(tilt) * np.sin(twist), np.sin(tilt)])

    def table(self) -> dict[str, Any]:
        indices = {"ne": self.medium.ne.table(), "no": self.medium.no.table()}
        return {"thickness": self.thickness, **indices, "tilt": self.tilt, "twist": self.twist}


@dataclass(frozen=True)
class Light:
    """The keys of `Optics`, with lengths in metres and angles in degrees, and the indices of the cell."""

    wavelength: float
    polarizer: float | str
    analyzer: float | str
    thickness: float | None
    method: str
    polar: float
    azimuth: float
    surroundings: float
    below: tuple[Plate, ...]
    above: tuple[Plate, ...]
    mirror: bool
    orders: tuple[int, ...]
    pupil: float | None
    source: str | dict[str, list[float]]
    dispersion: bool
    #: The liquid crystal at `wavelength`, and in spectra and white light. They differ for a built-in 5CB or E7.
    liquid: Medium
    dispersed: Medium
    #: In the order of the regions. One without an index has that of the surroundings.
    dielectrics: dict[str, RefractiveIndex | None]

    @cached_property
    def ne(self) -> float:
        """The real part of the liquid crystal's extraordinary index, at `wavelength`."""
        return float(self.liquid.ne(self.wavelength).real)

    @cached_property
    def no(self) -> float:
        """The same of its ordinary index."""
        return float(self.liquid.no(self.wavelength).real)

    @property
    def mean_index(self) -> float:
        """The index that bends the rays in the liquid crystal."""
        return max((self.ne + self.no) / 2, 1.0)

    @property
    def sines(self) -> np.ndarray:
        """The x and y components of the light's direction in air."""
        polar, azimuth = np.radians([self.polar, self.azimuth])
        return np.sin(polar) * np.array([np.cos(azimuth), np.sin(azimuth)])

    @property
    def media(self) -> list[Medium]:
        """The liquid crystal, each dielectric, the films below and above, and last the surroundings."""
        around = RefractiveIndex("optics.surroundings", (self.surroundings,))
        solids = [Medium(index or around, index or around) for index in self.dielectrics.values()]
        return [self.liquid, *solids, *(plate.medium for plate in self.below + self.above), Medium(around, around)]

    def indices(self, wavelengths: np.ndarray) -> np.ndarray:
        """The complex indices of the `media`, as [medium, wavelength, extraordinary or ordinary]."""
        return np.array([[index(wavelengths) for index in medium] for medium in self.media]).transpose(0, 2, 1)

    def summary(self) -> dict[str, Any]:
        """The entry `optics` of summary.json."""
        keys = {key: getattr(self, key) for key in Optics.model_fields}
        films = {side: [plate.table() for plate in keys[side]] for side in ("below", "above")}
        return keys | films | {"orders": list(self.orders), "ne": self.ne, "no": self.no}


def _liquid_indices(material: Material, values: Values, dispersed: bool) -> list[RefractiveIndex | None]:
    """ne and no. A built-in dispersion holds for the pair, so it is dropped where the case gives either."""
    file, own = material.file, {"ne": material.ne, "no": material.no}
    known = named_material(material.name, file) | {key: value for key, value in own.items() if value is not None}
    if dispersed and material.ne is None and material.no is None:
        known |= named_dispersion(material.name, file)
    return [index_of(f"material.{key}", known[key], values) if key in known else None for key in own]


def nominal_indices(material: Material, values: Values) -> tuple[float | None, float | None]:
    """The real extraordinary and ordinary index at 589 nm, as the entry `material` of summary.json lists them."""
    indices = _liquid_indices(material, values, dispersed=False)
    ne, no = (float(index(NOMINAL_WAVELENGTH).real) if index else None for index in indices)
    return ne, no


def _liquid(material: Material, values: Values, dispersed: bool) -> Medium:
    ne, no = _liquid_indices(material, values, dispersed)
    if ne is None or no is None:
        raise InputError(f"material.{'ne' if ne is None else 'no'}: it is missing, and optics needs it")
    return Medium(ne, no)


def light_of(case: Case, values: Values) -> Light | None:
    """The light of a case, if it has any. What is doubtful about it joins the warnings of `values`."""
    indices = {name: dielectric.index for name, dielectric in case.dielectrics.items()}
    if case.optics is None:
        _dielectrics(indices, values)  # a mistake in them should not wait for the first picture
        return None
    light = checked_light(case.optics, case.material, indices, values)
    values.warnings.extend(stack_doubts(light))
    if light.method != "berreman" and isinstance(pitch := case.material.pitch, int | float | str):
        with suppress(InputError):  # it is infinite, or varies in space
            bragg = light.mean_index * abs(Values(case.definitions).number("material.pitch", pitch, "m"))
            values.warnings += [helix_doubt(light)] if bragg < LEAST_BRAGG_WAVELENGTH * light.wavelength else []
    return light


def checked_light(optics: Optics, material: Material, dielectrics: Mapping[str, Any], values: Values) -> Light:
    """`dielectrics` holds the key `index` of each dielectric, or None."""
    liquid = _liquid(material, values, optics.dispersion)
    polar = values.number("optics.polar", optics.polar, "deg")
    if abs(polar) >= 90:
        raise InputError(f"optics.polar: it must lie between -90 and 90 degrees, not {polar:g}")
    surroundings = values.number("optics.surroundings", optics.surroundings, "")
    if surroundings < 1:
        raise InputError(f"optics.surroundings: it is an index, and must be 1 or more, not {surroundings:g}")
    orders = values.numbers("optics.orders", optics.orders, "")
    if (orders != orders.round()).any():
        raise InputError(f"optics.orders: they must be whole numbers, not {optics.orders}")
    return Light(
        wavelength=values.number("optics.wavelength", optics.wavelength, "m", "positive"),
        polarizer=_polarizer("optics.polarizer", optics.polarizer, values),
        analyzer=_polarizer("optics.analyzer", optics.analyzer, values),
        thickness=values.positive("optics.thickness", optics.thickness, "m"),
        method=optics.method,
        polar=polar,
        azimuth=values.number("optics.azimuth", optics.azimuth, "deg"),
        surroundings=surroundings,
        below=tuple(_plate(f"optics.below.{k}", film, values) for k, film in enumerate(optics.below)),
        above=tuple(_plate(f"optics.above.{k}", film, values) for k, film in enumerate(optics.above)),
        mirror=optics.mirror,
        orders=tuple(dict.fromkeys(map(int, orders))),
        pupil=values.positive("optics.pupil", optics.pupil, "m"),
        source=_source(optics.source, values),
        dispersion=optics.dispersion,
        liquid=liquid,
        dispersed=_liquid(material, values, dispersed=True),
        dielectrics=_dielectrics(dielectrics, values),
    )


def _dielectrics(indices: Mapping[str, Any], values: Values) -> dict[str, RefractiveIndex | None]:
    return {
        name: None if index is None else index_of(f"dielectrics.{name}.index", index, values)
        for name, index in indices.items()
    }


def _polarizer(key: str, value: float | str, values: Values) -> float | str:
    if isinstance(value, str) and value.strip().lower() in POLARIZERS:
        return value.strip().lower()
    try:
        return values.number(key, value, "deg")
    except InputError as error:
        raise InputError(f'{error}. A polarizer is an angle, "left", "right" or "open"') from None


def _plate(key: str, film: Film, values: Values) -> Plate:
    return Plate(
        values.number(f"{key}.thickness", film.thickness, "m", "not negative"),
        Medium(index_of(f"{key}.ne", film.ne, values), index_of(f"{key}.no", film.no, values)),
        values.number(f"{key}.tilt", film.tilt, "deg"),
        values.number(f"{key}.twist", film.twist, "deg"),
    )


def _source(source: str | dict[str, Any], values: Values) -> str | dict[str, list[float]]:
    if isinstance(source, str):
        return source
    wavelengths = wavelengths_of("optics.source.wavelengths", source["wavelengths"], values)
    powers = values.numbers("optics.source.values", source["values"], "")
    if len(powers) != len(wavelengths) or powers.min() < 0 or powers.max() == 0:
        raise InputError(f"optics.source.values: give {len(wavelengths)} of them, none negative and not all zero")
    return {"wavelengths": list(wavelengths), "values": powers.tolist()}


def helix_doubt(light: Light) -> str:
    return (
        f'optics.method: the director twists within a few wavelengths, where it reflects light, and "{light.method}" '
        'leaves that out. Use "berreman"'
    )


def stack_doubts(light: Light, wavelengths: np.ndarray | None = None, is_white: bool = False) -> Iterator[str]:
    """Where the indices alone show that the method, or the data, do not hold at these wavelengths.

    The ends of white light may lie beyond the range of a fitted series, as long as its middle does not.
    """
    wavelengths = np.array([light.wavelength]) if wavelengths is None else wavelengths
    for index in dict.fromkeys(index for medium in light.media for index in medium):
        is_fit = bool(index.cauchy) and len(index.k) == 1
        if not index.covers(wavelengths.mean(keepdims=True) if is_fit and is_white else wavelengths):
            span = f"{1e9 * index.wavelengths[0]:.4g} to {1e9 * index.wavelengths[-1]:.4g} nm"
            yield (
                f"{index.key}: its fit holds from {span}, and is extrapolated here. Give a value for this wavelength"
                if is_fit
                else f"{index.key}: its table spans {span}; beyond that its end values are used"
            )
        reflected = float(
            (abs((index(wavelengths) - light.surroundings) / (index(wavelengths) + light.surroundings)) ** 2).max()
        )
        if light.method != "berreman" and reflected > MOST_REFLECTED:
            yield (
                f"{index.key}: against the surroundings it would reflect {100 * reflected:.2g} % of the light, and "
                f'the method "{light.method}" leaves reflections out. "berreman" has them'
            )
    for side in ("below", "above"):
        for k, plate in enumerate(getattr(light, side)):
            if plate.thickness > 0.01 > light.wavelength:
                yield f"optics.{side}.{k}.thickness: it is {plate.thickness:g} m; is a unit missing?"
    if light.method != "jones":
        for name in (name for name, index in light.dielectrics.items() if index is None):
            yield f"dielectrics.{name}.index: it is not given, so the surroundings' {light.surroundings:g} is used"
    if light.liquid != light.dispersed and light.wavelength < 0.01:
        true = float((light.dispersed.ne(light.wavelength) - light.dispersed.no(light.wavelength)).real)
        if abs(light.ne - light.no - true) > MOST_DISPERSION_IGNORED * abs(true):
            yield (
                "material.name: its indices are those at 589 nm, and at this wavelength its birefringence differs by "
                f"over {100 * MOST_DISPERSION_IGNORED:g} %. Set optics.dispersion = true to follow the wavelength"
            )

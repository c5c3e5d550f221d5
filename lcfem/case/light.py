"""The light that passes a cell, and the stack around the cell, checked and in SI."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from lcfem.case.fields import Field
from lcfem.case.indices import NOMINAL_WAVELENGTH, Medium, RefractiveIndex, index_of, range_doubts, wavelengths_of
from lcfem.case.named_materials import check_temperature, named_dispersion, named_material
from lcfem.case.optical_parts import Plate, Share, metal_of, plate_of, share_of
from lcfem.case.optics import Mirror, Optics
from lcfem.case.schema import Case, Material
from lcfem.case.table import given, listed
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
#: The keys that turn ideal parts into real ones, or ask for further columns.
PARTS = ("mirror", "opaque", "extinction", "outside", "phase", "by_polarization")
#: In a summary, this stands for a condition that was a callable.
IN_PYTHON = "given in Python"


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
    #: The index below the stack, and that in which the analyzer lies.
    surroundings: float
    surroundings_above: float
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
    extinction: Share | None
    outside: float | None
    #: Where the mirror is, if not everywhere, and what it reflects.
    mirror_region: Field | None
    mirror_reflectance: Share
    opaque: Field | None
    phase: bool
    by_polarization: bool
    #: The table that it was made from.
    table: Optics = field(repr=False, compare=False)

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
    def has_echoes(self) -> bool:
        """Whether some of the light is reflected in thick films, and so has no phase."""
        return self.method == "berreman" and not all(plate.coherent for plate in self.below + self.above)

    @property
    def media(self) -> list[tuple[RefractiveIndex, ...]]:
        """Three indices each: the liquid crystal, the dielectrics, the films, the surroundings above and below."""
        around = RefractiveIndex("optics.surroundings", (self.surroundings,))
        solids = [(index or around,) * 3 for index in self.dielectrics.values()]
        films = [(*plate.medium, plate.nz or plate.medium.no) for plate in self.below + self.above]
        above = RefractiveIndex("optics.surroundings.1", (self.surroundings_above,))
        return [(*self.liquid, self.liquid.no), *solids, *films, (above,) * 3, (around,) * 3]

    def indices(self, wavelengths: np.ndarray) -> np.ndarray:
        """The complex indices of the `media`, as [medium, wavelength, 3]: ne, no and no again, or nx, ny and nz."""
        media = self.media
        values = {index: index(wavelengths) for index in {index for medium in media for index in medium}}
        return np.array([[values[index] for index in medium] for medium in media]).transpose(0, 2, 1)

    def summary(self) -> dict[str, Any]:
        """The entry `optics` of summary.json. The `PARTS` are there as the case gives them, if it does."""
        keys = {key: getattr(self, key) for key in Optics.model_fields if key not in PARTS} | {"mirror": self.mirror}
        keys |= {side: [plate.table() for plate in getattr(self, side)] for side in ("below", "above")}
        if self.surroundings_above != self.surroundings:
            keys["surroundings"] = [self.surroundings, self.surroundings_above]
        parts = {key: value for key, value in given(self.table).items() if key in PARTS}
        parts = json.loads(json.dumps(parts, default=lambda _: IN_PYTHON))
        return keys | parts | {"orders": list(self.orders), "ne": self.ne, "no": self.no}


def _liquid_indices(material: Material, values: Values, dispersed: bool) -> list[RefractiveIndex | None]:
    """ne and no. A built-in dispersion holds for the pair, so it is dropped where the case gives either."""
    file, own = material.file, {"ne": material.ne, "no": material.no}
    known = named_material(material.name, file, values.temperature) | {
        key: value for key, value in own.items() if value is not None
    }
    if dispersed and material.ne is None and material.no is None:
        known |= named_dispersion(material.name, file)
    return [index_of(f"material.{key}", known[key], values) if key in known else None for key in own]


def nominal_indices(material: Material, values: Values) -> tuple[float | None, float | None]:
    """The real extraordinary and ordinary index at 589 nm, as the entry `material` of summary.json lists them."""
    indices = _liquid_indices(material, values, dispersed=False)
    ne, no = (float(index(NOMINAL_WAVELENGTH).real) if index else None for index in indices)
    return ne, no


def _liquid(material: Material, values: Values, dispersed: bool) -> Medium:
    check_temperature(material, values.temperature, ("ne", "no"))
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
    if light.method != "berreman" and isinstance(pitch := case.material.pitch, int | float | str | dict):
        with suppress(InputError):  # it is infinite, or varies in space
            bragg = light.mean_index * abs(
                Values(case.definitions, values.temperature).number("material.pitch", pitch, "m")
            )
            values.warnings += [helix_doubt(light)] if bragg < LEAST_BRAGG_WAVELENGTH * light.wavelength else []
    return light


def checked_light(optics: Optics, material: Material, dielectrics: Mapping[str, Any], values: Values) -> Light:
    """`dielectrics` holds the key `index` of each dielectric, or None."""
    liquid = _liquid(material, values, optics.dispersion)
    polar = values.number("optics.polar", optics.polar, "deg")
    if abs(polar) >= 90:
        raise InputError(f"optics.polar: it must lie between -90 and 90 degrees, not {polar:g}")
    around = listed(optics.surroundings)
    surroundings = [
        _plain_index("optics.surroundings" + f".{k}" * (len(around) > 1), n, values) for k, n in enumerate(around)
    ]
    if optics.mirror and surroundings[0] != surroundings[-1]:
        raise InputError("optics.surroundings: with optics.mirror no light reaches the medium above, so give one index")
    if optics.by_polarization and optics.method != "berreman":
        raise InputError(f'optics.by_polarization: "{optics.method}" has no reflections; choose the method "berreman"')
    mirror, extinction = optics.mirror if isinstance(optics.mirror, Mirror) else Mirror(), optics.extinction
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
        surroundings=surroundings[0],
        surroundings_above=surroundings[-1],
        below=tuple(plate_of(f"optics.below.{k}", film, values) for k, film in enumerate(optics.below)),
        above=tuple(plate_of(f"optics.above.{k}", film, values) for k, film in enumerate(optics.above)),
        mirror=bool(optics.mirror),
        orders=tuple(dict.fromkeys(map(int, orders))),
        pupil=values.positive("optics.pupil", optics.pupil, "m"),
        source=_source(optics.source, values),
        dispersion=optics.dispersion,
        liquid=liquid,
        dispersed=_liquid(material, values, dispersed=True),
        dielectrics=_dielectrics(dielectrics, values),
        extinction=share_of("optics.extinction", extinction, values, "10,000:1 is 1e-4")
        if extinction is not None
        else None,
        outside=None if optics.outside is None else _plain_index("optics.outside", optics.outside, values),
        mirror_region=metal_of("optics.mirror", mirror, values),
        mirror_reflectance=share_of("optics.mirror.reflectance", mirror.reflectance, values, "90 % is 0.9"),
        opaque=metal_of("optics.opaque", optics.opaque, values),
        phase=optics.phase,
        by_polarization=optics.by_polarization,
        table=optics,
    )


def _plain_index(key: str, value: float | str, values: Values) -> float:
    if (index := values.number(key, value, "")) < 1:
        raise InputError(f"{key}: it is an index, and must be 1 or more, not {index:g}")
    return index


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
    """Where the indices alone show that the method, or the data, do not hold at these wavelengths."""
    wavelengths = np.array([light.wavelength]) if wavelengths is None else wavelengths
    for share in filter(None, [light.extinction, light.mirror_reflectance]):
        yield from range_doubts(share.key, share.wavelengths, wavelengths)
    for index in dict.fromkeys(source for medium in light.media for own in medium for source in own.sources()):
        yield from index.range_doubts(wavelengths, is_white)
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

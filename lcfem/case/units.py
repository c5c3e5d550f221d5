"""Unit names and their dimensions.

The list is our own and short. A library's would read a mistyped `a` or `h` as a year or an hour, and loading pint,
even without its list, took a tenth of a 1D cell's whole run.
"""

import re
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

VACUUM_PERMITTIVITY = 8.8541878188e-12
VACUUM_PERMEABILITY = 1.25663706127e-6
#: 0 °C, in K.
ZERO_CELSIUS = 273.15
#: 25 °C, in K: the temperature of a case that gives none, and of the built-in materials.
ROOM_TEMPERATURE = 298.15

COMMON = ("m", "mm", "um", "nm", "s", "ms", "us", "Hz", "kHz", "V", "mV", "N", "pN", "J", "Pa", "mPa", "T", "mT", "deg")


@dataclass(frozen=True)
class Dimension:
    """The powers of the five base quantities."""

    length: float = 0
    time: float = 0
    mass: float = 0
    voltage: float = 0
    temperature: float = 0

    def __mul__(self, other: "Dimension") -> "Dimension":
        return Dimension(*(_exact(a + b) for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    def __pow__(self, exponent: float) -> "Dimension":
        return Dimension(*(_exact(power * exponent) for power in vars(self).values()))

    def __str__(self) -> str:
        powers = {name: power for name, power in vars(self).items() if power}
        return " ".join(f"[{name}]" + f"^{power:g}" * (power != 1) for name, power in powers.items())


def _exact(power: float) -> float:
    """A power without its rounding error, so that three thirds are 1. 720720 is divisible by 1 to 16."""
    return nearest if abs((nearest := round(power * 720720, 0) / 720720) - power) < 1e-12 else power


class Unit(NamedTuple):
    """A unit's size in SI, with angles in radians."""

    size: float
    dimension: Dimension
    is_angle: bool = False


_PREFIXES = {
    "": 1.0, "femto f": 1e-15, "pico p": 1e-12, "nano n": 1e-9, "micro u μ": 1e-6, "milli m": 1e-3, "centi c": 1e-2,
    "kilo k": 1e3, "mega M": 1e6, "giga G": 1e9,
}  # fmt: skip
#: By their names: the size in SI, and the powers of length, time, mass, voltage and temperature. A mole is a count.
_UNITS = {
    "meter metre m": (1, 1, 0, 0, 0),
    "micron": (1e-6, 1, 0, 0, 0),
    "angstrom Å": (1e-10, 1, 0, 0, 0),
    "second sec s": (1, 0, 1, 0, 0),
    "minute": (60, 0, 1, 0, 0),
    "hertz Hz": (1, 0, -1, 0, 0),
    "gram g": (1e-3, 0, 0, 1, 0),
    "newton N": (1, 1, -2, 1, 0),
    "dyne dyn": (1e-5, 1, -2, 1, 0),
    "joule J": (1, 2, -2, 1, 0),
    "erg": (1e-7, 2, -2, 1, 0),
    "pascal Pa": (1, -1, -2, 1, 0),
    "poise P": (0.1, -1, -1, 1, 0),
    "volt V": (1, 0, 0, 0, 1),
    "ampere A": (1, 2, -3, 1, -1),
    "coulomb C": (1, 2, -2, 1, -1),
    "farad F": (1, 2, -2, 1, -2),
    "tesla T": (1, -2, 1, 0, 1),
    "gauss G": (1e-4, -2, 1, 0, 1),
    "siemens S": (1, 2, -3, 1, -2),
    "ohm Ohm Ω": (1, -2, 3, -1, 2),
    "kelvin K": (1, 0, 0, 0, 0, 1),
    "mole mol": (6.02214076e23, 0, 0, 0, 0),
    "liter litre l L": (1e-3, 3, 0, 0, 0),
}
_RADIANS = {"rad radian radians": 1.0, "mrad": 1e-3, "deg degree degrees": 0.017453292519943295}


@cache
def _known() -> dict[str, Unit]:
    """Every unit with every prefix. A name of two or more letters also has a plural."""
    singular: dict[str, Unit] = {}
    plural: dict[str, Unit] = {}
    for names, (size, *powers) in _UNITS.items():
        for prefixes, factor in _PREFIXES.items():
            unit = Unit(float(f"{factor * size:.12g}"), Dimension(*powers))
            for prefix in prefixes.split(" "):
                singular |= {prefix + name: unit for name in names.split()}
                plural |= {prefix + name + "s": unit for name in names.split() if len(name) > 1}
    angles = {name: Unit(size, Dimension(), True) for names, size in _RADIANS.items() for name in names.split()}
    per_square = dict.fromkeys(("sq", "square"), Unit(1.0, Dimension()))  # as in "1 Mohm/sq"
    return plural | singular | angles | per_square


def find_unit(name: str) -> Unit | None:
    return _known().get(name)


@cache
def dimension_of(unit: str) -> Dimension:
    """That of a product or a quotient of units, such as "Pa s" or "J/m^2"; "" is a pure number."""
    dimension = Dimension()
    for divided, name, power in re.findall(r"(/?)([^\W\d]+)(?:\^(\d))?", unit):
        dimension *= _known()[name].dimension ** (int(power or 1) * (-1 if divided else 1))
    return dimension


def name_for(dimension: Dimension) -> str | None:
    """The usual SI unit of a dimension, if there is one."""
    usual = (
        "",
        "m",
        "s",
        "V",
        "N",
        "Hz",
        "Pa s",
        "Pa",
        "J/m^2",
        "J",
        "T",
        "V/m",
        "kg/m",
        "F/m",
        "C",
        "C/m",
        "C/m^2",
        "A",
        *("K", "S", "S/m", "ohm", "ohm m", "ohm m^2", "F", "F/m^2", "1/m^3", "m^2/V/s"),
    )
    return next((unit for unit in usual if dimension_of(unit) == dimension), None)


def describe(dimension: Dimension) -> str:
    """For a message, as in "in V/m"."""
    if (unit := name_for(dimension)) is None:
        return f"of dimension {dimension}"
    return f"in {unit}" if unit else "a pure number"

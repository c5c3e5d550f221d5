"""Writes values for messages as an engineer would, as in "2.25 µm". Those of the paper's model have no units."""

import math
import re
from collections.abc import Mapping

from lcfem.case.units import ZERO_CELSIUS

_PREFIXES = dict(zip(range(-18, 10, 3), ("a", "f", "p", "n", "µ", "m", "", "k", "M", "G"), strict=True))
#: A unit that starts so can take a prefix.
_TAKES_PREFIX = re.compile(r"(m|s|V|A|F|S|C|J|N|T|Hz|Pa|Wb|ohm)($|[ /])")
#: A coordinate in metres has only rounding errors beyond so many decimals.
_DECIMALS = 15


def shown(value: float, unit: str, in_si: bool = True, digits: int = 4) -> str:
    """A `value` in the SI `unit` or in "deg", with the prefix that suits it. Unless `in_si`, it is a plain number."""
    size, zero, name = _suited(abs(value), unit, in_si, digits)
    return _number((value - zero) / size, digits) + name


def shown_range(low: float, high: float, unit: str, in_si: bool = True, digits: int = 4) -> str:
    """As in "0.5 to 3 µm"; or one value, if the two read the same."""
    size, zero, name = _suited(max(abs(low), abs(high)), unit, in_si, digits)
    return " to ".join(dict.fromkeys(_number((end - zero) / size, digits) for end in (low, high))) + name


def shown_place(coordinates: Mapping[str, float], in_si: bool, digits: int = 4) -> str:
    """As in "x = 2.25 µm, t = 3 ms". The coordinate t is a time, and the others are lengths."""
    return ", ".join(
        f"{name} = {shown(round(float(value), _DECIMALS), 's' if name == 't' else 'm', in_si, digits)}"
        for name, value in coordinates.items()
    )


def shown_settings(values: Mapping[str, float | str], units: Mapping[str, str], in_si: bool) -> str:
    """The values of varied keys, as in "drive = 3.5 V, gap = 4 µm". A text stays as it is."""
    return ", ".join(
        f"{key} = {value if isinstance(value, str) else shown(value, units.get(key, ''), in_si, 6)}"
        for key, value in values.items()
    )


def _number(value: float, digits: int) -> str:
    """Rounded to so many `digits`, and with no exponent from 1 to 999."""
    return f"{float(f'{value:.{digits}g}') + 0.0:.{max(digits, 3)}g}"


def _suited(magnitude: float, unit: str, in_si: bool, digits: int) -> tuple[float, float, str]:
    """The size and the zero in SI of the unit that suits this magnitude, and the text that follows a number in it."""
    if unit == "deg":
        return 1.0, 0.0, "°"
    if not (in_si and unit):
        return 1.0, 0.0, ""
    if unit == "K":
        return 1.0, ZERO_CELSIUS, " °C"
    power, magnitude = 0, float(f"{magnitude:.{digits}g}")
    if _TAKES_PREFIX.match(unit) and 0 < magnitude < math.inf and not 0.1 <= magnitude < 1:  # 0.78 V, and not 780 mV
        power = 3 * math.floor(math.log10(magnitude) / 3 + 1e-12)
    if power not in _PREFIXES:
        power = 0
    return 10.0**power, 0.0, f" {_PREFIXES[power]}{unit}".replace("^2", "²").replace("^3", "³")

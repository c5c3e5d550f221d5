"""The materials that `material.name` can choose: the built-in ones, and those in a file of the user's."""

import math
import tomllib
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from lcfem.case.indices import index_of
from lcfem.case.schema import Material
from lcfem.case.table import given
from lcfem.case.text import read_text
from lcfem.case.units import ROOM_TEMPERATURE
from lcfem.case.values import Values, about, in_celsius, is_room
from lcfem.errors import InputError, suggest

#: ne and no as A + B/λ² + C/λ⁴ with λ in µm, fitted over these wavelengths at 25 °C. docs/optics.md gives the source.
FITTED = (450e-9, 656e-9)
CAUCHY = {
    "5CB": ((1.6708, 0.0081, 0.0024), (1.5139, 0.0052, 0.0008)),
    "E7": ((1.6933, 0.0078, 0.0028), (1.4990, 0.0072, 0.0003)),
    "5PCH": ((1.5801, 0.0073, 0.0003), (1.4718, 0.0049, 0.0002)),
    "E44": ((1.7282, 0.0121, 0.0027), (1.5006, 0.0091, 0.0001)),
    "MLC-6241-000": ((1.5397, 0.0075, 1.03e-5), (1.4601, 0.0054)),
    "MLC-6608": ((1.5359, 0.0070), (1.4609, 0.0050)),
    "MLC-9200-000": ((1.5382, 0.0073, 4e-5), (1.4600, 0.0058)),
    "MLC-9200-100": ((1.5720, 0.0111, 4e-5), (1.4740, 0.0063)),
    "TL-216": ((1.6772, 0.0155, 0.0011), (1.4989, 0.0079, 0.0001)),
}

#: In SI. The indices of 5CB and E7 are those at 589 nm and 25 °C. docs/case-file.md gives the source of each number.
#: A material that is only in CAUCHY has no other constant, and ZLI-2806 has no viscosity: none had a source.
MATERIALS = {
    "5CB": {"k11": 6.2e-12, "k22": 3.9e-12, "k33": 8.2e-12, "damping": 0.0777}
    | {"eps_parallel": 18.5, "eps_perpendicular": 7.0, "ne": 1.7141, "no": 1.5355},
    "E7": {"k11": 10.64e-12, "k22": 5.18e-12, "k33": 16.5e-12, "damping": 0.2036}
    | {"eps_parallel": 19.54, "eps_perpendicular": 5.17, "ne": 1.7390, "no": 1.5222},
    "ZLI-2806": {"k11": 14.9e-12, "k22": 7.9e-12, "k33": 15.4e-12}
    | {"eps_parallel": 3.3, "eps_perpendicular": 8.1, "ne": 1.52, "no": 1.48},
}

#: The unit of each of a material's constants, and the sign that it must have.
KEYS: dict[str, tuple[str, Any]] = {
    **dict.fromkeys(("k", "k11", "k22", "k33"), ("N", "positive")),
    **dict.fromkeys(("eps_parallel", "eps_perpendicular"), ("", "positive")),
    **dict.fromkeys(("signal_eps_parallel", "signal_eps_perpendicular"), ("", "positive")),
    "damping": ("Pa s", "not negative"),
    "inertia": ("kg/m", "not negative"),
    **dict.fromkeys(("conductivity", "conductivity_parallel", "conductivity_perpendicular"), ("S/m", "not negative")),
    "pitch": ("m", ""),
    **dict.fromkeys(("chi_a", "chi_perpendicular", "eps2"), ("", "")),
    "k24": ("N", ""),
    **dict.fromkeys(("e1", "e3"), ("C/m", "")),
    "eps1": ("F/m", ""),
}
#: The keys that a material file may hold besides the indices.
_IN_FILES = [key for key in KEYS if key not in ("eps1", "eps2", "chi_perpendicular")]

type FileName = str | PathLike[str] | None


def named_material(name: str | None, file: FileName = None, temperature: float = ROOM_TEMPERATURE) -> dict[str, Any]:
    """The constants of a material in SI, by the keys of the `material` table. An index may be a table.

    Args:
        name: In any letter case. It may be None if there is no file, or the file holds one material.
        file: A TOML file with a table for each material. Its names come before the built-in ones.
        temperature: In kelvin. At any but 25 °C, a built-in material has no constants.
    """
    own = _read(file)
    if name is None and len(own) > 1:
        raise InputError(f"material.name: it is missing, and {file} holds several: {', '.join(own)}")
    if found := next(iter(own), None) if name is None else _find(name, own):
        with about(f"material.file: {file}"):
            return _constants(found, own[found], Values({}, temperature))
    if name is None:
        return {}
    built_in = {key: _dispersion(key) | MATERIALS.get(key, {}) for key in MATERIALS | CAUCHY}
    if (found := _find(name, built_in)) is None:
        raise InputError(f"material.name: there is no material {name!r}; {suggest(name, own | built_in)}")
    return built_in[found] if is_room(temperature) else {}


def named_dispersion(name: str | None, file: FileName = None) -> dict[str, Any]:
    """ne and no of a built-in material as Cauchy's series, where that is known."""
    return {} if name is None or _find(name, _read(file)) else _dispersion(_find(name, CAUCHY))


def check_temperature(material: Material, temperature: float, used: Iterable[str]) -> None:
    """Refuse another temperature than 25 °C if one of the `used` keys would come from a built-in material."""
    if is_room(temperature) or material.name is None or _find(material.name, _read(material.file)):
        return
    own = {*given(material), *(("k11", "k22", "k33") if material.k is not None else ())}
    if taken := [key for key in used if key not in own and key in named_material(material.name)]:
        raise InputError(
            f"material.temperature: the built-in {material.name} has data for 25 °C only, not for "
            f"{in_celsius(temperature)}. Give your own {', '.join(taken)} for this temperature"
        )


def _dispersion(name: str | None) -> dict[str, Any]:
    pairs = zip(("ne", "no"), CAUCHY.get(name or "", ()), strict=False)
    return {key: {"cauchy": list(series), "wavelengths": list(FITTED)} for key, series in pairs}


def _find(name: str, materials: dict[str, Any]) -> str | None:
    return name if name in materials else next((key for key in materials if key.upper() == name.strip().upper()), None)


def _read(file: FileName) -> dict[str, dict[str, Any]]:
    """The tables of a file. Those that do not depend on the temperature are checked, also if they are not used."""
    if file is None:
        return {}
    try:
        tables = tomllib.loads(read_text(path := Path(file)))
        if not tables or not all(isinstance(table, dict) for table in tables.values()):
            raise InputError("it must hold a table for each material, such as [my-mixture], and nothing else")
        for name in (name for name, table in tables.items() if "temperature" not in str(table)):
            _constants(name, tables[name], Values({}))
        return tables
    except (ValueError, RecursionError) as error:
        cause = str(error) if str(path) in str(error) else f"{path}: {error}"
        raise InputError(f"material.file: {cause}") from None


def _constants(name: str, table: dict[str, Any], values: Values) -> dict[str, Any]:
    known = [*_IN_FILES, "ne", "no", *Material.other_names]
    for key in table:
        if key not in known:
            raise InputError(f"{name}.{key}: unknown key; {suggest(key, known)}")
    with about(name, "."):
        table = given(Material(**table))
    constants = dict[str, Any]()
    for key, value in table.items():
        if key in ("ne", "no"):
            if "'file'" in str(value):  # the output folder would get no copy of it
                raise InputError(f"{name}.{key}: a material file cannot name another file; give this key in the case")
            index = index_of(f"{name}.{key}", value, values)
            constants[key] = value if index.parts else index.table()
        elif not (key == "pitch" and value in (math.inf, -math.inf)):
            constants[key] = values.number(f"{name}.{key}", value, *KEYS[key])
    if "k" in constants:
        if constants.keys() & {"k11", "k22", "k33"}:
            raise InputError(f"{name}.k: give either k, or k11, k22 and k33")
        constants |= dict.fromkeys(("k11", "k22", "k33"), constants.pop("k"))
    return constants

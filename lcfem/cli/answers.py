"""The closing lines with the answers that a case asks for: its light, its electrical values and its probes."""

import math
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from lcfem.case.wording import shown, shown_range

if TYPE_CHECKING:
    from lcfem.result import Result

#: A label, and the text beside it.
type Line = tuple[str, str]

#: Of the probes, and of each kind of electrical value, at most so many get a line.
_MOST_LINES = 6
#: The columns of the light, besides the diffraction orders, and their labels.
_LIGHT = {
    "transmission": "transmission",
    "reflectance": "reflectance",
    "reflectance_p": "reflectance, p",
    "reflectance_s": "reflectance, s",
    "retardation": "retardation",
    "phase": "phase",
    "focal_length": "focal length",
    "wavefront_error": "wavefront error",
}
_ORDER = re.compile(r"order_(minus_)?(\d+)")
_OF_PROBES = ("tilt", "twist", "order", "potential", "magnetic_potential", "velocity_x", "velocity_y", "velocity_z")
#: The unit of each column or result that has one, by a pattern of its name. "{per}" is per area, per length or nothing.
_UNITS = {
    r"retardation|focal_length|wavefront_error": "m",
    r"phase": "rad",
    r"(.+_)?time": "s",
    r"frequency": "Hz",
    r"field_[xyz]": "V/m",
    r"max_gradient": "1/m",
    r".+_(tilt|twist|phase)": "deg",
    r".+_magnetic_potential": "A",
    r".+_(potential|voltage)": "V",
    r".+_velocity_[xyz]": "m/s",
    r".+_density": "1/m^3",
    r".+_energy|.*dissipat(ed|ion)": "J{per}",
    r".+_capacitance": "F{per}",
    r".+_conductance": "S{per}",
    r".+_charge": "C{per}",
    r".+_current": "A{per}",
    r".+_flux": "Wb{per}",
}
#: In these units, a value has only rounding errors beyond so many decimals.
_DECIMALS = {"": 12, "deg": 6, "rad": 9, "V": 12, "m": 15, "m/s": 12}


def unit_of_column(summary: dict[str, Any], name: str) -> str:
    """The SI unit of a column. A round cell has the values of its whole turn, so it counts one more dimension."""
    if name == "threshold":
        return str(summary["unit"])
    unit = next((unit for pattern, unit in _UNITS.items() if re.fullmatch(pattern, name)), "")
    if unit.startswith(("F{", "C{")) and summary["material"]["charge_factor"] == 1:  # eps1 and eps2 give no coulombs
        return ""
    return unit.format(per=("/m^2", "/m", "")[len(summary["axes"]) + ("symmetry" in summary) - 1])


def with_unit(summary: dict[str, Any], name: str, value: float, digits: int = 4) -> str:
    """A value of the column `name`, with its unit."""
    return shown(value, unit_of_column(summary, name), summary["in_si"], digits)


class Answers:
    """Those of a relaxation, of the end of a run, or of all points of a sweep.

    Attributes:
        lines: The answers. With `mesh.accuracy`, each has its error.
        columns: The names of the columns that they show.
    """

    def __init__(self, result: "Result") -> None:
        self._summary, self.columns = result.summary, set[str]()
        command = self._summary["command"]
        rows = slice(None) if command == "sweep" else slice(-1, None)
        columns = result.diagnostics if command in ("run", "relax", "sweep") else {}
        known = {name: [one for one in all_[rows].tolist() if not math.isnan(one)] for name, all_ in columns.items()}
        self._values = {name: values for name, values in known.items() if values}
        probes = [name.removesuffix("_tilt") for name in columns if name.endswith("_tilt")]
        self.lines = [*self._light(), *self._electrical(), *self._probes(probes)]

    def _light(self) -> Iterator[Line]:
        for name in self._values:
            if name in _LIGHT:
                yield _LIGHT[name], self._text(name) + " rms" * (name == "wavefront_error")
            elif order := _ORDER.fullmatch(name):
                yield f"order {'-' * bool(order[1])}{order[2]}", self._text(name)

    def _electrical(self) -> Iterator[Line]:
        """Electrodes that have the same value share a line. One electrode alone has no capacitance."""
        electrodes = [name.removesuffix("_charge") for name in self._values if name.endswith("_charge")]
        for kind in ("capacitance", "signal_capacitance", "conductance") if len(electrodes) > 1 else ():
            owners: dict[str, list[str]] = {}
            for electrode in electrodes:
                if any(self._values.get(f"{electrode}_{kind}", ())):
                    owners.setdefault(self._text(f"{electrode}_{kind}"), []).append(electrode)
            label = kind.replace("_", " ")
            yield from _first([(label, f"{text}  ({', '.join(names)})") for text, names in owners.items()], label)

    def _probes(self, probes: list[str]) -> list[Line]:
        """The angles of each probe, and its other readings unless they are zero."""
        lines = []
        for probe in probes:
            own = [name.removeprefix(f"{probe}_") for name in self._values if name.startswith(f"{probe}_")]
            ions = [kind for kind in own if kind.endswith("_density")]
            readings = [
                f"{kind.replace('_', ' ')} {self._text(name)}"
                for kind in (*_OF_PROBES, *ions)
                if (name := f"{probe}_{kind}") in self._values and (kind in ("tilt", "twist") or any(self._clean(name)))
            ]
            lines += [(f"probe {probe}", ", ".join(readings))] if readings else []
        return _first(lines, "probes")

    def _clean(self, name: str) -> list[float]:
        """A column's values without their rounding errors."""
        decimals = _DECIMALS.get(unit_of_column(self._summary, name))
        return [value if decimals is None else round(value, decimals) for value in self._values[name]]

    def _text(self, name: str) -> str:
        """A column's value or range."""
        self.columns.add(name)
        summary, values = self._summary, self._clean(name)
        groups = [values]
        if name == "focal_length":  # it changes its sign through infinity, and not through zero
            groups = [[one for one in values if 0 < sign * one < math.inf] for sign in (-1, 1)]
        unit, error = unit_of_column(summary, name), summary.get("grid_error", {}).get(name)
        parts = [shown_range(min(group), max(group), unit, summary["in_si"]) for group in groups if group]
        parts += ["infinite"] * any(map(math.isinf, values))
        return " and ".join(parts) + (f" ± {with_unit(summary, name, error, 2)}" if error else "")


def _first(lines: list[Line], label: str) -> list[Line]:
    rest = len(lines) - _MOST_LINES
    return [*lines[:_MOST_LINES], (label, f"{rest} more are in diagnostics.csv")] if rest > 1 else lines

"""Units and labels for the axes of pictures."""

import math
from collections.abc import Sequence
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lcfem.case.units import ZERO_CELSIUS
from lcfem.io.columns import varied_columns
from lcfem.io.stored import StoredResult

_PREFIXES = dict(zip(range(-21, 7, 3), ("z", "a", "f", "p", "n", "µ", "m", "", "k", "M"), strict=True))
#: A prefix would be misread before a unit that starts so.
_WITHOUT_PREFIX = ("kg", "1/", "m^")


class Unit(NamedTuple):
    size: float
    name: str
    #: Where its scale starts, in SI.
    zero: float = 0.0

    def number(self, value: Any) -> Any:
        """A value in SI, as a number in this unit."""
        return (value - self.zero) / self.size

    def label(self, quantity: str) -> str:
        return f"{quantity} ({self.name})" if self.name else quantity


class Labels:
    def __init__(self, result: StoredResult) -> None:
        self._result, self._is_round = result, "symmetry" in result.summary
        #: What follows the unit of an energy or a capacitance. A round cell counts as a whole, as a 3D one does.
        self.per = ("/m²", "/m", "")[len(result.summary["axes"]) - 1 + self._is_round]

    def unit(self, base: str, values: ArrayLike) -> Unit:
        """`base` with the prefix that suits the values."""
        if base in ("", "deg"):
            return Unit(1.0, base.replace("deg", "degrees"))
        if not self._result.summary["in_si"]:
            return Unit(1.0, "dimensionless")
        if base == "K":
            return Unit(1.0, "°C", ZERO_CELSIUS)
        largest = 0 if base.startswith(_WITHOUT_PREFIX) else np.nanmax(np.abs(np.append(values, 0)))
        power = min(max(3 * math.floor(math.log10(2 * largest) / 3), -21), 6) if largest else 0
        return Unit(10.0**power, _PREFIXES[power] + base.replace("^2", "²").replace("^3", "³").replace("ohm", "Ω"))

    def energy(self, values: ArrayLike) -> Unit:
        return self.unit("J" + self.per, values)

    def axis(self, number: int) -> str:
        """The name of an axis. In a round cell, the first is the radius."""
        return ("ryz" if self._is_round else "xyz")[number]

    def cut(self, plane: Sequence[int], bounds: np.ndarray, length: Unit) -> str:
        """Where a plane through the middle of `bounds` cuts a 3D cell, as in ", at z = 2 µm". Otherwise it is empty."""
        if len(self._result.summary["axes"]) < 3:
            return ""
        normal = 3 - sum(plane)
        ends = bounds[:, normal] / length.size
        place = ends.mean() if abs(ends.mean()) > 1e-3 * np.ptp(ends) else 0  # a meshed sphere is not quite centred
        return f", at {'xyz'[normal]} = {place:.4g} {length.name.replace('dimensionless', '')}".rstrip()

    def varied(self) -> dict[str, str]:
        """The columns of a sweep's varied keys, the fastest first, and their SI units."""
        summary = self._result.summary
        units = chain(summary.get("units", [summary["unit"]]), repeat(""))
        return dict(zip(varied_columns(self._result.sweep), units, strict=False))

    def settings(self, keys: Sequence[str], index: int) -> str:
        """The values of some varied `keys` in the row `index` of a sweep, as in "drive = 2 V, gap = 3 µm"."""
        units = self.varied()
        short = {key: key.rpartition(".")[2] for key in units}
        texts = []
        for key in keys:
            is_clear = short[key].isidentifier() and list(short.values()).count(short[key]) == 1
            texts.append(self._setting(short[key] if is_clear else key, self._result.sweep[key], units[key], index))
        return ", ".join(texts)

    def caption(self, index: int) -> str:
        """Which snapshot this is."""
        command = self._result.summary["command"]
        if command == "optics":
            return "the director as given"
        if command == "run":
            return self._setting("t", self._result.times, "s", index)
        if (threshold := self._result.summary.get("threshold")) is not None:
            return self._setting("threshold", np.array([float(threshold)]), self._result.summary["unit"], 0)
        return self.settings(list(self.varied()), index) if command == "sweep" else "equilibrium"

    def _setting(self, name: str, values: np.ndarray, base: str, index: int) -> str:
        if values.dtype != float:
            return f"{name} = {values[index]}"
        spans_decades = values.min() > 0 and values.max() > 10 * values.min()
        unit = self.unit(base, values[index] if spans_decades else values)
        return f"{name} = {unit.number(values[index]):.4g} {unit.name.replace('dimensionless', '')}".strip()

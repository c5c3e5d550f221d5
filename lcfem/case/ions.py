"""The table `ions` of a case: the kinds of mobile ion in the liquid crystal."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from lcfem.case.table import Quantity, Table
from lcfem.case.values import Values
from lcfem.errors import InputError

#: In C, and in J/K.
ELEMENTARY_CHARGE, BOLTZMANN = 1.602176634e-19, 1.380649e-23
#: The charges of all kinds must cancel to this share of their sizes.
NEUTRAL = 1e-6


class Ion(Table):
    """One kind of ion. It starts evenly spread, and stays in the liquid crystal.

    Args:
        valence: Its charge in elementary charges: a whole number, with its sign.
        density: The mean, in 1/m³, or with a unit such as mol/m³.
        mobility: Its speed over the field, in m²/(V s).
    """

    valence: Quantity
    density: Quantity
    mobility: Quantity


@dataclass(frozen=True)
class Species:
    """A kind of ion, checked and in SI."""

    valence: int
    density: float
    mobility: float
    #: kT/e, in V.
    thermal_voltage: float

    @property
    def diffusivity(self) -> float:
        """By Einstein's relation, in m²/s."""
        return self.mobility * self.thermal_voltage / abs(self.valence)


def ions_of(ions: Mapping[str, Ion], values: Values) -> dict[str, Species]:
    """Each kind by its name. A kind whose density is 0 keeps its columns, and has no effect."""
    found = {name: _species(name, table, values) for name, table in ions.items()}
    positive, negative = (sum(max(sign * one.valence, 0) * one.density for one in found.values()) for sign in (1, -1))
    if abs(positive - negative) > NEUTRAL * (positive + negative):
        raise InputError(
            f"ions: they carry a net charge. Valence times density adds up to {positive:.7g} /m³ for the positive "
            f"kinds, and to {negative:.7g} /m³ for the negative ones. Make the two equal, or add a counter-ion"
        )
    return found


def _species(name: str, table: Ion, values: Values) -> Species:
    key = f"ions.{name}"
    if not re.fullmatch(r"[\w+-]+", name):
        raise InputError(f"{key}: it names a field, so it may hold only letters, digits, _, + and -")
    valence = values.number(f"{key}.valence", table.valence, "")
    if not (valence and valence.is_integer()):
        raise InputError(f"{key}.valence: it must be a whole number other than 0, not {table.valence!r}")
    density = values.number(f"{key}.density", table.density, "1/m^3", "not negative")
    if 0 < density < 1e6:
        values.warnings.append(
            f"{key}.density: {density:g} ions in a cubic metre are as good as none. A plain number is in 1/m³; "
            f'for moles write "{density:g} mol/m^3"'
        )
    mobility = values.number(f"{key}.mobility", table.mobility, "m^2/V/s", "positive")
    return Species(int(valence), density, mobility, BOLTZMANN * values.temperature / ELEMENTARY_CHARGE)

"""The tables `sheets` and `circuit` of a case: resistive films, and lumped parts between electrodes."""

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass

from lcfem.case.masks import Mask
from lcfem.case.table import Function, OneOrMore, Quantity, Table, listed
from lcfem.case.values import Values
from lcfem.errors import InputError, suggest


class Sheet(Table):
    """A thin resistive film. It joins the electrodes that it touches.

    Args:
        on, where, mask: Its surfaces, as for an Electrode.
        resistance: In ohms per square. It may be a formula in x, y and z.
    """

    on: OneOrMore
    where: Function | None = None
    mask: Mask | None = None
    resistance: Function


class CircuitPart(Table):
    """A capacitor and a resistor in parallel. Either may be left out.

    Args:
        between: The names of two electrodes.
        capacitance: In F/m² in 1D, in F/m in 2D, and in F in 3D.
        resistance: In Ω m² in 1D, in Ω m in 2D, and in Ω in 3D.
    """

    between: OneOrMore
    capacitance: Quantity | None = None
    resistance: Quantity | None = None


@dataclass(frozen=True)
class Branch:
    """A part of the circuit, checked. Its values are in F and S: per area in 1D, and per length in 2D."""

    between: tuple[str, str]
    capacitance: float
    conductance: float


def in_dimensions[T](read: Callable[[str], T], units: tuple[str, str, str], dim: int) -> T:
    """Read a value whose unit is the first, second or third in 1D, 2D or 3D.

    `dim` is 0 for a mesh file, which is not yet read, and has 2 or 3 dimensions.
    """
    if not dim:
        with suppress(InputError):
            return read(units[1])
    return read(units[dim - 1])


def branch_of(key: str, part: CircuitPart, electrodes: Collection[str], values: Values, dim: int) -> Branch:
    """`dim` is the number of the cell's dimensions, or 0 if only a mesh file can tell."""
    names = [str(name) for name in listed(part.between)]
    if len(names) != 2 or names[0] == names[1]:
        raise InputError(f"{key}.between: give the names of two different electrodes, not {part.between!r}")
    for name in names:
        if name not in electrodes:
            raise InputError(f"{key}.between: there is no electrode {name!r}; {suggest(name, electrodes)}")
    if part.capacitance is None and part.resistance is None:
        raise InputError(f"{key}: give a capacitance, a resistance or both")

    def number(name: str, value: float | str, units: tuple[str, str, str]) -> float:
        return in_dimensions(lambda unit: values.number(f"{key}.{name}", value, unit, "not negative"), units, dim)

    capacitance, resistance = number("capacitance", part.capacitance or 0, ("F/m^2", "F/m", "F")), math.inf
    if part.resistance is not None and part.resistance != math.inf:
        resistance = number("resistance", part.resistance, ("ohm m^2", "ohm m", "ohm"))
    if not resistance:
        raise InputError(f"{key}.resistance: it must be positive. To join two electrodes, make them one")
    return Branch((names[0], names[1]), capacitance, 1 / resistance)

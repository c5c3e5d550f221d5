"""The `flow` table of a case: Leslie's viscosities, sliding walls and a pressure gradient."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from lcfem.case.fields import Field, VectorField
from lcfem.case.masks import Mask, region_of
from lcfem.case.table import Function, Name, OneOrMore, Table, Vector, listed
from lcfem.case.temperature import ThermalQuantities
from lcfem.case.values import Values, in_celsius, is_room
from lcfem.errors import InputError

#: α₁ to α₆ in Pa s, by the material's name. docs/flow.md says where they come from.
VISCOSITIES = {"5CB": (-0.0060, -0.0812, -0.0036, 0.0652, 0.0640, -0.0208)}
#: Viscosities that should be equal may differ by this share of γ₁, as published ones do by their rounding.
ROUNDING = 0.01
#: Measured viscosities may miss Parodi's relation by this share of γ₁. They are then adjusted, with a warning.
MOST_ADJUSTED = 0.1


class SlidingWall(Table):
    """A wall that moves in its own plane, and takes the fluid along.

    Args:
        on: Its surfaces, named as for anchoring.
        where, mask: A condition in x, y and z, which chooses a part of them.
        velocity: Three components in m/s. They may vary in space and time.
    """

    on: OneOrMore
    where: Function | None = None
    mask: Mask | None = None
    velocity: Vector


class Flow(Table):
    """Ericksen–Leslie flow. The fluid is incompressible, has no inertia, and does not slip on walls.

    Args:
        viscosities: α₁ to α₆, in Pa s; by default the material's.
        walls: The walls that slide, by name. Each is a table with `on`, `velocity` and perhaps `where`.
        pressure_gradient: Three components in Pa/m, along periodic or absent axes. They may vary in time.
    """

    viscosities: ThermalQuantities | None = None
    walls: dict[Name, SlidingWall] = {}
    pressure_gradient: Vector | None = None


class Viscosities(NamedTuple):
    """Leslie's viscosities in Pa s, combined so that the dissipation per volume is

        γ₁ |N − λ (A d)⊥|² + α₄ A:A + along · (d·A d)² + across · |A d|²

    A is the rate of strain, and N the director's rate relative to the fluid.
    """

    #: γ₁ = α₃ − α₂
    rotational: float
    #: λ = −γ₂ / γ₁, with γ₂ = α₂ + α₃. It has no unit.
    alignment: float
    #: α₄
    isotropic: float
    #: α₁ + γ₂² / γ₁
    along: float
    #: α₅ + α₆ − γ₂² / γ₁
    across: float


class Slide(NamedTuple):
    """A sliding wall, checked. `key` is its place in the case."""

    key: str
    on: tuple[str, ...]
    where: Field | None
    velocity: VectorField


@dataclass(frozen=True)
class Fluid:
    """The flow, checked and in SI."""

    viscosities: Viscosities
    walls: list[Slide]
    pressure_gradient: VectorField | None


def fluid_of(flow: Flow | None, material: Mapping[str, Any], values: Values) -> Fluid | None:
    """The flow of a case. `material` holds the keys that its material table gives."""
    if flow is None:
        return None
    viscosities = _combined(_leslies(flow, material, values), values.warnings)
    if "damping" in material:
        _check_damping(material["damping"], viscosities.rotational, values)
    walls = [_slide(f"flow.walls.{name}", table, values) for name, table in flow.walls.items()]
    return Fluid(viscosities, walls, values.uniform_vector("flow.pressure_gradient", flow.pressure_gradient, "Pa/m"))


def _leslies(flow: Flow, material: Mapping[str, Any], values: Values) -> tuple[float, ...]:
    if flow.viscosities is None:
        name = str(material.get("name", "")).strip().upper()
        if name not in VISCOSITIES:
            raise InputError(
                "flow.viscosities: they are missing; give Leslie's α₁ to α₆ in Pa s. "
                f"They are built in only for {', '.join(VISCOSITIES)}"
            )
        if not is_room(values.temperature):
            raise InputError(
                f"material.temperature: the built-in viscosities of {name} are for 25 °C only, not for "
                f"{in_celsius(values.temperature)}. Give your own flow.viscosities for this temperature"
            )
        return VISCOSITIES[name]
    if len(flow.viscosities) != 6:
        raise InputError(f"flow.viscosities: give Leslie's six, α₁ to α₆; there are {len(flow.viscosities)}")
    return tuple(values.number(f"flow.viscosities.{k}", value, "Pa s") for k, value in enumerate(flow.viscosities))


def _combined(leslies: tuple[float, ...], warnings: list[str]) -> Viscosities:
    """Refuses a set that is far from Parodi's relation, or for which some motion would not dissipate."""
    a1, a2, a3, a4, a5, a6 = leslies
    gamma1, gamma2 = a3 - a2, a2 + a3
    _require_positive("γ₁ = α₃ − α₂", gamma1)
    if abs(miss := gamma2 - (a6 - a5)) > ROUNDING * gamma1:
        breach = (
            f"flow.viscosities: they miss Parodi's relation α₂ + α₃ = α₆ − α₅ by {100 * abs(miss) / gamma1:.3g} % of "
            f"γ₁; its sides are {gamma2:.4g} and {a6 - a5:.4g} Pa s"
        )
        if abs(miss) > MOST_ADJUSTED * gamma1:
            raise InputError(f"{breach}. With the other five, α₆ must be {a5 + gamma2:.4g} Pa s")
        warnings.append(
            f"{breach}. So α₅ is adjusted from {a5:.4g} to {a5 - miss / 2:.4g} Pa s, and α₆ from {a6:.4g} to "
            f"{a6 + miss / 2:.4g} Pa s. Their sum and the other four stay"
        )
    coupling = gamma2 * gamma2 / gamma1
    _require_positive("α₄", a4)
    _require_positive("2α₄ + α₅ + α₆ − γ₂²/γ₁", 2 * a4 + a5 + a6 - coupling)
    _require_positive("2α₁ + 3α₄ + 2α₅ + 2α₆", 2 * a1 + 3 * a4 + 2 * a5 + 2 * a6)
    return Viscosities(gamma1, -gamma2 / gamma1, a4, a1 + coupling, a5 + a6 - coupling)


def _require_positive(formula: str, value: float) -> None:
    if not value > 0:
        raise InputError(
            f"flow.viscosities: {formula} must be positive, or the flow could create energy; it is {value:.4g} Pa s"
        )


def _check_damping(damping: Any, rotational: float, values: Values) -> None:
    if callable(damping) or values.field("material.damping", damping, "Pa s", steady=True).axes:
        raise InputError("material.damping: with flow it is α₃ − α₂ of flow.viscosities, and cannot vary in space")
    given = values.number("material.damping", damping, "Pa s")
    if abs(given - rotational) > ROUNDING * rotational:
        raise InputError(
            f"material.damping: it is {given:.4g} Pa s, and contradicts flow.viscosities, whose α₃ − α₂ is "
            f"{rotational:.4g} Pa s. Leave it out, or give viscosities that agree with it"
        )


def _slide(key: str, table: SlidingWall, values: Values) -> Slide:
    on = tuple(str(name) for name in listed(table.on))
    if not on:
        raise InputError(f"{key}.on: the list is empty")
    where = region_of(key, table.where, table.mask, values)
    return Slide(key, on, where, values.vector(f"{key}.velocity", table.velocity, "m/s"))

"""The `order` table of a case, which selects the Landau–de Gennes tensor in place of the director."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lcfem.case.table import Table
from lcfem.case.temperature import ThermalQuantity
from lcfem.case.values import Values, values_of
from lcfem.case.wording import shown
from lcfem.errors import InputError

#: The bulk coefficients of 5CB, in J/m³.
DEFAULTS = {"a": -0.172e6, "b": -2.12e6, "c": 1.73e6}
#: Near a = 0, a core is no wider than this many times the biaxial length √(L/|b|S₀). For 5CB the ratio is 2.6.
BIAXIAL_LENGTHS = 3


class Order(Table):
    """The tensor Q = S (3 d⊗d − 1)/2, with the bulk energy ½a tr Q² + ⅓b tr Q³ + ¼c (tr Q²)².

    Args:
        a, b, c: The coefficients, in J/m³; by default those of 5CB.
        core: Scales all three, so that √(L/|a|) is this length. Then a grid with cells of half that resolves defects.
    """

    a: ThermalQuantity | None = None
    b: ThermalQuantity | None = None
    c: ThermalQuantity | None = None
    core: ThermalQuantity | None = None


@dataclass(frozen=True)
class Landau:
    """The bulk coefficients in J/m³, as `order.core` has scaled them, and the mean Frank constant k in N."""

    a: float
    b: float
    c: float
    k: float
    #: Whether `order.core` has made the core wider than the material's own.
    is_widened: bool = False

    @property
    def equilibrium_order(self) -> float:
        """S₀, which minimises the bulk energy."""
        return (-self.b + math.sqrt(self.b**2 - 24 * self.a * self.c)) / (6 * self.c)

    @property
    def elastic_constant(self) -> float:
        """The L of ½L|∇Q|², in N."""
        return 2 * self.k / (9 * self.equilibrium_order**2)

    @property
    def core(self) -> float:
        """√(L/|a|), in m."""
        return math.sqrt(self.elastic_constant / abs(self.a)) if self.a else math.inf

    @property
    def core_width(self) -> float:
        """About the width of a defect's core, in m. It is `core`, unless a is near zero."""
        biaxial_length = math.sqrt(self.elastic_constant / (-self.b * self.equilibrium_order))
        return min(self.core, BIAXIAL_LENGTHS * biaxial_length)


def equilibrium_order_of(tables: Mapping[str, Any]) -> float:
    """The S₀ of a case with an `order` table, from its tables as dictionaries. It does not depend on the material."""
    order = Order(**{key: value for key, value in tables["order"].items() if key != "core"})
    return landau_of(order, math.nan, values_of(tables)).equilibrium_order


def landau_of(order: Order, mean_frank_constant: float, values: Values) -> Landau:
    """The coefficients that an `order` table means, for a material with this mean elastic constant in N."""
    a, b, c = (
        default if (value := getattr(order, key)) is None else values.number(f"order.{key}", value, "J/m^3")
        for key, default in DEFAULTS.items()
    )
    if c <= 0:
        raise InputError(f"order.c: it must be positive, or the bulk energy has no minimum; it is {c:g}")
    if b >= 0:
        raise InputError(
            f"order.b: it must be negative, or the bulk is no uniaxial nematic; it is {b:g}. "
            "The term is +b tr Q³ / 3 here, and some authors write it with the other sign"
        )
    if 24 * a * c >= b**2:
        raise InputError(f"order.a: it must be below b²/24c = {b**2 / (24 * c):.4g} J/m³, or there is no nematic phase")
    if 27 * a * c > b**2:
        values.warnings.append(
            f"order.a: it is above b²/27c = {b**2 / (27 * c):.4g} J/m³, so the nematic is superheated, and may melt"
        )
    landau = Landau(a, b, c, mean_frank_constant)
    if landau.equilibrium_order > 1:
        values.warnings.append(
            f"order: a, b and c give the order S₀ = {landau.equilibrium_order:.3g}, and a real nematic's is below 1. "
            "Plain numbers are in J/m³, and those not given are 5CB's"
        )
    if (core := values.positive("order.core", order.core, "m")) is None:
        return landau
    if not a:
        raise InputError("order.core: it sets √(L/|a|), and order.a is zero")
    factor = (landau.core / core) * (landau.core / core)
    if not 1e-100 < factor < 1e100:
        own = shown(landau.core, "m", digits=3)
        raise InputError(f"order.core: {shown(core, 'm')} is out of all proportion to the material's own {own}")
    return Landau(factor * a, factor * b, factor * c, mean_frank_constant, is_widened=factor < 1)

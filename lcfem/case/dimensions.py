"""Checks a formula's dimension, as far as its unit names allow.

A plain number is in SI, whatever its dimension. So a pure number may stand for anything, also one in which units
cancel, as in "2 * sin(t / ms)"; and a coordinate counts with or without its dimension: "2*V * x / 5e-6" is a voltage.
"""

import ast
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from typing import Any

from lcfem.case.formula import COORDINATES, INVERSE_FUNCTIONS, SAME_KIND_FUNCTIONS, Formula, factors, name_of, operands
from lcfem.case.units import describe, dimension_of, find_unit
from lcfem.errors import InputError

#: The fields of `Kind` that add up in a product.
_POWERS = ("angle", "radians", "scale", "over_angle")


@dataclass(frozen=True)
class Kind:
    #: The dimensions that it may have, the likeliest first. None is any.
    options: tuple[Any, ...] | None
    has_units: bool = False
    #: The power of the angle units in it; NaN after adding an angle to a plain number.
    angle: float = 0.0
    #: The same power if pi and the inverse functions count as angles too. Of a sum, the largest.
    radians: float = 0.0
    #: The logarithm of the constant factors of those radians. It is −∞ with pi, and +∞ with the unit rad.
    scale: float = 0.0
    #: How often a number without a unit is divided by an angle in it, as in "theta / (90 deg)".
    over_angle: float = 0.0

    @property
    def is_plain(self) -> bool:
        return self.options is not None and dimension_of("") in self.options


def factor_to(unit: str | None, formula: Formula, kind: Kind) -> float:
    """The factor that takes a formula's value to `unit`: SI, or "deg". Raises if the dimension is wrong.

    With None, any dimension will do, and an angle comes in degrees.
    """
    if not _uses_units(formula):
        return 1.0
    wanted = dimension_of("" if unit in ("deg", None) else unit)
    if unit not in ("deg", "", None) and kind.angle == 1 and kind.is_plain:
        raise InputError(f"wrong dimension: {formula.text!r} is an angle, and must be {describe(wanted)}")
    if unit is not None and kind.options and not kind.is_plain and wanted not in kind.options:
        needed = "an angle" if unit == "deg" else describe(wanted)
        raise InputError(f"wrong dimension: {formula.text!r} is {describe(kind.options[0])}, and must be {needed}")
    if unit == "deg" and math.isnan(kind.angle):
        raise InputError(f"{formula.text!r} adds an angle with a unit to one without; give each its unit")
    if unit == "deg" and kind.angle > 1:
        raise InputError(f"wrong dimension: {formula.text!r} multiplies angles; give only one factor a unit")
    return math.degrees(1) if unit in ("deg", None) and kind.angle == 1 else 1.0


def _uses_units(formula: Formula) -> bool:
    return any(find_unit(name) for name in formula.names if name not in formula.definitions)


class Checker:
    """Finds the kinds of a formula's nodes.

    The quotients in `fractions` are read as "(1/2) um". If `strict`, a definition without units is a pure number, and
    otherwise it may have any dimension.
    """

    def __init__(self, formula: Formula, fractions: Sequence[ast.BinOp] = (), strict: bool = False) -> None:
        self._formula, self._fractions, self._strict = formula, fractions, strict
        self._pure = Kind((dimension_of(""),))
        self._defined: dict[str, Kind] = {}
        #: The angles in exponents and in functions such as exp, and those compared with something that is no angle.
        self.stray_angles = 0.0

    def kind(self, node: ast.expr) -> Kind:
        parts = operands(node)
        match node:
            case ast.Constant(value=float() as value) if value:
                return replace(self._pure, scale=math.log(value))
            case ast.Name():
                return self._named(name_of(node))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return self.kind(node.operand)
            case ast.BinOp() if isinstance(node.op, ast.Mult) or node in self._fractions:
                return _product(self.kind(node.left), self.kind(node.right))
            case ast.BinOp(op=ast.Div() | ast.FloorDiv()):
                *_, last = above = [self.kind(factor) for factor in factors(node.left)]
                inverse = _power(self.kind(node.right), -1)
                over_angle = float(inverse.angle == -1 and not last.angle)
                return reduce(_product, [*above, replace(inverse, over_angle=over_angle)])
            case ast.BinOp(op=ast.Pow()):
                base = self.kind(node.left)
                with suppress(InputError):
                    self.stray_angles += max(self.kind(node.right).radians, 0)
                exponent = self._formula(dict.fromkeys(COORDINATES, math.nan), node.right)
                return _power(base, float(exponent)) if math.isfinite(exponent) else Kind(None, base.has_units)
            case ast.Call(func=ast.Name(id="_sqrt")):
                return _power(self.kind(parts[0]), 0.5)
            case ast.Call(func=ast.Name(id="_where")):
                self.kind(parts[0])
                return self._alike(parts[1:])
            case ast.BinOp():
                return self._alike(parts)
            case ast.Call(func=ast.Name() as function) if name_of(function) in SAME_KIND_FUNCTIONS:
                return self._alike(parts)
            case ast.Compare() | ast.Call(func=ast.Name(id="_sign" | "_atan2" | "_arctan2")):
                self._alike(parts, compared=True)
            case ast.Call(func=ast.Name() as function):
                inner = self.kind(parts[0])
                takes_angle = name_of(function) in ("sin", "cos", "tan", "degrees")
                self.stray_angles += inner.angle > 1 if takes_angle else max(inner.radians, 0)
                if inner.has_units and inner.options and not inner.is_plain:
                    raise InputError(
                        f"wrong dimension: the argument of {name_of(function)} is {describe(inner.options[0])}"
                    )
            case _:
                for part in parts:
                    self.kind(part)
        gives_radians = isinstance(node, ast.Call) and ast.unparse(node.func)[1:] in ("radians", *INVERSE_FUNCTIONS)
        return replace(self._pure, radians=float(gives_radians))

    def _named(self, name: str) -> Kind:
        if name in self._formula.definitions:
            if name not in self._defined:
                kind = self.kind(self._formula.definitions[name].tree)
                self._defined[name] = kind if kind.has_units or self._strict else replace(kind, options=None)
            return self._defined[name]
        if name in COORDINATES:
            return Kind((dimension_of("s" if name == "t" else "m"), dimension_of("")))
        if (unit := find_unit(name)) is None:
            return replace(self._pure, radians=1.0, scale=-math.inf) if name == "pi" else self._pure
        angle = float(unit.is_angle)
        return Kind((unit.dimension,), True, angle, angle, math.inf if "rad" in name else 0.0)

    def _alike(self, parts: list[ast.expr], compared: bool = False) -> Kind:
        """The kind of things that are added or compared."""
        kinds = [self.kind(part) for part in parts]
        nonzero = [kind for kind, part in zip(kinds, parts, strict=True) if getattr(part, "value", 1) != 0]
        most = max(nonzero or kinds, key=lambda kind: (kind.radians, -kind.scale))
        self.stray_angles += compared and most.radians > 0 and any(k.options and k.radians <= 0 for k in nonzero)
        if not any(kind.has_units for kind in kinds):
            options = tuple(dict.fromkeys(option for kind in kinds for option in kind.options or ()))
            return replace(most, options=options if all(kind.options for kind in kinds) else None)
        bound = [
            kind.options
            for kind, part in zip(kinds, parts, strict=True)
            if kind.options
            and (
                (kind.has_units and not kind.is_plain) or (isinstance(part, ast.Name) and name_of(part) in COORDINATES)
            )
        ]
        common = (
            tuple(option for option in bound[0] if all(option in other for other in bound))
            if bound
            else kinds[0].options
        )
        if common == ():
            found = " and something ".join(dict.fromkeys(describe(options[0]) for options in bound))
            raise InputError(f"wrong dimension: {self._formula.text!r} adds or compares something {found}")
        angles = {kind.angle for kind in nonzero}
        return replace(most, options=common, has_units=True, angle=angles.pop() if len(angles) == 1 else math.nan)


def _product(a: Kind, b: Kind) -> Kind:
    options = a.options and b.options and tuple(dict.fromkeys(p * q for p, q in product(a.options, b.options)))
    powers = {name: getattr(a, name) + getattr(b, name) for name in _POWERS}
    return Kind(options if options and len(options) < 100 else None, a.has_units or b.has_units, **powers)


def _power(a: Kind, exponent: float) -> Kind:
    options = a.options and tuple(option**exponent if exponent else dimension_of("") for option in a.options)
    return Kind(options, a.has_units, **{name: getattr(a, name) * exponent for name in _POWERS})

"""Checks the energy densities that a user gives."""

import inspect
from collections.abc import Callable
from typing import Any

import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.classes import Coefficient, Constant, Expr, GeometricQuantity, Grad

from lcfem.errors import InputError
from lcfem.physics import symbols
from lcfem.physics.symbols import DIRECTOR, FIELD

_POSITION, _TIME = symbols.parameter("x", (3,)), symbols.parameter("t", ())


def users_density(name: str, function: Callable[..., Any]) -> Expr:
    """The density in UFL that a function (d, x, t) or (d, x, t, E) returns, with its derivatives expanded."""
    key = f"energies.{name}"
    try:
        density = expand_derivatives(ufl.as_ufl(_called(function)))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{key}: it must be a function (d, x, t) or (d, x, t, E) that returns UFL ({error})"
        ) from error
    if density.ufl_shape:
        raise InputError(f"{key}: a density is a scalar, and this has the shape {density.ufl_shape}")
    allowed = (DIRECTOR, ufl.grad(DIRECTOR), FIELD, _POSITION, _TIME)
    for symbol in extract_type(density, (Coefficient, Constant, GeometricQuantity, Grad)):
        if symbol not in allowed:
            raise InputError(f"{key}: it may use d, its first derivatives, x, t, E and numbers, but not {symbol}")
    if symbols.degree(density, FIELD) > 2:
        raise InputError(f"{key}: it may be at most quadratic in E, since the potential's equation is linear")
    return density


def _called(function: Callable[..., Any]) -> Any:
    """A fourth argument gets the field, unless it has a default: that is how Python binds a constant in a loop."""
    arguments = list(inspect.signature(function).parameters.values())[3:]
    needed = [
        one for one in arguments if one.default is one.empty and one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
    ]
    if not needed:
        return function(DIRECTOR, _POSITION, _TIME)
    if needed[0].kind is needed[0].KEYWORD_ONLY:
        return function(DIRECTOR, _POSITION, _TIME, **{needed[0].name: FIELD})
    return function(DIRECTOR, _POSITION, _TIME, FIELD)

"""Chooses the terms of a case's energy, other than anchoring and the electric field."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from ufl.classes import Expr

from lcfem.case.problem import Problem
from lcfem.case.units import VACUUM_PERMEABILITY
from lcfem.compiled.pointwise import DIRECTOR, POSITION, TIME, foreign_symbols, parameters, uses
from lcfem.errors import InputError
from lcfem.parallel import together
from lcfem.physics import densities
from lcfem.physics.spaces import Space
from lcfem.physics.term import Elements, Term

ELASTIC = "elastic_energy"


def one_constant(space: Space, k: float) -> Term:
    return Term(ELASTIC, densities.one_constant(DIRECTOR, *parameters(1)), space.elements, np.array([k, 0, 0, 0]))


def elastic(problem: Problem, space: Space) -> Term:
    material = problem.material
    if material.one_constant:
        return one_constant(space, material.k22)
    constants = np.array([material.k11, material.k22, material.k33, material.wavenumber])
    return Term(ELASTIC, densities.frank(DIRECTOR, *parameters(1, 1, 1, 1)), space.elements, constants, gauss=2)


def magnetic(problem: Problem, space: Space, bulk: Elements) -> list[Term]:
    field, chi_a = problem.magnetic, problem.material.chi_a
    if field is None or chi_a is None:
        return []

    def values(time: float) -> np.ndarray:
        with together(space.layout.comm):
            vectors = field(bulk.positions, time)
        return np.column_stack([vectors, np.full(len(vectors), chi_a / VACUUM_PERMEABILITY)])

    unsteady = any(component.varies_in_time for component in field.components)
    return [
        Term(
            "magnetic_energy", densities.magnetic(DIRECTOR, *parameters(3, 1)), bulk, values if unsteady else values(0)
        )
    ]


def users_density(name: str, function: Callable[..., Any]) -> Expr:
    try:
        density = ufl.as_ufl(function(DIRECTOR, POSITION, TIME))
    except (TypeError, ValueError) as error:
        raise InputError(f"energies.{name}: it must be a function (d, x, t) that returns UFL ({error})") from error
    if density.ufl_shape:
        raise InputError(f"energies.{name}: a density is a scalar, and this has the shape {density.ufl_shape}")
    if foreign := foreign_symbols(density):
        raise InputError(
            f"energies.{name}: it may use d, its first derivatives, x, t and numbers, but not {foreign[0]}"
        )
    if f"{name}_energy" in (ELASTIC, "kinetic_energy", "anchoring_energy", "magnetic_energy"):
        raise InputError(f"energies.{name}: a built-in energy has this name")
    return density


def has_gradient(density: Expr) -> bool:
    return uses(density, ufl.grad(DIRECTOR))


def users_term(name: str, density: Expr, space: Space, bulk: Elements) -> Term:
    """Four Gauss points close the ledger for polynomials up to degree 8, and else to ninth order in the step."""
    return Term(f"{name}_energy", density, space.elements if has_gradient(density) else bulk, np.zeros(4), gauss=4)

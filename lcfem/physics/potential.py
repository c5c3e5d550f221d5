"""The potential problem in weak form: find φ, which is given on the electrodes, such that for every test function v

    ∫ ∇v·ε(d) ∇φ dx = ∫ f v dx + the charge that a polarization or an imposed field binds.

This is Gauss's law div D = f, with D = −∂g/∂E for the energy density g. The director d is a coefficient of the form.
"""

from collections.abc import Iterable

import ufl
from ufl.algorithms import expand_derivatives
from ufl.classes import Expr

from lcfem.physics.calculus import Calculus, Measure


def permittivity_tensor(density: Expr, field: Expr) -> Expr:
    """ε = −∂²g/∂E², in F/m. For the liquid crystal's dielectric energy it is ε₀ε⊥ + ε₀(ε∥ − ε⊥) d⊗d."""
    return expand_derivatives(-ufl.diff(ufl.diff(density, field), field))


def bilinear_form(space: ufl.FunctionSpace, calculus: Calculus, media: Iterable[tuple[Expr, Measure]]) -> ufl.Form:
    """∫ ∇v·ε ∇φ dx, over `media` that each have a permittivity tensor and a measure."""
    potential, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    return sum(ufl.dot(calculus.grad(v), tensor * calculus.grad(potential)) * dx for tensor, dx in media)


def source_form(space: ufl.FunctionSpace, calculus: Calculus, source: Expr) -> ufl.Form:
    """∫ f v dx"""
    return source * ufl.TestFunction(space) * calculus.dx

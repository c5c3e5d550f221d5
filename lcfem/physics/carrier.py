"""The torque of an alternating field, as the mean over a cycle.

The field is the complex RMS amplitude E = E′ + iE″ under exp(+iωt), and the anisotropy is Δε = Δε′ − iΔε″, in F/m.
The molecular field is

    Re[Δε (d·E) E*] = Δε′ [(d·E′) E′ + (d·E″) E″] + Δε″ d × (E′ × E″)

The first part is that of the dielectric energy in electric.py, once for E′ and once for E″. The second has no energy.
"""

import ufl
from ufl.classes import Expr

from lcfem.physics.calculus import Calculus


def rotating_field_form(calculus: Calculus, d: ufl.Coefficient, real: Expr, imaginary: Expr, loss: Expr) -> ufl.Form:
    """∫ Δε″ v·(d × (E′ × E″)) dx, for the `loss` Δε″ and the two parts of the potential.

    A field that rotates drags the director along, because the polarization lags behind it.
    """
    spin = ufl.cross(calculus.grad(real), calculus.grad(imaginary))
    return loss * ufl.dot(ufl.TestFunction(d.ufl_function_space()), ufl.cross(d, spin)) * calculus.dx_liquid

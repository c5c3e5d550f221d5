"""Finds radians where degrees are expected, and degrees where radians are.

Angle keys are in degrees, while `sin` takes radians and `atan` returns them.
"""

import ast
import math

from lcfem.case.dimensions import Checker
from lcfem.case.formula import INVERSE_FUNCTIONS, Formula, name_of

#: An inverse function times this much or more has been scaled to degrees, as in "57.3 * atan(z/um)".
SCALED = 10.0


def radians_in(formula: Formula) -> str | None:
    """A warning if a formula that is read as degrees seems to be in radians."""
    kind = Checker(formula, formula.fractions).kind(formula.tree)
    if kind.over_angle > 0 and kind.angle not in (1, -kind.over_angle):
        return (
            f"{formula.text!r} is read as a plain number of degrees, since its angle units do not give an angle. "
            'If a number in it is in radians, say so, as in "30 deg * theta * rad / (90 deg)"'
        )
    sources = sorted(formula.names & {"pi", "radians", *INVERSE_FUNCTIONS}, key=lambda name: (name == "pi", name))
    if sources and kind.radians - (kind.angle == 1) == 1 and kind.scale < math.log(SCALED):
        cause = "a multiple of pi is usually in radians" if kind.scale == -math.inf else f"{sources[0]} gives radians"
        return f"{formula.text!r} is read as degrees, but {cause}. To convert radians, put them in degrees(...)"
    return None


def degrees_in(formula: Formula) -> str | None:
    """A warning if sin, cos or tan is taken of a plain number beyond a whole turn, as in "cos(45)"."""
    for node in formula.nodes():
        match node:
            case ast.Call(func=ast.Name(id="_sin" | "_cos" | "_tan") as function, args=[angle]):
                names = formula.names_in(angle)
                is_plain = len(names) <= 1 and all(name in formula.definitions for name in names)
                if is_plain and abs(formula({}, angle)) > math.tau:
                    return (
                        f"{name_of(function)} takes radians, and in {formula.text!r} it gets a plain number above 2 pi."
                        f" For degrees, give the unit, as in {name_of(function)}(45 deg), or use radians(...)"
                    )
    return None

"""Turns UFL densities into C functions of a plain array of inputs, through FFCx.

A density is written in the symbols below. The loops in the C files lay its inputs out as
[0:3] the director; [3:12] its gradient, axis by axis (or two potential gradients); [12:15] the position;
[15] the time; [16:] the parameters.
"""

import re
from collections.abc import Callable, Mapping

import basix.ufl
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.signature import compute_expression_signature
from ufl.classes import Coefficient, Constant, Expr, GeometricQuantity, Grad, Label

from lcfem.compiled.library import ALGEBRAIC, Library, build, source_of

PARAMETER_COUNT = 4

_element = basix.ufl.element("Lagrange", "tetrahedron", 2, shape=(3,))
_space = ufl.Mesh(basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,)))
_inputs = Constant(_space, (16 + PARAMETER_COUNT,))

DIRECTOR = Coefficient(ufl.FunctionSpace(_space, _element))
POSITION = ufl.SpatialCoordinate(_space)
TIME = Constant(_space)
PARAMETERS = Constant(_space, (PARAMETER_COUNT,))


def inputs(start: int, stop: int) -> Expr:
    return ufl.as_vector([_inputs[i] for i in range(start, stop)])


def parameters(*sizes: int) -> list[Expr]:
    """PARAMETERS, cut into scalars and vectors of these sizes."""
    items = iter(PARAMETERS)
    return [next(items) if size == 1 else ufl.as_vector([next(items) for _ in range(size)]) for size in sizes]


def uses(density: Expr, symbol: Expr) -> bool:
    """Whether a density depends on a symbol, or on ufl.grad(DIRECTOR)."""
    return symbol in extract_type(expand_derivatives(density) if isinstance(symbol, Grad) else density, type(symbol))


def foreign_symbols(density: Expr) -> list[Expr]:
    """What a density holds that the loops cannot supply."""
    found = extract_type(expand_derivatives(density), (Coefficient, Constant, GeometricQuantity, Grad))
    return [symbol for symbol in found if symbol not in (DIRECTOR, POSITION, TIME, PARAMETERS, ufl.grad(DIRECTOR))]


def of_inputs(density: Expr) -> tuple[Expr, Expr]:
    """The density as a function of the input array, and the variable that holds the director and its gradient."""
    state = ufl.variable(inputs(0, 12))
    symbols = {
        DIRECTOR: ufl.as_vector([state[i] for i in range(3)]),
        ufl.grad(DIRECTOR): ufl.as_matrix([[state[3 + 3 * axis + i] for axis in range(3)] for i in range(3)]),
        POSITION: inputs(12, 15),
        TIME: _inputs[15],
        PARAMETERS: inputs(16, 16 + PARAMETER_COUNT),
    }
    return ufl.replace(expand_derivatives(density), symbols), state


def compile_loops(loops: str, tables: str, density: Expr, derive: Callable[[], Mapping[str, Expr]]) -> Library:
    """Compile the C file `loops` around the functions that `derive` makes of `density`."""
    import ffcx

    numbering = {_space: 0, DIRECTOR: 0, TIME: 0, PARAMETERS: 1, _inputs: 2}
    # UFL counts variables through the whole process, which must not show in the cache's key.
    numbering |= {label: k for k, label in enumerate(sorted(extract_type(density, Label), key=Label.count))}
    identity = compute_expression_signature(density, numbering) + ffcx.__version__ + source_of("pointwise.py")
    return build(
        f"#define PARAMETERS {PARAMETER_COUNT}\n{tables}{source_of('stencil.h', loops)}",
        lambda: "#include <math.h>\n" + "".join(_function(name, value) for name, value in derive().items()),
        identity,
        ALGEBRAIC,
    )


def _function(name: str, expression: Expr) -> str:
    """A C function that adds the components of `expression` to A."""
    from ffcx.compiler import compile_ufl_objects
    from ffcx.options import get_options

    if not extract_type(plain := expand_derivatives(expression), Constant):  # FFCx cannot compile bare numbers
        numbers = (float(plain((0, 0, 0), component=index)) for index in np.ndindex(plain.ufl_shape))
        body = "{" + "".join(f"A[{k}] += {number!r};" for k, number in enumerate(numbers) if number) + "}"
    else:
        code = "".join(compile_ufl_objects([(expression, np.zeros((1, 3)))], get_options())[0])
        (body,) = re.findall(r"void tabulate_tensor_\w+\([^)]*\)\s*(\{.*?\n\})\s*static", code, re.DOTALL)
    return f"static inline __attribute__((always_inline)) void {name}(double *restrict A, const double *c)\n{body}\n"

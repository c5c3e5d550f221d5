"""The UFL symbols in which an energy density is written, and what can be read off a density.

Vectors and gradients have three components on any mesh. Nothing varies along an absent axis.
"""

import hashlib
import math
from collections.abc import Callable
from functools import cache

import basix.ufl
import ufl
from ufl import classes
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.signature import compute_expression_signature
from ufl.classes import Coefficient, Constant, Expr

#: UFL wants a mesh under each symbol. This one only says that space has three dimensions.
SPACE = ufl.Mesh(basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,)))


def vector_symbol(components: int) -> Coefficient:
    """A new symbol for a field with this many components, whose gradient UFL leaves unevaluated."""
    element = basix.ufl.element("Lagrange", "tetrahedron", 2, shape=(components,))
    return Coefficient(ufl.FunctionSpace(SPACE, element))


DIRECTOR = vector_symbol(3)
#: Minus the gradient of a potential, plus any imposed field.
FIELD = vector_symbol(3)
TENSOR = vector_symbol(5)

_DERIVATIVES = (classes.Grad, classes.Div, classes.Curl, classes.NablaGrad, classes.NablaDiv)
_PRODUCTS = (classes.Product, classes.Dot, classes.Inner, classes.Outer, classes.Cross)
_LINEAR = (
    *_DERIVATIVES, classes.Sum, classes.IndexSum, classes.Indexed, classes.ListTensor, classes.ComponentTensor,
    classes.Transposed, classes.Trace, classes.Sym, classes.Skew, classes.Variable,
)  # fmt: skip


@cache
def parameter(name: str, shape: tuple[int, ...]) -> Expr:
    """The symbol of a named parameter. The names "x" and "t" are the position and the time."""
    if name == "x":
        return ufl.SpatialCoordinate(SPACE)
    # UFL sorts operands by their symbols' numbers. For one `signature`, these must not depend on earlier cases.
    return Constant(SPACE, shape, count=int(hashlib.sha256(repr((name, shape)).encode()).hexdigest()[:12], 16))


def uses(density: Expr, symbol: Expr) -> bool:
    """Whether a density depends on a symbol."""
    return symbol in extract_type(density, type(symbol))


def uses_gradient(density: Expr) -> bool:
    """Whether a density holds any derivative in space."""
    return bool(extract_type(density, _DERIVATIVES))


def degree(density: Expr, symbol: Expr, of_sum: Callable[[list[float]], float] = max) -> float:
    """The degree of a density as a polynomial in a symbol and its gradient; infinite if it is no polynomial.

    With `of_sum` = min, it is a lower bound on the degree of the polynomial's lowest term.
    """
    return _degree(density, lambda node: not node.ufl_operands and node == symbol, of_sum)


def gradient_degree(density: Expr) -> float:
    """The degree of a density as a polynomial in the first derivatives alone; infinite if it is no polynomial."""
    return _degree(density, lambda node: isinstance(node, _DERIVATIVES), max)


def _degree(density: Expr, is_variable: Callable[[Expr], bool], of_sum: Callable[[list[float]], float]) -> float:
    @cache
    def of(node: Expr) -> float:
        if is_variable(node):
            return 1
        degrees = [of(operand) for operand in node.ufl_operands]
        if not any(degrees):
            return 0
        if isinstance(node, _PRODUCTS):
            return sum(degrees)
        if isinstance(node, _LINEAR):
            return of_sum(degrees[: len(degrees) if isinstance(node, classes.Sum | classes.ListTensor) else 1])
        if isinstance(node, classes.Division) and not degrees[1]:
            return degrees[0]
        if isinstance(node, classes.Conditional) and not degrees[0]:
            return of_sum(degrees[1:])
        if isinstance(node, classes.Power) and isinstance(exponent := node.ufl_operands[1], classes.RealValue):
            power = float(exponent)
            return degrees[0] * power if power > 0 and power.is_integer() else math.inf
        return math.inf

    return of(density)


def signature(density: Expr, symbols: list[Expr]) -> str:
    """A hash of a density in these symbols, which is the same in every process."""
    numbering = {SPACE: 0} | {symbol: number for number, symbol in enumerate(symbols)}
    # UFL counts variables through the whole process, which must not show in the hash.
    labels = sorted(extract_type(density, classes.Label), key=classes.Label.count)
    numbering |= {label: number for number, label in enumerate(labels)}
    return compute_expression_signature(density, numbering)

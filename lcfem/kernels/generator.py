"""Compiles the element loops around one energy density, with a layout of its inputs that is generated from their names.

The C files know a density's inputs only as members of two generated structs:

    Variables: order[component], order_gradient[axis][component] and field[axis]
    Inputs: the Variables `at` which the density is taken, a `change` of them, and each parameter by its name
"""

from collections.abc import Callable, Mapping
from functools import cached_property

import ffcx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.classes import Expr

from lcfem.kernels.batches import VECTOR_ARITHMETIC
from lcfem.kernels.library import ALGEBRAIC, Library, build, source_of
from lcfem.kernels.pointwise import c_function
from lcfem.physics import symbols

_GENERATOR = ffcx.__version__ + source_of("generator.py", "pointwise.py")


def _members(name: str, shape: tuple[int, ...]) -> list[str]:
    """How C names each entry of an array, in the order of its memory."""
    return [name + "".join(f"[{k}]" for k in index) for index in np.ndindex(shape)]


def _declaration(name: str, shape: tuple[int, ...]) -> str:
    return f"real {name}{''.join(f'[{size}]' for size in shape)};"


class Kernels:
    """The compiled loops of one density.

    Args:
        density: A scalar in `order`, its gradient, the electric field and the parameters.
        order: The symbol of the order parameter.
        uniform: The symbols of the parameters that all elements share, by name, in the order of their array.
        varying: Likewise for those of which each element has its own row.
        stencils: The C tables of the elements' stencils.
    """

    def __init__(
        self, density: Expr, order: Expr, uniform: Mapping[str, Expr], varying: Mapping[str, Expr], stencils: str
    ) -> None:
        self._density, self._order, self._stencils = density, order, stencils
        self._uniform, self._varying = uniform, varying
        self._parameters = {**uniform, **varying}
        (self._components,) = order.ufl_shape
        self._shapes = {"order": (self._components,), "order_gradient": (3, self._components), "field": (3,)}
        self._variables = [member for name, shape in self._shapes.items() for member in _members(name, shape)]
        self._inputs = [f"{group}.{member}" for group in ("at", "change") for member in self._variables]
        for name, symbol in self._parameters.items():
            self._inputs += _members(name, symbol.ufl_shape)

    def first_variation(self) -> Library:
        """The loops of first_variation.c."""
        return self._compile("first_variation.c", lambda: {"density": self._value, "slope": self._slope})

    def second_variation(self) -> Library:
        """The loops of second_variation.c."""
        return self._compile(
            "second_variation.c", lambda: {"change_of_slope": ufl.derivative(self._slope, self._at, self._change)}
        )

    def stiffness(self) -> Library:
        """The loop of stiffness.c."""
        return self._compile("stiffness.c", lambda: {"elastic_tensor": self._curvature("order_gradient")})

    @cached_property
    def _array(self) -> Expr:
        return ufl.Constant(symbols.SPACE, (len(self._inputs),))

    def _input(self, member: str) -> Expr:
        return self._array[self._inputs.index(member)]

    @cached_property
    def _at(self) -> Expr:
        """The order, its gradient and the field as one vector, by which UFL can differentiate."""
        return symbols.vector_symbol(len(self._variables))

    @cached_property
    def _change(self) -> Expr:
        """A change of `_at`."""
        return symbols.vector_symbol(len(self._variables))

    def _of_inputs(self, expression: Expr) -> Expr:
        """An expression with its derivatives worked out, as a function of the array of inputs alone."""
        vectors = {
            symbol: ufl.as_vector([self._input(f"{group}.{member}") for member in self._variables])
            for group, symbol in (("at", self._at), ("change", self._change))
        }
        return ufl.replace(expand_derivatives(expression), vectors)

    @cached_property
    def _value(self) -> Expr:
        """The density as a function of `_at` and of the parameters among the inputs."""

        def variable(member: str) -> Expr:
            return self._at[self._variables.index(member)]

        components = range(self._components)
        replacements = {
            self._order: ufl.as_vector([variable(f"order[{i}]") for i in components]),
            ufl.grad(self._order): ufl.as_matrix(
                [[variable(f"order_gradient[{axis}][{i}]") for axis in range(3)] for i in components]
            ),
            symbols.FIELD: ufl.as_vector([variable(f"field[{axis}]") for axis in range(3)]),
        }
        for name, symbol in self._parameters.items():
            entries = [self._input(member) for member in _members(name, symbol.ufl_shape)]
            replacements[symbol] = ufl.as_vector(entries) if symbol.ufl_shape else entries[0]
        return ufl.replace(expand_derivatives(self._density), replacements)

    @cached_property
    def _slope(self) -> Expr:
        return expand_derivatives(ufl.diff(self._value, self._at))

    def _curvature(self, name: str) -> Expr:
        """The matrix of the density's second derivatives by one of the variables."""
        places = [self._variables.index(member) for member in _members(name, self._shapes[name])]
        second = ufl.diff(self._slope, self._at)
        return ufl.as_matrix([[second[row, column] for column in places] for row in places])

    def _layout(self) -> str:
        """The two structs, and the function that fills in the parameters of some elements."""
        variables = " ".join(_declaration(name, shape) for name, shape in self._shapes.items())
        parameters = " ".join(_declaration(name, symbol.ufl_shape) for name, symbol in self._parameters.items())
        uniform, varying = (
            [member for name, symbol in group.items() for member in _members(name, symbol.ufl_shape)]
            for group in (self._uniform, self._varying)
        )
        loads = [f"in->{member} = broadcast(uniform[{k}]);" for k, member in enumerate(uniform)]
        loads += [f"in->{member} = column(varying, {len(varying)}, {k}, batch);" for k, member in enumerate(varying)]
        return (
            f"enum {{COMPONENTS = {self._components}}};\n"
            f"typedef struct {{ {variables} }} Variables;\n"
            f"typedef struct {{ Variables at, change; {parameters} }} Inputs;\n"
            "INLINE void load_parameters(Inputs *in, const double *uniform, const double *varying, long batch)\n"
            f"{{ {' '.join(loads)} }}\n"
        )

    def _compile(self, loops: str, derive: Callable[[], Mapping[str, Expr]]) -> Library:
        head = VECTOR_ARITHMETIC + self._layout()

        def generate() -> str:
            functions = (c_function(name, self._of_inputs(value), self._inputs) for name, value in derive().items())
            return head + "".join(functions)

        known = [self._order, symbols.FIELD, *self._parameters.values()]
        identity = head + symbols.signature(self._density, known) + _GENERATOR
        source = source_of("stencil.h") + self._stencils + source_of("elements.h", loops)
        return build(source, generate, identity, ALGEBRAIC)

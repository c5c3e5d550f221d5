"""Turns a UFL expression into a C function. This is the one place that reads the code which FFCx generates.

The function works on the type `real` of lanes.h: several numbers side by side in one vector register.
"""

import re
from collections.abc import Sequence

import numpy as np
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.classes import Constant, Expr

from lcfem.kernels.forms import ffcx_options

_BODY = re.compile(r"void tabulate_tensor_\w+\([^)]*\)\s*(\{.*?\n\})\s*static", re.DOTALL)
_INPUT = re.compile(r"\bc\[(\d+)\]")
_SMALL_POWER = re.compile(r"\bpow\(([\w\[\]]+), ([2-8])(?:\.0)?\)")
#: C has no vector form of a library function or a condition, and cannot start a vector from a single number.
_SCALAR_ONLY = re.compile(r"\w\(|\bbool\b|\?|double \w+ = (?!.*(?:\bc\[|\bs[pv]_))")


def c_function(name: str, expression: Expr, members: Sequence[str]) -> str:
    """The source of `void name(real *out, const Inputs *in)`, which adds the components of `expression` to `out`.

    The expression is a function of one vector Constant, whose k-th component is the member `members[k]` of `Inputs`.
    """
    body = _SMALL_POWER.sub(lambda power: f"({' * '.join([power[1]] * int(power[2]))})", _scalar_body(expression))
    head = f"INLINE void {name}(real *restrict out, const Inputs *in)"
    if not _SCALAR_ONLY.search(body):
        body = re.sub(r"\bA\[", "out[", body).replace("double ", "real ")
        return f"{head}\n{_INPUT.sub(lambda found: f'in->{members[int(found[1])]}', body)}\n"

    size = int(np.prod(expression.ufl_shape))
    body = _INPUT.sub(lambda found: f"in->{members[int(found[1])]}[lane]", body)
    return (
        f"{head} {{\nfor (int lane = 0; lane < LANES; lane++) {{\ndouble A[{size}] = {{0}};\n{body}\n"
        f"for (int k = 0; k < {size}; k++) out[k][lane] += A[k];\n}}\n}}\n"
    )


def _scalar_body(expression: Expr) -> str:
    """A block of C that adds the components of `expression` to the array A, from the array c of its Constant."""
    from ffcx.compiler import compile_ufl_objects

    expanded = expand_derivatives(expression)
    if not extract_type(expanded, Constant):  # FFCx cannot compile bare numbers
        numbers = (float(expanded((0, 0, 0), component=index)) for index in np.ndindex(expanded.ufl_shape))
        return "{" + "".join(f"A[{k}] += {number!r};" for k, number in enumerate(numbers) if number) + "}"
    code = "".join(compile_ufl_objects([(expression, np.zeros((1, 3)))], ffcx_options())[0])
    (body,) = _BODY.findall(code)
    return body

"""How Python calls the functions of a C source: their parameters, and the bindings that call.c reads."""

import re
import struct
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

#: The type of array that each kind of C pointer takes. A `vec` is three doubles.
_ARRAY_TYPES = {
    "double": np.float64,
    "vec": np.float64,
    "float": np.float32,
    "double complex": np.complex128,
    "long": np.int64,
    "int": np.int32,
    "signed char": np.int8,
}
#: As in call.c.
_MOST_ARGUMENTS = 32


class Parameter(NamedTuple):
    name: str
    #: Its type in C, or that of its items.
    kind: str
    is_array: bool
    is_written: bool


@cache
def functions_of(source: str) -> dict[str, tuple[str, list[Parameter]]]:
    """The return type and the parameters of each function that is not static. A macro may stand for several."""
    macros = dict(re.findall(r"^#define (\w+) (.*)", source.replace("\\\n", " "), re.MULTILINE))
    found = {}
    for returned, function, declared in re.findall(r"^(void|double) (\w+)\(([^)]*)\)", source, re.MULTILINE):
        expanded = ",".join(macros.get(argument.strip(), argument) for argument in declared.split(","))
        found[function] = (returned, [_parameter(function, argument) for argument in expanded.split(",")])
    return found


@cache
def _parameter(function: str, declaration: str) -> Parameter:
    words = declaration.replace("*", " ").split()
    *kind, name = (word for word in words if word not in ("const", "restrict"))
    return Parameter(f"{function}: {name}", " ".join(kind), "*" in declaration, words[0] != "const")


def entry_points(source: str) -> str:
    """For each function, the C source of `call_NAME`, which takes all its arguments as one array."""
    lines = ["\ntypedef union { long whole; double number; void *array; } Argument;"]
    for function, (returned, parameters) in functions_of(source).items():
        members = ["array" if one.is_array else {"long": "whole", "double": "number"}[one.kind] for one in parameters]
        call = f"{function}({', '.join(f'a[{k}].{member}' for k, member in enumerate(members))})"
        lines.append(f"double call_{function}(const Argument *a) {{ return {call}{', 0' * (returned == 'void')}; }}")
    return "\n".join(lines)


def binding(address: int, parameters: Sequence[Parameter], leading: Sequence[Any]) -> bytes:
    """A Binding of call.c: the entry point at an address, with its first arguments fixed."""
    assert len(leading) <= len(parameters) <= _MOST_ARGUMENTS
    fixed = b"".join(map(_argument, parameters, leading)).ljust(8 * _MOST_ARGUMENTS, b"\0")
    remaining = b"".join(map(_description, parameters[len(leading) :]))
    return struct.pack("Pll", address, len(leading), len(parameters)) + fixed + remaining


def _argument(parameter: Parameter, value: Any) -> bytes:
    if not parameter.is_array:
        return struct.pack(parameter.kind[0], value)
    wanted = np.dtype(_ARRAY_TYPES[parameter.kind])
    if value is not None and not (value.dtype == wanted and value.flags.c_contiguous):
        raise TypeError(f"{parameter.name} must be a contiguous array of {wanted}")
    return struct.pack("P", 0 if value is None else value.ctypes.data)


@cache
def _description(parameter: Parameter) -> bytes:
    sample = np.empty(0, _ARRAY_TYPES[parameter.kind])
    texts = (parameter.name, sample.dtype.type.__name__, sample.data.format if parameter.is_array else parameter.kind)
    return struct.pack("63sx15sx6sx?", *(text.encode() for text in texts), parameter.is_written)

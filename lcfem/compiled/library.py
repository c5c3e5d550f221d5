"""Builds a shared library from C source and calls it on NumPy arrays."""

import ctypes
import hashlib
import platform
import re
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from lcfem.compiled.cache import cache_folder, compiler, locked
from lcfem.errors import RunError
from lcfem.profile import timed

#: These let the compiler drop the products with zero that an absent axis leaves in generated code.
ALGEBRAIC = ("-ffinite-math-only", "-fno-signed-zeros", "-fno-trapping-math", "-fassociative-math")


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
_NUMBER_TYPES = {"double": ctypes.c_double, "long": ctypes.c_long}

type Conversion = Callable[[Any], Any]


class Library:
    """C functions that take contiguous arrays, `long`s and `double`s, and return a `double` or nothing.

    Each argument is checked against the function's declaration in `source`.
    """

    def __init__(self, path: Path, source: str) -> None:
        self._handle = ctypes.CDLL(str(path))
        self._source = source

    def bind(self, name: str, *leading: Any) -> Callable[..., float]:
        """The function `name` with its first arguments fixed. Arrays among them must be changed in place only."""
        function = self._handle[name]
        function.restype = ctypes.c_double
        conversions = _conversions(self._source, name)
        fixed = [convert(value) for convert, value in zip(conversions, leading, strict=False)]
        remaining = conversions[len(leading) :]

        def call(*rest: Any, _alive: tuple[Any, ...] = leading) -> float:
            return function(*fixed, *[convert(value) for convert, value in zip(remaining, rest, strict=True)])

        return call


@cache
def _conversions(source: str, function: str) -> list[Conversion]:
    """What makes each C argument of a Python value. A macro may stand for several arguments."""
    macros = dict(re.findall(r"^#define (\w+) (.*)", source.replace("\\\n", " "), re.MULTILINE))
    (declared,) = re.findall(rf"^(?:void|double) {function}\(([^)]*)\)", source, re.MULTILINE)
    expanded = ",".join(macros.get(argument.strip(), argument) for argument in declared.split(","))
    conversions: list[Conversion] = []
    for argument in expanded.split(","):
        *words, name = (word for word in re.findall(r"\w+", argument) if word not in ("const", "restrict"))
        kind = " ".join(words)
        if "*" in argument:
            conversions.append(_pointer(f"{function}: {name}", kind, is_const=argument.split()[0] == "const"))
        else:
            conversions.append(_NUMBER_TYPES[kind])
    return conversions


def _pointer(name: str, kind: str, is_const: bool) -> Conversion:
    dtype = np.dtype(_ARRAY_TYPES[kind])
    address_of = (ctypes.c_char * 0).from_buffer  # it refuses an array that is not contiguous

    def convert(array: np.ndarray | None) -> Any:
        if array is None:
            return None
        if array.dtype is not dtype and array.dtype != dtype:
            raise TypeError(f"{name} must be an array of {dtype}, not of {array.dtype}")
        try:
            return address_of(array)
        except TypeError:
            if is_const and array.flags.c_contiguous:  # an array that is read-only, as PETSc's are
                return array.ctypes.data_as(ctypes.c_void_p)
            raise

    return convert


@cache
def processor_flags() -> tuple[str, ...]:
    """The compiler's flags for this processor's vector instructions.

    They are part of the cache's key, which -march=native would not be: the nodes of a cluster, or the hosts of an
    image, share one cache. Processors older than the feature vbmi2 slow their clock for AVX-512, and so go without it.
    """
    try:
        with Path("/proc/cpuinfo").open() as lines:
            features = next((set(line.split()) for line in lines if line.startswith("flags")), set())
    except OSError:
        return ()
    if not {"avx2", "fma"} <= features:
        return ()
    return ("-mavx2", "-mfma", *(("-mavx512f", "-mavx512dq", "-mavx512vl") if "avx512_vbmi2" in features else ()))


@cache
def source_of(*names: str) -> str:
    """The text of these files of this folder, one after another."""
    return "\n".join((Path(__file__).parent / name).read_text(encoding="utf-8") for name in names)


@timed("compiling and loading kernels")
def build(source: str, generate: Callable[[], str] = str, identity: str = "", flags: tuple[str, ...] = ()) -> Library:
    """Compile `generate() + source`, unless the cache has it. `identity` stands for what `generate` would write."""
    flags = ("-std=gnu11", "-O3", "-fno-math-errno", "-fPIC", "-shared", *processor_flags(), *flags)
    name = hashlib.sha256(repr((source, identity, flags, platform.machine())).encode()).hexdigest()[:32]
    target = cache_folder("kernels") / f"{name}.so"
    if not target.exists():
        with locked(target.parent):
            if not target.exists():
                _compile(generate() + source, flags, target)
    return Library(target, source)


def _compile(source: str, flags: tuple[str, ...], target: Path) -> None:
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        built = Path(scratch) / target.name
        command = [*compiler(), *flags, "-x", "c", "-", "-o", str(built), "-lm"]
        done = subprocess.run(command, input=source, capture_output=True, encoding="utf-8", errors="replace")
        if done.returncode:
            raise RunError(f"the C compiler failed:\n{done.stderr.strip()[-2000:]}")
        built.replace(target)

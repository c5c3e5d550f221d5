"""Builds a shared library from C source, and calls it on NumPy arrays through cffi."""

import ctypes
import hashlib
import platform
import re
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from operator import call
from pathlib import Path
from typing import Any

import numpy as np
from _cffi_backend import FFI  # the class of cffi's compiled modules, which needs no slow parser of C

from lcfem.errors import RunError
from lcfem.kernels.cache import cache_folder, compiler, locked
from lcfem.profile import timed

#: These let the compiler drop the products with zero that an absent axis leaves in generated code.
ALGEBRAIC = ("-ffinite-math-only", "-fno-signed-zeros", "-fno-trapping-math", "-fassociative-math")
#: The type of array that each kind of C pointer takes. A `vec` is three doubles.
_ARRAY_TYPES = {
    "double": "f8", "vec": "f8", "float": "f4", "double complex": "c16", "long": "i8", "int": "i4", "signed char": "i1",
}  # fmt: skip
_ffi = FFI()


class Library:
    """C functions that take contiguous arrays, `long`s and `double`s, and return a `double` or nothing.

    Each array is checked against the function's declaration in `source`.
    """

    def __init__(self, handle: ctypes.CDLL, source: str) -> None:
        self._handle, self._source = handle, source

    def bind(self, name: str, *leading: Any) -> Callable[..., float]:
        """The function `name` with its first arguments fixed. Arrays among them must be changed in place only."""
        signature, converters = _declarations(self._source)[name]
        function = _ffi.cast(signature, ctypes.cast(self._handle[name], ctypes.c_void_p).value)
        fixed = tuple(map(call, converters, leading))
        others = [*converters[len(leading) :], id]  # the last passes one argument too many on, which cffi then refuses
        return lambda *values: function(*fixed, *map(call, others, values))


@cache
def _declarations(source: str) -> dict[str, tuple[str, list[Callable[[Any], Any]]]]:
    """The C type of each function that is not static, and what converts its arguments. A macro may list some."""
    macros = dict(re.findall(r"^#define (\w+) (.*)", source.replace("\\\n", " "), re.MULTILINE))
    found = {}
    for returned, function, declared in re.findall(r"^(void|double) (\w+)\(([^)]*)\)", source, re.MULTILINE):
        expanded = ",".join(macros.get(argument.strip(), argument) for argument in declared.split(","))
        types, converters = zip(*(_parameter(function, argument) for argument in expanded.split(",")), strict=True)
        found[function] = (f"{returned} (*)({', '.join(types)})", list(converters))
    return found


@cache
def _parameter(function: str, declaration: str) -> tuple[str, Callable[[Any], Any]]:
    words = declaration.replace("*", " ").split()
    *kind, name = (word for word in words if word not in ("const", "restrict"))
    if "*" not in declaration:
        return kind[0], int if kind == ["long"] else float
    wanted, is_written, pointer = np.dtype(_ARRAY_TYPES[" ".join(kind)]), words[0] != "const", _ffi.typeof("char *")

    def address(array: np.ndarray | None) -> Any:
        if array is None:
            return _ffi.NULL
        if array.dtype is not wanted and array.dtype != wanted:
            raise TypeError(f"{function}: {name} must be an array of {wanted}")
        return _ffi.from_buffer(pointer, array, is_written)

    return "void *", address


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
    # Not the earlier folder `kernels`, whose code may have been built with a user's ffcx_options.json.
    target = cache_folder("kernels-2") / f"{name}.so"
    if not (handle := _loaded(target)):
        with locked(target.parent):
            if not (handle := _loaded(target)):
                _compile(generate() + source, flags, target)
                handle = ctypes.CDLL(str(target))
    return Library(handle, source)


def _loaded(path: Path) -> ctypes.CDLL | None:
    """The library in a file; or None if that is missing, or is not the one whose checksum lies beside it."""
    with suppress(OSError):
        if path.with_suffix(".sha256").read_bytes() == hashlib.sha256(path.read_bytes()).digest():
            return ctypes.CDLL(str(path))
    return None


def _compile(source: str, flags: tuple[str, ...], target: Path) -> None:
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        built = Path(scratch) / target.name
        command = [*compiler(), *flags, "-x", "c", "-", "-o", str(built), "-lm"]
        done = subprocess.run(command, input=source, capture_output=True, encoding="utf-8", errors="replace")
        if done.returncode:
            raise RunError(f"the C compiler failed:\n{done.stderr.strip()[-2000:]}")
        (checksum := built.with_suffix(".sha256")).write_bytes(hashlib.sha256(built.read_bytes()).digest())
        for file in (built, checksum):
            file.replace(target.with_name(file.name))

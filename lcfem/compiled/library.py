"""Builds a shared library from C source and calls it on NumPy arrays."""

import ctypes
import hashlib
import platform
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

# These let the compiler drop the products with zero that an absent axis leaves in generated code.
ALGEBRAIC = ("-ffinite-math-only", "-fno-signed-zeros", "-fno-trapping-math", "-fassociative-math")


#: By type, what makes a C argument of a value. All else is a `long`.
_CONVERSIONS: dict[type, Callable[[Any], Any]] = {
    np.ndarray: (ctypes.c_char * 0).from_buffer,  # a pointer; it refuses an array that is not contiguous
    float: ctypes.c_double,
    np.float64: ctypes.c_double,
    type(None): ctypes.c_void_p,
}


class Library:
    """C functions that take contiguous arrays, `long`s and `double`s, and return a `double` or nothing."""

    def __init__(self, path: Path) -> None:
        self._handle = ctypes.CDLL(str(path))

    def bind(self, name: str, *leading: Any) -> Callable[..., float]:
        """The function `name` with its first arguments fixed. Arrays among them must be changed in place only."""
        function = self._handle[name]
        function.restype = ctypes.c_double
        fixed = _arguments(leading)

        def call(*rest: Any, _alive: tuple[Any, ...] = leading) -> float:
            return function(*fixed, *_arguments(rest))

        return call


def _arguments(values: tuple[Any, ...]) -> list[Any]:
    return [_CONVERSIONS.get(type(value), ctypes.c_long)(value) for value in values]


@cache
def _processor_flags() -> tuple[str, ...]:
    """Not -march=native: the nodes of a cluster, or the hosts of an image, share one cache."""
    try:
        with Path("/proc/cpuinfo").open() as lines:
            features = next((set(line.split()) for line in lines if line.startswith("flags")), set())
    except OSError:
        return ()
    return ("-mavx2", "-mfma") if {"avx2", "fma"} <= features else ()


def source_of(*names: str) -> str:
    return "\n".join((Path(__file__).parent / name).read_text(encoding="utf-8") for name in names)


@timed("compiling and loading kernels")
def build(source: str, generate: Callable[[], str] = str, identity: str = "", flags: tuple[str, ...] = ()) -> Library:
    """Compile `generate() + source`, unless the cache has it. `identity` stands for what `generate` would write."""
    flags = ("-std=gnu11", "-O3", "-fno-math-errno", "-fPIC", "-shared", *_processor_flags(), *flags)
    name = hashlib.sha256(repr((source, identity, flags, platform.machine())).encode()).hexdigest()[:32]
    target = cache_folder("kernels") / f"{name}.so"
    if not target.exists():
        with locked(target.parent):
            if not target.exists():
                _compile(generate() + source, flags, target)
    return Library(target)


def _compile(source: str, flags: tuple[str, ...], target: Path) -> None:
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        built = Path(scratch) / target.name
        command = [*compiler(), *flags, "-x", "c", "-", "-o", str(built), "-lm"]
        done = subprocess.run(command, input=source, capture_output=True, encoding="utf-8", errors="replace")
        if done.returncode:
            raise RunError(f"the C compiler failed:\n{done.stderr.strip()[-2000:]}")
        built.replace(target)

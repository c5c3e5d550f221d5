"""Builds a shared library from C source and calls it on NumPy arrays."""

import ctypes
import hashlib
import platform
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

from lcfem.errors import RunError
from lcfem.kernels.cache import cache_folder, compiler, locked
from lcfem.kernels.calls import binding, entry_points, functions_of
from lcfem.profile import timed

#: These let the compiler drop the products with zero that an absent axis leaves in generated code.
ALGEBRAIC = ("-ffinite-math-only", "-fno-signed-zeros", "-fno-trapping-math", "-fassociative-math")


class Library:
    """C functions that take contiguous arrays, `long`s and `double`s, and return a `double` or nothing.

    Each argument is checked against the function's declaration in `source`.
    """

    def __init__(self, path: Path, source: str) -> None:
        self._handle = ctypes.CDLL(str(path))
        self._source = source

    def bind(self, name: str, *leading: Any) -> Callable[..., float]:
        """The function `name` with its first arguments fixed. Arrays among them must be changed in place only."""
        address = ctypes.c_void_p.from_buffer(self._handle[f"call_{name}"]).value or 0
        function = partial(_caller(), binding(address, functions_of(self._source)[name][1], leading))
        vars(function)["keeps_alive"] = leading
        return function


@cache
def _caller() -> Callable[..., float]:
    """The function `call` of call.c, as a built-in function of Python's."""
    definition = ctypes.c_char.in_dll(ctypes.CDLL(str(_built(source_of("call.c"), str, "", ()))), "definition")
    prototype = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)
    return prototype(("PyCFunction_NewEx", ctypes.pythonapi))(ctypes.addressof(definition), None, None)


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
    return Library(_built(source + entry_points(source), generate, identity, flags), source)


def _built(source: str, generate: Callable[[], str], identity: str, flags: tuple[str, ...]) -> Path:
    flags = ("-std=gnu11", "-O3", "-fno-math-errno", "-fPIC", "-shared", *processor_flags(), *flags)
    name = hashlib.sha256(repr((source, identity, flags, platform.machine())).encode()).hexdigest()[:32]
    target = cache_folder("kernels") / f"{name}.so"
    if not target.exists():
        with locked(target.parent):
            if not target.exists():
                _compile(generate() + source, flags, target)
    return target


def _compile(source: str, flags: tuple[str, ...], target: Path) -> None:
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        built = Path(scratch) / target.name
        command = [*compiler(), *flags, "-x", "c", "-", "-o", str(built), "-lm"]
        done = subprocess.run(command, input=source, capture_output=True, encoding="utf-8", errors="replace")
        if done.returncode:
            raise RunError(f"the C compiler failed:\n{done.stderr.strip()[-2000:]}")
        built.replace(target)

"""Compiles and assembles UFL forms with DOLFINx."""

import re
from contextlib import ExitStack, suppress
from pathlib import Path
from time import time
from typing import Any

import ffcx.options
import ufl
from dolfinx import cpp, fem
from mpi4py import MPI
from petsc4py import PETSc

from lcfem.kernels.cache import cache_folder, compiler, locked
from lcfem.parallel import together
from lcfem.profile import timed

#: Where there are no locks, a compilation counts as killed after so many seconds.
_ABANDONED_AFTER = 600


def ffcx_options() -> dict[str, Any]:
    """All of FFCx's options, at their defaults and in double precision, whatever any ffcx_options.json says."""
    defaults = {name: entry[1] for name, entry in ffcx.options.FFCX_DEFAULT_OPTIONS.items()}
    return defaults | {"scalar_type": "float64"}


def _remove_abandoned(folder: Path, exclusive: bool) -> None:
    """Remove what killed jobs left half compiled, on which FFCx would wait. `exclusive` says that we hold the lock."""
    for source in folder.glob("libffcx_*.c"):
        if source.with_suffix(".c.cached").exists() or not re.fullmatch(r"libffcx_\w+_[0-9a-f]{40}", source.stem):
            continue
        with suppress(FileNotFoundError):
            text = source.read_bytes()  # FFCx reserves the name with an empty file, and CFFI then fills it
            if (not text or b"_CFFI_" in text) and (exclusive or time() - source.stat().st_mtime > _ABANDONED_AFTER):
                source.unlink()


@timed("compiling and loading kernels")
def compile_form(comm: MPI.Comm, form: ufl.Form) -> fem.Form:
    """Compile `form`, or load it from the cache, on all ranks of `comm`."""
    with ExitStack() as stack:
        with together(comm):
            folder = cache_folder("forms")
            if comm.rank == 0:
                _remove_abandoned(folder, exclusive=stack.enter_context(locked(folder)))
        try:
            return fem.form(form, form_compiler_options=ffcx_options(), jit_options={"cache_dir": folder})
        except Exception:
            compiler()  # if it is missing, that is the cause
            raise


def add_to_matrix(matrix: PETSc.Mat, form: fem.Form) -> None:
    """As dolfinx.fem.petsc.assemble_matrix, whose module loads a C parser, and numba if it can, and so is slow."""
    cpp.fem.petsc.assemble_matrix(matrix, form._cpp_object, fem.pack_constants(form), fem.pack_coefficients(form), [])

"""Process settings that must be made as NumPy, MPI and PETSc load, and the check that they suit lcfem."""

import ctypes
import os
import signal
import sys
import threading
from importlib.util import find_spec
from pathlib import Path

from lcfem.errors import RunError

DOLFINX_VERSION = "0.11"
_WAYS = """
  Linux x86-64:  pip install ".[bundled]"  in a clone of lcfem
  conda-forge:   conda env create -f containers/environment.yml
  a container:   see docs/installation.md"""
NO_DOLFINX = (
    f"DOLFINx {DOLFINX_VERSION} is not installed in this Python environment. Get it in one of these ways:{_WAYS}"
)
#: The bytes of the largest array that is reused, which is glibc's limit; and of the freed memory that is kept.
LARGEST_REUSED, MOST_KEPT = 2**25, 2**28
#: As in malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def prepare() -> None:
    """Set defaults that the user's own environment overrides."""
    # BLAS and OpenMP threads would fight the MPI ranks for cores.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    _keep_freed_memory()


def _keep_freed_memory() -> None:
    """Have glibc reuse the arrays that a step frees. By default it returns them to the system, which clears them."""
    is_tuned = any(name.startswith("MALLOC_") for name in os.environ) or "malloc" in os.getenv("GLIBC_TUNABLES", "")
    if sys.platform == "linux" and not is_tuned and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, LARGEST_REUSED)
        mallopt(_M_TRIM_THRESHOLD, MOST_KEPT)


def load_mpi() -> None:
    """Load MPI ahead of DOLFINx and PETSc, which must bind to the same library."""
    if not all(find_spec(name) for name in ("dolfinx", "mpi4py", "petsc4py")):
        raise RunError(NO_DOLFINX)
    # The bundled MPICH dies on some virtual network cards unless its transports are named. A real fabric is left alone.
    cards = [card.name for card in Path("/sys/class/infiniband").glob("*")]
    if find_spec("dolfinx_solver") and all(card.startswith("mana") for card in cards) and "UCX_TLS" not in os.environ:
        os.environ["UCX_TLS"] = "self,sm,tcp"
        # These transports pin no memory, so UCX need not watch it. Setting that up would take 40 ms.
        os.environ.setdefault("UCX_MEM_EVENTS", "n")
    import mpi4py.MPI  # noqa: F401

    reclaim_signals()


def require_dolfinx() -> None:
    """Load MPI, PETSc and DOLFINx, and refuse builds of them that lcfem cannot work with."""
    load_mpi()
    import numpy as np
    from petsc4py import PETSc

    reclaim_signals()
    if (scalar := np.dtype(PETSc.ScalarType)) != np.float64:
        raise RunError(
            f"this PETSc computes with {scalar.name} numbers, and lcfem needs real ones in double precision. "
            f"Choose the real build ($PETSC_DIR and $PETSC_ARCH select it), or get one in one of these ways:{_WAYS}"
        )
    import dolfinx

    if dolfinx.__version__.split(".")[:2] != DOLFINX_VERSION.split("."):
        raise RunError(
            f"this is DOLFINx {dolfinx.__version__}, and lcfem needs {DOLFINX_VERSION}, since the interface changes "
            f"with each release. Get it in one of these ways:{_WAYS}"
        )


def reclaim_signals() -> None:
    """Give a hang-up and a closed pipe back the handling that Python has on record, which nohup may have set.

    PETSc installs a handler that aborts on both, and UCX one for the hang-up, without Python's knowledge.
    """
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGHUP, signal.SIGPIPE):
            if (handler := signal.getsignal(number)) is not None:
                signal.signal(number, handler)

"""Process settings that must be made as NumPy, MPI and PETSc load, and the check that they suit lcfem."""

import ctypes
import os
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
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
#: BLAS and OpenMP read these as they load. More threads would fight the MPI ranks for cores.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@contextmanager
def borrowed_process(variables: Mapping[str, str] = ONE_THREAD) -> Iterator[None]:
    """Set those of the variables that the user has not set. Afterwards remove them, and put back all signal handlers.

    MPI and PETSc install handlers without Python's knowledge, so the handlers are saved by C's sigaction.
    """
    added, sigaction = (
        {name: value for name, value in variables.items() if name not in os.environ},
        ctypes.CDLL(None).sigaction,
    )
    handlers = {number: ctypes.create_string_buffer(512) for number in signal.valid_signals()}  # room for any system's
    handlers = {number: saved for number, saved in handlers.items() if sigaction(number, None, saved) == 0}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)
        for number, saved in handlers.items():
            sigaction(number, saved, None)


def load_mpi() -> None:
    """Load MPI ahead of DOLFINx and PETSc, which must bind to the same library."""
    if not all(find_spec(name) for name in ("dolfinx", "mpi4py", "petsc4py")):
        raise RunError(NO_DOLFINX)
    # The bundled MPICH dies on some virtual network cards unless its transports are named. A real fabric is left alone.
    cards = [card.name for card in Path("/sys/class/infiniband").glob("*")]
    is_plain = find_spec("dolfinx_solver") and all(card.startswith("mana") for card in cards)
    # These transports pin no memory, so UCX need not watch it. Setting that up would take 40 ms.
    transports = {"UCX_TLS": "self,sm,tcp", "UCX_MEM_EVENTS": "n"} if is_plain and "UCX_TLS" not in os.environ else {}
    with borrowed_process(ONE_THREAD | transports):
        import mpi4py.MPI  # noqa: F401


@borrowed_process()
def require_dolfinx() -> None:
    """Load MPI, PETSc and DOLFINx, and refuse builds of them that lcfem cannot work with."""
    load_mpi()
    import numpy as np
    from petsc4py import PETSc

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

    A program that loads PETSc before lcfem gets a handler that aborts on both, without Python's knowledge.
    """
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGHUP, signal.SIGPIPE):
            if (handler := signal.getsignal(number)) is not None:
                signal.signal(number, handler)

"""Process settings that must be made before NumPy and MPI load."""

import os
from importlib.util import find_spec
from pathlib import Path

from lcfem.errors import RunError

NO_DOLFINX = """DOLFINx 0.11 is not installed in this Python environment. Get it in one of these ways:
  Linux x86-64:  pip install ".[bundled]"  in a clone of lcfem
  conda-forge:   conda env create -f containers/environment.yml
  a container:   see docs/installation.md"""


def prepare() -> None:
    """Set defaults that the user's own environment overrides."""
    # BLAS and OpenMP threads would fight the MPI ranks for cores.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")


def require_dolfinx() -> None:
    """Load MPI ahead of DOLFINx and PETSc, which must bind to the same library."""
    if not all(find_spec(name) for name in ("dolfinx", "mpi4py", "petsc4py")):
        raise RunError(NO_DOLFINX)
    # The bundled MPICH dies on some virtual network cards unless its transports are named. A real fabric is left alone.
    cards = [card.name for card in Path("/sys/class/infiniband").glob("*")]
    if find_spec("dolfinx_solver") and all(card.startswith("mana") for card in cards):
        os.environ.setdefault("UCX_TLS", "self,sm,tcp")
    import mpi4py.MPI  # noqa: F401

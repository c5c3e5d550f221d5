"""Predicts a simulation's memory, and refuses one that cannot fit."""

import os
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from lcfem.errors import InputError
from lcfem.parallel import total

#: The peak resident bytes of an idle rank, and those per cell by dimension; fitted by benchmarks/scaling.py with
#: multigrid. Fast diagonalisation needs less.
PER_RANK = 210e6
PER_CELL = {
    "fixed point": {1: 1200, 2: 1500, 3: 2200},
    "newton": {1: 2000, 2: 2800, 3: 4000},
    "equilibrium": {1: 2400, 2: 3400, 3: 5500},
}
#: What flow adds to each cell, with GMRES for Stokes' problem. Fourier's method needs about half of it.
FLOW_PER_CELL = {1: 5000, 2: 19000, 3: 42000}
#: A simplex has a half or a sixth of the unknowns of a brick, and more neighbours to each.
SIMPLEX_SHARE = {2: 0.6, 3: 0.35}


def estimate(cells: float, dim: int, simplices: bool, method: str, ranks: int, *, flow: bool) -> float:
    """Bytes over all ranks."""
    per_cell = PER_CELL[method][dim] + (FLOW_PER_CELL[dim] if flow else 0)
    return ranks * PER_RANK + cells * per_cell * (SIMPLEX_SHARE[dim] if simplices else 1)


def size_text(size: float) -> str:
    unit = min(max(0, (len(f"{size:.0f}") - 1) // 3), 5)
    return f"{size / 1000**unit:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB')[unit]}"


def _installed(root: Path = Path("/")) -> float:
    """The machine's bytes, or the lowest limit of this process's control groups and of their parents, as Slurm sets."""
    size, groups = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")), [Path()]
    with suppress(OSError):
        entries = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()]
        groups += [Path(path.lstrip("/")) for _, kinds, path in entries if {"", "memory"} & {*kinds.split(",")}]
    for group in (folder for own in groups for folder in (own, *own.parents)):
        for limit in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):  # cgroup v2, and v1
            with suppress(OSError, ValueError):
                size = min(size, float((root / "sys/fs/cgroup" / limit).read_text()))
    return size


def require(comm: MPI.Comm, cells: float, needed: float) -> None:
    hosts = comm.allgather(MPI.Get_processor_name())
    available = total(comm, _installed() / hosts.count(hosts[comm.rank]))
    if needed > available:
        raise InputError(
            f"mesh: its {cells:.3g} cells need about {size_text(needed)} of memory, "
            f"and there are {size_text(available)}. "
            "Lower the counts in mesh.x.cells, mesh.y.cells or mesh.z.cells, or use more machines"
        )
    if cells > 2**30:
        raise InputError(f"mesh: its {cells:.3g} cells are more than PETSc's 32-bit indices can count")

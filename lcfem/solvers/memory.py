"""Predicts a simulation's memory, and refuses one that cannot fit."""

import os
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from lcfem.case.problem import Problem
from lcfem.discretisation.carrier import waves_in
from lcfem.errors import InputError
from lcfem.parallel import total

#: The peak resident bytes of an idle rank, and those per cell by dimension, as benchmarks/scaling.py measures them.
PER_RANK = 160e6
PER_CELL = {
    "fixed point": {1: 1600, 2: 2100, 3: 2500},
    "newton": {1: 2400, 2: 2700, 3: 3000},
    "equilibrium": {1: 2400, 2: 2400, 3: 2800},
}
#: What multigrid adds to each cell, in a mesh that does not suit fast diagonalisation; and what each phasor adds.
MULTIGRID_PER_CELL, PHASOR_PER_CELL = {1: 0, 2: 1000, 3: 1500}, {1: 500, 2: 1000, 3: 1300}
#: What flow adds to each cell, with GMRES for Stokes' problem. Fourier's method needs about half of it.
FLOW_PER_CELL = {1: 6000, 2: 19000, 3: 42000}
#: The ions' LU factor, for each cell and each pair of unknowns at a node. In 3D it grows with the cells along an axis.
FACTOR_PER_CELL = {1: 200, 2: 1200, 3: 265}
#: A simplex has a half or a sixth of the unknowns of a brick, and more neighbours to each.
SIMPLEX_SHARE = {2: 0.65, 3: 0.45}


def estimate(problem: Problem, cells: float, dim: int, simplices: bool, method: str, ranks: int) -> float:
    """Bytes over all ranks, for a mesh of so many cells and one of the methods in PER_CELL."""
    bricks = cells * (SIMPLEX_SHARE[dim] if simplices else 1)
    has_no_layers = simplices or problem.symmetry or all(line.periodic for line in problem.grid.values())
    per_cell: float = PER_CELL[method][dim] + PHASOR_PER_CELL[dim] * len(waves_in(problem))
    per_cell += MULTIGRID_PER_CELL[dim] if has_no_layers or problem.sheets else 0
    per_cell += FLOW_PER_CELL[dim] if problem.fluid else 0
    if problem.ions:
        per_cell += FACTOR_PER_CELL[dim] * (1 + len(problem.ions)) ** 2 * (bricks ** (1 / 3) if dim == 3 else 1)
    return ranks * PER_RANK + bricks * per_cell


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

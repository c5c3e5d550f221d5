"""How the cost of a step changes with ten times the cells, or with more ranks.

    python benchmarks/growth.py [MODEL] [--cells N]
    mpirun -n 2 python benchmarks/growth.py [MODEL] [--cells N] [--repeats N]

The runs take turns within one job, so that a drift of the machine's speed falls on all alike.
"""

import argparse
from collections.abc import Iterator
from time import perf_counter, sleep

import lcfem  # first, as it limits the threads of the libraries below

# isort: split
import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike
from one_size import STEPS, case_of

CELLS, FACTOR = 614_400, 10


def costs(model: str, cells: int, comm: MPI.Comm = MPI.COMM_SELF) -> Iterator[float]:
    """The microseconds per cell of each measured step of one run."""
    case = case_of(model, cells)
    count = np.prod([np.sum(axis.cells) for axis in (case.mesh.x, case.mesh.y, case.mesh.z) if axis])
    simulation = lcfem.Simulation(case, comm)
    for _ in range(STEPS[model][0]):
        simulation.step()
    while not simulation.done:
        start = perf_counter()
        simulation.step()
        yield 1e6 * (perf_counter() - start) / count


def repeated(model: str, cells: int) -> Iterator[float]:
    """The same of one run after another, on this rank alone."""
    while True:
        yield from costs(model, cells)


def with_more_cells(model: str, cells: int) -> None:
    steps_of_small = repeated(model, cells // FACTOR)
    pairs = [(np.mean([next(steps_of_small) for _ in range(FACTOR)]), one) for one in costs(model, cells)]
    small, large = np.mean(pairs, axis=0)
    print(f"{model}: {small:.3g} µs a cell and step; {large:.3g} at {FACTOR} times the cells: {large / small:.2f}")


def turns_of_ranks(model: str, cells: int, comm: MPI.Comm) -> list[list[float]]:
    """On rank 0, four costs for each step: on all ranks, and on one; and of a rank's share, on all at once and alone.

    The last two find what the machine allows, since those runs send no messages.
    """
    whole, rows = costs(model, cells), []
    share_alone, shares_at_once = (repeated(model, cells // comm.size) for _ in range(2))
    for together in costs(model, cells, comm):
        at_once = max(comm.allgather(next(shares_at_once)))
        if comm.rank == 0:
            rows.append([together, next(whole, np.nan), at_once, next(share_alone)])
        barrier = comm.Ibarrier()
        while not barrier.Test():  # a rank that waited busily would slow the one that works
            sleep(1e-3)
    return rows


def with_more_ranks(model: str, cells: int, repeats: int, comm: MPI.Comm) -> None:
    """Reports each repeat; then each step's fastest repeat, which other work on the machine disturbed least."""
    jobs = []
    for number in range(1, repeats + 1):
        jobs.append(turns_of_ranks(model, cells, comm))
        report(f"{model}, repeat {number}", jobs[-1], comm)
    if repeats > 1:
        report(f"{model}, each step's fastest", np.min(jobs, axis=0), comm)


def report(title: str, rows: ArrayLike, comm: MPI.Comm) -> None:
    if comm.rank == 0:
        many, one, at_once, alone = np.nanmean(rows, axis=0)
        print(f"{title}: {one:.3g} µs a cell and step; {many:.3g} on {comm.size} ranks: {one / many:.2f} times faster")
        print(f"  {comm.size} separate runs at once get {comm.size * alone / at_once:.2f} times as much done as one")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", nargs="?", choices=[*STEPS], default="pixel")
    parser.add_argument("--cells", type=int, default=CELLS, help="about those of the largest grid")
    parser.add_argument("--repeats", type=int, default=1, help="of the comparison between ranks")
    options = parser.parse_args()
    if MPI.COMM_WORLD.size == 1:
        with_more_cells(options.model, options.cells)
    else:
        with_more_ranks(options.model, options.cells, options.repeats, MPI.COMM_WORLD)

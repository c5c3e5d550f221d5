"""How the cost of a step changes with ten times the cells, or with more ranks.

    python benchmarks/growth.py [MODEL]
    mpirun -n 2 python benchmarks/growth.py [MODEL]

The two runs take turns within one job, so that a drift of the machine's speed falls on both alike.
"""

import argparse
from collections.abc import Iterator
from time import perf_counter, sleep

import lcfem  # first, as it limits the threads of the libraries below

# isort: split
import numpy as np
from mpi4py import MPI
from one_size import STEPS, case_of

CELLS, FACTOR = 61_440, 10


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


def with_more_cells(model: str) -> None:
    def repeated() -> Iterator[float]:
        while True:
            yield from costs(model, CELLS)

    steps_of_small = repeated()
    pairs = [(np.mean([next(steps_of_small) for _ in range(FACTOR)]), one) for one in costs(model, FACTOR * CELLS)]
    small, large = np.mean(pairs, axis=0)
    print(f"{model}: {small:.3g} µs a cell and step; {large:.3g} at {FACTOR} times the cells: {large / small:.2f}")


def with_more_ranks(model: str, comm: MPI.Comm) -> None:
    steps_alone, alone, together = costs(model, FACTOR * CELLS), [], []
    for cost in costs(model, FACTOR * CELLS, comm):
        together.append(cost)
        if comm.rank == 0:
            alone.append(next(steps_alone, np.nan))
        barrier = comm.Ibarrier()
        while not barrier.Test():  # a rank that waited busily would slow the one that works
            sleep(1e-3)
    if comm.rank == 0:
        one, many = np.nanmean(alone), np.mean(together)
        print(f"{model}: {one:.3g} µs a cell and step; {many:.3g} on {comm.size} ranks: {one / many:.2f} times faster")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", nargs="?", choices=[*STEPS], default="pixel")
    if MPI.COMM_WORLD.size == 1:
        with_more_cells(parser.parse_args().model)
    else:
        with_more_ranks(parser.parse_args().model, MPI.COMM_WORLD)

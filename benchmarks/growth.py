"""How the cost of a step per cell grows with ten times the cells, on one rank.

python benchmarks/growth.py [MODEL]

The two sizes take turns within one process, so that a drift of the machine's speed falls on both alike.
"""

import argparse
from collections.abc import Iterator
from time import perf_counter

import lcfem  # first, as it limits the threads of the libraries below

# isort: split
import numpy as np
from one_size import STEPS, case_of

CELLS, FACTOR = 61_440, 10


def costs(model: str, cells: int) -> Iterator[float]:
    """The seconds per cell of each measured step of one run."""
    case = case_of(model, cells)
    count = np.prod([np.sum(axis.cells) for axis in (case.mesh.x, case.mesh.y, case.mesh.z) if axis])
    simulation = lcfem.Simulation(case)
    for _ in range(STEPS[model][0]):
        simulation.step()
    while not simulation.done:
        start = perf_counter()
        simulation.step()
        yield (perf_counter() - start) / count


def repeated(model: str, cells: int) -> Iterator[float]:
    while True:
        yield from costs(model, cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", choices=[*STEPS], default="pixel")
    model = parser.parse_args().model
    steps_of_small = repeated(model, CELLS)
    pairs = [(np.mean([next(steps_of_small) for _ in range(FACTOR)]), one) for one in costs(model, FACTOR * CELLS)]
    small, large = 1e6 * np.mean(pairs, axis=0)
    print(f"{model}: {small:.3g} µs a cell and step; {large:.3g} at {FACTOR} times the cells: {large / small:.2f}")


if __name__ == "__main__":
    main()

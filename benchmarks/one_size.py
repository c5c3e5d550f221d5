"""Runs a few steps of one model at one size, under mpirun or not, and prints what they cost as JSON.

python benchmarks/one_size.py paper-3d 100000
"""

import json
import resource
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import lcfem  # first, as it limits the threads of the libraries below

# isort: split
from mpi4py import MPI
from petsc4py import PETSc

from lcfem import profile

DEMOS = Path(__file__).parents[1] / "demos"
#: The first steps are left out of the cost per step: the predictor has no history yet.
WARM_UP, MEASURED = {"paper-2d": 12, "paper-3d": 12, "cell-3d": 3}, {"paper-2d": 12, "paper-3d": 12, "cell-3d": 4}


def case_of(model: str, cells: int) -> lcfem.Case:
    steps = WARM_UP[model] + MEASURED[model]
    if model == "cell-3d":  # a fixed step of 0.1 ms, which is 3 to 15 times the explicit limit at 10^5 cells and more
        n = 5 * round((2 * cells) ** (1 / 3) / 5)
        keys = {"mesh.x.cells": n, "mesh.y.cells": n, "mesh.z.cells": round(cells / n**2), "time.scheme": "bdf"}
        return lcfem.load_case(DEMOS / "patterned-electrode.toml", keys | {"time.step": 1e-4, "time.end": steps * 1e-4})
    dim = int(model[-2])
    n = round(cells ** (1 / dim))
    step = (2 / n**2 + 0.5) ** 0.5 / n / 10  # the paper's step and tolerance
    keys = {f"mesh.{axis}.cells": n for axis in "xyz"[:dim]} | {"solver.tolerance": 1 / n**2 / 20}
    demo = "alignment-parallel.toml" if dim == 2 else "alignment-3d.toml"
    return lcfem.load_case(DEMOS / demo, keys | {"time.steps": steps, "time.end": steps * step})


def main(model: str, cells: int) -> None:
    comm, case, marks = MPI.COMM_WORLD, case_of(model, cells), []
    first, count = WARM_UP[model], MEASURED[model]
    PETSc.Log.begin()
    event = PETSc.Log.Event("measured steps")

    def mark(*_: object) -> None:
        marks.append((perf_counter(), profile.sections()))
        if len(marks) in (first, first + count):
            (event.begin if len(marks) == first else event.end)()

    with tempfile.TemporaryDirectory() as scratch:
        start = perf_counter()
        result = lcfem.run(case, comm.bcast(scratch), progress=mark)
        whole, rows, counted = perf_counter() - start, result.diagnostics, event.getPerfInfo()
        comm.barrier()
    memory = comm.gather(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    (begun, before), (ended, after) = marks[first - 1], marks[-1]
    spent = {
        name: [(new - old) / count for new, old in zip(after[name], before.get(name, (0, 0)), strict=True)]
        for name in after
    }
    if comm.rank == 0:
        figures = {
            "cells": result.summary["cells"],
            "seconds": whole,
            "step": (ended - begun) / count,
            "iterations": rows["iterations"][-count:].mean(),
            "krylov": rows["linear_iterations"][-count:].mean(),
            "memory": memory,
            "reductions": counted["numReductions"] / count + spent.get("reductions", (0, 0))[1],
            "messages": counted["numMessages"] / count,
            "profile": {name: round(seconds, 4) for name, (seconds, _) in spent.items() if seconds > 1e-4},
            "whole profile": {name: round(seconds, 2) for name, (seconds, _) in profile.sections().items()},
        }
        print(json.dumps(figures))


if __name__ == "__main__":
    main(sys.argv[1], int(float(sys.argv[2])))

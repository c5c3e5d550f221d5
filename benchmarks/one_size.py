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
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from lcfem import profile
from lcfem.case.resolve import resolve
from lcfem.solvers import memory

DEMOS = Path(__file__).parents[1] / "demos"
#: The steps that are left out, as the predictor has no history yet; and those that are measured after them.
#: The pixel takes adaptive steps, through the first 0.2 ms.
STEPS = {"paper-2d": (12, 12), "paper-3d": (12, 12), "cell-3d": (3, 4), "pixel": (3, 0)}
#: PETSc's events that are one reduction or one halo exchange each. lcfem's own are sections of its profile.
EVENTS = {
    "reductions": ("VecNorm", "VecDot", "VecTDot", "VecMDot", "VecReduceComm"),
    "halo exchanges": ("VecScatterBegin",),
}


def case_of(model: str, cells: int) -> lcfem.Case:
    steps = sum(STEPS[model])
    if model == "cell-3d":
        n = 5 * round((2 * cells) ** (1 / 3) / 5)
        keys = {"mesh.x.cells": n, "mesh.y.cells": n, "mesh.z.cells": round(cells / n**2), "time.scheme": "bdf"}
        return lcfem.load_case(DEMOS / "patterned-electrode.toml", keys | {"time.step": 1e-4, "time.end": steps * 1e-4})
    if model == "pixel":
        case = lcfem.load_case(Path(__file__).with_name("cases") / "chevron-pixel.toml")
        counts = {axis: np.array(getattr(case.mesh, axis).cells) for axis in "xyz"}
        ratio = (cells / np.prod([count.sum() for count in counts.values()])) ** (1 / 3)
        keys = {f"mesh.{axis}.cells": np.rint(ratio * count).astype(int).tolist() for axis, count in counts.items()}
        return lcfem.with_overrides(case, keys | {"time.end": "0.2 ms"})
    dim = int(model[-2])
    n = round(cells ** (1 / dim))
    step = (2 / n**2 + 0.5) ** 0.5 / n / 10  # the paper's step and tolerance
    keys = {f"mesh.{axis}.cells": n for axis in "xyz"[:dim]} | {"solver.tolerance": 1 / n**2 / 20}
    demo = "alignment-parallel.toml" if dim == 2 else "alignment-3d.toml"
    return lcfem.load_case(DEMOS / demo, keys | {"time.steps": steps, "time.end": steps * step})


def totals() -> dict[str, float]:
    sections = profile.sections()
    counts = {
        name: sections.get(name, (0, 0))[1] + sum(PETSc.Log.Event(event).getPerfInfo()["count"] for event in events)
        for name, events in EVENTS.items()
    }
    return {"step": perf_counter()} | counts | {f"seconds in {name}": spent for name, (spent, _) in sections.items()}


def main(model: str, cells: int) -> None:
    comm, marks = MPI.COMM_WORLD, []
    PETSc.Log.begin()
    with tempfile.TemporaryDirectory() as scratch:
        start = perf_counter()
        result = lcfem.run(case_of(model, cells), comm.bcast(scratch), progress=lambda *_: marks.append(totals()))
        whole, rows, summary = perf_counter() - start, result.diagnostics, result.summary
        comm.barrier()
    peaks = comm.gather(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    count = len(marks) - STEPS[model][0]
    if comm.rank == 0:
        method = "newton" if "Newton" in summary["method"] else "fixed point"
        figures = {
            "cells": summary["cells"],
            "seconds": whole,
            "iterations": rows["iterations"][-count:].mean(),
            "krylov": rows["linear_iterations"][-count:].mean(),
            "memory": peaks,
            "predicted": memory.estimate(
                resolve(result.case), summary["cells"], len(summary["axes"]), False, method, comm.size
            ),
        }
        per_step = {name: (value - marks[-1 - count].get(name, 0)) / count for name, value in marks[-1].items()}
        print(json.dumps(figures | {name: round(value, 4) for name, value in per_step.items() if value > 1e-4}))


if __name__ == "__main__":
    main(sys.argv[1], int(float(sys.argv[2])))

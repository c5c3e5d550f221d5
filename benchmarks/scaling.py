"""Prints a table of the cost of a step against the cells and the ranks. one_size.py measures each row.

A size such as 3e5x1x2 runs two copies of a job at once, and times the slower. They exchange nothing, so that is the
best that two ranks could do with twice the cells on this machine.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from subprocess import PIPE

COLUMNS = {
    "Cells": lambda found: f"{found['cells']:,}",
    "Ranks": lambda found: f"{len(found['memory'])}" + f", {found['copies']} copies" * (found["copies"] > 1),
    "Step (s)": lambda found: f"{found['step']:.3g}",
    "Median": lambda found: f"{found['median']:.3g}",
    "Per cell (µs)": lambda found: f"{1e6 * found['step'] / found['cells']:.3g}",
    "Iterations": lambda found: f"{found['iterations']:.3g}" + f" ({found['krylov']:.3g})" * bool(found["krylov"]),
    "GB per rank": lambda found: f"{max(found['memory']) / 1e9:.2f}",
    "Predicted": lambda found: f"{found['predicted'] / len(found['memory']) / 1e9:.2f}",
    "Reductions": lambda found: f"{found['reductions']:.0f}" * (len(found["memory"]) > 1),
    "Halo exchanges": lambda found: f"{found.get('halo exchanges', 0):.0f}" * (len(found["memory"]) > 1),
}


def measure(model: str, size: str) -> dict:
    cells, ranks, copies = (*size.split("x"), "1")[:3]
    mpirun, script = Path(sys.executable).with_name("mpirun"), Path(__file__).with_name("one_size.py")
    command = [mpirun if mpirun.exists() else "mpirun", "-n", ranks, sys.executable, script, model, cells]
    jobs = [subprocess.Popen(command, stdout=PIPE, stderr=PIPE, text=True) for _ in range(int(copies))]
    printed, messages = zip(*(job.communicate() for job in jobs), strict=True)
    if any(job.returncode for job in jobs):
        raise SystemExit(f"{model} failed at the size {size}:\n{''.join(messages)}")
    return max(map(json.loads, printed), key=lambda found: found["step"]) | {"copies": len(jobs)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=["paper-2d", "paper-3d", "cell-3d"])
    parser.add_argument(
        "--sizes", nargs="+", default=["1e5x1", "2.5e5x1", "2.5e5x2", "1e6x1", "1e6x2"], metavar="CELLSxRANKS"
    )
    parser.add_argument("--repeats", type=int, default=1, help="a row is that of the fastest run")
    options = parser.parse_args()
    print(f"| Model | {' | '.join(COLUMNS)} |\n" + "| --- " * (1 + len(COLUMNS)) + "|")
    for model in options.models:
        # The sizes take turns, in case the machine's speed drifts.
        rounds = [[measure(model, size) for size in options.sizes] for _ in range(options.repeats)]
        for runs in zip(*rounds, strict=True):
            ranked = sorted(runs, key=lambda run: run["step"])
            found = ranked[0] | {"median": ranked[len(runs) // 2]["step"]}
            print(f"| {model} | {' | '.join(str(cell(found)) for cell in COLUMNS.values())} |", flush=True)


if __name__ == "__main__":
    main()

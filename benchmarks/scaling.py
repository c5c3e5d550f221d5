"""Prints a table of the cost of a step against the cells and the ranks. one_size.py measures each row."""

import argparse
import json
import subprocess
import sys
from pathlib import Path

COLUMNS = {
    "Cells": lambda found: f"{found['cells']:,}",
    "Ranks": lambda found: len(found["memory"]),
    "Step (s)": lambda found: f"{found['step']:.3g}" + " ({:.3g}–{:.3g})".format(*found["range"]) * found["repeated"],
    "Per cell (µs)": lambda found: f"{1e6 * found['step'] / found['cells']:.3g}",
    "Iterations": lambda found: f"{found['iterations']:.3g}" + f" ({found['krylov']:.3g})" * bool(found["krylov"]),
    "GB per rank": lambda found: f"{max(found['memory']) / 1e9:.2f}",
    "Predicted": lambda found: f"{found['predicted'] / len(found['memory']) / 1e9:.2f}",
    "Reductions": lambda found: f"{found['reductions']:.0f}" * (len(found["memory"]) > 1),
    "Halo exchanges": lambda found: f"{found.get('halo exchanges', 0):.0f}" * (len(found["memory"]) > 1),
}


def measure(model: str, size: str) -> dict:
    cells, ranks = size.split("x")
    mpirun, script = Path(sys.executable).with_name("mpirun"), Path(__file__).with_name("one_size.py")
    command = [mpirun if mpirun.exists() else "mpirun", "-n", ranks, sys.executable, script, model, cells]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=["paper-2d", "paper-3d", "cell-3d"])
    parser.add_argument(
        "--sizes", nargs="+", default=["1e5x1", "2.5e5x1", "2.5e5x2", "1e6x1", "1e6x2"], metavar="CELLSxRANKS"
    )
    parser.add_argument("--repeats", type=int, default=1, help="a row is that of the run with the median time")
    options = parser.parse_args()
    print(f"| Model | {' | '.join(COLUMNS)} |\n" + "| --- " * (1 + len(COLUMNS)) + "|")
    for model in options.models:
        # The sizes take turns, in case the machine's speed drifts.
        rounds = [[measure(model, size) for size in options.sizes] for _ in range(options.repeats)]
        for runs in zip(*rounds, strict=True):
            ranked = sorted(runs, key=lambda run: run["step"])
            spread = {"range": (ranked[0]["step"], ranked[-1]["step"]), "repeated": len(runs) > 1}
            found = ranked[len(runs) // 2] | spread
            print(f"| {model} | {' | '.join(str(cell(found)) for cell in COLUMNS.values())} |", flush=True)


if __name__ == "__main__":
    main()

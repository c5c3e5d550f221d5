"""Times whole processes of lcfem and its peers on one rank, side by side, and gives each one's error.

A peer's command must end by printing a JSON list of the values in CASES, at their times.
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import NamedTuple

import numpy as np

import lcfem

HERE = Path(__file__).parent


class Known(NamedTuple):
    column: str
    times: list[float]
    values: list[float]


#: docs/validation.md says where these values come from.
CASES = {
    "alignment-parallel": Known("elastic_energy", [0.25, 0.5, 1, 2], [24.3796569, 8.8984207, 3.77558141, 2.16106097]),
    "twisted-nematic-switching": Known(
        "mid_tilt",
        [0.5e-3, 1e-3, 2e-3, 3e-3, 4e-3, 5e-3, 7e-3, 10e-3],
        [41.967, 75.997, 83.946, 84.114, 47.559, 24.830, 9.042, 5.298],
    ),
    "strip-electrode": Known("mid_tilt", [5e-3, 10e-3, 15e-3, 20e-3], [41.2, 60.6, 65.1, 66.1]),
}


def timed(command: list[str], **variables: str) -> tuple[float, str]:
    start = perf_counter()
    done = subprocess.run(command, env=os.environ | variables, stdout=subprocess.PIPE, text=True, check=True)
    return perf_counter() - start, done.stdout


def compare(name: str, peer: str | None, repeats: int) -> str:
    known = CASES[name]
    with tempfile.TemporaryDirectory() as scratch:
        case = HERE.parent / "demos" / f"{name}.toml"
        command = [sys.executable, "-m", "lcfem", "run", str(case), "-o", f"{scratch}/out", "--overwrite"]

        def ours(count: int) -> list[float]:
            return [timed(command, XDG_CACHE_HOME=scratch)[0] for _ in range(count)]

        cold, *warm = ours(1 + repeats // 2)
        theirs = timed(shlex.split(peer)) if peer else None
        warm += ours(repeats - len(warm))  # on both sides of the peer's run, in case the machine's speed drifts
        rows = lcfem.load(f"{scratch}/out").diagnostics

    def error(values: np.ndarray) -> str:
        return f"{np.abs(values - np.array(known.values)).max():.2g}"

    cells = [name, f"{cold:.1f}", f"{median(warm):.1f} ({min(warm):.1f}–{max(warm):.1f})"]
    cells.append(error(np.interp(known.times, rows["time"], rows[known.column])))
    if theirs:
        seconds, printed = theirs
        cells += [f"{seconds:.0f}", error(json.loads(printed.splitlines()[-1])), f"{seconds / median(warm):.0f}"]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", choices=[*CASES], metavar="CASE", help="by default, all")
    parser.add_argument("--peer", nargs=2, action="append", default=[], metavar=("CASE", "COMMAND"))
    parser.add_argument("--repeats", type=int, default=6, help="of lcfem's warm run")
    options = parser.parse_args()
    peers = {"alignment-parallel": shlex.join([sys.executable, str(HERE / "paper_scheme.py")])} | dict(options.peer)
    print("| Case | Cold (s) | Warm (s) | Error | Peer (s) | Peer's error | Times faster |\n" + "| --- " * 7 + "|")
    for name in options.cases or CASES:
        print(compare(name, peers.get(name), options.repeats), flush=True)


if __name__ == "__main__":
    main()

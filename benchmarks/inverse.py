"""Times derivatives against the equilibrium, and fit and optimize against a user's SciPy loop around an earlier commit.

python benchmarks/inverse.py [derivatives] [fit] [optimize] [--commit c0a9209] [--small]

The loops take finite differences of whole jobs. `--small` only shows that the benchmark runs. Run it twice if the
kernels are not compiled yet.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from time import perf_counter

import numpy as np
from versus import PIXEL, ROOT, install_what_it_lacks

import lcfem

VOLTAGE = "electrodes.pixel.voltage"
#: The keys of the fit with their first guesses, and the design's voltages.
GUESSES = {"material.k11": 8e-12, "material.k33": 22e-12, "material.eps_parallel": 11, "material.eps_perpendicular": 5}
GUESSES |= {"pretilt": 3}
PIXELS = [f"v{k}" for k in range(1, 7)]
CAPACITANCES = ROOT / "demos/mixture-fit.capacitance.csv"


def tables_of(work: str, small: bool) -> dict:
    """The demo's tables. The mixture has only its capacitances."""
    name = "mixture-fit" if work == "fit" else "beam-steerer"
    tables = tomllib.loads((ROOT / f"demos/{name}.toml").read_text(encoding="utf-8"))
    if work == "fit":
        tables["mesh"]["z"]["cells"], tables["definitions"]["pretilt"] = 20 if small else 300, GUESSES["pretilt"]
        tables["measurements"] = {"bridge": tables["measurements"]["bridge"] | {"file": str(CAPACITANCES)}}
        tables["fit"]["free"].remove("material.damping")
        del tables["optics"]
    elif small:
        tables["mesh"]["x"]["cells"], tables["mesh"]["z"]["cells"] = 24, 4
    return tables


def users_loop(work: str, small: bool, folder: str) -> str:
    """What a user of the earlier commit would write. It returns what it found."""
    from scipy.optimize import least_squares, minimize

    tables = tables_of(work, small)
    case = lcfem.Case(
        **{name: table for name, table in tables.items() if name not in ("measurements", "fit", "design")}
    )
    if work == "optimize":

        def loss(volts: np.ndarray) -> float:
            trial = lcfem.with_overrides(case, dict(zip(PIXELS, volts, strict=True)))
            return -lcfem.Simulation(trial).relax()["order_minus_1"]

        start, limits = (
            [float(tables["definitions"][name].removesuffix(" V")) for name in PIXELS],
            {"maxiter": 1} if small else {},
        )
        options = {"eps": 1e-5, "ftol": 1e-6} | limits
        return f"{-minimize(loss, start, method='L-BFGS-B', bounds=[(0, 3)] * 6, options=options).fun:.5g}"
    volts, picofarads = np.loadtxt(CAPACITANCES, delimiter=",", skiprows=2).T

    def residuals(shares: np.ndarray) -> np.ndarray:
        trial = lcfem.with_overrides(
            case, {key: share * GUESSES[key] for key, share in zip(GUESSES, shares, strict=True)}
        )
        return 1e8 * lcfem.sweep(trial, VOLTAGE, volts, folder, overwrite=True).sweep["pixel_capacitance"] - picofarads

    found = least_squares(residuals, np.ones(5), bounds=(0, 10 / 3), diff_step=1e-5, ftol=1e-5, max_nfev=small or None)
    return f"{found.x[0] * GUESSES['material.k11']:.5g}"


def own_job(work: str, small: bool, folder: str) -> str:
    summary = getattr(lcfem, work)(lcfem.Case(**tables_of(work, small)), folder).summary
    return f"{summary['fitted']['material.k11'] if work == 'fit' else summary['objective']:.5g}"


def compare(work: str, earlier: Path, small: bool) -> str:
    """Each side runs as a whole process."""
    sides = []
    for source, side in ((ROOT, "own_job"), (earlier, "users_loop")):
        command, start = [sys.executable, __file__, work, "--side", side, *["--small"] * small], perf_counter()
        environment = os.environ | {"PYTHONPATH": str(source)}
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(done.stderr)
        sides.append((perf_counter() - start, done.stdout.strip()))
    (now, found), (before, expected) = sides
    return (
        f"{work}: {found} in {now:.1f} s; the loop finds {expected} in {before:.1f} s, {before / now:.1f} times as long"
    )


def derivatives(small: bool) -> None:
    """Each key's time runs from its line of progress to the next. The time before the first is that of relax."""
    case = lcfem.load_case(PIXEL, {"mesh.x.cells": 8, "mesh.y.cells": 8, "mesh.z.cells": [1, 2, 3]} if small else {})
    keys = [VOLTAGE, "material.k22", "material.eps_parallel", "anchoring.rubbed.tilt", "mesh.z.edges[3]", "material.ne"]
    marks = [perf_counter()]

    def note(_: float | None, where: str) -> None:
        if where.startswith("the derivatives"):
            marks.append(perf_counter())

    with tempfile.TemporaryDirectory() as folder:
        lcfem.relax(case, folder, by=keys, progress=note)
    relax, *added = np.diff([*marks, perf_counter()])
    print(f"derivatives: relax takes {relax:.2f} s, and each key adds this share of it:")
    print(*(f"  {key}: {seconds / relax:.0%}" for key, seconds in zip(keys, added, strict=True)), sep="\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("work", nargs="*", metavar="WORK")
    parser.add_argument("--commit", default="c0a9209")
    parser.add_argument("--small", action="store_true")
    parser.add_argument("--side", choices=["own_job", "users_loop"], help=argparse.SUPPRESS)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if options.side:
            print(globals()[options.side](options.work[0], options.small, scratch))
            return
        archive = subprocess.run(["git", "archive", options.commit], cwd=ROOT, stdout=subprocess.PIPE, check=True)
        subprocess.run(["tar", "-x", "-C", scratch], input=archive.stdout, check=True)
        install_what_it_lacks(Path(scratch))
        for work in options.work or ("derivatives", "fit", "optimize"):
            if work == "derivatives":
                derivatives(options.small)
            else:
                print(compare(work, Path(scratch), options.small), flush=True)


if __name__ == "__main__":
    main()

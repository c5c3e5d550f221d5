"""Validates the order tensor, and writes the table of docs/defects.md. Run it as: python tests/tensor_validation.py"""

import re
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import brentq
from tensor_cells import changed, disc, hybrid, pair, reconstruction_gap

import lcfem
from lcfem.plotting.defect_reports import defects_of

ROOT = Path(__file__).parent.parent


def switching(folder):
    case = lcfem.load_case(ROOT / "demos/twisted-nematic-switching.toml")
    runs = [lcfem.run(one, folder / str(k)).diagnostics for k, one in enumerate((case, changed(case, order={})))]
    for time in (1e-3, 5e-3):
        director, tensor = (np.interp(time, rows["time"], rows["mid_tilt"]) for rows in runs)
        yield f"Twisted nematic: tilt at {1e3 * time:g} ms, in degrees", "the director", director, tensor, 2e-3


def two_defects(folder):
    defects = defects_of(lcfem.relax(disc(folder / "disc.msh", size=0.025, core=0.05), folder / "out"))
    distance = np.linalg.norm(defects.points, axis=1).mean() / 1e-6
    yield "Disc: charge of the two defects", "topology", 1.0, defects.charges.sum() * len(defects.charges) / 2, 0
    yield "Disc: their distance from the centre, in radii", "5^(−1/4)", 5**-0.25, distance, 0.02


def annihilation(folder):
    distances = []
    for cells in (20, 40):
        case = pair(cells, time={"end": "1.2 ms", "tolerance": 0.5}, output={"every": "0.3 ms"})
        result = lcfem.run(case, folder / str(cells))
        distances.append(np.ptp(defects_of(result, 1).points[:, 0]) / 1e-6)
    yield "Pair: distance at 0.3 ms on cells of half a core, in µm", "cells half as large", *distances[::-1], 0.1
    yield "Pair: defects left at 1.2 ms", "annihilation", 0, len(defects_of(result).points), 0


def reconstruction(folder):
    found = lcfem.threshold(hybrid(100), "gap", 6e-9, 15e-9, folder).summary["threshold"]
    yield (
        "Hybrid cell: gap at which order reconstruction ends, in nm",
        "SciPy",
        1e9 * reconstruction_gap(),
        1e9 * found,
        1e-3,
    )


def saturn_ring(folder):
    """Around a sphere much smaller than a core, Q is harmonic, and the ring is where its two parts are equal."""
    case = lcfem.load_case(ROOT / "demos/saturn-ring.toml", {"order.core": "5 um"})
    (ring,) = defects_of(lcfem.relax(case, folder)).lines
    outer = 4
    exact = brentq(lambda r: (r**-3 - r**2 / outer**5) / (1 - outer**-5) - (1 - 1 / r) / (1 - 1 / outer), 1, 2)
    yield (
        "Saturn ring of a small sphere: radius, in the sphere's",
        "closed form",
        exact,
        np.hypot(*ring.T[:2]).mean() / 50e-9,
        0.02,
    )


def main():
    lines, failed = ["| Quantity | Against | Expected | lcfem | Allowed |", "| --- | --- | --- | --- | --- |"], False
    for check in (switching, two_defects, annihilation, reconstruction, saturn_ring):
        with tempfile.TemporaryDirectory() as folder:
            for name, source, expected, found, share in check(Path(folder)):
                holds = abs(found - expected) <= share * abs(expected)
                failed |= not holds
                lines.append(f"| {name} | {source} | {expected:.5g} | {found:.5g} | {100 * share:g} % |")
                print(lines[-1], "" if holds else "FAILED", flush=True)
    page = ROOT / "docs/defects.md"
    page.write_text(re.sub(r"\| Quantity \| Against .*\n(\|.*\n)*", "\n".join(lines) + "\n", page.read_text()))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())

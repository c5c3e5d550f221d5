"""What ions cost: the CPU time of whole runs of the strip electrode with two kinds of ion and with none, on one rank.

    python benchmarks/ions.py [--repeats 3] [--cells 100 40] [--density 1e20]

The aim is a ratio of at most 4. The least time counts.
"""

import argparse
import tomllib

from flow import DEMOS, least_seconds


def with_and_without_ions(cells, density):
    case = tomllib.loads((DEMOS / "strip-electrode.toml").read_text())

    case["mesh"] = {axis: case["mesh"][axis] | {"cells": count} for axis, count in zip("xz", cells, strict=True)}
    ions = {
        "cation": {"valence": 1, "density": density, "mobility": 2e-10},
        "anion": {"valence": -1, "density": density, "mobility": 1e-10},
    }
    return case | {"ions": ions}, case


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--cells", type=int, nargs=2, default=[100, 40], help="along x and along z")
    parser.add_argument("--density", type=float, default=1e20, help="of each kind, in 1/m³")
    options = parser.parse_args()
    with_ions, without = least_seconds(with_and_without_ions(options.cells, options.density), options.repeats)
    print("| Without ions (s) | With ions (s) | Ratio |\n| --- | --- | --- |")
    print(f"| {without:.1f} | {with_ions:.1f} | {with_ions / without:.1f} |")

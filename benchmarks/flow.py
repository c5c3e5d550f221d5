"""What flow costs: the CPU time of whole runs with and without it, on one rank.

    python benchmarks/flow.py [--repeats 3] [DEMO ...]

A demo of another material gets the viscosities of 5CB, scaled to its own damping. The least time counts.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import tomli_w

from lcfem.case.flow import VISCOSITIES
from lcfem.case.named_materials import named_material

DEMOS = Path(__file__).parents[1] / "demos"


def seconds(case, folder):
    (path := folder / "case.toml").write_text(tomli_w.dumps(case))
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, "-m", "lcfem", "run", path, "-o", folder / "out"], check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def least_seconds(cases, repeats):
    """For each case. They take turns, in case the machine's speed drifts."""
    with tempfile.TemporaryDirectory() as scratch:
        rounds = [[seconds(case, Path(tempfile.mkdtemp(dir=scratch))) for case in cases] for _ in range(repeats)]
    return map(min, zip(*rounds, strict=True))


def with_and_without_flow(demo):
    case = tomllib.loads((DEMOS / f"{demo}.toml").read_text())
    case.pop("flow", None)
    leslie = VISCOSITIES["5CB"]
    factor = named_material(case["material"]["name"])["damping"] / (leslie[2] - leslie[1])
    return case | {"flow": {"viscosities": [factor * value for value in leslie]}}, case


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("demos", nargs="*", default=["optical-bounce", "fringe-field", "patterned-electrode"])
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print("| Demo | Without flow (s) | With flow (s) | Ratio |\n| --- | --- | --- | --- |")
    for demo in options.demos:
        flowing, still = least_seconds(with_and_without_flow(demo), options.repeats)
        print(f"| {demo} | {still:.1f} | {flowing:.1f} | {flowing / still:.1f} |", flush=True)

"""Times a run of the strip electrode under each kind of drive, against the same run under DC, on one rank."""

import argparse
import tempfile
import time
from pathlib import Path
from statistics import median

import lcfem

CASE = Path(__file__).parents[1] / "demos/strip-electrode.toml"
SINE = {"potential.frequency": "1 kHz"}
LEAKY = {"material.conductivity_parallel": 1.5e-7, "material.conductivity_perpendicular": 1e-7}
#: The keys of each drive, and the most that it should cost over the first.
DRIVES: dict[str, tuple[dict[str, object], float | None]] = {
    "DC, lossless": ({}, None),
    "sine, lossless": (SINE, 3),
    "sine, conducting": (SINE | LEAKY, 3),
    "sine, relaxing": (SINE | {"material.relaxation": {"frequency": "3 kHz", "eps_parallel": 5}}, 3),
    "square, conducting": (SINE | LEAKY | {"potential.shape": "square"}, None),
}


def measured(case: lcfem.Case) -> tuple[float, int]:
    """The CPU time of a run in s, and its steps."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        steps = lcfem.run(case, folder).summary["steps"]
        return time.process_time() - start, steps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, nargs=2, default=(100, 40), help="along x and z")
    parser.add_argument("--repeats", type=int, default=3, help="timed runs, after a short one that compiles")
    parser.add_argument("--only", default="", help="time only the drives with this word, besides the first")
    arguments = parser.parse_args()
    grid, reference = dict(zip(("mesh.x.cells", "mesh.z.cells"), arguments.cells, strict=True)), 0.0
    for name, (keys, aim) in DRIVES.items():
        if reference and arguments.only not in name:
            continue
        measured(lcfem.load_case(CASE, grid | keys | {"time.end": "1 us"}))
        times, steps = zip(
            *(measured(lcfem.load_case(CASE, grid | keys)) for _ in range(arguments.repeats)), strict=True
        )
        reference = reference or median(times)
        note = f", against an aim of {aim:g}" if aim else ""
        print(f"{name}: {median(times):.2f} s of CPU, {steps[0]} steps, {median(times) / reference:.2f} times DC{note}")


if __name__ == "__main__":
    main()

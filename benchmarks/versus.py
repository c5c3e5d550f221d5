"""Times the present lcfem beside an earlier commit: warm whole processes on one rank, taking turns.

python benchmarks/versus.py c0a9209 [WORK ...] [--repeats 3]

Both run the earlier commit's demos, so that they do the same work. Packages that only the earlier commit needs are
installed beside its source.
"""

import argparse
import compileall
import os
import re
import subprocess
import sys
import tempfile
import tomllib
from importlib.metadata import distributions
from pathlib import Path
from statistics import median
from time import perf_counter

ROOT = Path(__file__).resolve().parents[1]
PIXEL = str(ROOT / "benchmarks/cases/chevron-pixel.toml")

WORK = {
    "pixel-run": ["run", PIXEL],
    "pixel-relax": ["relax", PIXEL],
    "vertical-run": ["run", str(ROOT / "benchmarks/cases/patterned-vertical.toml")],
    "pixel-sweep": ["sweep", PIXEL, "--vary", "electrodes.pixel.voltage=0:5:11"],
    "lens-sweep": ["sweep", "demos/lens.toml", "--vary", "electrodes.ring.voltage=0:4:5"],
    "alignment-parallel": ["run", "demos/alignment-parallel.toml"],
    "twisted-nematic-switching": ["run", "demos/twisted-nematic-switching.toml"],
    "strip-electrode": ["run", "demos/strip-electrode.toml"],
}


def seconds(source: Path, earlier: Path, arguments: list[str]) -> float:
    """The wall time of one command of the lcfem in the folder `source`."""
    start = perf_counter()
    command = [sys.executable, "-P", "-m", "lcfem", *arguments]
    done = subprocess.run(command, cwd=earlier, env=os.environ | {"PYTHONPATH": str(source)}, capture_output=True)
    if done.returncode:
        raise SystemExit(f"lcfem {' '.join(arguments)} failed in {source}:\n{done.stderr.decode()}")
    return perf_counter() - start


def install_what_it_lacks(earlier: Path) -> None:
    needed = tomllib.loads((earlier / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    present = {package.name.lower().replace("_", "-") for package in distributions()}
    if lacking := [line for line in needed if re.split(r"[^\w-]", line)[0].lower() not in present]:
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--target", ".", "--constraint", "constraints.txt"]
        subprocess.run([*pip, *lacking], cwd=earlier, check=True)


def compare(name: str, earlier: Path, repeats: int) -> str:
    command, case, *flags = WORK[name]
    sources = [ROOT, earlier]
    for source in sources:  # `check` compiles what a run needs, and without a time table what an equilibrium needs
        seconds(source, earlier, ["check", case])
        if command != "run" and "[time]" in (earlier / case).read_text(encoding="utf-8"):
            seconds(source, earlier, ["check", case, "--set", "time=none"])

    def once(source: Path) -> float:
        with tempfile.TemporaryDirectory() as folder:
            return seconds(source, earlier, [command, case, "-o", folder, *flags])

    turns = [[once(source) for source in sources] for _ in range(repeats)]
    now, before = map(median, zip(*turns, strict=True))
    # The two runs of a turn meet about the same speed of the machine, which the two medians need not.
    ratio = median(new / old for new, old in turns)
    return f"| {name} | {now:.2f} | {before:.2f} | {ratio:.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument(
        "work", nargs="*", choices=[*WORK], metavar="WORK", help=f"by default, all of {', '.join(WORK)}"
    )
    parser.add_argument("--repeats", type=int, default=1, help="each time and each ratio is the median of so many")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.run(["git", "archive", options.commit], cwd=ROOT, stdout=subprocess.PIPE, check=True)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive.stdout, check=True)
        install_what_it_lacks(Path(earlier))
        for source in (ROOT, Path(earlier)):
            compileall.compile_dir(source / "lcfem", quiet=1)
        print(f"| Work | Now (s) | {options.commit} (s) | Ratio |\n" + "| --- " * 4 + "|")
        for name in options.work or WORK:
            print(compare(name, Path(earlier), options.repeats), flush=True)


if __name__ == "__main__":
    main()

"""The demos. Each is the files of one name, and its first line says what it shows."""

import os
from pathlib import Path

from lcfem.errors import InputError, suggest

_PACKAGE = Path(__file__).parents[1]
#: A wheel has them inside the package, and a clone beside it.
FOLDER = _PACKAGE / "demos" if (_PACKAGE / "demos").is_dir() else _PACKAGE.parent / "demos"

#: The headings of the list, each with its demos. The simplest demo of a topic comes first.
TOPICS = {
    "Displays that are uniform in the plane": (
        "vertical-alignment",
        "twisted-nematic-display",
        "twisted-nematic-switching",
        "compensated-display",
        "supertwist",
    ),
    "Pixels with patterned electrodes": (
        "strip-electrode",
        "in-plane-switching",
        "fringe-field",
        "protrusion",
        "patterned-electrode",
        "chevron-fingers",
    ),
    "Lenses": ("ring-lens", "modal-lens", "lens"),
    "Phase modulators and mirrors": ("phase-modulator", "beam-steerer", "cholesteric-mirror"),
    "Materials and thresholds": ("freedericksz", "mixture-fit", "flexoelectric-stripes", "own-energy"),
    "Drives, ions and flow": ("holding-pixel", "dual-frequency-shutter", "image-sticking", "optical-bounce"),
    "Defects": ("half-integer-q-plate", "saturn-ring", "pi-cell-nucleation"),
    "The paper's experiments": (
        "alignment-parallel",
        "alignment-perpendicular",
        "singularity-light-damping",
        "singularity-heavy-damping",
        "alignment-3d",
    ),
}


def demos() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.iterdir()) if path.suffix in (".toml", ".py")}


def listing() -> str:
    """All demos, under the headings of their topics. A demo that has no topic comes last."""
    paths = demos()
    others = tuple(name for name in paths if not any(name in names for names in TOPICS.values()))
    lines = ["Copy a demo here with: lcfem init NAME"]
    for topic, names in (TOPICS | {"Other demos": others}).items():
        if rows := [f"  {name:27} {_lines(paths[name])[0].strip('#" ')}" for name in names if name in paths]:
            lines += ["", topic, *rows]
    return "\n".join(lines)


def copy(name: str) -> str:
    if (stem := Path(name).stem) not in demos():
        raise InputError(f"there is no demo {name!r}; {suggest(stem, demos())}")
    sources = sorted(FOLDER.glob(f"{stem}.*"))
    for source in sources:
        target = Path(source.name)
        if os.path.lexists(target) and not (target.is_file() and target.read_bytes() == source.read_bytes()):
            raise InputError(f"{target} is there already, and differs from the demo; move it away first")
    for source in sources:
        if not Path(source.name).exists():
            with Path(source.name).open("xb") as file:
                file.write(source.read_bytes())
    return f"Wrote {', '.join(source.name for source in sources)}. Now try:\n  {command_of(demos()[stem])}"


def command_of(demo: Path) -> str:
    return next(line.partition("Try: ")[2] for line in _lines(demo) if "Try: " in line)


def _lines(path: Path) -> list[str]:
    return path.read_text(encoding="utf-8").splitlines()

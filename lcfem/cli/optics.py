"""The command `optics`: light through a stored result, a VTK file of a director, or a case's initial state."""

import logging
import re
from argparse import ArgumentParser, Namespace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import lcfem
from lcfem.errors import InputError, suggest

#: Each answer, and the flags that only it takes.
ANSWERS = {
    "maps": (),
    "spectrum": ("wavelengths",),
    "orders": (),
    "far-field": (),
    "lens": (),
    "micrograph": ("focus", "aperture", "white"),
    "viewing-angle": ("dark", "polars", "azimuths"),
}
#: The endings of the files that may stand in the place of a result.
FILE_TYPES = (".toml", ".vti", ".vtk", ".vtr", ".vts", ".vtu")
#: The most values in a range.
MOST_VALUES = 100_000


def optics(options: Namespace) -> None:
    """send light through a result: maps, spectra, diffraction, a lens, micrographs, the viewing angle"""
    from lcfem.case.overrides import parse_value, split_assignment
    from lcfem.plotting.optical_reports import write_report

    if (answer := options.answer.lower().replace("_", "-")) not in ANSWERS:
        raise InputError(f"there is no optical answer {options.answer!r}; {suggest(options.answer, ANSWERS)}")
    arguments: dict[str, Any] = {}
    for owner, flags in ANSWERS.items():
        for flag in (flag for flag in flags if getattr(options, flag) is not None):
            if owner != answer:
                raise InputError(f"--{flag}: it is for {owner}, not for {answer}")
            arguments[flag] = _flag_value(flag, getattr(options, flag))
    if options.snapshot is not None:
        arguments["bright" if answer == "viewing-angle" else "index"] = options.snapshot
    is_file, overrides = options.folder.is_file() or options.folder.suffix.lower() in FILE_TYPES, {}
    for setting in options.set:
        key, text = split_assignment("--set", setting)
        if is_file and key.startswith(("mesh.", "initial.", "material.", "definitions.")):
            overrides[key] = parse_value(text)
        else:
            arguments[key if "." in key or key in ("ne", "no") else f"optics.{key}"] = parse_value(text)
    if options.source:
        arguments["source"] = _lamp(options.source)
    if is_file:
        from lcfem.jobs.initial_result import initial_result

        output = options.output or options.folder.with_name(f"{options.folder.stem}-optics")
        with TemporaryDirectory() as scratch:
            result = initial_result(options.folder, overrides, Path(scratch))
            paths, headlines = write_report(result, answer, output, options.format, arguments)
    else:
        paths, headlines = write_report(lcfem.load(options.folder), answer, options.output, options.format, arguments)
    print(*headlines, *paths, sep="\n")


def add_arguments(parser: ArgumentParser) -> None:
    add, a_range = parser.add_argument, "START:STOP:COUNT"
    add("folder", type=Path, metavar="DIR", help="a result; or a VTK file of a director, or a case, to light as it is")
    add("answer", nargs="?", default="maps", metavar="ANSWER", help=f"one of {', '.join(ANSWERS)}; by default maps")
    add("-o", "--output", type=Path, metavar="DIR", help="where the tables and the picture go; by default DIR/optics")
    add("--format", default="png", metavar="TYPE", help="of the picture: png, svg or pdf")
    add("--snapshot", type=int, metavar="INDEX", help="by default the last; for the viewing angle, the brightest")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="change an optics key or an index")
    add("--source", type=Path, metavar="FILE.csv", help="a lamp's spectrum: rows of wavelength in nm, and power")
    add("--wavelengths", metavar=a_range, help="of a spectrum, as in 400nm:700nm:151; or a list")
    add("--focus", metavar="LENGTH", help="of a micrograph, from the middle of the liquid crystal")
    add("--aperture", metavar="NA", help="of a micrograph's objective")
    add("--white", action="store_true", default=None, help="also draw the micrograph in white light")
    add("--dark", metavar="INDEX|DIR", help="the dark state of the contrast; by default the darkest snapshot")
    add("--polars", metavar=a_range, help="of the viewing angle, in degrees; or a list")
    add("--azimuths", metavar=a_range, help="of the viewing angle, in degrees; or a list")


def _flag_value(flag: str, text: str) -> Any:
    if flag == "dark":
        return int(text) if re.fullmatch(r"-?[0-9]{1,9}", text) else lcfem.load(text)
    return (
        text if flag in ANSWERS["micrograph"] else _values(f"--{flag}", text, "m" if flag == "wavelengths" else "deg")
    )


def _values(flag: str, text: str, unit: str) -> list[float]:
    """Single values and ranges, with commas between them."""
    import numpy as np

    from lcfem.case.values import Values

    values, found = Values({}), list[float]()
    for parts in (piece.split(":") for piece in text.split(",")):
        if len(parts) not in (1, 3):
            raise InputError(f"{flag} {text}: expected START:STOP:COUNT, or values with commas between them")
        ends = [values.number(flag, part, unit) for part in parts[:2]]
        if (count := values.count(flag, parts[2]) if parts[2:] else 1) + len(found) > MOST_VALUES:
            raise InputError(f"{flag}: it has more values than the limit of {MOST_VALUES:,}")
        found += np.linspace(ends[0], ends[-1], count).tolist()
    return found


def _lamp(path: Path) -> dict[str, list[float]]:
    from lcfem.case.tables.lamps import read_lamp

    wavelengths, powers, warnings = read_lamp(path)
    for warning in warnings:
        logging.getLogger("lcfem").warning(warning)
    return {"wavelengths": wavelengths.tolist(), "values": powers.tolist()}

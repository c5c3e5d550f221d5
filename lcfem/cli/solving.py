"""The commands that solve a case. The docstring of each function is the command's help."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import Any

import lcfem
from lcfem.cli import display, flags
from lcfem.errors import InputError


def add_commands(add: Callable[[Callable[[Namespace], None]], ArgumentParser]) -> None:
    """Declare these commands and their arguments. `add` makes the parser of one command."""
    ranges = {sweep: "KEY=A,B,C|START:STOP:COUNT", threshold: "KEY=LOW:HIGH"}
    for command in (check, run, relax, sweep, threshold, fit, optimize, resume):
        parser = add(command)
        if command is resume:
            parser.add_argument("folder", type=Path, metavar="DIR")
        else:
            parser.add_argument("case", type=Path, metavar="CASE")
        parser.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="override a key of the case"
        )
        if command is check:
            parser.add_argument("--plot", action="store_true", help="draw the layers and masks as the grid has them")
            parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="where that goes; by default plots")
        else:
            parser.add_argument("--profile", action="store_true", help="show where the time went")
        if command not in (check, resume):
            parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR", help="the output folder")
            parser.add_argument("--overwrite", action="store_true", help="replace the results in that folder")
        if command in (relax, sweep):
            text = "also give each column's derivative by this key; it may be repeated"
            parser.add_argument("--by", action="append", default=[], metavar="KEY", help=text)
        if command in ranges:
            text = "the key to vary, and its values" + "; repeat it for a grid" * (command is sweep)
            parser.add_argument("--vary", action="append", required=True, metavar=ranges[command], help=text)


def check(options: Namespace) -> None:
    """validate a case; print its size and step, and the memory and disk to expect"""
    if options.output and not options.plot:
        raise InputError("-o: check writes nothing without --plot")
    print(lcfem.check(_case(options), plot=(options.output or "plots") if options.plot else None))


def run(options: Namespace) -> None:
    """integrate in time"""
    _job(options, lcfem.run, _case(options), options.output, overwrite=options.overwrite)


def relax(options: Namespace) -> None:
    """find a stable equilibrium"""
    _job(options, lcfem.relax, _case(options), options.output, by=options.by, overwrite=options.overwrite)


def sweep(options: Namespace) -> None:
    """find one equilibrium for each value of a key, each from the last"""
    job = lcfem.sweep
    keys, values = flags.swept(options.vary)
    case = _case(options, {key: own[0] for key, own in zip(keys, values, strict=True)})
    _job(options, job, case, keys, values, options.output, by=options.by, overwrite=options.overwrite)


def threshold(options: Namespace) -> None:
    """find the value of a key at which the initial state turns unstable"""
    text, *others = options.vary
    if others:
        raise InputError(
            f"--vary {others[0]}: threshold takes one --vary, and only sweep takes several. "
            "Run it once for each value of the other key, with --set"
        )
    key, pieces = flags.varied(text)
    if [len(piece) for piece in pieces] != [2]:
        raise InputError(f"--vary {text}: expected KEY=LOW:HIGH")
    case = _case(options, {key: pieces[0][0]})
    _job(options, lcfem.threshold, case, key, *pieces[0], options.output, overwrite=options.overwrite)


def fit(options: Namespace) -> None:
    """find the keys in fit.free from the measurements"""
    _job(options, lcfem.fit, _case(options), options.output, overwrite=options.overwrite)


def optimize(options: Namespace) -> None:
    """choose the keys in design.free that make the objective best"""
    _job(options, lcfem.optimize, _case(options), options.output, overwrite=options.overwrite)


def resume(options: Namespace) -> None:
    """go on from the last checkpoint; --set time.end=... extends a run"""
    _job(options, lcfem.resume, options.folder, flags.overrides(options.set, {}))


def _case(options: Namespace, varied: dict[str, Any] | None = None) -> "lcfem.Case":
    """The `varied` keys get their first values. A definition keeps its own if it can, since that names its unit."""
    from lcfem.case.storage import read_tables

    overrides = flags.overrides(options.set, varied or {})
    if varied and isinstance(definitions := read_tables(options.case).get("definitions"), dict):
        kept = {key for key in varied if key.removeprefix("definitions.") in definitions}
        with suppress(InputError):
            return lcfem.load_case(options.case, {key: value for key, value in overrides.items() if key not in kept})
    return lcfem.load_case(options.case, overrides)


def _job(options: Namespace, job: Callable[..., "lcfem.Result"], *arguments: Any, **keywords: Any) -> None:
    with display.progress() as progress, display.profiled(options.profile) as profile:
        started = monotonic()
        result = job(*arguments, **keywords, progress=progress)
    since_resume = monotonic() - started if options.command is resume else None
    print(display.closing(result, since_resume), *profile, sep="\n")

"""The commands' arguments."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

from lcfem.cli import commands, flags, optics, solving
from lcfem.errors import InputError
from lcfem.version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}\n{self.format_usage().strip()}")


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(
        "lcfem",
        description="Simulates a nematic liquid crystal's director in an electric field.",
        epilog="Every command also runs under mpirun. Exit status: 0 done, 2 bad input, 1 a failed run.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"lcfem {__version__}")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(command: Callable[[argparse.Namespace], None], parallel: bool = True) -> argparse.ArgumentParser:
        own = choices.add_parser(
            command.__name__, help=command.__doc__, description=command.__doc__, allow_abbrev=False
        )
        own.register("action", None, flags.LastHolds)
        own.set_defaults(command=command, parallel=parallel)
        return own

    add(commands.init, parallel=False).add_argument("name", nargs="?", metavar="NAME")
    solving.add_commands(add)

    plot = add(commands.plot, parallel=False)
    plot.add_argument("folder", type=Path, metavar="DIR")
    plot.add_argument("-o", "--output", type=Path, metavar="DIR", help="where the pictures go; by default DIR/plots")
    plot.add_argument("--animate", action="store_true", help="also make a GIF of the snapshots")
    plot.add_argument("--format", default="png", metavar="TYPE", help="of the pictures: png, svg or pdf")

    optics.add_arguments(add(optics.optics, parallel=False))

    export = add(commands.export, parallel=False)
    export.add_argument("folder", type=Path, metavar="DIR")
    files = "a .vti file; with --permittivity .npz, .h5, .mat, .txt or .csv"
    export.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help=files)
    export.add_argument("--permittivity", action="store_true", help="write the whole stack's tensor, and the metal")
    export.add_argument("--wavelength", metavar="LENGTH", help="of the optical tensor; by default the case's")
    export.add_argument("--signal", action="store_true", help="write the small signal's tensor, not the optical one")
    export.add_argument("--snapshot", type=int, default=-1, metavar="INDEX", help="counted from 0; by default the last")
    export.add_argument("--shape", type=int, nargs=3, metavar=("NX", "NY", "NZ"), help="the numbers of points")
    export.add_argument("--overwrite", action="store_true", help="replace the file even if it is no such export")

    convert = add(commands.convert, parallel=False)
    convert.add_argument("mesh", type=Path, metavar="FILE.msh")
    convert.add_argument("-o", "--output", type=Path, metavar="FILE.xdmf", help="by default, beside the .msh file")
    convert.add_argument("--overwrite", action="store_true", help="replace the files that are there")
    return parser.parse_args(arguments)

"""The command line: it parses, calls the library, and reports."""

import atexit
import gc
import logging
import os
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from lcfem import environment
from lcfem.cli.streams import surviving_the_reader
from lcfem.errors import InputError, RunError


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0 done, 2 bad input, 1 a failed run."""
    with surviving_the_reader(), environment.borrowed_process():
        return _main(arguments)


def _main(arguments: Sequence[str] | None) -> int:
    gc.set_threshold(500_000)  # with the default, a tenth of the start-up goes on searching modules for garbage
    rank, together = 0, False
    with suppress(RunError):  # some commands need no DOLFINx
        environment.load_mpi()
        from mpi4py.MPI import COMM_WORLD

        rank, together = COMM_WORLD.rank, COMM_WORLD.size > 1
    if rank > 0:
        sys.stdout = open(os.devnull, "w")  # noqa: PTH123, SIM115
    logging.basicConfig(format="warning: %(message)s")
    from lcfem.cli.arguments import parse

    try:
        options = parse(arguments)
        together &= options.parallel
        if rank == 0 or options.parallel:
            options.command(options)
        atexit.register(gc.freeze)  # spares the exit one more search
        return 0
    except InputError as error:
        status, text = 2, f"error: {error}"
    except (RunError, OSError, MemoryError, KeyboardInterrupt) as error:
        status = 1
        text = f"error: {str(error) or ('out of memory' if isinstance(error, MemoryError) else 'interrupted')}"
    except Exception:
        status, text = 1, traceback.format_exc()
    report = partial(print, text, file=sys.stderr)
    if together:
        from lcfem.parallel import fail_as_one

        fail_as_one(report, status)
    else:
        report()
    return status

"""Turns signals and the wall clock into requests for a checkpoint, which all ranks see at the same step."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

from mpi4py import MPI

from lcfem.parallel import totals

#: Seconds of wall time between checkpoints.
INTERVAL = 180.0
STOPPING = (signal.SIGINT, signal.SIGTERM)


class Requests:
    def __init__(self, comm: MPI.Comm) -> None:
        self._comm, self._due, self._stop = comm, monotonic() + INTERVAL, 0

    @contextmanager
    def listening(self) -> Iterator[None]:
        in_main_thread = threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, self._note) for number in (*STOPPING, signal.SIGUSR1) if in_main_thread}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, _: object) -> None:
        self._due, self._stop = 0.0, number if number in STOPPING else self._stop

    def poll(self) -> tuple[bool, str]:
        """Whether a checkpoint is due, and the name of the signal that asks to stop, if one has come."""
        due, stop = totals(self._comm, [monotonic() > self._due, self._stop], MPI.MAX)
        if due:
            self._due = monotonic() + INTERVAL
        return bool(due or stop), signal.Signals(int(stop)).name if stop else ""

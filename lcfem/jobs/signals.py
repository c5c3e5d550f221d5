"""Turns signals, a stop file and the clock into requests for a checkpoint, which all ranks see at the same step."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

from mpi4py import MPI

from lcfem.environment import borrowed_process, reclaim_signals
from lcfem.parallel import totals

#: Seconds of wall time between checkpoints.
INTERVAL = 180.0
STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
#: This variable may name a file. Once that exists, the job stops as on SIGTERM, whatever mpirun does with signals.
STOP_FILE = "LCFEM_STOP_FILE"
#: Stands for the stop file among the signals' numbers.
_BY_FILE = 1000


class Requests:
    def __init__(self, comm: MPI.Comm) -> None:
        self._comm, self._due, self._stop = comm, monotonic() + INTERVAL, 0
        self._stop_file = os.environ.get(STOP_FILE)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Take the signals over for a while. A hang-up that is ignored, as under nohup, stays ignored."""
        numbers = [*STOPPING, signal.SIGUSR1] if threading.current_thread() is threading.main_thread() else []
        if numbers and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
            numbers.remove(signal.SIGHUP)
        with borrowed_process({}):  # which also puts back the handlers of which Python has no record
            reclaim_signals()
            before = {number: signal.signal(number, self._note) for number in numbers}
            try:
                yield
            finally:
                for number, handler in before.items():
                    signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, _: object) -> None:
        self._due, self._stop = 0.0, number if number in STOPPING else self._stop

    def poll(self, failed: bool) -> tuple[bool, str, bool]:
        """Agree with the other ranks, in one reduction. `failed` tells them that this rank cannot go on.

        Returns whether a checkpoint is due, what asks the job to stop if anything does, and whether any rank failed.
        """
        if self._stop_file and os.access(self._stop_file, os.F_OK):
            self._stop = _BY_FILE
        due, stop, any_failed = totals(self._comm, [monotonic() > self._due, self._stop, failed], MPI.MAX)
        if due:
            self._due = monotonic() + INTERVAL
        cause = "" if not stop else f"${STOP_FILE}" if stop == _BY_FILE else signal.Signals(int(stop)).name
        return bool(due or stop or any_failed), cause, bool(any_failed)

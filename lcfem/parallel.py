"""Reductions, and the means by which ranks fail and speak as one."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from time import monotonic, sleep
from types import TracebackType
from typing import Any, NoReturn

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from lcfem.errors import InputError, RunError
from lcfem.profile import timed

log = logging.getLogger("lcfem")
#: What `arising_at` adds to a message.
_occasion = ContextVar("occasion", default="")


def private(comm: MPI.Comm) -> MPI.Comm:
    """A duplicate of a communicator, whose messages a script's own receives cannot take.

    Each public function that takes a communicator starts with this, on all ranks. The duplicate is made once for each
    communicator, and is freed with it. It is its own duplicate.
    """
    abort_on_uncaught_errors()
    duplicate = comm.Get_attr(_key_of_duplicates())
    if not isinstance(duplicate, MPI.Comm):
        duplicate = comm.Dup()
        for holder in (comm, duplicate):
            holder.Set_attr(_key_of_duplicates(), duplicate)
    return duplicate


@cache
def _key_of_duplicates() -> int:
    return MPI.Comm.Create_keyval(
        delete_fn=lambda holder, _, duplicate: None if holder == duplicate else duplicate.Free()
    )


@timed("reductions")
def _allreduce(comm: MPI.Comm, values: np.ndarray, op: MPI.Op) -> None:
    comm.Allreduce(MPI.IN_PLACE, values, op)


def total(comm: MPI.Comm, values: ArrayLike, op: MPI.Op = MPI.SUM) -> Any:
    """The sum over ranks of a number, or of each of several."""
    result = np.array(values, dtype=float)
    if comm.size > 1:
        _allreduce(comm, result, op)
    return result[()]


def totals(comm: MPI.Comm, values: list[float], op: MPI.Op = MPI.SUM) -> list[float]:
    """The same for plain numbers. In the time loop of a small case, NumPy would cost more than the arithmetic."""
    return total(comm, values, op).tolist() if comm.size > 1 else values


def largest(comm: MPI.Comm, values: ArrayLike) -> Any:
    return total(comm, values, MPI.MAX)


def bounds(comm: MPI.Comm, points: np.ndarray) -> np.ndarray:
    """The lowest and the highest value of each column on any rank."""
    below, above = largest(comm, [(-points).max(axis=0, initial=-np.inf), points.max(axis=0, initial=-np.inf)])
    return np.array([-below, above])


def largest_length(comm: MPI.Comm, vectors: np.ndarray) -> float:
    """The length of the longest row on any rank; infinite if a row holds a NaN."""
    local = np.einsum("ij,ij->i", vectors, vectors).max(initial=0.0)
    return float(np.sqrt(largest(comm, np.inf if np.isnan(local) else local)))


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Run a block without communication; if it fails on any rank, raise on all of them."""
    failure: BaseException | None = None
    try:
        yield
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        failure = RunError(f"{where}{error.strerror or error}")
    except (Exception, KeyboardInterrupt, SystemExit) as error:
        failure = error
    if comm.size > 1 and largest(comm, failure is not None):
        report = None
        if isinstance(failure, InputError | RunError):
            report = failure
        elif failure is not None:
            report = RunError(f"rank {comm.rank}: {failure!r}")
        raise next(found for found in comm.allgather(report) if found is not None) from failure
    if failure is not None:
        raise failure


def raise_on_all(comm: MPI.Comm, failure: BaseException | None) -> NoReturn:
    """For all ranks, once they know that one has failed. Each raises its own `failure`, or else a RunError."""
    reports = comm.allgather(None if failure is None else f"rank {comm.rank}: {failure!r}")
    if failure is not None:
        raise failure
    raise RunError(next(filter(None, reports)))


def on_root[R](comm: MPI.Comm, function: Callable[[], R]) -> R:
    """Call `function` on rank 0; every rank gets its result or its error."""
    with together(comm):
        result = function() if comm.rank == 0 else None
    return comm.bcast(result)


def warn(comm: MPI.Comm, message: str) -> None:
    if comm.rank == 0:
        log.warning(message)


@contextmanager
def warning_once() -> Iterator[list[str]]:
    """Drop the repeats of a warning, and list the others. Each says at which point of a sweep it first arose."""
    seen, listed = set[str](), list[str]()

    def is_new(record: logging.LogRecord) -> bool:
        if (message := record.getMessage()) in seen:
            return False
        seen.add(message)
        record.msg, record.args = message + _occasion.get(), ()
        listed.append(record.msg)
        return True

    log.addFilter(is_new)
    try:
        yield listed
    finally:
        log.removeFilter(is_new)


@contextmanager
def arising_at(point: str) -> Iterator[None]:
    """Add the `point` of a sweep, as in "drive = 3.5 V", to a job's warnings and errors that do not name it yet."""
    before = _occasion.set(f" (at {point})")
    try:
        yield
    except (InputError, RunError) as error:
        if f"at {point}" not in str(error):
            error.args = (f"{error}{_occasion.get()}",)
        raise
    finally:
        _occasion.reset(before)


@contextmanager
def muted() -> Iterator[None]:
    """Drop all warnings, as those about a trial that is no result."""
    before, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = before


def abort_on_uncaught_errors() -> None:
    """An exception that ends a script on one rank would leave the others waiting for ever."""

    def abort(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        fail_as_one(lambda: sys.__excepthook__(kind, error, trace), 1)

    if MPI.COMM_WORLD.size > 1 and sys.excepthook is sys.__excepthook__:
        sys.excepthook = abort


def fail_as_one(report: Callable[[], None], status: int, patience: float = 5.0) -> None:
    """Report an error once. If some ranks do not get here within `patience` seconds, end the whole job."""
    world, tag = private(MPI.COMM_WORLD) if MPI.COMM_WORLD.Get_attr(_key_of_duplicates()) else MPI.COMM_WORLD, 32_001
    if world.rank > 0:
        # Lower ranks give up sooner, so that of several that failed only the lowest speaks.
        world.isend(None, dest=0, tag=tag)
        arrived = _all_done([world.irecv(source=0, tag=tag)], patience + 2 * world.rank.bit_length())
    else:
        arrived = _all_done([world.irecv(source=rank, tag=tag) for rank in range(1, world.size)], patience)
    if world.rank == 0 or not arrived:
        report()
        sys.stderr.flush()
    if not arrived:
        world.Abort(status)
    if world.rank == 0:
        for rank in range(1, world.size):
            world.send(None, dest=rank, tag=tag)


def _all_done(requests: list[MPI.Request], seconds: float) -> bool:
    deadline = monotonic() + seconds
    while not MPI.Request.testall(requests)[0]:
        if monotonic() > deadline:
            return False
        sleep(0.005)
    return True

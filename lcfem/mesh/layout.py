"""Distributed arrays whose items are named by keys that do not depend on the number of ranks."""

from functools import cache, cached_property
from math import prod

import numpy as np
from dolfinx.common import IndexMap
from mpi4py import MPI
from mpi4py.util.dtlib import from_numpy_dtype
from petsc4py import PETSc

from lcfem.profile import timed


def block(comm: MPI.Comm, count: int) -> range:
    """This rank's share of `count` rows."""
    return range(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def offset(comm: MPI.Comm, count: int) -> int:
    return sum(comm.allgather(count)[: comm.rank])


def scrambled(keys: np.ndarray) -> np.ndarray:
    """A number in [0, 1) for each key, which looks random."""
    bits = keys.astype(np.uint64) + np.uint64(1)
    for _ in range(3):
        bits *= np.uint64(0x9E3779B97F4A7C15)
        bits ^= bits >> np.uint64(32)
    return (bits >> np.uint64(11)) / 2.0**53


@cache
def _row_type(dtype: np.dtype, shape: tuple[int, ...]) -> MPI.Datatype:
    scalar = {"float64": MPI.DOUBLE, "int64": MPI.INT64_T}.get(dtype.name) or from_numpy_dtype(dtype)
    return scalar.Create_contiguous(prod(shape)).Commit() if shape else scalar


def _star_forest(comm: MPI.Comm, roots: int, ranks: np.ndarray, indices: np.ndarray) -> PETSc.SF:
    forest = PETSc.SF().create(comm)
    forest.setGraph(roots, None, np.column_stack([ranks, indices]).astype(PETSc.IntType))
    forest.setUp()
    return forest


def _broadcast(forest: PETSc.SF, roots: np.ndarray, leaves: np.ndarray) -> None:
    arguments = _row_type(roots.dtype, roots.shape[1:]), roots, leaves, MPI.REPLACE
    forest.bcastBegin(*arguments)
    forest.bcastEnd(*arguments)


def _reduce(forest: PETSc.SF, leaves: np.ndarray, roots: np.ndarray, op: MPI.Op) -> None:
    arguments = _row_type(roots.dtype, roots.shape[1:]), leaves, roots, op
    forest.reduceBegin(*arguments)
    forest.reduceEnd(*arguments)


class Directory:
    """Moves rows between local items and an array in key order, of which each rank holds one `block`.

    Blocks of other sizes are given by their `starts`, which end with `count`.
    """

    def __init__(self, comm: MPI.Comm, keys: np.ndarray, count: int, starts: np.ndarray | None = None) -> None:
        starts = count * np.arange(comm.size + 1) // comm.size if starts is None else starts
        self.count, self.rows, self._items = count, range(starts[comm.rank], starts[comm.rank + 1]), len(keys)
        ranks = np.searchsorted(starts, keys, side="right") - 1
        self._forest = _star_forest(comm, len(self.rows), ranks, keys - starts[ranks])

    def collect(self, values: np.ndarray, op: MPI.Op = MPI.REPLACE, fill: float = 0) -> np.ndarray:
        rows = np.full((len(self.rows), *values.shape[1:]), fill, dtype=values.dtype)
        _reduce(self._forest, np.ascontiguousarray(values), rows, op)
        return rows

    def look_up(self, rows: np.ndarray) -> np.ndarray:
        values = np.empty((self._items, *rows.shape[1:]), dtype=rows.dtype)
        _broadcast(self._forest, np.ascontiguousarray(rows), values)
        return values


class Layout:
    """The items that a rank works on: those it owns, in key order, then ghosts of other ranks' items.

    An item goes to the lowest rank that claims it. Items that share a key are one item, which is all there is to
    periodicity.
    """

    def __init__(self, comm: MPI.Comm, claimed: np.ndarray, others: np.ndarray, key_count: int) -> None:
        self.comm = comm
        self._sorted = keys = np.unique(np.concatenate([claimed.ravel(), others.ravel()], dtype=np.int64))
        bids = np.full(len(keys), comm.size, dtype=np.int64)
        bids[np.searchsorted(keys, claimed.ravel())] = comm.rank
        directory = Directory(comm, keys, key_count)
        winners = directory.collect(bids, MPI.MIN, comm.size)
        owners = directory.look_up(winners)
        mine = owners == comm.rank
        order = np.argsort(~mine, kind="stable")
        self._local = np.empty(len(keys), dtype=np.int32)
        self._local[order] = np.arange(len(keys))
        self.keys, self.owned, self.size = keys[order], int(mine.sum()), len(keys)

        at_owner = directory.look_up(directory.collect(np.where(mine, self._local, -1).astype(np.int64), MPI.MAX, -1))
        starts = np.cumsum([0, *comm.allgather(self.owned)])
        self.count = int(starts[-1])
        #: Each item's row in a PETSc vector.
        self.rows = (starts[owners] + at_owner)[order].astype(PETSc.IntType)
        exists = winners < comm.size
        #: Each owned item's place among all items in key order.
        self.ordinals = directory.look_up(np.cumsum(exists) - 1 + offset(comm, int(exists.sum())))[mine]
        self._ghosts, self._halos = (owners[~mine], at_owner[~mine]), dict[int, PETSc.SF]()

    def index(self, keys: np.ndarray) -> np.ndarray:
        return self._local[np.searchsorted(self._sorted, keys)]

    @cached_property
    def index_map(self) -> IndexMap:
        """The same items as DOLFINx describes them. All ranks must ask for it together."""
        return IndexMap(
            self.comm, self.owned, self.rows[self.owned :].astype(np.int64), self._ghosts[0].astype(np.int32), 0
        )

    @cached_property
    def directory(self) -> Directory:
        """Between the owned items and an array of all items in key order, as a checkpoint stores them."""
        return Directory(self.comm, self.ordinals, self.count)

    def share(self, values: np.ndarray) -> None:
        """Copy the owners' rows to their ghosts."""
        if self.comm.size > 1:
            self._exchange(values, None)

    def accumulate(self, values: np.ndarray, op: MPI.Op = MPI.SUM) -> None:
        """Combine the ghosts' rows into their owners'."""
        if self.comm.size > 1:
            self._exchange(values, op)

    def extended(self, owned: np.ndarray) -> np.ndarray:
        """The owned rows followed by their ghosts."""
        values = np.zeros((self.size, *owned.shape[1:]), dtype=owned.dtype)
        values[: self.owned] = owned
        self.share(values)
        return values

    def summed(self, indices: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The sum, for each owned item, of the values that any rank gives to it."""
        sums = np.zeros((self.size, *values.shape[indices.ndim :]))
        np.add.at(sums, indices, values)
        self.accumulate(sums)
        return sums[: self.owned]

    def listed(self, indices: np.ndarray) -> np.ndarray:
        """The owned items that any rank has among its `indices`."""
        marks = np.zeros(self.size)
        marks[indices] = 1
        self.accumulate(marks)
        return np.flatnonzero(marks[: self.owned])

    @timed("halo exchanges")
    def _exchange(self, values: np.ndarray, op: MPI.Op | None) -> None:
        """Accumulate with `op`, or share without one. The forest is of single numbers, since MPI cannot add rows."""
        width, (owners, places) = prod(values.shape[1:]), self._ghosts
        if width not in self._halos:
            entries = (width * places[:, None] + np.arange(width)).ravel()
            self._halos[width] = _star_forest(self.comm, width * self.owned, owners.repeat(width), entries)
        flat = values.reshape(-1, copy=False)
        owned, ghosts = flat[: width * self.owned], flat[width * self.owned :]
        if op is None:
            _broadcast(self._halos[width], owned, ghosts)
        else:
            _reduce(self._halos[width], ghosts, owned, op)

"""Moves the values on a box grid between the ranks, so that each rank holds whole lines of it."""

from math import prod

import numpy as np
from mpi4py import MPI

from lcfem.mesh.layout import Directory


class Pencils:
    """Three ways to spread an array [component, layer, row, column] over the ranks.

    As `items`, each rank has the sites or nodes that it owns. By rows, it has a block of the rows, or of the layers if
    there is only one row. By columns, it has a block of the columns.

    Args:
        comm: The ranks.
        shape: The numbers of layers, rows and columns.
        places: [3, item]: the layer, row and column of each of this rank's items. Each place has one item in all.
    """

    def __init__(self, comm: MPI.Comm, shape: tuple[int, int, int], places: np.ndarray) -> None:
        self._comm, self.shape = comm, shape
        #: Of an array's axes, the one that is cut up by rows.
        self._cut = 2 if shape[1] > 1 else 1
        # Each rank takes as large a share of the rows as it has of the items. If it owns a slab, none then move.
        before = np.cumsum([0, *comm.allgather(places.shape[1])])
        starts = np.rint(shape[self._cut - 1] * before / before[-1]).astype(int)
        column_starts = shape[2] * np.arange(comm.size + 1) // comm.size
        self._rows = [slice(*starts[rank : rank + 2]) for rank in range(comm.size)]
        self._columns = [slice(*column_starts[rank : rank + 2]) for rank in range(comm.size)]
        #: This rank's layers when it has the array by rows, and its columns when it has it by columns.
        self.layers = self._rows[comm.rank] if shape[1] == 1 else slice(0, shape[0])
        self.columns = self._columns[comm.rank]

        # The ranks' blocks of rows, one after another, number the places.
        layer, row, column = places
        holder = np.searchsorted(starts, places[self._cut - 1], side="right") - 1
        line = layer * np.diff(starts)[holder] + row if shape[1] > 1 else layer
        firsts = prod(shape) // shape[self._cut - 1] * starts
        keys = firsts[holder] + (line - starts[holder]) * shape[2] + column
        self._directory = Directory(comm, keys, prod(shape), firsts)
        self._is_in_place = all(comm.allgather(np.array_equal(keys, np.arange(*firsts[comm.rank : comm.rank + 2]))))
        self._block_shape = list(shape)
        self._block_shape[self._cut - 1] = np.diff(starts)[comm.rank]

    def items_to_rows(self, values: np.ndarray) -> np.ndarray:
        """From [component, item]."""
        moved = values if self._is_in_place else np.array([self._directory.collect(part) for part in values])
        return moved.reshape(len(values), *self._block_shape)

    def rows_to_items(self, array: np.ndarray) -> np.ndarray:
        """To [component, item]."""
        flat = array.reshape(len(array), prod(self._block_shape))
        return flat if self._is_in_place else np.array([self._directory.look_up(part) for part in flat])

    def rows_to_columns(self, array: np.ndarray) -> np.ndarray:
        return self._exchanged([array[..., columns] for columns in self._columns], self._cut)

    def columns_to_rows(self, array: np.ndarray) -> np.ndarray:
        return self._exchanged([array[:, :, rows] if self._cut == 2 else array[:, rows] for rows in self._rows], 3)

    def whole(self, planes: np.ndarray) -> np.ndarray:
        """A few planes [..., row, column] with all their columns, on every rank, from this rank's columns of them."""
        return self._exchanged([planes] * self._comm.size, -1)

    def _exchanged(self, pieces: list[np.ndarray], axis: int) -> np.ndarray:
        """Send one piece to each rank, and join those that arrive along an axis."""
        return np.concatenate(self._comm.alltoall(pieces), axis) if self._comm.size > 1 else pieces[0]

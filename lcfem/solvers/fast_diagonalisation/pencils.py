"""Moves the values on a box grid between the ranks, so that each rank holds whole lines of it."""

import numpy as np
from mpi4py import MPI

#: That of the messages here, so that they are not taken for a script's own.
TAG = 32_002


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

        layer, row, column = places
        holder = np.searchsorted(starts, places[self._cut - 1], side="right") - 1
        line = layer * np.diff(starts)[holder] + row if shape[1] > 1 else layer
        position = (line - starts[holder]) * shape[2] + column
        self._sent = [_as_slice(np.flatnonzero(holder == rank)) for rank in range(comm.size)]
        arriving = comm.alltoall([position[items] for items in self._sent])
        self._received = [_as_slice(positions) for positions in arriving]
        self._sent_counts = np.bincount(holder, minlength=comm.size).tolist()
        self._received_counts = [len(positions) for positions in arriving]
        #: Whether its own items fill this rank's rows, and are in their order.
        self._has_its_rows = np.array_equal(arriving[comm.rank], np.arange(sum(self._received_counts)))

    def items_to_rows(self, values: np.ndarray) -> np.ndarray:
        """From [component, item]."""
        width = len(values)
        pieces = self._exchange([values[:, items] for items in self._sent], [(width, n) for n in self._received_counts])
        if self._has_its_rows:
            array = pieces[self._comm.rank]
        else:
            array = np.empty((width, sum(self._received_counts)), values.dtype)
            for positions, piece in zip(self._received, pieces, strict=True):
                array[:, positions] = piece
        return array.reshape(self._shape_of(width, self._rows[self._comm.rank], slice(0, self.shape[2])))

    def rows_to_items(self, array: np.ndarray) -> np.ndarray:
        """To [component, item]."""
        width = len(array)
        flat = array.reshape(width, sum(self._received_counts))
        pieces = self._exchange([flat[:, places] for places in self._received], [(width, n) for n in self._sent_counts])
        if self._sent_counts[self._comm.rank] == sum(self._sent_counts):
            return pieces[self._comm.rank]
        values = np.empty((width, sum(self._sent_counts)), array.dtype)
        for items, piece in zip(self._sent, pieces, strict=True):
            values[:, items] = piece
        return values

    def rows_to_columns(self, array: np.ndarray) -> np.ndarray:
        if self._comm.size == 1:
            return array
        shapes = [self._shape_of(len(array), rows, self.columns) for rows in self._rows]
        return np.concatenate(self._exchange([array[..., columns] for columns in self._columns], shapes), self._cut)

    def columns_to_rows(self, array: np.ndarray) -> np.ndarray:
        if self._comm.size == 1:
            return array
        shapes = [self._shape_of(len(array), self._rows[self._comm.rank], columns) for columns in self._columns]
        pieces = [array[:, :, rows] if self._cut == 2 else array[:, rows] for rows in self._rows]
        return np.concatenate(self._exchange(pieces, shapes), axis=3)

    def whole(self, planes: np.ndarray) -> np.ndarray:
        """A few planes [..., row, column] with all their columns, on every rank, from this rank's columns of them."""
        if self._comm.size == 1:
            return planes
        shapes = [(*planes.shape[:-1], _length(columns)) for columns in self._columns]
        return np.concatenate(self._exchange([planes] * self._comm.size, shapes), axis=-1)

    def _shape_of(self, components: int, rows: slice, columns: slice) -> tuple[int, ...]:
        """That of the piece which one rank has by rows, and another by columns."""
        shape = [components, *self.shape[:2], _length(columns)]
        shape[self._cut] = _length(rows)
        return tuple(shape)

    def _exchange(self, outgoing: list[np.ndarray], shapes: list[tuple]) -> list[np.ndarray]:
        """Send one array to each rank, and receive one of the given shape from each. A rank's own is not copied."""
        comm, incoming, requests = self._comm, list(outgoing), []
        for rank, shape in enumerate(shapes):
            if rank != comm.rank:
                incoming[rank] = np.empty(shape, outgoing[rank].dtype)
                if incoming[rank].size:  # an empty message would only make the ranks wait for each other
                    requests.append(comm.Irecv(incoming[rank], rank, TAG))
                if outgoing[rank].size:
                    requests.append(comm.Isend(np.ascontiguousarray(outgoing[rank]), rank, TAG))
        MPI.Request.Waitall(requests)
        return incoming


def _length(block: slice) -> int:
    return block.stop - block.start


def _as_slice(indices: np.ndarray) -> np.ndarray | slice:
    """Consecutive indices as a slice, with which NumPy copies nothing."""
    if len(indices) and (np.diff(indices) == 1).all():
        return slice(indices[0], indices[-1] + 1)
    return indices

"""The voxels of a running simulation, spread over the ranks."""

import numpy as np
from mpi4py import MPI

from lcfem.mesh.layout import block
from lcfem.optics.cell import Voxels
from lcfem.parallel import largest, total


class SharedVoxels(Voxels):
    """Each rank keeps one block of the keys, and asks the others for the voxels that its rays meet."""

    def __init__(self, comm: MPI.Comm, count: int, keys: np.ndarray, rows: np.ndarray) -> None:
        """`keys` and `rows` are those of the voxels that lie in this rank's cells."""
        self._comm, own = comm, block(comm, count)
        self._first, self._starts = own.start, count * np.arange(1, comm.size) // comm.size
        order = np.argsort(keys)
        cuts = np.searchsorted(keys[order], self._starts)
        keys, rows = (np.concatenate(comm.alltoall(np.split(array[order], cuts))) for array in (keys, rows))
        super().__init__(len(own), keys - own.start, rows)

    def at(self, keys: np.ndarray) -> np.ndarray:
        wanted, places = np.unique(keys, return_inverse=True)
        requests = self._comm.alltoall(np.split(wanted, np.searchsorted(wanted, self._starts)))
        replies = self._comm.alltoall([self._rows[request - self._first] for request in requests])
        return np.concatenate(replies)[places.reshape(keys.shape)]

    def share(self, items: range) -> range:
        own = block(self._comm, len(items))
        return items[own.start : own.stop]

    def total(self, values: np.ndarray) -> np.ndarray:
        return total(self._comm, values.view(float)).view(values.dtype)

    def largest(self, values: np.ndarray) -> np.ndarray:
        return largest(self._comm, values)

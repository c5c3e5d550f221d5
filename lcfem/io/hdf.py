"""Writes HDF5 files in parallel with a serial HDF5 library.

h5py lays out contiguous datasets without touching their data. Each rank then writes its own rows into place.
"""

import io
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI

from lcfem.io.files import naming, partial_of, write_at
from lcfem.io.ownership import make_room, set_aside
from lcfem.mesh.layout import block, scrambled
from lcfem.parallel import on_root, together


@dataclass(frozen=True)
class Rows:
    """This rank's `block` of the rows of an array of 8-byte numbers that has `count` rows."""

    values: np.ndarray
    count: int

    def checksum(self, comm: MPI.Comm) -> int:
        """It changes with any one number, and not with the number of ranks."""
        words = np.ascontiguousarray(self.values).view(np.uint64).ravel()
        first = block(comm, self.count).start * int(np.prod(self.values.shape[1:]))
        odd = 2 * (scrambled(first + np.arange(len(words))) * 2**53).astype(np.uint64) + np.uint64(1)
        return comm.allreduce(int(((words ^ words >> np.uint64(32)) * odd).sum())) % 2**64


class _Sparse(io.RawIOBase):
    """A file that only notes what is written where."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self._position = self.size = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        self.pieces.append((self._position, bytes(data)))
        self.size = max(self.size, self.seek(len(data), 1))
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self.size = size or 0
        return self.size


class Blueprint:
    """The layout of files with arrays like these, and with these attributes and this text."""

    def __init__(
        self, comm: MPI.Comm, arrays: Mapping[str, Rows], attributes: Mapping[str, int], text: bytes = b""
    ) -> None:
        self._comm, self._frame = comm, _Sparse()
        self._offsets = on_root(comm, lambda: self._lay_out(arrays, attributes, text))

    def _lay_out(self, arrays: Mapping[str, Rows], attributes: Mapping[str, int], text: bytes) -> dict[str, int]:
        with h5py.File(self._frame, "w") as file:
            file.attrs.update(attributes)
            if text:  # of fixed length: HDF5 can hang on damage to the heap that holds other strings
                file["numbers"] = np.bytes_(text)
            for name, rows in arrays.items():
                early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                file.create_dataset(
                    name, (rows.count, *rows.values.shape[1:]), rows.values.dtype, dcpl=early, fill_time="never"
                )
            return {name: file[name].id.get_offset() for name in arrays}

    def write(self, path: Path, arrays: Mapping[str, Rows], backup: Path | None = None) -> None:
        """Write `arrays` to `path`, where the file appears whole or not at all.

        With `backup`, it is synced to disk, and the file before it moves there. Any other file in its way is set aside.
        """
        comm = self._comm
        partial = comm.bcast(partial_of(path))
        try:
            with together(comm), naming(path):
                if comm.rank == 0:
                    with partial.open("wb", buffering=0) as file:
                        file.truncate(self._frame.size)
                        for position, data in self._frame.pieces:
                            write_at(file.fileno(), data, position)
            with together(comm), naming(path), partial.open("r+b", buffering=0) as file:
                for name, rows in arrays.items():
                    if (values := rows.values).size:
                        position = self._offsets[name] + block(comm, rows.count).start * values[0].nbytes
                        write_at(file.fileno(), np.ascontiguousarray(values).data.cast("B"), position)
                if backup:
                    os.fsync(file.fileno())
            with together(comm):
                if comm.rank == 0:
                    if backup:
                        make_room(path)
                        if path.exists():
                            make_room(backup)
                            path.replace(backup)
                    else:
                        set_aside(path)
                    partial.replace(path)
        finally:
            if comm.rank == 0:
                with suppress(OSError):
                    partial.unlink()

"""Writes snapshots, each to a file of its own, and the XDMF index that lists them."""

import re
from pathlib import Path
from time import monotonic

from mpi4py import MPI

from lcfem import xdmf
from lcfem.errors import InputError
from lcfem.output.fields import Fields
from lcfem.output.files import write_whole
from lcfem.output.hdf import Blueprint, Rows
from lcfem.parallel import on_root, together
from lcfem.profile import timed

FORMAT = 1
_HEAD, _TAIL = (
    xdmf.document('<Grid Name="fields" GridType="Collection" CollectionType="Temporal">\n\0</Grid>')
    .encode()
    .split(b"\0")
)


def listed(path: Path, count: int) -> list[bytes]:
    """The index's lines for the first `count` snapshots."""
    lines = re.findall(rb"<Grid Name=\"\d+\".*\n", path.read_bytes()) if count else []
    if len(lines) < count:
        raise InputError(f"{path} lists {len(lines)} snapshots, and had {count} when the checkpoint was written")
    return lines[:count]


class Snapshots:
    """A series in a folder, of which the first `count` snapshots are kept."""

    def __init__(self, comm: MPI.Comm, folder: Path, count: int = 0) -> None:
        self._comm, self._folder, self.count = comm, folder, count
        self._index = folder / "fields.xdmf"
        self._fields: Fields | None = None
        self._pending: list[bytes] = []
        self._next_flush = 0.0
        on_root(comm, self._trim)

    def _trim(self) -> None:
        (self._folder / "fields").mkdir(exist_ok=True)
        if self._index.exists():
            write_whole(self._index, b"".join([_HEAD, *listed(self._index, self.count), _TAIL]))
        for path in (self._folder / "fields").glob("??????*.h5"):
            if path.stem.isdecimal() and int(path.stem) >= self.count:
                path.unlink()

    @timed("snapshots")
    def add(self, fields: Fields, arrays: dict[str, Rows], time: float) -> None:
        if fields is not self._fields:
            self._mesh, self._blueprint = self._write_mesh(fields), Blueprint(self._comm, arrays, {"format": FORMAT})
            self._fields = fields
        file, shape = f"fields/{self.count:06}.h5", fields.shape
        self._blueprint.write(self._folder / file, arrays)
        if self._comm.rank == 0:
            attributes = [
                xdmf.attribute(file, name, shape, name in fields.on_cells, 3 if rows.values.ndim > 1 else 1)
                for name, rows in arrays.items()
            ]
            self._pending.append(
                f'<Grid Name="{self.count}" GridType="Uniform"><Time Value="{time:.15g}"/>'
                f"{xdmf.mesh(self._mesh, shape)}"
                f"{''.join(attributes)}{xdmf.attribute(self._mesh, 'region', shape, True, 1, 'Int')}</Grid>\n".encode()
            )
        self.count += 1
        with together(self._comm):
            self.flush(when_due=True)

    def _write_mesh(self, fields: Fields) -> str:
        """Named by its content, as a sweep may change it."""
        arrays = fields.mesh()
        file = f"fields/mesh-{sum(rows.checksum(self._comm) for rows in arrays.values()) % 2**48:012x}.h5"
        if not on_root(self._comm, (self._folder / file).exists):
            Blueprint(self._comm, arrays, {"format": FORMAT}).write(self._folder / file, arrays)
        return file

    def flush(self, when_due: bool = False) -> None:
        """Rewrite the index. Once it is long, `when_due` keeps that below a twentieth of the wall time."""
        if self._pending and not (when_due and monotonic() < self._next_flush):
            start = monotonic()
            before = self._index.read_bytes().removesuffix(_TAIL) if self._index.exists() else _HEAD
            write_whole(self._index, b"".join([before, *self._pending, _TAIL]))
            self._pending.clear()
            self._next_flush = start + 20 * (monotonic() - start) * (self.count > 200)

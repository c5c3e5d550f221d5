"""Writes snapshots, each to a file of its own, and the XDMF index that lists them."""

from math import prod
from pathlib import Path
from time import monotonic

from mpi4py import MPI

from lcfem.io.files import write_whole
from lcfem.io.hdf import Blueprint, Rows
from lcfem.io.index import HEAD, INDEX, TAIL, listed, snapshot_name
from lcfem.io.ownership import is_ours, listed_count, own_snapshots, set_aside
from lcfem.io.snapshot_fields import Fields
from lcfem.mesh import xdmf
from lcfem.parallel import on_root, together
from lcfem.profile import timed

#: Format 2 adds the order tensor's fields. A snapshot without them, and a mesh, keep format 1.
FORMAT = 2


class Snapshots:
    """A series in a folder, of which the first `count` snapshots are kept."""

    def __init__(self, comm: MPI.Comm, folder: Path, count: int = 0) -> None:
        self._comm, self._folder, self.count = comm, folder, count
        self._index = folder / INDEX
        self._fields: Fields | None = None
        self._pending: list[bytes] = []
        self._next_flush = 0.0
        on_root(comm, self._trim)

    def _trim(self) -> None:
        """Drop the snapshots after the first `count`. The index goes first, so that it never lists a missing file."""
        (self._folder / "fields").mkdir(exist_ok=True)
        later, known = own_snapshots(self._folder, self.count), listed_count(self._folder)
        if self._index.exists():
            write_whole(self._index, b"".join([HEAD, *listed(self._index, self.count), TAIL]))
        for path in later:
            path.unlink()
        for number in range(self.count, known):  # damaged, as by a node that went down before they reached the disk
            set_aside(self._folder / snapshot_name(number))

    @timed("snapshots")
    def add(self, fields: Fields, arrays: dict[str, Rows], time: float) -> None:
        if fields is not self._fields:
            self._mesh = self._write_mesh(fields)
            self._blueprint = Blueprint(self._comm, arrays, {"format": FORMAT if "order_tensor" in arrays else 1})
            self._fields = fields
        file, shape = snapshot_name(self.count), fields.shape
        self._blueprint.write(self._folder / file, arrays)
        if self._comm.rank == 0:
            attributes = [
                xdmf.attribute(file, name, shape, name in fields.on_cells, prod(rows.values.shape[1:]))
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
        if not on_root(self._comm, lambda: is_ours(self._folder / file)):
            Blueprint(self._comm, arrays, {"format": 1}).write(self._folder / file, arrays)
        return file

    def flush(self, when_due: bool = False) -> None:
        """Rewrite the index. Once it is long, `when_due` keeps that below a twentieth of the wall time."""
        if self._pending and not (when_due and monotonic() < self._next_flush):
            start = monotonic()
            before = self._index.read_bytes() if self._index.exists() else HEAD + TAIL
            if not (before.startswith(HEAD) and before.endswith(TAIL)):
                set_aside(self._index)
                before = HEAD + TAIL
            write_whole(self._index, b"".join([before.removesuffix(TAIL), *self._pending, TAIL]))
            self._pending.clear()
            self._next_flush = start + 20 * (monotonic() - start) * (self.count > 200)

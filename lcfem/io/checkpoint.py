"""Checkpoints: numbers and distributed arrays, with checksums. The one before the last is kept too."""

import json
import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
from mpi4py import MPI

from lcfem.discretisation.tensor import ORDER_TENSOR
from lcfem.errors import InputError
from lcfem.io.hdf import Blueprint, Rows
from lcfem.io.ownership import CHECKPOINTS
from lcfem.mesh.layout import block
from lcfem.parallel import on_root, together, warn
from lcfem.profile import timed

#: Format 2 adds the order tensor, and the charges of floating electrodes. Format 3 adds further named fields.
#: A checkpoint has the lowest format that holds it.
FORMAT = 3
_OF_FORMAT_2 = re.compile(r"points|director|order_tensor|angular_momentum|potential|(directors|velocities)_\d+")
LATEST, PREVIOUS = CHECKPOINTS


@dataclass(frozen=True)
class Checkpoint:
    numbers: dict[str, Any]
    arrays: dict[str, Rows]

    @timed("checkpoints")
    def write(self, comm: MPI.Comm, folder: Path) -> None:
        text = json.dumps(
            self.numbers | {"checksums": {name: rows.checksum(comm) for name, rows in self.arrays.items()}}
        ).encode()
        version = 2 if ORDER_TENSOR in self.arrays or "held_charges" in self.numbers else 1
        version = version if all(map(_OF_FORMAT_2.fullmatch, self.arrays)) else FORMAT
        blueprint = Blueprint(comm, self.arrays, {"format": version, "numbers_crc32": zlib.crc32(text)}, text)
        blueprint.write(folder / LATEST, self.arrays, backup=folder / PREVIOUS)


class _Damaged(InputError):
    pass


def read_checkpoint(comm: MPI.Comm, folder: Path) -> tuple[Checkpoint, bool]:
    """The last whole checkpoint in a folder, and whether it is the latest."""
    names = on_root(comm, lambda: [name for name in (LATEST, PREVIOUS) if (folder / name).exists()])
    if not names:
        raise InputError(f"{folder} holds no checkpoint ({LATEST})")
    faults: list[str] = []
    for name in names:
        try:
            checkpoint = _read(comm, folder / name)
        except _Damaged as fault:
            faults.append(f"the checkpoint {folder / name} is damaged ({fault})")
            continue
        if faults:
            warn(comm, f"{faults[0]}; going on from the one before it")
        return checkpoint, not faults
    raise InputError(f"{', and '.join(faults)}. Nothing was changed; restore it from a copy, or run the case again")


def _read(comm: MPI.Comm, path: Path) -> Checkpoint:
    with together(comm):
        try:
            with h5py.File(path, "r", locking=False) as file:
                if (found := int(file.attrs["format"])) > FORMAT:
                    raise InputError(
                        f"{path} has checkpoint format {found}, from a later lcfem; this one reads up to {FORMAT}"
                    )
                text = bytes(file["numbers"][()])
                if zlib.crc32(text) != file.attrs["numbers_crc32"]:
                    raise ValueError("wrong checksum of its numbers")
                numbers, arrays = json.loads(text), {}
                for name in numbers["checksums"]:
                    rows = block(comm, len(file[name]))
                    if file[name].dtype != float:
                        raise ValueError(f"wrong type of {name}")
                    arrays[name] = Rows(file[name][rows.start : rows.stop], len(file[name]))
        except InputError:
            raise
        except Exception as error:  # h5py has many ways to fail on a damaged file
            raise _Damaged(str(error)) from None
    for name, checksum in numbers.pop("checksums").items():
        if arrays[name].checksum(comm) != checksum:
            raise _Damaged(f"wrong checksum of {name}")
    return Checkpoint(numbers, arrays)

"""The text of fields.xdmf, the index of the snapshots: a head, one line for each snapshot, and a tail."""

import re
from pathlib import Path

from lcfem.errors import InputError
from lcfem.mesh import xdmf

INDEX = "fields.xdmf"
HEAD, TAIL = (
    xdmf.document('<Grid Name="fields" GridType="Collection" CollectionType="Temporal">\n\0</Grid>')
    .encode()
    .split(b"\0")
)


def snapshot_name(number: int) -> str:
    """The path of snapshot `number`, from the output folder."""
    return f"fields/{number:06}.h5"


def entries(text: bytes) -> list[bytes]:
    """The lines of an index's `text` that describe snapshots."""
    return re.findall(rb"<Grid Name=\"\d+\".*\n", text)


def listed(path: Path, count: int) -> list[bytes]:
    """The lines for the first `count` snapshots in the index at `path`."""
    lines = entries(path.read_bytes()) if count else []
    if len(lines) < count:
        raise InputError(f"{path} lists {len(lines)} snapshots, and had {count} when the checkpoint was written")
    return lines[:count]

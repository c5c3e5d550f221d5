"""Tells by its content whether lcfem wrote a file of the output folder. No other file is removed or replaced.

The marks that are looked for are in every folder from format 1 on. A link is never lcfem's, since it writes none.
"""

import csv
import hashlib
import json
import os
import re
import shutil
import tomllib
from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path

import h5py
import tomli_w

from lcfem.io.index import HEAD, INDEX, TAIL, entries, snapshot_name
from lcfem.io.names import ERRORS, ERRORS_MARK, PLAN, PLAN_MARK
from lcfem.parallel import log

CASE_HEADING = b"# The case as lcfem ran it.\n"
#: The file that lists the SHA-256 and the name of each picture and table that lcfem has written to its folder.
RECORD = ".lcfem-checksums"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
#: A checkpoint's attributes lie within so many bytes of its start, and a table's heading within the second number.
_CHECKPOINT_HEAD, _TABLE_HEAD = 4096, 2**24
#: A job is not expected to write more snapshots. A file with a higher number, such as a date, is not in its way.
_MOST_SNAPSHOTS = 10**6


def _start(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def _starts_with(mark: bytes, path: Path) -> bool:
    return _start(path, len(mark)) == mark


def _is_summary(path: Path) -> bool:
    summary = json.loads(path.read_bytes())
    return {"status", "command", "format"} <= set(summary) and "lcfem" in summary["versions"]


def _is_table(path: Path) -> bool:
    with path.open("rb") as file:
        (heading,) = csv.reader([file.readline(_TABLE_HEAD).decode()])
    return {"step", "time", "elastic_energy"} <= set(heading) and bool({"energy_defect", "norm_defect"} & set(heading))


def _is_plan(path: Path) -> bool:
    return isinstance(json.loads(path.read_bytes())[PLAN_MARK], int)


def _is_index(path: Path) -> bool:
    return _starts_with(HEAD, path) and (text := path.read_bytes()) == b"".join([HEAD, *entries(text), TAIL])


def _is_checkpoint(path: Path) -> bool:
    """It looks at the bare bytes, so that a checkpoint is still known when its end is damaged."""
    start = _start(path, _CHECKPOINT_HEAD)
    return start.startswith(_HDF5_SIGNATURE) and b"numbers_crc32" in start


def _has_datasets(names: set[str], path: Path) -> bool:
    with h5py.File(path, "r", locking=False) as file:
        return "format" in file.attrs and names <= set(file)


#: The pattern of each name that a job writes, and the test of that file's content.
_TESTS: dict[str, Callable[[Path], bool]] = {
    r"checkpoint(\.previous)?\.h5": _is_checkpoint,
    r"summary\.json": _is_summary,
    r"case\.toml": partial(_starts_with, CASE_HEADING),
    r"(diagnostics|sweep)\.csv": _is_table,
    re.escape(PLAN): _is_plan,
    re.escape(ERRORS): partial(_starts_with, ERRORS_MARK.encode()),
    r"fields\.xdmf": _is_index,
    r"[0-9]{6,}\.h5": partial(_has_datasets, {"director", "potential", "electric_field"}),
    r"mesh-[0-9a-f]{12}\.h5": partial(_has_datasets, {"points", "cells", "region"}),
}
#: The files at the top of the folder.
CHECKPOINTS = ("checkpoint.h5", "checkpoint.previous.h5")
TOP_FILES = (*CHECKPOINTS, "summary.json", "diagnostics.csv", "sweep.csv", "case.toml", INDEX)


def is_ours(path: Path) -> bool:
    """Whether `path` is a regular file that holds what lcfem writes under its name."""
    test = next((test for pattern, test in _TESTS.items() if re.fullmatch(pattern, path.name)), None)
    try:
        return test is not None and not path.is_symlink() and path.is_file() and test(path)
    except Exception:  # each reader has its own ways to fail on another program's file
        return False


def record_entry(path: Path, content: bytes) -> bytes:
    """The line of a file in RECORD."""
    return f"{hashlib.sha256(content).hexdigest()}  {path.name}\n".encode()


def own_reports(folder: Path) -> list[Path]:
    """The table and the picture of a fit or a design in `folder`, as far as they are as lcfem wrote them."""
    known = (folder / RECORD).read_bytes().splitlines(keepends=True) if (folder / RECORD).is_file() else []
    paths = [folder / f"{name}.{kind}" for name in ("fit", "history") for kind in ("csv", "png")]
    plain = [path for path in paths if known and path.is_file() and not path.is_symlink()]
    return [path for path in plain if record_entry(path, path.read_bytes()) in known]


def sealed(case: str) -> bytes:
    """The content of case.toml: the heading, a checksum by which an edit shows, and the text `case`."""
    return CASE_HEADING + f"# SHA-256 of the rest: {hashlib.sha256(case.encode()).hexdigest()}\n{case}".encode()


def is_unedited(path: Path) -> bool:
    """Whether the case.toml at `path` is as lcfem left it. Without a checksum, only a change of layout shows."""
    if not is_ours(path):
        return False
    try:
        content = path.read_bytes()
        rest = content.removeprefix(CASE_HEADING).decode()
        if rest.startswith("# SHA-256"):
            return content == sealed(rest.partition("\n")[2])
        return re.sub(r"(?m)^# Given in Python: .*\n", "", rest) == tomli_w.dumps(tomllib.loads(rest))
    except ValueError:
        return False


def set_aside(path: Path, copy: bool = False) -> None:
    """Give whatever is at `path` a free name, with a warning. With `copy`, it stays under its old name too."""
    if not os.path.lexists(path):
        return
    names = (path.with_name(f"{path.stem}.kept-{number}{path.suffix}") for number in count(1))
    kept = next(name for name in names if not os.path.lexists(name))
    if copy:
        shutil.copyfile(path, kept, follow_symlinks=False)
    else:
        path.rename(kept)
    log.warning(f"{path} is not as lcfem wrote it, and is in the way; it is kept as {kept.name}")


def make_room(path: Path) -> None:
    """Before `path` is replaced: set aside what is there, unless lcfem wrote it."""
    if not is_ours(path):
        set_aside(path)


def snapshot_number(path: Path) -> int | None:
    """The number of the snapshot that a job would write to `path`, if there is one."""
    if re.fullmatch(r"[0-9]{6,}\.h5", path.name) and snapshot_name(int(path.stem)) == f"fields/{path.name}":
        return int(path.stem)
    return None


def listed_count(folder: Path) -> int:
    """How many snapshots the index in `folder` lists, if it is lcfem's."""
    return len(entries((folder / INDEX).read_bytes())) if is_ours(folder / INDEX) else 0


def own_snapshots(folder: Path, first: int = 0) -> list[Path]:
    """The snapshots of the job in `folder` from number `first` on, the last one first.

    They are those that the index lists, and those that follow without a gap, since the index may lag. So a copy that
    the user keeps under another number is not among them.
    """
    found, known = [], listed_count(folder)
    for number in count(first):
        if is_ours(path := folder / snapshot_name(number)):
            found.append(path)
        elif number >= known:
            break
    return found[::-1]


class Survey:
    """The files in `folder` that have a name of lcfem's. Of the snapshots, it takes those from number `first` on.

    `ours` lists those that lcfem wrote, in an order in which they can be removed: a kill then leaves no checkpoint
    without its rows, and no snapshot that cannot be told. `foreign` lists the others.
    """

    def __init__(self, folder: Path, first: int = 0) -> None:
        fields = folder / "fields"
        top = [folder / name for name in TOP_FILES if os.path.lexists(folder / name)]
        meshes = sorted(fields.glob("mesh-" + "[0-9a-f]" * 12 + ".h5"))
        numbers = {path: snapshot_number(path) for path in sorted(fields.glob("*.h5"))}
        numbered = [path for path, number in numbers.items() if number is not None and number >= first]

        own_top = [path for path in top if is_ours(path)]
        if folder / "summary.json" not in own_top:  # an edited case on its own is the user's, whatever it began as
            own_top = [path for path in own_top if path.name != "case.toml" or is_unedited(path)]
        own_fields = [*own_snapshots(folder, first), *filter(is_ours, meshes)]
        if fields.is_symlink() and not {"summary.json", INDEX} & {path.name for path in own_top}:
            own_fields = []  # they are another folder's
        self.ours = sorted([*own_top, *own_fields], key=lambda path: path.name == INDEX)

        proven = set(self.ours)
        self.foreign = [path for path in (*top, *numbered, *meshes) if path not in proven]
        if os.path.lexists(fields) and not fields.is_dir():
            self.foreign.append(fields)

    def in_the_way(self) -> list[Path]:
        """The foreign files whose names a job can be expected to need."""
        return [
            path
            for path in self.foreign
            if not path.name.startswith("mesh-") and (snapshot_number(path) or 0) < _MOST_SNAPSHOTS
        ]

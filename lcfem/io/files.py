"""Writes files so that a reader, or a kill, never meets half of one."""

import csv
import hashlib
import io
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from lcfem.errors import InputError

#: A spreadsheet would run a cell that starts with one of these. Such a cell gets an apostrophe before it.
_FORMULA_STARTS = ("=", "+", "-", "@", "'")
#: Sets this process's unfinished files apart from all other files.
_TOKEN = os.urandom(6).hex()
#: So many characters of a name, at 4 bytes each, leave room for the token within a file system's 255 bytes.
_LONGEST_STEM = 50


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """An error on an open file does not say which."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def _seal(token: str) -> str:
    return hashlib.sha256(f"lcfem {token}".encode()).hexdigest()[:12]


def partial_of(path: Path) -> Path:
    """Where this process writes `path` until it is whole. The name holds a random token, and the token's checksum."""
    return path.with_name(f".{path.name[:_LONGEST_STEM]}.{_TOKEN}{_seal(_TOKEN)}.partial")


def meant_for(path: Path) -> str | None:
    """The name of the file that `path` was to become, if the checksum in its own name shows it to be lcfem's."""
    match = re.fullmatch(r"\.(.+)\.([0-9a-f]{12})([0-9a-f]{12})\.partial", path.name)
    return match[1] if match and match[3] == _seal(match[2]) else None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a file to write, which takes the place of `path` if the block succeeds."""
    partial = partial_of(path)
    try:
        with naming(path):
            yield partial
            partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def write_whole(path: Path, data: bytes) -> None:
    with replacing(path) as partial:
        partial.write_bytes(data)


def write_at(handle: int, data: bytes | memoryview, position: int) -> None:
    while len(data):
        written = os.pwrite(handle, data, position)
        data, position = data[written:], position + written


def _line(cells: list[Any]) -> bytes:
    text = io.StringIO()
    guarded = ("'" + cell if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell for cell in cells)
    csv.writer(text, lineterminator="\n").writerow(guarded)
    return text.getvalue().encode()


def unguarded(cell: str) -> str:
    return cell.removeprefix("'")


class Table:
    """A CSV file that grows by one write for each row. `size` bytes of an existing one are kept."""

    def __init__(self, path: Path, size: int = 0) -> None:
        self._path, self.size, self._handle = path, size, -1
        self._columns: list[str] = []
        if size:
            if path.stat().st_nlink > 1:  # a backup made of hard links must keep its rows
                with replacing(path) as partial:
                    shutil.copyfile(path, partial)
            self._handle = os.open(path, os.O_WRONLY)
            os.ftruncate(self._handle, size)
            with path.open(encoding="utf-8", newline="") as file:
                self._columns = [unguarded(name) for name in next(csv.reader(file))]

    @staticmethod
    def check(path: Path, size: int) -> None:
        """Whether a file still has the rows that it had at that size."""
        if size:
            with path.open("rb") as file:
                file.seek(size - 1)
                if file.read(1) != b"\n":
                    raise InputError(f"{path} was cut or edited after the checkpoint was written")

    def append(self, row: Mapping[str, object]) -> None:
        self._columns = self._columns or list(row)
        line = _line([row.get(name, "nan") for name in self._columns])
        if not self.size:
            write_whole(self._path, line := _line(self._columns) + line)
            self._handle = os.open(self._path, os.O_WRONLY)
        else:
            try:
                with naming(self._path):
                    write_at(self._handle, line, self.size)
            except OSError:
                os.ftruncate(self._handle, self.size)
                raise
        self.size += len(line)

    def sync(self) -> None:
        if self._handle >= 0:
            os.fsync(self._handle)

    def close(self) -> None:
        if self._handle >= 0:
            os.close(self._handle)

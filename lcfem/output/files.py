"""Writes files so that a reader, or a kill, never meets half of one."""

import csv
import io
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lcfem.errors import InputError

#: A spreadsheet would run a cell that starts with one of these. Such a cell gets an apostrophe before it.
_FORMULA_STARTS = ("=", "+", "-", "@", "'")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """An error on an open file does not say which."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def partial_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


def write_whole(path: Path, data: bytes) -> None:
    try:
        with naming(path):
            partial_of(path).write_bytes(data)
        partial_of(path).replace(path)
    finally:
        partial_of(path).unlink(missing_ok=True)


def write_at(handle: int, data: bytes | memoryview, position: int) -> None:
    while len(data):
        written = os.pwrite(handle, data, position)
        data, position = data[written:], position + written


def _line(cells: list[Any]) -> bytes:
    if {float, int}.issuperset(map(type, cells)):
        return (",".join(map(repr, cells)) + "\n").encode()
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

"""Reads text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from lcfem.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_bytes(path: Path, limit: int | None = None) -> bytes:
    """The content of the file at `path`. One of more than `limit` bytes is refused without being read to its end."""
    try:
        with path.open("rb") as file:
            data = file.read(-1 if limit is None else limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if limit is not None and len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit / 1e6:g} MB")
    return data


def decode(data: bytes) -> str:
    """By the byte-order mark; without one as UTF-16 if it has that look, else as UTF-8, else as Windows-1252."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and 0 in data and 4 * abs(odd := data[1::2].count(0) - data[::2].count(0)) > len(data):
        encoding = "utf-16-le" if odd > 0 else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.decode(encoding or "cp1252", errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, limit: int | None = None) -> str:
    """The text of the file at `path`, which may have at most `limit` bytes."""
    text = decode(read_bytes(path, limit))
    if "\0" in text:
        raise InputError(f"{path} is not a text file. From a spreadsheet, save it as CSV")
    return text

"""The copies of a case's mesh and waveform files, each in a folder under inputs/ that is named by its checksum."""

import filecmp
import hashlib
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from lcfem.errors import InputError
from lcfem.io.files import replacing
from lcfem.mesh.converted import heavy_file

_COPY = re.compile(r"inputs/lcfem-([0-9a-f]{8})(-[0-9]+)?/[^/]+")


def _parts(source: Path) -> list[Path]:
    """The files that make up an input. The last holds its data."""
    return [source, heavy_file(source)] if source.suffix.lower() == ".xdmf" else [source]


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:8]


def _can_hold(folder: Path, sources: list[Path]) -> bool:
    """Whether each source's place in a folder is free, or has the same content already."""
    if os.path.lexists(folder) and (folder.is_symlink() or not folder.is_dir()):
        return False
    taken = {source: folder / source.name for source in sources if os.path.lexists(folder / source.name)}
    return all(
        not copy.is_symlink() and copy.is_file() and filecmp.cmp(source, copy, shallow=False)
        for source, copy in taken.items()
    )


def copy_input(source: Path, output: Path) -> str:
    """Copy the file `source` into the folder `output`, and return the copy's path from there."""
    inputs, sources = output / "inputs", _parts(source)
    if os.path.lexists(inputs) and not inputs.is_dir():
        raise InputError(f"{inputs} is not a folder, and lcfem needs that name for its copy of {source}; move it away")
    stem = f"lcfem-{_checksum(sources[-1])}"
    candidates = (inputs / (f"{stem}-{number}" if number > 1 else stem) for number in count(1))
    folder = next(folder for folder in candidates if _can_hold(folder, sources))
    folder.mkdir(parents=True, exist_ok=True)
    for path in sources:
        if not (folder / path.name).exists():
            with replacing(folder / path.name) as partial:
                shutil.copyfile(path, partial)
    return (folder / source.name).relative_to(output).as_posix()


def copies_in(tables: Any) -> Iterator[str]:
    """The paths of copies among the values in a case's `tables`."""
    if isinstance(tables, dict | list):
        for value in tables.values() if isinstance(tables, dict) else tables:
            yield from copies_in(value)
    elif isinstance(tables, str) and _COPY.fullmatch(tables):
        yield tables


def remove_copies(output: Path, before: set[str], now: set[str]) -> None:
    """Remove the copies in `output` that the stored case used `before` and not `now`, if they have their checksum."""
    in_use = {(output / name).parent for name in now}
    for name in before:
        copy, match = output / name, _COPY.fullmatch(name)
        if copy.parent in in_use or (output / "inputs").is_symlink() or copy.parent.is_symlink():
            continue
        with suppress(OSError, InputError):
            parts = _parts(copy)
            plain = all(path.parent == copy.parent and not path.is_symlink() for path in parts)
            if plain and match and _checksum(parts[-1]) == match[1]:
                for path in parts:
                    path.unlink()
                copy.parent.rmdir()  # which fails if it holds anything else

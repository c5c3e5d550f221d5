"""A folder for pictures and tables, in which only what lcfem wrote, and nobody has changed since, is replaced."""

import csv
import io
import logging
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import chain, count
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from lcfem.errors import InputError, suggest
from lcfem.io.files import naming, write_whole
from lcfem.io.ownership import RECORD, record_entry

FORMATS = ("png", "svg", "pdf")
#: The first line of the file RECORD.
_HEADING = b"# Files that lcfem wrote, and may replace. Format 1.\n"


@contextmanager
def drawing() -> Iterator[None]:
    """Matplotlib's settings for our figures. Users' names are text, even with a $ in them; fonts stay editable."""
    with matplotlib.rc_context({"text.parse_math": False, "pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class Destination:
    """`paths` lists what has been written. Pictures have the file type `format`."""

    def __init__(self, folder: Path, format: str = "png") -> None:
        self._folder, self._format, self.paths = folder, format.lower().lstrip("."), list[Path]()
        if self._format not in FORMATS:
            raise InputError(f"format: {format!r} is not known; {suggest(format, FORMATS)}")
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError(f"{folder} is not a folder")
        record = folder / RECORD
        if os.path.lexists(record) and not (_is_plain(record) and record.read_bytes().startswith(_HEADING)):
            raise InputError(f"{record} is not lcfem's list of its files; move it, or choose another folder")
        self._known = set(record.read_bytes().splitlines(keepends=True)) if record.exists() else set()

    def write(self, name: str, content: bytes) -> None:
        """If a file of the user's has that name, it stays, and ours takes the first free name with a number."""
        self._folder.mkdir(parents=True, exist_ok=True)
        wanted, record = self._folder / name, self._folder / RECORD
        others = (wanted.with_stem(f"{wanted.stem}-{number}") for number in count(2))
        path = next(path for path in chain([wanted], others) if self._is_free(path))
        if path != wanted:
            logging.getLogger("lcfem").warning(f"{wanted} is not as lcfem wrote it, so it stays; see {path.name}")
        if not record.exists():
            write_whole(record, _HEADING)
        if (entry := record_entry(path, content)) not in self._known:  # first, so that a kill leaves no file unlisted
            with naming(record), record.open("ab") as file:
                file.write(entry)
            self._known.add(entry)
        write_whole(path, content)
        self.paths.append(path)

    def _is_free(self, path: Path) -> bool:
        if not os.path.lexists(path):
            return True
        return _is_plain(path) and (
            record_entry(path, path.read_bytes()) in self._known or _is_from_first_release(path)
        )

    def picture(self, name: str, figure: Figure) -> None:
        content = io.BytesIO()
        maker = {"Software" if self._format == "png" else "Creator": "lcfem"}
        figure.savefig(content, format=self._format, metadata=maker, dpi=130 if self._format == "png" else 300)
        self.write(f"{name}.{self._format}", content.getvalue())

    def table(self, name: str, columns: Mapping[str, np.ndarray | float]) -> None:
        """A CSV file with a row for each entry of the columns, which broadcast."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(
            zip(*(array.ravel().tolist() for array in np.broadcast_arrays(*columns.values())), strict=True)
        )
        self.write(f"{name}.csv", text.getvalue().encode())


def _is_plain(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def _is_from_first_release(path: Path) -> bool:
    """Version 0.1.0 kept no record. Its pictures are Matplotlib's, at 130 dots per inch and of sizes peculiar to it."""
    sizes = np.reshape(_first_sizes(path.stem.removesuffix("-xz").removesuffix("-xy")), (-1, 2))
    try:
        with Image.open(path, formats=["PNG"]) as picture:
            maker, dots, size = picture.info["Software"], picture.info["dpi"], picture.size
    except (OSError, KeyError, ValueError, Image.DecompressionBombError):
        return False
    has_size = (abs(130 * sizes - 0.5 - size).max(axis=1) < 0.75).any()
    return bool(maker.startswith("Matplotlib") and np.allclose(dots, 130, atol=0.1) and has_size)


def _first_sizes(name: str) -> list[tuple[float, float]]:
    """The widths and heights, in inches, that version 0.1.0 could give a picture."""
    if name in ("energy", "probes", "transmission"):
        return [(6.4, 0.9 + 1.15 * panels) for panels in (2.2, 3.2, 4.4, 5.4)]
    if name == "polarizers":
        return [(size * k + 1.6, height) for size, height in ((1.3, 3.3), (2.8, 3.3), (2.8, 5.9)) for k in range(1, 9)]
    sizes = {"profiles": [(9.6, 3.4)], "mode": [(5.5, 3.6)]}.get(name, [])
    if name in ("director", "field", "mode"):
        for aspect in np.geomspace(0.2, 5, 20_001).tolist():
            for panels in range(1, 10):
                columns = min(panels, 2 if aspect > 1.6 or panels == 4 else 3)
                width = (6.0 if panels == 1 else 3.3) * min(aspect, 2.5) ** 0.5
                sizes.append((columns * width + 1.2, -(-panels // columns) * ((width - 0.5) / aspect + 0.45) + 0.5))
    return sizes

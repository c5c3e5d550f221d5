"""A lamp's spectrum, as spectrometers and spreadsheets write it."""

import re
from itertools import islice
from pathlib import Path

import numpy as np

from lcfem.case.tables.cells import SEPARATORS, Row
from lcfem.case.tables.reader import DataTable, doubts_about, lines_of
from lcfem.case.tables.titles import WAVELENGTH, known_unit
from lcfem.case.text import read_bytes
from lcfem.case.values import about
from lcfem.errors import InputError

MAX_BYTES, VISIBLE = 10_000_000, (380e-9, 780e-9)
#: Negative powers count as zero. They get a warning if they exceed this share of the visible light.
NOISE = 0.01
_NO_LIGHT = re.compile(r"(pixel|index|n[or]|dark|d|ref(erence)?|r)\b|wave ?num", re.IGNORECASE)
_POWER = re.compile(r"power|radian|intensit|corrected|processed|^p$", re.IGNORECASE)
_SEKONIC = re.compile(r'^"?Spectral Data ([0-9]+) ?\[nm\]"?')


def read_lamp(path: Path) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The rising wavelengths (m) and the powers in a file, and any warnings."""
    content, warnings = read_bytes(path, MAX_BYTES), list[str]()
    with about(str(path)):
        lines = _one_spectrum(_as_columns(lines_of(content)), warnings)
        widest = max(sum(bool(cell.strip()) for cell in line.split("\t")) for line in lines)
        if widest <= 2:  # two columns, aligned by tabs
            lines = [re.sub(r"\t+", "\t", line) for line in lines]
        table = DataTable(lines)
        table.header = [row for row in table.header if row in table.above[-3:] and _are_titles(row, table)]
        columns = _columns(table, warnings)
        units = [table.unit(columns[0], "m") or "nm", "", ""][: len(columns)]
        has_commas = any(re.search("[0-9],[0-9]", line) for line in lines)
        read = table.read(columns, units, None if has_commas else ".")
        warnings += doubts_about(read, columns, "a wavelength and a power")
        order = np.argsort(read.values[0], kind="stable")
        wavelengths, powers = read.values[0, order], (read.values[1] - read.values[2:].sum(axis=0))[order]
        if len(twice := np.flatnonzero(np.diff(wavelengths) == 0)):
            one, other = read.lines[order][twice[0] : twice[0] + 2]
            raise InputError(f"lines {one} and {other} have the same wavelength. Keep only one spectrum in the file")
        if not (0 < wavelengths[0] < VISIBLE[1] and wavelengths[-1] > VISIBLE[0]):
            spans = f"{1e9 * wavelengths[0]:.6g} to {1e9 * wavelengths[-1]:.6g} nm"
            raise InputError(f"its wavelengths span {spans}, and must be positive and reach into 380 to 780 nm")
    seen = powers[(wavelengths >= VISIBLE[0]) & (wavelengths <= VISIBLE[1])]
    if -seen[seen < 0].sum() > NOISE * seen[seen > 0].sum():
        warnings.append(f"its negative powers, down to {seen.min():.3g}, count as zero; check the dark correction")
    return wavelengths, powers.clip(0), [f"{path}: {warning}" for warning in warnings]


def _one_spectrum(lines: list[str], warnings: list[str]) -> list[str]:
    """The lines of a file that is known to hold several spectra, with all but one spectrum made blank."""
    if any(line.startswith("##XYPOINTS") for line in lines):  # JCAMP-DX, as from Ocean Optics
        end = next((k for k, line in enumerate(lines, 1) if line.startswith("##END")), len(lines))
        if any(line.startswith("##XYPOINTS") for line in lines[end:]):
            warnings.append(f"it holds several spectra, and only the first is read, up to line {end}")
        return ["" if line.startswith("##") else line.replace(", ", ";") for line in lines[:end]]
    # Sekonic's meters write the spectrum twice: in steps of 5 nm, and then of 1 nm.
    start = max((k for k, line in enumerate(lines) if "Spectral Data 380" in line), default=0)
    return [""] * start + [_SEKONIC.sub(r"\1", line) for line in lines[start:]]


def _as_columns(lines: list[str]) -> list[str]:
    """Turn a spectrum that runs along a row, as Konica Minolta's do: the wavelengths, and a line of powers below."""
    filled = [(k, line) for k, line in enumerate(lines, 1) if line.strip(SEPARATORS)]
    for mark in SEPARATORS if 1 < len(filled) < 100 else "":
        rows = [row for k, line in filled if len((row := Row(k, line, mark)).numeric) > max(20, len(filled))]
        if len(rows) > 2:
            raise InputError(f"lines {rows[1].line} and {rows[2].line} both seem to hold a spectrum. Keep only one")
        if len(rows) == 2:
            wavelengths, powers = rows
            return [f"{wavelengths.cell(k)};{powers.cell(k)}" for k in wavelengths.numeric]
    return lines


def _are_titles(row: Row, table: DataTable) -> bool:
    """Whether a row of the header has the titles of the columns, and no setting of the spectrometer."""
    is_setting = (row.is_remark and not table.above[-1].is_remark) or row.numeric
    is_sentence = table.separator == " " and len(row.cells) != len(table.numeric)
    return bool(WAVELENGTH.match(row.cell(0))) or not (is_setting or is_sentence)


def _columns(table: DataTable, warnings: list[str]) -> list[int]:
    """Those of the wavelength and the power; and for raw counts, that of the dark counts."""
    last = {k: next((t for t in reversed(table.titles(k)) if t and t[0] not in "[("), "") for k in table.numeric}
    lit = [k for k in table.numeric if not _NO_LIGHT.match(last[k])]
    lit = lit if len(lit) > 1 else list(table.numeric)
    named = [k for k in lit if WAVELENGTH.match(last[k]) or known_unit(last[k], "m")]
    # Without a title, the wavelength is the first column that does not start like pixel numbers.
    first = next(islice(table.rows(), len(table.above), None))
    x = (named or [k for k in lit[:-1] if first.cell(k) not in ("0", "1")] or lit)[0]
    others = [k for k in lit if k > x] or [k for k in lit if k != x]
    y = next((k for k in others if _POWER.search(last[k])), others[0])
    if found := re.search(r"\bdBm?\b|(?<![/\w])(cm\^?-1|1/cm|eV|THz)\b", " ".join(table.titles(x) + table.titles(y))):
        raise InputError(f"its titles have the unit {found[0]}; save a linear power against the wavelength")
    is_raw = last[y].lower() in ("sample", "s")
    dark = [k for k in table.numeric if is_raw and last[k].lower() in ("dark", "d")][:1]
    if len(lit) > 2 or dark:
        power = f"column {y + 1} {last[y]}".strip() + (", less the dark counts" if dark else "")
        warnings.append(f"the wavelength is column {x + 1}, and the power is {power}. For others, keep only those two")
    return [x, y, *dark]

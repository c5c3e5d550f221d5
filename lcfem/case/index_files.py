"""Reads a refractive index from a file: the YAML of refractiveindex.info, or a plain table."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lcfem.case.tables.reader import DataTable, doubts_about, lines_of
from lcfem.case.tables.titles import WAVELENGTH, without_unit
from lcfem.case.text import decode, read_bytes
from lcfem.case.values import about
from lcfem.errors import InputError

MAX_BYTES = 10_000_000
#: The most coefficients that each of refractiveindex.info's formulas takes, by its number.
COEFFICIENTS = {1: 17, 2: 17, 3: 17, 4: 17, 5: 11, 6: 11, 7: 6, 8: 4, 9: 6}
_EXTINCTION = re.compile(r"k|κ|kappa|extinction.*|imag.*", re.IGNORECASE)


class IndexData(NamedTuple):
    """What a file holds. Wavelengths are in metres."""

    #: The tables "n" and "k" that it has, each as [2, row]: rising wavelengths, and the values.
    tables: dict[str, np.ndarray]
    #: In place of a table of n: the number of a formula and then its coefficients, and the range in which it holds.
    formula: tuple[float, ...] = ()
    span: tuple[float, ...] = ()


@np.errstate(all="ignore")
def formula_index(formula: tuple[float, ...], wavelengths: np.ndarray) -> np.ndarray:
    """n by a formula of refractiveindex.info, as its "Dispersion formulas" defines them for λ in µm."""
    c, length = np.pad(formula[1:], (0, 18 - len(formula))), 1e6 * wavelengths
    square, pairs = length**2, [(a, b) for a, b in c[1:].reshape(-1, 2) if a]
    first = c[0] + 0 * length
    match formula[0]:
        case 1 | 2:  # Sellmeier's, whose resonances are given as wavelengths or as their squares
            return np.sqrt(1 + first + sum(a * square / (square - b ** (3 - formula[0])) for a, b in pairs))
        case 3:
            return np.sqrt(first + sum(a * length**b for a, b in pairs))
        case 4:
            poles = sum(a * length**p / (square - b**q) for a, p, b, q in c[1:9].reshape(2, 4) if a)
            return np.sqrt(first + poles + sum(a * length**b for a, b in c[9:].reshape(-1, 2)))
        case 5:  # Cauchy's
            return first + sum(a * length**b for a, b in pairs)
        case 6:  # for gases
            return 1 + first + sum(a / (b - 1 / square) for a, b in pairs)
        case 7:  # Herzberger's
            return np.polyval([*c[5:2:-1], c[0]], square) + np.polyval([c[2], c[1], 0], 1 / (square - 0.028))
        case 8:  # Lorentz and Lorenz's
            ratio = first + c[1] * square / (square - c[2]) + c[3] * square
            return np.sqrt((1 + 2 * ratio) / (1 - ratio))
    return np.sqrt(first + c[1] / (square - c[2]) + c[3] * (length - c[4]) / ((length - c[4]) ** 2 + c[5]))


def read_index(path: Path, column: Any, warnings: list[str]) -> IndexData:
    """`column` is the number or the title of a plain table's n, or None. Any doubts are added to `warnings`."""
    content = read_bytes(path, MAX_BYTES)
    with about(str(path)):
        if path.suffix.lower() not in (".yml", ".yaml") and not re.search(rb"(?m)^DATA:", content):
            data = _plain(lines_of(content), column, warnings)
        elif column is None:
            data = _database_entry(decode(content))
        else:
            raise InputError("a YAML file has no columns to choose from; leave out `column`")
        if not data.formula and "n" not in data.tables:
            raise InputError("it gives no real part n")
        for name, table in data.tables.items():
            table[:] = table[:, np.argsort(table[0], kind="stable")]
            if not np.isfinite(table).all() or table[0, 0] <= 0 or (name == "n" and table[1].min() <= 0):
                raise InputError(f"its wavelengths and its values of {name} must be positive")
            if table[1].min() < 0:
                warnings.append(f"its negative values of k, down to {table[1].min():.3g}, count as zero")
                table[1] = table[1].clip(0)
    return data


def _database_entry(text: str) -> IndexData:
    import yaml

    data = IndexData({})
    try:
        for entry in yaml.load(text, yaml.BaseLoader)["DATA"]:  # this loader makes only text, lists and dictionaries
            match entry["type"].split():
                case ["tabulated", "n" | "k" | "nk" as names]:
                    rows = np.array([line.split() for line in entry["data"].splitlines() if line.strip()], float).T
                    for name, values in zip(names, rows[1:], strict=True):
                        data.tables[name] = np.array([1e-6 * rows[0], values])
                case ["formula", number] if int(number) in COEFFICIENTS:
                    terms = tuple(map(float, entry["coefficients"].split()))
                    low, high = map(float, (entry.get("wavelength_range") or entry["range"]).split())
                    if not 0 < len(terms) <= COEFFICIENTS[int(number)]:
                        raise ValueError(f"formula {number} takes 1 to {COEFFICIENTS[int(number)]} coefficients")
                    data = data._replace(formula=(int(number), *terms), span=(1e-6 * low, 1e-6 * high))
                case _:
                    raise ValueError(f"its data have the type {entry['type']!r}")
    except (yaml.YAMLError, LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else " ".join(str(error).split())[:200]
        raise InputError(f"it is damaged, or is no index from refractiveindex.info: {cause}") from None
    return data


def _plain(lines: list[str], column: Any, warnings: list[str]) -> IndexData:
    """The site's own CSV has a table of n, and below it one of k."""
    cut = next((k for k, line in enumerate(lines) if re.fullmatch(r'"?wl\W+k\W*', line)), len(lines))
    blocks = [lines[:cut], [""] * cut + lines[cut:]]
    tables: dict[str, np.ndarray] = {}
    for block in (block for block in blocks if any(map(str.strip, block))):
        table = DataTable(block)
        x, columns = _columns(table, None if tables else column)
        unit = table.unit(x, "m")
        read = table.read([x, *columns.values()], [unit or "", *[""] * len(columns)])
        warnings += doubts_about(read, [x, *columns.values()], "a wavelength and an index")
        if len(np.unique(lengths := read.values[0])) < len(lengths):
            raise InputError("two of its rows have the same wavelength. Keep only one table in the file")
        scale = 1 if unit or lengths.min() < 1e-4 else 1e-6 if lengths.min() < 50 else 1e-9
        tables |= {name: np.array([scale * lengths, own]) for name, own in zip(columns, read.values[1:], strict=True)}
    return IndexData(tables)


def _columns(table: DataTable, column: Any) -> tuple[int, dict[str, int]]:
    """That of the wavelength, and those of n and k."""
    names = {k: [without_unit(title).strip() for title in table.titles(k) if title] for k in table.numeric}
    x = next((k for k in names if any(map(WAVELENGTH.match, names[k]))), table.numeric[0])
    if found := re.search(r"\b(cm\^?-1|1/cm|eV|THz|[Ee]nergy)\b", " ".join(table.titles(x))):
        raise InputError(f"its titles have {found[0]!r}; save the index against the wavelength")
    others = [k for k in names if k != x]
    losses = [k for k in others if any(map(_EXTINCTION.fullmatch, names[k]))]
    if len(others) == 2 and column is None and not names[others[1]]:
        losses = others[1:]
    reals = [k for k in others if k not in losses] if column is None else [table.column(column)]
    if len(reals) > 1:
        raise InputError(f"the columns {[k + 1 for k in reals]} could each be n; choose one with `column`")
    losses = losses if len(losses) == 1 and len(others) <= 2 else [k for k in losses if k - 1 in reals]
    return x, dict(zip("n", reals, strict=False)) | dict(zip("k", losses, strict=False))

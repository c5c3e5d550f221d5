"""Refractive indices as functions of the wavelength, checked and in SI."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lcfem.case.index_files import formula_index, read_index
from lcfem.case.values import Values, about
from lcfem.case.wording import shown
from lcfem.errors import InputError

#: Indices are quoted at this wavelength, the sodium line.
NOMINAL_WAVELENGTH = 589e-9


@dataclass(frozen=True)
class RefractiveIndex:
    """n + ik. n is Cauchy's series, a file's formula, or tabulated. A table keeps its end values beyond its ends."""

    #: The key of the case that gave it.
    key: str
    #: A, B, C of A + B/λ² + C/λ⁴, with λ in µm.
    cauchy: tuple[float, ...] = ()
    wavelengths: tuple[float, ...] = ()
    n: tuple[float, ...] = ()
    #: One number, or one for each wavelength.
    k: tuple[float, ...] = (0.0,)
    #: The file that gave it, the wavelengths between which that has all its data, and its formula if it has one.
    file: str = ""
    span: tuple[float, ...] = ()
    formula: tuple[float, ...] = ()
    #: Other indices that are added to it, each with its weight.
    parts: "tuple[tuple[float, RefractiveIndex], ...]" = ()

    def __call__(self, wavelengths: ArrayLike) -> np.ndarray:
        """The complex index at wavelengths in metres."""
        at = np.asarray(wavelengths, dtype=float)
        if self.cauchy:
            real = sum(term * (1e-6 / at) ** (2 * power) for power, term in enumerate(self.cauchy)) + 0 * at
        elif self.formula:
            real = formula_index(self.formula, at)
        else:
            real = np.interp(at, self.wavelengths, self.n)
        index = real + 1j * (np.interp(at, self.wavelengths, self.k) if len(self.k) > 1 else self.k[0])
        index = index + sum(weight * part(at) for weight, part in self.parts)
        if not ((real := index.real) > 0).all():
            raise InputError(
                f"{self.key}: it is {real.min():.3g} at {shown(at.flat[real.argmin()], 'm')}, and must be positive"
            )
        return index

    def sources(self) -> "Iterator[RefractiveIndex]":
        """The indices of which it is made, or else itself."""
        yield from (source for _, part in self.parts for source in part.sources()) if self.parts else [self]

    def range_doubts(self, wavelengths: np.ndarray, is_white: bool) -> Iterator[str]:
        """The ends of white light may lie beyond the range of Cauchy's series, as long as its middle does not."""
        is_fit = bool(self.cauchy or self.formula) and len(self.k) == 1
        seen = wavelengths.mean(keepdims=True) if is_fit and is_white and not self.file else wavelengths
        yield from range_doubts(self.key, self.span or self.wavelengths, seen, is_fit)

    def table(self) -> float | dict[str, Any]:
        """As a case would give it. A sum of parts is given by its value at 589 nm."""
        if self.file:
            return {"file": self.file}
        if self.parts:
            index = complex(self(NOMINAL_WAVELENGTH))
            return {"n": index.real, "k": index.imag} if index.imag else index.real
        if len(self.cauchy) == 1 and self.k == (0,):
            return self.cauchy[0]
        lists = {"cauchy": self.cauchy, "wavelengths": self.wavelengths, "values": self.n}
        loss = list(self.k) if len(self.k) > 1 else self.k[0]
        return {key: list(items) for key, items in lists.items() if items} | {"k": loss}


def range_doubts(key: str, known: tuple[float, ...], wavelengths: np.ndarray, is_fit: bool = False) -> Iterator[str]:
    """A warning if the wavelengths reach beyond the `known` ones, unless those are none."""
    slack = 1 + 1e-9
    if known and (wavelengths.min() * slack < known[0] or wavelengths.max() > known[-1] * slack):
        span = f"{1e9 * known[0]:.6g} to {1e9 * known[-1]:.6g} nm"
        yield (
            f"{key}: its fit holds from {span}, and is extrapolated here. Give a value for this wavelength"
            if is_fit
            else f"{key}: its table spans {span}; beyond that its end values are used"
        )


class Medium(NamedTuple):
    """A uniaxial medium's extraordinary and ordinary index. An isotropic one has the same twice."""

    ne: RefractiveIndex
    no: RefractiveIndex


def index_of(key: str, value: Any, values: Values) -> RefractiveIndex:
    """From the value of a key of the type `Index`."""
    if not isinstance(value, dict):
        return RefractiveIndex(key, (values.number(key, value, "", "positive"),))
    if "temperatures" in value:
        indices = [index_of(f"{key}.values.{row}", index, values) for row, index in enumerate(value["values"])]
        rows = values.rows_at_temperature(key, value).items()
        return RefractiveIndex(key, (0.0,), parts=tuple((weight, indices[row]) for row, weight in rows))
    if "file" in value:
        return _from_file(key, value, values)
    forms = [name for name in ("n", "cauchy", "values") if name in value]
    if len(forms) != 1 or "column" in value:
        raise InputError(f"{key}: give one of n, cauchy, or wavelengths and values; or a file, with any column")
    (form,) = forms
    wavelengths = wavelengths_of(f"{key}.wavelengths", value["wavelengths"], values) if "wavelengths" in value else ()

    def numbers(name: str) -> tuple[float, ...]:
        items = value.get(name, 0)
        if not isinstance(items, list):
            return (values.number(f"{key}.{name}", items, ""),)
        if name != "cauchy" and (not wavelengths or len(items) != len(wavelengths)):
            raise InputError(f"{key}.{name}: it has {len(items)} values, and there are {len(wavelengths)} wavelengths")
        return tuple(values.numbers(f"{key}.{name}", items, "").tolist())

    real, loss = numbers(form), numbers("k")
    if min(loss) < 0:
        raise InputError(f"{key}.k: it must not be negative. An index that absorbs is n + ik with k > 0")
    if form == "cauchy":
        if not 1 <= len(real) <= 3:
            raise InputError(f"{key}.cauchy: give one to three of A, B and C, not {len(real)} numbers")
        if max(map(abs, real[1:]), default=0) > 10:
            raise InputError(f"{key}.cauchy: B and C are for λ in µm, where they are about 0.01. Are these for nm?")
    elif min(real) <= 0:
        raise InputError(f"{key}.{form}: it must be positive, not {min(real):g}")
    if form == "cauchy" or len(real) == 1:
        return RefractiveIndex(key, real, wavelengths, (), loss)
    return RefractiveIndex(key, (), wavelengths, real, loss)


def _from_file(key: str, value: dict[str, Any], values: Values) -> RefractiveIndex:
    if others := value.keys() - {"file", "column"}:
        raise InputError(f"{key}.{min(others)}: the file gives the whole index, so leave this key out")
    path, column, doubts = Path(value["file"]), value.get("column"), list[str]()
    with about(f"{key}.file"):
        tables, formula, span = read_index(path, column if not isinstance(column, float) else int(column), doubts)
    values.warnings += [f"{key}.file: {path}: {doubt}" for doubt in doubts]
    grid = np.unique(np.concatenate([span, *(table[0] for table in tables.values())]))
    n, k = (tuple(np.interp(grid, *tables[name]).tolist()) if name in tables else () for name in "nk")
    lows, highs = zip(*filter(None, [span, *((table[0, 0], table[0, -1]) for table in tables.values())]), strict=True)
    return RefractiveIndex(key, (), tuple(grid.tolist()), n, k or (0.0,), str(path), (max(lows), min(highs)), formula)


def wavelengths_of(key: str, items: Any, values: Values) -> tuple[float, ...]:
    """The first column of a spectral table, in metres."""
    wavelengths = values.numbers(key, items, "m")
    if len(wavelengths) < 2 or wavelengths[0] <= 0 or (np.diff(wavelengths) <= 0).any():
        raise InputError(f"{key}: give two or more positive wavelengths, each above the last")
    if wavelengths[0] > 0.1:
        raise InputError(f'{key}: they start at {wavelengths[0]:g} m. Plain numbers are in SI; write "550 nm"')
    return tuple(wavelengths.tolist())

"""Reads GDSII and OASIS files, through gdstk."""

import warnings
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

import gdstk
import shapely

from lcfem.case.layouts.shapes import check_count, chosen, filled
from lcfem.errors import InputError

#: An OASIS file ends with a record of this many bytes, whose first is 2.
_OASIS_END = 256


def read_layer(path: Path, layer: str | None, cell: str | None, is_oasis: bool) -> tuple[shapely.Geometry, float]:
    """The shape of a layer in the file's unit, and that unit in metres."""
    library = _library(path, is_oasis)
    cells = {one.name: one for one in library.cells}
    tops = [one.name for one in library.top_level() if not one.name.startswith("$$$")]  # KLayout's own records
    top = cells[chosen("cell", cell, sorted(cells), path.name, tops)]
    counts = _polygon_counts(top, path.name)
    layers = {f"{number}/{datatype}": (number, datatype) for number, datatype in sorted(counts[top.name])}
    if len(datatypes := [name for name in layers if name.startswith(f"{layer}/")]) == 1:
        layer = datatypes[0]
    layer = chosen("layer", layer, list(layers), f"the cell {top.name} of {path.name}")
    check_count(counts[top.name][tag := layers[layer]], path.name, layer)
    for name in counts:  # gdstk would write out an array even if it has nothing on this layer
        cells[name].remove(*(one for one in cells[name].references if not counts[one.cell.name][tag]))
    polygons = top.get_polygons(layer=tag[0], datatype=tag[1])
    return shapely.union_all(filled(polygon.points for polygon in polygons)), library.unit


def _library(path: Path, is_oasis: bool) -> Any:
    try:
        if is_oasis and (path.read_bytes()[-_OASIS_END:][:1] != b"\x02" or gdstk.oas_validate(path)[0] is False):
            raise OSError("its end or its checksum is wrong")  # gdstk can crash on such a file
        with warnings.catch_warnings(action="ignore"):  # of records that draw nothing, and of missing cells
            return gdstk.read_oas(path) if is_oasis else gdstk.read_gds(path)
    except (OSError, RuntimeError, MemoryError) as error:
        raise InputError(f"file: {path} is damaged or cut short ({error}); export it again") from None


def _polygon_counts(top: Any, file: str) -> dict[str, Counter[tuple[int, int]]]:
    """For `top` and each cell below it, how many polygons it would flatten to, by layer and datatype."""
    cells, waiting = {}, [top]
    while waiting:
        if isinstance(cell := waiting.pop(), str):
            raise InputError(f"file: {file} refers to the cell {cell}, and does not hold it; export all cells")
        if cell.name not in cells:
            cells[cell.name] = cell
            waiting += [reference.cell for reference in cell.references]
    uses = {name: [reference.cell.name for reference in cell.references] for name, cell in cells.items()}
    try:
        names = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        raise InputError(f"file: the cell {error.args[1][0]} of {file} contains itself") from None
    counts: dict[str, Counter[tuple[int, int]]] = {name: Counter() for name in names}
    for name in names:
        parts = [(one, {(one.layer, one.datatype): 1}) for one in cells[name].polygons]
        parts += [(one, Counter(zip(one.layers, one.datatypes, strict=True))) for one in cells[name].paths]
        parts += [(one, counts[one.cell.name]) for one in cells[name].references]
        for part, inside in parts:
            counts[name].update({tag: count * max(part.repetition.size, 1) for tag, count in inside.items()})
    return counts

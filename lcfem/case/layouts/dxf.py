"""Reads DXF files, through ezdxf."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import ezdxf.path
import ezdxf.units
import numpy as np
import shapely
from ezdxf.math import Matrix44
from ezdxf.render.trace import TraceBuilder
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from lcfem.case.layouts.shapes import check_count, chosen, filled
from lcfem.errors import InputError

#: The entities that draw an outline or a part of one, and those that are filled. Text and dimensions draw nothing.
OUTLINES = {"LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE"}
AREAS = {"HATCH", "MPOLYGON", "SOLID", "TRACE", "3DFACE"}
#: Solid models, which ezdxf cannot turn into outlines.
UNREADABLE = {"REGION", "3DSOLID", "BODY", "MESH"}
#: Shares of a size: a chord strays from its curve by the first, and ends that are closer than the second meet.
CHORD_ERROR, SAME_POINT = 2e-5, 1e-6
#: The units that ezdxf has no size for, in metres, by their number in $INSUNITS: the microinch and the mil.
_SMALL_UNITS = {8: 25.4e-9, 9: 25.4e-6}


def read_layer(path: Path, layer: str | None, cell: str | None) -> tuple[shapely.Geometry, float | None]:
    """The shape of a layer in the file's unit, and that unit in metres if the file has one. A `cell` is a block."""
    try:
        document = ezdxf.readfile(path)
    except Exception as error:  # ezdxf raises errors of many kinds on a damaged file
        raise InputError(f"file: {path} is no GDSII, OASIS or DXF file, or it is damaged ({error})") from None
    blocks = sorted(block.name for block in document.blocks if not block.name.startswith(("*", "_")))
    top = document.modelspace().block_record.dxf.name if cell is None else chosen("cell", cell, blocks, path.name)
    by_block: dict[str, Counter[str]] = {}
    try:
        counts = _count(document, top, by_block)
    except RecursionError:
        raise InputError(f"file: a block of {path.name} contains itself") from None
    names = {one.dxf.name.lower(): one.dxf.name for one in document.layers}  # a DXF's names ignore case
    layer = layer and names.get(layer.lower(), layer.lower() if layer.lower() in counts else layer)
    layer = chosen("layer", layer, sorted(names.get(name, name) for name in counts), path.name)
    check_count(counts[layer.lower()], path.name, layer)

    areas, lines = [], []
    for entity, placement in _entities(document.blocks[top], layer.lower(), "0", Matrix44(), by_block):
        if entity.dxftype() in UNREADABLE:
            raise InputError(f"layer: {layer} has a {entity.dxftype()}, which cannot be read; explode it to outlines")
        if entity.dxftype() in AREAS:
            areas.append(_with_holes(filled(_points(entity, placement))))
        elif getattr(entity, "has_width", False):
            faces = TraceBuilder.from_polyline(entity, segments=256).faces_wcs(entity.ocs(), 0)
            areas += list(filled(_placed(face, placement) for face in faces))
        else:
            lines += _points(entity, placement)
    areas.append(_with_holes(filled(_closed(lines, layer))))
    factor = dict(enumerate(ezdxf.units.METER_FACTOR)).get(document.units)
    return shapely.union_all(areas), float(f"{1 / factor:.9g}") if factor else _SMALL_UNITS.get(document.units)


def _count(document: Any, block: str, by_block: dict[str, Counter[str]]) -> Counter[str]:
    """How many entities a block would flatten to, by the layer's name in lower case. `by_block` keeps the counts."""
    if block not in by_block:
        if block not in document.blocks or document.blocks[block].block.is_xref:
            raise InputError(f"file: it inserts the block {block}, and does not hold it; bind external references")
        counts: Counter[str] = Counter()
        for entity in document.blocks[block]:
            if entity.dxftype() == "INSERT":
                for layer, inside in _count(document, entity.dxf.name, by_block).items():
                    counts[entity.dxf.layer.lower() if layer == "0" else layer] += inside * entity.mcount
            elif entity.dxftype() in OUTLINES | AREAS | UNREADABLE:
                counts[entity.dxf.layer.lower()] += 1
        by_block[block] = counts
    return by_block[block]


def _entities(
    entities: Iterable[Any], layer: str, inherited: str, placement: Matrix44, by_block: dict[str, Counter[str]]
) -> Iterator[tuple[Any, Matrix44]]:
    """Those on `layer`, with all blocks written out; each with the transformation that places it in the drawing.

    What is on layer 0 takes the layer `inherited` from its insert.
    """
    for entity in entities:
        if (kind := entity.dxftype()) not in {"INSERT", *OUTLINES, *AREAS, *UNREADABLE}:
            continue
        own = inherited if entity.dxf.layer == "0" else entity.dxf.layer.lower()
        if kind != "INSERT":
            yield from [(entity, placement)] if own == layer else []
        elif any(layer == (own if name == "0" else name) for name in by_block[entity.dxf.name]):
            for insert in entity.multi_insert() if entity.mcount > 1 else [entity]:
                yield from _entities(entity.block(), layer, own, insert.matrix44() @ placement, by_block)


def _placed(vertices: Iterable[Any], placement: Matrix44) -> np.ndarray:
    return np.array(list(placement.transform_vertices(vertices)))[:, :2]


def _points(entity: Any, placement: Matrix44) -> list[np.ndarray]:
    """Each line that an entity draws, as (point, 2). Curves become chords."""
    try:
        parts = [part for part in ezdxf.path.make_path(entity, segments=8).sub_paths() if len(part)]
    except TypeError:
        raise InputError(f"layer: it has a {entity.dxftype()} that is a 3D mesh; explode it to outlines") from None
    sizes = [np.ptp(np.array(part.control_vertices()), axis=0).max() for part in parts]
    return [_placed(p.flattening(CHORD_ERROR * n), placement) for p, n in zip(parts, sizes, strict=True) if n > 0]


def _closed(lines: list[np.ndarray], layer: str) -> list[np.ndarray]:
    """The outlines that the lines form, alone or end to end."""
    if not lines:
        return []
    ends = np.concatenate([line[[0, -1]] for line in lines])
    tree, slack = KDTree(ends), SAME_POINT * np.ptp(np.concatenate(lines), axis=0).max()
    _, groups = connected_components(tree.sparse_distance_matrix(tree, slack, output_type="coo_matrix"))
    ends = ends[np.unique(groups, return_index=True)[1]][groups].reshape(-1, 2, 2)
    joined = np.array([shapely.LineString([a, *line[1:-1], b]) for line, (a, b) in zip(lines, ends, strict=True)])
    is_closed = shapely.is_closed(joined)
    rings, *loose = shapely.polygonize_full([shapely.union_all(joined[~is_closed])])
    if len(stray := shapely.get_coordinates(loose)):
        raise InputError(
            f"layer: {layer} has a line that closes no outline, at x = {stray[0, 0]:.6g}, y = {stray[0, 1]:.6g} in the "
            "file's unit. Close it, give it a width, or move it to another layer"
        )
    outlines = [*joined[is_closed], *shapely.get_exterior_ring(shapely.get_parts(rings))]
    return [shapely.get_coordinates(outline) for outline in outlines]


def _with_holes(outlines: np.ndarray) -> shapely.Geometry:
    """The union of filled outlines, where one inside another is a hole, and one inside a hole is an island."""
    outlines = outlines[np.argsort(-shapely.area(outlines), kind="stable")]
    areas, tree = shapely.area(outlines), shapely.STRtree(outlines)
    depths, holes = np.zeros(len(outlines), dtype=int), [list[shapely.Geometry]() for _ in outlines]
    for k, outline in enumerate(outlines):
        around = tree.query(outline, "covered_by")
        around = around[areas[around] > areas[k] * (1 + SAME_POINT)]  # an outline that is drawn twice is no hole
        depths[k] = depths[around].max(initial=-1) + 1
        for parent in around[depths[around] == depths[k] - 1]:
            holes[parent].append(outline)
    return shapely.union_all([outlines[k] - shapely.union_all(holes[k]) for k in np.flatnonzero(depths % 2 == 0)])

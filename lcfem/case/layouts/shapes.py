"""Shapes as shapely's polygons, and the checks that the readers of layout files share."""

from collections.abc import Iterable

import numpy as np
import shapely
import shapely.affinity

from lcfem.errors import InputError, suggest

#: A layer is refused if it has more polygons than this, once its arrays and references are written out.
MAX_POLYGONS = 200_000


def filled(outlines: Iterable[np.ndarray]) -> np.ndarray:
    """The area within each outline of shape (point, 2). An outline may touch itself, as it does around a hole."""
    polygons = [shapely.Polygon(outline) for outline in outlines if len(outline) > 2]
    return shapely.make_valid(np.array(polygons, dtype=object), method="structure", keep_collapsed=False)


def cut_to_cell(shape: shapely.Geometry, bounds: np.ndarray) -> shapely.Geometry:
    """The part of a shape within `bounds` [2, 3]. Along an axis that the mesh lacks, that is a cut at 0."""
    corners = shapely.MultiPoint(bounds[:, :2])
    return shapely.intersection(shape, corners.envelope if np.ptp(bounds[:, :2], axis=0).all() else corners.convex_hull)


def is_round_about_origin(shape: shapely.Geometry, radius: float) -> bool:
    """Whether, within this radius, a turn about the origin changes less than 2 % of the shape or of the rest."""
    disc = shapely.Point(0, 0).buffer(radius, quad_segs=64)
    changed = disc & (shape ^ shapely.affinity.rotate(shape, 1, (0, 0), use_radians=True))
    return changed.area <= 0.02 * min((disc & shape).area, (disc - shape).area)


def check_count(count: int, file: str, layer: str) -> None:
    if count > MAX_POLYGONS:
        raise InputError(
            f"file: layer {layer} of {file} would flatten to {count:,} polygons, and the limit is {MAX_POLYGONS:,}. "
            "Give `cell`, to take one pixel and not the whole array"
        )


def chosen(key: str, name: str | None, known: list[str], place: str, default: list[str] | None = None) -> str:
    """The layer or the cell called `name`. Without a name it is the only one, of all or of those in `default`."""
    default = known if default is None else default
    if name is None and len(default) == 1:
        return default[0]
    if name is None:
        raise InputError(f"{key}: it is missing, and {place} has these {key}s: {', '.join(known) or 'none'}")
    if name not in known:
        raise InputError(f"{key}: {place} has no {key} {name!r}; {suggest(name, known)}")
    return name

"""The `mask` of a table: a shape in x and y from a layout file, from polygons or from a circle."""

from collections.abc import Collection, Iterable
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import StrictBool

from lcfem.case.fields import Field, PointFunction
from lcfem.case.table import File, Quantity, Table, as_quantity, checked_by, given, one_of
from lcfem.case.values import Values
from lcfem.errors import InputError

if TYPE_CHECKING:
    import shapely

#: A circle is a polygon with this many sides. Its area is 0.003 % too small.
CIRCLE_SIDES = 512


def _point(value: Any) -> Any:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        raise ValueError("expected a point [x, y]")
    return [as_quantity(coordinate) for coordinate in value]


def _polygons(value: Any) -> Any:
    try:
        if len(value) and all(len(polygon) > 2 for polygon in value):
            return [[_point(point) for point in polygon] for polygon in value]
    except (TypeError, ValueError):
        pass
    raise ValueError("expected a list of polygons with three or more points each, as in [[[0, 0], [1, 0], [0, 1]]]")


Point = Annotated[Any, checked_by(_point)]


class Circle(Table):
    """A disc.

    Args:
        centre: Its x and y.
        radius: Its radius.
    """

    centre: Point = [0, 0]
    radius: Quantity


class Mask(Table):
    """A region in x and y. What reaches beyond the cell is cut off.

    Args:
        file: A GDSII, OASIS or DXF file.
        layer: "LAYER/DATATYPE", or the name of a DXF layer. It may be left out if there is only one.
        cell: The file's cell, or a DXF block; by default the top one.
        polygons: In place of a file, a list of polygons, each a list of points [x, y].
        circle: In their place, a table with `centre` and `radius`.
        scale: The length of the file's unit, for a DXF file that states none or a wrong one.
        offset: [x, y], by which the shape is moved.
        invert: Whether the region is all that lies outside the shape.
    """

    file: File | None = None
    layer: Quantity | None = None
    cell: str | None = None
    polygons: Annotated[Any, checked_by(_polygons)] = None
    circle: Circle | None = None
    scale: Quantity | None = None
    offset: Point = [0, 0]
    invert: StrictBool = False


class MaskedRegion(Field):
    """1 in a mask's region, as far as the condition `where` holds too, and 0 elsewhere.

    Args:
        key: That of the mask.
        shape: Its polygons, in metres.
        invert: Whether the region is what lies outside them.
        where: The table's condition, if it has one.
    """

    def __init__(self, key: str, shape: "shapely.Geometry", invert: bool, where: Field | None) -> None:
        super().__init__(key, {"x", "y", *("xyz"[axis] for axis in (where.axes if where else ()))})
        self.shape, self.invert, self.where = shape, invert, where
        self.takes_radius = bool(where and where.takes_radius)

    def _values(self, coordinates: dict[str, Any]) -> Any:
        import shapely

        shapely.prepare(self.shape)
        inside = shapely.intersects_xy(self.shape, coordinates["x"], coordinates["y"]) != self.invert
        return inside & (np.asarray(self.where._values(coordinates)) != 0) if self.where else inside

    def switches(self) -> list[PointFunction]:
        return [self]


def region_of(key: str, where: Any, mask: Mask | None, values: Values) -> Field | None:
    """The keys `where` and `mask` of the table at `key` as one field, which is not zero where both hold."""
    condition = None if where is None else values.field(f"{key}.where", where, "", steady=True)
    if mask is None:
        return condition
    region = MaskedRegion(f"{key}.mask", _shape(f"{key}.mask", mask, values), mask.invert, condition)
    values.fields[:] = [*(field for field in values.fields if field is not condition), region]
    return region


def check_masks(fields: Iterable[Field], axes: Collection[int], bounds: np.ndarray, is_round: bool) -> None:
    """Refuse a mask that lies outside a mesh with these `axes`, whose lowest and highest coordinates are `bounds`."""
    for mask in (field for field in fields if isinstance(field, MaskedRegion)):
        from lcfem.case.layouts.shapes import cut_to_cell, is_round_about_origin

        if is_round and not is_round_about_origin(mask.shape, bounds[1, 0]):
            raise InputError(f"{mask.key}: in a round cell it must be discs or rings with their centre at x = y = 0")
        part = cut_to_cell(mask.shape, bounds)
        if not (part.area, part.length, not part.is_empty)[len({0, 1} - set(axes))]:
            raise InputError(
                f"{mask.key}: it lies outside the cell. It spans {_extent(np.reshape(mask.shape.bounds, (2, 2)))}, and "
                f"the cell spans {_extent(bounds)}. Check the units, or move it with {mask.key}.offset"
            )


def _extent(bounds: np.ndarray) -> str:
    spans = (f"{low:.6g} to {high:.6g}" if high > low else f"{low:.6g}" for low, high in 1e6 * bounds.T[:2] + 0.0)
    return ", ".join(f"{name} = {span} µm" for name, span in zip("xy", spans, strict=True))


def _shape(key: str, mask: Mask, values: Values) -> "shapely.Geometry":
    import shapely

    from lcfem.case.layouts.shapes import filled

    one_of(key, mask, ("file",), ("polygons",), ("circle",))
    if mask.file is None and (stray := given(mask).keys() & {"layer", "cell", "scale"}):
        raise InputError(f"{key}.{min(stray)}: it describes {key}.file, which is missing")
    unit: float | None = 1.0
    if mask.file is not None:
        try:
            status, layer = Path(mask.file).stat(), None if mask.layer is None else str(mask.layer).strip()
            shape, unit = _read(Path(mask.file).absolute(), layer, mask.cell, (status.st_mtime_ns, status.st_size))
        except OSError as error:
            raise InputError(f"{key}.file: cannot read {mask.file}: {error.strerror}") from None
        except InputError as error:
            raise InputError(f"{key}.{error}") from None
    elif mask.circle is not None:
        centre = shapely.Point(values.numbers(f"{key}.circle.centre", mask.circle.centre, "m"))
        radius = values.number(f"{key}.circle.radius", mask.circle.radius, "m", "positive")
        shape = centre.buffer(radius, quad_segs=CIRCLE_SIDES // 4)
    else:
        outlines = [
            np.array([values.numbers(f"{key}.polygons.{k}.{j}", point, "m") for j, point in enumerate(polygon)])
            for k, polygon in enumerate(mask.polygons)
        ]
        shape = shapely.union_all(filled(outlines))
    if (scale := values.positive(f"{key}.scale", mask.scale, "m") or unit) is None:
        raise InputError(f'{key}.scale: it is missing, and {mask.file} states no unit. Give it, as in "1 um"')
    if not shape.area:
        raise InputError(f"{key}: its shape has no area")
    offset = values.numbers(f"{key}.offset", mask.offset, "m")
    return shapely.transform(shape, lambda points: scale * points + offset)


@lru_cache(maxsize=16)
def _read(path: Path, layer: str | None, cell: str | None, version: object) -> tuple["shapely.Geometry", float | None]:
    """A layer's shape in the file's unit, and that unit. It is read again if the file has another `version`."""
    with path.open("rb") as file:
        start = file.read(11)
    if (is_oasis := start == b"%SEMI-OASIS") or start.startswith(b"\x00\x06\x00\x02"):
        from lcfem.case.layouts import gds

        return gds.read_layer(path, layer, cell, is_oasis)
    from lcfem.case.layouts import dxf

    return dxf.read_layer(path, layer, cell)

"""Pieces of XDMF, for arrays in HDF5 files."""

from html import escape
from typing import NamedTuple

_TOPOLOGIES = {
    (1, 2): "Polyline",
    (2, 3): "Triangle",
    (2, 4): "Quadrilateral",
    (3, 4): "Tetrahedron",
    (3, 8): "Hexahedron",
}
#: The kind of an attribute, by its number of components.
_KINDS = {1: "Scalar", 3: "Vector", 9: "Tensor"}


class Shape(NamedTuple):
    points: int
    cells: int
    dim: int
    corners: int


def document(grid: str) -> str:
    return f'<?xml version="1.0" encoding="utf-8"?>\n<Xdmf Version="3.0"><Domain>\n{grid}\n</Domain></Xdmf>\n'


def item(file: str, name: str, rows: int, width: int, kind: str = "Float") -> str:
    size = f"{rows} {width}" if width > 1 else rows
    place = f"{escape(file)}:/{name}"
    return f'<DataItem Dimensions="{size}" NumberType="{kind}" Precision="8" Format="HDF">{place}</DataItem>'


def mesh(file: str, shape: Shape) -> str:
    return (
        f'<Topology TopologyType="{_TOPOLOGIES[shape.dim, shape.corners]}" NumberOfElements="{shape.cells}" '
        f'NodesPerElement="{shape.corners}">{item(file, "cells", shape.cells, shape.corners, "Int")}</Topology>'
        f'<Geometry GeometryType="XYZ">{item(file, "points", shape.points, 3)}</Geometry>'
    )


def attribute(file: str, name: str, shape: Shape, on_cells: bool, width: int, kind: str = "Float") -> str:
    return (
        f'<Attribute Name="{name}" AttributeType="{_KINDS[width]}" '
        f'Center="{"Cell" if on_cells else "Node"}">'
        f"{item(file, name, shape.cells if on_cells else shape.points, width, kind)}</Attribute>"
    )

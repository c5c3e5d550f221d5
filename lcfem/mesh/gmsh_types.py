"""The types of element in Gmsh's files. Each lists its corners before its other nodes."""

from typing import NamedTuple

from lcfem.errors import InputError

#: For each shape its dimension, its number of corners, and the number of nodes of each of Gmsh's types to order 5.
_SHAPES = {
    "points": (0, 1, {15: 1}),
    "lines": (1, 2, {1: 2, 8: 3, 26: 4, 27: 5, 28: 6}),
    "triangles": (2, 3, {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21}),
    "quadrilaterals": (2, 4, {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20}),
    "tetrahedra": (3, 4, {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 137: 16}),
    "hexahedra": (3, 8, {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 99: 32, 100: 44, 101: 56}),
    "prisms": (3, 6, {6: 6, 13: 18, 18: 15}),
    "pyramids": (3, 5, {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 120: 91, 125: 21, 126: 29, 127: 37}),
}


class Kind(NamedTuple):
    shape: str
    dim: int
    corners: int
    nodes: int


_KINDS = {
    n: Kind(shape, dim, corners, nodes)
    for shape, (dim, corners, types) in _SHAPES.items()
    for n, nodes in types.items()
}


def kind_of(number: int) -> Kind:
    """What an element of Gmsh's type `number` is."""
    if number not in _KINDS:
        raise InputError(
            f"it has elements of Gmsh's type {number}; only triangles, quadrilaterals, tetrahedra, hexahedra "
            "and pyramids of order 1 to 5, and prisms of order 1 or 2, can be used"
        )
    return _KINDS[number]

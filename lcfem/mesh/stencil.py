"""How an element's values give a value and a gradient at each of its corners."""

from dataclasses import dataclass, replace
from typing import NamedTuple


class Difference(NamedTuple):
    """The gradient along `axis` gains geometry[factor] * (value[to] - value[start])."""

    axis: int
    to: int
    start: int
    factor: int


@dataclass(frozen=True)
class Stencil:
    """The rule by which an element takes a field and its gradient at its corners, which share its volume equally."""

    #: How many values of the field an element reads.
    values: int
    #: How many numbers describe its shape. The first is its volume.
    geometry: int
    #: For each corner, the value that it takes as its own, and the differences that add up to its gradient.
    at: tuple[int, ...]
    differences: tuple[tuple[Difference, ...], ...]

    def spanned(self) -> list[list[int]]:
        """The values that each corner reads."""
        return [
            sorted({at, *(term.to for term in terms), *(term.start for term in terms)})
            for at, terms in zip(self.at, self.differences, strict=True)
        ]

    def without_gradient(self) -> "Stencil":
        """The same values at the corners, for a density that needs no gradient."""
        return replace(self, geometry=0, differences=((),) * len(self.at))

    def for_quadratics(self) -> "Stencil":
        """As few corners as give the same mean of a density that is at most quadratic in the gradient.

        If a brick's eight corners share one value, each takes the difference on either side for each axis. A quadratic
        joins only two axes at a time, and the four corners of an inscribed tetrahedron hold each such pair once.
        """
        if self.at != (0,) * 8:
            return self
        return replace(self, at=(0,) * 4, differences=tuple(self.differences[k] for k in (0b000, 0b011, 0b101, 0b110)))

    def declaration(self, name: str) -> str:
        """The stencil as a constant in C, of the type in kernels/stencil.h."""
        differences = [[list(term) for term in terms] or [[0]] for terms in self.differences]
        has_one_gradient = int(len(set(self.differences)) == 1)
        members = [self.values, self.geometry, len(self.differences[0]), has_one_gradient, list(self.at), differences]
        return f"static const Stencil {name} = {str(members).replace('[', '{').replace(']', '}')};\n"


def single_value(corners: int = 1, values: int = 1) -> Stencil:
    """One value for all corners, and no gradient. With no `values`, it stands for a field that is not used."""
    return Stencil(values, 0, (0,) * corners, ((),) * corners)


def across_facets(axes: tuple[int, ...]) -> Stencil:
    """A box cell (value 0) and its neighbours below and above on each axis; geometry is 1 / signed distance.

    Bit k of a corner's number is its side on the k-th axis.
    """

    def across(k: int, corner: int) -> Difference:
        neighbour = 1 + 2 * k + (corner >> k & 1)
        return Difference(axes[k], neighbour, 0, neighbour)

    dim = len(axes)
    corners = tuple(tuple(across(k, corner) for k in range(dim)) for corner in range(2**dim))
    return Stencil(1 + 2 * dim, 1 + 2 * dim, (0,) * 2**dim, corners)


def along_edges(axes: tuple[int, ...], every_corner: bool = False) -> Stencil:
    """The vertices of a box cell, bit k of whose number is the side on axis k; geometry is 1 / width.

    In 2D only the corners (1, 0) and (0, 1) count, unless `every_corner` does: the gradients there are those of the
    paper's two triangles.
    """
    dim = len(axes)
    at = (1, 2) if dim == 2 and not every_corner else tuple(range(2**dim))
    corners = tuple(
        tuple(Difference(axis, vertex | 1 << k, vertex & ~(1 << k), 1 + k) for k, axis in enumerate(axes))
        for vertex in at
    )
    return Stencil(2**dim, 1 + dim, at, corners)


def simplex(axes: tuple[int, ...]) -> Stencil:
    """The vertices of a triangle or tetrahedron; geometry is the gradients of barycentric coordinates 1, 2, ..."""
    dim = len(axes)
    terms = tuple(Difference(axis, 1 + v, 0, 1 + dim * v + k) for v in range(dim) for k, axis in enumerate(axes))
    return Stencil(dim + 1, 1 + dim * dim, tuple(range(dim + 1)), (terms,) * (dim + 1))

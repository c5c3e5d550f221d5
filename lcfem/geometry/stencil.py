"""How an element's values give a value and a gradient at each of its corners."""

from dataclasses import dataclass
from itertools import product

# (axis, to, from, g): the gradient along `axis` gains geometry[g] * (value[to] - value[from]).
type Difference = tuple[int, int, int, int]


@dataclass(frozen=True)
class Stencil:
    """An element has `local` values and `geometry` numbers, the first its volume, which its corners share equally."""

    local: int
    geometry: int
    at: tuple[int, ...]
    differences: tuple[tuple[Difference, ...], ...]

    def spanned(self) -> list[list[int]]:
        """The values that each corner reads."""
        corners = zip(self.at, self.differences, strict=True)
        return [sorted({at, *(end for term in terms for end in term[1:3])}) for at, terms in corners]

    def tables(self) -> str:
        """The stencil in C, for compiled/stencil.h."""
        spanned = self.spanned()
        differences = [[list(term) for term in terms] or [[0]] for terms in self.differences]
        return (
            f"enum {{LOCAL = {self.local}, GEOMETRY = {self.geometry}, CORNERS = {len(self.at)}, "
            f"TERMS = {len(self.differences[0])}, SPAN = {len(spanned[0])}}};\n"
            f"static const int AT[] = {_braces(list(self.at))}, SPANNED[CORNERS][SPAN] = {_braces(spanned)};\n"
            f"static const int DIFFERENCE[CORNERS][TERMS + 1][4] = {_braces(differences)};\n"
        )


def _braces(table: list) -> str:
    return str(table).replace("[", "{").replace("]", "}")


POINT = Stencil(local=1, geometry=1, at=(0,), differences=((),))


def across_facets(axes: tuple[int, ...]) -> Stencil:
    """A box cell (value 0) and its neighbours below and above on each axis; geometry is 1 / signed distance."""
    corners = tuple(
        tuple(
            (axis, 1 + 2 * k + side, 0, 1 + 2 * k + side)
            for k, (axis, side) in enumerate(zip(axes, sides, strict=True))
        )
        for sides in product((0, 1), repeat=len(axes))
    )
    return Stencil(1 + 2 * len(axes), 1 + 2 * len(axes), (0,) * len(corners), corners)


def along_edges(axes: tuple[int, ...]) -> Stencil:
    """The vertices of a box cell, bit k of whose number is the side on axis k; geometry is 1 / width.

    In 2D only the corners (1, 0) and (0, 1) count: the gradients there are those of the paper's two triangles.
    """
    dim = len(axes)
    at = (1, 2) if dim == 2 else tuple(range(2**dim))
    corners = tuple(tuple((axis, v | 1 << k, v & ~(1 << k), 1 + k) for k, axis in enumerate(axes)) for v in at)
    return Stencil(2**dim, 1 + dim, at, corners)


def simplex(axes: tuple[int, ...]) -> Stencil:
    """The vertices of a triangle or tetrahedron; geometry is the gradients of barycentric coordinates 1, 2, ..."""
    dim = len(axes)
    terms = tuple((axis, 1 + v, 0, 1 + dim * v + k) for v in range(dim) for k, axis in enumerate(axes))
    return Stencil(dim + 1, 1 + dim * dim, tuple(range(dim + 1)), (terms,) * (dim + 1))

"""The stable pairs of elements for the velocity and the pressure.

The velocity is linear between the nodes, plus bubbles. A box grid has Bernardi and Raugel's pair: a bubble of normal
velocity on each facet, and a pressure in each cell. Triangles and tetrahedra have the MINI pair: a bubble in each
cell, and a pressure at each node.
"""

from typing import Any, NamedTuple

import basix
import basix.ufl
import numpy as np

from lcfem.mesh.box import Box
from lcfem.mesh.domain import Domain


class Pair(NamedTuple):
    """A mixed element of the linear velocity, the bubbles if there are any, and the pressure."""

    element: Any
    #: The places of the parts among a cell's degrees of freedom: [vertex, component], [bubble] and [pressure].
    #: On a box grid, bubble k is that of face k.
    linear: np.ndarray
    bubbles: np.ndarray
    pressure: np.ndarray
    has_nodal_pressure: bool
    quadrature_degree: int

    @property
    def kept(self) -> np.ndarray:
        """Whether each degree of freedom of a cell is used."""
        return np.isin(np.arange(self.element.dim), [*self.linear.ravel(), *self.bubbles, *self.pressure])


def stable_pair(domain: Domain) -> Pair:
    cell, axes, is_box = domain.mesh.basix_cell(), np.array(domain.axes), isinstance(domain, Box)
    linear = basix.ufl.element("Lagrange", cell, 1, shape=(3,))
    pressure = basix.ufl.element("DG", cell, 0) if is_box else basix.ufl.element("Lagrange", cell, 1)
    if domain.dim == 1:  # a facet is a node
        parts, bubbles = [linear, pressure], axes[:0]
    elif is_box:
        scalar, of_faces = _facet_bubbles(cell, domain.dim)
        parts = [linear, basix.ufl.blocked_element(scalar, shape=(3,)), pressure]
        bubbles = 3 * of_faces + axes.repeat(2)
    else:
        parts, bubbles = [linear, basix.ufl.element("Bubble", cell, domain.dim + 1, shape=(3,)), pressure], axes
    element = basix.ufl.mixed_element(parts)
    return Pair(
        element,
        linear=np.arange(linear.dim).reshape(-1, 3),
        bubbles=linear.dim + bubbles,
        pressure=np.arange(element.dim - pressure.dim, element.dim),
        has_nodal_pressure=not is_box,
        # On a box, two points along each axis are exact for all but the product of two bubbles.
        quadrature_degree=3 if is_box else 2 * domain.dim,
    )


def _facet_bubbles(cell: basix.CellType, dim: int) -> tuple[Any, np.ndarray]:
    """An element with one function for each facet of a box cell, and the function's number for each of Box's faces.

    The function is 1 at its facet's centre, vanishes on all other facets, and is linear along the normal.
    """
    topology = basix.topology(cell)
    centres = np.array([basix.geometry(cell)[vertices].mean(axis=0) for vertices in topology[dim - 1]])
    points, weights = basix.make_quadrature(cell, 4)
    factors = np.where(centres[:, None] == 0.5, 4 * points * (1 - points), 1 - np.abs(points - centres[:, None]))
    legendre = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, 2, points)
    span = (factors.prod(axis=2) * weights) @ legendre.T

    where = [[np.zeros((0, dim)) for _ in entities] for entities in topology]
    functionals = [[np.zeros((0, 1, 0, 1)) for _ in entities] for entities in topology]
    where[dim - 1] = [centre[None] for centre in centres]
    functionals[dim - 1] = [np.ones((1, 1, 1, 1)) for _ in centres]
    element = basix.ufl.custom_element(
        cell, [], span, where, functionals, 0, basix.MapType.identity, basix.SobolevSpace.H1, False, -1, 2
    )
    faces = [(k, side) for k in range(dim) for side in (0, 1)]
    return element, np.array([(centres[:, k] == side).argmax() for k, side in faces])

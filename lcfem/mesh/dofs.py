"""Lays out the degrees of freedom of any DOLFINx space over the ranks, and joins them across periodic seams."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import basix.ufl
import numpy as np
from dolfinx import fem
from mpi4py import MPI
from petsc4py import PETSc

from lcfem.mesh.domain import Domain
from lcfem.mesh.layout import Layout

#: Vertex weights, and periods as shares of the mesh's extent, are told apart to one part in this many.
RESOLUTION = 5040


class _Place(NamedTuple):
    """Where a cell has one of its degrees of freedom."""

    #: The number of the scalar field that it belongs to.
    field: int
    #: In the reference cell.
    point: np.ndarray
    #: Whether it is the cell's alone.
    is_interior: bool


class Dofs:
    """The degrees of freedom of a space whose elements take values at points; they may be blocked or mixed.

    Two are one if they lie alike among the same nodes. That makes the space periodic wherever the domain is.

    Args:
        domain: The mesh of the space.
        space: The space.
        cells: The number of the domain's first cells on which it lives.
        kept: For each degree of freedom of a cell, whether it is used. The others are zero.

    Attributes:
        layout: That of the degrees of freedom. The components of a blocked element follow one another.
        of_cells: [cell, degree of freedom of a cell]: its item in the layout, or −1 if it is not kept.
    """

    def __init__(self, domain: Domain, space: fem.FunctionSpace, cells: int, kept: np.ndarray | None = None) -> None:
        places = list(_places(space.ufl_element()))
        used = np.arange(len(places)) if kept is None else np.flatnonzero(kept)
        dofmap, block = space.dofmap, space.dofmap.bs
        unrolled = block * dofmap.list[domain.order[:cells], :, None] + np.arange(block)
        by_cell = unrolled.reshape(cells, len(places))[:, used]
        dofs, first, inverse = np.unique(by_cell.ravel(), return_index=True, return_inverse=True)

        # Each place in each cell has a number. The least number of a degree of freedom is its key.
        numbers = np.full(len(dofs), np.iinfo(np.int64).max)
        np.minimum.at(numbers, inverse, (len(places) * domain.cell_keys[:cells, None] + used).ravel())
        in_cell, column = np.divmod(first, len(used))
        keys = _least_of_equals(domain.comm, _signatures(domain, places, in_cell, used[column]), numbers)

        self.layout = Layout(domain.comm, keys, keys[:0], len(places) * domain.cell_count)
        items = self.layout.index(keys)
        self.of_cells = np.full((cells, len(places)), -1, dtype=np.int32)
        self.of_cells[:, used] = items[inverse].reshape(by_cell.shape)
        size = dofmap.index_map_bs * (dofmap.index_map.size_local + dofmap.index_map.num_ghosts)
        self._rows = np.full(size, -1, dtype=PETSc.IntType)
        self._rows[dofs] = self.layout.rows[items]

    def assembly_map(self) -> PETSc.LGMap:
        """From DOLFINx's local numbers to the rows of a PETSc matrix on the layout."""
        return PETSc.LGMap().create(self._rows, comm=self.layout.comm)


def _places(element: Any, first_field: int = 0) -> Iterator[_Place]:
    """In the order of a cell's degrees of freedom."""
    if element.is_mixed:
        for part in element.sub_elements:
            yield from _places(part, first_field)
            first_field += part.reference_value_size
        return
    scalar = element.basix_element
    if not scalar.interpolation_is_identity:
        raise ValueError(f"the degrees of freedom of {element} are not values at points")
    interior = scalar.entity_dofs[-1][0]
    for dof, point in enumerate(scalar.points):
        for component in range(element.block_size):
            yield _Place(first_field + component, point, dof in interior)


def _signatures(domain: Domain, places: list[_Place], cells: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A hash for each of these places in these cells, which is the same in all cells that share it.

    It is made of the nodes around the point, their weights, and how their vertices are displaced by periods. Without
    the last, the two edges of a periodic axis with two cells would be one.
    """
    linear = basix.ufl.element("Lagrange", domain.mesh.basix_cell(), 1)
    weights = linear.tabulate(0, np.array([place.point for place in places]))[0][columns]
    vertices = domain.cells[cells]
    nodes = domain.vertex_nodes[vertices]
    parts = _mixed(domain.nodes.keys[nodes], np.rint(RESOLUTION * weights))
    for axis in domain.axes:
        periods = (domain.points[vertices, axis] - domain.node_points[nodes, axis]) / np.ptp(domain.bounds[:, axis])
        parts = _mixed(parts, np.rint(RESOLUTION * (periods - (weights * periods).sum(axis=1, keepdims=True))))
    shared = np.where(np.rint(RESOLUTION * weights) > 0, parts, 0).sum(axis=1)
    is_interior = np.array([place.is_interior for place in places])[columns]
    fields = np.array([place.field for place in places])[columns]
    return np.where(is_interior, _mixed(domain.cell_keys[cells], -1 - columns), _mixed(shared, fields))


def _mixed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each pair of whole numbers."""
    bits = np.zeros(first.shape, dtype=np.uint64)
    for numbers in (first, second):
        bits += numbers.astype(np.int64).view(np.uint64) + np.uint64(0x2545F4914F6CDD1D)
        for _ in range(2):
            bits *= np.uint64(0x9E3779B97F4A7C15)
            bits ^= bits >> np.uint64(32)
    return bits


def _least_of_equals(comm: MPI.Comm, signatures: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """For each signature, the least number that comes with it on any rank."""
    homes = (signatures % np.uint64(comm.size)).astype(np.int64)
    sent = [np.flatnonzero(homes == rank) for rank in range(comm.size)]
    received = comm.alltoall([(signatures[part], numbers[part]) for part in sent])
    distinct, inverse = np.unique(np.concatenate([part[0] for part in received]), return_inverse=True)
    least = np.full(len(distinct), np.iinfo(np.int64).max)
    np.minimum.at(least, inverse, np.concatenate([part[1] for part in received]))
    answers = comm.alltoall(np.split(least[inverse], np.cumsum([len(part[0]) for part in received])[:-1]))
    keys = np.empty_like(numbers)
    keys[np.concatenate(sent)] = np.concatenate(answers)
    return keys

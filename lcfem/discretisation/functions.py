"""Functions on DOLFINx's usual spaces, into which values by site, node or cell are copied."""

import numpy as np
from dolfinx import fem

from lcfem.discretisation.spaces import Space
from lcfem.errors import InputError
from lcfem.mesh.domain import Domain


class LinkedFunction:
    """A DOLFINx function whose degree of freedom `dofs[k]` is the row `rows[k]` of an array. The others are zero.

    On a periodic mesh, several degrees of freedom share a row.
    """

    def __init__(self, function: fem.Function, dofs: np.ndarray, rows: np.ndarray) -> None:
        self.function = function
        self._values = function.x.array.reshape(-1, function.function_space.dofmap.bs)
        row_of_dof = np.full(len(self._values), -1, dtype=np.int32)
        row_of_dof[dofs] = rows
        self.dofs = np.flatnonzero(row_of_dof >= 0).astype(np.int32)
        self.rows = row_of_dof[self.dofs]

    def assign(self, values: np.ndarray) -> fem.Function:
        """Copy an array, with its ghosts, into the function."""
        self._values[self.dofs] = values.take(self.rows, axis=0).reshape(-1, self._values.shape[1])
        return self.function


def _function(domain: Domain, element: tuple, name: str) -> tuple[fem.Function, np.ndarray]:
    """A new function, and its degrees of freedom in each of the domain's cells."""
    space = fem.functionspace(domain.mesh, element)
    return fem.Function(space, name=name), space.dofmap.list[domain.order]


def on_nodes(domain: Domain, name: str) -> LinkedFunction:
    """A scalar of degree 1, for an array by node."""
    function, dofs = _function(domain, ("Lagrange", 1), name)
    return LinkedFunction(function, dofs, domain.vertex_nodes[domain.cells])


def on_cells(domain: Domain, name: str, shape: tuple[int, ...] = (), cells: range | None = None) -> LinkedFunction:
    """A function that is constant in each cell, for an array with a row for each of these cells, or of all."""
    function, dofs = _function(domain, ("DG", 0, shape) if shape else ("DG", 0), name)
    chosen = dofs[:, 0] if cells is None else dofs[cells.start : cells.stop, 0]
    return LinkedFunction(function, chosen, np.arange(len(chosen)))


def on_sites(space: Space, name: str) -> LinkedFunction:
    """A vector in the director's space, for an array by site."""
    function, dofs = _function(space.domain, (*space.element, (3,)), name)
    return LinkedFunction(function, dofs[: space.domain.liquid], space.cell_sites)


def at_sites(space: Space, function: fem.Function) -> np.ndarray:
    """A vector function as [owned site, 3], up to positive factors. A wall site takes its cell's value."""
    source, domain = function.function_space, space.domain
    if function.ufl_shape != (3,):
        raise InputError(f"director: the function must have three components, and has the shape {function.ufl_shape}")
    linked = on_sites(space, "director")
    target = linked.function
    cells = np.sort(domain.order[: domain.liquid]).astype(np.int32)
    if source.mesh is domain.mesh:
        target.interpolate(function, cells)
    elif source.mesh.geometry.dim != domain.dim:
        raise InputError(f"director: its mesh has {source.mesh.geometry.dim} coordinates, and ours {domain.dim}")
    else:
        padding = 1e-6 * float(np.ptp(domain.bounds, axis=0).max())
        located = fem.create_interpolation_data(target.function_space, source, cells, padding)
        target.interpolate_nonmatching(function, cells, located)
    values = target.x.array.reshape(-1, 3)[linked.dofs]
    return space.layout.summed(linked.rows, values)[space.inner]

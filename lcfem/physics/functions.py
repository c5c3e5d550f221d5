"""DOLFINx functions that mirror the arrays of sites, nodes and cells."""

import numpy as np
from dolfinx import fem

from lcfem.geometry.domain import Domain
from lcfem.physics.spaces import Space


class Mirror:
    """Row `rows[k]` of an array is the function's degree of freedom `dofs[k]`; the others are zero."""

    def __init__(self, function: fem.Function, dofs: np.ndarray, rows: np.ndarray) -> None:
        self.function = function
        self._values = function.x.array.reshape(-1, function.function_space.dofmap.bs)
        source = np.full(len(self._values), -1, dtype=np.int32)
        source[dofs] = rows
        self.dofs = np.flatnonzero(source >= 0).astype(np.int32)
        self.rows = source[self.dofs]

    def show(self, values: np.ndarray) -> fem.Function:
        self._values[self.dofs] = values[self.rows].reshape(-1, self._values.shape[1])
        return self.function


def _function(domain: Domain, element: tuple, name: str) -> tuple[fem.Function, np.ndarray]:
    space = fem.functionspace(domain.mesh, element)
    return fem.Function(space, name=name), space.dofmap.list[domain.order]


def on_nodes(domain: Domain, name: str) -> Mirror:
    return Mirror(*_function(domain, ("Lagrange", 1), name), domain.vertex_nodes[domain.cells])


def on_cells(domain: Domain, name: str) -> Mirror:
    function, dofs = _function(domain, ("DG", 0), name)
    return Mirror(function, dofs[:, 0], np.arange(len(dofs)))


def on_sites(space: Space, name: str) -> Mirror:
    function, dofs = _function(space.domain, ("DG", 0, (3,)) if space.on_cells else ("Lagrange", 1, (3,)), name)
    return Mirror(function, dofs[: space.domain.liquid], space.cell_sites)

"""The parts of Stokes' problem that do not depend on the director, in UFL. They are assembled once.

A vector holds this rank's unknowns of the velocity, in m/s, and of the pressure, times gap / viscosity. A load is
its dual: the power per unit of each unknown.
"""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy import sparse

from lcfem.discretisation.spaces import Space
from lcfem.kernels.forms import add_to_matrix, compile_form
from lcfem.mesh.box import Box
from lcfem.mesh.dofs import Dofs
from lcfem.mesh.domain import Facets
from lcfem.mesh.layout import Layout
from lcfem.parallel import total
from lcfem.profile import timed
from lcfem.solvers.stokes.elements import stable_pair

#: A sample of the flow at a site is the velocity and the three rows ∂v_i/∂x_j of its gradient.
SAMPLE = 12
#: The fluid yields this much to a change of pressure. That fixes the pressure's constant, and spares pivoting.
COMPRESSIBILITY = 1e-8


class Stokes:
    """The isotropic operator ∫ α₄ A(v):A(w) − p div w − q div v, and the means of a flow around the director's sites.

    Args:
        space: The director's sites.
        mass: Each owned site's share of the volume.
        viscosity: α₄ / 2, in Pa s.
        gap: The cell gap, in m.

    Attributes:
        matrix: The operator over `unit`, before any wall holds the fluid.
        linear, pressures: The owned unknowns of the velocity at the nodes, as [node, 3], and those of the pressure.
        of_vertices: [vertex, 3]: the layout's items for the velocity at the vertices of the liquid crystal.
        on_walls: The owned unknowns of the velocity that walls hold.
        pressure_mass: The volume of each owned pressure, over gap^dim.
    """

    @timed("flow: matrices")
    def __init__(self, space: Space, mass: np.ndarray, viscosity: float, gap: float) -> None:
        self._space, self._gap, self._viscosity = space, gap, viscosity
        self.domain = domain = space.domain
        self.unit = viscosity * gap ** (domain.dim - 2)
        self._pair = pair = stable_pair(domain)
        self._functions = fem.functionspace(domain.mesh, pair.element)
        self._dofs = Dofs(domain, self._functions, domain.liquid, pair.kept)
        self.layout = layout = self._dofs.layout
        self._dx = domain.calculus.dx_liquid(metadata={"quadrature_degree": pair.quadrature_degree})

        self.matrix = self._operator()
        self._sampling = self._sampling_matrix()
        self._vector, self._load = self.matrix.createVecs()
        self._integrals = self._sampling.createVecLeft()
        # A site on a wall of a box grid shares the mean of its cell.
        volumes, sites = np.bincount(space.inner, mass, len(mass)), np.arange(len(mass))
        self._means = sparse.csr_array((1 / volumes[space.inner], (sites, space.inner)), shape=(len(mass),) * 2)

        of_cells = self._dofs.of_cells
        self.of_vertices = np.full((len(domain.points), 3), -1, dtype=np.int32)
        self.of_vertices[domain.cells[: domain.liquid]] = of_cells[:, pair.linear]
        self.linear = self.layout.listed(of_cells[:, pair.linear]).reshape(-1, 3)
        self.pressures = self.layout.listed(of_cells[:, pair.pressure])
        self.on_walls = self._on_facets(Facets(*np.nonzero(domain.boundary_faces(liquid=True)[: domain.liquid])))
        self.has_walls = bool(total(domain.comm, len(self.on_walls)))
        self._volumes = domain.geometry[: domain.liquid, :1]
        shares = self._volumes / len(pair.pressure) / gap**domain.dim
        self.pressure_mass = layout.summed(of_cells[:, pair.pressure], shares.repeat(len(pair.pressure), 1))
        self.pressure_mass = self.pressure_mass[self.pressures]

    def _velocity_and_gradient(self, parts: tuple[Any, ...]) -> tuple[Any, Any]:
        """From the parts of a mixed function. The gradient is 3 × 3 on any mesh."""
        velocity = sum(parts[1:-1], parts[0])
        return velocity, ufl.as_tensor([self.domain.calculus.grad(velocity[i]) for i in range(3)])

    def _operator(self) -> PETSc.Mat:
        trial, test = ufl.TrialFunctions(self._functions), ufl.TestFunctions(self._functions)
        gap, p, q = fem.Constant(self.domain.mesh, self._gap), trial[-1], test[-1]
        (v, grad_v), (w, grad_w) = self._velocity_and_gradient(trial), self._velocity_and_gradient(test)

        def pressure_power(pressure: Any, velocity: Any, gradient: Any) -> Any:
            if self._pair.has_nodal_pressure:  # in this form a seam whose sides are cut differently does not leak
                return ufl.dot(self.domain.calculus.grad(pressure), velocity)
            return -pressure * ufl.tr(gradient)

        density = 2 * gap**2 * ufl.inner(ufl.sym(grad_v), ufl.sym(grad_w))
        density += gap * (pressure_power(p, w, grad_w) + pressure_power(q, v, grad_v))
        density -= COMPRESSIBILITY * p * q
        return self._assembled(density / gap**self.domain.dim, self._dofs.assembly_map(), self.layout)

    def _sampling_matrix(self) -> PETSc.Mat:
        """Gives the integrals of the velocity and its gradient, weighted with each site's basis function."""
        domain, space = self.domain, self._space
        weights = fem.functionspace(domain.mesh, (*space.element, (SAMPLE,)))
        index_map = weights.dofmap.index_map
        rows = np.full(index_map.size_local + index_map.num_ghosts, -1, dtype=PETSc.IntType)
        rows[weights.dofmap.list[domain.order[: domain.liquid]]] = space.layout.rows[space.cell_sites]
        v, gradient = self._velocity_and_gradient(ufl.TrialFunctions(self._functions))
        sample = ufl.as_vector([*v, *(gradient[i, j] for i in range(3) for j in range(3))])
        row_map = PETSc.LGMap().create(rows, SAMPLE, domain.comm)
        return self._assembled(ufl.inner(sample, ufl.TestFunction(weights)), row_map, space.layout)

    def _assembled(self, density: Any, row_map: PETSc.LGMap, layout: Layout) -> PETSc.Mat:
        """The matrix of a density over the liquid crystal. Its rows are those of a layout's items."""
        comm, block = self.domain.comm, row_map.getBlockSize()
        matrix = PETSc.Mat().create(comm)
        matrix.setSizes(((block * layout.owned, None), (self.layout.owned, None)), (block, 1))
        matrix.setType("aij")
        matrix.setLGMap(row_map, self._dofs.assembly_map())
        matrix.setUp()
        matrix.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, True)
        matrix.setOption(PETSc.Mat.Option.USE_INODES, False)
        add_to_matrix(matrix, compile_form(comm, density * self._dx))
        matrix.assemble()
        return matrix

    def _on_facets(self, facets: Facets) -> np.ndarray:
        items = self.of_vertices[self.domain.facet_vertices(facets)].ravel()
        if len(self._pair.bubbles) and not self._pair.has_nodal_pressure:
            bubbles = self._pair.bubbles[facets.faces]
            items = np.concatenate([items, self._dofs.of_cells[facets.cells, bubbles]])
        return self.layout.listed(items)

    def places_on_grid(self) -> tuple[np.ndarray, np.ndarray]:
        """For each owned unknown on a box grid, its field and its position as [grid axis, unknown] in half cells.

        The field is the component of the velocity, or 3 for the pressure.
        """
        box, pair, of_cells = self.domain, self._pair, self._dofs.of_cells
        assert isinstance(box, Box)
        cells = np.array(box.indices).T[: box.liquid]
        periods = np.where(box.periodic, 2 * np.array(box.shape), np.iinfo(int).max)
        steps = np.eye(box.dim, dtype=int)
        in_cell = [(pair.pressure[0], 3, steps.sum(axis=0))]
        for (vertex, component), dof in np.ndenumerate(pair.linear):
            in_cell.append((dof, component, 2 * (vertex >> np.arange(box.dim) & 1)))
        for face, dof in enumerate(pair.bubbles):
            in_cell.append((dof, box.axes[face // 2], 1 + (2 * (face % 2) - 1) * steps[face // 2]))
        places = np.zeros((self.layout.size, 1 + box.dim))
        for dof, field, position in in_cell:
            places[of_cells[:, dof], 0], places[of_cells[:, dof], 1:] = field, (2 * cells + position) % periods
        fields, *positions = places[: self.layout.owned].T.astype(int)
        return fields, np.array(positions)

    @timed("flow: products")
    def load_of(self, vector: np.ndarray) -> np.ndarray:
        """The operator's product with a vector."""
        self._vector.setArray(vector)
        self.matrix.mult(self._vector, self._load)
        return self.unit * self._load.array_r

    @timed("flow: products")
    def samples(self, vector: np.ndarray) -> np.ndarray:
        """The means of a velocity and its gradient around the owned sites, as [site, SAMPLE]."""
        self._vector.setArray(vector)
        self._sampling.mult(self._vector, self._integrals)
        return self._means @ self._integrals.array_r.reshape(-1, SAMPLE)

    @timed("flow: products")
    def load_from_sites(self, by_sample: np.ndarray) -> np.ndarray:
        """The transpose of `samples`."""
        self._integrals.setArray((self._means.T @ by_sample).ravel())
        self._sampling.multTranspose(self._integrals, self._load)
        return self._load.array_r.copy()

    def nodal_fields(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        """The velocity in m/s and the pressure in Pa, by node with ghosts. Inside a dielectric they are zero."""
        domain, nodes = self.domain, self.domain.nodes
        values, of_cells = self.layout.extended(vector), self._dofs.of_cells
        corners = domain.vertex_nodes[domain.cells[: domain.liquid]]
        sums = np.empty((nodes.size, 5))  # of the velocity, the pressure and 1 over a node's cells, by their volumes
        for k, places in enumerate((*self._pair.linear.T, self._pair.pressure, None)):
            parts = self._volumes if places is None else self._volumes * values[of_cells[:, places]]
            sums[:, k] = np.bincount(corners.ravel(), np.broadcast_to(parts, corners.shape).ravel(), nodes.size)
        nodes.accumulate(sums)
        nodes.share(sums)
        integral, volume = total(domain.comm, sums[: nodes.owned, 3:].sum(axis=0))
        sums[:, 3] -= integral / volume * sums[:, 4]
        means = sums[:, :4] / np.where(sums[:, 4:] > 0, sums[:, 4:], 1)
        return {"velocity": means[:, :3].copy(), "pressure": self._viscosity / self._gap * means[:, 3]}

"""The potential's equation A(d) φ = F, and the field's pull on the director."""

from functools import cached_property
from itertools import pairwise

import basix
import numpy as np
import ufl
from dolfinx import fem
from ufl.classes import Expr

from lcfem.case.problem import Problem
from lcfem.compiled import pointwise
from lcfem.compiled.forms import compile_form
from lcfem.parallel import together
from lcfem.physics import densities, functions
from lcfem.physics.electrodes import Electrodes
from lcfem.physics.spaces import Space
from lcfem.profile import timed


class Electrostatics:
    """The matrix comes from the UFL form. Products with it use compiled/electric.c, made from the same density.

    Without an electrode it is not `active`, and the potential is zero.
    """

    def __init__(self, problem: Problem, space: Space) -> None:
        self._problem, self._space, self.domain = problem, space, space.domain
        domain, self.nodes = space.domain, space.domain.nodes
        self.electrodes = Electrodes(problem, domain)
        self.active = bool(problem.electrodes)
        self.cell_nodes = domain.vertex_nodes[domain.cells]
        #: By region.
        self.permittivities = [1.0, *(dielectric.permittivity for dielectric in problem.dielectrics.values())]
        self._load = (np.nan, np.zeros(0))

        d, a, b = (ufl.variable(pointwise.inputs(k, k + 3)) for k in (0, 3, 6))
        permittivity, eps2 = pointwise.inputs(16, 18)
        density = densities.dielectric(d, a, b, permittivity, eps2)
        library = pointwise.compile_loops(
            "electric.c",
            f"#define SITES {space.cell_sites.shape[1]}\n{domain.stencil.tables()}",
            density,
            lambda: {"displacement": ufl.diff(density, b), "drag": ufl.diff(densities.dielectric(d, a, b, 0, 0.5), d)},
        )
        ends = np.searchsorted(domain.regions, np.arange(len(self.permittivities) + 1))
        regions = [
            (int(stop - start), self.cell_nodes[start:stop], space.cell_sites, domain.geometry[start:stop])
            for start, stop in pairwise(ends)
        ]
        self._charges = [library.bind("charge", *region) for region in regions]
        self._pull = library.bind("pull", *regions[0])
        self._field = library.bind("field", len(domain.cells), self.cell_nodes, space.cell_sites, domain.geometry)

    @timed("potential: residual")
    def residual(self, d: np.ndarray, phi: np.ndarray, time: float) -> np.ndarray:
        """A(d) φ − F at the owned nodes. For a solved φ, it is the charge on the electrodes and zero elsewhere."""
        out = np.zeros(self.nodes.size)
        if self.active:
            for region, (charge, permittivity) in enumerate(zip(self._charges, self.permittivities, strict=True)):
                charge(None if region else d, phi, permittivity, self._problem.material.eps2, out)
            self.nodes.accumulate(out)
        return out[: self.nodes.owned] - self.load(time) if self._problem.source else out[: self.nodes.owned]

    def add_pull(self, d: np.ndarray, a: np.ndarray, b: np.ndarray, weight: float, out: np.ndarray) -> None:
        """Add weight ∫ S to each site, with S = (ε₁/2) [(∇a·d) ∇b + (∇b·d) ∇a]."""
        if self.active:
            self._pull(d, a, b, weight * self._problem.material.eps1, out)

    def field(self, phi: np.ndarray) -> np.ndarray:
        """The mean of −∇φ in each cell."""
        out = np.empty((len(self.domain.cells), 3))
        self._field(phi, out)
        return out

    @cached_property
    def potential(self) -> functions.Mirror:
        return functions.on_nodes(self.domain, "potential")

    @cached_property
    def director(self) -> functions.Mirror:
        return functions.on_sites(self._space, "director")

    def bilinear_form(self, scale: float) -> fem.Form:
        """`scale` times A, for the director that `self.director` shows, by the stencil's own quadrature rule."""
        domain, space = self.domain, self.potential.function.function_space
        permittivity = functions.on_cells(domain, "permittivity").show(
            scale * np.take(self.permittivities, domain.regions)
        )
        eps2 = functions.on_cells(domain, "eps2").show(scale * self._problem.material.eps2 * (domain.regions == 0))
        cell = domain.mesh.basix_cell()
        points = basix.geometry(cell)[list(domain.stencil.at)]
        weights = np.full(len(points), basix.cell.volume(cell) / len(points))
        rule = {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}
        u, v = self._gradient(ufl.TrialFunction(space)), self._gradient(ufl.TestFunction(space))
        density = densities.dielectric(self.director.function, u, v, permittivity, eps2)
        return compile_form(domain.comm, density * ufl.dx(metadata=rule))

    def _gradient(self, function: Expr) -> Expr:
        axes = self.domain.axes
        return ufl.as_vector([function.dx(axes.index(axis)) if axis in axes else 0 for axis in range(3)])

    @cached_property
    def _source(self) -> tuple[functions.Mirror, np.ndarray, fem.Form]:
        mirror, v = functions.on_cells(self.domain, "source"), ufl.TestFunction(self.potential.function.function_space)
        return mirror, self.domain.centres(), compile_form(self.domain.comm, mirror.function * v * ufl.dx)

    def load(self, time: float) -> np.ndarray:
        """F = ∫ f v at the owned nodes, with f taken at the cells' centres."""
        source = self._problem.source
        assert source is not None
        if self._load[0] != (time := time if source.varies_in_time else 0.0):
            mirror, centres, form = self._source
            with together(self.domain.comm):
                mirror.show(source(centres, time))
            by_dof = np.zeros(len(self.potential.function.x.array))
            fem.assemble_vector(by_dof, form)
            self._load = (time, self.nodes.summed(self.potential.rows, by_dof[self.potential.dofs]))
        return self._load[1]

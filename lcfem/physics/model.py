"""The discrete model of a case on this rank: its geometry, its energy, and the energy's derivatives."""

import numpy as np
from mpi4py import MPI

from lcfem.case.problem import Problem
from lcfem.geometry.box import Box
from lcfem.geometry.layout import scrambled
from lcfem.geometry.simplex import Simplices
from lcfem.parallel import together, total, warn
from lcfem.physics import energies
from lcfem.physics.anchoring import Anchors, anchored_facets
from lcfem.physics.electric import Electrostatics
from lcfem.physics.sites import Sites
from lcfem.physics.spaces import CellSpace, Space, VertexSpace
from lcfem.physics.term import Elements
from lcfem.profile import timed


class Model:
    """Directors and potentials come with their ghosts. A gradient is an energy's derivative by each site's value."""

    def __init__(self, comm: MPI.Comm, problem: Problem, domain: Box | Simplices) -> None:
        self.comm, self.problem, self.material, self.domain = comm, problem, problem.material, domain
        own = {name: energies.users_density(name, function) for name, function in problem.case.energies.items()}
        facets = anchored_facets(problem, domain)
        self.space: Space
        if isinstance(domain, Box):
            # With one constant a free wall has no normal gradient. Otherwise a site on the wall finds what it is.
            natural = not self.material.one_constant or any(map(energies.has_gradient, own.values()))
            walls = domain.boundary_faces(liquid=True) & natural
            for anchored in facets:
                walls[anchored] = True
            self.space = CellSpace(domain, walls)
        else:
            self.space = VertexSpace(domain)
        self.layout = self.space.layout
        self.anchors = Anchors(problem, self.space, facets)
        freedom = self.anchors.freedom
        self.sites = Sites(self.layout, self.space.masses(freedom > 0), freedom, self.anchors.normals)
        self.electric = Electrostatics(problem, self.space)

        bulk = Elements.points(np.arange(self.layout.owned), self.sites.mass, self.space.points)
        self.elastic = energies.elastic(problem, self.space)
        self.terms = [self.elastic, *self.anchors.terms, *energies.magnetic(problem, self.space, bulk)]
        self.terms += [energies.users_term(name, density, self.space, bulk) for name, density in own.items()]
        self._rules = {
            term.gauss: np.transpose(np.polynomial.legendre.leggauss(term.gauss)).tolist() for term in self.terms
        }
        self.volume = float(total(comm, self.sites.mass.sum()))
        #: The cell gap, and the energy density of a distortion on that scale.
        self.length = domain.gap()
        self.density = self.material.stiffest / self.length**2
        if self.material.k11 < self.material.k22 / 2 and domain.dim > 1:
            warn(comm, "material.k11 is below k22 / 2: the energy may then have no lower bound at free or weak walls")

    def initial_director(self) -> np.ndarray:
        """From the case's formulas, at the owned sites. A wall site that is held starts as its cell."""
        start, space = self.problem.start, self.space
        assert callable(start)
        with together(self.comm):
            return start.unit(np.where(self.sites.freedom[:, None] > 0, space.points, space.points[space.inner]))

    def initial_momentum(self, d: np.ndarray) -> np.ndarray:
        """w = ∂d/∂t × d, for as much of the velocity as anchoring allows. It needs frames at d."""
        sites = self.sites
        if self.problem.velocity is None or not self.material.inertia:
            return np.zeros((sites.count, 3))
        with together(self.comm):
            velocity = self.problem.velocity(self.space.points)
        return np.cross(sites.from_frames(sites.to_frames(velocity)), d)[: sites.count]

    @timed("director: torques")
    def gradient(self, d: np.ndarray, phi: np.ndarray, time: float) -> np.ndarray:
        out = np.zeros(d.shape)
        for term in self.terms:
            term.add_gradient(d, time, 1.0, out)
        self.electric.add_pull(d, phi, phi, -1.0, out)
        self.layout.accumulate(out)
        return out[: self.layout.owned]

    @timed("director: torques")
    def mean_gradient(
        self, d0: np.ndarray, d1: np.ndarray, phi0: np.ndarray, phi1: np.ndarray, time: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The discrete gradient, whose product with d1 − d0 is exactly the change in energy; and the mean director."""
        out, middle = np.zeros(d0.shape), self.sites.blended(0.5, d0, 0.5, d1)
        for term in self.terms:
            for point, weight in self._rules[term.gauss]:
                at = self.sites.blended((1 - point) / 2, d0, (1 + point) / 2, d1) if point else middle
                term.add_gradient(at, time, weight / 2, out)
        self.electric.add_pull(middle, phi0, phi1, -1.0, out)
        self.layout.accumulate(out)
        return out[: self.layout.owned], middle

    def noise(self) -> np.ndarray:
        """Irregular vectors at the owned sites, the same on any number of ranks."""
        return scrambled(3 * self.layout.keys[: self.layout.owned, None] + np.arange(3)) - 0.5

    def stiffness(self, d: np.ndarray, phi: np.ndarray, time: float) -> float:
        """About the largest eigenvalue of the energy's second derivative per unit mass, by the power method."""
        sites, base = self.sites, self.gradient(d, phi, time)
        v, size = self.noise() * (sites.freedom > 0)[:, None], 0.0
        for _ in range(8):
            if not (size := np.sqrt(total(self.comm, sites.square(v)) / self.volume)):
                break
            v = sites.per_mass(self.gradient(d + self.layout.extended(1e-7 / size * v), phi, time) - base) / 1e-7
        return float(size)

"""Where the director lives: its sites, their masses, and the elements that give its gradient."""

from abc import ABC, abstractmethod
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lcfem.discretisation.elements import Elements, Sampling
from lcfem.mesh import stencil
from lcfem.mesh.box import Box
from lcfem.mesh.domain import Domain, Facets
from lcfem.mesh.layout import Layout
from lcfem.mesh.simplex import Simplices


class Contact(NamedTuple):
    """The sites of each facet, and the facet's outward normal times its area."""

    sites: np.ndarray
    areas: np.ndarray


class Space(ABC):
    """The sites that carry the order. Element k is the domain's k-th cell; arrays by site hold the owned sites only."""

    domain: Domain
    layout: Layout
    #: The liquid crystal's cells, as they read the order and its gradient.
    elements: Elements
    sampling: Sampling
    #: [site, 3], in m.
    points: np.ndarray
    #: For each liquid-crystal cell, its one site or the site at each of its vertices.
    cell_sites: np.ndarray
    on_cells: bool
    #: The family and the degree of the finite element.
    element: tuple[str, int]
    #: The neighbours among an element's sites. On a box grid, pair 2k and pair 2k + 1 lie along the k-th axis.
    pairs: list[tuple[int, int]]
    #: For each site, the site that stands for the bulk next to it.
    inner: np.ndarray

    @abstractmethod
    def masses(self, movable: np.ndarray) -> np.ndarray:
        """Each site's share of the volume, given which sites can move."""

    @abstractmethod
    def contact(self, facets: Facets) -> Contact:
        """The sites on these facets, and the facets' areas."""

    @abstractmethod
    def field_elements(self, with_gradient: bool) -> Elements:
        """The liquid crystal's cells, as they read the electric field and the order, with or without its gradient."""

    @abstractmethod
    def interpolation(self, cells: np.ndarray, vertex_weights: np.ndarray) -> np.ndarray:
        """The weights of the sites of each cell's element at a point in it, to second order."""

    def _facet_over_cell(self, facets: Facets) -> np.ndarray:
        """The girth of each facet over that of its cell, as a column. It is 1 unless the cell is round."""
        domain = self.domain
        at_facets, at_cells = (
            domain.points[k].mean(axis=1) for k in (domain.facet_vertices(facets), domain.cells[facets.cells])
        )
        return (domain.girth(at_facets) / domain.girth(at_cells))[:, None]

    def sampled_points(self, movable: np.ndarray) -> np.ndarray:
        """Where each site takes a given director: at its own place, or if it is held, in the bulk next to it."""
        return np.where(movable[:, None], self.points, self.points[self.inner])

    def dielectric_elements(self) -> Elements:
        """The cells of the dielectrics, as they read the electric field."""
        cells = slice(self.domain.liquid, None)
        potential = potential_sampling(self.domain, cells)
        return Elements(potential.geometry[:, 0].copy(), self.domain.centres()[cells], None, potential)

    def _set_elements(self, sampling: Sampling) -> None:
        self.sampling = sampling
        centres = self.domain.centres()[: self.domain.liquid]
        self.elements = Elements(sampling.geometry[:, 0].copy(), centres, sampling, None)


def potential_sampling(domain: Domain, cells: slice = slice(None)) -> Sampling:
    """How these cells read the potential."""
    return Sampling(domain.stencil, domain.vertex_nodes[domain.cells[cells]], domain.geometry[cells])


class CellSpace(Space):
    """One site in each cell of a box grid, which is DG0, and one on each facet in `walls`.

    Without a wall site the gradient across a boundary is zero, which is the paper's condition. `free` marks the walls
    that have no anchoring, and `ties` are elements whose elastic energy steadies the sites there.
    """

    domain: Box
    on_cells, element = True, ("DG", 0)

    def __init__(self, domain: Box, walls: np.ndarray, free: np.ndarray) -> None:
        self.domain = domain
        keys, faces = domain.cell_keys[: domain.liquid, None], np.arange(2 * domain.dim)
        wall_keys = domain.cell_count * (1 + faces) + keys
        across = np.where(walls, wall_keys, np.where(domain.neighbours < 0, keys, domain.neighbours))
        own = np.concatenate([keys[:, 0], wall_keys[walls]])
        self.layout = Layout(domain.comm, own, across[~walls], domain.cell_count * (1 + len(faces)))
        sites = self.layout.index(np.hstack([keys, across]))
        self.cell_sites, self.pairs = sites[:, :1].copy(), [(0, 1 + face) for face in range(len(faces))]

        geometry = np.empty(sites.shape)
        geometry[:, 0] = domain.geometry[: domain.liquid, 0]
        for face in faces:
            k, outward = face // 2, 2 * (face % 2) - 1
            widths, index = np.diff(domain.lines[k]), domain.indices[k][: domain.liquid]
            beyond = np.where(walls[:, face], 0, widths[(index + outward) % len(widths)])
            geometry[:, 1 + face] = 2 * outward / (widths[index] + beyond)
        self._set_elements(Sampling(stencil.across_facets(domain.axes), sites, geometry))

        facets = Facets(*np.nonzero(walls))
        self._walls = self.contact(facets).sites[:, 0]
        self.points = np.empty((self.layout.owned, 3))
        self.points[sites[:, 0]] = self.elements.positions
        self.points[self._walls] = domain.points[domain.facet_vertices(facets)].mean(axis=1)
        self.inner = np.arange(self.layout.owned, dtype=np.int32)
        self.inner[self._walls] = sites[facets.cells, 0]
        self.ties = self._ties(*np.nonzero(free))

    def _ties(self, cells: np.ndarray, faces: np.ndarray) -> Elements:
        """A free wall distorts the director in a layer thinner than the gap. Its site spreads that over half a cell,
        and so beside a wide cell would turn by any angle. A tie stiffens the link between the two by the factor
        (2 width)² / (h max(gap, 16 h)) where that is above 1, with h the cell's least size along the wall.
        """
        domain, items, geometry = self.domain, self.sampling.items, self.sampling.geometry
        widths, is_across = 1 / domain.geometry[cells, 1:], faces[:, None] // 2 == np.arange(domain.dim)
        along = np.where(is_across | (np.array(domain.shape) == 1), np.inf, widths).min(axis=1)
        excess = (2 * widths[is_across]) ** 2 / (along * np.maximum(domain.gap(), 16 * along)) - 1
        cells, faces, volumes = (one[excess > 0] for one in (cells, faces, excess * geometry[cells, 0] / 2))
        link = stencil.Stencil(2, 2, (0,), ((stencil.Difference(domain.axes[0], 1, 0, 1),),))
        sites = np.column_stack([items[cells, 0], items[cells, 1 + faces]])
        sampling = Sampling(link, sites, np.column_stack([volumes, geometry[cells, 1 + faces]]))
        self.tie_conductances = np.bincount(sites[:, 1], volumes * geometry[cells, 1 + faces] ** 2, self.layout.owned)
        return Elements(volumes, self.elements.positions[cells], sampling, None)

    def masses(self, movable: np.ndarray) -> np.ndarray:
        """A wall site that can move takes an eighth of its cell's mass, so that it obeys the same equation."""
        masses = np.zeros(self.layout.owned)
        masses[self.cell_sites[:, 0]] = self.sampling.geometry[:, 0]
        walls = self._walls[movable[self._walls]]
        masses[walls] = masses[self.inner[walls]] / 8
        np.subtract.at(masses, self.inner[walls], masses[walls])
        return masses

    def field_elements(self, with_gradient: bool) -> Elements:
        potential = potential_sampling(self.domain, slice(self.domain.liquid))
        if with_gradient:
            every_corner = stencil.along_edges(self.domain.axes, every_corner=True)
            return self.elements._replace(potential=replace(potential, stencil=every_corner))
        centre = Sampling(
            stencil.single_value(len(potential.stencil.at)), self.cell_sites, self.elements.volumes[:, None]
        )
        return self.elements._replace(order=centre, potential=potential)

    def contact(self, facets: Facets) -> Contact:
        k, geometry = facets.faces // 2, self.domain.geometry
        areas = np.zeros((len(k), 3))
        signed = (2 * (facets.faces % 2) - 1) * geometry[facets.cells, 0] * geometry[facets.cells, 1 + k]
        areas[np.arange(len(k)), np.array(self.domain.axes)[k]] = signed
        return Contact(
            self.sampling.items[facets.cells, 1 + facets.faces][:, None], areas * self._facet_over_cell(facets)
        )

    def interpolation(self, cells: np.ndarray, vertex_weights: np.ndarray) -> np.ndarray:
        points = np.einsum("cv,cva->ca", vertex_weights, self.domain.points[self.domain.cells[cells]])
        shifts = np.repeat((points - self.elements.positions[cells])[:, self.domain.axes], 2, axis=1)
        beyond = np.maximum(shifts * self.sampling.geometry[cells, 1:], 0)
        return np.column_stack([1 - beyond.sum(axis=1), beyond])


class VertexSpace(Space):
    """One site at each node of the liquid crystal's triangles or tetrahedra, with a lumped mass."""

    domain: Simplices
    on_cells, element = False, ("Lagrange", 1)

    def __init__(self, domain: Simplices) -> None:
        self.domain = domain
        nodes = domain.vertex_nodes[domain.cells[: domain.liquid]]
        keys = domain.nodes.keys[nodes]
        self.layout = Layout(domain.comm, keys, keys[:0], domain.vertex_count)
        self.cell_sites = sites = self.layout.index(keys)
        self.pairs = list(combinations(range(domain.dim + 1), 2))
        self._set_elements(Sampling(domain.stencil, sites, domain.geometry[: domain.liquid]))
        self.points = domain.node_points[domain.nodes.index(self.layout.keys[: self.layout.owned])]
        self.inner = np.arange(self.layout.owned, dtype=np.int32)

    def masses(self, movable: np.ndarray) -> np.ndarray:
        shares = self.sampling.geometry[:, :1] / self.cell_sites.shape[1]
        return self.layout.summed(self.cell_sites, np.broadcast_to(shares, self.cell_sites.shape))

    def field_elements(self, with_gradient: bool) -> Elements:
        order = (
            self.sampling if with_gradient else replace(self.sampling, stencil=self.domain.stencil.without_gradient())
        )
        return self.elements._replace(order=order, potential=potential_sampling(self.domain, slice(self.domain.liquid)))

    def contact(self, facets: Facets) -> Contact:
        domain = self.domain
        inward = domain.barycentric_gradients(facets.cells)[np.arange(len(facets.cells)), facets.faces]
        areas = np.zeros((len(inward), 3))
        areas[:, domain.axes] = -domain.dim * domain.geometry[facets.cells, :1] * inward
        return Contact(
            self.cell_sites[facets.cells[:, None], domain.face_vertices[facets.faces]],
            areas * self._facet_over_cell(facets),
        )

    def interpolation(self, cells: np.ndarray, vertex_weights: np.ndarray) -> np.ndarray:
        return vertex_weights

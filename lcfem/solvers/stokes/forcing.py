"""What stirs the fluid from outside: sliding walls and a pressure gradient."""

import numpy as np
from mpi4py import MPI

from lcfem.case.flow import Fluid, Slide
from lcfem.case.problem import Selection
from lcfem.case.wording import shown
from lcfem.discretisation.electrodes import ORIGIN
from lcfem.discretisation.model import _periodic_axes
from lcfem.discretisation.spaces import Space
from lcfem.errors import InputError
from lcfem.mesh.domain import Facets
from lcfem.parallel import largest, together, total
from lcfem.solvers.stepping.drive import Signal

#: The share of a wall's top speed that may point across a facet: by rounding on a box grid, and on the facets of a
#: mesh file, which may stand for a curved wall.
CROSSING_ON_BOX, CROSSING_ON_FACETS = 1e-6, 0.02


class FlowForcing:
    """The velocities of the walls and the force of the pressure gradient, as functions of time.

    Where a sliding wall meets a wall at rest, their common nodes are at rest. Of two that slide, the later one holds.

    Args:
        fluid: The case's flow.
        space: The director's sites, and their domain.

    Attributes:
        signals: Its parts that the steps must follow.
    """

    def __init__(self, fluid: Fluid, space: Space) -> None:
        self._space, self._domain = space, space.domain
        self._gradient = fluid.pressure_gradient
        domain, nodes = self._domain, self._domain.nodes
        is_wall = domain.boundary_faces(liquid=True)[: domain.liquid]
        self._walls = [(wall, self._facets_of(wall, is_wall)) for wall in fluid.walls]
        if self._gradient:
            self._check_gradient(has_walls=bool(total(domain.comm, is_wall.sum())))

        # Each facet has the number of its sliding wall, counted from 1, or a higher one if it is at rest.
        numbers = np.full(is_wall.shape, len(self._walls) + 1.0)
        for number, (_, facets) in enumerate(self._walls, 1):
            numbers[facets] = number
        by_node = np.zeros(nodes.size)
        corners = domain.facet_nodes(Facets(*np.nonzero(is_wall)))
        np.maximum.at(by_node, corners, numbers[is_wall][:, None])
        nodes.accumulate(by_node, MPI.MAX)
        nodes.share(by_node)
        self._nodes = [np.flatnonzero(by_node == number) for number in range(1, len(self._walls) + 1)]

        self.signals = [Signal(component) for component in self._gradient.components] if self._gradient else []
        for (wall, _), own in zip(self._walls, self._nodes, strict=True):
            if not total(domain.comm, len(own)):
                raise InputError(f"{wall.key}: each of its nodes also belongs to a wall at rest, or to a later one")
            own = own[own < nodes.owned]
            self.signals += [
                Signal(part, domain.node_points[own], nodes.keys[own]) for part in wall.velocity.components
            ]
        self._walls_vary = any(part.varies_in_time for wall in fluid.walls for part in wall.velocity.components)
        self._at_start = self._velocities(0.0)

    def _facets_of(self, wall: Slide, is_wall: np.ndarray) -> Facets:
        facets = self._domain.select(Selection(wall.key, wall.on, wall.where, {}), liquid=True)
        if total(self._domain.comm, (~is_wall[facets]).sum()):
            raise InputError(f"{wall.key}.on: a part of it lies inside the liquid crystal, and only a wall can slide")
        return facets

    def _check_gradient(self, has_walls: bool) -> None:
        assert self._gradient is not None
        domain = self._domain
        open_axes = {0, 1, 2} - set(domain.axes) | _periodic_axes(domain)
        for axis, component in enumerate(self._gradient.components):
            with together(domain.comm):
                acts = not component.is_always_zero()
            if acts and not has_walls:
                raise InputError("flow.pressure_gradient: the cell has no wall, so nothing would resist the flow")
            if acts and axis not in open_axes:
                raise InputError(
                    f"flow.pressure_gradient: it has a component along {'xyz'[axis]}, and that axis of the mesh is "
                    "not periodic, so its walls would stop the flow"
                )

    def force(self, time: float) -> np.ndarray:
        """−∇p, in Pa/m."""
        if self._gradient is None:
            return np.zeros(3)
        with together(self._domain.comm):
            return -self._gradient(ORIGIN, time)[0]

    def wall_velocities(self, time: float) -> np.ndarray:
        """[node, 3] with ghosts, in m/s. Walls that move steadily always give the same array."""
        return self._velocities(time) if self._walls_vary else self._at_start

    def _velocities(self, time: float) -> np.ndarray:
        domain = self._domain
        velocities = np.zeros((domain.nodes.size, 3))
        for (wall, facets), nodes in zip(self._walls, self._nodes, strict=True):
            with together(domain.comm):
                velocities[nodes] = wall.velocity(domain.node_points[nodes], time)
                on_facets = wall.velocity(domain.points[domain.facet_vertices(facets)].mean(axis=1), time)
            areas = self._space.contact(facets).areas
            crossing = np.abs((on_facets * areas).sum(axis=1)) / np.linalg.norm(areas, axis=1)
            across, speed = largest(domain.comm, [crossing.max(initial=0), np.abs(on_facets).max(initial=0)])
            if across > (CROSSING_ON_BOX if self._space.on_cells else CROSSING_ON_FACETS) * speed:
                raise InputError(
                    f"{wall.key}.velocity: a wall can only slide in its own plane, and at "
                    f"t = {shown(time, 's', domain.in_si)} this one moves across it at "
                    f"{shown(across, 'm/s', domain.in_si, 3)}"
                )
        return velocities

    def acts(self, time: float) -> bool:
        """Whether the fluid is stirred at this time."""
        return bool(self.force(time).any() or total(self._domain.comm, self.wall_velocities(time).any()))

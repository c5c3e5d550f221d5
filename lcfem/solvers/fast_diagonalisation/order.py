"""An approximate inverse of the order's second variation on a box grid: that of a scalar one, for each component."""

from typing import NamedTuple

import numpy as np

from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.spaces import CellSpace, Space
from lcfem.parallel import bounds, total
from lcfem.profile import timed
from lcfem.solvers.fast_diagonalisation.diagonalisation import Diagonalisation, Layers, layer_axes
from lcfem.solvers.fast_diagonalisation.modes import SINGLE_POINT, Modes, modes_of
from lcfem.solvers.fast_diagonalisation.pencils import Pencils

#: The first so many frame coordinates of an order parameter turn its axis.
TURNS = 2
#: Both share one stiffness. If anchoring holds one more than the other by this many times the wall's link to its cell,
#: the other would seem to be held too, and its residual and its modes would be overlooked.
LARGEST_IMBALANCE = 1000


class _Face(NamedTuple):
    """This rank's wall sites on one face of the liquid crystal, the sites of their cells, and the facets' areas."""

    walls: np.ndarray
    cells: np.ndarray
    areas: np.ndarray
    #: k area / distance, which joins each wall site to its cell.
    conductances: np.ndarray


class _ScalarInverse:
    """The inverse of −k∇² plus a stiffness that is averaged over each layer. The wall sites are eliminated first.

    The cells are solved in units of k and of the liquid crystal's thickness.

    Args:
        space: A box grid's, whose liquid crystal is a block of cells.
        order: The order parameter.
        block: [2, grid axis]: the first and the last index of the liquid crystal's cells.
        elastic_constant: k, in N.
    """

    def __init__(self, space: CellSpace, order: OrderParameter, block: np.ndarray, elastic_constant: float) -> None:
        box = space.domain
        axes = layer_axes(box)
        assert axes is not None
        self._comm, self._order, self._axes, self._k = box.comm, order, axes, elastic_constant
        self._widths = [np.diff(lines)[first : last + 1] for lines, first, last in zip(box.lines, *block, strict=True)]
        self._length = float(self._widths[axes[0]].sum())
        self._energy = elastic_constant * self._length ** (box.dim - 2)
        self._is_ring = [ring and len(w) == n for ring, w, n in zip(box.periodic, self._widths, box.shape, strict=True)]
        self._cells = slice(box.liquid)  # the sites of the cells come first, in the cells' order
        indices = [index[: box.liquid] - first for index, first in zip(box.indices, block[0], strict=True)]
        places = np.array([0 * indices[0] if k is None else indices[k] for k in axes])
        layers, rows, columns = (1 if k is None else len(self._widths[k]) for k in axes)
        self._pencils = Pencils(box.comm, (layers, rows, columns), places)
        self._layer, self._volumes = places[0], space.elements.volumes

        #: By face of the liquid crystal: 2k is the lower one on the grid's k-th axis.
        self.faces = []
        for face in range(2 * box.dim):
            beyond = space.sampling.items[:, 1 + face]
            cells = np.flatnonzero((beyond >= box.liquid) & (beyond < order.count))
            areas = self._volumes[cells] * box.geometry[cells, 1 + face // 2]
            links = areas * np.abs(space.sampling.geometry[cells, 1 + face]) + space.tie_conductances[beyond[cells]]
            self.faces.append(_Face(beyond[cells], cells, areas, elastic_constant * links))
        self._side_walls: list[float] = []

    def renew(self, stiffness: np.ndarray) -> None:
        """Take the stiffness that ties each owned site to its place, in J, besides the elastic one."""
        order, k = self._order, self._k
        movable = order.free[:, 0]
        self._free_faces, sums = [], []
        for face in self.faces:
            compliance = np.where(movable[face.walls], 1 / (face.conductances + stiffness[face.walls]), 0)
            sums.append([face.conductances @ (1 - face.conductances * compliance), face.areas.sum()])
            self._free_faces += [(face, compliance)] if compliance.any() else []
        to_ground, areas = total(self._comm, sums).T
        anchoring = (to_ground / np.where(areas > 0, areas, 1)).reshape(-1, 2)

        across, *along = self._axes
        side_walls = [value for axis in along if axis is not None for value in anchoring[axis]]
        if not self._side_walls or not np.allclose(side_walls, self._side_walls, rtol=0.3, atol=0):
            self._side_walls = side_walls
            modes = [SINGLE_POINT if axis is None else self._modes(axis, anchoring[axis] / k) for axis in along]
            self._solver = Diagonalisation(self._pencils, *modes)

        thickness = self._widths[across]
        weights = (stiffness[self._cells], self._volumes)
        in_layer, volume = total(self._comm, [np.bincount(self._layer, one, len(thickness)) for one in weights])
        to_ground = in_layer / volume * thickness
        np.add.at(to_ground, [0, -1], anchoring[across])
        heights = thickness / self._length
        to_next = 2 / (heights[1:] + heights[:-1])
        self._solver.factorise(Layers(heights, heights, to_ground * self._length / k, to_next, thickness < 0))

    def _modes(self, axis: int, ends: np.ndarray) -> Modes:
        widths, (low, high) = self._widths[axis] / self._length, ends * self._length
        conductances = 2 / (widths + np.roll(widths, -1))
        return modes_of(widths, conductances if self._is_ring[axis] else conductances[:-1], (low, high))

    def solve(self, vectors: np.ndarray, components: int) -> None:
        """Replace forces by the displacements that they cause, in the last so many columns of vectors[site, column].

        Held sites are left as they are.
        """
        chosen = vectors[:, -components:]
        for face, compliance in self._free_faces:
            chosen[face.cells] += (face.conductances * compliance)[:, None] * chosen[face.walls]
        modes = self._solver.to_modes(vectors[self._cells], components, 1 / self._energy)
        self._solver.solve_across(modes)
        self._solver.from_modes(modes, vectors[self._cells])
        for face, compliance in self._free_faces:
            pulled = chosen[face.walls] + face.conductances[:, None] * chosen[face.cells]
            chosen[face.walls] = compliance[:, None] * pulled


class SeparableOrder:
    """The inverse of the second variation's stand-in, in frame coordinates. _ScalarInverse has the arguments.

    The coordinates that turn the axis are solved for as Cartesian components, which are smooth even where the frames
    are not. Any others change the degree of order. They are stiff, reach only a few cells, and are solved as they are.
    """

    def __init__(self, space: CellSpace, order: OrderParameter, block: np.ndarray, elastic_constant: float) -> None:
        self._order = order
        self._turning = _ScalarInverse(space, order, block, elastic_constant)
        self._stiff = _ScalarInverse(space, order, block, elastic_constant) if order.free.shape[1] > TURNS else None
        self.faces = self._turning.faces

    def renew(self, stiffness: np.ndarray) -> None:
        """Take what ties each coordinate to its place besides the elastic energy, as [owned site, tangent] in J."""
        self._turning.renew((stiffness[:, 0] + stiffness[:, 1]) / TURNS)
        if self._stiff:
            self._stiff.renew(stiffness[:, TURNS:].mean(axis=1))

    @timed("director: linear solves")
    def apply(self, force: np.ndarray) -> np.ndarray:
        """The displacement that a force causes. The force must be zero where the order is held."""
        order = self._order
        vectors = order.turns_from_frames(force)
        self._turning.solve(vectors, order.components)
        displacement = force.copy() if self._stiff else np.empty_like(force)
        if self._stiff:
            self._stiff.solve(displacement, force.shape[1] - TURNS)
        order.turns_to_frames(vectors, displacement)
        return displacement


def separable_order(
    space: Space, order: OrderParameter, elastic_constant: float, imbalance: np.ndarray
) -> SeparableOrder | None:
    """The solver for a space, if it suits: the liquid crystal is a block whose faces are each all held or all free.

    `imbalance` is that of the anchoring, from `Anchors`.
    """
    if not isinstance(space, CellSpace) or layer_axes(space.domain) is None:
        return None
    box = space.domain
    block = bounds(box.comm, np.column_stack(box.indices)[: box.liquid].astype(float)).astype(int)
    if total(box.comm, box.liquid) != (np.diff(block, axis=0) + 1).prod():
        return None
    solver = SeparableOrder(space, order, block, elastic_constant)
    if total(box.comm, sum((imbalance[f.walls] > LARGEST_IMBALANCE * f.conductances).sum() for f in solver.faces)):
        return None
    free = [order.free[face.walls] for face in solver.faces]
    free_counts, counts = total(box.comm, [[flags.sum(), flags.size] for flags in free]).T
    return solver if ((free_counts == 0) | (free_counts == counts)).all() else None

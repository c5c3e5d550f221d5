"""An approximate inverse of the potential's matrix on a box grid, with each layer's mean permittivity."""

import numpy as np
from petsc4py import PETSc

from lcfem.discretisation.potential import PotentialProblem
from lcfem.mesh.box import Box
from lcfem.parallel import largest, total
from lcfem.solvers.fast_diagonalisation.diagonalisation import Diagonalisation, Layers, layer_axes
from lcfem.solvers.fast_diagonalisation.modes import SINGLE_POINT, Modes, modes_of
from lcfem.solvers.fast_diagonalisation.patterned import PatternedLayers
from lcfem.solvers.fast_diagonalisation.pencils import Pencils

#: A grid suits this solver with up to so many layers that electrodes cover in part, and with dielectrics in one layer
#: whose permittivities differ by up to this factor.
MOST_PATTERNED, LARGEST_CONTRAST = 4, 10


class FastDiagonalisation:
    """A PETSc preconditioner of the type python, for a matrix that has a LayeredGrid as its attribute "grid"."""

    def setUp(self, preconditioner: PETSc.PC) -> None:
        matrix = preconditioner.getOperators()[1]
        self._grid: LayeredGrid = matrix.getAttr("grid")
        self._grid.factorise(matrix)

    def apply(self, _: PETSc.PC, charge: PETSc.Vec, potential: PETSc.Vec) -> None:
        self._grid.solve(charge.array_r, potential.array_w)


class LayeredGrid:
    """The grid's points are the nodes, but for those of a side wall that is all electrode. Lengths count in its height.

    Args:
        box: The grid.
        axes: Its `layer_axes`.
        electrode_nodes: The owned nodes that are held.
    """

    def __init__(self, box: Box, axes: tuple[int, int | None, int], electrode_nodes: np.ndarray) -> None:
        self._box, self._axes, self._electrode_nodes = box, axes, electrode_nodes
        self._height = float(np.ptp(box.lines[axes[0]]))
        nodes = box.nodes
        self._indices = indices = np.unravel_index(
            nodes.keys[: nodes.owned], [count + 1 for count in box.shape], order="F"
        )
        is_held = np.zeros(nodes.owned, dtype=bool)
        is_held[electrode_nodes] = True

        places, modes = [indices[axes[0]]], []
        for k in axes[1:]:
            first, along = (0, SINGLE_POINT) if k is None else self._modes(k, indices[k], is_held)
            places.append(np.zeros_like(places[0]) if k is None else indices[k] - first)
            modes.append(along)
        self._shape = (box.shape[axes[0]] + 1, len(modes[0].masses), len(modes[1].masses))
        inside = np.all(
            [(place >= 0) & (place < count) for place, count in zip(places, self._shape, strict=True)], axis=0
        )
        self._items = slice(None) if inside.all() else np.flatnonzero(inside)
        self._solver = Diagonalisation(Pencils(box.comm, self._shape, np.array(places)[:, inside]), modes[0], modes[1])

        self._held_places = np.array(places)[:, inside & is_held]
        held_counts = total(box.comm, np.bincount(self._held_places[0], minlength=self._shape[0]))
        self._has_electrode = held_counts > 0
        self.patterned_layers = np.flatnonzero(self._has_electrode & (held_counts < self._shape[1] * self._shape[2]))
        self._patterned: PatternedLayers | None = None

    def _modes(self, k: int, index: np.ndarray, is_held: np.ndarray) -> tuple[int, Modes]:
        """The first point's node index along the grid's k-th axis, and the modes there."""
        widths = np.diff(self._box.lines[k]) / self._height
        if self._box.periodic[k]:
            return 0, modes_of((widths + np.roll(widths, 1)) / 2, 1 / widths)
        masses = (np.append(widths, 0) + np.append(0, widths)) / 2
        open_counts = total(self._box.comm, [(~is_held[index == end]).sum() for end in (0, len(widths))])
        low, high = ((open_counts == 0) & (len(widths) > 1)).astype(int)
        ends = (low / widths[0], high / widths[-1])
        return low, modes_of(masses[low : len(masses) - high], 1 / widths[low : len(widths) - high], ends)

    def factorise(self, matrix: PETSc.Mat) -> None:
        """Take each layer's mean coefficients from the energies that a matrix gives to a few simple potentials."""
        box, (across, *along) = self._box, self._axes
        layer, (potential, charge) = self._indices[across], matrix.createVecs()
        widths = [np.diff(lines) / self._height for lines in box.lines]
        area = np.prod([widths[k].sum() for k in along if k is not None])

        def by_layer(values: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
            potential.setArray(values)
            matrix.mult(potential, charge)
            return total(box.comm, np.bincount(layer, weights * charge.array_r, self._shape[0])) / area

        def conductance_along(k: int | None) -> np.ndarray:
            """From the longest wave that fits any axis. The mixed derivatives of its cosine and its sine cancel."""
            if k is None or (box.periodic[k] and len(widths[k]) == 1):
                return np.ones(self._shape[0])
            phases = (1 + box.periodic[k]) * np.pi * np.append(0, widths[k].cumsum()) / widths[k].sum()
            energy = sum(
                by_layer(wave, wave) for wave in (np.cos(phases)[self._indices[k]], np.sin(phases)[self._indices[k]])
            )
            return np.abs(energy) * widths[k].sum() / (np.abs(np.diff(np.exp(1j * phases))) ** 2 / widths[k]).sum()

        rows, columns = map(conductance_along, along)
        to_next = -by_layer(layer.astype(float), 1.0).cumsum()[:-1]
        self._solver.factorise(Layers(rows, columns, 0 * rows, to_next, self._has_electrode))
        if len(self.patterned_layers):
            held = np.zeros((len(self.patterned_layers), *self._shape[1:]))
            places = self._held_places[:, np.isin(self._held_places[0], self.patterned_layers)]
            held[np.searchsorted(self.patterned_layers, places[0]), *places[1:]] = 1
            self._patterned = PatternedLayers(self._solver, self.patterned_layers, total(box.comm, held) == 0)

    def solve(self, charge: np.ndarray, potential: np.ndarray) -> None:
        """Write about A⁻¹ charge to `potential`, at the owned nodes. The charge must be zero on the electrodes."""
        modes = self._solver.to_modes(charge[self._items, None], 1, 1.0)
        of_patterned = self._patterned.part(modes[0]) if self._patterned else None
        self._solver.solve_across(modes)
        if of_patterned is not None:
            modes += of_patterned
        if isinstance(self._items, slice):
            self._solver.from_modes(modes, potential[:, None])
        else:
            self._solver.from_modes(modes, at_points := np.empty((len(self._items), 1)))
            potential[:] = 0
            potential[self._items] = at_points[:, 0]
        potential[self._electrode_nodes] = 0


def layered_grid(problem: PotentialProblem) -> LayeredGrid | None:
    """The solver for a potential's mesh, if that suits it."""
    box, typical = problem.domain, problem.permittivities
    if not (isinstance(box, Box) and problem.is_layered) or (axes := layer_axes(box)) is None:
        return None
    permittivities = [1 + typical.anisotropy / 2, *typical.of_dielectrics]
    is_there = np.zeros((box.shape[axes[0]], len(permittivities)))
    is_there[box.indices[axes[0]], box.regions] = 1
    in_layers = np.where(largest(box.comm, is_there) > 0, permittivities, np.nan)
    if (np.nanmax(in_layers, axis=1) > LARGEST_CONTRAST * np.nanmin(in_layers, axis=1)).any():
        return None
    solver = LayeredGrid(box, axes, problem.electrodes.nodes)
    return solver if len(solver.patterned_layers) <= MOST_PATTERNED else None

"""The liquid crystal as a network: its nodes' volumes, the edges between them, and its separate pieces."""

import numpy as np
from dolfinx import fem
from mpi4py import MPI
from petsc4py import PETSc

from lcfem.kernels.forms import add_to_matrix, compile_form
from lcfem.mesh.domain import Domain
from lcfem.mesh.layout import Directory
from lcfem.parallel import total, warn
from lcfem.physics.ions import diffusion_form, volume_form

#: An entry of the matrix below this share of its two diagonal entries is rounding.
ROUNDING = 1e-13
#: Obtuse cells get a warning if they speed the ions up by more than this share.
TOO_FAST = 0.01


class NodeGraph:
    """The matrix of diffusion, which DOLFINx assembles, as weights on the edges that start at this rank's nodes.

    Each edge is listed from both of its ends, with exactly the same weight. Obtuse cells can give an edge a negative
    weight, with which densities could turn negative. Such an edge is left out, and the others are weakened to make
    up for that on average.

    Attributes:
        volumes: Of each owned node, in m^dim; 0 outside the liquid crystal.
        starts, ends: For each edge, the owned node at its start, and the PETSc row of the node at its end.
        weights: For each edge, its cross-section over its length.
    """

    def __init__(self, domain: Domain, space: fem.FunctionSpace) -> None:
        self._nodes = nodes = domain.nodes
        self._comm = comm = nodes.comm
        fem.assemble_vector(volumes := np.zeros(nodes.size), compile_form(comm, volume_form(space, domain.calculus)))
        nodes.accumulate(volumes)
        self.volumes = volumes[: nodes.owned]

        matrix = PETSc.Mat().createAIJ([(nodes.owned, None)] * 2, comm=comm)
        matrix.setLGMap(*[PETSc.LGMap().create(nodes.rows, comm=comm)] * 2)
        matrix.setUp()
        add_to_matrix(matrix, compile_form(comm, diffusion_form(space, domain.calculus)))
        matrix.assemble()
        matrix.axpy(1.0, matrix.transpose(PETSc.Mat()))
        pointers, columns, entries = matrix.getValuesCSR()
        starts, diagonal = np.repeat(np.arange(nodes.owned), np.diff(pointers)), matrix.getDiagonal().array.copy()

        self._of_ends = Directory(comm, columns, nodes.count, matrix.getOwnershipRanges())
        is_edge = (columns != nodes.rows[starts]) & (
            np.abs(entries) > ROUNDING * np.minimum(diagonal[starts], self.at_ends(diagonal))
        )
        if total(comm, (is_edge & (entries > 0)).sum()):
            entries = entries / self._speed_up(domain, starts, np.where(is_edge, -entries / 2, 0))
        kept = is_edge & (entries < 0)
        self.starts, self.ends, self.weights = starts[kept], columns[kept], -entries[kept] / 2
        self._of_ends = Directory(comm, self.ends, nodes.count, matrix.getOwnershipRanges())
        self._pieces, self._piece_count = self._find_pieces()
        self._piece_volumes = self.over_piece(np.ones(nodes.owned))

    def at_ends(self, values: np.ndarray) -> np.ndarray:
        """The value at the end of each edge, from those of the owned nodes."""
        return self._of_ends.look_up(values[: self._nodes.owned])

    def at_starts(self, values: np.ndarray) -> np.ndarray:
        return values.take(self.starts)

    def summed(self, by_edge: np.ndarray) -> np.ndarray:
        """For each owned node, the sum over the edges that start there."""
        return np.bincount(self.starts, by_edge, self._nodes.owned)

    def over_piece(self, values: np.ndarray) -> np.ndarray:
        """For each owned node, the integral of the values over its piece of the liquid crystal."""
        sums = np.bincount(self._pieces, self.volumes * values, self._piece_count)
        return total(self._comm, sums)[self._pieces]

    def with_mean(self, values: np.ndarray, mean: float) -> np.ndarray:
        """Positive values, scaled in each piece so that they have this mean there. They are 0 outside all pieces."""
        return mean * values * self._piece_volumes / np.where(self.volumes > 0, self.over_piece(values), np.inf)

    def least_in_piece(self, values: np.ndarray) -> np.ndarray:
        """For each owned node, the least of the values in its piece."""
        np.minimum.at(least := np.full(self._piece_count, np.inf), self._pieces, values)
        return total(self._comm, least, MPI.MIN)[self._pieces]

    def _find_pieces(self) -> tuple[np.ndarray, int]:
        """The number of each owned node's piece, and their count. All nodes in dielectrics make up piece 0."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        rows = self._nodes.rows[: self._nodes.owned]
        ends = self.ends - (rows[0] if len(rows) else 0)
        is_own = (ends >= 0) & (ends < len(rows))
        links = coo_array((self.weights[is_own], (self.starts[is_own], ends[is_own])), shape=(len(rows),) * 2)
        count, local = connected_components(links, directed=False)
        labels, has_changed = np.where(self.volumes > 0, rows, -1.0), True
        while has_changed:  # the least row of each piece spreads from rank to rank
            np.minimum.at(least := np.full(count, np.inf), local, labels)
            np.minimum.at(least, local[self.starts], self.at_ends(labels))
            has_changed, labels = total(self._comm, (least[local] != labels).sum()), least[local]
        known = np.unique(np.concatenate([[-1.0], *self._comm.allgather(np.unique(labels))]))
        return np.searchsorted(known, labels), len(known)

    def _speed_up(self, domain: Domain, starts: np.ndarray, weights: np.ndarray) -> float:
        """The factor by which the ions would be too fast without the negative weights, along the best axis.

        Σ weight · (the edge's extent along an axis)² is the conductance that a uniform flow along it sees.
        """
        factors = []
        for axis in domain.axes:
            positions, period = domain.node_points[: self._nodes.owned, axis], np.ptp(domain.bounds[:, axis])
            extents = np.abs(self.at_ends(positions) - positions[starts])
            squares = np.minimum(extents, period - extents) ** 2  # an edge may cross a periodic seam
            right, added = total(self._comm, [weights @ squares, np.maximum(-weights, 0) @ squares])
            factors += [1 + added / right] if right > 0 else []
        if max(factors, default=1.0) > 1 + TOO_FAST:
            warn(
                self._comm,
                f"ions: the mesh has obtuse cells, so their speed may be off by up to {100 * (max(factors) - 1):.0f} % "
                "in places, though by less on average. Equilibria are not affected. For a run, use a box grid, "
                "Delaunay triangles, or a mesh that is extruded from those",
            )
        return float(min(factors, default=1.0))

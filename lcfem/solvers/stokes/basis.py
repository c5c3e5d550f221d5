"""A few flows without divergence, among which the velocity is sought."""

from collections import deque

import numpy as np

from lcfem.parallel import total
from lcfem.solvers.stokes.inverse import StokesInverse
from lcfem.solvers.stokes.leslie import WIDTH
from lcfem.solvers.stokes.operator import SAMPLE, Stokes

#: The first flows are those that the walls drive, at the end of a step and at its start. The others vanish on walls.
WALL_FLOWS = 2
#: A full basis is cut down to the velocities of this many steps, the present one, and this many of its latest flows.
KEPT_STEPS, KEPT_FLOWS = 6, 3
#: A direction that makes up less than this share of those is dropped.
NEGLIGIBLE = 1e-7


class Basis:
    """Up to WIDTH flows. A velocity is given by its coefficients, of which those beyond `size` are zero.

    Args:
        stokes, inverse: The isotropic problem and its solver.
        mass: Each owned site's share of the volume.

    Attributes:
        vectors: [flow, unknown], with no pressure.
        samples: [site, SAMPLE, flow].
        dissipation: ∫ α₄ A:A for each pair of flows.
        fluxes: ∫ v, as [3, flow].
    """

    def __init__(self, stokes: Stokes, inverse: StokesInverse, mass: np.ndarray) -> None:
        self._stokes, self._inverse, self._mass, self._comm = stokes, inverse, mass, stokes.layout.comm
        self._volume = float(total(self._comm, mass.sum()))
        self.size = WALL_FLOWS
        self.vectors = np.zeros((WIDTH, stokes.layout.owned))
        self.samples = np.zeros((len(mass), SAMPLE, WIDTH))
        self.dissipation, self.fluxes = np.zeros((WIDTH, WIDTH)), np.zeros((3, WIDTH))
        self._past: deque[np.ndarray] = deque(maxlen=KEPT_STEPS)
        self._wall_velocities = [np.zeros((stokes.domain.nodes.size, 3))] * WALL_FLOWS

    def move_walls(self, at_end: np.ndarray, at_start: np.ndarray) -> None:
        """Make the wall flows those of these velocities, which are [node, 3] with ghosts."""
        for flow, wanted in ((1, at_start), (0, at_end)):
            if wanted is not self._wall_velocities[flow]:
                self._put(flow, self._wall_flow(wanted))
                self._wall_velocities[flow] = wanted

    def _wall_flow(self, velocities: np.ndarray) -> np.ndarray:
        stokes, domain = self._stokes, self._stokes.domain
        for flow, known in enumerate(self._wall_velocities):
            if not total(self._comm, (known != velocities).any()):
                return self.vectors[flow].copy()
        vertices = domain.cells[: domain.liquid]
        on_walls = np.zeros(stokes.layout.size)
        on_walls[stokes.of_vertices[vertices]] = velocities[domain.vertex_nodes[vertices]]
        vector = on_walls[: stokes.layout.owned]
        vector -= self._inverse(stokes.load_of(vector))
        vector[stokes.pressures] = 0
        return vector

    def new_part(self, vector: np.ndarray, load: np.ndarray) -> tuple[np.ndarray, float]:
        """The part of a flow outside the basis, and its dissipation. `load` is that of the isotropic operator."""
        free = slice(WALL_FLOWS, self.size)
        *shares, square = total(self._comm, [*(self.vectors[free] @ load), vector @ load])
        known = np.linalg.solve(self.dissipation[free, free], shares)
        return vector - known @ self.vectors[free], float(square - known @ shares)

    def add(self, vector: np.ndarray, present: np.ndarray) -> None:
        """Add a new flow with a dissipation of 1. `present` is a velocity that must stay within reach."""
        if self.size == WIDTH:
            self._cut_down(present)
        self.size += 1
        self._put(self.size - 1, vector)

    def _put(self, flow: int, vector: np.ndarray) -> None:
        samples = self._stokes.samples(vector)
        self.fluxes[:, flow] = total(self._comm, self._mass @ samples[:, :3])
        if not self._stokes.has_walls:  # the fluid as a whole is at rest
            drift = self.fluxes[:, flow] / self._volume
            vector[self._stokes.linear] -= drift
            samples[:, :3] -= drift
            self.fluxes[:, flow] = 0
        self.vectors[flow], self.samples[:, :, flow] = vector, samples
        self.dissipation[flow] = self.dissipation[:, flow] = total(
            self._comm, self.vectors @ self._stokes.load_of(vector)
        )

    def clear(self) -> None:
        """Drop all flows but those of the walls."""
        self.size = WALL_FLOWS
        self._past.clear()

    def remember(self, coefficients: np.ndarray) -> None:
        """Keep a step's velocity within reach of the next steps."""
        self._past.append(coefficients)

    def _cut_down(self, present: np.ndarray) -> None:
        wanted = np.array([*self._past, present, *np.eye(WIDTH)[-KEPT_FLOWS:]])[:, WALL_FLOWS:]
        lengths = np.linalg.norm(wanted, axis=1, keepdims=True)
        _, weights, directions = np.linalg.svd(wanted / np.where(lengths > 0, lengths, 1), full_matrices=False)
        self.size = WALL_FLOWS + int((weights > NEGLIGIBLE).sum())
        change = np.zeros((WIDTH, WIDTH))  # [old flow, new flow]
        change[:WALL_FLOWS, :WALL_FLOWS] = np.eye(WALL_FLOWS)
        change[WALL_FLOWS:, WALL_FLOWS : self.size] = directions[: self.size - WALL_FLOWS].T
        self.vectors = change.T @ self.vectors
        for start in range(0, len(self.samples), 256):  # in place, as it is the largest array
            piece = self.samples[start : start + 256].reshape(-1, WIDTH)
            piece[:] = piece @ change
        self.dissipation, self.fluxes = change.T @ self.dissipation @ change, self.fluxes @ change
        self._past = deque((past @ change for past in self._past), maxlen=KEPT_STEPS)

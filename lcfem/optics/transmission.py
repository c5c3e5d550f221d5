"""The optical columns of a running simulation. No rank holds the whole director."""

from functools import partial, reduce

import numpy as np

from lcfem.case.light import Light
from lcfem.mesh.box import Box
from lcfem.mesh.domain import Domain
from lcfem.mesh.layout import block
from lcfem.optics import head_on, methods, rays
from lcfem.optics.cell import Cell, Frame, Voxels, slices_of_mesh, voxels_in
from lcfem.optics.polarization import analysing, entering, power_between
from lcfem.optics.revolved import RevolvedVoxels, disc_of
from lcfem.optics.voxels import SharedVoxels
from lcfem.optics.warnings import cell_doubts, order_doubts
from lcfem.parallel import largest, total, totals, warn

#: A mesh file is crossed by at least this many rays along each axis.
LEAST_RAYS = 32
#: The disc of a round cell has between these numbers of pixels across it.
DISC_PIXELS = (32, 128)


class Transmission:
    def __init__(self, domain: Domain, cell_sites: np.ndarray, light: Light, symmetry: str | None) -> None:
        """`cell_sites` lists, for each liquid-crystal cell, the one site of its director or those at its vertices."""
        if isinstance(domain, Box):
            pixels = rays.raster(domain.axes, domain.lines)
        else:
            pixels = rays.even_raster(domain.axes, domain.bounds, domain.cell_count, LEAST_RAYS)
        pieces = rays.cast(pixels, domain.points, domain.cells, domain.axes, light.thickness)
        lit = np.unique(np.concatenate(domain.comm.allgather(np.unique(pieces.rays))))
        self._head_on = self._any_light = None
        if head_on.suffices(light) and not symmetry:
            self._head_on = _HeadOn(domain, cell_sites, light, pixels.areas(), pieces, lit)
        if not self._head_on or light.orders or light.pupil or light.phase:
            self._any_light = _AnyLight(domain, cell_sites, light, _frame(domain, light, pixels, lit), pieces, symmetry)

    def columns(self, director: np.ndarray, projectors: np.ndarray | None = None) -> dict[str, float]:
        """The optical columns, from the director as [site, 3] and any order tensor's P as [site, 9], with ghosts."""
        found = self._any_light.columns(director, projectors) if self._any_light else {}
        # Where both apply the shortcut holds, so that asking for orders or a lens changes no other column.
        return found | (self._head_on.columns(director, projectors) if self._head_on else {})


class _HeadOn:
    """Each rank multiplies its own layers, and only the products travel."""

    def __init__(
        self, domain: Domain, sites: np.ndarray, light: Light, areas: np.ndarray, pieces: rays.Segments, lit: np.ndarray
    ) -> None:
        self._comm, self._light, comm = domain.comm, light, domain.comm
        self._polarized, self._analyzer = entering(light, np.zeros(2)), analysing(light, np.zeros(2))
        pieces = rays.Segments(*(array[pieces.cells < domain.liquid] for array in pieces))
        # A run is an unbroken stretch of one ray on this rank.
        breaks = np.ones(len(pieces.rays), dtype=bool)
        breaks[1:] = (np.diff(pieces.rays) > 0) | (pieces.starts[1:] - pieces.stops[:-1] > domain.slack(2))
        starts = np.append(np.flatnonzero(breaks), len(breaks))
        self._runs = head_on.Stacks(starts, sites[pieces.cells], pieces.weights, pieces.stops - pieces.starts)
        self._run_shares = areas[pieces.rays[breaks]] / areas[lit].sum()
        runs = np.column_stack([np.searchsorted(lit, pieces.rays[breaks]), pieces.starts[breaks]])
        cuts = np.searchsorted(runs[:, 0], len(lit) * np.arange(1, comm.size) // comm.size)
        sent = np.split(runs, cuts)
        received = comm.alltoall(sent)
        self._counts = [[4 * len(part) for part in parts] for parts in (sent, received)]
        runs, mine = np.concatenate(received), block(comm, len(lit))
        order = np.lexsort((runs[:, 1], runs[:, 0]))
        places = head_on.padded(np.searchsorted(runs[order, 0], np.arange(mine.start, mine.stop + 1)))
        #: The received runs of this rank's rays, as [run, ray] from the top down. −1 stands for none.
        self._met = np.append(order, -1)[places.T[::-1]]
        self._shares = areas[lit[mine.start : mine.stop]] / areas[lit].sum()

    def columns(self, director: np.ndarray, projectors: np.ndarray | None) -> dict[str, float]:
        matrices, retardations = self._runs.passed(director, projectors, self._light)
        received = np.full((sum(self._counts[1]) // 4 + 1, 2, 2), np.eye(2), complex)  # the last stays as it is
        self._comm.Alltoallv([matrices, self._counts[0]], [received[:-1], self._counts[1]])
        passed = power_between(self._analyzer, reduce(np.matmul, received[self._met]), self._polarized)
        sums = totals(self._comm, [float(self._shares @ passed), float(self._run_shares @ retardations)])
        return {"transmission": sums[0], "retardation": sums[1]}


class _AnyLight:
    """Any method and stack, on the cell cut into voxels."""

    def __init__(
        self, domain: Domain, sites: np.ndarray, light: Light, frame: Frame, pieces: rays.Segments, symmetry: str | None
    ) -> None:
        self._comm, self._light, self._frame, self._warned = domain.comm, light, frame, set[str]()
        self._symmetry, self._lit_frame = symmetry, disc_of(frame, *DISC_PIXELS) if symmetry else frame
        methods.check(self._lit_frame, light)
        self._keys, cells, weights = voxels_in(pieces, self._frame)
        self._media = domain.regions[cells]
        self._wet = self._media == 0
        self._sites, self._weights = sites[cells[self._wet]].T, weights[self._wet].T

    def columns(self, director: np.ndarray, projectors: np.ndarray | None) -> dict[str, float]:
        if projectors is not None:
            self._warn(*order_doubts(projectors, director, partial(total, self._comm)))
        rows = np.zeros((len(self._keys), 4))
        rows[self._wet, :3], rows[:, 3] = rays.aligned_sum(director[self._sites], self._weights), self._media
        contents = (self._frame.count, self._keys, rows)
        cell = Cell(self._frame, SharedVoxels(self._comm, *contents) if self._comm.size > 1 else Voxels(*contents))
        if self._symmetry:
            cell = Cell(self._lit_frame, RevolvedVoxels(cell, self._lit_frame, self._symmetry))
        self._warn(*cell_doubts(cell, self._light))
        return methods.columns(cell, self._light, self._warn)

    def _warn(self, *messages: str) -> None:
        for message in messages:
            if message not in self._warned:
                self._warned.add(message)
                warn(self._comm, message)


def _frame(domain: Domain, light: Light, pixels: rays.Raster, lit: np.ndarray) -> Frame:
    comm, liquid = domain.comm, domain.liquid_bounds[:, 2]
    if light.thickness:
        z = liquid = np.array([0.0, light.thickness])
    elif isinstance(domain, Box):
        z = domain.lines[-1]
    else:
        reductions = partial(total, comm), partial(largest, comm)
        z = slices_of_mesh(domain.points[domain.cells, 2], domain.regions, 1 + len(light.dielectrics), *reductions)
    # A vertex on a periodic seam has its node on the other side.
    moved = largest(comm, abs(domain.node_points[domain.vertex_nodes] - domain.points).max(axis=0, initial=0))
    periodic = moved > np.ptp(domain.bounds, axis=0) / 2
    return Frame(
        pixels=pixels,
        z=z,
        liquid=(liquid[0], liquid[1]),
        present=(0 in domain.axes, 1 in domain.axes),
        periodic=(bool(periodic[0]), bool(periodic[1])),
        lit=np.isin(np.arange(np.prod(pixels.shape)), lit).reshape(pixels.shape),
    )

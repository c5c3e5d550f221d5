"""Cheap signs that a grid is too coarse. They prove nothing; `mesh.accuracy` measures the error."""

import weakref
from math import tau
from typing import Any

import numpy as np

from lcfem.accuracy.footprints import coarse_edge, footprints, snapped, too_narrow
from lcfem.case.wording import shown
from lcfem.discretisation.spaces import Space
from lcfem.engine import Engine
from lcfem.kernels.arrays import dots
from lcfem.measures.defect_cores import STICKING_SHARE, cell_sizes
from lcfem.measures.smoothness import worst
from lcfem.parallel import largest, total, warn

CURE = "Give mesh.accuracy, and lcfem will choose the grid and estimate its error"
#: A wall layer is unresolved if the director turns by more degrees than this over the cell at the wall, and does so
#: faster there than further in by the factor.
LAYER_TURN, LAYER_CONTRAST = 30.0, 1.1
#: On simplices, where no second cell is compared.
SIMPLEX_LAYER_TURN = 50.0
#: The tensor has a defect where its axis turns by more degrees than this between two cells.
DEFECT_TURN = 30.0
#: A pitch needs so many cells.
CELLS_PER_PITCH = 16
#: An equilibrium zigzags if three cells in a row go back and forth by more degrees than this, twice over.
ZIGZAG_TURN = 5.0
#: A critical mode needs so many cells in each wavelength.
CELLS_PER_WAVE = 10
#: In a sweep, each electrode or layer gets at most so many warnings of snapped edges.
MOST_SNAPS = 5


class Resolution:
    """Watches the states of one job. Unless `silent`, it warns of each kind of fault once.

    Attributes:
        steepest: The largest angle so far between neighbouring directors, in degrees.
        place: Where that was, in words.
        spurious: What shows that a result is an artefact of the grid, which the next grid may well repeat.
    """

    def __init__(self, silent: bool) -> None:
        self._silent = silent
        self._told: list[str] = []
        self._last_model: weakref.ref[object] | None = None
        self.steepest, self.place = 0.0, ""
        self.spurious: str | None = None

    def findings(self) -> dict[str, Any]:
        """The attributes, by name."""
        return {"steepest": self.steepest, "place": self.place, "spurious": self.spurious}

    def inspect(self, engine: Engine, at_rest: bool) -> None:
        """Look at the engine's mesh and its present state, which is an equilibrium if `at_rest`. For all ranks."""
        space = engine.model.space
        if not (self._last_model and self._last_model() is engine.model):
            self._last_model = weakref.ref(engine.model)
            self._inspect_mesh(engine)
        is_chiral, is_start = bool(engine.problem.material.wavenumber), not at_rest and not engine.state.time
        director = engine.model.order.optic_axis(engine.state.order)
        landau = engine.problem.landau
        # The tensor's axis may turn at any rate inside a core that the cells resolve.
        counts = cell_sizes(space) > STICKING_SHARE * landau.core_width if landau else True
        if self._silent or is_chiral:
            angle, place = worst(space, counts * _turns(space, director).max(axis=1, initial=0))
            if angle > self.steepest and not is_start:
                self.steepest, self.place = angle, place
            if landau and self.steepest > DEFECT_TURN:
                core = shown(landau.core_width, "m", space.domain.in_si, 3)
                self.spurious = (
                    f"a defect sticks to cells that are larger than its core of {core}; widen that with order.core"
                )
            if is_chiral:
                self._inspect_pitch(engine, angle)
        if not self._silent and not is_start and engine.problem.anchoring and "layer" not in self._told:
            self._inspect_walls(engine, director, counts)
        if at_rest and space.on_cells and "zigzag" not in self._told:
            angle, place = worst(space, counts * _zigzags(space, director))
            if angle > ZIGZAG_TURN:
                self.spurious = f"the director alternates from cell to cell near {place}, which is a numerical artefact"
                self._tell(engine, "zigzag", self.spurious)

    def inspect_mode(self, engine: Engine, mode: np.ndarray) -> None:
        """Look at a critical mode, given as [site, component] with its ghosts. For all ranks."""
        space = engine.model.space
        sites, volumes = space.sampling.items, space.elements.volumes
        pairs = space.pairs
        sums = [volumes @ ((mode[sites[:, a]] - mode[sites[:, b]]) ** 2).sum(axis=1) for a, b in pairs]
        size, *changes = total(engine.comm, [volumes @ (mode[sites[:, 0]] ** 2).sum(axis=1), *sums])
        # A wave of n cells changes by 2 sin(π / n) of its size from each to the next.
        cells = np.pi / np.arcsin(np.clip(np.sqrt(max(changes) / max(size, 1e-300)) / 2, 1e-9, 1))
        if cells < CELLS_PER_WAVE:
            along = (
                f" along {space.domain.axis_names[space.domain.axes[np.argmax(changes) // 2]]}"
                if space.on_cells
                else ""
            )
            self.spurious = (
                f"the grid does not resolve the critical mode, which has {cells:.0f} cells in a wavelength{along}. "
                "A mode that alternates from cell to cell escapes the field's response, and gives too low a threshold"
            )
            self._tell(engine, "mode", self.spurious)

    def _tell(self, engine: Engine, kind: str, message: str | None, times: int = 1) -> None:
        if message and not self._silent and self._told.count(kind) < times:
            self._told.append(kind)
            warn(engine.comm, f"{message}. {CURE}")

    def _inspect_mesh(self, engine: Engine) -> None:
        domain = engine.model.domain
        for footprint in () if self._silent else footprints(engine.problem, domain, whole_planes=False):
            key = footprint.selection.key
            self._tell(engine, key, snapped(footprint, domain), MOST_SNAPS)
            if key.startswith("electrodes."):
                self._tell(engine, "edge", coarse_edge(footprint, domain))
        for message in too_narrow(engine.problem, domain):  # even when silent, since every grid may miss it
            if (key := message.partition(":")[0].removesuffix(".where").removesuffix(".mask")) not in self._told:
                self._told.append(key)
                warn(engine.comm, message)

    def _inspect_pitch(self, engine: Engine, angle: float) -> None:
        """A helix needs short cells along its axis. If no axis has them, it may have unwound and look smooth."""
        domain, pitch = engine.model.domain, tau / abs(engine.problem.material.wavenumber)
        widths = np.ptp(domain.points[domain.cells[: domain.liquid]], axis=1).max(axis=0, initial=0)
        longest = largest(engine.comm, widths)[list(domain.axes)]
        cells = pitch / (longest.max() if angle > 360 / CELLS_PER_PITCH else longest.min())
        if cells < CELLS_PER_PITCH * (1 - 1e-6):
            message = f"material.pitch: the grid does not resolve the pitch, with as few as {cells:.3g} cells in it"
            self._tell(engine, "pitch", f"{message}; it needs {CELLS_PER_PITCH} or more")

    def _inspect_walls(self, engine: Engine, director: np.ndarray, counts: np.ndarray | bool) -> None:
        """`counts` tells for each cell whether it is to be looked at."""
        space = engine.model.space
        if space.on_cells:
            turns = _turns_at_walls(space, director)
        else:
            held = space.layout.extended((engine.model.anchors.freedom < 2).astype(float))[space.sampling.items]
            leaves_wall = np.column_stack([held[:, a] != held[:, b] for a, b in space.pairs])
            turns = (_turns(space, director) * leaves_wall).max(axis=1, initial=0)
        angle, place = worst(space, counts * turns)
        if angle > (LAYER_TURN if space.on_cells else SIMPLEX_LAYER_TURN):
            message = (
                f"the grid does not resolve the layer at the wall near {place}, where the director turns by about "
                f"{angle:.0f} degrees in one cell. The light and the energies may be far off"
            )
            self._tell(engine, "layer", message)


def _angles(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Between two lists of axes, whose signs do not count, in degrees."""
    return np.degrees(np.arccos(np.abs(dots(one, other)).clip(max=1)))


def _turns(space: Space, director: np.ndarray) -> np.ndarray:
    """The angles between neighbours, as [cell, pair] in degrees."""
    sites = space.sampling.items
    return np.column_stack([_angles(director[sites[:, a]], director[sites[:, b]]) for a, b in space.pairs])


def _turns_at_walls(space: Space, director: np.ndarray) -> np.ndarray:
    """For each box cell, the turn across it at the rate next to its wall, if that rate is not the one further in."""
    sites, closeness = space.sampling.items, np.abs(space.sampling.geometry)
    is_wall = np.zeros(space.layout.size, dtype=bool)
    is_wall[: space.layout.owned] = space.inner != np.arange(space.layout.owned)
    cells, faces = np.nonzero(is_wall[sites[:, 1:]])
    wall, beyond = 1 + faces, 1 + (faces ^ 1)
    outer, inner = (_angles(director[sites[cells, 0]], director[sites[cells, side]]) for side in (wall, beyond))
    is_layer = outer * closeness[cells, wall] > LAYER_CONTRAST * inner * closeness[cells, beyond]
    turns = np.zeros(len(sites))
    np.maximum.at(turns, cells, 2 * outer * is_layer)
    return turns


def _zigzags(space: Space, director: np.ndarray) -> np.ndarray:
    """For each box cell, the angle by which it is a peak between its neighbours, if one of those is a trough."""
    sites = space.sampling.items
    centre, found = director[sites[:, 0]], np.zeros(len(sites))
    for k in range(space.domain.dim):
        sides = sites[:, 1 + 2 * k], sites[:, 2 + 2 * k]
        below, above = (director[side] * np.sign(dots(director[side], centre))[:, None] - centre for side in sides)
        peaks = np.zeros(space.layout.owned)
        peaks[sites[:, 0]] = np.degrees(np.sqrt(dots(below, above).clip(min=0)))
        peaks = space.layout.extended(peaks)
        found = np.maximum(found, np.minimum.reduce([peaks[sites[:, 0]], peaks[sides[0]], peaks[sides[1]]]))
    return found

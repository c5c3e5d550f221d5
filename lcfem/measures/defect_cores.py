"""Whether a grid resolves the cores of the order tensor's defects, and whether those are too wide for the cell."""

import math
from itertools import combinations

import numpy as np
from mpi4py import MPI

from lcfem.case.order import Landau
from lcfem.case.wording import shown
from lcfem.discretisation.spaces import Space
from lcfem.discretisation.tensor import LENGTH_AT_REST
from lcfem.kernels.arrays import dots
from lcfem.parallel import largest, totals, warn

#: Cells of up to this share of a core's width resolve it.
RESOLVING_SHARE = 0.5
#: On cells of more than this many core widths, a defect sticks to the grid.
STICKING_SHARE = 1.0
#: Neighbouring tensors that differ by more than this are at a defect. It is the sine of 30 degrees.
AT_A_DEFECT = 0.5
#: Outside these multiples of S₀, a field or a distortion has changed the material's constants.
LOWEST_ORDER, HIGHEST_ORDER = 0.95, 1.05


def cell_sizes(space: Space) -> np.ndarray:
    """The longest edge of each of this rank's liquid-crystal cells, in m."""
    domain = space.domain
    vertices = domain.cells[: domain.liquid].T
    if space.on_cells:
        return np.abs(domain.points[vertices[-1]] - domain.points[vertices[0]]).max(axis=1)
    edges = [np.linalg.norm(domain.points[a] - domain.points[b], axis=1) for a, b in combinations(vertices, 2)]
    return np.max(edges, axis=0)


def size_at_defects(space: Space, values: np.ndarray) -> float:
    """The longest edge of any rank's cells at a defect, in m; or 0. The tensors `values` come with their ghosts."""
    sites = space.sampling.items.T
    differences = np.max([np.linalg.norm(values[sites[a]] - values[sites[b]], axis=1) for a, b in space.pairs], axis=0)
    return float(largest(space.layout.comm, cell_sizes(space)[differences > AT_A_DEFECT].max(initial=0)))


def _length(space: Space, metres: float) -> str:
    return shown(metres, "m", space.domain.in_si, 3)


def _advice(space: Space, landau: Landau, cell: float) -> str:
    """How cells of this size in m could resolve a core."""
    finer = f"cells of {_length(space, RESOLVING_SHARE * landau.core_width)}"
    if not landau.a:
        return f"Use {finer}"
    needed = cell / RESOLVING_SHARE * landau.core / landau.core_width
    digit = 10 ** (math.floor(math.log10(needed)) - 2)
    core = _length(space, math.ceil(needed / digit - 1e-6) * digit)
    core = f'"{core}"' if space.domain.in_si else core
    return f"Widen it with order.core = {core}, or use {finer}"


class CoreWatch:
    """Warns once of a defect that sticks to the grid, and once of an order that has strayed from S₀.

    Args:
        space: Where the tensor lives.
        landau: Its bulk coefficients.
    """

    #: On the way to an equilibrium, the tensor may overshoot.
    judges_passing_states = False

    def __init__(self, space: Space, landau: Landau) -> None:
        self._space, self._landau, self._comm = space, landau, space.layout.comm
        self._may_stick = largest(self._comm, cell_sizes(space).max(initial=0)) > STICKING_SHARE * landau.core_width
        self._has_strayed = False
        #: In 2D and 3D the order falls in every defect's core, and that is no sign of too wide a one.
        self._must_not_fall = landau.is_widened and space.domain.dim == 1

    def notes(self) -> list[tuple[str, str]]:
        """What `check` says of the tensor, as labels and texts. All ranks must call this."""
        landau = self._landau
        comm, sizes, width = self._comm, cell_sizes(self._space), landau.core_width
        longest = float(largest(comm, sizes.max(initial=0)))
        shortest = -float(largest(comm, -sizes.min(initial=np.inf)))
        enough = RESOLVING_SHARE * width * (1 + 1e-6)
        if longest <= enough:
            verdict = f"cells of up to {_length(self._space, longest)} resolve it"
        else:
            verdict = f"cells of {_length(self._space, longest)} cannot resolve it"
            verdict += f", though the finest, of {_length(self._space, shortest)}, do" if shortest <= enough else ""
            verdict += f". That matters only at defects. {_advice(self._space, landau, longest)}"
        return [
            ("order", f"the Landau-de Gennes tensor, with S0 = {landau.equilibrium_order:.4g}"),
            ("core", f"{_length(self._space, width)} wide; {verdict}"),
        ]

    def look_at(self, values: np.ndarray, widest: float, when: str) -> None:
        """Judge the tensors `values`, whose neighbours differ by at most `widest`. A warning starts with `when`."""
        landau = self._landau
        cell = size_at_defects(self._space, values) if self._may_stick and widest > AT_A_DEFECT else 0.0
        if cell > STICKING_SHARE * landau.core_width:
            self._may_stick = False
            warn(
                self._comm,
                f"{when}the axis turns by over 30 degrees between cells of {_length(self._space, cell)}, "
                f"and a defect's core is {_length(self._space, landau.core_width)} wide. A defect there sticks to the "
                f"grid, and has the wrong energy. {_advice(self._space, landau, cell)}",
            )
        if not self._has_strayed:
            self._look_at_order(dots(values, values), when)

    def _look_at_order(self, squares: np.ndarray, when: str) -> None:
        extremes = totals(self._comm, [squares.max(initial=0), -squares.min(initial=np.inf)], MPI.MAX)
        highest, lowest = np.sqrt(np.abs(extremes)) / LENGTH_AT_REST
        if highest > HIGHEST_ORDER:
            change = f"risen to {highest:.2f}"
        elif self._must_not_fall and lowest < LOWEST_ORDER:
            change = f"fallen to {lowest:.2f}"
        else:
            return
        self._has_strayed = True
        warn(
            self._comm,
            f"{when}the order has {change} times S0, and the elastic constants and anisotropies "
            "with it. If order.core has widened the core, it is too wide for this field, pitch or distortion",
        )

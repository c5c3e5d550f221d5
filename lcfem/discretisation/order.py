"""What the solvers need to know of an order parameter. There are two: in director.py and in tensor.py."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from mpi4py import MPI

from lcfem.kernels import arrays
from lcfem.mesh.layout import Layout, scrambled
from lcfem.parallel import totals


class OrderParameter(ABC):
    """The values that the order may take at the sites, and the ways in which it may move.

    Its values are arrays [site, component], with ghosts. A site moves along its frame, which is a few orthonormal
    tangent vectors. A displacement is an array [owned site, tangent] of coordinates in the frames.
    """

    #: Whether an axis and its opposite are two values.
    has_sign: bool
    #: How many numbers it has at each site, and how many tangents its frame has.
    components: int
    tangents: int
    layout: Layout
    #: Each owned site's share of the volume, in m^dim; and its inertia and damping, in kg/m and Pa s.
    mass: np.ndarray
    inertia: np.ndarray
    damping: np.ndarray
    #: [owned site, tangent, component]; and [owned site, tangent], whether anchoring lets that coordinate change.
    frames: np.ndarray
    free: np.ndarray

    def _bind_frames(self, bind: Callable[[str], Callable[..., float]], turns: str) -> None:
        """Take the kernels behind the methods of these names, which each kind of order has in its own C file.

        The names of those for the first two coordinates start with `turns`.
        """
        self._carry_frames = bind("carry_frames")
        self._to_frames = bind("to_frames")
        self._from_frames = bind("from_frames")
        self._turns_to_frames = bind(f"{turns}to_frames")
        self._turns_from_frames = bind(f"{turns}from_frames")
        self._displace = bind("displace")
        self._displacement_to = bind("displacement_to")

    @abstractmethod
    def with_axes(self, directors: np.ndarray, stored: np.ndarray | None = None) -> np.ndarray:
        """The values, with ghosts, whose axes are directors[owned site, 3], which obey the anchoring.

        `stored` are values of the owned sites that say more than their axes. They count as far as anchoring allows.
        """

    @abstractmethod
    def reset_frames(self, values: np.ndarray) -> None:
        """Choose frames at these values, which vary smoothly from site to site."""

    def carry_frames(self, values: np.ndarray) -> None:
        """Move the frames to these values, changing them as little as possible."""
        self._carry_frames(values)

    def to_frames(self, vectors: np.ndarray) -> np.ndarray:
        """The coordinates of [site, component] vectors along the free tangents."""
        return self._owned(self.tangents, self._to_frames, vectors)

    def from_frames(self, displacement: np.ndarray) -> np.ndarray:
        """The tangent vectors with these coordinates, as [site, component] with ghosts."""
        return self._vectors(self._from_frames, displacement)

    def turns_from_frames(self, displacement: np.ndarray) -> np.ndarray:
        """As `from_frames` of the first two coordinates, which turn the axis; but as [owned site, component]."""
        return self._owned(self.components, self._turns_from_frames, displacement)

    def turns_to_frames(self, vectors: np.ndarray, displacement: np.ndarray) -> None:
        """As `to_frames`, but it writes only those two coordinates to a displacement."""
        self._turns_to_frames(vectors, displacement)

    def displaced(self, values: np.ndarray, displacement: np.ndarray) -> np.ndarray:
        """The values to which a displacement moves those at which the frames are."""
        return self._vectors(self._displace, values, displacement)

    def displacement_to(self, values: np.ndarray, target: np.ndarray) -> np.ndarray:
        """The displacement that takes the values as near to `target` as they can come."""
        return self._owned(self.tangents, self._displacement_to, values, target)

    @abstractmethod
    def pulled_back(
        self, old: np.ndarray, new: np.ndarray, displacement: np.ndarray, gradient: np.ndarray
    ) -> np.ndarray:
        """An energy's derivative by the displacement from `old` to `new`, given its `gradient` at `new`."""

    @abstractmethod
    def advanced(self, values: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The values after a tangent change [owned site, component], with ghosts. The frames may be anywhere."""

    @abstractmethod
    def velocity(self, values: np.ndarray, angular_momentum: np.ndarray) -> np.ndarray:
        """The rate of change of the values at the owned sites."""

    @abstractmethod
    def angular_momentum(self, values: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        """The inverse of `velocity`, as [owned site, 3]."""

    @abstractmethod
    def multiplier(self, values: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The Lagrange multiplier of the constraint at each owned site. The second variation loses it."""

    @abstractmethod
    def constraint_defect(self, values: np.ndarray) -> float:
        """By how much this rank's values miss the constraint, at most."""

    @abstractmethod
    def optic_axis(self, values: np.ndarray) -> np.ndarray:
        """The axis of the order, as [site, 3]."""

    @abstractmethod
    def upward(self, values: np.ndarray) -> np.ndarray:
        """A change of the values that tilts their axis up, as [owned site, component]. It chooses a mode's sign."""

    def stored_arrays(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """What a checkpoint keeps of the values, by name."""
        return {"director": values}

    def restored(self, arrays: Mapping[str, np.ndarray]) -> np.ndarray:
        """The values of the owned sites, from `stored_arrays`."""
        return arrays["director"]

    def snapshot_arrays(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """What a snapshot shows of the values, by name."""
        return {"director": values}

    def axis_change(self, values: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The change of the axis under a small change of the values. Both have their ghosts."""
        return change

    def projectors(self, values: np.ndarray) -> np.ndarray | None:
        """The P that the light sees, as [site, 9]; or None if that is d⊗d."""
        return None

    def at_point(self, value: np.ndarray, axis: np.ndarray) -> tuple[np.ndarray, dict[str, float]]:
        """The axis of an interpolated value, given the interpolated axes; and the columns for what else it holds."""
        return axis, {}

    @property
    def count(self) -> int:
        """The number of owned sites."""
        return self.layout.owned

    def square(self, rows: np.ndarray) -> float:
        """This rank's part of the integral of |rows|², for a row at each site."""
        return arrays.weighted_square(self.mass, rows)

    def distance(self, a: np.ndarray, b: np.ndarray) -> float:
        """The largest distance between two sets of values, at any site of any rank."""
        return totals(self.layout.comm, [arrays.largest_square(self.count, a, b)], MPI.MAX)[0] ** 0.5

    def per_mass(self, rows: np.ndarray) -> np.ndarray:
        """The rows of the owned sites over their masses, and zero where a site is held."""
        return rows[: self.count] / np.where(self.free[:, 0], self.mass, np.inf)[:, None]

    def noise(self, seed: int = 0, components: int | None = None) -> np.ndarray:
        """Numbers from −½ to ½ that look random, as [owned site, component]. They do not depend on the ranks."""
        components = components or self.components
        keys = components * self.layout.keys[: self.count, None] + np.arange(components)
        offset = int(scrambled(np.array([seed]))[0] * 2**53) if seed else 0
        return scrambled(keys + offset) - 0.5

    def _owned(self, width: int, kernel: Callable[..., float], *arguments: Any) -> np.ndarray:
        """What a kernel writes to its last argument, as [owned site, `width`]."""
        out = np.empty((self.layout.owned, width))
        kernel(*arguments, out)
        return out

    def _vectors(self, kernel: Callable[..., float], *arguments: Any) -> np.ndarray:
        """What a kernel writes to its last argument, as [site, component] with ghosts."""
        out = np.empty((self.layout.size, self.components))
        kernel(*arguments, out)
        self.layout.share(out)
        return out

"""The director: a unit vector at each site, which moves by rotations alone. kernels/director.c has the formulas."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from mpi4py import MPI

from lcfem.discretisation.order import OrderParameter
from lcfem.kernels.arrays import dots, normalised, perpendicular
from lcfem.kernels.library import ALGEBRAIC, build, source_of
from lcfem.mesh.layout import Layout
from lcfem.parallel import largest

#: A direction whose cosine with the director is above this is too near to it to start a frame from.
NEARLY_PARALLEL = 0.999
#: Along z, and a little along y and x, for modes that do not tilt.
UPWARD = (0.002, 0.03, 1.0)


def first_tangents(comm: MPI.Comm, d: np.ndarray) -> np.ndarray:
    """For each unit vector, a direction that is not along it: where it can be, the furthest from all of them."""
    directions = normalised(np.array([v for v in product((1.0, 0.0, -1.0), repeat=3) if v > (0, 0, 0)]))
    nearness = largest(comm, [np.abs(d @ direction).max(initial=0) for direction in directions])
    furthest = directions[nearness.round(6).argmin()]
    usable = np.abs(d @ furthest) < NEARLY_PARALLEL
    return np.where(usable[:, None], furthest, perpendicular(furthest[None]))


class Director(OrderParameter):
    """The director as an order parameter, with the steps of the paper's scheme that concern each site alone.

    Args:
        layout: That of the sites. All arrays here have a row for each owned one.
        mass, inertia, damping: As in OrderParameter.
        freedom: The number of directions in which each site may turn: 2, 1 or 0.
        normals: [site, 3]: where that is 1, the normal of the plane that holds the director.
    """

    has_sign = True
    components, tangents = 3, 2

    def __init__(
        self,
        layout: Layout,
        mass: np.ndarray,
        inertia: np.ndarray,
        damping: np.ndarray,
        freedom: np.ndarray,
        normals: np.ndarray,
    ) -> None:
        self.layout = layout
        self.mass, self.inertia, self.damping = mass, inertia, damping
        self.free = np.arange(2) < freedom[:, None]
        self._in_plane = freedom == 1
        by_tangent = np.zeros((2, self.count, 3))
        self.frames = by_tangent.transpose(1, 0, 2)
        self.frames[self._in_plane, 1] = normals[self._in_plane]
        library = build(source_of("director.c"), flags=ALGEBRAIC)

        def bind(name: str, *more: Any) -> Callable[..., float]:
            return library.bind(name, self.count, mass, freedom, by_tangent, *more)

        self._bind_frames(bind, turns="")  # all its coordinates turn the axis
        self._cross_products = bind("cross_products")
        self._rotate = bind("rotate")
        self._pull_back = bind("pull_back")
        self._norm_defect = bind("norm_defect")
        self._fixed_point = bind("fixed_point", inertia, damping)
        self._midpoint_residual = bind("midpoint_residual", inertia, damping)
        self._midpoint_rate = bind("midpoint_rate", inertia, damping)

    def with_axes(self, directors: np.ndarray, stored: np.ndarray | None = None) -> np.ndarray:
        return self.layout.extended(directors)

    def reset_frames(self, values: np.ndarray) -> None:
        d, on_sphere = values[: self.count], ~self._in_plane
        self.frames[on_sphere, 0] = first_tangents(self.layout.comm, d)[on_sphere]
        self.frames[on_sphere, 1] = 0
        self.carry_frames(d)

    def pulled_back(
        self, old: np.ndarray, new: np.ndarray, displacement: np.ndarray, gradient: np.ndarray
    ) -> np.ndarray:
        return self._owned(self.tangents, self._pull_back, old, new, displacement, gradient)

    def advanced(self, values: np.ndarray, change: np.ndarray) -> np.ndarray:
        return self.rotated(values, self.angular_momentum(values, change), 1.0)

    def velocity(self, values: np.ndarray, angular_momentum: np.ndarray) -> np.ndarray:
        return self._cross(values, angular_momentum)

    def angular_momentum(self, values: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        return self._cross(velocity, values)

    def _cross(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """a × b at the owned sites."""
        return self._owned(3, self._cross_products, np.ascontiguousarray(a), np.ascontiguousarray(b))

    def multiplier(self, values: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return dots(gradient, values[: self.count])

    def constraint_defect(self, values: np.ndarray) -> float:
        return self._norm_defect(values)

    def optic_axis(self, values: np.ndarray) -> np.ndarray:
        return values

    def upward(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(UPWARD, (self.count, 3))

    def rotated(self, d: np.ndarray, omega: np.ndarray, dt: float) -> np.ndarray:
        """The d¹ of the paper's d¹ − d⁰ = Δt d̄ × ω, with ghosts. ω is [owned site, 3], in 1/s."""
        return self._vectors(self._rotate, d, omega, dt)

    def fixed_point(
        self, midpoint: np.ndarray, w: np.ndarray, gradient: np.ndarray, dt: float, omega: np.ndarray
    ) -> float:
        """Replace `omega` by the ω of σ(w¹ − w⁰)/Δt + αω = d̄ × gradient / mass, where w¹ = 2ω − w⁰.

        Returns this rank's part of the integral of the square of ω's change.
        """
        return self._fixed_point(midpoint, w, gradient, dt, omega)

    def midpoint_residual(
        self, d: np.ndarray, w: np.ndarray, displacement: np.ndarray, gradient: np.ndarray, dt: float
    ) -> np.ndarray:
        """The residual of that same equation in frame coordinates, for a step from d and w by a displacement."""
        return self._owned(self.tangents, self._midpoint_residual, d, w, displacement, gradient, dt)

    def midpoint_rate(self, d: np.ndarray, w: np.ndarray, displacement: np.ndarray, dt: float) -> np.ndarray:
        """The ω of such a step, as [owned site, 3]."""
        return self._owned(3, self._midpoint_rate, d, w, displacement, dt)

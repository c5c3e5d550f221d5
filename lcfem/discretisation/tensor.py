"""The Landau–de Gennes tensor as an order parameter.

physics/order.py defines its five components, and kernels/tensor.c says how a displacement moves them.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from lcfem.discretisation.director import UPWARD, first_tangents
from lcfem.discretisation.order import OrderParameter
from lcfem.kernels.arrays import dots, normalised
from lcfem.kernels.library import build, source_of
from lcfem.mesh.layout import Layout
from lcfem.physics.order import traceless

#: [component, 3, 3]: the matrix N of each component alone.
BASIS = np.array([traceless(row) for row in np.eye(5)])
#: The coordinates that may change, at a site that may turn in 0, 1 or 2 directions.
_FREE = np.array([[0, 0, 0, 0, 0], [1, 0, 1, 0, 0], [1, 1, 1, 1, 1]], dtype=bool)
#: The length of the components of a uniaxial tensor with the order S₀.
LENGTH_AT_REST = 1 / math.sqrt(3)
#: The name of the components in a checkpoint. Beside them, `director` holds the axis.
ORDER_TENSOR = "order_tensor"
#: A unit vector tells which way an axis points if the cosine between them is at least this.
TELLS_THE_SIDE = 0.5


def matrices(values: np.ndarray) -> np.ndarray:
    """The traceless matrices N, as [row, 3, 3], with the components values[row, 5]."""
    return (values @ BASIS.reshape(5, 9)).reshape(-1, 3, 3)


def components(tensors: np.ndarray) -> np.ndarray:
    """The components [row, 5] of the symmetric, traceless parts of tensors[row, 3, 3]."""
    return tensors.reshape(-1, 9) @ (BASIS.reshape(5, 9).T / 2)


def uniaxial(directors: np.ndarray) -> np.ndarray:
    """The components [row, 5] of the tensors with the order S₀ and the axes directors[row, 3]."""
    return components(directors[:, :, None] * directors[:, None])


class OrderTensor(OrderParameter):
    """The tensor Q at each site. It has no constraint, and no inertia.

    Its axis has no sign. For output each site keeps one, which follows the motion as that of a director would.

    Args:
        layout: That of the sites. All arrays here have a row for each owned one.
        mass, damping: As in OrderParameter.
        freedom: The number of directions in which each site's axis may turn: 2, 1 or 0.
        normals: [site, 3]: where that is 1, the normal ν of the wall, at which P ν = 0.
        equilibrium_order: S₀.
    """

    has_sign = False
    components, tangents = 5, 5

    def __init__(
        self,
        layout: Layout,
        mass: np.ndarray,
        damping: np.ndarray,
        freedom: np.ndarray,
        normals: np.ndarray,
        equilibrium_order: float,
    ) -> None:
        self.layout, self.equilibrium_order = layout, equilibrium_order
        self.mass, self.inertia, self.damping = mass, np.zeros_like(mass), damping
        self.free = _FREE[freedom]
        self._held, self._in_plane = freedom == 0, freedom == 1
        #: [site, vector, 3]: the axis, and two unit vectors across it. On a wall that holds a plane, the last is ν.
        self._triads = np.tile(np.eye(3), (self.count, 1, 1))
        self._triads[self._in_plane, 2] = normals[self._in_plane]
        library = build(source_of("tensor.c"))

        def bind(name: str) -> Callable[..., float]:
            return library.bind(name, self.count, freedom, self._triads)

        self._bind_frames(bind, turns="turns_")
        self._frames = bind("frames")
        self._pull_back = bind("pull_back")
        self._velocity = library.bind("velocity", self.count)
        self._angular_momentum = library.bind("angular_momentum", self.count)
        self._axes = library.bind("axes")

    @property
    def frames(self) -> np.ndarray:  # type: ignore[override]
        """They are made when asked for, as only an assembled matrix needs them, and they are large."""
        out = np.empty((self.count, 5, 5))
        self._frames(out)
        return out

    def with_axes(self, directors: np.ndarray, stored: np.ndarray | None = None) -> np.ndarray:
        self._triads[:, 0] = directors
        values = uniaxial(directors)
        if stored is not None:
            normals = self._triads[self._in_plane, 2]
            across = np.eye(3) - normals[:, :, None] * normals[:, None]
            flat = across @ matrices(stored[self._in_plane]) @ across
            missing_trace = 1 - np.trace(flat, axis1=1, axis2=2)
            values[~self._held] = stored[~self._held]
            values[self._in_plane] = components(flat + missing_trace[:, None, None] / 2 * across)
        return self.layout.extended(values)

    def reset_frames(self, values: np.ndarray) -> None:
        axes, turning = self.axes(values[: self.count], self._triads[:, 0]), ~self._in_plane
        self._triads[:, 0] = axes
        self._triads[turning, 1] = first_tangents(self.layout.comm, axes)[turning]
        self._triads[turning, 2] = 0
        self.carry_frames(values)

    def pulled_back(
        self, old: np.ndarray, new: np.ndarray, displacement: np.ndarray, gradient: np.ndarray
    ) -> np.ndarray:
        return self._owned(self.tangents, self._pull_back, old, displacement, gradient)

    def advanced(self, values: np.ndarray, change: np.ndarray) -> np.ndarray:
        return self.layout.extended(values[: self.count] + change)

    def velocity(self, values: np.ndarray, angular_momentum: np.ndarray) -> np.ndarray:
        """The part of the rate of change that turns the axis."""
        return self._owned(self.components, self._velocity, values, angular_momentum)

    def angular_momentum(self, values: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        return self._owned(3, self._angular_momentum, values, velocity)

    def multiplier(self, values: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return np.zeros(self.count)

    def constraint_defect(self, values: np.ndarray) -> float:
        return 0.0

    def optic_axis(self, values: np.ndarray) -> np.ndarray:
        """The eigenvectors of the largest eigenvalues, with ghosts. All ranks must call this."""
        return self.layout.extended(self.axes(values[: self.count], self._triads[:, 0]))

    def upward(self, values: np.ndarray) -> np.ndarray:
        axes = self.axes(values[: self.count], self._triads[:, 0])
        tilt = UPWARD - (axes @ UPWARD)[:, None] * axes
        return 2 * components(axes[:, :, None] * tilt[:, None])

    def axes(self, values: np.ndarray, near: np.ndarray) -> np.ndarray:
        """The axes [row, 3] of any tensors values[row, 5], each on the side of the unit vector `near` it."""
        out = np.empty((len(values), 3))
        self._axes(len(values), values, np.ascontiguousarray(near), out)
        return out

    def stored_arrays(self, values: np.ndarray) -> dict[str, np.ndarray]:
        return {"director": self.optic_axis(values), ORDER_TENSOR: values}

    def restored(self, arrays: Mapping[str, np.ndarray]) -> np.ndarray:
        self._triads[:, 0] = arrays["director"]
        return arrays[ORDER_TENSOR]

    def snapshot_arrays(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """The axis, Q as nine numbers, its largest eigenvalue, and its biaxiality."""
        axes = self.optic_axis(values)
        return {
            "director": axes,
            ORDER_TENSOR: 1.5 * self.equilibrium_order * matrices(values).reshape(-1, 9),
            "order": self.scalar_order(values, axes),
            "biaxiality": biaxiality(values),
        }

    def axis_change(self, values: np.ndarray, change: np.ndarray) -> np.ndarray:
        return np.cross(self.optic_axis(values), self.layout.extended(self.angular_momentum(values, change)))

    def projectors(self, values: np.ndarray) -> np.ndarray:
        return (matrices(values) + np.eye(3) / 3).reshape(-1, 9)

    def at_point(self, value: np.ndarray, axis: np.ndarray) -> tuple[np.ndarray, dict[str, float]]:
        """Between sites whose axes point opposite ways, `axis` tells no side; the largest component is positive."""
        side = normalised((axis if axis.any() else np.eye(3)[0])[None])
        found = self.axes(value[None], side)
        if np.vdot(found, side) < TELLS_THE_SIDE:
            found *= np.sign(found[0, np.abs(found).argmax()])
        return found[0], {"order": float(self.scalar_order(value[None], found)[0])}

    def scalar_order(self, values: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """The largest eigenvalue of each Q, given its axis."""
        return 3 * self.equilibrium_order * dots(values, uniaxial(axes))


def biaxiality(values: np.ndarray) -> np.ndarray:
    """1 − 6 (tr Q³)² / (tr Q²)³ of each row: 0 for a uniaxial tensor, and 1 where an eigenvalue vanishes."""
    square, cube = 2 * dots(values, values), 3 * np.linalg.det(matrices(values))
    return (1 - np.divide(6 * cube**2, square**3, out=np.ones(len(values)), where=square**3 > 0)).clip(0, 1)

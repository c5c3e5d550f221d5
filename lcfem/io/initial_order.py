"""The order from which a simulation starts: a formula, a stored result or a VTK file, with any noise on it."""

from typing import NamedTuple

import numpy as np

from lcfem.case.problem import Start
from lcfem.case.values import about
from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.spaces import Space
from lcfem.discretisation.tensor import OrderTensor, components, matrices
from lcfem.io.checkpoint import ORDER_TENSOR, Checkpoint, read_checkpoint
from lcfem.io.director_file import directors_from
from lcfem.io.transfer import transferred
from lcfem.kernels.arrays import normalised, perpendicular
from lcfem.parallel import together


class Beginning(NamedTuple):
    """An order before anchoring: its axes as [owned site, 3], and if it is a stored tensor, that as [owned site, 5]."""

    directors: np.ndarray
    tensors: np.ndarray | None = None


def carried_over(source: Checkpoint, space: Space, order: OrderParameter, stretch: bool) -> Beginning:
    """The order of a checkpoint on these sites. With `stretch`, its extent is first mapped onto theirs."""
    directors = transferred(space, source, stretch)
    if not isinstance(order, OrderTensor) or ORDER_TENSOR not in source.arrays:
        return Beginning(directors)
    tensors = np.ascontiguousarray(transferred(space, source, stretch, ORDER_TENSOR))
    return Beginning(order.axes(tensors, directors), tensors)


def initial_order(start: Start, space: Space, order: OrderParameter, file_unit: float) -> Beginning:
    """The order that a case starts from. By default, the lengths of a file are in `file_unit` metres."""
    comm = space.layout.comm
    points = space.sampled_points(order.free[:, 0])
    tensors = None
    if start.result:
        with about("initial.result"):
            d, tensors = carried_over(read_checkpoint(comm, start.result)[0], space, order, stretch=False)
    elif start.file:
        with about("initial.file"), together(comm):
            d = directors_from(start.file, start.array, start.scale or file_unit, space.domain, points)
    elif start.formula:
        with together(comm):
            d = start.formula.unit(points)
    else:
        d = np.tile([0.0, 0.0, 1.0], (len(points), 1))
    if not start.noise:
        return Beginning(d, tensors)
    is_random = not (start.result or start.file or start.formula)
    shaken = _shaken(d, np.pi if is_random else start.noise, order.noise(start.seed + 1, components=3) + 0.5)
    return Beginning(shaken, None if tensors is None else _turned(tensors, d, shaken))


def _turned(tensors: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The tensors, each turned by the least rotation that takes its `old` axis to the `new` one."""
    halfway = normalised(old + new)
    mirrors = [np.eye(3) - 2 * normal[:, :, None] * normal[:, None] for normal in (halfway, old)]
    rotations = mirrors[0] @ mirrors[1]
    return components(rotations @ matrices(tensors) @ rotations.transpose(0, 2, 1))


def _shaken(d: np.ndarray, largest_angle: float, uniform: np.ndarray) -> np.ndarray:
    """Each director moved to a point drawn evenly from the cap around it, by two `uniform` numbers from 0 to 1."""
    angle = 2 * np.arcsin(np.sqrt(uniform[:, :1]) * np.sin(largest_angle / 2))
    bearing = 2 * np.pi * uniform[:, 1:2]
    first = perpendicular(d)
    sideways = np.cos(bearing) * first + np.sin(bearing) * np.cross(d, first)
    return np.cos(angle) * d + np.sin(angle) * sideways

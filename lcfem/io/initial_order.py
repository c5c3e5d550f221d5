"""The order from which a simulation starts: a formula, a stored result or a .vti file, with any noise on it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from lcfem.case.problem import Start
from lcfem.case.values import about
from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.spaces import Space
from lcfem.discretisation.tensor import OrderTensor, components, matrices
from lcfem.errors import InputError
from lcfem.io.checkpoint import ORDER_TENSOR, Checkpoint, read_checkpoint
from lcfem.io.transfer import transferred
from lcfem.kernels.arrays import dots, normalised, perpendicular
from lcfem.parallel import together

#: The most points that a .vti file may have. It is also the most that `lcfem export` writes.
MOST_POINTS = 200_000_000
#: A site may lie outside a .vti file's box by this share of the box, as one on a wall does by rounding.
OVERHANG = 0.02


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
    """The order that a case starts from. The lengths of a .vti file are in `file_unit` metres."""
    comm = space.layout.comm
    points = space.sampled_points(order.free[:, 0])
    tensors = None
    if start.result:
        with about("initial.result"):
            d, tensors = carried_over(read_checkpoint(comm, start.result)[0], space, order, stretch=False)
    elif start.file:
        with about("initial.file"), together(comm):
            d = _from_vti(start.file, points / file_unit, space.domain.axes)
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


def _from_vti(path: Path, points: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """The file's director, interpolated linearly at points in the file's unit. An absent axis takes its middle."""
    values, origin, spacing = _read_vti(path)
    last = np.array(values.shape[:3]) - 1
    places = np.where(np.isin(range(3), axes) & (last > 0), (points - origin) / spacing, last / 2)
    if (outside := (np.abs(places - last / 2) > last * (0.5 + OVERHANG) + 0.5).any(axis=1)).any():
        raise InputError(
            f"{path} spans {origin.tolist()} to {(origin + last * spacing).tolist()}, and the mesh reaches "
            f"{points[outside.argmax()].round(9).tolist()}. For a real material, the file's lengths are in micrometres"
        )
    places = places.clip(0, last)
    nearest = values[*np.rint(places).astype(int).T]
    below = np.minimum(places.astype(int), np.maximum(last - 1, 0))
    d = np.zeros(points.shape)
    for corner in np.ndindex(2, 2, 2):
        weight = np.where(corner, places - below, 1 - places + below).prod(axis=1)
        value = values[*np.minimum(below + corner, last).T]
        d += (weight * np.where(dots(value, nearest) < 0, -1, 1))[:, None] * value  # n and −n are one axis
    if not (valid := np.linalg.norm(d, axis=1) > 0).all():
        raise InputError(f"{path} has no director at {points[valid.argmin()].round(9).tolist()}")
    return normalised(d)


def _read_vti(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The director as [x, y, z, 3], which is zero outside the liquid crystal; and the grid's origin and spacing."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLImageDataReader

    reader = vtkXMLImageDataReader()
    if not path.is_file() or not reader.CanReadFile(str(path)):
        raise InputError(f"{path} is {'no VTK image (.vti) file' if path.exists() else 'not there'}")
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    information = reader.GetOutputInformation(0)
    extent = np.reshape(information.Get(reader.GetExecutive().WHOLE_EXTENT()) or (0, -1) * 3, (3, 2))
    shape = extent[:, 1] - extent[:, 0] + 1
    if shape.prod(dtype=float) > MOST_POINTS:
        raise InputError(f"{path} has {shape.prod(dtype=float):.3g} points, and the limit is {MOST_POINTS:,}")
    reader.Update()
    image = reader.GetOutput()
    arrays = image.GetPointData()
    director = arrays.GetArray("n") or arrays.GetArray("director")
    if not director or director.GetNumberOfComponents() != 3 or director.GetNumberOfTuples() != shape.prod():
        raise InputError(f"{path} has no point array `n` or `director` with three components, or is damaged")
    if not image.GetDirectionMatrix().IsIdentity():
        raise InputError(f"{path} has a rotated grid; resample it along x, y and z")
    values = np.nan_to_num(vtk_to_numpy(director).astype(float), posinf=0, neginf=0)
    if mask := arrays.GetArray("domain_mask"):
        values[vtk_to_numpy(mask) < 0] *= 1e-6  # these count only where the mesh has nothing better
    spacing = np.array(image.GetSpacing())
    origin = np.array(image.GetOrigin()) + extent[:, 0] * spacing
    return values.reshape(*shape[::-1], 3).transpose(2, 1, 0, 3), origin, spacing

"""The permittivity tensor of a stored result on a regular grid, in the files that field solvers read."""

import logging
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import BinaryIO

import h5py
import numpy as np

from lcfem.case.light import stack_doubts
from lcfem.case.order import equilibrium_order_of
from lcfem.case.overrides import with_overrides
from lcfem.case.resolve import resolve
from lcfem.case.values import values_of
from lcfem.errors import InputError
from lcfem.io.files import replacing
from lcfem.io.snapshot import Snapshot, liquid_bounds
from lcfem.io.stored import StoredResult
from lcfem.measures.electrodes import at_voltage, faces_of, pattern_of, plane_named
from lcfem.measures.resampling import sample
from lcfem.optics.head_on import projectors_of
from lcfem.optics.rays import cell_size

#: The most points of a grid that is asked for, and of one that lcfem chooses.
MOST_POINTS, MOST_BY_DEFAULT = 3e7, 2e6
#: By default the liquid crystal has at least so many intervals along each axis of the mesh.
LEAST_INTERVALS = 32
#: The components in a text table.
COMPONENTS = {"xx": (0, 0), "yy": (1, 1), "zz": (2, 2), "xy": (0, 1), "xz": (0, 2), "yz": (1, 2)}

type Arrays = dict[str, np.ndarray]

_warn = logging.getLogger("lcfem").warning


def export_permittivity(
    result: StoredResult,
    path: Path,
    index: int,
    shape: Sequence[int] | None,
    wavelength: float | str | None,
    signal: bool,
    overwrite: bool,
) -> None:
    """Write one snapshot's tensor; the arguments are those of `Result.export_permittivity`."""
    if (write := _WRITERS.get(path.suffix.lower())) is None:
        raise InputError(f"{path}: the name must end in one of {', '.join(_WRITERS)}")
    if not path.parent.is_dir():
        raise InputError(f"{path.parent} is not a folder")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} is there already; replace it with --overwrite")
    if result.summary.get("symmetry"):
        raise InputError("permittivity: the export does not combine with a round cell; describe it in x, y and z")
    if signal and wavelength is not None:
        raise InputError("wavelength: the small signal's tensor has none; give either it or signal")

    snapshot = result.snapshot(index)
    lines = _grid(snapshot, shape)
    inset = 1e-7 * np.ptp(snapshot.bounds, axis=0)
    inside = [
        line.clip(*ends) for line, ends in zip(lines, (snapshot.bounds + np.array([inset, -inset])).T, strict=True)
    ]
    fields = sample(snapshot, inside)
    points = np.stack(np.meshgrid(*inside, indexing="ij"), axis=-1)
    region = np.nan_to_num(fields["region"][..., 0], nan=-1).astype(np.int32)
    wet, director = region == 0, np.nan_to_num(fields["director"])
    arrays = dict(zip("xyz", lines, strict=True))
    if signal:
        parallel, perpendicular, others = _for_signal(result, index, points[wet])
    else:
        parallel, perpendicular, others, arrays["wavelength"] = _for_light(result, index, wavelength)

    if "order_tensor" in fields:
        along = projectors_of(fields["order_tensor"][wet], equilibrium_order_of(result._tables(index)))
    else:
        along = director[wet][:, :, None] * director[wet][:, None]
    isotropic = np.append(0, others).astype(np.result_type(parallel, perpendicular, others))[region]
    isotropic[wet] = perpendicular
    epsilon = isotropic[..., None, None] * np.eye(3)
    epsilon[wet] += np.reshape(parallel - perpendicular, (-1, 1, 1)) * along.reshape(-1, 3, 3)
    arrays |= {"epsilon": epsilon if epsilon.imag.any() else epsilon.real, "director": director, "region": region}
    arrays["metal"] = _metal(result, index, snapshot, points)
    with replacing(path) as partial, partial.open("w+b") as file:
        write(file, arrays)


def _grid(snapshot: Snapshot, shape: Sequence[int] | None) -> list[np.ndarray]:
    """Even positions from side to side of the mesh. An axis that the mesh lacks is as long as the gap."""
    present, (low, high) = list(snapshot.axes), snapshot.bounds
    liquid = np.ptp(liquid_bounds(snapshot), axis=0)[present]
    if shape is None:
        wet = snapshot.cells[snapshot["region"] == 0]
        if snapshot.is_box:
            cells = np.array([len(np.unique(snapshot.points[wet, axis])) - 1 for axis in present])
        else:
            cells = liquid / cell_size(snapshot.axes, liquid_bounds(snapshot), len(wet))
        wanted = np.maximum(cells, LEAST_INTERVALS) * (high - low)[present] / liquid
        counts = np.ones(3)
        counts[present] = wanted * min(1, MOST_BY_DEFAULT / wanted.prod()) ** (1 / len(present))
        shape = (np.round(counts).clip(min=1) + 1).astype(int).tolist()
    if len(shape) != 3 or min(shape) < 2 or np.prod(shape, dtype=float) > MOST_POINTS:
        raise InputError(f"shape: give three counts of 2 or more, with at most {MOST_POINTS:g} points, not {shape}")
    return [np.linspace(low[k], high[k] if k in present else liquid.min(), shape[k]) for k in range(3)]


def _for_light(result: StoredResult, index: int, wavelength: float | str | None) -> tuple[np.ndarray, ...]:
    """ε∥ and ε⊥; those of the dielectrics and, last, of what lies outside the mesh; and the wavelength."""
    light = result.light(index, **({} if wavelength is None else {"wavelength": wavelength}))
    for doubt in stack_doubts(replace(light, method="berreman", below=(), above=())):  # a field solver has reflections
        _warn(doubt)
    if light.below or light.above:
        _warn("optics: the films below and above the cell are no part of the mesh, and are not exported")
    squares = light.indices(np.array([light.wavelength]))[:, 0] ** 2
    others = squares[[*range(1, 1 + len(light.dielectrics)), -1], 0]
    return squares[0, 0], squares[0, 1], others, np.array(light.wavelength)


def _for_signal(result: StoredResult, index: int, points: np.ndarray) -> tuple[np.ndarray, ...]:
    """ε∥ and ε⊥ at these points of the liquid crystal; and those of the dielectrics and, last, of vacuum."""
    problem = resolve(with_overrides(result.case, result._swept(index)))
    medium, material = problem.medium, problem.material
    if not medium.has_permittivities:
        raise InputError("material.eps_parallel: it is missing, and the small signal's tensor needs it")
    parallel, perpendicular = 1 + material.eps2, 1.0  # the paper's model counts in units of ε⊥
    for prefix in ("", "signal_"):
        if medium.has(f"{prefix}eps_parallel"):
            parallel, perpendicular = medium.at(
                points, [f"{prefix}eps_parallel", f"{prefix}eps_perpendicular"]
            ).values()
    others = [one.signal_permittivity * material.reference_permittivity for one in problem.dielectrics.values()]
    return np.asarray(parallel), np.asarray(perpendicular), np.array([*others, 1.0])


def _metal(result: StoredResult, index: int, snapshot: Snapshot, points: np.ndarray) -> np.ndarray:
    """k at the `points` [x, y, z, 3] that are nearest to the k-th electrode, which has no thickness; 0 elsewhere."""
    tables = result._tables(index)
    values, metal = values_of(tables), np.zeros(points.shape[:3], dtype=np.int32)
    for key in result.summary["given_in_python"]:
        if key.startswith("electrodes.") and key.endswith(".where"):
            _warn(f"{key}: it was given in Python, and is not stored, so this electrode is not marked as metal")
    for number, (name, electrode) in enumerate(tables.get("electrodes", {}).items(), 1):
        pattern = pattern_of(electrode, values)
        for surface in map(str, np.ravel(electrode["on"])):
            if named := plane_named(surface, snapshot.bounds, values):
                distances = np.abs(points[..., named[0]] - named[1])
                near = distances == distances.min()
                places = np.where(np.arange(3) == named[0], named[1], points[near])
            else:
                faces = faces_of(snapshot, snapshot.cells)
                faces = faces[at_voltage(result, index, snapshot, name)[faces].all(axis=1)]
                if not len(faces):
                    _warn(f"electrodes.{name}: {surface} is not marked as metal, which needs a uniform voltage")
                    continue
                near = _near_faces(snapshot, faces, points)
                places = points[near]
            near[near] = pattern(places) != 0 if pattern else True
            metal[near] = number
    return metal


def _near_faces(snapshot: Snapshot, faces: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Whether each of the grid's points is the nearest to some place on these faces."""
    axes, low = list(snapshot.axes), points[0, 0, 0]
    corners = (snapshot.points[faces] - low)[..., axes] / (points[1, 1, 1] - low)[axes]
    near = np.zeros([count if axis in axes else 1 for axis, count in enumerate(points.shape[:3])], dtype=bool)
    parts = np.ceil(2 * np.ptp(corners, axis=1).max(axis=1)).astype(int).clip(min=1)
    for count in np.unique(parts):
        s, t = np.reshape(np.meshgrid(*[np.linspace(0, 1, count + 1)] * 2), (2, -1, 1, 1))
        for a, b, c in combinations([*range(faces.shape[1]), 0, 0][: max(faces.shape[1], 3)], 3):
            first, second, third = corners[parts == count][:, [a, b, c]].transpose(1, 0, 2)
            nearest = np.rint((1 - s) * first + s * ((1 - t) * second + t * third)).astype(int).reshape(-1, len(axes))
            near[tuple(nearest[:, axes.index(k)] if k in axes else 0 for k in range(3))] = True
    return np.broadcast_to(near, points.shape[:3]).copy()


def _write_hdf5(file: BinaryIO, arrays: Arrays) -> None:
    with h5py.File(file, "w") as hdf:
        for name, values in arrays.items():
            hdf.create_dataset(name, data=values, compression="gzip" if values.ndim else None)


def _write_matlab(file: BinaryIO, arrays: Arrays) -> None:
    from scipy.io import savemat

    savemat(file, {name: 1.0 * values for name, values in arrays.items()}, do_compression=True, oned_as="column")


def _write_table(file: BinaryIO, arrays: Arrays, delimiter: str) -> None:
    """A row for each point. Its title line is a comment to COMSOL."""
    epsilon = arrays["epsilon"]
    columns = dict(zip("xyz", np.meshgrid(*(arrays[axis] for axis in "xyz"), indexing="ij"), strict=True))
    columns |= {f"eps_{name}": epsilon[..., i, j].real for name, (i, j) in COMPONENTS.items()}
    columns["metal"] = arrays["metal"]
    if np.iscomplexobj(epsilon):
        columns |= {f"eps_{name}_imaginary": epsilon[..., i, j].imag for name, (i, j) in COMPONENTS.items()}
    rows = np.column_stack([column.ravel() for column in columns.values()])
    np.savetxt(file, rows, "%.9g", delimiter, header=delimiter.join(columns), comments="" if delimiter == "," else "% ")


_WRITERS: dict[str, Callable[[BinaryIO, Arrays], None]] = {
    ".npz": lambda file, arrays: np.savez_compressed(file, allow_pickle=False, **arrays),
    ".h5": _write_hdf5,
    ".mat": _write_matlab,
    ".txt": lambda file, arrays: _write_table(file, arrays, " "),
    ".csv": lambda file, arrays: _write_table(file, arrays, ","),
}

"""A snapshot's fields on a regular grid."""

import errno
import mmap
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from lcfem.errors import InputError
from lcfem.io.files import replacing
from lcfem.io.snapshot import Snapshot
from lcfem.optics.rays import cell_size

#: An interpolated director that is shorter than this may lie between d and −d.
SHORTEST = 0.7


def sample(snapshot: Snapshot, positions: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    """Every field as [x, y, z, component] at these positions along the three axes.

    Values are NaN outside the mesh, and for the director and what goes with it, outside the liquid crystal.
    """
    points = np.stack(np.meshgrid(*positions, indexing="ij"), axis=-1)
    inside = np.where(np.isin(range(3), snapshot.axes), points.reshape(-1, 3), 0)
    fields = (_sample_box if snapshot.is_box else _sample_simplices)(snapshot, inside)
    for name in (name for name in fields if not name.endswith(("potential", "_field", "region"))):
        fields[name][fields["region"][:, 0] != 0] = np.nan
    if (short := np.linalg.norm(fields["director"], axis=1) < SHORTEST).any():
        fields["director"][short] = _mean_axes(snapshot, inside[short], fields["director"][short])
    with np.errstate(invalid="ignore"):
        fields["director"] /= np.linalg.norm(fields["director"], axis=1, keepdims=True)
    return {name: values.reshape(*points.shape[:3], -1) for name, values in fields.items()}


def _mean_axes(snapshot: Snapshot, points: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The principal axis of the interpolated d ⊗ d, which does not see the sign of d. It points the way of `near`."""
    director, regions = snapshot["director"], {"region": snapshot["region"]}
    dyads = {"dyad": (director[:, :, None] * director[:, None]).reshape(-1, 9)}
    if snapshot.is_box:
        found = _sample_box(replace(snapshot, point_data={}, cell_data=dyads | regions), points)
    else:
        found = _sample_simplices(replace(snapshot, point_data=dyads, cell_data=regions), points)
    axes = np.linalg.eigh(np.nan_to_num(found["dyad"]).reshape(-1, 3, 3))[1][..., -1]
    return axes * np.where((axes * near).sum(axis=1, keepdims=True) < 0, -1, 1)


def _sample_box(snapshot: Snapshot, points: np.ndarray) -> dict[str, np.ndarray]:
    from scipy.interpolate import RegularGridInterpolator

    fields, centres = {}, [(lines[1:] + lines[:-1]) / 2 for lines in snapshot.lines]
    for grid, data in ((snapshot.lines, snapshot.point_data), (centres, snapshot.cell_data)):
        for name in data.keys() - {"region"}:  # the first axis runs fastest, so the axes go in reverse
            table = data[name].reshape(*(len(lines) for lines in grid[::-1]), -1)
            fields[name] = RegularGridInterpolator(grid[::-1], table, "linear", False, None)(
                points[:, snapshot.axes[::-1]]
            )
    index = [
        np.searchsorted(lines[1:-1], points[:, axis]) for lines, axis in zip(snapshot.lines, snapshot.axes, strict=True)
    ]
    cells = np.ravel_multi_index(index, [len(lines) for lines in centres], order="F")
    return fields | {"region": snapshot["region"][cells, None]}


def _sample_simplices(snapshot: Snapshot, points: np.ndarray) -> dict[str, np.ndarray]:
    import pyvista

    grid, size = snapshot.to_pyvista(), np.ptp(snapshot.bounds, axis=0).max()
    grid.points /= size  # VTK's tolerances are absolute
    probed = pyvista.PointSet(points / size).cast_to_polydata().sample(grid, tolerance=1e-7, locator="static_cell")
    found = np.asarray(probed["vtkValidPointMask"], dtype=bool)[:, None]
    names = snapshot.point_data | snapshot.cell_data
    return {name: np.where(found, np.reshape(probed[name], (len(points), -1)), np.nan) for name in names}


def export_vti(snapshot: Snapshot, path: Path, shape: Sequence[int] | None, unit: float, overwrite: bool) -> None:
    """The point arrays `n` and `domain_mask` over the liquid crystal's bounding box, with lengths in `unit`."""
    import pyvista
    from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

    if path.suffix != ".vti":
        raise InputError(f"{path}: the name must end in .vti")
    if not path.parent.is_dir():
        raise InputError(f"{path.parent} is not a folder")
    if os.path.lexists(path) and not overwrite and not _is_export(path):
        raise InputError(f"{path} is there already, and is no export of lcfem's; replace it with --overwrite")
    liquid = snapshot.points[snapshot.cells[snapshot["region"] == 0]].reshape(-1, 3)
    lower, upper = liquid.min(axis=0), liquid.max(axis=0)
    present = np.isin(range(3), snapshot.axes)
    if shape is None:
        counts = np.ones(3)
        if snapshot.is_box:
            counts[present] = [len(np.unique(liquid[:, axis])) - 1 for axis in snapshot.axes]
        else:
            counts[present] = np.round(
                (upper - lower)[present] / cell_size(snapshot.axes, snapshot.bounds, len(snapshot.cells))
            ).clip(1, 400)
        shape = np.where(present, counts + 1, 4).astype(int).tolist()
    if len(shape) != 3 or min(shape) < 2 or np.prod(shape, dtype=float) > 2e8:
        raise InputError(f"shape: give three counts of 2 or more, with at most 2e8 points in all, not {shape}")
    spacing = (upper - lower) / (np.array(shape) - 1)
    spacing[~present] = spacing[present].max()
    margin = 1e-6 * spacing
    positions = [np.linspace(lower[k] + margin[k], upper[k] - margin[k], shape[k]) for k in range(3)]
    director = sample(snapshot, positions)["director"].transpose(2, 1, 0, 3).reshape(-1, 3)
    outside = np.isnan(director).any(axis=1)
    director[outside] = (0, 0, 1)
    image = pyvista.ImageData(dimensions=shape, spacing=spacing / unit, origin=lower / unit)
    image.point_data["n"], image.point_data["domain_mask"] = director, np.where(outside, -1.0, 1.0)
    with replacing(path) as partial:
        writer = vtkXMLImageDataWriter()  # PyVista would choose by the suffix, and say nothing of a full disk
        writer.SetFileName(str(partial))
        writer.SetInputData(image)
        writer.SetDataModeToBinary()
        if not writer.Write() or writer.GetErrorCode():
            raise OSError(errno.EIO, "VTK could not write it")


def _is_export(path: Path) -> bool:
    """Whether a file is VTK image data that holds the arrays `n` and `domain_mask` and nothing else."""
    if path.is_symlink() or not path.is_file() or not path.stat().st_size:
        return False
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        names = re.findall(rb'<(?:Data)?Array [^>]*?\bName="([^"]*)"', content)
        return b'<VTKFile type="ImageData"' in content[:200] and names == [b"n", b"domain_mask"]

"""Reads a director, or the axis of a tensor Q, from a VTK file. Every rank reads the whole file."""

from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from lcfem.errors import InputError, suggest
from lcfem.kernels.arrays import dots, normalised
from lcfem.mesh.domain import Domain
from lcfem.parallel import log, warn

#: The most points that an image may have. It is also the most that `lcfem export` writes.
MOST_POINTS = 200_000_000
#: The sides of the file and of the mesh may be apart by this fraction of their size.
OVERHANG = 0.02
#: For each number of components of Q, those that fill its matrix row by row. Of five, the missing zz comes last.
_MATRICES = {5: [0, 1, 2, 1, 3, 4, 2, 4, 5], 6: [0, 3, 5, 3, 1, 4, 5, 4, 2], 9: list(range(9))}


def directors_from(path: Path, array: str | None, unit: float, domain: Domain, points: np.ndarray) -> np.ndarray:
    """The file's director, interpolated linearly at `points`. Its lengths are in `unit` metres."""
    lines, values = _on_grid(*_read(path, array))
    if values.shape[3] > 3:
        values = _principal_axes(values, path, domain)
    values, last = _continuous(values), np.array(values.shape[:3]) - 1
    places = np.tile(last / 2, (len(points), 1))  # along an axis that the mesh lacks, the middle is read
    for axis in (axis for axis in domain.axes if last[axis]):
        _check_extent(path, lines[axis], unit, domain, axis, points[:, axis] / unit)
        places[:, axis] = np.interp(points[:, axis] / unit, lines[axis], np.arange(last[axis] + 1))
    nearest = values[*np.rint(places).astype(int).T]
    below = np.minimum(places.astype(int), np.maximum(last - 1, 0))
    d = np.zeros(points.shape)
    for corner in np.ndindex(2, 2, 2):
        weight = np.where(corner, places - below, 1 - places + below).prod(axis=1)
        value = values[*np.minimum(below + corner, last).T]
        d += (weight * np.where(dots(value, nearest) < 0, -1, 1))[:, None] * value  # n and −n are one axis
    if not (valid := np.linalg.norm(d, axis=1) > 0).all():
        raise InputError(f"{path} has no director at {(points[valid.argmin()] / unit).round(9).tolist()}")
    return normalised(d)


def cell_edges(path: Path, array: str | None) -> dict[str, np.ndarray]:
    """By axis and in the file's unit, the edges of a grid that has one cell around each of the file's values."""
    data, points, values = _read(path, array)
    if (data.point_data.get("domain_mask", np.zeros(1)) < 0).any():
        log.warning(f"{path}: the light takes all of it as liquid crystal, also where its domain_mask is negative")
    ends, (lines, _) = np.reshape(data.bounds, (3, 2)), _on_grid(data, points, values)
    return {
        axis: np.concatenate([[low], (line[1:] + line[:-1]) / 2, [high]])
        for axis, line, (low, high) in zip("xyz", lines, ends, strict=True)
        if high > low
    }


def _check_extent(path: Path, line: np.ndarray, unit: float, domain: Domain, axis: int, sites: np.ndarray) -> None:
    """The file must cover the sites, up to half of its own cell. It should not reach beyond the mesh."""
    mesh, slack, outward = domain.bounds[:, axis] / unit, OVERHANG * np.ptp(line), np.array([-1, 1])
    text = (
        f"{path} spans {'xyz'[axis]} = {line[0]:.6g} to {line[-1]:.6g}, and the mesh {mesh[0]:.6g} to {mesh[1]:.6g}, "
        f'in units of {unit:g} m. If the file has another unit, give it as in initial.scale = "1 nm"'
    )
    if (outward * (sites[:, None] - line[[0, -1]]) > slack + np.diff(line)[[0, -1]] / 2).any():
        raise InputError(text)
    if (outward * (line[[0, -1]] - mesh) > slack).any():
        warn(domain.comm, f"initial.file: only a part of it is read. {text}")


def _read(path: Path, array: str | None) -> tuple[Any, np.ndarray, np.ndarray]:
    """The file's data set, the places of the array's values, and those values. They are zero where there are none."""
    import pyvista

    if not path.is_file():
        raise InputError(f"{path} is {'no file' if path.exists() else 'not there'}")
    suffix = path.suffix.lower()
    with pyvista.VtkErrorCatcher(send_to_logging=False) as caught:
        reader = pyvista.get_reader(path, suffix if suffix in (".vtk", ".vtr", ".vts", ".vtu") else ".vti").reader
        if suffix == ".vtk" and b"\0" not in (text := path.read_bytes()):
            reader.SetInputString(text + b"\n")  # without a last line break, VTK does not notice that a text is cut
            reader.ReadFromInputStringOn()
        reader.UpdateInformation()
        extent = reader.GetOutputInformation(0).Get(reader.GetExecutive().WHOLE_EXTENT()) or (0,) * 6
        if (count := (np.diff(extent)[::2] + 1).prod(dtype=float)) > MOST_POINTS:
            raise InputError(f"{path} has {count:.3g} points, and the limit is {MOST_POINTS:,}")
        reader.Update()
    if caught.events or not (data := pyvista.wrap(reader.GetOutputDataObject(0))) or not data.n_points:
        raise InputError(f"{path} is no VTK file (.vti, .vtk, .vtr, .vts or .vtu), or is damaged")
    usual = (name for name in ("n", "director", "Q", "order_tensor") if name in data.array_names)
    if (name := array or next(usual, "n")) not in data.array_names:
        raise InputError(
            f"{path} has no array {name!r}. Choose one with initial.array; {suggest(name, data.array_names)}"
        )
    arrays, sites = (data.point_data, data) if name in data.point_data else (data.cell_data, data.cell_centers())
    values = np.array(arrays.get(name, []), dtype=float).reshape(sites.n_points, -1)
    if values.shape[1] not in (3, *_MATRICES):
        raise InputError(f"{name!r} in {path} has {values.shape[1]} components. A director has 3, and Q has 5, 6 or 9")
    values[~np.isfinite(values).all(axis=1)] = 0
    if "domain_mask" in arrays:
        values[arrays["domain_mask"] < 0] *= 1e-6  # these count only where the mesh has nothing better
    return data, np.asarray(sites.points, dtype=float), values


def _on_grid(data: Any, points: np.ndarray, values: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Planes along x, y and z, and the values on them as [x, y, z, component]. VTK resamples any other mesh."""
    import pyvista

    lines = [np.unique(coordinates) for coordinates in points.T]
    if prod(map(len, lines)) == len(points):
        return lines, values[np.lexsort(points.T[::-1])].reshape(*map(len, lines), -1)
    if values.shape[1] == 3:  # n ⊗ n can be interpolated whatever the signs are
        values = (values[:, :, None] * values[:, None]).reshape(-1, 9)
    data.clear_data()
    data["values"] = values
    fractions = np.linspace(0, 1, int(3 * len(points) ** (1 / sum(len(line) > 1 for line in lines))))
    lines = [np.unique(np.quantile(np.unique(x), fractions)) for x in np.asarray(data.points, dtype=float).T]
    sampled = np.asarray(pyvista.RectilinearGrid(*lines).sample(data)["values"])
    return lines, sampled.reshape(*map(len, lines[::-1]), -1).transpose(2, 1, 0, 3)


def _principal_axes(q: np.ndarray, path: Path, domain: Domain) -> np.ndarray:
    """Each tensor's axis, with its largest component positive. It is shorter where the order is low, as in a core."""
    with_zz = np.concatenate([q, -q[..., :1] - q[..., 3:4]], axis=3)
    eigenvalues, vectors = np.linalg.eigh(with_zz[..., _MATRICES[q.shape[3]]].reshape(*q.shape[:3], 3, 3))
    lower_gap, upper_gap = np.moveaxis(np.diff(eigenvalues), 3, 0)
    if (lower_gap > 0.1 * upper_gap).sum() > q.any(axis=3).sum() / 2:
        warn(
            domain.comm,
            f"initial.file: most tensors in {path} are not uniaxial, and only their main axis is used. Check the order "
            "of the components: xx, yy, zz, xy, yz, xz for six, and xx, xy, xz, yy, yz for five",
        )
    axes = vectors[..., 2]
    return axes * np.sign(np.take_along_axis(axes, abs(axes).argmax(3, keepdims=True), 3)) * upper_gap[..., None]


def _continuous(values: np.ndarray) -> np.ndarray:
    """The directors [x, y, z, 3], with signs that agree between neighbours wherever that is possible.

    Signs spread from the first director along a spanning tree, as in phase unwrapping. The tree joins the roughest
    places last, so that no sign is carried through a defect's core.
    """
    from scipy.sparse import coo_array, csgraph

    d = values.reshape(-1, 3) / (np.linalg.norm(values, axis=3).max() or 1)
    index = np.arange(len(d), dtype=np.int32).reshape(values.shape[:3])
    a, b = (np.concatenate([np.delete(index, end, axis).ravel() for axis in range(3)]) for end in (-1, 0))
    if (cosines := dots(d[a], d[b])).min(initial=0) > -1e-5:
        return values
    roughness = np.bincount(a, 1 - abs(cosines), len(d)) + np.bincount(b, 1 - abs(cosines), len(d))
    tree = csgraph.minimum_spanning_tree(coo_array((1 + roughness[a] + roughness[b], (a, b)), shape=(len(d),) * 2))
    root = (dots(d, d) > 1e-5).argmax()
    parents = csgraph.breadth_first_order(tree, root, directed=False)[1]
    parents[root] = root
    flipped = dots(d, d[parents]) < 0
    while (parents != root).any():  # each pass doubles the length of the path whose flips are counted
        flipped, parents = flipped ^ flipped[parents], parents[parents]
    return np.where(flipped.reshape(*index.shape, 1), -values, values)

"""The defects of a result as a table, as a file for ParaView, and as a picture."""

import numpy as np
from matplotlib.figure import Figure

from lcfem.errors import InputError
from lcfem.io.snapshot import Snapshot, liquid_bounds
from lcfem.io.stored import StoredResult
from lcfem.measures.defects import Defects, find_defects
from lcfem.plotting.labels import Labels

#: The marker, colour and label of each kind of point.
_KINDS = {0.5: ("o", "tab:red", "+½"), -0.5: ("^", "tab:blue", "−½"), 0.0: ("s", "tab:green", "twist")}


def has_tensor(snapshot: Snapshot) -> bool:
    return "order_tensor" in snapshot.point_data | snapshot.cell_data


def defects_of(result: StoredResult, index: int = -1) -> Defects:
    """The defects in one snapshot of a result; -1 is the last."""
    snapshot = result.snapshot(index)
    if not has_tensor(snapshot):
        raise InputError(f"{result.folder} holds a director, which has no half-integer defects. Add an [order] table")
    mesh = result._tables(index).get("mesh", {})
    periodic = [axis for axis in snapshot.axes if snapshot.is_box and mesh.get("xyz"[axis], {}).get("periodic")]
    return find_defects(snapshot, periodic)


def table(times: np.ndarray, found: list[Defects]) -> dict[str, np.ndarray]:
    """The columns of defects.csv, for the defects at these times."""
    points, numbers, charges = (np.concatenate(arrays) for arrays in zip(*found, strict=True))
    time = np.repeat(times, [len(one.points) for one in found])
    return {"time": time, "defect": numbers, **dict(zip("xyz", points.T, strict=True)), "charge": charges}


def vtk_text(defects: Defects) -> str:
    """The defects in VTK's legacy format, as lines or as vertices. A charge without a sign is 0."""
    count, lines = len(defects.points), defects.lines
    members = np.split(np.arange(count), np.cumsum([len(line) for line in lines]))[:-1]
    rows = ["# vtk DataFile Version 3.0", "lcfem defects", "ASCII", "DATASET POLYDATA", f"POINTS {count} double"]
    rows += [" ".join(map(repr, point)) for point in defects.points.tolist()]
    for kind, is_line in (("VERTICES", False), ("LINES", True)):
        if cells := [cell for cell in members if (len(cell) > 1) == is_line]:
            rows.append(f"{kind} {len(cells)} {sum(len(cell) + 1 for cell in cells)}")
            rows += [" ".join(map(str, [len(cell), *cell])) for cell in cells]
    rows += [f"POINT_DATA {count}", "SCALARS charge double", "LOOKUP_TABLE default"]
    return "\n".join([*rows, *map(str, np.nan_to_num(defects.charges)), ""])


def picture(result: StoredResult, found: list[Defects]) -> Figure:
    """The defects of the last snapshot. In 2D they lie on the order, with those of earlier snapshots as dots."""
    snapshot, labels = result.snapshot(), Labels(result)
    bounds = liquid_bounds(snapshot)
    unit = labels.unit("m", bounds)
    figure = Figure(figsize=(7, 5.5), layout="constrained")
    axes = figure.add_subplot(projection="3d" if len(snapshot.axes) == 3 else None)
    if len(snapshot.axes) == 3:
        for line in found[-1].lines:
            axes.plot(*(line / unit.size).T, linewidth=2.5)
        axes.locator_params(nbins=4)
    else:
        plane = list(snapshot.axes)
        wet = snapshot["region"].ravel() == 0
        cells, order = snapshot.cells[wet], snapshot["order"]
        triangles = np.vstack([cells[:, :3], cells[:, [0, 2, 3]]]) if snapshot.is_box else cells
        by_triangle = np.tile(order[wet], 2) if snapshot.is_box else order[cells].mean(axis=1)
        x, y = snapshot.points[:, plane].T / unit.size
        shading = axes.tripcolor(x, y, triangles, facecolors=by_triangle, cmap="gray", vmin=0, rasterized=True)
        figure.colorbar(shading, label="order parameter S")
        width, height = np.ptp(bounds[:, plane], axis=0)
        figure.set_figheight(np.clip(5.4 * height / width + 1.2, 2.5, 5.5))
        for charge, (marker, colour, name) in _KINDS.items():
            *earlier, last = (one.points[np.nan_to_num(one.charges) == charge][:, plane] / unit.size for one in found)
            if len(last):
                axes.scatter(last[:, 0], last[:, 1], color=colour, marker=marker, s=60, label=name, zorder=3)
            if len(past := np.vstack([last[:0], *earlier])):
                axes.scatter(past[:, 0], past[:, 1], color=colour, s=6, label=f"{name}, earlier")
        if any(len(one.points) for one in found):
            figure.legend(loc="outside lower center", ncols=6, fontsize="small", frameon=False)
    for name, axis in zip("xyz", snapshot.axes, strict=False):
        axes.set(**{f"{name}label": unit.label("xyz"[axis]), f"{name}lim": bounds[:, axis] / unit.size})
    axes.set_aspect("equal")
    axes.set_title(f"Defects at {labels.caption(-1)}: {len(found[-1].lines) or 'none'}")
    return figure

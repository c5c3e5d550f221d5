"""A 3D cell, rendered by PyVista. It is a program of its own, as VTK crashes where it finds no OpenGL."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyvista
from scipy.spatial import KDTree

from lcfem.io.snapshot import Snapshot, framed_bounds, liquid_bounds
from lcfem.io.stored import StoredResult
from lcfem.measures.resampling import sample
from lcfem.plotting.defect_reports import defects_of, has_tensor
from lcfem.plotting.labels import Labels

_TO_CAMERA = np.array([0.4, -1, 0.55])


def _particles(snapshot: Snapshot, unit: float) -> list[pyvista.PolyData]:
    """The surfaces of the holes and solids that the liquid crystal encloses."""
    grid = snapshot.to_pyvista()
    grid.points /= unit
    bodies = grid.extract_cells(snapshot["region"].ravel() == 0).extract_surface().split_bodies()
    lower, upper = liquid_bounds(snapshot) / unit
    slack = 1e-6 * (upper - lower)
    return [body for body in bodies if ((body.points > lower + slack) & (body.points < upper - slack)).all()]


def _defect_lines(result: StoredResult, snapshot: Snapshot, unit: float) -> list[pyvista.PolyData]:
    """Tubes along the defects, which are cut where they leave by one periodic side and come back by the other."""
    extent, tubes = np.ptp(liquid_bounds(snapshot), axis=0), []
    for line in defects_of(result).lines if has_tensor(snapshot) else []:
        wraps = (abs(np.diff(line, axis=0)) > 0.5 * extent).any(axis=1)
        for piece in np.split(line / unit, np.flatnonzero(wraps) + 1):
            if np.ptp(piece, axis=0).any():
                tubes.append(pyvista.lines_from_points(piece).tube(radius=0.008 * extent.max() / unit))
    return tubes


def _rods(snapshot: Snapshot, unit: float, inside: list[pyvista.PolyData]) -> pyvista.PolyData:
    """The director in the half of the cell that is nearer to the camera, unless it would hide what is `inside`."""
    lower, extent = liquid_bounds(snapshot)[0], np.ptp(liquid_bounds(snapshot), axis=0)
    counts = np.round(extent / extent.max() * 18).clip(4, 18).astype(int)
    positions = [lower[k] + (np.arange(counts[k]) + 0.5) / counts[k] * extent[k] for k in range(3)]
    points = np.stack(np.meshgrid(*positions, indexing="ij"), axis=-1)
    director = sample(snapshot, positions)["director"]
    shown = np.isfinite(director).all(axis=3) & (points[..., 1] < lower[1] + extent[1] / 2)
    spacing = np.median(extent / counts) / unit
    if inside:
        flattened = np.eye(3) - np.outer(_TO_CAMERA, _TO_CAMERA) / (_TO_CAMERA @ _TO_CAMERA)
        on_screen = KDTree(np.vstack([part.points for part in inside]) @ flattened)
        is_clear = shown & (on_screen.query(points / unit @ flattened)[0] > spacing)
        shown = is_clear if is_clear.any() else shown
    cloud = pyvista.PolyData(points[shown] / unit)
    cloud["director"] = director[shown]
    cloud["tilt"] = np.degrees(np.arcsin(np.abs(director[shown][:, 2]).clip(0, 1)))
    rod = pyvista.Cylinder(radius=0.1, height=1, resolution=10)
    return cloud.glyph(orient="director", scale=False, factor=0.9 * spacing, geom=rod)


def _draw(result: StoredResult, path: Path) -> None:
    snapshot, labels = result.snapshot(), Labels(result)
    length, volts = labels.unit("m", framed_bounds(snapshot)), labels.unit("V", snapshot["potential"])
    grid, potential = snapshot.to_pyvista(), volts.label("potential").replace(" (", "\n(") + "\n"
    grid.points /= length.size
    grid.point_data[potential] = snapshot["potential"] / volts.size
    for side, axis in np.argwhere(framed_bounds(snapshot) != snapshot.bounds):  # thick glass would dwarf the rest
        grid = grid.clip("xyz"[axis], framed_bounds(snapshot)[side] / length.size, invert=bool(side))

    plotter = pyvista.Plotter(off_screen=True, window_size=[1200, 800])
    left, right = ({"vertical": True, "position_x": x, "position_y": 0.25, "fmt": "%.3g"} for x in (0.05, 0.9))
    particles, lines = _particles(snapshot, length.size), _defect_lines(result, snapshot, length.size)
    for parts, colour in ((particles, "slategray"), (lines, "red")):
        for part in parts:
            plotter.add_mesh(part, color=colour, ambient=0.3)
    rods, right["title"] = _rods(snapshot, length.size, particles + lines), "tilt\n(degrees)\n"
    plotter.add_mesh(rods, scalars="tilt", clim=(0, 90), ambient=0.35, scalar_bar_args=right)
    shading = {"scalars": potential, "cmap": "coolwarm", "scalar_bar_args": left}
    shading = shading if np.ptp(snapshot["potential"]) else {"color": "whitesmoke"}
    opacity = 0.3 if particles or lines else 1
    plotter.add_mesh(grid.clip("y", invert=False), ambient=0.4, diffuse=0.6, opacity=opacity, **shading)
    # The numbers of two axes would overprint where they meet, so each axis has its range in its title.
    axes: dict[str, Any] = {f"show_{name}labels": False for name in "xyz"}
    for name, (low, high) in zip("xyz", framed_bounds(snapshot).T / length.size, strict=True):
        axes[f"{name}title"] = length.label(f"{name}: {low:.3g} to {high:.3g}").replace("µ", "u")
    plotter.show_bounds(grid, location="outer", font_size=14, **axes)
    caption = labels.caption(-1) + "\nred: defect lines" * bool(lines)
    plotter.add_text(caption.replace("µ", "u"), font_size=11)
    plotter.view_vector(_TO_CAMERA)
    plotter.camera.zoom(0.9)
    plotter.screenshot(path)


if __name__ == "__main__":
    _draw(StoredResult(sys.argv[1]), Path(sys.argv[2]))

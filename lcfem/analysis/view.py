"""A 3D cell, rendered by PyVista. It runs as a process of its own, as VTK crashes where it finds no OpenGL."""

import subprocess
import sys
from pathlib import Path

import numpy as np

from lcfem.analysis.labels import Labels
from lcfem.analysis.regular import sample
from lcfem.analysis.result import Result


def render(result: Result, path: Path) -> bool:
    """Whether it worked."""
    command = [sys.executable, "-m", __name__, str(result.folder.absolute()), str(path.absolute())]
    return subprocess.run(command, capture_output=True).returncode == 0


def _draw(result: Result, path: Path) -> None:
    import pyvista

    snapshot, labels = result.snapshot(), Labels(result)
    length, volts = labels.unit("m", snapshot.bounds), labels.unit("V", snapshot["potential"])
    lower, extent = snapshot.bounds[0], np.ptp(snapshot.bounds, axis=0)
    counts = np.round(extent / extent.max() * 16).clip(5, 16).astype(int)
    positions = [low + (np.arange(count) + 0.5) / count * span for low, span, count in zip(lower, extent, counts, strict=True)]
    points, director = np.stack(np.meshgrid(*positions, indexing="ij"), axis=-1), sample(snapshot, positions)["director"]
    # The quarter nearest to the camera is cut away.
    shown = np.isfinite(director).all(axis=3) & ~(points[..., :2] > (lower + extent / 2)[:2]).all(axis=3)
    cloud = pyvista.PolyData(points[shown] / length.size)
    cloud["director"], cloud["tilt (degrees)"] = director[shown], np.degrees(np.arcsin(np.abs(director[shown][:, 2]).clip(0, 1)))
    rod = pyvista.Cylinder(radius=0.11, height=1, resolution=10)
    rods = cloud.glyph(orient="director", scale=False, factor=0.85 * np.median(extent / counts) / length.size, geom=rod)

    grid = snapshot.to_pyvista()
    grid.points /= length.size
    grid.point_data[title := volts.label("potential")] = snapshot["potential"] / volts.size
    plotter = pyvista.Plotter(off_screen=True, window_size=[1200, 860])
    bar = {"vertical": True, "position_y": 0.25, "height": 0.5, "width": 0.05, "fmt": "%.3g", "title_font_size": 18, "label_font_size": 16}
    plotter.add_mesh(rods, scalars="tilt (degrees)", clim=(0, 90), smooth_shading=True, scalar_bar_args=bar | {"position_x": 0.9})
    for normal, axis in zip("xyz", range(3), strict=True):
        origin = np.array(grid.center)
        origin[axis] = (lower[axis] + 1e-4 * extent[axis]) / length.size
        if (wall := grid.slice(normal, origin)).n_cells:
            plotter.add_mesh(wall, scalars=title, cmap="coolwarm", lighting=False, scalar_bar_args=bar | {"position_x": 0.04})
    titles = {f"{name}title": length.label(name).replace("µ", "u") for name in "xyz"}
    plotter.show_bounds(grid, location="outer", font_size=14, fmt="%.3g", n_xlabels=3, n_ylabels=3, n_zlabels=2, **titles)
    plotter.add_text(labels.caption(-1).replace("µ", "u"), font_size=11)
    plotter.view_vector((1, 0.8, 0.75))
    plotter.screenshot(path)


if __name__ == "__main__":
    _draw(Result(sys.argv[1]), Path(sys.argv[2]))

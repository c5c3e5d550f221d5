"""A 3D cell, rendered by PyVista. It is a program of its own, as VTK crashes where it finds no OpenGL."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyvista
from vtkmodules.vtkFiltersGeometry import vtkDataSetSurfaceFilter
from vtkmodules.vtkRenderingCore import vtkBillboardTextActor3D

from lcfem.io.snapshot import Snapshot, framed_bounds, liquid_bounds
from lcfem.io.stored import StoredResult
from lcfem.measures.electrodes import faces_of
from lcfem.measures.resampling import sample
from lcfem.plotting.axes import FLAT
from lcfem.plotting.defect_reports import defects_of, has_tensor
from lcfem.plotting.electrodes import electrode_faces
from lcfem.plotting.labels import Labels

#: A cell that is more times wider than tall is drawn stretched to this.
MAX_ASPECT = 4
#: So many rods lie along the longest side of a cut.
RODS = 20
#: For the horizontal and the vertical cut: the axes in it, and the direction to the camera.
_CUTS = {(0, 1): (0.35, -1, 1.1), (0, 2): (0.3, -1, 0.35)}
_ELECTRODE_COLOURS = ("#e08a00", "#5b8fc7", "#c9629f", "#8c564b", "#17becf", "#7f7f7f")
#: A legend names at most so many electrodes. If there are more, they share one colour.
_MOST_NAMED = len(_ELECTRODE_COLOURS)


def _particles(snapshot: Snapshot, unit: np.ndarray) -> list[pyvista.PolyData]:
    """The surfaces of the holes and solids that the liquid crystal encloses."""
    grid = snapshot.to_pyvista()
    grid.points /= unit
    surface = vtkDataSetSurfaceFilter()  # PyVista's own call warns unless it gets an argument that older versions lack
    surface.SetInputData(grid.extract_cells(snapshot["region"].ravel() == 0))
    surface.Update()
    bodies = pyvista.wrap(surface.GetOutput()).split_bodies()
    lower, upper = liquid_bounds(snapshot) / unit
    slack = 1e-6 * (upper - lower)
    return [body for body in bodies if ((body.points > lower + slack) & (body.points < upper - slack)).all()]


def _defect_lines(result: StoredResult, snapshot: Snapshot, unit: np.ndarray) -> list[pyvista.PolyData]:
    """Tubes along the defects, which are cut where they leave by one periodic side and come back by the other."""
    extent, tubes = np.ptp(liquid_bounds(snapshot), axis=0), []
    for line in defects_of(result).lines if has_tensor(snapshot) else []:
        wraps = (abs(np.diff(line, axis=0)) > 0.5 * extent).any(axis=1)
        for piece in np.split(line / unit, np.flatnonzero(wraps) + 1):
            if np.ptp(piece, axis=0).any():
                tubes.append(pyvista.lines_from_points(piece).tube(radius=0.008 * (extent / unit).max()))
    return tubes


def _electrodes(result: StoredResult, snapshot: Snapshot, unit: np.ndarray) -> dict[str, pyvista.PolyData]:
    """The surface of each electrode, by its name in the legend. One beyond the frame is drawn on the frame."""
    frame, surfaces = framed_bounds(snapshot), {}
    for name, faces in electrode_faces(result, -1, snapshot, faces_of(snapshot, snapshot.cells)).items():
        if len(faces):
            faces = faces[np.unique(np.sort(faces), axis=0, return_index=True)[1]]  # two cells share an inner face
            corners = snapshot.points[faces]
            is_beyond = (corners.clip(*frame) != corners).any(axis=2).all()
            surface = pyvista.PolyData.from_regular_faces(snapshot.points.clip(*frame) / unit, faces)
            surfaces[name + ", beyond the frame" * bool(is_beyond)] = surface.clean()
    if len(surfaces) > _MOST_NAMED:
        return {f"{len(surfaces)} electrodes": pyvista.merge(list(surfaces.values()), merge_points=False)}
    return surfaces


def _cut(snapshot: Snapshot, plane: tuple[int, int], box: np.ndarray, fractions: list[np.ndarray]) -> dict:
    """The `points` at these fractions of a box's sides, in a plane through the liquid crystal's middle; and fields."""
    positions = list(liquid_bounds(snapshot).mean(axis=0)[:, None])
    for axis, along in zip(plane, fractions, strict=True):
        positions[axis] = box[0, axis] + along * np.ptp(box[:, axis])
    return sample(snapshot, positions) | {"points": np.stack(np.meshgrid(*positions, indexing="ij"), axis=-1)}


def _rods(snapshot: Snapshot, plane: tuple[int, int], unit: np.ndarray) -> pyvista.PolyData:
    """The director on a cut."""
    extent = (np.ptp(liquid_bounds(snapshot), axis=0) / unit)[list(plane)]
    counts = np.round(extent / extent.max() * RODS).clip(4).astype(int)
    fields = _cut(snapshot, plane, liquid_bounds(snapshot), [(np.arange(count) + 0.5) / count for count in counts])
    shown = np.isfinite(fields["director"]).all(axis=3)
    cloud = pyvista.PolyData(fields["points"][shown] / unit)
    cloud["director"] = director = fields["director"][shown]
    cloud["tilt"] = np.degrees(np.arcsin(np.abs(director[:, 2]).clip(0, 1)))
    rod = pyvista.Cylinder(radius=0.11, height=1, resolution=10)
    return cloud.glyph(orient="director", scale=False, factor=0.85 * (extent / counts).min(), geom=rod)


def _potential(snapshot: Snapshot, unit: np.ndarray, volt: float) -> pyvista.StructuredGrid:
    """The potential on the vertical cut."""
    fields = _cut(snapshot, (0, 2), framed_bounds(snapshot), [np.linspace(1e-6, 1 - 1e-6, 80)] * 2)
    sheet = pyvista.StructuredGrid(*np.moveaxis(fields["points"] / unit, -1, 0))
    sheet["potential"] = np.round(fields["potential"].ravel(order="F") / volt, 4)
    return sheet


def _bar(title: str) -> dict[str, Any]:
    place = {"position_x": 0.2, "position_y": 0.02, "width": 0.6, "height": 0.08}
    return {"title": title + "\n", "fmt": "%.3g", "title_font_size": 18, "label_font_size": 16, **place}


def _name_sides(plotter: pyvista.Plotter, box: np.ndarray, texts: list[str]) -> None:
    """Write a text beside an edge of the box along each axis. VTK's own titles of axes are squashed by perspective."""
    gap = 0.04 * np.ptp(box, axis=0).max()
    places = [
        ((0.5, 0, 0), (0, -2 * gap, -2 * gap), "center"),
        ((1, 0.5, 0), (gap, 0, -gap), "left"),
        ((0, 0, 0.5), (-2 * gap, 0, 0), "right"),
    ]
    for text, (fractions, offset, side) in zip(texts, places, strict=True):
        label = vtkBillboardTextActor3D()
        label.SetInput(text if side == "center" else text.replace(": ", ":\n").replace(" (", "\n("))
        label.SetPosition(*(box[0] + fractions * np.ptp(box, axis=0) + offset))
        style = pyvista.TextProperty(color="black", font_size=16, justification_horizontal=side)
        style.justification_vertical = "center" if side == "right" else "top"
        label.SetTextProperty(style)
        plotter.add_actor(label)


def _draw(result: StoredResult, path: Path) -> None:
    """On the left, the electrodes and a horizontal cut. On the right, a vertical cut over the potential."""
    snapshot, labels = result.snapshot(), Labels(result)
    frame = framed_bounds(snapshot)
    length, volts = labels.unit("m", frame), labels.unit("V", snapshot["potential"])
    extent = np.ptp(frame, axis=0)
    stretch = max(1, extent[:2].max() / extent[2] / MAX_ASPECT)
    unit = length.size / np.array([1, 1, stretch])
    electrodes = _electrodes(result, snapshot, unit)
    ranges = [f"{name}: {low:.3g} to {high:.3g}" for name, low, high in zip("xyz", *frame / length.size, strict=True)]
    particles, lines = _particles(snapshot, unit), _defect_lines(result, snapshot, unit)

    plotter = pyvista.Plotter(off_screen=True, shape=(1, 2), window_size=[1500, 750], border=False)
    for column, (plane, to_camera) in enumerate(_CUTS.items()):
        plotter.subplot(0, column)
        plotter.add_mesh(pyvista.Box((frame / unit).T.ravel()).outline(), color="gray")
        for parts, colour in ((particles, "slategray"), (lines, "red")):
            for part in parts:
                plotter.add_mesh(part, color=colour, ambient=0.3)
        for surface, colour in zip(electrodes.values(), _ELECTRODE_COLOURS, strict=False):
            plotter.add_mesh(surface, color=colour, opacity=0.1 if column else 0.3, lighting=False)
            if (edges := surface.extract_feature_edges(non_manifold_edges=False, manifold_edges=False)).n_cells:
                plotter.add_mesh(edges, color=colour, line_width=3, lighting=False)
        if (rods := _rods(snapshot, plane, unit)).n_cells:
            bar = _bar("tilt of the director (degrees)")
            plotter.add_mesh(rods, scalars="tilt", clim=(0, 90), ambient=0.35, scalar_bar_args=bar)
        if column and np.ptp(snapshot["potential"]) > FLAT * abs(snapshot["potential"]).max():
            shading: dict[str, Any] = {"cmap": "coolwarm", "nan_opacity": 0, "opacity": 0.7, "lighting": False}
            bar = _bar(volts.label("potential").replace("µ", "u"))
            plotter.add_mesh(_potential(snapshot, unit, volts.size), scalar_bar_args=bar, **shading)
        title = "director" + labels.cut(plane, liquid_bounds(snapshot), length)
        notes = [labels.caption(-1)] if column == 0 else [f"z is stretched {stretch:.2g} times"] * bool(stretch > 1.05)
        notes += ["red: defect lines"] * bool(column and lines)
        plotter.add_text("\n".join([title, *notes]).replace("µ", "u"), font_size=11)
        _name_sides(plotter, frame / unit, [length.label(text).replace("µ", "u") for text in ranges])
        plotter.view_vector(to_camera)
        plotter.camera.zoom(0.8)
        plotter.camera.SetWindowCenter(0, -0.14)  # this lifts the cell clear of the colour bar
    plotter.subplot(0, 0)
    for row, (name, colour) in enumerate(zip(electrodes, _ELECTRODE_COLOURS, strict=False)):
        text = name if name.endswith(" electrodes") else f"electrode {name}"
        plotter.add_text(text, position=(420, 722 - 24 * row), color=colour, font_size=9)
    plotter.screenshot(path)


if __name__ == "__main__":
    _draw(StoredResult(sys.argv[1]), Path(sys.argv[2]))

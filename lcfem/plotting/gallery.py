"""Picks the pictures that suit a result, and writes them."""

import io
import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from PIL import Image

from lcfem.errors import InputError
from lcfem.io.destination import Destination, drawing
from lcfem.optics.optical_results import LitResult
from lcfem.plotting import curves, defect_reports, device_curves, flow, profiles
from lcfem.plotting import optical_reports as reports
from lcfem.plotting.impedance import impedance
from lcfem.plotting.polarizers import polarizers
from lcfem.plotting.sections import sections

log = logging.getLogger("lcfem")


def _spread(result: LitResult, most: int) -> list[int]:
    """Snapshots at an even stride, with the first and the last."""
    last = len(result.times) - 1
    return sorted({*range(0, last, max(1, -(-last // (most - 1)))), last})


def _planes(result: LitResult) -> dict[str, tuple[int, int]]:
    first, *_, last = axes = ["xyz".index(name) for name in result.summary["axes"]]
    return {"": (first, last)} if len(axes) == 2 else {"-xz": (0, 2), "-xy": (0, 1)}


def _figures(result: LitResult) -> Iterator[tuple[str, Figure | None]]:
    if result.summary["command"] in ("run", "sweep") and result.diagnostics:
        for draw in (curves.energy, curves.probes, curves.transmission, impedance):
            yield draw.__name__, draw(result)
    if result.summary["command"] == "sweep" and result.diagnostics:
        yield "capacitance", device_curves.capacitance(result)
        yield "retardation", device_curves.retardation(result)
        yield "optical-power", device_curves.optical_power(result)
        yield "map", device_curves.sweep_map(result)
    if not len(result.times):
        return
    has_mode = "critical_mode" in (last := result.snapshot()).point_data | last.cell_data
    if len(last.axes) == 1:
        yield "profiles", profiles.profiles(result, _spread(result, 11))
        yield "ions", profiles.ions(result, _spread(result, 11))
        if "velocity" in last.point_data:
            yield "flow", flow.velocity_profiles(result, _spread(result, 11))
        yield "mode", profiles.mode(result) if has_mode else None
    else:
        for suffix, plane in _planes(result).items():
            with_light = bool(result.summary["optics"]) and plane[1] == 2
            yield f"director{suffix}", sections(result, _spread(result, 9), plane, "director", with_light=with_light)
            if suffix != "-xy" and any(name.endswith("_charge") for name in result.diagnostics):
                yield f"field{suffix}", sections(result, _spread(result, 9), plane, "electric_field")
            if "velocity" in last.point_data:
                yield f"flow{suffix}", flow.velocity_sections(result, _spread(result, 9), plane)
            yield f"mode{suffix}", sections(result, [-1], plane, "critical_mode") if has_mode else None
    if result.summary["optics"]:
        yield "polarizers", polarizers(result, _spread(result, 8 if last.axes == (2,) else 4))
        light = result.light()
        if light.orders:
            yield "orders", reports.orders(result).figure
        if light.pupil:
            yield "lens", reports.lens(result).figure
        if light.method == "berreman" and last.axes == (2,) and result.summary["in_si"]:
            yield "spectrum", reports.spectrum(result).figure


def draw_all(result: LitResult, folder: Path, animate: bool, format: str) -> list[Path]:
    if animate and len(result.times) < 2:
        raise InputError(f"an animation needs two or more snapshots, and {result.folder} has {len(result.times)}")
    if not len(result.times) and not result.diagnostics:
        raise InputError(f"{result.folder} holds nothing to draw yet")
    destination = Destination(folder, format)
    with drawing():
        for name, figure in _figures(result):
            if figure:
                destination.picture(name, figure)
        _write_defects(result, destination)
        if animate:
            destination.write("animation.gif", _animation(result))
    if result.summary["axes"] == "xyz" and len(result.times) and (view := _view(result)):
        destination.write("view.png", view)
    return destination.paths


def _write_defects(result: LitResult, destination: Destination) -> None:
    """The table, the picture and the ParaView file of an order tensor's defects."""
    if len(result.summary["axes"]) > 1 and len(result.times) and defect_reports.has_tensor(result.snapshot()):
        found = [defect_reports.defects_of(result, index) for index in range(len(result.times))]
        destination.picture("defects", defect_reports.picture(result, found))
        destination.table("defects", defect_reports.table(result.times, found))
        destination.write("defects.vtk", defect_reports.vtk_text(found[-1]).encode())


def _view(result: LitResult) -> bytes | None:
    """The 3D view as a PNG. Without X11 and EGL, VTK crashes before it tries OSMesa."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "view.png"
        command = [sys.executable, "-m", "lcfem.plotting.view", str(result.folder), str(path)]
        for choice in ({}, {"VTK_DEFAULT_OPENGL_WINDOW": "vtkOSOpenGLRenderWindow"}):
            done = subprocess.run(command, env=os.environ | choice, capture_output=True, text=True, errors="replace")
            if done.returncode == 0:
                return path.read_bytes()
    log.warning(
        "the 3D view failed. It needs OpenGL, or on Debian and Ubuntu `apt install libosmesa6`.\n%s", done.stderr[-300:]
    )
    return None


def _animation(result: LitResult) -> bytes:
    """A GIF of the snapshots."""
    indices, frames, places = _spread(result, 101), [], list[Bbox]()
    extremes = np.ravel([(values.min(), values.max()) for values in (result.snapshot(k)["potential"] for k in indices)])
    for index in indices:
        if len(result.summary["axes"]) == 1:
            figure = profiles.profiles(result, _spread(result, 11), highlight=index)
        else:
            figure = sections(result, [index], next(iter(_planes(result).values())), "director", extremes.tolist())
        for axes, place in zip(figure.axes, places, strict=False):  # the first frame's layout is slow to find
            figure.set_layout_engine("none")
            axes.set_position(place)
        (canvas := FigureCanvasAgg(figure)).draw()
        places = places or [axes.get_position(original=True) for axes in figure.axes]
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    content, duration = io.BytesIO(), max(60, min(400, 4000 // len(frames)))
    frames[0].save(content, "GIF", save_all=True, append_images=frames[1:], duration=duration, loop=0)
    return content.getvalue()

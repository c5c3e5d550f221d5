"""Pictures of the cell between polarizers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from lcfem.case.light import Light
from lcfem.optics.imaging import Objective
from lcfem.optics.optical_results import LitResult
from lcfem.optics.rays import Raster
from lcfem.plotting.labels import Labels, Unit

#: An image whose transmission is below this everywhere looks black, and gets a note on why.
DARK = 0.1


def describe(light: Light) -> str:
    """The polarizers and the direction, for a title."""
    polarizer, analyzer = (
        name if isinstance(name, str) else f"{name:g}°" for name in (light.polarizer, light.analyzer)
    )
    direction = f", {light.polar:g}° off axis towards {light.azimuth:g}°" if light.polar else ""
    return f"polarizer {polarizer}, {'mirror, ' * light.mirror}analyzer {analyzer}{direction}"


def _label_map(axes: Axes, pixels: Raster, length: Unit, mesh_axes: str) -> None:
    """Give a map over x and y its shape and labels. An absent axis has none."""
    if "xy" in mesh_axes:
        axes.set_box_aspect(np.clip(np.ptp(pixels.y) / np.ptp(pixels.x), 0.25, 4))
    for axis, name in zip((axes.xaxis, axes.yaxis), "xy", strict=True):
        if name in mesh_axes:
            axis.set_label_text(length.label(name))
        else:
            axis.set_ticks([])


def polarizers(
    result: LitResult,
    indices: Sequence[int],
    objective: Objective | None = None,
    optics: dict[str, Any] | None = None,
    white: bool = True,
) -> Figure:
    """A column for each snapshot: above at the case's wavelength, and with `white`, below in white light.

    `optics` changes the light, as in `Result.light`.
    """
    labels, mesh_axes, rows = Labels(result), result._lit_axes, 1 + white
    width, height = 1.3 if mesh_axes == "z" else 2.8, 2.6 if "xy" in mesh_axes else 1.3
    size = np.array([width * len(indices) + 1.6, 2 * height + 0.9] if white else [6.0, 1.6 * height + 0.9])
    figure = Figure((max(size[0], 4.6), size[1]), layout="constrained")
    panels, lights, greys = figure.subplots(rows, len(indices), squeeze=False), [], []
    for column, index in zip(panels.T, indices, strict=True):
        microscope = coloured = result._microscope(index, optics or {})
        pixels, image = microscope.pixels(objective), microscope.intensities(objective)
        length = labels.unit("m", [abs(pixels[axis]).max() * (name in mesh_axes) for axis, name in enumerate("xy")])
        lights.append(microscope.light)
        greys.append(_draw(column[0], pixels, image, length))
        column[0].set_title(labels.caption(index).replace(", ", ",\n"), fontsize="small")
        if (most := np.nanmax(image)) < DARK:
            _explain_darkness(column[0], most, np.nanmax(microscope.screen.stokes()[..., 0]))
        # White light costs the wave method dozens of propagations, so rays stand in for it unless it is a micrograph.
        if by_rays := microscope.light.method == "wave" and objective is None:
            coloured = result._microscope(index, (optics or {}) | {"method": "jones"})
            coloured.is_silent = True
        if white:
            exposure = 1 / max(1, np.nanmax(image)) if objective else 1
            colours = coloured.colours(objective, exposure)
            is_lit = np.isfinite(coloured.intensities(objective) if by_rays else image)
            _draw(column[1], coloured.pixels(objective), np.dstack([colours, is_lit]), length)
            if most < DARK and colours.max() < 2 * DARK:
                _write_on(column[1], "dark in white\nlight too")
        for axes in column:
            axes.set_facecolor("lightsteelblue")  # where the rays miss the mesh
            _label_map(axes, pixels, length, mesh_axes)
    brightest = max(1.0, *(np.nanmax(np.asarray(mesh.get_array())) for mesh in greys))  # a focus exceeds 1
    for mesh in greys:
        mesh.set_clim(0, brightest)
    figure.colorbar(greys[0], ax=panels, label="transmission" + " (upper row)" * white, shrink=0.8, panchor=False)

    # What a sweep varies is in the columns' titles.
    settings, wavelengths = {describe(light) for light in lights}, {light.wavelength for light in lights}
    first = [*settings] if len(settings) == 1 else []
    first += [f"focus {1e6 * objective.focus:.4g} µm, aperture {objective.aperture:g}"] if objective else []
    second = f"{1e9 * lights[0].wavelength:.4g} nm" if len(wavelengths) == 1 else "one wavelength"
    second += f" in the upper row; white light{' by rays' * by_rays} in the lower row" * white
    figure.suptitle("\n".join([*first, second]), fontsize="small")
    return figure


def _explain_darkness(axes: Axes, transmission: float, before_analyzer: float) -> None:
    """The arguments are the largest shares of the light, behind the analyzer and before it."""
    reason = "the analyzer\nblocks the light" if before_analyzer > 2 * DARK else "the light is\nreflected or\nabsorbed"
    level = "T < 0.0001" if transmission < 1e-4 else f"T ≤ {transmission:.2g}"
    _write_on(axes, f"{level}:\n{reason}")


def _write_on(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, color="white", fontsize="small", ha="center", va="center")


def _draw(axes: Axes, pixels: Raster, values: np.ndarray, length: Unit) -> QuadMesh:
    return axes.pcolormesh(pixels.x / length.size, pixels.y / length.size, values, cmap="gray", rasterized=True)

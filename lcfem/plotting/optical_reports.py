"""The optical answers as files: for each, its tables, its picture, and the numbers to print."""

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from lcfem.errors import InputError, suggest
from lcfem.io.destination import Destination, drawing
from lcfem.optics.optical_results import LitResult, Quantity, objective_of
from lcfem.plotting import optical_figures as figures
from lcfem.plotting.labels import Labels
from lcfem.plotting.polarizers import describe, polarizers

#: The contrast whose viewing cone is printed.
CONE_CONTRAST = 10
#: A contrast beyond this is rounding error in the dark state of ideal parts.
HIGHEST_CONTRAST = 1e12


class Report(NamedTuple):
    #: Columns by name, for each file.
    tables: Mapping[str, Mapping[str, Any]]
    figure: Figure
    #: Lines that say the main outcome.
    headlines: list[str]


def _title(result: LitResult, index: int, optics: dict[str, Any], white: bool = False) -> str:
    light = result.light(index, **optics)
    colour = "" if white else f"{1e9 * light.wavelength:.4g} nm, "
    return f"{Labels(result).caption(index)}; {colour}{describe(light)}; {light.method.capitalize()} method"


def _length(result: LitResult, value: float) -> str:
    unit = Labels(result).unit("m", value / 2 if np.isfinite(value) else 1)
    return f"{value / unit.size:.4g} {unit.name}"


def maps(result: LitResult, index: int = -1, **optics: Any) -> Report:
    microscope, (x, y) = result._microscope(index, optics), result.pixels(index, **optics)
    screen = microscope.screen
    columns = {"x": x[None], "y": y[:, None], "transmission": microscope.intensities()}
    columns |= {"retardation": microscope.retardations(), "phase": microscope.phases()}
    columns |= {name: screen.masked(values) for name, values in screen.reflectances().items()}
    stokes, matrices = screen.masked(screen.stokes()), screen.masked(screen.past_metal(screen.matrices))
    columns |= {f"s{k}": stokes[..., k] for k in range(4)}
    for row, column in np.ndindex(2, 2):
        name, entry = f"jones_{'xy'[row]}{'xy'[column]}", matrices[..., row, column]
        columns |= {f"{name}_real": entry.real, f"{name}_imag": entry.imag}
    transmission, retardation = (screen.mean(np.nan_to_num(columns[name])) for name in ("transmission", "retardation"))
    headlines = [f"transmission {transmission:.5g}", f"retardation {_length(result, retardation)}"]
    return Report({"maps": columns}, figures.maps(columns, Labels(result), _title(result, index, optics)), headlines)


def spectrum(result: LitResult, index: int = -1, wavelengths: Any = None, **optics: Any) -> Report:
    columns, colour = result.spectrum(index, wavelengths, **optics), result.colour(index, **optics)
    headlines = []
    for prefix in (prefix for prefix in ("", "reflected_") if prefix + "x" in colour):
        luminance, x, y = (colour[prefix + name] for name in ("luminance", "x", "y"))
        chromaticity = "none" if np.isnan(x) else f"x = {x:.4f}, y = {y:.4f}"
        headlines += [f"{prefix.replace('_', ' ')}luminance {luminance:.4g}, chromaticity {chromaticity}"]
    figure = figures.spectrum(columns, Labels(result), _title(result, index, optics, white=True))
    return Report({"spectrum": columns, "colour": colour}, figure, headlines)


def orders(result: LitResult, index: int = -1, **optics: Any) -> Report:
    columns = result.orders(index, **optics)
    strongest = np.sort(np.argsort(-columns["efficiency"])[:5])
    headlines = [f"order {columns['order'][k]:3}: {columns['efficiency'][k]:.4f}" for k in strongest]
    return Report({"orders": columns}, figures.orders(columns, _title(result, index, optics)), headlines)


def far_field(result: LitResult, index: int = -1, **optics: Any) -> Report:
    found = result.far_field(index, **optics)
    columns = found | {"sine_y": found["sine_y"][:, None]}
    headlines = [f"these directions hold {found['share'].sum():.4f} of the light"]
    return Report({"far-field": columns}, figures.far_field(found, _title(result, index, optics)), headlines)


def lens(result: LitResult, index: int = -1, **optics: Any) -> Report:
    found, light = result.lens(index, **optics), result.light(index, **optics)
    tables = {
        "lens": {name: value for name, value in found.items() if np.ndim(value) == 0},
        "wavefront": {"x": found["x"], "y": found["y"][:, None], "error": found["wavefront"]},
        "spot": {"x": found["spot_x"], "y": found["spot_y"][:, None], "intensity": found["spot"]},
    }
    headlines = [
        f"focal length {_length(result, found['focal_length'])}, over a radius of {_length(result, found['pupil'])}",
        f"wavefront error {found['wavefront_error'] / light.wavelength:.3f} waves rms",
        f"Strehl ratio {found['strehl_ratio']:.3f}, spot width {_length(result, found['spot_width'])}",
    ]
    if np.isinf(found["focal_length"]):
        headlines = ["no focus: the wavefront is not curved", headlines[1]]
    title = f"{Labels(result).caption(index)}; {1e9 * light.wavelength:.4g} nm; {light.method.capitalize()} method"
    return Report(tables, figures.lens(found, light.wavelength, Labels(result), title), headlines)


def micrograph(
    result: LitResult, index: int = -1, focus: Quantity = 0, aperture: Quantity = 1, white: bool = False, **optics: Any
) -> Report:
    image = result.image(index, focus=focus, aperture=aperture, **optics)
    x, y = result.pixels(index, focus=focus, aperture=aperture, **optics)
    figure = polarizers(result, [index], objective_of(focus, aperture), optics, white)
    headlines = [f"intensity from {np.nanmin(image):.4g} to {np.nanmax(image):.4g}"]
    return Report({"micrograph": {"x": x, "y": y[:, None], "intensity": image}}, figure, headlines)


def viewing_angle(
    result: LitResult,
    bright: int | None = None,
    dark: Any = None,
    polars: Any = None,
    azimuths: Any = None,
    **optics: Any,
) -> Report:
    bright, dark = result._states(bright, dark)
    columns = result.viewing_angle(bright, dark, polars=polars, azimuths=azimuths, **optics)
    rising = np.argsort(abs(columns["polar"][:, 0]))
    polar, states = columns["polar"][rising, 0], Labels(result).caption(bright)
    shift = np.fmax.reduce(columns["colour_shift"], axis=None)
    headlines = [f"luminance {columns['luminance'][rising[0], 0]:.4g} at {polar[0]:g}°"]
    headlines += [
        "colour shift none: it needs light head-on and off axis"
        if np.isnan(shift)
        else f"colour shift up to {shift:.4f}"
    ]
    if dark is None:
        headlines += ["no contrast: the result has one state. Name another result as the dark one"]
    else:
        other = dark.folder.name if isinstance(dark, LitResult) else Labels(result).caption(dark)
        states = f"bright: {states}; dark: {other}"
        cone = polar[np.logical_and.accumulate(columns["contrast"][rising].min(axis=1) >= CONE_CONTRAST)]
        ratio = columns["contrast"][rising[0], 0]
        first = "none" if np.isnan(ratio) else f"{ratio:,.0f}" if ratio > 100 else f"{ratio:.3g}"
        first = "above 10¹²" if ratio > HIGHEST_CONTRAST else first
        where = "in all azimuths" if azimuths is None else "in all the given azimuths"
        reach = f"{where} up to {cone[-1]:g}°" if len(cone) else f"at no polar angle {where}"
        headlines += [f"contrast {first} at {polar[0]:g}°, and {CONE_CONTRAST} or more {reach}"]
    light = result.light(bright, **optics | {"polar": 0})
    lamp = light.source if isinstance(light.source, str) else "tabulated"
    figure = figures.viewing_angle(
        columns, f"{states}\n{lamp} lamp, {describe(light)}; {light.method.capitalize()} method"
    )
    return Report({"viewing-angle": columns}, figure, [states, *headlines])


_ALL: list[Callable[..., Report]] = [maps, spectrum, orders, far_field, lens, micrograph, viewing_angle]
ANSWERS = {report.__name__.replace("_", "-"): report for report in _ALL}


def write_report(
    result: LitResult, answer: str, folder: str | PathLike[str] | None, format: str, arguments: dict[str, Any]
) -> tuple[list[Path], list[str]]:
    """The files written, and the headlines. The arguments are those of `Result.write_optics`."""
    if (name := answer.lower().replace("_", "-")) not in ANSWERS:
        raise InputError(f"there is no optical answer {answer!r}; {suggest(answer, ANSWERS)}")
    destination = Destination(result.folder / "optics" if folder is None else Path(folder), format)
    with drawing():
        report = ANSWERS[name](result, **arguments)
        for table, columns in report.tables.items():
            destination.table(table, columns)
        destination.picture(name, report.figure)
    return destination.paths, report.headlines

"""The pictures of a sweep, drawn from tables that the tests write."""

import json

import numpy as np
import pytest
from cells import approx
from matplotlib.backends.backend_agg import FigureCanvasAgg

import lcfem
from lcfem.plotting import curves, device_curves


def swept(folder, keys, columns, **summary):
    """A result with these columns. The `keys` are voltages."""
    count = len(next(iter(keys.values())))
    table = keys | {"step": np.arange(count), "time": np.zeros(count)} | columns
    for name in ("sweep", "diagnostics"):
        rows = np.column_stack(list(table.values()))
        np.savetxt(folder / f"{name}.csv", rows, delimiter=",", header=",".join(table), comments="")
    plain = {"format": 2, "command": "sweep", "axes": "z", "in_si": True, "unit": "V", "units": ["V"] * len(keys)}
    (folder / "summary.json").write_text(json.dumps(plain | summary))
    return lcfem.load(folder)


@pytest.mark.parametrize(
    ("summary", "unit"),
    [({}, "pF/m²"), ({"axes": "xz"}, "pF/m"), ({"axes": "xyz"}, "pF"), ({"axes": "xz", "symmetry": "full"}, "pF")],
)
def test_the_capacitance_has_the_unit_of_the_mesh(summary, unit, tmp_path):
    columns = {f"{name}_{kind}": [2e-12, 5e-12] for name in ("common", "pixel") for kind in ("charge", "capacitance")}
    columns |= {"common_voltage": [0, 0], "pixel_voltage": [1, 2]}
    (axes,) = device_curves.capacitance(swept(tmp_path, {"drive": [1, 2]}, columns, **summary)).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("drive (V)", f"capacitance ({unit})")
    assert [text.get_text() for text in axes.get_legend().texts] == ["pixel"]
    assert axes.lines[0].get_ydata() == approx([2, 5])


@pytest.mark.parametrize(
    ("unit", "values", "label", "drawn"),
    [("K", [293.15, 313.15], "key (°C)", [20, 40]), ("1/m^3", [1e19, 1e20], "key (1/m³)", [1e19, 1e20])],
)
def test_a_swept_key_has_the_unit_that_an_engineer_uses(unit, values, label, drawn, tmp_path):
    (axes,) = device_curves.retardation(swept(tmp_path, {"key": values}, {"phase": [1, 2]}, units=[unit])).axes
    assert axes.get_xlabel() == label
    assert axes.lines[0].get_xdata() == approx(drawn)


def test_the_optical_power_passes_through_zero(tmp_path):
    columns = {"focal_length": [-0.5, np.inf, 0.1], "wavefront_error": [2e-8, 0, 5e-8]}
    power, error = device_curves.optical_power(swept(tmp_path, {"drive": [0, 1, 2]}, columns)).axes
    assert (power.get_ylabel(), error.get_ylabel()) == ("optical power 1/f (dioptres)", "rms wavefront error (nm)")
    assert power.lines[0].get_ydata() == approx([-2, 0, 10])
    assert error.lines[0].get_ydata() == approx([20, 0, 50])


def test_the_map_of_an_unfinished_sweep_marks_its_best_points(tmp_path):
    keys = {"a": [3, 2, 1, 3, 2], "b": [5, 5, 5, 7, 7]}
    columns = {"focal_length": [1, 1, -0.25, 0.5, 1], "wavefront_error": np.array([5, 4, 3, 2, 6]) * 1e-8}
    figure = device_curves.sweep_map(swept(tmp_path, keys, columns | {"transmission": np.arange(5) * 1e-30}))
    power, error = (axes for axes in figure.axes if axes.images)
    assert power.get_title() == "★ largest optical power 1/f: -4 dioptres\nat a = 1 V, b = 5 V"
    assert error.get_title() == "★ lowest rms wavefront error: 20 nm\nat a = 3 V, b = 7 V"
    assert error.lines[0].get_xydata().tolist() == [[2, 1]]
    np.testing.assert_allclose(error.images[0].get_array().filled(0), [[30, 40, 50], [0, 60, 20]])


def test_rounding_noise_is_drawn_flat_and_no_legend_hides_a_curve(tmp_path):
    columns = {f"p{k}_{angle}": [1e-13, -2e-13] for k in range(14) for angle in ("tilt", "twist")}
    figure = curves.probes(swept(tmp_path, {"drive": [1, 2]}, columns))
    FigureCanvasAgg(figure).draw()
    (axes,) = figure.axes
    assert axes.get_ylim() == approx((-1, 1))
    legend = axes.get_legend()
    assert len({(line.get_color(), line.get_linestyle()) for line in legend.get_lines()}) == 14
    assert axes.bbox.x1 <= legend.get_window_extent().x0 < legend.get_window_extent().x1 <= figure.bbox.x1


def test_a_large_family_has_a_colour_for_each_curve(tmp_path):
    keys = {"a": np.tile([1, 2], 12), "b": np.repeat(np.arange(12), 2)}
    axes, bar = device_curves.retardation(swept(tmp_path, keys, {"retardation": np.arange(24) * 1e-8})).axes
    assert axes.get_legend() is None
    assert [text.get_text() for text in bar.get_yticklabels()] == [f"b = {k} V" for k in range(0, 12, 2)]

"""What the pictures of `plot` show, and that their texts can be read."""

import numpy as np
import pytest
import pyvista
from cells import DEMOS, approx
from matplotlib.backends.backend_agg import FigureCanvasAgg
from optics_cases import stored, strip

import lcfem
from lcfem.io.snapshot import Snapshot
from lcfem.measures.defects import Defects
from lcfem.plotting import curves, defect_reports, profiles, view
from lcfem.plotting.polarizers import polarizers
from lcfem.plotting.sections import sections


def test_the_mode_of_stripes_changes_its_sign_along_the_cell(tmp_path, cli):
    vary = "electrodes.pixel.voltage=0:3"
    assert cli("threshold", DEMOS / "flexoelectric-stripes.toml", "--vary", vary, "-o", tmp_path)[0] == 0
    *panels, _ = sections(lcfem.load(tmp_path), [-1], (0, 2), "critical_mode").axes
    assert [axes.get_title() for axes in panels] == ["x component", "z component"]
    for axes in panels:
        assert axes.collections[0].zmin < -0.9 < 0.9 < axes.collections[0].zmax


@pytest.mark.parametrize("width", ["2 um", "5 um", "20 um"])
def test_a_section_without_a_colour_bar_has_room_for_its_texts(width, tmp_path):
    result = stored(tmp_path, {}, mesh=strip(width, 4, "2 um", 2))
    figure = sections(result, [-1], (0, 2), "director", with_light=True)
    FigureCanvasAgg(figure).draw()
    (axes,) = figure.axes
    assert axes.child_axes[0].title.get_window_extent().y1 <= figure.bbox.y1
    assert 0 <= figure.legends[0].get_window_extent().x0 < figure.legends[0].get_window_extent().x1 <= figure.bbox.x1
    assert not axes.xaxis.label.get_window_extent().overlaps(figure.legends[0].get_window_extent())


def test_a_voltage_sags_smoothly_and_jumps_upright():
    times, values = curves._with_upright_jumps(np.arange(7.0), np.array([3, 2.6, 2.3, 2.2, 5, 5, 0]))
    assert times.tolist() == [0, 1, 2, 3, 4, 4, 5, 6, 6]
    assert values.tolist() == [3, 2.6, 2.3, 2.2, 2.2, 5, 5, 5, 0]


def test_a_director_that_tips_over_has_a_tilt_beyond_90_degrees():
    tilts, twists = curves._through_the_vertical(np.array([80, 90, 85, 80.0]), np.array([45, np.nan, -135, 45]))
    assert tilts.tolist() == [80, 90, 95, 80]
    np.testing.assert_array_equal(twists, [45, np.nan, 45, 45])


def test_each_kind_of_ion_has_a_profile_with_plain_numbers(tmp_path):
    case = lcfem.load_case(DEMOS / "image-sticking.toml", {"mesh.z.cells": [1, 6, 1], "time.end": "1 us"})
    figure = profiles.ions(lcfem.run(case, tmp_path), [0, -1])
    assert {axes.get_ylabel() for axes in figure.axes} == {"cation density (1/m³)", "anion density (1/m³)"}
    assert "1e+20" in [text.get_text() for text in figure.axes[0].get_yticklabels()]


def test_defects_that_have_gone_are_named_as_earlier(tmp_path):
    tables = {"material": {"name": "5CB", "k": "6 pN"}, "order": {"core": "25 nm"}, "time": {"end": "1 ns"}}
    result = lcfem.run(lcfem.Case(mesh=strip("40 nm", 4, "40 nm", 4), initial={"tilt": 0}, **tables), tmp_path)
    pair = Defects(np.array([[1e-8, 0, 2e-8], [3e-8, 0, 2e-8]]), np.arange(2), np.array([0.5, -0.5]))
    figure = defect_reports.picture(result, [pair, result.defects()])
    assert figure.axes[0].get_title() == "Defects at t = 1 ns: none"
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["+½, earlier", "−½, earlier"]


@pytest.mark.parametrize(("solid", "expected"), [(13, [[1, 2, 1, 2, 1, 2]]), (4, [])])
def test_the_view_finds_the_solids_that_the_liquid_crystal_encloses(solid, expected):
    grid = pyvista.ImageData(dimensions=(4, 4, 4)).to_hexahedra()
    regions = {"region": (np.arange(27) == solid).astype(int)}
    snapshot = Snapshot(0, (0, 1, 2), np.array(grid.points), grid.cell_connectivity.reshape(-1, 8), {}, regions)
    assert np.ravel([part.bounds for part in view._particles(snapshot, 1)]) == approx(np.ravel(expected))


def test_a_cell_in_3d_shows_its_electrodes_its_cuts_and_why_it_is_dark(tmp_path):
    mesh = {axis: {"edges": [0, "4 um"], "cells": 4} for axis in "xy"} | {"z": {"edges": [0, "2 um"], "cells": 2}}
    electrodes = {"common": {"on": "zmin", "voltage": 0}, "pixel": {"on": "zmax", "where": "x < 1*um", "voltage": 0}}
    tables = {"material": {"name": "5CB"}, "initial": {"tilt": 0}, "time": {"end": "1 ns"}}
    optics = {"wavelength": "589 nm", "polarizer": 0, "analyzer": 90}
    result = lcfem.run(lcfem.Case(mesh=mesh, electrodes=electrodes, optics=optics, **tables), tmp_path)
    surfaces = view._electrodes(result, result.snapshot(), np.full(3, 1e-6))
    assert {name: surface.area for name, surface in surfaces.items()} == approx({"common": 16, "pixel": 4})
    assert sections(result, [-1], (0, 1), "director").axes[0].get_title() == "t = 1 ns, at z = 1 µm"
    above, below, _ = polarizers(result, [-1]).axes
    assert "the analyzer" in above.texts[0].get_text()
    assert "dark in white" in below.texts[0].get_text()
    assert sections(result, [-1], (0, 2), "electric_field").axes[0].texts[0].get_text() == "no field in this plane"


def test_a_section_of_a_thin_cell_shows_its_sheet_and_says_that_it_is_stretched(tmp_path):
    mesh = {"x": {"edges": [0, "1 mm"], "cells": 4}, "z": {"edges": [0, "20 um"], "cells": 2}}
    electrodes = {"common": {"on": "zmin", "voltage": 0}, "bar": {"on": "zmax", "where": "x < 0.25*mm", "voltage": 0}}
    sheets = {"film": {"on": "zmax", "where": "x < 0.75*mm", "resistance": "1 Mohm"}}
    tables = {"material": {"name": "5CB"}, "initial": {"tilt": 0}, "potential": {"frequency": "1 kHz"}}
    result = lcfem.relax(lcfem.Case(mesh=mesh, electrodes=electrodes, sheets=sheets, **tables), tmp_path)
    figure = sections(result, [-1], (0, 2), "director")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [
        "resistive sheet",
        "electrode",
        "z is stretched 10 times; the angles are true",
    ]
    sheet, _ = (lines for lines in figure.axes[0].collections if lines.get_zorder() == 4)
    assert np.ptp(np.concatenate(sheet.get_segments()), axis=0) == approx([750, 0])

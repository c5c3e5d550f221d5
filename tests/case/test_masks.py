"""Masks: layout files as editors write them, and the mistakes that are refused."""

import subprocess
import sys
from math import pi

import ezdxf
import gdstk
import numpy as np
import pytest
from cells import approx, demo

import lcfem
from lcfem.case.resolve import resolve

UM = 1e-6


def region(mask, **keys):
    """The pixel of a cell that spans 0 to 10 µm in x and y."""
    pixel = {"on": "zmax", "mask": mask, "voltage": 1} | keys
    case = demo("patterned-electrode", {"electrodes.pixel": pixel})
    return resolve(case).electrodes["pixel"].surface.where


def area(mask):
    return region(mask).shape.area / UM**2


def holds(field, *points):
    return field(UM * np.array([(*point, 3) for point in points])).tolist()


def library(unit=UM):
    """Three by two rings, each of 8 µm², turned by a quarter and mirrored; and a path of 2 µm²."""
    size, layout = UM / unit, gdstk.Library(unit=unit, precision=1e-10)
    square, hole = (gdstk.rectangle((a * size, a * size), (b * size, b * size)) for a, b in ((0, 3), (1, 2)))
    ring = layout.new_cell("RING").add(*gdstk.boolean(square, hole, "not", layer=1))
    top = layout.new_cell("TOP")
    top.add(gdstk.Reference(ring, (0, 0), pi / 2, x_reflection=True, columns=3, rows=2, spacing=(4 * size, 4 * size)))
    top.add(
        gdstk.FlexPath(
            [(0, size), (4 * size, size)], 0.5 * size, tolerance=1e-3 * size, simple_path=True, layer=2, datatype=5
        )
    )
    return layout


@pytest.mark.parametrize(("name", "unit"), [("a.gds", UM), ("a.GDS2", 1e-9), ("a.oas", 1e-3)])
def test_hierarchy_arrays_holes_paths_and_the_unit(name, unit, tmp_path):
    getattr(library(unit), "write_oas" if name.endswith("oas") else "write_gds")(tmp_path / name)
    rings = {"file": tmp_path / name, "layer": "1/0"}
    assert area(rings) == approx(48)
    assert holds(region(rings), (0.5, 8.5), (8.5, 0.5), (1.5, 1.5)) == [1, 0, 0]
    assert holds(region(rings | {"invert": True}), (0.5, 8.5), (1.5, 1.5)) == [0, 1]
    assert area(rings | {"cell": "RING"}) == approx(8)
    assert area(rings | {"layer": 2}) == approx(2)


def test_dxf_outlines_blocks_and_arcs(tmp_path):
    drawing = ezdxf.new(units=ezdxf.units.MM)
    space, mm = drawing.modelspace(), 1e-3

    def on(layer):
        if layer not in drawing.layers:
            drawing.layers.add(layer)
        return {"dxfattribs": {"layer": layer}}

    for radius in (4, 4, 3, 1):  # a ring that is drawn twice, with an island
        space.add_circle((5 * mm, 5 * mm), radius * mm, **on("Rings"))
    space.add_text("pixel", **on("Rings"))
    space.add_arc((5 * mm, 5 * mm), 2 * mm, 0, 180, **on("loose"))
    space.add_line((3 * mm, 5 * mm), (7 * mm + 1e-12, 5 * mm), **on("loose"))
    space.add_lwpolyline([(mm, mm, 1), (3 * mm, mm, 1)], "xyb", close=True, **on("bulge"))
    space.add_lwpolyline([(mm, mm), (5 * mm, mm), (5 * mm, 4 * mm)], **on("wide")).dxf.const_width = mm
    hatch = space.add_hatch(**on("hatch"))
    for low, high in ((mm, 4 * mm), (2 * mm, 3 * mm)):
        hatch.paths.add_polyline_path([(low, low), (high, low), (high, high), (low, high)])
    pad = drawing.blocks.new("PAD")
    pad.add_lwpolyline([(0, 0), (mm, 0), (mm, mm), (0, mm)], close=True)
    pad.add_circle((0, 0), mm / 2, **on("via"))
    drawing.blocks.new("PAIR").add_blockref("PAD", (0, 0)).grid((1, 2), (0, 2 * mm))
    space.add_blockref("PAIR", (5 * mm, mm), {"layer": "ITO", "rotation": 90, "xscale": 2})
    drawing.saveas(path := tmp_path / "a.dxf")
    areas = {"rings": 8 * pi, "loose": 2 * pi, "bulge": pi, "wide": 7, "hatch": 8, "ITO": 4, "via": pi}
    assert {layer: area({"file": path, "layer": layer}) for layer in areas} == approx(areas, rel=3e-4)
    assert holds(region({"file": path, "layer": "ITO"}), (4.5, 2), (4.5, 4), (4.5, 6)) == [1, 0, 1]

    drawing.units = 0
    space.add_line((0, 0), (mm, 0), **on("open"))
    drawing.saveas(path)
    with pytest.raises(lcfem.InputError, match=r"mask.scale: it is missing"):
        area({"file": path, "layer": "wide"})
    assert area({"file": path, "layer": "wide", "scale": "1 mm"}) == approx(7)
    with pytest.raises(lcfem.InputError, match="open has a line that closes no outline"):
        area({"file": path, "layer": "open"})


def test_polygons_circles_and_where():
    disc = {"circle": {"centre": ["5 um", "5 um"], "radius": "3 um"}}
    assert area(disc) == approx(9 * pi, rel=1e-4)
    assert holds(region(disc, where="x > 5*um"), (6, 5), (4, 5), (9, 5)) == [1, 0, 0]
    assert holds(region(disc | {"offset": ["2 um", 0]}), (3, 5), (9, 5)) == [0, 1]
    squares = [UM * np.array([(k, k), (k + 2, k), (k + 2, k + 2), (k, k + 2)]) for k in (0, 1)]
    assert area({"polygons": squares}) == approx(7)


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        ({"file": "a.gds", "layer": "3/0"}, r"mask.layer: .* has no layer '3/0'.* 1/0, 2/5"),
        ({"file": "a.gds"}, r"mask.layer: it is missing.* 1/0, 2/5"),
        ({"file": "a.gds", "cell": "top"}, r"mask.cell: .* did you mean 'TOP'.* RING, TOP"),
        ({"file": "a.gds", "layer": 1, "offset": ["1 mm", 0]}, r"outside.* x = 1000 to 1007 µm.* x = 0 to 10 µm"),
        ({"file": "huge.gds", "layer": 1}, "900,000,000 polygons"),
        ({"file": "short.gds"}, "cut short"),
        ({"file": "short.oas"}, "cut short"),
        ({"file": "text.dxf"}, "is no GDSII, OASIS or DXF file"),
        ({"file": "none.gds"}, "cannot read"),
        ({"polygons": [[0, 0], [1, 0], [0, 1]]}, "a list of polygons"),
        ({"polygons": [[[0, 0], [1, 1], [2, 2]]]}, "no area"),
        ({"circle": {"radius": "1 um"}, "layer": 1}, "describes electrodes.pixel.mask.file"),
        ({"invert": True}, "give file, or polygons, or circle"),
    ],
)
def test_mistakes_are_named(mask, message, tmp_path):
    layout = library()
    for suffix, write in (("gds", layout.write_gds), ("oas", layout.write_oas)):
        write(tmp_path / f"a.{suffix}")
        (tmp_path / f"short.{suffix}").write_bytes((tmp_path / f"a.{suffix}").read_bytes()[:-100])
    layout["TOP"].references[0].repetition = gdstk.Repetition(30_000, 30_000, spacing=(4, 4))
    layout.write_gds(tmp_path / "huge.gds")
    (tmp_path / "text.dxf").write_text("no drawing")
    assert area({"file": tmp_path / "huge.gds", "layer": 2}) == approx(2)  # the array is on another layer
    with pytest.raises(lcfem.InputError, match=message):
        region(mask | ({"file": tmp_path / mask["file"]} if "file" in mask else {}))


def test_a_round_cell_takes_only_round_masks(caplog, tmp_path):
    def lens(centre):
        hole = {"circle": {"centre": [centre, 0], "radius": "3 um"}, "invert": True}
        mesh = {"r": {"edges": [0, "10 um"]}, "z": {"edges": [0, "3 um"]}, "refinement": 4}
        electrodes = {"ring": {"on": "zmax", "mask": hole, "voltage": 0.1}, "floor": {"on": "zmin", "voltage": 0}}
        return lcfem.Case(mesh=mesh, material={"name": "5CB"}, initial={"tilt": 90}, electrodes=electrodes)

    assert "= 3 to 10 µm" in lcfem.check(lens(0))
    assert "depends on" not in caplog.text
    with pytest.raises(lcfem.InputError, match="round cell"):
        lcfem.relax(lens(0), tmp_path).export_permittivity(tmp_path / "a.npz")
    with pytest.raises(lcfem.InputError, match="must be discs or rings"):
        resolve(lens("1 um"))


def test_a_case_without_a_mask_loads_no_library_for_it():
    code = "import sys, lcfem; lcfem.check; lcfem.Result; print({'shapely', 'gdstk', 'ezdxf'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"

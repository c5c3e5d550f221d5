"""Meshes that follow the edges of masks."""

from math import pi

import gdstk
import numpy as np
import pytest
import shapely
from cells import EPS0, ROOT, approx, engine
from PIL import Image

import lcfem
from lcfem.case.resolve import resolve
from lcfem.case.storage import to_toml
from lcfem.case.table import given
from lcfem.mesh.fitting import pattern_of
from lcfem.plotting.electrodes import electrode_lines

UM = 1e-6


def cell(masks, size=(10, 10, 3), periodic=True, refinement=4, **tables):
    """An isotropic liquid of permittivity 5, with an electrode at k volts on its floor for the k-th mask."""
    mesh = {axis: {"edges": [0, length * UM]} for axis, length in zip("xyz", size, strict=True) if length}
    for axis in mesh.keys() - {"z"}:
        mesh[axis]["periodic"] = periodic
    usual = {
        "material": {"k": "5 pN", "eps_parallel": 5, "eps_perpendicular": 5, "damping": 0.1},
        "initial": {"tilt": 0},
        "anchoring": {"lid": {"on": "zmax", "tilt": 0}},
        "electrodes": {f"e{k}": {"on": "zmin", "mask": mask, "voltage": k} for k, mask in enumerate(masks)},
    }
    return lcfem.Case(mesh=mesh | {"refinement": refinement}, **usual | tables)


def polygons(*outlines):
    return {"polygons": [UM * np.array(outline) for outline in outlines]}


def test_a_slanted_comb_converges_at_second_order():
    """By conformal mapping, a strip that is as wide as its gaps has the capacitance ε per length."""

    def strips(centre):
        across, along = np.array([0.8, 0.6]), 50 * np.array([-0.6, 0.8])
        corners = np.array([-1.5 * across - along, 1.5 * across - along, 1.5 * across + along, along - 1.5 * across])
        return polygons(*(corners + (centre + 12 * k) * across for k in range(-1, 3)))

    exact = 5 * EPS0 * 25 * UM
    cases = [cell([strips(3), strips(9)], (15, 20, 14), refinement=n) for n in (6, 12)]
    coarse, fine = (engine(case).row()["e1_charge"] / exact - 1 for case in cases)
    assert 0 < fine < 0.06
    assert 3 < coarse / fine < 5


def test_a_curved_edge_converges_at_second_order():
    """A radial director between the radii a and b has the energy πk ln(b/a) per length."""
    rod = {"circle": {"centre": ["5 um", "5 um"], "radius": "2 um"}}
    hole = {"circle": {"centre": ["5 um", "5 um"], "radius": "4 um"}, "invert": True}
    tables = {
        "dielectrics": {"rod": {"mask": rod, "permittivity": 3}, "wall": {"mask": hole, "permittivity": 3}},
        "anchoring": {"walls": {"on": "boundary", "type": "homeotropic"}},
        "initial": {"director": ["x - 5*um", "y - 5*um", 0]},
    }
    exact = pi * 5e-12 * np.log(2)
    cases = [cell([], (10, 10, 0), False, n, **tables) for n in (8, 16)]
    coarse, fine = (abs(engine(case).row()["elastic_energy"] / exact - 1) for case in cases)
    assert fine < min(0.01, coarse / 2.5)


@pytest.mark.parametrize("seed", range(6))
def test_triangles_tile_the_cell_and_follow_any_shapes(seed):
    random, periodic = np.random.default_rng(seed), seed % 2 == 0
    angles = np.sort(random.uniform(0, 2 * pi, 7))
    star = random.uniform(2, 8, 2) + random.uniform(1, 6, (7, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    disc = {"circle": {"centre": UM * random.uniform(1, 9, 2), "radius": UM * random.uniform(0.3, 4)}}
    problem = resolve(cell([polygons(star), disc], periodic=periodic))
    plane = pattern_of(problem).drawing.triangulated(2 + seed % 3)
    triangles = shapely.polygons(plane.points[plane.cells])
    areas = shapely.area(triangles) / UM**2
    assert areas.sum() == approx(100)
    assert areas.min() > 1e-9
    sides, counts = np.unique(
        np.sort(plane.cells[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)), axis=0, return_counts=True
    )
    assert np.linalg.norm(np.diff(plane.points[sides[counts == 1]], axis=1), axis=2).sum() == approx(40 * UM)
    for axis in (0, 1) * periodic:
        low, high = (plane.points[np.abs(plane.points[:, axis] - end) < 1e-15, 1 - axis] for end in (0, 10 * UM))
        assert low.tolist() == high.tolist()
    for name, tolerance in (("e0", 1e-3), ("e1", 0.12)):
        mask = problem.electrodes[name].surface.where
        inside = shapely.contains(plane.shapes[mask.key], shapely.centroid(triangles))
        assert areas[inside].sum() == approx(plane.shapes[mask.key].area / UM**2, rel=1e-4)
        assert areas[inside].sum() == approx((mask.shape & shapely.box(0, 0, 10 * UM, 10 * UM)).area / UM**2, tolerance)


def test_the_coarsest_mesh_keeps_a_narrow_round_gap_open():
    centre = ["500 um", "500 um"]
    disc, rest = ({"circle": {"centre": centre, "radius": radius * UM}} for radius in (400, 405))
    plane = pattern_of(resolve(cell([disc, rest | {"invert": True}], (1000, 1000, 20)))).drawing.triangulated(2)
    inner, outer = (shape.boundary for shape in plane.shapes.values())
    assert inner.distance(outer) == approx(5 * UM, rel=0.2)


@pytest.mark.parametrize("size", [(10, 10, 3), (10, 0, 3)])
def test_a_box_grid_has_lines_on_straight_edges_however_narrow(size):
    strips = polygons([(2, -1), (2.001, -1), (2.001, 7), (2, 7)], [(5, -1), (20, -1), (20, 7), (5, 7)])
    pattern = pattern_of(resolve(cell([strips], size)))
    assert not pattern.drawing
    assert not pattern.slanted
    assert pattern.lines[0].edges / UM == approx([0, 2, 2.001, 5, 10])
    assert pattern.lines[0].grading == [2.25] * 5
    assert not size[1] or pattern.lines[1].edges / UM == approx([0, 7, 10])


def test_zmin_is_also_the_top_of_a_masked_dielectric():
    step = {"where": "z < 1*um", "mask": polygons([(2, 2), (8, 3), (4, 8)]), "permittivity": 3}
    floor = {"floor": {"on": "zmin", "tilt": 0}}
    found = engine(cell([], dielectrics={"step": step}, anchoring=floor))
    domain = found.model.domain
    corners = domain.points[domain.facet_vertices(domain.select(found.problem.anchoring["floor"].surface, True))]
    areas = shapely.area(shapely.polygons(corners[..., :2])) / UM**2
    assert (areas.sum(), areas[corners[:, 0, 2] > 0].sum()) == approx((100, 17))


def test_a_result_keeps_its_mask_and_draws_it(tmp_path, caplog):
    layout = gdstk.Library()
    layout.new_cell("TOP").add(gdstk.Polygon([(1, 0), (4, 0), (6, 10), (3, 10)]))
    layout.write_gds(tmp_path / "pixel.gds")
    electrodes = {"pixel": {"on": "zmin", "mask": {"file": tmp_path / "pixel.gds"}, "voltage": 1}}
    case = cell([], periodic=False, electrodes=electrodes | {"lid": {"on": "zmax", "voltage": 0}})
    assert str(tmp_path / "layout.png") in lcfem.check(case, plot=tmp_path)
    with Image.open(tmp_path / "layout.png") as picture:
        assert len(picture.convert("L").getcolors()) > 20
    first = lcfem.relax(case, tmp_path / "out")
    assert "misses" not in caplog.text
    (tmp_path / "pixel.gds").unlink()
    result = lcfem.load((tmp_path / "out").rename(tmp_path / "moved"))
    lines = electrode_lines(result, -1, result.snapshot(), (0, 2), 5.01 * UM)
    floor = lines[(lines[..., 1] == 0).all(axis=1), :, 0] / UM
    assert (floor.min(), floor.max()) == approx((2, 5), abs=0.02)
    again = lcfem.relax(result.case, tmp_path / "again")
    assert again.summary["cells"] == first.summary["cells"]


def test_a_sweep_moves_the_corners_of_a_polygon(tmp_path):
    wedge = {"polygons": [[["2 um", "2 um"], ["2*um + w", "3 um"], ["3 um", "8 um"]]]}
    electrodes = {"pixel": {"on": "zmin", "mask": wedge, "voltage": 1}, "lid": {"on": "zmax", "voltage": 0}}
    case = cell([], definitions={"w": "2 um"}, electrodes=electrodes)
    narrow, wide = lcfem.sweep(case, "w", ["2 um", "6 um"], tmp_path).sweep["pixel_charge"]
    alone = engine(lcfem.with_overrides(case, {"w": "6 um"})).row()["pixel_charge"]
    assert 1.2 * narrow < wide == approx(alone)


def slanted_strips(**tables):
    """Strips of the width w along x, 10 µm apart along x, at 45°. They lie 3 µm below a grounded lid."""
    strips = [
        [[f"{x} um", 0], [f"{x} um + w", 0], [f"{x + 10} um + w", "10 um"], [f"{x + 10} um", "10 um"]] for x in (-9, 1)
    ]
    electrodes = {
        "pixel": {"on": "zmin", "mask": {"polygons": strips}, "voltage": 1},
        "lid": {"on": "zmax", "voltage": 0},
    }
    return cell([], definitions={"w": "4 um"}, electrodes=electrodes, **tables)


def strip_capacitance(width, gap=3 * UM):
    """Of those strips in one cell, by conformal mapping."""
    from scipy.optimize import brentq
    from scipy.special import ellipj, ellipk, ellipkm1

    pitch = 10 * UM / 2**0.5
    m = brentq(lambda m: ellipkm1(m) / ellipk(m) - 2 * gap / pitch, 1e-9, 1 - 1e-12)
    m *= ellipj(ellipk(m) * width / (10 * UM), m)[0] ** 2
    return 5 * EPS0 * 2 * ellipk(m) / ellipkm1(m) * 10 * UM * 2**0.5


def test_the_triangles_follow_a_slanted_edge_for_a_derivative(tmp_path):
    found = lcfem.relax(slanted_strips(refinement=12), tmp_path, by=["w", "mesh.z.edges.1"]).summary["derivatives"]
    by_width = (strip_capacitance(4.001 * UM) - strip_capacitance(3.999 * UM)) / 2e-9
    by_gap = (strip_capacitance(4 * UM, 3.001 * UM) - strip_capacitance(4 * UM, 2.999 * UM)) / 2e-9
    assert found["w"]["pixel_charge"] == approx(by_width, rel=0.02)
    assert found["mesh.z.edges.1"]["pixel_charge"] == approx(by_gap, rel=0.04)


def test_a_derivative_by_a_radius_is_that_of_the_discs_area(tmp_path):
    """The dielectric disc fills the gap between two plates, so the field stays uniform."""
    tables = {
        "definitions": {"size": "2 um"},
        "dielectrics": {
            "post": {"mask": {"circle": {"centre": ["5 um", "5 um"], "radius": "size"}}, "permittivity": 9}
        },
        "electrodes": {"pixel": {"on": "zmin", "voltage": 1}, "lid": {"on": "zmax", "voltage": 0}},
    }
    found = lcfem.relax(cell([], refinement=8, **tables), tmp_path, by="size").summary["derivatives"]
    assert found["size"]["pixel_charge"] == approx(4 * EPS0 * 2 * pi * 2 / 3, rel=0.03)


@pytest.mark.long
def test_a_slanted_width_is_optimised(tmp_path):
    goal = strip_capacitance(6 * UM)
    design = {"free": [{"key": "w", "low": "2 um", "high": "8 um"}], "minimize": f"(pixel_charge / {goal:.6g} - 1)^2"}
    summary = lcfem.optimize(slanted_strips(refinement=8, design=design), tmp_path).summary
    assert summary["optimum"]["w"] == approx(6 * UM, rel=0.08)


def test_a_change_that_parts_two_edges_has_no_derivative(tmp_path):
    moving, fixed = ({"polygons": [[["2 um", "2 um"], [x, "3 um"], ["3 um", "8 um"]]]} for x in ("w", "6 um"))
    electrodes = {"pixel": {"on": "zmin", "mask": moving, "voltage": 1}, "lid": {"on": "zmax", "voltage": 0}}
    tables = {"definitions": {"w": "6 um"}, "dielectrics": {"post": {"mask": fixed, "permittivity": 3}}}
    with pytest.raises(lcfem.InputError, match="adds or removes an edge"):
        lcfem.relax(cell([], electrodes=electrodes, **tables), tmp_path, by="w")


@pytest.mark.long
def test_the_light_of_a_chevron_pixel_reaches_two_per_cent(tmp_path):
    """The limit is extrapolated from the refinements 6, 8 and 20."""
    result = lcfem.relax(ROOT / "benchmarks/cases/chevron-mask.toml", tmp_path)
    light = result.diagnostics["transmission"][-1]
    assert abs(light - 0.620) < result.summary["grid_error"]["transmission"] < 0.02 * light
    assert "the results agree within it" in result.summary["warnings"][-1]


def test_a_derivative_by_a_slanted_edge_is_the_same_on_two_ranks(tmp_path, launch):
    (tmp_path / "case.toml").write_text(to_toml(given(slanted_strips()))[0])
    done = launch(2, "-m", "lcfem", "relax", tmp_path / "case.toml", "-o", tmp_path / "two", "--by", "w")
    assert done.returncode == 0, done.stderr
    one, two = lcfem.relax(slanted_strips(), tmp_path / "one", by="w"), lcfem.load(tmp_path / "two")
    slopes = [result.summary["derivatives"]["w"]["pixel_charge"] for result in (one, two)]
    assert slopes[1] == approx(slopes[0], rel=1e-3)

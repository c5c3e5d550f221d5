"""Meshes that are cut into simplices, and periodic seams. As a script, it makes its checks on several ranks."""

import logging
import sys
from itertools import combinations, product
from pathlib import Path

import meshes
import numpy as np
import pytest
from cells import EPS0, EPS_PAR, EPS_PERP, approx, demo
from dolfinx import mesh as dolfinx_mesh
from mpi4py import MPI

import lcfem
from lcfem.mesh import converted, gmsh
from lcfem.mesh.cutting import Cutter, cut_mesh

#: Along z, of 5CB at a tilt of 30 degrees.
EPS_ZZ = EPS_PERP + (EPS_PAR - EPS_PERP) / 4
SHAPES = ("hexahedra", "prisms", "pyramids")
WAVY = "30 + 20 * sin(2*pi*x/um + 0.5) * cos(2*pi*y/um + 0.7)"


def capacitor(mesh, keys=None):
    """Glass under a tilted crystal, each 0.5 µm thick, at 1 V."""
    case = lcfem.Case(
        mesh=mesh | {"scale": "1 um"},
        material={"name": "5CB"},
        initial={"tilt": 30, "twist": 40},
        dielectrics={"glass": {"on": "lower", "permittivity": 4}},
        electrodes={"base": {"on": "base", "voltage": 0}, "top": {"on": "top", "voltage": 1}},
    )
    return lcfem.with_overrides(case, keys) if keys else case


def assert_infinite_capacitor(mesh):
    """The potential is linear in each layer only if all facets meet their neighbours, across the seams too."""
    charge = lcfem.Simulation(capacitor(mesh)).diagnostics()["top_charge"]
    assert charge == approx(1e-6 * EPS0 / (0.5 / 4 + 0.5 / EPS_ZZ), rel=1e-8)


def assert_fills_unit_cube(points, cells):
    """No overlap and no gap; and only the cube's sides have facets that two cells do not share."""
    corners = points[cells]
    assert np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 6 == approx(1, rel=1e-12)
    facets = np.concatenate([np.sort(cells[:, face], axis=1) for face in combinations(range(4), 3)])
    facets, counts = np.unique(facets, axis=0, return_counts=True)
    outside = np.isclose(np.abs(points[facets].mean(axis=1) - 0.5), 0.5, atol=1e-12, rtol=0).any(axis=1)
    np.testing.assert_array_equal(counts, np.where(outside, 1, 2))


SAVED = [
    {},
    {"MshFileVersion": 2.2, "SaveParametric": 1},
    {"MshFileVersion": 2.2, "Binary": 1, "SaveParametric": 1, "ElementOrder": 2},
    {"Binary": 1, "SaveParametric": 1, "ElementOrder": 2, "SecondOrderIncomplete": 1},
]


@pytest.mark.parametrize("options", SAVED, ids=str)
@pytest.mark.parametrize("shape", SHAPES)
def test_solids_are_cut_with_their_groups_and_seams(shape, options, tmp_path, caplog):
    file = Path(meshes.write(tmp_path / "cube.msh", meshes.cube(shape), 3, **options))
    assert shape in {block.kind.shape for block in gmsh.parse(file.read_bytes()).blocks}
    mesh = converted.read_gmsh(file)
    assert_fills_unit_cube(mesh.points, mesh.cells)
    groups = {group.name: group.members for group in mesh.groups}
    for name, area in (("base", 1), ("middle", 1), ("sides", 4)):
        a, b, c = mesh.points[groups[name].T]
        assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == approx(area)
    assert len(groups["all"]) == mesh.cell_count
    assert_infinite_capacitor({"file": str(file)})
    assert "periodic" not in caplog.text


def bricks(count):
    """The points and hexahedra of a unit cube, with `count` cells along each axis."""
    numbers = np.arange((count + 1) ** 3).reshape((count + 1,) * 3)
    steps = [(i, j, k) for k in (0, 1) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))]
    cells = np.column_stack([numbers[i : i + count, j : j + count, k : k + count].ravel() for i, j, k in steps])
    return np.array(list(product(np.linspace(0, 1, count + 1), repeat=3))), cells


def test_distorted_hexahedra_get_centres_and_still_conform():
    points, cells = bricks(6)
    inner = (np.abs(points - 0.5) < 0.49).all(axis=1)
    points[inner] += np.random.default_rng(1).uniform(-0.06, 0.06, (inner.sum(), 3))
    cells[::2] = np.roll(cells[::2], 4, axis=1)  # mirrored
    with pytest.raises(lcfem.InputError, match="1 of its hexahedra"):  # it needs another diagonal than the usual
        Cutter(points).cut("hexahedra", cells)
    cutter, (simplices, _) = cut_mesh(points, {"hexahedra": cells})
    assert len(cutter.points) > len(points)
    assert_fills_unit_cube(cutter.points, simplices)


@pytest.mark.parametrize("corner", [0.5, 0.2], ids=["straight", "reflex"])
def test_extruded_quadrilateral_with_a_wide_corner(corner):
    for turn in range(4):
        base = np.array([[0, 0], [1, 0], [corner, corner], [0, 1]]) @ np.linalg.matrix_power([[0, 1], [-1, 0]], turn)
        cutter = Cutter(np.array([[x, y, z] for z in (0, 0.01) for x, y in base]))
        simplices, _ = cutter.cut("hexahedra", np.arange(8)[None])
        volumes = np.abs(np.linalg.det(np.diff(cutter.points[simplices], axis=1))) / 6
        assert volumes.sum() == approx(0.01 * corner)
        assert volumes.min() > 0.01 * volumes.sum()


@pytest.mark.parametrize("diagonal", [(0, 2), (1, 3)])
def test_tetrahedra_on_a_quadrilateral_face_choose_its_diagonal(diagonal):
    points, cells = bricks(1)
    points = np.vstack([points, [0.5, 0.5, -1]])
    ends, others = cells[0, list(diagonal)], np.delete(cells[0, :4], diagonal)
    tetrahedra = np.array([[*ends, other, 8] for other in others])
    _, (simplices, _) = cut_mesh(points, {"hexahedra": cells, "tetrahedra": tetrahedra})
    assert np.isin(simplices, ends).sum(axis=1).max() == 2
    assert np.isin(simplices, others).sum(axis=1).max() == 1


@pytest.mark.parametrize("turn", range(4))
@pytest.mark.parametrize("corner", [0.5, 0.3], ids=["straight", "reflex"])
def test_quadrilateral_is_cut_through_a_wide_corner(corner, turn):
    points = np.array([[0, 0, 0], [1, 0, 0], [corner, corner, 0], [0, 1, 0]])
    points = points @ np.linalg.matrix_power([[0, 1, 0], [-1, 0, 0], [0, 0, 1]], turn)
    a, b, c = points[Cutter(points).cut("quadrilaterals", np.array([[0, 1, 2, 3]])).simplices.T]
    assert np.cross(b - a, c - a)[:, 2] == approx([corner, corner])


@pytest.mark.parametrize("script", ["Recombine Surface{1};", "Recombine Surface{1}; Mesh.RecombinationAlgorithm = 0;"])
def test_quadrilaterals_relax_as_the_box_grid_does(script, tmp_path):
    file = meshes.write(tmp_path / "strip.msh", meshes.rectangle(0, 0.2, 0, 4, 0.05) + script)
    mesh = {"file": file, "scale": "1 um", "axes": "xz", "periodic": ["x"]}
    case = demo("freedericksz", {"mesh": mesh, "probes.mid.x": 0})
    expected = lcfem.Simulation(demo("freedericksz")).relax()
    assert lcfem.Simulation(case).relax()["mid_tilt"] == approx(expected["mid_tilt"], abs=0.1)


@pytest.mark.parametrize("shape", SHAPES[:2])
def test_periodic_key_joins_unpaired_sides_also_after_conversion(shape, tmp_path):
    file = Path(meshes.write(tmp_path / "cube.msh", meshes.cube(shape, paired=False), 3))
    report = lcfem.check(capacitor({"file": str(file)}))
    assert "mesh.periodic" in report
    assert "2.2" not in report
    converted.convert(file, file.with_suffix(".xdmf"))
    for name in (file, file.with_suffix(".xdmf")):
        assert_infinite_capacitor({"file": str(name), "periodic": ["x", "y"]})


@pytest.mark.parametrize(
    ("script", "axis", "message"),
    [
        (meshes.rectangle(0, 1, 0, 1, 0.5) + "Transfinite Curve{2} = 4;", "x", r"3 and 4 vertices.*\(1e-06, 0, "),
        (meshes.rectangle(0, 1, 0, 1, 0.5) + "Transfinite Curve{2} = 3 Using Progression 2;", "x", "none opposite"),
        (meshes.rectangle(0, 1, 0, 1, 0.5), "y", "no y axis; it lies in the x-z plane"),
        (meshes.annulus(1, 2, 1) + "Transfinite Curve{2} = 13;", "x", "no flat sides at xmin and xmax"),
    ],
    ids=["counts", "positions", "axis", "round"],
)
def test_sides_that_cannot_be_joined(script, axis, message, tmp_path):
    mesh = {"file": meshes.write(tmp_path / "a.msh", script), "scale": "1 um", "axes": "xz", "periodic": [axis]}
    with pytest.raises(lcfem.InputError, match=f"mesh.periodic: .*{message}"):
        lcfem.check(lcfem.Case(mesh=mesh, material={"name": "5CB"}, initial={"tilt": 0}))


def test_doubtful_seams_are_warned_of(tmp_path, caplog):
    script = meshes.cube("prisms", paired=False)
    edges = meshes.write(tmp_path / "a.msh", script + "Periodic Curve{2} = {4} Translate{1, 0, 0};", 3)
    lcfem.check(capacitor({"file": edges, "periodic": ["x"]}))
    assert not caplog.text
    lcfem.check(capacitor({"file": edges}))
    assert "join edges or points, but not the sides" in caplog.text
    tetrahedra = meshes.write(tmp_path / "b.msh", script.replace("Recombine;", ""), 3)
    lcfem.check(capacitor({"file": tetrahedra, "periodic": ["x", "y"]}))
    assert "same vertices but different facets" in caplog.text


def assert_one_value_at_all_images(mesh, keys=None):
    """At a corner, on an edge and on a side of a unit cube that is periodic along x and y."""
    places = {"corner": list(product((0, 1), repeat=2)), "side": [(0, 0.37), (1, 0.37)]}
    probes = {
        f"{name}{k}": {"x": f"{x} um", "y": f"{y} um", "z": "0.7 um"}
        for name, images in places.items()
        for k, (x, y) in enumerate(images)
    }
    electrodes = {"base": {"on": "zmin", "voltage": 0}, "top": {"on": "zmax", "voltage": 1}}
    parts = {"material": {"name": "5CB"}, "initial": {"tilt": WAVY}, "electrodes": electrodes, "probes": probes}
    row = lcfem.Simulation(lcfem.Case(mesh=mesh, **parts, **(keys or {}))).diagnostics()
    for (name, images), column in product(places.items(), ("tilt", "potential")):
        values = [row[f"{name}{k}_{column}"] for k in range(len(images))]
        assert values == approx([values[0]] * len(images), rel=1e-10)
    return row


def box(x, y):
    axes = {"x": (x, True), "y": (y, True), "z": (2, False)}
    return {name: {"edges": [0, "1 um"], "cells": cells, "periodic": ring} for name, (cells, ring) in axes.items()}


def test_probe_on_the_seams_of_a_box_grid():
    row = assert_one_value_at_all_images(box(24, 24))
    assert row["corner0_tilt"] == approx(30 + 20 * np.sin(0.5) * np.cos(0.7), abs=0.2)
    assert_one_value_at_all_images(box(5, 1))


def test_probe_on_a_seam_with_crystal_on_one_side_only(tmp_path):
    file = meshes.write(tmp_path / "cube.msh", meshes.cube("hexahedra"), 3)
    wall = {"dielectrics": {"wall": {"where": "x < 0.3 um", "permittivity": 3}}}
    assert_one_value_at_all_images({"file": file, "scale": "1 um"}, wall)


def dolfinx_cube(cell_type, cells=(3, 1, 4), distortion=0):
    grid = dolfinx_mesh.create_unit_cube(MPI.COMM_WORLD, *cells, dolfinx_mesh.CellType[cell_type])
    mesh = {"dolfinx": grid, "periodic": ["x", "y"], "groups": {"lower": 7, "base": 1, "top": 2}}
    x = grid.geometry.x
    lower = np.flatnonzero(x[grid.geometry.dofmaps[0], 2].mean(axis=1) < 0.5).astype(np.int32)
    mesh["cell_tags"] = dolfinx_mesh.meshtags(grid, 3, lower, 7)
    if cell_type != "prism":
        grid.topology.create_connectivity(2, 3)
        plates = dolfinx_mesh.locate_entities(grid, 2, lambda x: np.isclose(x[2], 0) | np.isclose(x[2], 1))
        plates = plates[np.ptp(x[dolfinx_mesh.entities_to_geometry(grid, 2, plates), 2], axis=1) < 1e-9]
        heights = dolfinx_mesh.compute_midpoints(grid, 2, plates)[:, 2]
        mesh["facet_tags"] = dolfinx_mesh.meshtags(grid, 2, plates, 1 + heights.round().astype(np.int32))
    inner = (np.abs(x - 0.5) < 0.49).all(axis=1)
    x[inner, :2] += distortion * np.sin(1000 * x[inner] @ [[1, 2], [3, 5], [7, 4]])
    return mesh


def test_dolfinx_meshes_of_other_cells():
    assert_infinite_capacitor(dolfinx_cube("hexahedron"))
    distorted = dolfinx_cube("hexahedron", (4, 4, 4), 0.1)
    assert "125 vertices" not in lcfem.check(capacitor(distorted))
    assert_infinite_capacitor(distorted)
    prisms = dolfinx_cube("prism")
    assert_one_value_at_all_images(prisms | {"scale": "1 um"})
    grid = dolfinx_mesh.create_unit_square(MPI.COMM_WORLD, 3, 4, dolfinx_mesh.CellType.quadrilateral)
    case = lcfem.Case(
        mesh={"dolfinx": grid, "scale": "1 um", "axes": "xz", "periodic": ["x"]},
        material={"name": "5CB"},
        initial={"tilt": 30},
        electrodes={"base": {"on": "zmin", "voltage": 0}, "top": {"on": "zmax", "voltage": 1}},
    )
    assert lcfem.Simulation(case).diagnostics()["top_charge"] == approx(EPS0 * EPS_ZZ, rel=1e-8)


def test_on_two_ranks(tmp_path, launch):
    meshes.write(tmp_path / "pyramids.msh", meshes.cube("pyramids"), 3)
    meshes.write(tmp_path / "hexahedra.msh", meshes.cube("hexahedra", paired=False), 3)
    done = launch(2, __file__, tmp_path)
    assert done.returncode == 0, done.stderr
    assert "periodic" not in done.stderr
    tilts = [float(word) for word in done.stdout.split()]
    assert tilts == approx(corner_tilts(tmp_path), rel=1e-10)


def corner_tilts(folder):
    unpaired = {"file": str(folder / "hexahedra.msh"), "periodic": ["x", "y"]}
    for mesh in ({"file": str(folder / "pyramids.msh")}, unpaired):
        assert_infinite_capacitor(mesh)
    with pytest.raises(lcfem.InputError, match=r"zmin and zmax.*do not match"):
        lcfem.check(capacitor({"file": str(folder / "pyramids.msh"), "periodic": ["z"]}))
    wall = {"dielectrics": {"wall": {"where": "x < 0.3 um", "permittivity": 3}}}
    rows = [
        assert_one_value_at_all_images(box(6, 4)),
        assert_one_value_at_all_images(unpaired | {"scale": "1 um"}, wall),
    ]
    return [row["corner0_tilt"] for row in rows]


if __name__ == "__main__":
    logging.basicConfig()
    found = corner_tilts(Path(sys.argv[1]))
    test_dolfinx_meshes_of_other_cells()
    if MPI.COMM_WORLD.rank == 0:
        print(*found)

"""Fitted and graded box grids, refined mesh files, and the warnings of a coarse grid."""

import numpy as np
import pytest
from cells import DEMOS, VOLTAGE, approx, demo, slab
from grid_validation import UM, comb, comb_charge, dark_cell, film, simplices
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

import lcfem
from lcfem.case.resolve import resolve
from lcfem.mesh import converted
from lcfem.mesh.fitting import pattern_of
from lcfem.mesh.refining import refined, whole_mesh

BY_HAND = {"mesh.accuracy": None, "mesh.x.cells": 40, "mesh.z.cells": 12}


def edges(case, axis):
    return pattern_of(resolve(case)).lines[axis].edges / UM


@settings(max_examples=20)
@given(st.floats(0.5, 4), st.floats(1e-4, 0.9))
def test_lines_lie_on_the_edges_of_any_strip(middle, width):
    where = f"abs(x - {middle!r}*um) < {width / 2!r}*um"
    found = edges(comb(0.01, {"electrodes.common.where": where}), 0)
    assert found == approx([0, middle - width / 2, middle + width / 2, 6.35, 8.65, 10], abs=1e-9)


def test_thin_layers_patches_gratings_and_seams_are_found():
    layers = {"glass": {"where": "z < 0", "permittivity": 4}, "film": {"where": "0 < z < 20 nm", "permittivity": 3}}
    assert edges(comb(0.01, {"mesh.z.edges": ["-700 um", "4 um"], "dielectrics": layers}), 2) == approx(
        [-700, 0, 0.02, 4], abs=1e-8
    )
    patch = {"on": "zmax", "where": lambda x: x > 9.1e-6, "twist": 90}
    keys = {"electrodes.common.where": "mod(x, 2*um) < 0.5*um and x < 5*um", "anchoring.patch": patch}
    line = pattern_of(resolve(comb(0.01, keys))).lines[0]
    assert line.edges / UM == approx([0, 0.5, 2, 2.5, 4, 4.5, 6.35, 8.65, 9.1, 10], abs=1e-9)
    assert min(line.grading) > 2


def test_only_edges_along_the_axes_get_lines():
    keys = {"mesh.y": {"edges": [0, "10 um"]}, "electrodes.common.where": "x < 3*um and y > 4*um"}
    assert edges(comb(0.01, keys), 1) == approx([0, 4, 10])
    assert not pattern_of(resolve(comb(0.01, keys))).slanted
    disc = comb(0.01, keys | {"electrodes.common.where": "hypot(x - 3*um, y - 5*um) < 2*um"})
    assert edges(disc, 1) == approx([0, 10])
    assert pattern_of(resolve(disc)).slanted


def test_the_fitted_grid_is_of_second_order_at_an_electrodes_edge():
    cases = (comb(0.1, {"mesh.accuracy": None, "mesh.refinement": n}) for n in (12, 24))
    coarse, fine = (lcfem.Simulation(case).diagnostics()["pixel_charge"] - comb_charge(2.3 * UM) for case in cases)
    assert 1.75 < np.log2(coarse / fine) < 2.1


def test_grading_by_hand():
    points = lcfem.Simulation(slab({"mesh.z.cells": 4, "mesh.z.grading": 2})).mesh.geometry.x[:, 0]
    assert np.sort(points) / UM == approx([0, 0.4, 2, 3.6, 4], abs=1e-12)


def measures(mesh):
    """The length, area or volume of each group."""
    found = {}
    for group in mesh.groups:
        corners = mesh.points[mesh.cells[group.members] if group.dim == mesh.dim else group.members]
        sides = corners[:, 1:] - corners[:, :1]
        found[group.name] = np.sqrt(np.linalg.det(sides @ sides.transpose(0, 2, 1))).sum()
    return found


def test_a_refined_file_keeps_its_groups_and_its_seam():
    mesh = converted.read_gmsh(DEMOS / "protrusion.msh")
    centres = mesh.points[mesh.cells].mean(axis=1)
    finer = refined(mesh, 1 / ((centres - [-7.5, 0.3, 0]) ** 2).sum(axis=1) ** 2)
    assert measures(finer) == approx(measures(mesh), rel=1e-12)
    near, far = ((np.abs(finer.points[:, 0] - x) < 1).sum() for x in (-6, 5))
    assert near > 3 * far
    link = max(finer.periodic, key=len)
    assert len(link) > max(map(len, mesh.periodic))
    assert set(link.ravel()) == set(np.flatnonzero(np.abs(finer.points[:, 0]) > 8 - 1e-9))
    assert np.ptp(finer.points[link[:, 0]] - finer.points[link[:, 1]], axis=0).max() < 1e-9


def test_refined_tetrahedra_stay_periodic():
    cube = slab({"mesh": simplices((4, 4, 4), (3, 3, 3)) | {"periodic": ["x", "y"]}, "probes": {}})
    mesh = whole_mesh(MPI.COMM_WORLD, resolve(cube))
    finer = refined(mesh, 1 / (mesh.points[mesh.cells].mean(axis=1) ** 2).sum(axis=1) ** 3)
    for axis, link in enumerate(finer.periodic):
        assert len(link) > 16
        assert set(link.ravel()) == set(np.flatnonzero(np.abs(finer.points[:, axis] - 2) > 2 - 1e-9))


@pytest.mark.parametrize("dim", [2, 3])
def test_no_cell_is_written_inside_out(dim, tmp_path):
    """The signed sizes of the cells add up to the whole: in a snapshot, and in a refined mesh file."""
    case = slab({"mesh": simplices((4, 4, 4)[:dim], (3, 3, 3)[:dim]), "probes": {}, VOLTAGE: 0.1})
    snapshot = lcfem.relax(case, tmp_path / "out").snapshot(-1)
    mesh = whole_mesh(MPI.COMM_WORLD, resolve(case))
    converted.write(refined(mesh, np.ones(mesh.cell_count)), tmp_path / "finer.xdmf")
    with converted.opened(tmp_path / "finer.xdmf") as finer:
        for corners in (snapshot.points[snapshot.cells] / UM, finer.points[:][finer.cells[:]]):
            edges = corners[:, 1:] - corners[:, :1]
            sizes = np.linalg.det(edges) / 6 if dim == 3 else np.cross(edges[:, 0], edges[:, 1]).sum(axis=1) / 2
            assert sizes.sum() == approx(4**dim)


def warnings_of(result):
    return "\n".join(result.summary["warnings"])


def test_snapped_strips_are_reported_with_the_width_that_was_used(tmp_path):
    text = warnings_of(lcfem.sweep(comb(0.1, BY_HAND), "width", ["2.3um", "2.5um", "2.6um"], tmp_path))
    assert text.count("electrodes.pixel: its edges have snapped") == 2
    assert "(2.6 µm across), and the grid uses 6.25 to 8.75 µm (2.5 µm across)" in text
    assert "the cells at its edge" in text


def test_check_prints_sizes_as_the_grid_has_them(caplog):
    layer = {"where": "z > 10.8*um", "permittivity": 3}
    report = lcfem.check(comb(0.1, BY_HAND | {"dielectrics.cover": layer}))
    assert "pixel: x = 6.25 to 8.75 µm (2.5 µm across), z = 0" in report
    assert "z = 11 to 12 µm (1 µm across)" in report
    assert "dielectrics.cover: its edges have snapped" in caplog.text
    caplog.clear()
    assert "x = 6.35 to 8.65 µm (2.3 µm across)" in lcfem.check(comb(0.01))
    assert not caplog.text


HELIX = {VOLTAGE: 0, "material.pitch": "4 um", "initial": {"twist": "360 * z / (4*um)"}}
EQUAL = {"mesh.accuracy": None, "mesh.z.cells": 50}
FILM = {"mesh.accuracy": None, "mesh.x.cells": 16, "mesh.z.cells": 8}


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: lcfem.with_overrides(dark_cell(0.1), EQUAL), "the layer at the wall near z ="),
        (lambda: slab(HELIX | {"mesh.z.cells": 10}), "as few as 10 cells"),
        (lambda: lcfem.with_overrides(film(0.1, 24), FILM), "alternates from cell to cell"),
    ],
)
def test_a_coarse_grid_gets_a_warning(make, words, tmp_path):
    assert words in warnings_of(lcfem.relax(make(), tmp_path))


def test_an_unresolved_critical_mode_gets_a_warning(tmp_path):
    result = lcfem.threshold(lcfem.with_overrides(film(0.1), FILM), VOLTAGE, 15, 30, tmp_path)
    assert "2 cells in a wavelength along x" in warnings_of(result)


@pytest.mark.parametrize(
    "make",
    [
        lambda: lcfem.with_overrides(dark_cell(0.1), EQUAL | {"mesh.z.cells": 100, "mesh.z.grading": 2}),
        lambda: slab(HELIX | {"mesh.z.cells": 20}),
        lambda: demo("twisted-nematic-display", {VOLTAGE: 5}),
        lambda: comb(0.1, {"mesh.accuracy": None, "mesh.refinement": 18}),
    ],
)
def test_a_good_grid_gets_none(make, tmp_path):
    assert warnings_of(lcfem.relax(make(), tmp_path)) == ""

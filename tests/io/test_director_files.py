"""Starts from the director or the tensor Q in a VTK file."""

import numpy as np
import pytest
import pyvista
from cells import approx, values

import lcfem

SHAPE, SIZE = (7, 5, 11), np.array([3.0, 2.0, 5.0])


def helix(points):
    """It twists by 225 degrees over the gap, and tilts along x. Lengths are in µm."""
    twist, tilt = np.radians(45) * points[:, 2], 0.2 + 0.1 * points[:, 0]
    return np.column_stack([np.cos(tilt) * np.cos(twist), np.cos(tilt) * np.sin(twist), np.sin(tilt)])


def image(scale=1):
    return pyvista.ImageData(dimensions=SHAPE, spacing=scale * SIZE / (np.array(SHAPE) - 1))


def scrambled(d):
    """With random signs, but for the first."""
    return d * np.append(1, np.random.default_rng(1).choice([-1, 1], len(d) - 1))[:, None]


def tensors(d, components):
    return 0.6 * (d[:, :, None] * d[:, None] - np.eye(3) / 3).reshape(-1, 9)[:, components]


def case_of(path, **initial):
    mesh = {axis: {"edges": [0, size * 1e-6], "cells": 8} for axis, size in zip("xyz", SIZE, strict=True)}
    return lcfem.Case(
        mesh=mesh, material={"k": 1e-11, "eps_parallel": 9, "eps_perpendicular": 5}, initial={"file": path, **initial}
    )


def error_of(case, exact=helix):
    points, d = values(lcfem.Simulation(case).director)
    return np.abs(d - exact(points / 1e-6)).max()


KINDS = {
    "image.vti": image,
    "image.vtk": image,
    "rectilinear.vtr": lambda: image().cast_to_rectilinear_grid(),
    "structured.vtk": lambda: image().cast_to_structured_grid(),
    "tetrahedra.vtu": lambda: image().cast_to_unstructured_grid().triangulate(),
    "irregular.vtk": lambda: shaken(image().cast_to_unstructured_grid().triangulate()),
}
ARRAYS = {
    "n": scrambled,
    "Q of 9": lambda d: tensors(d, range(9)),
    "Q of 6": lambda d: tensors(d, [0, 4, 8, 1, 5, 2]),
    "Q of 5": lambda d: tensors(d, [0, 1, 2, 4, 5]),
}


def shaken(grid):
    inside = (grid.points > 0) & (grid.points < SIZE)
    grid.points += 0.05 * inside * np.random.default_rng(2).uniform(-1, 1, inside.shape)
    return grid


@pytest.mark.parametrize(
    ("kind", "array"),
    [*((kind, "n") for kind in KINDS), *(("image.vtk", q) for q in ARRAYS), ("irregular.vtk", "Q of 6")],
)
def test_each_kind_of_file_gives_the_continuous_director(kind, array, tmp_path, caplog):
    grid = KINDS[kind]()
    grid["other"], grid[array[0]] = np.ones((grid.n_points, 3)), ARRAYS[array](helix(grid.points))
    grid.save(tmp_path / kind)
    assert error_of(case_of(tmp_path / kind)) < 0.02
    assert not caplog.text


def test_chosen_array_on_cells_in_nanometres(tmp_path, caplog):
    grid = image(1000)
    grid.cell_data["axis"] = scrambled(helix(grid.cell_centers().points / 1000))
    grid["density"] = np.ones(grid.n_points)
    grid.save(path := tmp_path / "nm.vtk", binary=False)
    assert error_of(case_of(path, array="axis", scale="1 nm")) < 0.02
    assert not caplog.text
    for keys, message in [
        ({}, "no array 'n'. Choose one with initial.array.*axis"),
        ({"array": "density"}, "has 1 components"),
        ({"array": "axis", "scale": "0.5 nm"}, "spans x = 250 to 2750, and the mesh 0 to 6000.*initial.scale"),
    ]:
        with pytest.raises(lcfem.InputError, match=message):
            lcfem.Simulation(case_of(path, **keys))
    with pytest.raises(lcfem.InputError, match=r"initial\.scale: it describes initial\.file"):
        lcfem.Simulation(lcfem.with_overrides(case_of(path), {"initial": {"tilt": 1, "scale": 1}}))


@pytest.mark.parametrize("scale", [1000, 1.1])
def test_file_that_is_larger_than_the_mesh_is_warned_of(scale, tmp_path, caplog):
    grid = image(scale)
    grid["n"] = helix(grid.points / scale)
    grid.save(tmp_path / "n.vti")
    lcfem.Simulation(case_of(tmp_path / "n.vti"))
    assert f"spans z = 0 to {5 * scale:g}, and the mesh 0 to 5" in caplog.text
    assert "initial.scale" in caplog.text


def test_flipped_upper_half_keeps_the_hand_of_a_twisted_cell(tmp_path):
    grid = pyvista.ImageData(dimensions=(1, 1, 11), spacing=(1, 1, 0.5))
    twist = np.radians(9 * np.arange(11) + 180 * (np.arange(11) > 5))
    grid["n"] = np.column_stack([np.cos(twist), np.sin(twist), 0 * twist])
    grid.save(tmp_path / "n.vti")
    case = lcfem.Case(
        mesh={"z": {"edges": [0, "5 um"], "cells": 20}},
        material={"name": "5CB"},
        initial={"file": tmp_path / "n.vti"},
        anchoring={"bottom": {"on": "zmin", "twist": 0}, "top": {"on": "zmax", "twist": 90}},
        probes={"mid": {"z": "2.5 um"}},
    )
    assert lcfem.Simulation(case).relax()["mid_twist"] == approx(45)


def test_no_sign_is_carried_through_a_core(tmp_path):
    """The core lies between two points, whose directors are opposite and so look parallel."""

    def radial(points):
        offsets = (points - (1.25, 1, 0)) * (-1, -1, 0)
        return offsets / np.linalg.norm(offsets, axis=1, keepdims=True)

    grid = image()
    grid["n"] = scrambled(radial(grid.points))
    grid.save(tmp_path / "n.vti")
    points, d = values(lcfem.Simulation(case_of(tmp_path / "n.vti")).director)
    far = np.hypot(*(points[:, :2] / 1e-6 - (1.25, 1)).T) > 0.6
    np.testing.assert_allclose(d[far], radial(points / 1e-6)[far], atol=0.1)


def test_components_of_q_in_another_order_are_warned_of(tmp_path, caplog):
    grid = image()
    grid["Q"] = tensors(helix(grid.points), [0, 4, 8, 1, 2, 5])
    grid.save(tmp_path / "q.vti")
    lcfem.Simulation(case_of(tmp_path / "q.vti"))
    assert "Check the order of the components" in caplog.text


@pytest.mark.parametrize("name", ["n.vti", "n.vtk"])
@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("kept", [0, 0.01, 0.7])
def test_cut_file_is_refused(name, binary, kept, tmp_path):
    grid = image()
    grid["n"] = helix(grid.points)
    grid.save(path := tmp_path / name, binary=binary)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(lcfem.InputError, match=r"initial\.file: .* is damaged"):
        lcfem.Simulation(case_of(path))


def test_same_start_and_one_warning_on_two_ranks(launch, tmp_path):
    grid = image()
    grid["n"] = scrambled(helix(grid.points))
    grid.save(tmp_path / "n.vtk")
    (tmp_path / "case.toml").write_text(
        'mesh.z = {edges = [0, "4 um"], cells = 9}\nmaterial.name = "5CB"\ninitial.file = "n.vtk"\n'
        'time = {end = "1 ms", steps = 1}'
    )
    done = launch(2, "-m", "lcfem", "run", tmp_path / "case.toml", "-o", tmp_path / "two")
    assert (done.returncode, done.stderr.count("only a part")) == (0, 1), done.stderr
    one, two = lcfem.run(tmp_path / "case.toml", tmp_path / "one"), lcfem.load(tmp_path / "two")
    np.testing.assert_allclose(two.snapshot(0)["director"], one.snapshot(0)["director"], atol=1e-12)

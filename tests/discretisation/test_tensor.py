"""The order tensor: against the director, against SciPy, and in its files."""

from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from tensor_cells import changed, hybrid, pair, reconstruction_gap, twisted

import lcfem
from lcfem.discretisation.tensor import components, matrices, uniaxial
from lcfem.measures.defects import find_defects
from lcfem.optics.head_on import Stacks
from lcfem.plotting.defect_reports import defects_of, picture, table, vtk_text

WALLS = {
    "bottom": {"on": "zmin", "tilt": 10, "polar_strength": 1e-4, "azimuthal_strength": 2e-5},
    "top": {"on": "zmax", "type": "degenerate"},
}
EVERY_ENERGY = {
    "material": {
        "name": "5CB",
        "k22": "7 pN",
        "k24": "3 pN",
        "pitch": "5 um",
        "e1": 8e-12,
        "e3": -4e-12,
        "chi_a": 1e-6,
    },
    "anchoring": WALLS,
    "magnetic": {"field": [3, 0, 5]},
}


def test_without_defects_every_energy_gives_the_directors_answer():
    case = twisted(60, **EVERY_ENERGY)
    director, tensor = (lcfem.Simulation(one).relax() for one in (case, changed(case, order={})))
    for column in ("mid_tilt", "mid_twist"):
        assert tensor[column] == pytest.approx(director[column], abs=0.1)
    for column in ("elastic_energy", "anchoring_energy", "magnetic_energy", "pixel_charge", "free_energy"):
        assert tensor[column] == pytest.approx(director[column], rel=5e-3, abs=0)
    assert tensor["mid_order"] == pytest.approx(0.5329, abs=1e-3)


def test_displacements_keep_the_order_and_have_their_derivative():
    engine = lcfem.Simulation(twisted(6, order={}, **EVERY_ENERGY))._engine
    order, old, random = engine.model.order, engine.state.order, np.random.default_rng(1)
    turn = random.normal(size=old.shape) * [1, 1, 0, 0, 0]
    assert np.linalg.eigvalsh(matrices(order.displaced(old, turn))) == pytest.approx(np.linalg.eigvalsh(matrices(old)))

    old = old + order.from_frames(0.1 * random.normal(size=old.shape))
    order.carry_frames(old)
    step, change, gradient = 0.03 * random.normal(size=(3, *old.shape)) * order.free
    new = order.displaced(old, step)
    slope = np.vdot(gradient, order.displaced(old, step + 1e-5 * change) - order.displaced(old, step - 1e-5 * change))
    assert np.vdot(order.pulled_back(old, new, step, gradient), change) == pytest.approx(slope / 2e-5, rel=1e-6)
    assert order.displacement_to(old, new) == pytest.approx(step, abs=1e-5)
    assert order.from_frames(step) == pytest.approx(np.einsum("sti,st->si", order.frames, step))

    any_tensors = np.vstack([random.normal(size=(50, 5)), -uniaxial(np.eye(3)), np.zeros((1, 5))])
    axes = order.axes(any_tensors, np.tile([1.0, 0, 0], (54, 1)))
    largest = np.linalg.eigvalsh(1.5 * order.equilibrium_order * matrices(any_tensors))[:, 2]
    assert order.scalar_order(any_tensors, axes) == pytest.approx(largest)
    assert components(matrices(any_tensors)) == pytest.approx(any_tensors)


def test_order_reconstruction_ends_at_scipys_gap(tmp_path):
    found = lcfem.threshold(hybrid(), "gap", 6e-9, 15e-9, tmp_path)
    assert found.summary["threshold"] == pytest.approx(reconstruction_gap(), rel=2e-3)
    assert found.snapshot()["biaxiality"].max() > 0.95


@pytest.fixture(scope="module")
def annihilation(tmp_path_factory):
    case = pair(time={"end": "1.2 ms", "tolerance": 0.5}, output={"every": "0.1 ms"}, probes={"p": {"x": 0, "y": 0}})
    return case, lcfem.run(case, tmp_path_factory.mktemp("pair"))


def test_a_pair_annihilates_with_a_closed_ledger(annihilation):
    _, result = annihilation
    found = [defects_of(result, index) for index in range(len(result.times))]
    assert found[0].charges.tolist() == [-0.5, 0.5]
    assert found[0].points[:, 0] == pytest.approx([-0.25e-6, 0.25e-6], abs=0.03e-6)
    distances = [np.ptp(one.points[:, 0]) for one in found if len(one.points)]
    assert len(distances) > 3
    assert (np.diff(distances[1:]) < 0).all()
    assert not len(found[-1].points)
    rows = result.diagnostics
    assert abs(rows["energy_defect"]).max() < 1e-3 * rows["dissipated"][-1]
    assert len(table(result.times, found)["x"]) == 2 * len(distances)
    assert picture(result, found).axes


def test_a_run_resumes_on_two_ranks(annihilation, launch, tmp_path):
    case, whole = annihilation

    def stop(fraction, _):
        if fraction > 0.2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        lcfem.run(case, tmp_path, progress=stop)
    with h5py.File(tmp_path / "checkpoint.h5") as file:
        assert file.attrs["format"] == 2
        assert file["order_tensor"].shape == (400, 5)
    done = launch(2, "-m", "lcfem", "resume", tmp_path)
    assert done.returncode == 0, done.stderr
    resumed = lcfem.load(tmp_path)
    assert resumed.snapshot()["order_tensor"] == pytest.approx(whole.snapshot()["order_tensor"], abs=1e-4)
    assert resumed.diagnostics["p_order"][-1] == pytest.approx(whole.diagnostics["p_order"][-1], abs=1e-4)


def test_either_order_parameter_starts_from_the_other(tmp_path):
    director = lcfem.relax(twisted(**EVERY_ENERGY), tmp_path / "director")
    tensor = lcfem.relax(changed(director.continued(), order={}), tmp_path / "tensor")
    finer = lcfem.Simulation(changed(tensor.continued(), **{"mesh.z.cells": 50, "initial.noise": 0.01})).diagnostics()
    back = lcfem.Simulation(twisted(**EVERY_ENERGY, initial={"result": tmp_path / "tensor"})).diagnostics()
    for tilt in (tensor.diagnostics["mid_tilt"][0], finer["mid_tilt"], back["mid_tilt"]):
        assert tilt == pytest.approx(director.diagnostics["mid_tilt"][-1], abs=0.2)


def test_a_ring_is_one_closed_line(tmp_path):
    import pyvista

    lines = np.linspace(-1, 1, 13)
    grid = pyvista.RectilinearGrid(lines, lines, lines).cast_to_unstructured_grid()
    x, y, z = grid.cell_centers().points.T
    angle = np.arctan2(z - 0.03, np.hypot(x, y) - 0.6) / 2
    d = np.column_stack([np.sin(angle), 0 * x, np.cos(angle)])
    fields = {"director": d, "order_tensor": matrices(uniaxial(d)).reshape(-1, 9), "region": 0 * x}
    defects = find_defects(lcfem.Snapshot(0, (0, 1, 2), grid.points, grid.cells.reshape(-1, 9)[:, 1:], {}, fields))
    (ring,) = defects.lines
    assert (ring[0] == ring[-1]).all()
    assert np.hypot(*ring.T[:2]) == pytest.approx(0.6, abs=0.06)
    (tmp_path / "ring.vtk").write_text(vtk_text(defects))
    assert pyvista.read(tmp_path / "ring.vtk").compute_arc_length()["arc_length"].max() == pytest.approx(3.77, rel=0.1)


def test_the_advised_core_is_resolved():
    coarse = lcfem.Simulation(pair(order={}))._engine.notes()[1][1]
    assert "cannot resolve it" in coarse
    assert 'order.core = "200 nm"' in coarse
    assert "cannot" not in lcfem.Simulation(pair())._engine.notes()[1][1]


def test_doubtful_cores_get_warnings(caplog, tmp_path):
    lcfem.relax(pair(initial={"noise": 180}), tmp_path)
    assert not caplog.text
    lcfem.Simulation(pair(order={})).diagnostics()
    assert "sticks to the grid" in caplog.text
    lcfem.Simulation(twisted(order={"core": "2 um"}, **EVERY_ENERGY | {"magnetic": {"field": [30, 0, 0]}})).relax()
    assert "the order has risen" in caplog.text


@pytest.mark.parametrize(("core", "warns"), [("0.01 um", False), ("0.4 um", True)])
def test_a_twist_that_lowers_the_order_of_a_wide_core_gets_a_warning(core, warns, caplog):
    row = lcfem.Simulation(twisted(order={"core": core}, electrodes={})).relax()
    assert (row["mid_order"] < 0.95 * 0.533) == warns
    assert ("the order has fallen" in caplog.text) == warns


def test_a_probe_between_opposite_axes_points_upward():
    initial = {"tilt": "89 * (0.5*um - z) / abs(0.5*um - z)"}
    case = twisted(4, order={}, initial=initial, anchoring={}, probes={"mid": {"z": "0.5 um"}})
    assert lcfem.Simulation(case).diagnostics()["mid_tilt"] == pytest.approx(90)


def test_half_a_turn_is_periodic_for_the_tensor(caplog):
    mesh = {"x": {"edges": [0, "1 um"], "cells": 40, "periodic": True}}
    case = pair(mesh=mesh, order={}, initial={"twist": "180 * x / um"})
    energy = lcfem.Simulation(case).diagnostics()["elastic_energy"]
    assert energy == pytest.approx(6e-12 / 2 * np.pi**2 / 1e-6, rel=3e-3)
    assert not caplog.text


@pytest.mark.parametrize(("ne", "no"), [(1.7, 1.5), (1.5, 1.7)])
def test_plates_of_a_tensor(ne, no):
    d = np.random.default_rng(0).normal(size=(9, 3))
    d /= np.linalg.norm(d, axis=1, keepdims=True)
    stacks = Stacks(np.array([0, 4, 9]), np.arange(9)[:, None], np.ones((9, 1)), np.full(9, 1e-6))
    p, light = (d[:, :, None] * d[:, None]).reshape(9, 9), SimpleNamespace(ne=ne, no=no, wavelength=5e-7)
    for ours, directors in zip(stacks.passed(d, p, light), stacks.passed(d, None, light), strict=True):
        assert ours == pytest.approx(directors, rel=1e-11, abs=0)
    assert not stacks.passed(d, np.tile(np.eye(3).ravel() / 3, (9, 1)), light)[1].any()


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("material.inertia", 1e-9),
        ("time.scheme", "midpoint"),
        ("solver.method", "fixed-point"),
        ("flow", {}),
        ("energies.own", lambda d, x, t: d[0] ** 2),
        ("order.a", 1e6),
        ("order.b", 2e6),
        ("order.c", 0),
        ("order.core", -1),
    ],
)
def test_refusals_name_the_key(key, value):
    with pytest.raises(lcfem.InputError, match=f"^{key}: "):
        lcfem.Simulation(changed(pair(time={"end": 1}), **{key: value}))


def test_light_sees_the_tensor_and_plot_lists_the_defects(tmp_path, caplog):
    """The reconstructed cell is diagonal, so its retardation is the integral of the difference of two indices."""
    result = lcfem.relax(changed(hybrid(), optics={"wavelength": "589 nm"}), tmp_path / "thin")
    light, q = result.light(), result.snapshot()["order_tensor"]
    indices = np.sqrt(light.no**2 + (light.ne**2 - light.no**2) * (q[:, [0, 4]] / (1.5 * 0.53287) + 1 / 3))
    expected = 8e-9 * np.abs(np.diff(indices)).mean()
    assert result.diagnostics["retardation"][-1] == pytest.approx(expected, rel=1e-3, abs=0)
    assert result.image().mean() == pytest.approx(result.diagnostics["transmission"][-1])
    result.image(polar=20)
    assert "axis of the order tensor alone" in caplog.text

    result = lcfem.run(pair(time={"end": "1 us"}), tmp_path / "pair")
    assert {"defects.png", "defects.csv", "defects.vtk"} <= {path.name for path in result.plot()}
    assert result.snapshot().to_pyvista()["order_tensor"].shape == (400, 9)
    assert 'Dimensions="400 9"' in (result.folder / "fields.xdmf").read_text()
    assert "resolve it" in lcfem.check(pair())

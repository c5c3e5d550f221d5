"""relax, sweep and threshold."""

import numpy as np
import pytest
from cells import GAP, K11, K22, VOLTAGE, approx, demo, engine, slab

import lcfem


def test_flat_cell_stays_below_threshold_and_tilts_above_it(tmp_path):
    below = lcfem.relax(slab({VOLTAGE: 0.5}), tmp_path / "below")
    assert below.diagnostics["mid_tilt"].tolist() == [0]
    assert below.summary["eigenvalue"] == approx(np.pi**2 * K11 / GAP**2 * (1 - (0.5 / 0.77522) ** 2), rel=2e-3)
    above = lcfem.relax(slab({VOLTAGE: 0.78}), tmp_path / "above")
    assert above.diagnostics["mid_tilt"][-1] > 4
    assert above.summary["eigenvalue"] > 0
    assert above.summary["max_torque"] < 1e-8 * 8.2e-12 / GAP**2


def test_softest_mode_without_a_field_is_twist():
    assert lcfem.Simulation(slab({"electrodes": None})).lowest_eigenvalue() == approx(np.pi**2 * K22 / GAP**2, rel=1e-3)


@pytest.mark.parametrize("anchoring", [None, {"plates": {"on": ["zmin", "zmax"], "type": "degenerate"}}], ids=str)
def test_neutral_mode_is_no_instability(anchoring, tmp_path):
    result = lcfem.relax(slab({VOLTAGE: 0, "anchoring": anchoring, "initial.twist": 25}), tmp_path)
    assert result.diagnostics["mid_twist"] == approx([25])
    assert abs(result.summary["eigenvalue"]) < 1e-6 * K11 / GAP**2


def test_threshold_is_found_past_a_neutral_mode(tmp_path):
    result = lcfem.threshold(slab({"anchoring.plates.type": "degenerate"}), VOLTAGE, 0, 2, tmp_path)
    assert result.summary["threshold"] == approx(0.77522, rel=1e-3)


def test_eigenvalue_against_a_dense_hessian_with_the_fields_response():
    keys = {"mesh.x.cells": 4, "mesh.z.cells": 3, "material.k11": 8e-12, "electrodes.strip.where": "x < 2.5*um"}
    running = engine(demo("strip-electrode", keys | {"electrodes.strip.voltage": 1.5}))
    list(running.relax())
    model, state, free = running.model, running.state, running.model.order.free

    def energy(y, responds):
        p = np.zeros(free.shape)
        p[free] = y
        d = model.order.displaced(state.order, p)
        moved = state.with_fields(order=d)
        at = (running.solvers.potentials.solved(moved) if responds else moved).configuration
        return sum(term.energy(at) for term in model.energy.terms)

    def lowest(responds):
        steps, root = 1e-3 * np.eye(free.sum()), np.sqrt(np.repeat(model.order.mass, 2)[free.ravel()])
        hessian = np.zeros_like(steps)
        for i, j in zip(*np.tril_indices(len(steps)), strict=True):
            hessian[i, j] = sum(a * b * energy(a * steps[i] + b * steps[j], responds) for a in (1, -1) for b in (1, -1))
        return np.linalg.eigvalsh(hessian / 4e-6 / np.outer(root, root))[0]

    ours = running.equilibrium.eigenvalue * model.scales.energy_density
    assert ours == approx(lowest(responds=True), rel=1e-4)
    assert ours != approx(lowest(responds=False), rel=1e-2)


def highly_twisted():
    keys = {"material.pitch": "6.67 um", "initial.twist": "270 * z / (5*um)", "anchoring.top.twist": 270, "time": None}
    return demo("supertwist", keys | {"mesh.z.cells": [1, 60, 1], "material.k33": "14 pN", "material.eps_parallel": 10})


@pytest.mark.long
def test_highly_twisted_cell_has_a_hysteresis_loop_that_ends_in_a_jump(tmp_path):
    up = np.linspace(2, 4.4, 13)
    rows = lcfem.sweep(highly_twisted(), VOLTAGE, [*up, *up[::-1]], tmp_path / "loop").sweep
    rising, falling = rows["mid_tilt"][:13], rows["mid_tilt"][:12:-1]
    open_loop = np.flatnonzero(falling - rising > 20)
    assert len(open_loop)
    np.testing.assert_allclose(np.delete(falling, open_loop), np.delete(rising, open_loop), atol=1e-4)
    jump = lcfem.threshold(highly_twisted(), VOLTAGE, 2, 4.4, tmp_path / "jump").summary["threshold"]
    assert up[open_loop[-1]] < jump < up[open_loop[-1] + 1]


@pytest.mark.long
@pytest.mark.parametrize("tilt", [2, 0.05])
def test_pretilt_has_no_threshold(tilt, tmp_path):
    summary = lcfem.threshold(
        slab({"initial.tilt": tilt, "anchoring.plates.tilt": tilt}), VOLTAGE, 0, 2, tmp_path
    ).summary
    assert summary["threshold"] is None
    assert "stable from" in summary["message"]


def test_range_that_starts_above_the_threshold(tmp_path):
    summary = lcfem.threshold(slab(), VOLTAGE, 1, 2, tmp_path).summary
    assert summary["threshold"] is None
    assert "already unstable" in summary["message"]


def test_twisted_cells_threshold_and_critical_mode(tmp_path):
    flat = {"initial.tilt": 0, "anchoring.bottom.tilt": 0, "anchoring.top.tilt": 0, "mesh.z.cells": 60}
    result = lcfem.threshold(demo("twisted-nematic-display", flat), VOLTAGE, "0 V", "1500 mV", tmp_path)
    assert result.summary["threshold"] == approx(0.77522 * np.sqrt(1 + (8.2 - 2 * 3.9) / 4 / 6.2), rel=1e-3)
    snapshot = result.snapshot()
    np.testing.assert_allclose(
        snapshot["critical_mode"][:, 2], np.sin(np.pi * snapshot.centres[:, 2] / 2.866e-6), atol=1e-3
    )


@pytest.mark.parametrize(
    ("key", "values", "column"),
    [
        ("mesh.z.cells", [20, 31], [20, 31]),
        ("gap", ["4 um", "2500 nm"], [4e-6, 2.5e-6]),
        ("material.name", ["5CB", "e7"], ["5CB", "e7"]),
        ("anchoring.plates.strength", [1e-4, "20 uJ/m^2"], [1e-4, 2e-5]),
    ],
)
def test_sweep_through_any_key_finds_what_relax_finds(key, values, column, tmp_path):
    case = slab({"definitions.gap": "4 um", "mesh.z.edges": [0, "gap"], "probes.mid.z": "gap / 2"})
    result = lcfem.sweep(case, key, values, tmp_path)
    alone = lcfem.Simulation(lcfem.with_overrides(case, {key: values[1]})).relax()
    assert result.sweep[key].tolist() == column
    assert result.sweep["mid_tilt"][1] == approx(alone["mid_tilt"], abs=1e-5)
    assert len(result.snapshot(1).cells) == (31 if key == "mesh.z.cells" else 40)


def test_sweep_writes_each_row_as_it_is_found(tmp_path):
    seen = set()
    lcfem.sweep(
        slab(),
        VOLTAGE,
        [1, 2, 3],
        tmp_path,
        progress=lambda *_: seen.add(len(lcfem.load(tmp_path).sweep.get("step", ()))),
    )
    assert seen == {0, 1, 2, 3}


@pytest.mark.parametrize("volts", [1.2, 2, 3, 6])
def test_pretilt_chooses_the_side_of_an_unstable_start(volts):
    case = slab({"initial.tilt": 2, "anchoring.plates.tilt": 2, VOLTAGE: volts, "material.k11": "9 pN"})
    running, tilts = engine(case), [2]
    tilts += [running.row()["mid_tilt"] for _ in running.relax()]
    assert min(tilts) == 2 < 30 < tilts[-1]

"""The averaged AC drive, against closed forms, a sum of harmonics, differences, and a run that follows the carrier."""

import numpy as np
import pytest
from cells import EPS0, EPS_PAR, EPS_PERP, GAP, K11, VOLTAGE, approx, demo, slab
from mpi4py import MPI
from scipy.special import iv

import lcfem
from lcfem.case.resolve import resolve
from lcfem.discretisation.spectrum import waves_of
from lcfem.engine import Engine

FREQUENCY, SIGMA, LAYER, EPS_LAYER = "potential.frequency", 1e-7, 1e-7, 3.4
DEBYE = {"material.relaxation": {"frequency": 300, "eps_parallel": 4}}
LEAKY = {"material.conductivity_parallel": 1.5 * SIGMA, "material.conductivity_perpendicular": SIGMA}
LAYERED = LEAKY | {
    "mesh.z": {"edges": [0, GAP, GAP + LAYER], "cells": [24, 1]},
    "dielectrics.layer": {"where": f"z > {GAP}", "permittivity": EPS_LAYER},
}
#: A small section with two strips, whose field rotates.
SECTION = {
    "mesh.x": {"edges": [0, "6 um"], "cells": 6},
    "mesh.z.cells": 4,
    "initial.tilt": 20,
    "anchoring.plates.tilt": 20,
    "probes.mid.x": "3 um",
    "electrodes.pixel": {"on": "zmax", "where": "x < 2*um", "voltage": 2},
    "electrodes.other": {"on": "zmax", "where": "x > 4*um", "voltage": 1.5, "phase": 70},
    FREQUENCY: 500,
}


def engine_of(keys):
    return Engine(MPI.COMM_WORLD, resolve(slab(keys))).start()


def layer_share(frequency):
    """The share of the voltage that falls across the planar liquid crystal, and the admittance of the stack."""
    omega = 2 * np.pi * frequency
    crystal, layer = GAP / (SIGMA + 1j * omega * EPS0 * EPS_PERP), LAYER / (1j * omega * EPS0 * EPS_LAYER)
    return crystal / (crystal + layer), 1 / (crystal + layer)


@pytest.mark.parametrize("phases", [(0, 180), (0, 90, 200)])
@pytest.mark.parametrize("corner", [0.3, 3, 30])
def test_few_waves_stand_for_all_harmonics_of_a_square(phases, corner):
    def mean_square(harmonics, amplitudes):
        high_pass = 1j * harmonics / (corner + 1j * harmonics)
        return np.sum(np.abs(high_pass * amplitudes[0] - 0.7 * high_pass**2 * amplitudes[-1]) ** 2)

    odd = np.arange(1, 400_000, 2)
    exact = mean_square(odd, [np.sqrt(8) / (np.pi * odd) * np.exp(1j * odd * np.radians(phase)) for phase in phases])
    waves = waves_of(phases, is_square=True, is_lossless=False)
    found = mean_square(
        np.array([w.harmonic for w in waves]), np.array([[w.amplitudes[p] for w in waves] for p in phases])
    )
    assert found == approx(exact, abs=1e-3)
    assert len(waves) == 9 or phases != (0, 180)


def test_impedance_spectrum_of_two_layers(tmp_path):
    frequencies = np.array([3.0, 300, 3e4])
    result = lcfem.sweep(slab(LAYERED | {VOLTAGE: 0.1}), FREQUENCY, frequencies.tolist(), tmp_path)
    rows, (share, admittance) = result.sweep, layer_share(frequencies)
    assert rows["pixel_conductance"] == approx(admittance.real)
    assert rows["common_capacitance"] == approx(admittance.imag / (2 * np.pi * frequencies))
    assert rows["pixel_current"] == approx(0.1 * abs(admittance))
    assert rows["common_charge"] == approx(0.1 * abs(share) * EPS0 * EPS_PERP / GAP)
    assert rows["mid_potential"] == approx(0.05 * abs(share))
    assert rows["mid_potential_phase"] == approx(np.angle(share, deg=True))
    assert abs(result.snapshot()["electric_field"][0, 2]) == approx(0.1 * abs(share[-1]) / GAP)
    from lcfem.plotting.impedance import impedance

    assert impedance(result).axes[0].lines[0].get_ydata() == approx(1 / abs(admittance))


def test_threshold_of_a_leaky_dual_frequency_cell(tmp_path):
    anisotropy = 4 + (EPS_PAR - 4) / (1 + (20 / 300) ** 2) - EPS_PERP
    expected = np.pi * np.sqrt(K11 / (EPS0 * anisotropy)) / abs(layer_share(20)[0])
    found = lcfem.threshold(slab(LAYERED | DEBYE | {FREQUENCY: 20}), VOLTAGE, 0.95 * expected, 2, tmp_path)
    assert found.summary["threshold"] == approx(expected, rel=1e-3)


def test_relax_leaves_an_unstable_state_of_a_lossy_cell(tmp_path):
    """A uniform conductivity in the ratio of the permittivities leaves the field as it is under DC."""
    matched = {"material.conductivity_parallel": EPS_PAR * 1e-8, "material.conductivity_perpendicular": EPS_PERP * 1e-8}
    lossy, lossless = (lcfem.relax(slab(keys), tmp_path / str(len(keys))) for keys in (matched | {FREQUENCY: 200}, {}))
    assert lossy.diagnostics["mid_tilt"][-1] == approx(lossless.diagnostics["mid_tilt"][-1])
    assert lossy.summary["eigenvalue"] == approx(lossless.summary["eigenvalue"], rel=1e-5)


def test_a_floating_electrode_behind_a_circuit():
    keys = {
        "electrodes.middle": {"on": "z = 1 um", "charge": 0},
        "circuit.load": {"between": ["middle", "pixel"], "capacitance": 2e-5, "resistance": 5},
        "electrodes.pixel.phase": 30,
        FREQUENCY: 1000,
    }
    row, omega = engine_of(keys | LEAKY).row(), 2000 * np.pi
    below = (SIGMA + 1j * omega * EPS0 * EPS_PERP) / 1e-6
    above = below / 3 + 0.2 + 2e-5j * omega
    voltage = 1.5 * np.exp(1j * np.pi / 6) * above / (above + below)
    assert [row["middle_voltage"], row["middle_voltage_phase"]] == approx([abs(voltage), np.angle(voltage, deg=True)])
    assert row["common_current"] == approx(abs(below * voltage))
    assert row["pixel_conductance"] == approx(SIGMA / GAP)


def test_a_sheet_is_a_transmission_line():
    keys = {
        "mesh.x": {"edges": ["-20 um", 0, "0.5 mm"], "cells": [1, 50]},
        "mesh.z.cells": 2,
        "electrodes.pixel.where": "x < 0",
        "sheets.film": {"on": "zmax", "resistance": "10 Mohm"},
        "probes.mid": {"x": "0.5 mm", "z": GAP},
        FREQUENCY: "20 kHz",
    }
    row = engine_of(keys).row()
    expected = 1.5 / np.cosh(5e-4 * np.sqrt(4e4j * np.pi * 1e7 * EPS0 * EPS_PERP / GAP))
    assert row["mid_potential"] * np.exp(1j * np.radians(row["mid_potential_phase"])) == approx(expected, rel=1e-3)


def test_a_round_sheet_follows_bessels_function():
    keys = {
        "mesh.r": {"edges": [0, "0.5 mm", "0.52 mm"], "cells": [50, 1]},
        "mesh.symmetry": "field",
        "mesh.z.cells": 2,
        "electrodes.pixel.where": "r > 0.5*mm",
        "sheets.film": {"on": "zmax", "resistance": "10 Mohm"},
        "probes.mid": {"r": 0, "z": GAP},
        FREQUENCY: "20 kHz",
    }
    row = engine_of(keys).row()
    expected = 1.5 / iv(0, 5e-4 * np.sqrt(4e4j * np.pi * 1e7 * EPS0 * EPS_PERP / GAP))
    assert row["mid_potential"] * np.exp(1j * np.radians(row["mid_potential_phase"])) == approx(expected, rel=3e-3)


def test_the_mean_torque_of_a_rotating_field():
    engine, field = engine_of(SECTION | DEBYE), np.array([1 + 0.5j, 0, 0.3 - 1j]) * 1e5
    model, state = engine.model, engine.state
    phasor = -model.domain.node_points @ field
    state = state.with_fields(real_potential=phasor.real, imaginary_potential=phasor.imag)
    d, anisotropy = state.order[0], EPS0 * (4 + (EPS_PAR - 4) / (1 + 500j / 300) - EPS_PERP)
    found = -model.carrier.of_field.gradient(state.configuration).sum(axis=0) / model.scales.volume
    assert found == approx((anisotropy * (d @ field) * field.conj()).real, abs=1e-9)


def test_stability_is_that_of_the_differences_of_the_torque():
    engine = engine_of(SECTION | DEBYE | LEAKY)
    list(engine.relax())
    order, state, columns = engine.model.order, engine.state, []
    order.carry_frames(state.order)
    for place in np.flatnonzero(order.free):
        turn = np.zeros(order.free.shape)
        turn.flat[place] = 1e-6
        moved = engine.solvers.solved(state.with_fields(order=order.displaced(state.order, turn)))
        force = order.pulled_back(state.order, moved.order, turn, engine.model.energy.gradient(moved.configuration))
        columns.append(order.per_mass(force)[order.free] / 1e-6)
    assert engine.lowest_eigenvalue() == approx(np.linalg.eigvals(columns).real.min(), rel=1e-4)


@pytest.mark.parametrize("shape", ["sine", "square"])
def test_the_average_agrees_with_a_run_that_follows_the_carrier(shape, tmp_path):
    def wave(rms, phase):
        sine = f"cos(2*pi*(2*kHz*t + {phase}/360))"
        return f"{rms} * " + (f"sqrt(2) * {sine}" if shape == "sine" else f"sign({sine})")

    def turn(keys):
        result = lcfem.run(slab(keys), tmp_path, overwrite=True)
        return result.snapshot()["director"] - result.snapshot(0)["director"]

    keys = SECTION | {"time": {"end": "1 ms", "tolerance": 0.2}}
    averaged = turn(keys | {FREQUENCY: "2 kHz", "potential.shape": shape})
    del keys[FREQUENCY]
    keys |= {VOLTAGE: wave(2, 0), "electrodes.other.voltage": wave(1.5, 70), "electrodes.other.phase": None}
    assert np.abs(averaged).max() > 0.05
    assert averaged == approx(turn(keys), abs=0.03 * np.abs(averaged).max())


@pytest.mark.parametrize("scheme", ["bdf", "midpoint"])
def test_the_ledger_closes_and_a_run_resumes(scheme, tmp_path):
    keys = (
        SECTION
        | DEBYE
        | LEAKY
        | {FREQUENCY: "500 + 1e5 * t", "time": {"end": "4 ms", "step": "1 ms", "scheme": scheme}}
    )
    whole = lcfem.run(slab(keys), tmp_path / "whole")
    assert whole.summary["energy_defect"] < 1e-6 * whole.diagnostics["dissipated"][-1]
    lcfem.run(slab(keys | {"time.end": "2 ms"}), tmp_path / "parts")
    resumed = lcfem.resume(tmp_path / "parts", {"time.end": "4 ms"})
    for name in ("mid_tilt", "other_current", "mid_potential_phase", "frequency"):
        assert resumed.diagnostics[name] == approx(whole.diagnostics[name])


def test_a_change_of_frequency_is_timed_as_a_switch(tmp_path):
    keys = {
        "mesh.z.cells": 16,
        FREQUENCY: "where(t < 25*ms, 1*kHz, 60*kHz)",
        "time": {"end": "50 ms", "tolerance": 0.5},
    }
    summary = lcfem.run(demo("dual-frequency-shutter", keys | {"output.every": "25 ms"}), tmp_path).summary
    assert [(one["kind"], one["drive_after"]["frequency"]) for one in summary["transitions"]] == [
        ("rise", 1e3),
        ("fall", 6e4),
    ]
    assert 0 < summary["fall_time"] < 0.01


@pytest.mark.parametrize(
    ("keys", "is_slow"),
    [
        ({FREQUENCY: 10}, True),
        ({FREQUENCY: 1000}, False),
        ({FREQUENCY: 10, VOLTAGE: 0.01}, False),
        ({FREQUENCY: 10, "potential.shape": "square"}, False),
        (LAYERED | {FREQUENCY: 5, "potential.shape": "square", VOLTAGE: 3}, True),
    ],
)
def test_a_slow_carrier_gets_a_warning(keys, is_slow, caplog):
    engine_of(keys).row()
    assert ("too slow to average" in caplog.text) == is_slow


def test_a_sweep_warns_again_where_it_needs_a_far_faster_carrier(tmp_path):
    warnings = lcfem.sweep(slab({FREQUENCY: 10}), VOLTAGE, [2, 2.1, 6], tmp_path).summary["warnings"]
    assert [text.rpartition("= ")[2] for text in warnings if "too slow" in text] == ["2 V)", "6 V)"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"material.e1": 1e-11}, "material.e1: it does not combine"),
        ({"potential.source": 1}, "potential.source: it does not combine"),
        ({"electrodes.pixel.connected": "t < 1"}, "pixel.connected: it does not combine"),
        ({"electrodes.pixel.charge": "1e-5 C/m^2"}, "pixel.charge: it does not combine"),
        ({FREQUENCY: 0}, "must be positive"),
        ({FREQUENCY: "1000 + z/um"}, "not with z"),
        ({FREQUENCY: None, "potential.shape": "square"}, "potential.shape: it needs an AC drive"),
        ({"material.relaxation": {"frequency": 1, "eps_parallel": 30}}, "cannot exceed"),
        (SECTION | {"electrodes.other.where": "x > 1*um", "electrodes.other.voltage": 2}, "their phases are 70 and 0"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(lcfem.InputError, match=message):
        Engine(MPI.COMM_WORLD, resolve(lcfem.with_overrides(slab({FREQUENCY: 1000}), keys)))

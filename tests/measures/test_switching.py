"""Switching times, the check of a run's last state, and the forecast of the time left."""

import json

import numpy as np
import pytest
from cells import GAMMA, GAP, K11, VOLTAGE, approx, slab
from hypothesis import given, settings
from hypothesis import strategies as st

import lcfem
from lcfem.cli.display import closing
from lcfem.cli.forecast import Forecast
from lcfem.engine import Engine
from lcfem.measures.switching import switching_times

TAU = 0.01
TEN_TO_NINETY = np.log(9) * TAU
TIMES = np.linspace(0, 0.6, 12001)


def lagging(drive, times=TIMES, start=0.0):
    """A model cell with a closed form: τ dθ/dt = V² − θ. Each row's voltage holds until the next row."""
    tilt = [start]
    for square, decay in zip((drive[:-1] ** 2).tolist(), np.exp(-np.diff(times) / TAU).tolist(), strict=True):
        tilt.append(square + (tilt[-1] - square) * decay)
    return {"time": times, "a_voltage": drive, "b_voltage": 0 * times, "mid_tilt": np.array(tilt)}


def levels(starts, values):
    return np.array(values, dtype=float)[np.searchsorted(starts, TIMES + 1e-9) - 1]


def listed(found, signal="mid_tilt"):
    return [(one["kind"], one["signals"][signal]["time"]) for one in found["transitions"]]


CARRIERS = {
    "direct": lambda t: 1 + 0 * t,
    "sine": lambda t: np.sqrt(2) * np.sin(2 * np.pi * 333 * t),
    "cosine with an offset": lambda t: 0.2 + np.sqrt(1.92) * np.cos(2 * np.pi * 500 * t),
    "square": lambda t: 1.0 - 2 * (np.floor(200 * t + 1e-6) % 2),
    "slow square": lambda t: 1.0 - 2 * (np.floor(60 * t + 1e-6) % 2),
    "square with an offset": lambda t: (1.05 - 2 * (np.floor(1000 * t + 1e-6) % 2)) / np.hypot(1, 0.05),
    "pulses": lambda t: np.sqrt(2) * (1 - np.floor(2000 * t + 1e-6) % 2),
}


@pytest.mark.parametrize("carrier", CARRIERS)
def test_each_transition_of_an_envelope(carrier):
    found = switching_times(lagging(levels([0, 0.15, 0.3, 0.45], [3, 4, 2, 0]) * CARRIERS[carrier](TIMES)))
    expected = approx(TEN_TO_NINETY, rel=0.04)
    assert listed(found) == [("rise", expected), ("rise", expected), ("fall", expected), ("fall", expected)]
    assert [one["at"] for one in found["transitions"]] == approx([0, 0.15, 0.3, 0.45], abs=2.1e-3)
    assert [one["drive_after"]["voltage"] for one in found["transitions"]] == approx([3, 4, 2, 0], abs=0.03)


@settings(max_examples=20)
@given(st.lists(st.sampled_from([0, 1, 2.5, 2.6, 3, 5]), min_size=6, max_size=6))
def test_any_sequence_of_gray_levels(values):
    found = switching_times(lagging(levels(np.arange(6) / 10, [4, *values[1:]])))
    steps = np.diff([0, 4, *values[1:]])
    assert listed(found) == [
        ("rise" if step > 0 else "fall", approx(TEN_TO_NINETY, rel=0.01)) for step in steps if step
    ]


@pytest.mark.parametrize(("before", "kick", "after", "kind"), [(1, 3, 2, "rise"), (3, 0, 2, "fall")])
def test_overdrive_is_timed_to_the_settled_level(before, kick, after, kind):
    found = switching_times(lagging(levels([0, 0.1, 0.11], [before, kick, after]), start=before**2))
    share = (after**2 - before**2) / (kick**2 - before**2)
    assert listed(found) == [(kind, approx(TAU * np.log((1 - 0.1 * share) / (1 - 0.9 * share)), rel=1e-3))]
    assert found["transitions"][0]["signals"]["mid_tilt"]["overshoot"] == approx((1 - np.exp(-1)) / share - 1, rel=0.01)


def test_a_brief_pulse_has_no_rise_time():
    found = switching_times(lagging(levels([0, 0.02], [3, 0])))
    assert listed(found) == [("rise", None), ("fall", approx(TEN_TO_NINETY, rel=1e-3))]
    assert "not settled" in found["transitions"][0]["signals"]["mid_tilt"]["reason"]


@pytest.mark.parametrize("lifetimes", np.arange(0.5, 9, 0.5))
def test_a_time_is_right_or_absent_wherever_the_run_ends(lifetimes):
    times = np.linspace(0, lifetimes * TAU, 200)
    time = switching_times(lagging(1 + 0 * times, times))["rise_time"]
    assert time == (None if np.exp(-lifetimes) > 0.01 else approx(TEN_TO_NINETY, rel=0.04))


@pytest.mark.parametrize("drive", [TIMES, np.sin(15 * TIMES), np.exp(-(((TIMES - 0.3) / 0.02) ** 2))])
def test_ramps_and_slow_waves_have_no_time(drive):
    found = switching_times(lagging(5 * drive))
    assert all(time is None for _, time in listed(found))
    assert all(one["signals"]["mid_tilt"]["reason"] for one in found["transitions"])


@pytest.mark.parametrize("seed", range(8))
def test_noise_of_a_measured_drive_is_no_transition(seed):
    drive = levels([0, 0.1, 0.35], [0, 4, 0]) + np.random.default_rng(seed).normal(0, 0.04, len(TIMES))
    expected = approx(TEN_TO_NINETY, rel=0.04)
    assert listed(switching_times(lagging(drive))) == [("rise", expected), ("fall", expected)]


@pytest.mark.parametrize("frame", [1 / 120, 1 / 60])
def test_a_ripple_with_the_sign_of_slow_frames_leaves_the_rise_time(frame):
    """As flexoelectricity makes it. The cell rises in about one cycle, so an average over cycles could not time it."""
    columns = lagging(1.0 - 2 * (np.floor(TIMES / frame + 1e-6) % 2))
    columns["mid_tilt"] += 0.03 * np.sin(np.pi * TIMES / frame) * (TIMES > 2 / 60)
    assert switching_times(columns)["rise_time"] == approx(TEN_TO_NINETY, rel=0.01)


def test_too_few_steps_give_no_time():
    times = np.linspace(0, 0.6, 31)
    assert (
        "too few" in switching_times(lagging(1 + 0 * times, times))["transitions"][0]["signals"]["mid_tilt"]["reason"]
    )


def test_the_retardation_stands_in_for_fringes():
    columns = lagging(levels([0], [1]))
    columns |= {"transmission": np.sin(5 * columns["mid_tilt"]) ** 2, "retardation": 1e-6 * (1 - columns["mid_tilt"])}
    found = switching_times(columns)
    assert (found["switching_signal"], found["rise_time"]) == ("retardation", approx(TEN_TO_NINETY, rel=1e-3))
    assert found["switching"]["transmission"]["rise_time"] is None
    assert "fringes" in found["transitions"][0]["signals"]["transmission"]["reason"]


@pytest.mark.parametrize(("bounce", "timed"), [(-0.07, True), (-0.15, False)])
def test_a_wiggle_before_the_change_counts_only_if_it_is_large(bounce, timed):
    columns = lagging(levels([0], [1]))
    columns["transmission"] = np.interp(columns["mid_tilt"], [0, 0.1, 0.2, 0.3, 1], [0, 0.05, bounce, 0, 1])
    time = switching_times(columns)["switching"]["transmission"]["rise_time"]
    assert time == (approx(TEN_TO_NINETY, rel=1e-3) if timed else None)


def test_drift_of_a_disconnected_electrode_is_no_transition():
    columns = lagging(levels([0, 0.3], [3, 0]))
    connected = TIMES % 0.3 < 0.001
    drifting = columns["a_voltage"] * np.where(connected, 1, 1 - columns["mid_tilt"] / 20)
    columns |= {"a_voltage": drifting, "a_connected": 1.0 * connected}
    columns |= {"island_voltage": columns["mid_tilt"], "island_connected": 0 * TIMES}
    expected = approx(TEN_TO_NINETY, rel=1e-3)
    assert listed(switching_times(columns)) == [("rise", expected), ("fall", expected)]


def test_an_imposed_field_is_a_drive():
    drive = levels([0, 0.3], [3, 0])
    columns = {"time": TIMES, "mid_tilt": lagging(drive)["mid_tilt"]}
    found = switching_times(columns | {"field_x": 0.6e6 * drive, "field_y": -0.8e6 * drive, "field_z": 0 * drive})
    assert [found["rise_time"], found["fall_time"]] == approx([TEN_TO_NINETY] * 2, rel=1e-3)
    assert found["transitions"][0]["drive_after"] == {"field": approx(3e6)}


def small(keys):
    return slab({"mesh.z.cells": 16, "initial.tilt": 0.5, "anchoring.plates.tilt": 0.5} | keys)


def test_gray_to_gray_from_an_equilibrium(tmp_path):
    """Below threshold a small tilt relaxes at the rate (1 − V²/Vc²) π²k / γ₁ gap², whichever way it goes."""
    start = lcfem.relax(small({VOLTAGE: 0.6}), tmp_path / "start").continued()
    drive = {"times": [0, 0.3], "values": [0.3, 0.5], "interpolation": "step"}
    case = lcfem.with_overrides(start, {VOLTAGE: drive, "time.end": 0.8, "time.tolerance": 1e-4})
    result = lcfem.run(case, tmp_path / "run")
    free = np.log(9) * GAMMA * GAP**2 / np.pi**2 / K11
    fall, rise = (approx(free / (1 - (volts / 0.77522) ** 2), rel=0.02) for volts in (0.3, 0.5))
    assert listed(result.summary) == [("fall", fall), ("rise", rise)]
    assert result.summary["warnings"] == []
    assert result.switching_times().items() <= result.summary.items()
    assert "at 0.3 s, from 0.3 V to 0.5 V" in closing(result)


def test_an_unsettled_run_warns_and_can_go_on(tmp_path):
    result = lcfem.run(small({VOLTAGE: 2, "time.end": "20 ms"}), tmp_path)
    assert result.summary["rise_time"] is None
    assert "has not settled" in result.summary["warnings"][0]
    assert "has not settled" in closing(result)
    resumed = lcfem.resume(tmp_path, {"time.end": 0.2}).summary
    assert resumed["rise_time"] > 0
    assert not any("settled" in warning for warning in resumed["warnings"])


def test_a_drive_without_a_column_gives_no_time(tmp_path):
    keys = {VOLTAGE: "2*V*(z/um/4)*(t < 0.1)", "time.end": 0.4, "time.tolerance": 0.5}
    summary = lcfem.run(small(keys), tmp_path).summary
    assert [summary["rise_time"], summary["fall_time"], summary["unrecorded_drives"]] == [None, None, [VOLTAGE]]


def test_a_failed_check_of_stability_loses_no_run(tmp_path, monkeypatch):
    def fail(engine):
        raise MemoryError("no room")

    monkeypatch.setattr(Engine, "lowest_eigenvalue", fail)
    summary = lcfem.run(small({VOLTAGE: 2, "time.end": 0.2, "time.tolerance": 0.5}), tmp_path).summary
    assert summary["status"] == "completed"
    assert "could not be checked: no room" in summary["warnings"][-1]


def test_a_run_too_short_for_any_motion_has_not_come_to_rest(tmp_path):
    """Above the threshold, a nearly flat director is unstable, and on its way."""
    summary = lcfem.run(slab({VOLTAGE: 2, "time.end": 1e-12, "initial.tilt": 5}), tmp_path).summary
    assert not any("at rest" in warning for warning in summary["warnings"])


@pytest.mark.parametrize(("seed", "end"), [(1, "200 ns"), (2, "40 ns")])
def test_a_quench_that_is_on_its_way_has_not_come_to_rest(seed, end, tmp_path):
    mesh = {axis: {"edges": [0, "8 nm"], "cells": 8} for axis in "xy"}
    start = {"noise": 180, "seed": seed}
    case = lcfem.Case(mesh=mesh, material={"name": "5CB"}, order={}, initial=start, time={"end": end})
    assert lcfem.run(case, tmp_path).summary["warnings"] == []


def test_a_run_that_is_still_settling_on_a_saddle_gets_a_warning(tmp_path):
    """The tilt is odd about the middle, and decays. The even mode, which is unstable at 0.9 V, is absent."""
    keys = {VOLTAGE: 0.9, "initial.tilt": "20 * sin(2*pi*z / (4*um))", "anchoring.plates.tilt": 0, "time.end": 0.03}
    assert "at rest on an unstable state" in lcfem.run(small(keys), tmp_path).summary["warnings"][-1]


@pytest.mark.parametrize(
    ("twist", "speed", "warns"),
    [(90, "1 mm/s", True), (90, "1 mm/s * (t > 0.05)", True), (89.99, "1 mm/s", False), (0, "1 mm/s", False)],
)
def test_a_director_that_the_shear_does_not_turn_gets_a_warning(twist, speed, warns, tmp_path):
    flat = {"initial.tilt": 0, "anchoring.plates.tilt": 0, "initial.twist": twist, "anchoring.plates.twist": twist}
    shear = {
        "flow.walls.lid": {"on": "zmax", "velocity": [speed, 0, 0]},
        VOLTAGE: 0.1,
        "time.end": 0.1 if warns else 1e-4,
    }
    warnings = lcfem.run(small(flat | shear), tmp_path).summary["warnings"]
    assert ["no torque from the flow" in text for text in warnings if "torque" in text] == [True] * warns


SCRIPT = """
import sys
import lcfem
from cells import slab, VOLTAGE
flat = {"mesh.z.cells": 16, "initial.tilt": 0, "anchoring.plates.tilt": 0, "time.end": 0.05}
for volts in (0.7, 0.9):
    drive = {"times": [0, 0.01], "values": [0, volts], "interpolation": "step"}
    lcfem.run(slab(flat | {VOLTAGE: drive}), f"{sys.argv[1]}/{volts}")
drive = {"times": [0, 0.01], "values": [3, 2], "interpolation": "step"}
tilted = {"initial.tilt": 2, "anchoring.plates.tilt": 2, "time.end": 0.15, VOLTAGE: drive}
lcfem.run(slab(flat | tilted), f"{sys.argv[1]}/overdrive")
"""


@pytest.mark.long
def test_unstable_rest_and_overdrive_on_one_and_two_ranks(launch, tmp_path):
    """A flat cell feels no torque, and is unstable above the Fréedericksz threshold of 0.775 V."""
    times = []
    for ranks in (1, 2):
        done = launch(ranks, "-c", SCRIPT, tmp_path / str(ranks))
        assert done.returncode == 0, done.stderr
        below, above, overdrive = (
            json.loads((tmp_path / str(ranks) / name / "summary.json").read_text())
            for name in ("0.7", "0.9", "overdrive")
        )
        assert below["warnings"] == []
        assert "at rest on an unstable state" in above["warnings"][0]
        assert [one["overdrive_until"] for one in overdrive["transitions"]] == [approx(0.01)]
        times.append(overdrive["rise_time"])
    assert times[1] == approx(times[0], rel=1e-5)


def forecasts(steps):
    """Each forecast over the true time left, for steps of these lengths that take a second each; not the last 3 %."""
    forecast, ratios = Forecast(), []
    for k, fraction in enumerate(np.cumsum(steps)[:-1] / sum(steps)):
        forecast.note(k, fraction)
        if (left := forecast.seconds_left()) is not None and k < 0.97 * len(steps):
            ratios.append(left / (len(steps) - 1 - k))
    return np.array(ratios)


def test_equal_steps_are_forecast_early():
    assert forecasts(np.ones(5000)) == approx(np.ones(4842))


@pytest.mark.parametrize("edges", [1, 2, 3, 40])
@pytest.mark.parametrize("longest", [30, 1e3, 1e6])
def test_adaptive_steps_are_forecast_well_or_not_at_all(edges, longest):
    steps = np.tile(np.minimum(1.1 ** np.arange(150), longest), edges)
    ratios = forecasts(steps)
    assert ((ratios > 1 / 3) & (ratios < 3)).all()
    assert len(ratios) > 0 or edges < 40

"""Whatever is sampled, in time or in space, is sampled finely enough or gets a warning."""

import re

import numpy as np
import pytest
from cells import VOLTAGE, approx, slab
from grid_validation import UM, simplices

import lcfem
from lcfem.case.resolve import resolve
from lcfem.case.values import Values
from lcfem.mesh.fitting import pattern_of

CONNECTED = "electrodes.pixel.connected"
GATE = "t % (16.7*ms) > 10*us and t % (16.7*ms) < 30*us"


def gate(period, width):
    return lambda t: 1e-5 < t % period < 1e-5 + width


def checked(case, caplog):
    caplog.clear()
    lcfem.check(case)
    return caplog.messages


def timed(keys, step="0.1 ms"):
    return slab({"mesh.z.cells": 8, "time.end": "50 ms"} | ({"time.step": step} if step else {}) | keys)


@pytest.mark.parametrize(
    ("key", "drive", "width"),
    [
        (CONNECTED, GATE, 20e-6),
        (CONNECTED, gate(16.7e-3, 20e-6), 20e-6),
        (CONNECTED, "abs(t % (16.7*ms) - 3*ns) < 1*ns", 2e-9),
        (VOLTAGE, {"times": [0, 1.02e-3, 1.05e-3], "values": [0, 5, 0], "interpolation": "step"}, 30e-6),
        (VOLTAGE, {"times": [0, 0.99e-3, 1e-3, 1.01e-3], "values": [1, 1, 5, 1]}, 10e-6),
        (VOLTAGE, "5*V * (t < 20*us)", 40e-6),
        (VOLTAGE, "3*V * sin(2*pi*t / (0.2*ms))", 50e-6),
        (VOLTAGE, "3*V * sin(2*pi*t / (0.05*ms))", 12e-6),
        (VOLTAGE, "3*V * sin(2*pi*t * 32768 / (50*ms))", 0.4e-6),
        (VOLTAGE, "5*V * exp(-((t - 12.34*ms) / (1*ns))^2)", 2e-9),
    ],
)
def test_fixed_steps_that_miss_a_pulse_are_told_the_step_that_it_needs(key, drive, width, caplog):
    (message,) = checked(timed({key: drive}), caplog)
    assert message.startswith(f"{key}: its pulse")
    number, prefix = re.search(r"time.step to (\S+) (.?)s\b", message).groups()
    needed = float(number) * {"": 1, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "n": 1e-9, "p": 1e-12}[prefix]
    assert width / 8 < needed < width
    assert checked(timed({key: drive, "time.step": needed}), caplog) == []


@pytest.mark.parametrize(
    "drive",
    [
        "3*V * sin(2*pi*t / (0.8*ms))",
        "3*V * cos(2*pi*t / (0.8*ms))",
        "3*V * (floor(t / (0.1*ms)) % 2)",
        "3*V * min(t / (1*ns), 1)",
        "3*V * (t % (5*ms)) / (5*ms)",
        "3*V * (t < 50*ms)",
        "3*V + 0.01*V * sin(t / (1*us))",
        lambda t: 3.0 * (t > 0.01234),
    ],
)
def test_steps_that_follow_the_drive_get_no_warning(drive, caplog):
    assert checked(timed({VOLTAGE: drive}), caplog) == []


@pytest.mark.parametrize("connected", [GATE, gate(16.7e-3, 20e-6), "abs(t - 12.34*ms) < 1*ns"])
def test_adaptive_steps_charge_the_pixel_through_a_short_gate(connected, tmp_path):
    result = lcfem.run(timed({CONNECTED: connected, VOLTAGE: 0.1}, None), tmp_path)
    assert result.diagnostics["pixel_voltage"][-1] == approx(0.1, rel=1e-3)
    assert not any("pulse" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize(("width", "words"), [(1e-9, "gives 0 at all"), (1e-6, "resolved in a Python callable")])
def test_a_callable_gate_that_is_too_short_to_find_gets_a_warning(width, words, caplog):
    assert words in checked(timed({CONNECTED: gate(16.7e-3, width)}, None), caplog)[0]


def test_a_smooth_pulse_that_adaptive_steps_passed_gets_a_warning(tmp_path):
    case = timed({VOLTAGE: "5*V * exp(-((t - 12.34*ms) / (1*ns))^2)"}, None)
    assert "at t = 12.34 ms is shorter" in lcfem.run(case, tmp_path).summary["warnings"][0]


@pytest.mark.parametrize("text", ["t % (1e-12*s) < 5e-13*s", "sin(t / (1e-12*s)) > 0", "floor(t / (1e-12*s)) % 2"])
@pytest.mark.parametrize("step", [None, "0.1 ms"])
def test_an_endless_number_of_cycles_is_refused(text, step):
    with pytest.raises(lcfem.InputError, match=r"connected: it repeats about every \S+ ps"):
        lcfem.check(timed({CONNECTED: text}, step))


def test_all_jumps_of_a_fast_square_wave_are_found():
    jumps = Values({}).field("key", "sign(sin(2*pi*20000*t + 1))", "").jumps(np.zeros(3), 1.0)
    assert jumps == approx((np.arange(1, 40001) - 1 / np.pi) / 40000, abs=1e-14)


def wide(keys, axes="x"):
    mesh = {f"mesh.{axis}": {"edges": [0, "200 um"], "periodic": True, "cells": 10} for axis in axes}
    return slab(mesh | {"mesh.z.cells": 4, "probes": {}} | keys)


@pytest.mark.parametrize(
    "where",
    [
        "(x - 123.4*um)^2 < (25*nm)^2",
        "(x - 123.375*um) * (x - 123.425*um) < 0",
        "hypot(x - 123.4*um, z - 4*um) < 25*nm",
        "exp(-((x - 123.4*um) / (25*nm))^2) > 1/e",
        "cos(2*pi*(x - 123.4*um) / (200*um)) > cos(2*pi/8000)",
        "(x - 123.375*um) % (200*um) < 50*nm",
        "tanh((x - 123.375*um) / nm) - tanh((x - 123.425*um) / nm) > 1",
        lambda x: np.abs(x - 123.4e-6) < 25e-9,
    ],
)
def test_a_fitted_grid_has_lines_on_a_narrow_strip_however_it_is_written(where):
    pattern = pattern_of(resolve(wide({"electrodes.pixel.where": where, "mesh.accuracy": 0.02})))
    assert pattern.lines[0].edges / UM == approx([0, 123.375, 123.425, 200], abs=1e-6)
    assert not pattern.slanted


SPOT = "hypot(x - 123.4*um, y - 61.7*um) < 25*nm"


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("electrodes.pixel.where", f"x < 40*um or {SPOT}"),
        ("electrodes.pixel.where", f"not {SPOT}"),
        ("electrodes.pixel.where", "x < 40*um or abs(x - 0.1*y - 123*um) < 25*nm"),
        ("anchoring.plates.tilt", "80 * exp(-((x - 123.4*um) / (25*nm))^2)"),
        (VOLTAGE, f"1*V + 4*V * ({SPOT})"),
    ],
)
def test_a_part_that_is_narrower_than_its_cell_gets_a_warning(key, value, caplog):
    assert sum(f"{key}: the mesh misses" in text for text in checked(wide({key: value}, "xy"), caplog)) == 1


@pytest.mark.parametrize(
    "where",
    [
        "abs(x - 100*um) < abs(y - 100*um)",
        "hypot(x - 100*um, y - 100*um) < 50*um",
        "abs(x - 1e-4) + abs(y - 1e-4) < 7e-5",
    ],
)
def test_wide_parts_get_none(where, caplog):
    assert not any("misses" in text for text in checked(wide({"electrodes.pixel.where": where}, "xy"), caplog))


@pytest.mark.parametrize(("half_width", "warns"), [("5*nm", True), ("600*nm", False)])
def test_a_strip_on_triangles_gets_a_warning_also_with_accuracy(half_width, warns, caplog):
    mesh = simplices((4, 4), (8, 4)) | {"accuracy": 0.1}
    where = f"x < 1*um or (x - 3.1*um)^2 < ({half_width})^2"
    messages = checked(slab({"mesh": mesh, "probes": {}, "electrodes.pixel.where": where}), caplog)
    assert any("misses or distorts a part near x = 3.1 µm" in text for text in messages) == warns


SCRIPT = """
import sys
sys.path += [sys.argv[1], f"{sys.argv[1]}/case"]
import lcfem
from test_sampling import CONNECTED, GATE, SPOT, wide
keys = {"electrodes.pixel.where": f"not {SPOT}", CONNECTED: GATE, "time.end": "1 ms", "time.step": "0.1 ms"}
lcfem.run(wide(keys, "xy"), sys.argv[2])
"""


@pytest.mark.long
def test_the_warnings_are_the_same_on_two_ranks(launch, tmp_path, request):
    one, two = (launch(ranks, "-c", SCRIPT, request.path.parents[1], tmp_path / str(ranks)) for ranks in (1, 2))
    assert two.returncode == 0, two.stderr
    assert "its pulse" in one.stderr
    assert "mesh misses" in one.stderr
    assert two.stderr == one.stderr

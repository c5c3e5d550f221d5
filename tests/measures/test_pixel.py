"""The holding ratio and the flicker, from columns whose answers are known."""

import numpy as np
from cells import approx

from lcfem.measures.pixel import pixel_measures

ROWS = np.arange(401)
TIMES, FRAMES, PHASES = ROWS / 100, ROWS // 100, ROWS % 100 / 100


def pixel(voltages):
    """Four frames of one second. The pixel is written for a tenth of each, and then decays toward the common 2 V."""
    voltage = np.take(voltages, FRAMES) * np.exp(-0.5 * np.maximum(PHASES - 0.1, 0))
    return {
        "time": TIMES,
        "common_voltage": 2 + 0 * TIMES,
        "common_charge": -voltage,
        "pixel_voltage": 2 + voltage,
        "pixel_charge": voltage,
        "pixel_connected": 1.0 * (ROWS % 100 < 10),
        "transmission": 0.5 + 0.02 * np.sin(np.pi * TIMES),
    }


def test_frame_inversion():
    found = pixel_measures(pixel([3, -3, 3, -3, 3]))
    assert found["holding_ratio"] == approx(np.exp(-0.45))
    assert [found["flicker_period"], found["flicker"], found["mean_transmission"]] == approx([2, 0.08, 0.5])


def test_without_inversion_the_period_is_a_frame():
    assert pixel_measures(pixel([3] * 5))["flicker_period"] == approx(1)


def test_a_single_pulse_has_no_flicker_and_a_driven_pixel_no_holding_ratio():
    columns = pixel([0, 3, 0, 0, 0]) | {"pixel_connected": np.ones(len(ROWS))}
    assert pixel_measures(columns) == {}

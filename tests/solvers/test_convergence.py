"""No stiff site, tiny cell or huge constant may spoil an equilibrium, its eigenvalue, or the search for it."""

import numpy as np
import pytest
from cells import EPS0, EPS_PAR, EPS_PERP, GAP, K11, K22, K33, VOLTAGE, approx, engine, slab
from meshes import rectangle, write
from scipy.integrate import quad
from scipy.optimize import brentq

THRESHOLD = np.pi * np.sqrt(K11 / EPS0 / (EPS_PAR - EPS_PERP))
SECTION = {"mesh.x": {"edges": [0, GAP], "cells": 26, "periodic": True}, "mesh.z.cells": 80, "probes.mid.x": 0}


def deuling(volts, pretilt=0.0, strength=np.inf):
    """The tilt at mid-cell in degrees, and the capacitance in F/m², by Deuling's quadratures with weak anchoring.

    The first integral is k(θ) θ'² = D² (1/ε(θ) − 1/ε(θₘ)). With cos θ = cos θₘ cosh u, nothing in it is singular.
    """
    easy, anisotropy = np.radians(pretilt), EPS0 * (EPS_PAR - EPS_PERP)

    def eps(cosine):
        return EPS0 * EPS_PAR - anisotropy * cosine**2

    def k(cosine):
        return K33 + (K11 - K33) * cosine**2

    def half_cell(depth, wall):
        """D, the voltage, and the torque left over at the wall, for cos θₘ = exp(−depth) cos(wall)."""
        middle = np.exp(-depth) * np.cos(wall)
        end = depth + np.log1p(np.sqrt(-np.expm1(-2 * depth)))

        def displacement_times_dz(u, power):
            cosine = np.cos(wall) * np.exp(u - end) * (1 + np.exp(-2 * u)) / (1 + np.exp(-2 * end))
            return np.sqrt(k(cosine) * eps(cosine) * eps(middle) / anisotropy / (1 - cosine**2)) / eps(cosine) ** power

        corner = [max(end - 20, end / 2)]
        length, drop = (quad(displacement_times_dz, 0, end, (n,), epsabs=0, points=corner)[0] for n in (0, 1))
        displacement, cosine = 2 * length / GAP, np.cos(wall)
        elastic = displacement * np.sqrt(k(cosine) * (1 / eps(cosine) - 1 / eps(middle)))
        return displacement, 2 * drop, elastic / strength - np.sin(2 * (wall - easy)) / 2

    def at_wall_tilt(wall):
        depth = np.exp(brentq(lambda log: half_cell(np.exp(log), wall)[1] - volts, -12, 9))
        return depth, *half_cell(depth, wall)

    wall = brentq(lambda wall: at_wall_tilt(wall)[3], easy, easy + np.pi / 4) if strength < np.inf else easy
    depth, displacement, *_ = at_wall_tilt(wall)
    return np.degrees(np.arccos(np.exp(-depth) * np.cos(wall))), displacement / volts


def relaxed(keys):
    running = engine(slab({"initial.tilt": 5, "anchoring.plates.tilt": 5, VOLTAGE: 2} | keys))
    list(running.relax())
    return running


@pytest.mark.long
@pytest.mark.parametrize("seed", range(16))
def test_random_slab_against_deuling(seed):
    random = np.random.default_rng(seed)
    volts, pretilt = 1000 if seed < 2 else 10 ** random.uniform(0, 3 if seed % 2 else 0.7), random.uniform(1, 20)
    keys = {VOLTAGE: volts, "initial.tilt": pretilt, "anchoring.plates.tilt": pretilt}
    # The anchoring must outweigh the field, and the grid must resolve the layer at the wall.
    strength = 2e-5 * volts * 10 ** (14 * random.uniform() ** 2) if seed % 3 else np.inf
    keys |= {"anchoring.plates.strength": strength} if seed % 3 else {}
    keys |= {
        "mesh.z.cells": int(random.integers(500, 700)),
        "mesh.z.grading": random.uniform(2.5 if volts > 5 else 1, 2.9),
    }
    row, (tilt, capacitance) = relaxed(keys).row(), deuling(volts, pretilt, strength)
    assert row["mid_tilt"] == approx(tilt, abs=3e-3)
    # At a high voltage only the layers at the walls keep the capacitance from its limit.
    limit = EPS0 * EPS_PAR / GAP
    assert limit - row["pixel_charge"] / volts == approx(limit - capacitance, rel=3e-3)


def test_fine_grid_just_above_the_threshold():
    running = relaxed({"initial.tilt": 0, "anchoring.plates.tilt": 0, VOLTAGE: 0.78, "mesh.z.cells": 10_000})
    assert running.row()["mid_tilt"] == approx(deuling(0.78)[0], abs=2e-5)


@pytest.mark.parametrize("order", [{}, {"order": {}}], ids=["director", "tensor"])
@pytest.mark.parametrize("grid", ["slab", "section", "file"])
def test_huge_anchoring_strength_acts_as_strong_anchoring(grid, order, tmp_path):
    keys = order | (SECTION if grid == "section" else {})
    if grid == "file":
        path = write(tmp_path / "cell.msh", rectangle(0, 1, 0, 4, 0.25, periodic=True, plane="xz"))
        keys |= {"mesh": {"file": path, "scale": "1 um"}, "probes.mid.x": "0.5 um"}
    strong, stiff = relaxed(keys), relaxed(keys | {"anchoring.plates.strength": 1e6})
    assert stiff.row()["mid_tilt"] == approx(strong.row()["mid_tilt"], abs=1e-3)
    assert stiff.lowest_eigenvalue() == approx(strong.lowest_eigenvalue(), rel=1e-3)


@pytest.mark.parametrize("keys", [{}, SECTION], ids=["slab", "section"])
def test_stiff_polar_anchoring_hides_no_soft_twist(keys):
    walls = {"anchoring.plates.polar_strength": 1e6, "anchoring.plates.azimuthal_strength": 1e-8}
    running = relaxed(keys | walls | {"initial.twist": 40, "initial.tilt": 0, "anchoring.plates.tilt": 0, VOLTAGE: 0})
    assert running.row()["mid_twist"] == approx(0, abs=1e-4)
    assert running.lowest_eigenvalue() == approx(2e-8 / GAP, rel=5e-3)


def test_strong_field_on_the_tilt_hides_no_soft_twist():
    found = engine(slab(SECTION | {"material.eps_parallel": 3, VOLTAGE: 100})).lowest_eigenvalue()
    assert found == approx(K22 * (np.pi / GAP) ** 2, rel=1e-3)


@pytest.mark.parametrize("keys", [{"mesh.z.grading": 2.6}, {"material.k33": "80 nN"}], ids=str)
@pytest.mark.parametrize("share", [0.999, 1.001])
def test_sign_of_the_eigenvalue_next_to_the_threshold(keys, share):
    running = engine(slab(keys | {"mesh.z.cells": 800, VOLTAGE: share * THRESHOLD}))
    assert running.lowest_eigenvalue() == approx(K11 * (np.pi / GAP) ** 2 * (1 - share**2), rel=0.02)
    list(running.relax())
    assert (running.row()["mid_tilt"] > 0.01) == (share > 1)


def test_tolerance_below_rounding_is_met_as_far_as_it_can_be():
    assert relaxed({"solver.tolerance": 1e-20}).row()["mid_tilt"] == approx(relaxed({}).row()["mid_tilt"], abs=1e-6)


@pytest.mark.parametrize(("tilt", "is_balanced"), [(0, True), (1e-3, False)])
def test_balanced_start_is_recognised_despite_stiff_sites(tilt, is_balanced):
    keys = {"initial.tilt": tilt, "initial.twist": 30, "anchoring.plates.tilt": tilt, "anchoring.plates.twist": 30}
    keys |= {"anchoring.plates.strength": 1e6, "mesh.z.cells": 400, "mesh.z.grading": 3}
    assert engine(slab(keys)).is_balanced() == is_balanced


@pytest.mark.parametrize(("width", "volts"), [(0.1e-3, 1), (2e-3, 1), (2e-3, 3)])
def test_free_sides_of_wide_cells_act_as_periodic_ones(width, volts):
    keys = {"mesh.x": {"edges": [0, width], "cells": 6}, "probes.mid.x": width / 12, "mesh.z.cells": 14, VOLTAGE: volts}
    free, periodic = relaxed(keys), relaxed(keys | {"mesh.x.periodic": True})
    assert free.row()["mid_tilt"] == approx(periodic.row()["mid_tilt"], abs=1)
    assert free.row()["max_gradient"] == approx(periodic.row()["max_gradient"], rel=0.05)
    assert free.lowest_eigenvalue() == approx(periodic.lowest_eigenvalue(), rel=0.05)
    assert free.steps <= periodic.steps + 1

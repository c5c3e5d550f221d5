"""Conduction in time, the circuit and ions, against closed forms."""

import numpy as np
import pytest
from cells import EPS0, EPS_PAR, EPS_PERP, GAP, K11, VOLTAGE, approx, demo, engine, finished, relative_defect, slab
from dolfinx import mesh
from mpi4py import MPI

import lcfem

CHARGE, THERMAL = 1.602176634e-19, 1.380649e-23 * 298.15 / 1.602176634e-19
FILM = {
    "mesh.z.edges": ["-1 um", 0, GAP],
    "mesh.z.cells": [2, 20],
    "dielectrics.film": {"where": "z < 0", "permittivity": 3},
}


def flat(keys):
    """A slab whose director feels no torque."""
    return slab({"initial.tilt": 0, "anchoring": {"walls": {"on": ["zmin", "zmax"], "tilt": 0}}, VOLTAGE: 0.1} | keys)


def salt(density, valence=1):
    return {
        "ions.cation": {"valence": valence, "density": density, "mobility": 2e-10},
        "ions.anion": {"valence": -1, "density": valence * density, "mobility": 1e-10},
    }


def total_of(running, name):
    return running.model.transport.ions.graph.volumes @ running.state.fields[name]


def test_maxwell_wagner_relaxation():
    case = flat(FILM | {"material.conductivity": 1e-8, "dielectrics.film.conductivity": 5e-10, "time.end": 0.03})
    simulation, rows = finished(lcfem.with_overrides(case, {"probes.mid.z": 0}))
    (c1, g1), (c2, g2) = (3 * EPS0 / 1e-6, 5e-10 / 1e-6), (EPS_PERP * EPS0 / GAP, 1e-8 / GAP)
    first, last, tau = 0.1 * c2 / (c1 + c2), 0.1 * g2 / (g1 + g2), (c1 + c2) / (g1 + g2)
    decay = (first - last) * np.exp(-rows["time"] / tau)
    assert rows["mid_potential"] == approx(last + decay, abs=4e-5)
    assert rows["pixel_current"] == approx(g1 * (last + decay) - c1 * decay / tau, rel=1e-3)
    assert rows["common_current"] == approx(-rows["pixel_current"])
    heat = 0.01 * g1 * g2 / (g1 + g2) * rows["time"] + (c1 + c2) * ((first - last) ** 2 - decay**2) / 2
    assert rows["joule_dissipated"] == approx(heat, abs=1e-3 * heat[-1])
    assert relative_defect(rows) < 1e-8
    steady = simulation.relax()
    assert [steady["mid_potential"], steady["pixel_current"]] == approx([last, g1 * last])


def test_fixed_steps_have_second_order():
    def error(steps):
        keys = {"material.conductivity": 1e-8, "time": {"end": 0.01, "steps": steps}}
        _, rows = finished(flat(keys | {"electrodes.pixel.charge": 1e-6}))
        return rows["pixel_voltage"][-1] / rows["pixel_voltage"][0] - np.exp(-0.01 * 1e-8 / (EPS0 * EPS_PERP))

    assert error(20) / error(40) == approx(4, rel=0.1)


def test_the_current_is_the_rate_of_the_charge_while_the_director_turns():
    keys = {"material.conductivity": 0, VOLTAGE: "3 + sin(t/ms)", "time": {"end": 0.005, "steps": 100}}
    _, rows = finished(slab(keys | {"initial.tilt": "20*sin(pi*z/(4*um))"}))
    rate = np.gradient(rows["pixel_charge"], rows["time"])
    assert rows["pixel_current"][2:-1] == approx(rate[2:-1], abs=5e-3 * np.abs(rate).max())


def test_a_pixel_leaks_through_the_cell_and_its_circuit(tmp_path):
    keys = {
        "material.conductivity": 1e-9,
        "circuit.storage": {"between": ["pixel", "common"], "capacitance": 3e-5, "resistance": 2e3},
        "electrodes.pixel.connected": "t % (10*ms) < 1*ms",
        VOLTAGE: "where(t % (20*ms) < 10*ms, 0.1, -0.1)",
        "time.end": "25 ms",
    }
    result = lcfem.run(flat(keys), tmp_path)
    cell, rows = EPS0 * EPS_PERP / GAP, result.diagnostics
    rate = (1e-9 / GAP + 1 / 2e3) / (cell + 3e-5)
    assert result.summary["holding_ratio"] == approx(np.exp(-9e-3 * rate), rel=2e-4)
    assert rows["pixel_charge"] == approx(cell * rows["pixel_voltage"])
    expected = (1e-9 / GAP - np.where(rows["pixel_connected"], 0, cell * rate)) * rows["pixel_voltage"]
    assert rows["pixel_current"] == approx(expected, rel=1e-5)
    assert relative_defect(rows) < 1e-8


def test_an_rc_line():
    """A sheet over a thin cell, fed at one end."""
    keys = {
        "mesh": {"x": {"edges": [0, "1 mm"], "cells": 40}, "z": {"edges": [0, GAP], "cells": 2}},
        "electrodes.pixel.where": "x < 0.1*mm",
        "sheets.film": {"on": "zmax", "resistance": "10 Mohm"},
        "probes.mid": {"x": "1 mm", "z": GAP},
        "time.end": "0.1 ms",
    }
    _, rows = finished(flat(keys))
    odd = np.arange(1, 400, 2)[:, None]
    rates = (odd * np.pi / 2 / 0.9e-3) ** 2 / (1e7 * EPS0 * EPS_PERP / GAP)
    modes = np.exp(-rates * rows["time"][(late := rows["time"] > 1e-5)])
    assert rows["mid_potential"][late] == approx(
        0.1 - (0.4 / np.pi * (-1) ** (odd // 2) / odd * modes).sum(0), abs=1e-4
    )
    assert rows["pixel_current"][late] == approx(0.2 / (1e7 * 0.9e-3) * modes.sum(0), rel=5e-3)
    assert relative_defect(rows) < 1e-7


def test_under_dc_the_conductivities_divide_the_voltage_and_set_the_threshold(tmp_path):
    keys = {"material.conductivity_parallel": 1.5e-9, "material.conductivity_perpendicular": 1e-9}
    case = flat(FILM | keys | {"dielectrics.film.conductivity": 2.5e-10, "mesh.z.cells": [2, 60]})
    found = lcfem.threshold(case, VOLTAGE, 1, 2, tmp_path).summary["threshold"]
    assert found == approx(2 * np.pi * np.sqrt(K11 / (EPS0 * (EPS_PAR - EPS_PERP))), rel=5e-4)


ANISOTROPIC = {"material.conductivity_parallel": 3e-7, "material.conductivity_perpendicular": "5e-8 * (1 + z/um)"}


@pytest.mark.long
@pytest.mark.parametrize("keys", [salt(1e20), ANISOTROPIC], ids=["ions", "ohmic"])
def test_relax_finds_the_end_of_a_long_run(keys):
    film = FILM | {"mesh.z.cells": [2, 40], "mesh.z.grading": [1, 3, 3], "initial.tilt": 5, VOLTAGE: 14}
    case = slab(film | {"dielectrics.film.conductivity": 0 if "ions.anion" in keys else 4e-8, "time.end": 20} | keys)
    case = lcfem.with_overrides(case, {"time.tolerance": 0.5})
    (_, rows), steady = finished(case), lcfem.Simulation(case).relax()
    assert rows["mid_tilt"][-1] > 30
    for name in ("mid_tilt", "mid_potential", "pixel_charge"):
        assert steady[name] == approx(rows[name][-1], rel=1e-5)
    assert relative_defect(rows) < 1e-6


def test_debye_screening_and_its_transient():
    """For equal mobilities and a small voltage, the charge decays in modes of div(∇ρ − ρ/λ²)."""
    ions = {"ions.cation": {"valence": 1, "density": 1e20, "mobility": 1e-10}}
    keys = salt(1e20) | ions | {VOLTAGE: "0.1 mV", "mesh.z.cells": 200, "time.end": 0.2}
    simulation, rows = finished(flat(keys))
    debye = np.sqrt(EPS0 * EPS_PERP * THERMAL / (2 * CHARGE * 1e20))
    assert rows["pixel_current"][0] == approx(2 * CHARGE * 1e20 * 1e-10 * 1e-4 / GAP)
    # The Laplace transform of the current, which the run has all but finished at this rate.
    s = 60.0
    k = np.sqrt(debye**-2 + s / (1e-10 * THERMAL))
    capacitance = EPS0 * EPS_PERP * (k * debye) ** 2 / (2 * np.tanh(k * GAP / 2) / k + GAP * ((k * debye) ** 2 - 1))
    transform = np.trapezoid(rows["pixel_current"] * np.exp(-s * rows["time"]), rows["time"])
    assert transform == approx(1e-4 * (capacitance - EPS0 * EPS_PERP / GAP), rel=0.01)
    assert simulation.relax()["pixel_charge"] == approx(
        1e-4 * EPS0 * EPS_PERP / (2 * debye * np.tanh(GAP / 2 / debye)), rel=2e-3
    )


def test_ions_stay_positive_and_keep_their_numbers():
    running = engine(
        flat(FILM | salt(1e19, valence=2) | {VOLTAGE: "where(t < 0.1, 20, -20)", "time": {"end": 0.13, "tolerance": 3}})
    )
    least = np.inf
    while not running.done:
        running.step()
        least = min(least, running.state.fields["cation_density"][2:].min())
        assert [total_of(running, f"{name}_density") for name in ("cation", "anion")] == approx(
            [1e19 * GAP, 2e19 * GAP], rel=1e-13
        )
    assert 0 < least < 1e9


def test_separate_pieces_keep_their_own_ions():
    wall = {"mesh.z.cells": 40, "dielectrics.wall": {"where": "1*um < z < 2*um", "permittivity": 3}, VOLTAGE: 0.5}
    running = engine(flat(wall | salt(1e19) | {"probes.mid.z": "3 um"}))
    list(running.relax())
    graph, density = running.model.transport.ions.graph, running.state.fields["cation_density"]
    assert graph.volumes[:11] @ density[:11] == approx(1e19 * 1e-6, rel=1e-12)
    assert np.ptp(np.log(density[20:]) + running.state.fields["potential"][20:] / THERMAL) < 1e-9


def test_triangles_give_the_slabs_answer():
    keys = salt(1e19) | {"material.conductivity": 1e-9, VOLTAGE: 0.3, "time": {"end": 0.01, "steps": 5}}
    triangles = lcfem.Mesh(dolfinx=mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (2e-6, GAP)], (3, 40)), axes="xz")
    _, rows = finished(flat(keys | {"mesh": triangles, "probes.mid.x": "1 um"}))
    assert rows["pixel_current"] == approx(2e-6 * finished(flat(keys))[1]["pixel_current"], rel=1e-3)


def test_a_round_cell_with_a_sheet_and_ions():
    keys = {
        "mesh": {"r": {"edges": [0, "40 um"], "cells": 40}, "z": {"edges": [0, GAP], "cells": 2}, "symmetry": "field"},
        "electrodes.pixel.where": "r < 10*um",
        "electrodes.rim": {"on": "zmax", "where": "r > 30*um", "voltage": 0},
        "sheets.film": {"on": "zmax", "resistance": "1 Mohm"},
        "probes": None,
    }
    running = engine(flat(keys | salt(1e18)))
    list(running.relax())
    assert running.row()["pixel_current"] == approx(2 * np.pi * 0.1 / 1e6 / np.log(3), rel=1e-3)
    assert total_of(running, "anion_density") == approx(1e18 * np.pi * 40e-6**2 * GAP, rel=1e-12)


def test_a_resumed_run_goes_on_as_a_whole_one(tmp_path):
    case = demo(
        "image-sticking", {"mesh.z.cells": [1, 30, 1], "time.end": "2 ms", "output.every": "1 ms", "time.tolerance": 1}
    )
    whole = lcfem.run(case, tmp_path / "whole")
    lcfem.run(lcfem.with_overrides(case, {"time.end": "1 ms"}), tmp_path / "parts")
    parts = lcfem.resume(tmp_path / "parts", {"time.end": "2 ms"})
    for name in ("mid_tilt", "mid_cation_density", "pixel_current", "joule_dissipated"):
        assert parts.diagnostics[name] == approx(whole.diagnostics[name], rel=1e-5)
    assert parts.snapshot(-1)["anion_density"] == approx(whole.snapshot(-1)["anion_density"], rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (salt(1e20) | {"ions.anion.density": 2e20}, "net charge"),
        (salt(1e20) | {"ions.anion.valence": -1.5}, "whole number"),
        (salt(1e20) | {"flow": {}}, "ions: they do not combine with flow"),
        (salt(1e20) | {"potential.frequency": "1 kHz"}, "ions: they do not combine with potential.frequency"),
        ({"material.conductivity": 1e-9, "time.scheme": "midpoint"}, "backward differences"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(lcfem.InputError, match=message):
        finished(slab({"time.end": 1e-3} | keys))

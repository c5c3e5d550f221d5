"""The answers that end a job, the units and places in messages, and the second name of the rotational viscosity."""

import math
import re
from types import SimpleNamespace

import numpy as np
import pytest
from cells import DEMOS, VOLTAGE, approx, paper, slab

import lcfem
from lcfem.case.numeric_keys import numeric_key
from lcfem.case.resolve import resolve
from lcfem.case.units import VACUUM_PERMITTIVITY
from lcfem.case.wording import shown, shown_place, shown_range
from lcfem.cli.answers import Answers
from lcfem.cli.display import closing

VISCOSITY = "material.rotational_viscosity"
PLANAR = """
mesh.z = { edges = [0, "4 um"], cells = 8 }
initial.tilt = 0
anchoring.plates = { on = ["zmin", "zmax"], tilt = 0, twist = 0 }
electrodes = { common = { on = "zmin", voltage = 0 }, pixel = { on = "zmax", voltage = 0.5 } }
optics = { wavelength = "600 nm", polarizer = 45, analyzer = 135 }
probes.mid.z = "2 um"

[material]
k = "10 pN"
eps_parallel = 15
eps_perpendicular = 5
ne = 1.6
no = 1.5
rotational_viscosity = "80 mPa s"
"""


@pytest.fixture
def planar(tmp_path):
    """A cell below its threshold, whose answers have closed forms."""
    (path := tmp_path / "planar.toml").write_text(PLANAR)
    return path


def lines_of(columns, **summary):
    usual = {"command": "relax", "axes": "z", "in_si": True, "material": {"charge_factor": 4e-11}}
    rows = {name: np.array(values, dtype=float) for name, values in columns.items()}
    return Answers(SimpleNamespace(summary=usual | summary, diagnostics=rows)).lines


def test_values_get_the_prefix_that_suits_them():
    assert [shown(value, "m") for value in (2.25e-6, 0.99999e-3, -1e-9, 0)] == ["2.25 µm", "1 mm", "-1 nm", "0 m"]
    assert [shown(0.775, "V"), shown(3e-5, "F/m^2"), shown(2e20, "1/m^3")] == ["0.775 V", "30 µF/m²", "2e+20 1/m³"]
    assert [shown(313.15, "K"), shown(0.003, "s", in_si=False), shown(2, "deg", in_si=False)] == [
        "40 °C",
        "0.003",
        "2°",
    ]
    assert shown(2.14e-10, "J", digits=2) == "210 pJ"
    assert [shown_range(5e-7, 3e-6, "m"), shown_range(2, 2.00001, "V")] == ["0.5 to 3 µm", "2 V"]
    assert shown_place({"x": 2.25e-6, "y": -1e-22, "t": 0.003}, True) == "x = 2.25 µm, y = 0 m, t = 3 ms"


def test_a_relaxation_ends_with_its_answers(cli, planar):
    status, text = cli("relax", planar, "-o", "out")
    assert status == 0
    assert re.search(rf"transmission +{math.sin(math.pi * 400 / 600) ** 2:.4g}\n +retardation +400 nm\n", text)
    assert re.search(rf"capacitance +{5 * VACUUM_PERMITTIVITY / 4e-6 * 1e6:.4g} µF/m²  \(common, pixel\)", text)
    assert re.search(r"probe mid +tilt 0°, twist 0°, potential 0.25 V", text)
    assert "defect" not in text
    assert re.fullmatch(r"  checks +the energy balances exactly, and the director's length is 1", text.splitlines()[-2])


def test_a_sweep_ends_with_ranges(cli, planar):
    text = cli("sweep", planar, "--vary", "material.ne=1.55:1.7:3", "-o", "out")[1]
    assert re.search(r"retardation +200 to 800 nm", text)


def test_the_papers_model_has_its_checks_first_and_no_units(tmp_path):
    lines = closing(lcfem.run(paper(cells=4), tmp_path)).splitlines()
    assert re.fullmatch(r"  checks +the energy balances to [-+.\de]+ in [-+.\de]+, and the director's .*", lines[1])


@pytest.mark.parametrize(
    ("axes", "is_round", "per"), [("z", 0, "/m²"), ("xz", 0, "/m"), ("xyz", 0, ""), ("x", 1, "/m"), ("xz", 1, "")]
)
def test_electrical_values_are_per_area_or_length_as_the_mesh_has_it(axes, is_round, per):
    columns = {"a_charge": [1], "b_charge": [-1], "a_capacitance": [2e-12], "a_conductance": [3e-9]}
    lines = lines_of(columns, axes=axes, **({"symmetry": "axial"} if is_round else {}))
    assert lines == [("capacitance", f"2 pF{per}  (a)"), ("conductance", f"3 nS{per}  (a)")]


def test_a_focal_length_passes_through_infinity_and_orders_have_signs():
    columns = {"order_minus_1": [0, 0.1, 0.2, 0.3], "focal_length": [-0.02, math.inf, 0.004, 0.002]}
    assert lines_of(columns, command="sweep") == [
        ("order -1", "0 to 0.3"),
        ("focal length", "-20 mm and 2 to 4 mm and infinite"),
    ]


def test_a_held_pixel_reports_its_holding_ratio_and_flicker(cli):
    text = cli("run", DEMOS / "holding-pixel.toml", "-o", "out", "--set=mesh.z.cells=8", "--set=time.end=55ms")[1]
    summary = lcfem.load("out").summary
    assert float(re.search(r"holding ratio +(\S+) %", text)[1]) == approx(100 * summary["holding_ratio"], 1e-3)
    assert re.search(r"flicker .* period of 16.7 ms", text)
    assert "At the end, t = 55 ms:" in text


def test_a_warning_in_a_sweep_names_its_first_point_and_comes_once(tmp_path):
    case = slab({"mesh.z.cells": 6, "initial.tilt": 5})
    warnings = lcfem.sweep(case, VOLTAGE, [0, 20, 21], tmp_path).summary["warnings"]
    (layer,) = (text for text in warnings if "layer at the wall" in text)
    assert re.search(rf"near z = [\d.]+ [nµ]m, .*\(at {VOLTAGE} = 20 V\)$", layer)


def test_a_mistake_in_a_sweep_names_its_point(cli, planar):
    status, text = cli("sweep", planar, "--vary", "material.k=10pN:-30pN:3", "-o", "out")
    assert status == 2
    assert "(at material.k = -10 pN)" in text


def test_rotational_viscosity_is_the_damping(planar, tmp_path):
    def damping(overrides):
        return resolve(lcfem.load_case(planar, overrides)).material.damping

    table = {"temperatures": ["20 degC", "30 degC"], "values": [0.3, 0.1]}
    (file := tmp_path / "own.toml").write_text('[own]\nk = "10 pN"\nrotational_viscosity = "50 mPa s"')
    assert damping({}) == approx(0.08)
    assert damping({"material.damping": 0.1}) == damping({VISCOSITY: 0.1}) == 0.1
    assert damping({VISCOSITY: table}) == approx(0.2)
    assert damping({VISCOSITY: None, "material.file": str(file)}) == approx(0.05)
    assert numeric_key(resolve(lcfem.load_case(planar)), VISCOSITY).unit.name == "mPa s"
    assert lcfem.Material(rotational_viscosity=0.1) == lcfem.Material(damping=0.1)


def test_rotational_viscosity_can_be_varied_and_differentiated_by(cli, planar):
    status, text = cli("sweep", planar, "--vary", f"{VISCOSITY}=0.1,0.2", "--by", VISCOSITY, "-o", "out")
    assert status == 0, text
    result = lcfem.load("out")
    assert result.sweep[VISCOSITY].tolist() == [0.1, 0.2]
    assert result.summary["unit"] == "Pa s"
    assert result.summary["derivatives"][VISCOSITY]["retardation"] == [0, 0]


def test_both_names_of_the_viscosity_are_refused(planar):
    refusal = "material.rotational_viscosity: it is another name for damping"
    with pytest.raises(lcfem.InputError, match=refusal):
        lcfem.load_case(planar, {VISCOSITY: 0.1, "material.damping": 0.1})
    planar.write_text(PLANAR + "damping = 0.1")
    for overrides in ({}, {VISCOSITY: 0.1}):
        with pytest.raises(lcfem.InputError, match=refusal):
            lcfem.load_case(planar, overrides)

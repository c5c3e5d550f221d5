"""Values that could be misread: each means what its author would expect, or gets a message that names the cause."""

import re

import numpy as np
import pytest
from cells import VOLTAGE, approx, slab

import lcfem
from lcfem import InputError
from lcfem.case.extent import mesh_warnings
from lcfem.case.overrides import override
from lcfem.case.resolve import resolve
from lcfem.case.storage import file_keys
from lcfem.case.values import Values
from lcfem.case.warnings import doubts
from lcfem.mesh.seams import shortest_independent

DEFINITIONS = {"gap": "4 um", "n": 7, "w": 1e-6, "half": "7/2 um", "turn": "30 deg", "slope": "atan(1)", "pre": 88}
PERIODIC = {"mesh.x": {"edges": [0, "10 um"], "cells": 4, "periodic": True}}


def read(text, unit):
    values = Values(DEFINITIONS)
    return values.field("key", text, unit)(np.array([[0, 0, 1e-6]]))[0], values.warnings


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        *((text, "deg", 90) for text in ("pi/2 rad", "180/2 deg", "180/2°", "π/2rad", "pi rad / 2", "(pi/2) rad")),
        ("-3*pi/4 rad + 10 deg", "deg", -125),
        ("z/gap * pi/2 rad", "deg", 22.5),
        ("pre/2 deg", "deg", 44),
        ("slope/2 rad", "deg", 22.5),
        ("sin(30 deg) * 180/2 deg", "deg", 45),
        ("sin(60/2 deg)", "", 0.5),
        ("turn / 90 deg", "", 1 / 3),
        ("90 * z / 5 um", "deg", 18),
        ("w / 2 um", "", 0.5),
        ("1/2 kHz", "s", 5e-4),
        ("n/2 V", "V", 3.5),
        ("(1/2) um", "m", 5e-7),
        *(
            (text, "deg", 45)
            for text in ("180/pi*atan2(1, 1)", "degrees(slope)", "slope*rad", "slope/deg", "slope / 1 deg",
                         "90*slope/(pi/2)", "57.29577951308232*slope", "45*sin(pi/2)", "45*tan(slope)")
        ),
    ],
)  # fmt: skip
def test_values_that_need_no_remark(text, unit, expected):
    assert read(text, unit) == (approx(expected, rel=1e-13), [])


@pytest.mark.parametrize(
    ("text", "unit", "brackets"),
    [
        ("1/2 um", "m", "(1/2) um"),
        ("1/60 s", "s", "(1/60) s"),
        ("t < 1/60 s", "", "(1/60) s"),
        ("z / 5 um + 2 V * (t > 1/2 ms)", "V", "(1/2) ms"),
        ("1/10 Pa s", "Pa s", "(1/10) Pa s"),
        ("gap + half", "m", "(7/2) um"),
    ],
)
def test_a_fraction_before_a_unit_is_refused_with_its_brackets(text, unit, brackets):
    with pytest.raises(InputError, match=f'brackets: "{re.escape(brackets)}"$'):
        read(text, unit)


@pytest.mark.parametrize(
    ("text", "unit", "kept", "remark"),
    [
        ("atan2(1, 1)", "deg", np.pi / 4, "degrees("),
        ("10 - 2*slope", "deg", 10 - np.pi / 2, "atan gives radians"),
        ("where(z > 0, acos(0), 0)", "deg", np.pi / 2, "acos gives radians"),
        ("radians(45)", "deg", np.pi / 4, "degrees("),
        ("2*pi*z/gap", "deg", np.pi / 2, "multiple of pi"),
        ("cos(pre)", "", np.cos(88), "cos takes radians"),
        ("n/2 mV", "V", 3500, '"(n/2) mV"'),
    ],
)
def test_doubtful_values_are_kept_with_a_warning(text, unit, kept, remark):
    value, (warning,) = read(text, unit)
    assert value == approx(kept)
    assert remark in warning


def test_names_that_clash():
    with pytest.raises(InputError, match="as another definition"):
        Values({"\u00b5": 1, "\u03bc": 2})
    values = Values({"m": 2})
    values.number("key", "1 mJ/m^2", "J/m^2")
    assert "hides the unit m" in values.warnings[0]


@pytest.mark.parametrize(
    ("keys", "remark"),
    [
        ({VOLTAGE: "0.5*V*x/um"}, f"{VOLTAGE}: it depends on x, but the mesh has no x axis"),
        ({"definitions.r": "hypot(y, z)", "initial.tilt": "r/um"}, "initial.tilt: it depends on y"),
        ({"electrodes.pixel.where": "x < 1 um"}, "electrodes.pixel.where: it depends on x"),
        ({VOLTAGE: lambda x, z: 1e5 * (x + z)}, f"{VOLTAGE}: it depends on x"),
        ({VOLTAGE: lambda x, y, z: 1e5 * z}, None),
        (PERIODIC | {VOLTAGE: "0.5*V*x/um"}, f"{VOLTAGE}: it jumps at the periodic seam in x"),
        (PERIODIC | {VOLTAGE: "x/um * (t > 1 ms)", "time.end": "2 ms"}, f"{VOLTAGE}: it jumps"),
        (PERIODIC | {"potential.source": lambda x: x}, "potential.source: it jumps"),
        (PERIODIC | {"initial.twist": "9*x/um"}, "initial: it jumps by 90 degrees"),
        (PERIODIC | {"initial.twist": "18*x/um"}, "initial: it turns by 180 degrees .* 360 degrees"),
        (PERIODIC | {"initial.director": ["cos(3*pi*x/10um)", "sin(3*pi*x/10um)", 0]}, "initial.director: it turns"),
        (PERIODIC | {"anchoring.extra": {"on": "zmin", "twist": "18*x/um"}}, "anchoring.extra: it turns by 180"),
        (PERIODIC | {"initial.twist": "36*x/um", VOLTAGE: "sin(2*pi*x/10um)"}, None),
        (PERIODIC | {"initial.twist": "where(x < 5 um, 0, 90)", VOLTAGE: "where(x < 5 um, 1, 2)"}, None),
        (PERIODIC | {VOLTAGE: "x/um", "electrodes.pixel.where": "x < 5 um"}, None),
        (PERIODIC | {"electrodes.common.voltage": "x*z/um^2"}, None),
    ],
)
def test_values_that_do_not_suit_the_grid(keys, remark):
    found = list(doubts(resolve(slab(keys))))
    assert len(found) == (remark is not None)
    assert all(re.match(remark, warning) for warning in found)


def test_a_seam_may_be_oblique_and_point_either_way():
    bounds, period = np.array([[0, 0, 0], [15e-6, 8e-6, 4e-6]]), np.array([-5e-6, -8e-6, 0])
    for voltage, count in (("y/um", 1), ("cos(2*pi*y/8um)", 0)):
        assert len(list(mesh_warnings(resolve(slab({VOLTAGE: voltage})), (0, 1, 2), bounds, [period]))) == count


def test_any_exception_of_a_callable_names_the_key():
    with pytest.raises(InputError, match=r"^key: its callable raised KeyError: 'level'"):
        Values({}).field("key", lambda t: {}["level"], "V")(np.zeros((1, 3)))


@pytest.mark.parametrize(
    ("key", "before", "after"),
    [
        ("electrodes.a.charge", "on voltage connected", "on charge"),
        ("electrodes.a.voltage", "on charge", "on voltage"),
        ("anchoring.a.polar_strength", "tilt strength", "tilt polar_strength"),
        ("anchoring.a.strength", "type polar_strength azimuthal_strength", "type strength"),
        ("anchoring.a.type", "tilt polar_strength", "polar_strength type"),
        ("initial.file", "tilt twist velocity", "velocity file"),
        ("anchoring.type", "tilt", "tilt type"),  # these are the names of walls
    ],
)
def test_an_override_drops_only_its_rivals(key, before, after):
    table, tables = dict.fromkeys(before.split(), 1), {}
    holder, *parents = [tables, *key.split(".")[:-1]]
    for name in parents:
        holder = holder.setdefault(name, table if name == parents[-1] else {})
    override(tables, key, 2)
    assert list(table) == after.split()


def test_every_path_of_a_case_is_found():
    electrodes = {"floating": {"charge": 0}, "driven": {"voltage": {"file": "c"}}}
    tables = {"mesh": {}, "material": {"file": "a"}, "initial": {"file": "b"}, "electrodes": electrodes}
    assert [table[key] for table, key in file_keys(tables)] == ["a", "b", "c"]


def test_sizes_beyond_the_limits_are_refused(tmp_path):
    for text, message in (("#" * 16_000_001, "limit of 16 MB"), ("a = [" + "1," * 10**6 + "1,1]", "1,000,000")):
        (tmp_path / "case.toml").write_text(text)
        with pytest.raises(InputError, match=message):
            lcfem.load_case(tmp_path / "case.toml")
    with pytest.raises(InputError, match=rf"^{VOLTAGE}.times: .* limit is 250,000"):
        slab({VOLTAGE: {"times": np.arange(10**6), "values": [1]}})
    with pytest.raises(InputError, match=r"^definitions: .* limit is 10,000"):
        slab({"definitions": {f"a{k}": 1 for k in range(10_001)}})


def test_the_translations_of_a_mesh_file_leave_out_repeats_and_diagonals():
    corners = 1e-6 * np.array([[0, 0, 0], [2, 0, 0], [0, 0, 3], [2, 0, 3]])
    shifts = corners[[3, 1, 2, 2]] - corners[[0, 0, 3, 0]]
    np.testing.assert_array_equal(shortest_independent(shifts), corners[1:3])

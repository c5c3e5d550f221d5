"""Constants and indices that follow the temperature."""

import numpy as np
import pytest
from cells import approx
from optics_cases import case

import lcfem
from lcfem.case.resolve import resolve

WARM = {"temperature": "35 degC"}


def table(cold, hot):
    return {"temperatures": ["20 degC", "40 degC"], "values": [cold, hot]}


def problem(material, **tables):
    mesh = {"z": {"edges": [0, "2 um"], "cells": 4}}
    return resolve(lcfem.Case(mesh=mesh, material=material, initial={"tilt": 0}, **tables))


def test_formulas_have_it_in_kelvin():
    material = {"k": "temperature * 1 pN"}
    assert problem(material).material.k11 == approx(298.15e-12, abs=0)
    assert problem(material | {"name": "E7", "temperature": "25 degC"}).material.k11 == approx(298.15e-12, abs=0)
    assert problem({"k": "soft"} | WARM, definitions={"soft": material["k"]}).material.k11 == approx(308.15e-12, abs=0)
    assert problem(material | WARM, definitions={"temperature": 7}).material.k11 == approx(7e-12, abs=0)


def test_tables_are_linear(tmp_path):
    ours = {"k": table("12 pN", "8 pN"), "ne": table({"cauchy": [1.7, 0.01]}, "1.5+0.04j"), "no": table(1.5, 1.54)}
    found = problem(ours | WARM, optics={"wavelength": "500 nm"})
    assert found.material.k33 == approx(9e-12, abs=0)
    assert found.light.indices(np.array([5e-7]))[0, 0, :2] == approx([1.56 + 0.03j, 1.53])
    (file := tmp_path / "ours.toml").write_text(
        '[a]\nk = { temperatures = [300, 310], values = ["2 pN", "1 pN"] }\nno = "temperature / 200"\n'
        "[b]\nk = { temperatures = [400], values = [1] }"
    )
    found = problem({"file": file, "name": "a", "temperature": 305}).material
    assert [found.k11, found.no] == approx([1.5e-12, 1.525], abs=0)


def test_built_in_material_gives_nothing_at_another_temperature():
    found = problem({"name": "5CB", "k": "5 pN"} | WARM).material
    assert (found.damping, found.ne) == (0, None)


@pytest.mark.parametrize(
    ("material", "tables", "message"),
    [
        ({"name": "5CB", "k11": 1e-12} | WARM, {}, "25 °C only, not for 35 °C. Give your own k22, k33 for"),
        ({"name": "5CB", "k": 1e-12} | WARM, {"time": {"end": 1}, "optics": {"wavelength": 1}}, "damping, ne, no"),
        ({"name": "5CB", "k": 1e-12} | WARM, {"potential": {"field": [1, 0, 0]}}, "eps_parallel"),
        ({"name": "5CB", "k": 1e-12} | WARM, {"flow": {}}, r"flow\.viscosities"),
        ({"k": table(1, 2), "temperature": "41 degC"}, {}, r"material\.k: its table spans 20 °C to 40 °C"),
        ({"k": {"temperatures": [20, 40], "values": [1, 2]}}, {}, "in kelvin"),
        ({"k": {"temperatures": [290, 300], "values": [1]}}, {}, "one for each"),
        ({"k": table("1 V", "2 V")}, {}, "wrong dimension"),
        ({"k": 1, "temperature": "temperature + 1"}, {}, "cannot use"),
    ],
)
def test_refusals(material, tables, message):
    with pytest.raises(lcfem.InputError, match=message):
        problem(material, **tables)


def test_slips_are_warned_of():
    assert "in kelvin" in problem({"k": 1, "temperature": 25}).warnings[0]
    assert "read at 25 °C" in problem({"k": table(1, 2)}, definitions={"temperature": 300}).warnings[0]


@pytest.mark.parametrize("key", ["material.temperature", "heat"])
def test_sweep_follows_it_in_the_energy_and_the_light(tmp_path, key):
    """A cell twisted by 1 rad has the energy k/2d. Its light is that of a film, whose index follows too."""
    material = {"temperature": "heat", "k": table("12 pN", "8 pN"), "ne": 1.5, "no": 1.5}
    film = {"thickness": "1 um", "ne": "1.5 + (temperature - 273.15) / 200", "no": 1.5, "twist": 45}
    walls = {"all": {"on": ["zmin", "zmax"], "twist": "1 rad * z / (2 um)"}}
    mesh, twist = {"z": {"edges": [0, "2 um"], "cells": 40}}, {"twist": walls["all"]["twist"]}
    cell = case({"above": [film]}, twist, mesh, material, anchoring=walls, definitions={"heat": "25 degC"})
    result = lcfem.sweep(cell, key, ["20 degC", "30 degC", "40 degC"], tmp_path)
    assert result.sweep[key] == approx([293.15, 303.15, 313.15])
    assert result.sweep["elastic_energy"] == approx(np.array([12e-12, 10e-12, 8e-12]) / 4e-6, rel=1e-3, abs=0)
    passed = np.sin(np.pi * np.array([0.1, 0.15, 0.2]) / 0.55) ** 2
    assert result.sweep["transmission"] == approx(passed)
    assert [result.image(k).item() for k in range(3)] == approx(passed)

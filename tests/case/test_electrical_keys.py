"""The units and the keys of conductivities, sheets and the circuit."""

import pytest

from lcfem import Case, InputError
from lcfem.case.resolve import resolve
from lcfem.case.values import Values


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("10 nS/cm", "S/m", 1e-6),
        ("1/(1e12 ohm cm)", "S/m", 1e-10),
        ("20 MΩ/sq", "ohm", 2e7),
        ("1 mmol/l", "1/m^3", 6.02214076e23),
        ("2e-6 cm^2/(V s)", "m^2/V/s", 2e-10),
        ("25 °C", "K", 298.15),
        ("-10 degC", "K", 263.15),
        ("300 K - 20 degC", "K", 6.85),
        ("max(-40 degC, 200 K)", "K", 233.15),
    ],
)
def test_units(text, unit, value):
    assert Values({}).number("key", text, unit) == pytest.approx(value, rel=1e-13, abs=0)


def test_definitions_hide_the_units():
    assert Values({"K": 2, "S": 3, "l": "5 um", "degC": 7}).number("key", "K * S * l * degC", "m") == 2.1e-4


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"sheets": {"a": {"on": "zmax", "resistance": "-1 kohm"}}}, "sheets.a.resistance: it must be positive"),
        ({"sheets": {"a": {"on": "zmax", "resistance": "1 S"}}}, "is in S, and must be in ohm"),
        ({"circuit": {"a": {"between": ["top", "botom"], "resistance": 1}}}, "no electrode 'botom'"),
        ({"circuit": {"a": {"between": ["top", "top"], "resistance": 1}}}, "two different electrodes"),
        ({"circuit": {"a": {"between": ["top", "bottom"], "resistance": -1}}}, "must not be negative"),
        ({"circuit": {"a": {"between": ["top", "bottom"], "capacitance": "1 pF"}}}, r"must be in F/m\^2"),
        ({"circuit": {"a": {"between": ["top", "bottom"]}}}, "give a capacitance"),
        ({"material": {"name": "5CB", "conductivity_parallel": 1e-9}}, "give both"),
        ({"material": {"name": "5CB", "conductivity": -1e-9}}, "must not be negative"),
        ({"material": {"k": 1, "eps1": 1, "eps2": 1, "conductivity": 1}}, "need eps_parallel"),
        ({"definitions": {"a": "(20 + 5) degC"}}, "degC must follow a number"),
    ],
)
def test_mistakes(tables, message):
    cell = {
        "mesh": {"z": {"edges": [0, "4 um"], "cells": 4}},
        "material": {"name": "5CB"},
        "initial": {"tilt": 0},
        "electrodes": {"bottom": {"on": "zmin", "voltage": 0}, "top": {"on": "zmax", "voltage": 1}},
    }
    with pytest.raises(InputError, match=message):
        resolve(Case(**cell | tables))

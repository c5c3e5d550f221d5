"""The light through the whole disc of a round cell."""

import numpy as np
from cells import approx

import lcfem

NE, NO, GAP, RADIUS = 1.7, 1.5, 10e-6, 100e-6
LIGHT = {"wavelength": "550 nm", "polarizer": 45, "analyzer": 135, "pupil": 0.8 * RADIUS}


def disc(symmetry, tilt, folder):
    """A director that strong walls hold on one layer of cells."""
    mesh = {"r": {"edges": [0, RADIUS], "cells": 100}, "z": {"edges": [0, 1e-6], "cells": 1}, "symmetry": symmetry}
    walls = {"plates": {"on": ["zmin", "zmax"], "tilt": tilt}}
    material = {"k": 1e-11, "ne": NE, "no": NO}
    case = lcfem.Case(mesh=mesh, material=material, initial={"tilt": tilt}, anchoring=walls, optics=LIGHT)
    return lcfem.relax(case, folder)


def test_a_radial_director_shows_a_cross(tmp_path):
    result = disc("full", 0, tmp_path)
    plate, (x, y) = np.sin(np.pi * (NE - NO) / 0.55) ** 2, result.pixels()
    assert result.diagnostics["transmission"][-1] == approx(plate / 2, rel=0.02)
    expected = plate * np.cos(2 * np.arctan2(y[:, None], x)) ** 2
    inside = abs(np.hypot(y[:, None], x) / RADIUS - 0.55) < 0.4
    assert result.image()[inside] == approx(expected[inside], abs=1e-3)


def test_zernike_terms_of_a_quartic_path(tmp_path):
    """ρ⁴ is the sum of Z₄⁰ / 6√5, Z₂⁰ / 2√3 and a constant."""
    index = f"({NE} - 0.1 * (r / {RADIUS}) ** 4)"
    tilt = f"180 / pi * arcsin(sqrt((1 / {index}**2 - 1 / {NE}**2) / (1 / {NO}**2 - 1 / {NE}**2)))"
    found, sag = disc("field", tilt, tmp_path).lens(), -0.1e-6 * 0.8**4
    assert found["zernike_spherical"] == approx(sag / (6 * np.sqrt(5)), rel=0.01, abs=0)
    assert found["zernike_defocus"] == approx(sag / (2 * np.sqrt(3)), rel=0.01, abs=0)
    assert found["wavefront_error"] == approx(abs(found["zernike_spherical"]), rel=0.01, abs=0)
    assert abs(found["zernike_coma_x"]) < 1e-15


def lens(mesh, squared_radius):
    electrodes = {"common": {"on": "zmin", "voltage": 0}}
    electrodes["lid"] = {"on": "zmax", "voltage": f"1.2 + 0.8 * ({squared_radius}) / {RADIUS}**2"}
    across = {"tilt": 3, "twist": 90}
    tables = {"initial": across, "anchoring": {"rubbed": {"on": ["zmin", "zmax"]} | across}, "optics": LIGHT}
    mesh["z"] = {"edges": [0, GAP], "cells": 8}
    return lcfem.Simulation(lcfem.Case(mesh=mesh, material={"name": "5CB"}, electrodes=electrodes, **tables)).relax()


def test_a_round_field_gives_the_focus_of_the_true_lens():
    section = lens({"r": {"edges": [0, RADIUS], "cells": 16}, "symmetry": "field"}, "r**2")
    whole = lens({axis: {"edges": [-RADIUS, RADIUS], "cells": 32} for axis in "xy"}, "x**2 + y**2")
    assert section["focal_length"] == approx(whole["focal_length"], rel=0.005)
    assert section["wavefront_error"] == approx(whole["wavefront_error"], rel=0.02, abs=0)

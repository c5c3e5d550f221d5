"""Round cells, against closed forms in cylindrical and in spherical coordinates."""

import meshes
import numpy as np
import pytest
from cells import EPS0, approx, finished, relative_defect

import lcfem

K, RADIUS = 1e-11, 1e-6


def capillary(cells=40, keys=None):
    case = lcfem.Case(
        mesh={"r": {"edges": [0, RADIUS], "cells": cells}},
        material={"k": K, "damping": 0.1},
        initial={"tilt": "90 * (1 - r / um)"},
        anchoring={"wall": {"on": "rmax", "type": "homeotropic"}},
        probes={"half": {"r": RADIUS / 2}},
    )
    return lcfem.with_overrides(case, keys or {})


def relaxed(case):
    return lcfem.Simulation(case).relax()


def test_escaped_capillary_converges_at_second_order():
    """Cladis and Kléman: the angle from the axis is 2 atan(r/R), and the energy π(3k − k₂₄) for each length."""
    rows = [relaxed(capillary(cells, {"material.k24": 0.4 * K})) for cells in (20, 40)]
    for column, exact in (("elastic_energy", 2.6 * np.pi * K), ("half_tilt", 90 - 2 * np.degrees(np.arctan(0.5)))):
        coarse, fine = (row[column] - exact for row in rows)
        assert abs(fine) < 2e-3 * exact
        assert 3 < coarse / fine < 5


def test_weak_anchoring_acts_on_the_whole_wall():
    """With k₂₄ = k and σ = WR/k > 1, the energy is πk(2 − 1/σ)."""
    row = relaxed(capillary(keys={"anchoring.wall.strength": 3 * K / RADIUS}))
    assert row["free_energy"] == approx(np.pi * K * (2 - 1 / 3), rel=1e-3)


def test_the_tensor_escapes_as_the_director_does():
    constants = {"material": {"k11": K, "k22": 0.6 * K, "k33": 1.4 * K, "pitch": "8 um"}}
    director, tensor = (relaxed(capillary(80, constants | more)) for more in ({}, {"order": {"core": "10 nm"}}))
    assert abs(director["half_twist"]) > 5
    for column in ("elastic_energy", "half_tilt", "half_twist"):
        assert tensor[column] == approx(director[column], rel=5e-3)


@pytest.mark.parametrize("kind", ["radius", "box", "triangles"])
def test_coaxial_capacitor(kind, tmp_path):
    """A radial director gives C = 2πε∥ / ln 2 and an energy πk ln 2, for each length."""
    mesh, length = {"r": {"edges": ["1 um", "2 um"], "cells": 20}}, 1.0 if kind == "radius" else 0.5e-6
    if kind == "box":
        mesh["z"] = {"edges": [0, length], "cells": 2}
    if kind == "triangles":
        mesh = {
            "file": meshes.write(tmp_path / "ring.msh", meshes.rectangle(1e-6, 2e-6, 0, length, 6e-8)),
            "axes": "rz",
        }
    electrodes = {"inner": {"on": "rmin", "voltage": 0}, "outer": {"on": "rmax", "charge": 1e-9 * length}}
    material = {"k": K, "eps_parallel": 12, "eps_perpendicular": 4}
    case = lcfem.Case(mesh=mesh, material=material, initial={"tilt": 0}, electrodes=electrodes)
    row = lcfem.Simulation(case).diagnostics()
    capacitance = 2 * np.pi * 12 * EPS0 / np.log(2)
    assert row["outer_capacitance"] == approx(capacitance * length, rel=1e-3)
    assert row["outer_voltage"] == approx(1e-9 / capacitance, rel=1e-3)
    assert row["elastic_energy"] == approx(np.pi * K * np.log(2) * length, rel=1e-3)


def test_a_hedgehog_has_its_energy():
    """Between two cylinders and two planes, ∫k/(r² + z²) dV by quadrature."""
    from scipy.integrate import dblquad

    mesh = {"r": {"edges": [0, 1], "cells": 40}, "z": {"edges": [1, 2], "cells": 40}}
    held = {"all": {"on": "boundary", "direction": ["r", 0, "z"]}}
    case = lcfem.Case(mesh=mesh, material={"k": 1}, initial={"director": lambda r, z: (r, 0 * r, z)}, anchoring=held)
    exact = dblquad(lambda r, z: 2 * np.pi * r / (r**2 + z**2), 1, 2, 0, 1)[0]
    assert relaxed(case)["elastic_energy"] == approx(exact, rel=1e-3)


@pytest.mark.parametrize("symmetry", ["full", "field"])
def test_ledger_of_a_ring_electrode_closes(symmetry):
    mesh = {"r": {"edges": [0, "6 um"], "cells": 8}, "z": {"edges": [0, "3 um"], "cells": 6}, "symmetry": symmetry}
    case = lcfem.Case(
        mesh=mesh,
        material={"name": "5CB"},
        initial={"tilt": 80},
        anchoring={"plates": {"on": ["zmin", "zmax"], "tilt": 80, "strength": 1e-4}},
        electrodes={"common": {"on": "zmin", "voltage": 0}, "ring": {"on": "zmax", "where": "r > 3*um", "voltage": 4}},
        time={"end": "1 ms", "steps": 5, "scheme": "midpoint"},
    )
    rows = finished(case)[1]
    assert rows["dissipated"][-1] > 0.01 * rows["elastic_energy"][-1]
    assert relative_defect(rows) < 1e-6


def test_accuracy_and_pictures(tmp_path):
    result = lcfem.relax(capillary(keys={"mesh.r.cells": None, "mesh.accuracy": 1e-3}), tmp_path)
    assert result.diagnostics["elastic_energy"][-1] == approx(2 * np.pi * K, rel=1e-3)
    assert result.case.mesh.r.cells
    assert [path.name for path in result.plot()] == ["profiles.png"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"flow": {}, "material": {"name": "5CB"}}, "flow: it does not combine with a round cell"),
        ({"anchoring.wall.on": "rmin"}, "'rmin' is no surface of the liquid crystal, or it is the axis"),
        ({"mesh.r.edges": [-1e-6, 1e-6]}, "neither negative nor periodic"),
        ({"definitions.r": 2}, "definitions.r: it does not combine"),
        ({"mesh": {"x": {"edges": [0, 1e-6], "cells": 4}}}, "initial.tilt: r is unknown here"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(lcfem.InputError, match=message):
        lcfem.Simulation(capillary(keys=keys))

"""Fast diagonalisation on box grids, against the operators that it inverts and against algebraic multigrid."""

import numpy as np
import pytest
from cells import approx, engine, finished, relative_defect

import lcfem
from lcfem.solvers import linear, solvers
from lcfem.solvers.fast_diagonalisation.modes import modes_of
from lcfem.solvers.order_preconditioner import Shift

GRADED = {"edges": [0, "0.1 um", "2 um", "4 um"], "cells": [3, 3, 2]}
RING = GRADED | {"periodic": True}
STACK = {"edges": ["-30 um", 0, "0.2 um", "3 um"], "cells": [2, 2, 5]}
STRIPS = {
    "common": {"on": "z = 0", "where": "x < 0.1*um", "voltage": 0},
    "pixel": {"on": "z = 0", "where": "2*um < x < 3*um", "voltage": 3},
}
PLATES = {"common": {"on": "zmin", "voltage": 0}, "pixel": {"on": "zmax", "voltage": 3}}
SIDES = {"common": {"on": "xmin", "voltage": 0}, "pixel": {"on": "xmax", "voltage": 3}}


@pytest.fixture(autouse=True)
def never_factored(monkeypatch):
    monkeypatch.setitem(linear.DIRECT_UP_TO, 2, 0)
    monkeypatch.setitem(linear.DIRECT_UP_TO, 3, 0)


def pixel(mesh, electrodes, keys=None):
    """A cell on thick glass."""
    case = lcfem.Case(
        mesh=mesh | {"z": STACK},
        material={"name": "5CB"},
        dielectrics={"glass": {"where": "z < 0", "permittivity": 5}},
        initial={"tilt": 5, "twist": 60},
        anchoring={"plates": {"on": ["zmin", "zmax"], "tilt": 5, "twist": 60}},
        electrodes=electrodes,
        time={"end": "2 ms"},
    )
    return lcfem.with_overrides(case, keys or {})


def preconditioned_spectrum(operator, inverse, size):
    return np.sort(np.linalg.eigvals([inverse(operator(unit)) for unit in np.eye(size)]).real)


@pytest.mark.parametrize(
    ("mesh", "electrodes", "spread"),
    [
        ({"x": RING, "y": GRADED}, PLATES, 1e-3),
        ({"x": GRADED, "y": RING}, SIDES, 1e-3),
        ({"x": RING}, STRIPS, 0.11),
        ({"x": GRADED, "y": GRADED}, STRIPS | {"top": {"on": "zmax", "where": "y > 2*um", "voltage": 1}}, 0.11),
    ],
)
def test_it_inverts_the_potentials_matrix_of_uniform_layers(mesh, electrodes, spread):
    running = engine(pixel(mesh, electrodes, {"initial": {"twist": 90}, "anchoring": None}))
    solver = running.solvers.potentials.solvers["potential"]
    assert solver.ksp.is_diagonalised
    free = np.setdiff1d(np.arange(solver.problem.nodes.owned), running.model.electrodes.nodes)
    operator = solver.problem.operator(running.state.configuration)
    embedding = np.eye(solver.problem.nodes.owned)[:, free]
    spectrum = preconditioned_spectrum(
        lambda unit: operator(embedding @ unit), lambda charge: -solver.off_electrodes(charge, None)[free], len(free)
    )
    np.testing.assert_allclose(spectrum, 1, atol=spread)


@pytest.mark.parametrize(
    ("mesh", "keys"),
    [
        ({"x": RING, "y": GRADED}, {}),
        ({"x": GRADED}, {"anchoring.plates.strength": 1e-5}),
        ({"x": GRADED, "y": RING}, {"anchoring.plates.on": "boundary"}),
    ],
)
def test_it_inverts_the_second_variation_of_a_uniform_director(mesh, keys):
    running = engine(pixel(mesh, {}, keys | {"material": {"k": "6 pN", "damping": 0.1}}))
    order, at, preconditioner = running.model.order, running.state.configuration, running.solvers._preconditioner()
    assert preconditioner.is_cheap
    preconditioner.renew(at, Shift(uniform=1.0))

    def operator(unit):
        p = np.zeros(order.free.shape)
        p[order.free] = unit
        return order.to_frames(running.model.energy.vary_order(at, order.from_frames(p))[0]) + order.mass[:, None] * p

    spectrum = preconditioned_spectrum(
        operator, lambda force: preconditioner.apply(force)[order.free], order.free.sum()
    )
    np.testing.assert_allclose(spectrum, 1, atol=1e-4)  # it computes in single precision


def test_it_gives_the_answer_of_multigrid():
    multigrid = {"solver.petsc": {"pc_type": "gamg", "director_pc_type": "gamg"}}
    cases = [
        pixel({"x": RING, "y": GRADED}, STRIPS, {"time.steps": 4, "time.scheme": "bdf"} | keys)
        for keys in ({}, multigrid)
    ]
    assert not engine(cases[1]).solvers._preconditioner().is_cheap
    (ours, _), (theirs, _) = map(finished, cases)
    np.testing.assert_allclose(ours.director.x.array, theirs.director.x.array, atol=1e-7)
    assert ours.relax()["pixel_capacitance"] == approx(theirs.relax()["pixel_capacitance"], rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "potential", "director"),
    [
        ({"dielectrics.post": {"where": "x < 0.1*um and 0 < z < 1*um", "permittivity": 3}}, True, False),
        ({"dielectrics.post": {"where": "x < 0.1*um and z < 0", "permittivity": 300}}, False, True),
        ({"anchoring.plates.where": "x < 2*um"}, True, False),
        ({"electrodes.side": {"on": "xmax", "where": "z > 0.1*um", "voltage": 1}}, False, True),
    ],
)
def test_a_cell_that_does_not_separate_falls_back_on_multigrid(keys, potential, director):
    running = engine(pixel({"x": GRADED}, STRIPS, keys))
    assert running.solvers.potentials.solvers["potential"].ksp.is_diagonalised == potential
    assert running.solvers._preconditioner().is_cheap == director
    running.step()
    assert abs(running.row()["energy_defect"]) < 1e-6 * running.row()["dissipated"]


def test_the_shortcuts_of_a_large_cell_keep_the_answer(monkeypatch):
    """Steps that weigh each cell by its share and are solved roughly, against far shorter ones solved tightly."""
    monkeypatch.setattr(solvers, "LARGE", 0)
    keys = {"mesh.x.cells": [6, 30, 30], "mesh.z.cells": [2, 4, 14], "probes.edge": {"x": "2 um", "z": "0.1 um"}}
    keys |= {"output.every": "0.5 ms", "optics.wavelength": "550 nm"}
    quick, slow = (finished(pixel({"x": RING}, STRIPS, keys | more))[1] for more in ({}, {"time.tolerance": 1e-3}))
    rows = np.isin(slow["time"], quick["time"]), np.isin(quick["time"], slow["time"])
    assert rows[0].sum() >= 5
    for name, allowed in (("edge_tilt", 0.05), ("edge_twist", 0.05), ("transmission", 1e-3)):
        np.testing.assert_allclose(quick[name][rows[1]], slow[name][rows[0]], rtol=0, atol=allowed)
    assert relative_defect(quick) < 1e-4


@pytest.mark.parametrize(
    ("widths", "is_ring"), [([1] * 6, True), ([1, 2, 5, 2, 1], False), ([3, 3], False), ([1, 2, 5, 2], False)]
)
def test_the_modes_are_the_eigenvectors_of_the_chain(widths, is_ring):
    widths = np.array(widths, float)
    conductances = 2 / (widths + np.roll(widths, -1)) * np.append(np.ones(len(widths) - 1), is_ring)
    modes = modes_of(widths, conductances)
    fluxes = conductances[:, None] * (np.roll(modes.vectors, -1, axis=0) - modes.vectors)
    assert np.roll(fluxes, 1, axis=0) - fluxes == pytest.approx(widths[:, None] * modes.vectors * modes.values)
    assert modes.vectors.T * widths @ modes.vectors == pytest.approx(np.eye(len(widths)))

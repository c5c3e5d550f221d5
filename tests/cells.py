"""Cases and small helpers that several tests share."""

import os
from pathlib import Path

import numpy as np
import pytest
import ufl
from mpi4py import MPI

import lcfem
from lcfem.case.resolve import resolve
from lcfem.engine import Engine

ROOT = Path(__file__).parents[1]
DEMOS = ROOT / "demos"
EPS0, MU0 = 8.8541878188e-12, 1.25663706127e-6
#: 5CB, and the gap of the Fréedericksz demo.
K11, K22, K33, GAMMA, EPS_PAR, EPS_PERP, GAP = 6.2e-12, 3.9e-12, 8.2e-12, 0.0777, 18.5, 7.0, 4e-6
VOLTAGE = "electrodes.pixel.voltage"


def approx(expected, rel=None, abs=0):
    """Without pytest's floor of 1e-12, under which any two energies or charges in SI would be equal."""
    return pytest.approx(expected, rel=rel or (0 if abs else 1e-6), abs=abs)


def lacking(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what}; .ci/run lists the system packages to install")


def demo(name, keys=None):
    return lcfem.load_case(DEMOS / f"{name}.toml", keys)


def slab(keys=None):
    """A planar 5CB cell at 1.5 V, with the probe `mid`."""
    return demo("freedericksz", {"mesh.z.cells": 40} | (keys or {}))


def paper(keys=None, cells=10, axes="xy"):
    """The paper's first experiment, small and short."""
    mesh = {axis: {"edges": [-0.5, 0.5], "cells": cells} for axis in axes}
    small = {"mesh": mesh, "time.end": 0.1, "time.steps": 20, "solver.tolerance": 1e-11, "output.every": 0.05}
    return demo("alignment-parallel", small | (keys or {}))


def own(d, x, t):
    return (1 + x[0]) * ufl.div(d) * d[2] + ufl.cos(3 * t) * d[0] ** 4


def own_in_field(d, x, t, E):
    return 0.3 * ufl.sin(2 + 5 * t) * d[0] * d[1] * E[2] - 0.1 * (1 + t) * (d[1] * E[0]) ** 2


def everything(mesh, **more):
    """A case with every kind of energy and of anchoring."""
    return lcfem.Case(
        mesh=mesh,
        material={"k11": "1.3 + z/4", "k22": 0.8, "k33": 2, "k24": 0.5, "pitch": 5, "eps1": 2, "eps2": 0.7}
        | {"e1": 0.6, "e3": "0.3 - x/2", "chi_a": 2e-6, "damping": "1 + x"},
        initial={"tilt": "20 + 25*sin(2*x + z)", "twist": "40*z + 15*x - 20*y"},
        anchoring={
            "weak": {"on": "zmin", "where": "x < 0.5", "tilt": 25, "twist": "30*x"}
            | {"polar_strength": "3 + x", "azimuthal_strength": 1},
            "strong": {"on": "zmin", "where": "x > 0.5", "tilt": 40, "twist": 10},
            "sliding": {"on": "zmax", "where": "x < 0.5", "type": "degenerate", "strength": 2},
            "flat": {"on": "zmax", "where": "x > 0.5", "type": "degenerate"},
        },
        electrodes={"a": {"on": "zmin", "voltage": "x * cos(5*t)"}, "b": {"on": "zmax", "voltage": 1.5}},
        magnetic={"field": ["1 + z", "sin(8*t)", 0.5]},
        potential={"field": [0, "0.5 + 9*t", 0]} if "y" not in mesh else None,
        energies={"own": own, "coupled": own_in_field},
        solver={"tolerance": 1e-11},
        **more,
    )


def engine(case):
    return Engine(MPI.COMM_SELF, resolve(case)).start()


def finished(case):
    """The simulation at its end, and its rows as columns."""
    simulation = lcfem.Simulation(case)
    rows = [simulation.diagnostics()]
    while not simulation.done:
        rows.append(simulation.step())
    return simulation, {name: np.array([row[name] for row in rows]) for name in rows[0]}


def values(function):
    """The positions of a function's degrees of freedom, in the mesh's own axes, and its values there."""
    points = function.function_space.tabulate_dof_coordinates()
    return points, function.x.array.reshape(len(points), -1).copy()


def at_times(columns, name, times):
    rows = [np.abs(columns["time"] - time).argmin() for time in times]
    assert np.allclose(columns["time"][rows], times, rtol=1e-12, atol=0)
    return columns[name][rows]


def relative_defect(columns):
    scale = max(
        np.abs(column).max()
        for name, column in columns.items()
        if name.endswith(("_energy", "dissipated")) and name != "free_energy"
    )
    return np.abs(columns["energy_defect"]).max() / scale


def assert_same(one, other, tolerance=1e-7):
    """Two results agree in every row and snapshot, relative to the size of each quantity."""
    assert list(one.diagnostics) == list(other.diagnostics)
    energy = max(np.abs(column).max() for name, column in one.diagnostics.items() if name.endswith("_energy"))
    for name in one.diagnostics.keys() - {"iterations", "linear_iterations", "norm_defect"}:
        a, b = one.diagnostics[name], other.diagnostics[name]
        if one.summary["command"] != "run":  # the ways to an equilibrium may differ
            if name in ("step", "numerical_dissipation"):
                continue
            a, b = (a, b) if one.summary["command"] == "sweep" else (a[-1:], b[-1:])
        scale = energy if name.endswith(("energy", "_defect", "dissipation")) else np.abs(np.nan_to_num(a)).max()
        scale = {"tilt": 90, "twist": 90, "transmission": 1}.get(name.rpartition("_")[2], scale)
        scale = 1 if name == "frame_charge" else scale  # the charge of a lone electrode is zero
        np.testing.assert_allclose(b, a, rtol=0, atol=tolerance * scale + 1e-30, err_msg=name)
    np.testing.assert_allclose(other.times, one.times, rtol=1e-12)
    for index in range(len(one.times)):
        a, b = one.snapshot(index), other.snapshot(index)
        np.testing.assert_array_equal(a.points, b.points)
        np.testing.assert_array_equal(np.sort(a.cells), np.sort(b.cells))
        for name in ("director", "potential", "electric_field", "angular_momentum", "region"):
            looser = 1e3 if name == "angular_momentum" else 1
            np.testing.assert_allclose(
                b[name], a[name], rtol=0, atol=looser * tolerance * np.abs(a[name]).max(), err_msg=name
            )

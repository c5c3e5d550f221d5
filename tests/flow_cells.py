"""Cells with flow whose answers are known, for test_flow.py and flow_validation.py.

Each check returns what lcfem gives and what is expected.
"""

import json
import sys
from itertools import permutations

import numpy as np
from mpi4py import MPI
from scipy.optimize import brentq

import lcfem

LESLIE = A1, A2, A3, A4, A5, A6 = (-0.0060, -0.0812, -0.0036, 0.0652, 0.0640, -0.0208)
K11, K22, K33, GAMMA = 6.2e-12, 3.9e-12, 8.2e-12, A3 - A2
GAP = 4e-6
#: The director along the flow, along its gradient, and across both; and the shear viscosity of each.
MIESOWICZ = {(1, 0, 0): (A3 + A4 + A6) / 2, (0, 0, 1): (A4 + A5 - A2) / 2, (0, 1, 0): A4 / 2}


def axis(cells, length=GAP, periodic=False):
    return {"edges": [0, length], "cells": cells, "periodic": periodic}


def cell(grid, director, **tables):
    """5CB between two plates that hold the initial director."""
    defaults = {
        "mesh": grid,
        "material": {"name": "5CB"},
        "flow": {},
        "initial": {"director": list(director)},
        "anchoring": {"plates": {"on": ["zmin", "zmax"], "direction": list(director)}},
    }
    return lcfem.Case(**defaults | tables)


def rows(case, comm=MPI.COMM_WORLD):
    """The columns of a run."""
    simulation = lcfem.Simulation(case, comm)
    found = [simulation.diagnostics()]
    while not simulation.done:
        found.append(simulation.step())
    return {name: np.array([row[name] for row in found]) for name in found[-1]}


def decay_rate(columns):
    """Of the amplitude, over the second half of a run."""
    time, energy = columns["time"], columns["elastic_energy"]
    half = len(time) // 2
    return np.log(energy[half] / energy[-1]) / (time[-1] - time[half]) / 2


def bend_decay(cells):
    """A small tilt in a homeotropic cell, which decays faster by its backflow."""
    start = {"director": [f"0.01 * sin(pi * z / {GAP})", 0, 1]}
    found = rows(cell({"z": axis(cells)}, (0, 0, 1), initial=start, time={"end": 0.03, "steps": 3 * cells}))
    share = A2**2 / GAMMA / MIESOWICZ[0, 0, 1]
    x = brentq(lambda x: share * np.tan(x) - x, 0.1, 1.57)
    return decay_rate(found), K33 * (2 * x / GAP) ** 2 / (GAMMA * (1 - share))


def bulk_decay(cells, twisted, solver=None):
    """An oblique wave in an endless nematic: of splay and bend, or of twist and bend."""
    wave = f"0.01 * sin(2 * pi * (x + z) / {GAP})"
    grid = {"x": axis(cells, periodic=True), "z": axis(cells, periodic=True)}
    start = {"director": [0, wave, 1] if twisted else [wave, 0, 1]}
    time = {"end": 1e-3, "steps": cells}
    found = rows(cell(grid, (0, 0, 1), initial=start, anchoring={}, time=time, solver=solver or {}))
    square = (2 * np.pi / GAP) ** 2
    if twisted:
        return decay_rate(found), (K22 + K33) * square / (GAMMA - 2 * A2**2 / (2 * A4 + A5 - A2))
    viscous = MIESOWICZ[1, 0, 0] + A1 + A3 + A4 + A5 + MIESOWICZ[0, 0, 1]
    return decay_rate(found), (K11 + K33) * square / (GAMMA - (A3 - A2) ** 2 / viscous)


def sliding(velocity, on="zmax"):
    return {"walls": {"moving": {"on": on, "velocity": velocity}}}


def leslie_angle(cells):
    """The tilt in the middle of a strongly sheared cell, in degrees."""
    tables = {"flow": sliding([0.02, 0, 0]), "time": {"end": 0.02}, "probes": {"mid": {"z": GAP / 2}}}
    found = rows(cell({"z": axis(cells)}, (1, 0, 0), **tables))
    return found["mid_tilt"][-1], np.degrees(np.arctan(np.sqrt(A3 / A2)))


def miesowicz(director, cells=40):
    """The viscosity from the power of a slow shear, under which stiff elasticity holds the director."""
    speed = 1e-8
    found = rows(cell({"z": axis(cells)}, director, flow=sliding([speed, 0, 0]), time={"end": 3.0, "steps": 12}))
    power = np.diff(found["dissipated"])[-1] / np.diff(found["time"])[-1]
    return power * GAP / speed**2, MIESOWICZ[director]


def duct(cells):
    """The speed in the middle of a square duct, along which the director lies and the pressure falls."""
    gradient, along = -1.0, [0, 1, 0]
    case = cell(
        {"x": axis(cells), "z": axis(cells)},
        along,
        anchoring={"walls": {"on": "boundary", "direction": along}},
        flow={"pressure_gradient": [0, gradient, 0]},
        time={"end": 1.0, "steps": 8},
        probes={"mid": {"x": GAP / 2, "z": GAP / 2}},
    )
    n = np.arange(1, 40, 2)
    shape = 1 / 8 - 4 / np.pi**3 * ((-1) ** (n // 2) / n**3 / np.cosh(n * np.pi / 2)).sum()
    return rows(case)["mid_velocity_y"][-1], -gradient * GAP**2 * shape / MIESOWICZ[1, 0, 0]


def carried_pattern(cells):
    """Both plates slide alike, and the fluid carries a wave of twist along. The twists that a probe sees, in degrees,
    and those that a moving probe would see in the same cell at rest.
    """
    speed, period, end = 4e-4, 4 * GAP, 0.01

    def twist(flow, x):
        start = {"tilt": 0, "twist": f"40 * sin(2 * pi * x / {period}) * sin(pi * z / {GAP})"}
        grid = {"x": axis(cells, period, periodic=True), "z": axis(6)}
        probes = {"p": {"x": x, "z": GAP / 2}}
        time = {"end": end, "tolerance": 0.2}
        return rows(cell(grid, (1, 0, 0), initial=start, flow=flow, time=time, probes=probes))["p_twist"][-1]

    return twist(sliding([speed, 0, 0], ["zmin", "zmax"]), period / 8 + speed * end), twist({}, period / 8)


def elastic_flow(cells):
    """The velocity along x that Ericksen's stress alone drives, at one instant.

    With one constant, a director at the angle θ in the x-z plane pushes the fluid with −k Δθ ∇θ. For
    θ = a cos qx + b cos 2qz, its part without divergence is a single mode. γ₁ is tiny, and turning the fluid is not
    coupled to stretching it, so the only other force is the curl of the torque, whose flow vanishes at the probe.
    """
    a, b, q, k, viscosity = 0.5, 0.4, 2 * np.pi / GAP, 1e-11, 0.05
    angle = f"({a} * cos({q} * x) + {b} * cos({2 * q} * z))"
    case = cell(
        {"x": axis(cells, periodic=True), "z": axis(cells, periodic=True)},
        [f"cos{angle}", 0, f"sin{angle}"],
        material={"k": k},
        flow={"viscosities": [0, -1e-4, 1e-4, 2 * viscosity, 0, 0]},
        anchoring={},
        time={"end": 1e-9, "steps": 1},
        probes={"p": {"x": GAP / 4, "z": 0}},
    )
    return lcfem.Simulation(case).diagnostics()["p_velocity_x"], -12 * k * a * b * q / (25 * viscosity)


def write_slab(path, layers):
    """A mesh file of tetrahedra, two cubes wide along x and y, in micrometres."""
    index = np.arange(9 * (layers + 1)).reshape(3, 3, -1)
    steps = [np.cumsum([(0, 0, 0), *np.eye(3, dtype=int)[list(order)]], axis=0) for order in permutations(range(3))]
    tetrahedra = [index[tuple((corner + step).T)] + 1 for corner in np.ndindex(2, 2, layers) for step in steps]
    points = np.array(list(np.ndindex(index.shape))) * 1e6 * GAP / layers
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(points)]
    lines += [f"{k} {x} {y} {z}" for k, (x, y, z) in enumerate(points, 1)]
    lines += ["$EndNodes", "$Elements", len(tetrahedra)]
    lines += [f"{k} 4 2 1 1 {' '.join(map(str, corners))}" for k, corners in enumerate(tetrahedra, 1)]
    path.write_text("\n".join(map(str, [*lines, "$EndElements", ""])))
    return {"file": str(path), "scale": "1 um", "periodic": ["x", "y"]}


def switched(grid, **tables):
    """A twisted cell that 3 V switch on, seen a quarter of the way up."""
    start = {"tilt": 10, "twist": f"60 * z / {GAP}"}
    defaults = {
        "initial": start,
        "anchoring": {"plates": {"on": ["zmin", "zmax"], **start}},
        "electrodes": {"low": {"on": "zmin", "voltage": 0}, "high": {"on": "zmax", "voltage": 3}},
        "time": {"end": 3e-3, "steps": 10},
        "probes": {"p": {"x": 0, "y": 0, "z": GAP / 4}},
    }
    return cell(grid, (1, 0, 0), **defaults | tables)


def pixel(cells=6, **tables):
    """A strip electrode, with weak anchoring, flexoelectricity, a sliding plate and a pressure gradient."""
    start = {"tilt": 10, "twist": 30}
    defaults = {
        "material": {"name": "5CB", "e1": 1e-11, "e3": 5e-12},
        "flow": sliding(["1e-4 * sin(t / (1*ms))", 5e-5, 0]) | {"pressure_gradient": [0, 1e6, 0]},
        "dielectrics": {"glass": {"where": "z < 0", "permittivity": 5}},
        "initial": start,
        "anchoring": {"low": {"on": "zmin", **start}, "high": {"on": "zmax", "strength": 1e-5, **start}},
        "electrodes": {
            "common": {"on": "zmin", "voltage": 0},
            "strip": {"on": "z = 0", "where": f"x < {GAP / 2}", "voltage": 4},
        },
        "time": {"end": 2e-3, "steps": 8},
        "probes": {"p": {"x": GAP / 3, "z": GAP / 3}},
    }
    grid = {"x": axis(cells, periodic=True), "z": {"edges": [-1e-6, 0, GAP], "cells": [1, cells]}}
    return cell(grid, (1, 0, 0), **defaults | tables)


def stokes_iterations(cells, dim=2):
    """Those of GMRES with multigrid, for a rough load in a closed box."""
    grid = {name: axis(cells) for name in "zxy"[:dim]}
    simulation = lcfem.Simulation(cell(grid, (1, 0, 0), solver={"petsc": {"flow_pc_type": "fieldsplit"}}))
    balance = simulation._engine.solvers.balance
    load = np.random.default_rng(0).normal(size=balance.stokes.layout.owned)
    load[balance.stokes.pressures] = 0
    balance._inverse(load)
    return balance._inverse.solver.ksp.getIterationNumber()


def for_any_ranks(mesh):
    """The last readings of a pixel, by each of the three solvers; of a mesh file; and of a cell with no walls."""
    time = {"end": 2e-4, "steps": 2}
    endless = {name: axis(3, periodic=True) for name in "xyz"}
    wave = {"tilt": f"20 * sin(2 * pi * (x + z) / {GAP})", "twist": f"20 * cos(2 * pi * (y + z) / {GAP})"}
    cases = [
        pixel(4, time=time),
        pixel(4, time=time, solver={"petsc": {"flow_pc_type": "cholesky"}}),
        pixel(4, time={"end": 2e-4, "steps": 1}, solver={"petsc": {"flow_pc_type": "fieldsplit"}}),
        switched(mesh, time=time),
        switched(endless, initial=wave, anchoring={}, electrodes={}, time=time),
    ]
    names = ("p_tilt", "p_velocity_x", "p_velocity_y", "dissipated")
    return [[found[name][-1] for name in names] for found in map(rows, cases)]


if __name__ == "__main__":
    readings = for_any_ranks(json.loads(sys.argv[1]))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(readings))

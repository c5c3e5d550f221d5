"""Runs one small job of each kind into FOLDER/RANKS/NAME, for test_parallel.py: scenarios.py FOLDER NAME..."""

import sys
from pathlib import Path

import numpy as np
from cells import VOLTAGE, demo, everything, paper, slab
from dolfinx import mesh
from mpi4py import MPI

import lcfem
from lcfem.mesh import sources
from lcfem.solvers import linear

WORLD, FEW = MPI.COMM_WORLD, {"time": {"end": "1 ms", "steps": 3}, "output.every": "0.5 ms"}


PIXEL = FEW | {"mesh.x.cells": 10, "mesh.y.cells": 10, "mesh.z.cells": 6}
LARGER = PIXEL | {"mesh.z.cells": 11, VOLTAGE: 1}
WIDE = {"mesh.x": {"edges": [0, "1 mm"], "cells": 5}, "probes.mid.x": "0.1 mm", "initial.tilt": 3, "mesh.z.cells": 8}
MULTIGRID = {"solver.petsc": {"pc_gamg_threshold": 0.02, "director_pc_type": "gamg"}}


def without_mumps(folder, inputs):
    usual, linear.has_mumps = linear.has_mumps, lambda: False
    keys = {
        "initial": {"tilt": 20, "noise": 5, "seed": 3},
        "electrodes.pixel.connected": "t < 0.4*ms",
        "mesh.z.cells": 9,
    }
    lcfem.run(slab(FEW | keys | {"material.signal_eps_parallel": 3, "material.signal_eps_perpendicular": 2}), folder)
    linear.has_mumps = usual


def diagonalised_section(folder, inputs):
    usual, linear.DIRECT_UP_TO[2] = linear.DIRECT_UP_TO[2], 0
    lcfem.run(demo("fringe-field", FEW | LAYERS | {VOLTAGE: 1, "time.scheme": "bdf"}), folder)
    linear.DIRECT_UP_TO[2] = usual


def tetrahedra(folder, inputs):
    sources.LARGE, sources.cache_folder = 0, lambda _: inputs
    keys = {
        "mesh": {"file": str(inputs / "sandwich.msh"), "scale": "2 um"},
        "dielectrics.glass": {"on": "glass", "permittivity": 4},
    }
    keys |= {
        "electrodes.pixel": {"on": "top", "where": "x < 1*um", "voltage": 2},
        "probes.mid": dict.fromkeys("xyz", "1 um"),
    }
    lcfem.run(demo("patterned-electrode", FEW | keys | {"electrodes.common.on": "base"}), folder)


def from_dolfinx(folder, inputs):
    grid = mesh.create_rectangle(WORLD, [(-0.5, -0.5), (0.5, 0.5)], (5, 4))
    tags = mesh.meshtags(grid, 1, mesh.locate_entities(grid, 1, lambda x: np.isclose(x[0], 0.5)), 3)
    cells = mesh.meshtags(grid, 2, mesh.locate_entities(grid, 2, lambda x: x[1] < -0.2), 8)
    keys = {
        "mesh": lcfem.Mesh(dolfinx=grid, facet_tags=tags, cell_tags=cells),
        "electrodes.frame.on": 3,
        "time.steps": 6,
    }
    lcfem.run(paper(keys | {"dielectrics.base": {"on": 8, "permittivity": 2}}), folder)


def resumed(folder, inputs):
    """Begun on the first rank alone, which also tests a communicator of the user's."""
    case = demo("twisted-nematic-switching", {"mesh.z.cells": 9, "time.end": "0.02 ms", "time.tolerance": 2})
    if WORLD.rank == 0:
        lcfem.run(case, folder, comm=MPI.COMM_SELF)
    WORLD.barrier()
    lcfem.resume(folder, {"time.end": "0.2 ms"})


def job(command, make, *arguments):
    return lambda folder, inputs: command(make(), *arguments, folder)


SQUARE = {axis: {"edges": [0, 1], "cells": 6} for axis in "xz"}
LAYERS = {
    "mesh.accuracy": None,
    "mesh.x.cells": 8,
    "mesh.z.cells": [9, 2, 3],
    "anchoring.rubbed.type": "homeotropic",
    "initial.tilt": 25,
}
POLES = {
    "material.chi_a": 0.6,
    "magnetic.poles.south": {"on": "zmin", "potential": 0},
    "magnetic.poles.north": {"on": "zmax", "where": "x < 3*um", "potential": "20 mA"},
}
LOSSY = {
    "potential.frequency": "2 kHz",
    "material.conductivity": 1e-6,
    "material.relaxation": {"frequency": "20 kHz", "eps_parallel": 5},
}
LENS = LOSSY | {
    "mesh.x.cells": [1, 6, 1],
    "mesh.z.cells": 5,
    "electrodes.bars.voltage": "0.8 V",
    "electrodes.island": {"on": "z = 10 um", "where": "abs(x) < 0.1*mm", "charge": 0},
    "circuit.load": {"between": ["island", "bars"], "resistance": "10 kohm m"},
}
SALT = {
    "ions.cation": {"valence": 2, "density": 5e19, "mobility": 2e-9},
    "ions.anion": {"valence": -1, "density": 1e20, "mobility": 1e-9},
}
LEAKY = {
    "material.conductivity": 1e-8,
    "circuit.storage": {"between": ["pixel", "common"], "capacitance": 1e-10, "resistance": 1e7},
    "electrodes.pixel.connected": "t < 0.5*ms",
}
FILM = {"potential": None, "time": {"end": "30 ms", "steps": 3}}
DISC = {
    "mesh": {axis: {"edges": [0, "10 um"], "periodic": True} for axis in "xy"} | {"z": {"edges": [0, "3 um"]}},
    "mesh.refinement": 4,
    "electrodes.pixel": {
        "on": "zmax",
        "mask": {"circle": {"centre": ["5 um", "5 um"], "radius": "3 um"}},
        "voltage": 1,
    },
}
SCENARIOS = {
    "paper": job(
        lcfem.run, lambda: paper({"potential.source": "x * t", "time.steps": 10, "probes.p": {"x": 0, "y": 0}})
    ),
    "every energy": job(lcfem.run, lambda: everything(SQUARE, time={"end": 0.01, "steps": 2})),
    "layers": job(lcfem.run, lambda: demo("fringe-field", FEW | LAYERS | {VOLTAGE: 1, "time.scheme": "bdf"})),
    "two cells": job(
        lcfem.relax,
        lambda: slab({"mesh.z.cells": 2, VOLTAGE: 0.3, "optics.wavelength": 5e-7, "anchoring.plates.twist": 30}),
    ),
    "triangles": job(lcfem.run, lambda: demo("protrusion", FEW | {VOLTAGE: 2, "mesh.accuracy": None})),
    "sweep": job(lcfem.sweep, slab, "mesh.z.cells", [8, 11]),
    "threshold": job(lcfem.threshold, lambda: slab({"mesh.z.cells": 6}), VOLTAGE, 0.76, 1.2),
    "diagonalised": job(lcfem.run, lambda: demo("patterned-electrode", PIXEL)),
    "diagonalised in 2D": diagonalised_section,
    "large equilibrium": job(lcfem.relax, lambda: demo("patterned-electrode", LARGER)),
    "wide cells at free walls": job(lcfem.relax, lambda: slab(WIDE)),
    "flow in 3D": job(lcfem.run, lambda: demo("patterned-electrode", PIXEL | {"flow": {}, "time.steps": 2})),
    "multigrid": job(lcfem.run, lambda: demo("patterned-electrode", PIXEL | MULTIGRID)),
    "holding, without MUMPS": without_mumps,
    "poles": job(lcfem.run, lambda: demo("patterned-electrode", PIXEL | POLES)),
    "round": job(
        lcfem.relax, lambda: demo("ring-lens", {"mesh.refinement": 2, "mesh.symmetry": "full", "R": "0.2 mm"})
    ),
    "round mask": job(lcfem.run, lambda: demo("patterned-electrode", FEW | DISC)),
    "tetrahedra": tetrahedra,
    "from DOLFINx": from_dolfinx,
    "resumed": resumed,
    "ions": job(lcfem.run, lambda: demo("fringe-field", FEW | LAYERS | SALT | LEAKY | {VOLTAGE: 1})),
    "ions at rest": job(lcfem.relax, lambda: demo("image-sticking", {"mesh.z.cells": [1, 12, 1]})),
    "leaky in 3D": job(lcfem.run, lambda: demo("patterned-electrode", PIXEL | LEAKY | {"circuit": None})),
    "sheet in time": job(lcfem.run, lambda: demo("modal-lens", {"mesh.x.cells": [1, 6, 1], "mesh.z.cells": 5} | FILM)),
    "carrier": job(lcfem.relax, lambda: demo("modal-lens", LENS)),
    "carrier in 3D": job(lcfem.run, lambda: demo("patterned-electrode", PIXEL | LOSSY)),
}

#: Three ranks wait for each other on two cores, so only these run there. They differ in how the mesh is shared out.
ON_THREE_RANKS = (
    "paper", "triangles", "diagonalised", "diagonalised in 2D", "flow in 3D", "tetrahedra", "resumed",
    "round mask", "ions",
)  # fmt: skip

if __name__ == "__main__":
    for name in sys.argv[2:]:
        SCENARIOS[name](Path(sys.argv[1]) / str(WORLD.size) / name, Path(sys.argv[1]))

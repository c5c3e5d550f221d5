"""The same answers on any number of ranks, and failures that end them all."""

import meshes
import pytest
from cells import DEMOS, ROOT, assert_same
from scenarios import ON_THREE_RANKS, SCENARIOS

import lcfem

SCRIPT = ROOT / "tests/scenarios.py"


@pytest.fixture(scope="module")
def results(launch, tmp_path_factory):
    """Those on one rank come from two processes, so that both cores work."""
    folder, names = tmp_path_factory.mktemp("ranks"), list(SCENARIOS)
    meshes.write(folder / "sandwich.msh", meshes.sandwich(0.3), 3)
    for job in [launch(1, SCRIPT, folder, *names[half::2], wait=False) for half in (0, 1)]:
        _, errors = job.communicate(timeout=400)
        assert job.returncode == 0, errors
    done = launch(2, SCRIPT, folder, *names)
    assert done.returncode == 0, done.stderr
    return folder


def assert_same_on(ranks, results, name):
    one, other = (lcfem.load(results / str(count) / name) for count in (1, ranks))
    assert other.summary["ranks"] == ranks
    assert_same(one, other, 1e-6)


@pytest.mark.parametrize("name", SCENARIOS)
def test_same_result_on_two_ranks(results, name):
    assert_same_on(2, results, name)


@pytest.mark.parametrize("names", [["two cells"], pytest.param(ON_THREE_RANKS, marks=pytest.mark.long)])
def test_same_result_on_three_ranks(results, launch, names):
    """With two cells, one of the ranks has none."""
    done = launch(3, SCRIPT, results, *names)
    assert done.returncode == 0, done.stderr
    for name in names:
        assert_same_on(3, results, name)


@pytest.mark.parametrize(
    ("demo", "setting", "status"),
    [
        ("supertwist", "initial.tilt=sqrt(4*um - z) / sqrt(um)", 2),  # on the upper rank alone
        ("protrusion", "anchoring.plates.on=nothing", 2),
        ("supertwist", "solver.tolerance=1e-30", 1),
    ],
)
def test_failure_is_reported_once(launch, tmp_path, demo, setting, status):
    done = launch(2, "-m", "lcfem", "run", DEMOS / f"{demo}.toml", "-o", tmp_path / "out", "--set", setting)
    assert done.returncode == status
    assert done.stderr.startswith("error: ")
    assert done.stderr.count("\n") == 1


def test_crash_of_one_rank_ends_the_others(launch, tmp_path):
    script = (
        "import sys, lcfem; from mpi4py.MPI import COMM_WORLD as world\n"
        "lcfem.run(sys.argv[1], sys.argv[2], progress=lambda *_: 1 / (1 - world.rank))"
    )
    done = launch(2, "-c", script, DEMOS / "supertwist.toml", tmp_path)
    assert done.returncode != 0
    assert done.stderr.count("ZeroDivisionError") == 1


def test_callable_that_fails_on_one_rank_raises_on_all_and_a_function_sets_the_director(launch, tmp_path):
    script = """
import sys, lcfem
from mpi4py.MPI import COMM_WORLD as world
for fails in (lambda t: True, lambda t: t > 5e-4, lambda t: running):
    running = False
    case = lcfem.load_case(sys.argv[1], {"time.end": "1 ms", "initial.tilt": 30})
    case = lcfem.with_overrides(case, {"electrodes.pixel.voltage": lambda t: 1 / (1 - world.rank * fails(t))})
    try:
        simulation = lcfem.Simulation(case)
        running = True
        simulation.step()
    except (lcfem.InputError, lcfem.RunError) as error:
        messages = world.gather(str(error))
        if world.rank == 0:
            print(sum("electrodes.pixel.voltage" in message for message in messages))
one, other = (lcfem.Simulation(lcfem.load_case(sys.argv[1], {"initial.tilt": tilt})) for tilt in ("9 * z / um", 0))
other.set_director(one.director)
assert abs(other.diagnostics()["free_energy"] / one.diagnostics()["free_energy"] - 1) < 1e-9
"""
    done = launch(2, "-c", script, DEMOS / "freedericksz.toml")
    assert (done.returncode, done.stdout.split()) == (0, ["2"] * 3), done.stderr


@pytest.mark.long
def test_a_scripts_own_receive_takes_no_message_of_lcfem(launch, tmp_path):
    script = """
import sys, lcfem, numpy as np
from mpi4py import MPI
from dolfinx import mesh
keys = {"mesh.accuracy": None, "time": {"end": "0.1 ms", "steps": 1}}
case, slab, out = lcfem.load_case(sys.argv[1], keys), lcfem.load_case(sys.argv[2], {"mesh.z.cells": 6}), sys.argv[3]
for comm in (MPI.COMM_WORLD, own := MPI.COMM_WORLD.Dup()):
    square = {"dolfinx": mesh.create_rectangle(comm, [(0, 0), (4e-6, 4e-6)], (3, 3)), "axes": "xz"}
    received = np.zeros(10**5)
    request = comm.Irecv(received, MPI.ANY_SOURCE, MPI.ANY_TAG)
    lcfem.Simulation(case, comm).step()
    lcfem.check(lcfem.with_overrides(slab, {"mesh": square, "probes": None}), comm=comm)
    lcfem.run(case, out, comm=comm, overwrite=True)
    lcfem.resume(out, {"time.end": "0.2 ms"}, comm=comm)
    lcfem.sweep(slab, "mesh.z.cells", [6, 7], out, comm=comm, overwrite=True)
    assert not request.Test()
    comm.Barrier()
    comm.Send(np.full(1, 7.0), 1 - comm.rank)
    request.Wait()
    assert received[0] == 7 and not received[1:].any()
own.Free()
"""
    done = launch(2, "-c", script, DEMOS / "protrusion.toml", DEMOS / "freedericksz.toml", tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.long
def test_simulations_leave_no_communicators_behind(launch):
    """MPI gives a freed communicator's handle out again, so a leak shows as ever new handles."""
    script = """
import sys, lcfem
from mpi4py import MPI
case, handles = lcfem.load_case(sys.argv[1], {"mesh.z.cells": 6}), []
for _ in range(12):
    lcfem.Simulation(case).relax()
    probes = [MPI.COMM_SELF.Dup() for _ in range(200)]
    handles.append(max(probe.py2f() for probe in probes))
    for probe in probes:
        probe.Free()
assert max(handles[6:]) <= max(handles[:6]), handles
"""
    done = launch(2, "-c", script, DEMOS / "freedericksz.toml")
    assert done.returncode == 0, done.stderr


@pytest.mark.long
def test_old_simulations_are_collected_although_python_does_not(launch):
    """The command collects garbage seldom, and MPI aborts once 2,048 communicators are in use."""
    script = """
import gc, sys, weakref, lcfem
gc.disable()
case, meshes = lcfem.load_case(sys.argv[1], {"mesh.z.cells": 4}), []
for _ in range(30):
    cycle = [lcfem.Simulation(case)]
    cycle.append(cycle)
    meshes.append(weakref.ref(cycle[0].mesh))
assert sum(mesh() is not None for mesh in meshes) < 10
"""
    done = launch(1, "-c", script, DEMOS / "freedericksz.toml")
    assert done.returncode == 0, done.stderr


def test_only_unused_options_of_the_environment_are_called_unused(launch, tmp_path):
    script = "import os, lcfem.cli; os.environ['PETSC_OPTIONS'] = '-snes_max_it 50 -snes_typo 1'; lcfem.cli.main()"
    short = ("--set", "time.end=0.001", "--set", "time.steps=1")
    done = launch(2, "-c", script, "run", DEMOS / "alignment-parallel.toml", "-o", tmp_path, *short)
    assert "snes_typo" in done.stdout
    assert "snes_max_it" not in done.stdout


def test_serial_commands_act_once(launch, results):
    done = launch(2, "-m", "lcfem", "plot", results / "2" / "sweep")
    assert done.returncode == 0
    assert done.stdout.count("profiles.png") == 1

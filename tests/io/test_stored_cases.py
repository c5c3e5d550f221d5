"""A stored case is the device that made it, a job can always be resumed, and no two results share a column."""

import errno
import pickle
import re

import numpy as np
import pytest
from cells import DEMOS, VOLTAGE, assert_same, paper, slab
from dolfinx import mesh
from mpi4py import MPI

import lcfem
from lcfem.case.columns import named_columns
from lcfem.io.checkpoint import Checkpoint
from lcfem.io.folder import Folder

SHORT = {"mesh.z.cells": 8, "time": {"end": "1 ms", "steps": 2}, "initial.tilt": 5}
PYTHON = {
    "electrodes.frame.where": lambda: lambda x: x > 0,
    "electrodes.frame.voltage": lambda: lambda x, y: x * y,
    "potential.source": lambda: lambda x: x,
    "initial.director": lambda: [1, lambda x: x, 0],
    "energies.own": lambda: lambda d, x, t: d[0] ** 2,
    "mesh": lambda: {"dolfinx": mesh.create_rectangle(MPI.COMM_WORLD, [(-0.5, -0.5), (0.5, 0.5)], (3, 3))},
}


@pytest.mark.parametrize("key", PYTHON)
def test_case_with_a_python_object_is_refused_from_its_folder_and_continues_live(key, cli, tmp_path):
    case = paper({"electrodes.frame.voltage": "x * y", key: PYTHON[key](), "time.steps": 2, "time.end": 0.01}, 4)
    result = lcfem.run(case, "out")
    vary = ("--vary", "material.k=1:2:2")
    commands = [("check",), ("run", "-o", "new"), ("relax", "-o", "new"), ("sweep", "-o", "new", *vary)]
    commands += [("threshold", "-o", "new", "--vary", "material.k=1:2")]
    for arguments in [*((*command, "out/case.toml") for command in commands), ("resume", "out")]:
        status, text = cli(*arguments)
        assert status == 2
        assert re.match(rf"error: {key}\S*: it was given in Python", text)
    assert not (tmp_path / "new").exists()
    for live in (result, lcfem.resume("out", case=case)):
        row = lcfem.Simulation(live.continued()).diagnostics()
        assert row["free_energy"] == pytest.approx(result.diagnostics["free_energy"][-1], rel=1e-8)
    for loaded in (lcfem.load("out"), pickle.loads(pickle.dumps(result))):
        with pytest.raises(lcfem.InputError, match="given in Python"):
            loaded.continued()


def test_pickled_result_has_its_optics(tmp_path):
    result = lcfem.run(slab(SHORT | {"material.ne": 1.7, "material.no": 1.5}), tmp_path)
    assert np.array_equal(pickle.loads(pickle.dumps(result)).image(), result.image())


def test_key_that_was_left_out_can_be_given_again(tmp_path):
    case = slab(SHORT | {"electrodes.pixel": None, 'electrodes."a.b"': {"on": "zmax", "voltage": lambda t: 2 + t}})
    assert lcfem.relax(case, tmp_path).case == case
    path = tmp_path / "case.toml"
    assert lcfem.load_case(path, {'electrodes."a.b".voltage': 2}).electrodes["a.b"].voltage == 2
    path.write_text(path.read_text().replace('on = "zmax"\n', 'on = "zmax"\nvoltage = 3\n'))
    assert lcfem.load_case(path).electrodes["a.b"].voltage == 3


REFINED = {"mesh": {"z": {"edges": [0, "4 um"]}, "accuracy": 0.05}}


def test_live_result_of_a_refinement_has_the_last_grid_and_the_callable(tmp_path):
    result = lcfem.relax(slab(REFINED | {VOLTAGE: lambda t: 2 + t}), tmp_path)
    row = lcfem.Simulation(result.continued()).diagnostics()
    assert row["free_energy"] == pytest.approx(result.diagnostics["free_energy"][-1], rel=1e-9, abs=0)
    with pytest.raises(lcfem.InputError, match="given in Python"):
        lcfem.resume(tmp_path)


JOBS = {
    "run": lambda folder, **more: lcfem.run(slab(SHORT), folder, **more),
    "relax": lambda folder: lcfem.relax(slab(SHORT), folder),
    "sweep": lambda folder: lcfem.sweep(slab(SHORT), [VOLTAGE, "initial.tilt"], [[1, "2 V"], [3, 4]], folder),
    "threshold": lambda folder: lcfem.threshold(slab({"mesh.z.cells": 6}), VOLTAGE, 0.7, 0.9, folder),
    "refinement": lambda folder: lcfem.sweep(slab(REFINED), VOLTAGE, [2, 3], folder),
}


def fail(monkeypatch, place, error, job):
    def failing(*_):
        raise error

    with monkeypatch.context() as patch:
        patch.setattr(*place, failing)
        with pytest.raises((type(error), lcfem.RunError)):
            job()


FULL, KILL = OSError(errno.ENOSPC, "No space left on device"), SystemExit()


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "place", "error"),
    [
        *((name, (Checkpoint, "write"), KILL) for name in JOBS),
        ("run", (Checkpoint, "write"), FULL),
        ("refinement", ("lcfem.io.levels.write_plan",), FULL),
    ],
)
def test_resume_before_the_first_checkpoint_starts_from_the_stored_case(name, place, error, tmp_path, monkeypatch):
    fail(monkeypatch, place, error, lambda: JOBS[name](tmp_path / "cut"))
    assert not list(tmp_path.rglob("checkpoint*"))
    resumed = lcfem.resume(tmp_path / "cut")
    assert resumed.summary["status"] == "completed"
    assert_same(JOBS[name](tmp_path / "whole"), resumed)


def test_resume_does_not_start_the_case_of_an_earlier_job(tmp_path, monkeypatch):
    lcfem.relax(slab(SHORT | {VOLTAGE: 3}), tmp_path)
    fail(monkeypatch, (Folder, "write_case"), FULL, lambda: JOBS["run"](tmp_path, overwrite=True))
    with pytest.raises(lcfem.InputError, match=r"no checkpoint.*--overwrite"):
        lcfem.resume(tmp_path)


def test_resume_keeps_results_whose_checkpoints_were_deleted(tmp_path):
    with pytest.raises(ZeroDivisionError):
        JOBS["run"](tmp_path, progress=lambda *_: 1 / 0)
    for path in tmp_path.glob("checkpoint*"):
        path.unlink()
    with pytest.raises(lcfem.InputError, match="no checkpoint"):
        lcfem.resume(tmp_path)
    assert len(lcfem.load(tmp_path).diagnostics["step"]) == 2


def test_closing_line_tells_the_resume_from_the_whole_job(cli, monkeypatch):
    assert (
        "resume"
        not in cli("run", DEMOS / "freedericksz.toml", "-o", "out", "--set", "time={end=1e-3,steps=2}")[1].split(
            "Done"
        )[1]
    )
    monkeypatch.setattr("lcfem.jobs.job.monotonic", iter(range(0, 10**9, 1000)).__next__)
    text = cli("resume", "out", "--set", "time.end=2e-3")[1]
    whole, own = re.search(r"4 steps, (\S+) s in all, of which this resume took (\S+) s on 1 rank", text).groups()
    assert float(own) < float(whole) == round(lcfem.load("out").summary["wall_time"], 1)


SIGNAL = {"material.signal_eps_parallel": 3, "material.signal_eps_perpendicular": 2}


@pytest.mark.parametrize(
    ("keys", "column"),
    [
        (SIGNAL | {"electrodes.pixel_signal": {"on": "z = 2 um", "voltage": 1}}, "pixel_signal_capacitance"),
        ({"energies.kinetic": lambda d, x, t: d[0]}, "kinetic_energy"),
    ],
)
def test_columns_that_collide_are_refused_before_anything_is_written(keys, column, tmp_path):
    with pytest.raises(lcfem.InputError, match=f"would share the column {column} with"):
        lcfem.relax(slab(keys), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_like_names_are_allowed_where_no_columns_collide():
    keys = {"electrodes.pixel_signal": {"on": "z = 2 um", "voltage": 1}, "probes.pixel": {"z": "1 um"}}
    row = lcfem.Simulation(slab(keys)).diagnostics()
    assert np.allclose([row["pixel_signal_voltage"], row["pixel_voltage"], row["pixel_potential"]], [1, 1.5, 0.5])


@pytest.mark.parametrize(
    "keys",
    [{"flow": {}, "energies.own": lambda d, x, t: d[0] ** 2}, {"order": {"core": "1 um"}}],
    ids=["flow", "tensor"],
)
def test_every_column_with_a_users_name_is_checked(keys):
    case = slab(SHORT | SIGNAL | keys | {"electrodes.pixel.connected": "t < 1", "optics.wavelength": 5e-7})
    row, known = lcfem.Simulation(case).diagnostics(), named_columns(case)
    named = {column for column in row if column.startswith(("mid_", "pixel_", "common_", "own_"))}
    assert len(named) > 10
    assert named <= known.keys()
    endings = tuple(column.removeprefix(key.partition(".")[2]) for column, key in known.items() if "." in key)
    others = {column for column in row.keys() - known.keys() if column.endswith(endings)}
    assert others <= {"free_energy"}

"""Resuming, and what survives failure. test_kills.py does it to real jobs."""

import errno
import fcntl
import os
import shutil
import signal
import subprocess
import sys
import threading

import h5py
import numpy as np
import pytest
from cells import DEMOS, ROOT, VOLTAGE, approx, assert_same, demo, paper, slab
from conftest import ENVIRONMENT

import lcfem
from lcfem.jobs import signals
from lcfem.kernels.cache import cache_folder


def signal_at(call, number=signal.SIGTERM):
    calls = iter(range(1, 10**6))
    return lambda *_: signal.raise_signal(number) if next(calls) == call else None


def switching():
    return demo("twisted-nematic-switching", {"mesh.z.cells": 12, "time.end": "3.5 ms", "time.tolerance": 0.5})


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


JOBS = {
    "midpoint": lambda folder, **more: lcfem.run(paper(), folder, **more),
    "adaptive midpoint": lambda folder, **more: lcfem.run(paper({"time.steps": None}, 5), folder, **more),
    "backward with inertia": lambda folder, **more: lcfem.run(paper({"time.scheme": "bdf"}), folder, **more),
    "adaptive": lambda folder, **more: lcfem.run(switching(), folder, **more),
    "relax": lambda folder, **more: lcfem.relax(slab({VOLTAGE: 3}), folder, **more),
    "sweep": lambda folder, **more: lcfem.sweep(slab(), "mesh.z.cells", [20, 25, 30, 35], folder, **more),
    "threshold": lambda folder, **more: lcfem.threshold(slab(), VOLTAGE, 0, 1, folder, **more),
}


@pytest.mark.parametrize("name", JOBS)
def test_stopped_moved_and_resumed_job_equals_the_whole_one(name, tmp_path):
    whole = JOBS[name](tmp_path / "whole")
    with pytest.raises(lcfem.RunError, match=r"stopped by SIGINT.*lcfem resume"):
        JOBS[name](tmp_path / "cut", progress=signal_at(13 if name == "sweep" else 6, signal.SIGINT))
    assert lcfem.load(tmp_path / "cut").summary["status"] == "interrupted"
    resumed = lcfem.resume((tmp_path / "cut").rename(tmp_path / "moved"))
    assert resumed.summary["status"] == "completed"
    assert_same(whole, resumed)


def test_folder_carries_its_mesh_and_waveform(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/drive.csv").write_text("0,2\n0.01,3\n")
    files = {
        "mesh.accuracy": None,
        "mesh.file": shutil.copy(DEMOS / "protrusion.msh", tmp_path / "in"),
        VOLTAGE: {"file": str(tmp_path / "in/drive.csv")},
    }
    keys = files | {"output.every": "1 ms"}
    whole = lcfem.run(demo("protrusion", keys | {"time": {"end": "2 ms", "steps": 4}}), tmp_path / "whole")
    lcfem.run(demo("protrusion", keys | {"time": {"end": "1 ms", "steps": 2}}), tmp_path / "half")
    shutil.rmtree(tmp_path / "in")
    assert_same(whole, lcfem.resume((tmp_path / "half").rename(tmp_path / "moved"), {"time.end": "2 ms"}), 1e-6)


def stored_step(folder):
    with h5py.File(folder / "checkpoint.h5") as file:
        return int(file["numbers"][()].split(b'"steps": ')[1].split(b",")[0])


@pytest.mark.parametrize(
    ("trigger", "expected"), [("interval", {0, 8, 16}), ("signal", {0, 5}), ("clock", set(range(20)))]
)
def test_when_checkpoints_are_written(trigger, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(signals, "INTERVAL", -1 if trigger == "clock" else 1e9)
    seen, poke = set(), signal_at(5 if trigger == "signal" else 0, signal.SIGUSR1)
    case = paper({"output.checkpoint_every": 0.04} if trigger == "interval" else {}, 4)
    lcfem.run(case, tmp_path, progress=lambda *_: (seen.add(stored_step(tmp_path)), poke()))
    assert seen == expected
    assert stored_step(tmp_path) == 20


def test_damaged_checkpoint_gives_way_to_the_one_before(tmp_path, caplog):
    case = paper({"output.checkpoint_every": 0.03})
    whole, folder = lcfem.run(case, tmp_path / "whole"), lcfem.run(case, tmp_path / "hurt").folder
    data = bytearray((folder / "checkpoint.h5").read_bytes())
    with h5py.File(folder / "checkpoint.h5") as file:
        data[file["director"].id.get_offset() + 100] ^= 1
    (folder / "checkpoint.h5").write_bytes(data)
    assert_same(whole, lcfem.resume(folder))
    assert "wrong checksum of director" in caplog.text

    for path in folder.glob("checkpoint*"):
        path.write_bytes(path.read_bytes()[:3000])
    before = contents(folder)
    with pytest.raises(lcfem.InputError, match=r"checkpoint\.h5 is damaged"):
        lcfem.resume(folder)
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("overrides", "message"),
    [({"material.k": 2}, "material.k: .*initial.result"), ({"time.end": 0.05}, "time.end: the run has passed")],
)
def test_resume_refuses_what_would_spoil_the_run(overrides, message, tmp_path):
    before = contents(lcfem.run(paper(cells=4), tmp_path).folder)
    with pytest.raises(lcfem.InputError, match=message):
        lcfem.resume(tmp_path, overrides)
    assert contents(tmp_path) == before


def test_later_format_is_refused(tmp_path):
    with h5py.File(lcfem.run(paper(cells=4), tmp_path).folder / "checkpoint.h5", "r+") as file:
        file.attrs["format"] = 4
    with pytest.raises(lcfem.InputError, match="format 4, from a later lcfem"):
        lcfem.resume(tmp_path)


def test_stored_format_1_opens_and_resumes(tmp_path):
    """The fixture was written by the first release, and must never be written again."""
    folder = shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "old")
    stored = lcfem.load(folder)
    assert stored.diagnostics["time"][-1] == 1e-3
    assert stored.snapshot()["director"].shape == (12, 3)
    resumed = lcfem.resume(folder, {"time.end": "1.5 ms"})
    fresh = lcfem.run(resumed.case, tmp_path / "new")
    assert resumed.times.tolist() == fresh.times.tolist()
    # Its 12 cells are far too few, so that the first release's form of the bend shows. Go on from its own director.
    start = {"initial": {"result": ROOT / "tests/fixtures/format-1"}, "time.end": "0.5 ms"}
    continued = lcfem.run(lcfem.with_overrides(resumed.case, start), tmp_path / "on")
    np.testing.assert_allclose(resumed.snapshot()["director"], continued.snapshot()["director"], atol=1e-3)


@pytest.mark.parametrize("failing", np.random.default_rng(6).choice(np.arange(30, 110), 8, replace=False).tolist())
def test_full_disk_harms_nothing(failing, tmp_path, monkeypatch):
    case = paper({"output.every": 0.02, "output.checkpoint_every": 0.03}, 4)
    whole, calls, write = lcfem.run(case, tmp_path / "whole"), iter(range(10**6)), os.pwrite

    def filling(handle, data, position):
        if (call := next(calls)) > failing:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(handle, data[: 1 + len(data) // 2] if call == failing else data, position)

    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", filling)
        with pytest.raises(lcfem.RunError, match=r"full/\S+: No space left"):
            lcfem.run(case, tmp_path / "full")
    left = lcfem.load(tmp_path / "full")
    assert left.summary["status"] == "failed"
    assert left.diagnostics["time"][-1] >= left.snapshot().time
    assert_same(whole, lcfem.resume(left.folder))


def test_second_job_on_a_folder_is_refused(tmp_path):
    def intrude(*_):
        for job in (lambda: lcfem.run(paper(), tmp_path, overwrite=True), lambda: lcfem.resume(tmp_path)):
            with pytest.raises(lcfem.InputError, match="another lcfem job"):
                job()

    assert len(lcfem.run(paper({"time.steps": 2}, 4), tmp_path, progress=intrude).diagnostics["step"]) == 3


def test_lock_of_a_job_that_is_dying_is_waited_for(tmp_path):
    handle = os.open(lcfem.run(paper(cells=4), tmp_path).folder, os.O_RDONLY)
    fcntl.flock(handle, fcntl.LOCK_EX)
    threading.Timer(0.2, os.close, [handle]).start()
    assert lcfem.resume(tmp_path).summary["status"] == "completed"


def test_failed_solve_leaves_the_last_good_state(tmp_path):
    keys = {"electrodes.frame.voltage": "where(t < 0.0325, 1, 3000) * x * y", "solver.method": "fixed-point"}
    with pytest.raises(lcfem.RunError, match=r"t = 0\.035 .*residual.*Try"):
        lcfem.run(paper(keys | {"solver.tolerance": 1e-8}, 4), tmp_path)
    left = lcfem.load(tmp_path)
    assert left.summary["status"] == "failed"
    assert left.times[-1] == approx(left.diagnostics["time"][-1])
    assert stored_step(tmp_path) == left.diagnostics["step"][-1]
    resumed = lcfem.resume(tmp_path, {"time.steps": None, "time.end": 0.0351, "solver.method": "auto"})
    assert resumed.times.tolist() == [0, 0.0351]


def test_nan_stops_the_run(tmp_path):
    case = paper({"energies.root": lambda d, x, t: (0.05 - t) ** 0.5 * d[0] ** 2}, 4)
    with pytest.raises(lcfem.RunError, match=r"t = 0\.05 failed.*nan"):
        lcfem.run(case, tmp_path)
    assert np.isfinite(lcfem.load(tmp_path).snapshot()["director"]).all()
    with pytest.raises(lcfem.InputError, match=r"energies\.root: it was given in Python"):
        lcfem.resume(tmp_path)


@pytest.mark.long
def test_case_with_callables_resumes_when_given_again(tmp_path):
    case = paper({"electrodes.frame.voltage": lambda x, y, t: 5 * x * y * np.cos(t)})
    lcfem.run(lcfem.with_overrides(case, {"time.end": 0.05, "time.steps": 10}), tmp_path / "half")
    assert_same(lcfem.run(case, tmp_path / "whole"), lcfem.resume(tmp_path / "half", case=case))


def test_case_starts_from_another_results_director(tmp_path):
    first = lcfem.relax(slab(), tmp_path)
    tilt = first.diagnostics["mid_tilt"][-1]
    assert lcfem.Simulation(first.continued()).diagnostics()["mid_tilt"] == tilt
    wider = {"mesh.z.cells": 67, "mesh.x": {"edges": [0, 1e-6], "cells": 2, "periodic": True}, "probes.mid.x": 0}
    row = lcfem.Simulation(lcfem.with_overrides(first.continued(), wider)).diagnostics()
    assert row["mid_tilt"] == approx(tilt, abs=0.1)
    assert row["elastic_energy"] == approx(1e-6 * first.diagnostics["elastic_energy"][-1], rel=5e-3)


@pytest.mark.long
def test_lock_of_a_killed_compilation_does_not_stop_the_next_job(tmp_path):
    lcfem.check(paper(cells=4))
    cache = shutil.copytree(cache_folder("forms").parent, tmp_path / "lcfem", ignore=shutil.ignore_patterns("tmp*"))
    finished = [*cache.glob("forms/*.cached"), *cache.glob("forms/*.so")]
    assert finished
    for path in finished:
        path.unlink()
    command = [sys.executable, "-m", "lcfem", "check", DEMOS / "alignment-parallel.toml"]
    done = subprocess.run(command, env=ENVIRONMENT | {"XDG_CACHE_HOME": str(tmp_path)}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

"""Hang-ups, closed pipes, locks, unsuitable libraries and single ranks that fail."""

import errno
import fcntl
import json
import os
import shutil
import signal
import stat
import subprocess
import sys

import numpy as np
import pytest
import ufl
from cells import DEMOS, approx
from conftest import ENVIRONMENT
from test_kills import wait_for_rows
from test_own_files import small

import lcfem
from lcfem import environment
from lcfem.kernels import cache, forms

STEPS = 1000
RUN = [sys.executable, "-m", "lcfem", "run", DEMOS / "freedericksz.toml", "--set=mesh.z.cells=4"]
RUN += [f"--set=time={{end=1, steps={STEPS}}}", "--set=output.every=1", "-o"]


@pytest.mark.long
@pytest.mark.parametrize("nohup", [True, False])
def test_hang_up_stops_a_job_with_a_checkpoint_unless_it_is_ignored(nohup, tmp_path):
    """Nobody reads the job's output either."""
    reading, writing = os.pipe()
    os.close(reading)
    streams = {"stdin": subprocess.DEVNULL, "stdout": writing, "stderr": writing}
    start = ["nohup"] if nohup else ["env", "--default-signal=HUP"]
    job = subprocess.Popen([*start, *RUN, tmp_path], env=ENVIRONMENT, **streams)
    os.close(writing)
    wait_for_rows(job, tmp_path, 2)
    job.send_signal(signal.SIGHUP)
    assert job.wait(120) == (0 if nohup else 1)
    if not nohup:
        assert "stopped by SIGHUP" in lcfem.load(tmp_path).summary["error"]
        lcfem.resume(tmp_path)
    assert lcfem.load(tmp_path).diagnostics["step"].tolist() == list(range(STEPS + 1))


RANKS = """
import sys, lcfem
from pathlib import Path
from mpi4py.MPI import COMM_WORLD as world
from lcfem.io.files import Table

case = lcfem.load_case(sys.argv[1], {"mesh.z.cells": 4, "time": {"end": 1e-3, "steps": 4}})
def outcome(name, **keywords):
    try:
        found = lcfem.run(case, Path(sys.argv[2], name), **keywords).summary["status"]
    except BaseException as error:
        found = type(error).__name__
    found = world.gather(found)
    if world.rank == 0:
        print(name, *found)
def raising(error, rank):
    def function(*_):
        if world.rank == rank:
            raise error
    return function

outcome("second", progress=raising(ZeroDivisionError(), 1))
outcome("first", progress=raising(SystemExit(), 0))
outcome("first", overwrite=True)
outcome("foreign", overwrite=True)
Table.close = raising(OSError(122, "Disk quota exceeded"), 0)
outcome("closing")
"""


def test_what_fails_on_one_rank_raises_on_all(launch, tmp_path):
    (tmp_path / "foreign").mkdir()
    (tmp_path / "foreign/summary.json").write_text("{}")
    done = launch(2, "-c", RANKS, DEMOS / "freedericksz.toml", tmp_path)
    assert done.stdout.splitlines() == [
        "second RunError ZeroDivisionError",
        "first SystemExit RunError",
        "first completed completed",
        "foreign InputError InputError",
        "closing RunError RunError",
    ], done.stderr
    assert lcfem.load(tmp_path / "second").summary["status"] == "failed"
    steps = []
    lcfem.resume(tmp_path / "second", progress=lambda *_: steps.append(1))
    assert len(steps) == 3


def test_locks_hold_where_those_on_directories_stay_local(tmp_path, monkeypatch):
    """As between two clients of NFS, which also needs a file to be open for writing."""
    flock = fcntl.flock

    def over_nfs(handle, operation):
        if stat.S_ISREG(os.fstat(handle).st_mode):
            assert fcntl.fcntl(handle, fcntl.F_GETFL) & os.O_ACCMODE != os.O_RDONLY
            flock(handle, operation | fcntl.LOCK_NB)

    def intrude(*_):
        with pytest.raises(lcfem.InputError, match="another lcfem job"):
            lcfem.resume(tmp_path)

    lcfem.check(small())
    monkeypatch.setattr("lcfem.io.lock._TRIES", 2)
    monkeypatch.setattr(fcntl, "flock", over_nfs)
    with cache.locked(tmp_path) as first, cache.locked(tmp_path) as second:
        assert (first, second) == (True, False)
    assert lcfem.run(small(), tmp_path, progress=intrude).summary["status"] == "completed"


def test_file_system_without_locks_is_remarked_on(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(fcntl, "flock", unsupported)
    assert any("cannot be locked" in warning for warning in lcfem.run(small(), tmp_path).summary["warnings"])


def test_only_abandoned_sources_leave_the_cache(tmp_path):
    ours, foreign = (tmp_path / f"libffcx_forms_{40 * digit}.c" for digit in "01")
    ours.touch()
    foreign.write_text("int mine;")
    (tmp_path / "mine.c").touch()
    forms._remove_abandoned(tmp_path, exclusive=False)
    assert ours.exists()
    forms._remove_abandoned(tmp_path, exclusive=True)
    assert set(tmp_path.iterdir()) == {foreign, tmp_path / "mine.c"}


def test_ffcx_options_file_has_no_effect(tmp_path, monkeypatch, request):
    import ffcx.options
    from dolfinx import fem, mesh
    from mpi4py.MPI import COMM_SELF

    (tmp_path / "ffcx_options.json").write_text(
        json.dumps({"scalar_type": "float32", "table_atol": 0.9, "part": "diagonal"})
    )
    monkeypatch.chdir(tmp_path)
    ffcx.options._load_options.cache_clear()
    request.addfinalizer(ffcx.options._load_options.cache_clear)
    space = fem.functionspace(mesh.create_unit_interval(COMM_SELF, 1), ("Lagrange", 1))
    mass = forms.compile_form(COMM_SELF, ufl.TrialFunction(space) * ufl.TestFunction(space) * ufl.dx)
    assert fem.assemble_matrix(mass).to_dense() == approx(np.array([[2, 1], [1, 2]]) / 6, rel=1e-14)
    assert forms.ffcx_options()["scalar_type"] == "float64"


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("petsc4py.PETSc.ScalarType", np.complex128, "complex128 numbers"),
        ("petsc4py.PETSc.ScalarType", np.float32, "float32 numbers"),
        ("dolfinx.__version__", "0.10.0", "DOLFINx 0.10.0, and lcfem needs 0.11"),
        ("dolfinx.__version__", "0.12.0.dev0", "DOLFINx 0.12.0.dev0, and lcfem needs 0.11"),
    ],
)
def test_unsuitable_libraries_are_refused(name, value, message, cli, monkeypatch, tmp_path):
    environment.require_dolfinx()
    monkeypatch.setattr(name, value)
    status, text = cli("run", DEMOS / "freedericksz.toml", "-o", "out")
    assert (status, message in text) == (1, True)
    assert not list(tmp_path.iterdir())
    assert cli("init")[0] == 0


@pytest.mark.long
@pytest.mark.mpi
@pytest.mark.skipif(not shutil.which("mpirun.openmpi"), reason="Debian's openmpi-bin is not installed")
def test_slurm_script_gets_its_checkpoint_under_open_mpi(tmp_path):
    """One rank, since Open MPI cannot connect those of another MPI. Its steps outlast mpirun's patience."""
    slow = "import sys, time, lcfem; lcfem.run(sys.argv[2], sys.argv[4], progress=lambda *_: time.sleep(2.5))"
    programs = {
        "scontrol": 'echo "$@" >> requests',
        "mpirun": 'exec mpirun.openmpi --allow-run-as-root "$@"',
        "lcfem": f'for name in $(env | grep -o "^PMI[A-Z0-9_]*"); do unset $name; done\n'
        f'exec {sys.executable} -c "{slow}" "$@"',
    }
    for name, text in programs.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    slurm = {"PATH": f"{tmp_path}:{ENVIRONMENT['PATH']}", "SLURM_NTASKS": "1", "SLURM_JOB_ID": "7"}
    command = ["bash", DEMOS.parent / "containers/job.slurm", DEMOS / "twisted-nematic-switching.toml", "out"]
    job = subprocess.Popen(command, cwd=tmp_path, env=ENVIRONMENT | slurm, stdin=subprocess.DEVNULL)
    wait_for_rows(job, tmp_path / "out", 2)
    job.send_signal(signal.SIGUSR1)
    assert job.wait(120) == 0
    assert "with a checkpoint" in lcfem.load(tmp_path / "out").summary["error"]
    assert (tmp_path / "requests").read_text() == "requeue 7\n"

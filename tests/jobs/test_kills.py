"""Real jobs under mpirun, killed at seeded random moments."""

import os
import random
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pytest
import pyvista
from cells import DEMOS, ROOT, VOLTAGE, assert_same, paper
from conftest import ENVIRONMENT

import lcfem
from lcfem.case.storage import to_toml
from lcfem.case.table import given

BUSY = (
    "mesh.x.cells=8 mesh.y.cells=8 time.steps=400 output.every=0.02 output.checkpoint_every=0.07 solver.tolerance=1e-11"
)
MESH = "mesh.accuracy=none time.end=6ms time.steps=30 time.scheme=bdf output.every=0.4ms output.checkpoint_every=0.6ms"
JOBS = {
    "run": ["run", DEMOS / "alignment-parallel.toml", *(f"--set={key}" for key in BUSY.split())],
    "mesh": ["run", DEMOS / "protrusion.toml", *(f"--set={key}" for key in MESH.split())],
    "sweep": ["sweep", DEMOS / "twisted-nematic-display.toml", "--set=mesh.z.cells=20", f"--vary={VOLTAGE}=0:3:12"],
}


def family(pid):
    children = [
        int(child) for task in Path(f"/proc/{pid}/task").iterdir() for child in (task / "children").read_text().split()
    ]
    return [pid, *(member for child in children for member in family(child))]


def wait_for_rows(job, folder, count):
    """Meanwhile the files must open whenever they are there."""
    while job.poll() is None:
        if (folder / "checkpoint.h5").exists():
            result = lcfem.load(folder)
            if len(result.diagnostics.get("step", ())) >= count and len(result.times):
                return
        time.sleep(0.02)
    pytest.fail(f"the job ended before it could be stopped: {job.communicate()}")


@pytest.mark.parametrize("name", [pytest.param("run", marks=pytest.mark.long), "mesh", "sweep"])
def test_killed_job_resumes_on_other_ranks(name, launch, cli, tmp_path):
    assert cli(*JOBS[name], "-o", "whole")[0] == 0
    whole, folder, chance = lcfem.load(tmp_path / "whole"), tmp_path / "killed", random.Random(name)
    rows, command = len(whole.diagnostics["step"]), [*JOBS[name], "-o", folder]
    for ranks, share in ((2, 0.15), (1, 0.4), (2, 0.6))[: 3 if name == "run" else 1]:
        job = launch(ranks, "-m", "lcfem", *command, wait=False)
        wait_for_rows(job, folder, share * rows)
        time.sleep(chance.uniform(0, 0.05))
        for pid in reversed(family(job.pid)):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        job.communicate()

        left, reader = lcfem.load(folder), pyvista.get_reader(folder / "fields.xdmf")
        assert left.summary["status"] == "running"
        assert left.times.tolist() == whole.times[: len(left.times)].tolist()
        reader.set_active_time_point(len(left.times) - 1)
        assert (reader.read()["director"] == left.snapshot()["director"]).all()
        command = ["resume", folder]
    assert cli(*command)[0] == 0
    assert_same(whole, lcfem.load(folder), 1e-6)


@pytest.mark.parametrize(
    "number",
    [signal.SIGTERM, pytest.param(signal.SIGINT, marks=pytest.mark.long), signal.SIGUSR1],
    ids=lambda number: number.name,
)
def test_signal_to_mpirun_writes_a_checkpoint(number, launch, cli, tmp_path):
    job = launch(2, "-m", "lcfem", *JOBS["run"], "--set=output.checkpoint_every=10", "-o", tmp_path, wait=False)
    wait_for_rows(job, tmp_path, 50)
    job.send_signal(number)
    _, errors = job.communicate(timeout=120)
    if number == signal.SIGUSR1:
        assert job.returncode == 0
        (tmp_path / "checkpoint.h5").unlink()
    else:
        assert errors.count(f"stopped by {number.name}") == 1
    steps = []
    assert lcfem.resume(tmp_path, progress=lambda *_: steps.append(1)).diagnostics["step"].tolist() == list(range(401))
    assert 0 < len(steps) < 355


@pytest.mark.long
@pytest.mark.mpi
def test_slurm_script_requeues_at_the_time_limit_and_then_resumes(tmp_path):
    """With a stand-in for scontrol, and the signal that Slurm would send."""
    (tmp_path / "scontrol").write_text('#!/bin/sh\necho "$@" >> requests\n')
    (tmp_path / "scontrol").chmod(0o755)
    (tmp_path / "case.toml").write_text(to_toml(given(paper({"time.steps": 1500}, 4)))[0])
    slurm = {"PATH": f"{tmp_path}:{ENVIRONMENT['PATH']}", "SLURM_NTASKS": "2", "SLURM_JOB_ID": "7"}
    command = ["bash", ROOT / "containers/job.slurm", "case.toml", "out"]
    job = subprocess.Popen(command, cwd=tmp_path, env=ENVIRONMENT | slurm, stdin=subprocess.DEVNULL)
    wait_for_rows(job, tmp_path / "out", 20)
    job.send_signal(signal.SIGUSR1)
    job.wait(120)
    assert lcfem.load(tmp_path / "out").summary["status"] == "interrupted"
    subprocess.run(command, cwd=tmp_path, env=ENVIRONMENT | slurm, stdin=subprocess.DEVNULL, check=True)
    assert (tmp_path / "requests").read_text() == "requeue 7\n"
    assert lcfem.load(tmp_path / "out").diagnostics["step"].tolist() == list(range(1501))

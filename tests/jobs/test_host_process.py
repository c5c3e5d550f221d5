"""What lcfem leaves as it is in the program that imports it, and what it reads of the machine."""

import subprocess
import sys

import pytest
from cells import DEMOS
from conftest import ENVIRONMENT

from lcfem.solvers.memory import _installed

HOST = """
import faulthandler, os, signal, sys

caught, numbers = [], [signal.SIGTERM, signal.SIGQUIT, signal.SIGHUP, signal.SIGURG, signal.SIGSYS]
for number in numbers:
    signal.signal(number, lambda number, _: caught.append(number))
faulthandler.register(signal.SIGUSR1)  # a handler of which Python has no record
before = dict(os.environ)

def check():
    caught.clear()
    for number in [*numbers, signal.SIGUSR1]:
        signal.raise_signal(number)
    assert (caught, dict(os.environ)) == (numbers, before)

import lcfem
check()
lcfem.Simulation
check()
lcfem.relax(lcfem.load_case(sys.argv[1], {"mesh.z.cells": 4}), sys.argv[2])
check()
"""


def test_the_host_keeps_its_handlers_and_its_environment(tmp_path):
    plain = {name: value for name, value in ENVIRONMENT.items() if "UCX_" not in name and "_THREADS" not in name}
    command = [sys.executable, "-c", HOST, DEMOS / "freedericksz.toml", tmp_path]
    done = subprocess.run(command, env=plain, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_so_does_each_rank(launch, tmp_path):
    done = launch(2, "-c", HOST, DEMOS / "freedericksz.toml", tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("groups", "limits"),
    [
        ("0::/slurm/job_7/step_0/task_0", {"slurm/job_7/memory.max": 5000, "slurm/job_7/step_0/memory.max": "max"}),
        ("0::/slurm/job_7", {"slurm/job_7/memory.max": 5000, "slurm/job_8/memory.max": 10, "slurm/memory.max": 9000}),
        (
            "5:cpu,cpuacct:/other\n4:memory:/slurm/uid_1/job_7/step_0\n0::/",
            {"memory/slurm/uid_1/job_7/memory.limit_in_bytes": 5000, "memory/other/memory.limit_in_bytes": 10},
        ),
        ("4:memory:/docker/seen-only-by-the-host", {"memory/memory.limit_in_bytes": 5000}),
        (None, {"memory.max": 5000}),
    ],
)
def test_memory_is_the_lowest_limit_of_the_control_groups(groups, limits, tmp_path):
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert _installed(tmp_path) == 5000

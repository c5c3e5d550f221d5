import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

import lcfem.cli

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=150)
settings.load_profile("seeded")

#: MPI, once started in this process, leaves variables behind that would mislead the jobs we launch.
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "PYTHONPATH": os.pathsep.join(filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")])),
}


def pytest_collection_modifyitems(items):
    gc.freeze()  # or each collection of garbage would search all that has been imported
    for item in items:
        if "launch" in item.fixturenames:
            item.add_marker(pytest.mark.mpi)


@pytest.fixture(scope="session")
def launch():
    """Runs Python's arguments under mpirun; with wait=False, only starts them."""

    def launch(ranks, *arguments, wait=True):
        command = [
            shutil.which("mpirun", path=ENVIRONMENT["PATH"]),
            "-n",
            str(ranks),
            sys.executable,
            *map(str, arguments),
        ]
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
        if wait:
            return subprocess.run(command, text=True, env=ENVIRONMENT, timeout=400, **streams)
        return subprocess.Popen(command, text=True, env=ENVIRONMENT, **streams)

    return launch


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in an empty folder, and returns its status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def cli(*arguments):
        status = lcfem.cli.main([str(argument) for argument in arguments])
        return status, "".join(capsys.readouterr())

    return cli

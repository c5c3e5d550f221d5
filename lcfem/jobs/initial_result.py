"""Stores a director as it is, so that light can pass it: the initial state of a case, or a VTK file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from lcfem.case.overrides import build_case
from lcfem.case.schema import Case
from lcfem.case.storage import load_case
from lcfem.case.values import Values
from lcfem.engine import Engine
from lcfem.io.director_file import cell_edges
from lcfem.jobs.job import Job, problem_of
from lcfem.result import Result


def initial_result(path: Path, overrides: Mapping[str, Any], folder: Path) -> Result:
    """A result in `folder`, with one snapshot, from a case file or a VTK file. Nothing is solved."""
    case = load_case(path, overrides) if path.suffix.lower() == ".toml" else _case_of_file(path, overrides)
    engine = Engine(MPI.COMM_SELF, problem_of(MPI.COMM_SELF, case)).start(solve=False)
    with Job(MPI.COMM_SELF, folder, None).running() as job:
        job.claim(overwrite=False)
        job.begin(engine, case, {"command": "optics"})
        job.snapshot(engine, 0.0)
    return Result(folder)


def _case_of_file(path: Path, overrides: Mapping[str, Any]) -> Case:
    """A cell with the file's own grid. The elastic constant that a case must have plays no part in the light."""
    scale = Values({}).number("initial.scale", overrides.get("initial.scale", 1e-6), "m", "positive")
    edges = cell_edges(path, overrides.get("initial.array"))
    mesh = {axis: {"edges": (scale * line).tolist(), "cells": [1] * (len(line) - 1)} for axis, line in edges.items()}
    return build_case({"mesh": mesh, "material": {"k": "10 pN"}, "initial": {"file": str(path)}}, overrides)

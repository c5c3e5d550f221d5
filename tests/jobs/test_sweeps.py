"""Sweeps of several keys, their limits and pictures, and flags that are given twice."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from cells import DEMOS, VOLTAGE, approx, slab

import lcfem
from lcfem.plotting import curves
from lcfem.plotting.labels import Labels

CASE = DEMOS / "freedericksz.toml"
KEYS = {
    "definitions.step": 1,
    "definitions.pre_twist": "4 um",
    "mesh.z": {"edges": [0, "pre_twist"], "cells": 8},
    "probes.mid.z": "pre_twist/2",
    VOLTAGE: "step",
}
GRID = (["step", "pre_twist"], [[0, 1.5, 3], ["3um", "4um"]])


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    return lcfem.sweep(slab(KEYS), *GRID, tmp_path_factory.mktemp("grid"))


def test_each_curve_of_a_grid_is_the_sweep_of_its_first_key(grid, tmp_path):
    assert grid.summary["keys"] == list(grid.sweep)[:2] == ["definitions.step", "pre_twist"]
    assert grid.sweep["definitions.step"].tolist() == grid.sweep["pixel_voltage"].tolist() == [0, 1.5, 3] * 2
    assert grid.sweep["pre_twist"].tolist() == [3e-6] * 3 + [4e-6] * 3
    assert grid.sweep["step"].tolist() == grid.diagnostics["step"].tolist()
    alone = lcfem.sweep(slab(KEYS), "step", iter(GRID[1][0]), tmp_path)
    assert alone.sweep[alone.summary["key"]].tolist() == [0, 1.5, 3]
    for name in ("step", "mid_tilt", "elastic_energy"):
        assert grid.sweep[name][3:] == approx(alone.sweep[name], rel=1e-9)
    # At one voltage the profile scales with the gap, so the energy per area goes as its inverse.
    assert grid.sweep["elastic_energy"][2] / grid.sweep["elastic_energy"][5] == approx(4 / 3)


def test_a_grid_is_drawn_as_a_family(grid):
    (axes,) = curves.probes(grid).axes
    assert [text.get_text() for text in axes.get_legend().texts] == ["pre_twist = 3 µm", "pre_twist = 4 µm"]
    drawn = [line.get_xydata() for line in axes.lines if len(line.get_xdata())]
    np.testing.assert_array_equal(
        drawn, np.column_stack([grid.sweep["definitions.step"], grid.sweep["mid_tilt"]]).reshape(2, 3, 2)
    )
    assert Labels(grid).caption(4) == "step = 1.5, pre_twist = 4 µm"


@pytest.mark.parametrize("finished", [3, 4])
def test_a_grid_resumes_between_curves_and_within_one(grid, tmp_path, monkeypatch, finished):
    pause = lcfem.jobs.job.Job.pause

    def stop(job, fraction, where, save, due=False):
        pause(job, fraction, where, save, due=job.snapshots.count == finished)
        if job.snapshots.count == finished:
            raise lcfem.RunError("stopped")

    with monkeypatch.context() as patch, pytest.raises(lcfem.RunError, match="stopped"):  # noqa: PT012
        patch.setattr(lcfem.jobs.job.Job, "pause", stop)
        lcfem.sweep(slab(KEYS), *GRID, tmp_path)
    assert len(lcfem.load(tmp_path).sweep["step"]) == finished
    resumed = lcfem.resume(tmp_path)
    assert resumed.summary["keys"] == grid.summary["keys"]
    for name in ("definitions.step", "pre_twist", "step", "mid_tilt"):
        assert resumed.sweep[name] == approx(grid.sweep[name], rel=1e-9)


def test_a_grid_on_two_ranks_with_text_values_and_warnings_said_once(launch, tmp_path):
    line = ["sweep", CASE, "--set", "mesh.z.cells=99", "--set", "mesh.z.cells=8", "--set", "initial.tilt=atan(x+1)"]
    line += ["--vary", f"{VOLTAGE}=1:2:2", "--vary", "material.name=5CB,E7"]
    done = launch(2, "-m", "lcfem", *line, "-o", tmp_path / "two")
    assert done.returncode == 0, done.stderr
    assert [done.stderr.count(text) for text in ("has no effect", "degrees(", "no x axis")] == [1, 1, 1]
    assert lcfem.cli.main([*map(str, line), "-o", str(tmp_path / "one")]) == 0
    one, two = (lcfem.load(tmp_path / name).sweep for name in ("one", "two"))
    assert two["material.name"].tolist() == ["5CB", "5CB", "E7", "E7"]
    assert two[VOLTAGE].tolist() == [1, 2, 1, 2]
    assert two["mid_tilt"] == approx(one["mid_tilt"], abs=1e-4)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"sweep --vary {VOLTAGE}=0:1:1000000", "limit of 100,000"),
        (f"sweep --vary {VOLTAGE}=0:1:1000 --vary initial.tilt=0:1:1000", "limit of 100,000"),
        (f"sweep --vary {VOLTAGE}=0,1 --vary {VOLTAGE}=2,3", "varied twice"),
        ("sweep --vary initial.tilt=0,1 --vary initial.director=[1,0,0],[0,0,1]", "cannot be varied together"),
        (f"sweep --vary {VOLTAGE}=0,1 --vary material.k11=6pN,-1", "material.k11: it must be positive"),
        (f"threshold --vary {VOLTAGE}=0:1 --vary material.k11=6pN:7pN", "threshold takes one --vary"),
    ],
)
def test_sweeps_that_are_refused(cli, line, message):
    status, text = cli(*line.split(), CASE, "-o", "out")
    assert status == 2
    assert message in text
    assert not Path("out").exists()


def test_endless_values_are_refused_and_many_start_after_a_bounded_check(tmp_path):
    for values in (range(10**9), range(10**30), itertools.count()):
        with pytest.raises(lcfem.InputError, match="limit of 100,000"):
            lcfem.sweep(CASE, VOLTAGE, values, tmp_path)
    with pytest.raises(lcfem.InputError, match=rf"wrong dimension.*\(at {VOLTAGE} = "):
        lcfem.sweep(slab({"mesh.z.cells": 4}), VOLTAGE, [0, "1 um", *range(99_998)], tmp_path)
    assert lcfem.load(tmp_path).sweep[VOLTAGE].tolist() == [0]


@pytest.mark.parametrize(
    ("flags", "remarks"),
    [
        ("-o a -o b", ["b is used, and a is not"]),
        ("-o a --set time.steps=2 --set time.step=1ms --set time.steps=3", ["steps=2 has", "1ms has"]),
        ("-o a --set initial.tilt=1 --set initial={twist=1}", ["initial.tilt=1 has no effect"]),
        ("-o a --set material.k=5pN --set material.k11=6pN --set initial.tilt=1 --set initial.twist=1", []),
    ],
)
def test_a_flag_that_is_undone_is_remarked_on(cli, caplog, flags, remarks):
    assert cli("relax", CASE, "--set", "mesh.z.cells=40", "--set", "time.end=1", *flags.split())[0] == 0
    assert len(caplog.messages) == len(remarks)
    assert all(remark in message for remark, message in zip(remarks, caplog.messages, strict=True))
    if "time.steps" in flags:
        assert lcfem.load("a").case.time.steps == 3


@pytest.mark.parametrize("command", ["run", "sweep"])
def test_the_energy_plot_shows_the_fields_part_and_the_total(grid, tmp_path, command):
    summary = grid.summary | {"command": command, "in_si": False}
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    names = "step,time,elastic_energy,kinetic_energy,own_energy,free_energy,dissipated,energy_defect"
    (tmp_path / "diagnostics.csv").write_text(f"{names}\n0,0,1,9,2,-4,0,0\n1,1,2,9,2,-6,0,0\n")
    (tmp_path / "sweep.csv").write_text(f"wall_energy,{names}\n5,0,0,1,9,2,-4,0,0\n6,1,1,2,9,2,-6,0,0\n")
    axes = curves.energy(lcfem.load(tmp_path)).axes[command == "run"]
    drawn = [line.get_ydata().tolist() for line in axes.lines if len(line.get_xdata())]
    assert dict(zip((text.get_text() for text in axes.get_legend().texts), drawn, strict=True)) == {
        "elastic": [1, 2],
        "own": [2, 2],
        "electric field": [-7, -10],
        "total free": [-4, -6],
    }


def test_a_definition_that_is_swept_by_plain_numbers_keeps_its_unit(tmp_path):
    case = slab({"definitions.drive": "1 V", VOLTAGE: "drive", "mesh.z.cells": 8})
    assert lcfem.sweep(case, "drive", [0, 0.5], tmp_path).summary["unit"] == "V"

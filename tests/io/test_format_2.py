"""Folders of format 2 open and resume.

Release c0a9209 wrote them, and was stopped in the middle of each job. resumed.json holds what that release reached when
it resumed them. None of these files may be written again.
"""

import json
import shutil

import numpy as np
import pytest
from cells import ROOT, approx

import lcfem
from lcfem.io.ownership import Survey, is_unedited

FIXTURES = ROOT / "tests/fixtures/format-2"
REACHED = json.loads((FIXTURES / "resumed.json").read_text())
OWN_FIELDS = {"tensor": ["order_tensor", "order", "biaxiality"], "flow": ["velocity", "pressure"]}


@pytest.mark.parametrize("name", REACHED)
def test_folder_opens_whole(name):
    stored = lcfem.load(FIXTURES / name)
    assert (stored.summary["format"], stored.summary["status"]) == (2, "interrupted")
    assert len(stored.diagnostics["step"]) == REACHED[name]["stored_rows"]
    assert len(stored.times) == REACHED[name]["stored_snapshots"]
    assert len(stored.sweep.get("step", ())) == (2 if name == "sweep" else 0)
    assert stored.case.material.name == "5CB"
    assert is_unedited(stored.folder / "case.toml")
    assert not Survey(stored.folder).foreign
    for index in range(len(stored.times)):
        snapshot = stored.snapshot(index)
        np.testing.assert_allclose(np.linalg.norm(snapshot["director"], axis=1), 1)
        for field in ("potential", "electric_field", *OWN_FIELDS.get(name, ())):
            assert np.isfinite(snapshot[field]).all()
    assert 0 < stored.image().item() < 1


def test_each_grid_of_a_refinement_opens():
    levels = [lcfem.load(FIXTURES / "refined/levels" / str(number)) for number in range(4)]
    assert [level.summary["status"] for level in levels] == ["completed"] * 3 + ["interrupted"]
    assert [len(level.snapshot()["director"]) for level in levels[:3]] == [26, 52, 104]


@pytest.mark.parametrize("name", REACHED)
def test_folder_resumes_to_what_its_release_reached(name, tmp_path):
    resumed = lcfem.resume(shutil.copytree(FIXTURES / name, tmp_path / name))
    assert resumed.summary["status"] == "completed"
    assert resumed.times.tolist() == approx(REACHED[name]["times"])
    tolerance = 1e-3 if name == "floating" else 1e-5  # adaptive steps may differ, within the case's time.tolerance
    for column, value in REACHED[name]["last_row"].items():
        noise = 1e-10 if "velocity" in column else 0  # m/s; the velocity across the cell is zero
        assert resumed.diagnostics[column][-1] == approx(value, rel=tolerance, abs=noise), column


def test_folders_hold_no_absolute_path():
    for path in FIXTURES.rglob("*"):
        if path.suffix in (".toml", ".json", ".xdmf"):
            assert '"/' not in path.read_text(encoding="utf-8").replace('"/>', ""), path

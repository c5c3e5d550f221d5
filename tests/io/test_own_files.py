"""A job removes or replaces only what it can show that lcfem wrote."""

import os
import shutil

import h5py
import pytest
from cells import ROOT, VOLTAGE, slab

import lcfem
from lcfem.io.files import partial_of

LONGER = {"time.end": "1.5 ms"}
NAMES = ["summary.json", "case.toml", "sweep.csv", "diagnostics.csv", "fields.xdmf", "checkpoint.h5",
         "checkpoint.previous.h5", "fields/000001.h5", "fields/000009.h5"]  # fmt: skip


def small(keys=None):
    return slab({"mesh.z.cells": 4, "time": {"end": 1e-3, "steps": 2}} | (keys or {}))


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def put(folder, name, data=None):
    """A file of the user's, which is valid in its format."""
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    if data is None and path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["director"], file.attrs["format"] = [1.0, 0, 0], 1
    else:
        texts = {".json": b'{"status": "completed", "format": 1}', ".csv": b"step,time\n0,0\n"}
        path.write_bytes(texts.get(path.suffix, b"# mine\n") if data is None else data)
    return path


@pytest.fixture
def old(tmp_path):
    """A finished run of the first release, with three snapshots."""
    return shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "old")


@pytest.mark.parametrize("overwrite", [False, True])
def test_foreign_folder_is_refused_with_its_files_named(overwrite, tmp_path):
    names = ["summary.json", "case.toml", "sweep.csv", "fields/20240131.h5"]
    for name in names:
        put(tmp_path, name)
    before = contents(tmp_path)
    with pytest.raises(lcfem.InputError, match="of your own") as refusal:
        lcfem.run(small(), tmp_path, overwrite=overwrite)
    assert all(name in str(refusal.value) for name in names)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("kind", ["file", "empty", "link"])
@pytest.mark.parametrize("name", NAMES)
def test_one_foreign_file_among_results_stops_overwriting(name, kind, old, tmp_path):
    if kind == "link":  # to lcfem's file in another folder, or to nothing
        if (old / name).exists():
            (old / name).rename(tmp_path / "target")
        (old / name).symlink_to(tmp_path / "target")
    else:
        put(old, name, b"" if kind == "empty" else None)
    before = contents(tmp_path)
    with pytest.raises(lcfem.InputError, match=f"holds {name} of your own"):
        lcfem.run(small(), old, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("job", ["new", "overwrite", "resume"])
def test_files_that_only_look_like_ours_stay(job, old, tmp_path):
    folder = tmp_path / "new" if job == "new" else old
    names = ["inputs/lcfem-meshes/cell.geo", "inputs/lcfem-0123abcd/cell.msh", "fields/20240131.h5", ".lcfem.lock",
             "fields/0000005.h5", "fields/mesh-0123456789ab.h5", ".summary.json.partial", ".case.toml.partial",
             "fields/.000000.h5.partial", f".checkpoint.h5.{24 * 'a'}.partial"]  # fmt: skip
    paths = [put(folder, name) for name in names]
    paths.append(shutil.copyfile(old / "fields/000002.h5", folder / "fields/20240201.h5"))
    before = [path.read_bytes() for path in paths]
    result = lcfem.resume(folder, LONGER) if job == "resume" else lcfem.run(small(), folder, overwrite=job != "new")
    assert result.summary["status"] == "completed"
    assert [path.read_bytes() for path in paths] == before


def test_format_1_is_overwritten_without_a_trace(old, tmp_path):
    for name in ("checkpoint.h5", "fields/000003.h5"):
        partial_of(old / name).write_text("a killed job's")
    shutil.copyfile(old / "fields/000002.h5", old / "fields/000003.h5")  # one that the index does not list yet
    os.truncate(old / "checkpoint.previous.h5", 3000)
    folders = [lcfem.relax(small(), folder, overwrite=True).folder for folder in (old, tmp_path / "new")]
    assert {path.relative_to(old) for path in contents(old)} == {
        path.relative_to(folders[1]) for path in contents(folders[1])
    }


def test_only_unused_and_unchanged_copies_of_inputs_are_removed(tmp_path):
    def copy_after_run(volts):
        drive = put(tmp_path, "drive.csv", f"0,1\n1,{volts}\n".encode())
        result = lcfem.run(small({VOLTAGE: {"file": str(drive)}}), tmp_path / "out", overwrite=True)
        copy = type(drive)(result.case.electrodes["pixel"].voltage.file)
        assert copy.read_bytes() == drive.read_bytes()
        return copy

    first, second = copy_after_run(1), copy_after_run(2)
    assert not first.parent.exists()
    notes, third = put(second.parent, "notes.txt"), copy_after_run(3)
    assert list(second.parent.iterdir()) == [notes]
    third.write_text("0,7\n1,7\n")
    assert copy_after_run(3) != third
    assert third.read_text() == "0,7\n1,7\n"


@pytest.mark.parametrize("name", ["diagnostics.csv", "fields.xdmf", "fields/000003.h5"])
def test_resume_refuses_a_foreign_file_that_it_would_write(name, old):
    case = lcfem.load(old).case
    put(old, name, None if name.endswith("h5") else b"\n" * 20_000)
    before = contents(old)
    with pytest.raises(lcfem.InputError, match=f"holds {name} of your own"):
        lcfem.resume(old, LONGER, case=case)
    assert contents(old) == before


@pytest.mark.parametrize("names", [["checkpoint.h5", "fields/000002.h5"], ["checkpoint.previous.h5"]])
def test_resume_keeps_what_it_cannot_recognise(names, old, caplog):
    for name in names:
        put(old, name, name.encode())
    assert lcfem.resume(old, LONGER).snapshot(2)["director"].shape == (12, 3)
    assert [(old / name.replace(".h5", ".kept-1.h5")).read_text() for name in names] == names
    assert caplog.text.count("it is kept as") == len(names)


def test_edited_case_is_kept_and_an_unedited_one_is_not(old, tmp_path):
    lcfem.resume(old)
    assert not list(old.glob("*kept*"))
    edited = (old / "case.toml").read_text().replace('end = "1ms"', 'end = "1.2 ms"')
    (old / "case.toml").write_text(edited)
    assert lcfem.resume(old).times[-1] == pytest.approx(1.2e-3)
    assert (old / "case.kept-1.toml").read_text() == edited
    with pytest.raises(lcfem.InputError, match=r"case\.toml of your own"):
        lcfem.run(put(tmp_path, "own/case.toml", edited.encode()), tmp_path / "own", overwrite=True)


def test_files_that_appear_during_a_job_are_kept(tmp_path):
    names, written = ["summary.json", "sweep.csv", "fields/000001.h5", "checkpoint.previous.h5", "fields.xdmf"], []

    def intrude(*_):
        written.extend([] if written else [put(tmp_path, name, name.encode()) for name in names])

    result = lcfem.sweep(small(), VOLTAGE, [2, 3], tmp_path, progress=intrude)
    assert len(result.sweep["step"]) == len(result.times) == 2
    assert sorted(path.read_text() for path in tmp_path.rglob("*.kept-1.*")) == sorted(names)


def test_links_do_not_carry_changes_into_another_folder(old, tmp_path):
    before = contents(old)
    lcfem.resume(shutil.copytree(old, tmp_path / "linked", copy_function=os.link), LONGER)
    (tmp_path / "new").mkdir()
    (tmp_path / "new/fields").symlink_to(old / "fields")
    with pytest.raises(lcfem.InputError, match=r"fields/000000\.h5"):
        lcfem.run(small(), tmp_path / "new", overwrite=True)
    assert contents(old) == before


def test_init_does_not_write_through_a_link(cli, tmp_path):
    (tmp_path / "lens.toml").symlink_to(tmp_path / "elsewhere")
    assert cli("init", "lens")[0] == 2
    assert [path.name for path in tmp_path.iterdir()] == ["lens.toml"]

"""The page of jobs, followed on small grids, and the list of demos from which each job starts."""

import re
import shlex
from pathlib import Path

import pytest
from cells import ROOT
from test_docs import PAPER, SMALL

from lcfem.cli import catalogue

JOBS = dict(
    re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", (ROOT / "docs/jobs.md").read_text(encoding="utf-8"), re.DOTALL | re.M)
)
#: The settings that make each demo quick.
SHRUNK = {
    "vertical-alignment": f"{SMALL['vertical-alignment']} mesh.accuracy=none",
    "ring-lens": "mesh.refinement=2 R=0.2mm",
    "phase-modulator": SMALL["phase-modulator"],
    "mixture-fit": f"{SMALL['mixture-fit']} material.k11=12.4pN material.k33=15.8pN "
    "material.eps_parallel=13.2 material.eps_perpendicular=4.1 pretilt=1.8",
    "alignment-parallel": PAPER,
}


def test_the_page_has_five_jobs():
    assert len(JOBS) == 5


@pytest.mark.parametrize("title", JOBS)
def test_job_leads_from_a_demo_to_the_files_that_it_names(title, cli):
    text = JOBS[title]
    script = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
    commands = [shlex.split(line.removeprefix("lcfem ")) for line in script.splitlines()]
    first, demo = commands[0]
    assert first == "init"
    case, small = f"{demo}.toml", [f"--set={setting}" for setting in SHRUNK[demo].split()]
    for command in commands:
        status, output = cli(*command, *(small if case in command else []))
        assert status == 0, output

    files = re.findall(r"`(\w+/[\w/.-]+)`", text)
    assert any(name.endswith(".png") for name in files)
    assert [name for name in files if not Path(name).is_file()] == []

    suggestions = [word for flags in re.findall(r"`(--set .*?)`", text) for word in shlex.split(flags)]
    assert suggestions
    status, output = cli("check", case, *small, *suggestions)
    assert status == 0, output


def listed_topics(cli):
    status, output = cli("init")
    assert status == 0
    groups = [group.splitlines() for group in output.split("\n\n")[1:]]
    return {heading: [row.split()[0] for row in rows] for heading, *rows in groups}


def test_init_lists_each_demo_once_under_its_topic(cli):
    topics = listed_topics(cli)
    files = [*(ROOT / "demos").glob("*.toml"), *(ROOT / "demos").glob("*.py")]
    assert sorted(name for names in topics.values() for name in names) == sorted(path.stem for path in files)
    assert "ring-lens" in topics["Lenses"]
    assert topics == {topic: list(names) for topic, names in catalogue.TOPICS.items()}, "give each demo a topic"


def test_init_lists_a_demo_without_a_topic_last(cli, monkeypatch, tmp_path):
    for name in ("a-new-cell", "lens"):
        (tmp_path / f"{name}.toml").write_text("# A cell.\n")
    monkeypatch.setattr(catalogue, "FOLDER", tmp_path)
    assert list(listed_topics(cli).items()) == [("Lenses", ["lens"]), ("Other demos", ["a-new-cell"])]

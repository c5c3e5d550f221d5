"""The manual's commands, snippets and tables, and the demos."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from cells import ROOT, approx, lacking
from conftest import ENVIRONMENT
from PIL import Image

import lcfem
from lcfem.case import formula, schema
from lcfem.case.named_materials import MATERIALS
from lcfem.cli import catalogue

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def follow(name, folder):
    """Do what a page says, in order: save its case files, and run its shell and Python blocks. Returns the output."""
    script = ["set -e"]
    for saved, language, code in re.findall(r"(?:Save this as `(\S+)`.*?)?```(\w+)\n(.*?)```", page(name), re.DOTALL):
        if language == "toml":
            (folder / saved).write_text(code, encoding="utf-8")
        else:  # `make test` is what runs this
            script.append(
                {"sh": code.replace("make test", "make -n test"), "python": f"python -c {shlex.quote(code)}"}[language]
            )
    done = subprocess.run(
        ["bash", "-c", "\n".join(script)], cwd=folder, env=ENVIRONMENT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def clone(tmp_path):
    for name in ("Makefile", "pyproject.toml", "constraints.txt", "demos"):
        (tmp_path / name).symlink_to(ROOT / name)
    return tmp_path


def test_readme(clone):
    (clone / ".venv").mkdir()
    (clone / ".venv/bin").symlink_to(Path(sys.executable).parent)
    (clone / ".venv/ready").touch()
    follow("README.md", clone)
    assert lcfem.load(clone / "out/demo").diagnostics["dissipated"][-1] == approx(128.4026, rel=1e-4)
    assert (clone / "out/demo/plots/director.png").exists()


@pytest.mark.parametrize(
    ("setting", "advice"), [("PYTHON=false", "Python 3.12 or newer"), ("CC=none", "apt install gcc")]
)
def test_make_says_what_to_install(clone, setting, advice):
    done = subprocess.run(["make", "demo", setting], cwd=clone, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode != 0
    assert advice in done.stdout


@pytest.mark.long
@pytest.mark.mpi
def test_tutorial(tmp_path):
    assert "\n2.2e-06\n" in follow("docs/tutorial.md", tmp_path)
    light = lcfem.load(tmp_path / "curve").sweep["transmission"]
    assert light[0] > 0.9 > 0.01 > light[-1]
    assert (tmp_path / "curve/plots/transmission.png").exists()
    assert 0.5 < lcfem.load(tmp_path / "onset").summary["threshold"] < 1.5
    assert lcfem.load(tmp_path / "gaps").summary["unit"] == "m"
    assert lcfem.load(tmp_path / "switch").times[-1] == 0.25


def test_python_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page("docs/python.md"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    assert names["simulation"].diagnostics()["mid_tilt"] > lcfem.load("held").diagnostics["mid_tilt"][-1] > 45
    public = [*lcfem.__all__, *dir(lcfem.Result), *vars(lcfem.Simulation), *vars(lcfem.Snapshot)]
    assert [name for name in public if name[0] != "_" and not re.search(rf"`{name}\b", text)] == []


def keys_of(table, inner=()):
    nested_keys = (f"{prefix}.{key}" for prefix, nested in inner for key in nested.model_fields)
    return {*table.model_fields, *table.other_names, *nested_keys}


def test_case_file_reference_matches_the_schema():
    sections = dict(re.findall(r"^## `(\w+)`\n(.*?)(?=^## |\Z)", page("docs/case-file.md"), re.DOTALL | re.MULTILINE))
    assert sections.keys() == schema.Case.model_fields.keys()
    inner = {"mesh": [("x", schema.Axis)], "electrodes": [("voltage", schema.Waveform)]}
    for name, text in sections.items():
        table = getattr(schema, name.removesuffix("s").title(), None) or getattr(schema, name.title(), None)
        table = schema.CircuitPart if name == "circuit" else table
        rows = "".join(re.findall(r"\| Key \|.*\n((?:\|.*\n)*)", text))
        listed = set(re.findall(r"`(.*?)`", " ".join(row.split("|")[1] for row in rows.splitlines())))
        assert listed == (keys_of(table, inner.get(name, ())) if table else set()), name


def test_case_file_reference_has_the_materials_and_limits():
    text = page("docs/case-file.md")
    for name, constants in MATERIALS.items():
        numbers = re.findall(r"[\d.]+", re.search(rf"\| {name} \|(.*)", text)[1])
        keys = ("k11", "k22", "k33", "eps_parallel", "eps_perpendicular", "damping", "ne", "no")
        assert [float(number) for number in numbers] == approx(
            [constants[k] * 1e12 ** (k[0] == "k") for k in keys if k in constants]
        )
    assert f"{formula.MAX_LENGTH:,} characters, and nests at most {formula.MAX_DEPTH} deep" in text


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for name, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", path.read_text(encoding="utf-8")):
        target = path.parent / name if name else path
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


PAPER = "mesh.x.cells=8 mesh.y.cells=8 time.end=0.02 time.steps=4"
SHORT = "time.end=0.2ms time.tolerance=2"
FIRST_GRID = "mesh.accuracy=none mesh.refinement=4"
SMALL = {
    "alignment-3d": f"{PAPER} mesh.z.cells=8",
    "chevron-fingers": "mesh.refinement=4 electrodes.pixel.voltage=0.5",
    "beam-steerer": """mesh.x.cells=24 mesh.z.cells=4 design.free=[{key="v3",low=0.9,high=1.1}]""",
    "cholesteric-mirror": "mesh.z.cells=120",
    "compensated-display": "mesh.z.cells=10",
    "phase-modulator": "mesh.x.cells=120 mesh.z.cells=[3,1]",
    "flexoelectric-stripes": "mesh.x.cells=8 mesh.z.cells=4",
    "half-integer-q-plate": "mesh.x.cells=8 mesh.y.cells=8 mesh.z.cells=4 order.core=1um",
    "pi-cell-nucleation": "time.end=0.2ms mesh.x.cells=12 mesh.z.cells=8",
    "ring-lens": "mesh.refinement=4",
    "saturn-ring": "order.core=1um",
    "mixture-fit": """mesh.z.cells=10 fit.free=["material.k11"] fit.starts=1 measurements.photodiode=none""",
    "optical-bounce": f"{SHORT} mesh.z.cells=10",
    "image-sticking": f"{SHORT} mesh.z.cells=[1,10,1]",
    "modal-lens": "mesh.x.cells=[1,8,1] mesh.z.cells=6",
    "dual-frequency-shutter": f"{SHORT} mesh.z.cells=10",
    "holding-pixel": f"{SHORT} mesh.z.cells=10",
    "freedericksz": "mesh.z.cells=10",
    "fringe-field": f"{SHORT} {FIRST_GRID}",
    "in-plane-switching": FIRST_GRID,
    "lens": "electrodes.ring.voltage=1 solver.tolerance=1e-2",
    "patterned-electrode": f"{SHORT} mesh.x.cells=5 mesh.y.cells=5 mesh.z.cells=6",
    "protrusion": "mesh.accuracy=none electrodes.pixel.voltage=1",
    "strip-electrode": f"{SHORT} mesh.x.cells=10 mesh.z.cells=8",
    "supertwist": f"{SHORT} mesh.z.cells=[1,10,1]",
    "twisted-nematic-display": "mesh.z.cells=10",
    "twisted-nematic-switching": f"{SHORT} mesh.z.cells=10",
    "vertical-alignment": f"{SHORT} mesh.z.cells=10",
}


#: `make test` draws these demos, besides those of the five jobs. `make validation` draws all the others.
QUICK_DEMOS = {"freedericksz", "holding-pixel", "protrusion", "strip-electrode", "supertwist"}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[] if name in QUICK_DEMOS else [pytest.mark.long])
        for name, path in catalogue.demos().items()
        if path.suffix == ".toml"
    ],
)
def test_demo_runs_as_init_says_and_is_drawn(name, cli, caplog):
    _, *command = shlex.split(cli("init", name)[1].splitlines()[-1])
    assert cli(*command, *(f"--set={key}" for key in SMALL.get(name, PAPER).split()))[0] == 0
    summary = lcfem.load("out").summary
    assert summary["norm_defect"] < 1e-12
    assert summary["energy_defect"] < 1e-4 * summary["largest_energy"] + 1e-25
    status, text = cli("plot", "out")
    if "the 3D view failed" in caplog.text:
        lacking(caplog.text)
    pictures = {Path(line).stem: line for line in text.split()}
    assert status == 0
    assert {1: "profiles", 2: "director", 3: "view"}[len(summary["axes"])] in pictures
    assert ("polarizers" in pictures) == bool(summary["optics"])
    for path in (line for line in text.split() if line.endswith(".png")):
        with Image.open(path) as picture:
            assert len(picture.convert("L").getcolors()) > 20


def test_demo_of_an_energy_of_ones_own(cli):
    _, script = cli("init", "own-energy")[1].splitlines()[-1].split()
    shown = subprocess.run([sys.executable, script], env=ENVIRONMENT, capture_output=True, text=True, check=True).stdout
    found, expected = map(float, re.findall(r"([\d.]+) V", shown))
    assert found == approx(expected, abs=2e-4)

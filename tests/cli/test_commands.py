"""The command line, and what it says to mistakes."""

import re
import shlex
from pathlib import Path

import pytest
from cells import DEMOS, approx

import lcfem
from lcfem import environment
from lcfem.kernels import cache

TWISTED = DEMOS / "twisted-nematic-switching.toml"
SMALL = ["--set", "mesh.z.cells=10", "--set", "time.end=0.1ms"]

MISTAKES = {
    "tme.end=1": "tme: unknown key; did you mean 'time'",
    "material.dampng=1": "material.dampng: unknown key; did you mean 'damping'",
    "material.gamma1=1": "material.gamma1: unknown key; did you mean 'damping'",
    "definitions.V=5 electrodes.pixel.voltage=2V": "electrodes.pixel.voltage: .*hides the unit V",
    "material.name=5BC": "material.name: .*did you mean '5CB'",
    "material.k11=6um": "material.k11: wrong dimension",
    "material.k22=-1": "material.k22: it must be positive",
    "material.eps1=1 material.eps2=-1": "material.eps2: it must be above -1",
    "material.eps1=1": "material.eps2: it is missing",
    "material.damping=0": "material.damping: .*both zero",
    "time.end=3V": "time.end: wrong dimension",
    "time.end=nan": "time.end: it must be finite",
    "time.end=true": "time.end: expected a number",
    "time=none": "time.end: it is missing",
    "time.steps=2.5": "time.steps: it must be a whole number",
    "time.step=1e-20": "time.step: .*unit missing",
    "solver.method=newten": "solver.method: .*did you mean 'newton'",
    "solver.method=fixed-point time.scheme=bdf": "solver.method: ",
    "solver.petsc.pc_type=nonsense": "solver.petsc: .*nonsense",
    "mesh.z.edges=[1,0]": "mesh.z.edges: ",
    "mesh.z.cells=[3,4]": "mesh.z.cells: 2 edges need 1",
    "mesh.z.cells=1e12": r"mesh: .*need about [\d.]+ [TP]B of memory",
    "mesh.z.periodic=true": "anchoring.bottom.on: .*periodic seam",
    "mesh.file=a.msh": "mesh: give x and y and z and r, or file",
    "initial.director=[0,0,0]": "initial.director: it is zero",
    "initial.director=[1,0]": "initial.director: expected a list of three",
    "initial.tilt=log(z-1)": "initial.tilt: it is nan at",
    "initial.result=nowhere": "initial.result: .*no checkpoint",
    "probes.mid.z=2um": "probes.mid: .*outside the mesh",
    "probes.mid={x=0}": "probes.mid.z: it is missing",
    "anchoring.top.on=zmx": "anchoring.top.on: .*did you mean 'zmax'",
    "anchoring.top.on=xmax": "anchoring.top.on: there is no surface 'xmax'",
    "anchoring.top.where=z<0": "anchoring.top.where: it holds at the midpoint of no facet",
    "anchoring.top.strength=-1": "anchoring.top.strength: it must not be negative",
    "electrodes.pixel.on=boundary": "electrodes.pixel: it overlaps or touches electrodes.common",
    "electrodes.pixel.on=z=0.33um": "electrodes.pixel.on: .*no plane of the grid",
    "electrodes.pixl.voltage=1": "electrodes.pixl.on: .*did you mean 'pixel'",
    "electrodes.pixel.voltage=sqrt(5e-5-t)": "electrodes.pixel.voltage: it is nan",
    "electrodes.pixel.voltage.values=[1]": "electrodes.pixel.voltage: there are 2 times and 1 values",
    "electrodes.pixel.voltage.interpolaton=step": "electrodes.pixel.voltage.interpolaton: .*'interpolation'",
    "electrodes.pixel.voltage={file='none.csv'}": "electrodes.pixel.voltage.file: cannot read",
    "dielectrics.a={where='z<0',permittivity=2}": "dielectrics.a.where: it selects no cell",
    "dielectrics.a={where='z>0',permittivity=2}": "dielectrics: .*no liquid crystal",
    "magnetic.field=[0,0,1]": "material.chi_a: it is missing",
    "definitions.x=1": "definitions.x: this name is taken",
    "definitions.unused=1": "definitions.unused: no formula uses it",
    "time.end": "--set time.end: expected KEY=VALUE",
}


@pytest.mark.parametrize("settings", MISTAKES)
def test_mistake_exits_2_and_leaves_no_folder(cli, settings):
    status, text = cli(
        "run", TWISTED, "-o", "out", *SMALL, *(part for item in settings.split() for part in ("--set", item))
    )
    assert status == 2
    assert re.search(f"^error: {MISTAKES[settings]}", text)
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run missing.toml -o out", "cannot read missing.toml"),
        ("run CASE", "-o/--output"),
        ("rnu CASE", "invalid choice"),
        ("sweep CASE -o out --vary material.k11=1:2", "START:STOP:COUNT"),
        ("sweep CASE -o out --vary material.k11=6pN,-1", "material.k11: it must be positive"),
        ("threshold CASE -o out --vary material.k11=6pN", "LOW:HIGH"),
        ("threshold CASE -o out --vary material.name=5CB:E7", "two different numbers"),
        ("resume .", "no checkpoint"),
        ("plot .", "holds no result"),
        ("init supertwst", "did you mean 'supertwist'"),
    ],
)
def test_mistakes_on_the_command_line(cli, line, message):
    status, text = cli(*(TWISTED if word == "CASE" else word for word in shlex.split(line)))
    assert status == 2
    assert message in text
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("end = “1”", "straight quotes"),
        ("end = 4 um", "in quotes"),
        ("end = 1,5", "with a point"),
        ('f = "C:\\data"', "with /"),
    ],
)
def test_toml_mistakes_show_the_line(cli, text, message):
    Path("case.toml").write_text(f"[time]\n{text}\n", encoding="utf-8")
    status, shown = cli("check", "case.toml")
    assert status == 2
    assert all(part in shown for part in ("line 2", text, message))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_case_files_as_notepad_saves_them(encoding, tmp_path):
    text = TWISTED.read_text().replace(" um", "µm").replace('"5CB"', '"5cb"').replace("\n", "\r\n")
    (tmp_path / "case.toml").write_bytes(text.encode(encoding))
    typed, plain = (lcfem.Simulation(lcfem.load_case(path)).step() for path in (tmp_path / "case.toml", TWISTED))
    assert typed == plain


def test_run_reports_progress_checks_and_profile(cli):
    status, text = cli("run", TWISTED, "-o", "out", *SMALL, "--profile")
    assert status == 0
    assert re.search(r"\d+%  t = .* left\n", text)
    assert float(re.search(r"length is 1 to within (\S+)", text)[1]) < 1e-12
    assert "the energy balances" in text
    assert "defect" not in text
    assert "director: torques" in text
    assert lcfem.load("out").case.mesh.z.cells == 10


def test_results_are_replaced_only_on_request_and_other_files_never(cli):
    assert cli("run", TWISTED, "-o", "out", *SMALL, "--set", "output.every=0.01ms")[0] == 0
    Path("out/notes.txt").write_text("mine")
    before = Path("out/diagnostics.csv").read_bytes()
    assert "--overwrite" in cli("run", TWISTED, "-o", "out", *SMALL)[1]
    assert cli("run", TWISTED, "-o", "out", "--overwrite", "--set", "probes.mid.z=1")[0] == 2
    assert Path("out/diagnostics.csv").read_bytes() == before
    assert cli("relax", "out/case.toml", "-o", "out", "--overwrite")[0] == 0
    assert Path("out/notes.txt").read_text() == "mine"
    assert len(list(Path("out/fields").iterdir())) == 2
    Path("case.toml").write_bytes(TWISTED.read_bytes())
    assert "case.toml of your own" in cli("run", "case.toml", "-o", ".", "--overwrite")[1]


def test_sweep_joins_ranges_and_keeps_their_units(cli):
    line = ["--vary", "electrodes.pixel.voltage=0:1000mV:3,max(0.25, 0)", "--set", "mesh.z.cells=10"]
    assert cli("sweep", DEMOS / "freedericksz.toml", "-o", "out", *line)[0] == 0
    assert lcfem.load("out").sweep["electrodes.pixel.voltage"].tolist() == [0, 0.5, 1, 0.25]


@pytest.mark.parametrize(("given", "unit"), [("'1 V'", "V"), ("'1 um'", "")])
def test_a_definition_that_is_swept_by_plain_numbers_keeps_the_unit_of_a_valid_file(cli, given, unit):
    text = (DEMOS / "freedericksz.toml").read_text().replace("voltage = 1.5", "voltage = '(drive + 1*V) / 2'")
    Path("cell.toml").write_text(f"definitions.drive = {given}\n{text}")
    assert cli("sweep", "cell.toml", "-o", "out", "--vary", "drive=0,0.1", "--set", "mesh.z.cells=10")[0] == 0
    assert lcfem.load("out").summary["unit"] == unit
    assert lcfem.load("out").sweep["pixel_voltage"] == approx([0.5, 0.55])


def test_init_keeps_an_edited_copy(cli):
    assert "protrusion" in cli("init")[1]
    assert cli("init", "protrusion")[0] == cli("init", "protrusion")[0] == 0
    assert sorted(path.suffix for path in Path().iterdir()) == [".geo", ".msh", ".toml"]
    Path("protrusion.toml").write_text("mine")
    assert cli("init", "protrusion")[0] == 2
    assert Path("protrusion.toml").read_text() == "mine"


def test_check_predicts_the_disk(cli):
    sizes = ["--set", "time.end=0.01", "--set", "time.steps=8", "--set", "output.every=0.0025"]
    predicted = float(re.search(r"disk +about (\S+) MB", cli("check", DEMOS / "alignment-parallel.toml", *sizes)[1])[1])
    cli("run", DEMOS / "alignment-parallel.toml", "-o", "out", *sizes)
    assert sum(path.stat().st_size for path in Path("out").rglob("*")) == approx(1e6 * predicted, rel=0.1)


def test_unused_option_and_balanced_start_are_remarked_on(cli, caplog):
    cli("run", DEMOS / "freedericksz.toml", "-o", "out", *SMALL, "--set", "solver.petsc.ksp_tpye=cg")
    assert "no solver used ksp_tpye" in caplog.text
    assert "feels no torque" in caplog.text


@pytest.mark.parametrize(
    "setting",
    ["material.k11=6.2", "material.damping=77.7", "material.pitch=-10", "optics.wavelength=550", "mesh.z.edges.1=1",
     "electrodes.pixel.voltage.times=[0,3]", "electrodes.common=none"],
)  # fmt: skip
def test_likely_slips_are_remarked_on(cli, caplog, setting):
    assert "2 points, t = 0 to 3 ms, 0 to 2 V" in cli("check", TWISTED)[1]
    assert not caplog.text
    assert cli("check", TWISTED, "--set", setting)[0] == 0
    assert caplog.messages[0].startswith(setting.partition(".")[0])


def test_missing_dolfinx_or_compiler_says_what_to_install(cli, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(lcfem.RunError, match="apt install gcc"):
        cache.compiler()
    monkeypatch.setattr(environment, "find_spec", lambda _: None)
    status, text = cli("check", TWISTED)
    assert status == 1
    assert "[bundled]" in text

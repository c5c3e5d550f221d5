"""Waveform tables and files."""

import numpy as np
import pytest
from cells import DEMOS, VOLTAGE, approx, slab
from hypothesis import given
from hypothesis import strategies as st

import lcfem
from lcfem import InputError
from lcfem.case.resolve import resolve
from lcfem.case.tables import waveforms
from lcfem.case.waveform import TableField


def read(folder, content, warnings=None, **options):
    (folder / "wave.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    times, volts, doubts = waveforms.read_waveform(folder / "wave.csv", **options)
    if warnings is not None:
        warnings += doubts
    return np.array([times, volts])


HEADERS = {
    ("Time (ms)", "Voltage (V)"): (1e-3, 1),
    ("Zeit [µs]", "Spannung [mV]"): (1e-6, 1e-3),
    ("temps", "tension"): (1, 1),
    ("t/ms", "U/kV"): (1e-3, 1e3),
    ("time_us", "ch1_v"): (1e-6, 1),
    ("Время (мс)", "Напряжение (В)"): (1e-3, 1),
    ("時間（ｍｓ）", "電圧（Ｖ）"): (1e-3, 1),
    (): (1, 1),
}


@given(
    rows=st.lists(st.tuples(st.integers(0, 10**5), st.integers(-(10**4), 10**4)), min_size=2, max_size=6),
    header=st.sampled_from(list(HEADERS)),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " ."]),
    style=st.sampled_from(["{:.2f}", "{:.6E}", '"{:.2f}"']),
    titles=st.sampled_from(["", "Scope export, 2 channels\nRecord Length;2500\n\n", "# model 7\n"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
)
def test_files_as_people_save_them(tmp_path_factory, rows, header, marks, style, titles, newline, encoding):
    table, style = np.array(sorted(rows)) / 100, style.strip('"') if marks[0] == " " else style
    lines = [marks[0].join(style.format(value).replace(".", marks[1]) for value in row) for row in table]
    text = (titles + "\n".join([marks[0].join(header), *lines, ""])).replace("\n", newline)
    try:
        content = text.encode(encoding)
    except UnicodeEncodeError:
        content = text.encode()
    np.testing.assert_allclose(read(tmp_path_factory.getbasetemp(), content), (table * HEADERS[header]).T, rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Time,Channel A\n(ms),(V)\n\n0,2\n1500,-0.5\n", {}),
        ("Voltage (V),Time (s)\n2,0\n-0.5,1.5\n", {}),
        ("n,Time (s),Voltage (V),\n1,0,2,\n,,,\n2,1.5,-0.5,\nend of data\n", {}),
        ('"0","2"\n"1,5","-0,5"\n', {}),
        ('t (ms),U\n0,2\n"1,500.0",-0.5\n', {}),
        ("t (ms);U\n0;2\n1.500,0;−0,5\n", {}),
        ("sep=;\n0 s; 2 V\n1500 ms; -500 mV\n", {}),
        ("# t (s)  U (V)\n0  2\n# a remark\n1.5  -0.5\n", {}),
        ("Length,2,,0,2\nSource,CH1,,1.5,-0.5\n", {"columns": (4, 5)}),
        ("t (ticks);U\n0;2000\n1.500;-500\n", {"units": ("ms", "mV"), "decimal": ","}),
    ],
)
def test_layouts(text, options, tmp_path):
    np.testing.assert_allclose(read(tmp_path, text, **options), [[0, 1.5], [2, -0.5]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,2\n1,2,3\n", "3 columns.*columns = "),
        ("0,0,2,5\n1,5,3,5\n", "save the file with semicolons"),
        ("0\t2\n1,500\t3\n", '"1,500" may hold a decimal mark or a thousands separator'),
        ("t (fortnights),U\n0,2\n1,3\n", "line 1: .*units = "),
        ("0,2\n1,x\n2,3\n", "line 2"),
        ("Sample,U\n0,2\n1,1\n", "seems to count samples"),
        ("NaN,2\n1,1\n2,3\n", "line 1"),
        ("t (ms),U\nabout 0,2\n1,1\n2,3\n", "line 2"),
        ("0,2\n#DIV/0!,1\n2,3\n", "line 2"),
        ("0,2O\n1,1\n2,3\n", "line 1"),
        ("0,2\n1,1\n2,\n", "line 3"),
        ("0,2\n2,1\n1,3\n", "line 3: the time goes backwards"),
        ("0;2,5\n1;3.5\n", "line 1"),
        ("time,voltage\n", "no row holds two numbers"),
        (b"PK\x03\x04\x14\x00\x06\x00abcdefgh", "not a text file"),
    ],
)
def test_doubtful_files_say_why(text, message, tmp_path):
    with pytest.raises(InputError, match=f"wave.csv.*{message}"):
        read(tmp_path, text)


def test_counted_samples_with_a_start_and_an_increment(tmp_path):
    table = read(tmp_path, "X,CH1,Start,Increment,\nSequence,Volt,-5e-01,2.5e-01\n0,2.0e+00,\n1,3.0e+00,\n2,1e0,\n")
    assert np.array(table).tolist() == [[-0.5, -0.25, 0], [2, 3, 1]]


TEKTRONIX = (
    "Model,MDO3024\nHorizontal Units,s,\nSample Interval,0.001,\nProbe Attenuation,10,10\nVertical Units,{},V\n"
    "Vertical Offset,0,0\nVertical Scale,1,1\nVertical Position,0,0\n,,\nLabel,,\nTIME,CH1,CH2\n"
    "0,0,7\n1e-3,3,7\n2e-3,1,7\n"
)
INSTRUMENTS = {
    "Tektronix TDS": (
        "Record Length,3e0,,0,0,\nSample Interval,1e-3,,0.001,3,\nVertical Units,V,,0.002,1,\n",
        {"columns": (4, 5)},
    ),
    "Tektronix MDO": (TEKTRONIX.format("V"), {"columns": ["CH1"]}),
    "Tektronix, values alone": ("Horizontal Units,s\nSample Interval,1e-3\nVertical Units,mV\n0\n3000\n1000\n", {}),
    "Rigol, channels alone": ("CH1,CH2,Start,Increment,\nVolt,Volt,0e0,1e-03\n9,0,\n8,3,\n9,1,\n", {"columns": [2]}),
    "Rigol, by title": ("CH1,CH2,Start,Increment,\nVolt,Volt,0e0,1e-03\n0,9,\n3,8,\n1,9,\n", {"columns": ["ch1"]}),
    "Rigol, one channel": ("CH1,Start,Increment,\nVolt,0e0,1e-03\n0,\n3,\n1,\n", {}),
    "Rigol, counted": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,0,1e-3\n0,5,0,\n1,5,3,\n2,5,1,\n",
        {"columns": [3]},
    ),
    "Rigol, memory": ("CH1V,t0 =0.000000e+00, tInc = 1.000000e-03,\n+0.0,,\n+3.0,,\n+1.0,,\n", {}),
    "Rigol, screen": ("Time(s),CH1V\n0,0\n1e-3,3\n2e-3,1\n", {}),
    "Siglent": (
        "Record Length,3\nSample Interval,CH1:0.5 CH2:0.5\nVertical Units,CH1:V CH2:A,,\nHorizontal Units,s,,\n\n"
        "Source,CH1,CH2\nSecond,Volt,Ampere\n0,0,1\n0.001,3,1\n0.002,1,1\n",
        {},
    ),
    "Keysight": (
        "x-axis,1\nsecond,Volt\n-2E-03,\n-1E-03,\n+0.0E+00,+0.0E+00\n+1E-03,+3E+00\n+2E-03,+1E+00\n+3E-03,\n",
        {},
    ),
    "Keysight, values alone": ("Points:,3\nXInc:,1E-03\nXOrg:,0E+00\nData:,\n0\n3\n1\n", {}),
    "LeCroy": (
        "LECROYHDO,1,Waveform\nSegments,1,SegmentSize,3\nSegment,TrigTime,TimeSinceSegment1\n"
        "#1,01-Jan-2024 00:00:00,0\nTime,Ampl\n0,0\n0.001,3\n0.002,1\n",
        {},
    ),
    "PicoScope": (
        "Time;Channel A;Channel B\n(ms);(mV);(V)\n\n0,0;0,0;5\n1,0;3000,0;5\n2,0;1000,0;5\n",
        {"columns": ["Channel A"]},
    ),
    "LTspice": ("time\tV(out)\tI(R1)\n0.0e+00\t0.0e+00\t1\n1.0e-03\t3.0e+00\t2\n2.0e-03\t1.0e+00\t1\n", {}),
    "LTspice, between nodes": ("time\tV(a,b)\nStep Information: R=1K  (Run: 1/1)\n0\t0\n1e-3\t3\n2e-3\t1\n", {}),
    "a bare column": ("0\n3\n1\n", {"interval": 1e-3}),
    "a bare column with commas": ("U\n0,0\n3,0\n1,0\n", {"interval": 1e-3, "decimal": ","}),
    "counted samples": ("Sample,U\n0,0\n1,3\n2,1\n", {"interval": 1e-3}),
}


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_instruments(name, tmp_path):
    text, options = INSTRUMENTS[name]
    warnings = []
    np.testing.assert_allclose(read(tmp_path, text, warnings=warnings, **options), [[0, 1e-3, 2e-3], [0, 3, 1]])
    assert warnings == []


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("vin\tI(R1)\n0\t0\n1\t1e-3\n", {}, "'vin' seems to hold no time"),
        ("V(in)\tV(out)\n0\t0\n1\t2\n", {}, "seems to hold no time"),
        ("Voltage (V),Transmission\n0,0\n1,2\n", {}, "seems to hold no time"),
        ("Freq.\tV(out)\n1\t0\n10\t2\n", {}, "'Freq.' seems to hold no time"),
        ("time\tI(R1)\n0\t0\n1\t2\n", {}, "seems to hold no voltage"),
        ("x-axis,1\nsecond,Ampere\n0,0\n1,2\n", {}, "'Ampere' seems to hold no voltage"),
        ("Time,Channel A\n(ms),(mA)\n0,0\n1,2\n", {}, "names no unit like V"),
        (TEKTRONIX.format("A"), {"columns": (1, 2)}, "the unit is 'A'"),
        ("Horizontal Units,Hz,,0,1\nSource,Math,,1,2\n", {}, "the unit is 'Hz'"),
        (
            "CH1,CH2,Start,Increment,\nVolt,Volt,0,1e-3\n0,0,\n1,3,\n",
            {},
            r"2 channels. Name one, as in columns = \[2\]",
        ),
        ("CH1,Start,Increment,\nVolt,0,0\n0,\n1,\n", {}, "must be positive"),
        ("time\tV(a)\nStep Information: R=1\n0\t0\n1\t1\nStep Information: R=2\n0\t0\n1\t2\n", {}, "several runs"),
        ("0\n3\n1\n", {}, "interval = "),
        ("NaN\n3\n1\n", {"interval": 1}, "line 1: expected a voltage"),
        ("time\tV(a)\nabout 0\t1\n1\t3\n", {}, "line 2: expected a time"),
        ("CH1,Start,Increment,\n,0,1e-3\n,\n,\n", {}, "no row holds"),
        ("0\nx\n1\n", {"interval": 1}, "line 2: expected a voltage"),
        ("t,CH1\n0,1\n1,2\n", {"columns": ["CH2"]}, "no column has the title 'CH2'"),
        ("0,1\n1,2\n", {"columns": (2, 2)}, "both the time and the voltage"),
        ("0,1\n1,2\n", {"columns": (0, 1)}, "count from 1"),
    ],
)
def test_what_is_no_voltage_against_time_is_refused(text, options, message, tmp_path):
    with pytest.raises(InputError, match=f"wave.csv.*{message}"):
        read(tmp_path, text, **options)


def voltage_of(folder, text, **keys):
    (folder / "wave.csv").write_text(text)
    problem = resolve(slab({VOLTAGE: {"file": str(folder / "wave.csv"), **keys}}))
    return problem.electrodes["pixel"].voltage, list(problem.warnings)


def test_an_unknown_title_over_the_times_warns_unless_units_are_given(tmp_path):
    assert "'position' is read as seconds" in voltage_of(tmp_path, "position,U\n0,1\n1,2\n")[1][0]
    assert voltage_of(tmp_path, "position,U\n0,1\n1,2\n", units=["s", "V"])[1] == []


def test_samples_before_the_trigger_warn_and_can_be_shifted(tmp_path):
    text = "second,Volt\n-1.0E-02,0\n-9.0E-03,5\n-1.0E-03,5\n0,0\n1.0E-02,0\n"
    (warning,) = voltage_of(tmp_path, text)[1]
    assert "3 of 5 samples" in warning
    assert warning.endswith("shift = 0.01")
    voltage, warnings = voltage_of(tmp_path, text, shift="10 ms")
    assert voltage.history(np.zeros(3), np.array([0, 5e-4, 5e-3, 15e-3])) == approx([0, 2.5, 5, 0], abs=1e-9)
    assert warnings == []
    assert "add 0.005 s to shift" in voltage_of(tmp_path, text, shift="5 ms")[1][0]
    assert "shift = -1700000000" in voltage_of(tmp_path, "1700000000,0\n1700000001,1\n")[1][0]


def long_lines(marks=",.", style="{:.5f}"):
    table = np.array([np.arange(9000) / 1e3, np.arange(9000) % 7 - 2.5])
    return table, [marks[0].join(style.format(value).replace(".", marks[1]) for value in row) for row in table.T]


@pytest.mark.parametrize(
    ("marks", "style"), [(",.", "{:.5f}"), (";,", "{:.6E}"), ("\t,", "{:.4f}"), (" .", "{:12.5f}"), (",,", '"{:.4f}"')]
)
def test_long_files(marks, style, tmp_path):
    table, lines = long_lines(marks, style)
    lines[7000:7000] = ["", "# a remark"]
    lines += [marks[0]] * 300
    np.testing.assert_allclose(read(tmp_path, "\n".join(lines)), table)


@pytest.mark.long
@pytest.mark.parametrize(
    ("line", "message"), [("4.0,nan", "expected a time"), ("4.0,", "expected a time"), ("0.1,1", "the time goes back")]
)
@pytest.mark.parametrize("number", [1500, 1501, 4001, 6501, 8801])
def test_a_fault_deep_in_a_long_file_is_named(line, message, number, tmp_path):
    lines = long_lines()[1]
    lines[number - 1] = line
    with pytest.raises(InputError, match=f"line {number}: {message}"):
        read(tmp_path, "\n".join(lines))


def test_a_decimal_comma_only_in_the_middle(tmp_path):
    lines = [f"{k}\t{'2,5' if k == 2000 else 0}" for k in range(3000)]
    assert read(tmp_path, "\n".join(lines))[1].sum() == 2.5


def test_a_file_is_parsed_once_until_it_changes(tmp_path, monkeypatch):
    parsed, parse = [], waveforms._parse
    monkeypatch.setattr(waveforms, "_parse", lambda *arguments: parsed.append(arguments) or parse(*arguments))
    (tmp_path / "wave.csv").write_text("0,0.125\n1,1\n")
    case = slab({VOLTAGE: {"file": str(tmp_path / "wave.csv")}, "mesh.z.cells": 4})
    lcfem.sweep(case, "material.k11", ["6 pN", "7 pN"], tmp_path / "out")
    assert len(parsed) == 1
    assert read(tmp_path, "0,0.375\n1,1\n")[1, 0] == 0.375


def test_limits(tmp_path):
    with pytest.raises(InputError, match="5,000,001 lines, and the limit is 5,000,000"):
        read(tmp_path, b"0,1\n" * 5_000_001)
    with pytest.raises(InputError, match="a line has 200,000 characters"):
        read(tmp_path, b"0," * 100_000)


def test_a_shifted_trace_without_times_on_two_ranks(launch, tmp_path):
    (tmp_path / "wave.csv").write_text("CH1,CH2,Start,Increment,\nVolt,Volt,-1e-3,1e-3\n9,0,\n8,3,\n9,1,\n")
    drive = f'{VOLTAGE}={{file="{tmp_path / "wave.csv"}", columns=[2], shift="1 ms"}}'
    keys = [f"--set={key}" for key in (drive, "mesh.z.cells=8", "time.end=2ms")]
    done = launch(2, "-m", "lcfem", "run", DEMOS / "freedericksz.toml", "-o", tmp_path / "out", *keys)
    assert done.returncode == 0, done.stderr
    rows = lcfem.load(tmp_path / "out").diagnostics
    assert rows["pixel_voltage"] == approx(np.interp(rows["time"], [0, 1e-3, 2e-3], [0, 3, 1]), abs=1e-9)


@given(st.binary(max_size=40) | st.text('0123456789.,;-e\t\n "(ms)V#', max_size=40))
def test_any_file_gives_ordered_finite_numbers_or_an_input_error(tmp_path_factory, content):
    try:
        table = read(tmp_path_factory.getbasetemp(), content)
        outcome = np.isfinite(table).all() and (np.diff(table[0]) >= 0).all()
    except InputError as error:
        outcome = "wave.csv" in str(error)
    assert outcome


@pytest.mark.parametrize(
    ("stepped", "period", "expected", "jumps"),
    [
        (False, None, [0, 1, 2, 2, 2, 2], []),
        (True, None, [0, 0, 2, 2, 2, 2], [0.1]),
        (False, 0.3, [0, 1, 2, 1, 0, 2], []),
        (True, 0.3, [0, 0, 2, 2, 0, 2], [0.1, 0.3, 0.4]),
    ],
)
def test_tables(stepped, period, expected, jumps):
    table, origin = TableField("key", np.array([0, 0.1]), np.array([0.0, 2]), stepped, period), np.zeros(3)
    assert table.history(origin, np.array([0, 0.05, 0.1, 0.2, 0.3, 0.4])) == approx(expected, abs=1e-11)
    assert table.jumps(origin, 0.5) == approx(jumps)

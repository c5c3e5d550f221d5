"""Waveform tables and files."""

import numpy as np
import pytest
from cells import approx
from hypothesis import given
from hypothesis import strategies as st

from lcfem import InputError
from lcfem.case.waveform import TableField
from lcfem.case.waveform_file import read_waveform


def read(folder, content, **options):
    (folder / "wave.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return np.array(read_waveform(folder / "wave.csv", **options))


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

"""The reader of tables, and lamp spectra. The files imitate the layouts of instruments."""

import numpy as np
import pytest

from lcfem import InputError
from lcfem.case.tables.lamps import read_lamp
from lcfem.case.tables.reader import DataTable

NM = np.arange(380, 781, 10)
POWER = np.round(0.25 + np.sin(NM / 50) ** 2, 4)


def rows(form, step=1):
    return "".join(
        form.format(k=k, w=w, um=w / 1e3, p=p, raw=p + 7) + "\n"
        for k, (w, p) in enumerate(zip(NM[::step], POWER[::step], strict=True))
    )


def lamp(folder, content):
    (folder / "lamp.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_lamp(folder / "lamp.csv")


OCEAN = "Date: Mon Jun 11 14:59:44 2018\nPixels: 41\n>>>>>Begin Spectral Data<<<<<\n{}>>>>>End Spectral Data<<<<<\n"
LAMPS = {
    "bare": rows("{w},{p}"),
    "quoted": '"nm","power"\n' + rows('"{w}","{p}"'),
    "aligned by tabs": rows("{w}\t{p}").replace("\t", "\t\t", 9),
    "falling": rows("{w} {p}", -1),
    "decimal commas and blanks": rows("{w:.1f} {p}").replace(".", ","),
    "micrometres": "Wavelength (µm);Power (W/m²/nm)\n" + rows("{um};{p}"),
    "power first": "Power,Wavelength\n" + rows("{p},{w}"),
    "pixels": "Pixel,Wavelength,Power\n" + rows("{k},{w},{p}"),
    "padded with zero bytes": "Device: bench" + "\0" * 500 + "\r\nnm;counts\r\n" + rows("{w};{p}"),
    "Ocean Optics": OCEAN.format(rows("{w:.2f}\t{p}").replace(".", ",")),
    "UTF-16": OCEAN.format(rows("{w}\t{p}")).encode("utf-16"),
    "Thorlabs": "#Thorlabs FTS\n[SpectrumHeader]\n#Date;20240101\n#XAxisUnit;nm_air\n#Length;41\n[Data]\n"
    + rows("{w:.9e};{p:.9e}")
    + "[EndOfFile]\n",
    "UPRtek": "Model Name\tCV600\nCCT\t5198.0\nR15\t88.6\nEv [lx]\t2.6\n" + rows("{w}nm\t{p}"),
    "Sekonic": "Tcp [K],3262\nCRI R1,87.6\n\n"
    + rows("Spectral Data {w}[nm],{p}", 5)
    + "\n"
    + rows("Spectral Data {w}[nm],{p}")
    + "\nTM-30 Color Vector Graphic,Reference x,Reference y\nbin1,0.98,0.17\n",
    "along a row": "No.,Ev," + rows("{w}nm").replace("\n", ",") + "\n1,520.5," + rows("{p}").replace("\n", ","),
}


@pytest.mark.parametrize("name", LAMPS)
def test_lamps_as_instruments_save_them(name, tmp_path):
    wavelengths, powers, warnings = lamp(tmp_path, LAMPS[name])
    np.testing.assert_allclose([wavelengths * 1e9, powers], [NM, POWER], rtol=1e-12)
    assert warnings == []


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        ("Wave ;Dark ;Ref ;Sample\n[nm] ;[counts] ;[counts] ;[counts]\n\n" + rows("{w};7;9;{raw}"), "less the dark"),
        ("W\tD\tS\tP\n" + rows("{w}\t7\t{raw}\t{p}"), "the power is column 4 P"),
        (("##TITLE= a\n##XYPOINTS= (XY..XY)\n" + rows("{w:.1f}, {p}").replace(".", ",") + "##END=\n") * 2, "the first"),
        (rows("{k},{w},{p}"), "the wavelength is column 2"),
        (rows("{w},{p}") + "about 790,0.5\n", "line 42"),
        (rows("{w},{p}") + "7.9e", "line 42"),
        ("about 370,0.5\n" + rows("{w},{p}"), "line 1"),
    ],
)
def test_a_choice_that_could_be_wrong_gets_a_warning(text, remark, tmp_path):
    _, powers, (warning,) = lamp(tmp_path, text)
    np.testing.assert_allclose(powers, POWER)
    assert remark in warning


@pytest.mark.parametrize(("noise", "count"), [(-0.001, 0), (-0.5, 1)])
def test_negative_noise_counts_as_zero(noise, count, tmp_path):
    _, powers, warnings = lamp(tmp_path, f"400,{noise}\n500,1\n")
    assert (powers.tolist(), len(warnings)) == ([0, 1], count)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("nm,power\nn/a,0.1\n450,1\n500,2\n", "line 2: expected a wavelength and a power, and found 'n/a'"),
        ("nm,power\nfour,0.1\n450,1\n500,2\n", "line 2"),
        ("4OO,0.1\n450,1\n500,2\n", "line 1"),
        ("400,\n450,1\n500,2\n", "line 1"),
        ("400,1\n\n450,#DIV/0!\n500,2\n", "line 3"),
        ("400,1\n450,1\n500\n", "line 3"),
        ("400,1\n450,1\nsaturated\n500,\n", "line 4"),
        ("400,1\n500,1\n400,2\n500,2\n", "lines 1 and 3 have the same wavelength"),
        ("900,1\n1000,1\n", "900 to 1000 nm"),
        ("nm,Level (dBm)\n400,-3\n500,2\n", "linear power"),
    ],
)
def test_a_lamp_that_cannot_be_read_says_where(text, message, tmp_path):
    with pytest.raises(InputError, match=f"lamp.csv: .*{message}"):
        lamp(tmp_path, text)


def test_columns_by_title_with_their_units_and_lines():
    text = "Voltage(mv),490-A,cap / pF,\n-,-,-,\n0,490,1,\n\n200,970.5,2,\n400,,3,9\n600,960,4,9\n-,-,-,\n"
    table = DataTable(text.split("\n"), skip=[3])
    columns = [table.column(name) for name in ("voltage", "490-A", "cap")]
    assert columns == [table.column(number) for number in (1, 2, 3)] == [0, 1, 2]
    assert [table.unit(column) for column in columns] == ["mV", None, "pF"]
    read = table.read([0, 1], ["mV", "nm"])
    np.testing.assert_allclose(read.values, [[0.2, 0.6], [970.5e-9, 960e-9]])
    assert read.lines.tolist() == [5, 7]
    assert ([row.line for row in read.damaged], [row.line for row in read.doubtful]) == ([6], [2, 8])

"""Indices from files."""

import numpy as np
import pytest
from cells import approx
from optics_cases import stored

import lcfem
from lcfem.case.index_files import formula_index
from lcfem.case.indices import index_of
from lcfem.case.values import Values

#: Malitson's fit for fused silica, J. Opt. Soc. Am. 55, 1205 (1965).
SILICA = """REFERENCES: "Malitson"
DATA:
  - type: formula 1
    wavelength_range: 0.21 6.7
    coefficients: 0 0.6961663 0.0684043 0.4079426 0.1162414 0.8974794 9.896161
"""
LOSS = "  - type: tabulated k\n    data: |\n        0.4 0.002\n        0.6 0.004\n"


def read(tmp_path, name, text, **keys):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return index_of("index", {"file": str(tmp_path / name)} | keys, Values({}))


def test_silica_has_its_catalogue_index_and_a_range(tmp_path):
    assert read(tmp_path, "a.yml", SILICA)(587.56e-9) == approx(1.45846, abs=1e-5)
    lossy = read(tmp_path, "a.yml", SILICA + LOSS)
    assert lossy(587.56e-9) == approx(1.45846 + 0.0038756j, abs=1e-5)
    assert not list(lossy.range_doubts(np.array([5e-7]), False))
    assert "400 to 600 nm" in next(lossy.range_doubts(np.array([7e-7]), False))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ((2, 0.5, 1, 2), (1.5 + 4 / 2) ** 0.5),
        ((3, 2, 0.1, 2, 0.4, -2), 2.5**0.5),
        ((4, 2, 0.3, 2, 3, 1, 0, 0, 0, 0, 0.1, 1), 3.4**0.5),
        ((5, 1.5, 0.04, -2), 1.51),
        ((6, 0.001, 0.02, 10.25), 1.003),
        ((7, 3, 0.3972, 3.972**2, 0.01, 0.001, 0.0001), 4.1624),
        ((8, 0.1, 0.15, 2, 0.025), 2),
        ((9, 2, 0.3, 1, 0.8, 1.5, 0.75), 2.5**0.5),
    ],
)
def test_formulas_by_hand_at_two_micrometres(formula, expected):
    assert formula_index(formula, np.array(2e-6)) == approx(expected)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("DATA:\n  - type: tabulated nk\n    data: |\n        0.4 1.6 0.1\n        0.6 1.4 0.3\n", {}),
        ("wl,n\n0.4,1.6\n0.6,1.4\n\nwl,k\n0.45,0.15\n0.55,0.25\n", {}),
        ("600 1.4 0.3\n400 1.6 0.1\n", {}),
        ("4e-7\t1.6\t0.1\n6e-7\t1.4\t0.3\n", {}),
        ("\ufeffWavelength (µm);k;n\r\n0,4;0,1;1,6\r\n0,6;0,3;1,4\r\n", {}),
        ("Wavelength (nm),no,k,ne,k\n400,1,0,1.6,0.1\n600,1,0,1.4,0.3\n", {"column": "ne"}),
    ],
)
def test_tables_as_they_are_saved(tmp_path, text, keys):
    assert read(tmp_path, "a.txt", text, **keys)(5e-7) == approx(1.5 + 0.2j)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.yml", "DATA:\n" + LOSS, "no real part"),
        ("a.yml", "DATA: [", "damaged"),
        ("a.yml", "", "damaged"),
        ("a.yml", SILICA.replace("formula 1", "formula 12"), "formula 12"),
        ("a.csv", "nm,ne,no\n400,1.7,1.5\n600,1.7,1.5\n", "choose one with `column`"),
        ("a.csv", "Energy (eV),n\n2,1.5\n3,1.6\n", "against the wavelength"),
        ("a.csv", "400,1.5\n500,?\n600,1.5\n", "line 2"),
    ],
)
def test_mistakes_are_named(tmp_path, name, text, message):
    with pytest.raises(lcfem.InputError, match=rf"index\.file: .*{name}.*{message}"):
        read(tmp_path, name, text)


def test_result_keeps_a_copy(tmp_path, caplog):
    (file := tmp_path / "silica.yml").write_text(SILICA)
    film = {"thickness": "1 um", "ne": {"file": file}, "no": 1.5, "twist": 45}
    stored(tmp_path / "out", {"wavelength": "587.56 nm", "above": [film]}, material={"ne": {"file": file}, "no": 1.5})
    file.unlink()
    result = lcfem.load((tmp_path / "out").rename(tmp_path / "moved"))
    assert result.image().item() == approx(np.sin(np.pi * 3 * (1.5 - 1.45846) / 0.58756) ** 2, rel=1e-3)
    assert not caplog.text
    result.image(wavelength="200 nm")
    assert "optics.above.0.ne: its fit holds from 210 to 6700 nm" in caplog.text

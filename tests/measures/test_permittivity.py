"""The permittivity tensor that field solvers read."""

import h5py
import numpy as np
import pytest
from cells import DEMOS, approx
from scipy.io import loadmat

import lcfem

AXIS = np.array([2, -1, 2]) / 3
SHAPE = ("--shape", 11, 2, 9)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """A uniform director over glass, with a strip between them; swept over the glass's permittivity."""
    strip = {"polygons": [[["2.5 um", -1], ["5.5 um", -1], ["5.5 um", 1], ["2.5 um", 1]]]}
    case = lcfem.Case(
        mesh={"x": {"edges": [0, "10 um"], "cells": 20}, "z": {"edges": ["-0.9 um", 0, "3.1 um"], "cells": [2, 4]}},
        material={"name": "5CB", "ne": 1.7, "no": 1.5}
        | {"signal_eps_parallel": "4 + x/(10*um)", "signal_eps_perpendicular": 3},
        initial={"director": AXIS},
        anchoring={"plates": {"on": ["zmin", "zmax"], "direction": AXIS}},
        dielectrics={"glass": {"where": "z < 0", "permittivity": 5, "index": {"cauchy": [1.4, 0.1], "k": 0.01}}},
        electrodes={"strip": {"on": "z = 0", "mask": strip, "voltage": 0}, "lid": {"on": "zmax", "voltage": 0}},
        optics={"wavelength": "500 nm"},
    )
    return lcfem.sweep(case, "dielectrics.glass.permittivity", [5, 6], tmp_path_factory.mktemp("stack"))


def test_the_optical_tensor_and_the_metal_in_every_format(result, cli):
    for suffix in ("npz", "h5", "mat", "txt", "csv"):
        assert cli("export", result.folder, "--permittivity", "--wavelength=1um", *SHAPE, "-o", f"a.{suffix}")[0] == 0
    found = np.load("a.npz")
    epsilon, metal = found["epsilon"], found["metal"]
    assert found["z"] == approx(np.linspace(-0.9e-6, 3.1e-6, 9))
    assert epsilon[:, :, 2:] == approx(
        np.broadcast_to(2.25 * np.eye(3) + 0.64 * np.outer(AXIS, AXIS), (11, 2, 7, 3, 3))
    )
    assert epsilon[4, 0, 1] == approx((1.5 + 0.01j) ** 2 * np.eye(3))
    assert np.argwhere(metal[:, 0] == 1).tolist() == [[3, 2], [4, 2], [5, 2]]
    assert ((metal == 2) == (np.arange(9) == 8)).all()
    with h5py.File("a.h5") as hdf:
        assert (hdf["epsilon"][()] == epsilon).all()
    matlab = loadmat("a.mat")
    assert (matlab["epsilon"] == epsilon).all()
    assert matlab["director"][5, 1, 4] == approx(AXIS)
    table = np.genfromtxt("a.csv", delimiter=",", names=True).reshape(11, 2, 9)
    assert table["eps_yz"] == approx(epsilon[..., 1, 2].real)
    assert table["eps_xx_imaginary"] == approx(epsilon[..., 0, 0].imag)
    assert np.loadtxt("a.txt", comments="%")[:, 2] == approx(table["z"].ravel())


def test_the_small_signals_tensor_follows_the_sweep(result, cli):
    for index, glass in enumerate((5, 6)):
        flags = ("--permittivity", "--signal", "--snapshot", index, "--overwrite")
        assert cli("export", result.folder, *flags, *SHAPE, "-o", "a.npz")[0] == 0
        epsilon = np.load("a.npz")["epsilon"]
        assert epsilon[0, 0, 0] == approx(glass * np.eye(3))
        assert epsilon[5, 0, 4] == approx(3 * np.eye(3) + 1.5 * np.outer(AXIS, AXIS))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--permittivity -o a.vti", "must end in one of .npz"),
        ("--permittivity -o mine.txt", "is there already"),
        ("--permittivity --signal --wavelength 1um -o a.npz", "give either"),
        ("--permittivity --shape 1 2 3 -o a.npz", "three counts of 2 or more"),
        ("--signal -o a.vti", "goes with --permittivity"),
    ],
)
def test_mistakes_are_named(flags, message, result, cli, tmp_path):
    (tmp_path / "mine.txt").write_text("notes")
    status, text = cli("export", result.folder, *flags.split())
    assert (status, message in text, (tmp_path / "mine.txt").read_text()) == (2, True, "notes")


def test_the_groups_of_a_mesh_file_are_marked(tmp_path):
    keys = {"mesh.accuracy": None, "electrodes.pixel.voltage": 0.5}
    result = lcfem.relax(lcfem.load_case(DEMOS / "protrusion.toml", keys), tmp_path / "out")
    result.export_permittivity(tmp_path / "a.npz")
    found, snapshot = np.load(tmp_path / "a.npz"), result.snapshot()
    held = snapshot.points[snapshot["potential"] == 0.5]
    x, _, z = np.nonzero(found["metal"] == 1 + list(result.case.electrodes).index("pixel"))
    for axis, name, marked in ((0, "x", x), (2, "z", z)):
        ends = found[name][[marked.min(), marked.max()]]
        assert ends == approx([held[:, axis].min(), held[:, axis].max()], abs=np.diff(found[name])[0] / 2)
    assert set(found["region"].ravel()) >= {0, 1}

"""The error estimates of mesh.accuracy against known limits. As a script, it rewrites the table in docs/accuracy.md.

With arguments, it only prints the rows of the cases of those names.
"""

import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import NamedTuple

import numpy as np
from cells import EPS0, EPS_PAR, EPS_PERP, GAMMA, GAP, K11, K22, K33, ROOT, VOLTAGE, demo
from dolfinx import mesh
from mpi4py import MPI
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ellipk

import lcfem

#: The true error must be below the first multiple of the estimate, and above the second.
MOST, LEAST = 2.0, 0.02
UM, CASES = 1e-6, {}
EPS1 = EPS0 * (EPS_PAR - EPS_PERP)


class Row(NamedTuple):
    title: str
    result: lcfem.Result
    name: str
    limit: float | np.ndarray

    def found(self):
        """The values in the rows that have a limit."""
        return np.atleast_1d(self.result.diagnostics.get(self.name, self.result.summary.get(self.name)))[
            -np.size(self.limit) :
        ]

    def error(self):
        return np.abs(self.found() - self.limit).max()

    def ratio(self):
        return self.error() / self.result.summary["grid_error"][self.name]

    def holds(self):
        return self.result.summary["grid_converged"] and LEAST < self.ratio() < MOST


def case(function):
    CASES[function.__name__] = function
    return function


def slab(accuracy, keys=None):
    """A planar cell of 4 µm of 5CB at 1.5 V, with the probe `mid`."""
    return demo("freedericksz", {"mesh.z.cells": None, "mesh.accuracy": accuracy} | (keys or {}))


def permittivity(tilt):
    return EPS0 * (EPS_PERP + (EPS_PAR - EPS_PERP) * np.sin(tilt) ** 2)


def stiffness(tilt):
    return K11 * np.cos(tilt) ** 2 + K33 * np.sin(tilt) ** 2


def deuling_tilt(volts):
    """From the first integral k(θ) θ′² = D² (1/ε(θ) − 1/ε(θm)), with sin θ = sin θm sin ψ."""

    def voltage(top):
        def integrand(psi):
            tilt = np.arcsin(np.sin(top) * np.sin(psi))
            return np.sqrt(stiffness(tilt) * permittivity(top) / (EPS1 * permittivity(tilt))) / np.cos(tilt)

        return 2 * quad(integrand, 0, np.pi / 2)[0]

    return np.degrees(brentq(lambda top: voltage(top) - volts, 1e-3, 1.55))


@case
def tilt_curve(folder):
    volts = [1.0, 1.5, 2.0]
    result = lcfem.sweep(slab(0.003), VOLTAGE, volts, folder)
    yield Row("Fréedericksz cell at 1 to 2 V", result, "mid_tilt", np.array([deuling_tilt(v) for v in volts]))


@case
def splay_threshold(folder):
    result = lcfem.threshold(slab(0.001), VOLTAGE, 0.6, 1.2, folder)
    yield Row("Splay threshold", result, "threshold", np.pi * np.sqrt(K11 / EPS1))


@case
def weak_threshold(folder):
    result = lcfem.threshold(slab(0.003, {"anchoring.plates.strength": 1e-5}), VOLTAGE, 0.4, 1.0, folder)
    half = brentq(lambda u: u * np.tan(u) - 1e-5 * GAP / (2 * K11), 0, 1.57)
    yield Row("The same with weak anchoring", result, "threshold", 2 * half * np.sqrt(K11 / EPS1))


def dark_cell(accuracy, keys=None):
    optics = {"wavelength": "633 nm", "polarizer": 45, "analyzer": 135}
    own = {VOLTAGE: 20, "optics": optics, "material.ne": 1.7, "material.no": 1.5, "initial.director": [1, 0, 0.1]}
    return slab(accuracy, own | (keys or {}))


def dark_limits():
    """At 20 V the bulk stands upright, and the first integral gives the two layers at the plates."""

    def over_layers(density):  # D times the integral over z
        def slope(tilt):
            return np.sqrt((1 / permittivity(tilt) - 1 / permittivity(np.pi / 2)) / stiffness(tilt))

        return 2 * quad(lambda tilt: density(tilt) / slope(tilt), 0, np.pi / 2, epsabs=0)[0]

    drop = over_layers(lambda tilt: 1 / permittivity(tilt) - 1 / permittivity(np.pi / 2))
    charge = (20 - drop) * permittivity(np.pi / 2) / GAP
    retardation = over_layers(lambda tilt: 1 / np.hypot(np.cos(tilt) / 1.7, np.sin(tilt) / 1.5) - 1.5) / charge
    return np.sin(np.pi * retardation / 633e-9) ** 2, charge


@case
def dark_state(folder):
    result, (light, charge) = lcfem.relax(dark_cell(0.01), folder), dark_limits()
    yield Row("Dark state at 20 V", result, "transmission", light)
    yield Row("", result, "pixel_charge", charge)


@case
def twisted_light(folder):
    keys = {VOLTAGE: 0, "material.ne": 1.7, "material.no": 1.5, "initial": {"twist": "90 * z / (4*um)"}}
    keys |= {"anchoring": {"bottom": {"on": "zmin", "twist": 0}, "top": {"on": "zmax", "twist": 90}}}
    keys |= {"optics": {"wavelength": "600 nm", "polarizer": 0, "analyzer": 0}}
    u = 2 * 0.2 * GAP / 600e-9
    light = np.sin(np.pi / 2 * np.hypot(1, u)) ** 2 / (1 + u**2)
    yield Row("Gooch–Tarry cell", lcfem.relax(slab(0.002, keys), folder), "transmission", light)


def twist_decay_case(accuracy, end="30 ms"):
    keys = {VOLTAGE: 0, "initial": {"twist": "60 * sin(pi * z / (4*um))"}, "probes.mid.z": "1.3 um"}
    return slab(accuracy, keys | {"time": {"end": end, "tolerance": 0.001}})


@case
def twist_decay(folder):
    result = lcfem.run(twist_decay_case(0.005), folder)
    decay = np.exp(-result.diagnostics["time"] * K22 * np.pi**2 / (GAMMA * GAP**2))
    yield Row("Decay of a twist, in all rows", result, "mid_twist", 60 * np.sin(np.pi * 1.3 / 4) * decay)
    yield Row("", result, "elastic_energy", K22 * (np.pi / 3 * np.pi * decay) ** 2 / (4 * GAP))


def comb(accuracy, keys=None):
    """Strips of a `width`, 5 µm apart, under a thick layer of 5CB that lies along them."""
    strips = {"common": (2.5, 0), "pixel": (7.5, 0.01)}
    cell = lcfem.Case(
        definitions={"width": 2.3e-6},
        mesh={"x": {"edges": [0, "10 um"], "periodic": True}, "z": {"edges": [0, "12 um"]}, "accuracy": accuracy},
        material={"name": "5CB"},
        initial={"twist": 90},
        anchoring={"rubbed": {"on": ["zmin", "zmax"], "twist": 90}},
        electrodes={
            name: {"on": "z = 0", "where": f"abs(x - {middle}*um) < width/2", "voltage": volts}
            for name, (middle, volts) in strips.items()
        },
    )
    return lcfem.with_overrides(cell, keys or {})


def comb_charge(width, relative_permittivity=EPS_PERP):
    """By conformal mapping, for a period of 10 µm."""
    m = np.sin(np.pi * width / (10 * UM)) ** 2
    return 0.01 * EPS0 * relative_permittivity * ellipk(m) / ellipk(1 - m)


@case
def comb_widths(folder):
    widths = np.array([1.1, 2.3, 4.2]) * UM
    result = lcfem.sweep(comb(0.01), "width", widths, folder)
    yield Row("Comb of three widths", result, "pixel_charge", comb_charge(widths))


@case
def comb_on_glass(folder):
    keys = {"mesh.z.edges": ["-500 um", "12 um"], "dielectrics.glass": {"where": "z < 0", "permittivity": 4}}
    limit = comb_charge(2.3 * UM, EPS_PERP + 4)
    yield Row("Comb on 500 µm of glass", lcfem.relax(comb(0.01, keys), folder), "pixel_charge", limit)


def simplices(corner, counts):
    """A box from the origin to `corner`, in micrometres."""
    make = mesh.create_rectangle if len(corner) == 2 else mesh.create_box
    grid = make(MPI.COMM_WORLD, [np.zeros(len(corner)), np.array(corner, dtype=float)], counts)
    return {"dolfinx": grid, "scale": "1 um"} | ({"axes": "xz", "periodic": ["x"]} if len(corner) == 2 else {})


@case
def comb_on_triangles(folder):
    keys = {"width": 2 * UM, "mesh": simplices((10, 12), (20, 12)) | {"accuracy": 0.02}}
    yield Row("Comb on triangles", lcfem.relax(comb(0.5, keys), folder), "pixel_charge", comb_charge(2 * UM))


def film(accuracy, voltage=1):
    """A homeotropic film, 2 µm thick, between electrodes that are 40 µm apart."""
    return lcfem.Case(
        mesh={"x": {"edges": [0, "40 um"]}, "z": {"edges": [0, "2 um"]}, "accuracy": accuracy},
        material={"name": "5CB"},
        initial={"director": [0, 0, 1]},
        anchoring={"walls": {"on": "boundary", "direction": [0, 0, 1]}},
        electrodes={"left": {"on": "xmin", "voltage": 0}, "pixel": {"on": "xmax", "voltage": voltage}},
    )


@case
def film_threshold(folder):
    limit = np.sqrt(EPS_PAR / EPS_PERP) * np.pi * np.sqrt(K33 / EPS1) * 20
    yield Row("Film in a field along it", lcfem.threshold(film(0.05), VOLTAGE, 20, 40, folder), "threshold", limit)


def harmonic_rows(title, lateral, grid, folder):
    """With one constant, a twist solves Laplace's equation. The lower plate is rubbed in waves along `lateral` axes."""
    pattern = " * ".join(["30", *(f"cos(2*pi*{axis} / (4*um))" for axis in lateral)])
    cell = lcfem.Case(
        mesh=grid,
        material={"k": K11, "damping": GAMMA},
        initial={"twist": 0},
        anchoring={"waves": {"on": "zmin", "twist": pattern}, "even": {"on": "zmax", "twist": 0}},
        probes={"p": dict.fromkeys(lateral, "0.3 um") | {"z": "0.45 um"}},
    )
    result, n, gap = lcfem.relax(cell, folder), len(lateral), 2 * UM
    q = np.sqrt(n) * 2 * np.pi / (4 * UM)
    yield Row(title, result, "elastic_energy", K11 / 2 * (np.pi / 6) ** 2 * q / np.tanh(q * gap) * (2 * UM) ** n)
    twist = 30 * np.cos(2 * np.pi * 0.3 / 4) ** n * np.sinh(q * (gap - 0.45 * UM)) / np.sinh(q * gap)
    yield Row("", result, "p_twist", twist)


def box(lateral, accuracy):
    sides = {axis: {"edges": [0, "4 um"], "periodic": True} for axis in lateral}
    return sides | {"z": {"edges": [0, "2 um"]}, "accuracy": accuracy}


@case
def rubbed_waves(folder):
    yield from harmonic_rows("Waves rubbed into a plate", "x", box("x", 0.005), folder)


@case
def rubbed_waves_on_triangles(folder):
    yield from harmonic_rows("The same on triangles", "x", simplices((4, 2), (12, 6)) | {"accuracy": 0.01}, folder)


@case
def crossed_waves(folder):
    yield from harmonic_rows("Crossed waves", "xy", box("xy", 0.03), folder)


@case
def crossed_waves_on_tetrahedra(folder):
    grid = simplices((4, 4, 2), (6, 6, 3)) | {"periodic": ["x", "y"], "accuracy": 0.1}
    yield from harmonic_rows("The same on tetrahedra", "xy", grid, folder)


@case
def slanted_comb(folder):
    """The strips run at 45° to the grid, under an upright director."""
    side, upright = 10 * np.sqrt(2), {"on": ["zmin", "zmax"], "direction": [0, 0, 1]}
    keys = {f"mesh.{axis}": {"edges": [0, side * UM], "periodic": True} for axis in "xy"}
    keys |= {"mesh.z.edges": [0, "14 um"], "initial": {"director": [0, 0, 1]}, "anchoring.rubbed": upright}
    for name, middle in (("common", 2.5), ("pixel", 7.5)):
        keys[f"electrodes.{name}.where"] = f"abs(mod((x + y) / sqrt(2), 10*um) - {middle}*um) < width/2"
    limit = comb_charge(2.3 * UM, np.sqrt(EPS_PAR * EPS_PERP)) * side**2 / 10 * UM
    yield Row("Comb at 45° to the grid", lcfem.relax(comb(0.15, keys), folder), "pixel_charge", limit)


@case
def comb_in_a_mask(folder):
    """The strips run along (−3, 4), and the cell holds one period of them along x and along y."""
    across, along, slanted = np.array([0.8, 0.6]) * UM, np.array([-24, 32]) * UM, [-3, 4, 0]
    strip = np.array([-1.15 * across - along, 1.15 * across - along, 1.15 * across + along, along - 1.15 * across])
    keys = {"mesh.x.edges": [0, "12.5 um"], "mesh.y": {"edges": [0, "(50/3) um"], "periodic": True}}
    keys |= {"initial.director": slanted, "anchoring.rubbed.direction": slanted}
    for name, middle in (("common", 2.5), ("pixel", 7.5)):
        keys[f"electrodes.{name}.where"] = None
        keys[f"electrodes.{name}.mask"] = {"polygons": [strip + (middle + 10 * k) * across for k in range(-1, 3)]}
    limit = comb_charge(2.3 * UM) * 12.5 * (50 / 3) / 10 * UM
    yield Row("Slanted comb in a mask", lcfem.relax(comb(0.05, keys), folder), "pixel_charge", limit)


def line_of(row, seconds):
    summary = row.result.summary
    job = [f"{len(summary['axes'])}D", f"{summary['accuracy']:g}", f"{summary['cells']:,}", f"{seconds:.1f}"]
    numbers = [f"{np.ravel(row.limit)[-1]:.6g}", f"{row.found()[-1]:.6g}", f"{summary['grid_error'][row.name]:.1e}"]
    cells = [row.title, *(job if row.title else [""] * 4), f"`{row.name}`", *numbers, f"{row.ratio():.2f}"]
    return f"| {' | '.join(cells)} |"


def main():
    lines, failed = [], []
    for name in sys.argv[1:] or CASES:
        with TemporaryDirectory() as folder:
            start = process_time()
            for row in CASES[name](Path(folder)):
                lines.append(line_of(row, process_time() - start))
                failed += [] if row.holds() else [name]
                print(lines[-1], flush=True)
    if not sys.argv[1:]:
        page = ROOT / "docs/accuracy.md"
        table = r"(\| Case \|.*\n\| --- .*\n)(\|.*\n)*"
        text = re.sub(table, lambda found: found[1] + "\n".join(lines) + "\n", page.read_text(encoding="utf-8"))
        page.write_text(text, encoding="utf-8")
    sys.exit(f"The estimate fails in: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()

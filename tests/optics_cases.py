"""Cells for the tests of optics, and a 4 × 4 solver that shares nothing with lcfem's."""

import numpy as np
from scipy.linalg import expm

import lcfem

NE, NO = 1.7, 1.5


def case(optics, initial=None, mesh=None, material=None, **tables):
    """A cell that is only looked at: by default 2 µm with its director at 45°, at 550 nm."""
    return lcfem.Case(
        mesh=mesh or {"z": {"edges": [0, "2 um"], "cells": 4}},
        material={"k": "10 pN", "damping": 0.1, "ne": NE, "no": NO} | (material or {}),
        initial=initial or {"twist": 45},
        optics={"wavelength": "550 nm"} | optics,
        **{"time": {"end": 1e-15, "steps": 1}} | tables,
    )


def row(*arguments, **keys):
    return lcfem.Simulation(case(*arguments, **keys)).diagnostics()


def stored(folder, *arguments, **keys):
    """Its director has had no time to move."""
    return lcfem.run(case(*arguments, **keys), folder)


def strip(width, cells, gap, layers, periodic=True):
    return {"x": {"edges": [0, width], "cells": cells, "periodic": periodic}, "z": {"edges": [0, gap], "cells": layers}}


def tilt_for(index):
    """The formula of the tilt at which the extraordinary wave along z has this index, itself a formula."""
    return f"asin(sqrt((1/({index})**2 - 1/{NE}**2) / (1/{NO}**2 - 1/{NE}**2))) * rad"


def maxwell(layers, wavelength, sines, surroundings):
    """The power matrices (T, R) [out, in] over (p, s), for layers (director, ne, no, thickness).

    A biaxial layer has its nz after these.

    Maxwell's equations for (Ex, Ey, Hx, Hy) are integrated by the matrix exponential, in the laboratory's frame.
    """
    a, b = sines

    def generator(eps):
        ez = np.array([-eps[2, 0], -eps[2, 1], b, -a]) / eps[2, 2]
        hz = np.array([-b, a, 0, 0])
        ex, ey, hx, hy = np.eye(4)
        dx, dy, _ = eps @ np.array([ex, ey, ez])
        return np.array([a * ez + hy, b * ez - hx, a * hz - dy, b * hz + dx])

    transfer = np.eye(4)
    for director, ne, no, thickness, *nz in layers:
        eps = no**2 * np.eye(3) + (ne**2 - no**2) * np.outer(director, director)
        eps[2, 2] = nz[0] ** 2 if nz else eps[2, 2]
        transfer = expm(2j * np.pi * thickness / wavelength * generator(eps)) @ transfer
    azimuth, waves = np.arctan2(b, a), []
    s = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    for sign in (1, -1):
        k = np.array([a, b, sign * np.sqrt(surroundings**2 - a * a - b * b)])
        waves += [[*e[:2], *np.cross(k, e)[:2]] for e in (np.cross(s, k) / surroundings, s)]
    back = np.linalg.solve(np.transpose(waves), np.linalg.solve(transfer, np.transpose(waves)))
    t = np.linalg.inv(back[:2, :2])
    return abs(t) ** 2, abs(back[2:, :2] @ t) ** 2

"""The `mesh` table of a case, and the lines of a box grid."""

import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import StrictBool

from lcfem.case.table import File, Name, OneOrMore, Quantities, Quantity, Table, any_case, given, listed, one_of
from lcfem.case.values import Values
from lcfem.errors import InputError

#: No graded cell may be thinner than this share of its axis, since positions closer than 10⁻⁹ of it count as one.
THINNEST = 1e-8


class Axis(Table):
    """One axis of a box grid.

    Args:
        edges: Two or more positions, in increasing order.
        cells: The number of cells between each pair of edges: one count, or a list. With `mesh.accuracy` it may be
            left out, and is otherwise the least that the final grid has.
        periodic: Whether the two ends are joined.
        grading: How the cells shrink toward each edge: one exponent for all edges, or a list. At 1 they are equal,
            and at p the k-th line from the edge is at a distance that grows as k^p.
    """

    edges: Quantities
    cells: OneOrMore | None = None
    periodic: StrictBool = False
    grading: OneOrMore | None = None


class Mesh(Table):
    """A box grid, a mesh file, or a DOLFINx mesh.

    Args:
        x, y, z: The axes of a box grid. Nothing varies along an absent one.
        r: In place of x and y, the radius of a round cell.
        symmetry: That of a round cell: "full", or "field" if it is thin and its plates are rubbed one way.
        file: A Gmsh .msh file, or an .xdmf file from `lcfem convert`.
        scale: The length of the file's unit, as in "1 um".
        axes: "xy" or "xz", the plane of a 2D file; or "rz" for the section of a round cell.
        periodic: The axes of a file whose opposite sides are to be joined, as in ["x", "y"].
        dolfinx: A DOLFINx mesh.
        cell_tags, facet_tags: Its MeshTags.
        groups: Names for the numbers of those tags.
        accuracy: With it, a job chooses and refines the grid until the estimated error of each reported quantity is
            below this share of its scale.
        max_cells: The most cells that this refinement may use. By default it is what the memory allows.
        refinement: Take the fitted box grid that has about this many cells across the gap, without an estimate. With
            `accuracy`, it is the first grid.
    """

    x: Axis | None = None
    y: Axis | None = None
    z: Axis | None = None
    r: Axis | None = None
    symmetry: Annotated[Literal["full", "field"], any_case] | None = None
    file: File | None = None
    scale: Quantity | None = None
    axes: Annotated[Literal["xy", "xz", "rz"], any_case] | None = None
    periodic: list[Annotated[Literal["x", "y", "z"], any_case]] | None = None
    dolfinx: Any = None
    cell_tags: Any = None
    facet_tags: Any = None
    groups: dict[Name, int] = {}
    accuracy: Quantity | None = None
    max_cells: Quantity | None = None
    refinement: Quantity | None = None


@dataclass(frozen=True)
class Line:
    """One axis of a box grid."""

    edges: np.ndarray
    cells: list[int]
    periodic: bool
    #: The exponent at each edge.
    grading: list[float]
    #: Whether it is only what the user gave, and has still to be fitted to the device.
    provisional: bool = False

    def nodes(self) -> np.ndarray:
        """The positions of the grid's planes. Between edges with the exponents p and q they are sᵖ/(sᵖ + (1 − s)^q)."""
        pieces = [self.edges[:1]]
        for k, count in enumerate(self.cells):
            (start, stop), (p, q) = self.edges[k : k + 2], self.grading[k : k + 2]
            if p == q == 1:
                pieces.append(np.linspace(start, stop, count + 1)[1:])
            else:
                s = np.arange(1, count) / count
                pieces += [start + (stop - start) * s**p / (s**p + (1 - s) ** q), self.edges[k + 1 : k + 2]]
        return np.concatenate(pieces)

    def table(self) -> dict[str, Any]:
        """The keys of an `Axis` that gives just this line."""
        return {"edges": self.edges.tolist(), "cells": self.cells, "grading": self.grading, "periodic": self.periodic}


@dataclass(frozen=True)
class Goal:
    """The values of `mesh.accuracy`, `mesh.max_cells` and `mesh.refinement`."""

    accuracy: float | None
    max_cells: int | None
    refinement: int | None


def goal_of(mesh: Mesh, values: Values) -> Goal:
    """What the table `mesh` asks of the choice of a grid."""
    accuracy = values.positive("mesh.accuracy", mesh.accuracy, "")
    if accuracy is not None and accuracy >= 1:
        raise InputError(f"mesh.accuracy: it is a share, as in 0.01 for 1 %, and must be below 1, not {accuracy:g}")
    if accuracy is None and mesh.max_cells is not None:
        raise InputError("mesh.max_cells: it limits the refinement, and mesh.accuracy is missing")
    max_cells = None if mesh.max_cells is None else values.count("mesh.max_cells", mesh.max_cells)
    refinement = None if mesh.refinement is None else values.count("mesh.refinement", mesh.refinement)
    if refinement is not None and refinement % 2:
        raise InputError(f"mesh.refinement: it must be an even number, not {refinement}")
    return Goal(accuracy, max_cells, refinement)


def grid_lines(mesh: Mesh, values: Values) -> dict[int, Line]:
    """The lines of a box grid by axis; none for any other mesh."""
    goal = goal_of(mesh, values)
    if one_of("mesh", mesh, ("x", "y", "z", "r"), ("file",), *([("dolfinx",)] if mesh.dolfinx else [])) != "x":
        if goal.refinement:
            raise InputError("mesh.refinement: it applies to a box grid. To refine a mesh file, give mesh.accuracy")
        return {}
    if stray := given(mesh).keys() - {"x", "y", "z", "r", "symmetry", "accuracy", "max_cells", "refinement"}:
        raise InputError(f"mesh.{min(stray)}: it applies to a mesh file, not to a box grid")
    provisional = bool(goal.accuracy or goal.refinement)
    if mesh.r and (mesh.x or mesh.y):
        raise InputError("mesh.r: it takes the place of x and y, so leave those out")
    axes = zip("ryz" if mesh.r else "xyz", (mesh.r or mesh.x, mesh.y, mesh.z), strict=True)
    lines = {k: _line(f"mesh.{name}", axis, values, provisional) for k, (name, axis) in enumerate(axes) if axis}
    if mesh.r and (lines[0].periodic or lines[0].edges[0] < 0):
        raise InputError("mesh.r: a radius is neither negative nor periodic")
    return lines


def radius_as_x(surface: str) -> str:
    """The name that the sides rmin and rmax, or a cylinder such as "r = 1 um", have inside lcfem."""
    return re.sub(r"^\s*r(?=min$|max$|\s*=)", "x", surface)


def symmetry_of(mesh: Mesh) -> str | None:
    """That of a round cell, and None for any other."""
    if mesh.r or mesh.axes == "rz":
        return mesh.symmetry or "full"
    if mesh.symmetry:
        raise InputError('mesh.symmetry: it applies to a round cell, which has mesh.r or mesh.axes = "rz"')
    return None


def _line(key: str, axis: Axis, values: Values, provisional: bool) -> Line:
    edges = values.numbers(f"{key}.edges", axis.edges, "m")
    if len(edges) < 2 or (np.diff(edges) <= 0).any():
        raise InputError(f"{key}.edges: give two or more, each above the last; in metres they are {edges.tolist()}")
    if axis.cells is None and not provisional:
        raise InputError(f"{key}.cells: it is missing. Give it, or give mesh.accuracy and lcfem will choose the grid")
    counts = [1] * (len(edges) - 1) if axis.cells is None else listed(axis.cells)
    cells = [values.count(f"{key}.cells", count) for count in counts]
    if len(cells) != len(edges) - 1:
        raise InputError(f"{key}.cells: {len(edges)} edges need {len(edges) - 1} count(s), not {len(cells)}")
    grading = _grading(f"{key}.grading", axis.grading, len(edges), values)
    steepest = np.maximum(grading[1:], grading[:-1])
    thinnest = np.diff(edges) / np.ptp(edges) * np.array(cells, dtype=float) ** -steepest
    if not provisional and ((steepest > 1) & (thinnest < THINNEST)).any():
        raise InputError(f"{key}.grading: it makes a cell thinner than {THINNEST:g} of the axis; lower it")
    return Line(edges, cells, axis.periodic, grading, provisional)


def _grading(key: str, value: Any, count: int, values: Values) -> list[float]:
    exponents = [values.number(key, item, "") for item in listed(1 if value is None else value)]
    if not isinstance(value, list):
        exponents *= count
    if len(exponents) != count:
        raise InputError(f"{key}: {count} edges need one exponent, or a list of {count}, not {len(exponents)}")
    if min(exponents) < 1:
        raise InputError(f"{key}: an exponent is at least 1, which gives equal cells; not {min(exponents):g}")
    return exponents

"""The grid of a case whose key has changed a little. It has the same cells, and its planes follow the device."""

from dataclasses import replace

import numpy as np

from lcfem.case.mesh import Line
from lcfem.case.numeric_keys import NumericKey
from lcfem.case.problem import Problem
from lcfem.errors import InputError
from lcfem.mesh.fitting import fitted, pattern_of

#: A plane that misses the motion of its edge by less than this share of the axis follows it.
ROUNDING = 1e-11


def grid_like(before: Problem, problem: Problem, key: NumericKey, affected: set[str], may_bend: bool) -> Problem:
    """The `problem` on the cells of the grid `before`, which is that of nearly the same case.

    Args:
        before, problem: The case before and after the change of `key`.
        key: That key.
        affected: The keys whose values follow it.
        may_bend: Whether a grid of the user's may be made to follow an edge. If not, such a key is refused.
    """
    if before.triangulation:
        return _on_same_triangles(before, problem, key)
    if any(line.provisional for line in problem.grid.values()):
        problem = replace(problem, grid=_with_cells_of(before, fitted(problem).grid))
    shapes = [
        field.key
        for field in problem.fields
        if field.key in affected and field.axes and not field.key.startswith("initial.")
        if field.key.endswith(".where") or key.definition in field.names_in_edges()
    ] + [name for name in affected if ".mask." in name]
    if not shapes:
        return problem
    if not problem.grid:
        raise InputError(
            f"{key.name}: it moves an edge of {shapes[0]}, and the cells of a mesh file cannot follow that"
        )
    patterns = pattern_of(before), pattern_of(problem)
    lines = dict(problem.grid)
    has_moved = False
    for axis, line in problem.grid.items():
        old, new, marks = before.grid[axis].nodes(), line.nodes(), patterns[0].lines[axis].edges
        if len(old) != len(new):
            raise InputError(f"{key.name}: a small change of it adds a line to the grid. Start from another value")
        lags = np.zeros(len(old))
        planes = _nearest(old, marks)
        for edge in patterns[1].lines[axis].edges:
            (mark,) = _nearest(marks, np.array([edge]))
            has_moved |= abs(edge - marks[mark]) > ROUNDING * np.ptp(old)
            lag = edge - marks[mark] - (new - old)[planes[mark]]
            lags[planes[mark]] = max(lags[planes[mark]], lag, key=abs)
        if abs(lags).max() > ROUNDING * np.ptp(old):
            if not may_bend or lags[[0, -1]].any():
                raise InputError(
                    f"{key.name}: it moves an edge of {shapes[0]}, and the grid does not follow. Put that edge into "
                    f"mesh.{'xyz'[axis]}.edges by the same formula, or give mesh.refinement in place of the cells"
                )
            nodes = new + np.interp(old, old[planes], lags[planes])
            lines[axis] = replace(line, edges=nodes, cells=[1] * (len(nodes) - 1), grading=[1.0] * len(nodes))
    if patterns[0].slanted and (not has_moved or _is_slanted(problem, shapes)):
        raise InputError(
            f"{key.name}: it moves a slanted edge of {shapes[0]}, which moves in jumps on a box grid. "
            "Draw it as a mask and give mesh.refinement, or use a sweep with steps of several cells"
        )
    return replace(problem, grid=lines)


def _with_cells_of(before: Problem, grid: dict[int, Line]) -> dict[int, Line]:
    return {
        axis: replace(line, cells=old.cells, grading=old.grading) if len(line.cells) == len(old.cells) else line
        for (axis, line), old in zip(grid.items(), before.grid.values(), strict=True)
    }


def _on_same_triangles(before: Problem, problem: Problem, key: NumericKey) -> Problem:
    """New triangles would change the results by more than the key does, so the old ones follow the edges."""
    from lcfem.mesh.morphing import morphed

    assert before.triangulation
    pattern = pattern_of(problem)
    plane, grid = (
        pattern.drawing and morphed(before.triangulation, pattern.drawing),
        _with_cells_of(before, pattern.lines),
    )
    if not plane or (2 in grid and grid[2].cells != before.grid[2].cells):
        raise InputError(
            f"{key.name}: a small change of it adds or removes an edge, as where two shapes touch. "
            "Start from another value"
        )
    return replace(problem, grid=grid, triangulation=plane)


def _is_slanted(problem: Problem, shapes: list[str]) -> bool:
    """Whether one of the fields with these keys varies along two axes."""
    return any(len(field.axes & problem.grid.keys()) > 1 for field in problem.fields if field.key in shapes)


def _nearest(positions: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return abs(positions - targets[:, None]).argmin(axis=1)

"""Checks a case, and says what a run of it will take."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from lcfem.accuracy.footprints import footprints
from lcfem.accuracy.resolution import Resolution
from lcfem.case.mesh import goal_of
from lcfem.case.schema import Case
from lcfem.case.values import Values
from lcfem.case.waveform import TableField
from lcfem.case.wording import shown, shown_range
from lcfem.engine import Engine
from lcfem.jobs.job import PathName, problem_of
from lcfem.mesh.meshdata import shape_quality
from lcfem.mesh.simplex import Simplices
from lcfem.parallel import bounds, private, total
from lcfem.solvers import memory
from lcfem.solvers.stepping.integrator import intervals

_GROUP_KINDS = ("points", "curve", "surface", "volume")
_PARTS = {"electrodes": "electrode", "dielectrics": "dielectric", "anchoring": "patch"}
_NOT_PERIODIC = 'no: the mesh has no periodic pairs. To join opposite sides, give their axes, as mesh.periodic = ["x"]'


def check(case: Case | PathName, *, plot: PathName | None = None, comm: MPI.Comm = MPI.COMM_WORLD) -> str:
    """Check a case without running it, and return a report of its mesh, unknowns, steps, memory and disk.

    Args:
        case: A `Case`, or the path of a case file.
        plot: A folder, in which to draw the layers and the masks as the grid has them.
        comm: The ranks that share the work. All of them call this, and the memory is estimated for their number.

    Raises:
        InputError: For any mistake that a run would find before its first step.
    """
    comm = private(comm)
    problem = problem_of(comm, case)
    goal = goal_of(problem.case.mesh, Values(problem.case.definitions, problem.temperature))
    if goal.accuracy:
        mesh = problem.case.mesh.model_copy(update={"accuracy": None})
        problem = replace(problem, case=problem.case.model_copy(update={"mesh": mesh}))
    engine = Engine(comm, problem).start(solve=False)
    Resolution(silent=bool(goal.accuracy)).inspect(engine, at_rest=False)
    model, domain, timing, columns = engine.model, engine.model.domain, engine.problem.timing, len(engine.row())
    if isinstance(domain, Simplices):
        lines = _mesh_file(domain)
        if problem.triangulation:  # its cells are long and thin on purpose, and its seams are the box's
            lines = [("mesh", f"{lines[0][1]}, which follow the edges of the masks")]
    else:
        lines = [("grid", f"{' x '.join(map(str, domain.shape))} = {domain.cell_count:,} cells")]
    lines.insert(1, ("extent", domain.extent()))
    if goal.accuracy:
        caution = "These figures are for a coarse grid; a job chooses its own"
        lines.insert(1, ("accuracy", f"{100 * goal.accuracy:g} %. {caution}"))
    parts = list(footprints(problem, domain, whole_planes=True))
    for footprint in parts:
        table, _, name = footprint.selection.key.partition(".")
        lines.append((_PARTS[table], f"{name}: {footprint.description(domain)}"))
    potentials = domain.nodes.count * len(engine.solvers.potentials.shapes)
    lines.append(("unknowns", f"{model.order.layout.count:,} directors, {potentials:,} potentials"))
    lines += engine.notes()

    lines += [
        ("waveform", f"{one.key}: {one.description()}") for one in engine.problem.fields if isinstance(one, TableField)
    ]

    method, snapshots, rows = "equilibrium", 1, 100
    if timing is None:
        _ = engine.equilibrium
        lines.append(("step", "none, as there is no [time]; the case is for relax, sweep and threshold"))
    else:
        scheme = engine.integrator.scheme
        method = "newton" if scheme.uses_newton else "fixed point"
        rows = math.ceil(timing.end / timing.step - 1e-9) if timing.step else 1000
        snapshots = intervals(timing.end * (1 - 1e-6), max(timing.every or timing.end, timing.step or 0)) + 2
        steps = (
            f"{shown(timing.step, 's', domain.in_si, 6)}, {rows:,} steps"
            if timing.step
            else f"adaptive, to {math.degrees(timing.tolerance):g} degrees"
        )
        end = shown(timing.end, "s", domain.in_si, 6)
        lines += [("step", f"{steps}, up to t = {end}"), ("method", scheme.description)]

    needed = memory.estimate(problem, domain.cell_count, domain.dim, not model.space.on_cells, method, comm.size)
    directors = domain.cell_count if model.space.on_cells else domain.vertex_count
    snapshot = 8 * (6 * directors + domain.vertex_count + 3 * domain.cell_count) + 6000
    mesh = 8 * (3 * domain.vertex_count + (1 + domain.cells.shape[1]) * domain.cell_count)
    checkpoint = sum(8 * rows.count * math.prod(rows.values.shape[1:]) for rows in engine.saved().arrays.values())
    disk = snapshots * snapshot + mesh + (3.5 if engine.solvers.adaptive else 2) * checkpoint + 18 * rows * columns
    lines.append(("memory", f"about {memory.size_text(needed)} on {comm.size} rank{'s' * (comm.size > 1)}"))
    lines.append(("disk", f"about {memory.size_text(disk)}, with {snapshots:,} snapshot{'s' * (snapshots > 1)}"))
    if plot is not None:
        from lcfem.plotting.layout import draw_layout

        drawn = [(part.selection, part.corners) for part in parts]
        lines.append(("picture", str(draw_layout(domain, drawn, problem.material.in_si, Path(plot)))))
    return "\n".join(["The case is valid.", *(f"  {label:9} {text}" for label, text in lines)])


def _mesh_file(domain: Simplices) -> list[tuple[str, str]]:
    comm, corners = domain.comm, domain.points[domain.cells]
    quality = shape_quality(corners)
    edges = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3)[:, *np.triu_indices(domain.dim + 1, 1)]
    (worst, _), (shortest, longest) = (bounds(comm, values.reshape(-1, 1))[:, 0] for values in (quality, edges))
    mean, copies = total(comm, quality.sum()) / domain.cell_count, domain.vertex_count - domain.nodes.count
    lengths = shown_range(shortest, longest, "m", domain.in_si, 3)
    return [
        (
            "mesh",
            f"{domain.cell_count:,} {('triangles', 'tetrahedra')[domain.dim - 2]}, {domain.vertex_count:,} vertices",
        ),
        (
            "quality",
            f"worst {worst:.2f}, mean {mean:.2f} (1 is equilateral); edges from {lengths}",
        ),
        ("periodic", f"{copies:,} vertices are copies of others" if copies else _NOT_PERIODIC),
        *(
            ("group", f"{group.name!r} (number {group.number}): {_GROUP_KINDS[group.dim]}, {group.size:,} elements")
            for group in domain.part.groups
        ),
    ]

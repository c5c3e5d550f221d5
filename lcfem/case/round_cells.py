"""The rules of a round cell. Inside lcfem its radius is the axis x, and its azimuth is the absent axis y."""

from lcfem.case.problem import Problem
from lcfem.case.table import given
from lcfem.errors import InputError


def check_round_cell(problem: Problem) -> None:
    """Refuse the radius in a cell that is not round, and in a round cell what does not combine with it."""
    case = problem.case
    if not problem.symmetry:
        keys = [key for key, names in problem.names_by_key.items() if "r" in names and "r" not in case.definitions]
        keys += [field.key for field in problem.fields if field.takes_radius]
        keys += [f"probes.{name}.r" for name, probe in case.probes.items() if probe.r is not None]
        if keys:
            raise InputError(f"{keys[0]}: r is unknown here. It is the radius only in a round cell, which has mesh.r")
        return
    in_plane = problem.imposed_field and not all(one.is_always_zero() for one in problem.imposed_field.components[:2])
    refused = {
        "definitions.r": ("r" in case.definitions, "r is the radius there, so give this definition another name"),
        "flow": (problem.fluid, "the fluid's equations are not written for it"),
        "potential.field": (in_plane, "a uniform field must lie along its axis z"),
        "optics.opaque": (problem.light and problem.light.opaque, "its place is read in x and y; use optics.pupil"),
        "optics.mirror": (problem.light and problem.light.mirror_region, "its gaps are read in x and y"),
        "initial.file": (problem.start.file, "give the director as formulas in r and z"),
        **{
            f"probes.{name}": (given(probe).keys() & {"x", "y"}, "give r in place of x and y")
            for name, probe in case.probes.items()
        },
    }
    for key, (is_used, reason) in refused.items():
        if is_used:
            raise InputError(f"{key}: it does not combine with a round cell: {reason}")

"""The files of a job that refines its grid. For use on one rank.

The job on each grid is a result of its own, in levels/0, levels/1 and so on. Once one is finished, the output folder
takes its files. levels/ also holds the case as it was asked for, the plan, and the error of each row.
"""

import json
import os
import shutil
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from lcfem.errors import InputError
from lcfem.io import ownership
from lcfem.io.files import Table, replacing, write_whole
from lcfem.io.folder import Folder, check_free, level_folders, remove_results
from lcfem.io.names import ERRORS, ERRORS_MARK, LEVELS, PLAN, PLAN_MARK
from lcfem.io.ownership import Survey

FORMAT = 1


def check_levels_free(folder: Path) -> None:
    """Refuse to refine in `folder` if that would cost a file of the user's."""
    levels = folder / LEVELS
    names = [levels, *(path for path in levels.glob("*") if path.name.isdecimal())]
    taken = [path for path in names if path.is_symlink() or (path.exists() and not path.is_dir())]
    files = [levels / name for name in (PLAN, ERRORS, "case.toml")]
    taken += [path for path in files if os.path.lexists(path) and not ownership.is_ours(path)]
    if taken:
        raise InputError(
            f"{taken[0]} is not lcfem's, which needs that name for the grids of mesh.accuracy. Nothing was changed. "
            "Move that away, or choose another folder"
        )
    for level in level_folders(folder):
        check_free(level, overwrite=True)


def read_plan(folder: Path) -> dict[str, Any] | None:
    """The plan of the refinement in the output `folder`, if there is one."""
    if not ownership.is_ours(path := folder / LEVELS / PLAN):
        return None
    plan: dict[str, Any] = json.loads(path.read_bytes())
    if plan[PLAN_MARK] > FORMAT:
        raise InputError(f"{path} has format {plan[PLAN_MARK]}, from a later lcfem; this one reads up to {FORMAT}")
    return plan


def write_plan(folder: Path, plan: dict[str, Any]) -> None:
    ownership.make_room(path := folder / LEVELS / PLAN)
    write_whole(path, json.dumps(plan | {PLAN_MARK: FORMAT}, indent=1).encode())


def write_errors(folder: Path, errors: Mapping[str, np.ndarray]) -> None:
    """One row of `errors` for each row of results, after its number."""
    ownership.make_room(path := folder / LEVELS / ERRORS)
    with closing(Table(path)) as table:
        for number, row in enumerate(zip(*(values.tolist() for values in errors.values()), strict=True)):
            table.append({ERRORS_MARK: number} | dict(zip(errors, row, strict=True)))


def publish(level: Path, top: Folder) -> None:
    """Give the output folder the rows, snapshots and checkpoints of a finished `level`, in place of its own.

    They are hard links where the file system has those. No job changes such a file in place.
    """
    by_others = ("summary.json", "case.toml")
    remove_results(top.path, but=by_others)
    (top.path / "fields").mkdir(exist_ok=True)
    for path in reversed(Survey(level).ours):
        if path.name not in by_others:
            ownership.make_room(target := top.path / path.relative_to(level))
            with replacing(target) as partial:
                try:
                    os.link(path, partial)
                except OSError:
                    shutil.copyfile(path, partial)

"""The output folder as a whole: its lock, its copy of the case and the case's files, and its summary."""

import json
import re
import tomllib
from collections.abc import Collection
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from lcfem.case.schema import Case
from lcfem.case.storage import file_keys, to_toml
from lcfem.case.table import given
from lcfem.errors import InputError
from lcfem.io import ownership
from lcfem.io.files import meant_for, write_whole
from lcfem.io.index import snapshot_name
from lcfem.io.inputs import copies_in, copy_input, remove_copies
from lcfem.io.lock import lock_folder
from lcfem.io.names import ERRORS, LEVELS, PLAN
from lcfem.io.ownership import CHECKPOINTS, TOP_FILES, Survey

#: A refusal names at most so many files.
_MOST_NAMED = 12


class Folder:
    """The output folder at `path`, made if need be, and locked until it is closed. For use on one rank."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = lock_folder(path)
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise InputError(f"{path} cannot be the output folder: {error.strerror}") from None

    def close(self) -> None:
        self._lock.close()

    def clear(self, levels_in_use: bool = False) -> None:
        """Remove the results that lcfem wrote. The case stays until `write_case` replaces it.

        If the `levels_in_use` by a new refinement, so do its own case and the one of its first grid.
        """
        _remove_levels(self.path, levels_in_use)
        remove_results(self.path)
        for report in ownership.own_reports(self.path):
            report.unlink()

    def remove_unfinished(self) -> None:
        """Remove the files that a killed job was in the middle of writing."""
        for pattern in (".*.partial", "fields/.*.partial", "inputs/lcfem-*/.*.partial"):
            for path in self.path.glob(pattern):
                name = meant_for(path)
                if name and (name in (*TOP_FILES, PLAN, ERRORS) or path.parent != self.path):
                    path.unlink(missing_ok=True)

    def keep_foreign_checkpoint(self) -> None:
        """A resumed job drops a latest checkpoint that it cannot read. If that may not be lcfem's, keep a copy."""
        if not ownership.is_ours(latest := self.path / CHECKPOINTS[0]):
            ownership.set_aside(latest, copy=True)

    def store_case(self, case: Case) -> tuple[dict[str, Any], list[str]]:
        """Copy the case's files here. Returns its tables, with paths to the copies; and the keys given in Python."""
        tables = given(case)
        for table, key in file_keys(tables):
            path = Path(table[key])
            table[key] = copy_input(path, self.path) if key == "file" and path.is_file() else str(path.absolute())
        return tables, to_toml(tables)[1]

    def write_case(self, tables: dict[str, Any]) -> None:
        """Write `tables` as case.toml, and remove the copies that only the case before used. An edited one is kept."""
        path, before = self.path / "case.toml", set[str]()
        if ownership.is_unedited(path):
            with suppress(ValueError):
                before.update(copies_in(tomllib.loads(path.read_text(encoding="utf-8"))))
        else:
            ownership.set_aside(path, copy=path.is_file())
        write_whole(path, ownership.sealed(to_toml(tables)[0]))
        remove_copies(self.path, before, set(copies_in(tables)))

    def write_summary(self, summary: dict[str, Any]) -> None:
        strict = json.loads(json.dumps(summary), parse_constant=lambda _: None)  # JSON has no NaN
        ownership.make_room(self.path / "summary.json")
        write_whole(self.path / "summary.json", json.dumps(strict, indent=2, ensure_ascii=False).encode() + b"\n")


def level_folders(folder: Path) -> list[Path]:
    """The folders in which a refinement in `folder` would keep its grids. Links are not followed."""
    found = [] if (folder / LEVELS).is_symlink() else sorted((folder / LEVELS).glob("*/"))
    return [path for path in found if re.fullmatch(r"0|[1-9][0-9]*", path.name) and not path.is_symlink()]


def remove_results(folder: Path, but: Collection[str] = ("case.toml",)) -> None:
    """Remove the files that lcfem wrote in `folder`, `but` for those of these names."""
    for path in Survey(folder).ours:
        if path.name not in but:
            path.unlink()


def _remove_levels(folder: Path, in_use: bool) -> None:
    """Remove what a refinement wrote below `folder`. Its plan, which shows that there was one, goes last."""
    levels = folder / LEVELS
    if levels.is_symlink() or not ownership.is_ours(levels / PLAN):
        return
    if ownership.is_ours(levels / ERRORS):
        (levels / ERRORS).unlink()
    for level in level_folders(folder):
        if in_use and level.name == "0":  # the new job holds its lock
            remove_results(level)
        else:
            with closing(Folder(level)) as own:
                own.remove_unfinished()
                own.clear()
            _remove_case(level)
    (levels / PLAN).unlink()
    if not in_use:
        _remove_case(levels)


def _remove_case(folder: Path) -> None:
    """Remove an unedited case with its copies of files, and then the folders that this leaves empty."""
    if ownership.is_unedited(case := folder / "case.toml"):
        remove_copies(folder, set(copies_in(tomllib.loads(case.read_text(encoding="utf-8")))), set())
        case.unlink()
    for path in (folder / "fields", folder / "inputs", folder):
        with suppress(OSError):
            path.rmdir()


def check_free(folder: Path, overwrite: bool) -> None:
    """Refuse a new job in `folder` if that would cost a file of the user's, or, without `overwrite`, a result."""
    survey = Survey(folder)
    if survey.in_the_way():
        raise _refusal(folder, survey.foreign, "Move that away, or choose another folder")
    if survey.ours and not overwrite:
        raise InputError(
            f"{folder} already holds results. Replace them with --overwrite, go on with `lcfem resume`, "
            "or choose another folder"
        )


def check_resumable(folder: Path, snapshots: int, idle: Collection[str]) -> None:
    """Refuse to go on in `folder` after so many `snapshots` if that would cost a file of the user's.

    The job does not write the files named in `idle`. An edited case, and damaged checkpoints and snapshots, are no
    reason to give up its work: they are set aside later.
    """
    listed = map(snapshot_name, range(snapshots, ownership.listed_count(folder)))
    harmless = {folder / name for name in (*idle, *CHECKPOINTS, "case.toml", *listed)}
    if found := [path for path in Survey(folder, snapshots).in_the_way() if path not in harmless]:
        raise _refusal(folder, found, "Move that away, or put back what lcfem wrote")


def _refusal(folder: Path, paths: list[Path], cure: str) -> InputError:
    names = ", ".join(path.relative_to(folder).as_posix() for path in paths[:_MOST_NAMED])
    more = f" and {len(paths) - _MOST_NAMED} more" if len(paths) > _MOST_NAMED else ""
    return InputError(
        f"{folder} holds {names}{more} of your own, or damaged: lcfem replaces only what it can show that it wrote. "
        f"Nothing was changed. {cure}"
    )

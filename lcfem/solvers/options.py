"""Merges the user's PETSc options into our defaults, under a prefix of this simulation's own."""

import re
import weakref
from collections.abc import Mapping
from itertools import count
from typing import Any

from petsc4py import PETSc

from lcfem.errors import InputError

_FAMILIES = (
    "snes_",
    "ksp_",
    "pc_",
    "mg_",
    "mat_",
    "newton_",
    "director_",
    "relax_",
    "eps_",
    "flow_",
    "phasor_",
    "ions_",
)
#: These options show what a solver does, and change nothing.
_OBSERVER = re.compile(r"_(monitor|view|converged_reason|converged_rate)")
_numbers = count()


class Options:
    """The PETSc options of one simulation: those `given` in the case, and below them those of $PETSC_OPTIONS."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self._database = PETSc.Options()
        self._given = {name.lstrip("-"): value for name, value in given.items()}
        inherited = {name: value for name, value in self._database.getAll().items() if name.startswith(_FAMILIES)}
        self.users = inherited | self._given
        self._stem = f"lcfem{next(_numbers)}_"
        self._entries: dict[str, str] = {}
        self._without_effect: dict[str, str] = {}
        weakref.finalize(self, _remove, self._database, self._entries)

    def has(self, *prefixes: str) -> bool:
        """Whether any of the user's options starts with one of these, and does more than to show a solver."""
        return any(name.startswith(prefixes) and not _OBSERVER.search(name) for name in self.users)

    def configure(
        self,
        solver: Any,
        defaults: Mapping[str, Any],
        prefix: str = "",
        users: str = "",
        observers_only: bool = False,
        aliases: Mapping[str, str] | None = None,
    ) -> None:
        """Set a PETSc solver up from our defaults, and the user's options over them.

        The user's are those under `prefix`, without it; and those that start with one of the words of `users`.
        `aliases` gives PETSc's word for each value that it does not know.
        """
        own = f"{self._stem}{len(self._entries)}_"
        values = {name: (value, "") for name, value in defaults.items()}
        for name, given in self.users.items():
            value = (aliases or {}).get(given, given)
            if observers_only and not _OBSERVER.search(name):
                continue
            if prefix and name.startswith(prefix):
                values[name.removeprefix(prefix)] = (value, name)
            elif name.startswith(tuple(users.split())):
                values[name] = (value, name)
        for name, (value, origin) in values.items():
            self._database[own + name], self._entries[own + name] = None if value is True else value, origin
        solver.setOptionsPrefix(own)
        try:
            solver.setFromOptions()
        except (PETSc.Error, SystemError) as error:  # slepc4py wraps the one in the other
            names = ", ".join(origin for _, origin in values.values() if origin)
            raise InputError(
                f"solver.petsc: PETSc refuses one of {names}: {last_line(error.__cause__ or error)}"
            ) from None

    def declare_unused(self, prefix: str, reason: str) -> None:
        """Note that the options with this prefix have no effect, although PETSc has read them."""
        self._without_effect |= {
            name: reason for name in self.users if name.startswith(prefix) and not _OBSERVER.search(name)
        }

    def unused(self) -> list[str]:
        """The case's options that no solver has read, and all that have no effect, each with its reason."""
        used = {origin for name, origin in self._entries.items() if self._database.used(name)}
        unread = [name for name in self._given if name not in used and name not in self._without_effect]
        return unread + [f"{name} ({reason})" for name, reason in self._without_effect.items()]


def _remove(database: PETSc.Options, names: Mapping[str, str]) -> None:
    if not PETSc.Sys.isFinalized():
        for name, origin in names.items():
            if origin and database.used(name):
                database.hasName(origin)  # or PETSc would say at the exit that nothing used it
            database.delValue(name)


def last_line(error: BaseException) -> str:
    return str(error).strip().split("\n")[-1].split("] ", 1)[-1]


def reason_name(reasons: type, reason: int) -> str:
    return next((name for name, value in vars(reasons).items() if value == reason), str(reason))

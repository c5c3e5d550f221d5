"""Reads the flags --set and --vary, and remarks on a flag that a later one undoes."""

import logging
import re
import sys
from argparse import Action, ArgumentParser, Namespace
from typing import Any

from lcfem.errors import InputError

#: A single value, or the two or three parts of a range.
type Piece = list[Any]


def remark(message: str) -> None:
    """Warn from one rank. Some commands run without MPI, so this does not import it."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or mpi.COMM_WORLD.rank == 0:
        logging.getLogger("lcfem").warning(message)


class LastHolds(Action):
    """A flag that takes one value. If it is given another, the last holds, with a warning."""

    def __call__(self, parser: ArgumentParser, namespace: Namespace, values: Any, flag: str | None = None) -> None:
        earlier = vars(namespace).setdefault("flags_given", {}).get(self.dest, values)
        if earlier != values:
            remark(f"{flag} is given more than once: {values} is used, and {earlier} is not")
        namespace.flags_given[self.dest] = values
        setattr(namespace, self.dest, values)


def overrides(settings: list[str], varied: dict[str, Any]) -> dict[str, Any]:
    """The keys that the `settings` of --set give, and then those of `varied`, in the order in which they apply."""
    from lcfem.case.overrides import key_path, parse_value, split_assignment, undoes

    flags = []
    for setting in settings:
        key, text = split_assignment("--set", setting)
        flags.append((f"--set {setting}", key, parse_value(text)))
    flags += [(f"--vary {key}", key, value) for key, value in varied.items()]

    def path_of(key: str) -> list[str]:
        return key_path(key.removeprefix("definitions."), {})

    result: dict[str, Any] = {}
    in_effect: dict[str, list[str]] = {}
    for flag, key, value in flags:
        path = path_of(key)
        for earlier, earlier_path in list(in_effect.items()):
            # Removing a key leaves its rivals.
            is_lost = earlier_path[: len(path)] == path if value is None else undoes(path, earlier_path)
            if is_lost and earlier != flag:
                remark(f"{earlier} has no effect, since {flag} replaces it")
                del in_effect[earlier]
        if value is not None and flag.startswith("--set"):
            in_effect[flag] = path
        result.pop(key, None)  # so that it applies after the keys in between
        result[key] = value
    return result


def varied(text: str) -> tuple[str, list[Piece]]:
    """The key of one --vary, and its values split at commas outside brackets and then at colons."""
    from lcfem.case.overrides import parse_value, split_assignment

    key, values = split_assignment("--vary", text)
    pieces = [[parse_value(part) for part in piece.split(":")] for piece in _split_at_commas(values)]
    if any(len(piece) > 1 and not all(isinstance(part, int | float | str) for part in piece) for piece in pieces):
        raise InputError(f"--vary {text}: a range runs between two numbers")
    return key, pieces


def _split_at_commas(text: str) -> list[str]:
    pieces, start, depth = [], 0, 0
    for mark in re.finditer(r"[,(){}\[\]]", text):
        depth += (mark[0] in "([{") - (mark[0] in ")]}")
        if mark[0] == "," and depth == 0:
            pieces.append(text[start : mark.start()])
            start = mark.end()
    return [*pieces, text[start:]]


def swept(texts: list[str]) -> tuple[list[str], list[list[Any]]]:
    """The keys of a sweep's --vary flags, and the values of each, with the ranges written out."""
    from lcfem.jobs.sweep_points import check_size

    keys, pieces = zip(*map(varied, texts), strict=True)
    check_size(keys, [sum(_count(text, piece) for piece in own) for text, own in zip(texts, pieces, strict=True)])
    return list(keys), [[value for piece in own for value in _written_out(piece)] for own in pieces]


def _count(text: str, piece: Piece) -> int:
    if len(piece) == 1:
        return 1
    if len(piece) != 3 or type(piece[2]) is not int or piece[2] < 1:
        raise InputError(f"--vary {text}: a range is START:STOP:COUNT, with a whole COUNT of 1 or more")
    return piece[2]


def _written_out(piece: Piece) -> list[Any]:
    from lcfem.jobs.varied import between

    if len(piece) == 1:
        return piece
    start, stop, count = piece
    return [between(start, stop, k / max(count - 1, 1)) for k in range(count)]

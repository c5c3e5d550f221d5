"""The two ways in which lcfem fails on purpose."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A mistake in a case, a file or a command. The message starts with the key's path where there is one."""


class RunError(RuntimeError):
    """A run that could not go on: a failed solve, a full disk, a stop signal."""


#: What people call things, where it is not spelled like our name.
_SYNONYMS = {"gamma": "damping", "gamma1": "damping", "viscosity": "damping", "delta_eps": "eps_parallel"}
_SYNONYMS |= {"pretilt": "tilt", "azimuth": "twist", "vertical": "homeotropic", "dt": "step", "vrms": "v"}


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one, then all of them."""
    known = list(known)
    names = {option.lower(): option for option in reversed(known)}
    nearest = difflib.get_close_matches(_SYNONYMS.get(name.lower(), name.lower()), names, n=1)
    hint = f"did you mean {names[nearest[0]]!r}? " if nearest else ""
    return hint + (f"Valid here: {', '.join(known)}" if names else "There are none")

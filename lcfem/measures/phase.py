"""Unwraps the column `phase` along the rows of a job."""

import math
from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

from lcfem.case.light import Light
from lcfem.parallel import warn


class Unwrapping:
    """Adds the whole turns that bring each phase nearest to the one before."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm, self._has_warned = comm, False
        #: The last row's phase and retardation, both in radians; empty before the first row.
        self._last: list[float] = []

    def columns(self, row: Mapping[str, float], light: Light | None, is_passing: bool) -> dict[str, float]:
        """The unwrapped phase, if the row has one. Rows that are passed on the way to an equilibrium are no curve."""
        if light is None or math.isnan(phase := row.get("phase", math.nan)):
            return {}
        retardation = 2 * math.pi * row["retardation"] / light.wavelength * (2 if light.mirror else 1)
        if self._last:
            phase += 2 * math.pi * round((self._last[0] - phase) / (2 * math.pi))
            if abs(retardation - self._last[1]) > math.pi and not (self._has_warned or is_passing):
                self._has_warned = True
                warn(
                    self._comm,
                    "optics.phase: the retardation changes by over half a wave from one row to the next, so the "
                    "phase may have lost whole turns. For a curve, take smaller steps",
                )
        self._last = [phase, retardation]
        return {"phase": phase}

    def saved(self) -> dict[str, Any]:
        """What a checkpoint keeps among its numbers."""
        return {"phase": self._last} if self._last else {}

    def restore(self, numbers: Mapping[str, Any]) -> None:
        self._last = numbers.get("phase", [])

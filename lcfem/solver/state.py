"""What passes between the solvers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class State:
    """One time level. Its arrays are never changed; d and phi include their ghosts."""

    time: float
    d: np.ndarray
    w: np.ndarray
    phi: np.ndarray
    #: The residual A(d) φ − F.
    charge: np.ndarray
    #: The time at which the voltages and fields were taken: at a jump, just to one side of it.
    drive_time: float


class Iterations(NamedTuple):
    nonlinear: int = 0
    linear: int = 0


@dataclass(frozen=True)
class Step:
    old: State
    new: State
    #: d turned about it: new.d − old.d = Δt d̄ × omega.
    omega: np.ndarray
    iterations: Iterations
    #: The time at which the step took the energies that vary in time.
    energy_time: float
    #: For a dissipative step, this rank's part of all that it took from the stored energy.
    removed: float | None = None

"""What one step of a solver returns."""

from dataclasses import dataclass
from typing import NamedTuple

from lcfem.discretisation.state import State


class Iterations(NamedTuple):
    nonlinear: int = 0
    linear: int = 0


@dataclass(frozen=True)
class Step:
    """A step in time, or toward an equilibrium. Its energies are this rank's parts, in J."""

    old: State
    new: State
    iterations: Iterations
    #: The time at which the step took the energies that vary in time.
    energy_time: float
    #: What the damping took: Δt α‖ω‖².
    dissipated: float = 0.0
    #: All that a dissipative scheme took from the free energy; None for the midpoint scheme, which has no own loss.
    removed: float | None = None
    #: What moving walls and a pressure gradient put in.
    mechanical_work: float = 0.0

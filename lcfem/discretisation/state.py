"""The state of a cell at one instant."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

NO_FIELD = np.zeros(3)


@dataclass(frozen=True)
class Forcing:
    """What is imposed on the cell at one instant, besides the voltages, which the potential itself holds."""

    #: When the voltages and fields were taken. At a jump, that is just to one side of it.
    time: float
    #: The imposed uniform electric field, in V/m.
    imposed_field: np.ndarray = field(default_factory=lambda: NO_FIELD)
    #: The charge of each electrode that floats, in the unit of the potential's residual.
    held_charges: Mapping[str, float] = field(default_factory=dict)


class Configuration(NamedTuple):
    """All that the free energy depends on."""

    #: The order parameter as [site, component], and the potential in V as [node]; both with their ghosts.
    order: np.ndarray
    potential: np.ndarray
    imposed_field: np.ndarray
    time: float


@dataclass(frozen=True)
class State:
    """One time level: a set of named fields, whose arrays are never changed.

    Every state has the first four, and one with a flow all:

        order             [site, component], with ghosts
        angular_momentum  [owned site, 3]: w = ∂d/∂t × d, in 1/s
        potential         [node], with ghosts, in V
        charge            [owned node]: the residual of Gauss's law, which is zero off the electrodes
        velocity          [node, 3], with ghosts, in m/s
        pressure          [node], with ghosts, in Pa
    """

    time: float
    forcing: Forcing
    fields: Mapping[str, np.ndarray]

    @property
    def order(self) -> np.ndarray:
        return self.fields["order"]

    @property
    def angular_momentum(self) -> np.ndarray:
        return self.fields["angular_momentum"]

    @property
    def potential(self) -> np.ndarray:
        return self.fields["potential"]

    @property
    def charge(self) -> np.ndarray:
        return self.fields["charge"]

    @property
    def configuration(self) -> Configuration:
        return configuration(self.order, self.potential, self.forcing)

    def with_fields(self, **fields: np.ndarray) -> "State":
        """The same state with some fields replaced."""
        return replace(self, fields={**self.fields, **fields})


def configuration(order: np.ndarray, potential: np.ndarray, forcing: Forcing) -> Configuration:
    return Configuration(order, potential, forcing.imposed_field, forcing.time)

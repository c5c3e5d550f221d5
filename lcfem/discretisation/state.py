"""The state of a cell at one instant."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from lcfem.discretisation.fields import ELECTRIC_POTENTIAL, ORDER, FieldSpace, is_potential

NO_FIELD = np.zeros(3)
#: Where charge moves, `State.charges` also has this: the charge that has come through each electrode's wire.
SUPPLIED = "supplied"

type Arrays = Mapping[str, np.ndarray]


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

    #: The order parameter as [site, component], and each potential by its name; all with their ghosts.
    order: np.ndarray
    potentials: Arrays
    #: The uniform field that is added to minus a potential's gradient, by that potential's name.
    imposed_fields: Arrays
    time: float


@dataclass(frozen=True)
class State:
    """One time level: a DOLFINx function for each named field of fields.py. Their values are never changed."""

    time: float
    forcing: Forcing
    spaces: Mapping[str, FieldSpace]
    functions: Mapping[str, fem.Function] = field(default_factory=dict)
    #: The functions' own arrays, as [site or node, ...] with their ghosts.
    fields: Arrays = field(default_factory=dict)
    #: The residual of each potential's equation at the owned nodes. It is zero off the electrodes.
    charges: Arrays = field(default_factory=dict)

    @property
    def order(self) -> np.ndarray:
        return self.fields[ORDER]

    @property
    def angular_momentum(self) -> np.ndarray:
        """At the owned sites."""
        return self.fields["angular_momentum"][: self.spaces[ORDER].layout.owned]

    @cached_property
    def configuration(self) -> Configuration:
        potentials = {name: values for name, values in self.fields.items() if is_potential(name)}
        return configuration(self.order, potentials, self.forcing)

    def with_fields(self, **values: np.ndarray | None) -> "State":
        """The same state with new functions for some fields. None stands for zero."""
        functions, fields = dict(self.functions), dict(self.fields)
        for name, array in values.items():
            functions[name], fields[name] = self.spaces[name].function(name, array)
        return replace(self, functions=functions, fields=fields)


def configuration(order: np.ndarray, potentials: Arrays, forcing: Forcing) -> Configuration:
    return Configuration(order, potentials, {ELECTRIC_POTENTIAL: forcing.imposed_field}, forcing.time)

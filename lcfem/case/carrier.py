"""The carrier of an averaged AC drive, and what does not combine with it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lcfem.case.fields import Field, uniform
from lcfem.case.materials import Medium
from lcfem.case.schema import Case, Potential
from lcfem.case.values import Values
from lcfem.case.wording import shown
from lcfem.errors import InputError


@dataclass(frozen=True)
class Debye:
    """ε∥ = ε_fast + (ε∥(0) − ε_fast) / (1 + i f / `frequency`), with the frequency in Hz."""

    frequency: float
    eps_fast: float


@dataclass(frozen=True)
class Carrier:
    """An alternating drive, of which each electrode's voltage is the RMS value."""

    frequency: Field
    is_square: bool
    relaxation: Debye | None

    def frequency_at(self, time: float) -> float:
        """In Hz."""
        if (found := float(self.frequency(np.zeros((1, 3)), time)[0])) <= 0:
            when = f" at t = {shown(time, 's')}" * self.frequency.varies_in_time
            raise InputError(
                f"potential.frequency: it must be positive, and is {found:g} Hz{when}. For DC, leave it out"
            )
        return found


def carrier_of(case: Case, medium: Medium, charges: Mapping[str, Field | None], values: Values) -> Carrier | None:
    """The case's carrier, if it has a frequency. `charges` are those that its electrodes are given."""
    potential, relaxation = case.potential or Potential(), case.material.relaxation
    if potential.frequency is None:
        phases = {f"electrodes.{name}.phase": table.phase for name, table in case.electrodes.items()}
        for key, value in {"potential.shape": potential.shape, "material.relaxation": relaxation, **phases}.items():
            if value is not None:
                raise InputError(f"{key}: it needs an AC drive, and potential.frequency is missing")
        return None
    _refuse_what_does_not_combine(case, potential, medium, charges)
    frequency = uniform(values.field("potential.frequency", potential.frequency, "Hz"))
    debye = None
    if relaxation:
        debye = Debye(
            values.number("material.relaxation.frequency", relaxation.frequency, "Hz", "positive"),
            values.number("material.relaxation.eps_parallel", relaxation.eps_parallel, "", "positive"),
        )
    carrier = Carrier(frequency, potential.shape == "square", debye)
    carrier.frequency_at(0.0)
    return carrier


def _refuse_what_does_not_combine(
    case: Case, potential: Potential, medium: Medium, charges: Mapping[str, Field | None]
) -> None:
    if not case.electrodes:
        raise InputError("potential.frequency: it is that of the electrodes' voltages, and the case has no electrode")
    static = "it makes a static field. To follow each cycle, give the voltages as formulas in t"
    refused = {
        "material.eps1": (medium.constants.charge_factor == 1, "give eps_parallel and eps_perpendicular"),
        **{
            f"material.{key}": (medium.has(key), f"flexoelectricity is not averaged, as {static}")
            for key in ("e1", "e3")
        },
        "potential.source": (potential.source is not None, static),
        "potential.field": (potential.field is not None, "make the field with electrodes"),
    }
    for name, table in case.electrodes.items():
        key = f"electrodes.{name}"
        refused[f"{key}.connected"] = (table.connected is not None, f"the electrode keeps a charge, and {static}")
        if charge := charges[name]:
            refused[f"{key}.charge"] = (not charge.is_always_zero(), f"unless it is 0, {static}")
            if table.phase is not None:
                raise InputError(f"{key}.phase: this electrode floats, so its phase follows from the others")
    for key, (is_used, reason) in refused.items():
        if is_used:
            raise InputError(f"{key}: it does not combine with potential.frequency: {reason}")

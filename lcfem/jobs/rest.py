"""Whether a run has come to rest, and on a stable state.

A symmetric cell can stop on a saddle of its energy. The run then stays there until rounding errors have grown, while
a real cell leaves at once.
"""

import numpy as np

from lcfem.discretisation.model import Scales
from lcfem.engine import Engine
from lcfem.measures.phases import FIELD, Columns
from lcfem.parallel import warn
from lcfem.solvers.equilibrium.search import NEUTRAL

#: At rest, the last step's losses would add less than this share to the run's in as long again.
RESTING = 0.02
#: Motion with less than this share of the cell's energy is none.
MOTIONLESS = 1e-6
#: The drive must have kept its size to within the first share, over the second share of the run.
STEADY, LATELY = 0.01, 0.02


def has_come_to_rest(columns: Columns, scales: Scales) -> bool:
    """Whether the director hardly moves at the end of a run with these diagnostics, under a steady drive."""
    times, dissipated, kinetic = columns["time"], columns["dissipated"], columns["kinetic_energy"]
    if len(times) < 2:
        return False
    lately = slice(min(int(np.searchsorted(times, (1 - LATELY) * times[-1])), len(times) - 2), None)
    electrodes = [name.removesuffix("_voltage") for name in columns if name.endswith("_voltage")]
    voltages = np.array([columns[f"{name}_voltage"][lately] for name in electrodes])
    sizes = [np.abs(columns[name][lately]) for name in FIELD if name in columns]
    sizes += [np.ptp(voltages, axis=0)] if electrodes else []
    if any(np.ptp(size) > STEADY * size.max() for size in sizes):
        return False

    energies = [values[-1] for name, values in columns.items() if name.endswith("_energy")]
    electric = sum(columns[f"{name}_charge"][-1] * columns[f"{name}_voltage"][-1] for name in electrodes) / 2
    least = MOTIONLESS * np.abs([*energies, electric]).max()
    power = (dissipated[-1] - dissipated[-2]) / (times[-1] - times[-2])
    lately_kinetic = kinetic[lately].max()
    has_slowed = power * times[-1] + lately_kinetic <= RESTING * max(dissipated[-1], kinetic.max())
    # In a short enough run nothing moves, so what never moved is judged over the cell's own relaxation time at least.
    relaxation_time = scales.damping / scales.energy_density / np.pi**2
    return bool(has_slowed or power * max(times[-1], relaxation_time) + lately_kinetic <= RESTING * least)


def warn_if_unstable(engine: Engine) -> None:
    """Check the stability of the engine's state, on all ranks. If the check itself fails, that is only a warning."""
    try:
        eigenvalue = engine.lowest_eigenvalue()
    except Exception as error:  # the run is complete, and must not be lost to any failure of this extra
        warn(engine.comm, f"the run has come to rest, but whether its state is stable could not be checked: {error}")
        return
    if eigenvalue < -NEUTRAL * engine.model.scales.energy_density:
        warn(
            engine.comm,
            f"the run ends at rest on an unstable state: the lowest eigenvalue is {eigenvalue:.3g} J/m³. A real cell "
            "would leave it, and so would a longer run, at a time that rounding decides. Break the symmetry with a "
            "small pretilt or twist, or use relax to find the stable state",
        )

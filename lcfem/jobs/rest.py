"""Whether a run has come to rest, and on a stable state.

A symmetric cell can stop on a saddle of its energy. The run then stays there until rounding errors have grown, while
a real cell leaves at once.
"""

import numpy as np

from lcfem.case.problem import Problem
from lcfem.case.wording import shown
from lcfem.engine import Engine
from lcfem.measures.phases import FIELD, Columns
from lcfem.parallel import largest_length, warn
from lcfem.solvers.equilibrium.search import NEUTRAL

#: At rest, the last step's losses would add less than this share to the run's in as long again.
RESTING = 0.02
#: Motion with less than this share of the cell's energy is none.
MOTIONLESS = 1e-6
#: The drive must have kept its size to within the first share, over the second share of the run.
STEADY, LATELY = 0.01, 0.02
#: Motion dies out, as it does toward a saddle, if its power falls faster than 1 / t to this exponent.
DYING = 4.5
#: Other motion is on its way from an unstable state if it has gone this many radians along the unstable mode.
DEPARTED = 1e-3
#: A flow below this share of the cell's natural speed is none, and so is a turning below this share of the shear rate.
NEGLIGIBLE = 1e-7


def speed_at_rest(columns: Columns, engine: Engine) -> float | None:
    """If the director hardly moves at the end of a run, under a steady drive, its remaining RMS speed in rad/s.

    That counts as 0 if it is dying out. The result is None if the run is not at rest.
    """
    times, dissipated, kinetic = columns["time"], columns["dissipated"], columns["kinetic_energy"]
    scales, material = engine.model.scales, engine.problem.material
    if len(times) < 2:
        return None
    lately = slice(min(int(np.searchsorted(times, (1 - LATELY) * times[-1])), len(times) - 2), None)
    electrodes = [name.removesuffix("_voltage") for name in columns if name.endswith("_voltage")]
    voltages = np.array([columns[f"{name}_voltage"][lately] for name in electrodes])
    sizes = [np.abs(columns[name][lately]) for name in FIELD if name in columns]
    sizes += [np.ptp(voltages, axis=0)] if electrodes else []
    sizes += [columns["frequency"][lately], *voltages] if engine.problem.carrier else []
    if material.e1 or material.e3:  # a flexoelectric cell also feels the sign
        sizes += [columns[name][lately] for name in FIELD if name in columns] + list(voltages[1:] - voltages[:1])
    if any(np.ptp(size) > STEADY * np.abs(size).max() for size in sizes):
        return None

    energies = [values[-1] for name, values in columns.items() if name.endswith("_energy")]
    electric = sum(columns[f"{name}_charge"][-1] * columns[f"{name}_voltage"][-1] for name in electrodes) / 2
    least = MOTIONLESS * np.abs([*energies, electric]).max()
    powers = np.diff(dissipated[-3:]) / np.diff(times[-3:])
    power = max(powers[-1], 0.0)
    lately_kinetic = kinetic[lately].max()
    has_slowed = power * times[-1] + lately_kinetic <= RESTING * max(dissipated[-1], kinetic.max())
    # In a short enough run nothing moves, so what never moved is judged over the cell's own relaxation time at least.
    relaxation_time = scales.damping / scales.energy_density / np.pi**2
    if not (has_slowed or power * max(times[-1], relaxation_time) + lately_kinetic <= RESTING * least):
        return None
    is_dying = power <= powers[0] * (times[-3:-1].sum() / times[-2:].sum()) ** DYING
    return 0.0 if is_dying or scales.inertia else float(np.sqrt(power / (scales.damping * scales.volume)))


def is_stirred(problem: Problem) -> bool:
    return bool(problem.fluid and (problem.fluid.walls or problem.fluid.pressure_gradient))


def is_flowing(engine: Engine) -> bool:
    scales, speed = engine.model.scales, largest_length(engine.comm, engine.state.fields["velocity"])
    return speed > NEGLIGIBLE * scales.energy_density * scales.length / scales.damping


def warn_if_unturned(engine: Engine) -> None:
    """A stirred cell has no energy whose second variation shows its stability, so its first motion is looked at."""
    shear_rate = largest_length(engine.comm, engine.state.fields["velocity"]) / engine.model.scales.length
    if largest_length(engine.comm, engine.state.angular_momentum) < NEGLIGIBLE * shear_rate:
        warn(
            engine.comm,
            "the initial state feels no torque from the flow, so it will stay, even if it is unstable. "
            "Give it a small pretilt or twist, such as 0.1 degrees",
        )


def warn_if_unstable(engine: Engine, speed: float) -> None:
    """Check the stability of the engine's state, on all ranks. If the check itself fails, that is only a warning."""
    try:
        eigenvalue = engine.lowest_eigenvalue()
    except Exception as error:  # the run is complete, and must not be lost to any failure of this extra
        warn(engine.comm, f"the run has come to rest, but whether its state is stable could not be checked: {error}")
        return
    scales = engine.model.scales
    if eigenvalue < -max(NEUTRAL * scales.energy_density, scales.damping * speed / DEPARTED):
        lowest = shown(eigenvalue, "J/m^3", engine.problem.material.in_si, 3)
        warn(
            engine.comm,
            f"the run ends at rest on an unstable state: the lowest eigenvalue is {lowest}. A real cell "
            "would leave it, and so would a longer run, at a time that rounding decides. Break the symmetry with a "
            "small pretilt or twist, or use relax to find the stable state",
        )

"""The numbers that a job reports, their scales, and their errors from the same job on several grids."""

from collections.abc import Sequence
from itertools import pairwise
from math import degrees
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lcfem.accuracy.richardson import LOWEST_ORDER, Estimate, estimate
from lcfem.engine import Engine
from lcfem.io.columns import varied_columns
from lcfem.io.stored import StoredResult

#: These columns describe the solve, or are given. `max_gradient` has no limit at the edge of a patch.
_NOT_RESULTS = (
    "step", "time", "iterations", "linear_iterations", "numerical_dissipation", "norm_defect", "energy_defect",
    "max_gradient", "field_x", "field_y", "field_z", "frequency",
)  # fmt: skip
#: The endings of the columns that hold a carrier's phase, in degrees.
_PHASES = ("_potential_phase", "_voltage_phase")
#: The results that are in the summary.
IN_SUMMARY = ("threshold", "rise_time", "fall_time")
#: The least scale of a share of light, and that of an angle in degrees.
LEAST_LIGHT, LEAST_ANGLE = 0.01, degrees(1)
#: Shares of the largest quantity of a kind, such as the energies. One that is below the first, and has no digit yet,
#: is on its way to zero and is measured against that share. Changes below the second are the solvers' noise.
VANISHING, NOISE = 1e-2, 1e-9
#: A probe's speed below this share of the cell's is the flow solver's noise, and is measured against the cell's speed.
STILL = 3e-4
#: A run starts with a jump, as between its director and a wall's, if a finer grid adds this share to its first elastic
#: energy. That energy has no limit, and nor has the dissipation of it. Refinement then heeds the energies only after
#: the second share of the run. A velocity or a current may likewise have no limit for that long after a jump.
JUMP_GROWTH, SMOOTHED = 0.1, 0.01
#: Beyond this tilt, in degrees, a director has no twist.
UPRIGHT = 89.9


def for_comparison(engine: Engine) -> dict[str, Any]:
    """What it takes to compare a job's results with those on another grid, besides its rows."""
    scales, material, drive = engine.model.scales, engine.problem.material, engine.solvers.drive
    jumps, time = [], drive.next_edge(0.0)
    while time <= engine.state.time + drive.slack:
        jumps += [time] if drive.jumps_at(time) else []
        time = drive.next_edge(time)
    energy = scales.energy_density * scales.volume * (1 + (material.wavenumber * scales.length) ** 2)
    permittivity = material.permittivity or 1.0
    voltage = scales.length * (scales.energy_density / abs(permittivity)) ** 0.5
    speed = scales.energy_density * scales.length / scales.damping if scales.damping else 0.0
    return {
        "jumps": jumps,
        "power": energy * speed / scales.length,
        "units": {"energy": energy, "potential": voltage, "charge": energy / voltage, "velocity": speed}
        | {"current": energy / voltage * speed / scales.length}
        | {"density": max((kind.density for kind in engine.problem.ions.values()), default=0.0)},
    }


class GridResults:
    """The results of a finished job on one grid.

    Attributes:
        across: For each row, its time in a run, and else its number. Of a relaxation only the last row counts.
        varied: The columns of a sweep's varied keys.
        values: By name, one value for each row; or a single one, which may be NaN, for a result in the summary.
    """

    def __init__(self, folder: Path) -> None:
        result = StoredResult(folder)
        self.summary, columns = result.summary, result.diagnostics
        command = self.summary["command"]
        self.varied = {key: result.sweep[key] for key in varied_columns(result.sweep)}
        rows = slice(-1, None) if command == "relax" else slice(None)
        self.across = columns["time"] if command == "run" else np.arange(len(columns["time"][rows]), dtype=float)
        self.values = {
            name: values[rows]
            for name, values in columns.items()
            if name not in _NOT_RESULTS and not name.endswith("_connected") and not np.isnan(values).all()
        }
        self.values |= {
            name: np.array([self.summary[name]], dtype=float) for name in IN_SUMMARY if name in self.summary
        }

    def at(self, name: str, across: np.ndarray) -> np.ndarray:
        """A quantity in another grid's rows. Runs differ in their steps, and are interpolated between their jumps."""
        values = self.values.get(name, np.full(1 if name in IN_SUMMARY else len(self.across), np.nan))
        if name in IN_SUMMARY or np.array_equal(across, self.across):
            return values
        from scipy.interpolate import make_interp_spline

        known = np.isfinite(values)
        values = np.unwrap(values[known], period=180) if name.endswith("_twist") else values[known]
        values = np.unwrap(values, period=360) if name.endswith(_PHASES) else values
        times, found = self.across[known], np.full(len(across), np.nan)
        jumps = np.array(self.summary["level"]["jumps"]) * (1 - 1e-10)  # the row at a jump holds what follows it
        own_phases, phases = np.searchsorted(jumps, times), np.searchsorted(jumps, across)
        for phase in np.unique(own_phases):
            own, wanted = own_phases == phase, phases == phase
            if own.sum() == 1:
                found[wanted] = values[own]
            else:
                found[wanted] = make_interp_spline(times[own], values[own], min(3, own.sum() - 1))(across[wanted])
        return found


class Quantity(NamedTuple):
    """The error of one result, and the scale against which `mesh.accuracy` measures it."""

    #: What a finer grid can lessen.
    error: Estimate
    scale: float
    #: By row. It is that of `error`, but for the energies of a run that starts with a jump at a wall, and for a
    #: velocity that has a spike after a jump of the drive.
    whole_errors: np.ndarray

    @property
    def share(self) -> float:
        return self.error.largest / self.scale


def compared(solutions: Sequence[GridResults], sizes: Sequence[float], best_order: float) -> dict[str, Quantity]:
    """The errors of the last of two or three `solutions`, whose cells have these `sizes`; see `estimate`."""
    last, found = solutions[-1], {}
    kinds = _largest_by_kind(last)
    before, now = (solution.values["elastic_energy"][0] for solution in solutions[-2:])
    has_jump = last.summary["command"] == "run" and now - before > JUMP_GROWTH * now > NOISE * kinds["energy"]

    def error_of(name: str, series: list[np.ndarray]) -> Estimate:
        changes = [_change(name, before, after, last) for before, after in pairwise(series)]
        noise = NOISE * kinds[_kind(name)]
        return estimate(sizes, [np.where(change > noise, change, 0) for change in changes], best_order)

    def series_of(name: str) -> list[np.ndarray]:
        return [solution.at(name, last.across) for solution in solutions]

    def is_spike(velocity: str) -> np.ndarray:
        """The rows just after the drive's jumps, if finer grids do not bring this velocity or current closer there."""
        is_early = _just_after_jumps(last)
        early = (error_of(name, [one * is_early for one in series_of(name)]) for name in _components(velocity))
        return is_early & any(error.order <= LOWEST_ORDER and error.largest for error in early)

    for name, values in last.values.items():
        series = series_of(name)
        if np.isnan(values).all() and (name != "threshold" or np.isnan(series).all()):
            continue
        whole = error = error_of(name, series)
        if has_jump and _kind(name) == "energy":
            first = int(np.searchsorted(last.across, SMOOTHED * last.across[-1]))
            since = [np.where(last.across >= last.across[first], one, one[first]) for one in series]
            series = [one - one[first] for one in since] if name == "dissipated" else since
            values, error = series[-1], error_of(name, series)
        if _kind(name) in ("velocity", "current"):
            error = error_of(name, [np.where(is_spike(name), 0, one) for one in series])
            values = np.linalg.norm([last.values[component] for component in _components(name)], axis=0)
        scale, kin = float(np.nan_to_num(np.abs(values)).max()), kinds[_kind(name)]
        if name == "phase":  # its zero is arbitrary
            scale = max(float(np.nanmax(values) - np.nanmin(values)), np.pi)
        if _kind(name) == "velocity" and scale < STILL * kin:
            scale = kin
        elif scale < VANISHING * kin and 3 * error.largest > scale:
            scale = VANISHING * kin
        least = {"angle": LEAST_ANGLE, "light": LEAST_LIGHT}.get(_kind(name), np.finfo(float).tiny)
        found[name] = Quantity(error, max(scale or error.largest, least), whole.errors)
    return found


def _components(velocity: str) -> list[str]:
    """The three columns of a probe's velocity, from one of them. A current has only itself."""
    return [velocity] if _kind(velocity) == "current" else [velocity[:-1] + axis for axis in "xyz"]


def _just_after_jumps(solution: GridResults) -> np.ndarray:
    """Whether each row lies within SMOOTHED of a run's length after its start or a jump of its drive."""
    times, jumps = solution.across, np.array([0, *solution.summary["level"]["jumps"]]) * (1 - 1e-10)
    since = times - jumps[np.searchsorted(jumps, times, side="right") - 1]
    return (since < SMOOTHED * times[-1]) & (solution.summary["command"] == "run")


def _change(name: str, before: np.ndarray, after: np.ndarray, last: GridResults) -> np.ndarray:
    """The size of a change. A result that only one of two grids has is wholly uncertain."""
    change = np.abs(after - before)
    if name.endswith("_twist"):
        is_upright = np.abs(last.values.get(name.removesuffix("twist") + "tilt", 0)) > UPRIGHT
        change = np.where(is_upright, 0, np.abs((change + 90) % 180 - 90))
    if name.endswith(_PHASES):  # as its RMS value vanishes, a phasor has no phase
        sizes = last.values[name.removesuffix("_phase")]
        change = np.where(
            sizes < VANISHING * _largest_by_kind(last)["potential"], 0, np.abs((change + 180) % 360 - 180)
        )
    if name == "phase":  # two grids may start on either side of ±π
        change = np.abs((change + np.pi) % (2 * np.pi) - np.pi)
    if name in IN_SUMMARY and np.isnan(change).all():
        change = np.abs(np.fmax(before, after))
    return np.nan_to_num(change)


def _kind(name: str) -> str:
    """What the quantities that share a unit have in common."""
    ending = name.rpartition("_")[2]
    if name == "phase":
        return "optical phase"
    if name in ("transmission", "reflectance", "reflectance_p", "reflectance_s") or (
        name.startswith("order_") and ending.isdigit()
    ):
        return "light"
    if name[:-1].endswith("_velocity_"):
        return "velocity"
    if name.endswith(_PHASES):
        return "angle"
    if name.endswith("_magnetic_potential"):
        return "magnetic potential"
    return {"tilt": "angle", "twist": "angle", "dissipated": "energy", "voltage": "potential"}.get(ending, ending)


def _largest_by_kind(solution: GridResults) -> dict[str, float]:
    """The largest magnitude of each kind, but at least the cell's natural unit for it, in case all are zero."""
    kinds = {"angle": LEAST_ANGLE, "light": 1.0} | solution.summary["level"]["units"]
    if power := solution.summary["level"].get("power") if solution.summary["command"] == "run" else None:
        # The probes may all lie where the fluid is still. Its speed elsewhere goes as the root of the dissipated power.
        times = np.linspace(0, solution.across[-1], round(1 / SMOOTHED) + 1)
        peak = np.diff(np.interp(times, solution.across, solution.values["dissipated"])).max() / times[1]
        kinds["velocity"] *= max(peak / power, 1.0) ** 0.5
    for name, values in solution.values.items():
        kinds[_kind(name)] = max(kinds.get(_kind(name), 0.0), float(np.nan_to_num(np.abs(values)).max()))
    return kinds

"""The columns of a case with a carrier, and the warning that the carrier is too slow to average."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from lcfem.case.materials import PERMITTIVITIES
from lcfem.case.units import VACUUM_PERMITTIVITY
from lcfem.case.wording import shown
from lcfem.discretisation.elements import Gradients
from lcfem.discretisation.model import Model
from lcfem.discretisation.phasor import operator_of, relaxed_share
from lcfem.discretisation.spaces import potential_sampling
from lcfem.discretisation.state import State
from lcfem.parallel import total, warn
from lcfem.solvers.potential.admittance import Admittances
from lcfem.solvers.potential.phasor import complex_total

#: A carrier is too slow if the director's rate exceeds this share of 2ω, at which the torque ripples. The director
#: then swings by up to half as many radians in each cycle.
SLOW = 0.2
#: The fundamental's share of the mean square of a square wave. Once its share of the field's differs from that by the
#: second number, the torque ripples in full.
FUNDAMENTAL_SHARE, DISTORTED = 8 / math.pi**2, 0.15
#: A phasor below this many volts is the solver's error, and has no phase.
NO_VOLTAGE = 1e-7


class CarrierColumns:
    """Reads RMS values, phases and admittances off a state of a `model` with a carrier."""

    def __init__(self, model: Model) -> None:
        assert model.carrier is not None
        self._model, self._drive, self._comm = model, model.carrier, model.domain.comm
        self._in_liquid = Gradients(potential_sampling(model.domain, slice(model.domain.liquid)), 1)
        #: The frequency that the latest warning has asked for, in Hz.
        self._advised = 0.0

    def potential(self, column: str, read: Callable[[np.ndarray], Any], state: State) -> dict[str, float]:
        """The RMS value and the fundamental's phase of a potential, of which `read` gives this rank's part."""
        parts = total(self._comm, [read(state.fields[name]) for one in self._drive.phasors for name in one.parts])
        real, imaginary = np.where(np.abs(parts[:2]) > NO_VOLTAGE, parts[:2], 0.0)
        return {column: float(np.linalg.norm(parts)), f"{column}_phase": math.degrees(math.atan2(imaginary, real))}

    def electrodes(self, state: State, admittances: Admittances | None) -> dict[str, float]:
        """The electrodes' columns and the frequency. Without `admittances`, the state has no field."""
        electrodes, phasors, at = self._model.electrodes, self._drive.phasors, state.configuration
        omega, unknown = phasors[0].angular_frequency(at.time), np.full(len(electrodes.terminals), np.nan)
        own, currents = admittances.of(state) if admittances else (unknown, unknown)
        by_node = [
            operator_of(one.terms(at.time, with_conduction=False), at)(one.values(at.potentials)) for one in phasors
        ]
        row = {"frequency": float(f"{omega / (2 * math.pi):.15g}")}
        for k, (name, terminal) in enumerate(electrodes.terminals.items()):
            charges = complex_total(self._comm, np.array([one[terminal.nodes] @ terminal.shares for one in by_node]))
            row[f"{name}_charge"] = electrodes.charge_factor * float(np.linalg.norm(charges))
            if not (terminal.conductor.voltage and terminal.conductor.voltage.axes):
                row |= self.potential(f"{name}_voltage", partial(electrodes.voltage, name), state)
            if terminal.conductor.may_float:
                row[f"{name}_connected"] = 0.0
            row[f"{name}_current"] = float(abs(currents[k]))
            row[f"{name}_conductance"] = 0.0 if phasors[0].is_lossless else float(own[k].real)
            row[f"{name}_capacitance"] = float(own[k].imag) / omega
        if admittances:
            self._warn_if_slow(state, row["frequency"])
        return row

    def _warn_if_slow(self, state: State, frequency: float) -> None:
        """The director's rate is (ε₀|Δε|⟨E²⟩ + π²k/gap²) / γ₁, with the mean over the liquid crystal."""
        problem, scales = self._drive.problem, self._model.scales
        assert problem.carrier is not None
        local = [
            [self._in_liquid.integral_of_square(state.fields[name]) for name in one.parts]
            for one in self._drive.phasors
        ]
        squares = total(self._comm, local).sum(axis=1) / scales.volume
        if not (scales.damping and squares.sum() * scales.length**2 > NO_VOLTAGE**2):
            return
        along, across = (problem.medium.typical[key] for key in PERMITTIVITIES)
        lagging = along - debye.eps_fast if (debye := problem.carrier.relaxation) else 0.0
        anisotropy = along - across - lagging * (1 - relaxed_share(problem, frequency))
        of_field = VACUUM_PERMITTIVITY * abs(anisotropy) * squares.sum()
        rate = (of_field + math.pi**2 * scales.energy_density) / scales.damping
        if problem.carrier.is_square and not any(one.phase % 180 for one in problem.electrodes.values()):
            rate *= min(1, abs(squares[0] / squares.sum() - FUNDAMENTAL_SHARE) / DISTORTED)  # else E² is steady
        rate *= min(1, of_field / scales.energy_density)  # a field that hardly turns the director leaves no ripple
        if (needed := rate / (4 * math.pi * SLOW)) > max(frequency, 2 * self._advised):
            self._advised = needed
            warn(
                self._comm,
                f"potential.frequency: {shown(frequency, 'Hz')} is too slow to average, as the director responds "
                f"within {shown(1 / rate, 's', digits=3)} and would ripple in each cycle. The results leave that out. "
                f"This voltage needs over {shown(needed, 'Hz', digits=3)}, and a higher one needs more. "
                "Or follow each cycle: remove the frequency, and give the voltages as formulas in t",
            )

"""The energy ledger, by which every run checks itself."""

import numpy as np

from lcfem.errors import RunError
from lcfem.parallel import totals
from lcfem.physics.model import Model
from lcfem.profile import timed
from lcfem.solver.state import State, Step


class Ledger:
    """Δ(stored + kinetic) + Δt α‖ω‖² + the scheme's own dissipation = the field's work, up to the defect."""

    def __init__(self, model: Model, state: State) -> None:
        self._model = model
        self.sums = {"dissipated": 0.0, "numerical_dissipation": 0.0, "energy_defect": 0.0}
        self._stored = totals(model.comm, self._energies(state))
        for term, energy in zip(model.terms, self._stored, strict=False):
            if not np.isfinite(energy):
                raise RunError(
                    f"{term.column} is not finite (NaN) at t = {state.time:.6g}; check its formula and constants"
                )

    def _energies(self, state: State) -> list[float]:
        """This rank's part of each term, then of the kinetic energy."""
        kinetic = self._model.material.inertia / 2 * self._model.sites.square(state.w)
        return [*(term.energy(state.d, state.drive_time) for term in self._model.terms), kinetic]

    def energies(self) -> dict[str, float]:
        columns = {"elastic_energy": 0.0, "kinetic_energy": self._stored[-1]}
        columns |= {"anchoring_energy": 0.0} if self._model.problem.anchoring else {}
        for term, energy in zip(self._model.terms, self._stored, strict=False):
            columns[term.column] = columns.get(term.column, 0.0) + energy
        return columns

    @timed("diagnostics")
    def record(self, step: Step, current: State) -> None:
        model, old, new = self._model, step.old, step.new
        # An energy that varies in time counts with its change at the step's own time; the rest is the drive's work.
        changes = (
            t.energy(new.d, step.energy_time) - t.energy(old.d, step.energy_time) for t in model.terms if t.unsteady
        )
        damping = (new.time - old.time) * model.material.damping * model.sites.square(step.omega)
        local = [sum(changes) - self._electric_work(old, new), damping, step.removed or 0.0, *self._energies(current)]
        rest, damping, removed, *stored = totals(model.comm, local)
        gained = [after - before for after, before in zip(stored, self._stored, strict=True)]
        steady = sum(gain for gain, term in zip(gained, model.terms, strict=False) if not term.unsteady) + gained[-1]
        numerical = 0.0 if step.removed is None else removed - damping - gained[-1]
        self.sums["dissipated"] += float(damping)
        self.sums["numerical_dissipation"] += float(numerical)
        self.sums["energy_defect"] += float(steady + rest + damping + numerical)
        self._stored = stored

    def _electric_work(self, old: State, new: State) -> float:
        """This rank's part of (ε₁/ε₂) [ΔU − r̄·Δφ + ΔF·φ̄], with U = ½φᵀAφ − Fᵀφ; or of ∫S·Δd, as ε₂ goes to 0."""
        electric, material = self._model.electric, self._model.material
        if abs(material.eps2) < 1e-4:
            pull = np.zeros_like(old.d)
            electric.add_pull((old.d + new.d) / 2, old.phi, new.phi, 1.0, pull)
            return float(np.vdot(pull, new.d - old.d))
        fixed, phi0, phi1 = electric.electrodes.fixed, old.phi[: len(old.charge)], new.phi[: len(old.charge)]
        work = (
            phi1.dot(new.charge)
            - phi0.dot(old.charge)
            - (old.charge[fixed] + new.charge[fixed]).dot(phi1[fixed] - phi0[fixed])
        )
        if self._model.problem.source:
            work += electric.load(new.drive_time) @ phi0 - electric.load(old.drive_time) @ phi1
        return material.eps1 / material.eps2 * float(work) / 2

"""The energy ledger of a cell in which charge moves."""

from collections.abc import Collection

import numpy as np

from lcfem.discretisation.charge_balance import Transport
from lcfem.discretisation.fields import ELECTRIC_POTENTIAL, ion_field
from lcfem.discretisation.free_energy import FreeEnergy
from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.potential import PotentialProblem
from lcfem.discretisation.state import State
from lcfem.parallel import total
from lcfem.solvers.stepping.ledger import Ledger
from lcfem.solvers.stepping.step import Step
from lcfem.solvers.transport.scheme import ConductingStep

JOULE = "joule_dissipated"


class TransportLedger(Ledger):
    """A free charge ρ takes ρ̄ Δφ = Δ(ρφ) − φ̄ Δρ from G in a step, where bars are the means of its two levels.

    The first part is stored, and the second is the Joule loss. That is taken from the currents, and the charge from
    Gauss's law, so the ledger closes only if the two agree. Of the ions' loss, their mixing energy gets a part back.
    `transport` moves the charges; Ledger has the other arguments.
    """

    def __init__(
        self,
        transport: Transport,
        energy: FreeEnergy,
        potentials: Collection[PotentialProblem],
        order: OrderParameter,
        state: State,
    ) -> None:
        self._transport, self._reference = transport, transport.gauss.permittivities.reference
        self._owned = transport.gauss.nodes.owned
        self._has_ions = any(name.endswith(ion_field("")) for name in state.fields)  # also if all densities are 0
        super().__init__(energy, potentials, order, state)
        self.sums[JOULE] = 0.0

    def energies(self) -> dict[str, float]:
        return super().energies() | ({"ionic_energy": self._mixing} if self._has_ions else {})

    def record(self, step: Step, current: State) -> None:
        mixing_before = self._mixing
        super().record(step, current)
        if isinstance(step, ConductingStep):
            transport, old, new = self._transport, step.old, step.new
            moved = step.conducted + transport.of_ions(new.fields) - transport.of_ions(old.fields)
            loss = -self._reference * self._mean_potential(step) @ moved + self._in_imposed_field(step)
            self.sums[JOULE] += float(total(self._comm, loss)) - (self._mixing - mixing_before)

    def _in_imposed_field(self, step: Step) -> float:
        """This rank's part of ∫J·E dt for the imposed part of E, whose source pays for it."""
        conduction, levels = self._transport.conduction, (step.old, step.new)
        if not (conduction and any(one.forcing.imposed_field.any() for one in levels)):
            return 0.0
        powers = (
            conduction.energy.by_potential(one.configuration, -1.0)[1] @ one.forcing.imposed_field for one in levels
        )
        return float(sum(powers)) * (step.new.time - step.old.time) / 2

    def _parts(self, state: State) -> list[float]:
        """The energy of the fixed charges gains that of the free ones, of the circuit and of the ions' mixing."""
        *others, fixed = super()._parts(state)
        transport, potential = self._transport, state.fields[ELECTRIC_POTENTIAL]
        charge = transport.in_volume(state.fields) - transport.on_capacitors(potential) / 2
        for name in state.forcing.held_charges:
            nodes = transport.gauss.electrodes.terminals[name].nodes
            charge[nodes] += transport.conducted(state.fields)[nodes]
        mixing = transport.ions.mixing_energy(state.fields) if transport.ions else 0.0
        self._mixing = float(total(self._comm, mixing))
        return [*others, fixed + self._reference * float(charge @ potential[: self._owned]) + mixing]

    def _work(self, step: Step) -> float:
        transport, old, new = self._transport, step.old.fields, step.new.fields
        change = (new[ELECTRIC_POTENTIAL] - old[ELECTRIC_POTENTIAL])[: self._owned]
        work = -(transport.in_volume(old) + transport.in_volume(new)) @ change / 2
        if isinstance(step, ConductingStep):
            work += self._mean_potential(step) @ (step.conducted - transport.conducted(new) + transport.conducted(old))
        return super()._work(step) + self._reference * float(work)

    def _mean_potential(self, step: Step) -> np.ndarray:
        return (step.old.fields[ELECTRIC_POTENTIAL] + step.new.fields[ELECTRIC_POTENTIAL])[: self._owned] / 2

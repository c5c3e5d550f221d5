"""Gauss's law for a cell in which charge moves: by conduction, through the circuit, and with ions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from lcfem.case.problem import Problem
from lcfem.discretisation.circuit import Circuit
from lcfem.discretisation.conduction import Conduction
from lcfem.discretisation.fields import CONDUCTED_CHARGE
from lcfem.discretisation.ions import Ions
from lcfem.discretisation.node_graph import NodeGraph
from lcfem.discretisation.potential import Parts, PotentialProblem
from lcfem.discretisation.state import Arrays, Configuration


@dataclass(frozen=True)
class Transport:
    """The equations of the field, and of all that moves charge. Charges are in the unit of the potential's residual.

    The field CONDUCTED_CHARGE is q = −∫(K + G) φ dt, for the cell's conduction matrix K and the circuit's G. Off the
    electrodes it is the free charge, besides the ions'. On an electrode it is what conduction has brought there, so
    that the stored charge less q is what has come through the electrode's wire.
    """

    gauss: PotentialProblem
    conduction: Conduction | None
    circuit: Circuit
    ions: Ions | None

    def outflow(self, at: Configuration) -> np.ndarray:
        """(K + G) φ at the owned nodes."""
        in_circuit = self.circuit.product(self.circuit.conductance, at.potentials[self.gauss.name])
        return in_circuit + self.conduction.residual(at) if self.conduction else in_circuit

    def on_capacitors(self, potential: np.ndarray) -> np.ndarray:
        """The charge on the circuit's capacitors, at the owned nodes."""
        return self.circuit.product(self.circuit.capacitance, potential)

    def of_ions(self, fields: Arrays) -> np.ndarray:
        """The ions' charge at the owned nodes."""
        return self.ions.charge(fields) if self.ions else np.zeros(self.gauss.nodes.owned)

    def conducted(self, fields: Arrays) -> np.ndarray:
        """q at the owned nodes."""
        return fields[CONDUCTED_CHARGE][: self.gauss.nodes.owned]

    def in_volume(self, fields: Arrays) -> np.ndarray:
        """The free charge that lies on no electrode, at the owned nodes."""
        conducted = self.conducted(fields).copy()
        conducted[self.gauss.electrodes.nodes] = 0
        return conducted + self.of_ions(fields)


def transport_of(problem: Problem, parts: Parts, gauss: PotentialProblem, conduction: Conduction | None) -> Transport:
    ions = None
    if any(kind.density for kind in problem.ions.values()):
        ions = Ions(
            problem.ions, NodeGraph(parts.domain, parts.spaces[gauss.name].space), gauss.permittivities.reference
        )
    return Transport(gauss, conduction, Circuit(problem.circuit, gauss.electrodes, gauss.nodes), ions)


class ChargeBalance(PotentialProblem):
    """(A(d) + C) φ − F + duration · (K(d) + G) φ − carried = 0, with the circuit's matrices C and G.

    This is Gauss's law after currents have flowed for a `duration` in seconds, from the free charge `carried`: one
    implicit step of div(∂D/∂t + J) = 0. On a floating electrode the residual adds up to its held charge.

    Args:
        transport: Its parts.
        conducts: False if the duration will stay 0.
    """

    def __init__(self, transport: Transport, conducts: bool) -> None:
        self._transport, self._conduction = transport, transport.conduction if conducts else None
        gauss, conduction = transport.gauss, self._conduction
        self.name, self.energy, self.electrodes = gauss.name, gauss.energy, gauss.electrodes
        self.domain, self.nodes, self.is_of_free_energy = gauss.domain, gauss.nodes, gauss.is_of_free_energy
        self.permittivities = gauss.permittivities._replace(is_uncertain=conducts or gauss.permittivities.is_uncertain)
        self.is_layered = not (conduction and (conduction.sheets or gauss.permittivities.of_dielectrics))
        self.duration, self.carried = 0.0, np.zeros(self.nodes.owned)

    def residual(self, at: Configuration) -> np.ndarray:
        transport = self._transport
        stored = transport.gauss.residual(at) + transport.on_capacitors(at.potentials[self.name]) - self.carried
        return stored + self.duration * transport.outflow(at) if self.duration else stored

    def operator(self, at: Configuration) -> Callable[[np.ndarray], np.ndarray]:
        circuit, duration, of_field = self._transport.circuit, self.duration, self._transport.gauss.operator(at)
        lumped, of_conduction = self.lumped(), self._conduction and self._conduction.operator(at)

        def product(potential: np.ndarray) -> np.ndarray:
            charge = of_field(potential) + circuit.product(lumped, potential)
            return charge + duration * of_conduction(potential) if of_conduction else charge

        return product

    def lumped(self) -> np.ndarray:
        """The circuit's part of the matrix, by electrode. `assemble` leaves it out."""
        return self._transport.circuit.capacitance + self.duration * self._transport.circuit.conductance

    def assemble(self, matrix: PETSc.Mat, at: Configuration, factor: float) -> None:
        self._transport.gauss.assemble(matrix, at, factor)
        if self._conduction:
            self._conduction.assemble(matrix, at, factor * self.duration)

    @cached_property
    def form(self) -> tuple[fem.Form, fem.Constant]:
        _ = self._conduction and self._conduction.form
        return self._transport.gauss.form


class RestingBalance(ChargeBalance):
    """The same with ions that have Boltzmann's distribution, which makes it Poisson and Boltzmann's equation."""

    def __init__(self, transport: Transport, ions: Ions) -> None:
        super().__init__(transport, conducts=True)
        self._ions, self.is_layered = ions, False

    def residual(self, at: Configuration) -> np.ndarray:
        return super().residual(at) - self._ions.charge(self._ions.at_rest(at.potentials[self.name]))

    def operator(self, at: Configuration) -> Callable[[np.ndarray], np.ndarray]:
        without_ions, (_, screening) = super().operator(at), self._ions.screening(at.potentials[self.name])
        return lambda potential: without_ions(potential) + screening(potential)

    def assemble(self, matrix: PETSc.Mat, at: Configuration, factor: float) -> None:
        """Of the ions' screening, the matrix has only the diagonal part."""
        super().assemble(matrix, at, factor)
        diagonal, _ = self._ions.screening(at.potentials[self.name])
        rows = np.arange(self.nodes.owned, dtype=PETSc.IntType)[:, None]
        matrix.setValuesLocalRCV(rows, rows, factor * diagonal[:, None], addv=True)

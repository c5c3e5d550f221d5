"""The equation div((iωε + σ) ∇φ) = 0 of a phasor, which is the potential's complex RMS amplitude under exp(+iωt)."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from lcfem.case.problem import Problem
from lcfem.discretisation.circuit import Circuit
from lcfem.discretisation.fields import phasor_parts
from lcfem.discretisation.potential import Permittivities, PotentialProblem
from lcfem.discretisation.spectrum import Wave
from lcfem.discretisation.state import Arrays, Configuration
from lcfem.parallel import together

#: A product with a matrix, from values at the owned nodes to values there.
type Operator = Callable[[np.ndarray], np.ndarray]
#: Real matrices, each with its factor.
type Sum[T] = list[tuple[T, PotentialProblem]]


class Matrices(NamedTuple):
    """The real matrices that all phasors of a case share. Each is that of a UFL form."""

    #: Of the permittivity that follows the field at once, and of the part of ε∥ that lags by Debye's law.
    instant: PotentialProblem
    relaxing: PotentialProblem | None
    conduction: PotentialProblem | None


def relaxed_share(problem: Problem, frequency: float) -> complex:
    """1 / (1 + i f / f_D), the share of the lagging permittivity that acts at a frequency in Hz."""
    assert problem.carrier is not None
    debye = problem.carrier.relaxation
    return 1 / (1 + 1j * frequency / debye.frequency) if debye else 1


def operator_of(matrices: Sum[float] | Sum[complex], at: Configuration) -> Operator:
    """The product with a sum of matrices. The potential is complex if the factors are."""
    products = [(factor, matrix.operator(at)) for factor, matrix in matrices]

    def apply(potential: np.ndarray) -> np.ndarray:
        out = np.zeros_like(potential)
        for factor, product in products:
            is_complex = np.iscomplexobj(potential)
            out += factor * (
                product(potential.real) + 1j * product(potential.imag) if is_complex else product(potential)
            )
        return out

    return apply


class PhasorProblem(PotentialProblem):
    """Y φ = 0 off the electrodes, for one wave. On an electrode, iω Y φ is the current into the cell.

    Y = A − iB is divided by the reference permittivity. A holds the real part of ε, and B its loss and σ/ω. PETSc is
    real, so the parts of φ are two named fields. As a PotentialProblem this is the matrix A + B, from which the
    preconditioner is made.

    Args:
        number: That of the wave, from 0 for the fundamental.
        wave: Its frequency and its amplitudes.
        matrices: The parts of Y.
        problem: The case.
    """

    def __init__(self, number: int, wave: Wave, matrices: Matrices, problem: Problem) -> None:
        self.wave, self._matrices, self.parts = wave, matrices, phasor_parts(number)
        instant = matrices.instant
        self.name, self.energy, self.electrodes = instant.name, instant.energy, instant.electrodes
        self.domain, self.nodes = instant.domain, instant.nodes
        #: Whether B is zero.
        self.is_lossless = not (matrices.relaxing or matrices.conduction)
        self.is_layered = not problem.sheets
        self.assign(problem)

    def assign(self, problem: Problem) -> None:
        self._problem, self._latest = problem, (np.nan, np.nan)
        typical = [(c.real - c.imag, matrix.permittivities) for c, matrix in self.terms(0.0)]
        of_dielectrics = sum((factor * np.array(one.of_dielectrics) for factor, one in typical), np.zeros(1))
        across = 1 + problem.medium.typical["conductivity_perpendicular"] / (
            self.angular_frequency(0.0) * typical[0][1].reference
        )
        self.permittivities: Permittivities = typical[0][1]._replace(
            anisotropy=sum(factor * one.anisotropy for factor, one in typical) / across,
            of_dielectrics=list(of_dielectrics / across),
        )

    def angular_frequency(self, time: float) -> float:
        """ω, in rad/s."""
        carrier = self._problem.carrier
        assert carrier is not None
        time = time if carrier.frequency.varies_in_time else 0.0
        if time != self._latest[0]:
            self._latest = (time, 2 * np.pi * self.wave.harmonic * carrier.frequency_at(time))
        return self._latest[1]

    def terms(self, time: float, with_conduction: bool = True) -> Sum[complex]:
        """Y at a time. Without the conduction, it gives the charge of Gauss's law."""
        omega, (instant, relaxing, conduction) = self.angular_frequency(time), self._matrices
        terms: Sum[complex] = [(1, instant)]
        if relaxing:
            terms.append((relaxed_share(self._problem, omega / (2 * np.pi)), relaxing))
        if conduction and with_conduction:
            terms.append((-1j / omega, conduction))
        return terms

    def circuit(self, time: float) -> np.ndarray:
        """What the circuit adds to Y between the electrodes, as [electrode, electrode]."""
        circuit = Circuit(self._problem.circuit, self.electrodes, self.nodes)
        return circuit.capacitance - 1j * circuit.conductance / self.angular_frequency(time)

    def values(self, potentials: Arrays) -> np.ndarray:
        """The phasor at the owned nodes."""
        real, imaginary = (potentials[name][: self.nodes.owned] for name in self.parts)
        return real + 1j * imaginary

    def impose(self, potentials: Arrays, time: float) -> None:
        """Set both parts on the owned nodes of each driven electrode."""
        with together(self.nodes.comm):
            for conductor, nodes, points, *_ in self.electrodes.terminals.values():
                if conductor.voltage:
                    phasor = self.wave.amplitudes[conductor.phase] * conductor.voltage(points, time)
                    potentials[self.parts[0]][nodes], potentials[self.parts[1]][nodes] = phasor.real, phasor.imag

    def residual(self, at: Configuration) -> np.ndarray:
        """Y φ at the owned nodes."""
        return self._summed(at, lambda matrix, part: matrix.residual(part))

    def change_of_residual(self, at: Configuration, of_order: np.ndarray) -> np.ndarray:
        """The change of Y φ under a change of the order."""
        changes = self._summed(at, lambda matrix, part: matrix.energy.vary_order(part, of_order)[1][self.name])
        return changes / -self.permittivities.reference

    def _summed(self, at: Configuration, of: Callable[[PotentialProblem, Configuration], np.ndarray]) -> np.ndarray:
        real, imaginary = (Configuration(at.order, {self.name: at.potentials[one]}, {}, at.time) for one in self.parts)
        return np.sum(
            [c * (of(matrix, real) + 1j * of(matrix, imaginary)) for c, matrix in self.terms(at.time)], axis=0
        )

    def operator(self, at: Configuration) -> Operator:
        """The product with A + B."""
        return operator_of([(c.real - c.imag, matrix) for c, matrix in self.terms(at.time)], at)

    def loss_operator(self, at: Configuration) -> Operator:
        """The product with B."""
        return operator_of([(-c.imag, matrix) for c, matrix in self.terms(at.time) if c.imag], at)

    def assemble(self, matrix: PETSc.Mat, at: Configuration, factor: float) -> None:
        """Add `factor` times A + B to a matrix."""
        for c, one in self.terms(at.time):
            one.assemble(matrix, at, factor * (c.real - c.imag))

    @cached_property
    def form(self) -> tuple[fem.Form, fem.Constant]:
        """That of the instant permittivity. The others are compiled with it."""
        return next(iter([matrix.form for matrix in self._matrices if matrix]))

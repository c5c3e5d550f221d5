"""Solves the equation of one phasor, with electrodes that are driven or that float."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.phasor import Operator, PhasorProblem, operator_of
from lcfem.discretisation.state import Configuration
from lcfem.parallel import largest, total
from lcfem.solvers.linear import LinearSolver, NotConverged, Shell
from lcfem.solvers.options import Options
from lcfem.solvers.potential.ksp import MOST_ITERATIONS, PotentialKSP
from lcfem.solvers.potential.solver import ACCURACY, MOST_CORRECTIONS, RESPONSE_ACCURACY, ROUNDING

GMRES = {"ksp_type": "gmres", "ksp_max_it": MOST_ITERATIONS}
#: Multigrid and fast diagonalisation serve until the director has turned by this many radians, or the frequency has
#: changed by this share.
ROUGH_MATRIX_AGE = 0.3


def complex_total(comm: MPI.Comm, values: np.ndarray) -> np.ndarray:
    """The sum over the ranks."""
    real, imaginary = total(comm, np.array([values.real, values.imag]))
    return real + 1j * imaginary


class PhasorSolver:
    """Corrects a phasor from its true residual, as PotentialSolver does a real potential.

    A KSP of the type GMRES solves (A − iB) δφ = charge for both parts. Its preconditioner takes two passes of the real
    solver for A + B. Whatever the frequency and the conductivities, the eigenvalues then lie between ½ and 1. That is
    the method PRESB of Axelsson, Neytcheva and Ahmad, Numerical Algorithms 66, 811 (2014).

    Args:
        problem: The equation.
        order: The order parameter, on which it depends.
        length: The cell gap, in m.
        options: The user's PETSc options.
    """

    def __init__(self, problem: PhasorProblem, order: OrderParameter, length: float, options: Options) -> None:
        self.problem, self._order, self._nodes, self._electrodes = problem, order, problem.nodes, problem.electrodes
        self.ksp = PotentialKSP(problem, length, options)
        self._action, self._inverse = Shell(), Shell()
        self._krylov = LinearSolver("the phasor", self._action.matrix(self._nodes.comm, 2 * self._nodes.owned))
        self._inverse.precondition(self._krylov.ksp)
        options.configure(self._krylov.ksp, GMRES, prefix="phasor_")
        self._has_users_tolerance = "phasor_ksp_rtol" in options.users

        typical = [matrix.permittivities for _, matrix in problem.terms(0.0)]
        #: The least permittivity over the reference, and about the largest relative change for each radian of turn.
        self.least_permittivity = min(1, 1 + typical[0].anisotropy, *typical[0].of_dielectrics)
        is_uncertain = not problem.is_lossless or typical[0].is_uncertain
        self._anisotropy = max(abs(typical[0].anisotropy) / min(1, 1 + typical[0].anisotropy), float(is_uncertain))
        self._names = list(self._electrodes.terminals)
        self._floating = [k for k, one in enumerate(self._electrodes.terminals.values()) if one.conductor.may_float]
        #: The order and the angular frequency of the operator, and those of the matrix.
        self._operator_of: tuple[np.ndarray, float] | None = None
        self._matrix_of: tuple[np.ndarray, float] | None = None
        self._responses: tuple[np.ndarray, np.ndarray] | None = None

    def reassemble_if_stale(self, at: Configuration, allowed: float) -> None:
        """Renew the operator if it may be off by more than the fraction `allowed`, and then the matrix."""
        now = (at.order, self.problem.angular_frequency(at.time))

        def age(made_of: tuple[np.ndarray, float] | None, per_radian: float) -> float:
            if made_of is None:
                return np.inf
            return per_radian * self._order.distance(now[0], made_of[0]) + abs(np.log(now[1] / made_of[1]))

        if age(self._operator_of, self._anisotropy) <= allowed:
            return
        self._operator_of, self._responses = now, None
        self._operator = operator_of(self.problem.terms(at.time), at)
        self._sum, self._loss = self.problem.operator(at), self.problem.loss_operator(at)
        self._circuit = self.problem.circuit(at.time)
        if self.ksp.is_direct or self.ksp.is_users or age(self._matrix_of, 1.0) > ROUGH_MATRIX_AGE:
            self._matrix_of = now
            self.ksp.assemble(at)

    def _one_pass(self, charge: np.ndarray) -> np.ndarray:
        """About Y⁻¹ charge, with all electrodes grounded."""
        both = self.ksp.solve(self._sum, -charge.real - charge.imag, None)
        real = self.ksp.solve(self._sum, self._loss(both) - charge.real, None)
        return real + 1j * (both - real)

    def off_electrodes(
        self, residual: np.ndarray, accuracy: float | None, operator: Operator | None = None
    ) -> np.ndarray:
        """−Y⁻¹ residual with all electrodes grounded, to a relative accuracy; with None, by one fixed linear pass.

        An `operator` takes the place of the solver's own Y, which may be stale.
        """
        if accuracy is None or (self.problem.is_lossless and self.ksp.is_direct and not operator):
            return self._one_pass(-residual)
        charge = -residual
        charge[self._electrodes.nodes] = 0
        size = largest(self._nodes.comm, np.abs(charge).max(initial=0)) or 1.0
        if not self._has_users_tolerance:
            self._krylov.ksp.setTolerances(rtol=accuracy)
        with (
            self._action.calling(_on_pairs(operator or self._operator)),
            self._inverse.calling(_on_pairs(self._one_pass)),
        ):
            return size * self._krylov.solve((charge / size).view(float)).view(complex)

    def correction(self, residual: np.ndarray, phasor: np.ndarray | None, accuracy: float | None) -> np.ndarray:
        """The δφ that removes the residual of a `phasor` off the electrodes, and any net current into a floating one.

        Without a phasor, the residual is a change at fixed voltages, and the circuit has no part in it.
        """
        change = self.off_electrodes(residual, accuracy)
        if floating := self._floating:
            responses, admittances = self._floating_responses()
            excess = responses @ residual
            if phasor is not None:
                excess += self._circuit[floating] @ [self._electrodes.voltage(name, phasor) for name in self._names]
            change -= np.linalg.solve(admittances, complex_total(self._nodes.comm, excess)) @ responses
        return change

    def _floating_responses(self) -> tuple[np.ndarray, np.ndarray]:
        """The phasors with 1 V on one floating electrode and none on the others; and Y between these electrodes."""
        if self._responses is None:
            responses = np.zeros((len(self._floating), self._nodes.owned), dtype=complex)
            for k, response in zip(self._floating, responses, strict=True):
                response[self._electrodes.terminals[self._names[k]].nodes] = 1
                response += self.off_electrodes(self._operator(response), RESPONSE_ACCURACY)
            of_cell = complex_total(self._nodes.comm, responses @ np.array(list(map(self._operator, responses))).T)
            self._responses = (responses, of_cell + self._circuit[np.ix_(self._floating, self._floating)])
        return self._responses

    def correct(self, at: Configuration, accuracy: float | None) -> tuple[np.ndarray, float]:
        """Correct the configuration's phasor once, in place. Returns δφ, and this rank's part of δφ*(A + B) δφ."""
        residual = self.problem.residual(at)
        change = self.correction(residual, self.problem.values(at.potentials) if self._floating else None, accuracy)
        for name, part in zip(self.problem.parts, (change.real, change.imag), strict=True):
            at.potentials[name][: self._nodes.owned] += part
            self._nodes.share(at.potentials[name])
        residual[self._electrodes.nodes] = 0
        product = np.vdot(change, residual)
        return change, float(product.imag - product.real)

    def solve(self, at: Configuration, accuracy: float | None) -> None:
        """Replace the configuration's phasor, which has the electrodes' voltages, by the solution.

        It is solved to rounding error; or with an `accuracy`, to that share of its distance from the guess.
        """
        nodes, problem = self._nodes, self.problem
        driven = [one.nodes for one in self._electrodes.terminals.values() if not one.conductor.may_float]
        if not total(nodes.comm, np.abs(problem.values(at.potentials)[np.concatenate(driven)]).sum()):
            for name in problem.parts:
                at.potentials[name][:] = 0  # or it would only shrink toward zero
        self.reassemble_if_stale(at, 0)
        for _ in range(MOST_CORRECTIONS):
            vectors = (self.correct(at, accuracy or ACCURACY)[0], problem.values(at.potentials))
            moved, size = np.sqrt(total(nodes.comm, [np.vdot(one, one).real for one in vectors]) / nodes.count)
            if not np.isfinite(size):
                break
            if accuracy or moved <= ACCURACY * size + ROUNDING:
                return
        raise NotConverged(
            f"the phasor did not converge: the last residual changed it by {moved:.3g} V in "
            f"{size:.3g} V. Check that every part of the mesh is joined to an electrode, and solver.petsc"
        )


def _on_pairs(operator: Operator) -> Callable[[np.ndarray, np.ndarray], None]:
    """A complex operator for PETSc's vectors, which hold each node's real and imaginary part in turn."""
    return lambda vector, out: np.copyto(out.view(complex), operator(vector.view(complex)))

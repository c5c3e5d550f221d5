"""Solves the equation of one potential, with electrodes that are driven or that float."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.potential import PotentialProblem
from lcfem.discretisation.state import Configuration
from lcfem.parallel import largest_length, total
from lcfem.physics import symbols
from lcfem.solvers.linear import NotConverged
from lcfem.solvers.potential.ksp import PotentialKSP

#: A full solve corrects the potential, each time to this relative accuracy, until the correction is as small.
ACCURACY = 1e-7
MOST_CORRECTIONS = 30
#: A change of the potential below this many volts is rounding, as where nothing but rounding makes a field.
ROUNDING = 1e-14
#: The accuracy of a floating electrode's unit response.
RESPONSE_ACCURACY = 1e-9
#: Multigrid serves while its permittivity is within this fraction. Fast diagonalisation, which has only each layer's
#: mean, serves until the director has turned by the second number of radians in the mean square.
MULTIGRID_AGE, LAYERS_AGE = 0.2, 0.3


class PotentialSolver:
    """Corrects a potential from its true residual, with a matrix that may belong to an earlier director.

    The matrix leaves out the nodes of all electrodes. The voltage of a floating one is an unknown beside it, along
    that electrode's unit response: the potential with 1 V on it and none on the others.

    Args:
        problem: The equation.
        order: The order parameter, on which the permittivity depends.
        ksp: The linear solver.
        energy_density: k / gap², in J/m³.
    """

    def __init__(
        self, problem: PotentialProblem, order: OrderParameter, ksp: PotentialKSP, energy_density: float
    ) -> None:
        self.problem, self.ksp, self._order, self._energy_density = problem, ksp, order, energy_density
        self._nodes, self._electrodes, terms = problem.nodes, problem.electrodes, problem.energy.terms
        _, anisotropy, of_dielectrics, is_uncertain, _ = problem.permittivities
        #: The least permittivity over the reference, and about the largest relative change for each radian of turn.
        self.least_permittivity = min(1, 1 + anisotropy, *of_dielectrics)
        self._anisotropy = max(abs(anisotropy) / min(1, 1 + anisotropy), float(is_uncertain))
        self._volume = total(self._nodes.comm, order.mass.sum())
        #: The configurations of the operator and of the matrix.
        self._at: Configuration | None = None
        self._assembled_at: Configuration | None = None
        self._responses: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self._varies_in_time = any(term.varies_in_time for term in terms)
        #: Whether a factor of the matrix solves exactly. Of the director's gradient, the form has only a cell's mean.
        self._is_exact = ksp.is_direct and not any(
            term.has_gradient and symbols.degree(term.density, symbols.FIELD) == 2 for term in terms
        )

    def reassemble_if_stale(
        self, at: Configuration, allowed: float, velocity: Callable[[], np.ndarray] | None = None
    ) -> None:
        """Renew the operator if its permittivity may be off by more than the fraction `allowed`, and then the matrix.

        Given what finds the `velocity` of the order, as [owned site, component], the new ones are those of an order to
        come, and so last longer.
        """
        if self._at and not (self._varies_in_time and at.time != self._at.time):
            if self._anisotropy * self._order.distance(at.order, self._at.order) <= allowed:
                return
            if velocity is not None and (fastest := largest_length(self._nodes.comm, velocity())):
                ahead = 0.9 * allowed / self._anisotropy / fastest
                at = at._replace(order=self._order.advanced(at.order, ahead * velocity()))
        self._at, self._operator = at, self.problem.operator(at)
        self._responses.clear()
        if not self._matrix_serves(at, allowed):
            self._assembled_at = at
            self.ksp.assemble(at)

    def _matrix_serves(self, at: Configuration, allowed: float) -> bool:
        before = self._assembled_at
        if before is None or self._varies_in_time or self.ksp.is_direct or self.ksp.is_users:
            return False
        if self.ksp.is_diagonalised:
            return total(self._nodes.comm, self._order.square(at.order - before.order)) < LAYERS_AGE**2 * self._volume
        return not allowed and self._anisotropy * self._order.distance(at.order, before.order) < MULTIGRID_AGE

    def off_electrodes(self, residual: np.ndarray, accuracy: float | None, error: float = 0.0) -> np.ndarray:
        """−A⁻¹ residual with all electrodes grounded, to a relative accuracy; with None, by one fixed linear pass.

        It is also accurate enough once its error e has eᵀAe below `error`.
        """
        return self.ksp.solve(self._operator, residual, None if self._is_exact else accuracy, error)

    def response(
        self, of_order: np.ndarray, by_potential: np.ndarray, floating: Iterable[str], accuracy: float | None
    ) -> np.ndarray:
        """The δφ, with ghosts, under a change `of_order` that changes ∂G/∂φ by `by_potential`, at fixed charges.

        In a weak field δφ hardly acts on the order, so the accuracy is also relative to that change's elastic energy.
        """
        reference, error = self.problem.permittivities.reference, 0.0
        if accuracy and not self._is_exact:
            error = accuracy**2 * self._energy_density * total(self._nodes.comm, self._order.square(of_order))
        change, _ = self.correction(
            -by_potential / reference, dict.fromkeys(floating, 0.0), accuracy, error / reference
        )
        return self._nodes.extended(change)

    def correction(
        self, residual: np.ndarray, held_charges: Mapping[str, float], accuracy: float | None, error: float = 0.0
    ) -> tuple[np.ndarray, float]:
        """The δφ that removes the residual off the electrodes, and gives the floating ones these charges.

        It comes at the owned nodes, with this rank's part of δφᵀA δφ.
        """
        change = self.off_electrodes(residual, accuracy, error)
        energy = -float(change @ residual)
        if held_charges and (held := self._electrodes.own(held_charges)):
            comm = self._nodes.comm
            responses, charges = (np.array(rows) for rows in zip(*map(self._response, held), strict=True))
            lacking = np.array(list(held.values())) - total(comm, responses @ residual)
            voltages = np.linalg.solve(total(comm, responses @ charges.T), lacking)
            change += voltages @ responses
            energy += float(voltages @ lacking) / comm.size
        return change, energy

    def _response(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """An electrode's unit response for the present operator, and the charge of that, at the owned nodes."""
        if name not in self._responses:
            response = np.zeros(self._nodes.owned)
            response[self._electrodes.terminals[name].nodes] = 1
            response += self.off_electrodes(self._operator(response), RESPONSE_ACCURACY)
            self._responses[name] = (response, self._operator(response))
        return self._responses[name]

    def solve(self, at: Configuration, held_charges: Mapping[str, float], accuracy: float | None) -> None:
        """Replace the configuration's potential, which has the electrodes' voltages, by the solution.

        It is solved to rounding error; or with an `accuracy`, to that share of its distance from the guess.
        """
        nodes, potential = self._nodes, at.potentials[self.problem.name]
        if not total(nodes.comm, np.abs(potential[self._electrodes.nodes]).sum()):
            potential[:] = 0  # or it would only shrink toward zero
        self.reassemble_if_stale(at, 0)
        owned = potential[: nodes.owned]
        for _ in range(MOST_CORRECTIONS):
            change, _ = self.correction(self.problem.residual(at), held_charges, accuracy or ACCURACY)
            owned += change
            nodes.share(potential)
            moved, size = np.sqrt(total(nodes.comm, [change @ change, owned @ owned]) / nodes.count)
            if not np.isfinite(size):
                break
            if accuracy or moved <= ACCURACY * size + ROUNDING:
                return
        raise NotConverged(
            f"the {self.problem.name} did not converge: "
            f"the last residual changed it by {moved:.3g} in {size:.3g}. "
            "Check that every part of the mesh is joined to an electrode, and the options in solver.petsc"
        )

"""Solves Gauss's law for the potential, with electrodes that are driven or that float."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.potential import Electrostatics
from lcfem.discretisation.state import Configuration, Forcing, configuration
from lcfem.parallel import largest_length, total
from lcfem.profile import timed
from lcfem.solvers.linear import NotConverged
from lcfem.solvers.potential.matrix import PotentialMatrix, UnassembledMatrix

#: A full solve corrects the potential, each time to this relative accuracy, until the correction is as small.
ACCURACY = 1e-7
MOST_CORRECTIONS = 30
#: A change of the potential below this many volts is rounding, as where nothing but rounding makes a field.
ROUNDING = 1e-14
#: The accuracy of a floating electrode's unit response.
RESPONSE_ACCURACY = 1e-9


class Correction(NamedTuple):
    """A change δφ of the potential at the owned nodes, and this rank's part of δφᵀA δφ."""

    change: np.ndarray
    energy: float


class PotentialSolver:
    """Corrects a potential from its true residual, with a matrix that may belong to an earlier director.

    The matrix leaves out the nodes of all electrodes. The voltage of a floating one is an unknown beside it, along
    that electrode's unit response: the potential with 1 V on it and none on the others.

    Args:
        electrostatics: The equation.
        order: The order parameter, on which the permittivity depends.
        anisotropy: About the largest relative change of the permittivity for each radian that the director turns.
        matrix: The matrix and its inverse; None if the equation is not active.
    """

    def __init__(
        self, electrostatics: Electrostatics, order: OrderParameter, anisotropy: float, matrix: PotentialMatrix | None
    ) -> None:
        self.electrostatics = electrostatics
        self._order, self._anisotropy, self._matrix = order, anisotropy, matrix
        self._nodes, self._electrodes = electrostatics.nodes, electrostatics.electrodes
        self.is_diagonalised = isinstance(matrix, UnassembledMatrix)
        self._assembled_at: Configuration | None = None
        self._responses: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self._varies_in_time = any(term.varies_in_time for term in electrostatics.energy.field_terms)
        for term in electrostatics.energy.field_terms:
            _ = term.permittivity_kernel

    def keep_up(self, at: Configuration, allowed: float, velocity: Callable[[], np.ndarray] | None = None) -> None:
        """Renew the matrix if its permittivity may be off by more than the fraction `allowed`.

        Given what finds the `velocity` of the order, as [owned site, component], the new matrix is that of an order to
        come, and so lasts longer.
        """
        if not self.electrostatics.active:
            return
        before = self._assembled_at
        if before is None or (self._varies_in_time and at.time != before.time):
            self._renew(at)
        elif self._anisotropy * self._order.distance(at.order, before.order) > allowed:
            if velocity is not None and (fastest := largest_length(self._nodes.comm, velocity())):
                ahead = 0.9 * allowed / self._anisotropy / fastest
                at = at._replace(order=self._order.advanced(at.order, ahead * velocity()))
            self._renew(at)

    @timed("potential: matrix and preconditioner")
    def _renew(self, at: Configuration) -> None:
        assert self._matrix is not None
        self._assembled_at = at._replace(order=at.order.copy())
        self._matrix.renew(self._assembled_at)
        self._responses.clear()

    @timed("potential: linear solves")
    def off_electrodes(self, residual: np.ndarray, accuracy: float | None) -> np.ndarray:
        """−A⁻¹ residual with all electrodes grounded, to a relative accuracy; with None, by one fixed linear pass."""
        assert self._matrix is not None
        charge = -residual
        charge[self._electrodes.nodes] = 0
        change = self._matrix.solve(charge, accuracy)
        change[self._electrodes.nodes] = 0
        return change

    def correction(self, residual: np.ndarray, held_charges: Mapping[str, float], accuracy: float | None) -> Correction:
        """The change that removes the residual off the electrodes, and gives the floating ones these charges."""
        if not self.electrostatics.active:
            return Correction(np.zeros_like(residual), 0.0)
        change = self.off_electrodes(residual, accuracy)
        energy = -float(change @ residual)
        if held_charges:
            comm = self._nodes.comm
            responses, charges = (np.array(rows) for rows in zip(*map(self._response, held_charges), strict=True))
            lacking = np.array(list(held_charges.values())) - total(comm, responses @ residual)
            voltages = np.linalg.solve(total(comm, responses @ charges.T), lacking)
            change += voltages @ responses
            energy += float(voltages @ lacking) / comm.size
        return Correction(change, energy)

    def _response(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """An electrode's unit response for the present matrix, and the charge of that, at the owned nodes."""
        if name not in self._responses:
            assert self._assembled_at is not None
            charge_of = self.electrostatics.operator(self._assembled_at)
            response = np.zeros(self._nodes.owned)
            response[self._electrodes.terminals[name].nodes] = 1
            response += self.off_electrodes(charge_of(response), RESPONSE_ACCURACY)
            self._responses[name] = (response, charge_of(response))
        return self._responses[name]

    def solve(
        self, order: np.ndarray, guess: np.ndarray, forcing: Forcing, accuracy: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The potential, with ghosts; and its residual, which is the electrodes' charge.

        It is solved to rounding error; or with an `accuracy`, to that share of its distance from the guess.
        """
        nodes, potential = self._nodes, guess.copy()
        self._electrodes.impose(potential, forcing.time, forcing.held_charges)
        if not total(nodes.comm, np.abs(potential[self._electrodes.nodes]).sum()):
            potential[:] = 0  # or it would only shrink toward zero
        nodes.share(potential)
        at = configuration(order, potential, forcing)
        self.keep_up(at, 0)
        owned = potential[: nodes.owned]
        for _ in range(MOST_CORRECTIONS):
            change, _ = self.correction(self.electrostatics.residual(at), forcing.held_charges, accuracy or ACCURACY)
            owned += change
            nodes.share(potential)
            moved, size = np.sqrt(total(nodes.comm, [change @ change, owned @ owned]) / nodes.count)
            if not np.isfinite(size):
                break
            if accuracy or moved <= ACCURACY * size + ROUNDING:
                return potential, self.electrostatics.residual(at)
        raise NotConverged(
            f"the potential at t = {forcing.time:.6g} did not converge: "
            f"the last residual changed it by {moved:.3g} in {size:.3g}. "
            "Check that every part of the mesh is joined to an electrode, and the options in solver.petsc"
        )

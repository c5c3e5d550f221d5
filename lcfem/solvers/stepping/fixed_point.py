"""The paper's fixed point, which solves one step of the midpoint scheme."""

from typing import NamedTuple

import numpy as np

from lcfem.discretisation.director import Director
from lcfem.discretisation.elements import Gradients
from lcfem.discretisation.free_energy import FreeEnergy
from lcfem.discretisation.state import Forcing, State, configuration
from lcfem.parallel import largest
from lcfem.profile import timed
from lcfem.solvers.options import Options
from lcfem.solvers.potential.solver import PotentialSolver
from lcfem.solvers.stepping.snes import Blocks, Iteration, StoppingSum
from lcfem.solvers.stepping.step import Iterations

DEFAULTS = {"snes_type": "nrichardson", "snes_linesearch_type": "basic", "snes_max_it": 200}
#: The fraction by which the permittivity in the potential's matrix may be off, and the accuracy of a solve with it.
MATRIX_AGE, POTENTIAL_ACCURACY = 0.3, 0.03


class Solution(NamedTuple):
    """ω as [owned site, 3], and the new director and potential with their ghosts."""

    omega: np.ndarray
    order: np.ndarray
    potential: np.ndarray
    iterations: Iterations


class FixedPoint:
    """An iteration on ω and φ. A sweep rotates d by ω, corrects φ once, and takes the next ω from the torque.

    Most steps are guessed so well that one sweep solves them. So the SNES, which is slow to start, takes over only
    after that one, unless the user has given it options.
    """

    def __init__(
        self,
        director: Director,
        gradients: Gradients,
        energy: FreeEnergy,
        potential: PotentialSolver,
        stopping: StoppingSum,
        options: Options,
    ) -> None:
        self._director, self._energy, self._potential, self._stopping = director, energy, potential, stopping
        self._electrostatics = potential.electrostatics
        layout = director.layout
        shapes = {"omega": (director.count, 3), "potential": (self._electrostatics.nodes.owned,)}
        self._iteration = Iteration("the fixed point", layout.comm, shapes, options, DEFAULTS)
        self._is_users = options.has("snes_", "newton_")
        weights = gradients.bound(layout.size)
        layout.accumulate(weights)
        #: ‖∇u‖² is at most this times ‖u‖², if u is zero where the director is held.
        self._gradient_bound = float(largest(layout.comm, director.per_mass(weights[:, None]).max(initial=0)))

    @timed("step: fixed point and SNES")
    def solve(self, old: State, dt: float, forcing: Forcing, omega: np.ndarray, potential: np.ndarray) -> Solution:
        """The step from `old` to the new `forcing`, from a guess of ω and one of φ that has the new voltages."""
        director, nodes, stopping = self._director, self._electrostatics.nodes, self._stopping
        before = old.configuration
        self._potential.keep_up(before, MATRIX_AGE, lambda: director.velocity(old.order, omega))
        d, omega, potential = old.order, omega.copy(), potential.copy()
        owned_potential = potential[: nodes.owned]
        iterate = {"omega": omega, "potential": owned_potential}
        omega_square = potential_energy = 0.0

        def sweep() -> None:
            nonlocal d, omega_square, potential_energy
            d = director.rotated(old.order, omega, dt)
            nodes.share(potential)
            after = configuration(d, potential, forcing)

            residual = self._electrostatics.residual(after)
            change, potential_energy = self._potential.correction(residual, forcing.held_charges, POTENTIAL_ACCURACY)
            owned_potential[:] += change
            nodes.share(potential)

            gradient, midpoint = self._energy.discrete_gradient(before, after, old.time + dt / 2)
            omega_square = director.fixed_point(midpoint, old.angular_momentum, gradient, dt, omega)

        def correct(unknowns: Blocks, out: Blocks) -> None:
            for name, values in iterate.items():
                values[:] = unknowns[name]
            sweep()
            for name, values in iterate.items():
                np.subtract(unknowns[name], values, out=out[name])

        def stopping_sum() -> float:
            nonlocal d
            previous, d = d, director.rotated(old.order, omega, dt)
            # As |δd| ≤ Δt |δω|, the last sweep can mostly pass the test without the work of finding ‖∇δd‖.
            gradient_square = self._gradient_bound * dt**2 * omega_square
            bound = stopping.of_squares(dt, [omega_square, gradient_square, potential_energy])
            if bound < stopping.tolerance:
                return bound
            previous -= d
            return stopping(dt, omega_square, previous, potential_energy)

        if not self._is_users:
            sweep()
            if stopping_sum() < stopping.tolerance:
                return Solution(omega, d, potential, Iterations(1, 0))
        sweeps, linear = self._iteration.solve(iterate, correct, stopping_sum, stopping.tolerance)
        return Solution(omega, d, potential, Iterations(sweeps + (not self._is_users), linear))

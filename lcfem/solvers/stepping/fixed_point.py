"""The paper's fixed point, which solves one step of the midpoint scheme."""

from typing import NamedTuple

import numpy as np

from lcfem.discretisation.director import Director
from lcfem.discretisation.elements import Gradients
from lcfem.discretisation.free_energy import FreeEnergy
from lcfem.discretisation.state import Arrays, Forcing, State, configuration
from lcfem.parallel import largest
from lcfem.profile import timed
from lcfem.solvers.options import Options
from lcfem.solvers.potential.potentials import Potentials
from lcfem.solvers.stepping.snes import Blocks, Iteration, StoppingSum
from lcfem.solvers.stepping.step import Iterations

DEFAULTS = {"snes_type": "nrichardson", "snes_linesearch_type": "basic", "snes_max_it": 200}
#: The fraction by which the permittivity in the potential's matrix may be off, and the accuracy of a solve with it.
MATRIX_AGE, POTENTIAL_ACCURACY = 0.3, 0.03


class MidpointSolution(NamedTuple):
    """ω as [owned site, 3], and the new director and potentials with their ghosts."""

    omega: np.ndarray
    order: np.ndarray
    potentials: Arrays
    iterations: Iterations


class FixedPoint:
    """A SNES on ω and each φ. A sweep rotates d by ω, corrects φ once, and takes the next ω from the torque."""

    def __init__(
        self,
        director: Director,
        gradients: Gradients,
        energy: FreeEnergy,
        potentials: Potentials,
        stopping: StoppingSum,
        options: Options,
    ) -> None:
        self._director, self._energy, self._potentials, self._stopping = director, energy, potentials, stopping
        layout = director.layout
        shapes = {"omega": (director.count, 3), **potentials.shapes}
        self._iteration = Iteration("the fixed point", layout.comm, shapes, options, DEFAULTS)
        weights = gradients.bound(layout.size)
        layout.accumulate(weights)
        #: ‖∇u‖² is at most this times ‖u‖², if u is zero where the director is held.
        self._gradient_bound = float(largest(layout.comm, director.per_mass(weights[:, None]).max(initial=0)))

    @timed("step: fixed point and SNES")
    def solve(self, old: State, dt: float, forcing: Forcing, omega: np.ndarray, potentials: Arrays) -> MidpointSolution:
        """The step from `old` to the new `forcing`, from guesses of ω and of the potentials with the new voltages."""
        director, stopping, before = self._director, self._stopping, old.configuration
        self._potentials.reassemble_if_stale(before, MATRIX_AGE, lambda: director.velocity(old.order, omega))
        d, omega, potentials = old.order, omega.copy(), {name: values.copy() for name, values in potentials.items()}
        iterate = {"omega": omega} | {
            name: values[: self._potentials.nodes.owned] for name, values in potentials.items()
        }
        omega_square = field_square = 0.0

        def sweep(unknowns: Blocks, out: Blocks) -> None:
            nonlocal d, omega_square, field_square
            for name, values in iterate.items():
                values[:] = unknowns[name]
            d = director.rotated(old.order, omega, dt)
            after = configuration(d, potentials, forcing)
            _, field_square = self._potentials.correct(after, forcing, POTENTIAL_ACCURACY)
            gradient, midpoint = self._energy.discrete_gradient(before, after, old.time + dt / 2)
            omega_square = director.fixed_point(midpoint, old.angular_momentum, gradient, dt, omega)
            for name, values in iterate.items():
                np.subtract(unknowns[name], values, out=out[name])

        def stopping_sum() -> float:
            nonlocal d
            previous, d = d, director.rotated(old.order, omega, dt)
            # As |δd| ≤ Δt |δω|, the last sweep can mostly pass the test without the work of finding ‖∇δd‖.
            gradient_square = self._gradient_bound * dt**2 * omega_square
            bound = stopping.of_squares(dt, [omega_square, gradient_square, field_square])
            if bound < stopping.tolerance:
                return bound
            previous -= d
            return stopping(dt, omega_square, previous, field_square)

        iterations = self._iteration.solve(iterate, sweep, stopping_sum, stopping.tolerance)
        return MidpointSolution(omega, d, potentials, iterations)

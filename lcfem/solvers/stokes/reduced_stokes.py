"""Finds the velocity at which the forces on the fluid balance.

The fluid has no inertia, so its velocity is the one that dissipates least for the director's rate. That minimum is
taken over a small basis of flows, which is cheap enough for each of Newton's residuals. The isotropic Stokes problem
then turns the force that is left over into a further flow, until that is small. These are conjugate gradients whose
directions carry over from step to step. The energy balances exactly in any basis.
"""

from typing import NamedTuple

import numpy as np

from lcfem.discretisation.director import Director
from lcfem.parallel import total
from lcfem.profile import timed
from lcfem.solvers.linear import NotConverged
from lcfem.solvers.stokes.basis import WALL_FLOWS, Basis
from lcfem.solvers.stokes.forcing import FlowForcing
from lcfem.solvers.stokes.inverse import StokesInverse
from lcfem.solvers.stokes.leslie import WIDTH, Leslie, Projection, Texture
from lcfem.solvers.stokes.operator import COMPRESSIBILITY, Stokes

#: The most flows that one velocity may take.
MOST_CORRECTIONS = 80
#: A correction that is mostly pressure has some divergence. Above this share of the tolerance, it is solved again.
DIVERGENCE = 0.1
#: A correction counts as new if this share of its dissipation is. If less is, its divergence would be magnified.
NEW = 0.9
#: Only divergence leaves a correction a part inside the basis. If that is this many tolerances, the basis starts anew.
SPOILT = 10
#: A correction below this share of the tolerance is not worth a place in the basis.
USELESS = 0.01


class Motion(NamedTuple):
    """A director's rate, and the velocity that goes with it. The powers are those of the whole cell, in W."""

    texture: Texture
    #: ∂d/∂t and T v, as [owned site, 3] in 1/s.
    rate: np.ndarray
    turning: np.ndarray
    #: Of the velocity in the basis.
    coefficients: np.ndarray
    #: −∇p of the imposed gradient, in Pa/m.
    force: np.ndarray
    #: What the walls and that gradient put in, and the power of the viscous stress on the fluid.
    supplied: float
    stress_power: float
    #: The whole dissipation, less ∫γ₁|∂d/∂t|².
    excess_dissipation: float


class ReducedStokes:
    """The fluid of a simulation.

    Args:
        stokes, inverse: The isotropic problem and its solver.
        leslie: The coupling to the director.
        forcing: The walls and the pressure gradient.
        order: The director.
        tolerance: The error of a velocity, relative to the whole motion, in the norm of the dissipation.
    """

    def __init__(
        self,
        stokes: Stokes,
        inverse: StokesInverse,
        leslie: Leslie,
        forcing: FlowForcing,
        order: Director,
        tolerance: float,
    ) -> None:
        self.stokes, self._inverse, self._leslie, self._flow_forcing = stokes, inverse, leslie, forcing
        self._order, self._tolerance, self._comm = order, tolerance, order.layout.comm
        self._basis = Basis(stokes, inverse, order.mass)
        self._friction = order.mass * order.damping
        self._volume, self._whole_friction = total(self._comm, [order.mass.sum(), self._friction.sum()])
        self._pressure = np.zeros(len(stokes.pressures))
        self._forces = np.zeros((WALL_FLOWS, 3))

    def stir(self, start: float, end: float) -> None:
        """Take up the walls' velocities and the pressure gradient at the two ends of a step."""
        self._basis.move_walls(*map(self._flow_forcing.wall_velocities, (end, start)))
        self._forces = np.array([self._flow_forcing.force(time) for time in (end, start)])

    @timed("flow: coupling")
    def motion(self, director: np.ndarray, rate: np.ndarray, fraction: float = 1.0) -> Motion:
        """The best velocity in the basis for a director with ghosts and its rate, at this fraction of the step."""
        texture = self._leslie.texture(director)
        return self._least(texture, rate, self._leslie.project(texture, rate, self._basis.samples), fraction)

    def _least(self, texture: Texture, rate: np.ndarray, projection: Projection, fraction: float) -> Motion:
        basis, walls, free = self._basis, slice(WALL_FLOWS), slice(WALL_FLOWS, self._basis.size)
        sums = total(self._comm, np.vstack([projection.matrix, projection.load]))
        matrix, load = basis.dissipation + sums[:-1], sums[-1]
        coefficients = np.zeros(WIDTH)
        coefficients[walls] = fraction, 1 - fraction
        force = coefficients[walls] @ self._forces
        pushing = force @ basis.fluxes
        coefficients[free] = np.linalg.solve(matrix[free, free], (load + pushing - matrix @ coefficients)[free])
        resisting = matrix @ coefficients - load
        supplied = coefficients[walls] @ (resisting - pushing)[walls] + coefficients @ pushing
        turning = (projection.turnings.reshape(-1, WIDTH) @ coefficients).reshape(-1, 3)
        stress_power = coefficients @ resisting
        return Motion(
            texture, rate, turning, coefficients, force, supplied, stress_power, stress_power - coefficients @ load
        )

    @timed("flow: corrections")
    def improve(self, motion: Motion, least_rate: float) -> tuple[bool, np.ndarray]:
        """Add what a motion lacks to the basis. Returns whether that is within the tolerance, and its own vector.

        A flow that turns the director more slowly than `least_rate`, in 1/s, counts as none.
        """
        stokes, basis, mass = self.stokes, self._basis, self._order.mass
        vector = motion.coefficients @ basis.vectors
        by_sample = -self._leslie.resistance(motion.texture, motion.rate, basis.samples, motion.coefficients)
        force = motion.force if stokes.has_walls else -total(self._comm, by_sample[:, :3].sum(axis=0)) / self._volume
        by_sample[:, :3] += mass[:, None] * force
        load = stokes.load_from_sites(by_sample)

        size = total(self._comm, self._friction @ (motion.rate**2).sum(axis=1))
        size += motion.coefficients @ basis.dissipation @ motion.coefficients
        allowed = self._tolerance**2 * size + self._whole_friction * least_rate**2
        for _ in range(2):
            vector[stokes.pressures] = self._pressure
            residual = load - stokes.load_of(vector)
            residual[stokes.pressures] = 0
            correction = self._inverse(residual)
            change = correction[stokes.pressures]
            self._pressure = self._pressure + change
            correction[stokes.pressures] = 0
            its_load = stokes.load_of(correction)
            divergence = stokes.unit * stokes.pressure_mass @ (COMPRESSIBILITY * change) ** 2
            whole, divergence = total(self._comm, [correction @ its_load, divergence])
            if divergence < (DIVERGENCE * self._tolerance) ** 2 * max(whole, USELESS**2 * allowed):
                break
        vector[stokes.pressures] = self._pressure
        if not np.isfinite(whole):
            raise NotConverged("the flow is not finite")
        new, miss = basis.new_part(correction, its_load)
        if whole - miss > SPOILT**2 * allowed:
            basis.clear()
            return False, vector
        if miss <= allowed:
            basis.remember(motion.coefficients)
        if miss > allowed or miss > max(USELESS**2 * allowed, NEW * whole):
            basis.add(new / np.sqrt(miss), motion.coefficients)
        return miss <= allowed, vector

    def driven_by(self, director: np.ndarray, gradient: np.ndarray, least_rate: float) -> tuple[Motion, np.ndarray]:
        """The motion at one instant and its vector, from the free energy's gradient. The frames are at `director`."""
        order, texture = self._order, self._leslie.texture(director)
        free = order.frames * order.free[:, :, None]
        onto_free = free.transpose(0, 2, 1) @ free
        pull = -(onto_free @ order.per_mass(gradient)[:, :, None])[:, :, 0] / order.damping[:, None]
        for _ in range(MOST_CORRECTIONS):
            # The director follows the flow where it is free, and resists it only where anchoring holds it.
            matrix, _, turnings = self._leslie.project(texture, None, self._basis.samples)
            held = (turnings - onto_free @ turnings).reshape(-1, WIDTH)
            matrix += held.T @ (self._friction.repeat(3)[:, None] * held)
            load = (self._friction[:, None] * pull).ravel() @ turnings.reshape(-1, WIDTH)
            motion = self._least(texture, pull, Projection(matrix, load, turnings), 1.0)
            motion = motion._replace(rate=pull + (onto_free @ motion.turning[:, :, None])[:, :, 0])
            is_close, vector = self.improve(motion, least_rate)
            if is_close:
                return motion, vector
        raise not_converged()

    def shear_rate(self, coefficients: np.ndarray) -> float:
        """The root mean square of a velocity's, in 1/s."""
        return float(np.sqrt(abs(coefficients @ self._basis.dissipation @ coefficients) / self._whole_friction))


def not_converged() -> NotConverged:
    return NotConverged(f"the flow did not converge in {MOST_CORRECTIONS} corrections")

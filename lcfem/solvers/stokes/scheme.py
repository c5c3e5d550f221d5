"""Backward differences for a director that a flow carries and turns.

A step solves  γ₁ (∂d/∂t − T v) = the molecular field  at the new level, and moves d by a rotation. The velocity is
eliminated inside the residual, so Newton's method has the same unknowns as without flow.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lcfem.discretisation.director import Director
from lcfem.discretisation.free_energy import FreeEnergy
from lcfem.discretisation.state import Arrays, Configuration, Forcing, State
from lcfem.kernels.arrays import normalised
from lcfem.parallel import largest_length
from lcfem.solvers.potential.potentials import Potentials
from lcfem.solvers.stepping.backward import Backward
from lcfem.solvers.stepping.newton import Equation, Newton, NewtonSolution
from lcfem.solvers.stepping.step import Iterations, Step
from lcfem.solvers.stokes.reduced_stokes import MOST_CORRECTIONS, Motion, ReducedStokes, not_converged

#: Shear pulls the director to its angle at about this share of the shear rate. The preconditioner allows for that.
ALIGNING = 0.3
#: A jump of the drive that changes the velocity by less than this share leaves the past levels valid.
SAME_VELOCITY = 0.01


class Flowing(Backward):
    """Backward differences of third order with flow. Scheme has the first five arguments.

    Args:
        balance: The fluid.
        with_derived_fields: Gives a state the flow that its torque and its drive cause.
        noise: The error to which a step is solved, in radians.
    """

    _motion: Motion
    _vector: np.ndarray

    def __init__(
        self,
        order: Director,
        energy: FreeEnergy,
        potentials: Potentials,
        newton: Callable[[], Newton],
        adaptive: bool,
        accuracy: int,
        balance: ReducedStokes,
        with_derived_fields: Callable[[State], State],
        noise: float,
    ) -> None:
        super().__init__(order, energy, potentials, newton, adaptive, accuracy)
        self._balance, self._with_derived_fields, self._noise = balance, with_derived_fields, noise
        self._shear_rate = 0.0
        self.description += ", with Ericksen–Leslie flow"

    def attempt(self, old: State, time: float, forcing: Forcing) -> Step:
        self._balance.stir(old.forcing.time, forcing.time)
        step = super().attempt(old, time, forcing)
        dt, at_end, ranks = time - old.time, self._motion, self._order.layout.comm.size
        change = (step.new.order - old.order)[: self._order.count]
        # The losses and the work are those of the step's mean motion, which makes them right to second order.
        mean = self._balance.motion(normalised(old.order + step.new.order), change / dt, fraction=0.5)
        work = dt * mean.supplied / ranks
        assert step.removed is not None
        removed = step.removed - float(np.vdot(self._damping_mass[:, None] * at_end.turning, change))
        removed += work + dt * (at_end.stress_power - at_end.supplied) / ranks
        return replace(
            step,
            new=step.new.with_fields(**self._balance.stokes.nodal_fields(self._vector)),
            dissipated=step.dissipated + dt * mean.excess_dissipation / ranks,
            removed=removed,
            mechanical_work=work,
        )

    def after_jump(self, state: State) -> tuple[State, bool]:
        comm, after = self._order.layout.comm, self._with_derived_fields(state)
        before = state.fields["velocity"]
        jump = largest_length(comm, after.fields["velocity"] - before)
        return after, jump > SAME_VELOCITY * largest_length(comm, before)

    def _solve_by_newton(
        self, old: State, dt: float, forcing: Forcing, target: np.ndarray, potentials: Arrays
    ) -> NewtonSolution:
        """Solve the step again and again, until the basis of flows holds its velocity."""
        motion_to, spent = self._motion_to(old, dt), np.zeros(2, dtype=int)
        for _ in range(MOST_CORRECTIONS):
            solution = super()._solve_by_newton(old, dt, forcing, target, potentials)
            spent += solution.iterations
            self._motion = motion_to(solution.order)
            self._shear_rate = self._balance.shear_rate(self._motion.coefficients)
            is_close, self._vector = self._balance.improve(self._motion, self._noise / dt)
            if is_close:
                return solution._replace(iterations=Iterations(*spent.tolist()))
            target, potentials = solution.order[: self._order.count], solution.potentials
        raise not_converged()

    def _motion_to(self, old: State, dt: float) -> Callable[[np.ndarray], Motion]:
        """What gives the motion at the end of a step, from the director there."""
        differences, count = self._differences(old, dt), self._order.count
        return lambda new: self._balance.motion(new, differences.velocity((new - old.order)[:count]))

    def _equation(self, old: State, dt: float, forcing: Forcing) -> Equation:
        at_rest, motion_to = super()._equation(old, dt, forcing), self._motion_to(old, dt)

        def residual(displacement: np.ndarray, new: Configuration) -> np.ndarray:
            carried = self._damping_mass[:, None] * motion_to(new.order).turning
            by_flow = self._order.pulled_back(old.order, new.order, displacement, carried)
            return at_rest.residual(displacement, new) - by_flow

        shift = at_rest.shift._replace(of_damping=at_rest.shift.of_damping + ALIGNING * self._shear_rate)
        return at_rest._replace(residual=residual, shift=shift)

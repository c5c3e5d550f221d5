"""The solvers of one simulation, each made once, when it is first asked for."""

from functools import cached_property

from lcfem.physics.model import Model
from lcfem.solver.drive import Drive
from lcfem.solver.fixed_point import FixedPoint
from lcfem.solver.newton import Newton
from lcfem.solver.nonlinear import StoppingSum
from lcfem.solver.options import Options
from lcfem.solver.potential import PotentialSolver


class Solvers:
    def __init__(self, model: Model) -> None:
        problem, timing = model.problem, model.problem.timing
        self.model, self.options, self.drive = model, Options(problem.case.solver.petsc), Drive(model)
        self.potential = PotentialSolver(model, self.options)
        self.adaptive = timing is not None and timing.step is None
        # The error estimate of an adaptive step must stand clear of the solver's own error.
        tolerance = min(problem.tolerance, 1e-4 * timing.tolerance) if timing and self.adaptive else problem.tolerance
        self.stopping = StoppingSum(model, self.drive.voltage, self.potential.softest, tolerance)

    @cached_property
    def fixed_point(self) -> FixedPoint:
        return FixedPoint(self.model, self.potential, self.stopping, self.options)

    @cached_property
    def newton(self) -> Newton:
        return Newton(self.model, self.potential, self.stopping, self.options, persistent=not self.adaptive)

"""Chooses the set of solvers that suits a problem."""

from lcfem.case.problem import Problem
from lcfem.discretisation.model import Model
from lcfem.solvers.solvers import Solvers


def solvers_for(problem: Problem, model: Model) -> Solvers:
    if problem.fluid is None:
        return Solvers(problem, model)
    from lcfem.solvers.stokes.solvers import FlowSolvers  # here, so that a case without flow does not load it

    return FlowSolvers(problem, model)

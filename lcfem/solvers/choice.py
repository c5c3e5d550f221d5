"""Chooses the set of solvers that suits a problem."""

from lcfem.case.problem import Problem
from lcfem.discretisation.model import Model
from lcfem.discretisation.state import State
from lcfem.solvers.equilibrium.search import Equilibrium
from lcfem.solvers.solvers import Solvers
from lcfem.solvers.transport.solvers import TransportSolvers


def solvers_for(problem: Problem, model: Model) -> Solvers:
    if problem.fluid is None:
        return (TransportSolvers if model.transport else Solvers)(problem, model)
    from lcfem.solvers.stokes.solvers import FlowSolvers  # here, so that a case without flow does not load it

    class FlowAndTransportSolvers(TransportSolvers, FlowSolvers):
        def equilibrium(self, state: State) -> Equilibrium:
            self.require_rest(state)
            return super().equilibrium(state)

    return (FlowAndTransportSolvers if model.transport else FlowSolvers)(problem, model)

"""Chooses the set of solvers that suits a problem."""

from lcfem.case.problem import Problem
from lcfem.discretisation.model import Model
from lcfem.discretisation.state import State
from lcfem.solvers.equilibrium.search import Equilibrium
from lcfem.solvers.solvers import Solvers


def solvers_for(problem: Problem, model: Model) -> Solvers:
    """Those of moving charges and of flow are imported only here, so that other cases start sooner."""
    if problem.fluid is None and not model.transport:
        return Solvers(problem, model)
    from lcfem.solvers.transport.solvers import TransportSolvers

    if problem.fluid is None:
        return TransportSolvers(problem, model)
    from lcfem.solvers.stokes.solvers import FlowSolvers

    class FlowAndTransportSolvers(TransportSolvers, FlowSolvers):
        def equilibrium(self, state: State) -> Equilibrium:
            self.require_rest(state)
            return super().equilibrium(state)

    return (FlowAndTransportSolvers if model.transport else FlowSolvers)(problem, model)

"""All potentials of a case, as the time steps and the search for an equilibrium use them."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from lcfem.discretisation.state import Arrays, Configuration, Forcing, State, configuration
from lcfem.mesh.layout import Layout
from lcfem.solvers.potential.solver import PotentialSolver


class Potentials:
    """A solver for each potential that has a field. They are coupled only through the director.

    Args:
        solvers: By the names of their potentials.
        scales: The size in which a change of each is measured: about the largest value on its electrodes.
        nodes: Their layout.
    """

    #: Whether an equilibrium minimises the free energy, as it does unless a current flows.
    is_lossless = True

    def __init__(self, solvers: Mapping[str, PotentialSolver], scales: Mapping[str, float], nodes: Layout) -> None:
        self.solvers, self.scales, self.nodes = solvers, scales, nodes
        #: Those of the blocks of a SNES's vector.
        self.shapes = dict.fromkeys(solvers, (nodes.owned,))
        self.is_diagonalised = any(one.ksp.is_diagonalised for one in solvers.values())

    def guesses(self, values: Arrays, forcing: Forcing) -> dict[str, np.ndarray]:
        """New arrays with ghosts, which have these values but for those that the drive gives to the electrodes."""
        potentials = {name: np.empty(self.nodes.size) for name in self.solvers}
        for name, potential in potentials.items():
            potential[: len(values[name])] = values[name]
            self.solvers[name].problem.electrodes.impose(potential, forcing.time, forcing.held_charges)
            self.nodes.share(potential)
        return potentials

    def reassemble_if_stale(
        self, at: Configuration, allowed: float, velocity: Callable[[], np.ndarray] | None = None
    ) -> None:
        """As each PotentialSolver does."""
        for solver in self.solvers.values():
            solver.reassemble_if_stale(at, allowed, velocity)

    def correct(self, at: Configuration, forcing: Forcing, accuracy: float | None) -> tuple[Arrays, float]:
        """Correct each of a configuration's potentials once, in place. Only their owned values need to be set.

        Returns the changes at the owned nodes, and this rank's part of a bound on Σ‖∇δφ‖², each over its scale.
        """
        changes, square = {}, 0.0
        for name, solver in self.solvers.items():
            self.nodes.share(potential := at.potentials[name])
            changes[name], energy = solver.correction(solver.problem.residual(at), forcing.held_charges, accuracy)
            potential[: self.nodes.owned] += changes[name]
            self.nodes.share(potential)
            square += energy / (solver.least_permittivity * self.scales[name] ** 2)
        return changes, square

    def solved(self, state: State, accuracy: float | None = None) -> State:
        """The state with the potentials of its order and its forcing. Its own are the guesses."""
        at = configuration(state.order, self.guesses(state.fields, state.forcing), state.forcing)
        for solver in self.solvers.values():
            solver.solve(at, state.forcing.held_charges, accuracy)
        return self.with_charges(state.with_fields(**at.potentials))

    def with_charges(self, state: State) -> State:
        """The state with the residual of each potential."""
        at = state.configuration
        return replace(state, charges={name: solver.problem.residual(at) for name, solver in self.solvers.items()})

    def responses(
        self, at: Configuration, of_order: np.ndarray, by_potential: Arrays, forcing: Forcing, accuracy: float | None
    ) -> Arrays:
        """The changes of the potentials, with ghosts, under a change `of_order` at fixed floating charges.

        `by_potential` holds the changes of ∂G/∂φ that it causes, which are all that a lossless cell needs.
        """
        return {
            name: self.solvers[name].response(of_order, change, forcing.held_charges, accuracy)
            for name, change in by_potential.items()
            if self.solvers[name].problem.is_of_free_energy
        }

"""The steady state of the charges under DC, and the search for the director's equilibrium in it."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from lcfem.case.materials import CONDUCTIVITIES
from lcfem.case.problem import Problem
from lcfem.discretisation.charge_balance import RestingBalance, Transport
from lcfem.discretisation.fields import ELECTRIC_POTENTIAL
from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.state import Arrays, Configuration, Forcing, State, configuration
from lcfem.parallel import largest, total
from lcfem.solvers.equilibrium.search import Equilibrium
from lcfem.solvers.linear import NotConverged
from lcfem.solvers.potential.ksp import PotentialKSP
from lcfem.solvers.potential.potentials import Potentials
from lcfem.solvers.potential.solver import ACCURACY, ROUNDING
from lcfem.solvers.stepping.step import Iterations, Step
from lcfem.solvers.transport.potentials import BalanceSolver, ChargedPotentials

#: The steady state is the end of one implicit step that lasts this many times the slowest relaxation.
SETTLING = 1e7
#: The bounds on Newton's method for Poisson and Boltzmann's equation: its steps, and the trials along each.
MOST_STEPS, MOST_TRIALS = 300, 60
#: The accuracy of the field's response, where the search would be content with one pass of the preconditioner.
ROUGH_RESPONSE = 1e-2


def settling_time(problem: Problem, transport: Transport) -> float:
    """A duration after which all conduction has settled, in s; 0 if nothing conducts.

    One implicit step of this length gives div J = 0 wherever the cell conducts, and Gauss's law elsewhere. Unlike
    those two equations, it also keeps the charge of each conductor that is joined to no driven electrode.
    """
    domain, conduction = transport.gauss.domain, transport.conduction
    permittivity, extents = problem.material.permittivity, np.ptp(domain.bounds, axis=0)[list(domain.axes)]
    conductivities = [problem.medium.typical[key] for key in CONDUCTIVITIES]
    times = [permittivity / one for one in conductivities if one]
    times += [
        permittivity * one.permittivity / one.conductivity for one in problem.dielectrics.values() if one.conductivity
    ]
    capacitance = permittivity * extents.prod() * domain.girth(domain.bounds.mean(axis=0)) / domain.gap() ** 2 + sum(
        one.capacitance for one in problem.circuit.values()
    )
    times += [capacitance / one.conductance for one in problem.circuit.values() if one.conductance]
    if conduction and conduction.sheets:
        times += [conduction.sheets.largest_resistance * permittivity * extents.max() ** 2 / domain.gap()]
    return SETTLING * max(times, default=0.0)


class BoltzmannSolver(BalanceSolver):
    """Solves Poisson and Boltzmann's equation by Newton's method. Its solution is the least of a convex function."""

    def __init__(
        self,
        problem: RestingBalance,
        order: OrderParameter,
        ksp: PotentialKSP,
        energy_density: float,
        thermal_voltage: float,
    ) -> None:
        super().__init__(problem, order, ksp, energy_density)
        self._thermal_voltage, self._is_exact = thermal_voltage, False

    def solve(self, at: Configuration, held_charges: Mapping[str, float], accuracy: float | None) -> None:
        nodes, potential = self._nodes, at.potentials[self.problem.name]
        moved = np.inf
        for _ in range(MOST_STEPS):
            self.expire()
            self.reassemble_if_stale(at, 0)
            residual = self.problem.residual(at)
            change = nodes.extended(self.correction(residual, held_charges, ACCURACY)[0])
            moved, size = largest(nodes.comm, [np.abs(one).max(initial=0) for one in (change, potential)])
            if moved > 0.3 * self._thermal_voltage:
                change *= self._best_share(at, change, held_charges)
            potential += change
            if moved <= ACCURACY * min(size, self._thermal_voltage) + ROUNDING + 1e-11 * size:
                return
        raise NotConverged(
            f"the ions did not come to rest: after {MOST_STEPS} steps the potential still changes by {moved:.3g} V. "
            "Sweep up to this voltage from a lower one"
        )

    def _best_share(self, at: Configuration, change: np.ndarray, held_charges: Mapping[str, float]) -> float:
        """About the share of a change, up to all of it, at which the convex function is least."""
        name, nodes = self.problem.name, self._nodes
        of_held = sum(charge * self._electrodes.voltage(one, change) for one, charge in held_charges.items())

        def slope(share: float) -> float:
            residual = self.problem.residual(at._replace(potentials={name: at.potentials[name] + share * change}))
            return float(total(nodes.comm, residual @ change[: nodes.owned] - of_held))

        low, high, share, at_start = 0.0, 1.0, 1.0, abs(slope(0.0))
        for _ in range(MOST_TRIALS):
            found = slope(share)
            if abs(found) < 0.1 * at_start or (found < 0 and share == 1):
                break
            low, high = (share, high) if found < 0 else (low, share)
            share = (low + high) / 2
        return share


class SteadyPotentials(ChargedPotentials):
    """Potentials whose free charges have settled. ChargedPotentials has the arguments."""

    def __init__(self, plain: Potentials, electric: BalanceSolver, transport: Transport) -> None:
        super().__init__(plain, electric, transport)
        self.is_lossless = transport.conduction is None
        if transport.conduction:
            transport.conduction.energy.compile_second_variation()

    def solved(self, state: State, accuracy: float | None = None) -> State:
        """It is always solved in full, since any error would stay on the conductors that float."""
        at = configuration(state.order, self.guesses(state.fields, state.forcing), state.forcing)
        self.electric.problem.carried = carried = self.transport.conducted(state.fields)
        for solver in self.solvers.values():
            solver.solve(at, state.forcing.held_charges, None)
        ions = self.transport.ions
        densities = ions.at_rest(at.potentials[ELECTRIC_POTENTIAL]) if ions else {}
        return self.with_conducted(state.with_fields(**at.potentials, **densities), carried)

    def responses(
        self, at: Configuration, of_order: np.ndarray, by_potential: Arrays, forcing: Forcing, accuracy: float | None
    ) -> Arrays:
        """A turn of the director changes the conductivity as well as the permittivity."""
        if conduction := self.transport.conduction:
            of_currents = (
                self.electric.problem.duration * conduction.energy.vary_order(at, of_order)[1][conduction.name]
            )
            by_potential = {**by_potential, conduction.name: by_potential[conduction.name] + of_currents}
        return super().responses(at, of_order, by_potential, forcing, accuracy or ROUGH_RESPONSE)


class SteadyEquilibrium(Equilibrium):
    """A search that first lets the charges settle. It calls `on_settling` then; Equilibrium has the other arguments."""

    def __init__(self, on_settling: Callable[[], None], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._on_settling = on_settling

    def descend(self, state: State, escape: bool = True) -> Iterator[Step]:
        settled = self._settled(state)
        self._linearise(settled)  # for its torque
        yield Step(state, settled, Iterations(1, 0), state.forcing.time, removed=0.0)
        yield from super().descend(settled, escape)

    def nearest(self, state: State) -> State | None:
        return super().nearest(self._settled(state))

    def _settled(self, state: State) -> State:
        """The first long step leaves a small current, which is that of the charge that it moved. The second ends it."""
        self._on_settling()
        return self._potentials.solved(self._potentials.solved(state))

"""The solvers of a case in which charge moves, and what they cannot be combined with."""

from dataclasses import replace
from functools import partial

from lcfem.case.materials import CONDUCTIVITIES
from lcfem.case.problem import Problem, Timing
from lcfem.discretisation.charge_balance import ChargeBalance, RestingBalance
from lcfem.discretisation.fields import ELECTRIC_POTENTIAL
from lcfem.discretisation.model import Model
from lcfem.discretisation.state import State
from lcfem.errors import InputError
from lcfem.solvers.equilibrium.hessian import Hessian
from lcfem.solvers.equilibrium.jacobian import Jacobian
from lcfem.solvers.equilibrium.search import Equilibrium
from lcfem.solvers.potential.ksp import PotentialKSP
from lcfem.solvers.solvers import Solvers
from lcfem.solvers.stepping.integrator import Integrator
from lcfem.solvers.stepping.ledger import Ledger
from lcfem.solvers.stepping.scheme import Scheme
from lcfem.solvers.stepping.step_control import velocity_of
from lcfem.solvers.transport.currents import Currents, UnitResponses
from lcfem.solvers.transport.ion_step import IonStep
from lcfem.solvers.transport.ledger import TransportLedger
from lcfem.solvers.transport.potentials import BalanceSolver, OhmicStep, SteppedPotentials
from lcfem.solvers.transport.scheme import Transporting
from lcfem.solvers.transport.steady import BoltzmannSolver, SteadyEquilibrium, SteadyPotentials, settling_time

_WHAT = "conduction, a circuit and ions"


class TransportSolvers(Solvers):
    """Solvers whose states also have free charges, and perhaps ions."""

    potentials: SteppedPotentials

    def __init__(self, problem: Problem, model: Model) -> None:
        assert model.transport is not None
        _refuse_what_does_not_combine(problem, model)
        super().__init__(problem, model)
        self._transport, self._plain = model.transport, self.potentials
        transport, in_step = model.transport, ChargeBalance(model.transport, conducts=True)
        step = IonStep(in_step, transport.ions, self.options) if transport.ions else OhmicStep(self._solver_of(in_step))
        at_once = self._solver_of(ChargeBalance(transport, conducts=False))
        self.potentials = SteppedPotentials(self._plain, at_once, transport, step)
        responses = UnitResponses(self._plain.solvers[ELECTRIC_POTENTIAL])
        velocity = partial(velocity_of, model.order, model.energy, model.scales)
        self._currents = Currents(transport, responses, model.order, velocity, self.drive, problem.end)
        if problem.electrodes:
            self.capacitances |= {"capacitance": responses, "current": self._currents}

    def replace_drive(self, problem: Problem) -> None:
        super().replace_drive(problem)
        self._currents.drive = self.drive

    def _solver_of(self, balance: ChargeBalance) -> BalanceSolver:
        return BalanceSolver(balance, self._model.order, self._ksp_of(balance), self._model.scales.energy_density)

    def _ksp_of(self, balance: ChargeBalance) -> PotentialKSP:
        return PotentialKSP(balance, self._model.scales.length, self.options)

    def ledger(self, state: State) -> Ledger:
        model = self._model
        return TransportLedger(self._transport, model.energy, model.potentials.values(), model.order, state)

    def equilibrium(self, state: State) -> Equilibrium:
        model, transport = self._model, self._transport
        if ions := transport.ions:
            balance = RestingBalance(transport, ions)
            ksp, energy_density = self._ksp_of(balance), model.scales.energy_density
            solver: BalanceSolver = BoltzmannSolver(balance, model.order, ksp, energy_density, ions.thermal_voltage)
        else:
            solver = self._solver_of(ChargeBalance(transport, conducts=True))
        solver.problem.duration = settling_time(self._problem, transport)
        potentials = SteadyPotentials(self._plain, solver, transport)
        kind = Hessian if potentials.is_lossless else Jacobian
        hessian = kind(model.order, model.energy, self._preconditioner(), potentials, model.scales, self.options)
        parts = (model.order, model.energy, hessian, potentials, model.scales, self._problem.tolerance)
        return SteadyEquilibrium(partial(setattr, self._currents, "is_steady", True), *parts)

    def integrator(self, timing: Timing, state: State) -> Integrator:
        integrator = super().integrator(timing, state)
        if integrator.control:
            assert isinstance(integrator.scheme, Transporting)
            of_charges, noise = integrator.scheme.error_share, 10 * self.stopping.tolerance
            integrator.control.other_errors.append(
                partial(of_charges, tolerance=timing.tolerance, voltage=self.drive.voltage, noise=noise)
            )
        return integrator

    def _scheme(self, timing: Timing, state: State) -> Scheme:
        if timing.scheme == "midpoint":
            raise InputError(f'time.scheme: {_WHAT} are stepped by backward differences, "bdf", and not by "midpoint"')
        if self._problem.case.solver.method == "fixed-point":
            raise InputError(f"solver.method: {_WHAT} are solved by Newton's method, and not by the fixed point")
        inner = super()._scheme(replace(timing, scheme="bdf"), state)
        return Transporting(inner, self.potentials, self.adaptive, partial(setattr, self._currents, "is_steady", False))


def _refuse_what_does_not_combine(problem: Problem, model: Model) -> None:
    if problem.fluid and problem.medium.has(*CONDUCTIVITIES) and model.domain.dim > 1:
        raise InputError(
            "material.conductivity: it does not combine with flow in 2D or 3D, where the field would push the free "
            "charge, and the flow carry it"
        )

"""Chooses and makes the solvers of one simulation, and hands each the parts of the model that it uses."""

from functools import cached_property

import numpy as np

from lcfem.case.materials import ELASTIC
from lcfem.case.problem import Problem, Timing
from lcfem.case.table import given
from lcfem.discretisation.director import Director
from lcfem.discretisation.fields import ELECTRIC_POTENTIAL
from lcfem.discretisation.model import Model
from lcfem.discretisation.potential import PotentialProblem
from lcfem.discretisation.state import State
from lcfem.errors import InputError
from lcfem.solvers import linear
from lcfem.solvers.equilibrium.hessian import Hessian, largest_eigenvalue
from lcfem.solvers.equilibrium.jacobian import Jacobian
from lcfem.solvers.equilibrium.search import Equilibrium
from lcfem.solvers.fast_diagonalisation.order import SeparableOrder, separable_order
from lcfem.solvers.options import Options
from lcfem.solvers.order_preconditioner import AssembledOrder, OrderPreconditioner
from lcfem.solvers.potential.admittance import Admittances
from lcfem.solvers.potential.averaged import AveragedPotentials
from lcfem.solvers.potential.capacitance import ByElectrode, Capacitances
from lcfem.solvers.potential.ksp import PotentialKSP
from lcfem.solvers.potential.phasor import PhasorSolver
from lcfem.solvers.potential.potentials import Potentials
from lcfem.solvers.potential.solver import PotentialSolver
from lcfem.solvers.stepping.backward import Backward
from lcfem.solvers.stepping.drive import Drive, Signal
from lcfem.solvers.stepping.fixed_point import FixedPoint
from lcfem.solvers.stepping.integrator import Integrator
from lcfem.solvers.stepping.ledger import Ledger
from lcfem.solvers.stepping.midpoint import Midpoint, contracting_step
from lcfem.solvers.stepping.newton import Newton
from lcfem.solvers.stepping.scheme import Scheme
from lcfem.solvers.stepping.snes import StoppingSum, rounded_to_one
from lcfem.solvers.stepping.step_control import StepControl

#: A cell is overdamped if α² exceeds this times σk/gap².
OVERDAMPED = 400
#: An adaptive step is solved to this share of time.tolerance, so that its error estimate stands clear of the solver's.
SOLVER_SHARE = 1e-4
#: With more sites than LARGE and no solver.tolerance, it may also stop at this share of time.tolerance, in radians,
#: times the step's own change. The ledger then still closes to about 10⁻⁵ of what is dissipated.
LARGE, RELATIVE_SHARE = 10_000, 3
#: From this many sites on, fast diagonalisation beats a factor of the order's matrix, which has blocks.
ORDER_DIAGONALISED_FROM = 2000


class Solvers:
    """The solvers of a problem on its model. Those that not every job needs are made when they are first asked for."""

    def __init__(self, problem: Problem, model: Model) -> None:
        self._problem, self._model = problem, model
        timing = problem.timing
        self.options = Options(problem.case.solver.petsc)
        self.adaptive = timing is not None and timing.step is None
        self.drive = self._drive()
        solvers = {name: self._potential_solver(one) for name, one in model.potentials.items()}
        scales = {name: rounded_to_one(self.drive.sizes[name] or 1.0) for name in solvers}
        self.potentials = Potentials(solvers, scales, model.domain.nodes)
        self.admittances: Admittances | None = None
        #: By the ending of their columns.
        self.capacitances: dict[str, ByElectrode] = {}
        if carrier := model.carrier:
            phasors = [PhasorSolver(one, model.order, model.scales.length, self.options) for one in carrier.phasors]
            voltage = rounded_to_one(self.drive.voltage or 1.0)
            self.potentials = AveragedPotentials(self.potentials, phasors, voltage, carrier.is_lossless)
            self.admittances = Admittances(phasors[0])
        elif problem.electrodes:
            self.capacitances["capacitance"] = Capacitances(solvers[ELECTRIC_POTENTIAL], is_states_own=True)
        if model.signal:
            self.capacitances["signal_capacitance"] = Capacitances(
                self._potential_solver(model.signal), is_states_own=False
            )

        tolerance = (
            min(problem.tolerance, SOLVER_SHARE * timing.tolerance) if timing and self.adaptive else problem.tolerance
        )
        self.stopping = StoppingSum(model.domain.comm, model.gradients, model.scales, tolerance)

    def replace_drive(self, problem: Problem) -> None:
        """Go on with the voltages and charges of a problem that is otherwise the same, and that the model has."""
        self._problem = problem
        self.drive = self._drive()

    def solved(self, state: State) -> State:
        """The state with the potentials of its order and its forcing, and with all that follows from them."""
        return self.with_derived_fields(self.potentials.solved(state))

    def with_derived_fields(self, state: State) -> State:
        """The state with all that follows from its order and its potentials."""
        return self.potentials.with_charges(state)

    def _signals(self) -> list[Signal]:
        """What else may vary in time, besides the electrodes and the imposed field."""
        problem, model = self._problem, self._model
        fields = [problem.source, *(problem.magnetic.components if problem.magnetic else ())]
        fields += [problem.carrier.frequency] if problem.carrier else []
        return [
            Signal(field, model.space.points, model.order.layout.keys[: model.order.count]) for field in fields if field
        ]

    def _drive(self) -> Drive:
        problem, model, nodes = self._problem, self._model, self._model.domain.nodes
        electrodes = {ELECTRIC_POTENTIAL: model.electrodes} | {
            name: one.electrodes for name, one in model.potentials.items()
        }
        return Drive(nodes.comm, electrodes, nodes.keys, problem.imposed_field, self._signals(), problem.end)

    def _potential_solver(self, equation: PotentialProblem) -> PotentialSolver:
        order, scales = self._model.order, self._model.scales
        ksp = PotentialKSP(equation, scales.length, self.options)
        return PotentialSolver(equation, order, ksp, scales.energy_density)

    def _preconditioner(self) -> OrderPreconditioner:
        model, material = self._model, self._problem.material
        inverse: AssembledOrder | SeparableOrder | None = None
        is_uniform = not self._problem.medium.varies(*ELASTIC)
        count = model.order.layout.count
        is_small = linear.is_direct(model.domain.dim, count) and count < ORDER_DIAGONALISED_FROM
        if is_uniform and not is_small and not self.options.has("director_"):
            mean_constant = (material.k11 * material.k22 * material.k33) ** (1 / 3)
            inverse = separable_order(model.space, model.order, mean_constant, model.anchors.imbalance)
        inverse = inverse or AssembledOrder(model.order, model.stiffness, model.scales, model.domain, self.options)
        return OrderPreconditioner(model.order, model.energy, inverse, model.scales)

    @cached_property
    def fixed_point(self) -> FixedPoint:
        model = self._model
        assert isinstance(model.order, Director)
        return FixedPoint(model.order, model.gradients, model.energy, self.potentials, self.stopping, self.options)

    @cached_property
    def newton(self) -> Newton:
        order, timing = self._model.order, self._problem.timing
        is_free = self.adaptive and "tolerance" not in given(self._problem.case.solver)
        relative = RELATIVE_SHARE * timing.tolerance if timing and is_free and order.layout.count > LARGE else 0.0
        preconditioner = self._preconditioner()
        return Newton(order, preconditioner, self.potentials, self.stopping, self.options, self.adaptive, relative)

    def ledger(self, state: State) -> Ledger:
        """A new ledger that starts at this state."""
        model = self._model
        averaged = model.carrier.of_field if model.carrier else None
        return Ledger(model.energy, model.potentials.values(), model.order, state, averaged)

    def equilibrium(self, state: State) -> Equilibrium:
        model = self._model
        order, energy, scales = model.order, model.energy, model.scales
        kind = Hessian if self.potentials.is_lossless else Jacobian
        hessian = kind(order, energy, self._preconditioner(), self.potentials, scales, self.options)
        return Equilibrium(order, energy, hessian, self.potentials, scales, self._problem.tolerance)

    def integrator(self, timing: Timing, state: State) -> Integrator:
        """A new integrator that starts at this state."""
        model = self._model
        order, energy, scales = model.order, model.energy, model.scales
        scheme, control = self._scheme(timing, state), None
        if self.adaptive:
            levels, noise = scheme.histories["directors"], self.stopping.tolerance
            watched = self._probed_sites()
            control = StepControl(order, energy, scales, levels, scheme.accuracy, timing.tolerance, noise, watched)
        integrator = Integrator(
            scheme, control, timing, self.drive, self.potentials, order, energy, scales.energy_density
        )
        integrator.restart(state)
        return integrator

    def _probed_sites(self) -> np.ndarray:
        """The owned sites from which probes read the order."""
        space, sites = self._model.space, list[int]()
        for probe in self._problem.probes.values():
            cells, _ = space.domain.locate(np.array([probe[k] if k in space.domain.axes else 0 for k in range(3)]))
            sites.extend(space.sampling.items[cells[cells < space.domain.liquid]].flat)
        return space.layout.listed(np.array(sites, dtype=int))

    def _scheme(self, timing: Timing, state: State) -> Scheme:
        model, method = self._model, self._problem.case.solver.method
        order, energy, scales = model.order, model.energy, model.scales
        if timing.scheme == "bdf" and method == "fixed-point":
            raise InputError('solver.method: the fixed point solves the midpoint scheme only, and time.scheme is "bdf"')
        is_stiff = self.adaptive and scales.damping**2 > OVERDAMPED * scales.inertia * scales.energy_density
        parts = (energy, self.potentials, lambda: self.newton)
        prefers_backward = timing.scheme == "auto" and is_stiff and method != "fixed-point"
        if timing.scheme == "bdf" or prefers_backward or not isinstance(order, Director):
            return Backward(order, *parts, self.adaptive, accuracy=3 if is_stiff else 2)

        def longest_for_fixed_point() -> float:
            return contracting_step(largest_eigenvalue(order, energy, state.configuration, scales.volume), scales)

        return Midpoint(order, *parts, lambda: self.fixed_point, method, timing.step, longest_for_fixed_point)

"""The solvers of a case with flow, and what they cannot be combined with."""

from functools import cached_property

from lcfem.case.flow import ROUNDING
from lcfem.case.named_materials import named_material
from lcfem.case.problem import Problem, Timing
from lcfem.discretisation.director import Director
from lcfem.discretisation.model import Model
from lcfem.discretisation.state import State
from lcfem.errors import InputError
from lcfem.parallel import together, warn
from lcfem.solvers.equilibrium.search import Equilibrium
from lcfem.solvers.solvers import Solvers
from lcfem.solvers.stepping.drive import Signal
from lcfem.solvers.stepping.scheme import Scheme
from lcfem.solvers.stokes.forcing import FlowForcing
from lcfem.solvers.stokes.inverse import StokesInverse
from lcfem.solvers.stokes.leslie import Leslie
from lcfem.solvers.stokes.operator import Stokes
from lcfem.solvers.stokes.reduced_stokes import ReducedStokes
from lcfem.solvers.stokes.scheme import Flowing

#: The velocity's relative error: for adaptive steps as a share of time.tolerance, in radians; and for fixed steps.
ADAPTIVE_SHARE, FIXED_TOLERANCE = 1.0, 1e-5
#: A flow that turns the director by less than this many radians in the cell's own time is none.
STILL = 1e-9


class FlowSolvers(Solvers):
    """Solvers whose states also have a velocity and a pressure."""

    def __init__(self, problem: Problem, model: Model) -> None:
        assert problem.fluid is not None
        _refuse_what_does_not_combine(problem, model)
        _compare_with_named_material(problem, model)
        self._viscosities = problem.fluid.viscosities
        self._flow_forcing = FlowForcing(problem.fluid, model.space)
        super().__init__(problem, model)

    @property
    def _director(self) -> Director:
        assert isinstance(self._model.order, Director)
        return self._model.order

    @cached_property
    def balance(self) -> ReducedStokes:
        model, timing, mass = self._model, self._problem.timing, self._model.order.mass
        stokes = Stokes(model.space, mass, self._viscosities.isotropic / 2, model.scales.length)
        leslie = Leslie(model.space, model.gradients, mass, self._viscosities)
        tolerance = ADAPTIVE_SHARE * timing.tolerance if timing and self.adaptive else FIXED_TOLERANCE
        return ReducedStokes(
            stokes, StokesInverse(stokes, self.options), leslie, self._flow_forcing, self._director, tolerance
        )

    def with_derived_fields(self, state: State) -> State:
        """The state with its charge, and with the flow and the director's rate that its torque and its drive cause."""
        order, scales, time = self._model.order, self._model.scales, state.forcing.time
        order.carry_frames(state.order)
        self.balance.stir(time, time)
        gradient = self._model.energy.gradient(state.configuration)
        motion, vector = self.balance.driven_by(state.order, gradient, STILL * scales.energy_density / scales.damping)
        fields = self.balance.stokes.nodal_fields(vector)
        fields["angular_momentum"] = order.angular_momentum(state.order, motion.rate)
        return super().with_derived_fields(state).with_fields(**fields)

    def equilibrium(self, state: State) -> Equilibrium:
        self.require_rest(state)
        return super().equilibrium(state)

    def require_rest(self, state: State) -> None:
        if self._flow_forcing.acts(state.forcing.time):
            raise InputError(
                "flow: a cell with sliding walls or a pressure gradient has no equilibrium. "
                "To find its steady state, run it until that has settled"
            )

    def _signals(self) -> list[Signal]:
        return super()._signals() + self._flow_forcing.signals

    def _scheme(self, timing: Timing, state: State) -> Scheme:
        model = self._model
        parts = (model.energy, self.potentials, lambda: self.newton, self.adaptive, 3 if self.adaptive else 2)
        return Flowing(self._director, *parts, self.balance, self.with_derived_fields, self.stopping.tolerance)


def _refuse_what_does_not_combine(problem: Problem, model: Model) -> None:
    if model.scales.inertia:
        raise InputError("material.inertia: with flow the director has none; leave it out")
    if problem.timing and problem.timing.scheme == "midpoint":
        raise InputError('time.scheme: flow is stepped by backward differences, "bdf", and not by "midpoint"')
    if problem.case.solver.method == "fixed-point":
        raise InputError("solver.method: flow is solved by Newton's method, and not by the fixed point")
    if problem.source and model.domain.dim > 1:
        raise InputError(
            "potential.source: it cannot be combined with flow in 2D or 3D, where the field would push the charge, "
            "and the flow carry it"
        )


def _compare_with_named_material(problem: Problem, model: Model) -> None:
    material, rotational = problem.case.material, problem.material.damping
    with together(model.domain.comm):
        named = named_material(material.name, material.file, problem.temperature).get("damping", rotational)
    if material.damping is None and abs(named - rotational) > ROUNDING * rotational:
        warn(
            model.domain.comm,
            f"flow.viscosities: their α₃ − α₂ of {rotational:.4g} Pa s takes the place of the named material's "
            f"damping of {named:.4g} Pa s",
        )

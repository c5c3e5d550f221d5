"""A simulation's model, solvers and diagnostics, and its present state."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from math import prod

import numpy as np
from mpi4py import MPI

from lcfem.case.problem import Problem, Timing
from lcfem.case.warnings import doubts
from lcfem.discretisation.model import Model
from lcfem.discretisation.state import State
from lcfem.discretisation.tensor import OrderTensor
from lcfem.errors import InputError, RunError
from lcfem.io.checkpoint import ORDER_TENSOR, Checkpoint
from lcfem.io.initial_order import Beginning, carried_over, initial_order
from lcfem.io.snapshot_fields import Fields, collected
from lcfem.io.transfer import same_sites
from lcfem.measures.defect_cores import core_notes
from lcfem.measures.diagnostics import Diagnostics
from lcfem.mesh.box import Box
from lcfem.mesh.layout import Layout
from lcfem.mesh.simplex import Simplices
from lcfem.parallel import largest_length, together, warn
from lcfem.profile import timed
from lcfem.solvers import memory
from lcfem.solvers.choice import solvers_for
from lcfem.solvers.equilibrium.search import Equilibrium
from lcfem.solvers.stepping.integrator import Integrator
from lcfem.solvers.stepping.ledger import Ledger
from lcfem.solvers.stepping.step import Iterations, Step

#: A torque is none at all below so many k / gap², plus what a turn by so many radians causes at that site.
NO_TORQUE, ROUNDING = 1e-9, 1e-13
#: The fields of a state that a checkpoint keeps besides the order. The others follow from these.
STORED_FIELDS = ("angular_momentum", "potential")


@timed("set-up: mesh and model")
def build_model(comm: MPI.Comm, problem: Problem) -> Model:
    """This rank's part of the mesh and the physics. A grid that cannot fit in memory is refused first."""
    if not problem.grid:
        return Model(problem, Simplices(comm, problem))
    cells = prod(float(sum(line.cells)) for line in problem.grid.values())
    method = "newton" if not problem.material.inertia or problem.case.solver.method == "newton" else "fixed point"
    needed = memory.estimate(cells, len(problem.grid), False, method, comm.size, flow=bool(problem.fluid))
    memory.require(comm, cells, needed)
    return Model(problem, Box(comm, problem))


class Engine:
    """What a job or a Simulation drives. It has no state until it is told to `start` or to `restore` one."""

    state: State
    ledger: Ledger

    @timed("set-up: solvers")
    def __init__(self, comm: MPI.Comm, problem: Problem) -> None:
        self.comm, self.problem = comm, problem
        for doubt in doubts(problem):
            warn(comm, doubt)
        self.model = model = build_model(comm, problem)
        self._diagnostics = self._new_diagnostics()
        self.solvers = solvers_for(problem, model)
        self.steps = 0
        self._iterations = Iterations()
        self._has_field = True
        #: The latest step of a search for an equilibrium.
        self._passing_state: State | None = None
        self._stable_state: State | None = None
        if "free" in problem.case.energies:
            warn(comm, "energies.free: its column takes the place of the total free_energy; rename it to get both")

    def _new_diagnostics(self) -> Diagnostics:
        model = self.model
        return Diagnostics(self.problem, model.space, model.order, model.gradients, model.electrodes)

    def notes(self) -> list[tuple[str, str]]:
        """What `check` should say of the model, as labels and texts. All ranks must call this."""
        return core_notes(self.model.space, self.problem.landau) if self.problem.landau else []

    def go_on_as(self, problem: Problem, other_drive: bool, other_light: bool) -> None:
        """Keep the present order as the start of a problem that differs only in its electrodes' drive or its light."""
        self.problem = problem
        for doubt in doubts(problem):
            warn(self.comm, doubt)
        self.steps, self._iterations = 0, Iterations()
        if other_light:
            self._diagnostics = self._new_diagnostics()
        state = self.state
        if other_drive:
            self.solvers.take_drive_of(problem)
            drive = self.solvers.drive
            state = self._with_field(replace(state, forcing=drive.forcing(drive.after(0.0), None)))
        self.adopt(state)

    def start(self, after: Checkpoint | None = None, solve: bool = True) -> "Engine":
        """Take up the case's initial state, or the order of a similar cell. Unless `solve`, there is no field."""
        model, drive = self.model, self.solvers.drive
        if after:
            beginning = carried_over(after, model.space, model.order, stretch=True)
        else:
            file_unit = 1e-6 if self.problem.material.in_si else 1.0
            beginning = initial_order(self.problem.start, model.space, model.order, file_unit)
        order = self._anchored(beginning, warn_if_misaligned=after is None)
        nodes = model.domain.nodes
        fields = {
            "order": order,
            "angular_momentum": self._initial_angular_momentum(order),
            "potential": np.zeros(nodes.size),
            "charge": np.zeros(nodes.owned),
        }
        state = State(0.0, drive.forcing(0.0, None), fields)
        self._has_field = solve
        if solve and drive.jumps_at(0.0):  # an electrode that is disconnected just then keeps its charge
            state = self._with_field(state)
            state = replace(state, forcing=drive.forcing(drive.after(0.0), state))
        self.adopt(self._with_field(state) if solve else state)
        return self

    def set_director(self, director: np.ndarray) -> None:
        """Go on from rest at other unit vectors, given as [owned site, 3]. The ledger's sums carry over."""
        order = self._anchored(Beginning(director), warn_if_misaligned=True)
        at_rest = self.state.with_fields(order=order, angular_momentum=np.zeros_like(self.state.angular_momentum))
        sums = self.ledger.sums
        self.adopt(self._with_field(at_rest))
        self.ledger.sums = sums
        self._restart_integrator()

    def adopt(self, state: State) -> None:
        """Make a state the present one, with a new ledger."""
        self.state = state
        self.ledger = self.solvers.ledger(state)

    def _anchored(self, beginning: Beginning, warn_if_misaligned: bool) -> np.ndarray:
        """The order, with ghosts, once the walls hold it. The frames are set there."""
        self.model.anchors.impose(beginning.directors, warn_if_misaligned, has_sign=not self.problem.landau)
        order = self.model.order.with_axes(*beginning)
        self.model.order.reset_frames(order)
        return order

    def _initial_angular_momentum(self, d: np.ndarray) -> np.ndarray:
        """That of as much of initial.velocity as the anchoring allows."""
        order = self.model.order
        if self.problem.velocity is None or not self.model.scales.inertia:
            return np.zeros((order.count, 3))
        with together(self.comm):
            velocity = self.problem.velocity(self.model.space.points)
        return order.angular_momentum(d, order.from_frames(order.to_frames(velocity)))

    def _with_field(self, state: State) -> State:
        potential, _ = self.solvers.potential.solve(state.order, state.potential, state.forcing)
        return self.solvers.completed(state.with_fields(potential=potential))

    @property
    def timing(self) -> Timing:
        if self.problem.timing is None:
            raise InputError("time.end: it is missing, and a run in time needs it. For the equilibrium, use relax")
        return self.problem.timing

    @property
    def done(self) -> bool:
        """Whether the run has reached its end."""
        return self.state.time >= self.timing.end - self.solvers.drive.slack / 2

    @cached_property
    def integrator(self) -> Integrator:
        return self.solvers.integrator(self.timing, self.state)

    @cached_property
    def equilibrium(self) -> Equilibrium:
        return self.solvers.equilibrium(self.state)

    @cached_property
    def fields(self) -> Fields:
        return Fields(self.model.space, self.model.order)

    def step(self) -> None:
        """Take one step in time."""
        if self.done:
            raise InputError("time.end: the simulation has reached it")
        integrator = self.integrator
        try:
            self._take(*integrator.advance(self.state))
        except InputError as error:  # a formula that fails at a time which was not sampled beforehand
            raise RunError(f"the step from time t = {self.state.time:.6g} failed: {error}") from None

    def relax(self, escape: bool = True) -> Iterator[None]:
        """Move to an equilibrium, and with `escape` to a stable one. This pauses after each step."""
        if self.state is self._stable_state:
            return
        fields = self.state.fields
        at_rest = {name: np.zeros_like(fields[name]) for name in ("velocity", "pressure") if name in fields}
        for step in self.equilibrium.descend(self.state.with_fields(**at_rest), escape):
            self._take(step, step.new)
            self._passing_state = step.new
            yield
        self.state = self.solvers.completed(self.state)
        self._stable_state, self._passing_state = self.state if escape else None, None
        if self.problem.landau:
            self._diagnostics.health(self.state)  # for its warnings
        self._restart_integrator()

    def _restart_integrator(self) -> None:
        if "integrator" in vars(self):
            self.integrator.restart(self.state)

    def _take(self, step: Step, state: State) -> None:
        self.ledger.record(step, state)
        self.state = state
        self.steps += 1
        self._iterations = step.iterations

    @timed("diagnostics")
    def row(self) -> dict[str, float]:
        """The present row of diagnostics.csv."""
        row = {
            "step": self.steps,
            "time": self.state.time,
            **self.ledger.energies(),
            **self.ledger.sums,
            **self._diagnostics.health(self.state, is_passing=self.state is self._passing_state),
            "iterations": self._iterations.nonlinear,
            "linear_iterations": self._iterations.linear,
            **self._diagnostics.readings(self.state),
        }
        row.setdefault("free_energy", self.ledger.free_energy)
        unknown = dict.fromkeys(self.problem.electrodes, np.nan)
        for ending, capacitances in self.solvers.capacitances.items():
            for name, value in (capacitances.of(self.state) if self._has_field else unknown).items():
                row[f"{name}_{ending}"] = self.problem.material.charge_factor * float(value)
        return row

    def is_balanced(self) -> bool:
        """Whether there is a field, and yet no torque at all."""
        order, state = self.model.order, self.state
        order.carry_frames(state.order)
        nudged = [order.displaced(state.order, ROUNDING * order.to_frames(order.noise(seed))) for seed in (1, 2)]
        gradients = (self.model.energy.gradient(state.configuration._replace(order=d)) for d in (state.order, *nudged))
        torque, *nearby = (order.per_mass(order.to_frames(gradient)) for gradient in gradients)
        rounding = sum(np.linalg.norm(one - torque, axis=1, keepdims=True) for one in nearby)
        torque /= NO_TORQUE * self.model.scales.energy_density + rounding
        forcing = state.forcing
        driven = self.solvers.drive.voltage or self.problem.magnetic or forcing.imposed_field.any()
        driven = driven or any(forcing.held_charges.values())
        return bool(driven) and largest_length(self.comm, torque) < 1

    def lowest_eigenvalue(self) -> float:
        """The lowest eigenvalue of the free energy's second variation at the present state, in J/m³."""
        self.equilibrium.lowest_mode(self.state)
        return self.equilibrium.eigenvalue * self.model.scales.energy_density

    def saved(self) -> Checkpoint:
        """The present state, and what the next steps need, in the order of the keys."""
        state = self.state
        numbers = {
            "steps": self.steps,
            "time": state.time,
            "drive_time": state.forcing.time,
            "ledger": self.ledger.sums,
        }
        if state.forcing.held_charges:
            numbers["held_charges"] = dict(state.forcing.held_charges)
        arrays = {"points": self.model.space.points, "director": self.model.order.optic_axis(state.order)}
        arrays |= {ORDER_TENSOR: state.order} if self.problem.landau else {}
        arrays |= {name: state.fields[name] for name in STORED_FIELDS}
        if "integrator" in vars(self):
            numbers["integrator"], past_levels = self.integrator.saved()
            arrays |= past_levels
        layouts = {name: self._layout_of(name) for name in arrays}
        return Checkpoint(
            numbers,
            {name: collected(layout.directory, arrays[name][: layout.owned]) for name, layout in layouts.items()},
        )

    def restore(self, checkpoint: Checkpoint) -> "Engine":
        """Take up what `saved` gave."""
        model, numbers, nodes = self.model, checkpoint.numbers, self.model.domain.nodes
        if (
            not same_sites(model.space, checkpoint, model.space.points)
            or checkpoint.arrays["potential"].count != nodes.count
        ):
            raise InputError(
                "mesh: it is not the mesh of the checkpoint. To start anew from that director, use initial.result"
            )
        if (ORDER_TENSOR in checkpoint.arrays) != bool(self.problem.landau):
            raise InputError(
                "order: the checkpoint has the other order parameter. To start anew from it, use initial.result"
            )
        arrays = {
            name: self._layout_of(name).directory.look_up(rows.values) for name, rows in checkpoint.arrays.items()
        }
        forcing = self.solvers.drive.forcing(numbers["drive_time"], None)
        fields = {
            "order": model.order.layout.extended(arrays.get(ORDER_TENSOR, arrays["director"])),
            "angular_momentum": arrays["angular_momentum"],
            "potential": nodes.extended(arrays["potential"]),
        }
        state = State(numbers["time"], replace(forcing, held_charges=numbers.get("held_charges", {})), fields)
        if isinstance(model.order, OrderTensor):
            model.order.point_along(arrays["director"])
        model.order.reset_frames(state.order)
        self.adopt(self.solvers.completed(state))
        self.steps = numbers["steps"]
        self.ledger.sums = numbers["ledger"]
        if "integrator" in numbers:
            self.integrator.restore(numbers["integrator"], arrays)
        return self

    def _layout_of(self, array: str) -> Layout:
        """That of one of a checkpoint's arrays."""
        return self.model.domain.nodes if array == "potential" else self.model.order.layout

"""A simulation's present state, and the model, the solvers and the diagnostics that work on it."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property
from math import prod

import numpy as np
from mpi4py import MPI

from lcfem.case.problem import Problem, Timing
from lcfem.case.warnings import doubts
from lcfem.case.wording import shown
from lcfem.discretisation.model import Model
from lcfem.discretisation.state import State
from lcfem.errors import InputError, RunError
from lcfem.io.checkpoint import Checkpoint
from lcfem.io.initial_order import Beginning
from lcfem.io.initial_state import anchored, initial_state
from lcfem.io.snapshot_fields import Fields
from lcfem.io.stored_state import checkpoint_of, state_of
from lcfem.measures.diagnostics import Diagnostics
from lcfem.measures.phase import Unwrapping
from lcfem.mesh.box import Box
from lcfem.mesh.fitting import fitted
from lcfem.mesh.prisms import Prisms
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


@timed("set-up: mesh and model")
def build_model(comm: MPI.Comm, problem: Problem) -> Model:
    """This rank's part of the mesh and the physics. A grid that cannot fit in memory is refused first."""
    if not problem.grid:
        return Model(problem, Simplices(comm, problem))
    with together(comm):
        on_grid = fitted(problem)  # a job has done that already, and a Simulation has not
    counts, plane = {axis: float(sum(line.cells)) for axis, line in on_grid.grid.items()}, on_grid.triangulation
    cells = len(plane.cells) * (3 * counts.get(2, 0) or 1) if plane else prod(counts.values())
    method = "newton" if not problem.material.inertia or problem.case.solver.method == "newton" else "fixed point"
    needed = memory.estimate(problem, cells, len(problem.grid), bool(plane), method, comm.size)
    memory.require(comm, cells, needed)
    return Model(problem, Prisms(comm, on_grid) if plane else Box(comm, problem))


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
        self._diagnostics = Diagnostics(problem, model)
        self.solvers = solvers_for(problem, model)
        self.steps = 0
        self._iterations = Iterations()
        self._has_field = True
        self._unwrapping = Unwrapping(comm)
        #: The latest step of a search for an equilibrium.
        self._passing_state: State | None = None
        self._stable_state: State | None = None
        if "free" in problem.case.energies:
            warn(comm, "energies.free: its column takes the place of the total free_energy; rename it to get both")

    def notes(self) -> list[tuple[str, str]]:
        """What `check` should say of the model, as labels and texts. All ranks must call this."""
        return self._diagnostics.watch.notes()

    def assign(self, problem: Problem, other_constants: bool, other_drive: bool, other_light: bool) -> None:
        """Keep the present order as the start of a problem that differs only in its constants, drive or light."""
        self.problem, self.steps, self._iterations, state = problem, 0, Iterations(), self.state
        for doubt in doubts(problem):
            warn(self.comm, doubt)
        if other_light:
            self._diagnostics = Diagnostics(problem, self.model)
        if other_constants or other_drive:
            self.model.assign(problem)
            if other_constants:  # the solvers' scales and preconditioners are those of the old ones
                self.solvers = solvers_for(problem, self.model)
                for name in ("equilibrium", "integrator"):
                    vars(self).pop(name, None)
            else:
                self.solvers.replace_drive(problem)
            drive = self.solvers.drive
            state = self.solvers.solved(replace(state, forcing=drive.forcing(drive.after(0.0), None)))
        self.adopt(state)

    def start(self, after: Checkpoint | None = None, solve: bool = True) -> "Engine":
        """Take up the case's initial state, or the order of a similar cell. Unless `solve`, there is no field."""
        self._has_field = solve
        self._unwrapping.restore(after.numbers if after else {})
        self.adopt(initial_state(self.problem, self.model, self.solvers, after, solve))
        return self

    def set_director(self, director: np.ndarray) -> None:
        """Go on from rest at other unit vectors, given as [owned site, 3]. The ledger's sums carry over."""
        order, sums = anchored(self.model, Beginning(director), warn_if_misaligned=True), self.ledger.sums
        self.adopt(self.solvers.solved(self.state.with_fields(order=order, angular_momentum=None)))
        self.ledger.sums = sums
        self._restart_integrator()

    def adopt(self, state: State) -> None:
        """Make a state the present one, with a new ledger."""
        self.state = state
        self.ledger = self.solvers.ledger(state)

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
        return Fields(self.model)

    def step(self, until: float = np.inf, exactly: bool = False) -> None:
        """Take one step in time, which ends no later than `until`; or `exactly` there, whatever its error."""
        if self.done:
            raise InputError("time.end: the simulation has reached it")
        integrator = self.integrator
        try:
            self._take(*integrator.advance(self.state, until, exactly))
        except InputError as error:  # a formula that fails at a time which was not sampled beforehand
            time = shown(self.state.time, "s", self.problem.material.in_si, 6)
            raise RunError(f"the step from time t = {time} failed: {error}") from None

    def relax(self, escape: bool = True) -> Iterator[None]:
        """Move to an equilibrium, and with `escape` to a stable one. This pauses after each step."""
        if self.state is self._stable_state:
            return
        at_rest = {field.name: None for field in self.model.fields if not field.is_stored}
        for step in self.equilibrium.descend(self.state.with_fields(**at_rest), escape):
            self._take(step, step.new)
            self._passing_state = step.new
            yield
        self.state = self.solvers.with_derived_fields(self.state)
        self._stable_state, self._passing_state = self.state if escape else None, None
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
        row |= self._unwrapping.columns(row, self.problem.light, self.state is self._passing_state)
        row.setdefault("free_energy", self.ledger.free_energy)
        if carrier := self._diagnostics.carrier:
            row |= carrier.electrodes(self.state, self.solvers.admittances if self._has_field else None)
        return row | self._diagnostics.capacitances(self.state if self._has_field else None, self.solvers.capacitances)

    def columns(self, names: Collection[str]) -> dict[str, float]:
        """These columns of the present row. The capacitances are solved for only if they may be among them."""
        row = self._diagnostics.readings(self.state)
        row = row if all(name in row for name in names) else self.row()
        return {name: row[name] for name in names}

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
        drives = [*self.solvers.drive.sizes.values(), *forcing.imposed_field, *forcing.held_charges.values()]
        return bool(self.problem.magnetic or any(drives)) and largest_length(self.comm, torque) < 1

    def lowest_eigenvalue(self) -> float:
        """The lowest eigenvalue of the free energy's second variation at the present state, in J/m³."""
        self.equilibrium.lowest_mode(self.state)
        return self.equilibrium.eigenvalue * self.model.scales.energy_density

    def saved(self) -> Checkpoint:
        """The present state, and what the next steps need, in the order of the keys."""
        numbers, past = {"steps": self.steps, "ledger": self.ledger.sums}, dict[str, np.ndarray]()
        if "integrator" in vars(self):
            numbers["integrator"], past = self.integrator.saved()
        return checkpoint_of(self.model, self.state, numbers | self._unwrapping.saved(), past)

    def restore(self, checkpoint: Checkpoint) -> "Engine":
        """Take up what `saved` gave."""
        numbers = checkpoint.numbers
        state, arrays = state_of(self.model, checkpoint, self.solvers.drive.forcing(numbers["drive_time"], None))
        self.adopt(self.solvers.with_derived_fields(state))
        self.steps, self.ledger.sums = numbers["steps"], numbers["ledger"]
        self._unwrapping.restore(numbers)
        if "integrator" in numbers:
            self.integrator.restore(numbers["integrator"], arrays)
        return self

"""The state from which a simulation starts."""

from dataclasses import replace

import numpy as np

from lcfem.case.problem import Problem
from lcfem.discretisation.model import Model
from lcfem.discretisation.state import State
from lcfem.io.checkpoint import Checkpoint
from lcfem.io.initial_order import Beginning, carried_over, initial_order
from lcfem.parallel import together
from lcfem.solvers.solvers import Solvers


def initial_state(problem: Problem, model: Model, solvers: Solvers, after: Checkpoint | None, solve: bool) -> State:
    """The case's initial state, or one with the order of a similar cell. Unless `solve`, there is no field."""
    order, drive = model.order, solvers.drive
    if after:
        beginning = carried_over(after, model.space, order, stretch=True)
    else:
        beginning = initial_order(problem.start, model.space, order, 1e-6 if problem.material.in_si else 1.0)
    values = anchored(model, beginning, warn_if_misaligned=after is None)
    fields: dict[str, np.ndarray | None] = dict.fromkeys(model.spaces) | {"order": values}
    fields |= model.transport.ions.evenly_spread() if model.transport and model.transport.ions else {}
    if problem.velocity is not None and model.scales.inertia:  # as much of it as the anchoring allows
        with together(model.domain.comm):
            velocity = problem.velocity(model.space.points)
        fields["angular_momentum"] = order.angular_momentum(values, order.from_frames(order.to_frames(velocity)))
    no_charges = dict.fromkeys(model.potentials, np.zeros(model.domain.nodes.owned))
    state = State(0.0, drive.forcing(0.0, None), model.spaces, charges=no_charges).with_fields(**fields)
    if solve and drive.jumps_at(0.0):  # an electrode that is disconnected just then keeps its charge
        state = solvers.solved(state)
        state = replace(state, forcing=drive.forcing(drive.after(0.0), state))
    return solvers.solved(state) if solve else state


def anchored(model: Model, beginning: Beginning, warn_if_misaligned: bool) -> np.ndarray:
    """The order, with ghosts, once the walls hold it. The frames are set there."""
    model.anchors.impose(beginning.directors, warn_if_misaligned, model.order.has_sign)
    values = model.order.with_axes(*beginning)
    model.order.reset_frames(values)
    return values

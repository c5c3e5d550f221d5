"""Turns a state into the numbers and arrays of a checkpoint, and back. The list of named fields says what is kept."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lcfem.discretisation.fields import ORDER
from lcfem.discretisation.model import Model
from lcfem.discretisation.state import Forcing, State
from lcfem.discretisation.tensor import ORDER_TENSOR
from lcfem.errors import InputError
from lcfem.io.checkpoint import Checkpoint
from lcfem.io.snapshot_fields import collected
from lcfem.io.transfer import same_sites
from lcfem.mesh.layout import Layout


def _stored_fields(model: Model) -> list[str]:
    return [field.name for field in model.fields if field.is_stored and field.name != ORDER]


def _layout_of(model: Model, array: str) -> Layout:
    """An array that is no named field, nor a past level of one, has a row for each site."""
    return model.spaces.get(re.sub(r"_\d+$", "", array), model.spaces[ORDER]).layout


def checkpoint_of(model: Model, state: State, numbers: dict[str, Any], past: Mapping[str, np.ndarray]) -> Checkpoint:
    """The state in the order of the keys, with more numbers and with the arrays of `past` levels."""
    numbers = numbers | {"time": state.time, "drive_time": state.forcing.time}
    if state.forcing.held_charges:
        numbers["held_charges"] = dict(state.forcing.held_charges)
    arrays = {"points": model.space.points, **model.order.stored_arrays(state.order)}
    arrays |= {name: state.fields[name] for name in _stored_fields(model)} | dict(past)
    layouts = {name: _layout_of(model, name) for name in arrays}
    return Checkpoint(
        numbers, {name: collected(one.directory, arrays[name][: one.owned]) for name, one in layouts.items()}
    )


def state_of(model: Model, checkpoint: Checkpoint, forcing: Forcing) -> tuple[State, dict[str, np.ndarray]]:
    """The state in a checkpoint, without what follows from it; and this rank's rows of all the checkpoint's arrays."""
    is_same_size = all(rows.count == _layout_of(model, name).count for name, rows in checkpoint.arrays.items())
    if not same_sites(model.space, checkpoint, model.space.points) or not is_same_size:
        raise InputError(
            "mesh: it is not the mesh of the checkpoint. To start anew from that director, use initial.result"
        )
    if (ORDER_TENSOR in checkpoint.arrays) == model.order.has_sign:
        raise InputError(
            "order: the checkpoint has the other order parameter. To start anew from it, use initial.result"
        )
    if missing := [name for name in _stored_fields(model) if name not in checkpoint.arrays]:
        raise InputError(
            f"the checkpoint has no {missing[0]}, which this case needs. To start anew, use initial.result"
        )
    arrays = {name: _layout_of(model, name).directory.look_up(rows.values) for name, rows in checkpoint.arrays.items()}
    fields = {field.name: arrays.get(field.name) for field in model.fields} | {ORDER: model.order.restored(arrays)}
    forcing = replace(forcing, held_charges=checkpoint.numbers.get("held_charges", {}))
    state = State(checkpoint.numbers["time"], forcing, model.spaces).with_fields(**fields)
    model.order.reset_frames(state.order)
    return state, arrays

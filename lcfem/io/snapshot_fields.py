"""The fields of a state, by vertex and by cell, in an order that does not depend on the ranks."""

from functools import cached_property

import numpy as np

from lcfem.discretisation.elements import Gradients
from lcfem.discretisation.order import OrderParameter
from lcfem.discretisation.spaces import Space, potential_sampling
from lcfem.discretisation.state import State
from lcfem.discretisation.tensor import OrderTensor, biaxiality
from lcfem.io import xdmf
from lcfem.io.hdf import Rows
from lcfem.mesh.layout import Directory
from lcfem.mesh.meshdata import oriented

#: The arrays that have a row for each site of the order.
BY_SITE = ("director", "angular_momentum", "critical_mode", "order_tensor", "order", "biaxiality")


class Fields:
    """Makes the arrays of a snapshot. In a dielectric, those of the order are zero."""

    def __init__(self, space: Space, order: OrderParameter) -> None:
        self._space, self._order, domain = space, order, space.domain
        self.shape = xdmf.Shape(domain.vertex_count, domain.cell_count, domain.dim, domain.cells.shape[1])
        self._vertices = Directory(domain.comm, domain.vertex_keys, domain.vertex_count)
        self._cells = Directory(domain.comm, domain.cell_keys, domain.cell_count)
        self._potential_gradients = Gradients(potential_sampling(domain), 1)
        if space.on_cells:
            self._liquid = Directory(domain.comm, domain.cell_keys[: domain.liquid], domain.cell_count)
            self._sites = space.cell_sites[:, 0]
        else:
            vertices, first = np.unique(domain.cells[: domain.liquid], return_index=True)
            self._liquid = Directory(domain.comm, domain.vertex_keys[vertices], domain.vertex_count)
            self._sites = space.cell_sites.ravel()[first]

    def mesh(self) -> dict[str, Rows]:
        domain = self._space.domain
        if self._space.on_cells:
            cells = domain.cells[:, [0, 1, 3, 2, 4, 5, 7, 6][: self.shape.corners]]
        else:
            cells = oriented(domain.points, domain.cells)
        return {
            "points": collected(self._vertices, domain.points),
            "cells": collected(self._cells, domain.vertex_keys[cells]),
            "region": collected(self._cells, domain.regions),
        }

    @cached_property
    def on_cells(self) -> set[str]:
        return {"electric_field", *(BY_SITE if self._space.on_cells else ())}

    def of(self, state: State) -> dict[str, Rows]:
        space = self._space
        field = state.forcing.imposed_field - self._potential_gradients.means(state.potential)[:, :, 0]
        return {
            **{name: self.by_site(values) for name, values in self._of_order(state.order).items()},
            "angular_momentum": self.by_site(space.layout.extended(state.angular_momentum)),
            "potential": collected(self._vertices, state.potential[space.domain.vertex_nodes]),
            "electric_field": collected(self._cells, field),
        } | {
            name: collected(self._vertices, state.fields[name][space.domain.vertex_nodes])
            for name in ("velocity", "pressure")
            if name in state.fields
        }

    def _of_order(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """The axis; and of a tensor also Q as nine numbers, its largest eigenvalue, and its biaxiality."""
        order, axes = self._order, self._order.optic_axis(values)
        if not isinstance(order, OrderTensor):
            return {"director": axes}
        return {
            "director": axes,
            "order_tensor": order.q_tensors(values).reshape(-1, 9),
            "order": order.scalar_order(values, axes),
            "biaxiality": biaxiality(values),
        }

    def mode(self, state: State, change: np.ndarray) -> Rows:
        """The change of the axis under a small `change` of the order, which is [site, component] with ghosts."""
        order = self._order
        if isinstance(order, OrderTensor):
            turn = order.layout.extended(order.angular_momentum(state.order, change))
            change = np.cross(order.optic_axis(state.order), turn)
        return self.by_site(change)

    def by_site(self, values: np.ndarray) -> Rows:
        return collected(self._liquid, values[self._sites])


def collected(directory: Directory, values: np.ndarray) -> Rows:
    return Rows(directory.collect(values), directory.count)

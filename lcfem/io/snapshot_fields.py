"""The fields of a state, by vertex and by cell, in an order that does not depend on the ranks."""

import numpy as np

from lcfem.discretisation.elements import Gradients
from lcfem.discretisation.fields import ELECTRIC_POTENTIAL, ORDER
from lcfem.discretisation.model import Model
from lcfem.discretisation.spaces import potential_sampling
from lcfem.discretisation.state import NO_FIELD, State
from lcfem.io.hdf import Rows
from lcfem.mesh import xdmf
from lcfem.mesh.layout import Directory
from lcfem.mesh.meshdata import oriented


class Fields:
    """Makes the arrays of a snapshot. In a dielectric, those of the order are zero."""

    def __init__(self, model: Model) -> None:
        space, domain = model.space, model.domain
        self._order, self._space = model.order, space
        self._fields = [field for field in model.fields if field.is_in_snapshots]
        #: The names of the arrays that have a row for each cell. The others have one for each vertex.
        self.on_cells = {field.gradient_name for field in model.fields}
        self.shape = xdmf.Shape(domain.vertex_count, domain.cell_count, domain.dim, domain.cells.shape[1])
        self._phasors = model.carrier.phasors if model.carrier else []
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

    def of(self, state: State) -> dict[str, Rows]:
        """The arrays of each named field. A potential also gives its field, which is minus its gradient."""
        arrays: dict[str, Rows] = {}
        for field in self._fields:
            values = state.fields[field.name]
            if field.on_sites:
                arrays |= self._by_site(
                    self._order.snapshot_arrays(values) if field.name == ORDER else {field.name: values}
                )
            else:
                arrays[field.name] = collected(self._vertices, values[self._space.domain.vertex_nodes])
            if field.name == ELECTRIC_POTENTIAL and self._phasors:
                arrays[field.gradient_name] = collected(self._cells, self._alternating_field(state))
            elif field.gradient_name:
                imposed = state.configuration.imposed_fields.get(field.name, NO_FIELD)
                arrays[field.gradient_name] = collected(
                    self._cells, imposed - self._potential_gradients.means(values)[:, :, 0]
                )
        return arrays

    def _alternating_field(self, state: State) -> np.ndarray:
        """In each cell, the RMS size of a carrier's field, along the longer axis of the fundamental's ellipse."""
        names = [name for phasor in self._phasors for name in phasor.parts]
        parts = [-self._potential_gradients.means(state.fields[name])[:, :, 0] for name in names]
        fundamental = parts[0] + 1j * parts[1]
        axis = (fundamental * np.exp(-0.5j * np.angle((fundamental**2).sum(axis=1, keepdims=True)))).real
        size, length = np.linalg.norm(np.hstack(parts), axis=1), np.linalg.norm(axis, axis=1)
        return axis * (size / np.where(length > 0, length, 1))[:, None]

    def critical_mode(self, state: State, change: np.ndarray) -> dict[str, Rows]:
        """The axis's change under a small `change` of the order, which is [site, component] with ghosts."""
        return self._by_site({"critical_mode": self._order.axis_change(state.order, change)})

    def _by_site(self, arrays: dict[str, np.ndarray]) -> dict[str, Rows]:
        self.on_cells.update(arrays if self._space.on_cells else ())
        return {name: collected(self._liquid, values[self._sites]) for name, values in arrays.items()}


def collected(directory: Directory, values: np.ndarray) -> Rows:
    return Rows(directory.collect(values), directory.count)

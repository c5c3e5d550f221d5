"""The fields of a state, by vertex and by cell, in an order that does not depend on the ranks."""

from functools import cached_property

import numpy as np

from lcfem import xdmf
from lcfem.geometry.layout import Directory
from lcfem.output.hdf import Rows
from lcfem.physics.model import Model
from lcfem.solver.state import State


class Fields:
    """In a dielectric, the director and its angular momentum are zero."""

    def __init__(self, model: Model) -> None:
        self._model, domain, space = model, model.domain, model.space
        self.shape = xdmf.Shape(domain.vertex_count, domain.cell_count, domain.dim, domain.cells.shape[1])
        self._vertices = Directory(model.comm, domain.vertex_keys, domain.vertex_count)
        self._cells = Directory(model.comm, domain.cell_keys, domain.cell_count)
        if space.on_cells:
            self._liquid = Directory(model.comm, domain.cell_keys[: domain.liquid], domain.cell_count)
            self._sites = space.cell_sites[:, 0]
        else:
            vertices, first = np.unique(domain.cells[: domain.liquid], return_index=True)
            self._liquid = Directory(model.comm, domain.vertex_keys[vertices], domain.vertex_count)
            self._sites = space.cell_sites.ravel()[first]

    def mesh(self) -> dict[str, Rows]:
        domain = self._model.domain
        around = (
            [0, 1, 3, 2, 4, 5, 7, 6][: self.shape.corners]
            if self._model.space.on_cells and domain.dim > 1
            else slice(None)
        )
        return {
            "points": collected(self._vertices, domain.points),
            "cells": collected(self._cells, domain.vertex_keys[domain.cells[:, around]]),
            "region": collected(self._cells, domain.regions),
        }

    @cached_property
    def on_cells(self) -> set[str]:
        return {
            "electric_field",
            *(("director", "angular_momentum", "critical_mode") if self._model.space.on_cells else ()),
        }

    def of(self, state: State) -> dict[str, Rows]:
        model = self._model
        return {
            "director": self.by_site(state.d),
            "angular_momentum": self.by_site(model.layout.extended(state.w)),
            "potential": collected(self._vertices, state.phi[model.domain.vertex_nodes]),
            "electric_field": collected(self._cells, model.electric.field(state.phi)),
        }

    def by_site(self, values: np.ndarray) -> Rows:
        return collected(self._liquid, values[self._sites])


def collected(directory: Directory, values: np.ndarray) -> Rows:
    return Rows(directory.collect(values), directory.count)

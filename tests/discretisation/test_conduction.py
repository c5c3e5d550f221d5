"""The conduction matrix, with its dielectrics and its sheets."""

import numpy as np
import pytest
from mpi4py import MPI
from petsc4py import PETSc

from lcfem import Case, InputError
from lcfem.case.resolve import resolve
from lcfem.discretisation.state import Configuration
from lcfem.engine import build_model


def model_of(sheet):
    case = Case(
        mesh={"x": {"edges": [0, "10 um"], "cells": 5}, "z": {"edges": [0, "3 um", "4 um"], "cells": [3, 2]}},
        material={"name": "5CB", "conductivity_parallel": 3e-3, "conductivity_perpendicular": 2e-3},
        dielectrics={"film": {"where": "z > 3*um", "permittivity": 3, "conductivity": 5e-3}},
        initial={"tilt": 0},
        electrodes={"left": {"on": "xmin", "voltage": 0}},
        sheets={"film": {"resistance": "100 Mohm"} | sheet},
    )
    return build_model(MPI.COMM_WORLD, resolve(case))


@pytest.mark.parametrize("surface", ["zmax", "z = 3 um"])
def test_layers_and_a_sheet_conduct_in_parallel(surface):
    model = model_of({"on": surface})
    conduction, nodes = model.conduction, model.domain.nodes
    potential = model.domain.node_points[:, 0] / 10e-6
    at = Configuration(np.tile([0.6, 0.8, 0], (model.order.layout.size, 1)), {"potential": potential}, {}, 0.0)
    conductance = ((2e-3 + 0.36e-3) * 3e-6 + 5e-3 * 1e-6 + 1e-8) / 10e-6
    reference = conduction.permittivities.reference
    assert reference * potential @ conduction.residual(at) == pytest.approx(conductance, rel=1e-12)

    matrix = PETSc.Mat().createAIJ([nodes.count] * 2)
    matrix.setLGMap(*[PETSc.LGMap().create(nodes.rows)] * 2)
    conduction.assemble(matrix, at, 2.0)
    matrix.assemble()
    rough = np.random.default_rng(0).normal(size=nodes.count)
    assert matrix[:, :] @ rough == pytest.approx(2 * conduction.operator(at)(rough), rel=1e-10)


def test_a_sheet_that_touches_nothing_is_refused():
    with pytest.raises(InputError, match=r"sheets\.film: it touches no electrode"):
        model_of({"on": "zmax", "where": "x > 5*um"})

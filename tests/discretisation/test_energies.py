"""The compiled energies and their derivatives, against finite differences and against DOLFINx."""

import itertools
import math

import meshes
import numpy as np
import pytest
import ufl
from cells import approx, engine, everything, finished, relative_defect, values
from dolfinx import fem
from petsc4py import PETSc

import lcfem
from lcfem.kernels import arrays
from lcfem.kernels.library import build, source_of
from lcfem.physics import elastic
from lcfem.physics.order import UnitVector


@pytest.fixture(params=["box 2D", "box 3D", "triangles"])
def mesh(request, tmp_path):
    if request.param == "triangles":
        return {"file": meshes.write(tmp_path / "square.msh", meshes.rectangle(0, 1, 0, 1, 0.25)), "axes": "xz"}
    graded = {"x": {"edges": [0, 0.5, 1], "cells": [3, 2]}, "z": {"edges": [0, 0.3, 1], "cells": [2, 3]}}
    return graded | ({"y": {"edges": [0, 0.4], "cells": 2}} if request.param == "box 3D" else {})


def test_each_derivative_is_that_of_its_energy(mesh):
    """The torque, the charge, the total displacement and the second variation, against finite differences."""
    running = engine(everything(mesh))
    at, random = running.state.configuration._replace(time=0.3), np.random.default_rng(1)
    start = [at.order, at.potentials["potential"], at.imposed_fields["potential"]]
    changes = [random.normal(size=array.shape) for array in start]
    assert len(running.model.energy.terms) == 9

    def moved(step, count):
        order, potential, field = (
            a + step * (k < count) * b for k, (a, b) in enumerate(zip(start, changes, strict=True))
        )
        return at._make([order, {"potential": potential}, {"potential": field}, 0.3])

    def derivatives(term, at):
        found = [np.zeros_like(change) for change in changes]
        term.add_by_order(at, 1.0, found[0])
        term.add_by_potential(at, 1.0, *found[1:])
        return found

    for term in running.model.energy.terms:
        slope = sum(map(np.vdot, derivatives(term, at), changes))
        assert slope == approx((term.energy(moved(1e-6, 3)) - term.energy(moved(-1e-6, 3))) / 2e-6, rel=1e-6)
        products = tuple(np.zeros_like(change) for change in changes[:2])
        term.vary_order(at, changes[0], *products)
        term.vary_potential(at, changes[1], products[0])
        for k, product in enumerate(products):  # that by the potential, under a change of the order alone
            one, other = (derivatives(term, moved(step, 2 - k))[k] for step in (1e-5, -1e-5))
            np.testing.assert_allclose(product, (one - other) / 2e-5, rtol=0, atol=1e-7 * np.abs(product).max())


def test_gradient_bound_holds_and_is_close(mesh):
    """Against the largest eigenvalue of the matrix of ∫|∇u|², built from the kernel entry by entry."""
    model = engine(everything(mesh)).model
    units, square = np.eye(model.order.layout.size)[:, :, None] * (0.6, 0, 0.8), model.gradients.integral_of_square
    matrix = np.array([[square(a + b) - square(a - b) for a in units] for b in units])
    scales = model.gradients.bound(len(units)) ** -0.5
    assert 0.2 < np.linalg.eigvalsh(scales * matrix / 4 * scales[:, None]).max() < 1 + 1e-12


def test_potentials_kernels_match_the_matrix_that_dolfinx_assembles(mesh):
    running = engine(everything(mesh))
    equation, at = running.model.potentials["potential"], running.state.configuration._replace(time=0.3)
    matrix = PETSc.Mat().createDense((equation.nodes.size,) * 2, comm=PETSc.COMM_SELF)
    matrix.setLGMap(*[PETSc.LGMap().create(equation.nodes.rows, comm=PETSc.COMM_SELF)] * 2)
    matrix.setUp()
    equation.assemble(matrix, at, 1.0)
    matrix.assemble()
    by_kernels = np.array([equation.operator(at)(unit) for unit in np.eye(equation.nodes.size)])
    np.testing.assert_allclose(matrix.getDenseArray(), by_kernels, rtol=0, atol=1e-13 * by_kernels.max())


def test_an_array_of_the_wrong_type_never_reaches_c():
    with pytest.raises(TypeError, match="blend: u must be an array of float64"):
        arrays.blended(1, np.ones(4, dtype=np.float32), 1, np.ones(4))
    with pytest.raises(ValueError, match="contiguous"):
        arrays.blended(1, np.ones(8)[::2], 1, np.ones(4))
    library, frozen = build(source_of("arrays.c")), np.ones(4)
    frozen.flags.writeable = False
    blend, out = library.bind("blend", 4, -1.0, frozen), np.empty(4)
    with pytest.raises(ValueError, match="read-only"):
        blend(3, frozen, frozen)
    for arguments in ((3, frozen), (3, frozen, out, out)):
        with pytest.raises(TypeError, match="expects 6 arguments"):
            blend(*arguments)
    blend(-1, frozen, out)
    assert out.tolist() == [-2] * 4


def test_frank_kernel_matches_dolfinx_on_tetrahedra(tmp_path):
    file = meshes.write(tmp_path / "cube.msh", meshes.sandwich(0.4), 3)
    material = {"k11": 1.3, "k22": 0.8, "k33": 2, "pitch": 5}
    simulation = lcfem.Simulation(
        lcfem.Case(mesh={"file": file}, material=material, initial={"tilt": "50*z", "twist": "40*x*y"})
    )
    density = elastic.frank(UnitVector(simulation.director), 1.3, 0.8, 2, 2 * np.pi / 5)
    vertices = {"quadrature_points": np.vstack([np.zeros(3), np.eye(3)]), "quadrature_weights": np.full(4, 1 / 24)}
    expected = fem.assemble_scalar(fem.form(density * ufl.dx(metadata={"quadrature_rule": "custom"} | vertices)))
    assert simulation.diagnostics()["elastic_energy"] == approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "density",
    [
        lambda d, grad, lib: grad[0, 0] * grad[1, 2] + d[0] * (grad[2, 1] + grad[0, 2] + 1) ** 2,
        lambda d, grad, lib: grad[0, 0] * grad[1, 1] * grad[2, 2],
        lambda d, grad, lib: lib.cos((grad[0, 0] + grad[1, 1] + grad[2, 2]) / 10),
    ],
    ids=["quadratic, for which four corners suffice", "cubic", "no polynomial"],
)
def test_energy_on_a_box_is_the_mean_over_all_eight_corners(density):
    ring = {"edges": [0, 1], "cells": 4, "periodic": True}
    energies = {"own": lambda d, x, t: density(d, ufl.grad(d), ufl)}
    case = lcfem.Case(mesh=dict.fromkeys("xyz", ring), material={"k": 1}, initial={"tilt": 30}, energies=energies)
    running = engine(case)
    values = np.random.default_rng(1).normal(size=(4, 4, 4, 3))
    d, expected = values.T, 0.0  # as [component, x, y, z]
    for sides in itertools.product((-1, 1), repeat=3):
        grad = np.stack([4 * side * (np.roll(d, -side, 1 + k) - d) for k, side in enumerate(sides)], axis=1)
        expected += density(d, grad, np).mean() / 8
    at = running.state.configuration._replace(order=values.reshape(-1, 3))
    assert running.model.energy.terms[-1].energy(at) == approx(expected, rel=1e-12)


def test_frank_energy_converges_to_splay_twist_and_bend():
    """On a torus the saddle-splay integrates to zero, and spectral derivatives give the textbook form exactly."""

    def director(x, z):
        tilt = 0.5 * np.sin(2 * np.pi * x) + 0.3 * np.cos(2 * np.pi * z)
        twist = 2 * np.pi * z + 0.4 * np.cos(2 * np.pi * x)
        return np.array([np.cos(tilt) * np.cos(twist), np.cos(tilt) * np.sin(twist), np.sin(tilt)])

    d, waves = director(*np.mgrid[:64, :64] / 64), 2j * np.pi * np.fft.fftfreq(64, 1 / 64)
    dx, dz = (np.fft.ifft2(factor * np.fft.fft2(d)).real for factor in (waves[:, None], waves))
    curl = np.array([-dz[1], dz[0] - dx[2], dx[1]])
    splay, twist, bend = dx[0] + dz[2], (d * curl).sum(axis=0) + np.pi, np.cross(d, curl, axis=0)
    exact = np.mean(1.3 * splay**2 + 0.8 * twist**2 + 2 * (bend**2).sum(axis=0)) / 2

    def error(cells):
        ring = {"edges": [0, 1], "cells": cells, "periodic": True}
        material = {"k11": 1.3, "k22": 0.8, "k33": 2, "pitch": 2}
        case = lcfem.Case(mesh={"x": ring, "z": ring}, material=material, initial={"director": director})
        return lcfem.Simulation(case).diagnostics()["elastic_energy"] - exact

    assert error(32) / error(64) == approx(4, rel=0.03)


@pytest.mark.parametrize("time", [{"steps": 6}, {"steps": 6, "scheme": "bdf"}, {"tolerance": 1}], ids=str)
def test_ledger_closes_with_every_term(mesh, time):
    simulation, rows = finished(everything(mesh, time={"end": 0.03} | time))
    assert rows["norm_defect"].max() < 1e-13
    assert relative_defect(rows) < 1e-9
    assert all(np.ptp(rows[f"{name}_energy"]) > 1e-3 for name in ("elastic", "anchoring", "magnetic", "own"))
    assert rows["numerical_dissipation"].any() == (time != {"steps": 6})
    assert np.allclose(np.linalg.norm(values(simulation.director)[1], axis=1), 1, rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    ("density", "message"),
    [
        (lambda d, x, t: d, "scalar"),
        (lambda d: d[0], r"\(d, x, t\)"),
        (lambda d, x, t: ufl.div(ufl.grad(d[0])), "first deriv"),
        (lambda d, x, t, E: ufl.div(E) * d[0], "first deriv"),
        (lambda d, x, t, E: ufl.dot(d, E) ** 4, "at most quadratic in E"),
    ],
)
def test_a_density_that_cannot_be_used_is_named(density, message):
    case = lcfem.with_overrides(
        everything({axis: {"edges": [0, 1], "cells": 4} for axis in "xz"}), {"energies.own": density}
    )
    with pytest.raises(lcfem.InputError, match=f"energies.own: .*{message}"):
        lcfem.Simulation(case)


@pytest.mark.parametrize(
    ("density", "curvature"), [(lambda d, x, t: -3 * d[2], 3), (lambda d, x, t: -2 * d[2] ** 2, 4)]
)
def test_density_whose_derivatives_are_bare_numbers(density, curvature):
    mesh = {"z": {"edges": [0, 1], "cells": 12}}
    case = lcfem.Case(mesh=mesh, material={"k": 1}, initial={"tilt": 30}, energies={"own": density})
    simulation = lcfem.Simulation(case)
    simulation.relax()
    np.testing.assert_allclose(values(simulation.director)[1] - (0, 0, 1), 0, atol=1e-8)
    assert simulation.lowest_eigenvalue() == approx(curvature)


@pytest.mark.parametrize(
    ("density", "value"),
    [
        (lambda d, x, t: ufl.conditional(ufl.And(d[2] > 0.1, x[2] < 0.5), d[2] ** 2, 0), 0.125),
        (lambda d, x, t: abs(d[0] - 2) + ufl.max_value(d[2], 0.7) * ufl.sign(d[2]), 2.7 - 0.75**0.5),
        (lambda d, x, t, weight=3: weight * ufl.erf(d[2]) ** 2, 3 * math.erf(0.5) ** 2),
    ],
)
def test_density_with_conditions_and_functions(density, value):
    mesh = {"z": {"edges": [0, 1], "cells": 10}}
    keys = {"material": {"k": 1, "damping": 1}, "initial": {"tilt": 30}, "time": {"end": 0.01}}
    rows = finished(lcfem.Case(mesh=mesh, energies={"own": density}, solver={"tolerance": 1e-11}, **keys))[1]
    assert rows["own_energy"][0] == approx(value)
    assert rows["free_energy"][-1] < rows["free_energy"][0]
    assert relative_defect(rows) < 1e-7

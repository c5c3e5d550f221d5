"""The second variation of the energy at fixed voltages, with the field's response, and its lowest mode."""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from lcfem.parallel import largest_length, total
from lcfem.profile import timed
from lcfem.solver.hessian import DirectorPreconditioner, Hessian
from lcfem.solver.linear import NotConverged
from lcfem.solver.options import reason_name
from lcfem.solver.solvers import Solvers
from lcfem.solver.state import State


class _Shell:
    """A PETSc matrix or preconditioner that calls a function of arrays."""

    function: Callable[[np.ndarray], np.ndarray]

    def mult(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.setArray(self.function(x.array_r))

    apply = multTranspose = mult


class SecondVariation:
    """H + ε₁ε₂ C A⁻¹ Cᵀ, where H holds the potential fixed and C couples it to the director.

    Its vectors hold the free frame coordinates times the root of their share of the mass, and its unit is k / gap².
    So it is symmetric, and its lowest eigenvalues are of order π².
    """

    def __init__(self, solvers: Solvers) -> None:
        from slepc4py import SLEPc

        self._model, self._potential = model, _ = solvers.model, solvers.potential
        self._hessian, self._preconditioner = Hessian(model, exact=True), DirectorPreconditioner(model, solvers.options)
        self._free = model.sites.free
        self._root = np.sqrt(np.repeat(model.sites.mass, 2).reshape(-1, 2)[self._free] / model.volume)
        self._unit, self._shift = model.density * model.volume, 0.0
        self._p, self._product = self._hessian.matrix.createVecs()

        self._operator, self._inverse = _Shell(), _Shell()
        size = (len(self._root), int(total(model.comm, len(self._root))))
        matrix = PETSc.Mat().createPython((size, size), self._operator, comm=model.comm)
        matrix.setUp()
        self._x, self._b = matrix.createVecs()
        self._krylov = {name: PETSc.KSP().create(model.comm) for name in ("cg", "minres")}
        self._eigen = SLEPc.EPS().create(model.comm)
        self._eigen.setOperators(matrix)
        self._eigen.setProblemType(SLEPc.EPS.ProblemType.HEP)
        roomy = size[1] > 20  # Davidson's method needs room for its search space
        self._eigen.getST().setType("precond" if roomy else "shift")
        self._eigen.getST().setPreconditionerMat(matrix)
        for ksp in (*self._krylov.values(), self._eigen.getST().getKSP()):
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(self._inverse)
        for name, ksp in self._krylov.items():
            ksp.setOperators(matrix)
            solvers.options.configure(ksp, {"ksp_type": name, "ksp_max_it": 300}, prefix="relax_")
        defaults = {
            "eps_type": "gd" if roomy else "lapack",
            "eps_smallest_real": True,
            "eps_conv_abs": True,
            "eps_tol": 1e-5,
            "eps_max_it": 5000,
            "eps_gd_initial_size": 1,
            "eps_gd_minv": 5,
            "eps_gd_plusk": 1,
        }
        solvers.options.configure(self._eigen, defaults, users="eps_")
        self._failures = SLEPc.EPS.ConvergedReason

    def linearise(self, state: State) -> None:
        """The frames must be those of this state."""
        self._state, self._fresh = state, False
        self._potential.follow(state.d, 0)
        self._hessian.assemble(state.d, state.phi, state.drive_time)

    def _displacement(self, y: np.ndarray) -> np.ndarray:
        p = np.zeros(self._free.shape)
        p[self._free] = y / self._root
        return p

    @timed("equilibrium: second variation")
    def _apply(self, y: np.ndarray) -> np.ndarray:
        model, electric, state, p = self._model, self._model.electric, self._state, self._displacement(y)
        self._p.setArray(p.ravel())
        self._hessian.matrix.mult(self._p, self._product)
        product = self._hessian.unit * self._product.array_r.reshape(-1, 2)
        if electric.active and model.material.eps2 and (size := largest_length(model.comm, p)):
            change = model.sites.from_frames(p / size)  # A is quadratic in d, so the central difference is exact
            ahead, behind = (
                electric.residual(state.d + sign * change, state.phi, state.drive_time) for sign in (1, -1)
            )
            response = electric.nodes.extended(self._potential.correction((ahead - behind) / 2, 1e-8))
            pull = np.zeros_like(state.d)
            electric.add_pull(state.d, state.phi, response, -2 * size, pull)
            model.layout.accumulate(pull)
            product += model.sites.to_frames(pull)
        return product[self._free] / (self._root * self._unit) + self._shift * y

    def _precondition(self, y: np.ndarray) -> np.ndarray:
        return self._unit * self._root * self._preconditioner.apply(self._displacement(self._root**2 * y))[self._free]

    def _run(self, shift: float, solve: Callable[[], None]) -> None:
        state, lifted = self._state, (shift + 1) * self._model.density
        if not (self._fresh and self._preconditioner.suits(lifted)):
            self._preconditioner.renew(state.d, state.phi, state.drive_time, lifted)
        self._fresh, self._shift = True, shift
        self._operator.function, self._inverse.function = self._apply, self._precondition
        try:
            solve()
        finally:
            del self._operator.function, self._inverse.function  # PETSc's references would keep us alive

    def newton_step(
        self, force: np.ndarray, shift: float, accuracy: float, definite: bool
    ) -> tuple[np.ndarray, int] | None:
        """The p of (this + shift) p = −force, and the iterations. None if it fails, as when `definite` is not true."""
        ksp = self._krylov["cg" if definite else "minres"]
        ksp.setTolerances(rtol=accuracy)
        self._b.setArray(-force[self._free] / (self._root * self._unit))
        self._run(shift, lambda: ksp.solve(self._b, self._x))
        return (self._displacement(self._x.array_r), ksp.getIterationNumber()) if ksp.getConvergedReason() > 0 else None

    @timed("equilibrium: eigenvalue")
    def lowest_mode(self) -> tuple[float, np.ndarray]:
        """The eigenvalue, and its displacement with a largest length of 1."""
        model = self._model
        if not self._x.getSize():
            return np.inf, np.zeros(self._free.shape)

        def solve() -> None:
            noise = self._root * model.sites.to_frames(model.noise())[self._free]
            self._x.setArray(self._precondition(self._precondition(noise)))
            self._eigen.setInitialSpace([self._x])
            self._eigen.solve()

        self._run(0.0, solve)
        if self._eigen.getConverged() < 1:
            reason = reason_name(self._failures, self._eigen.getConvergedReason())
            raise NotConverged(
                f"the stability check failed with {reason} after "
                f"{self._eigen.getIterationNumber()} iterations. Try a larger eps_max_it or eps_tol in solver.petsc"
            )
        value = self._eigen.getEigenpair(0, self._x).real
        mode = self._displacement(self._x.array_r)
        # Either sign is a mode. Take the one that tilts up, or else an arbitrary one that the ranks do not change.
        leaning = (0.002, 0.03, 1) + 1e-3 * model.noise()
        lean = total(model.comm, np.vdot(model.sites.mass[:, None] * model.sites.to_frames(leaning), mode))
        return value, mode / np.copysign(largest_length(model.comm, mode), lean)

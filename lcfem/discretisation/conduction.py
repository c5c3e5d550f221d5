"""The conduction matrix K(d) of a cell: that of the liquid crystal, of the dielectrics and of the sheets."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from lcfem.case.materials import CONDUCTIVITIES
from lcfem.case.problem import Problem
from lcfem.discretisation.electrodes import Electrodes
from lcfem.discretisation.energies import ELECTRIC
from lcfem.discretisation.fields import ELECTRIC_POTENTIAL
from lcfem.discretisation.potential import Parts, Permittivities, PotentialProblem
from lcfem.discretisation.sheets import Sheets
from lcfem.discretisation.state import Configuration
from lcfem.physics import conduction


class Conduction(PotentialProblem):
    """K(d) φ is the current that flows out of each node, so that the free charge there obeys dq/dt = −K(d) φ.

    It is divided by the same reference permittivity as Gauss's law, q = A(d) φ. So K has the unit of A per second,
    and the two can be added, as in A + Δt K. `residual`, `operator` and `assemble` hold the sheets; `energy` does not.

    Args:
        problem: The case.
        parts: Those of its model.
        electrodes: Its electrodes.
    """

    def __init__(self, problem: Problem, parts: Parts, electrodes: Electrodes) -> None:
        in_liquid = parts.bulk.in_liquid(ELECTRIC, conduction.anisotropic)
        terms = [in_liquid, *parts.bulk.in_dielectrics(ELECTRIC, conduction.isotropic, _of_others)]
        super().__init__(ELECTRIC_POTENTIAL, terms, parts, electrodes, problem, _typical)
        self.sheets = Sheets(problem.sheets, parts.domain, self._space, electrodes) if problem.sheets else None

    def assign(self, problem: Problem) -> None:
        super().assign(problem)
        if self.sheets:
            self.sheets.assign(problem.sheets)

    def residual(self, at: Configuration) -> np.ndarray:
        """K(d) φ at the owned nodes, with the current that an imposed field drives through the volume."""
        return super().residual(at) + self._in_sheets(at.potentials[self.name])

    def operator(self, at: Configuration) -> Callable[[np.ndarray], np.ndarray]:
        """The product with K(d), from a potential at the owned nodes to a current there."""
        in_volume = super().operator(at)
        return lambda potential: in_volume(potential) + self._in_sheets(potential)

    def assemble(self, matrix: PETSc.Mat, at: Configuration, factor: float) -> None:
        """Add `factor` times K(d) to a matrix."""
        super().assemble(matrix, at, factor)
        if self.sheets:
            self.sheets.assemble(matrix, factor / self.permittivities.reference)

    def _in_sheets(self, potential: np.ndarray) -> np.ndarray | float:
        return self.sheets.current(potential) / self.permittivities.reference if self.sheets else 0.0


def _of_others(problem: Problem) -> list[float]:
    return [one.conductivity for one in problem.dielectrics.values()]


def _typical(problem: Problem) -> Permittivities:
    """The conductivities over the reference permittivity, in 1/s."""
    reference = problem.material.permittivity
    along, across = (problem.medium.typical[key] for key in CONDUCTIVITIES)
    others = [one / reference for one in _of_others(problem)]
    return Permittivities(
        reference, (along - across) / reference, others, problem.medium.varies(*CONDUCTIVITIES), False
    )

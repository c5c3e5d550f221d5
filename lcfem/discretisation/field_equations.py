"""Sets up the potentials' equations of a case: electrostatics, its small signal, and magnetostatics."""

from collections.abc import Collection

import numpy as np

from lcfem.case.materials import PERMITTIVITIES, SIGNAL_PAIR
from lcfem.case.problem import Problem
from lcfem.case.units import VACUUM_PERMEABILITY, VACUUM_PERMITTIVITY
from lcfem.discretisation.electrodes import Electrodes
from lcfem.discretisation.energies import ELECTRIC, MAGNETIC, BulkTerms
from lcfem.discretisation.fields import ELECTRIC_POTENTIAL, MAGNETIC_POTENTIAL
from lcfem.discretisation.potential import Parts, Permittivities, PotentialProblem
from lcfem.discretisation.term import Parameter, Term
from lcfem.errors import InputError
from lcfem.physics import electric, magnetic

#: Below this relative anisotropy, a field's energy is so large that its rounding would swamp the ledger.
WEAK_RESPONSE = 1e-4


def terms_in_dielectrics(bulk: BulkTerms, potentials: Collection[str | None]) -> list[Term]:
    """The free energy of these potentials' fields outside the liquid crystal."""

    def permeabilities(problem: Problem) -> list[float]:
        return [VACUUM_PERMEABILITY * one.permeability for one in problem.dielectrics.values()]

    terms = _insulators(bulk, "permittivity") if ELECTRIC_POTENTIAL in potentials else []
    if MAGNETIC_POTENTIAL in potentials:
        terms += bulk.in_dielectrics(MAGNETIC, magnetic.isotropic, permeabilities)
    return terms


def _insulators(bulk: BulkTerms, key: str, reference: float | None = None) -> list[Term]:
    def permittivities(problem: Problem) -> list[float]:
        return [
            (reference or problem.material.permittivity) * getattr(one, key) for one in problem.dielectrics.values()
        ]

    return bulk.in_dielectrics(ELECTRIC, electric.insulator, permittivities)


def electrostatics(problem: Problem, parts: Parts, electrodes: Electrodes) -> PotentialProblem | None:
    """Gauss's law, if the case has an electric field."""
    material = problem.material
    if not (terms := parts.energy.terms_of(ELECTRIC_POTENTIAL)):
        return None
    others = [f"energies.{term.column.removesuffix('_energy')}" for term in terms if term.column]
    others += ["material.e1"] * problem.medium.has("e1", "e3")
    if others and (material.permittivity <= 0 or not problem.medium.has_permittivities):
        raise InputError(  # their charge must be weighed against a positive permittivity
            f"{others[0]}: a coupling to the field needs eps_parallel and eps_perpendicular, "
            "or an eps1 and eps2 whose ratio is positive"
        )
    if not material.permittivity:  # the paper's ε₁ or ε₂ is zero, and the potential's equation stands on its own
        constants = {"permittivity": 1.0, "anisotropy": material.eps2}
        crystal = parts.bulk.in_liquid(ELECTRIC, electric.dielectric, lambda *_: constants)
        terms = [crystal, *_insulators(parts.bulk, "permittivity", reference=1.0)]
    equation = PotentialProblem(ELECTRIC_POTENTIAL, terms, parts, electrodes, problem, _permittivities)
    equation.source = problem.source
    return equation


def _permittivities(problem: Problem) -> Permittivities:
    material, others = problem.material, [one.permittivity for one in problem.dielectrics.values()]
    is_uncertain = problem.medium.varies(*PERMITTIVITIES) or bool(problem.case.energies)
    is_weak = material.charge_factor == 1 and (0 < abs(material.eps2) < WEAK_RESPONSE or not material.permittivity)
    return Permittivities(material.permittivity or 1.0, material.eps2, others, is_uncertain, is_weak)


def small_signal(problem: Problem, parts: Parts, electrodes: Electrodes) -> PotentialProblem | None:
    """Gauss's law for a signal that is too small and fast to move the director or to polarize it."""

    def constants(problem: Problem, points: np.ndarray) -> dict[str, Parameter]:
        along, across = problem.medium.at(points, SIGNAL_PAIR).values()
        return {"permittivity": VACUUM_PERMITTIVITY * across, "anisotropy": VACUUM_PERMITTIVITY * (along - across)}

    def typical(problem: Problem) -> Permittivities:
        others = [one.signal_permittivity for one in problem.dielectrics.values()]
        return _permittivities(problem)._replace(of_dielectrics=others, is_uncertain=True)

    if not (problem.medium.has(*SIGNAL_PAIR) and problem.electrodes):
        return None
    crystal = parts.bulk.in_liquid(ELECTRIC, electric.dielectric, constants)
    terms = [crystal, *_insulators(parts.bulk, "signal_permittivity")]
    return PotentialProblem(ELECTRIC_POTENTIAL, terms, parts, electrodes, problem, typical)


def magnetostatics(problem: Problem, parts: Parts) -> PotentialProblem | None:
    """div B = 0 is Gauss's law with other names: a pole is an electrode, and its flux is a charge."""

    def typical(problem: Problem) -> Permittivities:
        medium, across = problem.medium, 1 + problem.medium.typical["chi_perpendicular"]
        anisotropy, is_uncertain = medium.typical["chi_a"] / across, medium.varies("chi_a", "chi_perpendicular")
        others = [one.permeability / across for one in problem.dielectrics.values()]
        is_weak = abs(anisotropy) < WEAK_RESPONSE
        return Permittivities(VACUUM_PERMEABILITY * across, anisotropy, others, is_uncertain, is_weak)

    if not (terms := parts.energy.terms_of(MAGNETIC_POTENTIAL)):
        return None
    poles = Electrodes(problem.poles, parts.domain, typical(problem).reference, problem.end)
    return PotentialProblem(MAGNETIC_POTENTIAL, terms, parts, poles, problem, typical)

"""An averaged AC drive: a phasor for each wave of the carrier, and their mean torque on the director."""

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
from dolfinx import fem

from lcfem.case.materials import PERMITTIVITIES
from lcfem.case.problem import Problem
from lcfem.case.units import VACUUM_PERMITTIVITY
from lcfem.discretisation.electrodes import Electrodes
from lcfem.discretisation.energies import ELECTRIC
from lcfem.discretisation.field_equations import terms_in_dielectrics
from lcfem.discretisation.fields import ELECTRIC_POTENTIAL, ORDER
from lcfem.discretisation.free_energy import FreeEnergy
from lcfem.discretisation.functions import on_cells
from lcfem.discretisation.phasor import Matrices, PhasorProblem, relaxed_share
from lcfem.discretisation.potential import Parts, Permittivities, PotentialProblem
from lcfem.discretisation.spectrum import Wave, waves_of
from lcfem.discretisation.state import Arrays, Configuration
from lcfem.discretisation.term import Parameter, Term
from lcfem.errors import InputError
from lcfem.kernels.forms import compile_form
from lcfem.mesh.layout import Layout
from lcfem.parallel import together
from lcfem.physics import electric
from lcfem.physics.carrier import rotating_field_form


def waves_in(problem: Problem) -> list[Wave]:
    """Those of the case's carrier; none if it has no frequency."""
    if not problem.carrier:
        return []
    return waves_of(
        [one.phase for one in problem.electrodes.values()], problem.carrier.is_square, _is_lossless(problem)
    )


def _is_lossless(problem: Problem) -> bool:
    resistors = [one for one in problem.circuit.values() if one.conductance]
    return not (problem.conducts or resistors or (problem.carrier and problem.carrier.relaxation))


class AveragedDrive:
    """The part of a model that has a carrier.

    Args:
        problem: The case.
        waves: Those of its carrier.
        parts: Those of its model, whose energy has no electric term.
        electrodes: Its electrodes.
        conduction: Its conduction matrix, if it has one.

    Attributes:
        phasors: The equation of each wave. The first is the fundamental.
        of_field: The field's mean energy, with its whole mean torque.
        energy: The same with the model's other terms.
    """

    def __init__(
        self,
        problem: Problem,
        waves: Sequence[Wave],
        parts: Parts,
        electrodes: Electrodes,
        conduction: PotentialProblem | None,
    ) -> None:
        assert problem.carrier is not None
        _refuse_what_does_not_combine(problem, parts.domain.dim)
        self.problem, self.is_lossless, bulk = problem, _is_lossless(problem), parts.bulk
        terms = [
            bulk.in_liquid(ELECTRIC, electric.dielectric, _instant),
            *terms_in_dielectrics(bulk, [ELECTRIC_POTENTIAL]),
        ]
        instant = PotentialProblem(ELECTRIC_POTENTIAL, terms, parts, electrodes, problem, _typical_instant)
        relaxing = None
        if problem.carrier.relaxation:
            terms = [bulk.in_liquid(ELECTRIC, electric.dielectric, _relaxing)]
            relaxing = PotentialProblem(ELECTRIC_POTENTIAL, terms, parts, electrodes, problem, _typical_relaxing)
        self._own_matrices, matrices = [instant, relaxing], Matrices(instant, relaxing, conduction)
        self.phasors = [PhasorProblem(number, wave, matrices, problem) for number, wave in enumerate(waves)]

        terms = []
        for phasor in self.phasors:
            for name in phasor.parts:
                in_liquid = bulk.in_liquid(
                    ELECTRIC, electric.dielectric, partial(_real_anisotropy, phasor.wave.harmonic)
                )
                for term in (in_liquid, *terms_in_dielectrics(bulk, [ELECTRIC_POTENTIAL])):
                    term.potential = name
                    terms.append(term)
        self._rotating = RotatingField(self.phasors, parts, problem) if relaxing and parts.domain.dim > 1 else None
        self.of_field, self.energy = (self._summed(one, parts) for one in (terms, parts.energy.terms + terms))

    def _summed(self, terms: list[Term], parts: Parts) -> FreeEnergy:
        if not self._rotating:
            return parts.energy.part(terms)
        return WithRotatingField(terms, parts.spaces[ORDER].layout, parts.domain.nodes, self._rotating)

    def assign(self, problem: Problem) -> None:
        """Take the frequency and the constants of another problem, once the terms and the conduction have them."""
        self.problem = problem
        for part in filter(None, (*self._own_matrices, *self.phasors, self._rotating)):
            part.assign(problem)


class RotatingField:
    """The part of the mean torque that has no energy. It is linear in the director and in each part of a phasor.

    Args:
        phasors: The equation of each wave.
        parts: Those of the model.
        problem: The case.
    """

    def __init__(self, phasors: Sequence[PhasorProblem], parts: Parts, problem: Problem) -> None:
        self._phasors, self._domain, self._sites = phasors, parts.domain, parts.spaces[ORDER].layout
        domain, names = parts.domain, (ORDER, *phasors[0].parts)
        (d, real, imaginary), self._arrays = zip(*(parts.spaces[name].function(name) for name in names), strict=True)
        self._strength = on_cells(domain, "relaxation_strength", cells=range(domain.liquid))
        self._form = compile_form(
            domain.comm, rotating_field_form(domain.calculus, d, real, imaginary, self._strength.function)
        )
        self.assign(problem)

    def assign(self, problem: Problem) -> None:
        """Take the constants of another problem."""
        self._problem, centres = problem, self._domain.centres()[: self._domain.liquid]
        with together(self._domain.comm):
            self._strength.assign(np.broadcast_to(_strength(problem, centres), len(centres)))

    def gradient(self, order: np.ndarray, reals: Arrays, imaginaries: Arrays, time: float) -> np.ndarray:
        """Minus its molecular field, in J, as [owned site, 3]. Each part of the phasors is read from its own arrays."""
        out, (director, real, imaginary) = np.zeros(order.shape), self._arrays
        for phasor in self._phasors:
            share = relaxed_share(self._problem, phasor.angular_frequency(time) / (2 * np.pi))
            director[:] = share.imag * order
            real[:], imaginary[:] = reals[phasor.parts[0]], imaginaries[phasor.parts[1]]
            fem.assemble_vector(out.ravel(), self._form)
        self._sites.accumulate(out)
        return out[: self._sites.owned]


class WithRotatingField(FreeEnergy):
    """A free energy whose gradients also hold the torque of a `rotating` field."""

    def __init__(self, terms: Sequence[Term], sites: Layout, nodes: Layout, rotating: RotatingField) -> None:
        super().__init__(terms, sites, nodes)
        self._rotating = rotating.gradient

    def gradient(self, at: Configuration) -> np.ndarray:
        return super().gradient(at) + self._rotating(at.order, at.potentials, at.potentials, at.time)

    def discrete_gradient(self, old: Configuration, new: Configuration, time: float) -> tuple[np.ndarray, np.ndarray]:
        gradient, middle = super().discrete_gradient(old, new, time)
        means = {name: (old.potentials[name] + values) / 2 for name, values in new.potentials.items()}
        return gradient + self._rotating(middle, means, means, time), middle

    def vary_order(self, at: Configuration, change: np.ndarray) -> tuple[np.ndarray, Arrays]:
        by_order, by_potential = super().vary_order(at, change)
        return by_order + self._rotating(change, at.potentials, at.potentials, at.time), by_potential

    def vary_potentials(self, at: Configuration, changes: Arrays) -> np.ndarray:
        by_order = super().vary_potentials(at, changes) + self._rotating(at.order, changes, at.potentials, at.time)
        return by_order + self._rotating(at.order, at.potentials, changes, at.time)


def _strength(problem: Problem, points: np.ndarray) -> float | np.ndarray:
    """ε₀(ε∥ − ε_fast), the part of the permittivity along the director that lags, in F/m."""
    if not (problem.carrier and (debye := problem.carrier.relaxation)):
        return 0.0
    (static,) = problem.medium.at(points, PERMITTIVITIES[:1]).values()
    if np.any(static < debye.eps_fast):
        raise InputError(
            f"material.relaxation.eps_parallel: it is ε∥ far above the relaxation, and so cannot exceed "
            f"material.eps_parallel; the two are {debye.eps_fast:g} and {np.min(static):g}"
        )
    return VACUUM_PERMITTIVITY * (static - debye.eps_fast)


def _instant(problem: Problem, points: np.ndarray) -> dict[str, Parameter]:
    return {"anisotropy": problem.medium.at(points, ["anisotropy"])["anisotropy"] - _strength(problem, points)}


def _relaxing(problem: Problem, points: np.ndarray) -> dict[str, Parameter]:
    return {"permittivity": 0.0, "anisotropy": _strength(problem, points)}


def _real_anisotropy(harmonic: float, problem: Problem, points: np.ndarray) -> dict[str, Parameter]:
    """The real part of ε₀Δε at a multiple of the carrier's frequency."""
    carrier = problem.carrier
    assert carrier is not None
    static, strength = problem.medium.at(points, ["anisotropy"])["anisotropy"], _strength(problem, points)

    @lru_cache(4)
    def at(time: float) -> float | np.ndarray:
        return static - strength * (1 - relaxed_share(problem, harmonic * carrier.frequency_at(time)).real)

    return {"anisotropy": at if carrier.relaxation and carrier.frequency.varies_in_time else at(0.0)}


def _typical_relaxing(problem: Problem) -> Permittivities:
    assert problem.carrier is not None
    static, across = (problem.medium.typical[key] for key in PERMITTIVITIES)
    anisotropy = (static - debye.eps_fast) / across if (debye := problem.carrier.relaxation) else 0.0
    others, is_uncertain = [0.0] * len(problem.dielectrics), problem.medium.varies(*PERMITTIVITIES)
    return Permittivities(problem.material.permittivity, anisotropy, others, is_uncertain, is_weak=False)


def _typical_instant(problem: Problem) -> Permittivities:
    relaxing, others = _typical_relaxing(problem), [one.permittivity for one in problem.dielectrics.values()]
    return relaxing._replace(anisotropy=problem.material.eps2 - relaxing.anisotropy, of_dielectrics=others)


def _refuse_what_does_not_combine(problem: Problem, dim: int) -> None:
    assert problem.carrier is not None
    if dim > 1 and problem.landau and problem.carrier.relaxation:
        raise InputError(
            "material.relaxation: in 2D and 3D it does not combine with the order tensor of [order], "
            "on which the torque of a rotating field is not built"
        )
    if dim > 1 and problem.fluid and problem.conducts:
        raise InputError(
            "flow: in 2D and 3D it does not combine with conduction, whose space charge would push the liquid"
        )

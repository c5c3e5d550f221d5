"""The free energy G of a cell at fixed voltages, as a sum of terms, and its derivatives."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from lcfem.discretisation.state import NO_FIELD, Arrays, Configuration
from lcfem.discretisation.term import Term
from lcfem.kernels.arrays import blended
from lcfem.mesh.layout import Layout
from lcfem.profile import timed


@cache
def _gauss_rule(count: int) -> list[tuple[float, float]]:
    """The points and weights of Gauss's rule on the interval from 0 to 1."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return list(zip(((points + 1) / 2).tolist(), (weights / 2).tolist(), strict=True))


def field_levels(term: Term, old: Configuration, new: Configuration) -> list[tuple[float, Arrays, Arrays]]:
    """A term's weights, potentials and imposed fields in the step's energy 2G(d, φ̄) − ½[G(d, φ⁰) + G(d, φ¹)].

    G is at most quadratic in φ. So the change of this sum with d is exactly what is left of G's own change, once the
    work of the electrodes is taken off. For the dielectric energy, its derivative is the paper's −S.
    """
    if (name := term.potential) is None:
        return [(1.0, {}, {})]
    before, after = (level.imposed_fields.get(name, NO_FIELD) for level in (old, new))
    mean, half_change = blended(0.5, old.potentials[name], 0.5, new.potentials[name]), (after - before) / 2
    at_mean = ({name: mean}, {name: before + half_change})
    if not term.may_polarize:  # it is purely quadratic, and two levels give the same sum
        return [(1.0, *at_mean), (-1.0, {name: new.potentials[name] - mean}, {name: half_change})]
    return [(2.0, *at_mean), *((-0.5, level.potentials, level.imposed_fields) for level in (old, new))]


class FreeEnergy:
    """A list of terms. A `gradient` is the derivative by the order at each site, in J, as [owned site, component].

    Args:
        terms: What is summed.
        sites, nodes: The layouts of the order and of the potential.
    """

    def __init__(self, terms: Sequence[Term], sites: Layout, nodes: Layout) -> None:
        self.terms = list(terms)
        self.order_terms = [term for term in terms if term.elements.order]
        self._sites, self._nodes = sites, nodes

    def part(self, terms: Sequence[Term]) -> "FreeEnergy":
        """The sum of other terms, on the same sites and nodes."""
        return FreeEnergy(terms, self._sites, self._nodes)

    def terms_of(self, potential: str) -> list[Term]:
        """Those that hold the field of this potential."""
        return [term for term in self.terms if term.potential == potential]

    @timed("director: torques")
    def gradient(self, at: Configuration) -> np.ndarray:
        """∂G/∂d. The torque on the director is this times −d."""
        out = np.zeros(at.order.shape)
        for term in self.order_terms:
            term.add_by_order(at, 1.0, out)
        self._sites.accumulate(out)
        return out[: self._sites.owned]

    @timed("director: torques")
    def discrete_gradient(self, old: Configuration, new: Configuration, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The mean gradient of the step's energy along the line from the old order to the new, and that line's middle.

        Its product with the change of the order is exactly the change of that energy. Terms are taken at `time`.
        """
        out = np.zeros(old.order.shape)
        on_line = {0.5: blended(0.5, old.order, 0.5, new.order)}
        for term in self.order_terms:
            levels = field_levels(term, old, new)
            for point, weight in _gauss_rule(term.gauss_points or 1):
                if point not in on_line:
                    on_line[point] = blended(1 - point, old.order, point, new.order)
                for share, potentials, imposed in levels:
                    term.add_by_order(Configuration(on_line[point], potentials, imposed, time), weight * share, out)
        self._sites.accumulate(out)
        return out[: self._sites.owned], on_line[0.5]

    def by_potential(self, at: Configuration, factor: float) -> tuple[np.ndarray, np.ndarray]:
        """`factor` times ∂G/∂φ at the owned nodes, which is minus their free charge; and likewise this rank's −∫D.

        All terms must hold the field of one potential.
        """
        out, by_field = np.zeros(self._nodes.size), np.zeros(3)
        for term in self.terms:
            term.add_by_potential(at, factor, out, by_field)
        self._nodes.accumulate(out)
        return out[: self._nodes.owned], by_field

    @timed("second variation")
    def vary_order(self, at: Configuration, change: np.ndarray) -> tuple[np.ndarray, Arrays]:
        """The changes of ∂G/∂d and of each ∂G/∂φ at the owned sites and nodes, under a change of the order."""
        by_order, by_potential = np.zeros(at.order.shape), {}
        for term in self.order_terms:
            if term.potential and term.potential not in by_potential:
                by_potential[term.potential] = np.zeros(self._nodes.size)
            term.vary_order(at, change, by_order, by_potential[term.potential] if term.potential else None)
        self._sites.accumulate(by_order)
        for values in by_potential.values():
            self._nodes.accumulate(values)
        return by_order[: self._sites.owned], {name: one[: self._nodes.owned] for name, one in by_potential.items()}

    @timed("second variation")
    def vary_potentials(self, at: Configuration, changes: Arrays) -> np.ndarray:
        """The change of ∂G/∂d at the owned sites, under changes of some potentials with their ghosts."""
        by_order = np.zeros(at.order.shape)
        for term in self.order_terms:
            if term.potential and term.potential in changes:
                term.vary_potential(at, changes[term.potential], by_order)
        self._sites.accumulate(by_order)
        return by_order[: self._sites.owned]

    def compile_second_variation(self) -> None:
        """Compile it now, so that a failure comes before any output."""
        for term in self.order_terms:
            _ = term.second_variation_kernels

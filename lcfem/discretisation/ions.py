"""The ions of a case: their fluxes by Scharfetter and Gummel, their charge, and Boltzmann's distribution."""

from collections.abc import Callable, Mapping

import numpy as np

from lcfem.case.ions import ELEMENTARY_CHARGE, Species
from lcfem.discretisation.fields import ELECTRIC_POTENTIAL, ion_field
from lcfem.discretisation.node_graph import NodeGraph
from lcfem.discretisation.state import Arrays

#: No density falls below exp(−DEEPEST) of the mean, so that none is lost to underflow.
DEEPEST = 300


class Ions:
    """All kinds of ion. Arrays hold the owned nodes, though ghosts may follow them in an argument.

    A density is in 1/m³, and a charge in the unit of the potential's residual. `fields` are the potential and the
    densities by their names.

    Args:
        species: The kinds by their names in the case.
        graph: Where they move.
        reference: The permittivity by which the potential's equation is divided, in F/m.

    Attributes:
        kinds: Those that are present, by the names of their fields.
    """

    def __init__(self, species: Mapping[str, Species], graph: NodeGraph, reference: float) -> None:
        self.kinds = {ion_field(name): kind for name, kind in species.items() if kind.density}
        self.graph, self._owned = graph, len(graph.volumes)
        #: The charge of one ion of valence 1.
        self.unit_charge = ELEMENTARY_CHARGE / reference

    def evenly_spread(self) -> dict[str, np.ndarray]:
        return {name: kind.density * (self.graph.volumes > 0) for name, kind in self.kinds.items()}

    def charge(self, fields: Arrays) -> np.ndarray:
        """That of the ions at each node."""
        net = sum(kind.valence * fields[name][: self._owned] for name, kind in self.kinds.items())
        return self.unit_charge * self.graph.volumes * net

    def current(self, fields: Arrays) -> np.ndarray:
        """The charge that the ions carry out of each node in a second."""
        outflows = self.outflows(fields)
        return self.unit_charge * np.sum([kind.valence * outflows[name] for name, kind in self.kinds.items()], axis=0)

    def outflows(self, fields: Arrays) -> dict[str, np.ndarray]:
        """The ions of each kind that leave each node in a second.

        Along an edge whose ψ falls by P, the flux is D w [B(|P|) (n_start − n_end) + P n_upwind], with Bernoulli's
        function B. In this form, what leaves one node reaches the other to the last bit.
        """
        graph, drops, found = self.graph, self._drops(fields), {}
        sizes = {abs(kind.valence) for kind in self.kinds.values()}
        diffusion = {size: _bernoulli(size * np.abs(drops)) for size in sizes}
        for name, kind in self.kinds.items():
            start, end, drop = graph.at_starts(fields[name]), graph.at_ends(fields[name]), kind.valence * drops
            flux = diffusion[abs(kind.valence)] * (start - end) + drop * np.where(drop > 0, start, end)
            found[name] = kind.diffusivity * graph.summed(graph.weights * flux)
        return found

    def flux_derivatives(self, name: str, fields: Arrays) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those of a kind's flux along each edge: by the densities at its start and its end, and by φ at its start."""
        graph, kind, density = self.graph, self.kinds[name], np.maximum(fields[name], 0)
        start, end, drop = graph.at_starts(density), graph.at_ends(density), kind.valence * self._drops(fields)
        diffusion, size = _bernoulli(np.abs(drop)), np.abs(drop)
        slope = np.where(size < 1e-5, -0.5, diffusion * (1 - diffusion) / np.maximum(size, 1e-5) - diffusion)
        by_drop = np.where(drop > 0, start + slope * (start - end), end - slope * (start - end))
        conductance = kind.diffusivity * graph.weights
        return (
            conductance * (diffusion + np.maximum(drop, 0)),
            -conductance * (diffusion + np.maximum(-drop, 0)),
            conductance * by_drop * kind.valence / kind.thermal_voltage,
        )

    def _drops(self, fields: Arrays) -> np.ndarray:
        """The fall of the potential along each edge, in kT/e."""
        potential = fields[ELECTRIC_POTENTIAL]
        return (self.graph.at_starts(potential) - self.graph.at_ends(potential)) / self.thermal_voltage

    @property
    def thermal_voltage(self) -> float:
        """kT/e, in V."""
        return next(iter(self.kinds.values())).thermal_voltage

    def conserved(self, name: str, density: np.ndarray) -> np.ndarray:
        """The positive part of a density, scaled to the number of ions that each piece of liquid crystal holds."""
        mean = self.kinds[name].density
        return self.graph.with_mean(np.maximum(density[: self._owned] / mean, np.exp(-DEEPEST)), mean)

    def at_rest(self, potential: np.ndarray) -> dict[str, np.ndarray]:
        """Boltzmann's densities in a potential."""
        densities = {}
        for name, kind in self.kinds.items():
            energy = kind.valence / kind.thermal_voltage * potential[: self._owned]
            above_least = np.minimum(energy - self.graph.least_in_piece(energy), DEEPEST)
            densities[name] = self.graph.with_mean(np.exp(-above_least), kind.density)
        return densities

    def screening(self, potential: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """Minus the derivative of the resting ions' charge by the potential: its diagonal part, and its product.

        The rest of it comes from their fixed numbers.
        """
        graph, densities = self.graph, self.at_rest(potential)
        factor = self.unit_charge / self.thermal_voltage * graph.volumes
        diagonals = {name: kind.valence**2 * factor * densities[name] for name, kind in self.kinds.items()}
        numbers = {name: graph.over_piece(density) + (graph.volumes == 0) for name, density in densities.items()}

        def product(change: np.ndarray) -> np.ndarray:
            means = {name: graph.over_piece(density * change) / numbers[name] for name, density in densities.items()}
            return np.sum([diagonals[name] * (change - mean) for name, mean in means.items()], axis=0)

        return np.sum(list(diagonals.values()), axis=0), product

    def mixing_energy(self, fields: Arrays) -> float:
        """This rank's part of Σ kT ∫ (n ln(n/n₀) − n + n₀), in J. It is zero for ions that are evenly spread."""
        energy, is_wet = 0.0, self.graph.volumes > 0
        for name, kind in self.kinds.items():
            share = fields[name][: self._owned][is_wet] / kind.density
            energy += kind.density * float(self.graph.volumes[is_wet] @ (share * np.log(share) - (share - 1)))
        return float(ELEMENTARY_CHARGE * self.thermal_voltage * energy)

    def steepest_layer(self, fields: Arrays) -> float:
        """Where this rank's ions have gathered to twice their mean density: the largest ratio between neighbours."""
        ratio = 1.0
        for name, kind in self.kinds.items():
            start, end = self.graph.at_starts(fields[name]), self.graph.at_ends(fields[name])
            gathered = start > 2 * kind.density
            ratio = max(ratio, (start[gathered] / end[gathered]).max(initial=1.0))
        return float(ratio)


def _bernoulli(x: np.ndarray) -> np.ndarray:
    """x / (exp(x) − 1), for x ≥ 0."""
    x = x.clip(1e-100, DEEPEST)
    return x / np.expm1(x)

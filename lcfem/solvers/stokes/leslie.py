"""The part of Leslie's dissipation that depends on the director, summed over its sites.

With A and W the symmetric and skew parts of ∂v_i/∂x_j, a flow turns a free director at the rate

    T v = W d + λ (A d)⊥ − v·∇d

and the sites dissipate  γ₁ |∂d/∂t − T v|² + along · (d·A d)² + across · |A d|².  The force on the fluid is the
derivative of this by v. It holds the transpose of T, and with that the elastic stress and the field's force.
The loops are in kernels/leslie.c.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lcfem.case.flow import Viscosities
from lcfem.discretisation.elements import Gradients
from lcfem.discretisation.spaces import Space
from lcfem.kernels.batches import VECTOR_ARITHMETIC
from lcfem.kernels.library import ALGEBRAIC, build, source_of

#: The number of flows that are projected on at once: a multiple of 8, and more than a sample's numbers.
WIDTH = 16


class Texture(NamedTuple):
    """The director at the owned sites: [site, 3], and its gradient as [site, axis, component] in 1/m."""

    director: np.ndarray
    slope: np.ndarray


class Projection(NamedTuple):
    """This rank's dissipation for Σ c_k flow_k is  c·matrix·c − 2 c·load + ∫γ₁|∂d/∂t|²."""

    matrix: np.ndarray
    load: np.ndarray
    #: T of each flow, as [site, 3, flow].
    turnings: np.ndarray


class Leslie:
    """The coupling of flows to the director. A `rate` is ∂d/∂t as [owned site, 3], in 1/s.

    Args:
        space: The director's sites.
        gradients: Measures of its gradient.
        mass: Each owned site's share of the volume.
        viscosities: The fluid's.
    """

    def __init__(self, space: Space, gradients: Gradients, mass: np.ndarray, viscosities: Viscosities) -> None:
        self._layout, self._gradients = space.layout, gradients
        self._means = _means_over_cells(space)
        library = build(f"{VECTOR_ARITHMETIC}enum {{WIDTH = {WIDTH}}};\n{source_of('leslie.c')}", flags=ALGEBRAIC)
        rotational, alignment, _, along, across = viscosities
        self._project = library.bind("project", len(mass), mass)
        self._constants = (alignment, along, across)
        self._rotational = rotational
        self._resistance = library.bind("resistance", len(mass), mass, rotational, *self._constants)

    def texture(self, director: np.ndarray) -> Texture:
        """From the director with its ghosts."""
        slope = self._means @ self._gradients.means(director).reshape(-1, 9)
        self._layout.accumulate(slope)
        return Texture(director[: self._layout.owned], slope[: self._layout.owned])

    def project(self, texture: Texture, rate: np.ndarray | None, samples: np.ndarray) -> Projection:
        """For the flows with these samples, [site, SAMPLE, WIDTH]. Without a rate, γ₁'s term is left out."""
        out = Projection(np.zeros((WIDTH, WIDTH)), np.zeros(WIDTH), np.empty((len(samples), 3, WIDTH)))
        rotational, rate = (0.0, np.zeros_like(texture.director)) if rate is None else (self._rotational, rate)
        self._project(rotational, *self._constants, *texture, rate, samples, out.turnings, out.matrix, out.load)
        return out

    def resistance(self, texture: Texture, rate: np.ndarray, samples: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Half the derivative of the dissipation by the samples, as [site, SAMPLE], at a weighted sum of the flows."""
        out = np.empty(samples.shape[:2])
        self._resistance(*texture, rate, samples, weights, out)
        return out


def _means_over_cells(space: Space) -> sparse.csr_array:
    """The matrix that gives this rank's part of the mean over a site's cells, for the sites with their ghosts."""
    layout, sites = space.layout, space.cell_sites
    volumes = np.broadcast_to(space.elements.volumes[:, None], sites.shape)
    weights = volumes / layout.extended(layout.summed(sites, volumes))[sites]
    cells = np.arange(len(sites)).repeat(sites.shape[1])
    matrix = sparse.csr_array((weights.ravel(), (sites.ravel(), cells)), shape=(layout.size, len(sites)))
    return matrix[np.concatenate([space.inner, np.arange(layout.owned, layout.size)])]

"""The elements over which an energy is summed, and how they read the order and the potential."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lcfem.kernels.batches import VECTOR_ARITHMETIC, batched, batched_items, batched_volumes
from lcfem.kernels.library import ALGEBRAIC, build, source_of
from lcfem.mesh.stencil import Stencil, single_value


@dataclass(frozen=True)
class Sampling:
    """How some elements read one field."""

    stencil: Stencil
    #: [element, value]: the sites or nodes that each element reads, as int32.
    items: np.ndarray
    #: [element, number]: what the stencil needs of each element's shape. The first number is its volume.
    geometry: np.ndarray

    @cached_property
    def batches(self) -> tuple[np.ndarray, np.ndarray]:
        """The items and the geometry as the vector loops read them. All terms on these elements share them."""
        return batched_items(self.items), batched(self.geometry[:, : self.stencil.geometry])


class Elements(NamedTuple):
    """Cells, pieces of a surface, or single sites. They need not read both fields."""

    #: [element], in m^dim; for a surface, the area.
    volumes: np.ndarray
    #: [element, 3], in m: where the parameters are taken.
    positions: np.ndarray
    order: Sampling | None
    potential: Sampling | None

    @classmethod
    def at_sites(cls, sites: np.ndarray, volumes: np.ndarray, positions: np.ndarray) -> "Elements":
        """One element at each of these sites, which reads the order there alone."""
        volumes = np.ascontiguousarray(volumes)
        return cls(
            volumes, positions, Sampling(single_value(), sites.astype(np.int32)[:, None], volumes[:, None]), None
        )

    def stencils(self, gradient_degree: float) -> str:
        """The constants CORNERS, ORDER and POTENTIAL of kernels/elements.h, for a density of that degree."""
        order, potential = (sampling and sampling.stencil for sampling in (self.order, self.potential))
        if order and not potential and gradient_degree <= 2:
            order = order.for_quadratics()
        (corners,) = {len(stencil.at) for stencil in (order, potential) if stencil}
        declarations = [
            (stencil or single_value(corners, values=0)).declaration(name)
            for name, stencil in (("ORDER", order), ("POTENTIAL", potential))
        ]
        return f"enum {{CORNERS = {corners}}};\n{''.join(declarations)}"


class Gradients:
    """Measures of the gradient of a field with `width` components, over this rank's elements.

    Fields come as [item, component] with their ghosts. The loops are in kernels/gradients.c.
    """

    def __init__(self, sampling: Sampling, width: int) -> None:
        self._sampling, self._width = sampling, width
        stencil, volumes = sampling.stencil, sampling.geometry[:, 0].copy()
        tables = f"enum {{CORNERS = {len(stencil.at)}, WIDTH = {width}}};\n{stencil.declaration('STENCIL')}"
        source = VECTOR_ARITHMETIC + source_of("stencil.h") + tables + source_of("gradients.c")
        library = build(source, flags=ALGEBRAIC)
        arguments = (len(volumes), batched_volumes(volumes), *sampling.batches)
        self._integral_of_square = library.bind("integral_of_square", *arguments)
        self._extremes = library.bind("extremes", *arguments)
        self._means = library.bind("means", *arguments)

    def integral_of_square(self, field: np.ndarray) -> float:
        """∫|∇field|²"""
        return self._integral_of_square(field)

    def extremes(self, field: np.ndarray) -> list[float]:
        """The largest |∇field|², and the largest squared difference between neighbouring values."""
        out = np.empty(2)
        self._extremes(field, out)
        return out.tolist()

    def means(self, field: np.ndarray) -> np.ndarray:
        """The mean gradient in each element, as [element, axis, component]."""
        out = np.empty((len(self._sampling.items), 3, self._width))
        self._means(field, out)
        return out

    def bound(self, size: int) -> np.ndarray:
        """A weight for each of `size` items, such that ∫|∇u|² is at most Σ weight |u|², whatever u is."""
        stencil, items, geometry = self._sampling.stencil, self._sampling.items, self._sampling.geometry
        corners = stencil.differences
        weights = np.zeros(size)
        for term, count in Counter(term for terms in corners for term in terms).items():
            # The square of a sum of n numbers is at most n times the sum of their squares.
            n = 2 * sum(other.axis == term.axis for other in corners[0])
            share = n * count / len(corners) * geometry[:, 0] * geometry[:, term.factor] ** 2
            weights += sum(np.bincount(items[:, end], share, size) for end in (term.to, term.start))
        return weights

"""Anchoring: which sites are held, along what, and with what energy."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lcfem.case.fields import Field
from lcfem.case.problem import Wall
from lcfem.discretisation.elements import Elements
from lcfem.discretisation.energies import ANCHORING, term_on
from lcfem.discretisation.spaces import Space
from lcfem.discretisation.term import Term
from lcfem.errors import InputError
from lcfem.kernels.arrays import dots, normalised, perpendicular
from lcfem.mesh.domain import Domain, Facets
from lcfem.parallel import largest, together, total, warn
from lcfem.physics.anchoring import weak_anchoring
from lcfem.physics.order import Order

#: A vector that is shorter than this, relative to those that it was made of, has no direction.
NEGLIGIBLE = 1e-6
#: An initial director that is more degrees than this from the easy axis gets a warning.
MISALIGNED = 45.001
#: Below this cosine with the bulk, a site alone cannot tell which sign of the easy axis is meant.
AMBIGUOUS = 0.5
#: Neighbouring easy axes with a larger cosine than this belong to one smooth piece of a surface.
SMOOTH = 0.75
#: A direction that no symmetric cell singles out.
TIE_BREAKER = (0.3, 0.5, 0.9)


def anchored_facets(walls: Mapping[str, Wall], domain: Domain) -> list[Facets]:
    """The facets of each anchoring. Where two overlap, the later one holds."""
    holder = np.full((domain.liquid, len(domain.face_vertices)), -1, dtype=np.int16)
    for number, wall in enumerate(walls.values()):
        facets = domain.select(wall.surface, liquid=True)
        earlier = int(largest(domain.comm, holder[facets].max(initial=-1)))
        if earlier >= 0:
            warn(domain.comm, f"{wall.surface.key} overlaps anchoring.{list(walls)[earlier]}, and holds there")
        holder[facets] = number
    return [Facets(*np.nonzero(holder == number)) for number in range(len(walls))]


class _Patch(NamedTuple):
    """One anchoring on this rank. Each array has a row for each of its owned sites."""

    wall: Wall
    facets: Facets
    sites: np.ndarray
    areas: np.ndarray
    #: The easy axis; or, if the anchoring is degenerate, the surface's normal.
    axes: np.ndarray
    #: [site, 2, 3]: the directions in which the director leaves its easy tilt, and its easy twist.
    directions: np.ndarray
    #: [site, 2]: the strength against each, in J/m². It is infinite where the anchoring is strong.
    strengths: np.ndarray

    @property
    def freedom(self) -> np.ndarray:
        """In how many directions each site may turn."""
        return np.isfinite(self.strengths).sum(axis=1)

    @property
    def normals(self) -> np.ndarray:
        """The direction that is the more strongly forbidden at each site."""
        return self.directions[np.arange(len(self.sites)), self.strengths.argmax(axis=1)]


class Anchors:
    """All anchoring of a case.

    Args:
        walls, facets: Each anchoring, and its facets.
        space: Where the order lives.
        order: The order parameter, as the densities take it.

    Attributes:
        freedom: For each owned site, the number of directions in which it may turn: 2, 1 or 0.
        normals: [owned site, 3]: where that is 1, the normal of the plane that holds the director.
        terms: The energies of the weak anchoring.
        imbalance: For each owned site, its area times the difference between its two weak strengths, in J.
    """

    def __init__(self, walls: Mapping[str, Wall], space: Space, facets: list[Facets], order: Order) -> None:
        self._space, self._comm = space, space.layout.comm
        patches = [self._patch(*pair) for pair in zip(walls.values(), facets, strict=True)]
        # At a vertex that surfaces share, an easy axis overrides a plane, and else the later anchoring holds.
        self._patches = sorted(patches, key=lambda patch: not patch.wall.degenerate)
        self.freedom = np.full(space.layout.owned, 2, dtype=np.int8)
        self.normals = np.zeros((space.layout.owned, 3))
        self.imbalance = np.zeros(space.layout.owned)
        for patch in self._patches:
            strong = patch.freedom < 2
            self.freedom[patch.sites[strong]] = patch.freedom[strong]
            self.normals[patch.sites[strong]] = patch.normals[strong]
            self.imbalance[patch.sites[~strong]] += patch.areas[~strong] * np.ptp(patch.strengths[~strong], axis=1)
        weak = [patch for patch in self._patches if patch.wall.polar_strength or patch.wall.azimuthal_strength]
        self.terms = [self._energy(patch, order) for patch in weak]

    def _patch(self, wall: Wall, facets: Facets) -> _Patch:
        space = self._space
        contact = space.contact(facets)
        shares = np.column_stack([np.linalg.norm(contact.areas, axis=1), contact.areas]) / contact.sites.shape[1]
        sums = space.layout.summed(contact.sites, np.broadcast_to(shares[:, None], (*contact.sites.shape, 4)))
        sites = np.flatnonzero(sums[:, 0])
        areas, vector_areas, points = sums[sites, 0], sums[sites, 1:], space.points[sites]
        anisotropic = wall.polar_strength is not wall.azimuthal_strength
        with together(self._comm):
            if wall.axis and not anisotropic:
                normals = axes = wall.axis.unit(points)
            elif (np.linalg.norm(vector_areas, axis=1) < NEGLIGIBLE * areas).any():
                raise InputError(f"{wall.surface.key}.on: it has liquid crystal on both sides, and so no normal")
            else:
                normals = normalised(vector_areas)
                axes = wall.axis.unit(points) if wall.axis else normals
            polar, azimuthal = (_strengths(one, points) for one in (wall.polar_strength, wall.azimuthal_strength))

        if wall.degenerate:
            directions, strengths = (normals, perpendicular(normals)), (polar, np.zeros(len(sites)))
        else:
            sideways = np.cross(normals, axes)
            upright = np.linalg.norm(sideways, axis=1) < NEGLIGIBLE  # any way off the normal is a tilt
            sideways = normalised(np.where(upright[:, None], perpendicular(axes), sideways))
            directions, strengths = (np.cross(axes, sideways), sideways), (polar, np.where(upright, polar, azimuthal))
        return _Patch(wall, facets, sites, areas, axes, np.stack(directions, axis=1), np.column_stack(strengths))

    def _energy(self, patch: _Patch, order: Order) -> Term:
        weak = np.where(np.isfinite(patch.strengths), patch.strengths, 0)
        parameters: dict[str, np.ndarray] = {}
        for k, name in enumerate(("polar", "azimuthal")):
            parameters |= {f"{name}_direction": patch.directions[:, k], f"{name}_strength": weak[:, k]}
        elements = Elements.at_sites(patch.sites, patch.areas, self._space.points[patch.sites])
        return term_on(elements, ANCHORING, weak_anchoring, order, parameters)

    def impose(self, d: np.ndarray, warn_if_misaligned: bool, has_sign: bool = True) -> None:
        """Put the strongly anchored sites of the directors d[owned site, 3] on their axes or planes.

        Unless d `has_sign`, it is the axis of a tensor. That forms the defects which a patterned wall asks for, and so
        is misaligned only if it is far from the easy axis all over a wall.
        """
        bulk = d[self._space.inner]
        for patch in self._patches:
            if patch.wall.degenerate:
                agreement = np.sqrt(np.maximum(1 - dots(patch.axes, d[patch.sites]) ** 2, 0))
                easy = perpendicular(patch.axes)
            else:
                cosines = dots(patch.axes, bulk[patch.sites])
                is_weak = patch.wall.polar_strength and patch.wall.azimuthal_strength
                signs = np.where(cosines < 0, -1.0, 1.0) if is_weak or not has_sign else self._signs(patch, cosines)
                agreement, easy = signs * cosines, signs[:, None] * patch.axes
            held, in_plane = patch.freedom == 0, patch.freedom == 1
            sliding = patch.sites[in_plane]
            d[patch.sites[held]] = easy[held]
            d[sliding] = _projected(d[sliding], patch.normals[in_plane], fallback=easy[in_plane])

            angle = np.degrees(largest(self._comm, np.arccos(agreement.clip(-1, 1)).max(initial=0)))
            best = 0.0 if has_sign else largest(self._comm, agreement.max(initial=0))
            if warn_if_misaligned and angle > MISALIGNED and best < np.cos(np.radians(MISALIGNED)):
                warn(
                    self._comm,
                    f"{patch.wall.surface.key}: the initial director is up to {angle:.0f} degrees from what this "
                    "anchoring asks for. The sharp distortion there may unwind either way, or stay as a wall; "
                    "start from a director that agrees with it",
                )

    def _signs(self, patch: _Patch, cosines: np.ndarray) -> np.ndarray:
        """The sign of each easy axis that is nearer to the bulk, without a flip within a smooth piece."""
        if not total(self._comm, (np.abs(cosines) < AMBIGUOUS).sum()):
            return np.sign(cosines)
        pieces, count = self._pieces(patch)
        # Where the bulk is at right angles, a fixed direction decides, so that facing walls agree.
        votes = patch.areas * (cosines + NEGLIGIBLE * patch.axes @ TIE_BREAKER)
        return np.where(total(self._comm, np.bincount(pieces, votes, count))[pieces] < 0, -1.0, 1.0)

    def _pieces(self, patch: _Patch) -> tuple[np.ndarray, int]:
        """Number the connected pieces over which the axis turns smoothly. Every rank sees the whole surface."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        domain, keys = self._space.domain, self._space.layout.keys
        nodes = domain.nodes.keys[domain.facet_nodes(patch.facets)]
        touching = np.broadcast_arrays(nodes[:, :, None], keys[self._space.contact(patch.facets).sites][:, None, :])
        pairs, sites, axes = (
            np.concatenate(self._comm.allgather(rows))
            for rows in (np.stack(touching, axis=-1).reshape(-1, 2), keys[patch.sites], patch.axes)
        )
        order, pairs = np.argsort(sites), np.unique(pairs, axis=0)
        sites, axes = sites[order], axes[order]
        around = np.searchsorted(sites, pairs[:, 1])
        a, b = around[:-1], around[1:]
        linked = (np.diff(pairs[:, 0]) == 0) & (dots(axes[a], axes[b]) > SMOOTH)
        graph = coo_array((np.ones(linked.sum()), (a[linked], b[linked])), shape=(len(sites),) * 2)
        count, labels = connected_components(graph, directed=False)
        return labels[np.searchsorted(sites, keys[patch.sites])], count


def _strengths(strength: Field | None, points: np.ndarray) -> np.ndarray:
    if strength is None:
        return np.full(len(points), np.inf)
    values = strength(points)
    if (values < 0).any():
        raise InputError(f"{strength.key}: it must not be negative")
    return values


def _projected(vectors: np.ndarray, normals: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """The nearest unit vectors in the planes with these normals; `fallback` where a vector is along its normal."""
    flat = vectors - dots(vectors, normals)[:, None] * normals
    flat = np.where(np.linalg.norm(flat, axis=1, keepdims=True) > NEGLIGIBLE, flat, fallback)
    return normalised(flat - dots(flat, normals)[:, None] * normals)

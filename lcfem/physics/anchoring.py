"""Anchoring: which sites are held, along what, and with what energy."""

from typing import NamedTuple

import numpy as np

from lcfem.case.problem import Problem, Wall
from lcfem.compiled.pointwise import DIRECTOR, parameters
from lcfem.errors import InputError
from lcfem.geometry.domain import Domain, Facets
from lcfem.parallel import largest, together, total, warn
from lcfem.physics import densities
from lcfem.physics.sites import dots, normalised, perpendicular
from lcfem.physics.spaces import Space
from lcfem.physics.term import Elements, Term


def anchored_facets(problem: Problem, domain: Domain) -> list[Facets]:
    """The facets of each anchoring. Where two overlap, the later one holds."""
    holder = np.full((domain.liquid, len(domain.face_vertices)), -1, dtype=np.int16)
    for number, wall in enumerate(problem.anchoring.values()):
        facets = domain.select(wall.surface, liquid=True)
        if (earlier := int(largest(domain.comm, holder[facets].max(initial=-1)))) >= 0:
            warn(
                domain.comm,
                f"{wall.surface.key} overlaps anchoring.{list(problem.anchoring)[earlier]}, and holds there",
            )
        holder[facets] = number
    return [Facets(*np.nonzero(holder == number)) for number in range(len(problem.anchoring))]


class _Patch(NamedTuple):
    wall: Wall
    facets: Facets
    #: The owned sites, their areas, and their easy axes or, if the anchoring is degenerate, normals.
    sites: np.ndarray
    areas: np.ndarray
    axes: np.ndarray


class Anchors:
    def __init__(self, problem: Problem, space: Space, facets: list[Facets]) -> None:
        self._space, self._comm = space, space.layout.comm
        patches = [self._patch(*pair) for pair in zip(problem.anchoring.values(), facets, strict=True)]
        # At a vertex that surfaces share, an easy axis overrides a plane, and else the later anchoring holds.
        self._patches = sorted(patches, key=lambda patch: not patch.wall.degenerate)
        self.freedom = np.full(space.layout.owned, 2, dtype=np.int8)
        normals = np.zeros((space.layout.owned, 3))
        self.terms: list[Term] = []
        for patch in self._patches:
            if patch.wall.strength is None:
                self.freedom[patch.sites], normals[patch.sites] = patch.wall.degenerate, patch.axes
            else:
                self.terms.append(self._weak(patch))
        self.normals = normals[self.freedom == 1]

    def _patch(self, wall: Wall, facets: Facets) -> _Patch:
        space, contact = self._space, self._space.contact(facets)
        shares = np.column_stack([np.linalg.norm(contact.areas, axis=1), contact.areas]) / contact.sites.shape[1]
        sums = space.layout.summed(contact.sites, np.broadcast_to(shares[:, None], (*contact.sites.shape, 4)))
        sites = np.flatnonzero(sums[:, 0])
        with together(self._comm):
            if wall.axis is None and (np.linalg.norm(sums[sites, 1:], axis=1) < 1e-6 * sums[sites, 0]).any():
                raise InputError(f"{wall.surface.key}.on: it has liquid crystal on both sides, and so no normal")
            axes = wall.axis.unit(space.points[sites]) if wall.axis else normalised(sums[sites, 1:])
        return _Patch(wall, facets, sites, sums[sites, 0], axes)

    def _weak(self, patch: _Patch) -> Term:
        assert patch.wall.strength is not None
        points = self._space.points[patch.sites]
        with together(self._comm):
            strengths = patch.wall.strength(points)
            if (strengths < 0).any():
                raise InputError(f"{patch.wall.strength.key}: it must not be negative")
        density = densities.degenerate_planar if patch.wall.degenerate else densities.rapini_papoular
        return Term(
            "anchoring_energy",
            density(DIRECTOR, *parameters(3, 1)),
            Elements.points(patch.sites, patch.areas, points),
            np.column_stack([patch.axes, strengths]),
        )

    def impose(self, d: np.ndarray, remark: bool) -> None:
        """Put the strongly anchored sites of the owned directors d on their axes or planes."""
        bulk = d[self._space.inner]
        for patch in self._patches:
            cosines = dots(patch.axes, (d if patch.wall.degenerate else bulk)[patch.sites])
            if patch.wall.degenerate:
                agreement = np.sqrt(np.maximum(1 - cosines**2, 0))
                flat = d[patch.sites] - cosines[:, None] * patch.axes
                flat = np.where(agreement[:, None] > 1e-6, flat, perpendicular(patch.axes))
                held = normalised(flat - dots(flat, patch.axes)[:, None] * patch.axes)
            else:
                signs = self._signs(patch, cosines) if patch.wall.strength is None else np.sign(cosines)
                agreement, held = signs * cosines, signs[:, None] * patch.axes
            if patch.wall.strength is None:
                d[patch.sites] = held
            angle = np.degrees(largest(self._comm, np.arccos(agreement.clip(-1, 1)).max(initial=0)))
            if remark and angle > 45.001:
                warn(
                    self._comm,
                    f"{patch.wall.surface.key}: the initial director is up to {angle:.0f} degrees from what this "
                    "anchoring asks for. The sharp distortion there may unwind either way, or stay as a wall; "
                    "start from a director that agrees with it",
                )

    def _signs(self, patch: _Patch, cosines: np.ndarray) -> np.ndarray:
        """e and −e are the same axis: take the one nearer to the bulk, without flipping within a smooth piece."""
        if not total(self._comm, (np.abs(cosines) < 0.5).sum()):
            return np.sign(cosines)
        pieces, count = self._pieces(patch)
        # Where the bulk is at right angles, a fixed direction decides, so that facing walls agree.
        votes = patch.areas * (cosines + 1e-6 * patch.axes @ (0.3, 0.5, 0.9))
        return np.where(total(self._comm, np.bincount(pieces, votes, count))[pieces] < 0, -1.0, 1.0)

    def _pieces(self, patch: _Patch) -> tuple[np.ndarray, int]:
        """Number the connected pieces over which the axis turns smoothly. Every rank sees the whole surface."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        domain, keys = self._space.domain, self._space.layout.keys
        nodes = domain.nodes.keys[domain.vertex_nodes[domain.facet_vertices(patch.facets)]]
        touching = np.broadcast_arrays(nodes[:, :, None], keys[self._space.contact(patch.facets).sites][:, None, :])
        pairs, sites, axes = (
            np.concatenate(self._comm.allgather(rows))
            for rows in (np.stack(touching, axis=-1).reshape(-1, 2), keys[patch.sites], patch.axes)
        )
        order, pairs = np.argsort(sites), np.unique(pairs, axis=0)
        sites, axes = sites[order], axes[order]
        around = np.searchsorted(sites, pairs[:, 1])
        a, b = around[:-1], around[1:]
        linked = (np.diff(pairs[:, 0]) == 0) & (dots(axes[a], axes[b]) > 0.75)
        graph = coo_array((np.ones(linked.sum()), (a[linked], b[linked])), shape=(len(sites),) * 2)
        count, labels = connected_components(graph, directed=False)
        return labels[np.searchsorted(sites, keys[patch.sites])], count

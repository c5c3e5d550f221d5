"""Tells which simplices hold the most error, from how far their gradients are from the smoothed ones."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from lcfem.io.snapshot import Snapshot

#: A field whose error is below this share of its own gradient is exact but for rounding.
EXACT = 1e-6


def indicator(snapshots: Iterable[Snapshot]) -> np.ndarray:
    """Each cell's share of the squared error, after Zienkiewicz and Zhu, summed over `snapshots` of one mesh.

    The order, as Q or as d ⊗ d, and the potentials count alike, each relative to its own ∫|gradient|².
    """
    errors, sizes = defaultdict[str, Any](float), defaultdict[str, float](float)
    for snapshot in snapshots:
        director = snapshot["director"]
        tensor = snapshot.point_data.get("order_tensor", director[:, :, None] * director[:, None, :])
        fields = {"director": tensor.reshape(-1, 9)}
        fields |= {name: one[:, None] for name, one in snapshot.point_data.items() if name.endswith("potential")}
        for name, values in fields.items():
            error, size = _misfit(snapshot, values, liquid_only=name == "director")
            errors[name] += error
            sizes[name] += size
    shares = np.zeros(len(snapshot.cells))
    for name, found in errors.items():
        if np.sum(found) > EXACT**2 * sizes[name] > 0:
            shares += found / sizes[name]
    return shares / shares.sum() if shares.any() else np.full(len(shares), 1 / len(shares))


def _misfit(snapshot: Snapshot, values: np.ndarray, liquid_only: bool) -> tuple[np.ndarray, float]:
    """For `values` as [point, component]: each cell's squared error of the gradient, and ∫|gradient|²."""
    cells, regions = snapshot.cells, snapshot["region"]
    corners = snapshot.points[:, snapshot.axes][cells]
    edges = corners[:, 1:] - corners[:, :1]
    volumes = np.abs(np.linalg.det(edges))
    rises = (values[cells[:, 1:]] - values[cells[:, :1]]).round(7 - int(np.log10(np.abs(values).max() or 1)))
    gradients = np.linalg.solve(edges, rises).reshape(len(cells), -1)
    error, size = np.zeros(len(cells)), 0.0
    for region in [0] if liquid_only else np.unique(regions):  # the field jumps between two media
        own = np.flatnonzero(regions == region)
        sums, weights = np.zeros((len(values), gradients.shape[1])), np.zeros(len(values))
        for vertices in cells[own].T:
            np.add.at(sums, vertices, volumes[own, None] * gradients[own])
            np.add.at(weights, vertices, volumes[own])
        for vertices in cells[own].T:
            smoothed = sums[vertices] / weights[vertices, None]
            error[own] += volumes[own] * ((smoothed - gradients[own]) ** 2).sum(axis=1) / cells.shape[1]
        size += float(volumes[own] @ (gradients[own] ** 2).sum(axis=1))
    return error, size

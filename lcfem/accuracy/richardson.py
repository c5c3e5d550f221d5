"""The error of a quantity on the finest of several grids, by Richardson's rule with the order that is observed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

#: The usual factor of safety of an estimate from three grids.
SAFETY = 1.25
#: Changes that shrink more slowly than this, or grow, are taken to shrink at this order.
LOWEST_ORDER = 0.5


class Estimate(NamedTuple):
    """The error of one quantity, in its own unit."""

    #: For each row.
    errors: np.ndarray
    #: The order of convergence that was assumed.
    order: float
    #: What the largest error would be at the best order that the grids can have.
    at_best: float

    @property
    def largest(self) -> float:
        return float(self.errors.max(initial=0))


def estimate(sizes: Sequence[float], changes: Sequence[np.ndarray], best_order: float) -> Estimate:
    """The error on the last grid.

    Args:
        sizes: The cell size of the last two or three grids, coarsest first, in any unit.
        changes: The size of the quantity's change from each of them to the next, by row.
        best_order: That of the scheme on these grids. A higher one is put down to chance.
    """
    if len(sizes) == 2:  # no order can be observed, so the first is assumed
        errors = SAFETY * changes[0] * _error_per_change(sizes[0], sizes[1], sizes[1], 1.0)
        return Estimate(errors, 1.0, float(errors.max(initial=0)))
    (coarse, middle, fine), (earlier, later) = sizes, changes
    orders = np.linspace(LOWEST_ORDER, best_order, 64)
    shrinkages = (coarse**orders - middle**orders) / (middle**orders - fine**orders)
    observed = earlier.max() / later.max() if later.max() else np.inf
    order = float(np.interp(observed, shrinkages, orders))
    # The last two grids may agree by chance, so the error is never less than the two before them predict.
    predicted = earlier * _error_per_change(coarse, middle, fine, best_order)
    errors = np.maximum(later * _error_per_change(middle, fine, fine, order), predicted)
    at_best = later.max() * _error_per_change(middle, fine, fine, best_order)
    return Estimate(SAFETY * errors, order, float(at_best))


def _error_per_change(coarse: float, finer: float, finest: float, order: float) -> float:
    """The error on the finest grid over the change between two others, if errors go as size^order."""
    return float(finest**order / (coarse**order - finer**order))

"""The last few values of a field, and the polynomials through them."""

from functools import lru_cache
from math import prod

import numpy as np
from mpi4py import MPI

from lcfem.parallel import total

#: A fit works through its arrays in pieces of this many numbers, which stay in the processor's cache.
CACHED_COLUMNS = 2000


def extrapolations(times: list[float], at: float) -> np.ndarray:
    """Row k holds the weights of the values at `times` in the polynomial through the first k + 1 of them."""
    span = at - times[0] if times else 1.0
    return _extrapolations(tuple([round(1e10 * (at - time) / span) for time in times]))


@lru_cache(64)
def _extrapolations(distances: tuple[int, ...]) -> np.ndarray:
    """The same from the distances to the past times, as whole numbers: with equal steps, the same few recur."""
    rows = np.zeros((len(distances),) * 2)
    for k in range(len(distances)):
        used = distances[: k + 1]
        rows[k, : k + 1] = [prod(other / (other - own) for other in used if other != own) for own in used]
    return rows


def derivative_weights(times: list[float]) -> np.ndarray:
    """The weights of the values at times[1:] in the derivative at times[0]. With the first's, they sum to zero."""
    now, past = times[0], times[1:]
    return extrapolations(past, now)[-1] / np.subtract(past, now)


class History:
    """The newest `depth` values of an array of this shape. `history[0]` is the newest."""

    def __init__(self, depth: int, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._rows = np.zeros((depth, prod(shape)))  # a ring, which starts at the row `_newest`
        self._newest = 0
        self._placings = [np.roll(np.eye(depth), newest, axis=1) for newest in range(depth)]
        #: The newest first.
        self.times: list[float] = []

    def push(self, time: float, values: np.ndarray) -> None:
        self._newest = (self._newest - 1) % len(self._rows)
        self._rows[self._newest] = values[: self._shape[0]].ravel()
        self.times = [time, *self.times][: len(self._rows)]

    def clear(self) -> None:
        self.times = []

    def __getitem__(self, age: int) -> np.ndarray:
        return self._rows[(self._newest + age) % len(self._rows)].reshape(self._shape)

    def _by_row(self, weights: np.ndarray) -> np.ndarray:
        """Weights by the ring's rows, from weights by age along the last axis."""
        return weights.dot(self._placings[self._newest][: weights.shape[-1]])

    def combine(self, weights: np.ndarray) -> np.ndarray:
        """The sum of the values with these weights, the newest first."""
        return self._by_row(weights).dot(self._rows).reshape(self._shape)

    def extrapolate(self, time: float, count: int) -> np.ndarray:
        """The value at a time of the polynomial through the newest `count` values."""
        return self.combine(extrapolations(self.times[:count], time)[-1])


class Predictor(History):
    """A history that predicts the next value.

    It blends the extrapolations of all orders, in the shares that would have predicted the newest value best.
    That copes with short waves and with the solver's noise, both of which a high order alone amplifies. If the values
    are `noisy`, part of each guess's error stays in the value, and comes back. The fit then shuns large weights too.
    """

    def __init__(self, comm: MPI.Comm, depth: int, shape: tuple[int, ...], refit: int, noisy: bool = False) -> None:
        """The shares are fitted anew after every `refit` values."""
        super().__init__(depth, shape)
        self._comm, self._refit, self._noisy = comm, refit, noisy
        self._shares, self._pushes = np.ones(1), 0

    def push(self, time: float, values: np.ndarray) -> None:
        super().push(time, values)
        self._pushes += 1
        if len(self.times) < 3:
            self._shares = np.eye(len(self.times))[-1]
        elif len(self.times) < len(self._rows) or self._pushes % self._refit == 0:
            self._shares = self._fitted_shares()

    def _fitted_shares(self) -> np.ndarray:
        orders = extrapolations(self.times[1:], self.times[0])
        weights = self._by_row(np.column_stack([-np.ones(len(orders)), orders]))
        products = np.zeros((len(orders),) * 2)
        for start in range(0, self._rows.shape[1], CACHED_COLUMNS):
            misses = weights @ self._rows[:, start : start + CACHED_COLUMNS]
            products += misses @ misses.copy().T  # without the copy NumPy calls syrk, which is slow for so few rows
        products = total(self._comm, products)
        if self._noisy:  # as if all that the highest order misses were white noise
            gains = weights @ weights.T
            products += products[-1, -1] / gains[-1, -1] * gains
        if not (sizes := np.sqrt(products.diagonal())).all():
            return np.eye(len(sizes))[sizes.argmin()]
        scales = sizes.min() / sizes
        shares = scales * np.linalg.solve(products / sizes / sizes[:, None] + 1e-6 * np.eye(len(sizes)), scales)
        return shares / shares.sum()

    def predict(self, time: float) -> np.ndarray:
        return self.combine(self._shares.dot(extrapolations(self.times[: len(self._shares)], time)))

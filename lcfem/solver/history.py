"""The last few values of a field, and the polynomials through them."""

from functools import lru_cache
from math import prod

import numpy as np
from mpi4py import MPI

from lcfem.parallel import total


def extrapolations(times: list[float], at: float) -> np.ndarray:
    """Row k holds the weights of the values at `times` in the polynomial through the first k + 1 of them."""
    span = at - times[0] if times else 1.0
    return _extrapolations(tuple([round(1e10 * (at - time) / span) for time in times]))


@lru_cache(64)
def _extrapolations(distances: tuple[int, ...]) -> np.ndarray:
    """With equal steps, the same few come up again and again."""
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
    def __init__(self, depth: int, shape: tuple[int, ...]) -> None:
        self._shape, self._rows = shape, np.zeros((depth, prod(shape)))
        self._newest, self._placings = 0, [np.roll(np.eye(depth), newest, axis=1) for newest in range(depth)]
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
        """From weights by age, along the last axis."""
        return weights.dot(self._placings[self._newest][: weights.shape[-1]])

    def combine(self, weights: np.ndarray) -> np.ndarray:
        return self._by_row(weights).dot(self._rows).reshape(self._shape)

    def extrapolate(self, time: float, count: int) -> np.ndarray:
        """Through the newest `count` values."""
        return self.combine(extrapolations(self.times[:count], time)[-1])


class Predictor(History):
    """Blends the extrapolations of all orders, in the shares that would have predicted the newest value best.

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
        for start in range(0, self._rows.shape[1], 2000):  # in pieces that stay in the cache
            misses = weights @ self._rows[:, start : start + 2000]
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

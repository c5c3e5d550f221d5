"""The last few values of a field, and the polynomials through them."""

from functools import lru_cache
from math import prod

import numpy as np
from mpi4py import MPI

from lcfem.parallel import total


def interpolation_weights(times: list[float], at: float) -> list[float]:
    return list(_weights(tuple(round((at - time) / (at - times[0]), 10) for time in times)))


@lru_cache(64)
def _weights(distances: tuple[float, ...]) -> tuple[float, ...]:
    """With equal steps, the same few come up again and again."""
    return tuple(prod(other / (other - own) for other in distances if other != own) for own in distances)


def derivative_weights(times: list[float]) -> list[float]:
    """The weights of the values at times[1:] in the derivative at times[0]. With the first's, they sum to zero."""
    now, past = times[0], times[1:]
    return [weight / (time - now) for weight, time in zip(interpolation_weights(past, now), past, strict=True)]


class History:
    def __init__(self, depth: int, shape: tuple[int, ...]) -> None:
        self._shape, self._rows = shape, np.zeros((depth, prod(shape)))
        self._newest = 0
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

    def _by_row(self, weights: list[float]) -> list[float]:
        padded = [*weights, *[0.0] * (len(self._rows) - len(weights))]
        return padded[len(padded) - self._newest :] + padded[: len(padded) - self._newest]

    def combine(self, weights: list[float]) -> np.ndarray:
        return (np.array(self._by_row(weights)) @ self._rows).reshape(self._shape)

    def extrapolate(self, time: float, count: int) -> np.ndarray:
        """Through the newest `count` values; zero if there are none."""
        return self.combine(interpolation_weights(self.times[:count], time))

    def misses(self) -> np.ndarray:
        """This rank's squared error in predicting the newest value from 1, 2, ... values before it."""
        now, past = self.times[0], self.times[1:]
        weights = np.array([self._by_row([-1.0, *interpolation_weights(past[: k + 1], now)]) for k in range(len(past))])
        parts = np.array_split(self._rows, 1 + self._rows.size // 400_000, axis=1)  # to spare memory
        return np.sum([((weights @ part) ** 2).sum(axis=1) for part in parts], axis=0)


class Predictor(History):
    """Extrapolates at the order that would have predicted the newest value best."""

    def __init__(self, comm: MPI.Comm, depth: int, shape: tuple[int, ...]) -> None:
        super().__init__(depth, shape)
        self._comm, self._count, self._pushes = comm, 1, 0

    def push(self, time: float, values: np.ndarray) -> None:
        super().push(time, values)
        self._pushes += 1
        if len(self.times) < 3:
            self._count = len(self.times)
        elif len(self.times) < len(self._rows) or self._pushes % 12 == 0:
            best = 1 + int(np.argmin(total(self._comm, self.misses())))
            self._count = best + (best == len(self.times) - 1)

    def predict(self, time: float) -> np.ndarray:
        return self.extrapolate(time, self._count)

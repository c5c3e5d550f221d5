"""The points of a sweep: every combination of the values of its keys."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from math import prod
from typing import Any

import numpy as np

from lcfem.errors import InputError

#: The most points in a sweep. Each is an equilibrium and a snapshot, and each checkpoint lists the values.
MAX_POINTS = 100_000
#: So many values of each key, and so many points of the whole grid, are checked before a sweep starts.
CHECKED = 100

#: One value for each varied key.
type Point = tuple[Any, ...]


@dataclass(frozen=True)
class Grid:
    """The first key runs fastest. A curve is one pass through its values, with the other keys held."""

    #: For each key, its values.
    values: list[list[Any]]

    def __len__(self) -> int:
        return prod(map(len, self.values))

    def __getitem__(self, index: int) -> Point:
        positions = np.unravel_index(index, [len(values) for values in self.values], order="F")
        return tuple(values[position] for values, position in zip(self.values, positions, strict=True))

    def starts_anew(self, index: int) -> bool:
        """Whether the point at `index` is the first of a later curve."""
        return index > 0 and index % len(self.values[0]) == 0

    def sample(self) -> list[Point]:
        """All points of a small grid. Of a large one, a spread along each key and over the whole, with the ends."""
        indices, stride = set(_spread(len(self))), 1
        for values in self.values:
            indices.update(stride * position for position in _spread(len(values)))
            stride *= len(values)
        return [self[index] for index in sorted(indices)]


def grid_of(keys: Sequence[str], values: Sequence[Iterable[Any]]) -> Grid:
    """The grid of one list of `values` for each of `keys`. No list is read beyond the limit."""
    if len(values) != len(keys):
        raise InputError(f"{', '.join(keys)}: {len(keys)} keys need as many lists of values, not {len(values)}")
    lists = []
    for key, given in zip(keys, values, strict=True):
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise InputError(f"{key}: expected a list of values, not {given!r:.60}")
        lists.append(list(islice(given, MAX_POINTS + 1)))
        if not lists[-1]:
            raise InputError(f"{key}: there are no values")
        check_size(keys, map(len, lists))
    return Grid([[item.tolist() if hasattr(item, "tolist") else item for item in items] for items in lists])


def check_size(keys: Sequence[str], counts: Iterable[int]) -> None:
    """Refuse a sweep of `keys`, with these `counts` of values, if it is too large."""
    if prod(counts) > MAX_POINTS:
        raise InputError(f"{', '.join(keys)}: the sweep has more points than the limit of {MAX_POINTS:,}")


def _spread(count: int) -> list[int]:
    return np.linspace(0, count - 1, min(count, CHECKED)).round().astype(int).tolist()

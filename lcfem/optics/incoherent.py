"""Berreman's method for a stack with thick films, whose reflections add as powers.

The thick films cut the stack into groups of layers, and light interferes only within a group. Between the groups it
is a coherency matrix E E†, on whose four entries a Jones matrix J acts as the 4 × 4 matrix J ⊗ J*. A thick film keeps
its retardation and its loss, and its faces reflect as those of its mean index.
"""

from typing import NamedTuple

import numpy as np

from lcfem.optics.layers import Layers, Waves, berreman, extended_jones


class Traced(NamedTuple):
    """Matrices as [ray, wavelength, out, in], between the polarizers: Jones's, or with thick films 4 × 4."""

    #: Of the light that reaches the analyzer.
    leaving: np.ndarray
    #: Of all the light that is reflected; None without Berreman's method.
    reflected: np.ndarray | None
    #: The Jones matrices of the part of `leaving` that no face of a thick film has reflected.
    direct: np.ndarray


def _on_coherency(jones: np.ndarray) -> np.ndarray:
    return np.einsum("...ac,...bd->...abcd", jones, jones.conj()).reshape(*jones.shape[:-2], 4, 4)


def with_reflections(
    stack: Layers, waves: Waves, ends: list[float], mirror: np.ndarray | None, thick: dict[int, int]
) -> Traced:
    """The light that a stack passes and reflects.

    Args:
        stack: Its layers.
        waves: The light.
        ends: The indices below and above it.
        mirror: The amplitude that a mirror on it reflects at each wavelength, if there is one.
        thick: The medium of each thick film, by the film's place among the layers; from the bottom up.
    """

    def part(start: int, stop: int | None) -> Layers:
        return Layers(stack.directors[:, start:stop], stack.media[:, start:stop], stack.thicknesses[start:stop])

    cuts, ones = [-1, *thick], np.ones(len(waves.wavelengths))
    indices = [ends[0] * ones, *(waves.indices[medium].mean(axis=1) for medium in thick.values()), ends[1] * ones]
    passed, reflected = berreman(part(cuts[-1] + 1, None), waves, indices[-2:], 0 if mirror is None else mirror)
    direct = passed if mirror is None else reflected
    if thick:
        passed, reflected = _on_coherency(passed), _on_coherency(reflected)
    for k in reversed(range(len(thick))):  # put one more thick film and the group under it below what is known
        group, film = part(cuts[k] + 1, cuts[k + 1]), part(cuts[k + 1], cuts[k + 1] + 1)
        up, from_below = berreman(group, waves, indices[k : k + 2])
        down, from_above = berreman(group.mirrored(), waves, [indices[k + 1], indices[k]])
        there, back = extended_jones(film, waves), extended_jones(film.mirrored(), waves)
        round_trip = _on_coherency(back) @ reflected @ _on_coherency(there)
        rising = np.linalg.solve(np.eye(4) - _on_coherency(from_above) @ round_trip, _on_coherency(up))
        passed = passed @ _on_coherency(there) @ rising
        reflected = _on_coherency(from_below) + _on_coherency(down) @ round_trip @ rising
        direct = (direct if mirror is None else down @ back @ direct) @ there @ up
    return Traced(passed if mirror is None else reflected, reflected, direct)

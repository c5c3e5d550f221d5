"""Where the director, or the light that left the cell, shows that a method does not hold."""

from collections.abc import Callable, Iterator

import numpy as np

from lcfem.case.light import LEAST_BRAGG_WAVELENGTH, Light, helix_doubt
from lcfem.case.wording import shown
from lcfem.optics.cell import Cell
from lcfem.optics.metal import open_shares
from lcfem.optics.screen import Screen
from lcfem.optics.tracing import slopes_of
from lcfem.optics.wave import plane_waves

#: Rays hold while the Klein–Cook number K² · path / (k n) of the cell's pattern is below this, or while the pattern
#: changes the phase by less than this many radians.
THIN_GRATING, WEAK_GRATING = 1.0, 0.2
#: The pattern is judged in this many layers, and the twist in this many columns.
SAMPLES = 8
#: Berreman's method warns of interference across a layer that is thicker than this many wavelengths.
COHERENCE = 200
#: The wave method warns if more than this share of the light leans off the incident wave by more than this sine in the
#: medium, or lies in the outer fifth of the directions that its pixels hold.
STRAY_SHARE, WIDE_ANGLE = 0.02, 0.5
#: A phase cannot be followed across a step of more radians than this.
STEEPEST_PHASE = 2.5
#: Methods that know only the axis are warned of if P differs from d⊗d by more than this, in the mean over the sites.
NEARLY_UNIAXIAL = 0.01


def order_doubts(projectors: np.ndarray, axes: np.ndarray, total: Callable = np.asarray) -> Iterator[str]:
    """For light that sees the axes [site, 3] and not P [site, 9]. `total` sums an array over the ranks."""
    departures = abs(1 - np.einsum("ri,rij,rj->r", axes, projectors.reshape(-1, 3, 3), axes))[axes.any(axis=1)]
    if total(np.array([(departures - NEARLY_UNIAXIAL).sum()]))[0] > 0:
        yield (
            "optics: this light sees the axis of the order tensor alone, with the full birefringence, and in this cell "
            "the order departs from S0. Only head-on Jones calculus between linear polarizers sees the whole tensor"
        )


def cell_doubts(cell: Cell, light: Light, rays_only: bool = False) -> Iterator[str]:
    """All ranks call this together, and must take all of it. `rays_only` is for answers without the wave method."""
    frame = cell.frame
    if light.method != "berreman" and _reflecting_twist(cell, light) > np.pi:
        yield helix_doubt(light)
    if light.method != "wave" and _is_thick_grating(cell, light):
        yield (
            "optics.method: the director varies along the plates within about √(wavelength · gap), so light diffracts "
            f'inside the cell, and "{light.method}" leaves that out. '
            + ("So this answer is an estimate" if rays_only else 'Use "wave" for images and orders')
        )
    drift = abs(slopes_of(light, light.sines)) * frame.gap * (2 if light.mirror else 1)
    for axis, edges in enumerate(frame.pixels):
        if len(edges) > 2 and not frame.periodic[axis] and drift[axis] > np.ptp(edges) / 4:
            yield (
                f"optics.polar: oblique rays leave through the sides along {'xy'[axis]}, which are not periodic. "
                "The cell is taken to go on as it is at its edge"
            )
    thickest = max(
        [frame.z[-1] - frame.z[0], *(plate.thickness for plate in light.below + light.above if plate.coherent)]
    )
    if light.method == "berreman" and thickest > COHERENCE * light.wavelength:
        yield (
            f'optics.method: "berreman" lets light interfere across {shown(thickest, "m", digits=3)}. '
            "A lamp would wash out those "
            "fringes; to avoid them, give thick glass as a film with coherent = false"
        )
    if (shares := open_shares(frame, light, frame.pixels)) is not None and not shares.any():
        key = "opaque" if light.opaque else "mirror"
        yield f"optics.{key}: the metal leaves no part of the cell to the light. Check its place and the units"


def echo_doubts(light: Light) -> Iterator[str]:
    """For answers that need the light's phase across the cell."""
    if light.has_echoes:
        yield (
            "optics: orders, far fields and micrographs hold the direct beam alone. What the faces of a film with "
            "coherent = false reflect is only in the transmission and the reflectance"
        )


def _reflecting_twist(cell: Cell, light: Light) -> float:
    """The most that the director turns along a column where its pitch is short enough to reflect, in radians."""
    frame = cell.frame
    lit = np.flatnonzero(frame.lit)
    columns = lit[np.linspace(0, len(lit) - 1, min(SAMPLES, len(lit))).astype(int)]
    rows = cell.voxels.at(columns[:, None] + frame.lit.size * np.arange(len(frame.heights)))
    wet = (rows[:, 1:, 3] == 0) & (rows[:, :-1, 3] == 0)
    turns = wet * np.arccos(abs((rows[:, 1:, :3] * rows[:, :-1, :3]).sum(axis=2)).clip(max=1))
    fastest = 2 * np.pi * light.mean_index / (LEAST_BRAGG_WAVELENGTH * light.wavelength)
    return float((turns * (turns > fastest * np.diff(frame.heights))).sum(axis=1).max())


def _is_thick_grating(cell: Cell, light: Light) -> bool:
    """K² is the mean square gradient of the in-plane part of d ⊗ d along the plates, over its variance."""
    frame, variance, gradients = cell.frame, 0.0, 0.0
    if frame.lit.size == 1:
        return False
    shares = frame.pixels.areas().reshape(frame.lit.shape) * frame.lit
    shares = shares[..., None] / shares.sum() / SAMPLES
    heights = frame.liquid[0] + (np.arange(SAMPLES) + 0.5) / SAMPLES * frame.gap
    for layer in np.searchsorted(frame.z[1:-1], heights):
        x, y, _ = np.moveaxis(cell.plane(layer)[0], 2, 0)
        tensor = np.stack([x * x, np.sqrt(2) * x * y, y * y], axis=-1)
        variance += (shares * (tensor - SAMPLES * (shares * tensor).sum(axis=(0, 1))) ** 2).sum()
        for axis in (0, 1):
            if frame.lit.shape[1 - axis] > 1:
                gradients += (shares * np.gradient(tensor, frame.pixels.centres(axis), axis=1 - axis) ** 2).sum()
    path, wavenumber = frame.gap * (2 if light.mirror else 1), 2 * np.pi / light.wavelength
    strong = wavenumber * abs(light.ne - light.no) * path * np.sqrt(variance) > WEAK_GRATING
    return bool(strong and gradients * path > THIN_GRATING * variance * wavenumber * light.mean_index)


def phase_doubts(phase: np.ndarray, inside: np.ndarray) -> Iterator[str]:
    """From an unwrapped phase [y, x], over the pixels `inside`."""
    known = np.where(inside, phase, np.nan)
    if any((abs(np.diff(known, axis=axis)) > STEEPEST_PHASE).any() for axis in (0, 1)):
        yield (
            "optics: the phase jumps between neighbouring pixels, at a dark fringe or on too coarse a grid. "
            "Beyond the jump it is known only up to whole turns"
        )


def wave_doubts(screen: Screen) -> Iterator[str]:
    """From the screen of the wave method, with its margins."""
    light, parts = screen.light, screen.matrices.reshape(*screen.lit.shape, 4)
    powers = (abs(np.fft.fft2(parts, axes=(0, 1))) ** 2).sum(axis=2)
    leaning, least = plane_waves(screen.pixels, light) - light.sines, STRAY_SHARE * powers.sum()
    if powers[np.linalg.norm(leaning, axis=2) > WIDE_ANGLE * light.mean_index].sum() > least:
        yield 'optics.method: the cell turns light by over 30 degrees, where "wave" is only a rough guide'
    elif powers[(abs(leaning) > 0.8 * abs(leaning).max(axis=(0, 1))).any(axis=2)].sum() > least:
        yield 'optics.method: the pixels of "wave" do not resolve the light that leaves this cell'

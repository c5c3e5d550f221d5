"""The least-squares search of a fit: SciPy's trust-region method, from further starts if the first ends badly."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from lcfem.errors import RunError
from lcfem.jobs.inverse.comparison import Comparison
from lcfem.jobs.inverse.experiments import Outcome
from lcfem.jobs.inverse.statistics import leverages, looks_random
from lcfem.jobs.inverse.trials import Trials

#: The first descent uses about so many rows of each measurement.
FEW_ROWS = 12
#: Those from further starts must see every fringe. They use so many rows for each rise or fall, within the two limits.
ROWS_PER_SLOPE, MORE_ROWS = 25, (40, 250)
#: The first step changes each key by about this share of its scale.
FIRST_STEP = 0.25
#: A descent ends when its next step would be shorter than so many standard errors: a rough one, and the last one.
ROUGH, FINE = 0.5, 0.02
#: It also ends when that step changes no key by more than this share of its scale, as with data without noise.
NEGLIGIBLE = 1e-7
#: A model is close to a curve if half of the residuals are below this share of the data's spread.
CLOSE = 0.01
#: So many scattered points for each free key are ranked, to choose further starts.
POINTS_PER_KEY = 8
#: The search for other minima ends when the best one has been reached so often.
REPEATS = 4
#: Estimated uncertainties are renewed until their ratios change by less than this.
SETTLED = 0.03

type Arrays = list[np.ndarray]


def _spread(data: np.ndarray) -> float:
    """The standard deviation of a curve's values; or if the curve is flat, a small share of their size."""
    return max(data.std(), 0.05 * abs(data).mean()) or 1.0


class Models:
    """The models of all measurements at some `rows` of each. Nothing is computed twice for the same values."""

    def __init__(self, trials: Trials, comparisons: Sequence[Comparison], rows: Arrays) -> None:
        self._trials, self.comparisons, self.rows = trials, comparisons, rows
        self.data = [one.curve.y[own] for one, own in zip(comparisons, rows, strict=True)]
        self._models: dict[bytes, Arrays | None] = {}
        self._slopes: dict[bytes, Arrays | None] = {}
        self._latest: tuple[bytes, list[Outcome]] = (b"", [])

    def compute(self, values: np.ndarray) -> Arrays:
        """The models, computed anew. A failure is raised."""
        found = [one.model(values, rows) for one, rows in zip(self.comparisons, self.rows, strict=True)]
        self._latest = (values.tobytes(), [outcome for _, outcome in found])
        return [model for model, _ in found]

    def at(self, values: np.ndarray) -> Arrays | None:
        """The models, or None if the trial fails."""
        if values.tobytes() not in self._models:
            self._models[values.tobytes()] = self._trials.attempt(lambda: self.compute(values))
        return self._models[values.tobytes()]

    def slopes(self, values: np.ndarray) -> Arrays | None:
        """Their derivatives, each as [row, key]; or None if that fails."""

        def compute() -> Arrays:
            if self._latest[0] != values.tobytes():
                self.compute(values)
            parts = zip(self.comparisons, self.rows, self._latest[1], strict=True)
            return [one.slopes(values, rows, outcome) for one, rows, outcome in parts]

        if values.tobytes() not in self._slopes:
            self._slopes[values.tobytes()] = self._trials.attempt(compute)
        return self._slopes[values.tobytes()]


class Misfit:
    """The residuals of `models`, each over its row's standard deviation in `sigmas`."""

    def __init__(self, models: Models, sigmas: Arrays) -> None:
        self.models, self.size = models, sum(map(len, models.rows))
        self._sigmas = [sigma[rows] for sigma, rows in zip(sigmas, models.rows, strict=True)]
        self.data = np.concatenate(self._weighed(models.data))

    def _weighed(self, curves: Arrays) -> Arrays:
        return [curve / sigma for curve, sigma in zip(curves, self._sigmas, strict=True)]

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """They are infinite if the trial fails, and the optimiser then takes a shorter step."""
        found = self.models.at(values)
        return np.full(self.size, np.inf) if found is None else np.concatenate(self._weighed(found)) - self.data

    def jacobian(self, values: np.ndarray) -> np.ndarray | None:
        slopes = self.models.slopes(values)
        return slopes and np.vstack([one / sigma[:, None] for one, sigma in zip(slopes, self._sigmas, strict=True)])  # type: ignore[return-value]

    def cost(self, values: np.ndarray) -> float:
        return float(np.sum(self.residuals(values) ** 2))


class PathMisfit(Misfit):
    """Compares how far each curve has moved up and down at each row, less the mean of that over the rows.

    That distance counts the fringes that have passed. It only grows, so a wrong fringe is no false minimum. Without
    the mean taken off, the first row's place in its fringe would shift all the others.
    """

    def _weighed(self, curves: Arrays) -> Arrays:
        return [_centred_sums(abs(np.diff(curve, prepend=curve[0]))) for curve in super()._weighed(curves)]

    def jacobian(self, values: np.ndarray) -> np.ndarray | None:
        curves, slopes = self.models.at(values), self.models.slopes(values)
        if curves is None or slopes is None:
            return None
        parts = []
        for curve, slope, sigma in zip(curves, slopes, self._sigmas, strict=True):
            curve, slope = curve / sigma, slope / sigma[:, None]
            signs = np.sign(np.diff(curve, prepend=curve[0]))
            parts.append(_centred_sums(signs[:, None] * np.diff(slope, axis=0, prepend=slope[:1])))
        return np.vstack(parts)


def _centred_sums(steps: np.ndarray) -> np.ndarray:
    sums = np.cumsum(steps, axis=0)
    return sums - sums.mean(axis=0)


class _Ended(Exception):
    """A descent has converged, or cannot go on."""


def descend(
    trials: Trials, misfit: Misfit, start: np.ndarray, precision: float, most: int, note: Callable[[np.ndarray], None]
) -> tuple[np.ndarray, bool]:
    """The values at a local minimum near `start`, and whether they were reached within the `most` trials.

    `precision` is in standard errors, and `note` is called with the values after each accepted step.
    """
    from scipy.optimize import least_squares

    if not np.isfinite(misfit.cost(start)) or (slopes := misfit.jacobian(start)) is None:
        return start, False
    with np.errstate(divide="ignore", invalid="ignore"):  # an offset that starts at 0 has no scale of its own
        sizes = FIRST_STEP * np.fmin(trials.scales, 10 * np.linalg.norm(misfit.data) / np.linalg.norm(slopes, axis=0))
    sizes = np.where(sizes > 0, sizes, trials.scales)
    best, has_converged = start, False

    def values_at(point: np.ndarray) -> np.ndarray:
        return np.clip(start + sizes * (point - 1), trials.low, trials.high)

    def jacobian(point: np.ndarray) -> np.ndarray:
        nonlocal best, has_converged
        if (slopes := misfit.jacobian(values := values_at(point))) is None:
            raise _Ended
        note(best := values)
        residuals, slopes = misfit.residuals(values), slopes * sizes
        step = np.linalg.lstsq(slopes, residuals, rcond=1e-7)[0]
        variance = residuals @ residuals / max(misfit.size - len(start), 1)
        if has_converged := np.sum((slopes @ step) ** 2) < precision**2 * variance or abs(step).max() < NEGLIGIBLE:
            raise _Ended
        return slopes

    bounds = [1 + (bound - start) / sizes for bound in (trials.low, trials.high)]
    with suppress(_Ended):
        found = least_squares(
            lambda point: misfit.residuals(values_at(point)),
            np.ones(len(start)),
            jacobian,
            bounds,
            ftol=precision**2 / misfit.size,
            xtol=NEGLIGIBLE,
            gtol=None,
            x_scale=1.0,
            max_nfev=most,
        )
        has_converged = found.status > 0
    return best, bool(has_converged)


class LeastSquares:
    """Finds the values of the free keys at which the models are nearest to the data, from at most so many `starts`.

    Attributes:
        models: Those of all rows.
        sigmas: The standard deviation of each row of each measurement, as given or as estimated.
    """

    def __init__(self, trials: Trials, comparisons: Sequence[Comparison], starts: int) -> None:
        self._trials, self._comparisons, self._starts = trials, comparisons, starts
        self.models = Models(trials, comparisons, [np.arange(len(one.curve.y)) for one in comparisons])
        #: Until the noise is known, each measurement counts by the spread of its data.
        self._spreads = [np.full(len(y), _spread(y)) for y in self.models.data]
        given = [one.curve.uncertainty for one in comparisons]
        self._is_estimated = [sigma is None for sigma in given]
        self.sigmas = [CLOSE * spread if own is None else own for own, spread in zip(given, self._spreads, strict=True)]

    def _on_rows(self, count_for: Callable[[np.ndarray], float]) -> Models:
        """The models on as many rows of each measurement as `count_for` gives for its data."""
        least = 2 * len(self._trials.keys) + 2
        rows = [one.spread_rows(max(int(count_for(one.curve.y)), least)) for one in self._comparisons]
        is_whole = sum(map(len, rows)) == sum(map(len, self.models.rows))
        return self.models if is_whole else Models(self._trials, self._comparisons, rows)

    def _note(self, stage: str) -> Callable[[np.ndarray], None]:
        def note(values: np.ndarray) -> None:
            self._trials.state["latest"] = values.tolist()
            self._trials.where = f"{stage}: {self._trials.shown(values)}"
            self._trials.pause(due=True)

        return note

    def explore(self) -> None:
        """Descend roughly from one start after another, until the models are close to the data."""
        trials, state = self._trials, self._trials.state
        whole = Misfit(self.models, self._spreads)
        while not state.get("is_explored"):
            number = len(costs := state.setdefault("costs", []))
            note = self._note(f"start {number + 1}")
            values = np.array(
                state.get("latest") or (self._ranked[number - 2] if number > 1 else trials.first_values())
            )
            if number:
                values, _ = descend(trials, PathMisfit(self._more, self._spreads), values, 3 * ROUGH, 15, note)
            models = self._more if number else self._on_rows(lambda _: FEW_ROWS)
            values, _ = descend(trials, Misfit(models, self._spreads), values, ROUGH, 30, note)
            if (cost := whole.cost(values)) < min(costs, default=np.inf):
                state["best"] = values.tolist()
            costs.append(cost)
            repeats = sum(one < 1.2 * min(costs) for one in costs)
            is_last = len(costs) >= self._starts or repeats >= REPEATS
            state |= {"latest": None, "is_explored": is_last or self._is_close(values)}
        if "best" not in state:
            raise RunError(f"no trial of the fit could be computed. The last failure was: {trials.failure}")

    @cached_property
    def _more(self) -> Models:
        return self._on_rows(lambda y: np.clip(ROWS_PER_SLOPE * abs(np.diff(y)).sum() / (np.ptp(y) or 1), *MORE_ROWS))

    @cached_property
    def _ranked(self) -> list[np.ndarray]:
        """Scattered starts, with the most promising first."""
        self._trials.where = "looking for further starts"
        points = self._trials.scattered(max(POINTS_PER_KEY * len(self._trials.keys), self._starts))
        return sorted(points, key=PathMisfit(self._more, self._spreads).cost)

    def _is_close(self, values: np.ndarray) -> bool:
        """Whether the residuals of each measurement are small, or look like its noise."""
        models = self.models.at(values)
        for one, model in zip(self._comparisons, models or (), strict=False):
            residuals, curve = abs(one.curve.y - model), one.curve
            is_noise = residuals.mean() < 0.15 * _spread(curve.y) and looks_random(curve.y - model, 2.0)
            if curve.uncertainty is not None:
                is_noise = np.median(residuals / curve.uncertainty) < 1.5
            if not (is_noise or np.median(residuals) < CLOSE * _spread(curve.y)):
                return False
        return models is not None

    def polish(self) -> tuple[np.ndarray, bool]:
        """Descend to the end on all rows, and estimate the noise that is not given. Also says if that converged."""
        trials, state = self._trials, self._trials.state
        values = np.array(state.get("latest") or state["best"])
        self._estimate_noise(values)
        for _ in range(10):
            misfit = Misfit(self.models, before := self.sigmas)
            values, has_converged = descend(trials, misfit, values, FINE, 100, self._note("all rows"))
            self._estimate_noise(values)
            ratios = [new[0] / old[0] for new, old in zip(self.sigmas, before, strict=True)]
            if max(ratios) < (1 + SETTLED) * min(ratios):
                break
        return values, has_converged

    def _estimate_noise(self, values: np.ndarray) -> None:
        """Each measurement has as many degrees of freedom as rows, less its share in determining the keys."""
        models, jacobian = self.models.at(values), Misfit(self.models, self.sigmas).jacobian(values)
        if models is None or jacobian is None:
            raise RunError(f"the fit failed at {self._trials.shown(values)}: {self._trials.failure}")
        ends = np.cumsum([len(model) for model in models])
        shares = np.split(leverages(jacobian), ends[:-1])
        self.sigmas = list(self.sigmas)
        for k, (model, data, share) in enumerate(zip(models, self.models.data, shares, strict=True)):
            if self._is_estimated[k] and (freedom := len(data) - share.sum()) > 0.5:
                noise = np.sqrt(np.sum((data - model) ** 2) / freedom)
                self.sigmas[k] = np.full(len(data), max(noise, 1e-9 * self._spreads[k][0]))

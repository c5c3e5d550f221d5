"""Decides from a job's results on several grids whether to refine further, and by how much, or why to give up."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, log

import numpy as np

from lcfem.accuracy.mesh_sequence import RATIOS
from lcfem.accuracy.quantities import IN_SUMMARY, SMOOTHED, GridResults, Quantity, compared
from lcfem.case.wording import shown, shown_settings
from lcfem.measures.smoothness import RESOLVED

#: The next grid is chosen for this share of the accuracy, so that it is likely to be the last.
AIM = 0.7
#: Without a clear order of convergence, the next grid is so many times finer.
CAUTIOUS_RATIO = 1.5
#: A quantity has stalled if three more grids, which together are so many times finer (by dimension), leave it this
#: share of its error, and if its order was mostly below the last number.
STALL_SPAN, STALL_SHARE, STALL_ORDER = {1: 8.0, 2: 2.8, 3: 2.0}, 0.6, 0.75
#: If neighbouring directors stay so many degrees apart over that span, the next grid will not resolve them either.
AS_AT_DEFECT = 85
#: A message names at most so many quantities.
_MOST_NAMED = 3


@dataclass(frozen=True)
class Verdict:
    """What the grids so far have shown."""

    quantities: dict[str, Quantity]
    #: Whether every error is known to be within the accuracy.
    converged: bool
    #: How many times finer the next grid should be; None if no finer grid would help.
    ratio: float | None
    #: How many times finer a grid must be, at the very least, to bring one more quantity within the accuracy.
    least_ratio: float
    #: What was reached and what was not, in words.
    account: str


def verdict(
    solutions: Sequence[GridResults], finenesses: Sequence[float], accuracy: float, dim: int, best_order: float
) -> Verdict:
    """Judge the last of the `solutions`, which are on grids of these `finenesses`; see `estimate` for `best_order`."""

    def errors_of(last: int) -> dict[str, Quantity]:
        recent = slice(max(last - 2, 0), last + 1)
        return compared(solutions[recent], [1 / fineness for fineness in finenesses[recent]], best_order)

    newest = len(solutions) - 1
    quantities = errors_of(newest) if newest else {}
    failing = {name: quantity for name, quantity in quantities.items() if quantity.share > accuracy}
    flaw = _flaw(solutions[-1])
    account = _account(solutions[-1], failing, flaw)
    if newest < 2:
        return Verdict(quantities, False, CAUTIOUS_RATIO, 1.0, f"It takes three to know the error. {account}")
    if not failing and not flaw:
        unbounded = [name for name, one in quantities.items() if one.whole_errors.max() > accuracy * one.scale]
        return Verdict(quantities, not unbounded, None, 1.0, _why_unbounded(unbounded))

    coarser = [k for k in range(2, newest) if finenesses[-1] >= STALL_SPAN[dim] * finenesses[k]]
    if not failing and coarser and min(_steepest(solutions[coarser[-1]]), _steepest(solutions[-1])) > AS_AT_DEFECT:
        cause = "finer grids do not resolve the director everywhere, although the results agree within it"
        return Verdict(quantities, False, None, 1.0, f"{cause}. {account}")
    if earlier := [k for k in coarser if k < newest - 2]:
        history = [errors_of(earlier[-1]), errors_of(newest - 2), errors_of(newest - 1), quantities]
        failing = {name: quantity for name, quantity in failing.items() if not _has_stalled(name, history)}
        if not failing and (not flaw or _flaw(solutions[earlier[-1]])):
            cause = "finer grids do not bring the results closer, as happens at a defect or between two states"
            return Verdict(quantities, False, None, 1.0, f"{cause}. {account}")

    ratio = max((_ratio(quantity, accuracy) for quantity in failing.values()), default=CAUTIOUS_RATIO)
    ratio **= 1 / ceil(log(ratio) / log(RATIOS[dim][1]))  # equal strides, if it takes several
    least = min(((one.error.at_best / (accuracy * one.scale)) ** 0.5 for one in failing.values()), default=1.0)
    return Verdict(quantities, False, ratio, least, account)


def _why_unbounded(names: list[str]) -> str:
    """The account of the results that no grid brings within the accuracy in their first rows, if there are any."""
    velocities = [name for name in names if name[:-1].endswith("_velocity_")]
    energies, parts = [name for name in names if name not in velocities], []
    if energies:
        parts.append(
            f"the initial director jumps, as where it does not meet the anchoring. So {', '.join(energies)} depend on "
            "the grid at the start, and what is dissipated then; all else has reached it. Start from a director that "
            "meets the anchoring, or from an equilibrium with initial.result"
        )
    if velocities:
        parts.append(
            "the flow has a spike after a jump of the drive, on which finer grids do not agree. "
            f"So {', '.join(velocities)} depend on the grid for up to {100 * SMOOTHED:g} % of the run after a jump; "
            "all else has reached it. Give the drive a rise time, or move the probe away from the electrodes' edges"
        )
    return ". Also, ".join(parts)


def _ratio(quantity: Quantity, accuracy: float) -> float:
    order = quantity.error.order
    return float((quantity.share / (AIM * accuracy)) ** (1 / order)) if order > STALL_ORDER else CAUTIOUS_RATIO


def _has_stalled(name: str, history: list[dict[str, Quantity]]) -> bool:
    """`history` holds the errors on a much coarser grid, and then those on the last three."""
    if any(name not in quantities for quantities in history):
        return False
    errors = [quantities[name].error for quantities in history]
    is_slow = np.median([error.order for error in errors[1:]]) <= STALL_ORDER
    return bool(is_slow and errors[-1].largest > STALL_SHARE * errors[0].largest)


def _steepest(solution: GridResults) -> float:
    return float(solution.summary["level"]["steepest"])


def _flaw(solution: GridResults) -> str | None:
    """What shows a solution to be unresolved, even if it agrees with others."""
    level = solution.summary["level"]
    if level["steepest"] > RESOLVED and not level["spurious"]:
        return f"neighbouring directors differ by {level['steepest']:.0f} degrees, as at a defect or in a thin wall"
    return level["spurious"]


def _account(solution: GridResults, failing: dict[str, Quantity], flaw: str | None) -> str:
    worst = sorted(failing, key=lambda name: -failing[name].share)
    parts = [
        f"{name} is uncertain by {100 * failing[name].share:.2g} %{_row(solution, name, failing[name])}"
        for name in worst[:_MOST_NAMED]
    ]
    parts += [f"{len(worst) - _MOST_NAMED} more fall short too"] if len(worst) > _MOST_NAMED else []
    parts += [flaw] if flaw else []
    text = f"On {solution.summary['cells']:,} cells, " + ("; ".join(parts) or "nothing is known to be wrong")
    level = solution.summary["level"]
    return text + (f". The director turns most from cell to cell near {level['place']}" if level["place"] else "")


def _row(solution: GridResults, name: str, quantity: Quantity) -> str:
    """Where in the job's rows the error is largest."""
    row = int(quantity.error.errors.argmax())
    summary, in_si = solution.summary, solution.summary["in_si"]
    if summary["command"] == "sweep":
        units = dict(zip(solution.varied, summary.get("units", [summary["unit"]]), strict=False))
        return " at " + shown_settings({key: values[row] for key, values in solution.varied.items()}, units, in_si)
    has_rows = len(solution.across) > 1 and name not in IN_SUMMARY
    return f" at t = {shown(solution.across[row], 's', in_si)}" if has_rows else ""

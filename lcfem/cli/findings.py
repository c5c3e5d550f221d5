"""The closing lines that show derivatives, fitted keys and an optimum, in the units of the user's files."""

import math
from typing import TYPE_CHECKING, Any

from lcfem.cli.answers import with_unit

if TYPE_CHECKING:
    from lcfem.case.numeric_keys import Unit
    from lcfem.result import Result

#: A derivative of an angle that is below this many degrees is rounding error.
ANGLE_NOISE = 1e-8


def findings(result: "Result") -> list[str]:
    from lcfem.case.numeric_keys import Unit

    summary = result.summary
    units = {name: Unit(**unit) for name, unit in summary.get("key_units", {}).items()}
    if "derivatives" in summary:
        is_sweep = summary["command"] == "sweep"
        return ["  The derivatives are in sweep.csv and summary.json."] if is_sweep else _derivatives(result, units)
    if "fitted" in summary:
        lines = _fitted(summary, units)
        for name, entry in summary["measurements"].items():
            residual = Unit(**entry["unit"]).shown_change(entry["rms_residual"], 3)
            lines.append(f"  {name}: {entry['rows']} rows, with an RMS residual of {residual}")
    elif "optimum" in summary:
        lines = _optimum(summary, units)
    else:
        return []
    files = ", ".join(str(result.folder / name) for name in summary["files"])
    return [*lines, f"See {files}, and the case with these values, {result.folder / 'case.toml'}"]


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["    " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _derivatives(result: "Result", units: dict[str, "Unit"]) -> list[str]:
    """A table with a row for each column of the result, and each derivative per unit of its key."""
    found = result.summary["derivatives"]
    rows = [
        ["column", "value", *(f"by {key}" + f" (per {unit.name})" * bool(unit.name) for key, unit in units.items())]
    ]
    for column in sorted(next(iter(found.values())), key=lambda name: name not in ("transmission", "retardation")):
        slopes = [(found[key][column], unit.size) for key, unit in units.items()]
        least = ANGLE_NOISE if column.endswith(("_tilt", "_twist")) else 0
        if column != "max_gradient" and any(slope and abs(slope * size) > least for slope, size in slopes):
            texts = ["none" if slope is None else f"{slope * size: .4g}" for slope, size in slopes]
            rows.append([column, f"{result.diagnostics[column][-1]: .6g}", *texts])
    return ["  The change of each column, in SI or degrees, for one unit of each key:", *_aligned(rows)]


def _fitted(summary: dict[str, Any], units: dict[str, "Unit"]) -> list[str]:
    rows = []
    for key, unit in units.items():
        value, error = summary["fitted"][key], summary["standard_error"][key]
        if error:
            digits = min(max(3 + math.floor(math.log10(abs(value) / error + 1e-9)), 2), 10)
            rows.append([key, unit.shown(value, digits), f"± {unit.shown_change(error)}"])
        else:
            rows.append([key, unit.shown(value), "at its bound" if key in summary["at_bound"] else "not determined"])
    return ["  Fitted values and their standard errors:", *_aligned(rows)]


def _optimum(summary: dict[str, Any], units: dict[str, "Unit"]) -> list[str]:
    bounds = {"low": "at its lower bound", "high": "at its upper bound", None: ""}
    rows = [
        [key, unit.shown(summary["optimum"][key]), bounds[summary["at_bound"].get(key)]] for key, unit in units.items()
    ]
    rows += [[name, with_unit(summary, name, value, 6), ""] for name, value in summary["columns"].items()]
    rejected = f", of which {summary['rejected_trials']} failed" * bool(summary["rejected_trials"])
    lines = [
        f"  A local optimum, with the objective {summary['objective']:.7g}, in {summary['trials']} trials{rejected}:"
    ]
    ends = [f"{end['objective']:.6g}" if end["is_feasible"] else "none" for end in summary["starts"]]
    others = f"The starts ended at {', '.join(ends)}" if ends[1:] else "To look for a better one, raise design.starts"
    return [*lines, *_aligned(rows), f"  {others}."]

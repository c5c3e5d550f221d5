"""What a job shows on the terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic
from typing import TYPE_CHECKING, Any

from lcfem import profile
from lcfem.case.wording import shown
from lcfem.cli.answers import Answers, Line, with_unit
from lcfem.cli.findings import findings
from lcfem.cli.forecast import Forecast

if TYPE_CHECKING:
    from lcfem.result import Result

_LAUNCHED = monotonic()
_MOST_TRANSITIONS = 20
#: The least seconds between two lines of progress, after the first grid of a refinement.
_PAUSE_ON_LATER_GRIDS = 2.0
_DRIVE_UNITS = {"voltage": "V", "field": "V/m", "charge": "", "frequency": "Hz"}


@contextmanager
def progress() -> Iterator[Callable[[float | None, str], None]]:
    """A bar on a terminal, and else a plain line now and then."""
    if not sys.stdout.isatty():
        yield _Lines()
        return
    from rich import progress as bars

    columns = (bars.BarColumn(), bars.TaskProgressColumn(), bars.TextColumn("{task.description}", markup=False))
    with bars.Progress(*columns, transient=True) as bar:
        task, forecast, done = bar.add_task("setting up", total=None), Forecast(), 0.0

        def show(fraction: float | None, where: str) -> None:
            nonlocal forecast, done
            if (fraction or 0.0) < done:  # it starts again on a finer grid
                forecast = Forecast()
            done = fraction or 0.0
            forecast.note(monotonic(), fraction)
            bar.update(
                task, description=where + _left(forecast), completed=fraction, total=None if fraction is None else 1
            )

        yield show


def _left(forecast: Forecast) -> str:
    seconds = forecast.seconds_left()
    return "" if seconds is None else f"; {timedelta(seconds=round(seconds))} left"


class _Lines:
    """Prints a line for each tenth of the job, and at least one a minute."""

    def __init__(self) -> None:
        self._forecast = Forecast()
        self._shown, self._tenths = monotonic(), 0
        self._done = self._pause = 0.0

    def __call__(self, fraction: float | None, where: str) -> None:
        now, done = monotonic(), fraction or 0.0
        if done < self._done:  # it starts again on a finer grid
            self._forecast, self._tenths, self._pause = Forecast(), 0, _PAUSE_ON_LATER_GRIDS
        self._done = done
        self._forecast.note(now, fraction)
        is_due = int(10 * done + 1e-9) > self._tenths and now >= self._shown + self._pause
        if is_due or now > self._shown + (10 if fraction is None else 60):
            self._shown, self._tenths = now, int(10 * done + 1e-9)
            if fraction is not None:
                where = f"{done:4.0%}  {where}{_left(self._forecast)}"
            print(where, flush=True)


def closing(result: "Result", since_resume: float | None = None) -> str:
    """The lines that end a job: its work, its answers, the scheme's checks, and how to look at it."""
    summary, answers = result.summary, Answers(result)
    work = "".join(f"{summary[name]:,} {name}, " for name in ("steps", "values") if name in summary)
    seconds = summary["wall_time"]
    if since_resume is not None:
        work += f"{max(seconds, since_resume):.1f} s in all, of which this resume took "
        seconds = since_resume
    found: list[Line | str] = [*_switching(summary), *_pixel(summary)]
    if answers.lines and summary["command"] == "run":
        found.append(f"At the end, t = {with_unit(summary, 'time', summary['time'])}:")
    elif answers.lines and summary["command"] == "sweep":
        found.append(f"The ranges over the sweep, whose points are in {result.folder / 'sweep.csv'}:")
    found += answers.lines
    if "max_torque" in summary:
        torque = shown(summary["max_torque"], "J/m^3", summary["in_si"], 2)
        lowest = shown(summary["eigenvalue"], "J/m^3", summary["in_si"])
        found.append(("equilibrium", f"stable, with a torque of at most {torque} and a lowest eigenvalue of {lowest}"))
    found += _grid_errors(result, answers.columns) if "grid_error" in summary else []
    # For the paper's model, what the scheme conserves is itself a result.
    found.insert(len(found) if summary["in_si"] else 0, _checks(result))
    width = max(14, *(len(line[0]) for line in found if not isinstance(line, str)))
    lines = [f"Done: {work}{seconds:.1f} s on {summary['ranks']} rank{'s' * (summary['ranks'] > 1)}."]
    lines += [line if isinstance(line, str) else f"  {line[0]:{width}} {line[1]}" for line in found]
    lines += findings(result)
    lines += [summary["message"] + "."] if "message" in summary else []
    return "\n".join([*lines, f"Open {result.folder / 'fields.xdmf'} in ParaView, or run: lcfem plot {result.folder}"])


def _checks(result: "Result") -> Line:
    """How well the scheme has kept the energy balance and, if there is a director, its unit length."""
    from lcfem.case.storage import read_tables

    summary = result.summary
    error, energy = (
        with_unit(summary, "free_energy", summary[name], 3) for name in ("energy_defect", "largest_energy")
    )
    text = f"the energy balances to {error} in {energy}" if summary["energy_defect"] else "the energy balances exactly"
    if (drift := summary["norm_defect"]) or "order" not in read_tables(result.folder / "case.toml"):
        text += ", and the director's length is 1" + f" to within {drift:.2g}" * bool(drift)
    return "checks", text


def _grid_errors(result: "Result", answered: set[str]) -> list[Line | str]:
    """The grids that were tried, and each result that is not yet `answered`, with its error."""
    summary = result.summary
    cells = ", ".join(f"{grid['cells']:,}" for grid in summary["grids"])
    outcome = "reached" if summary["grid_converged"] else "NOT reached"
    lines: list[Line | str] = [("accuracy", f"{100 * summary['accuracy']:g} % is {outcome}, on grids of {cells} cells")]
    errors = {name: error for name, error in summary["grid_error"].items() if name not in answered}
    if summary["command"] in ("run", "sweep") and errors:
        lines.append("  The other results of the last row, with the largest error of any row:")
    elif errors:
        lines.append("  The other results:")
    width = max(map(len, errors), default=0)
    for name, error in errors.items():
        value = result.diagnostics[name][-1] if name in result.diagnostics else summary[name]
        if value or error:
            text = "none" if value is None else with_unit(summary, name, value, 6)
            lines.append(f"    {name:{width}}  {text}" + f" ± {with_unit(summary, name, error, 2)}" * bool(error))
    return lines


def _pixel(summary: dict[str, Any]) -> list[Line]:
    ratios = summary.get("holding_ratios", {})
    lines = [("holding ratio", f"{100 * ratio:.4g} %  ({name})") for name, ratio in ratios.items()]
    if summary.get("flicker") is not None:
        period = with_unit(summary, "time", summary["flicker_period"])
        mean = f" of {summary['mean_transmission']:.4g}" if "mean_transmission" in summary else ""
        meaning = f"the range of the transmission over its mean{mean}, in the last period of {period}"
        lines.append(("flicker", f"{100 * summary['flicker']:.3g} %  ({meaning})"))
    return lines


def _switching(summary: dict[str, Any]) -> list[Line]:
    """A line for each transition of the drive, with its time or the reason why there is none."""
    lines, transitions = [], summary.get("transitions", [])
    for transition in transitions[:_MOST_TRANSITIONS]:
        name, signals = summary["switching_signal"], transition["signals"]
        title = "time" if transition["kind"] == "change" else f"{transition['kind']} time"
        found, details = signals[name], _drive(transition, summary["in_si"])
        if found["time"] is None:
            lines.append((title, f"none  ({details}): {found['reason']}"))
        else:
            details += f"; overshoot {found['overshoot']:.0%}" if found["overshoot"] >= 0.01 else ""
            lines.append((title, f"{with_unit(summary, 'time', found['time'])}  (10-90 % of {name}; {details})"))
        usual = next(iter(signals))
        if usual != name and signals[usual]["time"] is not None:
            lines.append(("", f"{with_unit(summary, 'time', signals[usual]['time'])}  (10-90 % of {usual})"))
        elif usual != name:
            lines.append(("", signals[usual]["reason"]))
    if len(transitions) > _MOST_TRANSITIONS:
        lines.append(("", f"summary.json has {len(transitions) - _MOST_TRANSITIONS:,} more transitions"))
    return lines


def _drive(transition: dict[str, Any], in_si: bool) -> str:
    """As in "at 10 ms, from 2 V to 4 V"."""

    def level(sizes: dict[str, float]) -> str:
        return " and ".join(
            shown(size, _DRIVE_UNITS[name], in_si) + " of charge" * (name == "charge") for name, size in sizes.items()
        )

    text = f"at {shown(transition['at'], 's', in_si)}"
    if transition["drive_after"]:
        text += f", from {level(transition['drive_before'])}" if transition["drive_before"] else ","
        text += f" to {level(transition['drive_after'])}{' RMS' * transition['alternating']}"
    if transition["overdrive_until"] is not None:
        text += f", with overdrive until {shown(transition['overdrive_until'], 's', in_si)}"
    return text


@contextmanager
def profiled(wanted: bool) -> Iterator[list[str]]:
    """Afterwards, the list holds the table of where rank 0's time went."""
    lines: list[str] = []
    started = monotonic()
    yield lines
    if wanted:
        whole, sections = monotonic() - _LAUNCHED, profile.sections()
        sections["imports and the case file"] = (started - _LAUNCHED, 1)
        sections["other"] = (whole - sum(seconds for seconds, _ in sections.values()), 1)
        lines.append(f"\n{'Profile of rank 0':40} {'seconds':>8} {'share':>6} {'calls':>9}")
        for name, (seconds, calls) in sorted(sections.items(), key=lambda item: -item[1][0]):
            lines.append(f"  {name:38} {seconds:8.2f} {seconds / whole:6.0%} {calls:9,}")

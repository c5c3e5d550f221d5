"""What a job shows on the terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic
from typing import TYPE_CHECKING, Any

from lcfem import profile
from lcfem.cli.findings import findings
from lcfem.cli.forecast import Forecast

if TYPE_CHECKING:
    from lcfem.result import Result

_LAUNCHED = monotonic()
_MOST_TRANSITIONS = 20
#: The least seconds between two lines of progress, after the first grid of a refinement.
_PAUSE_ON_LATER_GRIDS = 2.0
_DRIVE_UNITS = {"voltage": " V", "field": " V/m", "charge": " of charge", "frequency": " Hz"}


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
    """The lines that end a job: its work, its defects, what it found, and how to look at it."""
    summary = result.summary
    work = "".join(f"{summary[name]:,} {name}, " for name in ("steps", "values") if name in summary)
    seconds = summary["wall_time"]
    if since_resume is not None:
        work += f"{max(seconds, since_resume):.1f} s in all, of which this resume took "
        seconds = since_resume
    lines = [
        f"Done: {work}{seconds:.1f} s on {summary['ranks']} rank{'s' * (summary['ranks'] > 1)}.",
        f"  length defect  {summary['norm_defect']:.1e}  (the largest ||d| - 1|)",
        f"  energy defect  {summary['energy_defect']:.1e}  (against energies of up to {summary['largest_energy']:.1e})",
    ]
    lines += _switching(summary)
    if "max_torque" in summary:
        lines.append(
            f"  stable, with a torque of at most {summary['max_torque']:.1e} J/m^3 "
            f"and a lowest eigenvalue of {summary['eigenvalue']:.4g} J/m^3"
        )
    if summary["command"] == "relax" and "focal_length" in result.diagnostics:
        length, error = (result.diagnostics[name][-1] for name in ("focal_length", "wavefront_error"))
        lines.append(f"  focal length   {length:.4g} m, with a wavefront error of {error:.2g} m rms")
    lines += _grid_errors(result) if "grid_error" in summary else []
    lines += findings(result)
    lines += [summary["message"] + "."] if "message" in summary else []
    return "\n".join([*lines, f"Open {result.folder / 'fields.xdmf'} in ParaView, or run: lcfem plot {result.folder}"])


def _grid_errors(result: "Result") -> list[str]:
    """The grids that were tried, and each result with its error. Of many rows, the last one is shown."""
    summary = result.summary
    cells = ", ".join(f"{grid['cells']:,}" for grid in summary["grids"])
    outcome = "reached" if summary["grid_converged"] else "NOT reached"
    lines = [f"  accuracy       {100 * summary['accuracy']:g} % is {outcome}, on grids of {cells} cells"]
    if summary["command"] in ("run", "sweep") and summary["grid_error"]:
        lines.append("  The last row, with the largest error of any row:")
    width = max(map(len, summary["grid_error"]), default=0)
    for name, error in summary["grid_error"].items():
        value = result.diagnostics[name][-1] if name in result.diagnostics else summary[name]
        if value or error:
            lines.append(f"    {name:{width}}  {'none' if value is None else format(value, '.6g'):>12} ± {error:.2g}")
    return lines


def _switching(summary: dict[str, Any]) -> list[str]:
    """A line for each transition of the drive, with its time or the reason why there is none."""
    lines, transitions = [], summary.get("transitions", [])
    for transition in transitions[:_MOST_TRANSITIONS]:
        name, signals = summary["switching_signal"], transition["signals"]
        title = "time" if transition["kind"] == "change" else f"{transition['kind']} time"
        found, details = signals[name], _drive(transition)
        if found["time"] is None:
            lines.append(f"  {title:14} none  ({details}): {found['reason']}")
        else:
            details += f"; overshoot {found['overshoot']:.0%}" if found["overshoot"] >= 0.01 else ""
            lines.append(f"  {title:14} {found['time']:.4g} s  (10-90 % of {name}; {details})")
        usual = next(iter(signals))
        if usual != name and signals[usual]["time"] is not None:
            lines.append(f"  {'':14} {signals[usual]['time']:.4g} s  (10-90 % of {usual})")
        elif usual != name:
            lines.append(f"  {'':14} {signals[usual]['reason']}")
    if len(transitions) > _MOST_TRANSITIONS:
        lines.append(f"  summary.json has {len(transitions) - _MOST_TRANSITIONS:,} more transitions")
    return lines


def _drive(transition: dict[str, Any]) -> str:
    """As in "at 0.01 s, from 2 V to 4 V"."""

    def level(sizes: dict[str, float]) -> str:
        return " and ".join(f"{size:.4g}{_DRIVE_UNITS[name]}" for name, size in sizes.items())

    text = f"at {transition['at']:.4g} s"
    if transition["drive_after"]:
        text += f", from {level(transition['drive_before'])}" if transition["drive_before"] else ","
        text += f" to {level(transition['drive_after'])}{' RMS' * transition['alternating']}"
    if transition["overdrive_until"] is not None:
        text += f", with overdrive until {transition['overdrive_until']:.4g} s"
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

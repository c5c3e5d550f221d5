"""What a job shows on the terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic
from typing import TYPE_CHECKING

from lcfem import profile

if TYPE_CHECKING:
    from lcfem.analysis.result import Result

_LAUNCHED = monotonic()


@contextmanager
def progress() -> Iterator[Callable[[float | None, str], None]]:
    """A bar on a terminal, and else a plain line now and then."""
    if not sys.stdout.isatty():
        yield _Lines()
        return
    from rich import progress as bars

    columns = (
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        "left",
        bars.TextColumn("{task.description}", markup=False),
    )
    with bars.Progress(*columns, transient=True) as bar:
        task = bar.add_task("setting up", total=None)
        yield lambda fraction, where: bar.update(
            task, description=where, completed=fraction, total=None if fraction is None else 1
        )


class _Lines:
    """One for each tenth of the job, and at least one a minute."""

    def __init__(self) -> None:
        self._first: tuple[float, float] | None = None
        self._shown, self._tenths = monotonic(), 0

    def __call__(self, fraction: float | None, where: str) -> None:
        now, done = monotonic(), fraction or 0.0
        started, done_at_start = self._first = self._first or (now, done)
        if int(10 * done + 1e-9) > self._tenths or now > self._shown + (10 if fraction is None else 60):
            self._shown, self._tenths = now, int(10 * done + 1e-9)
            if fraction is not None:
                where = f"{done:4.0%}  {where}"
            if done > done_at_start:
                left = (now - started) * (1 - done) / (done - done_at_start)
                where += f"; {timedelta(seconds=round(left))} left" if left < 1e8 else ""
            print(where, flush=True)


def closing(result: "Result") -> str:
    summary = result.summary
    work = "".join(f"{summary[name]:,} {name}, " for name in ("steps", "values") if name in summary)
    lines = [
        f"Done: {work}{summary['wall_time']:.1f} s on {summary['ranks']} rank{'s' * (summary['ranks'] > 1)}.",
        f"  length defect  {summary['norm_defect']:.1e}  (the largest ||d| - 1|)",
        f"  energy defect  {summary['energy_defect']:.1e}  (against energies of up to {summary['largest_energy']:.1e})",
    ]
    for name in ("rise", "fall"):
        if summary.get(f"{name}_time") is not None:
            lines.append(
                f"  {name} time      {summary[f'{name}_time']:.4g} s  (10-90 % of {summary['switching_signal']})"
            )
    if "max_torque" in summary:
        lines.append(
            f"  stable, with a torque of at most {summary['max_torque']:.1e} "
            f"and a lowest eigenvalue of {summary['eigenvalue']:.4g}"
        )
    lines += [summary["message"] + "."] if "message" in summary else []
    return "\n".join([*lines, f"Open {result.folder / 'fields.xdmf'} in ParaView, or run: lcfem plot {result.folder}"])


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

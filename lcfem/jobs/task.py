"""What a job is to do with a case, on whatever grid."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from lcfem.case.schema import Case
from lcfem.jobs.job import Job
from lcfem.jobs.sweep_points import Grid

#: The tables that a resumed job may change.
RESUMABLE = ("time", "output", "solver")
#: The commands that search for values of keys. They choose their own grids.
SEARCHES = ("fit", "optimize")


class Task(NamedTuple):
    """What a job is to do with a case."""

    command: str
    #: Does it on one grid, in a running job. It is handed the case, the task, and whether to overwrite.
    begin: Callable[[Job, Case, "Task", bool], None]
    #: The varied keys of a sweep or a threshold search, and their values.
    keys: list[str] = []  # noqa: RUF012
    grid: Grid = Grid([])
    #: The keys by which the columns of an equilibrium are differentiated.
    by: list[str] = []  # noqa: RUF012


#: Goes on with a running job from its checkpoint, for this case and with these overrides.
type GoOn = Callable[[Job, Case, Mapping[str, Any]], None]


def as_beginning(search: Callable[[Job, Case, None], None]) -> Callable[[Job, Case, Task, bool], None]:
    """The `begin` of a task, from a search that starts anew if it is handed no checkpoint."""

    def begin(job: Job, case: Case, task: Task, overwrite: bool) -> None:
        job.claim(overwrite)
        search(job, case, None)

    return begin

"""How the voltages and imposed fields vary in time: where they jump, where they bend, and how fast they change."""

from bisect import bisect_left

import numpy as np
from mpi4py import MPI

from lcfem.case.fields import SIDE, CallableField, Field
from lcfem.geometry.layout import scrambled
from lcfem.parallel import largest, together
from lcfem.physics.model import Model


class Drive:
    """A field that also varies in space is watched at three of its points."""

    def __init__(self, model: Model) -> None:
        comm, problem, nodes = model.comm, model.problem, model.electric.nodes
        self._end = problem.timing.end if problem.timing else 0.0
        #: Times that differ by less than half of this are the same. The sides of a jump are this far from it.
        self.slack = SIDE * self._end
        self._jumps, self._corners = np.empty(0), np.empty(0)
        self._times, self._variation = np.array([0, self._end]), np.zeros(2)

        terminals = model.electric.electrodes.terminals.values()
        with together(comm):
            at_start = max((np.abs(one.voltage(one.points)).max(initial=0) for one in terminals), default=0.0)
        #: About the largest voltage.
        self.voltage = float(largest(comm, at_start))
        if not problem.timing:
            return
        for one in terminals:
            self.voltage = max(self.voltage, self._watch(comm, one.voltage, one.points, nodes.keys[one.nodes]))
        for field in (problem.source, *(problem.magnetic.components if problem.magnetic else ())):
            if field:
                self._watch(comm, field, model.space.points, model.layout.keys[: model.layout.owned])
        self._stops = np.union1d(self._jumps, self._corners)

    def _watch(self, comm: MPI.Comm, field: Field, points: np.ndarray, keys: np.ndarray) -> float:
        """Take a field into account, and return its largest size."""
        if not field.varies_in_time:
            return 0.0
        ranked = np.column_stack([scrambled(keys), points])
        ranked = np.concatenate(comm.allgather(ranked[ranked[:, 0].argsort()[:3]]))
        chosen = ranked[ranked[:, 0].argsort()[: 3 if field.axes else 1], 1:]
        jumps = np.unique(np.concatenate([field.jumps(point, self._end) for point in chosen]))
        self._jumps, knots = np.union1d(self._jumps, jumps), np.unique(field.knots(self._end))
        if len(knots) or len(jumps) > 1000:  # a table is straight between its knots
            times = np.concatenate([[0, self._end], knots])
        else:
            times = np.linspace(0, self._end, 2049 if isinstance(field, CallableField) else 32769)
        times = np.unique(np.concatenate([times, jumps - self.slack, jumps + self.slack]).clip(0, self._end))
        values = np.array([field.history(point, times) for point in chosen])
        size, intervals = np.abs(values).max(), np.diff(times)
        changes = np.where(intervals > 4 * self.slack, np.diff(values) / (size or 1), 0)
        if len(knots):
            bends = np.abs(np.diff(changes[0] / intervals)) * np.minimum(intervals[1:], intervals[:-1])
            self._corners = np.union1d(self._corners, times[1:-1][bends > 0.01])
        variation = np.concatenate([[0], np.abs(changes).max(axis=0).cumsum()])
        merged = np.union1d(self._times, times)
        self._variation = np.interp(merged, self._times, self._variation) + np.interp(merged, times, variation)
        self._times = merged
        return float(size)

    @property
    def varies(self) -> bool:
        return bool(self._variation[-1] or len(self._jumps))

    def jumps_between(self, start: float, stop: float) -> bool:
        return bisect_left(self._jumps, stop) > bisect_left(self._jumps, start)

    def jumps_at(self, time: float) -> bool:
        return self.jumps_between(time - self.slack / 2, time + self.slack / 2)

    def before(self, time: float) -> float:
        return time - self.slack if self.jumps_at(time) else time

    def after(self, time: float) -> float:
        return time + self.slack if self.jumps_at(time) else time

    def next_edge(self, time: float) -> float:
        index = np.searchsorted(self._stops, time + self.slack / 2)
        return float(self._stops[index]) if index < len(self._stops) else np.inf

    def reach(self, time: float) -> float:
        """How far a step may go, so that a director at rest cannot step over a smooth pulse."""
        allowed = np.interp(time, self._times, self._variation) + 0.25
        return float(np.interp(allowed, self._variation, self._times, right=np.inf))

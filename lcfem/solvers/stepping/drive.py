"""The drive of a cell: its voltages, charges and fields; where they jump or bend in time, and how fast they change."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from lcfem.case.fields import SIDE, Field, VectorField
from lcfem.discretisation.electrodes import ORIGIN, Electrodes
from lcfem.discretisation.fields import ELECTRIC_POTENTIAL
from lcfem.discretisation.state import NO_FIELD, Forcing, State
from lcfem.mesh.layout import scrambled
from lcfem.parallel import largest, together

#: A field that also varies in space is watched at this many of its points.
WATCHED_POINTS = 3
#: A field with more jumps than this is taken as straight between them.
MANY_JUMPS = 1000
#: Steps land on a waveform's knot if the waveform bends there by more than this share of its size.
SHARP_BEND = 0.01
#: In one step, the drive may change by this share of its size.
LARGEST_CHANGE = 0.25


class Signal(NamedTuple):
    """A field of the case, and this rank's points at which it acts, as [point, 3] in m, with their keys."""

    field: Field
    points: np.ndarray = ORIGIN
    keys: np.ndarray = np.zeros(1, dtype=np.int64)


class Drive:
    """All that is imposed on a cell, as a function of time.

    Args:
        comm: The ranks.
        electrodes: Those of each potential, by its name.
        node_keys: Those of the potential's nodes.
        imposed_field: The uniform electric field, if there is one.
        others: The other fields that may vary in time.
        end: The end of the run, or 0 for an equilibrium.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        electrodes: Mapping[str, Electrodes],
        node_keys: np.ndarray,
        imposed_field: VectorField | None,
        others: Sequence[Signal],
        end: float,
    ) -> None:
        self._comm, self._electrodes = comm, electrodes[ELECTRIC_POTENTIAL]
        self._imposed_field, self._end = imposed_field, end
        #: Times that differ by less than half of this are the same. The sides of a jump are this far from it.
        self.slack = SIDE * end
        self._jumps, self._corners = np.empty(0), np.empty(0)
        #: The drive's total variation up to each of these times, relative to its size.
        self._times, self._variation = np.array([0, end]), np.zeros(2)

        uniform = list(imposed_field.components) if imposed_field else []
        #: About the largest value that each potential has on its electrodes.
        self.sizes = {}
        for name, group in electrodes.items():
            voltages = []
            for conductor, nodes, points, *_ in group.terminals.values():
                voltages += [Signal(conductor.voltage, points, node_keys[nodes])] if conductor.voltage else []
                uniform += [field for field in (conductor.charge, conductor.connected) if field]
            with together(comm):
                at_start = max((np.abs(one.field(one.points)).max(initial=0) for one in voltages), default=0.0)
            self.sizes[name] = max([float(largest(comm, at_start)), *map(self._watch, voltages)])
        self.voltage = self.sizes[ELECTRIC_POTENTIAL]
        for signal in (*others, *map(Signal, uniform)):
            self._watch(signal)
        self._edges = np.union1d(self._jumps, self._corners)

    def forcing(self, time: float, before: State | None) -> Forcing:
        """What is imposed at a time. An electrode that is disconnected keeps the charge of the state `before`."""
        imposed = NO_FIELD
        if self._imposed_field:
            with together(self._comm):
                imposed = self._imposed_field(ORIGIN, time)[0]
        return Forcing(time, imposed, self._electrodes.held_charges(time, before))

    @property
    def varies(self) -> bool:
        return bool(self._variation[-1] or len(self._jumps))

    def jumps_between(self, start: float, stop: float) -> bool:
        return bisect_left(self._jumps, stop) > bisect_left(self._jumps, start)

    def jumps_at(self, time: float) -> bool:
        return self.jumps_between(time - self.slack / 2, time + self.slack / 2)

    def before(self, time: float) -> float:
        """This time; or if the drive jumps there, one just before the jump."""
        return time - self.slack if self.jumps_at(time) else time

    def after(self, time: float) -> float:
        """This time; or if the drive jumps there, one just after the jump."""
        return time + self.slack if self.jumps_at(time) else time

    def next_edge(self, time: float) -> float:
        """The next time at which the drive jumps or bends sharply."""
        index = np.searchsorted(self._edges, time + self.slack / 2)
        return float(self._edges[index]) if index < len(self._edges) else np.inf

    def furthest(self, time: float) -> float:
        """How far a step from this time may go, so that a director at rest cannot step over a smooth pulse."""
        allowed = np.interp(time, self._times, self._variation) + LARGEST_CHANGE
        return float(np.interp(allowed, self._variation, self._times, right=np.inf))

    def _watch(self, signal: Signal) -> float:
        """Take a field's jumps, corners and variation into account, and return its largest size."""
        field, end = signal.field, self._end
        if not (end and field.varies_in_time):
            return 0.0
        points = self._watched_points(signal)
        with together(self._comm):
            jumps = np.unique(np.concatenate([field.jumps(point, end) for point in points]))
            knots = np.unique(field.knots(end))
            if len(knots) or len(jumps) > MANY_JUMPS:  # a table is straight between its knots
                times = np.concatenate([[0, end], knots])
            else:
                times = field.sample_times(points[0], end)
            times = np.unique(np.concatenate([times, jumps - self.slack, jumps + self.slack]).clip(0, end))
            values = np.array([field.history(point, times) for point in points])

        self._jumps = np.union1d(self._jumps, jumps)
        size, intervals = np.abs(values).max(), np.diff(times)
        changes = np.where(intervals > 4 * self.slack, np.diff(values) / (size or 1), 0)
        if len(knots):
            bends = np.abs(np.diff(changes[0] / intervals)) * np.minimum(intervals[1:], intervals[:-1])
            self._corners = np.union1d(self._corners, times[1:-1][bends > SHARP_BEND])
        variation = np.concatenate([[0], np.abs(changes).max(axis=0).cumsum()])
        merged = np.union1d(self._times, times)
        self._variation = np.interp(merged, self._times, self._variation) + np.interp(merged, times, variation)
        self._times = merged
        return float(size)

    def _watched_points(self, signal: Signal) -> np.ndarray:
        """A few scattered points of a field, the same on any number of ranks."""
        ranked = np.column_stack([scrambled(signal.keys), signal.points])
        ranked = np.concatenate(self._comm.allgather(ranked[ranked[:, 0].argsort()[:WATCHED_POINTS]]))
        return ranked[ranked[:, 0].argsort()[: WATCHED_POINTS if signal.field.axes else 1], 1:]

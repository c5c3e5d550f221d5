"""The nodes whose potential is given."""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from lcfem.case.fields import Field
from lcfem.case.problem import Problem
from lcfem.errors import InputError
from lcfem.geometry.domain import Domain
from lcfem.parallel import together


class Terminal(NamedTuple):
    """An electrode's owned nodes. A node on several electrodes gives each an equal share of its charge."""

    voltage: Field
    nodes: np.ndarray
    points: np.ndarray
    shares: np.ndarray


class Electrodes:
    def __init__(self, problem: Problem, domain: Domain) -> None:
        self._comm, layout = domain.comm, domain.nodes
        members, sharing = {}, np.zeros(layout.owned)
        for name, electrode in problem.electrodes.items():
            marks = np.zeros(layout.size)
            marks[domain.vertex_nodes[domain.facet_vertices(domain.select(electrode.surface, liquid=False))]] = 1
            layout.accumulate(marks, MPI.MAX)
            members[name] = np.flatnonzero(marks[: layout.owned])
            sharing[members[name]] += 1
        self.fixed = np.flatnonzero(sharing)
        self.terminals = {
            name: Terminal(problem.electrodes[name].voltage, nodes, domain.node_points[nodes], 1 / sharing[nodes])
            for name, nodes in members.items()
        }
        with together(self._comm):
            self._check_overlaps(problem.timing.end if problem.timing else 0.0)

    def _check_overlaps(self, end: float) -> None:
        shared = [(name, terminal) for name, terminal in self.terminals.items() if (terminal.shares < 1).any()]
        for k, (name, one) in enumerate(shared):
            for other_name, other in shared[:k]:
                points = one.points[np.isin(one.nodes, other.nodes)]
                knots = [voltage.knots(end)[:200] for voltage in (one.voltage, other.voltage)]
                for time in np.concatenate([end * (np.arange(64) * 0.618034 % 1), *knots]) if len(points) else ():
                    a, b = one.voltage(points, time), other.voltage(points, time)
                    if not (same := np.isclose(a, b, rtol=1e-9, atol=1e-12)).all():
                        at = same.argmin()
                        place = ", ".join(f"{x:.6g}" for x in points[at])
                        raise InputError(
                            f"electrodes.{name}: it overlaps or touches electrodes.{other_name} at "
                            f"({place}), where at t = {time:.6g} their voltages are "
                            f"{a[at]:.6g} and {b[at]:.6g}. Leave a gap of at least one cell between them"
                        )

    def impose(self, phi: np.ndarray, time: float) -> None:
        with together(self._comm):
            for terminal in self.terminals.values():
                phi[terminal.nodes] = terminal.voltage(terminal.points, time)

    def charges(self, residual: np.ndarray) -> list[float]:
        """This rank's part of the residual on each electrode."""
        return [residual.take(terminal.nodes).dot(terminal.shares) for terminal in self.terminals.values()]

"""The electrodes: the nodes that each one covers, and the voltage or the charge that it has at a time."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from lcfem.case.fields import Field
from lcfem.case.problem import Conductor
from lcfem.case.wording import shown
from lcfem.discretisation.fields import ELECTRIC_POTENTIAL
from lcfem.discretisation.state import SUPPLIED, State
from lcfem.errors import InputError
from lcfem.mesh.domain import Domain
from lcfem.parallel import together, total, totals

ORIGIN = np.zeros((1, 3))
#: Touching electrodes are compared at this many scattered times, and at up to this many knots of each waveform.
SAMPLED_TIMES, SAMPLED_KNOTS = 64, 200
GOLDEN_SECTION = 0.618034


class Terminal(NamedTuple):
    """An electrode's part on this rank."""

    conductor: Conductor
    #: Its owned nodes, and their positions as [node, 3] in m.
    nodes: np.ndarray
    points: np.ndarray
    #: Its share of each node's charge. A node on several electrodes gives each an equal one.
    shares: np.ndarray
    #: The node with the lowest key, at which its voltage is read; empty on all ranks but that node's owner.
    first_node: np.ndarray


class Electrodes:
    """All electrodes of a case. Charges are in the unit of the potential's residual.

    Args:
        conductors: The electrodes, by name.
        domain: The mesh.
        charge_factor: From the potential's residual to the charge as the case gives it.
        end: The end of the run, up to which touching electrodes must agree.
    """

    def __init__(self, conductors: Mapping[str, Conductor], domain: Domain, charge_factor: float, end: float) -> None:
        self._comm, self._domain = domain.comm, domain
        layout = domain.nodes
        facets = {name: domain.select(conductor.surface, liquid=False) for name, conductor in conductors.items()}
        members = {name: layout.listed(domain.facet_nodes(one)) for name, one in facets.items()}
        sharing = np.zeros(layout.owned)
        for nodes in members.values():
            sharing[nodes] += 1
        self.terminals = {
            name: Terminal(
                conductors[name], nodes, domain.node_points[nodes], 1 / sharing[nodes], _first(domain, nodes)
            )
            for name, nodes in members.items()
        }
        #: The owned nodes whose potential the matrix leaves out. With no electrode, one node is grounded.
        self.nodes = np.flatnonzero(sharing) if conductors else _first(domain, np.arange(layout.owned))
        self.connect(conductors, charge_factor, end)

    def connect(self, conductors: Mapping[str, Conductor], charge_factor: float, end: float) -> None:
        """Take the voltages and charges of these conductors, whose surfaces are those of the present ones."""
        self.charge_factor = charge_factor
        self.terminals = {name: one._replace(conductor=conductors[name]) for name, one in self.terminals.items()}
        self._floating = {name: conductor for name, conductor in conductors.items() if conductor.may_float}
        with together(self._comm):
            self._check_contacts(end)

    def impose(self, potential: np.ndarray, time: float, floating: Mapping[str, float]) -> None:
        """Set the potential on the owned nodes of each electrode that is not among the `floating` ones."""
        with together(self._comm):
            for name, terminal in self.terminals.items():
                if name not in floating or not terminal.conductor.may_float:
                    assert terminal.conductor.voltage is not None
                    potential[terminal.nodes] = terminal.conductor.voltage(terminal.points, time)

    def own(self, held_charges: Mapping[str, float]) -> dict[str, float]:
        """Those of the held charges that belong to these electrodes."""
        return {name: charge for name, charge in held_charges.items() if name in self._floating}

    def held_charges(self, time: float, before: State | None) -> dict[str, float]:
        """The charge of each electrode that floats at this time.

        One that is disconnected keeps the charge that it had in the state `before`, and has none if there is no such.
        """
        if not self._floating:
            return {}
        held, disconnected = {}, []
        with together(self._comm):
            for name, conductor in self._floating.items():
                if conductor.charge is not None:
                    held[name] = float(conductor.charge(ORIGIN, time)[0]) / self.charge_factor
                elif conductor.connected is not None and not conductor.connected(ORIGIN, time)[0]:
                    disconnected.append(name)
        for name in disconnected:
            if before is None:
                held[name] = 0.0
            elif name in before.forcing.held_charges:
                held[name] = before.forcing.held_charges[name]
            else:
                supplied = before.charges.get(SUPPLIED, before.charges[ELECTRIC_POTENTIAL])
                held[name] = totals(self._comm, [self.charge(name, supplied)])[0]
        return held

    def charge(self, name: str, residual: np.ndarray) -> float:
        """This rank's part of an electrode's charge."""
        terminal = self.terminals[name]
        return float(residual.take(terminal.nodes).dot(terminal.shares))

    def voltage(self, name: str, potential: np.ndarray) -> float:
        """This rank's part of a uniform electrode's voltage, which is all of it on one rank and zero on the others."""
        return sum(potential.take(self.terminals[name].first_node).tolist())

    def _check_contacts(self, end: float) -> None:
        touching = [terminal for terminal in self.terminals.values() if (terminal.shares < 1).any()]
        for k, one in enumerate(touching):
            for other in touching[:k]:
                points = one.points[np.isin(one.nodes, other.nodes)]
                if len(points) and (clash := _clash(one.conductor, other.conductor, self._domain, points, end)):
                    raise InputError(
                        f"{one.conductor.surface.key}: it overlaps or touches {other.conductor.surface.key} {clash}. "
                        "Leave a gap of at least one cell between them"
                    )


def _clash(one: Conductor, other: Conductor, domain: Domain, points: np.ndarray, end: float) -> str | None:
    """Why two electrodes cannot share these points, if they cannot."""

    def place(k: int) -> str:
        return f"at {domain.place(points[k], digits=6)}"

    if one.may_float or other.may_float:
        return f"{place(0)}, and one of them floats"
    if one.phase != other.phase:
        return f"{place(0)}, and their phases are {one.phase:g} and {other.phase:g} degrees"
    voltages: list[Field] = [conductor.voltage for conductor in (one, other) if conductor.voltage]
    knots = [voltage.knots(end)[:SAMPLED_KNOTS] for voltage in voltages]
    for time in np.concatenate([end * (np.arange(SAMPLED_TIMES) * GOLDEN_SECTION % 1), *knots]):
        a, b = (voltage(points, time) for voltage in voltages)
        if not (same := np.isclose(a, b, rtol=1e-9, atol=1e-12)).all():
            k = int(same.argmin())
            both = " and ".join(shown(values[k], "V", domain.in_si, 6) for values in (a, b))
            return f"{place(k)}, where at t = {shown(time, 's', domain.in_si, 6)} their voltages are {both}"
    return None


def _first(domain: Domain, nodes: np.ndarray) -> np.ndarray:
    """Of some owned nodes on each rank, the one with the lowest key of all, or none."""
    keys = domain.nodes.keys[nodes]
    return nodes[keys == total(domain.comm, keys.min(initial=domain.vertex_count), MPI.MIN)]

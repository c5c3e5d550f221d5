"""The lumped capacitors and resistors between a cell's electrodes."""

from collections.abc import Mapping

import numpy as np

from lcfem.case.conduction import Branch
from lcfem.discretisation.electrodes import Electrodes
from lcfem.mesh.layout import Layout
from lcfem.parallel import total


class Circuit:
    """Its two matrices, by electrode, in the unit of the potential's residual. It acts at each electrode's first node.

    Args:
        branches: Its parts. There may be none.
        electrodes: The cell's.
        nodes: The potential's layout.
    """

    def __init__(self, branches: Mapping[str, Branch], electrodes: Electrodes, nodes: Layout) -> None:
        self._electrodes, self._nodes, self._is_empty = electrodes, nodes, not branches
        self.names = list(electrodes.terminals)
        self.capacitance, self.conductance = np.zeros((2, len(self.names), len(self.names)))
        for branch in branches.values():
            across = np.array([(name == branch.between[0]) - (name == branch.between[1]) for name in self.names])
            self.capacitance += branch.capacitance / electrodes.charge_factor * np.outer(across, across)
            self.conductance += branch.conductance / electrodes.charge_factor * np.outer(across, across)

    def voltages(self, potential: np.ndarray) -> np.ndarray:
        """That of each electrode, on all ranks."""
        return total(self._nodes.comm, [self._electrodes.voltage(name, potential) for name in self.names])

    def product(self, matrix: np.ndarray, potential: np.ndarray) -> np.ndarray:
        """A matrix times the electrodes' voltages, at the owned nodes."""
        at_nodes = np.zeros(self._nodes.owned)
        if not self._is_empty:
            for terminal, value in zip(
                self._electrodes.terminals.values(), matrix @ self.voltages(potential), strict=True
            ):
                at_nodes[terminal.first_node] += value
        return at_nodes

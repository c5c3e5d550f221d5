"""The linear solvers of a time step with ions."""

from collections.abc import Mapping

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from lcfem.discretisation.charge_balance import ChargeBalance
from lcfem.discretisation.fields import CONDUCTED_CHARGE, ELECTRIC_POTENTIAL
from lcfem.discretisation.ions import Ions
from lcfem.discretisation.state import Arrays, Configuration
from lcfem.mesh.layout import Directory, Layout
from lcfem.parallel import largest, total
from lcfem.profile import timed
from lcfem.solvers import linear
from lcfem.solvers.options import Options

#: By dimension, about how many passes cost as much as a new factor.
RENEWAL_COST = {1: 3, 2: 15, 3: 60}
#: A factor serves while the step's duration is within this factor.
SAME_DURATION = 1.6
#: Below this share of its mean, Newton's method knows a density too roughly to keep it positive.
DEPLETED = 1e-4

#: Entries of a matrix: their rows, columns and values. Those with a negative row or column are left out.
type Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


class _Factor:
    """A KSP for a matrix with `width` unknowns at each node. By default it is an LU factor."""

    def __init__(self, nodes: Layout, width: int, dim: int, options: Options) -> None:
        self._size, self._comm, self._options = (width * nodes.owned, width * nodes.count), nodes.comm, options
        self._defaults = {"ksp_type": "preonly"} | _lu(nodes.comm, dim)
        self._pattern: object = None

    def factorise(self, parts: list[Entries], pattern: object) -> None:
        """Take a new matrix, whose entries have the places of the last one's if their `pattern` is the same."""
        if pattern != self._pattern:
            rows, columns = (np.concatenate([part[k] for part in parts]).astype(PETSc.IntType) for k in (0, 1))
            self._matrix, self._pattern = PETSc.Mat().createAIJ([self._size] * 2, comm=self._comm), pattern
            self._matrix.setPreallocationCOO(rows, columns)
            PETSc.garbage_cleanup(self._comm)  # in parallel, earlier factors would stay in memory
            self._solver = linear.LinearSolver("the ions", self._matrix)
            self._options.configure(self._solver.ksp, self._defaults, prefix="ions_")
        self._matrix.setValuesCOO(np.concatenate([part[2] for part in parts]), addv=False)
        self._row_scales = self._matrix.getDiagonal()
        self._row_scales.reciprocal()
        self._matrix.diagonalScale(self._row_scales, None)
        self._solver.set_up()

    @timed("ions: linear solves")
    def solve(self, right: np.ndarray) -> np.ndarray:
        return self._solver.solve(right * self._row_scales.array_r)


def _lu(comm: MPI.Comm, dim: int) -> dict[str, object]:
    """The options of an LU factor. Beyond 1D, MUMPS is several times faster than PETSc's own, also on one rank."""
    if dim > 1 and linear.has_mumps():
        return {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    options = {name: "lu" if value == "cholesky" else value for name, value in linear.cholesky(comm).items()}
    return options | {("redundant_" if "redundant_pc_type" in options else "") + "pc_factor_zeropivot": 1e-100}


class IonStep:
    """The StepSolver of a cell with ions. The potential and all densities share one matrix, as they screen each other.

    Its unknowns at a node are φ and each density over its mean. All nodes of a floating electrode have the φ of its
    first one, whose equation is the sum of theirs.

    Args:
        balance: Gauss's law, without the ions' charge.
        ions: The ions.
        options: The user's PETSc options. Those under ions_ reach this solver.
    """

    def __init__(self, balance: ChargeBalance, ions: Ions, options: Options) -> None:
        self._balance, self._ions, self._nodes = balance, ions, balance.nodes
        nodes, domain = balance.nodes, balance.domain
        self._width, self._rows = 1 + len(ions.kinds), nodes.rows[: nodes.owned]
        self._coupled, self._single = (_Factor(nodes, width, domain.dim, options) for width in (self._width, 1))
        columns = linear.neighbours(nodes.size, domain.vertex_nodes[domain.cells], domain.stencil.spanned())
        self._of_potential = matrix = linear.sparse_matrix(nodes, columns, 1)
        self._of_columns = Directory(nodes.comm, matrix.getValuesCSR()[1], nodes.count, matrix.getOwnershipRanges())
        #: A node outside the liquid crystal has the equation n = 0.
        self._storage = np.where(ions.graph.volumes > 0, ions.graph.volumes, 1.0)
        #: The row of each electrode's first node.
        firsts = [nodes.rows[one.first_node].sum() for one in balance.electrodes.terminals.values()]
        self._first_rows = dict(zip(balance.electrodes.terminals, total(nodes.comm, firsts).astype(int), strict=True))
        #: What the factor was made for; the passes in this step, the fewest in any since, and the sum of those beyond.
        self._floating: tuple[str, ...] | None = None
        self._duration, self._passes, self._fewest, self._excess = np.inf, 0, np.inf, 0.0
        _ = balance.form

    def begin(self, duration: float, starts: Arrays) -> None:
        self._balance.duration, self._balance.carried = duration, starts[CONDUCTED_CHARGE]
        # Backward differences of higher order can ask for more ions than a node has left.
        self._starts = {name: self._ions.conserved(name, starts[name]) for name in self._ions.kinds}
        if self._passes:
            self._fewest = min(self._fewest, self._passes)
            self._excess += self._passes - self._fewest
        is_aged = self._excess > RENEWAL_COST[self._balance.domain.dim] or self._balance.domain.dim == 1
        if is_aged or not 1 / SAME_DURATION < duration / self._duration < SAME_DURATION:
            self._floating = None
        self._passes = 0

    def reassemble_if_stale(self, at: Configuration, allowed: float) -> None:
        """The factor is renewed at a step's first pass, which knows the electrodes that float."""

    def corrections(self, at: Configuration, held_charges: Mapping[str, float]) -> Arrays:
        ions, balance, fields, owned = self._ions, self._balance, at.potentials, self._nodes.owned
        terminals, comm = balance.electrodes.terminals, self._nodes.comm
        if tuple(held_charges) != self._floating:
            self._factorise(at, tuple(held_charges))
        self._passes += 1
        residual = np.empty((owned, self._width))
        residual[:, 0] = charge = balance.residual(at) - ions.charge(fields)
        residual[balance.electrodes.nodes, 0] = 0
        for name, held in held_charges.items():
            residual[terminals[name].first_node, 0] = total(comm, charge[terminals[name].nodes].sum()) - held
        for k, (name, outflow) in enumerate(ions.outflows(fields).items(), 1):
            residual[:, k] = self._storage * (fields[name][:owned] - self._starts[name]) + balance.duration * outflow
        change = -self._coupled.solve(residual.ravel()).reshape(residual.shape)
        potential = change[:, 0].copy()
        voltages = {name: total(comm, balance.electrodes.voltage(name, potential)) for name in held_charges}
        potential[balance.electrodes.nodes] = 0
        for name, voltage in voltages.items():
            potential[terminals[name].nodes] = voltage
        of_ions = {name: kind.density * change[:, k] for k, (name, kind) in enumerate(ions.kinds.items(), 1)}
        return {ELECTRIC_POTENTIAL: potential, **of_ions}

    @timed("ions: matrix and factor")
    def _factorise(self, at: Configuration, floating: tuple[str, ...]) -> None:
        ions, graph, balance, rows, width = self._ions, self._ions.graph, self._balance, self._rows, self._width
        self._floating, self._duration, self._fewest, self._excess = floating, balance.duration, np.inf, 0.0
        # The unknown that holds each node's φ, or −1 where φ is given.
        unknowns = width * rows
        unknowns[balance.electrodes.nodes] = -1
        for name in floating:
            unknowns[balance.electrodes.terminals[name].nodes] = width * self._first_rows[name]
        idle = width * rows[unknowns != width * rows]
        parts: list[Entries] = [(idle, idle, np.ones(len(idle))), self._of_gauss(at, unknowns)]
        if floating and self._nodes.comm.rank == 0:
            chosen = [list(self._first_rows).index(name) for name in floating]
            firsts = np.array([width * self._first_rows[name] for name in floating])
            lumped = balance.lumped()[np.ix_(chosen, chosen)].ravel()
            parts.append((np.repeat(firsts, len(firsts)), np.tile(firsts, len(firsts)), lumped))
        at_ends = graph.at_ends(unknowns)
        for k, (name, kind) in enumerate(ions.kinds.items(), 1):
            by_start, by_end, by_potential = ions.flux_derivatives(name, at.potentials)
            own = width * rows + k
            parts += [
                (width * row + k, width * column + k, kind.density * values)
                for row, column, values in self._of_density(by_start, by_end)
            ]
            parts += [
                (unknowns, own, -ions.unit_charge * kind.valence * kind.density * graph.volumes),
                (own, unknowns, balance.duration * graph.summed(by_potential)),
                (graph.at_starts(own), at_ends, -balance.duration * by_potential),
            ]
        self._coupled.factorise(parts, floating)

    def _of_gauss(self, at: Configuration, unknowns: np.ndarray) -> Entries:
        """The matrix of Gauss's law, which DOLFINx assembles, on the `unknowns` of the owned nodes."""
        matrix = self._of_potential
        matrix.zeroEntries()
        self._balance.assemble(matrix, at, 1.0)
        matrix.assemble()
        pointers, _, values = matrix.getValuesCSR()
        return np.repeat(unknowns, np.diff(pointers)), self._of_columns.look_up(unknowns), values

    def _of_density(self, by_start: np.ndarray, by_end: np.ndarray) -> list[Entries]:
        """The derivative of one kind's equation by its density."""
        graph, rows, duration = self._ions.graph, self._rows, self._balance.duration
        return [
            (rows, rows, self._storage + duration * graph.summed(by_start)),
            (graph.at_starts(rows), graph.ends, duration * by_end),
        ]

    @timed("ions: matrix and factor")
    def densities(self, fields: Arrays) -> Arrays:
        """A kind that is depleted somewhere is solved once more, alone. That matrix has a positive inverse."""
        found, is_wet = {}, self._ions.graph.volumes > 0
        for name, kind in self._ions.kinds.items():
            density = fields[name][: self._nodes.owned]
            if largest(self._nodes.comm, (density[is_wet] < DEPLETED * kind.density).any()):
                self._single.factorise(self._of_density(*self._ions.flux_derivatives(name, fields)[:2]), ())
                density = self._single.solve(self._storage * self._starts[name])
            found[name] = self._ions.conserved(name, density)
        return found

"""The resistive sheets of a case: their facets, their matrix, and the current that they carry."""

from collections.abc import Mapping

import basix
import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI
from petsc4py import PETSc

from lcfem.case.problem import ResistiveSheet
from lcfem.discretisation.electrodes import Electrodes
from lcfem.discretisation.functions import on_cells
from lcfem.errors import InputError
from lcfem.kernels.forms import add_to_matrix, compile_form
from lcfem.mesh.domain import Domain
from lcfem.parallel import largest, together, total
from lcfem.physics.conduction import sheet_form


class Sheets:
    """The conduction matrix of all sheets, in S, which no director changes. Sheets that overlap are in parallel.

    Args:
        sheets: By their names.
        domain: The mesh.
        space: That of the potential.
        electrodes: Each sheet must touch one of them, itself or through other sheets.

    Attributes:
        nodes: For each sheet, the owned nodes on it.
    """

    def __init__(
        self, sheets: Mapping[str, ResistiveSheet], domain: Domain, space: fem.FunctionSpace, electrodes: Electrodes
    ) -> None:
        if domain.dim == 1:
            raise InputError(
                f"sheets.{next(iter(sheets))}: no current flows along a sheet in 1D; give the mesh an x axis"
            )
        self._domain = domain
        self._facets = {name: domain.select(sheet.surface, liquid=False) for name, sheet in sheets.items()}
        self.nodes = {name: domain.nodes.listed(domain.facet_nodes(facets)) for name, facets in self._facets.items()}
        _check_contacts(self.nodes, electrodes, domain.comm)
        #: The conductance on each face of each cell.
        self._conductances = on_cells(domain, "sheet_conductance", (len(domain.face_vertices),))
        self._scale = fem.Constant(domain.mesh, 1.0)
        ds, factor = self._measure(), self._scale * domain.calculus.girth
        forms = (sheet_form(space, factor * one, ds(face)) for face, one in enumerate(self._conductances.function))
        self._form = compile_form(domain.comm, sum(forms))
        self._matrix = PETSc.Mat().createAIJ([(domain.nodes.owned, None)] * 2, comm=domain.comm)
        self._matrix.setLGMap(*[PETSc.LGMap().create(domain.nodes.rows, comm=domain.comm)] * 2)
        self._matrix.setUp()
        self._potential, self._current = self._matrix.createVecs()
        self.assign(sheets)

    def _measure(self) -> ufl.Measure:
        """Its part k holds the cells whose face k is in a sheet. It has the vertex rule, as the cells do."""
        domain, parts = self._domain, []
        in_dolfinx = basix.topology(domain.mesh.basix_cell())[domain.dim - 1]
        for face, vertices in enumerate(domain.face_vertices.tolist()):
            cells = np.unique(np.concatenate([one.cells[one.faces == face] for one in self._facets.values()]))
            pairs = np.column_stack([domain.order[cells], np.full(len(cells), in_dolfinx.index(sorted(vertices)))])
            parts.append((face, pairs.astype(np.int32).ravel()))
        rule = {"quadrature_rule": "vertex", "quadrature_degree": 1}
        return ufl.Measure("ds", domain.mesh, subdomain_data=parts, metadata=rule)

    def assign(self, sheets: Mapping[str, ResistiveSheet]) -> None:
        """Take the resistances of sheets that lie where the present ones do."""
        domain = self._domain
        is_outer = domain.boundary_faces(liquid=False)
        for axis in domain.axes:  # a periodic seam is selected from one side too
            is_outer = is_outer | domain.plane_faces(axis, domain.bounds[0, axis])
            is_outer = is_outer | domain.plane_faces(axis, domain.bounds[1, axis])
        conductances = np.zeros(is_outer.shape)
        with together(domain.comm):
            for name, facets in self._facets.items():
                resistances = sheets[name].resistance(domain.points[domain.facet_vertices(facets)].mean(axis=1))
                if (resistances <= 0).any():
                    raise InputError(f"sheets.{name}.resistance: it must be positive, and is {resistances.min():.6g}")
                conductances[facets] += np.where(is_outer[facets], 1, 0.5) / resistances  # an inner facet is seen twice
        self._conductances.assign(conductances)
        #: About the largest resistance, in ohms per square.
        self.largest_resistance = float(largest(domain.comm, (1 / conductances[conductances > 0]).max(initial=0)))
        if self._matrix.isAssembled():
            self._matrix.zeroEntries()
        self.assemble(self._matrix, 1.0)
        self._matrix.assemble()

    def assemble(self, matrix: PETSc.Mat, factor: float) -> None:
        """Add `factor` times the sheets' matrix to a matrix."""
        self._scale.value = factor
        add_to_matrix(matrix, self._form)

    def current(self, potential: np.ndarray) -> np.ndarray:
        """What flows out of each owned node into the sheets, in A; per length in 2D."""
        self._potential.setArray(potential[: self._domain.nodes.owned])
        self._matrix.mult(self._potential, self._current)
        return self._current.array_r.copy()


def _check_contacts(nodes: Mapping[str, np.ndarray], electrodes: Electrodes, comm: MPI.Comm) -> None:
    reached, apart = (electrodes.nodes if electrodes.terminals else electrodes.nodes[:0]), list(nodes)
    while touching := [name for name in apart if total(comm, np.isin(nodes[name], reached).sum())]:
        reached = np.concatenate([reached, *(nodes[name] for name in touching)])
        apart = [name for name in apart if name not in touching]
    if apart:
        raise InputError(
            f"sheets.{apart[0]}: it touches no electrode, so no current can enter it. "
            "Put it on the surface of an electrode, and let the two overlap or share an edge"
        )

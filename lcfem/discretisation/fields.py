"""The list of named fields, and the DOLFINx function spaces that hold them.

The list gives the energy densities their arguments, Newton's method its blocks, and snapshots and checkpoints their
arrays. A further unknown is one more line in it.
"""

import weakref
from collections.abc import Callable
from typing import NamedTuple

import basix.ufl
import numpy as np
from dolfinx import cpp, fem, graph, la

from lcfem.case.problem import Problem
from lcfem.mesh.domain import Domain
from lcfem.mesh.layout import Layout

ORDER, ELECTRIC_POTENTIAL, MAGNETIC_POTENTIAL = "order", "potential", "magnetic_potential"
CONDUCTED_CHARGE = "conducted_charge"


class NamedField(NamedTuple):
    name: str
    #: Whether it lives on the director's sites, or else on the nodes.
    on_sites: bool
    #: That of one value; None for the order parameter's own.
    shape: tuple[int, ...] | None
    #: Whether a checkpoint keeps it. The others follow from those.
    is_stored: bool = True
    #: For a potential: what a density and a snapshot call minus its gradient.
    argument: str = ""
    gradient_name: str = ""
    is_in: Callable[[Problem], object] = lambda _: True
    is_in_snapshots: bool = True


FIELDS = (
    NamedField(ORDER, True, None),
    NamedField("angular_momentum", True, (3,)),  # w = ∂d/∂t × d, in 1/s
    NamedField(ELECTRIC_POTENTIAL, False, (), argument="E", gradient_name="electric_field"),  # in V
    NamedField(MAGNETIC_POTENTIAL, False, (), True, "H", "magnetic_field", lambda problem: problem.poles),  # in A
    NamedField("velocity", False, (3,), is_stored=False, is_in=lambda problem: problem.fluid),  # in m/s
    NamedField("pressure", False, (), is_stored=False, is_in=lambda problem: problem.fluid),  # in Pa
)
#: The name of each potential, by the argument of a density that stands for its field.
POTENTIALS = {field.argument: field.name for field in FIELDS if field.argument}


def phasor_parts(wave: int) -> tuple[str, str]:
    """The names of the real and the imaginary part of a carrier's phasor. Wave 0 is the fundamental."""
    prefix = f"wave_{wave}_" if wave else ""
    return f"{prefix}real_potential", f"{prefix}imaginary_potential"


def phasor_fields(waves: int) -> list[NamedField]:
    """The fields that a carrier with so many waves adds, in V. Snapshots have those of the fundamental."""
    return [NamedField(name, False, (), is_in_snapshots=not k) for k in range(waves) for name in phasor_parts(k)]


def ion_field(name: str) -> str:
    """The name of the density of a kind of ion."""
    return f"{name}_density"


def transport_fields(problem: Problem) -> list[NamedField]:
    """The fields that moving charges add: that of discretisation/charge_balance.py, and the ions' densities in 1/m³."""
    densities = [NamedField(ion_field(name), False, ()) for name in problem.ions]
    return [NamedField(CONDUCTED_CHARGE, False, (), is_in_snapshots=False), *densities] if problem.moves_charge else []


def is_potential(name: str) -> bool:
    """Whether a named field is a potential, or a part of a phasor."""
    return name.endswith("potential")


class FieldSpace:
    """A DOLFINx space whose degrees of freedom are a layout's items, so that the kernels work on a function's array.

    That also makes it periodic where the mesh is. Items that no cell lists, as the director's on the walls of a box
    grid, sit beside the others in the array.

    Args:
        domain: The mesh.
        layout: That of the items.
        cell_items: The items of the domain's first cells: one each for DG0, or one at each vertex for Lagrange's
            element of degree 1. A form must not read the function in the other cells.
        shape: That of one value.
    """

    def __init__(self, domain: Domain, layout: Layout, cell_items: np.ndarray, shape: tuple[int, ...] = ()) -> None:
        mesh, self.layout, self.shape, self._cell_items = domain.mesh, layout, shape, cell_items
        family, degree = ("DG", 0) if cell_items.shape[1] == 1 else ("Lagrange", 1)
        element = basix.ufl.element(family, mesh.basix_cell(), degree, shape=shape or None)
        compiled = fem.finiteelement(mesh.topology.cell_type, element, np.float64)._cpp_object
        dofs = np.zeros((len(domain.cells), cell_items.shape[1]), dtype=np.int32)
        dofs[domain.order[: len(cell_items)]] = cell_items
        in_cell, block = cpp.fem.create_element_dof_layout(compiled, []), element.block_size
        dofmap = cpp.fem.DofMap(in_cell, layout.index_map, block, graph.adjacencylist(dofs)._cpp_object, block)
        self.space = fem.FunctionSpace(mesh, element, cpp.fem.FunctionSpace_float64(mesh._cpp_object, compiled, dofmap))
        self._vector, self._spare = fem.Function(self.space).x._cpp_object, list[fem.Function]()

    def is_numbered_like(self, other: "FieldSpace") -> bool:
        """Whether this rank has the same items in the same cells in both, wherever those lie."""
        return np.array_equal(self.layout.keys, other.layout.keys) and np.array_equal(
            self._cell_items, other._cell_items
        )

    def function(self, name: str, values: np.ndarray | None = None) -> tuple[fem.Function, np.ndarray]:
        """A function with these values or zeros, and its own array as [item, ...]. The ghosts are filled in.

        To make a function takes a tenth of a small cell's step, so it is used again once nobody has that array.
        """
        function = (
            self._spare.pop() if self._spare else fem.Function(self.space, la.Vector(type(self._vector)(self._vector)))
        )
        function.name, flat = name, function.x.array
        weakref.finalize(flat, self._spare.append, function)
        array = flat.reshape(-1, *self.shape)
        if values is None:
            array.fill(0)
        else:
            array[: len(values)] = values
            self.layout.share(array)
        return function, array

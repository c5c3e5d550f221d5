"""A simulation that the user steps by hand."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from mpi4py import MPI

from lcfem.case.resolve import resolve
from lcfem.case.schema import Case, Initial
from lcfem.case.values import Values
from lcfem.discretisation import functions
from lcfem.engine import Engine
from lcfem.errors import InputError
from lcfem.kernels.arrays import normalised
from lcfem.parallel import private, together, total


class Simulation:
    """A case in memory. It writes no files.

    Args:
        case: What to simulate.
        comm: The ranks to run on, all of which must make the same calls.

    Attributes:
        director, angular_momentum, potential: DOLFINx functions that follow the state. Writing to them does not
            change it; `set_director` does.
        mesh: Their mesh, which has the case's axes alone.
    """

    director: fem.Function
    angular_momentum: fem.Function
    potential: fem.Function
    mesh: Mesh

    def __init__(self, case: Case, comm: MPI.Comm = MPI.COMM_WORLD) -> None:
        comm = private(comm)
        with together(comm):
            problem = resolve(case)
        self._engine = Engine(comm, problem).start()
        self._space = self._engine.model.space
        self._director = functions.on_sites(self._space, "director")
        self._angular_momentum = functions.on_sites(self._space, "angular_momentum")
        self._potential = functions.on_nodes(self._space.domain, "potential")
        self.mesh = self._space.domain.mesh
        self._update_functions()

    def _update_functions(self) -> None:
        state = self._engine.state
        self.director = self._director.assign(self._engine.model.order.optic_axis(state.order))
        self.angular_momentum = self._angular_momentum.assign(state.fields["angular_momentum"])
        self.potential = self._potential.assign(state.fields["potential"])

    @property
    def time(self) -> float:
        """The present time, in s."""
        return self._engine.state.time

    @property
    def done(self) -> bool:
        """Whether the time has reached time.end."""
        return self._engine.done

    def diagnostics(self) -> dict[str, float]:
        """The present row of diagnostics.csv, by column."""
        return self._engine.row()

    def step(self) -> dict[str, float]:
        """Take one step in time, and return its diagnostics."""
        self._engine.step()
        self._update_functions()
        return self.diagnostics()

    def relax(self) -> dict[str, float]:
        """Move to a stable equilibrium at the present voltages, and return its diagnostics."""
        for _ in self._engine.relax():
            pass
        self._update_functions()
        return self.diagnostics()

    def lowest_eigenvalue(self) -> float:
        """The lowest eigenvalue of the free energy's second variation, in J/m³. Below 0, a state is unstable."""
        return self._engine.lowest_eigenvalue()

    def set_director(self, director: fem.Function | Callable[..., Any] | Sequence[Any]) -> None:
        """Replace the director. It starts from rest, strong anchoring holds, and the potential is solved anew.

        Args:
            director: A DOLFINx function with three components, on `mesh` or on another mesh that covers it. Or
                anything that initial.director takes, such as a callable of x, y and z. It is normalised.
        """
        space, comm = self._space, self._engine.comm
        if isinstance(director, fem.Function):
            vectors = functions.at_sites(space, director)
            if total(comm, (~(np.isfinite(vectors).all(axis=1) & vectors.any(axis=1))).sum()):
                raise InputError(
                    "director: the function is zero or not finite at some sites, or does not cover the mesh"
                )
            self._engine.set_director(normalised(vectors))
        else:
            with together(comm):
                case = self._engine.problem.case
                values = Values(case.definitions, case.material.temperature)
                field = values.vector("director", Initial(director=director).director, "m")
                vectors = field.unit(space.sampled_points(self._engine.model.order.free[:, 0]), self.time)
            self._engine.set_director(vectors)
        self._update_functions()

"""Compiles and assembles UFL forms with DOLFINx."""

from contextlib import ExitStack

import ufl
from dolfinx import cpp, fem
from mpi4py import MPI
from petsc4py import PETSc

from lcfem.compiled.cache import cache_folder, compiler, locked
from lcfem.parallel import together
from lcfem.profile import timed


@timed("compiling and loading kernels")
def compile_form(comm: MPI.Comm, form: ufl.Form) -> fem.Form:
    """FFCx waits on a source file that has no finished mark. Under our lock such a file is a killed job's."""
    with ExitStack() as stack:
        with together(comm):
            folder = cache_folder("forms")
            if comm.rank == 0:
                stack.enter_context(locked(folder))
                for source in folder.glob("*.c"):
                    if not source.with_suffix(".c.cached").exists():
                        source.unlink(missing_ok=True)
        try:
            return fem.form(form, jit_options={"cache_dir": folder})
        except Exception:
            compiler()  # if it is missing, that is the cause
            raise


def add_to_matrix(matrix: PETSc.Mat, form: fem.Form) -> None:
    """As dolfinx.fem.petsc.assemble_matrix, whose module loads a C parser, and numba if it can, and so is slow."""
    cpp.fem.petsc.assemble_matrix(matrix, form._cpp_object, fem.pack_constants(form), fem.pack_coefficients(form), [])

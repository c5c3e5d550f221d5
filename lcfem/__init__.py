"""Nematic liquid crystal director dynamics in an electric field.

The names in `__all__` are the public interface; docs/python.md describes them. The modules below are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lcfem import environment
from lcfem.errors import InputError, RunError
from lcfem.version import __version__

if TYPE_CHECKING:
    from lcfem.case.inverse import Design, Fit, Measurement
    from lcfem.case.optics import Film, Mirror, Opaque
    from lcfem.case.overrides import with_overrides
    from lcfem.case.schema import (
        Anchoring,
        Axis,
        Case,
        CircuitPart,
        Dielectric,
        Electrode,
        Flow,
        Initial,
        Ion,
        Magnetic,
        Mask,
        Material,
        Mesh,
        Optics,
        Order,
        Output,
        Pole,
        Potential,
        Probe,
        Relaxation,
        Sheet,
        Solver,
        Time,
        Waveform,
    )
    from lcfem.case.storage import load_case
    from lcfem.io.snapshot import Snapshot
    from lcfem.jobs.dynamics import run
    from lcfem.jobs.inverse.fit import fit
    from lcfem.jobs.inverse.optimize import optimize
    from lcfem.jobs.preview import check
    from lcfem.jobs.resumption import resume
    from lcfem.jobs.stability import threshold
    from lcfem.jobs.statics import relax, sweep
    from lcfem.result import Result, load
    from lcfem.simulation import Simulation

__all__ = [
    "Anchoring", "Axis", "Case", "CircuitPart", "Design", "Dielectric", "Electrode", "Film", "Fit", "Flow", "Initial",
    "InputError", "Ion", "Magnetic", "Mask", "Material", "Measurement", "Mesh", "Mirror", "Opaque", "Optics", "Order",
    "Output", "Pole", "Potential", "Probe", "Relaxation", "Result", "RunError", "Sheet", "Simulation", "Snapshot",
    "Solver", "Time", "Waveform", "__version__", "check", "fit", "load", "load_case", "optimize", "relax", "resume",
    "run", "sweep", "threshold", "with_overrides",
]  # fmt: skip

#: Where each name is, unless it is a table of the schema. They load on first use, so that the command starts fast.
_HOMES = {
    "Result": "result",
    "load": "result",
    "Snapshot": "io.snapshot",
    "Film": "case.optics",
    "Mirror": "case.optics",
    "Opaque": "case.optics",
    "with_overrides": "case.overrides",
    "load_case": "case.storage",
    "run": "jobs.dynamics",
    "fit": "jobs.inverse.fit",
    "optimize": "jobs.inverse.optimize",
    "check": "jobs.preview",
    "resume": "jobs.resumption",
    "threshold": "jobs.stability",
    "relax": "jobs.statics",
    "sweep": "jobs.statics",
    "Simulation": "simulation",
}

with environment.borrowed_process():
    import_module("numpy")  # its BLAS fixes the number of threads as it loads


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'lcfem' has no attribute {name!r}")
    home = _HOMES.get(name, "case.schema")
    if home.startswith(("jobs", "simulation")):
        environment.require_dolfinx()
    return getattr(import_module(f"lcfem.{home}"), name)


def __dir__() -> list[str]:
    return __all__

"""What is valid in a case, and yet more likely a slip than meant."""

from collections.abc import Iterator
from math import tau

import numpy as np

from lcfem.case.extent import mesh_warnings
from lcfem.case.mesh import bounds_of
from lcfem.case.problem import Problem
from lcfem.case.waveform import TableField
from lcfem.case.wording import shown


def doubts(problem: Problem) -> Iterator[str]:
    """The warnings that `problem` earns before its mesh is built."""
    yield from problem.warnings
    if problem.grid:
        bounds = bounds_of(problem.grid)
        spans = np.diag(bounds[1] - bounds[0])
        translations = [spans[axis] for axis, line in problem.grid.items() if line.periodic]
        yield from mesh_warnings(problem, list(problem.grid), bounds, translations)
    material, timing = problem.material, problem.timing
    softest = min(material.k11, material.k22, material.k33)
    real = softest < 1e-6 or material.charge_factor != 1
    sizes = [
        ("material: an elastic constant is", material.stiffest, 1e-6, "N", "6.2 pN"),
        ("material.damping: it is", material.damping, 10, "Pa s", "77.7 mPa s"),
        ("material.pitch: it is", material.wavenumber and tau / abs(material.wavenumber), 0.1, "m", "10 um"),
        ("optics.wavelength: it is", problem.light.wavelength if problem.light else 0, 0.1, "m", "550 nm"),
        *(
            (f"mesh.{'xyz'[k]}: it spans", line.edges[-1] - line.edges[0], 0.05, "m", "4 um")
            for k, line in problem.grid.items()
        ),
    ]
    for subject, value, most, unit, example in sizes:
        if real and value > most:
            yield f'{subject} {value:.3g} {unit}. Plain numbers are in SI; is a unit missing, as in "{example}"?'

    for name, electrode in problem.electrodes.items():
        table = electrode.voltage
        if timing and isinstance(table, TableField) and (first := table.first_interval) > 100 * timing.end:
            yield (
                f"electrodes.{name}.voltage: its first two times are {first:.3g} s apart, and the run ends at "
                f"{shown(timing.end, 's', material.in_si, 3)}. Plain numbers are in seconds; is a unit missing?"
            )
        if len(problem.electrodes) == 1 and table and not table.axes and not problem.source:
            yield f"electrodes.{name}: it is the only electrode and its voltage is uniform, so there is no field"
    if len(problem.poles) == 1 and not any(pole.voltage and pole.voltage.axes for pole in problem.poles.values()):
        yield "magnetic.poles: there is only one, and its potential is uniform, so there is no field"

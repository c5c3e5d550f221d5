"""A case in the form that the solver reads: checked, in SI, with fields in place of formulas."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lcfem.case.carrier import Carrier
from lcfem.case.conduction import Branch
from lcfem.case.fields import Field, VectorField
from lcfem.case.flow import Fluid
from lcfem.case.ions import Species
from lcfem.case.light import Light
from lcfem.case.materials import CONDUCTIVITIES, Constants, Medium
from lcfem.case.mesh import Line
from lcfem.case.order import Landau
from lcfem.case.schema import Case


@dataclass(frozen=True)
class Selection:
    """Facets or cells: those named in `on` at which `where` holds. `planes` has the axis and position of "z = ..."."""

    key: str
    on: tuple[str, ...]
    where: Field | None
    planes: dict[str, tuple[int, float]]


@dataclass(frozen=True)
class Conductor:
    """An electrode, which has either a `voltage` or a `charge`. While it is not `connected`, it keeps its charge."""

    surface: Selection
    voltage: Field | None
    charge: Field | None
    connected: Field | None
    #: That of its carrier, in degrees from 0 to 360.
    phase: float = 0.0

    @property
    def may_float(self) -> bool:
        return self.charge is not None or self.connected is not None


@dataclass(frozen=True)
class Wall:
    """An anchoring surface. Without an `axis`, the director is held along the normal, or if degenerate across it."""

    surface: Selection
    axis: VectorField | None
    degenerate: bool
    #: In J/m², against leaving the easy tilt and the easy twist. None is strong.
    polar_strength: Field | None
    azimuthal_strength: Field | None


@dataclass(frozen=True)
class Insulator:
    """A dielectric."""

    region: Selection
    #: Relative to the material's reference permittivity: at the drive's frequency, and for a small, fast signal.
    permittivity: float
    signal_permittivity: float
    #: Relative to vacuum.
    permeability: float
    #: In S/m.
    conductivity: float


@dataclass(frozen=True)
class ResistiveSheet:
    """A film whose `resistance` is in ohms per square."""

    surface: Selection
    resistance: Field


@dataclass(frozen=True)
class Start:
    """The initial director: a formula, a result's folder or a VTK file, with noise on it; or else a random one."""

    formula: VectorField | None
    result: Path | None
    file: Path | None
    #: The file's array and its unit of length in m, if the case gives them.
    array: str | None
    scale: float | None
    #: The largest angle, in radians.
    noise: float
    seed: int


@dataclass(frozen=True)
class Timing:
    """The span of a run, its steps, and the intervals between its snapshots and its checkpoints, in seconds."""

    end: float
    #: None for adaptive steps.
    step: float | None
    #: In radians.
    tolerance: float
    scheme: str
    every: float | None
    checkpoint_every: float | None
    #: Whether messages give the times with units.
    in_si: bool


@dataclass(frozen=True)
class Triangulation:
    """The plane of a box, in triangles that follow the edges of its masks."""

    #: [point, 2] in metres, in lexical order; and [triangle, 3], with the points in the order that cuts the prisms.
    points: np.ndarray
    cells: np.ndarray
    #: By its key, each mask's shape as the triangles have it.
    shapes: dict[str, Any]
    #: The Drawing of mesh/triangulation.py, whose edges the triangles follow.
    drawing: Any


@dataclass(frozen=True)
class Problem:
    """A case, checked and in SI."""

    case: Case
    #: By axis; empty unless the mesh is a box grid.
    grid: dict[int, Line]
    scale: float | None
    #: "full" or "field" for a round cell, whose radius is the axis 0; and else None.
    symmetry: str | None
    material: Constants
    medium: Medium
    #: In kelvin.
    temperature: float
    start: Start
    velocity: VectorField | None
    electrodes: dict[str, Conductor]
    source: Field | None
    imposed_field: VectorField | None
    carrier: Carrier | None
    anchoring: dict[str, Wall]
    dielectrics: dict[str, Insulator]
    sheets: dict[str, ResistiveSheet]
    circuit: dict[str, Branch]
    ions: dict[str, Species]
    magnetic: VectorField | None
    #: A magnetic pole is a conductor whose `voltage` is its magnetic potential.
    poles: dict[str, Conductor]
    #: None if the order parameter is the director.
    landau: Landau | None
    fluid: Fluid | None
    timing: Timing | None
    tolerance: float
    #: The coordinates that each probe gives, by axis.
    probes: dict[str, dict[int, float]]
    light: Light | None
    #: Every field of the case, the unit of every key, and every name that a formula uses.
    fields: list[Field]
    units: dict[str, str]
    names: set[str]
    names_by_key: dict[str, set[str]]
    #: What was read, and is more likely a slip than meant.
    warnings: list[str]
    #: In place of the grid's lines along x and y, if it has been fitted to masks with slanted or curved edges.
    triangulation: Triangulation | None = None

    @property
    def conductors(self) -> list[Conductor]:
        """The electrodes and the poles."""
        return [*self.electrodes.values(), *self.poles.values()]

    @property
    def conducts(self) -> bool:
        """Whether an ohmic current can flow in the cell itself, which leaves out the circuit."""
        in_dielectrics = any(one.conductivity for one in self.dielectrics.values())
        return bool(self.sheets) or in_dielectrics or self.medium.has(*CONDUCTIVITIES)

    @property
    def moves_charge(self) -> bool:
        """Whether free charges are followed in time. A conductivity of 0 counts, so that a sweep keeps its columns."""
        material = [getattr(self.case.material, key) for key in ("conductivity", *CONDUCTIVITIES)]
        is_given = any(
            one is not None for one in (*material, *(d.conductivity for d in self.case.dielectrics.values()))
        )
        return not self.carrier and bool(is_given or self.conducts or self.circuit or self.ions)

    @property
    def end(self) -> float:
        """The end of the run in seconds, or 0 if the case has no `time`."""
        return self.timing.end if self.timing else 0.0

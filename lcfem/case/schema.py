"""The tables of a case, as the user writes them. docs/case-file.md describes each key."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal

from lcfem.case.conduction import CircuitPart, Sheet
from lcfem.case.flow import Flow
from lcfem.case.inverse import Design, Fit, Measurement
from lcfem.case.ions import Ion
from lcfem.case.masks import Mask as Mask
from lcfem.case.mesh import Axis as Axis
from lcfem.case.mesh import Mesh as Mesh
from lcfem.case.optics import Index, Optics
from lcfem.case.order import Order
from lcfem.case.table import (
    File,
    Function,
    Name,
    OneOrMore,
    Quantity,
    Table,
    Vector,
    any_case,
    as_function,
    as_quantity,
    checked_by,
)
from lcfem.case.temperature import ThermalFunction, ThermalQuantity
from lcfem.case.waveform import Waveform


def _voltage(value: Any) -> Any:
    return (
        Waveform(**value) if isinstance(value, dict) else value if isinstance(value, Waveform) else as_function(value)
    )


def _condition(value: Any) -> Any:
    return value if isinstance(value, bool) else as_function(value)


class Relaxation(Table):
    """Debye's relaxation of the permittivity along the director, as in a dual-frequency mixture.

    Args:
        frequency: At which half of it has relaxed, in Hz.
        eps_parallel: The relative permittivity far above that frequency.
    """

    frequency: Quantity
    eps_parallel: Quantity


class Material(Table):
    """The liquid crystal. A constant may be a formula or a callable in x, y and z, but for eps1 and eps2.

    Args:
        name: A known material, which the other keys override.
        file: A TOML file of your own materials, in which `name` is looked up first.
        temperature: By default 25 °C. A constant or an index may be a table of `temperatures` and `values`.
        inertia: σ, in kg/m; by default 0.
        damping: α, the rotational viscosity γ₁, in Pa s.
        rotational_viscosity: Another name for `damping`, under which its value is kept.
        k: One elastic constant, in N.
        k11, k22, k33: In its place, those of splay, twist and bend.
        k24: That of saddle-splay; by default k22.
        eps_parallel, eps_perpendicular: The relative permittivities.
        relaxation: The Relaxation of eps_parallel. It needs potential.frequency.
        eps1, eps2: In their place, the paper's ε₁ and ε₂.
        signal_eps_parallel, signal_eps_perpendicular: The permittivities that a small, fast signal sees.
        conductivity: In S/m; by default 0.
        conductivity_parallel, conductivity_perpendicular: In its place, those along and across the director.
        e1, e3: The flexoelectric coefficients of splay and bend, in C/m.
        pitch: That of a chiral material; positive is right-handed.
        chi_a, chi_perpendicular: The magnetic anisotropy, and the susceptibility across the director; in SI.
        ne, no: The extraordinary and the ordinary refractive index.
    """

    name: str | None = None
    file: File | None = None
    temperature: Quantity | None = None
    inertia: ThermalFunction | None = None
    damping: ThermalFunction | None = None
    k: ThermalFunction | None = None
    k11: ThermalFunction | None = None
    k22: ThermalFunction | None = None
    k33: ThermalFunction | None = None
    k24: ThermalFunction | None = None
    eps1: ThermalQuantity | None = None
    eps2: ThermalQuantity | None = None
    eps_parallel: ThermalFunction | None = None
    eps_perpendicular: ThermalFunction | None = None
    relaxation: Relaxation | None = None
    signal_eps_parallel: ThermalFunction | None = None
    signal_eps_perpendicular: ThermalFunction | None = None
    conductivity: ThermalFunction | None = None
    conductivity_parallel: ThermalFunction | None = None
    conductivity_perpendicular: ThermalFunction | None = None
    e1: ThermalFunction | None = None
    e3: ThermalFunction | None = None
    pitch: ThermalFunction | None = None
    chi_a: ThermalFunction | None = None
    chi_perpendicular: ThermalFunction | None = None
    ne: Index | None = None
    no: Index | None = None

    other_names: ClassVar[dict[str, str]] = {"rotational_viscosity": "damping"}

    @property
    def rotational_viscosity(self) -> Any:
        return self.damping


class Initial(Table):
    """The director at t = 0.

    Args:
        director: Three values, which are normalised.
        tilt, twist: In its place, two angles in degrees.
        result: In their place, an output folder, whose last director is carried onto this mesh.
        file: In their place, a VTK file of the director or of the tensor Q.
        array: The name of the file's array; by default `n`, `director`, `Q` or `order_tensor`.
        scale: The file's unit of length; by default 1 um for a real material.
        noise: The largest angle by which each director is then turned at random. Alone, it makes a random start.
        seed: A whole number that chooses the noise.
        velocity: ∂d/∂t, as three values. It counts only with inertia.
    """

    director: Vector | None = None
    tilt: Function | None = None
    twist: Function | None = None
    result: File | None = None
    file: File | None = None
    array: Name | None = None
    scale: Quantity | None = None
    noise: Quantity | None = None
    seed: Quantity | None = None
    velocity: Vector | None = None


class Electrode(Table):
    """A conductor.

    Args:
        on: Its surfaces: "xmin" to "zmax", "boundary", physical groups, or a grid plane such as "z = 0.2 um".
        where: A condition at each facet's midpoint, which narrows `on`.
        mask: A Mask, which narrows `on` too.
        voltage: A number, a formula, a callable or a Waveform.
        charge: In its place, the charge of a floating conductor, in the unit of the column NAME_charge.
        connected: A condition in t. While it is false, the electrode keeps its charge.
        phase: That of its carrier in degrees, with potential.frequency. Positive leads.
    """

    on: OneOrMore
    where: Function | None = None
    mask: Mask | None = None
    voltage: Annotated[float | str | Callable[..., Any] | Waveform, checked_by(_voltage)] | None = None
    charge: Function | None = None
    connected: Annotated[bool | float | str | Callable[..., Any], checked_by(_condition)] | None = None
    phase: Quantity | None = None


class Potential(Table):
    """What drives the electric field besides the electrodes.

    Args:
        source: f in −div((1 + ε₂ d⊗d) ∇φ) = f. In SI it is the charge density over ε₀ε⊥.
        field: An imposed uniform field along absent or periodic axes, as three values in V/m that may vary in time.
        frequency: That of a carrier in Hz, which may vary in time. Each voltage is then its RMS value.
        shape: That of the carrier: "sine" (the default) or "square".
    """

    source: Function | None = None
    field: Vector | None = None
    frequency: Function | None = None
    shape: Annotated[Literal["sine", "square"], any_case] | None = None


class Anchoring(Table):
    """A surface that aligns the director.

    Args:
        on, where, mask: Its surfaces, as for an Electrode.
        tilt, twist: The easy axis, in degrees.
        direction: In their place, the easy axis as three values.
        type: In their place, "homeotropic" (along the normal) or "degenerate" (anywhere in the surface).
        strength: W in ½W sin², in J/m². Without it the anchoring is strong.
        polar_strength, azimuthal_strength: In its place, W against leaving the easy tilt, and the easy twist.
    """

    on: OneOrMore
    where: Function | None = None
    mask: Mask | None = None
    tilt: Function | None = None
    twist: Function | None = None
    direction: Vector | None = None
    type: Annotated[Literal["homeotropic", "degenerate"], any_case] | None = None
    strength: Function | None = None
    polar_strength: Function | None = None
    azimuthal_strength: Function | None = None


class Dielectric(Table):
    """A region with a potential and no director.

    Args:
        where: A condition at each cell's centre.
        mask: A Mask, which narrows `where` or `on`. Alone, it reaches through the whole cell.
        on: In the place of `where`, physical groups of a mesh file.
        permittivity: Relative to vacuum; with eps1 and eps2, relative to ε⊥.
        signal_permittivity: That which a small, fast signal sees; by default the same.
        conductivity: In S/m; by default 0.
        permeability: Relative to vacuum. It counts only with magnetic poles.
        index: Its refractive index.
    """

    where: Function | None = None
    mask: Mask | None = None
    on: OneOrMore | None = None
    permittivity: ThermalQuantity
    signal_permittivity: ThermalQuantity | None = None
    conductivity: ThermalQuantity | None = None
    permeability: Quantity | None = None
    index: Index | None = None


class Pole(Table):
    """The face of a magnet's pole.

    Args:
        on, where, mask: Its surfaces, as for an Electrode.
        potential: Its magnetic scalar potential in A, as a number, a formula or a callable.
    """

    on: OneOrMore
    where: Function | None = None
    mask: Mask | None = None
    potential: Function


class Magnetic(Table):
    """A magnetic field. It needs material.chi_a.

    Args:
        field: The imposed B in T, as three values.
        poles: In its place, each Pole by its name. The director distorts their field.
    """

    field: Vector | None = None
    poles: dict[Name, Pole] = {}


class Time(Table):
    """The span and the steps of a run.

    Args:
        end: The run starts at 0 and ends here.
        steps, step: The number or the length of fixed steps. Without either, steps are adaptive.
        tolerance: The error in the director, in degrees, that adaptive steps aim at over the run.
        scheme: "midpoint", "bdf" or "auto".
    """

    end: Quantity
    steps: Quantity | None = None
    step: Quantity | None = None
    tolerance: Quantity = 0.05
    scheme: Annotated[Literal["auto", "midpoint", "bdf"], any_case] = "auto"


class Solver(Table):
    """How each step is solved.

    Args:
        method: "fixed-point", "newton" or "auto".
        tolerance: That of the paper's stopping sum, and of an equilibrium's largest torque in k/gap².
        petsc: PETSc options, as in {"pc_type": "gamg"}.
    """

    method: Annotated[Literal["auto", "fixed-point", "newton"], any_case] = "auto"
    tolerance: Quantity = 1e-8
    petsc: dict[
        Name, Annotated[bool | float | str, checked_by(lambda v: v if type(v) is bool else as_quantity(v))]
    ] = {}


class Output(Table):
    """When a run writes its state.

    Args:
        every: The simulated time between snapshots.
        checkpoint_every: The simulated time between checkpoints.
    """

    every: Quantity | None = None
    checkpoint_every: Quantity | None = None


class Probe(Table):
    """A point at which the tilt, the twist and the potential are reported.

    Args:
        x, y, z: Its coordinates: one for each axis of the mesh.
        r: In place of x and y, its radius in a round cell.
    """

    x: Quantity | None = None
    y: Quantity | None = None
    z: Quantity | None = None
    r: Quantity | None = None


class Case(Table):
    """All that a case file says. A dictionary will do in place of any table.

    Args:
        mesh, material, initial: The cell's Mesh, its Material, and its Initial state.
        definitions: Named numbers or formulas, for use in other formulas.
        electrodes, anchoring, dielectrics, probes: Each Electrode, Anchoring, Dielectric and Probe, by its name.
        sheets, circuit: Each resistive Sheet, and each CircuitPart between two electrodes, by its name.
        ions: Each kind of Ion, by its name.
        potential, magnetic: The Potential's source and imposed field, and the Magnetic field.
        order: The Order tensor's coefficients. Without it the order parameter is the director.
        flow: The Flow of the liquid crystal. Without it the fluid is at rest.
        time, solver, output, optics: The tables Time, Solver, Output and Optics.
        energies: Densities of your own, by name: functions (d, x, t) or (d, x, t, E) that return UFL.
        measurements, fit, design: Each Measurement by its name, the Fit to them, and the Design to optimize.
    """

    mesh: Mesh
    definitions: dict[Name, Quantity] = {}
    material: Material
    initial: Initial
    electrodes: dict[Name, Electrode] = {}
    potential: Potential | None = None
    anchoring: dict[Name, Anchoring] = {}
    dielectrics: dict[Name, Dielectric] = {}
    sheets: dict[Name, Sheet] = {}
    circuit: dict[Name, CircuitPart] = {}
    ions: dict[Name, Ion] = {}
    magnetic: Magnetic | None = None
    order: Order | None = None
    flow: Flow | None = None
    time: Time | None = None
    solver: Solver = Solver()
    output: Output = Output()
    probes: dict[Name, Probe] = {}
    optics: Optics | None = None
    energies: dict[Name, Callable[..., Any]] = {}
    measurements: dict[Name, Measurement] = {}
    fit: Fit | None = None
    design: Design | None = None

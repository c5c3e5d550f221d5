"""Checks a case as a whole, and turns it into a problem."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from lcfem.case.carrier import carrier_of
from lcfem.case.columns import named_columns
from lcfem.case.conduction import Sheet, branch_of, in_dimensions
from lcfem.case.fields import Field, VectorField, uniform
from lcfem.case.flow import fluid_of
from lcfem.case.ions import ions_of
from lcfem.case.light import light_of
from lcfem.case.masks import check_masks, region_of
from lcfem.case.materials import ELASTIC, PERMITTIVITIES, Constants, Medium
from lcfem.case.mesh import Line, bounds_of, grid_lines, radius_as_x, symmetry_of
from lcfem.case.named_materials import check_temperature
from lcfem.case.order import Landau, landau_of
from lcfem.case.problem import Conductor, Insulator, Problem, ResistiveSheet, Selection, Start, Timing, Wall
from lcfem.case.round_cells import check_round_cell
from lcfem.case.schema import Anchoring, Case, Dielectric, Electrode, Initial, Magnetic, Pole, Potential
from lcfem.case.table import given, listed, one_of
from lcfem.case.values import Values
from lcfem.case.waveform import Waveform, waveform_field
from lcfem.errors import InputError


def resolve(case: Case) -> Problem:
    """The problem that a case describes. Raises InputError for any mistake that shows without the mesh."""
    named_columns(case)
    values = Values(case.definitions, case.material.temperature)
    grid, symmetry = grid_lines(case.mesh, values), symmetry_of(case.mesh)
    values.is_round = bool(symmetry)
    potential = case.potential or Potential()
    has_field = bool(case.electrodes) or any(
        key is not None for key in (potential.field, case.material.e1 or None, case.material.e3 or None)
    )
    if case.order and case.flow:
        raise InputError("flow: it does not combine with the order tensor; leave out [flow] or [order]")
    check_temperature(case.material, values.temperature, _used_constants(case, has_field))
    fluid = fluid_of(case.flow, given(case.material), values)
    table = case.material.model_copy(update={"damping": fluid.viscosities.rotational}) if fluid else case.material
    medium = Medium(table, values, has_field, _typical_points(grid))
    material = medium.constants
    if potential.source is not None and not case.electrodes:
        raise InputError("potential.source: a source needs at least one electrode")
    if case.magnetic and material.chi_a is None:
        raise InputError("material.chi_a: it is missing, and a magnetic field needs it")
    magnetic = case.magnetic or Magnetic()
    if case.magnetic and (magnetic.field is None) != bool(magnetic.poles):
        raise InputError("magnetic: give either an imposed field or poles; the two cannot be combined")
    velocity, dim = case.initial.velocity, (len(grid) or 2) + 1 if symmetry else len(grid)
    problem = Problem(
        case=case,
        grid=grid,
        scale=values.positive("mesh.scale", case.mesh.scale, "m"),
        symmetry=symmetry,
        material=material,
        medium=medium,
        temperature=values.temperature,
        start=_start(case.initial, values),
        velocity=None if velocity is None else values.vector("initial.velocity", velocity, "1/s"),
        electrodes=(electrodes := _electrodes(case, values, dim)),
        carrier=carrier_of(case, medium, {name: one.charge for name, one in electrodes.items()}, values),
        source=_optional("potential.source", potential.source, "V/m^2", values),
        imposed_field=values.uniform_vector("potential.field", potential.field, "V/m"),
        anchoring={name: _wall(f"anchoring.{name}", table, values) for name, table in case.anchoring.items()},
        dielectrics={
            name: _insulator(f"dielectrics.{name}", table, values, material) for name, table in case.dielectrics.items()
        },
        sheets={name: _sheet(f"sheets.{name}", table, values) for name, table in case.sheets.items()},
        circuit={
            name: branch_of(f"circuit.{name}", part, case.electrodes, values, dim)
            for name, part in case.circuit.items()
        },
        ions=ions_of(case.ions, values),
        magnetic=values.vector("magnetic.field", magnetic.field, "T") if magnetic.field is not None else None,
        poles={name: _pole(f"magnetic.poles.{name}", table, values) for name, table in magnetic.poles.items()},
        landau=_landau(case, medium, values),
        fluid=fluid,
        timing=_timing(case, values, material),
        tolerance=values.number("solver.tolerance", case.solver.tolerance, "", "positive"),
        probes={
            name: {
                "xyzr".index(k) % 3: values.number(f"probes.{name}.{k}", value, "m")
                for k, value in given(probe).items()
            }
            for name, probe in case.probes.items()
        },
        light=light_of(case, values),
        fields=values.fields,
        units=values.units,
        names=values.names,
        names_by_key=values.names_by_key,
        warnings=values.warnings,
    )
    for field in problem.fields:
        field.in_si = material.in_si
    check_round_cell(problem)
    if grid:
        check_masks(problem.fields, grid, bounds_of(grid), bool(problem.symmetry))
    _check_conduction(problem)
    _check_ions(problem, has_field)
    return problem


def _check_conduction(problem: Problem) -> None:
    if (problem.conducts or problem.circuit) and problem.electrodes and problem.material.charge_factor == 1:
        raise InputError(
            "material.eps1: conductivities, sheets and a circuit are in SI, and need eps_parallel and eps_perpendicular"
        )
    for name, branch in problem.circuit.items():
        for one in branch.between:
            if (voltage := problem.electrodes[one].voltage) and voltage.axes:
                raise InputError(f"circuit.{name}.between: the voltage of {one} varies in space, so it is no terminal")
    for sheet in problem.sheets.values():
        if not problem.electrodes:
            raise InputError(f"{sheet.surface.key}: it touches no electrode, since the case has none")
        if problem.imposed_field:
            raise InputError(f"{sheet.surface.key}: it does not combine with potential.field; use electrodes")


def _check_ions(problem: Problem, has_field: bool) -> None:
    refused = {
        "flow": (problem.fluid, "the fluid would carry them, and they would push it"),
        "potential.frequency": (problem.carrier, "to follow each cycle, give the voltages as formulas in t"),
        "potential.field": (problem.imposed_field, "make the field with electrodes"),
        "material.eps1": (has_field and problem.material.charge_factor == 1, "give eps_parallel and eps_perpendicular"),
    }
    for key, (is_used, reason) in refused.items():
        if problem.ions and is_used:
            raise InputError(f"ions: they do not combine with {key}: {reason}")
    if problem.ions and not has_field:
        raise InputError("ions: nothing makes an electric field that could move them; add electrodes")


def _sheet(key: str, table: Sheet, values: Values) -> ResistiveSheet:
    resistance = values.field(f"{key}.resistance", table.resistance, "ohm", steady=True)
    if not callable(table.resistance) and not resistance.axes:
        values.number(f"{key}.resistance", table.resistance, "ohm", "positive")
    return ResistiveSheet(_selection(key, table, values), resistance)


def _used_constants(case: Case, has_field: bool) -> list[str]:
    """Those that the case needs, among the keys that a built-in material may have."""
    electric = PERMITTIVITIES if has_field and case.material.eps1 is None else ()
    return [*ELASTIC, *electric, *["damping"] * bool(case.time and not case.flow), *["ne", "no"] * bool(case.optics)]


def _landau(case: Case, medium: Medium, values: Values) -> Landau | None:
    """The order tensor's coefficients, if the case selects it and has nothing that only a director can do."""
    if case.order is None:
        return None
    refused = {
        "material.inertia": (medium.has("inertia"), "the tensor's motion is overdamped, so set it to 0"),
        "initial.velocity": (case.initial.velocity is not None, "it needs inertia"),
        "time.scheme": (
            case.time and case.time.scheme == "midpoint",
            'the midpoint scheme turns a director; use "bdf"',
        ),
        "solver.method": (case.solver.method == "fixed-point", 'the fixed point turns a director; use "newton"'),
        **{f"energies.{name}": (True, "it is a function of the director") for name in case.energies},
    }
    for key, (is_used, reason) in refused.items():
        if is_used:
            raise InputError(f"{key}: it does not combine with the order tensor of [order]: {reason}")
    material = medium.constants
    return landau_of(case.order, (material.k11 + material.k22 + material.k33) / 3, values)


def _direction(key: str, table: Initial | Anchoring, vector_key: str, values: Values) -> VectorField:
    steady = isinstance(table, Anchoring)
    if (vector := getattr(table, vector_key)) is not None:
        return values.vector(f"{key}.{vector_key}", vector, "m", steady)  # it is normalised, so lengths will do too
    return VectorField(
        key, [values.field(f"{key}.{k}", getattr(table, k) or 0, "deg", steady) for k in ("tilt", "twist")]
    )


def _typical_points(grid: dict[int, Line]) -> np.ndarray:
    """Points at which to sample the material: inside a box grid, or else at all likely scales of a mesh file."""
    if not grid:
        return np.outer([1e-6, 0, 1, -1e-6, 1e-5, 1e-7, 0.1, -1, 1e-4], (0.5, 0.4, 0.3))
    low, high = bounds_of(grid)
    return low + np.outer((0.5 + 0.618034 * np.arange(9)) % 1, high - low)


def _optional(key: str, value: Any, unit: str, values: Values, steady: bool = False) -> Field | None:
    return None if value is None else values.field(key, value, unit, steady)


def _start(initial: Initial, values: Values) -> Start:
    if initial.noise is None and initial.seed is not None:
        raise InputError("initial.seed: it chooses the noise, and initial.noise is missing")
    seed = values.number("initial.seed", initial.seed or 0, "", "not negative")
    if not seed.is_integer() or seed >= 2**53:
        raise InputError(f"initial.seed: it must be a whole number below 2^53, not {initial.seed!r}")
    noise = values.number("initial.noise", initial.noise or 0, "deg", "not negative")
    is_random = noise > 0 and given(initial).keys() <= {"noise", "seed", "velocity"}
    kind = None if is_random else one_of("initial", initial, ("director",), ("tilt", "twist"), ("result",), ("file",))
    for key in ("array", "scale"):
        if kind != "file" and key in given(initial):
            raise InputError(f"initial.{key}: it describes initial.file, which is missing")
    return Start(
        formula=_direction("initial", initial, "director", values) if kind in ("director", "tilt") else None,
        result=None if initial.result is None else Path(initial.result),
        file=None if initial.file is None else Path(initial.file),
        array=initial.array,
        scale=values.positive("initial.scale", initial.scale, "m"),
        noise=math.radians(min(noise, 180)),
        seed=int(seed),
    )


def _selection(key: str, table: Electrode | Pole | Anchoring | Dielectric | Sheet, values: Values) -> Selection:
    on = tuple(str(name) for name in listed(table.on))
    on = tuple(map(radius_as_x, on)) if values.is_round else on
    if table.on is not None and not on:
        raise InputError(f"{key}.on: the list is empty")
    planes = {
        name: ("xyz".index(match[1]), values.number(f"{key}.on", match[2], "m"))
        for name in on
        if (match := re.fullmatch(r"\s*([xyz])\s*==?(.+)", name))
    }
    return Selection(key, on, region_of(key, table.where, table.mask, values), planes)


def _electrodes(case: Case, values: Values, dim: int) -> dict[str, Conductor]:
    electrodes = {name: _electrode(f"electrodes.{name}", table, values, dim) for name, table in case.electrodes.items()}
    if electrodes and all(electrode.may_float for electrode in electrodes.values()):
        raise InputError(
            "electrodes: each of them has a charge or can be disconnected, so nothing fixes the potential. "
            "Give one of them a voltage, without `connected`"
        )
    return electrodes


def _electrode(key: str, table: Electrode, values: Values, dim: int) -> Conductor:
    """`dim` is the number of the cell's dimensions, or 0 if only a mesh file can tell."""
    if table.voltage is None and table.charge is None:
        raise InputError(f"{key}.voltage: it is missing. For a floating conductor, give charge in its place")
    one_of(key, table, ("voltage",), ("charge",))
    if table.connected is not None and table.voltage is None:
        raise InputError(f"{key}.connected: it needs a voltage to connect to, and this electrode has a charge")
    if isinstance(table.voltage, Waveform):
        voltage: Field | None = waveform_field(f"{key}.voltage", table.voltage, values)
    else:
        voltage = _optional(f"{key}.voltage", table.voltage, "V", values)
    condition = float(table.connected) if isinstance(table.connected, bool) else table.connected
    connected = uniform(_optional(f"{key}.connected", condition, "", values))
    if connected and voltage and voltage.axes:
        raise InputError(f"{key}.connected: an electrode that can be disconnected must have a uniform voltage")
    per_size = ("C/m^2", "C/m", "C")  # a charge is per area in 1D and per length in 2D
    charge = uniform(in_dimensions(lambda unit: _optional(f"{key}.charge", table.charge, unit, values), per_size, dim))
    phase = 0.0 if table.phase is None else values.number(f"{key}.phase", table.phase, "deg") % 360
    return Conductor(_selection(key, table, values), voltage, charge, connected, phase)


def _pole(key: str, table: Pole, values: Values) -> Conductor:
    return Conductor(_selection(key, table, values), values.field(f"{key}.potential", table.potential, "A"), None, None)


def _wall(key: str, table: Anchoring, values: Values) -> Wall:
    one_of(key, table, ("tilt", "twist"), ("direction",), ("type",))

    def strength(name: str) -> Field | None:
        value = getattr(table, name)
        return None if value == math.inf else _optional(f"{key}.{name}", value, "J/m^2", values, steady=True)

    if table.strength is not None:
        one_of(key, table, ("strength",), ("polar_strength", "azimuthal_strength"))
        polar = azimuthal = strength("strength")
    elif table.type and table.azimuthal_strength is not None:
        raise InputError(f"{key}.azimuthal_strength: {table.type} anchoring has no easy twist; give polar_strength")
    else:
        polar, azimuthal = strength("polar_strength"), strength("azimuthal_strength")
    return Wall(
        surface=_selection(key, table, values),
        axis=None if table.type else _direction(key, table, "direction", values),
        degenerate=table.type == "degenerate",
        polar_strength=polar,
        azimuthal_strength=polar if table.type else azimuthal,
    )


def _insulator(key: str, table: Dielectric, values: Values, material: Constants) -> Insulator:
    if table.mask is None or table.where is not None:
        one_of(key, table, ("where",), ("on",))
    permittivity = values.number(f"{key}.permittivity", table.permittivity, "", "positive")
    for_signal = values.positive(f"{key}.signal_permittivity", table.signal_permittivity, "") or permittivity
    reference = material.reference_permittivity
    permeability = values.positive(f"{key}.permeability", table.permeability, "") or 1.0
    conductivity = values.number(f"{key}.conductivity", table.conductivity or 0, "S/m", "not negative")
    region = _selection(key, table, values)
    return Insulator(region, permittivity / reference, for_signal / reference, permeability, conductivity)


def _timing(case: Case, values: Values, material: Constants) -> Timing | None:
    every = values.positive("output.every", case.output.every, "s")
    checkpoint_every = values.positive("output.checkpoint_every", case.output.checkpoint_every, "s")
    if (time := case.time) is None:
        return None
    if not material.inertia and not material.damping:
        raise InputError("material.damping: it and material.inertia are both zero, which leaves no equation of motion")
    end = values.number("time.end", time.end, "s", "positive")
    step = values.positive("time.step", time.step, "s")
    if time.steps is not None:
        one_of("time", time, ("steps",), ("step",))
        step = end / values.count("time.steps", time.steps)
    for key, interval in (("time.step", step), ("output.every", every), ("output.checkpoint_every", checkpoint_every)):
        if interval and end / interval > 1e10:
            raise InputError(f"{key}: {interval:g} s fits {end / interval:.3g} times into time.end; is a unit missing?")
    tolerance = math.radians(values.number("time.tolerance", time.tolerance, "deg", "positive"))
    return Timing(end, step, tolerance, time.scheme, every, checkpoint_every, material.in_si)

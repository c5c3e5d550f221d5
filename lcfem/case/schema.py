"""The tables of a case, as the user writes them. docs/case-file.md describes each key."""

from collections.abc import Callable, Sequence
from numbers import Integral, Real
from os import PathLike, fspath
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, StrictBool, ValidationError

from lcfem.errors import InputError, suggest


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    def __init__(self, /, **values: Any) -> None:
        for key in values:
            if key not in type(self).model_fields:
                raise InputError(f"{key}: unknown key; {suggest(key, type(self).model_fields)}")
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(_message(error.errors()[0])) from None


def _message(error: Any) -> str:
    path = ".".join(str(part) for part in error["loc"] if part != "[key]")
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, InputError):  # from an inner table, which has put its own key first
        return f"{path}.{cause}"
    if error["type"] == "literal_error":
        options = error["ctx"]["expected"].split("'")[1::2]
        hint = ". For a rubbed surface, give tilt and twist in its place" if "degenerate" in options else ""
        return f"{path}: {error['input']!r} is not known; {suggest(str(error['input']), options)}{hint}"
    if error["type"] == "missing":
        return f"{path}: it is missing"
    if error["type"] in ("model_type", "dict_type"):
        return f"{path}: expected a table of keys, not {error['input']!r:.60}"
    return f"{path}: {cause or error['msg'].replace('Input', 'it')}, not {error['input']!r:.60}"


def _quantity(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise ValueError('expected a number, or a string such as "4 um"')
    return value if isinstance(value, str) else int(value) if isinstance(value, Integral) else float(value)


def _function(value: Any) -> Any:
    return value if callable(value) else _quantity(value)


def _vector(value: Any) -> Any:
    if callable(value):
        return value
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 3:
        raise ValueError("expected a list of three values")
    return [_function(component) for component in value]


def _list(value: Any) -> Any:
    if not isinstance(value, list | tuple | np.ndarray):
        raise ValueError("expected a list")
    return [_quantity(item) for item in value]


def _one_or_more(value: Any) -> Any:
    return _list(value) if isinstance(value, list | tuple | np.ndarray) else _quantity(value)


def _voltage(value: Any) -> Any:
    return Waveform(**value) if isinstance(value, dict) else value if isinstance(value, Waveform) else _function(value)


def _name(value: Any) -> Any:
    if not isinstance(value, str) or not value.strip() or any(ord(letter) < 32 for letter in value):
        raise ValueError("a name must be text on one line")
    return value


def _path(value: Any) -> Any:
    if not isinstance(value, str | PathLike) or "\0" in fspath(value):
        raise ValueError("expected a path")
    return fspath(value)


_lower = BeforeValidator(lambda value: value.strip().lower().replace("_", "-") if isinstance(value, str) else value)

Quantity = Annotated[float | str, PlainValidator(_quantity)]
Quantities = Annotated[Sequence[float | str], PlainValidator(_list)]
Function = Annotated[float | str | Callable[..., Any], PlainValidator(_function)]
Vector = Annotated[Sequence[float | str | Callable[..., Any]] | Callable[..., Any], PlainValidator(_vector)]
OneOrMore = Annotated[int | str | Sequence[int | str], PlainValidator(_one_or_more)]
Name = Annotated[str, PlainValidator(_name)]
File = Annotated[str | PathLike[str], PlainValidator(_path)]


class Axis(Table):
    edges: Quantities
    cells: OneOrMore
    periodic: StrictBool = False


class Mesh(Table):
    """A box grid, a mesh file, or a DOLFINx mesh with its tags and, in `groups`, names for their numbers."""

    x: Axis | None = None
    y: Axis | None = None
    z: Axis | None = None
    file: File | None = None
    scale: Quantity | None = None
    axes: Annotated[Literal["xy", "xz"], _lower] | None = None
    dolfinx: Any = None
    cell_tags: Any = None
    facet_tags: Any = None
    groups: dict[Name, int] = {}


class Material(Table):
    name: str | None = None
    inertia: Quantity | None = None
    damping: Quantity | None = None
    k: Quantity | None = None
    k11: Quantity | None = None
    k22: Quantity | None = None
    k33: Quantity | None = None
    eps1: Quantity | None = None
    eps2: Quantity | None = None
    eps_parallel: Quantity | None = None
    eps_perpendicular: Quantity | None = None
    pitch: Quantity | None = None
    chi_a: Quantity | None = None
    ne: Quantity | None = None
    no: Quantity | None = None


class Initial(Table):
    director: Vector | None = None
    tilt: Function | None = None
    twist: Function | None = None
    result: File | None = None
    velocity: Vector | None = None


class Waveform(Table):
    times: Quantities | None = None
    values: Quantities | None = None
    interpolation: Annotated[Literal["step", "linear"], _lower] = "linear"
    period: Quantity | None = None
    file: File | None = None
    columns: tuple[int, int] | None = None
    units: tuple[str, str] | None = None
    decimal: Literal[".", ","] | None = None


class Electrode(Table):
    on: OneOrMore
    where: Function | None = None
    voltage: Annotated[float | str | Callable[..., Any] | Waveform, PlainValidator(_voltage)]


class Potential(Table):
    source: Function


class Anchoring(Table):
    on: OneOrMore
    where: Function | None = None
    tilt: Function | None = None
    twist: Function | None = None
    direction: Vector | None = None
    type: Annotated[Literal["homeotropic", "degenerate"], _lower] | None = None
    strength: Function | None = None


class Dielectric(Table):
    where: Function | None = None
    on: OneOrMore | None = None
    permittivity: Quantity


class Magnetic(Table):
    field: Vector


class Time(Table):
    end: Quantity
    steps: Quantity | None = None
    step: Quantity | None = None
    tolerance: Quantity = 0.05
    scheme: Annotated[Literal["auto", "midpoint", "bdf"], _lower] = "auto"


class Solver(Table):
    method: Annotated[Literal["auto", "fixed-point", "newton"], _lower] = "auto"
    tolerance: Quantity = 1e-8
    petsc: dict[
        Name, Annotated[bool | float | str, PlainValidator(lambda v: v if type(v) is bool else _quantity(v))]
    ] = {}


class Output(Table):
    every: Quantity | None = None
    checkpoint_every: Quantity | None = None


class Probe(Table):
    x: Quantity | None = None
    y: Quantity | None = None
    z: Quantity | None = None


class Optics(Table):
    wavelength: Quantity
    polarizer: Quantity = 0
    analyzer: Quantity = 90
    thickness: Quantity | None = None


class Case(Table):
    """All that a case file says. `energies` adds densities of the user's own: functions (d, x, t) that return UFL."""

    mesh: Mesh
    definitions: dict[Name, Quantity] = {}
    material: Material
    initial: Initial
    electrodes: dict[Name, Electrode] = {}
    potential: Potential | None = None
    anchoring: dict[Name, Anchoring] = {}
    dielectrics: dict[Name, Dielectric] = {}
    magnetic: Magnetic | None = None
    time: Time | None = None
    solver: Solver = Solver()
    output: Output = Output()
    probes: dict[Name, Probe] = {}
    optics: Optics | None = None
    energies: dict[Name, Callable[..., Any]] = {}


def given(value: Any) -> Any:
    """A table as nested dictionaries of the keys that were given."""
    if isinstance(value, Table):
        return {key: given(item) for key, item in value if key in value.model_fields_set and item is not None}
    if isinstance(value, dict):
        return {key: given(item) for key, item in value.items()}
    return list(value) if isinstance(value, list | tuple) else value

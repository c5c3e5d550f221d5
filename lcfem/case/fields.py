"""Functions of position and time: numbers, formulas and Python callables behind one face."""

import ast
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lcfem.case.formula import COORDINATES, Formula, name_of, operands
from lcfem.case.sampling import find_jumps, turning_points
from lcfem.case.wording import shown, shown_place
from lcfem.errors import InputError

#: The two sides of a jump at time t are taken at t (1 - SIDE) and t (1 + SIDE).
SIDE = 1e-12
#: A run is sampled at this many even intervals, and at more if a formula has many cycles.
INTERVALS = 2**15
#: A formula with more cycles than this in a run is refused.
MAX_CYCLES = 1_000_000

#: Gives one value for each of some points, which come as [point, 3] in metres.
type PointFunction = Callable[[np.ndarray], np.ndarray]


class Field(ABC):
    #: Whether it is a callable with the argument r of a round cell.
    takes_radius = False
    #: Whether messages about it give units. That is known only once the material is.
    in_si = False

    def __init__(self, key: str, names: set[str]) -> None:
        self.key = key
        self.varies_in_time = "t" in names
        self.axes = {axis for axis, name in enumerate("xyz") if name in names}

    @property
    def is_region(self) -> bool:
        """Whether it is the `where` or the `mask` of a table, and so holds wherever it is not zero."""
        return self.key.endswith((".where", ".mask"))

    def is_always_zero(self) -> bool:
        """Whether a field that is uniform in space is a constant 0."""
        return not (self.varies_in_time or self(np.zeros((1, 3))).any())

    @abstractmethod
    def _values(self, coordinates: dict[str, Any]) -> Any: ...

    def __call__(self, points: np.ndarray, t: float = 0.0) -> np.ndarray:
        return self._checked({"x": points[:, 0], "y": points[:, 1], "z": points[:, 2], "t": t}, (len(points),))

    def history(self, point: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The values at one point."""
        return self._checked(_at(point, times), times.shape)

    def _checked(self, coordinates: dict[str, Any], shape: tuple[int, ...]) -> np.ndarray:
        values = np.empty(shape)
        try:
            values[:] = self._values(coordinates)
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.key}: it must give one real number for each point ({error})") from error
        if not np.isfinite(values).all():
            first = np.isfinite(values).argmin()
            raise InputError(f"{self.key}: it is {values[first]} at {_place(coordinates, shape, first, self.in_si)}")
        return values

    def sample_times(self, point: np.ndarray, end: float) -> np.ndarray:
        """Times up to `end` that include one in each pulse of the value at a point, as far as those can be known."""
        return np.linspace(0, end * (1 + SIDE), INTERVALS + 1)

    def jumps(self, point: np.ndarray, end: float) -> np.ndarray:
        """The times up to `end` at which the value at a point jumps."""
        return find_jumps(partial(self.history, point), self.sample_times(point, end))

    def knots(self, end: float) -> np.ndarray:
        """The times up to `end` at which the slope is known to change."""
        return np.empty(0)

    def switches(self) -> list[PointFunction]:
        """Piecewise constant functions, one of which changes wherever the field is known to jump at t = 0."""
        return []

    def names_in_edges(self) -> set[str]:
        """The names that decide where the field is known to jump in space."""
        return set()

    def turns(self, point: np.ndarray, axis: int, samples: np.ndarray) -> np.ndarray:
        """The places around which a narrow strip or pulse may lie, on a line through a point. Axis 3 is the time."""
        return np.empty(0)


class FormulaField(Field):
    def __init__(self, key: str, formula: Formula, factor: float) -> None:
        super().__init__(key, formula.names)
        self._formula, self._factor = formula, factor

    def _values(self, coordinates: dict[str, Any]) -> Any:
        return self._factor * self._formula(coordinates)

    def sample_times(self, point: np.ndarray, end: float) -> np.ndarray:
        times, cycles = super().sample_times(point, end), 0.0
        for phase in self._phases():
            cycles = max(cycles, np.nansum(np.abs(np.diff(self._along(phase, point, 3, times)))))
        if cycles > MAX_CYCLES:
            raise InputError(
                f"{self.key}: it repeats about every {shown(end / cycles, 's', self.in_si, 3)}, which is {cycles:.3g} "
                f"times in the run, and the limit is {MAX_CYCLES:,}. "
                "Check the units, or give a fast carrier as its RMS value"
            )
        times = np.linspace(0, times[-1], max(INTERVALS, int(8 * cycles)) + 1)
        return np.union1d(times, self.turns(point, 3, times))

    def jumps(self, point: np.ndarray, end: float) -> np.ndarray:
        times = self.sample_times(point, end)
        found = [find_jumps(partial(self._along, switch, point, 3), times) for switch in self._formula.switches()]
        return np.concatenate([np.empty(0), *found])

    def switches(self) -> list[PointFunction]:
        def state(switch: ast.expr, points: np.ndarray) -> np.ndarray:
            return self._along(switch, points.T, 3, np.zeros(len(points)))

        return [partial(state, switch) for switch in self._formula.switches()]

    def names_in_edges(self) -> set[str]:
        switches = map(self._formula.names_in, self._formula.switches())
        return {name for names in switches if not names.isdisjoint("xyz") for name in names}

    def turns(self, point: np.ndarray, axis: int, samples: np.ndarray) -> np.ndarray:
        parts = self._turning_parts(self._formula.tree, COORDINATES[axis], set())
        return turning_points((partial(self._along, part, point, axis) for part in parts), samples)

    def _along(self, node: ast.expr, point: np.ndarray, axis: int, places: np.ndarray) -> np.ndarray:
        """A part of the formula, on a line through a point at t = 0."""
        coordinates = _at(point, np.float64(0)) | {COORDINATES[axis]: places}
        return np.broadcast_to(self._formula(coordinates, node), places.shape)

    def _phases(self) -> Iterator[ast.expr]:
        """Expressions that grow by 1 in each cycle of a periodic part."""
        for node in self._formula.nodes():
            match node:
                case ast.Call(func=ast.Name(id="_sin" | "_cos" | "_tan")):
                    yield ast.BinOp(node.args[0], ast.Div(), ast.Constant(2 * np.pi))
                case ast.Call(func=ast.Name(id="_floor" | "_ceil" | "_round")):
                    yield node.args[0]
                case ast.BinOp(op=ast.Mod() | ast.FloorDiv()) | ast.Call(func=ast.Name(id="_mod")):
                    yield ast.BinOp(operands(node)[0], ast.Div(), operands(node)[1])

    def _turning_parts(self, node: ast.expr, name: str, seen: set[str]) -> Iterator[ast.expr]:
        """The parts of a node that may turn along a coordinate where their operands do not, innermost first."""
        if (text := ast.dump(node)) in seen:
            return
        seen.add(text)
        if isinstance(node, ast.Name) and name_of(node) in self._formula.definitions:
            yield from self._turning_parts(self._formula.definitions[name_of(node)].tree, name, seen)
        varying = [part for part in operands(node) if name in self._formula.names_in(part)]
        for part in varying:
            yield from self._turning_parts(part, name, seen)
        match node:
            case ast.Call(func=ast.Name(id="_tanh" | "_cosh" | "_exp")) if varying:  # far from 0 they show no slope
                yield ast.Call(ast.Name("_abs"), varying, [])
            case ast.Call() | ast.BinOp(op=ast.Pow() | ast.Mod()) if varying:
                yield node
            case ast.BinOp() | ast.Compare() if len(varying) > 1:
                yield node if isinstance(node, ast.BinOp) else ast.BinOp(varying[0], ast.Sub(), varying[1])


class CallableField(Field):
    """A function whose arguments are named x, y, z or t. Coordinates come as arrays, and the time as a number."""

    def __init__(self, key: str, function: Callable[..., Any], component: int | None = None) -> None:
        try:
            parameters = inspect.signature(function).parameters.values()
        except ValueError:
            raise InputError(f"{key}: a callable's arguments must be named x, y, z or t; wrap it in a lambda") from None
        needed = [p.name for p in parameters if p.default is p.empty and p.name not in COORDINATES]
        if takes_radius := needed[:1] == ["r"]:
            needed.pop(0)
        if needed:
            raise InputError(f"{key}: a callable's arguments must be named x, y, z or t, not {needed[0]}")
        self._names = [p.name for p in parameters if p.name in COORDINATES]
        self.takes_radius = takes_radius
        super().__init__(key, {*self._names, *["x"] * takes_radius})
        self._function, self._component = function, component

    def _values(self, coordinates: dict[str, Any]) -> Any:
        if isinstance(times := coordinates["t"], np.ndarray):  # a history at one point
            point = {name: np.atleast_1d(coordinates[name]) for name in "xyz"}
            return [np.asarray(self._values(point | {"t": t})).item() for t in times.tolist()]
        try:
            radius = {"r": coordinates["x"]} if self.takes_radius else {}
            values = self._function(**radius, **{name: coordinates[name] for name in self._names})
        except Exception as error:
            raise InputError(f"{self.key}: its callable raised {type(error).__name__}: {error}") from error
        if self._component is None:
            return values
        if len(values) != 3:
            raise ValueError(f"it gave {len(values)} components, not 3")
        return values[self._component]


@dataclass(frozen=True)
class VectorField:
    """Three components, or the tilt and twist of a unit vector in degrees."""

    key: str
    components: Sequence[Field]

    def __call__(self, points: np.ndarray, t: float = 0.0) -> np.ndarray:
        values = [component(points, t) for component in self.components]
        if len(values) == 2:
            tilt, twist = np.radians(values)
            values = [np.cos(tilt) * np.cos(twist), np.cos(tilt) * np.sin(twist), np.sin(tilt)]
        return np.column_stack(values)

    def unit(self, points: np.ndarray, t: float = 0.0) -> np.ndarray:
        vectors = self(points, t)
        largest = np.abs(vectors).max(axis=1, keepdims=True)
        if not largest.all():
            in_si = any(component.in_si for component in self.components)
            where = _place(dict(zip("xyz", points.T, strict=True)), (len(points),), largest.argmin(), in_si)
            raise InputError(f"{self.key}: it is zero, and so has no direction, at {where}")
        vectors /= largest
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def uniform[F: Field | None](field: F) -> F:
    """The same field, which is refused if it varies in space."""
    if field is not None and field.axes:
        raise InputError(f"{field.key}: it may vary in time, but not with {'xyz'[min(field.axes)]}")
    return field


def _at(point: np.ndarray, times: np.ndarray | np.float64) -> dict[str, Any]:
    return dict(zip(COORDINATES, (*point, times), strict=True))


def _place(coordinates: dict[str, Any], shape: tuple[int, ...], index: Any, in_si: bool) -> str:
    return shown_place({name: np.broadcast_to(value, shape)[index] for name, value in coordinates.items()}, in_si, 6)

"""Parses and evaluates formulas. They are arithmetic on floats, and never reach Python's `eval`."""

import ast
import operator
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np

from lcfem.case.units import COMMON, find_unit
from lcfem.errors import InputError, suggest

MAX_LENGTH, MAX_DEPTH = 2000, 100
COORDINATES = ("x", "y", "z", "t")
CONSTANTS = {"pi": np.pi, "e": np.e}

_PLAIN = (
    "sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "log10", "log2", "sqrt", "abs", "sign", "floor", "ceil",
    "round", "degrees", "radians",
)  # fmt: skip

#: name: (function, number of arguments); 0 stands for two or more.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _PLAIN},
    **{
        prefix + name: (getattr(np, "arc" + name), 2 if name == "tan2" else 1)
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")
        for prefix in ("a", "arc")
    },
    **dict.fromkeys(("min", "minimum"), (lambda *values: reduce(np.minimum, values), 0)),
    **dict.fromkeys(("max", "maximum"), (lambda *values: reduce(np.maximum, values), 0)),
    "ln": (np.log, 1),
    "hypot": (lambda *values: reduce(np.hypot, values), 0),
    "mod": (np.mod, 2),
    "clip": (np.clip, 3),
    "where": (np.where, 3),
}
#: The functions that return radians.
INVERSE_FUNCTIONS = tuple(prefix + name for name in ("sin", "cos", "tan", "tan2") for prefix in ("a", "arc"))
#: The functions whose value has the unit of their last argument.
SAME_KIND_FUNCTIONS = ("abs", "min", "minimum", "max", "maximum", "hypot", "mod", "clip", "where")
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,  # these three are quicker than NumPy's on plain numbers, and never raise either
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: lambda value: 1.0 * np.logical_not(value),
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">=", "π": "pi", "°": " deg"}
    | {"²": "^2", "³": "^3", "&": " and ", "|": " or "}
)
_TOKEN = re.compile(
    r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|([^\W\d]\w*)|(\*\*|//|[<>=!]=|[-+*/%^<>(),])|(\S)"
)
_UNIT = r"\$\w+(?: \*\* (?:- )?[\d.]+)?"
_QUANTITY = re.compile(rf"(?<!\*\* )(?<!\*\* - )(?<!\S)(?:\d\S*|{_UNIT})(?: {_UNIT})+")
#: The key of `Formula.fractions` among the known names, which are handed on to the definitions.
_FRACTIONS = "/"


class Formula:
    """A parsed formula. Names have a leading underscore in the tree, so that `lambda` is a name like any other."""

    def __init__(self, text: str, definitions: "Definitions") -> None:
        self.text, self.definitions = text, definitions
        self.tree, source = _parse(text, definitions)
        self.depth = self._check(self.tree, 1)
        #: The names that it reads, directly or through definitions.
        self.names: set[str] = self.names_in(self.tree)
        #: Its own divisions by a number and its units without brackets, as in "1/2 um", with the innermost first.
        self.quotients = [
            node
            for node in reversed(list(ast.walk(self.tree)))
            if isinstance(node, ast.BinOp)
            and source.encode()[: node.right.col_offset].endswith(b"/ (")  # a written bracket has a blank after it
            and isinstance(factors(node.right)[0], ast.Constant)
        ]
        #: The quotients, its own or a definition's, that are read as "(180/2) deg". `quotients.py` chooses them.
        self.fractions: Sequence[ast.BinOp] = ()
        self._function = self._closure(self.tree)

    def names_in(self, node: ast.expr) -> set[str]:
        """The names that a node of the tree reads, directly or through definitions."""
        named = {name_of(part) for part in ast.walk(node) if isinstance(part, ast.Name)}
        return named.union(*(self.definitions[name].names for name in named if name in self.definitions))

    def with_definitions(self) -> list["Formula"]:
        """This formula, and those of the definitions that it uses."""
        return [self, *(self.definitions[name] for name in sorted(self.names) if name in self.definitions)]

    def nodes(self) -> Iterator[ast.AST]:
        """The nodes of its tree, and of the definitions that it uses."""
        for formula in self.with_definitions():
            yield from ast.walk(formula.tree)

    def _check(self, node: ast.expr, level: int) -> int:
        """Refuse all but arithmetic, and return the depth reached, definitions included."""
        match node:
            case ast.Name() if name_of(node) in self.definitions:
                level += self.definitions[name_of(node)].depth
            case ast.Name() if name_of(node) in FUNCTIONS:
                raise InputError(f"{name_of(node)} is a function; write {name_of(node)}(...)")
            case ast.Call(func=ast.Name() as function, keywords=[]) if name_of(function) in FUNCTIONS:
                count = FUNCTIONS[name_of(function)][1]
                if len(node.args) != (count or max(2, len(node.args))):
                    raise InputError(f"{name_of(function)} takes {count or 'two or more'} argument(s)")
            case ast.Tuple():
                raise InputError(f"{self.text!r} has a stray comma; decimals are written with a point")
            case ast.Constant(value=float()) | ast.Name() | ast.BinOp() | ast.UnaryOp() | ast.BoolOp() | ast.Compare():
                pass
            case _:
                raise InputError(f"{self.text!r} is not arithmetic; is a * missing?")
        if level > MAX_DEPTH:
            raise InputError(f"the formula nests more than {MAX_DEPTH} operations deep, with its definitions")
        return max([level, *(self._check(child, level + 1) for child in operands(node))])

    @np.errstate(all="ignore")
    def __call__(self, values: Mapping[str, Any], node: ast.expr | None = None) -> Any:
        """The value of the formula, or of a node in it, for the coordinates in `values`."""
        return (self._closure(node) if node else self._function)({**values, _FRACTIONS: self.fractions})

    def _closure(self, node: ast.expr) -> Callable[[dict[str, Any]], Any]:
        """A function of the names known so far. Each definition is evaluated once, however often it is used."""
        parts = [self._closure(child) for child in operands(node)]
        match node:
            case ast.Constant(value=value):
                return lambda _: value
            case ast.Name() if (name := name_of(node)) in self.definitions:
                defined = self.definitions[name]._function
                return lambda known: known[name] if name in known else known.setdefault(name, defined(known))
            case ast.Name() if name_of(node) in COORDINATES:
                return operator.itemgetter(name_of(node))
            case ast.Name():
                size = CONSTANTS.get(name_of(node)) or ((unit := find_unit(name_of(node))) and unit.size)
                return lambda _: size
            case ast.BinOp() if node in self.quotients:
                number, *units = map(self._closure, factors(node.right))
                return lambda known: (
                    np.divide(parts[0](known), number(known)) * prod(unit(known) for unit in units)
                    if node in known[_FRACTIONS]
                    else np.divide(parts[0](known), parts[1](known))
                )
        operation = _operation(node)
        if len(parts) == 2:
            left, right = parts
            return lambda known: operation(left(known), right(known))
        return lambda known: operation(*[part(known) for part in parts])

    def switches(self) -> Iterator[ast.expr]:
        """Piecewise constant expressions, one of which changes wherever the formula jumps."""
        for node in self.nodes():
            match node:
                case ast.Compare():
                    for op, (left, right) in zip(node.ops, pairwise(operands(node)), strict=True):
                        yield ast.Compare(left, [op], [right])
                case ast.Call(func=ast.Name(id="_sign" | "_floor" | "_ceil" | "_round")):
                    yield node
                case ast.BinOp(op=ast.Mod() | ast.FloorDiv()) | ast.Call(func=ast.Name(id="_mod")):
                    yield ast.BinOp(operands(node)[0], ast.FloorDiv(), operands(node)[1])


class Definitions(Mapping[str, Formula]):
    """The case's named formulas, each parsed when it is first needed."""

    def __init__(self, given: Mapping[str, float | str]) -> None:
        self._texts: dict[str, str] = {}
        for name, value in given.items():
            if (plain := unicodedata.normalize("NFKC", name)) in self._texts:
                raise InputError(f"definitions.{name}: in a formula it is {plain}, as another definition is; rename it")
            self._texts[plain] = str(value)
        self._texts.setdefault("r", "x")  # the radius of a round cell; round_cells.py refuses it in any other
        self._parsed: dict[str, Formula] = {}
        self._open: list[str] = []
        for name in self._texts:
            if not name.isidentifier() or name in (*COORDINATES, *FUNCTIONS, "pi", "and", "or", "not"):
                raise InputError(f"definitions.{name}: this name is taken, or is not made of letters, digits and _")

    def __getitem__(self, name: str) -> Formula:
        if name in self._open:
            raise InputError(f"the definitions go round in a circle: {' -> '.join([*self._open, name])}")
        if len(self._open) > MAX_DEPTH // 4:
            raise InputError(f"definitions refer to one another more than {MAX_DEPTH // 4} deep")
        if name not in self._parsed:
            self._open.append(name)
            try:
                self._parsed[name] = Formula(self._texts[name], self)
            finally:
                self._open.pop()
        return self._parsed[name]

    def __contains__(self, name: object) -> bool:
        return name in self._texts

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def __len__(self) -> int:
        return len(self._texts)


def _operation(node: ast.expr) -> Callable[..., Any]:
    """Truth values are 0.0 and 1.0, so that they can be added and negated."""
    match node:
        case ast.Call(func=ast.Name() as function):
            return FUNCTIONS[name_of(function)][0]
        case ast.Compare():
            tests = [_OPERATORS[type(op)] for op in node.ops]
            return lambda *values: prod((test(*values[k : k + 2]) for k, test in enumerate(tests)), start=1.0)
        case ast.BoolOp():
            return lambda *values: 1.0 * reduce(_OPERATORS[type(node.op)], values)
    assert isinstance(node, ast.BinOp | ast.UnaryOp)
    return _OPERATORS[type(node.op)]


def name_of(node: ast.Name) -> str:
    return node.id[1:]


def operands(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.Call):
        return node.args
    return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]


def factors(node: ast.expr) -> list[ast.expr]:
    """Those of a product, from the left."""
    is_product = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)
    return [*factors(operands(node)[0]), operands(node)[1]] if is_product else [node]


def _parse(text: str, definitions: Definitions) -> tuple[ast.expr, str]:
    """The tree of a formula, and the Python text that it was parsed from."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has {len(text)} characters, and the limit is {MAX_LENGTH}")
    plain = unicodedata.normalize("NFKC", text.replace("&&", "&").replace("||", "|").translate(_TYPOGRAPHY))
    spaced = " ".join(_spell(token, definitions) for token in _TOKEN.finditer(plain.replace("Pa.s", "Pa s")))
    for name in filter(find_unit, re.findall(r"(?<!\S)(?:\d\S*|\$\w+|_pi|\)) _(\w+)", spaced)):
        if name in definitions:
            raise InputError(f"in {text[:80]!r}, the definition {name} hides the unit {name}; give it another name")
    # A number and the units after it bind first, so that "z / 5 um" is z / (5 * um).
    spaced = _QUANTITY.sub(lambda run: "(" + run[0].replace(" $", " * $") + ")", spaced)
    source = re.sub(r"(?:(?<=[)\d])|(?<=\b_pi)) \$", " * $", spaced).replace("$", "_")
    try:
        return ast.parse(source, mode="eval").body, source
    except (SyntaxError, RecursionError, MemoryError) as error:
        deep = not isinstance(error, SyntaxError) or "too many nested" in error.msg
        cause = f"it nests more than {MAX_DEPTH} deep" if deep else "look for a missing *, operand or bracket"
        raise InputError(f"cannot read the formula {text[:80]!r}: {cause}") from None


def _spell(token: re.Match[str], definitions: Definitions) -> str:
    """A token as Python spells it, with $ before a unit and _ before any other name."""
    number, name, symbol, stray = token.groups()
    if stray:
        raise InputError(f"{stray!r} has no meaning in a formula")
    if number:
        if not np.isfinite(float(number)):
            raise InputError(f"{number} is too large")
        return repr(float(number))
    if symbol or name in ("and", "or", "not"):
        return "**" if symbol == "^" else token[0]
    if name in definitions or name in (*COORDINATES, *CONSTANTS, *FUNCTIONS):
        return "_" + name
    if find_unit(name):
        return "$" + name
    if name.endswith(("m2", "m3")) and find_unit(name[:-1]):
        return f"${name[:-1]} ** {name[-1]}.0"
    if token.string[token.end() :].lstrip().startswith("("):
        raise InputError(f"there is no function {name!r}; {suggest(name, FUNCTIONS)}")
    raise InputError(f"unknown name {name!r}; {suggest(name, [*definitions, *COORDINATES, 'pi', *COMMON])}")

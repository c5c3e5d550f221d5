"""Quotients such as "1/2 um", in which the unit may belong to the divisor or to the whole fraction.

The unit belongs to the divisor, so that "z / 5 um" is z / (5 um). The one exception is a fraction of an angle, such as
"180/2 deg", in a place where an angle is expected.
"""

import ast
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import combinations, islice

from lcfem.case.dimensions import Checker, factor_to
from lcfem.case.formula import Formula, factors, operands
from lcfem.case.units import name_for
from lcfem.errors import InputError

#: How many ways of binding a formula's units are tried, in search of the one that its author meant.
MAX_READINGS = 64


def bind_units(unit: str | None, formula: Formula) -> tuple[float, list[str]]:
    """Set `formula.fractions`. Return the factor that takes its value to `unit`, and any warnings."""
    if not formula.names:
        return 1.0, []
    quotients = [quotient for part in formula.with_definitions() for quotient in part.quotients]
    doubtful = _choose_fractions(unit, formula, quotients) if quotients else []

    def meant_as_fractions(strict: bool) -> Sequence[ast.BinOp]:
        """The fewest further fractions that would give the right dimension."""
        readings = _subsets([quotient for quotient in quotients if quotient not in formula.fractions])
        return next((r for r in readings if _misfit(unit, formula, [*formula.fractions, *r], strict) < math.inf), ())

    try:
        factor = factor_to(unit, formula, Checker(formula, formula.fractions).kind(formula.tree))
    except InputError as error:
        raise InputError(". ".join([str(error), *map(_both_readings, meant_as_fractions(strict=False))])) from None
    if quotients:  # the length "n/2 um" passes only because n has no unit. In "n/2 V", both readings are the same
        doubtful += [q for q in meant_as_fractions(strict=True) if formula({}, q.right) != _denominator(q)]
    return factor, [_both_readings(quotient, quotient in formula.fractions) for quotient in dict.fromkeys(doubtful)]


def unit_of(formula: Formula) -> str:
    """For a label: the SI unit that a formula's unit names give it, "deg", or nothing."""
    bind_units(None, formula)
    kind = Checker(formula, formula.fractions).kind(formula.tree)
    return "deg" if kind.angle == 1 else (kind.has_units and kind.options and name_for(kind.options[0])) or ""


def _choose_fractions(unit: str | None, formula: Formula, quotients: Sequence[ast.BinOp]) -> list[ast.BinOp]:
    """Take as many fractions of angles as fit, and return the quotients that could well mean either."""
    possible = list[ast.BinOp]()
    for quotient in quotients:
        with suppress(InputError):
            above, below = map(Checker(formula, possible).kind, operands(quotient))
            is_in_rad = formula({}, quotient.right) == (number := _denominator(quotient))
            is_ratio = not is_in_rad and (number == 1 or (above.radians > 0 and number > 4))  # "(pi/4) / 90 deg"
            is_clear = number <= 4 or _is_many_degrees(factors(quotient.left)[-1])
            is_plain = above.angle == 0 or (above.angle == -above.over_angle and is_clear)
            possible += [quotient] if below.angle == 1 and is_plain and not is_ratio else []
    certain = [q for q in possible if _is_many_degrees(q.left)]
    readings = [[*certain, *more] for more in _subsets([q for q in possible if q not in certain])]
    chosen = min(reversed(readings), key=lambda fractions: _misfit(unit, formula, fractions))
    doubtful = [q for q in chosen if _denominator(q) >= 10 and _may_be_radians(formula, factors(q.left)[-1])]
    # In "30 * theta / 90 deg", a multiple of 15 is more likely a reference angle than a denominator.
    formula.fractions = [quotient for quotient in chosen if quotient not in doubtful or _denominator(quotient) % 15]
    return doubtful


def _is_many_degrees(node: ast.expr) -> bool:
    """Whether it is a number too large for radians, as the 180 of "180/2 deg"."""
    return isinstance(node, ast.Constant) and ast.literal_eval(node) > math.tau


def _may_be_radians(formula: Formula, factor: ast.expr) -> bool:
    """Whether a factor is a definition other than a multiple of pi, or a small number with decimals."""
    if isinstance(factor, ast.Constant):
        return not (_is_many_degrees(factor) or ast.literal_eval(factor).is_integer())
    return "pi" not in (names := formula.names_in(factor)) and any(name in formula.definitions for name in names)


def _misfit(unit: str | None, formula: Formula, fractions: Sequence[ast.BinOp], strict: bool = False) -> float:
    """How many angles a reading leaves where none is expected. It is infinite if the dimension is wrong."""
    checker = Checker(formula, fractions, strict)
    try:
        factor_to(unit, formula, kind := checker.kind(formula.tree))
    except InputError:
        return math.inf
    return checker.stray_angles + (0 if unit in ("deg", None) else max(0, kind.radians))


def _subsets(quotients: Sequence[ast.BinOp]) -> Iterator[Sequence[ast.BinOp]]:
    """The smallest first. If there are too many, the whole set is still the last."""
    yield from islice((part for size in range(len(quotients)) for part in combinations(quotients, size)), MAX_READINGS)
    yield quotients


def _denominator(quotient: ast.BinOp) -> float:
    return ast.literal_eval(factors(quotient.right)[0])


def _both_readings(quotient: ast.BinOp, is_fraction: bool = False) -> str:
    """A sentence that shows how a quotient is read, and the brackets that give the other reading."""
    number, *units = factors(quotient.right)
    fraction, unit = _shown(ast.BinOp(quotient.left, ast.Div(), number)), " ".join(map(_shown, units))
    ratio = f"{fraction.rpartition('/')[0]}/({_shown(number)} {unit})"
    if is_fraction:
        return f'"{fraction} {unit}" is read as ({fraction}) {unit}; for a ratio of angles, add brackets: "{ratio}"'
    return (
        f'"{fraction} {unit}" is read as {ratio}, since a number and its unit bind first; '
        f'for the fraction, add brackets: "({fraction}) {unit}"'
    )


def _shown(node: ast.expr) -> str:
    """As a user would write it: without the parser's underscores, trailing zeros and blanks."""
    text = re.sub(r"(?<!\w)_|\.0\b", "", ast.unparse(node))
    return re.sub(r" (\*\*|[*/]) ", r"\1", text)

"""Formulas in the columns of a result: the model of a measurement, an objective, and inequalities."""

import ast
import re
from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Any

from lcfem.case.formula import COORDINATES, Definitions, Formula, operands
from lcfem.case.quotients import bind_units
from lcfem.case.values import about
from lcfem.errors import InputError

#: The endings of the columns that hold degrees.
_ANGLES = ("_tilt", "_twist", "_potential_phase")


class ResultFormula:
    """The formula `text` of a `key`, in these `definitions` and `columns`. A definition hides a column of its name."""

    def __init__(self, key: str, text: str, definitions: Mapping[str, Any], columns: Collection[str]) -> None:
        self.key, self.text = key, text
        usable = [name for name in columns if name.isidentifier() and name not in definitions]
        with about(key):
            self._formula = formula = Formula(text, Definitions(dict.fromkeys(usable, 1) | dict(definitions)))
            self._factor, _ = bind_units(None, formula)
        #: All names that it reads, and the columns among them.
        self.names, self.columns = formula.names, formula.names.intersection(usable)
        if stray := sorted(self.names.intersection(COORDINATES)):
            raise InputError(f"{key}: it cannot depend on {stray[0]}. Use a probe's column, or the column time")
        has_angle = any(re.search(r"[0-9.]\s*\*?\s*(deg|m?rad|°)", part.text) for part in formula.with_definitions())
        if has_angle and (angles := sorted(name for name in self.columns if name.endswith(_ANGLES))):
            raise InputError(
                f"{key}: {angles[0]} is a plain number of degrees, so write the angles beside it without a unit"
            )

    def __call__(self, known: Mapping[str, Any]) -> Any:
        """Its value for the `known` columns, and for new values of any definitions."""
        return self._factor * self._formula(known)


class Inequality(ResultFormula):
    """One comparison, or a chain of them as in "0.2 < transmission < 0.3"."""

    def __init__(self, key: str, text: str, definitions: Mapping[str, Any], columns: Collection[str]) -> None:
        super().__init__(key, text, definitions, columns)
        tree = self._formula.tree
        if not isinstance(tree, ast.Compare) or any(isinstance(op, ast.Eq | ast.NotEq) for op in tree.ops):
            raise InputError(f'{key}: {text!r} is not an inequality, such as "transmission < 0.01"')
        pairs = zip(tree.ops, pairwise(operands(tree)), strict=True)
        self._sides = [pair if isinstance(op, ast.Lt | ast.LtE) else pair[::-1] for op, pair in pairs]

    def sides(self, known: Mapping[str, Any]) -> list[list[float]]:
        """For each comparison, the value of the side that must be the lower one, and that of the other."""
        return [[float(self._formula(known, side)) for side in pair] for pair in self._sides]

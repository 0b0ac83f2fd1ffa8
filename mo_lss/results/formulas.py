"""Formulas over an episode's returns, such as `min(gain, 10) - 2*cost`. They are parsed, never run.

Python's parser makes the tree, and only the nodes that are listed here are given a meaning. Each
formula comes with the range that it keeps to, by interval arithmetic on the returns' bounds.
"""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mo_lss.errors import InputError
from mo_lss_envs.model import OPEN, Range

MAX_LENGTH = 400
_SPELLINGS = str.maketrans({"≤": "<=", "≥": ">=", "−": "-", "×": "*", "^": "**"})
_RISING = {"sqrt": np.sqrt, "log": np.log, "exp": np.exp}
_EXTREMES = {"min": np.minimum, "max": np.maximum}
_COMPARISONS = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_GRAMMAR = "use objectives, numbers, + - * / **, min, max, abs, sqrt, log, exp and undiscounted"

Floats = NDArray[np.float64]


class Formula(NamedTuple):
    """A number for each episode.

    Attributes:
        of: Gives those from the columns of returns: all discounted, then all undiscounted. NaN is
            for an episode in which it is undefined. A condition gives ones and zeros.
        bounds: What they keep to.
    """

    of: Callable[[Floats], Floats]
    bounds: Range = OPEN


def _applied(function: Callable[..., Any], bounds: Range, *parts: Formula) -> Formula:
    low, high = map(float, bounds)
    bounds = (-math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high)
    return Formula(lambda returns: function(*(part.of(returns) for part in parts)), bounds)


def _product(one: Range, other: Range) -> Range:
    corners = [x * y if x and y else 0.0 for x in one for y in other]
    return min(corners), max(corners)


def _inverse(bounds: Range) -> Range:
    low, high = bounds
    if low < 0 < high:
        return OPEN
    return 1 / high if high else -math.inf, 1 / low if low else math.inf


def _absolute(bounds: Range) -> Range:
    low, high = bounds
    return max(low, -high, 0.0), max(-low, high)


def _power(base: Formula, exponent: float) -> Formula:
    size, (low, high) = abs(exponent), base.bounds
    if size % 2 == 0:
        low, high = _absolute(base.bounds)
    elif size % 1:
        low = max(low, 0.0)
    bounds = float(np.power(low, size)), float(np.power(high, size))
    return _applied(lambda x: x**exponent, _inverse(bounds) if exponent < 0 else bounds, base)


def _arithmetic(operator: ast.operator, left: Formula, right: Formula) -> Formula:
    (a, b), (c, d) = left.bounds, right.bounds
    match operator:
        case ast.Add():
            return _applied(np.add, (a + c, b + d), left, right)
        case ast.Sub():
            return _applied(np.subtract, (a - d, b - c), left, right)
        case ast.Mult():
            return _applied(np.multiply, _product((a, b), (c, d)), left, right)
        case ast.Div():
            return _applied(np.divide, _product((a, b), _inverse((c, d))), left, right)
        case ast.Pow() if c == d:
            return _power(left, c)
        case ast.Pow():
            raise InputError("an exponent must be a number")
    raise InputError(_GRAMMAR)


def _call(name: str, parts: Sequence[Formula]) -> Formula:
    if name in _EXTREMES and len(parts) > 1:
        extreme = _EXTREMES[name]
        bounds = reduce(extreme, (np.array(part.bounds) for part in parts))
        return _applied(lambda *values: reduce(extreme, values), tuple(bounds), *parts)
    if name == "abs" and len(parts) == 1:
        return _applied(np.abs, _absolute(parts[0].bounds), *parts)
    if name in _RISING and len(parts) == 1:
        domain = np.maximum(parts[0].bounds, -math.inf if name == "exp" else 0.0)
        return _applied(_RISING[name], tuple(_RISING[name](domain)), *parts)
    raise InputError(_GRAMMAR)


def _compared(comparison: Callable[..., Any], left: Formula, right: Formula) -> Formula:
    def holds(one: Floats, other: Floats) -> Floats:
        return np.where(np.isnan(one) | np.isnan(other), np.nan, comparison(one, other))

    return _applied(holds, (0, 1), left, right)


class Grammar:
    """The formulas over some objectives. `bounds` are those of the columns of returns."""

    def __init__(self, names: Sequence[str], bounds: Sequence[Range]) -> None:
        self._names, self._bounds = list(names), bounds
        # A name may hold spaces and signs, so it is put in quotes before the text is parsed.
        words = [x for x in sorted(names, key=len, reverse=True) if not re.fullmatch(r"[\d.]*", x)]
        choices = "|".join(map(re.escape, words)) or "(?!)"
        self._name = re.compile(rf"""(?<![\w.])({choices})(?![\w(])|"[^"]*"|'[^']*'|[≤≥−×^]""")

    def tree(self, text: str) -> ast.expr:
        """The parsed text."""
        if len(text) > MAX_LENGTH:
            raise InputError(f"it is longer than the limit of {MAX_LENGTH} characters")
        quoted = self._name.sub(lambda x: repr(x[1]) if x[1] else x[0].translate(_SPELLINGS), text)
        try:
            return ast.parse(quoted.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError("it cannot be parsed") from None

    def column(self, node: ast.expr) -> int | None:
        """The column of returns that a node is, if it is no more than that."""
        match node:
            case ast.Constant(str(name)) | ast.Name(name):
                if name not in self._names:
                    raise InputError(
                        f"there is no objective {name!r}: choose from {', '.join(self._names)}"
                    )
                return self._names.index(name)
            case ast.Call(ast.Name("undiscounted"), [ast.Constant(str()) | ast.Name() as name], []):
                return len(self._names) + (self.column(name) or 0)
        return None

    def number(self, node: ast.expr) -> Formula:
        """The formula of a node that gives a number."""
        if (column := self.column(node)) is not None:
            return Formula(lambda returns: returns[:, column], self._bounds[column])
        match node:
            case ast.Constant(int(value) | float(value)) if abs(value) < 1e300:
                return Formula(lambda x: np.full(len(x), float(value)), (float(value),) * 2)
            case ast.UnaryOp(ast.UAdd(), operand):
                return self.number(operand)
            case ast.UnaryOp(ast.USub(), operand):
                inner = self.number(operand)
                return _applied(np.negative, (-inner.bounds[1], -inner.bounds[0]), inner)
            case ast.BinOp(left, operator, right):
                return _arithmetic(operator, self.number(left), self.number(right))
            case ast.Call(ast.Name(name), arguments, []):
                return _call(name, list(map(self.number, arguments)))
        raise InputError(_GRAMMAR)

    def condition(self, node: ast.expr) -> Formula:
        """The formula of comparisons, joined by `and`, `or` and `not`."""
        match node:
            case ast.Compare(left, operators, rights) if {*map(type, operators)} <= {*_COMPARISONS}:
                sides = list(map(self.number, [left, *rights]))
                comparisons = [_COMPARISONS[type(operator)] for operator in operators]
                parts, joint = list(map(_compared, comparisons, sides, sides[1:])), "min"
            case ast.BoolOp(operator, values):
                parts = list(map(self.condition, values))
                joint = "min" if isinstance(operator, ast.And) else "max"
            case ast.UnaryOp(ast.Not(), operand):
                return _applied(lambda holds: 1 - holds, (0, 1), self.condition(operand))
            case _:
                raise InputError(f"a chance is of a comparison, as in P({self._names[-1]}<=25)")
        return _call(joint, parts) if len(parts) > 1 else parts[0]

"""Typed expressions that cannot fail, each with a range that holds all its values.

Equal terms are one object, so shared parts are computed once. A term whose range is a single
value is a constant. Booleans count as 0 and 1 in ranges and in sums.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

from mo_lss_envs.jani.runtime import logarithm, power

Span = tuple[Any, Any]

#: Integers stay where doubles hold them exactly, so that no comparison or conversion rounds.
MAX_INT = 2**53 - 1
MAX_REAL = 1e300
WIDEST: dict[type, Span] = {bool: (0, 1), int: (-MAX_INT, MAX_INT), float: (-MAX_REAL, MAX_REAL)}


@dataclass(frozen=True, eq=False, repr=False)
class Term:
    """An operator with its operands, a constant (`op` is "const") or a variable ("var")."""

    op: str
    args: tuple[Term, ...]
    type: type
    low: Any
    high: Any
    slot: int

    @property
    def constant(self) -> bool:
        """Whether it always has the value `low`."""
        return self.op == "const"


_known: WeakValueDictionary[tuple[Any, ...], Term] = WeakValueDictionary()


def _intern(*fields: Any) -> Term:
    return _known.get(fields) or _known.setdefault(fields, Term(*fields))


def const(value: bool | int | float) -> Term:
    """A constant."""
    value = value + 0.0 if isinstance(value, float) else value
    return _intern("const", (), type(value), value, value, -1)


def variable(slot: int, kind: type, low: Any, high: Any) -> Term:
    """The variable with a number, which stays from `low` to `high`."""
    return const(kind(low)) if low == high else _intern("var", (), kind, low, high, slot)


TRUE, FALSE, ZERO, ONE = const(True), const(False), const(0), const(1)


def _corners(function: Callable[[Any, Any], Any], a: Span, b: Span) -> Span:
    values = [function(x, y) for x in a for y in b]
    return min(values), max(values)


def _at_points(function: Callable[[Any, Any], Any], a: Span, b: Span, otherwise: Span) -> Span:
    return (function(a[0], b[0]),) * 2 if a[0] == a[1] and b[0] == b[1] else otherwise


def _nonzero(a: Span) -> Span:
    if not a[0] <= 0 <= a[1]:
        return a
    least = math.ulp(0.0) if isinstance(a[1], float) and a[1] > 0 else type(a[1])(1)
    return least if a[0] == 0 else a[0], max(a[1], type(a[1])(1))


def _modulo(a: Span, b: Span) -> Span:
    top = b[1] - 1 if isinstance(b[1], int) else b[1]
    return _at_points(operator.mod, a, b, (0, min(top, a[1]) if a[0] >= 0 else top))


def _power(a: Span, b: Span) -> Span:
    top = math.inf
    if a[0] >= 0 and b[0] >= 0:
        top = max(1.0, power(a[1], b[1]) * (1 + 1e-12)) if a[1] > 1 else 1.0
    return _at_points(power, a, b, (0.0 if a[0] >= 0 else -math.inf, top))


_ANY = (-math.inf, math.inf)
#: For each operator, the range of its result given the ranges of its operands. Rounding is
#: monotone, so these hold for doubles too. `/` needs a divisor that is never 0, `%` a positive one.
SPANS: dict[str, Callable[..., Span]] = {
    "not": lambda a: (1 - a[1], 1 - a[0]),
    "and": lambda a, b: (a[0] and b[0], a[1] and b[1]),
    "or": lambda a, b: (a[0] or b[0], a[1] or b[1]),
    "==": lambda a, b: (a[0] == a[1] == b[0] == b[1], a[0] <= b[1] and b[0] <= a[1]),
    "<": lambda a, b: (a[1] < b[0], a[0] < b[1]),
    "<=": lambda a, b: (a[1] <= b[0], a[0] <= b[1]),
    "+": lambda a, b: (a[0] + b[0], a[1] + b[1]),
    "-": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "*": lambda a, b: _corners(operator.mul, a, b),
    "/": lambda a, b: _ANY if b[0] <= 0 <= b[1] else _corners(operator.truediv, a, b),
    "%": _modulo,
    "min": lambda a, b: (min(a[0], b[0]), min(a[1], b[1])),
    "max": lambda a, b: (max(a[0], b[0]), max(a[1], b[1])),
    "abs": lambda a: (max(a[0], -a[1], 0), max(-a[0], a[1])),
    "floor": lambda a: (math.floor(a[0]), math.floor(a[1])),
    "real": lambda a: a,
    "int": lambda a: a,
    "nonzero": _nonzero,
    "pow": _power,
    "log": lambda a, b: _at_points(logarithm, a, b, (-1e19, 1e19)),
    "ite": lambda c, a, b: a if c[0] else (min(a[0], b[0]), max(a[1], b[1])) if c[1] else b,
}
_RESULTS: dict[str, type] = {
    **dict.fromkeys(("not", "and", "or", "==", "<", "<="), bool),
    **dict.fromkeys(("/", "real", "pow", "log"), float),
    **dict.fromkeys(("floor", "int"), int),
}


def _shortcut(op: str, args: Sequence[Term]) -> Term | None:
    """An operand that the operator would only pass on."""
    a, b = args[0], args[-1]
    if op == "ite":
        return args[1] if a is TRUE or args[1] is b else b if a is FALSE else None
    if op == "not":
        return a.args[0] if a.op == "not" else None
    if op in ("and", "or", "+", "*"):
        neutral = op in ("and", "*")
        if a.constant and a.low == neutral:
            return b
        return a if b.constant and b.low == neutral else None
    if op in ("min", "max") and (a.high <= b.low or b.high <= a.low):
        return a if (a.high <= b.low) == (op == "min") else b
    unchanged = (
        (op == "real" and a.type is float)
        or (op in ("int", "floor") and a.type is int)
        or (op == "abs" and a.low >= 0)
        or (op == "nonzero" and not a.low <= 0 <= a.high)
    )
    return a if unchanged else None


def make(op: str, *args: Term) -> Term:
    """Apply an operator. If one operand is real, the other is converted."""
    first = 1 if op == "ite" else 0
    if len(args) > 1 and (_RESULTS.get(op) is float or any(a.type is float for a in args)):
        args = (*args[:first], *(make("real", arg) for arg in args[first:]))
    kind = _RESULTS.get(op, args[-1].type)
    if same := _shortcut(op, args):
        return same
    low, high = map(kind, SPANS[op](*((arg.low, arg.high) for arg in args)))
    return const(low) if low == high else _intern(op, args, kind, low, high, -1)


def fold(op: str, terms: Iterable[Term]) -> Term:
    """All the terms joined by "and", "or", "+" or "*"."""
    result = {"and": TRUE, "or": FALSE, "+": ZERO, "*": ONE}[op]
    for term in terms:
        result = make(op, result, term)
    return result


def clamp(term: Term, low: Any, high: Any) -> Term:
    """The nearest value from `low` to `high`."""
    return make("max", make("min", term, const(term.type(high))), const(term.type(low)))


def ordered(roots: Iterable[Term], done: Container[Term] = ()) -> list[Term]:
    """The terms under `roots` that are not `done`, each after its operands."""
    order: dict[Term, None] = {}
    stack = [(root, False) for root in roots][::-1]
    while stack:
        term, ready = stack.pop()
        if ready:
            order[term] = None
        elif term not in order and term not in done:
            stack.append((term, True))
            stack += [(arg, False) for arg in reversed(term.args)]
    return list(order)


def shifted(term: Term, offset: int) -> Term:
    """The same term over the variables whose numbers are greater by `offset`."""
    copies: dict[Term, Term] = {}
    for each in ordered([term]):
        slot = each.slot + offset if each.op == "var" else each.slot
        args = tuple(copies[arg] for arg in each.args)
        copies[each] = _intern(each.op, args, each.type, each.low, each.high, slot)
    return copies[term]


def narrowed(order: Sequence[Term], box: Mapping[int, Span]) -> dict[Term, Term]:
    """What `ordered` terms come to while the variables with these numbers stay in `box`."""
    found: dict[Term, Term] = {}
    for term in order:
        args = tuple(found[arg] for arg in term.args)
        if term.slot in box:
            found[term] = variable(term.slot, term.type, *box[term.slot])
        else:
            found[term] = term if args == term.args else make(term.op, *args)
    return found


def evaluate(term: Term, values: Sequence[Any]) -> Any:
    """The term's value where variable number k is `values[k]`."""
    order = ordered([term])
    box = {leaf.slot: (values[leaf.slot],) * 2 for leaf in order if leaf.op == "var"}
    return narrowed(order, box)[term].low

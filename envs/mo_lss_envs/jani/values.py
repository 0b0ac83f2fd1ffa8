"""JANI's operators, each with the conditions under which it fails.

A value carries its faults along instead of raising them. So generated code needs no branches to
skip what `ite`, `∧` and `∨` do not depend on, and the error can name where the value was used.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from mo_lss_envs.errors import ModelError
from mo_lss_envs.jani.terms import (
    FALSE,
    MAX_INT,
    ONE,
    TRUE,
    WIDEST,
    ZERO,
    Term,
    clamp,
    const,
    evaluate,
    fold,
    make,
    shifted,
)

TYPE_NAMES = {bool: "a boolean", int: "an integer", float: "a real"}
_TOO_LARGE = {int: "an integer overflows (the limit is 2^53 − 1)", float: "a real exceeds 1e300"}


@dataclass(frozen=True)
class Value:
    """A term, and for each possible problem the condition under which the term means nothing."""

    term: Term
    faults: Mapping[str, Term] = field(default_factory=dict)

    def failing(self, problem: str, condition: Term) -> Value:
        """The same value, with one more way to fail."""
        if condition is FALSE:
            return self
        either = make("or", self.faults.get(problem, FALSE), condition)
        return Value(self.term, {**self.faults, problem: either})

    def needing(self, other: Value, when: Term = TRUE) -> Value:
        """The same value, which fails if `other` does while `when` holds."""
        result = self
        for problem, condition in other.faults.items():
            result = result.failing(problem, make("and", when, condition))
        return result

    def shifted(self, offset: int) -> Value:
        """The same value over the variables whose numbers are greater by `offset`."""
        faults = {problem: shifted(term, offset) for problem, term in self.faults.items()}
        return Value(shifted(self.term, offset), faults)

    def at(self, values: Any, where: str) -> Any:
        """The value where variable number k is `values[k]`."""
        for problem, condition in self.faults.items():
            if evaluate(condition, values):
                raise ModelError(f"{where}: {problem}")
        return self.term.type(evaluate(self.term, values))


@dataclass(frozen=True)
class Type:
    """`bool`, `int` or `float`, with the least and the greatest value."""

    base: type
    low: Any
    high: Any

    def fit(self, value: Value, what: str, where: str) -> Value:
        """`value` as this type. It fails outside the range."""
        term = value.term
        if (term.type is bool) != (self.base is bool):
            raise ModelError(
                f"{where}: {what} must be {TYPE_NAMES[self.base]}, not {TYPE_NAMES[term.type]}"
            )
        if self.base is bool:
            return value
        outside = make("or", make("<", term, const(self.low)), make("<", const(self.high), term))
        value = value.failing(f"{what} is outside its range {self.low}..{self.high}", outside)
        if self.base is float:
            return Value(make("real", term), value.faults)
        whole = make("floor", clamp(term, -MAX_INT, MAX_INT))
        if term.type is float:
            value = value.failing(f"{what} is not a whole number", make("<", whole, term))
        return Value(whole, value.faults)


BOOL, INT, REAL = (Type(base, *WIDEST[base]) for base in (bool, int, float))


def _limited(term: Term, kind: type) -> Value:
    low, high = WIDEST[kind]
    beyond = make("<", const(high), make("abs", term))
    return Value(clamp(term, low, high)).failing(_TOO_LARGE[kind], beyond)


def _arithmetic(op: str, a: Term, b: Term) -> Value:
    term = make(op, a, b)
    if term.type is int and max(-term.low, term.high) >= 2**63:
        # It could wrap around. As doubles it cannot, and it is exact up to the limit.
        return _floor(make(op, make("real", a), b))
    return _limited(term, term.type)


def _divide(a: Term, b: Term) -> Value:
    quotient = _limited(make("/", a, make("nonzero", b)), float)
    return Value(quotient.term).failing("division by zero", make("==", b, ZERO)).needing(quotient)


def _modulo(a: Term, b: Term) -> Value:
    """The remainder of Euclidean division, which is never negative."""
    remainder = Value(make("%", a, make("nonzero", make("abs", b))))
    return remainder.failing("division by zero in a modulo", make("==", b, ZERO))


def _power(a: Term, b: Term) -> Value:
    fraction = make("<", ZERO, make("%", b, ONE))
    return (
        _limited(make("pow", a, b), float)
        .failing("division by zero in a power", make("and", make("==", a, ZERO), _negative(b)))
        .failing("a fractional power of a negative number", make("and", _negative(a), fraction))
    )


def _logarithm(a: Term, b: Term) -> Value:
    undefined = fold("or", [make("<=", a, ZERO), make("<=", b, ZERO), make("==", b, ONE)])
    return Value(make("log", a, b)).failing("a logarithm is undefined", undefined)


def _negative(a: Term) -> Term:
    return make("<", a, ZERO)


def _minus(a: Term) -> Term:
    return make("-", ZERO, a)


def _floor(a: Term) -> Value:
    limited = _limited(a, int)
    return Value(make("floor", limited.term), limited.faults)


def _ceil(a: Term) -> Value:
    floor = _floor(_minus(a))
    return Value(_minus(floor.term), floor.faults)


def _sign(a: Term) -> Term:
    return make("-", make("int", make("<", ZERO, a)), make("int", _negative(a)))


def _truncate(a: Term) -> Value:
    floor = _floor(make("abs", a))
    return Value(make("*", _sign(a), floor.term), floor.faults)


_NUMERIC: dict[str, Callable[..., Term | Value]] = {
    **{op: partial(_arithmetic, op) for op in "+-*"},
    **{op: partial(make, op) for op in ("<", "min", "max", "abs")},
    "≤": partial(make, "<="),
    ">": lambda a, b: make("<", b, a),
    "≥": lambda a, b: make("<=", b, a),
    "/": _divide,
    "%": _modulo,
    "pow": _power,
    "log": _logarithm,
    "floor": _floor,
    "ceil": _ceil,
    "sgn": _sign,
    "trc": _truncate,
}
#: The keys of each operator's operands.
OPERANDS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys((*_NUMERIC, "∧", "∨", "⇒", "=", "≠"), ("left", "right")),
    **dict.fromkeys(("¬", "floor", "ceil", "abs", "sgn", "trc"), ("exp",)),
    "ite": ("if", "then", "else"),
}


def negation(a: Value) -> Value:
    """Not `a`."""
    return Value(make("not", a.term), a.faults)


def conjunction(a: Value, b: Value) -> Value:
    """Both. A side that is false settles it, even if the other side fails."""
    result = Value(make("and", a.term, b.term))
    for one, other in ((a, b), (b, a)):
        if one.faults:
            result = result.needing(one, fold("or", [other.term, *other.faults.values()]))
    return result


def choice(condition: Value, a: Value, b: Value) -> Value:
    """`a` if the condition holds, or else `b`."""
    result = Value(make("ite", condition.term, a.term, b.term), condition.faults)
    return result.needing(a, condition.term).needing(b, make("not", condition.term))


def apply(op: str, args: list[Value], where: str) -> Value:
    """One of the `OPERANDS` operators, applied to operands whose types are checked."""
    booleans = [arg.term.type is bool for arg in args]
    if op in ("¬", "∧", "∨", "⇒"):
        if not all(booleans):
            raise ModelError(f"{where}: '{op}' needs booleans, not numbers")
        if op == "¬":
            return negation(args[0])
        if op == "∧":
            return conjunction(*args)
        return negation(conjunction(args[0] if op == "⇒" else negation(args[0]), negation(args[1])))
    if op in _NUMERIC:
        if any(booleans):
            raise ModelError(f"{where}: '{op}' needs numbers, not booleans")
        own = _NUMERIC[op](*(arg.term for arg in args))
    elif booleans[-1] != booleans[-2]:
        raise ModelError(f"{where}: '{op}' mixes a boolean and a number")
    elif op == "ite":
        if not booleans[0]:
            raise ModelError(f"{where}: the condition of 'ite' must be a boolean")
        return choice(*args)
    else:
        own = make("==", args[0].term, args[1].term)
        own = own if op == "=" else make("not", own)
    own = own if isinstance(own, Value) else Value(own)
    result = Value(own.term)
    for arg in (*args, own):
        result = result.needing(arg)
    return result

"""Further measures of each policy, such as `cvar(gain,0.1)`: reading them, and bounding them."""

from __future__ import annotations

import ast
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mo_lss.errors import InputError
from mo_lss.results.formulas import Floats, Formula, Grammar
from mo_lss.results.records import Score
from mo_lss.statistics import measures as bounds_on
from mo_lss.statistics.boxes import widened
from mo_lss.targets.bounds import as_range
from mo_lss_envs.model import OPEN, Objective, Range

MAX_MEASURES = 100
_KINDS = "a measure is like cvar(X,0.1), quantile(X,0.9), P(X<=25), mean(min(X,Y)) or undiscounted"

#: Text, or names with a function of an episode's returns and its bounds; or a list of those.
Report = str | Mapping[str, Any] | Sequence[str | Mapping[str, Any]] | None


@dataclass(frozen=True)
class Measure:
    """One figure of the distribution of a formula.

    Attributes:
        text: What the user calls it.
        share: Of a quantile or a CVaR.
        sign: −1 for the CVaR of a minimised objective, whose worst episodes are the highest.
        is_function: Whether it is the mean of a user's function, which no file can hold.
    """

    text: str
    kind: Literal["mean", "chance", "quantile", "cvar"]
    formula: Formula
    share: float = 1.0
    sign: float = 1.0
    is_function: bool = False

    @property
    def needs_bounds(self) -> bool:
        """Whether it is a kind of mean. Those are of returns that `--clip` has clamped."""
        return self.kind in ("mean", "cvar")


def _share(node: ast.expr) -> float:
    match node:
        case ast.Constant(float(share)) if 0 < share < 1:
            return share
    raise InputError("its share must be a number between 0 and 1, such as 0.1")


def _parsed(text: str, objectives: Sequence[Objective], clamped: Grammar, raw: Grammar) -> Measure:
    match tree := raw.tree(text):
        case ast.Call(ast.Name("P"), [event], []):
            return Measure(text, "chance", raw.condition(event))
        case ast.Call(ast.Name("quantile"), [value, share], []):
            return Measure(text, "quantile", raw.number(value), _share(share))
        case ast.Call(ast.Name("median"), [value], []):
            return Measure(text, "quantile", raw.number(value), 0.5)
        case ast.Call(ast.Name("cvar" | "CVaR"), [value, share], []):
            if (column := clamped.column(value)) is None:
                raise InputError("cvar takes one objective, whose direction says what is worst")
            sign = objectives[column % len(objectives)].sign
            return Measure(text, "cvar", clamped.number(value), _share(share), sign)
        case ast.Call(ast.Name("mean"), [value], []):
            return Measure(text, "mean", clamped.number(value))
        case ast.Call(ast.Name("undiscounted")):
            return Measure(text, "mean", clamped.number(tree))
    raise InputError(_KINDS)


def _of_function(name: str, given: Any, objectives: int) -> Measure:
    function, *ends = given if isinstance(given, tuple | list) and given else [given]
    if not callable(function) or len(ends) not in (0, 2):
        raise InputError(f"the measure {name!r} must be (function, low, high), not {given!r:.60}")

    def of(returns: Floats) -> Floats:
        return np.array([float(function(row)) for row in returns[:, :objectives].copy()])

    return Measure(name, "mean", Formula(of, as_range(ends or None, name)), is_function=True)


def parts_of(text: str) -> list[str]:
    """The text, split at the commas that are outside brackets."""
    parts, depth, start = [], 0, 0
    for end, mark in enumerate(text):
        depth += (mark in "([") - (mark in ")]")
        if mark == "," and depth == 0:
            parts.append(text[start:end].strip())
            start = end + 1
    return [*parts, text[start:].strip()]


def _texts(text: str, objectives: Sequence[Objective]) -> Iterator[str]:
    for part in parts_of(text):
        if part == "undiscounted":
            yield from (f"undiscounted({objective.name})" for objective in objectives)
        else:
            yield part


def same_text(one: str, other: str) -> bool:
    """Whether two measures are written alike, but for spaces."""
    return "".join(one.split()) == "".join(other.split())


def measures_of(
    report: Report, objectives: Sequence[Objective], clamped: Sequence[Range], raw: Sequence[Range]
) -> tuple[Measure, ...]:
    """What the user asks for. The columns of returns have these bounds with a clip, and without."""
    if report is None:
        return ()
    entries = report if isinstance(report, list | tuple) else [report]
    names, found = [objective.name for objective in objectives], list[Measure]()
    grammars = Grammar(names, clamped), Grammar(names, raw)
    for entry in entries:
        if isinstance(entry, Mapping):
            found += [_of_function(str(name), x, len(names)) for name, x in entry.items()]
            continue
        if not isinstance(entry, str):
            raise InputError(
                f"report takes text, or {{name: (function, low, high)}}, not {entry!r:.60}"
            )
        for text in _texts(entry, objectives):
            try:
                with np.errstate(all="ignore"):
                    measure = _parsed(text, objectives, *grammars)
            except (InputError, RecursionError) as error:
                raise InputError(f"cannot report {text[:80]!r}: {error}") from None
            if not any(same_text(text, other.text) for other in found):
                found.append(measure)
            if len(found) > MAX_MEASURES:
                raise InputError(f"more than {MAX_MEASURES} measures, the limit")
    if len({measure.text for measure in found}) < len(found):
        raise InputError("two measures have the same name")
    return tuple(found)


class Undefined(Exception):
    """A measure has no value in some episode, or one outside its bounds."""


def values_of(measure: Measure, returns: Floats) -> Floats:
    """Its formula in each episode. A value that passes a bound by rounding is moved onto it."""
    try:
        with np.errstate(all="ignore"):
            values = measure.formula.of(returns)
    except Exception as error:  # A user's function must not cost the boxes.
        raise Undefined(f"it raised {type(error).__name__}: {str(error)[:100]}") from error
    if np.isnan(values).any():
        raise Undefined("it is undefined in some episodes")
    low, high = measure.formula.bounds
    room = widened(np.array([[low], [high]]))[:, 0]
    if len(outside := values[(values < room[0]) | (values > room[1])]):
        raise Undefined(f"it is {outside[0]:g} in an episode, outside {low:g} to {high:g}")
    return values.clip(low, high)


def _estimate(measure: Measure, values: Floats) -> float:
    if measure.kind == "quantile":
        return bounds_on.plain_quantile(values, measure.share)
    if measure.kind == "cvar":
        return measure.sign * bounds_on.plain_cvar(measure.sign * values, measure.share)
    return float(values.mean())


def _ends(measure: Measure, values: Floats, log_delta: float, asymptotic: bool) -> Range:
    bounds, share, sign = measure.formula.bounds, measure.share, measure.sign
    if measure.kind == "chance":
        return bounds_on.chance(values, log_delta)
    if measure.kind == "quantile":
        return bounds_on.quantile(values, share, bounds, log_delta)
    if measure.kind == "mean":
        return bounds_on.mean(values, bounds, log_delta, asymptotic=asymptotic)

    def turned(ends: Range) -> Range:
        return ends if sign > 0 else (-ends[1], -ends[0])

    ends = bounds_on.cvar(sign * values, share, turned(bounds), log_delta, asymptotic=asymptotic)
    return turned(ends)


def figure(
    measure: Measure, values: Floats, log_delta: float | None, *, fixed: bool, asymptotic: bool
) -> Score:
    """The measure of one policy, from its values in the order in which they were played.

    Args:
        log_delta: ln δ for each end; None for an exact policy, all of whose episodes are alike.
        fixed: Whether the number of values was settled before any was seen.
    """
    with np.errstate(all="ignore"):
        estimate = _estimate(measure, values)
        if log_delta is None:
            low = high = estimate
        elif measure.needs_bounds and np.isinf(values).any():
            low, high = OPEN
        else:
            count = len(values)
            if not fixed:
                count, log_delta = bounds_on.at_any_stop(count, log_delta)
            low, high = _ends(measure, values[:count], log_delta, asymptotic)
    # Ends that come from a part of the values may miss the estimate, which would look wrong.
    numbers = estimate, min(low, estimate), max(high, estimate)
    return Score(*(x + 0.0 if math.isfinite(x) else None for x in numbers))

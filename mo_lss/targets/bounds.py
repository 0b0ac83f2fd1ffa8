"""The bounds of a return, which sound intervals rest on."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Literal

from mo_lss.errors import InputError
from mo_lss_envs.model import OPEN, Objective, Range

Bounds = Sequence[Sequence[float | None] | None]
BoundSource = Literal["table", "user", "reward_space", "model", "clip", "none"]
#: Where the lower and the upper bound of a return come from.
BoundSources = tuple[BoundSource, BoundSource]
Bounded = tuple[Objective, BoundSources]


def discounted_steps(horizon: int | None, gamma: float) -> float:
    """The return of the longest episode if each of its steps pays 1."""
    steps = math.inf if horizon is None else horizon
    return steps if gamma == 1 else (1 - gamma**steps) / (1 - gamma)


def _from_steps(step: Range, horizon: int | None, gamma: float) -> Range:
    """An episode has at least one step and at most `horizon`."""
    (low, high), weight = step, discounted_steps(horizon, gamma)
    return low * weight if low < 0 else low, high * weight if high > 0 else high


def at_horizon(
    objective: Objective, own_horizon: int | None, horizon: int | None, gamma: float
) -> Objective:
    """`objective`, whose `total` holds undiscounted at `own_horizon`, for another setting."""
    total, (step_low, step_high) = objective.total, objective.step
    same = gamma == 1 and horizon == own_horizon
    if not same:
        # Cutting or discounting rewards of one sign moves their sum towards 0, and no further.
        shorter = (horizon or math.inf) <= (own_horizon or math.inf)
        one_sign = step_low >= 0 or step_high <= 0
        total = (min(total[0], 0), max(total[1], 0)) if shorter and one_sign else OPEN
    low, high = _from_steps(objective.step, horizon, gamma)
    both = float(max(low, total[0])), float(min(high, total[1]))
    binary = objective.binary and same and both == tuple(objective.total)
    return dataclasses.replace(objective, total=both, binary=binary)


def as_range(pair: Any, name: str) -> Range:
    """A pair (low, high) as floats, where None stands for an open side."""
    try:
        low, high = (None, None) if pair is None else pair
        low = -math.inf if low is None else float(low)
        high = math.inf if high is None else float(high)
    except (TypeError, ValueError):
        raise InputError(f"the bounds of {name} must be a pair (low, high), not {pair!r}") from None
    if not low <= high or low == math.inf or high == -math.inf:
        raise InputError(f"the bounds of {name} are impossible: from {low:g} to {high:g}")
    return low, high


def sources_of(objective: Objective, low: BoundSource, high: BoundSource) -> BoundSources:
    """These sources, for the sides of the objective's return that are bounded."""
    least, most = map(math.isfinite, objective.total)
    return low if least else "none", high if most else "none"


def as_ranges(pairs: Any, objectives: Sequence[Objective], what: str) -> list[Range]:
    """A user's pair (low, high) for each objective. `what` they are is for messages."""
    if isinstance(pairs, str) or not hasattr(pairs, "__len__") or len(pairs) != len(objectives):
        names = ", ".join(objective.name for objective in objectives)
        raise InputError(f"give {len(objectives)} pairs {what}, one for each of {names}")
    return [as_range(pair, o.name) for pair, o in zip(pairs, objectives, strict=True)]


def _with_total(objective: Objective, total: Range) -> Objective:
    binary = objective.binary and total == tuple(objective.total)
    return dataclasses.replace(objective, total=total, binary=binary)


def declared(objective: Objective, sources: BoundSources, given: Range) -> Bounded:
    """Apply a user's bounds. They narrow those of a model or the table, and replace any other."""
    total, origins = list(objective.total), list(sources)
    for side, tighter in enumerate((max, min)):
        proven = sources[side] in ("table", "model")
        end = tighter(given[side], total[side])
        if math.isfinite(given[side]) and not (proven and end == total[side]):
            total[side], origins[side] = given[side], "user"
    if total[0] > total[1]:
        raise InputError(
            f"the bounds ({given[0]:g}, {given[1]:g}) cannot be right for {objective.name}, whose "
            f"returns lie from {objective.total[0]:g} to {objective.total[1]:g}"
        )
    return _with_total(objective, (total[0], total[1])), (origins[0], origins[1])


def clipped(objective: Objective, sources: BoundSources, clip: Range) -> Bounded:
    """The objective whose return is clamped to `clip`."""
    (least, most), (low, high) = objective.total, clip
    if low > most or high < least or low == high:
        raise InputError(
            f"the clip ({low:g}, {high:g}) would give every run the same {objective.name}, whose "
            f"returns lie from {least:g} to {most:g}"
        )
    lower, upper = sources
    if math.isfinite(low) and low >= least:
        lower = "clip"
    if math.isfinite(high) and high <= most:
        upper = "clip"
    return _with_total(objective, (max(least, low), min(most, high))), (lower, upper)


def worst_point(
    *choices: Sequence[Objective], clip: Sequence[Range] | None = None
) -> tuple[float, ...] | None:
    """Each objective's worst bound, from the first choice that has one; None if one has none."""
    point = []
    for k, versions in enumerate(zip(*choices, strict=True)):
        ends = [o.total[0 if o.direction == "max" else 1] for o in versions]
        if (end := next(filter(math.isfinite, ends), None)) is None:
            return None
        low, high = clip[k] if clip else OPEN
        point.append(min(max(end, low), high))
    return tuple(point)

"""Queries with thresholds: reading `--require`, and answering from a result's certified corners."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from mo_lss.errors import InputError
from mo_lss.fronts.constraints import best_mixture, mixed
from mo_lss.results.chances import chance_corners, chance_floors
from mo_lss.results.records import Chance, Query, ResultData, maximised, own_units
from mo_lss.targets.target import Target
from mo_lss_envs.model import Objective, Threshold

MAX_LENGTH = 2000
_BOUND = re.compile(r"(.*)([<>]=?)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)", re.DOTALL)
_SPELLINGS = str.maketrans({"≤": "<=", "≥": ">=", "−": "-"})

Require = str | Sequence[str] | None


def _required(text: str, objectives: Sequence[Objective]) -> list[Threshold]:
    by_name = {objective.name: objective for objective in objectives}
    found = _BOUND.fullmatch(text)
    name = found[1].strip() if found else None
    # A name from a model file may itself hold commas and comparisons.
    if name not in by_name and len(parts := re.split(r"(?<=\d)\s*,\s*(?=\D)", text)) > 1:
        return [threshold for part in parts for threshold in _required(part.strip(), objectives)]
    if not found or not math.isfinite(value := float(found[3])):
        raise InputError(f"a requirement is like 'fuel<=40' or 'treasure>0.5', not {text[:80]!r}")
    if name not in by_name and text.startswith("P("):
        raise InputError(
            "only certify takes a required chance: give it the policies that are found"
        )
    if name not in by_name:
        raise InputError(
            f"there is no objective {name!r} to require: choose from {', '.join(by_name)}"
        )
    objective = by_name[name]
    if found[2][0] != (wanted := ">" if objective.direction == "max" else "<"):
        low, high = objective.total
        raise InputError(
            f"{name} is {objective.direction}imised, with returns from {low:g} to {high:g}, so it "
            f"takes {wanted}= or {wanted}, not {found[2]}"
        )
    return [Threshold(objective.name, value, strict="=" not in found[2])]


def required(require: Require, objectives: Sequence[Objective]) -> tuple[Threshold, ...]:
    """The thresholds in the user's text."""
    if require is None:
        return ()
    texts = [require] if isinstance(require, str) else require
    if not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
        raise InputError(f"require is text such as 'fuel<=40', or a list of it, not {require!r}")
    thresholds = []
    for text in texts:
        if len(text) > MAX_LENGTH:
            raise InputError(f"a requirement is longer than the limit of {MAX_LENGTH:,} characters")
        thresholds += _required(text.translate(_SPELLINGS).strip(), objectives)
    return tuple(thresholds)


def thresholds_of(target: Target, require: Require) -> tuple[Threshold, ...]:
    """The thresholds in a model file's property, and then those that the user requires."""
    own = target.model.thresholds if target.model else ()
    if require and any(threshold.negated for threshold in own):
        raise InputError("--require cannot be added to a bound on all policies: use multi(…)")
    return tuple(dict.fromkeys((*own, *required(require, target.objectives))))


def floors_of(
    thresholds: Sequence[Threshold], objectives: Sequence[Objective]
) -> tuple[np.ndarray, list[bool]]:
    """Each objective's tightest threshold, maximised (−∞ for none), and whether it is strict."""
    tightest = [
        max(
            ((o.sign * t.value, t.strict) for t in thresholds if t.objective == o.name),
            default=(-math.inf, False),
        )
        for o in objectives
    ]
    return np.array([floor for floor, _ in tightest]), [strict for _, strict in tightest]


def answer(
    result: ResultData, thresholds: Sequence[Threshold], chances: tuple[Chance, ...] = ()
) -> Query:
    """Whether a mixture of the result's policies is certified to meet the thresholds.

    If exactly one objective has no threshold, the mixture is the best for that objective. The
    chance of an event is a mean like the others, and so is linear in mixtures.
    """
    floors, strict = floors_of(thresholds, result.objectives)
    free = np.flatnonzero(floors == -np.inf).tolist()
    goal = free[0] if len(free) == 1 else None
    objective = None if goal is None else result.objectives[goal].name
    corners = np.c_[maximised(result), chance_corners(result.points, chances)[0]]
    least, must_pass = chance_floors(chances)
    floors, strict = np.r_[floors, least], strict + must_pass
    endless = (maximised(result, "mean") == -np.inf).any(axis=1)
    weights = best_mixture(np.where(endless[:, None], -np.inf, corners), floors, strict, goal)
    if weights is None and endless.any():  # a policy with an infinite cost is the last resort
        weights = best_mixture(corners, floors, strict, goal)
    if weights is None or result.guarantee == "none":
        return Query(
            thresholds=tuple(thresholds), chances=chances, verdict="not shown", objective=objective
        )
    (corner,) = own_units(mixed(maximised(result), weights)[None], result.objectives)
    return Query(
        thresholds=tuple(thresholds),
        chances=chances,
        verdict="violated" if any(t.negated for t in thresholds) else "achievable",
        objective=objective,
        value=None if goal is None else corner[goal],
        weights=tuple((weights / weights.sum()).tolist()),
        pessimistic=corner,
    )

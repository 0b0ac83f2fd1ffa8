"""Which results are about the same problem, how to describe it, and its reference front."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Sequence
from typing import Any

from mo_lss.errors import InputError
from mo_lss.reports.methods import shown
from mo_lss.results.references import read_reference
from mo_lss.results.result import Result
from mo_lss.solver.references import Reference, known_reference
from mo_lss.targets.spec import TargetSpec, problem_keys
from mo_lss_envs.model import Objective


def spec_of(result: Result) -> TargetSpec:
    """The problem that a result is about."""
    return TargetSpec.from_record(result.target)


def problems_of(results: Sequence[Result]) -> list[tuple[str, ...]]:
    """A key for each result, equal for those whose values can be compared."""
    keys = problem_keys(list(map(spec_of, results)))
    return [(*key, _objectives_key(result)) for key, result in zip(keys, results, strict=True)]


def _objectives_key(result: Result) -> str:
    """One result may name an environment's objectives, and another of its problem number them."""
    spec = spec_of(result)
    if spec.wrappers or spec.code or spec.built or spec.known:
        return ", ".join(objective.direction for objective in result.objectives)
    return objectives_text(result)


def objectives_of(result: Result) -> tuple[Objective, ...]:
    """A result's objectives as they are named today, whichever release made it."""
    return spec_of(result).named(result.objectives)


def objectives_text(result: Result) -> str:
    """The objectives with their directions."""
    return ", ".join(f"{o.name} ({o.direction})" for o in objectives_of(result))


def arguments_of(result: Result, *, every: bool = True) -> list[str]:
    """The target's arguments and attributes as `key=value`, then its wrappers.

    The attributes of a user's own environment are all its settings, so they need `every`.
    """
    spec = spec_of(result)
    attributes = spec.attributes if every or not spec.code else {}
    settings = sorted({**attributes, **spec.arguments}.items())
    return [*(f"{key}={shown(x)}" for key, x in settings), *spec.wrappers, *spec.built]


def clip_text(result: Result) -> str:
    """Which returns are clipped to what, or nothing."""

    def end(x: float) -> str:
        return f"{x:.10g}".replace("inf", "∞")

    ranges = zip(objectives_of(result), spec_of(result).clip or (), strict=False)
    parts = [
        f"{objective.name} to [{end(low)}, {end(high)}]"
        for objective, (low, high) in ranges
        if math.isfinite(low) or math.isfinite(high)
    ]
    return f"returns clipped: {', '.join(parts)}" if parts else ""


def conditions_of(result: Result, *, every: bool = False) -> list[str]:
    """The horizon, the discount, the arguments and the clip."""
    spec = spec_of(result)
    parts = [f"horizon {'unlimited' if spec.horizon is None else spec.horizon}"]
    parts += [f"γ = {shown(spec.gamma)}", *arguments_of(result, every=every), clip_text(result)]
    return [part for part in parts if part]


def described(result: Result) -> str:
    """The target's name with its conditions."""
    return f"{spec_of(result).name} ({', '.join(conditions_of(result))})"


def point_text(result: Result) -> str:
    """The reference point."""
    return f"({', '.join(f'{x:.10g}' for x in result.reference_point or ())})"


def natural(text: str) -> str:
    """A key that sorts `room-9` before `room-10`."""
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(12), text)


def check_one_problem(results: Sequence[Result], why: str) -> None:
    """Refuse results that are about different problems, naming two of them."""
    keys = problems_of(results)
    for key, other in zip(keys, results, strict=True):
        if key != keys[0]:
            one, two = described(results[0]), described(other)
            if one != two:
                raise InputError(f"{why}, but these are of {one} and of {two}")
            difference = spec_of(other).difference(spec_of(results[0]))
            if objectives_text(other) != objectives_text(results[0]):
                difference = "other objectives"
            raise InputError(f"{why}, but one result for {one} has {difference or 'less detail'}")


def fixed_reference(results: Sequence[Result], given: Any) -> Reference | None:
    """For one problem's results: the `given` front, else the known one, else the exact solver's."""
    objectives = objectives_of(results[0])
    target = min(results, key=lambda result: result.target.get("kind") == "object").target
    if given is not None:
        return read_reference(given, objectives, target)
    if known := known_reference(target, objectives):
        return known
    solved = [result for result in results if is_solved(result) and result.points]
    if not solved:
        return None
    fullest = max(solved, key=lambda result: len(result.points))
    fullest = dataclasses.replace(fullest, method=fullest.method | {"name": "exact"})
    return dataclasses.replace(read_reference(fullest, fullest.objectives), source="mo-lss exact")


def is_solved(result: Result) -> bool:
    """Whether the exact solver made a result."""
    algorithm = result.method.get("algorithm", result.method["name"])
    return algorithm == "exact" and result.guarantee == "exact"

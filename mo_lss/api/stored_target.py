"""Building the target of a stored result again, and refusing one that is another problem."""

from __future__ import annotations

import dataclasses
import math
import sys
from collections.abc import Sequence
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import gymnasium

from mo_lss.errors import InputError
from mo_lss.files import PathLike
from mo_lss.legacy.targets import DETAILS
from mo_lss.policies.observations import Goal
from mo_lss.results.result import Result
from mo_lss.targets.resolving import rebuild, with_bounds
from mo_lss.targets.spec import TargetSpec
from mo_lss.targets.target import Target

_FIRST_RELEASE = "0.1.0"


def _refuse_strange_import(name: str) -> None:
    """A file may have a module imported only if that module's source registers the id."""
    module, colon, env_id = name.partition(":")
    if not colon or name.startswith("mo_lss_envs:") or Path(name).exists():
        return
    if module in sys.modules and env_id in gymnasium.registry:
        return
    path: Any = None
    for part in module.split("."):
        spec = PathFinder.find_spec(part, path) if part.isidentifier() else None
        path = (spec and spec.submodule_search_locations) or []
    source = Path(spec.origin).read_bytes() if spec and spec.origin else b""
    if (
        b"register" not in source
        or env_id.rpartition("/")[2].rpartition("-v")[0].encode() not in source
    ):
        raise InputError(
            f"the result asks to import {module!r}, which does not seem to register {env_id}; "
            f"if you trust it, say so with --target {name}"
        )


def _same_problem(result: Result, target: Target) -> Target:
    """The target, once it is shown to be the result's problem under the same view."""
    stored = TargetSpec.from_record(result.target)
    if result.versions.get("mo-lss") == _FIRST_RELEASE:
        # That release did not record changes to an environment after it was made.
        stored = dataclasses.replace(stored, unrecorded=stored.unrecorded | DETAILS)
        if target.spec.views and target.model is None and "model" in target.bound_sources[0]:
            return _as_any_environment(target)
    if result.episodes is not None:  # their replays allow better for another machine's rounding
        stored = dataclasses.replace(stored, behaviour=())
    if stored.digest not in (None, target.digest):
        raise InputError(f"{target.name} has changed since the result was made")
    if difference := target.spec.difference(stored, views=True):
        raise InputError(f"the target is not the result's problem: it has {difference}")
    return target


def _as_any_environment(target: Target) -> Target:
    """A wrapped model as the first release took it: with costs negated, and all maximised."""
    pairs = zip(target.objectives, target.bounds.T.tolist(), strict=True)
    objectives = [dataclasses.replace(o, direction="max", total=tuple(ends)) for o, ends in pairs]
    return dataclasses.replace(target, objectives=tuple(objectives))


def target_of(result: Result, given: Any, models: PathLike | None, goals: Sequence[Goal]) -> Target:
    """The result's target, built from its record or from what is `given` in its place."""
    record = result.target
    if [goal.name for goal in goals] != record.get("goals", []):
        raise InputError(f"verify needs the result's goals again: {record.get('goals', [])}")
    if given is None:
        _refuse_strange_import(record["name"])
    target = _same_problem(result, rebuild(record, given, models=models, goals=goals))
    ours, theirs = ([o.direction for o in x.objectives] for x in (target, result))
    if ours != theirs:
        raise InputError(f"the result's objectives are {theirs}, but {target.name} has {ours}")
    return target


def with_premises(result: Result, target: Target) -> Target:
    """The target with the bounds and the declaration that the result rests on."""
    target = with_bounds(target, [objective.total for objective in result.objectives])
    declared = result.target.get("deterministic") == "user"
    return dataclasses.replace(target, deterministic="user" if declared else target.deterministic)


def without_premises(target: Target) -> Target:
    """The target with no bound that rests on `reward_space`."""
    objectives = [
        dataclasses.replace(
            objective,
            total=(
                -math.inf if low == "reward_space" else objective.total[0],
                math.inf if high == "reward_space" else objective.total[1],
            ),
        )
        for objective, (low, high) in zip(target.objectives, target.bound_sources, strict=True)
    ]
    return dataclasses.replace(target, objectives=tuple(objectives), step_checks=None)

"""The options that describe a target, as one record that functions pass along."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, cast

from mo_lss.files import PathLike
from mo_lss.policies.observations import Goal
from mo_lss.targets.bounds import Bounds
from mo_lss.targets.objectives import Objectives


class TargetOptions(TypedDict, total=False):
    """The keywords of `resolve`, which `mo_lss.run` explains. None counts as left out."""

    objectives: Objectives | None
    horizon: int | None
    gamma: float | None
    bounds: Bounds | None
    clip: Bounds | None
    protocol: str | None
    env_args: Mapping[str, Any] | None
    constants: Mapping[str, Any] | str | None
    property: str | None
    models: PathLike | None
    goals: Sequence[Goal]
    deterministic: bool
    reference_point: Sequence[float] | None


TARGET_OPTIONS = tuple(TargetOptions.__annotations__)


def target_options(values: Mapping[str, Any]) -> TargetOptions:
    """The target's options among `values`, such as a function's `locals()`."""
    given = {key: values[key] for key in TARGET_OPTIONS if values.get(key) is not None}
    return cast(TargetOptions, given)

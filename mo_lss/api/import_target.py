"""The target of an imported front, whose simulator need not be installed."""

from __future__ import annotations

import dataclasses
from typing import Any

from mo_lss.errors import InputError
from mo_lss.readers.layout import words
from mo_lss.targets.known import KNOWN, current_id
from mo_lss.targets.objectives import parse_objectives
from mo_lss.targets.options import TargetOptions
from mo_lss.targets.resolving import look_up
from mo_lss.targets.target import Target
from mo_lss_envs.catalogue import is_model
from mo_lss_envs.model import Model, Objective


def _stand_in(name: str, objectives: list[Objective], options: TargetOptions) -> Target:
    """A target with only a name and objectives, to which bounds and a clip apply as usual."""
    if options.get("protocol"):
        raise InputError(f"no protocol is known for {name}: give --gamma and --reference-point")
    # A model that is never run is the plainest target that can have any objectives.
    model = Model(
        name=name,
        objectives=objectives,
        variables={"state": (0, 0)},
        starts=[(0,)],
        actions=1,
        horizon=1,
        branch=NotImplementedError,
    )
    return dataclasses.replace(
        look_up(model, **options | {"env_args": None}),
        kind="object",
        model=None,
        horizon=options.get("horizon"),
        action_space=None,
        arguments=dict(options.get("env_args") or {}),
        identity={},
    )


def import_target(
    target: Any, options: TargetOptions
) -> tuple[Target, tuple[Objective, ...], tuple[str, ...]]:
    """The target, its objectives under the names that the user's columns have, and notes."""
    listed, unnamed = options.get("objectives"), options | {"objectives": None}
    named = parse_objectives(listed) if listed else ()
    given = [Objective(o.name, o.direction) for o in named]
    has_sources = any(o.source for o in named)
    try:
        found = look_up(target, **(options if has_sources else unnamed))
    except InputError as error:
        ours = not isinstance(target, str) or is_model(target) or current_id(target) in KNOWN
        if ours or not str(error).startswith(("unknown target", "cannot make")):
            raise
        if not given:
            raise InputError(f"{error} (to do without it, give --objectives A,B)") from None
        found = _stand_in(target, given, unnamed)
        note = f"{target} is not installed: its objectives are as given, and so are any bounds"
        return found, found.objectives, (note,)
    own = found.objectives
    if has_sources or not given or {words(o.name) for o in given} == {words(o.name) for o in own}:
        return found, own, ()
    if found.model is None and not found.spec.known:  # the user's own, which names nothing itself
        found = look_up(target, **options)
        return found, found.objectives, ()
    if [o.direction for o in given] != [o.direction for o in own]:
        names = ",".join(("min:" if o.direction == "min" else "") + o.name for o in own)
        raise InputError(f"the objectives of {found.name} are {names}: leave out --objectives")
    return found, tuple(given), ()

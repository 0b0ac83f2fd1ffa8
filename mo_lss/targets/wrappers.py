"""What each wrapper around an environment does to the problem."""

from __future__ import annotations

import math
from typing import Any

import gymnasium
from gymnasium import wrappers

from mo_lss.errors import InputError
from mo_lss.objects.sources import usage_of
from mo_lss.objects.walking import is_library

#: Wrappers that change no observation, action or reward. A TimeLimit counts as the horizon.
_TRANSPARENT = {
    *("TimeLimit", "OrderEnforcing", "PassiveEnvChecker"),
    *("RecordEpisodeStatistics", "MORecordEpisodeStatistics"),
    *("RenderCollection", "RecordVideo", "HumanRendering"),
}
#: Gymnasium's observation wrappers that run none of the user's code and draw no random number.
_PLAIN_VIEWS = {
    *("FlattenObservation", "FilterObservation", "ReshapeObservation", "RescaleObservation"),
    *("DtypeObservation", "GrayscaleObservation", "ResizeObservation", "DiscretizeObservation"),
    *("FrameStackObservation", "TimeAwareObservation", "DelayObservation", "NormalizeObservation"),
}
#: Gymnasium's *views*: wrappers that change only how observations look.
VIEW_NAMES = {*_PLAIN_VIEWS, "TransformObservation", "AddRenderObservation"}
#: Those that change only the actions, and so leave the objectives what they are.
ACTION_NAMES = {
    "StickyAction",
    "ClipAction",
    "RescaleAction",
    "TransformAction",
    "DiscretizeAction",
}
_METHODS = ("step", "reset", "observation", "action", "reward", "action_masks")


def wrappers_of(env: Any) -> list[Any]:
    """All wrappers around an environment, outermost first."""
    return [env, *wrappers_of(env.env)] if isinstance(env, gymnasium.Wrapper) else []


def _is_one_of(layer: Any, names: set[str]) -> bool:
    kind = type(layer)
    return kind.__name__ in names and is_library(kind) and vars(layer).keys().isdisjoint(_METHODS)


def _inherits(layer: Any, base: type, *methods: str) -> bool:
    """Whether a wrapper has these methods just as `base` has them."""
    return all(
        name not in vars(layer) and getattr(type(layer), name, None) is getattr(base, name, None)
        for name in methods
    )


def layers(env: Any) -> list[Any]:
    """The wrappers around an environment that may change what it does, outermost first."""
    return [
        layer
        for layer in wrappers_of(env)
        if not (_is_one_of(layer, _TRANSPARENT) or _inherits(layer, gymnasium.Wrapper, *_METHODS))
    ]


def is_plain_view(layer: Any) -> bool:
    """Whether a wrapper is one of Gymnasium's fixed functions of the observations."""
    return _is_one_of(layer, _PLAIN_VIEWS)


def _is_view(layer: Any) -> bool:
    if _is_one_of(layer, VIEW_NAMES):
        return True
    if not _inherits(layer, gymnasium.ObservationWrapper, "step", "action_masks"):
        return False
    # Its own code must not write to the environment, step it, or choose the options of a reset.
    usage = usage_of(type(layer), ["observation"])
    inner = {name for below in (*wrappers_of(layer.env), layer.unwrapped) for name in vars(below)}
    own_reset = not _inherits(layer, gymnasium.ObservationWrapper, "reset")
    paths = (path.rpartition(".") for path in usage.written)
    written = {name for owner, _, name in paths if owner not in ("", "self")}
    return not (own_reset or written & inner or {"step", "reset"} & usage.attributes)


def views(env: Any) -> list[Any]:
    """The wrappers that change only how observations look to the policy."""
    found = []
    for layer in layers(env):
        if _is_view(layer):
            found.append(layer)
        elif not is_library(type(layer)):
            break  # it may work out rewards or actions from the observations below it
    return found


def keeps_rewards(layer: Any) -> bool:
    """Whether a wrapper is sure to pass on each step's reward as it is."""
    bases = (gymnasium.Wrapper, gymnasium.ObservationWrapper, gymnasium.ActionWrapper)
    return _is_one_of(layer, _TRANSPARENT | VIEW_NAMES) or any(
        _inherits(layer, base, "step") for base in bases
    )


def time_limit(env: Any) -> float:
    """The tightest TimeLimit around an environment; infinite if there is none."""
    limits = [w._max_episode_steps for w in wrappers_of(env) if isinstance(w, wrappers.TimeLimit)]
    return min(limits, default=math.inf)


def refuse_learning(env: Any) -> None:
    """Refuse a wrapper that says that it goes on updating running statistics."""
    for layer in reversed(layers(env)):
        if getattr(layer, "update_running_mean", None) is True:
            raise InputError(
                f"{type(layer).__name__} goes on learning from episode to episode, so no "
                f"certificate would hold: set its update_running_mean = False to freeze it, "
                f"or evaluate without it"
            )

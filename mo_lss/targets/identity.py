"""The code, settings, wrappers and behaviour of a made environment, as a TargetSpec holds them.

The hard part is to tell settings from the state of episodes. An attribute is a setting if it is the
same after every reset with one seed. Where no trial can show that, the source decides.
"""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from mo_lss.objects.describing import Describer, fingerprint
from mo_lss.objects.generators import undisturbed
from mo_lss.objects.sources import usage_of
from mo_lss.objects.walking import is_library
from mo_lss.targets import trials
from mo_lss.targets.comparing import is_exact
from mo_lss.targets.foreign import innermost
from mo_lss.targets.settings import EPISODE, Settings, file_text, parameters_of, root_of
from mo_lss.targets.stock import patches
from mo_lss.targets.target import Identity
from mo_lss.targets.wrappers import keeps_rewards, layers, time_limit, views

#: Noise that no seed controls is all but sure to show in this many rounds of trials.
_ROUNDS = 4


class _Layer(NamedTuple):
    """An environment or a wrapper. `state` are the paths of the attributes that are no settings."""

    code: str
    settings: dict[str, str]
    state: set[str]
    undescribed: list[str]


def _used(env: Any) -> set[str]:
    """The attributes that the code of any layer reads during episodes."""
    kinds = map(type, [*layers(env), innermost(env)])
    return {name for kind in kinds for name in usage_of(kind, EPISODE).attributes}


def _own_paths(paths: Iterable[str]) -> set[str]:
    return {path.removeprefix("self.") for path in paths if path.startswith("self.")}


def _surely_written(kind: type, methods: Collection[str]) -> set[str]:
    usage = usage_of(kind, methods, surely=True)
    return _own_paths(usage.assigned | usage.added_to)


def _sure_state(kind: type, settings: Settings) -> set[str]:
    """What every episode is sure to write in a layer, and in the objects that it holds."""
    called = usage_of(kind, EPISODE, surely=True).attributes
    paths = _surely_written(kind, EPISODE)
    for path, held in settings.kinds.items():
        paths |= {f"{path}.{name}" for name in _surely_written(held, called)}
    return paths


def _is_within(path: str, others: Collection[str]) -> bool:
    return any(path == other or path.startswith((f"{other}.", f"{other}[")) for other in others)


def _unequal(one: Mapping[str, str], other: Mapping[str, str]) -> set[str]:
    return {path for path, _ in one.items() ^ other.items()}


def _layer(
    kind: type, made: Settings, starts: list[tuple[int, Settings]], *, by_source: bool
) -> _Layer:
    """A layer by its settings after each trial's reset, or else as it was `made`.

    With `by_source`, or if there was no trial, all that every episode is sure to write is state.
    """
    first, state = starts[0][1] if starts else made, set[str]()
    by_seed = dict(starts)
    for seed, start in starts:
        state |= _unequal(start.texts, by_seed[seed].texts)
    if starts:
        # A fixed map may hold a random start. But fractions may end otherwise on another machine.
        drawn = set().union(*(_unequal(first.texts, x.texts) for x in by_seed.values()))
        state |= {path for path in drawn if not is_exact(first.texts.get(path, "@"))}
    written = _sure_state(kind, first) if by_source or not starts else set()
    state |= {path for path in first.texts if _is_within(path, written)}
    # What the constructor was given is part of the problem, even if episodes wear it down.
    given = parameters_of(kind) - _surely_written(kind, ["reset"])
    state -= {name for name in given if made.texts.get(name, "") == first.texts.get(name)}
    settings = {path: x for path, x in sorted(first.texts.items()) if path not in state}
    return _Layer(first.code, settings, state | (written - given), first.undescribed(settings))


def _wrapper_text(wrapper: Any, layer: _Layer) -> str:
    """As in `StickyAction(repeat_action_probability=0.1)`. The spaces follow from the rest."""
    parts = {
        path.lstrip("_"): text
        for path, text in layer.settings.items()
        if not root_of(path).endswith("_space")
    }
    if not is_library(type(wrapper)):
        parts["code"] = f"@{layer.code}"
    if not keeps_rewards(wrapper) and time_limit(wrapper.env) < math.inf:
        parts["time_limit"] = str(time_limit(wrapper.env))  # the wrapper may skip frames
    return f"{type(wrapper).__name__}({', '.join(f'{k}={x}' for k, x in parts.items())})"


def _changing(env: Any) -> list[Any]:
    """The wrappers that change the problem."""
    showing = views(env)
    return [layer for layer in layers(env) if layer not in showing]


def _settings(env: Any, used: set[str], *, with_bare: bool) -> list[Settings]:
    """Of the wrappers that change the problem, and last of the environment itself."""
    chosen = [*_changing(env), innermost(env)] if with_bare else _changing(env)
    return [Settings(layer, env, used) for layer in chosen]


def _trials(
    env: Any, rounds: int, steps: int, used: set[str], *, with_bare: bool
) -> list[trials.Trial]:
    top = [*_changing(env), env.unwrapped][0]
    return trials.play(top, rounds, steps, lambda: _settings(env, used, with_bare=with_bare))


def view_identity(env: Any) -> Identity:
    """The wrappers that only change how observations look."""
    texts, undescribed = [], []
    for view in views(env):
        layer = _layer(type(view), Settings(view, env, _used(env)), [], by_source=True)
        texts.append(_wrapper_text(view, layer))
        undescribed += layer.undescribed
    return Identity(views=tuple(texts), undescribed=tuple(undescribed))


def _tried_identity(env: Any, second: Any, horizon: int | None, *, with_bare: bool) -> Identity:
    """The wrappers and the behaviour, and `with_bare` the environment's own code and settings."""
    used, instances = _used(env), [env] if second is env else [env, second]
    made = [_settings(each, used, with_bare=with_bare) for each in instances]
    steps = int(min(trials.STEPS, horizon or math.inf, time_limit(env)))
    played: list[trials.Trial] = []
    if trials.can_be_tried(env, second):
        for each, rounds in zip(instances, (_ROUNDS, 1), strict=False):
            played += _trials(each, rounds, steps, used, with_bare=with_bare)
    identity, wrappers = view_identity(env), []
    undescribed = list(identity["undescribed"])
    for k, (settings, other) in enumerate(zip(made[0], made[-1], strict=False)):
        part = [*_changing(env), innermost(env)][k]
        starts = [(trial.seed, trial.start[k]) for trial in played]
        layer = _layer(type(part), settings, starts, by_source=part is not innermost(env))
        between_instances = _unequal(settings.texts, other.texts)
        for path in sorted(between_instances & layer.settings.keys()):
            del layer.settings[path]
            layer.state.add(path)
        undescribed += layer.undescribed
        undescribed += [
            f"{name}, which differs between instances"
            for name in sorted(used & set(map(root_of, between_instances)))
            if name not in _surely_written(type(part), ["reset"])
        ]
        if part is innermost(env):
            state = tuple(sorted(layer.state))
            identity |= {"code": layer.code, "attributes": layer.settings, "state": state}
        else:
            wrappers.append(_wrapper_text(part, layer))
    outcomes = dict.fromkeys((trial.seed, trial.summary) for trial in played)
    repeats = len(outcomes) == len(trials.SEEDS)
    return identity | {
        "wrappers": tuple(wrappers),
        "behaviour": tuple(summary for _, summary in outcomes) if repeats else (),
        "undescribed": tuple(dict.fromkeys(undescribed)),
    }


def own_identity(env: Any, second: Any, horizon: int | None) -> Identity:
    """The user's environment. `second` is another instance, or `env` if there is no other."""
    identity = _tried_identity(env, second, horizon, with_bare=True)
    if changed := patches(type(innermost(env))):
        patched = fingerprint([identity["code"], changed])
        identity["code"] = patched.short
        identity["undescribed"] += patched.undescribed
    return identity


def _changed_attributes(env: Any, arguments: Mapping[str, Any]) -> tuple[dict[str, str], list[str]]:
    """Where one of MO-Gymnasium's environments differs from a new one, and what is unseen there."""
    bare = env.unwrapped
    kind, used = type(bare), _used(env)
    new = object.__new__(kind)
    # If its own arguments were changed in place and no longer work, every attribute is new.
    with undisturbed(), warnings.catch_warnings(action="ignore"), suppress(Exception):
        new = kind(**{name: x for name, x in arguments.items() if name != "render_mode"})
    written = usage_of(kind, (*EPISODE, "render", "close")).written
    state = set(map(root_of, _own_paths(written))) - parameters_of(kind)
    state |= {path for path in written if "." in path and not path.startswith("self.")}
    ours, usual = (Settings(x, around, used, state) for x, around in ((bare, env), (new, new)))
    # An added attribute that no episode looks at changes nothing.
    relevant = {*used, *EPISODE, *map(root_of, usual.texts), "variable"}
    paths = sorted(x for x in _unequal(ours.texts, usual.texts) if root_of(x) in relevant)
    return {path: ours.texts.get(path, "null") for path in paths}, ours.undescribed(paths)


def mo_gymnasium_identity(
    env: Any, second: Any, horizon: int | None, arguments: Mapping[str, Any], *, fresh: bool
) -> Identity:
    """One of MO-Gymnasium's environments, made with `arguments`, by what was changed.

    Its code is known, so only wrappers need trials. A `fresh` one was only just made.
    """
    attributes, undescribed = ({}, []) if fresh else _changed_attributes(env, arguments)
    code = None
    if changed := patches(type(env.unwrapped)):
        patched = Describer().describe(changed)
        code = patched.short
        undescribed += patched.undescribed
    if _changing(env) or code or attributes:
        identity = _tried_identity(env, second, horizon, with_bare=False)
    else:
        identity = view_identity(env)
    undescribed += identity["undescribed"]
    return identity | {"code": code, "attributes": attributes, "undescribed": tuple(undescribed)}


def file_contents(arguments: Mapping[str, Any]) -> dict[str, str]:
    """The content of the files that MO-Gymnasium's environments take as arguments."""
    paths = {name: arguments.get(name) for name in ("config", "xml_file")}
    return {
        name: file_text(Path(path).read_bytes())
        for name, path in paths.items()
        if isinstance(path, str | os.PathLike) and Path(path).is_file()
    }

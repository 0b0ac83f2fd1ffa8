"""A Gymnasium id, environment or factory as a Target."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import math
import re
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium import wrappers

from mo_lss.errors import InputError
from mo_lss.targets.bounds import at_horizon
from mo_lss.targets.known import KNOWN, Known
from mo_lss.targets.target import Target
from mo_lss_envs.catalogue import unknown
from mo_lss_envs.model import OPEN, Objective

#: Wrappers that change no observation, action or reward, by name.
_TRANSPARENT = {
    "TimeLimit",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "MORecordEpisodeStatistics",
}
_KEEP_REWARDS = [
    kind.step for kind in (gymnasium.Wrapper, gymnasium.ObservationWrapper, gymnasium.ActionWrapper)
]


def make_by_id(name: Any, arguments: Mapping[str, Any], horizon: int | None) -> gymnasium.Env:
    """`mo_gymnasium.make`, with its failures as one line."""
    import mo_gymnasium

    limit = {} if horizon is None else {"max_episode_steps": horizon}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*precision lowered")
            return mo_gymnasium.make(name, **{**arguments, **limit})
    except (gymnasium.error.UnregisteredEnv, gymnasium.error.DeprecatedEnv):
        raise unknown(name, gymnasium.registry) from None
    except Exception as error:
        if "Malformed environment ID" in str(error):
            raise unknown(name, gymnasium.registry) from None
        cause = re.sub(r" was raised from the environment creator.*", "", str(error), flags=re.S)
        raise InputError(f"cannot make {name}: {type(error).__name__}: {cause}") from error


def layers(env: Any) -> list[Any]:
    """The wrappers around an environment that may change what it does, outermost first."""
    return [layer for layer in _wrappers(env) if type(layer).__name__ not in _TRANSPARENT]


def _wrappers(env: Any) -> list[Any]:
    return [env, *_wrappers(env.env)] if isinstance(env, gymnasium.Wrapper) else []


def time_limit(env: Any) -> float:
    """The tightest TimeLimit around an environment; infinite if there is none."""
    limits = [w._max_episode_steps for w in _wrappers(env) if isinstance(w, wrappers.TimeLimit)]
    return min(limits, default=math.inf)


def _plain(value: Any) -> Any:
    """An argument as JSON, and where JSON cannot hold it, as a description that tells it apart."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return f"<array {hashlib.sha256(repr(value.tolist()).encode()).hexdigest()[:12]}>"
    finite = isinstance(value, float) and math.isfinite(value)
    if finite or value is None or isinstance(value, int | str):
        return value
    return f"<{getattr(value, '__qualname__', None) or re.sub(' at 0x[0-9a-f]+', '', repr(value))}>"


def _arguments(env: Any) -> dict[str, Any]:
    """The arguments of a made environment that are not those it was registered with."""
    spec = env.unwrapped.spec
    if spec is None:
        return {}
    registered = gymnasium.registry.get(spec.id)
    defaults = _plain(registered.kwargs) if registered else {}
    given = _plain({key: x for key, x in spec.kwargs.items() if key != "render_mode"})
    return {key: x for key, x in sorted(given.items()) if key not in defaults or defaults[key] != x}


def _step_ranges(env: Any, name: str) -> tuple[list[Any], list[str]]:
    """The range of each entry of a reward, and warnings about it."""
    from mo_gymnasium.wrappers import LinearReward

    if any(isinstance(layer, LinearReward) for layer in layers(env)):
        raise InputError(f"{name} gives a scalar reward, not a vector: remove LinearReward")
    owner = next((w for w in _wrappers(env) if "reward_space" in vars(w)), env.unwrapped)
    space: Any = getattr(owner, "reward_space", None)
    if isinstance(space, gymnasium.spaces.Box) and len(space.shape) == 1:
        ranges = list(zip(space.low.tolist(), space.high.tolist(), strict=True))
    else:
        from mo_lss.targets.probing import reward_length

        ranges = [OPEN] * (getattr(owner, "reward_dim", None) or reward_length(env, name))
    cautions = []
    for layer in _wrappers(env):
        kind = type(layer).__name__
        if "Normalize" in kind and "Reward" in kind:
            cautions.append(
                f"{kind} normalises the rewards, so the values are not in the environment's units "
                f"and drift between episodes, which voids the guarantee: evaluate without it"
            )
            return [OPEN] * len(ranges), cautions
        if layer is owner:
            break
        if isinstance(layer, gymnasium.RewardWrapper):
            ranges = [OPEN] * len(ranges)
        elif layer in layers(env) and type(layer).step not in _KEEP_REWARDS:
            cautions.append(f"if {kind} changes the rewards, reward_space is no bound on them")
    return ranges, cautions


def _known(env: Any, arguments: dict[str, Any]) -> Known | None:
    spec = env.unwrapped.spec
    theirs = type(env.unwrapped).__module__.startswith("mo_gymnasium.")
    known = KNOWN.get(spec.id) if spec and theirs else None
    return known if known and not layers(env) and arguments.keys() <= set(known.harmless) else None


def _horizon(env: Any, asked: int | None, listed: Known | None) -> int | None:
    limit = time_limit(env)
    if asked is not None and limit < asked:
        raise InputError(f"the environment's own TimeLimit of {limit} is under the horizon {asked}")
    if asked is None and limit < math.inf:
        return int(limit)
    ends_by_itself = listed and env.unwrapped.spec.max_episode_steps is None
    return listed.horizon if asked is None and listed and ends_by_itself else asked


def _from_table(objective: Objective, known: Known, horizon: int | None, gamma: float) -> Objective:
    objective = dataclasses.replace(objective, total=known.totals[objective.name])
    if horizon == known.horizon and gamma == 1:
        return dataclasses.replace(objective, binary=known.binary)
    return at_horizon(objective, known.horizon, horizon, gamma)


def environment_target(
    env: Any, make_env: Callable[[], Any], name: str | None, horizon: int | None, gamma: float
) -> Target:
    """The target of `env`, of which `make_env` gives more. `name` is its id, if given by id."""
    if not isinstance(env, gymnasium.Env):
        raise InputError(f"a target must be one Gymnasium environment, not {type(env).__name__}")
    spec, arguments = env.unwrapped.spec, _arguments(env)
    known = _known(env, arguments)
    listed = None if arguments else known
    horizon = _horizon(env, horizon, listed)
    # `_plain` puts what JSON cannot hold between angle brackets.
    rebuildable = (name or known) and '"<' not in json.dumps(arguments)
    if not rebuildable and layers(env):
        arguments["<wrappers>"] = [type(layer).__name__ for layer in layers(env)]
    name = name or (spec.id if spec else type(env.unwrapped).__name__)
    steps, cautions = _step_ranges(env, name)
    names = known.totals if known else [f"objective_{k + 1}" for k in range(len(steps))]
    objectives = [Objective(label, step=step) for label, step in zip(names, steps, strict=True)]
    return Target(
        name=name,
        kind="gymnasium" if rebuildable else "object",
        horizon=horizon,
        gamma=gamma,
        objectives=tuple(
            _from_table(o, listed, horizon, gamma)
            if listed
            else at_horizon(o, None, horizon, gamma)
            for o in objectives
        ),
        make_env=make_env,
        action_space=env.action_space,
        arguments=arguments,
        deterministic="table" if known and known.deterministic else None,
        idle_draws=known is not None and known.idle_draws,
        listed=listed is not None,
        reference_point=known.reference_point if known else None,
        observation_size=math.prod(env.observation_space.shape or (0,)),
        warnings=tuple(cautions),
    )


def id_target(name: str, arguments: Mapping[str, Any], horizon: int | None, gamma: float) -> Target:
    """The target of a Gymnasium id, which may have the form `module:id`."""
    env: Any = make_by_id(name, arguments, horizon)
    # Worker processes get the registration itself, which a script may have made for this one only.
    spec = gymnasium.registry.get(env.unwrapped.spec.id, name)
    make_env = partial(make_by_id, spec, dict(arguments), horizon)
    try:
        return environment_target(env, make_env, name, horizon, gamma)
    finally:
        env.close()

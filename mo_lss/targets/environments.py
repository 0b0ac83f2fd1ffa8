"""A Gymnasium id, environment or factory as a Target."""

from __future__ import annotations

import dataclasses
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import gymnasium
from gymnasium.envs.registration import ENV_ID_RE, EnvSpec, load_env_creator

from mo_lss.errors import InputError
from mo_lss.objects.generators import undisturbed
from mo_lss.targets import trials, wrappers
from mo_lss.targets.bounds import Bounded, BoundSource, at_horizon, sources_of
from mo_lss.targets.built import takes_cost, with_objectives
from mo_lss.targets.foreign import innermost
from mo_lss.targets.identity import file_contents, mo_gymnasium_identity, own_identity
from mo_lss.targets.known import REGISTRATIONS, Known, current_id, known_for
from mo_lss.targets.objectives import NamedObjective
from mo_lss.targets.opening import Opening, opening_of
from mo_lss.targets.spec import TargetSpec
from mo_lss.targets.stock import (
    ByName,
    defaults_of,
    holds_all,
    made_as,
    other_than,
    patches,
    usual_spelling,
)
from mo_lss.targets.target import Identity, Target
from mo_lss_envs.catalogue import unknown
from mo_lss_envs.model import OPEN, Objective, Range

#: As `max_episode_steps`, this makes Gymnasium add no TimeLimit.
_NO_TIME_LIMIT = -1


def _is_malformed(name: str | EnvSpec) -> bool:
    return isinstance(name, str) and not ENV_ID_RE.fullmatch(name.rpartition(":")[2])


def make_by_id(name: Any, arguments: Mapping[str, Any], horizon: int | None) -> gymnasium.Env:
    """`mo_gymnasium.make`, with its failures as one line."""
    import mo_gymnasium

    limit = {} if horizon is None else {"max_episode_steps": horizon}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*precision lowered")
            warnings.filterwarnings("ignore", ".*instead of the unversioned")
            return mo_gymnasium.make(name, **{**arguments, **limit})
    except (gymnasium.error.UnregisteredEnv, gymnasium.error.DeprecatedEnv):
        raise unknown(name, gymnasium.registry) from None
    except Exception as error:
        if type(error) is gymnasium.error.Error and _is_malformed(name):
            raise unknown(name, gymnasium.registry) from None
        cause = re.sub(r" was raised from the environment creator.*", "", str(error), flags=re.S)
        raise InputError(f"cannot make {name}: {type(error).__name__}: {cause}") from error


def _arguments(env: Any, given: Mapping[str, Any], maker: Any) -> ByName:
    """The arguments of the user's own environment that are not its defaults."""
    defaults = defaults_of(maker) if given else {}
    if (spec := env.unwrapped.spec) is not None:
        maker, registered = spec.entry_point, gymnasium.registry.get(spec.id)
        maker = load_env_creator(maker) if isinstance(maker, str) else maker
        given = spec.kwargs
        defaults = defaults_of(maker) | (registered.kwargs if registered else {})
    return other_than(defaults, {key: x for key, x in given.items() if key != "render_mode"})


def _step_ranges(env: Any, name: str, *, is_named: bool) -> tuple[list[Range], list[str]]:
    """The range of each entry of a reward, and warnings about it.

    With `is_named` objectives the reward need not be a vector, and may have no entries.
    """
    from mo_gymnasium.wrappers import LinearReward, MOMaxAndSkipObservation

    around = wrappers.wrappers_of(env)
    is_scalarised = any(isinstance(layer, LinearReward) for layer in around)
    if is_scalarised and not is_named:
        raise InputError(f"{name} gives a scalar reward, not a vector: remove LinearReward")
    owner = next((w for w in around if "reward_space" in vars(w)), env.unwrapped)
    space: Any = getattr(owner, "reward_space", None)
    ranges: list[Range]
    if is_scalarised:
        ranges = []
    elif isinstance(space, gymnasium.spaces.Box) and len(space.shape) == 1:
        ranges = list(zip(space.low.tolist(), space.high.tolist(), strict=True))
    elif length := getattr(owner, "reward_dim", None):
        ranges = [OPEN] * length
    else:
        ranges = [] if is_named else [OPEN] * trials.reward_length(env, name)
    cautions = []
    for layer in reversed(around[: around.index(owner)] if owner in around else around):
        kind = type(layer).__name__
        if "Normalize" in kind and "Reward" in kind:
            cautions.append(f"{kind} rescales the rewards: values are not in {name}'s own units")
        elif isinstance(layer, MOMaxAndSkipObservation):
            skip = vars(layer)["_skip"]
            ranges = [(min(low, skip * low), max(high, skip * high)) for low, high in ranges]
        if cautions or isinstance(layer, gymnasium.RewardWrapper):
            ranges = [OPEN] * len(ranges)
    return ranges, cautions


def _horizon(env: Any, asked: int | None, known: Known | None) -> int | None:
    limit = wrappers.time_limit(env)
    if asked is not None and limit < asked:
        raise InputError(f"the environment's own TimeLimit of {limit} is under the horizon {asked}")
    if asked is None and limit < math.inf:
        return int(limit)
    # A class that is called directly has no time limit, and none is added.
    if asked is None and known and (known.ends or env.unwrapped.spec is not None):
        return known.horizon
    return asked


def _bounded(
    objective: Objective, known: Known | None, horizon: int | None, gamma: float
) -> Bounded:
    """An objective with the bounds of its return: the table's, and else those of its steps."""
    total = known.totals[objective.name] if known else OPEN
    if known:
        step = known.steps.get(objective.name, objective.step)
        objective = dataclasses.replace(objective, step=step, total=total)
    if known and horizon == known.horizon and gamma == 1 and total != OPEN:
        objective = dataclasses.replace(objective, binary=known.binary)
    elif not (known and objective.name in known.once):
        objective = at_horizon(objective, known.horizon if known else None, horizon, gamma)
    source: BoundSource = "reward_space" if total == OPEN else "table"
    return objective, sources_of(objective, source, source)


def _identify(
    env: Any, second: Any, name: str | None, arguments: ByName, horizon: int | None
) -> tuple[str, ByName, Identity]:
    """The usual name of an environment, its arguments and the rest of its spec.

    `second` is another instance, or `env` itself if there is no other.
    """
    bare, made = env.unwrapped, env.unwrapped.spec
    if making := made_as(bare):
        made_id, given = making
        usual, changed = usual_spelling(made_id, given, whole=True)
        entry = f"mo_gymnasium.envs.{REGISTRATIONS[usual].entry}"
        fresh = name is not None and made.entry_point == entry
        identity = mo_gymnasium_identity(env, second, horizon, given, fresh=fresh)
        files = file_contents({key: x for key, x in given.items() if key in changed})
        return usual, changed, identity | {"attributes": {**identity["attributes"], **files}}
    module = "".join((name or "").rpartition(":")[:2])
    usual = module + made.id if made else type(innermost(env)).__name__
    return usual, arguments, own_identity(env, second, horizon)


def are_alike(envs: Sequence[Any]) -> bool:
    """Whether environments are the same problem under the same view."""
    specs = []
    for env in envs:
        name, arguments, identity = _identify(env, env, None, {}, None)
        specs.append(TargetSpec(name=name, horizon=None, arguments=arguments, **identity))
    same_limits = len(set(map(wrappers.time_limit, envs))) == 1
    return same_limits and not any(spec.difference(specs[0], views=True) for spec in specs)


def _objectives(spec: TargetSpec, steps: list[Range], env: Any, second: Any) -> Sequence[Objective]:
    """With the table's names, if the rewards are still those of MO-Gymnasium's environment."""
    numbered = [Objective(f"objective_{k + 1}", step=step) for k, step in enumerate(steps)]
    known = known_for(spec.name, spec.arguments)
    if known is None or spec.code or len(known.totals) != len(steps):
        return numbered
    if spec.known:
        return spec.named(numbered)
    if trials.can_be_tried(env, second) and trials.passes_rewards(env, len(steps)):
        return [Objective(name, step=step) for name, step in zip(known.totals, steps, strict=True)]
    return numbered


def _cuts(env: Any, horizon: int | None, table: Known | None) -> bool:
    """Whether episodes may go on past the horizon unless the evaluator cuts them."""
    ends = table.horizon if table and table.ends else None
    return horizon is not None and horizon < min(wrappers.time_limit(env), ends or math.inf)


def _opening(env: Any, second: Any, horizon: int | None) -> Opening | None:
    """There is none if the environment runs only MO-Gymnasium's code, or will not be tried."""
    bare, has_only_views = env.unwrapped, all(map(wrappers.is_plain_view, wrappers.layers(env)))
    if has_only_views and made_as(bare) and not patches(type(bare)):
        return None
    return opening_of(env, horizon) if trials.can_be_tried(env, second) else None


def environment_target(
    env: Any,
    make_env: Callable[[], Any],
    horizon: int | None,
    gamma: float,
    *,
    name: str | None = None,
    arguments: Mapping[str, Any] | None = None,
    maker: Any = None,
    named: Sequence[NamedObjective] = (),
) -> Target:
    """The target of `env`, of which `make_env` gives more.

    `name` is its id, if it was given by id. `maker` is the factory that was given, if any, and
    `arguments` what that was called with. `named` are the user's objectives.
    """
    wrappers.refuse_learning(env)
    is_mo_gymnasiums = made_as(env.unwrapped) is not None
    with undisturbed():
        second = None if is_mo_gymnasiums and name else make_env()
    shared = second is not None and innermost(second) is innermost(env)
    if shared or second is None:
        second = env
    opening = _opening(env, second, horizon)
    given = {} if is_mo_gymnasiums else _arguments(env, arguments or {}, maker)
    usual, given, identity = _identify(env, second, name, given, horizon)
    spec = TargetSpec(name=usual, horizon=None, arguments=given, **identity)
    steps, cautions = _step_ranges(env, spec.name, is_named=bool(named))
    known = spec.known
    if known and len(known.totals) != len(steps):
        known = None
    # A changed environment keeps the table's names, but none of its bounds or other promises.
    table = known if spec.unaltered else None
    horizon = _horizon(env, horizon, table)
    bounded = [_bounded(o, table, horizon, gamma) for o in _objectives(spec, steps, env, second)]
    stock = table is not None and all(map(wrappers.is_plain_view, wrappers.layers(env)))
    deterministic = stock and table is not None and table.deterministic
    rebuildable = (name or (table and not spec.views)) and holds_all(spec.arguments)
    target = Target(
        name=spec.name,
        kind="gymnasium" if rebuildable else "object",
        horizon=horizon,
        gamma=gamma,
        objectives=tuple(objective for objective, _ in bounded),
        make_env=make_env,
        action_space=env.action_space,
        cuts=_cuts(env, horizon, table),
        arguments=spec.arguments,
        deterministic="table" if deterministic else None,
        idle_draws=table is not None and table.idle_draws,
        listed=table is not None and not spec.arguments,
        reference_point=known.reference_point if known else None,
        observation_size=math.prod(env.observation_space.shape or (0,)),
        warnings=tuple(cautions),
        bound_sources=tuple(sources for _, sources in bounded),
        known_deterministic=deterministic,
        stock=stock,
        shared=shared,
        identity=identity,
        opening=opening,
    )
    return with_objectives(target, named) if named else target


def id_target(
    name: str,
    arguments: Mapping[str, Any],
    horizon: int | None,
    gamma: float,
    named: Sequence[NamedObjective] = (),
) -> Target:
    """The target of a Gymnasium id, which may have the form `module:id`."""
    # Gymnasium's TimeLimit cannot pass on six values, so we cut those episodes ourselves.
    limit = _NO_TIME_LIMIT if takes_cost(named) else horizon
    env: Any = make_by_id(name, arguments, limit)
    # Worker processes get the registration itself, which a script may have made for this one only.
    spec = gymnasium.registry.get(env.unwrapped.spec.id, name)
    make_env = partial(make_by_id, spec, dict(arguments), limit)
    if limit == _NO_TIME_LIMIT:
        horizon = horizon or getattr(spec, "max_episode_steps", None)
    try:
        return environment_target(env, make_env, horizon, gamma, name=name, named=named)
    finally:
        env.close()


def table_target(
    name: str, arguments: Mapping[str, Any], horizon: int | None, gamma: float
) -> Target | None:
    """What the table alone says of an id whose simulator is not installed. It cannot be run."""
    usual, changed = usual_spelling(current_id(name), arguments)
    if (known := known_for(usual, changed)) is None:
        return None
    horizon = horizon or known.horizon
    spec = TargetSpec(name=usual, horizon=horizon, arguments=changed)
    named = spec.named([Objective(label) for label in known.totals])
    objectives, sources = zip(*(_bounded(o, known, horizon, gamma) for o in named), strict=True)
    return Target(
        name=usual,
        kind="gymnasium",
        horizon=horizon,
        gamma=gamma,
        objectives=objectives,
        make_env=partial(make_by_id, name, dict(arguments), horizon),
        action_space=None,
        cuts=False,
        arguments=changed,
        listed=not changed,
        reference_point=known.reference_point,
        bound_sources=sources,
    )

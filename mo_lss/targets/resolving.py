"""From whatever a user names as a target to a Target."""

from __future__ import annotations

import dataclasses
import inspect
import math
import os
from collections.abc import Callable, Mapping, Sequence, Sized
from functools import partial
from numbers import Integral, Real
from typing import Any, Unpack

import gymnasium
import numpy as np

from mo_lss.errors import InputError
from mo_lss.files import PathLike
from mo_lss.objects.describing import fingerprint
from mo_lss.objects.generators import undisturbed
from mo_lss.policies.observations import Goal
from mo_lss.targets import standard, trials, wrappers
from mo_lss.targets.bounds import (
    Bounded,
    Bounds,
    as_ranges,
    clipped,
    declared,
    sources_of,
    worst_point,
)
from mo_lss.targets.built import with_objectives
from mo_lss.targets.environments import environment_target, id_target, table_target
from mo_lss.targets.foreign import as_env
from mo_lss.targets.models import given_model, named_model, viewed_model
from mo_lss.targets.objectives import NamedObjective, Objectives, parse_objectives
from mo_lss.targets.options import TARGET_OPTIONS, TargetOptions, target_options
from mo_lss.targets.spec import TargetSpec
from mo_lss.targets.stock import holds_all
from mo_lss.targets.target import Identity, Target
from mo_lss.targets.vectors import single
from mo_lss_envs.catalogue import is_model
from mo_lss_envs.env import ModelEnv
from mo_lss_envs.model import MAX_HORIZON, OPEN, Model, Objective, Range
from mo_lss_envs.registration import NAMESPACE

MAX_GOALS = 32
#: Fronts are found by moocore, which takes no more.
MAX_OBJECTIVES = 255


def _object_target(
    given: Any, horizon: int | None, gamma: float, arguments: Any, named: Sequence[NamedObjective]
) -> Target:
    if isinstance(given := as_env(single(given)), gymnasium.Env):
        if arguments:
            raise InputError("env_args cannot be applied to an environment that is already made")
        make_env = partial(_same, given)
    elif callable(given):
        make_env = partial(_made, given, dict(arguments))
    else:
        raise InputError(
            f"a target is a name, a path, a Model, an environment or a function that makes one, "
            f"not {type(given).__name__}"
        )
    if not isinstance(env := make_env(), gymnasium.Env):
        raise InputError(f"a target must be one Gymnasium environment, not {type(env).__name__}")
    bare, around = env.unwrapped, wrappers.layers(env)
    if isinstance(bare, ModelEnv):
        unchanged = type(bare) is ModelEnv and vars(bare).keys().isdisjoint(("step", "reset"))
        horizon = int(min(wrappers.time_limit(env), horizon or bare.model.horizon))
        if unchanged and not around:
            return given_model(bare.model, horizon, gamma)
        if bare.model.outlook is not None:
            raise InputError("a wrapped model file cannot be certified; wrap the policy instead")
        horizon = min(horizon, bare.model.horizon)
        if unchanged and wrappers.views(env) == around:
            return viewed_model(given_model(bare.model, horizon, gamma), env, make_env)
    return environment_target(
        env, make_env, horizon, gamma, arguments=arguments, maker=given, named=named
    )


def _same(env: Any) -> Any:
    return env


def _made(factory: Any, arguments: Mapping[str, Any]) -> Any:
    return as_env(single(factory(**arguments)))


def _base(given: Any, gamma: float, options: TargetOptions, *, runnable: bool) -> Target:
    """The target with its objectives, before goals, declared bounds and the clip are added."""
    objectives = options.get("objectives")
    named = () if objectives is None else parse_objectives(objectives)
    target = _by_kind(given, gamma, options, named, runnable=runnable)
    own = tuple(NamedObjective(o.name, o.direction) for o in target.objectives)
    if named and not target.named and named != own:
        raise InputError(
            f"{target.name} is a model, whose objectives are {','.join(map(str, own))}: leave "
            f"out --objectives"
        )
    return target


def _by_kind(
    given: Any,
    gamma: float,
    options: TargetOptions,
    named: Sequence[NamedObjective],
    *,
    runnable: bool,
) -> Target:
    """The target of a model's name, a Model, a Python object or a Gymnasium id."""
    horizon, arguments = options.get("horizon"), options.get("env_args") or {}
    name = os.fspath(given) if isinstance(given, str | os.PathLike) else None
    if name is not None and name.removeprefix("mo_lss_envs:").startswith(f"{NAMESPACE}/"):
        name = name.partition("/")[2].removesuffix("-v0")
    if name is not None and is_model(name):
        if arguments:
            raise InputError(f"--env-arg is for Gymnasium environments, and {name} is a model")
        return named_model(name, gamma, options)
    if options.get("constants") or options.get("property"):
        raise InputError("constants and properties are for JANI and PRISM files")
    if isinstance(given, Model):
        return given_model(given, horizon, gamma)
    if name is None:
        return _object_target(given, horizon, gamma, arguments, named)
    try:
        return id_target(name, arguments, horizon, gamma, named)
    except InputError as error:
        missing = isinstance(error.__cause__, ImportError | gymnasium.error.DependencyNotInstalled)
        if runnable or not missing or not (target := table_target(name, arguments, horizon, gamma)):
            raise
        return with_objectives(target, named) if named else target


def _with_ranges(target: Target, ranges: Sequence[Range], apply: Callable[..., Bounded]) -> Target:
    parts = zip(target.objectives, target.bound_sources, ranges, strict=True)
    objectives, sources = zip(*(apply(*part) for part in parts), strict=True)
    return dataclasses.replace(target, objectives=objectives, bound_sources=sources)


def with_bounds(target: Target, bounds: Bounds) -> Target:
    """The target with a user's bounds on its returns."""
    return _with_ranges(target, as_ranges(bounds, target.objectives, "of bounds"), declared)


def _with_clip(target: Target, clip: Bounds) -> Target:
    ranges = tuple(as_ranges(clip, target.objectives, "to clip to"))
    if all(pair == OPEN for pair in ranges):
        return target
    return dataclasses.replace(_with_ranges(target, ranges, clipped), clip=ranges)


def _step_checks(target: Target) -> tuple[Range, ...] | None:
    checks = []
    for objective, sources in zip(target.objectives, target.bound_sources, strict=True):
        low = objective.step[0] if sources[0] == "reward_space" else -math.inf
        high = objective.step[1] if sources[1] == "reward_space" else math.inf
        checks.append((low, high) if objective.direction == "max" else (-high, -low))
    return tuple(checks) if any(pair != OPEN for pair in checks) else None


def _goal_identity(target: Target, goals: Sequence[Goal]) -> Identity:
    """Goals by their code and, if some of that cannot be seen, by where they hold."""
    code = fingerprint([(goal.reached, goal.direction) for goal in goals])
    undescribed = target.spec.undescribed + code.undescribed
    if code.undescribed:
        with undisturbed():
            space = target.make_env().observation_space
        code = fingerprint([code.digest, trials.answers([x.reached for x in goals], space)])
    return {"goal_code": code.short, "undescribed": undescribed}


def _with_goals(target: Target, goals: Sequence[Goal]) -> Target:
    if len(goals) > MAX_GOALS or not all(
        isinstance(g, Goal) and callable(g.reached) for g in goals
    ):
        raise InputError(f"goals are at most {MAX_GOALS} of mo_lss.Goal(name, function)")
    if target.open_ended:
        raise InputError("a model file's goals belong in its property")
    extra = [Objective(g.name, g.direction, step=(0, 1), total=(0, 1), binary=True) for g in goals]
    objectives = (*target.objectives, *extra)
    if len({objective.name for objective in objectives}) < len(objectives):
        raise InputError("each goal needs a name that no other objective has")
    origin = target.reference_point and (*target.reference_point, *(worst_point(extra) or ()))
    return dataclasses.replace(
        target,
        objectives=objectives,
        goals=tuple(goals),
        reference_point=origin,
        clip=target.clip and (*target.clip, *[OPEN] * len(goals)),
        bound_sources=(*target.bound_sources, *(sources_of(o, "model", "model") for o in extra)),
        identity=target.identity | _goal_identity(target, goals),
    )


def _checked_point(point: Sequence[float], count: int) -> tuple[float, ...]:
    try:
        values = np.asarray(point, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != (count,) or not np.isfinite(values).all():
        raise InputError(f"the reference point needs {count} finite numbers, not {point!r}")
    return tuple(values.tolist())


def _checked(options: TargetOptions) -> TargetOptions:
    if unknown := options.keys() - set(TARGET_OPTIONS):
        raise TypeError(f"a target has no option {min(unknown)!r}")
    horizon, gamma = options.get("horizon"), options.get("gamma")
    if horizon is not None and not (isinstance(horizon, Integral) and 1 <= horizon <= MAX_HORIZON):
        raise InputError(f"the horizon must be from 1 to {MAX_HORIZON:,}, not {horizon!r}")
    if gamma is not None and not (isinstance(gamma, Real) and 0 < float(gamma) <= 1):
        raise InputError(f"gamma must be above 0 and at most 1, not {gamma!r}")
    if not isinstance(options.get("env_args") or {}, Mapping):
        raise InputError(f"env_args must be a dict of arguments, not {options['env_args']!r}")
    return options | {"horizon": horizon and int(horizon), "gamma": gamma and float(gamma)}


def resolve(
    target: Any,
    *,
    objectives: Objectives | None = None,
    horizon: int | None = None,
    gamma: float | None = None,
    bounds: Bounds | None = None,
    clip: Bounds | None = None,
    protocol: str | None = None,
    env_args: Mapping[str, Any] | None = None,
    constants: Mapping[str, Any] | str | None = None,
    property: str | None = None,
    models: PathLike | None = None,
    goals: Sequence[Goal] = (),
    deterministic: bool = False,
    reference_point: Sequence[float] | None = None,
) -> Target:
    """The Target of a name, path, Model, environment or factory. See `mo_lss.run` for the rest."""
    if isinstance(target, Target):  # a Tracker resolves it once, with all its options
        return target
    return _resolve(target, target_options(locals()), runnable=True)


def look_up(target: Any, **options: Unpack[TargetOptions]) -> Target:
    """As `resolve`, for a target that will not be run: MO-Gymnasium's need no simulator."""
    return _resolve(target, options, runnable=False)


def _resolve(given: Any, options: TargetOptions, *, runnable: bool) -> Target:
    options = _checked(options)
    protocol = standard.is_asked(options.get("protocol"))
    target = _base(given, options.get("gamma") or 1.0, options, runnable=runnable)
    if protocol and options.get("gamma") is None:
        discounted = _base(given, standard.facts(target).gamma, options, runnable=runnable)
        target = dataclasses.replace(discounted, opening=target.opening)
    goals, origin = options.get("goals") or (), options.get("reference_point")
    count, undeclared = len(target.objectives), target.objectives
    if count + len(goals) > MAX_OBJECTIVES:
        raise InputError(
            f"a target has at most {MAX_OBJECTIVES} objectives, not {count + len(goals)}"
        )
    if origin is not None:
        origin = _checked_point(origin, count + len(goals))

    def of_rewards(pairs: Any) -> Any:
        """Pairs may be given for the goals too, which need none."""
        with_goals = isinstance(pairs, Sized) and len(pairs) == count + len(goals)
        return pairs[:count] if with_goals else pairs

    if (bounds := options.get("bounds")) is not None:
        target = with_bounds(target, of_rewards(bounds))
    usual = standard.reference_point(target) if protocol else target.reference_point
    clip = of_rewards(options.get("clip"))
    if clip is None and protocol:
        clip = standard.clip(target, undeclared, origin)
    if clip is not None:
        target = _with_clip(target, clip)
    target = dataclasses.replace(
        target,
        reference_point=usual or worst_point(undeclared, target.objectives, clip=target.clip),
        deterministic="user" if options.get("deterministic") else target.deterministic,
        step_checks=_step_checks(target),
    )
    if goals:
        target = _with_goals(target, goals)
    if (origin := origin or target.reference_point) is None:
        return target
    return dataclasses.replace(target, reference_point=tuple(map(float, origin)))


def rebuild(
    record: Mapping[str, Any], given: Any = None, **overrides: Unpack[TargetOptions]
) -> Target:
    """The target that a result's record describes; `given` stands in for its name."""
    spec = TargetSpec.from_record(record)
    if given is None and record.get("kind") == "object":
        raise InputError(
            f"{spec.name} was given as a Python object, which a file cannot hold: "
            f"pass it again, as in mo_lss.verify(result, target=...)"
        )
    options: TargetOptions = {"horizon": spec.horizon, "gamma": spec.gamma, "clip": spec.clip}
    options["objectives"] = record.get("objectives")
    if is_model(spec.name) and not isinstance(given, Model | gymnasium.Env):
        options["constants"] = spec.arguments.get("constants")
        options["property"] = spec.arguments.get("property")
        options["models"] = record.get("models")
    elif given is None or (holds_all(spec.arguments) and _takes(given, spec.arguments)):
        options["env_args"] = spec.arguments
    target = resolve(spec.name if given is None else given, **options | target_options(overrides))
    # An id is made with a TimeLimit at the horizon, which the first environment may have lacked.
    return dataclasses.replace(target, cuts=True) if record.get("cuts") else target


def _takes(given: Any, arguments: Mapping[str, Any]) -> bool:
    """Whether an id or a factory can be given these arguments."""
    if isinstance(given, str):
        return not is_model(given)
    try:
        inspect.signature(given).bind(**arguments)
    except (TypeError, ValueError):
        return False
    return True

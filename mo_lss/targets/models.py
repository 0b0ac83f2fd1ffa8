"""A built-in model, a model file or a `Model` object as a Target."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import gymnasium

from mo_lss.errors import InputError
from mo_lss.objects.describing import fingerprint
from mo_lss.targets import wrappers
from mo_lss.targets.bounds import at_horizon, sources_of
from mo_lss.targets.identity import view_identity
from mo_lss.targets.options import TargetOptions
from mo_lss.targets.target import Identity, Target
from mo_lss_envs.catalogue import FILE_INSTANCES, is_model, is_model_file, load_model
from mo_lss_envs.env import ModelEnv
from mo_lss_envs.model import Model


def _model_target(model: Model, kind: str, horizon: int | None, gamma: float) -> Target:
    own_horizon = model.horizon
    if horizon is not None:
        model = dataclasses.replace(model, horizon=horizon)
    if model.outlook is None:
        objectives = [at_horizon(o, own_horizon, model.horizon, gamma) for o in model.objectives]
    elif gamma == 1:
        # Zero steps may be all that count, so 0 is always a possible return.
        widened = [
            dataclasses.replace(o, step=(min(o.step[0], 0), max(o.step[1], 0)))
            for o in model.objectives
        ]
        objectives = [at_horizon(o, None, None, 1.0) for o in widened]
    else:
        raise InputError(f"the objectives of {model.name} are undiscounted, so gamma must be 1")
    return Target(
        name=model.name,
        kind=kind,
        horizon=int(model.horizon),
        gamma=gamma,
        objectives=tuple(objectives),
        make_env=partial(ModelEnv, model),
        action_space=gymnasium.spaces.Discrete(model.actions),
        model=model,
        digest=model.digest,
        bound_sources=tuple(sources_of(o, "model", "model") for o in objectives),
    )


def named_model(name: str, gamma: float, options: TargetOptions) -> Target:
    """The target of a built-in model's name, or of a model file's path."""
    constants = options.get("constants")
    query = options.get("property")
    models = options.get("models")
    model = load_model(
        name, horizon=options.get("horizon"), constants=constants, property=query, models=models
    )
    if isinstance(constants, Mapping):
        constants = ",".join(f"{key}={value}" for key, value in sorted(constants.items()))
    given = {"constants": constants, "property": query}
    return dataclasses.replace(
        _model_target(model, "model", None, gamma),
        arguments={key: os.fspath(value) for key, value in given.items() if value},
        models=os.fspath(models) if models and name in FILE_INSTANCES else None,
    )


def _content(model: Model) -> Identity:
    """A model by its code and parameters."""
    parts = {
        key: x for key, x in vars(model).items() if key not in ("horizon", "picture", "memory")
    }
    content = fingerprint(parts)
    return {"code": content.short, "undescribed": content.undescribed}


def given_model(model: Model, horizon: int | None, gamma: float) -> Target:
    """The target of a Model object. One that its name builds again counts as that name."""
    if model.digest is not None:
        return _model_target(model, "object", horizon, gamma)
    content = _content(model)
    if is_model(model.name) and not is_model_file(model.name):
        with suppress(InputError):
            if content == _content(load_model(model.name, horizon=model.horizon)):
                return named_model(model.name, gamma, {"horizon": horizon or model.horizon})
    return dataclasses.replace(_model_target(model, "object", horizon, gamma), identity=content)


def viewed_model(target: Target, env: Any, make_env: Callable[[], Any]) -> Target:
    """A model's target behind wrappers that change its observations, so it cannot run compiled."""
    wrappers.refuse_learning(env)
    viewed = view_identity(env)
    undescribed = target.spec.undescribed + viewed["undescribed"]
    return dataclasses.replace(
        target,
        kind="object",
        model=None,
        make_env=make_env,
        shared=make_env().unwrapped is env.unwrapped,
        identity=target.identity | viewed | {"undescribed": undescribed},
    )

"""Models as registered Gymnasium environments."""

from __future__ import annotations

import os
from typing import Any

import gymnasium

from mo_lss_envs.catalogue import INSTANCES, load_model
from mo_lss_envs.env import ModelEnv
from mo_lss_envs.model import Model

NAMESPACE = "mo-lss"


def make(
    name: str | os.PathLike[str] | Model, *, render_mode: str | None = None, **options: Any
) -> ModelEnv:
    """The MO-Gymnasium environment of a Model, or of whatever `load_model(name, **options)` gives.

    >>> make("deep_sea.45-700").reward_dim
    2
    """
    if isinstance(name, Model):
        return ModelEnv(name, render_mode, **options)
    return ModelEnv(load_model(name, **options), render_mode)


make.metadata = ModelEnv.metadata  # type: ignore[attr-defined]


def register_instances() -> None:
    """Register `mo-lss/NAME-v0` for the example and for each of the paper's instances."""
    for name in ("example", *INSTANCES):
        gymnasium.register(
            f"{NAMESPACE}/{name}-v0",
            entry_point="mo_lss_envs:make",
            kwargs={"name": name},
            disable_env_checker=True,  # it insists on a scalar reward
        )

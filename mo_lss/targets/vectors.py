"""One environment out of a vector environment, which steps several together."""

from __future__ import annotations

from typing import Any

import gymnasium

from mo_lss.errors import InputError
from mo_lss.targets.environments import are_alike

#: Vector wrappers that only keep records.
_RECORDERS = {"RecordEpisodeStatistics", "MORecordEpisodeStatistics", "VecMonitor"}
#: Gymnasium's, MO-Gymnasium's and Stable-Baselines3's, which step a list of environments as it is.
_LISTS = {"SyncVectorEnv", "MOSyncVectorEnv", "DummyVecEnv"}
_REMEDY = "pass a function that makes one environment, with the same wrappers"


def single(env: Any) -> Any:
    """The first of a vector environment's equal members. Anything else is returned as it is."""
    if isinstance(env, gymnasium.Env | type) or not hasattr(env, "num_envs"):
        return env
    while type(env).__name__ in _RECORDERS:
        env = env.venv if hasattr(env, "venv") else env.env
    kind = type(env).__name__
    if kind not in _LISTS:
        raise InputError(
            f"{kind} is a vector environment from which mo-lss cannot take a single one: {_REMEDY}"
        )
    if not are_alike(env.envs):
        raise InputError(f"the environments in this {kind} differ from each other: {_REMEDY}")
    return env.envs[0]

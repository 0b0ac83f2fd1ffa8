"""Wrappers that pass everything through, and report how many steps were taken."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

import gymnasium

from mo_lss.errors import InputError


class Reporter:
    """Calls a function with a number of steps. A copy calls nothing.

    Agents copy their environment to evaluate in, and pickle it with themselves. Steps in a copy
    are no training steps, and the function holds a logger, which cannot be copied.
    """

    def __init__(self, function: Callable[[int], None] | None = None) -> None:
        self._function = function

    def __call__(self, steps: int) -> None:
        if self._function is not None:
            self._function(steps)

    def __reduce__(self) -> tuple[Any, ...]:
        return Reporter, ()


def _passed_through(wrapper: Any, name: str) -> Any:
    """Gymnasium's wrappers hide attributes, such as `reward_space`, that a training may read."""
    if name.startswith("_") or name == "env":
        raise AttributeError(name)
    return getattr(wrapper.env, name)


class Tracked(gymnasium.Wrapper):
    """Around one environment."""

    __getattr__ = _passed_through

    def __init__(self, env: gymnasium.Env, report: Reporter) -> None:
        super().__init__(env)
        self._report = report

    @property
    def spec(self) -> Any:  # type: ignore[override]
        """The environment's own, so that `gymnasium.make(env.spec)` still works."""
        return self.env.spec

    def set_wrapper_attr(self, name: str, value: Any, **options: Any) -> Any:
        """Set it in the environment, where it was set before that was wrapped."""
        return self.env.set_wrapper_attr(name, value, **options)

    def step(self, action: Any) -> Any:
        """Step the environment, and report it."""
        outcome = self.env.step(action)
        self._report(1)
        return outcome


class TrackedVector(gymnasium.vector.VectorWrapper):
    """Around a vector environment of Gymnasium or MO-Gymnasium."""

    __getattr__ = _passed_through

    def __init__(self, env: gymnasium.vector.VectorEnv, report: Reporter) -> None:
        super().__init__(env)
        self._report = report

    def step(self, actions: Any) -> Any:
        """Step the environments, and report a step for each."""
        outcome = self.env.step(actions)
        self._report(self.num_envs)
        return outcome


def tracked(env: Any, function: Callable[[int], None]) -> Any:
    """`env` in the wrapper of its kind, which calls `function` after each step."""
    if isinstance(env, gymnasium.Env):
        return Tracked(env, Reporter(function))
    if isinstance(env, gymnasium.vector.VectorEnv):
        return TrackedVector(env, Reporter(function))
    sb3 = sys.modules.get("stable_baselines3.common.vec_env")
    if sb3 and isinstance(env, sb3.VecEnv):
        from mo_lss.tracking.sb3 import VecTracked

        return VecTracked(env, Reporter(function))
    raise InputError(
        f"wrap takes an environment or a vector environment of Gymnasium or Stable-Baselines3, "
        f"not {type(env).__name__}"
    )

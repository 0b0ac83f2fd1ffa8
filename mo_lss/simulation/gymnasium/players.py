"""Policies as an episode drives them, with their action masks, and with their mistakes named."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import Wrapper, spaces

from mo_lss.errors import SimulationError
from mo_lss.policies.lss import LSSPolicy, fast_player
from mo_lss.policies.protocol import Policy, hook, takes_mask

Actor = Callable[[Any, Any], Any]


def _into_space(space: Any, action: Any) -> Any:
    """The action as the space spells it, or None if it is not in the space."""
    try:
        if isinstance(space, spaces.Discrete):
            number = action.item() if hasattr(action, "item") else action
            whole = int(number)
            return whole if whole == number and 0 <= whole - space.start < space.n else None
        if isinstance(space, spaces.Box | spaces.MultiDiscrete | spaces.MultiBinary):
            given = np.asarray(action)
            action = given.astype(space.dtype)
            if action.dtype.kind != "f" and not np.array_equal(action, given):
                return None
        return action if space.contains(action) else None
    except (TypeError, ValueError, OverflowError, RuntimeError):
        return None


def checked_action(space: Any, action: Any, label: str) -> Any:
    """The action as the space spells it, if it is in the space."""
    checked = _into_space(space, action)
    if checked is None:
        raise SimulationError(f"{label} chose the action {action!r}, outside the space {space}")
    return checked


def guarded(method: Callable[..., Any] | None, label: str) -> Any:
    """A policy's method, with whatever it raises as one line that names the policy."""

    def call(*arguments: Any, **keywords: Any) -> Any:
        assert method is not None
        try:
            return method(*arguments, **keywords)
        except Exception as error:
            raise SimulationError(f"{label} raised {type(error).__name__}: {error}") from error

    return None if method is None else call


def _checked_actor(policy: Policy, label: str, space: Any) -> Actor:
    call, masked = guarded(policy, label), takes_mask(policy)
    discrete = isinstance(space, spaces.Discrete)
    usual = range(int(space.start), int(space.start + space.n)) if discrete else range(0)

    def act(observation: Any, mask: Any) -> Any:
        action = call(observation, action_mask=mask) if masked else call(observation)
        if type(action) is int and action in usual:
            return action
        return checked_action(space, action, label)

    return act


def _refusing_masks(act: Actor, space: Any) -> Actor:
    def call(observation: Any, mask: Any) -> Any:
        if isinstance(mask, np.ndarray) and not mask.all():
            raise SimulationError(
                f"strategies keep to an action mask only in a Discrete space, not in {space}: "
                f"wrap the environment so that its actions are numbered"
            )
        return act(observation, mask)

    return call


class Masked(Wrapper[Any, Any, Any, Any]):
    """Puts the result of sb3-contrib's `action_masks()` into `info["action_mask"]`."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._masks = env.get_wrapper_attr("action_masks")
        self._count = env.action_space.n if isinstance(env.action_space, spaces.Discrete) else None

    def _with_mask(self, info: Any) -> Any:
        mask = np.array(self._masks(), dtype=bool).ravel()
        if self._count not in (None, len(mask)):
            raise SimulationError(
                f"action_masks() has {len(mask)} entries for {self._count} actions"
            )
        return {**(info or {}), "action_mask": mask}

    def reset(self, **options: Any) -> tuple[Any, Any]:
        observation, info = self.env.reset(**options)
        return observation, self._with_mask(info)

    def step(self, action: Any) -> Any:
        *outcome, ended, truncated, info = self.env.step(action)
        return *outcome, ended, truncated, info if ended or truncated else self._with_mask(info)


def with_masks(env: Any) -> Any:
    """The environment, with any action mask that it has in its `info`."""
    layer = env
    while not callable(getattr(layer, "action_masks", None)):
        if not isinstance(layer, Wrapper):
            return env
        layer = layer.env
    return Masked(env)


def as_rows(values: list[Any]) -> Any:
    """Observations as one array with a row each, if they are arrays or numbers; else as a list."""
    return (
        np.array(values) if isinstance(values[0], np.ndarray | np.generic | int | float) else values
    )


class _BatchOfOne:
    """A policy that has only `act_batch`, as one that plays a single episode."""

    def __init__(self, policy: Any) -> None:
        self._act, self._masked = policy.act_batch, takes_mask(policy.act_batch)
        reset, observe = hook(policy, "reset_batch"), hook(policy, "observe_batch")
        self.reset = (lambda: reset(1)) if reset else hook(policy, "reset")
        self.observe = (lambda x: observe(np.array([x]))) if observe else hook(policy, "observe")

    def __call__(self, observation: Any, action_mask: Any) -> Any:
        masks = None if action_mask is None else np.array([action_mask])
        keywords = {"action_mask": masks} if self._masked else {}
        return self._act(as_rows([observation]), **keywords)[0]


class Player:
    """A policy as an episode drives it. With `checked`, its mistakes are caught and named."""

    def __init__(
        self, policy: Policy, label: str, space: Any, *, checked: bool, repeated: bool = True
    ) -> None:
        self.label, self.checked = label, checked
        if checked:
            policy = policy if callable(policy) else _BatchOfOne(policy)
            self.act = _checked_actor(policy, label, space)
            self.reset = guarded(hook(policy, "reset"), label)
            self.observe = guarded(hook(policy, "observe"), label)
        else:
            assert isinstance(policy, LSSPolicy)
            self.reset, self.act = fast_player(policy, repeated=repeated)
            self.observe = None
            if not isinstance(space, spaces.Discrete):
                self.act = _refusing_masks(self.act, space)

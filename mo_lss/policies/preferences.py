"""Preferences (a weight for each objective), and agents that act on an observation and on one.

Such an agent is one policy for each preference. Those policies are a *family*: they run the same
code, so their episodes can share a batch.
"""

from __future__ import annotations

import copy
import inspect
from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from mo_lss.errors import InputError
from mo_lss.fronts.utility import even_weights
from mo_lss.policies.protocol import hook, is_declared_deterministic, missing_batch_hook, takes_mask
from mo_lss.policies.trained.policy import TrainedPolicy
from mo_lss.policies.trained.rules import WEIGHTS, described

MAX_WEIGHTS = 1000
#: A second parameter that has a default is taken for the weights only under one of these names.
_NAMES = ("w", "weight", "weights", "pref", "prefs", "preference", "preferences", "omega")


def weight_rows(weights: Any, objectives: int) -> np.ndarray:
    """A number of evenly spread preferences, or the preferences themselves, as checked rows."""
    if isinstance(weights, Integral):
        if not objectives <= int(weights) <= MAX_WEIGHTS:
            raise InputError(
                f"the number of weights must be between {objectives} (one for each "
                f"objective) and {MAX_WEIGHTS}, not {weights}"
            )
        return even_weights(objectives, int(weights)).copy()
    try:
        rows = np.array([row.tolist() if hasattr(row, "tolist") else row for row in weights], float)
    except (TypeError, ValueError):
        rows = np.empty(0)
    rows = np.atleast_2d(rows)
    if rows.shape[1:] != (objectives,) or not 1 <= len(rows) <= MAX_WEIGHTS:
        given = f", not {len(rows)} of {rows.shape[1]}" if rows.size and rows.ndim == 2 else ""
        raise InputError(
            f"weights must be a whole number, or 1 to {MAX_WEIGHTS} rows of "
            f"{objectives} numbers, one for each objective{given}"
        )
    if not (np.isfinite(rows).all() and (rows >= 0).all() and rows.any(axis=1).all()):
        raise InputError("weights must be finite and not negative, and no row may be all zero")
    return rows


def _second_parameter(function: Any) -> inspect.Parameter | None:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return None
    positional = [x for x in parameters if x.kind <= x.POSITIONAL_OR_KEYWORD]
    return positional[1] if len(positional) > 1 and positional[1].name != "action_mask" else None


def takes_weights(function: Any) -> bool:
    """Whether it is called with an observation and a preference."""
    second = _second_parameter(function)
    return second is not None and (second.default is second.empty or second.name in _NAMES)


def acting_function(agent: Any) -> Any:
    """What to call with an observation and a preference, or None if the agent takes none."""
    if isinstance(agent, type):
        return None
    if takes_weights(hook(agent, "eval")):
        return agent.eval
    # A torch module's own signature takes anything.
    return agent if callable(agent) and takes_weights(hook(agent, "forward") or agent) else None


def needs_weights(agent: Any) -> bool:
    """Whether it cannot be called with an observation alone."""
    if acting_function(agent) is None:
        return False
    second = _second_parameter(hook(agent, "forward") or agent)
    return not callable(agent) or (second is not None and second.default is second.empty)


class Conditioned:
    """A user's agent with one preference. It has those methods of a policy that the agent has."""

    pure = False

    def __init__(self, agent: Any, weights: np.ndarray) -> None:
        self.agent, self.weights = agent, weights
        self.label = described("weights", weights)
        self.deterministic = is_declared_deterministic(agent)
        self._uses_eval = acting_function(agent) is not agent
        self._batches = missing_batch_hook(agent) is None and takes_weights(agent.act_batch)

    def __repr__(self) -> str:
        return f"<policy {self.label}>"

    def __call__(self, observation: Any) -> Any:
        return self._act(observation)

    def _act(self, observation: Any, **mask: Any) -> Any:
        act = self.agent.eval if self._uses_eval else self.agent
        return act(observation, self.weights.copy(), **mask)  # it may change what it is given

    def _act_batch(self, observations: Any, action_mask: Any = None) -> Any:
        weights = np.broadcast_to(self.weights, (len(observations), self.weights.shape[-1]))
        mask = {"action_mask": action_mask} if takes_mask(self.agent.act_batch) else {}
        return self.agent.act_batch(observations, weights.copy(), **mask)

    def _reset_batch(self, count: int) -> None:
        """Offered even if the agent has none.

        A batch drops the rows of finished episodes unless its policy has `reset_batch`. The rest
        would then no longer match the rows of `weights`.
        """
        if reset := hook(self.agent, "reset_batch"):
            reset(count)

    def __getattr__(self, name: str) -> Any:
        if name in ("reset", "observe", "observe_batch", "gamma", "training_steps", "warnings"):
            return getattr(self.agent, name)
        if name == "act_batch" and self._batches:
            return self._act_batch
        if name == "reset_batch" and self._batches:
            return self._reset_batch
        raise AttributeError(name)


class _MaskedConditioned(Conditioned):
    def __call__(self, observation: Any, action_mask: Any = None) -> Any:
        return self._act(observation, action_mask=action_mask)


def conditioned(agent: Any, weights: np.ndarray) -> list[Conditioned]:
    """The agent's policy for each row of weights."""
    function = acting_function(agent)
    masked = takes_mask(hook(function, "forward") or function)
    return [(_MaskedConditioned if masked else Conditioned)(agent, row) for row in weights]


def with_weights(policy: TrainedPolicy, weights: np.ndarray) -> TrainedPolicy:
    """The same network's policy for another preference."""
    other = copy.copy(policy)
    other.values = policy.values | {WEIGHTS: weights}
    other.label = described("weights", weights)
    return other


def weights_of(policy: Any) -> tuple[float, ...] | None:
    """The preference that a policy follows, if it is conditioned on one."""
    if isinstance(policy, Conditioned):
        return tuple(policy.weights.tolist())
    if isinstance(policy, TrainedPolicy) and WEIGHTS in policy.values:
        return tuple(policy.values[WEIGHTS].astype(float).ravel().tolist())
    return None


def family_of(policy: Any) -> Hashable:
    """What is equal for the policies of one family. It is None for a policy that has none."""
    if isinstance(policy, Conditioned):
        return id(policy.agent)
    if isinstance(policy, TrainedPolicy) and policy.values:
        transforms = tuple(id(step) for reader in policy.readers for step in reader.transforms)
        return id(policy.rule), transforms, policy.details.gamma, frozenset(policy.values)
    return None


def family_numbers(policies: Sequence[Any]) -> list[int]:
    """For each policy, the position of the first one of its family."""
    firsts: dict[Hashable, int] = {}
    numbers = []
    for position, policy in enumerate(policies):
        family = family_of(policy)
        numbers.append(position if family is None else firsts.setdefault(family, position))
    return numbers


def together(policies: Sequence[Any]) -> Any:
    """For one batch: a policy that acts in each row as the listed member of a family does."""
    first = policies[0]
    if all(policy is first for policy in policies):
        return first
    joint = copy.copy(first)
    if isinstance(first, Conditioned):
        joint.weights = np.array([policy.weights for policy in policies])
    else:
        joint.values = {
            name: np.array([policy.values[name].ravel() for policy in policies])
            for name in first.values
        }
    return joint

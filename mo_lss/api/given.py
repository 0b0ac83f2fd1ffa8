"""From whatever a user gives as policies and preferences to lists of them."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mo_lss.errors import InputError
from mo_lss.policies import saved
from mo_lss.policies.preferences import weight_rows
from mo_lss.policies.protocol import Policy, label_of
from mo_lss.targets.target import Target

MAX_POLICIES = 100_000


def reward_size(target: Target) -> int:
    """The entries of a reward, and so of a preference. The objectives after them are goals."""
    return len(target.objectives) - len(target.goals)


def over_all_objectives(
    preference: Sequence[float] | None, target: Target
) -> tuple[float, ...] | None:
    """The preference with a weight of 0 for each goal; None if it does not fit the target."""
    if preference is None or len(preference) != reward_size(target):
        return None
    return (*preference, *[0.0] * len(target.goals))


def preferences(weights: Any, target: Target) -> np.ndarray | None:
    """A number, rows or a file of weights as rows, with a column for each entry of a reward."""
    if weights is None:
        return None
    count = reward_size(target)
    if isinstance(weights, str | os.PathLike):
        from mo_lss.readers.fronts import read_fronts

        tables = read_fronts(weights, target.objectives[:count], runs_by="none")
        weights = np.vstack([table.values for table in tables])
    return weight_rows(weights, count)


def distinct(labels: Sequence[str]) -> list[str]:
    """The labels, with its position after each one that is not unique."""
    uses = Counter(labels)
    return [f"{label} #{k}" if uses[label] > 1 else label for k, label in enumerate(labels)]


def _is_policy(value: Any) -> bool:
    return not isinstance(value, type) and (callable(value) or hasattr(value, "act_batch"))


def labelled(
    given: Any, target: Target, weights: np.ndarray | None = None
) -> tuple[list[Policy], list[str]]:
    """The policies, and a distinct label for each. An agent gives one for each row of weights."""
    policies = saved.as_policies(given, target, weights)
    labels = None
    if isinstance(policies, Mapping):
        labels, policies = list(map(str, policies)), policies.values()
    elif callable(policies) or _is_policy(policies):
        policies = [policies]
    elif not isinstance(policies, Iterable) or isinstance(policies, str):
        raise InputError(
            f"policies are callables, agents or ONNX files, or a list or dict of them, "
            f"not {type(policies).__name__}"
        )
    policies = list(policies)
    if not 1 <= len(policies) <= MAX_POLICIES:
        raise InputError(f"give from 1 to {MAX_POLICIES:,} policies, not {len(policies)}")
    for index, policy in enumerate(policies):
        if not _is_policy(policy):
            raise InputError(f"policy {index} is {policy!r}, not a function of an observation")
    labels = labels or [label_of(policy, index) for index, policy in enumerate(policies)]
    return policies, distinct(labels)

"""From whatever a user gives as policies and preferences to lists of them."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mo_lss.api.assembly import distinct
from mo_lss.errors import InputError
from mo_lss.policies import saved
from mo_lss.policies.preferences import weight_rows
from mo_lss.policies.protocol import Policy, label_of
from mo_lss.targets.target import Target

MAX_POLICIES = 100_000


def preferences(weights: Any, target: Target) -> np.ndarray | None:
    """A number, rows or a file of weights as rows, with a column for each entry of a reward."""
    if weights is None:
        return None
    count = len(target.objectives) - len(target.goals)
    if isinstance(weights, str | os.PathLike):
        from mo_lss.readers.fronts import read_fronts

        tables = read_fronts(weights, target.objectives[:count], runs_by="none")
        weights = np.vstack([table.values for table in tables])
    return weight_rows(weights, count)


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

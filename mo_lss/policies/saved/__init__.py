"""Policies in files: ONNX models and tables, which replay without torch or their author's code.

docs/baselines.md describes the files. Only reading or writing a model imports onnx and onnxruntime.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mo_lss.errors import InputError
from mo_lss.policies.adapters import has_adapter, is_agent, policies_of
from mo_lss.policies.mixture import Mixture
from mo_lss.policies.preferences import acting_function, conditioned, needs_weights
from mo_lss.policies.protocol import is_ours
from mo_lss.policies.saved.export import save_policies
from mo_lss.policies.saved.folders import entries_at
from mo_lss.policies.saved.loading import Loader, Unread, without_other_weights
from mo_lss.policies.saved.trials import Problem, Trials

__all__ = ["as_policies", "is_policy_path", "save_policies"]


def is_policy_path(text: str) -> bool:
    """Whether a command-line argument names a file or a folder, not a MODULE:ATTRIBUTE."""
    return text.lower().endswith((".onnx", "/", os.sep)) or os.path.lexists(text)


def _is_module(thing: Any) -> bool:
    return any(base.__module__ == "torch.nn.modules.module" for base in type(thing).__mro__)


def _name(agent: Any) -> str:
    return str(getattr(agent, "__name__", type(agent).__name__))


def as_policies(given: Any, problem: Problem, weights: np.ndarray | None = None) -> Any:
    """`given`, with callables in place of paths, agents, torch modules and unread files.

    They may come alone, or in a list or a dictionary. Whatever takes a preference gives a policy
    for each row of `weights`. Anything else is returned as it is.
    """
    trials = Trials(problem)
    loader = Loader(trials)

    def policies(one: Any) -> list[Any]:
        if isinstance(one, str | os.PathLike):
            entries = entries_at(Path(one))
            if weights is not None:
                entries = without_other_weights(entries, weights)
            return [policy for entry in entries for policy in loader.policies(entry, weights)]
        if isinstance(one, Unread):
            return [loader.policy(one.entry)]
        if is_agent(one) and (has_adapter(one) or weights is None):
            return list(policies_of(one, weights=weights))
        if weights is not None and acting_function(one) is not None:
            if _is_module(one):
                from mo_lss.policies.saved.modules import for_each_preference

                return list(for_each_preference(one, trials, weights))
            return list(conditioned(one, weights))
        if needs_weights(one):
            raise InputError(
                f"{_name(one)} takes two arguments. If they are an observation and a preference, "
                f"give the preferences too, as with --weights 100"
            )
        if weights is not None and one is given and callable(one) and not is_ours(one):
            raise InputError(
                f"weights are given, but {_name(one)} takes none: it must be a function of "
                f"(observation, weights), or have eval(obs, w)"
            )
        if type(one) is Mixture:
            parts = [policy for part in one.policies for policy in policies(part)]
            if len(parts) != len(one.policies):
                raise InputError(
                    f"a mixture has {len(one.policies)} weights, but its parts stand for "
                    f"{len(parts)} policies: give it single policies, not agents or folders"
                )
            if parts != list(one.policies):
                return [Mixture(parts, one.weights)]
        if _is_module(one):
            from mo_lss.policies.saved.modules import adapted

            return [adapted(one, trials)]
        return [one]

    if isinstance(given, Mapping):
        groups = ((key, policies(one)) for key, one in given.items())
        return {
            key if len(group) == 1 else f"{key}: {policy.label}": policy
            for key, group in groups
            for policy in group
        }
    if isinstance(given, Iterable) and not (callable(given) or isinstance(given, str)):
        given = list(given)
        if not (is_agent(given) and all(map(has_adapter, given))):
            return [policy for one in given for policy in policies(one)]
    made = policies(given)
    return given if made[0] is given else made

"""What mo-lss reads from an arbitrary callable that serves as a policy."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

Policy = Callable[..., Any]


def takes_mask(policy: Policy) -> bool:
    """Whether the policy has a parameter named `action_mask`."""
    try:
        return "action_mask" in inspect.signature(policy).parameters
    except (TypeError, ValueError):
        return False


def hook(policy: Policy, name: str) -> Callable[..., Any] | None:
    """The policy's `reset` or `observe` method, if it has one."""
    method = getattr(policy, name, None)
    return method if callable(method) else None


def is_declared_deterministic(policy: Policy) -> bool:
    """Whether the policy says, by `deterministic = True`, that it draws no random number."""
    return getattr(policy, "deterministic", False) is True


def label_of(policy: Policy, index: int) -> str:
    """The policy's `label`, else its function name, else its position."""
    label = getattr(policy, "label", None) or getattr(policy, "__name__", "<lambda>")
    return f"policy {index}" if label == "<lambda>" else str(label)

"""What mo-lss reads from an arbitrary callable that serves as a policy."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

from mo_lss.policies.lss import LSSPolicy

Policy = Callable[..., Any]

#: Where `info` keeps the environment's reward if objectives are built, for a policy's `observe`.
OWN_REWARD = "mo_lss.reward"


def takes_mask(policy: Policy) -> bool:
    """Whether the policy has a parameter named `action_mask`."""
    try:
        return "action_mask" in inspect.signature(policy).parameters
    except (TypeError, ValueError):
        return False


def hook(policy: Policy, name: str) -> Callable[..., Any] | None:
    """The policy's method of that name, such as `reset`, if it has one."""
    method = getattr(policy, name, None)
    return method if callable(method) else None


def is_declared_deterministic(policy: Policy) -> bool:
    """Whether the policy says, by `deterministic = True`, that it draws no random number.

    A class speaks only for its own code, and not for a subclass that adds methods.
    """
    if getattr(policy, "deterministic", False) is not True:
        return False
    if "deterministic" in getattr(policy, "__dict__", ()) or is_ours(policy):
        return True
    for kind in type(policy).__mro__:
        if "deterministic" in vars(kind):
            return True
        if any(map(inspect.isfunction, vars(kind).values())):
            return False
    return False


def label_of(policy: Policy, index: int) -> str:
    """The policy's `label`, else its function name, else its position."""
    label = getattr(policy, "label", None) or getattr(policy, "__name__", "<lambda>")
    return f"policy {index}" if label == "<lambda>" else str(label)


def is_ours(policy: Any) -> bool:
    """Whether it is a strategy, a table or an adapter of mo-lss, with no user's code inside.

    A mixture may hold any code. So may an adapter, which then says so by `pure = False`.
    """
    module = str(getattr(type(policy), "__module__", ""))
    ours = module.startswith("mo_lss.") and module != "mo_lss.policies.mixture"
    return ours and bool(getattr(policy, "pure", True))


def is_hashed(policy: Any) -> bool:
    """Whether it is one of our strategies or tables, which hold no user's code but goals."""
    return isinstance(policy, LSSPolicy) and is_ours(policy)


def missing_batch_hook(policy: Policy) -> str | None:
    """Of `act_batch`, `reset_batch` and `observe_batch`, the first that it needs and lacks."""
    needed = ["act", *(name for name in ("reset", "observe") if hook(policy, name))]
    return next((f"{name}_batch" for name in needed if not hook(policy, f"{name}_batch")), None)

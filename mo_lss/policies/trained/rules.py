"""What a decision rule is, and the inputs that it may ask for."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from mo_lss.objects.describing import fingerprint

# The roles of a rule's inputs.
OBSERVATION = "observation"
STATE = "state"  # the rule gives its next value, as an LSTM does
CONSTANT = "constant"  # it tells the policy from others with the same rule
MASK = "action_mask"
REWARD = "reward"  # of the last step
ACCRUED = "accrued_reward"  # the discounted sum of the episode's rewards so far
STEP = "step"  # how many the episode has had
NORMAL = "normal_noise"
UNIFORM = "uniform_noise"
#: Inputs that the policy fills by itself. Each one's name is also its role.
SUPPLIED = (MASK, REWARD, ACCRUED, STEP, NORMAL, UNIFORM)
#: The constant that says which trade-off between the objectives a rule should pursue.
WEIGHTS = "weights"
#: How many weight vectors such a rule is given, unless the user chooses.
DEFAULT_WEIGHTS = 32


class Input(NamedTuple):
    """One input of a rule. `shape` is that of one episode's row."""

    name: str
    role: str
    shape: tuple[int, ...]
    dtype: str = "float32"


def supplied(role: str, *shape: int) -> Input:
    """One of the inputs in `SUPPLIED`."""
    return Input(role, role, shape, "bool" if role == MASK else "float32")


class Rule(Protocol):
    """Maps its inputs to the action, followed by the next value of each input that is a state.

    Attributes:
        inputs: In the order in which it takes them.
        pure: Whether its outputs are known to depend on its inputs alone.
    """

    inputs: tuple[Input, ...]
    pure: bool

    def __call__(self, inputs: Sequence[np.ndarray]) -> Sequence[np.ndarray]: ...

    @property
    def digest(self) -> str:
        """Text that changes with the rule's weights or entries."""


class RowByRow:
    """Gives a rule one episode at a time, if it fails on more or lets them affect each other."""

    def __init__(self, rule: Rule) -> None:
        self.rule, self.inputs, self.pure = rule, rule.inputs, rule.pure

    def __call__(self, inputs: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
        rows = [self.rule([x[k : k + 1] for x in inputs]) for k in range(len(inputs[0]))]
        return [
            np.concatenate(column) if column[0].shape[:1] == (1,) else np.stack(column)
            for column in zip(*rows, strict=True)
        ]

    @property
    def digest(self) -> str:
        return self.rule.digest


def is_stock(thing: Any, packages: tuple[str, ...] = ("morl_baselines",)) -> bool:
    """Whether a class or function comes from one of these packages, not from the user."""
    return str(getattr(thing, "__module__", "")).partition(".")[0] in packages


def described(word: str, vector: Any) -> str:
    """A label such as "weights (0.25, 0.75)"."""
    return f"{word} ({', '.join(f'{round(float(x), 4) + 0.0:.4g}' for x in vector)})"


def digest_of(*parts: Any) -> str:
    """A hash of numbers, arrays, torch modules and functions, the same in every process."""
    hashed, stack = hashlib.sha256(), list(parts)
    seen: dict[int, object] = {}  # holds the objects too, so that no id is used again
    while stack:
        part = stack.pop()
        if hasattr(part, "detach"):
            part = part.detach().numpy()
        if isinstance(part, np.ndarray | np.generic):
            hashed.update(f"{part.dtype}{part.shape}".encode() + part.tobytes())
        elif isinstance(part, str | bytes | int | float | None):
            hashed.update(f"{part!r},".encode())
        elif isinstance(part, list | tuple):
            stack += part
        elif id(part) not in seen:
            seen[id(part)] = part
            stack += _contents(part)
    return hashed.hexdigest()


def _contents(thing: Any) -> list[Any]:
    if isinstance(thing, Mapping):
        return list(thing.items())
    if isinstance(thing, partial):
        return [thing.func, thing.args, thing.keywords]
    if hasattr(thing, "__code__"):
        if is_stock(thing, ("mo_lss", "torch")):
            return [thing.__qualname__]
        return [fingerprint(getattr(thing, "__func__", thing)).digest]
    if hasattr(thing, "state_dict") or is_stock(type(thing), ("mo_lss",)):
        return [type(thing).__name__, vars(thing), getattr(type(thing), "forward", None)]
    return [getattr(thing, "__name__", type(thing).__name__)]

"""From a hashed word to an action of a Gymnasium space."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from mo_lss.errors import InputError
from mo_lss.policies.hashing import GOLDEN, below, mix

#: For each entry of a Box of real numbers, the values that it may take.
Levels = Sequence[Sequence[float]]


def _listed(values: np.ndarray) -> list[float | None]:
    """The entries as JSON can hold them: None stands for an infinite one."""
    return [x if math.isfinite(x) else None for x in values.ravel().tolist()]


def _real(u: float, low: float | None, high: float | None) -> float:
    """Spread u ∈ (0, 1) over an interval. Only arithmetic, so every platform agrees."""
    if low is not None and high is not None:
        return min(max(low * (1 - u) + high * u, low), high)
    if low is not None:
        return low + u / (1 - u)
    if high is not None:
        return high - u / (1 - u)
    return (u - 0.5) / (2 * u * (1 - u))


def enabled_actions(mask: Any) -> list[int] | None:
    """The positions of the enabled actions, from a mask or from an `info` that may hold one."""
    if isinstance(mask, Mapping):
        mask = mask.get("action_mask")
    if mask is None:
        return None
    enabled: list[int] = np.asarray(mask).nonzero()[0].tolist()
    if not enabled:
        raise InputError("the action mask enables no action")
    return enabled


class Actions:
    """A Discrete, MultiDiscrete, MultiBinary or Box action space, as JSON can hold it.

    Attributes:
        record: The space as a result file stores it.
        scalar: Whether the space is Discrete. In all others an action is an array.
        count: How many actions there are, or None for a continuum.
        levels: What a continuum has been cut down to, if it has.
    """

    levels: list[list[float]] | None = None

    def __init__(self, record: dict[str, Any]) -> None:
        self.record = record
        self.scalar = record["kind"] == "discrete"
        self.count: int | None
        if self.scalar:
            self.count, self.start = int(record["n"]), int(record["start"])
            self._sizes = [self.count]
        else:
            self._dtype = np.dtype(record["dtype"])
            self._low, self._high = record["low"], record["high"]
            ends = list(zip(self._low, self._high, strict=True))
            if self._dtype.kind not in "biuf" or math.prod(record["shape"]) != len(ends):
                raise InputError("the action space's shape or type is wrong")
            whole = self._dtype.kind != "f"
            self._sizes = [high - low + 1 for low, high in ends] if whole else []
            self.count = math.prod(self._sizes) if whole else None
        if not all(1 <= size <= 2**32 for size in self._sizes):
            raise InputError("each discrete part of an action space needs 1 to 2³² values")

    @classmethod
    def of(cls, space: Any) -> Actions:
        """The actions of a Gymnasium space."""
        if isinstance(space, Actions):
            return space
        if isinstance(space, spaces.Discrete):
            return cls({"kind": "discrete", "n": int(space.n), "start": int(space.start)})
        if isinstance(space, spaces.MultiDiscrete):
            low, high = space.start, space.start + space.nvec - 1
        elif isinstance(space, spaces.MultiBinary):
            low, high = np.zeros(space.shape, int), np.ones(space.shape, int)
        elif isinstance(space, spaces.Box):
            low, high = space.low, space.high
        else:
            raise InputError(
                f"strategies need a Discrete, MultiDiscrete, MultiBinary or Box action space, "
                f"not {space}"
            )
        shape, dtype = list(low.shape), np.dtype(space.dtype).name
        ends = {"low": _listed(low), "high": _listed(high)}
        return cls({"kind": "array", "shape": shape, "dtype": dtype, **ends})

    @property
    def ends(self) -> list[tuple[float, float]]:
        """The least and the greatest value of each entry of an array action."""
        return [
            (-math.inf if low is None else low, math.inf if high is None else high)
            for low, high in zip(self._low, self._high, strict=True)
        ]

    def with_levels(self, levels: Levels | None) -> Actions:
        """A continuum cut down to every combination of the `levels`, which `ranked` then counts."""
        if levels is None:
            return self
        if self.count is not None or len(levels) != len(self.ends):
            raise InputError(
                "levels need a Box of real numbers, with a list for each of its entries"
            )
        cut = copy.copy(self)
        cut.levels = [[float(x) for x in values] for values in levels]
        for values, (low, high) in zip(cut.levels, self.ends, strict=True):
            if not all(low <= x <= high and math.isfinite(x) for x in values):
                raise InputError("a level lies outside the action space")
        cut._sizes = list(map(len, levels))
        cut.count = math.prod(cut._sizes)
        return cut

    def hashed(self, word: int, enabled: list[int] | None) -> Any:
        """The action that a uniform 64-bit word selects."""
        if self.scalar:
            if enabled is None:
                return self.start + below(word, self._sizes[0])
            return self.start + enabled[below(word, len(enabled))]
        words = [mix(word + k * GOLDEN) for k in range(1, len(self._low) + 1)]
        if self._sizes:
            return self._array(list(map(below, words, self._sizes)))
        uniforms = [((w >> 12) + 0.5) / 2**52 for w in words]  # from the top 52 bits; never 0 or 1
        reals = map(_real, uniforms, self._low, self._high)
        return np.array(list(reals), self._dtype).reshape(self.record["shape"])

    def ranked(self, rank: int, enabled: list[int] | None) -> Any:
        """The enabled action with `rank` (modulo their number) enabled actions before it."""
        if self.scalar:
            return self.start + (enabled[rank % len(enabled)] if enabled else rank % self._sizes[0])
        digits = []
        for size in self._sizes:
            rank, digit = divmod(rank, size)
            digits.append(digit)
        return self._array(digits)

    def _array(self, digits: list[int]) -> np.ndarray:
        if self.levels:
            values = [levels[digit] for levels, digit in zip(self.levels, digits, strict=True)]
        else:
            values = [low + digit for low, digit in zip(self._low, digits, strict=True)]
        return np.array(values, self._dtype).reshape(self.record["shape"])

"""The few functions that generated code calls. They run both compiled and as plain Python."""

from __future__ import annotations

import math

import numpy as np

__all__ = ["from_bits", "logarithm", "nth_one", "ones", "power", "to_bits"]


def power(base: float, exponent: float) -> float:
    """`base ** exponent`: infinite if that is huge, and 0 if it is no real number."""
    if base == 0.0:
        return 1.0 if exponent == 0.0 else 0.0
    if base < 0.0 and exponent % 1.0 != 0.0:
        return 0.0
    if exponent * math.log(abs(base)) > 700.0:
        return math.inf
    return math.pow(base, exponent)


def logarithm(value: float, base: float) -> float:
    """The logarithm, exact at whole powers of the base, and 0 if there is none."""
    if value <= 0.0 or base <= 0.0 or base == 1.0:
        return 0.0
    ratio = math.log(value) / math.log(base)
    whole = (ratio + 0.5) // 1.0
    return whole if power(base, whole) == value else ratio


def ones(mask: int) -> int:
    """How many bits are set. LLVM turns the loop into one instruction."""
    count = 0
    while mask != 0:
        mask &= mask - 1
        count += 1
    return count


def nth_one(mask: int, n: int) -> int:
    """The place of the set bit that has `n` set bits below it."""
    while n > 0:
        mask &= mask - 1
        n -= 1
    return ones((mask & -mask) - 1)


def to_bits(value: float) -> int:
    """A real as an entry of a state. Adding 0 turns −0 into 0."""
    return int(np.float64(value + 0.0).view(np.int64))


def from_bits(entry: int) -> float:
    """The real in an entry of a state."""
    return float(np.int64(entry).view(np.float64))

"""The hash behind strategy ids. It is part of the file format and must never change.

An observation is flattened to integers w₀, w₁, … and summed, modulo 2⁶⁴, into a key

    n·LENGTH + goal bits·GOALS + step count·CLOCK + Σ wᵢ·multiplier(i).

A strategy's choice is `below(mix(key + strategy_key(id)), number of enabled actions)`.
`mo_lss.simulation.compiled.hashing` holds the same functions for the compiled loops.
"""

from __future__ import annotations

from functools import cache

import numpy as np

MASK = 2**64 - 1
GOLDEN = 0x9E3779B97F4A7C15
MIX_1 = 0xBF58476D1CE4E5B9
MIX_2 = 0x94D049BB133111EB


def mix(z: int) -> int:
    """SplitMix64's finaliser (Steele, Lea and Flood, 2014), a bijection on 64-bit words."""
    z &= MASK
    z = (z ^ (z >> 30)) * MIX_1 & MASK
    z = (z ^ (z >> 27)) * MIX_2 & MASK
    return z ^ (z >> 31)


def mix_array(z: np.ndarray) -> np.ndarray:
    """`mix` of each entry of a uint64 array."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(MIX_1)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(MIX_2)
    return z ^ (z >> np.uint64(31))


def unmix_array(z: np.ndarray) -> np.ndarray:
    """The inverse of `mix_array`."""
    for shift, multiplier in ((31, MIX_2), (27, MIX_1), (30, 1)):
        z = z ^ (z >> np.uint64(shift)) ^ (z >> np.uint64(2 * shift))
        z = z * np.uint64(pow(multiplier, -1, 2**64))
    return z


LENGTH, GOALS, CLOCK, FRACTION, _STRATEGY = (mix(-k * GOLDEN) | 1 for k in range(1, 6))


@cache
def _multipliers(size: int) -> np.ndarray:
    return mix_array(np.arange(1, size + 1, dtype=np.uint64) * np.uint64(GOLDEN)) | np.uint64(1)


def multipliers(count: int) -> np.ndarray:
    """The odd multipliers of the first `count` entries of an observation."""
    return _multipliers(1 << count.bit_length())[:count]


def strategy_key(strategy_id: int) -> int:
    """The 64-bit word that stands for a 32-bit id."""
    return mix(strategy_id * GOLDEN + _STRATEGY)


def strategy_keys(ids: np.ndarray) -> np.ndarray:
    """`strategy_key` of each id."""
    return mix_array(ids.astype(np.uint64) * np.uint64(GOLDEN) + np.uint64(_STRATEGY))


def below(word: int, count: int) -> int:
    """An unbiased number in 0..count−1, for count ≤ 2³², by Lemire's (2019) rejection method."""
    while True:
        product = (word >> 32) * count
        if product & 0xFFFFFFFF >= 2**32 % count:
            return product >> 32
        word = mix(word + GOLDEN)

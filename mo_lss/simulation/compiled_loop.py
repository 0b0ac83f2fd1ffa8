"""The loop that runs strategies on a Model. It only runs compiled, specialised to one model."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from mo_lss.simulation.compiled_hashing import (
    CLOCK,
    GOLDEN,
    HALF,
    LOW_HALF,
    below,
    mix,
    sample,
    start,
    state_key,
)
from mo_lss.statistics.tallies import COUNTS, CUT, LAYERS, MISSED, RANDOM, RUNS, STEPS
from mo_lss_envs.stepping import count_enabled, nth_enabled, outlook

HAS_MODEL_SLOTS = True
NO_REWARD: Any = ()
HAS_OUTLOOK = False
HAS_TABLES = False
DISCOUNTED = False

#: The columns of a block: its strategy, its runs, and where its table lies among all tables.
STRATEGY, TICK, KEY, FIRST, COUNT, TABLE_START, TABLE_MASK, TIMED = range(8)
#: The rows of the limits: the sign of each objective, and the bounds of its maximised return.
SIGN, LOW, HIGH, LOW_CLIP, HIGH_CLIP = range(5)


def _look_up(tables: np.ndarray, first: Any, mask: Any, key: Any) -> Any:
    """A slot holds a fingerprint above its rank plus one, or 0. Gives −1 for no entry."""
    fingerprint = mix(key) >> HALF
    slot = fingerprint & mask
    while tables[first + slot] != 0 and tables[first + slot] >> HALF != fingerprint:
        slot = (slot + np.uint64(1)) & mask
    return np.int64(tables[first + slot] & LOW_HALF) - 1


def _episode(
    policy: Any,
    counter: Any,
    tables: np.ndarray,
    starts: np.ndarray,
    params: Any,
    horizon: int,
    gamma: float,
) -> Any:
    """The return in own units, the steps, the last state, whether it ended, and the counter."""
    salt, tick, first, mask, timed = policy
    state, counter = start(starts, counter)
    total, discount, steps, ended = NO_REWARD, 1.0, 0, False
    while steps < horizon and not ended:
        steps += 1
        key, count, rank = state_key(state), count_enabled(state, params), -1
        if HAS_TABLES and mask != 0 and count > 1:
            if timed:
                rank = _look_up(tables, first, mask, key + np.uint64(steps) * CLOCK)
            if rank < 0:
                rank = _look_up(tables, first, mask, key)
            if rank >= count:
                rank %= count
        if rank < 0:
            rank = below(mix(key + salt), count)
        salt += tick
        before = counter
        following, reward, ended, counter = sample(
            state, nth_enabled(state, rank, params), params, counter
        )
        for k in range(len(NO_REWARD)):
            gain = discount * reward[k] if DISCOUNTED else reward[k]
            total = tuple_setitem(total, k, total[k] + gain)
        if DISCOUNTED:
            discount *= gamma
        if HAS_OUTLOOK and counter == before and tick == 0 and not timed:
            # A memoryless strategy would repeat this certain, empty step for ever.
            ended |= following == state and reward == NO_REWARD
        state = following
    return total, steps, state, ended, counter


def run_blocks(
    blocks: np.ndarray,
    tables: np.ndarray,
    starts: np.ndarray,
    params: Any,
    horizon: int,
    gamma: float,
    limits: np.ndarray,
    out: np.ndarray,
) -> tuple[int, Any, int, float]:
    """Fill a tally's row for each block.

    Returns (block, run, objective, value) of the first return outside its bounds, or block −1.
    """
    d = len(NO_REWARD)
    layers = LAYERS if HAS_OUTLOOK else 1
    means, m2s = COUNTS, COUNTS + LAYERS * d
    leasts, greatests = m2s + LAYERS * d, m2s + (LAYERS + 1) * d
    origin, values = np.empty(LAYERS * d), np.empty(LAYERS * d)
    for b in range(len(blocks)):
        block = blocks[b]
        policy = block[STRATEGY], block[TICK], block[TABLE_START], block[TABLE_MASK], block[TIMED]
        first, runs, all_steps, random = np.int64(block[FIRST]), 0, 0, True
        count, policy_key = np.int64(block[COUNT]), block[KEY]
        while runs < count and random:
            key = mix(policy_key + np.uint64(first + runs) * GOLDEN)
            total, steps, state, ended, counter = _episode(
                policy, key, tables, starts, params, horizon, gamma
            )
            random = counter != key
            for k in range(d):
                values[k] = value = limits[SIGN, k] * total[k]
                if not (limits[LOW, k] <= value <= limits[HIGH, k] and abs(value) < np.inf):
                    return b, first + runs, k, value
                out[b, leasts + k] = min(out[b, leasts + k], value)
                out[b, greatests + k] = max(out[b, greatests + k], value)
            if HAS_OUTLOOK:
                least, most, missed = outlook(state, params)
                out[b, CUT] += not ended
                out[b, MISSED] += missed
                for k in range(d):
                    value = values[k]
                    ends = limits[SIGN, k] * least[k], limits[SIGN, k] * most[k]
                    worst, best = (0.0, 0.0) if ended else (min(ends), max(ends))
                    values[d + k] = max(value + worst, min(value, limits[LOW_CLIP, k]))
                    values[2 * d + k] = min(value + best, max(value, limits[HIGH_CLIP, k]))
            for j in range(layers * d):
                if runs == 0:
                    origin[j] = values[j]
                gap = values[j] - origin[j]
                out[b, means + j] += gap
                out[b, m2s + j] += gap * gap
            runs += 1
            all_steps += steps
        out[b, RUNS], out[b, STEPS], out[b, RANDOM] = runs, all_steps, runs if random else 0
        for j in range(LAYERS * d):
            if j < layers * d:
                shift = out[b, means + j] / runs
                out[b, m2s + j] = max(out[b, m2s + j] - shift * out[b, means + j], 0.0)
                out[b, means + j] = origin[j] + shift
            else:
                out[b, means + j], out[b, m2s + j] = out[b, means + j - d], out[b, m2s + j - d]
    return -1, 0, 0, 0.0

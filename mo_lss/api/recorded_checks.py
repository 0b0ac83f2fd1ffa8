"""What can be checked of recorded episodes, which cannot be played again.

Each refusal has a chance of about one in a million for a policy with independent episodes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mo_lss.errors import InputError
from mo_lss.readers.episodes import Recording
from mo_lss.statistics import independence
from mo_lss.statistics.boxes import widened
from mo_lss.targets.target import Target

#: Each policy's rows of the recording, in their order.
Rows = Sequence[NDArray[np.int64]]

#: Fewer episodes than this could not show a drift or a copied stretch.
_FEWEST = 40
_GROUPS = 20
#: A pattern that independent episodes show with less than this chance is taken for a fault.
_LOG_CHANCE = math.log(1e-9)


def _hashed(*columns: NDArray[np.generic]) -> NDArray[np.uint64]:
    """One number for each row of these columns of 64 bits, by SplitMix64's finaliser."""
    state = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        state = state + np.ascontiguousarray(column).view(np.uint64)
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return state


def check_bounds(recording: Recording, clamped: NDArray[np.float64], target: Target) -> None:
    """Refuse a return that the target cannot give."""
    totals = np.transpose([objective.total for objective in target.objectives])
    low, high = widened(totals)
    wrong = (clamped < low) | (clamped > high)
    is_binary = np.array([objective.binary for objective in target.objectives])
    if is_binary.any():
        is_at_an_end = np.isclose(clamped, totals[0]) | np.isclose(clamped, totals[1])
        wrong |= is_binary & ~is_at_an_end
    if wrong.any():
        row, k = np.argwhere(wrong)[0]
        objective, (least, most) = target.objectives[k], totals[:, k]
        allowed = f"{least:g} or {most:g}" if objective.binary else f"from {least:g} to {most:g}"
        raise recording.error(
            row,
            f"{objective.name} is {clamped[row, k]:.8g}, but its returns are {allowed}: check its "
            f"sign, the horizon, gamma and the bounds",
        )


def check_undiscounted(recording: Recording, target: Target) -> None:
    """With γ = 1, undiscounted returns that differ show that the discount has been left out."""
    if recording.undiscounted is not None and target.gamma == 1:
        differs = ~np.isclose(recording.undiscounted, recording.returns).all(axis=1)
        if differs.any():
            fault = "the returns differ from the undiscounted ones: give the --gamma that they have"
            raise recording.error(int(differs.argmax()), fault)


def _check_seeds(recording: Recording) -> None:
    if recording.seed is None:
        return
    keys = _hashed(recording.seed, recording.policy)
    if (row := independence.first_repeat(keys)) is not None:
        raise recording.error(
            row,
            f"{recording.labels[recording.policy[row]]} has the seed {recording.seed[row]} again, "
            f"as at {recording.place(int(np.argmax(keys == keys[row])))}: each of a policy's "
            f"episodes needs its own (a training's seed goes in a column training_seed)",
        )


def _check_copies(recording: Recording, rows: Rows) -> None:
    """Equal returns are common, but not whole stretches of them, nor each one twice."""
    outcomes = _hashed(*recording.returns.T, recording.policy)
    ordered = np.sort(outcomes)
    counts = np.diff(np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1], True]))
    # Each outcome of a policy but the last has a count that 2 divides about half of the time.
    is_unlikely = (len(counts) - len(rows)) * math.log(0.5) < _LOG_CHANCE
    if is_unlikely and (times := np.gcd.reduce(counts)) > 1:
        row = independence.first_repeat(outcomes) or 0
        raise recording.error(row, f"this episode is a copy: each is there {times} times over")
    for label, own in zip(recording.labels, rows, strict=True):
        start = independence.repeats_a_stretch(outcomes[own]) if len(own) >= _FEWEST else None
        if start is not None:
            raise recording.error(
                own[start],
                f"from here, {label} repeats earlier episodes in their order: rows were copied or "
                f"sorted, or the simulator was seeded alike twice",
            )


def _log_chance_if_sorted(values: NDArray[np.float64]) -> float:
    """ln of the chance that values fall in order, either way, if these do; else infinity."""
    steps = np.diff(values)
    if (steps > 0).any() and (steps < 0).any():
        return math.inf
    ties = np.diff(np.flatnonzero(np.r_[True, steps != 0, True])).tolist()
    return min(
        math.log(2) + sum(math.lgamma(n + 1) for n in ties) - math.lgamma(len(values) + 1), 0
    )


def _check_order(recording: Recording, rows: Rows, names: Sequence[str]) -> None:
    for name, column in zip(names, recording.returns.T, strict=True):
        log_chance = 0.0
        for own in rows:
            log_chance += _log_chance_if_sorted(column[own])
            if log_chance == math.inf:
                break
        if log_chance < _LOG_CHANCE:
            raise InputError(
                f"{recording.origin}: the episodes are sorted by {name}: give all of them, in the "
                f"order in which they were started"
            )


def _check_drift(recording: Recording, rows: Rows) -> None:
    for label, own in zip(recording.labels, rows, strict=True):
        if len(own) < _FEWEST:
            continue
        values = recording.returns[own]
        starts = np.arange(_GROUPS) * len(own) // _GROUPS
        n = np.diff(starts, append=len(own))
        mean = np.add.reduceat(values, starts) / n[:, None]
        m2 = np.add.reduceat((values - np.repeat(mean, n, axis=0)) ** 2, starts)
        span = np.ptp(values, axis=0)
        if independence.drifts(n, mean, m2, span) or independence.clusters(n, mean, m2):
            raise InputError(
                f"{recording.origin}: the returns of {label} drift from early episodes to late "
                f"ones: freeze the policy and its normalisers, and give the episodes in the order "
                f"in which they were started"
            )


def check_independence(recording: Recording, rows: Rows, names: Sequence[str]) -> None:
    """Refuse episodes of a policy that are evidently not independent and alike."""
    _check_seeds(recording)
    _check_order(recording, rows, names)
    _check_copies(recording, rows)
    _check_drift(recording, rows)


def check_alike(recording: Recording, rows: Rows) -> None:
    """Refuse a declaration of determinism that the episodes show to be false."""
    first = np.array([own[0] for own in rows])[recording.policy]
    differs = ~np.isclose(recording.returns, recording.returns[first], 1e-9, 0).all(axis=1)
    if differs.any():
        row = int(differs.argmax())
        other = recording.place(first[row])
        raise recording.error(row, f"determinism is declared, but the returns at {other} differ")


def are_related(recording: Recording, rows: Rows) -> bool:
    """Whether different policies were given the same seeds, or their k-th episodes move together.

    That does no harm to boxes, each of which rests on one policy's episodes.
    """
    if recording.seed is not None and independence.first_repeat(recording.seed) is not None:
        return True
    count = min(_GROUPS, *map(len, rows))
    if count < 2 or len(rows) < 2:
        return False
    values = recording.returns[np.array([own[:count] for own in rows])]
    gaps = values - values.mean(axis=1, keepdims=True)
    gaps /= np.maximum(gaps.std(axis=1, keepdims=True), 1e-9 * np.abs(values).max() + 1e-300)
    n = np.full(count, len(rows))
    return independence.clusters(n, gaps.mean(axis=0), len(rows) * gaps.var(axis=0))

"""Tests that runs are alike and independent, for code whose runs cannot be replayed.

Consecutive runs come in groups: `n` has the shape (groups,), and the groups' `mean` and `m2`, their
summed squared deviations, the shape (groups, objectives).
"""

from __future__ import annotations

import math

import numpy as np

#: ln of the chance that `drifts` is true of runs that are independent and alike.
_LOG_FALSE_ALARM = math.log(1e-6)
#: Odd, so that it has an inverse modulo 2⁶⁴.
_MULTIPLIER = 0x9E3779B97F4A7C15


def _pooled(n: np.ndarray, mean: np.ndarray, m2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each group's distance from the mean of all runs, and the variance of all runs."""
    gaps = mean - n @ mean / n.sum()
    gaps[np.abs(gaps) <= 1e-9 * np.abs(mean).max(axis=0)] = 0.0  # the rounding of sums
    return gaps, (m2.sum(axis=0) + n @ gaps**2) / n.sum()


def drifts(n: np.ndarray, mean: np.ndarray, m2: np.ndarray, span: np.ndarray) -> bool:
    """Whether the runs up to some group differ from those after it by more than chance allows.

    `span` is the greatest less the least value seen. If the runs are alike, any m of them are a
    sample without replacement from all, to which Bernstein's inequality applies (Hoeffding, 1963).
    """
    gaps, variance = _pooled(n, mean, m2)
    excess = np.abs(np.cumsum(n[:, None] * gaps, axis=0)[:-1])
    fewer = np.minimum(np.cumsum(n), n.sum() - np.cumsum(n))[:-1, None]
    evidence = excess**2 / np.maximum(2 * fewer * variance + 2 * span * excess / 3, 1e-300)
    return bool((evidence > math.log(2 * max(evidence.size, 1)) - _LOG_FALSE_ALARM).any())


def clusters(n: np.ndarray, mean: np.ndarray, m2: np.ndarray) -> bool:
    """Whether the groups' means scatter far more than independent runs would make them.

    The chi-squared law holds only roughly, hence the tiny level and the margin of a half.
    """
    from scipy.special import chdtri

    gaps, variance = _pooled(n, mean, m2)
    return bool((n @ gaps**2 > 1.5 * chdtri(len(n) - 1, 1e-9) * variance).any())


def repeats_a_stretch(rows: np.ndarray) -> int | None:
    """Where a series of hashes begins to repeat a stretch of itself that is too long for chance.

    Two stretches of k independent values agree with a chance of at most pᵏ, where p is that of the
    likeliest value, even if they overlap.
    """
    n, ordered = len(rows), np.sort(rows)
    commonest = np.diff(np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1], True])).max()
    likeliest = (math.sqrt(commonest) + math.sqrt(-_LOG_FALSE_ALARM)) ** 2 / n
    if likeliest >= 1 or commonest == 1:
        return None
    length = math.ceil((2 * _LOG_FALSE_ALARM - 2 * math.log(n)) / math.log(likeliest))
    if length >= n:
        return None
    # A rolling hash, in arithmetic modulo 2⁶⁴.
    powers, inverses = (
        np.cumprod(np.full(n, x, np.uint64)) for x in (_MULTIPLIER, pow(_MULTIPLIER, -1, 2**64))
    )
    sums = np.r_[np.uint64(0), np.cumsum(rows * powers)]
    stretches = (sums[length:] - sums[:-length]) * inverses[: n + 1 - length]
    return first_repeat(stretches)


def first_repeat(values: np.ndarray) -> int | None:
    """The position of the first value that has appeared before."""
    ordered = np.sort(values)
    if not (ordered[1:] == ordered[:-1]).any():
        return None
    is_new = np.zeros(len(values), bool)
    is_new[np.unique(values, return_index=True)[1]] = True
    return int(is_new.argmin())


def is_patterned(values: np.ndarray) -> bool:
    """Whether a series of shape (runs, objectives) follows its neighbours, as noise does not.

    Its ranks count too, since the first few values outweigh the rest of a quick decay.
    """
    ranks = [np.unique(column, return_inverse=True)[1] for column in values.T]
    values = np.column_stack([values, *ranks])
    gaps = values - values.mean(axis=0)
    varies = np.ptp(values, axis=0) > 0
    lagged = np.abs((gaps[1:] * gaps[:-1]).sum(axis=0))
    limit = min(0.8, max(0.5, 5 / math.sqrt(len(values))))
    return bool((varies & (lagged > limit * (gaps**2).sum(axis=0))).any())


def is_periodic(series: list[int]) -> bool:
    """Whether a series ends up repeating itself, four times or more, or stands still."""
    tail = series[len(series) // 4 :]
    return any(tail[period:] == tail[:-period] for period in range(1, len(tail) // 4 + 1))

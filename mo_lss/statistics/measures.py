"""Confidence bounds on quantiles, CVaR, chances and means, from independent values.

Each end errs with probability at most δ, given as `log_delta` = ln δ, if the number of values was
fixed beforehand. `at_any_stop` lifts that condition. Every value lies within `bounds`, whose
sides may be infinite. An end that nothing bounds is infinite too.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from mo_lss.statistics import intervals
from mo_lss.statistics.samples import MAX_EPISODES

Floats = NDArray[np.float64]
Ends = tuple[float, float]

#: Each of the counts at which `at_any_stop` looks is this much larger than the one before.
_GROWTH = 1.15
#: One value in so many goes to choosing CVaR's threshold.
_TUNING = 5


@cache
def _looks() -> list[int]:
    counts = [1]
    while (count := math.ceil(counts[-1] * _GROWTH)) <= MAX_EPISODES:
        counts.append(count)
    return counts


def at_any_stop(count: int, log_delta: float) -> tuple[int, float]:
    """How many of `count` values to use, from the first, and with which ln δ, after any stop.

    δ is split over a fixed list of counts, so the bounds at all of those hold together.
    """
    looks = _looks()
    return looks[bisect_right(looks, count) - 1], log_delta - math.log(len(looks))


def _lower_mean(values: Floats, floor: float, log_delta: float, asymptotic: bool) -> float:
    from mo_lss.statistics.gaffke import lower_bounds

    if asymptotic:
        n = len(values)
        return max(floor, float(intervals.normal(n, values.mean(), n * values.var(), log_delta)))
    return float(lower_bounds([values], np.array([floor]), np.array([log_delta]))[0])


def mean(values: Floats, bounds: Ends, log_delta: float, *, asymptotic: bool = False) -> Ends:
    """Gaffke's bounds on the mean, or the normal approximation, which needs no `bounds`."""
    return (
        _lower_mean(values, bounds[0], log_delta, asymptotic),
        -_lower_mean(-values, -bounds[1], log_delta, asymptotic),
    )


def chance(events: Floats, log_delta: float) -> Ends:
    """Clopper and Pearson's bounds on the chance of a 1 among zeros and ones."""
    n, count = len(events), int(events.sum())
    low, other = intervals.clopper_pearson(n, np.array([count, n - count]), log_delta).tolist()
    return low, 1 - other


@lru_cache(maxsize=256)
def _rank_below(n: int, q: float, log_delta: float) -> int:
    """The largest k with BinomCDF(k − 1; n, q) ≤ δ. It is 0 if n values are too few."""
    from scipy.special import bdtr

    delta = math.exp(log_delta)
    return bisect_left(range(n), True, key=lambda k: bool(bdtr(k, n, q) > delta))


def plain_quantile(values: Floats, q: float) -> float:
    """The least value that a share q of the values do not exceed."""
    rank = max(math.ceil(q * len(values) - 1e-9), 1)
    return float(np.partition(values, rank - 1)[rank - 1])


def quantile(values: Floats, q: float, bounds: Ends, log_delta: float) -> Ends:
    """Bounds on the least x with P(X ≤ x) ≥ q. They are two of the values, and need no `bounds`.

    The k-th smallest value is above that x only if fewer than k values are at most x, and each is
    so with a chance of at least q. Ties only raise that chance.
    """
    n, ordered = len(values), np.r_[bounds[0], np.sort(values), bounds[1]]
    low, high = _rank_below(n, q, log_delta), n + 1 - _rank_below(n, 1 - q, log_delta)
    return float(ordered[low]), float(ordered[high])


def plain_cvar(values: Floats, q: float) -> float:
    """The mean of the lowest share q of the values, of which the last may count in part."""
    threshold = plain_quantile(values, q)
    return threshold - float(np.maximum(threshold - values, 0).mean()) / q


@lru_cache(maxsize=256)
def _band(n: int, q: float, log_delta: float) -> tuple[NDArray[np.int64], Floats]:
    """Ranks, and shares that the values of those ranks all cover, except with probability δ.

    P(X ≤ the k-th smallest value) is at least a Beta(k, n − k + 1) variable. The ranks go just far
    enough to cover q, in steps that cost less than the noise does.
    """
    step = max(math.isqrt(int(n * q)) // 4, 1)
    last = min(n + 1 - _rank_below(n, 1 - q, log_delta - math.log(n)), n)
    ranks = np.r_[np.arange(step, last, step), last]
    return ranks, intervals.clopper_pearson(n, ranks, log_delta - math.log(len(ranks)))


def _upper_cvar(values: Floats, q: float, ceiling: float, log_delta: float) -> float:
    """CVaR is the mean of the quantiles up to q, and the band bounds each of those from above."""
    ranks, covered = _band(len(values), q, log_delta)
    widths = np.diff(np.minimum(np.r_[0.0, covered, q], q))
    heights = np.r_[np.sort(values)[ranks - 1], ceiling]
    return float(widths[widths > 0] @ heights[widths > 0]) / q


def cvar(
    values: Floats, q: float, bounds: Ends, log_delta: float, *, asymptotic: bool = False
) -> Ends:
    """Bounds on the mean of the lowest share q of the distribution.

    For every t it is at least t − (t − E[min(X, t)])/q (Rockafellar and Uryasev, 2000), with
    equality at the q-quantile. The first values choose t, so that the others can bound that mean.
    """
    low, tuning = bounds[0], math.ceil(len(values) / _TUNING)
    if len(values) > tuning:
        threshold = plain_quantile(values[:tuning], q)
        capped = np.minimum(values[tuning:], threshold)
        shortfall = threshold - _lower_mean(capped, bounds[0], log_delta, asymptotic)
        low = max(low, threshold - shortfall / q)
    return low, _upper_cvar(values, q, bounds[1], log_delta)

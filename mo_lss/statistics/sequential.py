"""Lower confidence bounds that hold after every run at once, so that sampling may stop anywhere.

Runs come in rounds. Before a round, `stakes` are fixed from earlier runs alone. With them, each run
X multiplies a product by exp(weight·(X − μ) − curvature·(X − centre)² − fee), whose expected value
is at most 1 if μ is the true mean: by the inequality behind `intervals.bernstein`, or by
Hoeffding's lemma. By Ville's inequality the product ever passes 1/δ with probability at most δ,
and solving that for μ gives the bound. All arguments broadcast against each other.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mo_lss.statistics.intervals import tune_bernstein

#: The count, mean and summed squared deviations of some runs.
Moments = tuple[Any, Any, Any]

#: Fewer runs than this show too little of their spread to tune a bound by.
_FEW_RUNS = 8


def with_outlier(sample: Moments, low: Any, high: Any) -> Moments:
    """The sample with one more run at the top of the range, which it may have missed."""
    n, mean, m2 = sample
    gap = np.where(np.isfinite(high), high - mean, 10 * np.maximum(mean - low, 1.0))
    return n + 1, mean + gap / (n + 1), m2 + gap**2 * n / (n + 1)


def or_ignorance(sample: Moments, low: Any, high: Any) -> Moments:
    """The sample, or where it has no run, one run in the middle of the range."""
    n, mean, m2 = sample
    return np.maximum(n, 1), np.where(n > 0, mean, (low + high) / 2), m2


def with_doubt(sample: Moments, low: Any) -> Moments:
    """The sample, with one more run at the bottom if it has too few to show their spread."""
    n, mean, m2 = sample
    gap = np.where((n < _FEW_RUNS) & np.isfinite(low), low - mean, 0.0)
    return n, mean + gap / (n + 1), m2 + gap**2 * n / (n + 1)


def stakes(
    seen: Moments, planned: Any, low: Any, high: Any, interval: str, log_delta: Any
) -> np.ndarray:
    """The weight, curvature, centre and fee that suit `planned` runs like those `seen`."""
    parts: tuple[Any, ...]
    if interval == "hoeffding":
        span = np.maximum(high - low, 1e-12)
        weight = np.sqrt(-8 * log_delta / planned) / span
        parts = weight, 0 * seen[1], 0.0, (weight * span) ** 2 / 8
    else:
        centre, rate = tune_bernstein(*seen, planned, low, high, log_delta)
        reach = centre - low
        parts = rate / reach, (-np.log1p(-rate) - rate) / reach**2, centre, 0.0
    return np.array(np.broadcast_arrays(*parts))


def evidence(stake: np.ndarray, before: Moments, after: Moments) -> np.ndarray:
    """What a round adds to the two sums that `lower_bound` takes, from the totals around it."""
    weight, curvature, centre, fee = stake
    (n0, sum0, squares0), (n1, sum1, squares1) = (
        (n, n * mean, m2 + n * (mean - centre) ** 2) for n, mean, m2 in (before, after)
    )
    runs = n1 - n0
    gain = weight * (sum1 - sum0) - curvature * np.maximum(squares1 - squares0, 0) - fee * runs
    return np.where(runs > 0, np.array([gain, weight * runs]), 0.0)


def lower_bound(sums: np.ndarray, log_delta: Any) -> np.ndarray:
    """The bound from all rounds' `evidence`; −∞ where there is none, or no bound on the returns."""
    bound = (sums[0] + log_delta) / sums[1]
    return np.where(np.isfinite(bound), bound, -np.inf)

"""When one method is better than another, and how sure that is.

Between single results, the certified floor of one must be above the ceiling of the other. Over
seeds, the spread of the scores already holds the noise of evaluation, so the leader's held-out
scores are tested against the rival's plain ones. One result against several gets no verdict, since
nothing says how another training of its method would end.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mo_lss.reports.held_out import Noise
from mo_lss.statistics.aggregates import TIE, lead

#: The level of intervals over seeds, and of all the tests over seeds on one target together.
CONFIDENCE = 0.95
#: What one pair may err by in each direction, before any correction.
ONE_SIDED = (1 - CONFIDENCE) / 2
#: With fewer seeds than this, the variances are too uncertain to choose the degrees of freedom.
_WELCH_SEEDS = 5


@dataclass(frozen=True, eq=False)
class Evidence:
    """One method's score on one target, signed so that more is better.

    Attributes:
        low: For each seed, a figure that errs low. For a single seed it is the certified floor.
        high: One that errs high, or the certified ceiling.
        risk: The probability of a wrong bound, in as far as the spread over seeds cannot show it.
        shared: If the seeds were evaluated on the same episode seeds, the noise of their mean.
    """

    low: np.ndarray
    high: np.ndarray
    risk: float = 0.0
    shared: Noise | None = None

    @property
    def seeds(self) -> int:
        """How many there are."""
        return len(self.low)


def mean_and_variance(values: np.ndarray) -> tuple[float, float]:
    """The mean and the sample variance, in any order alike. One value or an infinite one has 0."""
    ordered, count = sorted(values.tolist()), len(values)
    mean = sum(x / count for x in ordered)
    if not math.isfinite(mean):
        return mean, 0.0
    if ordered[0] == ordered[-1]:
        return ordered[0], 0.0
    return mean, sum((x - mean) * (x - mean) for x in ordered) / (count - 1)


def half_width(variance: float, seeds: int) -> float:
    """Half the width of Student's t interval for a mean over at least two seeds."""
    from scipy.special import stdtrit

    return float(stdtrit(seeds - 1, (1 + CONFIDENCE) / 2)) * math.sqrt(variance / seeds)


def _coincidence(m: np.ndarray, n: np.ndarray) -> np.ndarray:
    """If trainings succeed or fail, the greatest chance that `m` all succeed and `n` all fail."""
    return (m / (m + n)) ** m * (n / (m + n)) ** n


def _enough_seeds(m: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Whether `m` seeds can be tested against `n`: three against three, or two against four."""
    return (np.minimum(m, n) > 1) & (_coincidence(m, n) <= ONE_SIDED)


def _error_and_freedom(
    a: np.ndarray | float, b: np.ndarray | float, m: np.ndarray, n: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The variance of a difference of means, and its degrees of freedom.

    The methods' scores have the variances `a` and `b`, over `m` and `n` seeds.

    Welch's test errs when the method with fewer seeds looks steady by chance. So its variance
    counts as at least the pooled one, and few seeds get Hsu's degrees of freedom, which are safe
    for any two variances (Mickey and Brown, 1966).
    """
    apart, fewer = a / m + b / n, np.minimum(m, n)
    pooled = ((m - 1) * a + (n - 1) * b) / (m + n - 2) * (1 / m + 1 / n)
    share = np.divide(a / m, apart, out=np.ones_like(apart), where=apart > 0)
    welch = 1 / (share**2 / (m - 1) + (1 - share) ** 2 / (n - 1))
    freedom = np.where(fewer < _WELCH_SEEDS, fewer - 1, np.minimum(welch, 2 * (fewer - 1)))
    return np.maximum(apart, pooled), freedom


def least_lead(a: float, b: float, m: np.ndarray, n: np.ndarray, level: float) -> np.ndarray:
    """The lead that passes the test at `level`, for variances `a` and `b` of `m` and `n` seeds."""
    from scipy.special import stdtrit

    variance, freedom = _error_and_freedom(a, b, m, n)
    possible = _enough_seeds(m, n) & ((variance > 0) | (_coincidence(m, n) <= level))
    return np.where(possible, -stdtrit(freedom, level) * np.sqrt(variance), np.inf)


def _shared_variance(one: Evidence, other: Evidence) -> float:
    """The noise of evaluation that no spread over seeds shows. What both methods share cancels."""
    parts = [(x.shared, sign) for x, sign in ((one, 1), (other, -1)) if x.shared is not None]
    if not parts:
        return 0.0
    _, places = np.unique(np.concatenate([x.seeds for x, _ in parts]), return_inverse=True)
    effects = np.concatenate([sign * x.effects for x, sign in parts])
    return float((np.bincount(places, effects) ** 2).sum())


def compared(methods: int, challenger: int | None) -> np.ndarray:
    """A square mask of the pairs that are compared: all, or those with the challenger."""
    pairs = ~np.eye(methods, dtype=bool)
    if challenger is None:
        return pairs
    is_challenger = np.arange(methods) == challenger
    return pairs & (is_challenger[:, None] | is_challenger)


def tested(field: Sequence[Evidence], challenger: int | None = None) -> np.ndarray:
    """A square mask of the pairs that get a test over seeds."""
    seeds = np.array([x.seeds for x in field])
    return compared(len(field), challenger) & _enough_seeds(seeds[:, None], seeds)


def _holm(chances: np.ndarray, tests: int) -> np.ndarray:
    """Which one-sided p-values pass Holm's correction among that many two-sided tests."""
    order, passed = np.argsort(chances), np.zeros(len(chances), dtype=bool)
    levels = ONE_SIDED / (tests - np.arange(len(chances)))
    passed[order] = np.logical_and.accumulate(chances[order] <= levels)
    return passed


def separated(field: Sequence[Evidence], challenger: int | None = None) -> np.ndarray:
    """A square mask of whether the method of the row is shown to beat that of the column."""
    if not field:
        return np.zeros((0, 0), dtype=bool)
    seeds = np.array([x.seeds for x in field])
    low, low_variance = np.array([mean_and_variance(x.low) for x in field]).T
    high, high_variance = np.array([mean_and_variance(x.high) for x in field]).T
    gap, pairs = lead(low, high), tested(field, challenger)
    wins = (gap > 0) & compared(len(field), challenger) & np.outer(seeds == 1, seeds == 1)
    i, j = np.nonzero((gap > 0) & pairs)
    if len(i):
        from scipy.special import stdtr

        m, n = seeds[i], seeds[j]
        variance, freedom = _error_and_freedom(low_variance[i], high_variance[j], m, n)
        # Seeds that all end alike say that scores take few values, so a t-test does not apply.
        alike = variance <= (TIE * low[i]) ** 2
        places = zip(i.tolist(), j.tolist(), strict=True)
        variance += np.array([_shared_variance(field[a], field[b]) for a, b in places])
        with np.errstate(divide="ignore"):
            chances = stdtr(freedom, -gap[i, j] / np.sqrt(variance))
        chances = np.where(alike, np.maximum(chances, _coincidence(m, n)), chances)
        wins[i, j] = _holm(chances, pairs.sum() // 2)
    return wins


def confidence(field: Sequence[Evidence]) -> float:
    """The probability that all that `separated` says of these methods is right (union bound).

    It is a lower bound if each has one seed, and otherwise as approximate as the t-test.
    """
    singles, in_tests = [x for x in field if x.seeds == 1], tested(field).any(axis=1)
    risk = sum(x.risk for x in singles) if len(singles) > 1 else 0.0
    risk += sum(field[k].risk for k in np.flatnonzero(in_tests).tolist())
    if in_tests.any():
        risk += 1 - CONFIDENCE
    return max(0.0, round(1 - risk, 12))

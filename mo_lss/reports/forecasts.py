"""Roughly how many runs or seeds would settle a pair, if the estimates stay as they are."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mo_lss.reports.evidence import least_lead, mean_and_variance
from mo_lss.statistics.aggregates import lead

#: A pair that needs more than this is too close to settle.
_MOST_RUNS = 1e9
_MOST_SEEDS = 1000


class Need(NamedTuple):
    """What would settle an open pair: the runs of each policy, and the seeds of each method."""

    runs: int | None = None
    seeds: int | None = None


class Side(NamedTuple):
    """One method of a pair, signed so that more is better.

    Attributes:
        estimate: Its plain score.
        ends: For each seed, the figure that is compared: the leader's low, or the rival's high.
        runs: Those that each of its policies has had.
        root_share: The share of the margin between the two that shrinks with the root of the runs.
            The rest shrinks in proportion to them.
    """

    estimate: float
    ends: np.ndarray
    runs: float
    root_share: float = 1.0

    def margin(self, runs: np.ndarray) -> np.ndarray:
        """From the estimate to the ends, after that many runs."""
        ratio = np.minimum(max(self.runs, 1) / runs, 1)
        now = abs(self.estimate - mean_and_variance(self.ends)[0])
        return now * (self.root_share * np.sqrt(ratio) + (1 - self.root_share) * ratio)


def _rounded_up(count: float) -> int:
    unit = 10 ** max(math.floor(math.log10(count)) - 1, 0)
    return math.ceil(count / unit) * unit


def _seeds(ahead: Side, behind: Side, room: float, level: float) -> tuple[int | None, float] | None:
    """The seeds, if any more, with which a lead of `room` passes, and the lead that they need."""
    sides, counts = (ahead, behind), np.arange(2, _MOST_SEEDS + 1)
    m, n = (np.maximum(len(side.ends), counts) for side in sides)
    variances = [mean_and_variance(side.ends)[1] for side in sides]
    # A single seed is taken to vary like the other method's.
    a, b = (x if len(s.ends) > 1 else max(variances) for s, x in zip(sides, variances, strict=True))
    leads = least_lead(a, b, m, n, level)
    if not (leads < room).any():
        return None
    first = int((leads < room).argmax())
    has_enough = counts[first] <= min(len(side.ends) for side in sides)
    return None if has_enough else _rounded_up(counts[first]), float(leads[first])


def to_settle(ahead: Side, behind: Side, level: float) -> Need | None:
    """What would separate a pair at a test's `level`; None if it is too close or a side is open."""
    gap = float(lead(np.array([ahead.estimate]), np.array([behind.estimate]))[0, 0])
    if not (0 < gap < math.inf and np.isfinite([*ahead.ends, *behind.ends]).all()):
        return None
    had = max(min(ahead.runs, behind.runs), 1)
    tried = np.geomspace(had, max(_MOST_RUNS, had), 1000)
    margins = ahead.margin(tried) + behind.margin(tried)
    seeds, noise = None, 0.0
    if len(ahead.ends) > 1 or len(behind.ends) > 1:
        # Runs cost less than trainings, so they may shrink the margins to a quarter of the gap.
        found = _seeds(ahead, behind, gap - min(margins[0], gap / 4), level)
        if found is None:
            return None
        seeds, noise = found
    enough = margins + noise < gap
    if not enough.any():
        return None
    return Need(None if enough[0] else _rounded_up(tried[enough.argmax()]), seeds)

"""A lower confidence bound on one number, from many samples that each speak for a part of it.

Bets come in groups. A group has a stake w > 0, and samples Z with centres c and weights a, such
that Σ a·E[Z] is at most the number θ. The stake and the weights are fixed before the group is
seen, and each centre before its sample. The group's factor Π (1 + w·a·(Z − c)) is then expected to
be at most exp(w·(θ − Σ a·c)), since 1 + x ≤ exp(x). No term is negative, because a stake never
risks more than Z can fall.

So the product of all factors, each divided by that bound, is a supermartingale. By Ville's
inequality it ever passes 1/δ with probability at most δ, and solving that for θ gives a bound after
every group. All of them hold together, so the best one counts.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from mo_lss.statistics.intervals import best_rate

Floats = NDArray[np.float64]

#: Stakes are tuned as if one of this many earlier samples had fallen to the floor.
_DOUBT = 30


class Bets:
    """The bets on one number so far.

    Attributes:
        bound: The number is at least this, except with probability δ.
    """

    def __init__(self, log_delta: float) -> None:
        self.log_delta, self.bound = log_delta, -math.inf
        self._stakes = self._gains = 0.0
        self._samples, self._squares = 0, 0.0

    def rate(self, planned: float) -> float:
        """The share of the way to the floor that a sample should risk, if so many are planned."""
        spread = (self._squares + 1) / (self._samples + _DOUBT)
        return float(best_rate(planned * spread, self.log_delta))

    def learn(self, deviations: Floats) -> None:
        """Tune later stakes by samples' distances from their centres, over those to the floor."""
        self._samples += len(deviations)
        self._squares += float(np.minimum(deviations**2, 1).sum())

    def add_each(self, stake: float, centre: float, samples: Floats) -> None:
        """Take samples that are each a group of their own."""
        self._add(np.full(len(samples), stake), stake * centre + _log1p(stake * (samples - centre)))

    def add_group(self, stake: float, weights: Floats, centres: Floats, samples: Floats) -> None:
        """Take one group."""
        gain = stake * weights @ centres + _log1p(stake * weights * (samples - centres)).sum()
        self._add(np.array([stake]), np.array([gain]))

    def _add(self, stakes: Floats, gains: Floats) -> None:
        stakes, gains = self._stakes + stakes.cumsum(), self._gains + gains.cumsum()
        self.bound = max(self.bound, float(((gains + self.log_delta) / stakes).max()))
        self._stakes, self._gains = stakes[-1], gains[-1]


def _log1p(changes: Floats) -> Floats:
    assert (changes > -1).all(), "a sample lies below its floor"
    return np.log1p(changes)

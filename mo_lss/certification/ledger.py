"""The one place that hands out α, the probability that any statement of a result is wrong.

By the union bound, statements that are wrong with the probabilities δ₁, δ₂, … all hold together
with probability at least 1 − Σδ. Every δ is taken from a ledger, which refuses to let that sum
pass α. Amounts are logarithms, so that a tiny one never rounds to zero.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mo_lss.statistics.boxes import log_share

#: Shares that add up to α on paper may pass it by this factor through rounding.
_ROUNDING = 1 + 1e-9
#: The share of α for scores.
_SCORES = 1 / 3
#: With more than `_FEW` policies that share widens a box less, so it is raised.
_SCORES_OF_MANY = 1 / 2
_FEW = 16
#: If there are measures, such as a CVaR, they get this many times as much as the boxes.
MEASURES = 1.0


class Overspent(AssertionError):
    """More than α was asked for. That is a fault in mo-lss, and no certificate comes of it."""


class Shares(NamedTuple):
    """How a result's α is split between its boxes, direct bounds on scores, and measures."""

    boxes: float
    scores: float
    measures: float = 0.0

    @classmethod
    def of(cls, alpha: float, policies: int, *, scores: bool, measures: bool = False) -> Shares:
        """The split, which must be settled before any run is made."""
        share = _SCORES if policies <= _FEW else _SCORES_OF_MANY
        for_scores = share * alpha if scores else 0.0
        ratio = MEASURES if measures else 0.0
        for_boxes = (alpha - for_scores) / (1 + ratio)
        return cls(for_boxes, for_scores, ratio * for_boxes)


class Ledger:
    """The account of one result's α.

    Attributes:
        spent: What has been handed out, by its purpose.
    """

    def __init__(self, alpha: float) -> None:
        self.alpha, self.log_alpha = alpha, math.log(alpha)
        self.spent: dict[str, float] = {}

    def take(self, purpose: str, log_amount: float) -> float:
        """Hand out an amount, and give it back as it was asked for."""
        amount = math.exp(log_amount)
        if sum(self.spent.values()) + amount > self.alpha * _ROUNDING:
            raise Overspent(f"{amount:g} for {purpose} is more than is left of α: {self.spent}")
        self.spent[purpose] = self.spent.get(purpose, 0.0) + amount
        return log_amount

    def take_for_boxes(
        self, purpose: str, log_delta: NDArray[np.float64], objectives: int
    ) -> NDArray[np.float64]:
        """Hand out δ for each of the two ends of each interval of each box. NaN is for no box."""
        if total := 2 * objectives * float(np.nansum(np.exp(log_delta))):
            self.take(purpose, math.log(total))
        return log_delta


def even_split(log_amount: float, boxed: NDArray[np.bool_], objectives: int) -> NDArray[np.float64]:
    """ln δ for each end, if an amount is split evenly over the boxes of a mask; NaN elsewhere."""
    return np.where(boxed, log_share(log_amount, int(boxed.sum()), objectives), np.nan)

"""Utilities of a vector of maximised values, none of which falls when a value rises.

So a box's pessimistic corner bounds a utility from below. Each function takes `values` of shape
(points, objectives), which may be infinite, and weights that are not negative.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def weighted_sum(values: Floats, weights: Floats) -> Floats:
    """An objective whose weight is 0 does not count, even if it is infinite."""
    return values[:, weights > 0] @ weights[weights > 0]


def max_min(values: Floats, weights: Floats) -> Floats:
    """The least weighted value."""
    return (values[:, weights > 0] * weights[weights > 0]).min(axis=1)


def gini(values: Floats, weights: Floats) -> Floats:
    """Generalised Gini welfare: the weights go to the values in order, from the least up."""
    return weighted_sum(np.sort(values, axis=1), weights)


def nash(values: Floats, weights: Floats) -> Floats:
    """The weighted geometric mean, and −∞ where a value is negative."""
    counted, shares = values[:, weights > 0], weights[weights > 0] / weights.sum()
    means = (np.maximum(counted, 0) ** shares).prod(axis=1)
    return np.where((counted < 0).any(axis=1), -np.inf, means)


WELFARES: dict[str, Callable[[Floats, Floats], Floats]] = {
    "linear": weighted_sum,
    "max-min": max_min,
    "gini": gini,
    "nash": nash,
}


def default_weights(name: str, objectives: int) -> Floats:
    """All 1, but for Gini welfare, whose weights halve from each to the next and add up to 1."""
    halving = 0.5 ** np.arange(objectives)
    return halving / halving.sum() if name == "gini" else np.ones(objectives)

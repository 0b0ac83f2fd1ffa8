"""From tallies of runs to boxes that hold the expected returns. Everything is maximised."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mo_lss.statistics import intervals
from mo_lss.statistics.tallies import BEST, WORST, Tally

#: The intervals that need only a tally. Gaffke's needs the runs themselves.
INTERVALS = ("bernstein", "hoeffding", "normal")
GAFFKE = "gaffke"
#: Rewards are often float32, so a return may pass a stated bound by this much, relatively.
ROUNDING = 1e-6


def log_share(log_alpha: float, policies: int, objectives: int) -> float:
    """ln δ, for α split evenly over policies, objectives and two sides."""
    return log_alpha - math.log(2 * max(policies, 1) * objectives)


def widened(bounds: np.ndarray) -> np.ndarray:
    """Bounds of shape (2, objectives) with room for rounding, which returns must keep to."""
    size = np.abs(np.where(np.isfinite(bounds), bounds, 0.0)).max(axis=0)
    return bounds + np.array([[-ROUNDING], [ROUNDING]]) * size


def _side(tally: Tally, sign: int) -> tuple[Any, Any, Any]:
    layer = WORST if sign > 0 else BEST
    return tally.runs[:, None], sign * tally.mean[:, layer], tally.m2[:, layer]


def _lower(
    sample: tuple[Any, Any, Any],
    pilot: tuple[Any, Any, Any],
    bounds: np.ndarray,
    binary: np.ndarray,
    interval: str,
    log_delta: float,
) -> np.ndarray:
    n, mean, m2 = sample
    low, high = widened(bounds)
    if interval == "normal":
        bound = intervals.normal(n, mean, m2, log_delta)
    elif interval == "hoeffding":
        bound = intervals.hoeffding(n, mean, low, high, log_delta)
    else:
        tuned = intervals.tune_bernstein(*pilot, n, low, high, log_delta)
        bound = intervals.bernstein(n, mean, m2, low, *tuned, log_delta)
        for k in np.flatnonzero(binary & (bounds[1] > bounds[0])):
            span = bounds[1, k] - bounds[0, k]
            successes = np.rint(n[..., 0] * (mean[..., k] - bounds[0, k]) / span)
            share = intervals.clopper_pearson(n[..., 0], successes, log_delta)
            bound[..., k] = bounds[0, k] + span * share
    # A side with no bound, or with a cut run that could have been endlessly bad, stays open.
    return np.where(np.isfinite(bound), bound, -np.inf)


def confidence_boxes(
    tally: Tally,
    pilot: Tally,
    bounds: np.ndarray,
    binary: np.ndarray,
    interval: str,
    log_delta: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The low and the high corners, each of shape (policies, objectives).

    Each side of each box is wrong with probability at most δ, provided that `pilot` shares no run
    with `tally`. A policy that drew no random number gets its exact value.
    """
    corners = []
    with np.errstate(all="ignore"):
        for sign, seen in ((1, tally.least), (-1, -tally.greatest)):
            ends = (sign * bounds)[::sign]
            sample = _side(tally, sign)
            bound = _lower(sample, _side(pilot, sign), ends, binary, interval, log_delta)
            bound = np.maximum(bound, np.minimum(ends[0], seen))
            value = np.where(np.isfinite(sample[1]), sample[1], -np.inf)
            corners.append(sign * np.where(tally.exact[:, None], value, bound))
    return tally.or_infinite(corners[0]), tally.or_infinite(corners[1])


def gaffke_boxes(
    returns: Sequence[np.ndarray], bounds: np.ndarray, log_delta: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The corners from each policy's runs, of shape (runs, objectives). They need no pilot."""
    from mo_lss.statistics.gaffke import lower_bounds

    count, d, corners = len(returns), bounds.shape[1], []
    for sign in (1, -1):
        ends = (sign * bounds)[::sign]
        samples = [column for rows in returns for column in sign * rows.T]
        floors, each = np.tile(widened(ends)[0], count), np.repeat(log_delta, d)
        bound = lower_bounds(samples, floors, each).reshape(count, d)
        seen = np.reshape([column.min() for column in samples], (count, d))
        corners.append(sign * np.maximum(bound, np.minimum(ends[0], seen)))
    return corners[0], corners[1]


def predicted_boxes(
    pilot: Tally,
    runs: np.ndarray,
    bounds: np.ndarray,
    binary: np.ndarray,
    interval: str,
    log_delta: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The boxes that `runs` runs of each policy would give if they looked just like the pilot."""
    scaled = Tally(pilot.data.copy())
    scaled.m2[:] *= (runs / pilot.runs)[:, None, None]
    scaled.runs[:] = runs
    return confidence_boxes(scaled, pilot, bounds, binary, interval, log_delta)


def steering_radii(tally: Tally, log_delta: float) -> np.ndarray:
    """Half-widths by the normal approximation, which steer a search and claim nothing."""
    n, m2 = np.maximum(tally.runs[:, None], 2), np.nan_to_num(tally.m2[:, WORST], posinf=0)
    return -intervals.normal(n, 0.0, m2, log_delta)

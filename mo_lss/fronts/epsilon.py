"""How far points fall short of a reference front. Both are finite rows, and are maximised.

The multiplicative ε is the least factor such that every reference point is matched once its gains
are divided by it and its costs multiplied by it (Zitzler et al., 2003). The additive one is the
least amount to take off. The convex forms let mixtures of the points do the matching.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from mo_lss.fronts.separation import separator

#: pymoo takes only positive values, so a zero is replaced by one of these two. They are far
#: enough apart that 0/0 comes out as nearly nothing, and x/0 as nearly infinite.
_EASY = 1e-300
_HARD = 1e-150
#: A ratio beyond this came from such a zero.
_INFINITE = 1e100
#: About so many reference points are tried before the rest.
_FIRST_BATCH = 64


def mixed_signs(points: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """A mask of the columns with values on both sides of 0, which leave a ratio meaningless."""
    both = np.vstack([points, reference])
    return (both.max(axis=0) > 0) & (both.min(axis=0) < 0)


def _gains(points: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return np.vstack([points, reference]).max(axis=0) > 0


def multiplicative(points: np.ndarray, reference: np.ndarray) -> float:
    """pymoo's multiplicative ε, for columns of one sign each. O(points × reference)."""
    from pymoo.indicators.epsilon import EpsilonMultiplicative

    if len(points) == 0:
        return math.inf
    gains = _gains(points, reference)

    def as_costs(values: np.ndarray, least_gain: float, least_cost: float) -> np.ndarray:
        sizes = np.abs(values)
        return np.where(gains, 1 / np.maximum(sizes, least_gain), np.maximum(sizes, least_cost))

    indicator = EpsilonMultiplicative(as_costs(reference, _EASY, _HARD))
    value = float(indicator(as_costs(points, _HARD, _EASY)))
    if value > _INFINITE:
        return math.inf
    return value if value > 1 / _INFINITE else 1.0


def additive(points: np.ndarray, reference: np.ndarray) -> float:
    """pymoo's additive ε. O(points × reference)."""
    from pymoo.indicators.epsilon import Epsilon

    return float(Epsilon(-reference)(-points)) + 0.0 if len(points) else math.inf


def convex_multiplicative(points: np.ndarray, reference: np.ndarray) -> float:
    """The multiplicative ε of the mixtures of `points`, for columns of one sign each."""
    if len(points) == 0:
        return math.inf
    gains, worst = _gains(points, reference), 0.0
    # No factor eases a cost of 0: only mixtures of points that share it can match it.
    free = (reference == 0) & ~gains
    for pattern in np.unique(free, axis=0) if free.any() else free[:1]:
        able = points[(points[:, pattern] == 0).all(axis=1)][:, ~pattern]
        wanted = reference[(free == pattern).all(axis=1)][:, ~pattern]
        if len(able) == 0:
            return math.inf
        if not pattern.all():
            worst = _least_level(able, wanted, _divided, _factor, worst)
    return worst or 1.0


def convex_additive(points: np.ndarray, reference: np.ndarray, floor: float = -math.inf) -> float:
    """The additive ε of the mixtures of `points`, or `floor` if that is more."""
    if len(points) == 0:
        return math.inf
    return _least_level(points, reference, np.subtract, _amount, floor) + 0.0


def _divided(reference: np.ndarray, factor: float) -> np.ndarray:
    return np.where(reference > 0, reference / max(factor, _HARD), reference * factor)


def _factor(reference: np.ndarray, weights: np.ndarray, best: np.ndarray) -> np.ndarray:
    """The least ε with gain/ε − cost·ε ≤ best, by the stable form of the quadratic's root."""
    gain = (weights * np.maximum(reference, 0)).sum(axis=-1)
    cost = (weights * np.maximum(-reference, 0)).sum(axis=-1)
    root = np.sqrt(best**2 + 4 * gain * cost)
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = np.where(best > 0, 2 * gain / (best + root), (root - best) / (2 * cost))
    return np.where((best == 0) & (cost == 0), np.where(gain > 0, np.inf, 0.0), factor)


def _amount(reference: np.ndarray, weights: np.ndarray, best: np.ndarray) -> np.ndarray:
    total = weights.sum(axis=-1)
    lead = (weights * reference).sum(axis=-1) - best
    return np.where(total > 0, lead / np.maximum(total, _EASY), -np.inf)


def _least_level(
    points: np.ndarray,
    reference: np.ndarray,
    eased: Callable[[np.ndarray, float], np.ndarray],
    needed: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray],
    level: float,
) -> float:
    """The least level from `level` on at which mixtures match every `eased` reference point.

    Any weights prove a lower bound, `needed`. So the level only rises, to what the weights that
    separate a still unmatched point prove (Dinkelbach's method), and matched points stay matched.
    """
    d = points.shape[1]
    axes = np.vstack([np.eye(d), np.ones(d)])
    level = max(level, float(needed(reference[:, None], axes, (points @ axes.T).max(axis=0)).max()))
    if level == math.inf:
        return level
    separate = separator(points)
    # Most points are then tried only once, against a level that a small sample has raised.
    stride = len(reference) // _FIRST_BATCH
    batches = [reference[::stride], reference] if d > 2 and stride > 1 else [reference]
    for left in batches:
        while len(left) and level < math.inf:
            bounds = needed(left, *separate(eased(left, level)))
            left = left[bounds > level + 1e-12 * abs(level)]
            level = max(level, float(bounds.max()))
    return level


def absent(rows: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The `rows` that are not rows of `among`."""
    present = set(map(tuple, among.tolist()))
    return rows[np.array([row not in present for row in map(tuple, rows.tolist())], dtype=bool)]

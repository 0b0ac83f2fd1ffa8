"""The paper's six rules for discarding a strategy that another one, its witness, seems to beat."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mo_lss.fronts.dominance import nondominated

Rule = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]

#: Whether mean x with radius e is beaten, in one objective, by a witness's mean y with radius f.
HEURISTICS: dict[str, Rule] = {
    "simple": lambda x, e, y, f: x <= y,
    "fe": lambda x, e, y, f: x <= y - np.minimum(e, f),
    "ffe": lambda x, e, y, f: x + e <= y,
    "ffw": lambda x, e, y, f: x <= y - f,
    "ffeo": lambda x, e, y, f: x <= y - np.maximum(e, f),
    "cf": lambda x, e, y, f: x + e <= y - f,
}
#: The most comparisons that are held in memory at once.
_COMPARISONS = 2**20


def select(heuristic: str, means: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """A mask of the strategies that have no witness. Of those that beat each other, one stays.

    Both arrays have the shape (strategies, objectives). The cost is O(strategies × witnesses),
    and only strategies on the front of (mean, mean − radius) are needed as witnesses.
    """
    if heuristic == "simple" or not radii.any():
        return nondominated(means)
    rule = HEURISTICS[heuristic]
    is_witness = nondominated(np.hstack([means, means - radii]))
    witnesses = np.flatnonzero(is_witness)
    y, f = means[witnesses], radii[witnesses]
    keep = np.ones(len(means), dtype=bool)
    step = max(1, _COMPARISONS // y.size)
    for start in range(0, len(means), step):
        rows = np.arange(start, min(start + step, len(means)))
        x, e = means[rows, None], radii[rows, None]
        wins_tie = is_witness[rows, None] & (rows[:, None] <= witnesses)
        beaten = rule(x, e, y, f).all(axis=2) & ~(wins_tie & rule(y, f, x, e).all(axis=2))
        keep[rows] = ~beaten.any(axis=1)
    return keep

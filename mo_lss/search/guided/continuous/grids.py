"""Learning a grid: refine the entries whose cells are too coarse to predict what follows.

The grid is learnt anew, from up to 30,000 of the steps, each time their number has doubled.

1. A step's outcomes are the next observation, the rewards and whether the episode ended, each
   scaled to variance 1. Its error is the squared distance from the mean of the other steps of its
   pair.
2. All entries start out ignored. To refine one is to cut its observed range into 3 cells, or into
   1.5 times as many as before, up to 80. The declared space is never used.
3. Each round refines the entry that removes the most error for the logarithm of the growth in
   cells. It must take 3% off the error of some outcome, and leave four steps a cell on average.
"""

from __future__ import annotations

import numpy as np

from mo_lss.policies.cells import IGNORED, cells_of
from mo_lss.policies.hashing import multipliers

#: An entry's range is first cut into this many cells, each refinement multiplies them by the
#: factor, and it ends with at most so many.
_COARSEST, _FACTOR, _FINEST = 3, 1.5, 80
#: A refinement must take this share off the error of some outcome.
_WORTHWHILE = 0.03


def keys_of(points: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """A 64-bit key for the cell of each row."""
    return cells_of(points, widths).view(np.uint64) @ multipliers(points.shape[1])


def _spans(points: np.ndarray) -> np.ndarray:
    """The range of each column, without the outermost of its distinct values if it has many."""
    values = (np.unique(column) for column in points.T)
    return np.array([x[-1 - len(x) // 500] - x[len(x) // 500] for x in values])


def _errors(
    keys: np.ndarray, choices: np.ndarray, outcomes: np.ndarray, before: np.ndarray
) -> tuple[np.ndarray, int]:
    """How far each outcome is from the others with its cell and action, and the cells' number.

    A step that is alone there keeps its error from `before`, since nothing new predicts it.
    """
    cells, inverse = np.unique(keys, return_inverse=True)
    group = inverse * (int(choices.max()) + 1) + choices
    sizes = np.bincount(group)[group]
    means = np.array([np.bincount(group, row)[group] for row in outcomes]).reshape(outcomes.shape)
    errors = (outcomes - means / sizes) ** 2 * (sizes / np.maximum(sizes - 1, 1))
    return np.where(sizes > 1, errors, before), len(cells)


def refine(
    points: np.ndarray, choices: np.ndarray, outcomes: np.ndarray, most: float
) -> np.ndarray:
    """Cell widths with which cell and action predict the `outcomes`, in at most `most` cells.

    All entries start out ignored. Each round refines the one that removes the most error for the
    growth in cells that it brings. Outcomes count alike, whatever their units.
    """
    spreads = outcomes.std(axis=0)
    varies = spreads > 1e-9 * np.abs(outcomes).max(axis=0)
    outcomes = ((outcomes - outcomes.mean(axis=0))[:, varies] / spreads[varies]).T.copy()
    spans, factors = _spans(points), multipliers(points.shape[1])
    widths, keys = np.full(len(spans), IGNORED), np.zeros(len(points), np.uint64)
    errors, count = _errors(keys, choices, outcomes, outcomes**2)
    # What each entry's last trial was worth. Only the best is tried again, to save time.
    worths, misses = np.where(spans > 0, np.inf, 0.0), np.zeros(len(spans), int)
    while worths.max() > 0:
        k = int(worths.argmax())
        width = min(widths[k] / _FACTOR, spans[k] / _COARSEST) / _FACTOR ** misses[k]
        width = max(width, spans[k] / _FINEST)
        change = cells_of(points[:, k], width) - cells_of(points[:, k], widths[k])
        finer = keys + change.view(np.uint64) * factors[k]
        left, cells = _errors(finer, choices, outcomes, errors)
        gains = (errors - left).mean(axis=1)
        if cells > most or not (gains > _WORTHWHILE * errors.mean(axis=1) + 1e-6).any():
            # The new boundaries may just have fallen badly, so finer ones get their trial too.
            misses[k] += 1
            worths[k] = np.inf if misses[k] < 3 and cells <= most else 0.0
            continue
        worths[k] = max(gains.sum(), 1e-9) / (0.05 + np.log(max(cells / count, 1)))
        if worths[k] >= worths.max():
            # An entry that was of no use may be of some now that another is finer.
            worths[(worths == 0) & (misses >= 3) & (widths[k] == IGNORED)] = np.inf
            misses[worths == np.inf] = misses[k] = 0
            keys, errors, count, widths[k] = finer, left, cells, width
    return widths

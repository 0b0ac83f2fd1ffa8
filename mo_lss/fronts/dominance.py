"""Which points are beaten by others. Points are rows, and every column is maximised."""

from __future__ import annotations

import moocore
import numpy as np

#: Stands for infinity in moocore.
_HUGE = np.finfo(np.float64).max / 4
#: The pairs of points that are compared at a time, which limits the memory.
_PAIRS = 2**21


def finite_rows(points: np.ndarray) -> np.ndarray:
    """A corner with an open side promises nothing, so it adds to no score."""
    return points[np.isfinite(points).all(axis=1)]


def nondominated(points: np.ndarray) -> np.ndarray:
    """A mask of the points that no other matches or beats. Of equal points the first stays.

    O(n log n) for up to three objectives, through moocore.
    """
    keep = np.zeros(len(points), dtype=bool)
    if len(points) == 0:
        return keep
    points = np.clip(points, -_HUGE, _HUGE) + 0.0
    if points.shape[1] == 1:
        keep[points.argmax()] = True
        return keep
    rows = np.flatnonzero(moocore.is_nondominated(points, maximise=True, keep_weakly=True))
    rows = rows[np.lexsort(points[rows].T)]
    keep[rows[:1]] = True
    keep[rows[1:]] = (points[rows[1:]] != points[rows[:-1]]).any(axis=1)
    return keep


def sorted_front(points: np.ndarray) -> np.ndarray:
    """The finite points that no other beats, each once, by rising columns from the first."""
    points = finite_rows(points)
    points = points[nondominated(points)]
    return points[np.lexsort(points.T[::-1])]


def beaten(points: np.ndarray, by: np.ndarray) -> np.ndarray:
    """A mask of the `points` that some row of `by` dominates: no worse anywhere, and not equal."""
    rivals = by[nondominated(by)]
    result = np.zeros(len(points), dtype=bool)
    step = max(1, _PAIRS // max(len(rivals), 1))
    for start in range(0, len(points), step):
        part = points[start : start + step]
        no_worse = np.ones((len(part), len(rivals)), dtype=bool)
        better = np.zeros_like(no_worse)
        for k in range(points.shape[1]):
            no_worse &= rivals[:, k] >= part[:, k, None]
            better |= rivals[:, k] > part[:, k, None]
        result[start : start + step] = (no_worse & better).any(axis=1)
    return result

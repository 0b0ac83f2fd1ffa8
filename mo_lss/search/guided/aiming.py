"""Which weight vector to learn or plan for next."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mo_lss.fronts.hulls import facets
from mo_lss.search.directions import spread_weights
from mo_lss.search.guided.planner import Aim

#: An extreme aim gives the other objectives this weight, to break its ties.
_TIE_BREAK = 1e-3


def sizes(values: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """What differences between `values` are relative to: their magnitudes, kept away from zero."""
    floor = 0.01 * np.abs(values).max(axis=0)
    return np.abs(values) + np.where(shifts > 0, shifts, np.where(floor > 0, floor, 1.0))


def extreme(k: int, values: np.ndarray, shifts: np.ndarray) -> Aim:
    """The aim at objective `k` alone, given the values found so far."""
    size = sizes(values, shifts)
    weights = np.where(np.arange(len(shifts)) == k, 1.0, _TIE_BREAK) / size.max(axis=0)
    return Aim(weights, float(weights @ size[values[:, k].argmax()]))


def next_aims(
    values: np.ndarray, shifts: np.ndarray, tried: Sequence[Aim]
) -> list[tuple[Aim, int]]:
    """Normals of the hull's faces with how often each was tried, the most promising first.

    A face is the more promising the larger it is on a log scale, and the less it was tried.
    """
    size, d = sizes(values, shifts), len(shifts)
    if d <= 3:
        faces = [(w, span) for w, span in zip(*facets(values), strict=True) if w.max() < 1 - 1e-12]
    else:
        faces = []
    if not faces:
        spread = spread_weights(d + len(tried) + 8, d)[d:] / size.max(axis=0)
        faces = [(w, np.array([np.argmax(values @ w)])) for w in spread]
    before = np.array([aim.weights for aim in tried]).reshape(-1, d)
    ranked: list[tuple[float, int, Aim, int]] = []
    for normal, span in faces:
        unit = size[span].mean(axis=0)
        shares = normal * unit / (normal @ unit)
        earlier = before * unit / (before @ unit)[:, None]
        tries = int((np.abs(earlier - shares).max(axis=1) < 0.01).sum())
        extent = np.linalg.norm(
            np.ptp(values[span], axis=0) / np.sqrt(size[span].min(0) * size[span].max(0))
        )
        aim = Aim(np.maximum(shares, _TIE_BREAK) / unit, 1.0)
        ranked.append((-(np.log1p(extent) + 1e-3) / (1 + tries) ** 2, len(ranked), aim, tries))
    return [(aim, tries) for _, _, aim, tries in sorted(ranked)]

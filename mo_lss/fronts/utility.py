"""The scores that morl-baselines reports, on finite, maximised points."""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from mo_lss.fronts.shipped import shipped

#: How many weights morl-baselines takes its expected utility over.
USUAL_COUNT = 50


@cache
def even_weights(objectives: int, count: int) -> np.ndarray:
    """Weight vectors as rows, spread evenly as morl-baselines spreads them. This takes seconds."""
    from pymoo.util.ref_dirs import get_reference_directions

    if objectives == 1:
        return np.ones((1, 1))
    return get_reference_directions("energy", objectives, max(count, objectives), seed=42)


@cache
def usual_weights(objectives: int) -> np.ndarray:
    """The weights of morl-baselines' scores, from a file for the usual numbers of objectives."""
    stored = shipped("weights").get(str(objectives))
    return even_weights(objectives, USUAL_COUNT) if stored is None else np.array(stored)


def _utilities(points: np.ndarray) -> np.ndarray:
    return (points @ usual_weights(points.shape[1]).T).max(axis=0)


def expected_utility(points: np.ndarray) -> float | None:
    """The mean over the weights of the best weighted sum (Zintgraf et al., 2015)."""
    return float(_utilities(points).mean()) if len(points) else None


def maximum_utility_loss(points: np.ndarray, reference: np.ndarray) -> float:
    """The most by which the best weighted sum falls short of the reference front's."""
    return float((_utilities(reference) - _utilities(points)).max()) if len(points) else math.inf


def igd(points: np.ndarray, reference: np.ndarray) -> float:
    """pymoo's inverted generational distance: from a reference point to the nearest, on average."""
    from pymoo.indicators.igd import IGD

    return float(IGD(reference)(points)) if len(points) else math.inf


def sparsity(points: np.ndarray) -> float:
    """The squared gaps between neighbours in each objective, summed, over the number of gaps.

    As in morl-baselines, which takes it from PGMORL, fewer than two points score 0.
    """
    gaps = np.diff(np.sort(points, axis=0), axis=0)
    return float((gaps**2).sum() / max(len(gaps), 1))

"""The convex front of a problem that can be solved for any weights. All is maximised."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from mo_lss.errors import InputError
from mo_lss.fronts.hulls import facets

MAX_OBJECTIVES = 4
MAX_WEIGHTINGS = 20_000
#: A lead under this is no new vertex, but the solver's rounding.
_NOISE = 2e-7
#: What objectives without weight count for, so that they break ties: against an optimum of any
#: other size, and against one of exactly 0.
_TIE, _TIE_AT_ZERO = 1e-9, 1e-100

Solve = Callable[[list[np.ndarray]], Iterable[np.ndarray]]


def _tie_broken(normal: np.ndarray, size: float, scale: np.ndarray) -> np.ndarray:
    return np.where(normal > 0, normal, max(_TIE * size, _TIE_AT_ZERO) / scale)


def _ceiling(normal: np.ndarray, tried: np.ndarray, heights: np.ndarray) -> float:
    """An upper bound on the best score under `normal`, from the best `heights` under `tried`."""
    same = (np.abs(tried - normal) <= 1e-9 * normal).all(axis=1)
    if same.any():
        return -np.inf
    if len(normal) != 2 or not normal.all():
        return np.inf
    # The best score is convex in the weights, so it lies under the chord between its neighbours.
    side = tried[:, 0] * normal[1] - tried[:, 1] * normal[0]
    left, right = (
        np.where(side < 0, side, -np.inf).argmax(),
        np.where(side > 0, side, np.inf).argmin(),
    )
    chord = side[right] * heights[left] - side[left] * heights[right]
    return float(chord / (side[right] - side[left]))


def convex_front(solve: Solve, objectives: int, tolerance: float) -> np.ndarray:
    """The vertices of the convex front, to a multiplicative ε of 1 + `tolerance`.

    `solve` gives a best vector for each of some weights. Each round asks for the normal of every
    face of the hull so far that a true point might still lead, until there is none.
    """
    axes = np.eye(objectives)
    probes = np.array(list(solve([np.maximum(axis, _TIE_AT_ZERO) for axis in axes])))
    scale = np.abs(probes).max(axis=0)
    scale[scale == 0] = 1.0
    # An optimum of exactly 0 had its ties broken already; the others need to know the scales.
    again = np.flatnonzero(probes.diagonal()) if objectives > 1 else []
    weights = [_tie_broken(axes[k], abs(probes[k, k]), scale) for k in again]
    for k, point in zip(again, solve(weights), strict=True):
        probes[k] = point
    points, extras = list(probes), []
    tried, heights = list(axes), list(probes.diagonal())
    while True:
        found, known = np.array(points), (np.array(tried), np.array(heights))
        faces = []
        for normal, span in zip(*facets(found), strict=True):
            height, size = (found[span] @ normal).max(), (np.abs(found[span]) @ normal).min()
            # A face through the origin has no size of its own.
            size = size or _NOISE * (np.abs(found[span]) @ normal).max()
            if _ceiling(normal, *known) > height + tolerance * size:
                faces.append((normal, height, size))
        if not faces:
            break
        if len(tried) + len(faces) > MAX_WEIGHTINGS:
            raise InputError(
                f"the front needs more than {MAX_WEIGHTINGS:,} weightings, the exact solver's limit"
            )
        answers = solve([_tie_broken(normal, size, scale) for normal, _, size in faces])
        for (normal, height, size), point in zip(faces, answers, strict=True):
            lead = point @ normal - height
            tried.append(normal)
            heights.append(max(height, point @ normal))
            if lead > _NOISE * max(size, np.abs(point) @ normal):
                # A small lead settles the face, so such a point joins the hull only at the end.
                (points if lead > tolerance * size else extras).append(point)
        points = list(_distinct(np.array(points)))
    found = _distinct(np.array(points + extras))
    return found[np.unique(np.concatenate(facets(found)[1]))]


def _distinct(points: np.ndarray) -> np.ndarray:
    """The points without those that another matches but for rounding."""
    keep = np.ones(len(points), dtype=bool)
    for row in reversed(range(len(points))):
        keep[row] = False
        nearly = points[row] - 1e-10 * np.abs(points[row])
        keep[row] = not (points[keep] >= nearly).all(axis=1).any()
    return points[keep]

"""A result's scores: the plain figure that a paper would report, and its certified interval."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from mo_lss.fronts import utility, volumes
from mo_lss.fronts.dominance import sorted_front
from mo_lss.results.records import (
    CORNERS,
    Point,
    ResultData,
    Score,
    all_maximised,
    all_points,
    maximised,
)
from mo_lss.solver.references import Reference
from mo_lss_envs.model import signs

#: The least and the greatest that a score can be; None where nothing is known.
Ends = tuple[float | None, float | None]
#: An open side counts as this, so that a weight of 0 can ignore it.
_OPEN = 1e250
#: Words of the note that `certify` adds if a policy is missing. Stored files have no other sign.
NO_BOX = "no box"


def utility_weights(result: ResultData) -> NDArray[np.float64]:
    """Those of the expected utility: the result's own, or else morl-baselines' usual ones."""
    if result.weights is None:
        return utility.usual_weights(len(result.objectives))
    return np.array(result.weights)


def _closed(value: float) -> float | None:
    """None for a utility to which an open side has added, even with a small weight."""
    return float(value) if abs(value) < _OPEN**0.5 else None


def _utilities(
    result: ResultData, points: Sequence[Point], values: NDArray[np.float64]
) -> dict[str, float | None]:
    if not len(values):
        return {"expected_utility": None}
    values = values.clip(-_OPEN, _OPEN)
    found = {"expected_utility": _closed((values @ utility_weights(result).T).max(axis=0).mean())}
    if followed := [k for k, point in enumerate(points) if point.weights]:
        weights = np.array([points[k].weights for k in followed])
        found["achieved_utility"] = _closed((values[followed] * weights).sum(axis=1).mean())
    return found


def _follows_its_weights(result: ResultData, points: Sequence[Point]) -> bool:
    """Whether the achieved utility and the expected one are means over the same preferences."""
    # A network holds its preference in single precision.
    followed, given = (
        sorted(np.array(rows, np.float32).tolist())
        for rows in ([point.weights for point in points if point.weights], result.weights or ())
    )
    return bool(followed) and followed == given


def _utility_gap(
    result: ResultData, points: Sequence[Point], scores: Mapping[str, Score]
) -> dict[str, Score]:
    """What a user would gain by taking the agent's best policy for a preference, not its own."""
    followed = [point for point in points if point.weights]
    means = maximised(result, "mean", followed)
    if not followed or not np.isfinite(means).all():
        return {}
    utilities = means @ np.array([point.weights for point in followed]).T
    gap = float((utilities.max(axis=0) - utilities.diagonal()).mean())
    if len(followed) < len(points) or not _follows_its_weights(result, points):
        return {"utility_gap": Score(gap)}
    best, own = scores["expected_utility"], scores["achieved_utility"]
    low = None if best.low is None or own.high is None else max(best.low - own.high, 0.0)
    high = None if best.high is None or own.low is None else best.high - own.low
    return {"utility_gap": Score(gap, low, high)}


def _volume(result: ResultData, values: NDArray[np.float64], corner: str) -> float | None:
    if result.reference_point is None:
        return None
    origin = signs(result.objectives) * result.reference_point
    values = values[(values > origin).all(axis=1)]
    if np.isinf(values).any():
        return None
    if corner == "mean":
        return volumes.hypervolume(values, origin)
    return volumes.hypervolume_bound(values, origin, upper=corner == "optimistic")


def _bounded_scores(
    result: ResultData, points: Sequence[Point], corner: str, values: NDArray[np.float64]
) -> dict[str, float | None]:
    """The hypervolume and the utilities, if the policies had these `values` of that `corner`."""
    return {"hypervolume": _volume(result, values, corner), **_utilities(result, points, values)}


def _caps(result: ResultData, reference: Reference | None) -> dict[str, float | None]:
    """No policy passes the mixtures of an exact front, so their scores bound all others."""
    if reference is None or reference.kind != "exact" or result.reference_point is None:
        return {}
    origin = signs(result.objectives) * result.reference_point
    best = _utilities(result, (), reference.points)["expected_utility"]
    volume = volumes.convex_hypervolume(reference.points, origin)
    return {"hypervolume": volume, "expected_utility": best}


def _greatest(*ends: float | None) -> float | None:
    return max((end for end in ends if end is not None), default=None)


def _least(*ends: float | None) -> float | None:
    return min((end for end in ends if end is not None), default=None)


def scores_of(
    result: ResultData,
    reference: Reference | None = None,
    direct: Mapping[str, Ends] | None = None,
    rivals: NDArray[np.float64] | None = None,
) -> dict[str, Score]:
    """The scores of all of a result's policies together.

    Args:
        result: Its boxes bound each score, since a score only grows with the values.
        reference: The front for the scores that measure a distance from it.
        direct: Further bounds, which hold together with the boxes.
        rivals: The high corners of all policies that were given or found, in the result or not.
            Any one may hide a rare large return, so without them no best-of score has an upper end.
    """
    points, direct = all_points(result), direct or {}
    means, worst, best = (maximised(result, corner, points) for corner in CORNERS)
    estimates = _bounded_scores(result, points, "mean", means)
    lows, highs, caps = {}, {}, {}
    if result.guarantee != "none":
        lows = _bounded_scores(result, points, "pessimistic", worst)
        highs = {} if rivals is None else _bounded_scores(result, (), "optimistic", rivals)
        highs["achieved_utility"] = _utilities(result, points, best).get("achieved_utility")
        caps = _caps(result, reference)
    scores = {}
    for name, estimate in estimates.items():
        low, high = direct.get(name, (None, None))
        # The best policy for a preference is no worse than the one that follows it.
        if name == "expected_utility" and _follows_its_weights(result, points):
            low = _greatest(low, direct.get("achieved_utility", (None,))[0])
        # Runs weigh differently in a direct bound, so it may pass the estimate, which looks wrong.
        low = None if low is None else _least(low, estimate)
        high = None if high is None else _greatest(high, estimate)
        low, high = _greatest(low, lows.get(name)), _least(high, highs.get(name))
        high = _least(high, caps.get(name))
        if low is not None and high is not None:
            high = max(low, high)  # a reference front is exact only up to rounding
        scores[name] = Score(estimate, low, high)
    return scores | _utility_gap(result, points, scores) | _plain_scores(means, reference)


def _plain_scores(means: NDArray[np.float64], reference: Reference | None) -> dict[str, Score]:
    """Those that can fall when a value rises, so that boxes do not bound them."""
    front = sorted_front(means)
    scores = {"sparsity": Score(utility.sparsity(front)), "cardinality": Score(len(front))}
    if reference is not None and len(front):
        scores["igd"] = Score(utility.igd(front, reference.points))
        loss = utility.maximum_utility_loss(front, reference.points)
        scores["maximum_utility_loss"] = Score(loss)
    return scores


def own_rivals(result: ResultData) -> NDArray[np.float64] | None:
    """The result's own high corners, if no policy that was given or found is missing from it."""
    if result.method.get("algorithm") != "certify" and result.guarantee != "exact":
        return None  # a search keeps only its front
    if any(NO_BOX in note for note in result.notes):
        return None
    return all_maximised(result, "optimistic")

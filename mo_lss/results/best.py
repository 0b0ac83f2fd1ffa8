"""The one policy to deploy: of those shown to meet the requirements, the one certified best.

All of a result's boxes hold at once, so choosing among them afterwards costs no α. A utility that
never falls as a return improves is at least its value at a box's pessimistic corner.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mo_lss.arguments import one_of
from mo_lss.errors import InputError
from mo_lss.fronts.welfare import WELFARES, Floats, default_weights
from mo_lss.results.chances import chance_corners, chance_floors, check_measured, split_chances
from mo_lss.results.queries import Require, floors_of, required
from mo_lss.results.records import Chance, Point, ResultData, Score, all_points, maximised
from mo_lss.results.text import requirements_text
from mo_lss_envs.model import Threshold, signs

Utility = str | Callable[[Floats], float]
#: From maximised values, of shape (points, objectives), to a number for each point.
_Ranking = Callable[[Floats], Floats]
_SPELLINGS = {"maxmin": "max-min", "max_min": "max-min", "min": "max-min"}
#: A user's function may fall by this share of its value, since it rounds.
_ROUNDING = 1e-9


class NoneQualifies(InputError):
    """The request is sound, but the result shows no policy to meet it."""


class Choice(NamedTuple):
    """The best policy.

    Attributes:
        point: That policy and its box.
        utility: Its utility, if one was asked for.
        rivals: The other policies that qualify, and whose boxes leave open that they are better.
    """

    point: Point
    utility: Score | None
    rivals: tuple[Point, ...]


def _checked_weights(weights: ArrayLike, count: int) -> Floats:
    try:
        values = np.array(weights, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if (
        values.shape != (count,)
        or not (np.isfinite(values) & (values >= 0)).all()
        or not any(values)
    ):
        raise InputError(
            f"the weights are {count} numbers, none negative and not all 0 (a minimised objective "
            f"is subtracted), not {weights!r}"
        )
    return values


def _own_function(utility: Callable[[Floats], float], sign: Floats, values: Floats) -> Floats:
    try:
        return np.array([float(utility(row * sign + 0.0)) for row in values])
    except Exception as error:
        raise InputError(
            f"the utility must give a number for each corner of a box, but raised "
            f"{type(error).__name__}: {error}"
        ) from error


def _utility(result: ResultData, weights: ArrayLike | None, utility: Utility | None) -> _Ranking:
    count = len(result.objectives)
    if callable(utility):
        if weights is not None:
            raise InputError("a utility function takes no weights: write them into it")
        return partial(_own_function, utility, signs(result.objectives))
    spelt = _SPELLINGS.get(str(utility).lower(), "linear" if utility is None else utility)
    name = one_of("utility", spelt, WELFARES)
    values = default_weights(name, count) if weights is None else _checked_weights(weights, count)
    if name == "gini" and (np.diff(values) > 0).any():
        raise InputError("Gini weights go from the worst objective to the best, and must not rise")
    return lambda points: WELFARES[name](points, values)


def _as_a_query(floors: Floats, corners: Floats) -> _Ranking:
    """The one objective without a threshold, or else the least margin over the thresholds."""
    free = np.isinf(floors)
    if free.sum() == 1:
        return lambda values: values[:, free][:, 0]
    margins = corners[:, ~free] - floors[~free]
    scale = np.where(np.isfinite(margins), margins, 0).max(axis=0)
    scale[scale == 0] = 1.0
    return lambda values: ((values[:, ~free] - floors[~free]) / scale).min(axis=1)


def _meeting(
    result: ResultData, thresholds: Sequence[Threshold], chances: Sequence[Chance]
) -> list[Point]:
    """The policies whose pessimistic corners meet the thresholds and the required chances."""
    points = all_points(result)
    if result.guarantee == "none" or not points:
        raise NoneQualifies("no policy qualifies, since the result certifies none")
    floors, strict = floors_of(thresholds, result.objectives)
    corners = np.c_[maximised(result, "pessimistic", points), chance_corners(points, chances)[0]]
    least, must_pass = chance_floors(chances)
    floors, strict = np.r_[floors, least], strict + must_pass
    meets = np.where(strict, corners > floors, corners >= floors).all(axis=1)
    if not meets.any():
        asked = requirements_text(thresholds, chances, result.objectives)
        raise NoneQualifies(f"no single policy is shown to meet {asked}")
    return [point for point, qualifies in zip(points, meets, strict=True) if qualifies]


def _safest(points: Sequence[Point], chances: Sequence[Chance]) -> Choice:
    """With nothing else to go by, the policy with the widest margin over the required chances."""
    floors = chance_floors(chances)[0]
    lows, highs = ((ends - floors).min(axis=1) for ends in chance_corners(points, chances))
    row = int(lows.argmax())
    rivals = [point for k, point in enumerate(points) if k != row and highs[k] > lows[row]]
    return Choice(points[row], None, tuple(rivals))


def _refuse_falling(ranking: _Ranking, boxes: Sequence[Floats]) -> None:
    """Try a user's function from each pessimistic corner towards the optimistic one."""
    worst, mean, best = boxes
    start = ranking(worst)
    start -= _ROUNDING * np.abs(np.nan_to_num(start, posinf=0))
    one_better = [np.where(moved, best, worst) for moved in np.eye(worst.shape[1], dtype=bool)]
    if any((ranking(values) < start).any() for values in (mean, best, *one_better)):
        raise InputError(
            "the utility falls where a return gets better, so the boxes do not bound it: it is "
            "given the returns in their own units, with costs as they are printed"
        )


def choose(
    result: ResultData,
    weights: ArrayLike | None = None,
    utility: Utility | None = None,
    require: Require = None,
) -> Choice:
    """See `Result.best`."""
    chances, rest = split_chances(require, [objective.name for objective in result.objectives])
    check_measured(all_points(result), chances)
    thresholds = required(rest, result.objectives)
    if require is None and result.query:
        thresholds, chances = result.query.thresholds, result.query.chances
    has_utility = weights is not None or utility is not None
    ranking = _utility(result, weights, utility) if has_utility else None
    points = _meeting(result, thresholds, chances)
    boxes = [maximised(result, x, points) for x in ("pessimistic", "mean", "optimistic")]
    if ranking is None and (thresholds or len(result.objectives) == 1):
        ranking = _as_a_query(floors_of(thresholds, result.objectives)[0], boxes[0])
    if ranking is None and chances:
        return _safest(points, chances)
    if ranking is None:
        raise InputError("say what is best: give weights, a utility or a requirement")
    with np.errstate(all="ignore"):  # an open side is infinite
        if callable(utility):
            _refuse_falling(ranking, boxes)
        lows, estimates, highs = map(ranking, boxes)
        lows = np.where(np.isnan(lows), -np.inf, lows)
        highs = np.where(np.isnan(highs), np.inf, highs)
        # Of policies that tie, one that another beats must not win.
        row = np.lexsort((*boxes[0].T, np.where(np.isnan(estimates), -np.inf, estimates), lows))[-1]
    if has_utility and lows[row] == -np.inf:
        cause = "Nash welfare needs returns that are certified not to be negative"
        if str(utility).lower() != "nash":
            cause = "an objective that it counts needs --bounds or --clip, or it is undefined there"
        raise NoneQualifies(f"no policy's utility has a certified lower bound: {cause}")
    ends = (float(x[row]) if math.isfinite(x[row]) else None for x in (estimates, lows, highs))
    rivals = [point for k, point in enumerate(points) if k != row and highs[k] > lows[row]]
    return Choice(points[row], Score(*ends) if has_utility else None, tuple(rivals))


def best_single(result: ResultData) -> Point | None:
    """The policy that answers the result's query best by itself, if any is shown to."""
    try:
        return choose(result).point
    except NoneQualifies:
        return None

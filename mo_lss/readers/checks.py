"""Telling from a front's values that its columns are swapped or have the wrong sign."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from mo_lss.readers.fronts import Front
from mo_lss_envs.model import Objective, signs

#: A value may pass a bound by this share of it, as rounding to three digits can.
_ROUNDING = 0.005
#: Beating the true front by this share of its extent is more than noise.
_FAR = 0.1
#: What a repair costs for each column that it moves, where a change of sign costs 1. A column that
#: was matched by its position is likelier swapped than negated; one that has a name is not.
_MOVING_GUESSED = 0.4
_MOVING_NAMED = 100
_IMPOSSIBLE = 1e9


class Repair(NamedTuple):
    """The column that each objective should get, and which objectives should change sign."""

    order: list[int]
    negated: list[str]


class Fault(NamedTuple):
    """What is wrong and where, a repair that fits, and whether the values are within bounds."""

    message: str
    repair: Repair | None
    possible: bool = False


def _inside(values: np.ndarray, objective: Objective) -> np.ndarray:
    low, high = objective.total
    slack = _ROUNDING * np.abs([low, high]) + 1e-9
    return (values >= low - slack[0]) & (values <= high + slack[1])


def _repair(front: Front, objectives: Sequence[Objective]) -> Repair | None:
    """The fewest changes that bring all values within their bounds, if any do."""
    from scipy.optimize import linear_sum_assignment

    fits = np.array(
        [
            [[_inside(sign * column, o).all() for column in front.values.T] for o in objectives]
            for sign in (1, -1)
        ]
    )
    moving = (1 - np.eye(len(objectives))) * (_MOVING_GUESSED if front.guessed else _MOVING_NAMED)
    cost = np.where(fits.any(axis=0), ~fits[0] + moving, _IMPOSSIBLE)
    rows, order = linear_sum_assignment(cost)
    if cost[rows, order].max() == _IMPOSSIBLE:
        return None
    negated = [o.name for k, o in enumerate(objectives) if not fits[0, k, order[k]]]
    return Repair(order.tolist(), negated)


def out_of_bounds(
    front: Front, values: np.ndarray, objectives: Sequence[Objective], target: str
) -> Fault | None:
    """The first value that no policy can have. `values` are the front's, with signs as asked."""
    inside = [_inside(column, o) for column, o in zip(values.T, objectives, strict=True)]
    outside = np.argwhere(~np.transpose(inside))
    if len(outside) == 0:
        return None
    row, k = outside[0]
    objective = objectives[k]
    message = (
        f"{front.origin}, {front.places[row]}: {objective.name} cannot be {values[row, k]:g}, "
        f"as on {target} it lies from {objective.total[0]:g} to {objective.total[1]:g} and is "
        f"{objective.direction}imised"
    )
    return Fault(message, _repair(front, objectives))


def _orders(count: int) -> list[list[int]]:
    """Every order of a few columns; of many, those with two of them swapped."""
    if count <= 4:
        return [list(order) for order in permutations(range(count))]
    swaps = [{a: b, b: a} for a, b in combinations(range(count), 2)]
    return [[swap.get(k, k) for k in range(count)] for swap in swaps]


def out_of_order(
    front: Front,
    values: np.ndarray,
    objectives: Sequence[Objective],
    target: str,
    truth: np.ndarray,
) -> Fault | None:
    """A point far beyond the maximised true front, if another order of the columns has none."""
    extent = np.maximum(np.ptp(truth, axis=0), 0.1 * np.abs(truth).max(axis=0))
    # In no direction does an achievable point reach further than the true front.
    random = np.random.default_rng(0).dirichlet(np.ones(len(objectives)), 64)
    weights = np.vstack([np.eye(len(objectives)), random]) / np.where(extent > 0, extent, 1)
    reach = (truth @ weights.T).max(axis=0)

    def excess(points: np.ndarray) -> np.ndarray:
        return (points * signs(objectives) @ weights.T - reach).max(axis=1)

    row = int(excess(values).argmax())
    if excess(values)[row] < _FAR:
        return None
    for order in _orders(len(objectives)):
        other = values[:, order]
        possible = all(_inside(x, o).all() for x, o in zip(other.T, objectives, strict=True))
        if possible and excess(other).max() < _FAR / 2:
            pairs = zip(objectives, values[row], strict=True)
            point = ", ".join(f"{o.name} {x:g}" for o, x in pairs)
            where = f"{front.origin}, {front.places[row]}"
            message = f"{where}: {point} is far beyond the true front of {target}"
            return Fault(message, Repair(order, []), possible=True)
    return None

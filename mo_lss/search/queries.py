"""Aiming a search, and certification's runs, at a query. All of this steers; none of it claims.

`floors` has the least maximised value that is asked of each objective, and −∞ for the one that is
to be optimised, if there is one. A *pilot* is a few earlier runs of each policy, by which the
certifying runs are planned.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mo_lss.fronts.constraints import optimum
from mo_lss.search.settings import Settings
from mo_lss.simulation.pilots import predict
from mo_lss.simulation.simulator import Policies, Simulator
from mo_lss.simulation.tasks import Stage
from mo_lss.statistics.boxes import log_share, steering_radii
from mo_lss.statistics.tallies import Tally

#: How often the pilot of the contenders is extended.
_ROUNDS = 3
#: The share of the budget that each extension takes.
_ROUND_SHARE = 0.04
#: The share of certification's runs for the policies that the mixture needs if the pilot misled.
_RESERVE = 0.15
#: Keeps these runs apart from the other screening runs.
_FIRST_INDEX = 2**33
#: Every objective gets this share of the largest weight, so that it breaks ties.
_TIE_BREAK = 1e-3


def _optimum(values: np.ndarray, floors: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """The best mixture's weight for each policy, and the price (dual value) of each objective."""
    free = [k for k, floor in enumerate(floors) if floor == -math.inf]
    return optimum(values, np.array(floors), free[0] if free else None)


def finite(values: np.ndarray) -> np.ndarray:
    """With huge numbers in place of infinite ones, whose product with a weight of 0 is NaN."""
    return np.nan_to_num(values, neginf=-1e100, posinf=1e100)


def query_weights(values: np.ndarray, floors: Sequence[float]) -> np.ndarray:
    """The direction in which a policy better than those with `values` would help the query most."""
    spread = np.ptp(np.where(np.isfinite(values), values, 0.0), axis=0)
    spread[spread == 0] = 1.0
    prices = _optimum(values, floors)[1]
    weights = prices + _TIE_BREAK * ((prices * spread).max() or 1.0) / spread
    return weights / weights.sum()


def contenders(means: np.ndarray, radii: np.ndarray, floors: Sequence[float]) -> np.ndarray:
    """A mask of the policies that the best mixture may need, if each mean is within its radius."""
    keep = np.zeros(len(means), dtype=bool)
    keep[means.argmax(axis=0)] = True
    low, high = finite(means - radii), finite(means + radii)
    for values in (means - radii, means, means + radii):
        weights, prices = _optimum(values, floors)
        keep |= (weights > 0) | (high @ prices > (low @ prices).max())
    return keep


def query_shares(
    simulator: Simulator,
    pilot: Tally,
    floors: Sequence[float],
    runs: int,
    interval: str,
    alpha: float,
) -> np.ndarray:
    """Each policy's share of `runs` fresh runs: 0 for most, and for the exact ones."""
    d = len(floors)
    log_delta = log_share(math.log(alpha), 2 * d, d)
    low = predict(simulator, pilot, max(runs // d, 1), interval, log_delta)[0]
    low = np.where(np.isinf(low).all(axis=0), pilot.estimate, low)
    doubt = steering_radii(pilot, log_delta)
    # A mixture's error is the sum of weight/√runs, which is least for runs ∝ weight^(2/3).
    shares = (1 - _RESERVE) * _optimum(low, floors)[0] ** (2 / 3)
    for shift in np.vstack([np.eye(d), -np.eye(d)]):
        shares += _RESERVE / (2 * d) * (_optimum(low + shift * doubt, floors)[0] > 0)
    shares[pilot.exact] = 0
    return shares / (shares.sum() or 1.0)


def aimed_runs(
    simulator: Simulator, settings: Settings, policies: Policies, pilot: Tally, budget: int
) -> tuple[Tally, np.ndarray]:
    """A longer pilot of the contenders, and each policy's fresh runs, within `budget` in all."""
    floors, before = settings.floors, simulator.runs
    assert floors is not None
    log_delta = log_share(math.log(settings.alpha), len(pilot), len(floors))
    for index in range(_FIRST_INDEX, _FIRST_INDEX + _ROUNDS):
        rivals = contenders(pilot.estimate, steering_radii(pilot, log_delta), floors) & ~pilot.exact
        runs = np.where(rivals, int(budget * _ROUND_SHARE / max(rivals.sum(), 1)), 0)
        pilot = pilot.merged(simulator.simulate(policies, runs, Stage.SCREEN, index))
    left = max(budget - (simulator.runs - before), 1)
    shares = query_shares(simulator, pilot, floors, left, settings.interval, settings.alpha)
    return pilot, np.where(shares > 0, np.maximum(shares * left, 1), 0).astype(np.int64)

"""How many runs each policy should get, for a precision or in the time that is left.

All of this steers, and none of it claims: any plan leaves the boxes sound.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mo_lss.fronts.dominance import nondominated
from mo_lss.fronts.volumes import hypervolume
from mo_lss.search.heuristics import select
from mo_lss.search.queries import contenders, finite
from mo_lss.search.settings import MAX_RUNS
from mo_lss.statistics.boxes import predicted_boxes, steering_radii
from mo_lss.statistics.tallies import BEST, WORST, Tally
from mo_lss.targets.target import Target
from mo_lss_envs.model import signs

#: The numbers of runs at which widths are predicted.
_RUNS = np.geomspace(2, MAX_RUNS, 60)
#: The most of the time that goes to the policies that the front can do without.
_OTHERS_SHARE = 0.1
#: More policies share the time as long as that costs less than this share of the hypervolume.
_TOLERANCE = 0.003
#: The numbers of leaders that are tried: the policies that get most of the time.
_LEADER_COUNTS = (1, 2, 3, 4, 6, 8, 11, 16, 24)
#: The leaders are chosen among at most this many policies.
_MOST_CANDIDATES = 100
#: With more objectives, hypervolumes cost too much to choose the leaders by.
_MOST_OBJECTIVES = 4
#: Keeps a divisor from being 0.
_TINY = 1e-300


def margins(tally: Tally, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """How far boxes reach below and above their means, NaN for an open side: (2, …).

    What runs that were cut leave open is not counted, since more runs do not narrow it.
    """
    with np.errstate(invalid="ignore"):
        both = np.array([tally.mean[:, WORST] - low, high - tally.mean[:, BEST]])
    return np.where(np.isfinite(both), both, np.nan)


def half_widths(both: np.ndarray) -> np.ndarray:
    """The mean of the `margins` on the sides that are closed; 0 if neither is."""
    return np.nansum(both, axis=0) / np.maximum(np.isfinite(both).sum(axis=0), 1)


def largest(fits: Callable[[float], bool], least: float, most: float) -> float:
    """Nearly the largest positive value that fits, by bisection; `least` if none does."""
    for _ in range(16):
        middle = (least * most) ** 0.5
        least, most = (middle, most) if fits(middle) else (least, middle)
    return least


class Forecast:
    """The boxes that policies will have after more runs, if those are like the ones `seen`."""

    def __init__(self, target: Target, seen: Tally, interval: str, log_delta: float) -> None:
        self._target, self._seen, self._log_delta = target, seen, log_delta
        count, d = len(seen), len(target.objectives)
        many = seen[np.tile(np.arange(count), len(_RUNS))]
        settings = target.bounds, np.zeros(d, bool), interval, log_delta
        corners = predicted_boxes(many, np.repeat(_RUNS, count), *settings)
        scaled = margins(many, *corners).reshape(2, len(_RUNS), count, d)
        self._half = half_widths(scaled)
        #: Scores go by the pessimistic corner, so a time limit is spent on that side.
        self._below = np.where(np.isnan(scaled[0]), self._half, scaled[0])

    def runs_for(self, precision: np.ndarray) -> np.ndarray:
        """The runs after which each box's half-widths are within the precision."""
        return _runs_within((self._half / precision).max(axis=2), 1.0)

    def in_time(
        self, seconds: float, cost: np.ndarray, done: np.ndarray, floors: np.ndarray | None
    ) -> np.ndarray:
        """The runs that each policy should have once `seconds` more are spent, at `cost` a run.

        The widest boxes get the runs. But where time is short, it is better to certify a few
        well-spread policies tightly than all of them loosely, so those few lead.
        """
        means = finite(self._seen.estimate)
        point = self._target.reference_point
        origin = None if point is None else signs(self._target.objectives) * point
        scale = np.abs(means if origin is None else means - origin).max(axis=0)
        scale = np.where(scale > 0, scale, np.abs(self._below[0]).max(axis=0) + _TINY)
        widths = (self._below / scale).max(axis=2)

        def spend(rows: np.ndarray, time: float) -> np.ndarray:
            """The runs that make the boxes of `rows` equally narrow, as narrow as `time` allows."""
            if not rows.any():
                return done

            def runs(sharpness: float) -> np.ndarray:
                return np.where(rows, np.maximum(_runs_within(widths, 1 / sharpness), done), done)

            return runs(largest(lambda x: (runs(x) - done) @ cost <= time, 1e-3, 1e12))

        def led_by(leaders: np.ndarray) -> np.ndarray:
            """The runs if the leaders get all of the time but the others' small share."""
            share = min(_OTHERS_SHARE, cost[~leaders].sum() / cost.sum())
            others = spend(
                ~leaders, share * (seconds + done @ cost) - done[~leaders] @ cost[~leaders]
            )
            return np.maximum(others, spend(leaders, seconds - (others - done) @ cost))

        everyone = np.ones(len(means), bool)
        radii = steering_radii(self._seen, self._log_delta)
        if floors is not None:
            return led_by(contenders(means, radii, floors.tolist()))
        if origin is None or len(origin) > _MOST_OBJECTIVES:
            return led_by(select("cf", means, radii))
        groups = [everyone, select("cf", means, radii), *_spread_out(means, origin)]
        distinct = {group.tobytes(): group for group in groups}
        plans = [led_by(group) for group in distinct.values()]
        if len(plans) == 1:
            return plans[0]
        volumes = [hypervolume(means - self._loss(plan), origin) or 0.0 for plan in plans]
        nearly_best = np.array(volumes) >= (1 - _TOLERANCE) * max(volumes)
        return plans[int(nearly_best.argmax())]  # the first of those

    def _loss(self, runs: np.ndarray) -> np.ndarray:
        """How far below its mean each pessimistic corner will be."""
        place = np.interp(np.log(np.maximum(runs, 1)), np.log(_RUNS), np.arange(len(_RUNS)))
        row = np.minimum(place.astype(int), len(_RUNS) - 2)
        policies = np.arange(len(runs))
        part = (place - row)[:, None]
        return (1 - part) * self._below[row, policies] + part * self._below[row + 1, policies]


def _runs_within(widths: np.ndarray, level: float) -> np.ndarray:
    """For each column of widths at `_RUNS`, the runs from which on it is within the level."""
    above = (widths > level)[::-1]
    row = np.where(above.any(axis=0), len(_RUNS) - 1 - above.argmax(axis=0), 0)
    row = np.minimum(row, len(_RUNS) - 2)
    columns = np.arange(widths.shape[1])
    before, after = widths[row, columns], widths[row + 1, columns]
    part = np.clip((before - level) / np.maximum(before - after, _TINY), 0, 1)
    return np.ceil(_RUNS[row] * (_RUNS[1] / _RUNS[0]) ** part)


def _spread_out(means: np.ndarray, origin: np.ndarray) -> list[np.ndarray]:
    """Masks of ever fewer policies, each chosen greedily for the hypervolume of its means."""
    left = np.flatnonzero(nondominated(means) & (means > origin).all(axis=1)).tolist()
    left = left[:: len(left) // _MOST_CANDIDATES + 1]
    chosen: list[int] = []
    while left and len(chosen) < max(_LEADER_COUNTS):
        volumes = [hypervolume(means[[*chosen, row]], origin) or 0.0 for row in left]
        chosen.append(left.pop(int(np.argmax(volumes))))
    sizes = {min(size, len(chosen)) for size in _LEADER_COUNTS} - {0}
    return [np.isin(np.arange(len(means)), chosen[:size]) for size in sorted(sizes, reverse=True)]

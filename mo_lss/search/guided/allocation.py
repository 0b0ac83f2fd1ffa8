"""Sharing certification's runs out to the candidates that matter to the front.

The pilot predicts each candidate's pessimistic corner for 25 numbers of runs, from 1/256 of those
left to all. The loss of a set of corners is how far it falls short of the candidates' means: the
worst relative shortfall of a weighted sum, plus half the mean one, plus the share of hypervolume
that is missing. Shortfalls are relative to the front's extent in an environment. In a model, which
is scored by a factor, they are relative to the values, except for a cost whose best value is 0.

Runs go, greedily, to the candidate and number that save the most loss for each run. A candidate
that is no longer the best in any direction gives its runs back. Most get none, and are dropped.
"""

from __future__ import annotations

import math

import numpy as np

from mo_lss.fronts.dominance import nondominated
from mo_lss.search.directions import directions_of, spread_weights
from mo_lss.search.guided.aiming import Scales
from mo_lss.search.settings import Settings
from mo_lss.simulation.pilots import predict
from mo_lss.simulation.simulator import Simulator
from mo_lss.statistics.boxes import log_share
from mo_lss.statistics.tallies import Tally
from mo_lss.targets.target import Target
from mo_lss_envs.model import signs

_LEVELS = 2 ** -(np.arange(24, -1, -1) / 3)
_DIRECTIONS = 128
#: How many policies α is expected to be split over.
_USUAL_POINTS = 12


class _Loss:
    """How far a set of corners falls short of the candidates' means.

    It adds the worst relative regret over weight vectors, and half the mean one, to the share of
    the hypervolume that is missing (estimated by how far the set reaches along rays). All are
    functions of the best utility in each of a fixed set of directions.
    """

    def __init__(self, means: np.ndarray, size: np.ndarray, origin: np.ndarray | None) -> None:
        d = means.shape[1]
        spread = spread_weights(_DIRECTIONS, d)
        self._weights = np.vstack([spread / size.max(axis=0), directions_of(means)[:_DIRECTIONS]])
        self._unit = (size[(means @ self._weights.T).argmax(axis=0)] * self._weights).sum(axis=1)
        self._origin = means.min(axis=0) - 0.1 * size.min(axis=0) if origin is None else origin
        self._rays = np.maximum(spread, 1e-3) * np.maximum(
            means.max(axis=0) - self._origin, 1e-9 * size.max(axis=0)
        )
        self._density = np.maximum(spread, 1e-3).sum(axis=1) ** d
        self._best = self.utilities(means).max(axis=0)

    def utilities(self, points: np.ndarray) -> np.ndarray:
        """Shape (points, directions)."""
        reach = np.full((len(points), len(self._rays)), np.inf)
        for k in range(points.shape[1]):
            np.minimum(reach, (points[:, k, None] - self._origin[k]) / self._rays[:, k], out=reach)
        volumes = np.maximum(reach, 0) ** points.shape[1] * self._density
        return np.hstack([points @ self._weights.T / self._unit, volumes])

    @property
    def nothing(self) -> np.ndarray:
        """The utilities of an empty set."""
        return np.r_[self._best[: len(self._unit)] - 10, np.zeros(len(self._rays))]

    def __call__(self, utilities: np.ndarray) -> np.ndarray:
        gaps, convex = np.maximum(self._best - utilities, 0), len(self._unit)
        fourth = np.square(np.square(gaps[..., :convex]))
        regret = np.square(np.square(fourth)).sum(axis=-1) ** (1 / 16)
        regret += 0.5 * gaps[..., :convex].mean(axis=-1)
        return regret + gaps[..., convex:].sum(axis=-1) / max(self._best[convex:].sum(), 1e-300)


def _sizes(target: Target, means: np.ndarray) -> np.ndarray:
    """What each candidate's shortfalls are relative to.

    In an environment it is the extent of the front. Models are scored by a factor, so there it is
    the values themselves. But no number of runs brings a box within any factor of a cost of 0, and
    a policy that does nothing would take them all: such an objective goes by the extent too.
    """
    scales = Scales(target, means)
    size, extent = scales.sizes(means), np.ptp(means[nondominated(means)], axis=0)
    free = (scales.shifts == 0) & (np.abs(means.max(axis=0)) < 1e-9 * extent)
    by_extent = free | (target.model is None)
    return np.where(by_extent, np.maximum(extent, 0.1 * size.max(axis=0)), size)


def allocate(simulator: Simulator, settings: Settings, pilot: Tally, budget: int) -> np.ndarray:
    """Runs for each candidate, 0 for most, chosen greedily by the loss saved for each run."""
    target, runs = simulator.target, np.zeros(len(pilot), np.int64)
    # Nothing can be certified of a cost that some run has shown to be infinite.
    finite = np.isfinite(pilot.least).all(axis=1)
    if finite.any() and not finite.all():
        runs[finite] = allocate(simulator, settings, pilot[finite], budget)
        return runs
    rows, means = np.flatnonzero(~pilot.exact), pilot.estimate
    if len(rows) == 0:
        return runs
    sign = signs(target.objectives)
    origin = None if target.reference_point is None else sign * target.reference_point
    loss = _Loss(means, _sizes(target, means), origin)
    levels = np.maximum(np.floor(_LEVELS * budget), 1)
    log_delta = log_share(math.log(settings.alpha), min(len(rows), _USUAL_POINTS), len(sign))
    corners = [predict(simulator, pilot[rows], n, settings.interval, log_delta)[0] for n in levels]
    closed = [np.where(np.isfinite(corner), corner, means[rows]) for corner in corners]
    options = np.stack([loss.utilities(corner) for corner in closed], axis=1)
    best = np.vstack([loss.nothing, loss.utilities(means[pilot.exact])]).max(axis=0)
    given = np.zeros(len(rows))
    while True:
        extra = levels - given[:, None]
        saved = loss(best) - loss(np.maximum(best, options))
        open_to = (extra > 0) & (extra <= budget - given.sum()) & (saved > 1e-6)
        if not open_to.any():
            break
        worth = np.where(open_to, saved / np.maximum(extra, 1), 0)
        row, level = np.unravel_index(worth.argmax(), worth.shape)
        given[row], best = levels[level], np.maximum(best, options[row, level])
        # A candidate that is no longer the best in any direction gives its runs back.
        chosen = np.flatnonzero(given)
        held = options[chosen, np.searchsorted(levels, given[chosen])]
        given[chosen[~(held >= best).any(axis=1)]] = 0
    if not given.any() and not pilot.exact.any():
        given[0] = 1
    spare = max(budget - int(np.count_nonzero(given)), 1)  # rounding up adds a run to each
    runs[rows] = np.ceil(given * spare / max(given.sum(), 1))
    return runs

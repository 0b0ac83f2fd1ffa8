"""Scores from a result's episodes that err to a known side, for tests over seeds.

The plain score of the means flatters a method with many noisy policies, since the lucky ones make
its front. A held-out score chooses the policies on one half of the episodes and counts them on the
other, so it errs low. Both biases vanish long before the confidence boxes are narrow.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import chain
from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mo_lss.fronts import volumes
from mo_lss.fronts.dominance import nondominated
from mo_lss.fronts.rays import reach
from mo_lss.results.episodes import maximised_returns, rows_by_label
from mo_lss.results.records import CORNERS, all_points, maximised
from mo_lss.results.result import Result

Floats = NDArray[np.float64]

#: The rays along which a hypervolume is shared out among the policies.
_DIRECTIONS = 512
#: Averaging over several ways to halve the episodes takes out the noise of halving them.
_SPLITS = 6
#: The rays meet this many policies at a time.
_CHUNK = 256


class Noise(NamedTuple):
    """What each episode seed adds to the error of a score. A seed may be listed more than once."""

    seeds: NDArray[np.uint64]
    effects: Floats


@dataclass(frozen=True, eq=False)
class Runs:
    """The episodes of a result's policies whose values are not known exactly.

    Attributes:
        means: Of all policies: (policies, objectives), maximised.
        exact: A mask of the policies whose mean is their true value.
        owners: Each episode's policy, in rising order.
        seeds: Each episode's seed.
        returns: (episodes, objectives), clipped and maximised.
    """

    means: Floats
    exact: NDArray[np.bool_]
    owners: NDArray[np.intp]
    seeds: NDArray[np.uint64]
    returns: Floats

    @cached_property
    def counts(self) -> NDArray[np.intp]:
        """Each policy's number of episodes."""
        return np.bincount(self.owners, minlength=len(self.means))

    @cached_property
    def _turns(self) -> NDArray[np.intp]:
        """Each episode's position among its policy's."""
        return np.arange(len(self.owners)) - self.owners.searchsorted(self.owners)

    def _average(self, values: Floats, rows: NDArray[np.bool_], otherwise: Floats) -> Floats:
        owners, size = self.owners[rows], len(self.means)
        sums = np.column_stack([np.bincount(owners, x, size) for x in values[rows].T])
        counts = np.bincount(owners, minlength=size)[:, None]
        return np.where(counts > 0, sums / np.maximum(counts, 1), otherwise)

    @cached_property
    def splits(self) -> list[tuple[Floats, Floats]]:
        """The means of two halves of the episodes, for several ways to halve them.

        All policies are halved alike, since their n-th episodes may share a seed. A policy with no
        episode in a half has its mean there.
        """
        pairs, found = self._turns // 2, []
        for swaps in np.random.default_rng(0).integers(2, size=(_SPLITS, pairs.max() + 1)):
            first = self._turns % 2 == swaps[pairs]
            one, other = (self._average(self.returns, x, self.means) for x in (first, ~first))
            found.append((one, other))
        return found

    @property
    def splittable(self) -> NDArray[np.bool_]:
        """A mask of the policies whose two halves are independent."""
        return self.exact | (self.counts > 1)

    @cached_property
    def _deviations(self) -> Floats:
        """Scaled so that a policy's squares add up to the variance of its mean."""
        n = self.counts[self.owners, None]
        return (self.returns - self.means[self.owners]) / np.sqrt(n * np.maximum(n - 1, 1))

    def standard_errors(self) -> Floats:
        """Those of the `means`."""
        every, zeros = np.ones(len(self.owners), bool), np.zeros_like(self.means)
        return np.sqrt(self._average(self._deviations**2, every, zeros) * self.counts[:, None])

    def noise(self, slopes: Floats) -> Noise:
        """The error of a score with these derivatives in the `means`, by episode seed."""
        pairs = np.column_stack([self.owners.astype(np.uint64), self.seeds])
        # Recorded episodes may lack seeds. Their order then says which could be correlated.
        has_seeds = len(np.unique(pairs, axis=0)) == len(pairs)
        seeds = self.seeds if has_seeds else self._turns.astype(np.uint64)
        return Noise(seeds, (self._deviations * slopes[self.owners]).sum(axis=1))


def has_plain_means(result: Result) -> bool:
    """Whether its means estimate the true values: none is infinite, and no run was cut short."""
    points = all_points(result)
    was_cut = any(point.cut for point in points)
    return not was_cut and bool(np.isfinite(maximised(result, "mean", points)).all())


def runs_of(result: Result) -> Runs | None:
    """A result's episodes, unless it kept none or they do not show their own noise."""
    points = all_points(result)
    means, worst, best = (maximised(result, corner, points) for corner in CORNERS)
    exact = (worst == best).all(axis=1)
    if exact.all():
        return Runs(means, exact, np.zeros(0, np.intp), np.zeros(0, np.uint64), means[:0])
    if result.episodes is None or not has_plain_means(result):
        return None
    noisy = np.flatnonzero(~exact)
    rows = rows_by_label(result.episodes, [points[k].label for k in noisy])
    owners = noisy.repeat(list(map(len, rows)))
    order = np.fromiter(chain.from_iterable(rows), np.intp)
    returns = maximised_returns(result, result.episodes)[order]
    runs = Runs(means, exact, owners, result.episodes.seed[order], returns)
    return runs if (runs.counts > 1).any() and np.isfinite(returns).all() else None


def held_out_utility(runs: Runs, weights: Floats) -> float:
    """The expected utility, with each preference's policy chosen on the other half."""
    each, found = np.arange(len(weights)), []
    for halves in runs.splits:
        first, second = (half[runs.splittable] @ weights.T for half in halves)
        found += [second[first.argmax(axis=0), each], first[second.argmax(axis=0), each]]
    return float(np.mean(found))


def utility_slopes(means: Floats, weights: Floats) -> Floats:
    """The derivatives of the expected utility in the means."""
    slopes = np.zeros_like(means)
    np.add.at(slopes, (means @ weights.T).argmax(axis=0), weights / len(weights))
    return slopes


@cache
def _unit_directions(objectives: int) -> Floats:
    """Uniform on the positive part of the sphere; in two objectives, evenly spaced."""
    if objectives == 2:
        angles = (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS * np.pi / 2
        return np.column_stack([np.cos(angles), np.sin(angles)])
    normal = np.abs(np.random.default_rng(0).normal(size=(_DIRECTIONS, objectives)))
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)


class _Rays(NamedTuple):
    """Rays from the reference point to a front, each of which ends at the box of one policy.

    Attributes:
        tips: Where they end, from the reference point: (rays, objectives).
        policies: Whose box that is.
        shares: The share of the hypervolume around each.
    """

    tips: Floats
    policies: NDArray[np.intp]
    shares: Floats


def _rays(points: Floats) -> _Rays | None:
    """The rays to `points`, which are measured from the reference point, if any is beyond it."""
    rows = np.flatnonzero((points > 0).all(axis=1))
    if len(rows) == 0:
        return None
    rows = rows[nondominated(points[rows])]
    directions = _unit_directions(points.shape[1]) * points[rows].max(axis=0)
    furthest, policies = np.zeros(len(directions)), np.zeros(len(directions), np.intp)
    for chunk in np.split(rows, range(_CHUNK, len(rows), _CHUNK)):
        reaches = reach(points[chunk, None], directions)
        policies = np.where(reaches.max(axis=0) > furthest, chunk[reaches.argmax(axis=0)], policies)
        furthest = np.maximum(furthest, reaches.max(axis=0))
    volume = (furthest / furthest.max()) ** points.shape[1]
    return _Rays(directions * furthest[:, None], policies, volume / volume.sum())


def _held_out_root(choosing: Floats, counting: Floats) -> float:
    """The d-th root of the chosen front's hypervolume, times how much of each ray is confirmed.

    A policy's reach along a ray is concave in its values, so by Jensen's and Hölder's
    inequalities the expectation is at most the d-th root of the true hypervolume.
    """
    rays, origin = _rays(choosing), np.zeros(choosing.shape[1])
    if rays is None:
        return 0.0
    volume = volumes.hypervolume_bound(choosing, origin, upper=False) or 0.0
    confirmed = reach(counting[rays.policies], rays.tips)
    return max(0.0, float(volume ** (1 / len(origin)) * (rays.shares @ confirmed)))


def _held_out_volume(first: Floats, second: Floats) -> float:
    one, other, d = _held_out_root(first, second), _held_out_root(second, first), first.shape[1]
    root = (one + other) / 2
    if root == 0:
        return 0.0
    # A power of a noisy mean errs high, by d(d − 1)/2 times its relative variance. The two
    # halves' disagreement estimates that variance, and takes it out.
    return float(root**d * (one * other / root**2) ** (d * (d - 1) / 2))


def held_out_hypervolume(runs: Runs, origin: Floats) -> float:
    """The hypervolume, with each direction's policy chosen on the other half."""
    rows = runs.splittable
    return fmean(_held_out_volume(a[rows] - origin, b[rows] - origin) for a, b in runs.splits)


def generous_hypervolume(runs: Runs | None, means: Floats, origin: Floats) -> float:
    """The plain hypervolume, or a bound above it, raised where its bias is downwards.

    It is downwards where an episode that gains in one objective loses in another. Half of the
    episodes double that bias, which measures it (Quenouille's jackknife).
    """

    def volume(points: Floats) -> float:
        return volumes.hypervolume_bound(points, origin, upper=True) or 0.0

    plain = volume(means)
    if runs is None or runs.exact.all():
        return plain
    return max(plain, 2 * plain - fmean(volume(half) for halves in runs.splits for half in halves))


def hypervolume_slopes(means: Floats, origin: Floats, volume: float) -> Floats:
    """The derivatives of the hypervolume, which is `volume`, in the means."""
    points, slopes = means - origin, np.zeros_like(means)
    if rays := _rays(points):
        faces = rays.policies, (points[rays.policies] / rays.tips).argmin(axis=1)
        np.add.at(slopes, faces, len(origin) * volume * rays.shares / points[faces])
    return slopes

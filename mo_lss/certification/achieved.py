"""A bound on the achieved utility: the mean of each policy's value under its own preference.

A *sweep* reads some runs of every policy. It is one group of `Bets`, in which each policy weighs
the same and has its own centre.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from mo_lss.certification.scores import Counts, Floats, Rounds
from mo_lss.certification.tapes import Tapes
from mo_lss.statistics.betting import Bets
from mo_lss.statistics.tallies import COLLECTED

#: With one run of each policy, this share of the policies is given up to set the stake.
_GIVEN_UP = 0.03
#: No centre is then put higher than this many times the greatest of their heights.
_HEADROOM = 1.25


def _sweeps(runs: Counts, read: int) -> Iterator[Counts]:
    """A round's runs, in sweeps that at most double what the least-run policy has had."""
    least, done = int(runs.min()), 0
    while done < least:
        until = min(done + max(read + done, 1), least)
        yield runs * until // least - runs * done // least
        done = until


def _of_single_runs(heights: Floats, bets: Bets, random: np.random.Generator) -> None:
    """Bet although no run went before. Each centre is the mean of the policies read so far."""
    count, heights = len(heights), random.permutation(heights)
    first = math.ceil(_GIVEN_UP * count)
    most = _HEADROOM * heights[:first].max()
    if most <= 0 or first == count:
        return
    centres = np.minimum(heights.cumsum()[:-1] / np.arange(1, count), most)[first - 1 :]
    weights = np.full(count - first, 1 / count)
    bets.add_group(bets.rate(count) * count / most, weights, centres, heights[first:])


def achieved_utility(
    tapes: Tapes,
    rounds: Rounds,
    weights: Floats,
    floors: Floats,
    log_delta: float,
    random: np.random.Generator,
) -> float:
    """A lower bound on the mean of weights[i]·value[i], whose runs are never under floors[i].

    No policy here is exact. The work is done on heights: distances from the floor.
    """
    bets, count = Bets(log_delta), len(weights)
    if not np.isfinite(floors).all():
        return -math.inf

    def read(runs: Counts) -> tuple[Counts, Floats]:
        owners, returns = tapes.next_of_each(runs)
        return owners, (returns * weights[owners]).sum(axis=1) - floors[owners]

    for runs, aims in rounds:
        if aims.min() == 1 and runs.all() and not tapes.seen().runs.any():
            _of_single_runs(read(np.ones_like(runs))[1], bets, random)
            break
        ends = tapes.read + runs
        for sweep in _sweeps(runs, int(tapes.read.min())):
            seen = tapes.seen()
            centres = ((seen.mean[:, COLLECTED] * weights).sum(axis=1) - floors).clip(0)
            owners, heights = read(sweep)
            if seen.runs.all() and (fall := (centres / sweep).max()) > 0:
                stake = bets.rate(count * aims.min()) * count / fall
                bets.add_group(stake, 1 / (count * sweep[owners]), centres[owners], heights)
                bets.learn((heights - centres[owners]) / centres.max())
        tapes.read = ends
    return float(floors.mean()) + bets.bound

"""Bounds on scores, straight from the episodes.

A box must hold for its policy alone, and a few episodes leave it wide. A score is one number that
all episodes speak for. Each bound here is a series of `Bets` on runs that are read in order, so it
holds however the rounds were planned and whenever they stopped.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mo_lss.certification.guesses import PROBES, Guess, UtilityGuess, volume_guess
from mo_lss.certification.tapes import Tapes
from mo_lss.statistics.betting import Bets
from mo_lss.statistics.tallies import COLLECTED, Tally

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]
#: For each round, the runs of each policy, and the totals that were planned for the end.
Rounds = Sequence[tuple[Counts, Floats]]

#: This share of an unseen policy's runs is read before any of them is bet on.
_READ_FIRST = 1 / 8
#: A guess serves until the runs that have been read have grown by this share.
_GROWTH = 0.5
#: But it serves for at least so many runs.
_LEAST_GROWTH = 32
#: Runs are averaged so that there are at most about this many samples.
_MOST_SAMPLES = 2000
#: Only so many policies, those nearest the guessed front, may be chosen.
_MOST_CANDIDATES = 1000
#: The forecast of the usable runs gives up after so many steps.
_MOST_FORECASTS = 30
#: The weight of a sample's bias in the choice of its size, found by trials on spheres.
_BIAS = 0.2


def noise_of(seen: Tally) -> Floats:
    """The standard deviation of a run in each objective, pooled over the policies; 0 if unknown."""
    return np.sqrt(seen.m2[:, COLLECTED].sum(axis=0) / max((seen.runs - 1).clip(0).sum(), 1))


class _Plan(NamedTuple):
    """How to bet with one guess.

    Attributes:
        candidates: The policies that may be chosen.
        means: Their guessed returns.
        probed: Their guessed values in some directions: shape (directions, candidates).
        level: The mean over those directions of the best value.
        slack: A sample is worth taking while the best that is left falls short by less than this.
        size: The runs that are averaged for a sample.
        samples: How many samples there should be in the end.
    """

    candidates: Counts
    means: Floats
    probed: Floats
    level: float
    slack: float
    size: int
    samples: float


def _usable_runs(probed: Floats, aims: Floats, slack: Callable[[float], float]) -> float:
    """About how many of the planned runs will be worth a sample, if they are used up best first.

    A policy is asked for as often as it is best. So where a few are best in most directions, their
    runs are soon gone, however many the others have. `slack` is how far the best that is left may
    fall short after so many runs.
    """
    left, used, level = aims.astype(float), 0.0, probed.max(axis=1).mean()
    for _ in range(_MOST_FORECASTS):
        values = np.where(left > 0, probed, -np.inf)
        if used and level - values.max(axis=1).mean() > slack(used):
            return used
        shares = np.bincount(values.argmax(axis=1), minlength=len(left)) / len(values)
        until_one_is_gone = (left[shares > 0] / shares[shares > 0]).min()
        taken = np.minimum(shares * max(1.001 * until_one_is_gone, used / 4), left)
        left, used = left - taken, used + float(taken.sum())
    return math.inf


def _plan(
    guess: Guess,
    tapes: Tapes,
    seen: Tally,
    aims: Floats,
    log_delta: float,
    random: np.random.Generator,
) -> _Plan:
    means, probes = seen.mean[:, COLLECTED], guess.directions(PROBES, random)
    probed = guess.value(means, probes[:, None])
    best, winners = probed.max(axis=1), probed.argmax(axis=1)
    level, behind = float(best.mean()), (best[:, None] - probed).min(axis=0)
    fall = level - guess.floor
    noise = float(np.median(best - guess.value(means[winners] - noise_of(seen), probes)))
    if seen.runs.max() < 2:
        noise = 0.1 * min(fall, abs(level))
    error = noise / math.sqrt(np.median(seen.runs[winners]))
    rows = np.argsort(behind, kind="stable")[:_MOST_CANDIDATES]

    def slack(runs: float, size: int = 1) -> float:
        """The error of the guess, and about the margin that a bound on so many runs has."""
        return error + (-log_delta * fall * size / runs + noise * math.sqrt(-2 * log_delta / runs))

    runs = float(aims[behind <= 2 * error + 0.01 * fall].sum())
    runs = max(min(runs, _usable_runs(probed[:, rows], aims[rows], slack)), 1.0)
    # A run and its mirror image around the mean show how much noise lowers a concave value.
    gaps = tapes.latest(means)[winners] - means[winners]
    mirrored = sum(guess.value(means[winners] + x, probes) for x in (gaps, -gaps)) / 2
    bias = max(level - float(np.mean(mirrored)), 0.0)
    # Larger samples have less of that bias, but each of them may fall to the floor.
    size = (_BIAS * bias * runs / (-log_delta * fall)) ** (2 / 3) if fall > 0 else 1.0
    size = max(round(max(size, runs / _MOST_SAMPLES)), 1)
    return _Plan(rows, means[rows], probed[:, rows], level, slack(runs, size), size, runs / size)


def _samples(
    tapes: Tapes, ends: Counts, guess: Guess, plan: _Plan, random: np.random.Generator
) -> Floats:
    """Values in fresh directions, each of the best-guessed policy that has runs left.

    Whether to go on is decided before the next direction is looked at, or it would be no fair draw.
    """
    wanted = max(_GROWTH * tapes.read.sum(), _LEAST_GROWTH)
    directions = guess.directions(math.ceil(min(wanted / plan.size, _MOST_SAMPLES)), random)
    values = guess.value(plan.means, directions[:, None])
    left = np.where(tapes.exact, np.inf, ends - tapes.read)[plan.candidates]
    closed, returns = np.where(left > 0, 0.0, -np.inf), []
    has_changed = True
    for guessed in values:
        if has_changed and (plan.probed + closed).max(axis=1).mean() < plan.level - plan.slack:
            break
        choice = int((guessed + closed).argmax())
        runs = int(min(plan.size, left[choice]))
        returns.append(tapes.mean_of_next(plan.candidates[choice], runs))
        left[choice] -= runs
        if has_changed := left[choice] == 0:
            closed[choice] = -np.inf
    return guess.value(np.array(returns), directions[: len(returns)]) if returns else np.zeros(0)


def _best_of(
    tapes: Tapes,
    rounds: Rounds,
    guessing: Callable[..., Guess | None],
    log_delta: float,
    random: np.random.Generator,
) -> float:
    """A bound on the expected value of the guesses, which `guessing` makes of means and a price.

    A round's runs steered the next round, so they are all read before that one is bet on.
    """
    bets, shortfall, samples = Bets(log_delta), 0.0, 0.0
    for runs, aims in rounds:
        ends = tapes.read + runs
        tapes.read += np.ceil(_READ_FIRST * runs).astype(np.int64) * (tapes.seen().runs == 0)
        while (tapes.read < ends).any() and (seen := tapes.seen()).runs.all():
            price = -log_delta / max(samples or aims.sum() / 2, 1)
            guess = guessing(seen.mean[:, COLLECTED], price=price)
            if guess is None:
                break
            plan, before = _plan(guess, tapes, seen, aims, log_delta, random), tapes.read.sum()
            centre, samples = plan.level - shortfall, plan.samples
            if not -math.inf < guess.floor < centre:
                break
            values = _samples(tapes, ends, guess, plan, random)
            if len(values):
                bets.add_each(bets.rate(samples) / (centre - guess.floor), centre, values)
                bets.learn((values - centre) / (centre - guess.floor))
                shortfall = min(plan.level - float(values.mean()), (plan.level - guess.floor) / 2)
            if tapes.read.sum() == before:
                break
        tapes.read = ends
    return bets.bound


def hypervolume(
    tapes: Tapes,
    rounds: Rounds,
    origin: Floats,
    floors: Floats,
    log_delta: float,
    random: np.random.Generator,
) -> float:
    """A lower bound on the hypervolume of the policies' true values."""
    guessing = partial(volume_guess, origin=origin, floors=floors, random=random)
    return max(_best_of(tapes, rounds, guessing, log_delta, random), 0.0) ** len(origin)


def expected_utility(
    tapes: Tapes,
    rounds: Rounds,
    weights: Floats,
    floors: Floats,
    log_delta: float,
    random: np.random.Generator,
) -> float:
    """A lower bound on the mean over the weights of the best policy's weighted value."""
    return _best_of(
        tapes, rounds, lambda means, price: UtilityGuess(means, weights, floors), log_delta, random
    )

"""Which policies' runs would tighten the scores most. This steers, and claims nothing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mo_lss.api.given import over_all_objectives
from mo_lss.certification.guesses import PROBES, Guess, UtilityGuess, volume_guess
from mo_lss.certification.scores import noise_of
from mo_lss.fronts.utility import usual_weights
from mo_lss.fronts.volumes import MAX_OBJECTIVES
from mo_lss.statistics.tallies import Tally
from mo_lss.targets.target import Target
from mo_lss_envs.model import signs

Floats = NDArray[np.float64]

#: The shares of the runs that go to the hypervolume, to the expected utility, and to all alike.
_FOR_VOLUME = 0.6
_FOR_UTILITY = 0.1
_FOR_ALL = 0.3
#: The guess is shaken this many times by its own standard errors, so that near misses get runs too.
_SHAKES = 12


@dataclass(frozen=True)
class Aim:
    """What the scores are measured by.

    Attributes:
        origin: The maximised reference point, if there is one.
        weights: Those of the expected utility.
        seed: For the directions that are tried.
    """

    origin: Floats | None
    weights: Floats
    seed: int

    @classmethod
    def of(cls, target: Target, weights: Floats | None, seed: int) -> Aim:
        """That of a target, with these preferences or else the usual ones."""
        point, d = target.reference_point, len(target.objectives)
        origin = None if point is None or d > MAX_OBJECTIVES else signs(target.objectives) * point
        if weights is None:
            return cls(origin, usual_weights(d), seed)
        return cls(origin, np.array([over_all_objectives(w, target) for w in weights]), seed)

    def shares(self, seen: Tally, active: NDArray[np.bool_]) -> Floats:
        """Each `active` policy's share of the next runs: as often as it is best in a direction."""
        random = np.random.default_rng([self.seed, int(seen.runs.sum())])
        means, errors = seen.estimate, noise_of(seen) / np.sqrt(seen.runs)[:, None]
        if seen.runs.max() < 2:
            return active / active.sum()
        shares = _FOR_ALL * active / active.sum()
        for _ in range(_SHAKES):
            shaken = means + errors * random.standard_normal(means.shape) * ~seen.exact[:, None]
            utility = UtilityGuess(shaken, self.weights, shaken.min(axis=0))
            volume = None
            if self.origin is not None:
                volume = volume_guess(shaken, self.origin, self.origin, 0.0, random)
            shares += _FOR_UTILITY / _SHAKES * _wins(utility, shaken, random)
            shares += _FOR_VOLUME / _SHAKES * _wins(volume or utility, shaken, random)
        return shares * active / shares[active].sum()


def _wins(guess: Guess, means: Floats, random: np.random.Generator) -> Floats:
    winners = guess.value(means, guess.directions(PROBES, random)[:, None]).argmax(axis=1)
    return np.bincount(winners, minlength=len(means)) / PROBES


def whole_numbers(shares: Floats, total: int) -> NDArray[np.int64]:
    """Counts that add up to the total, each within 1 of its share of it."""
    ends = np.rint(total * shares.cumsum() / shares.sum()).astype(np.int64)
    return np.diff(ends, prepend=0)

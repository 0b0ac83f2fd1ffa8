"""Guesses of a front, which turn a score that takes the best policy into a mean over directions.

Draw a direction, run any policy, and take the `value` of its mean return there. Whatever the guess
and the policy, the expected value is at most the score (or for the hypervolume, its d-th root).
A good guess only makes it close to that. docs/guarantee.md has the proofs.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from mo_lss.fronts.rays import Outline, reach

Floats = NDArray[np.float64]

#: The directions on which plans are tried. They are drawn apart from those that count.
PROBES = 256
#: The floors that are tried for returns under the reference point, in units of the guess's reach.
_DEPTHS = np.geomspace(1e-3, 1e4, 29)


class Guess(Protocol):
    """A guess for one score.

    Attributes:
        floor: The least that a value can be.
    """

    floor: float

    def directions(self, count: int, random: np.random.Generator) -> Floats:
        """So many independent ones, a row each."""

    def value(self, returns: Floats, directions: Floats) -> Floats:
        """That of returns in directions. The arguments broadcast."""


def weighted(weights: Floats, ends: Floats) -> Floats:
    """Each row of weights times the ends of the returns. A weight of 0 ignores an open end."""
    return (weights * np.where(weights > 0, ends, 0)).sum(axis=1)


class UtilityGuess:
    """For the expected utility: a direction is one of the weights, and the guessed best there.

    That best is taken off the value and their mean is added. This leaves the expected value as it
    is, and keeps the differences between preferences from counting as noise.
    """

    def __init__(self, means: Floats, weights: Floats, floors: Floats) -> None:
        best = (means @ weights.T).max(axis=0)
        self._directions = np.c_[weights, best.mean() - best]
        self.floor = float((weighted(weights, floors) + self._directions[:, -1]).min())

    def directions(self, count: int, random: np.random.Generator) -> Floats:
        return self._directions[random.integers(len(self._directions), size=count)]

    def value(self, returns: Floats, directions: Floats) -> Floats:
        terms = (returns[..., k] * directions[..., k] for k in range(returns.shape[-1]))
        return sum(terms, directions[..., -1])


class VolumeGuess:
    """For the hypervolume: a direction is a point on the guessed front, seen from the origin.

    A return under the reference point reaches ever further backwards in directions near an axis.
    So those are lifted away from it, which lowers no true reach by much and gives values a floor.
    """

    def __init__(self, outline: Outline, origin: Floats, floors: Floats, depth: float) -> None:
        self._outline, self._origin = outline, origin
        self._root = outline.volume ** (1 / len(origin))
        self._least = (origin - floors) / depth
        above = float(reach(floors - origin, outline.corners.max(axis=0)))
        self.floor = self._root * (above if above >= 0 else -depth)

    def directions(self, count: int, random: np.random.Generator) -> Floats:
        return np.maximum(self._outline.directions(count, random), self._least)

    def value(self, returns: Floats, directions: Floats) -> Floats:
        return self._root * reach(returns - self._origin, directions)


def volume_guess(
    means: Floats, origin: Floats, floors: Floats, price: float, random: np.random.Generator
) -> VolumeGuess | None:
    """None if no mean is above the reference point.

    Directions are lifted as far as pays, if each unit of the floor's depth takes `price` off.
    """
    outline = Outline(means - origin)
    if not 0 < outline.volume < np.inf:
        return None
    depth = 1.0
    if (floors < origin).any():
        probes = outline.directions(PROBES // 4, random)
        lifted = np.maximum(probes, (origin - floors) / _DEPTHS[:, None, None])
        reached = reach(outline.corners, lifted[:, :, None]).max(axis=2).mean(axis=1)
        depth = _DEPTHS[np.argmax(reached - price * _DEPTHS)]
    return VolumeGuess(outline, origin, floors, depth)

"""The very first episodes of a user's environment, which are played before any trial.

Trials cannot put back a file or a cache, so they may use up a leak before a policy has played. All
later episodes then agree with each other, and only these, in the first instance, show the change.
The audit plays them again.
"""

from __future__ import annotations

import zlib
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from mo_lss.objects.generators import moved, positions
from mo_lss.targets import trials

#: The first episode is cut after this many steps. The others are as short as the trials.
_MOST_STEPS = 1000


class Opening(NamedTuple):
    """Episodes of random actions, one for each seed of the trials.

    Attributes:
        generators: A checksum of the generators that the environment holds, and of where those
            stood that its first reset drew from. Openings that differ in it cannot be compared.
        steps: The most that the first could take.
        episodes: The steps of each, and a checksum of its observations and rewards.
    """

    generators: int
    steps: int
    episodes: tuple[tuple[int, int], ...]


def _summed_up(observations: list[np.ndarray], rewards: list[np.ndarray]) -> tuple[int, int]:
    return len(rewards), zlib.crc32(np.concatenate(observations + rewards).tobytes())


def opening_of(env: Any, horizon: int | None) -> Opening | None:
    """Play it, and put back what can be. There is none if a reset fails."""
    steps = min(horizon or _MOST_STEPS, _MOST_STEPS)
    with suppress(Exception), trials.trying(env) as snapshot:
        before = positions(snapshot.generators)
        first = trials.reset(env, trials.SEEDS[0])
        # These are not seeded beforehand, since that reset may draw a map whose seed is fixed.
        drawn = [before[path] for path in sorted(moved(snapshot.generators, before))]
        held = trials.held_generators(env)
        trials.seed_trial(held, trials.SEEDS[0])
        episodes = [_summed_up(*trials.random_steps(env, first, steps))]
        for seed in trials.SEEDS[1:]:
            trials.seed_trial(held, seed)
            first = trials.reset(env, seed)
            episodes.append(_summed_up(*trials.random_steps(env, first, min(steps, trials.STEPS))))
        return Opening(zlib.crc32(ascii([sorted(held), drawn]).encode()), steps, tuple(episodes))
    return None
